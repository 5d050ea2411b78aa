"""What a user says of a management procedure: what advises a catch, and how that becomes a quota."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Component
from jaxss.stock.advice.settings import ControlRule, Ramp
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.biomass import BiomassModel
from jaxss.workflow.strategies.measures import Measure
from jaxss.workflow.strategies.monitoring import Record

TargetF = float | Literal["spr", "biomass", "msy"]
RuleAnchor = float | Literal["unfished", "msy"]


class IndexRule(Component):
    """Last year's catch, times `1 + gain * slope`, with the slope of the log of a fleet's last `points` indices."""

    fleet: str
    points: int = 5
    gain: float = 1.0
    most_change: float = 0.2

    def check(self) -> None:
        """Refuse too few points for a slope, and a change that could end the fishery."""
        self.require(self.points > 1 and 0 < self.most_change < 1, "use two points or more, and a most_change below 1.")

    def __call__(self, record: Record) -> np.ndarray:
        index = record.index(self.fleet)
        years = np.flatnonzero(np.isfinite(index).any(axis=0))[-self.points :]
        slope = np.log(index[:, years]) @ (years - years.mean()) / (len(years) * years.var())
        return record.catch[:, -1] * (1 + np.clip(self.gain * slope, -self.most_change, self.most_change))


class Recent(NamedTuple):
    """One replicate's last years, with the latest last. An index is NaN where there is none."""

    year: Array  # whose catch is to be set
    catch: Float[Array, " year"]
    quota: Float[Array, " year"]
    index: dict[str, Float[Array, " year"]]  # type: ignore[assignment]


class JaxRule(Component):
    """A rule of your own, as a JAX function of one replicate that gives its total catch. It is compiled once.

    Args:
        function: Its argument has the `year` to be set, and for the last `memory` years the recorded `catch`, the
            `quota`, and by fleet the `index`, which is NaN where there is none.

    >>> rule = ss.JaxRule(lambda recent: 0.1 * jnp.nanmean(recent.index["survey"]), memory=3)
    """

    function: Callable[[Recent], Array | float]
    memory: int = 10

    def check(self) -> None:
        """Refuse what cannot be called."""
        self.require(callable(self.function) and self.memory >= 1, "give a function, and a memory of a year or more.")


def _check_rule(settings: "Reassess | Shortcut") -> None:
    numbers = [x for x in (settings.f, settings.buffer) if isinstance(x, float)]
    settings.require([x >= 0 for x in numbers], "f and the buffer cannot be negative.")
    settings.require(isinstance(settings.anchor, str) or settings.anchor > 0, "the anchor must be above zero.")


class Reassess(Component):
    """Refit a model, and set the catch by a control rule.

    Args:
        model: A stock model, whose rows must be among the operating model's, and get its data. By default it is that
            model itself, without its changes. Or a `Production` or `DelayDifference` model, which is given the total
            catch and the index of `fleet`, and advises its rate at MSY. Or the path of one of those.
        f: A reference point, or the sum of the fisheries' F in their recent mix.
        buffer: A factor on the catch.
        anchor: The spawning output to which the rule refers: the unfished, that at MSY, or a number.
        random: As for `fit`. The operating model's own fit says so by default.
    """

    model: object = None  # `check` says which kinds, in plainer words than an annotation's error would
    f: TargetF = "msy"
    rule: ControlRule | None = Ramp()
    buffer: float = 1.0
    fleet: str | None = None
    anchor: RuleAnchor = "unfished"
    random: tuple[str, ...] = ()

    def check(self) -> None:
        """Refuse a model, fleet and F that do not go together."""
        _check_rule(self)
        if isinstance(self.model, str | PathLike):
            return
        simple = isinstance(self.model, BiomassModel)
        self.require(
            simple or isinstance(self.model, Model | None), "give a stock, production or delay-difference model."
        )
        self.require(simple == (self.fleet is not None), "name a fleet for a biomass model, and only then.")
        self.require(not simple or self.f not in ("spr", "biomass"), "a biomass model's f is 'msy' or a harvest rate.")
        if isinstance(self.model, BiomassModel):
            plain = self.model.conditioned_on == "catch" and self.model.errors == "observation" and not self.random
            self.require(plain, "the model must be conditioned on catch, with observation errors.")
            self.require(self.anchor != "msy", "a biomass model's anchor is 'unfished' or a number.")


class Shortcut(Component):
    """The control rule of `Reassess`, on the true stock times a lognormal error, in place of an assessment.

    It knows the true reference points, and the recruits of the years that it projects.

    Args:
        sd: Of the log of the error.
        autocorrelation: Of that log, from one year to the next.
        bias: The error's mean.
    """

    sd: float = 0.2
    autocorrelation: float = 0.5
    bias: float = 1.0
    f: TargetF = "msy"
    rule: ControlRule | None = Ramp()
    buffer: float = 1.0
    anchor: RuleAnchor = "unfished"

    def check(self) -> None:
        """Refuse an error that is no distribution."""
        _check_rule(self)
        self.require(self.sd >= 0 and self.bias > 0, "use an sd from zero, and a bias above it.")
        self.require(abs(self.autocorrelation) < 1, "the autocorrelation must lie between -1 and 1.")


class Tuning(Component):
    """The value of one setting that gives a measure its target, in the first operating model.

    It is found by bisection, to one part in 256 of the range. A risk or a variability ends at or below its target, and
    any other measure at or above.

    Args:
        setting: Its path within the procedure, such as "advice.f", or "advice" for a constant catch.
        between: Two values, whose measures lie on either side of the target.
    """

    setting: str
    measure: Measure
    target: float
    between: tuple[float, float]


class Procedure(Component):
    """What advises a catch, and the terms under which that becomes the quota.

    Args:
        advice: A `Reassess`, `Shortcut`, `IndexRule` or `JaxRule`, a constant catch, or a function from a `Record`
            of all the replicates to each one's total catch.
        interval: The years from one decision to the next. A stock model advises each of them by its forecast, unless
            the quota is `steady`.
        lag: The latest years whose data are not yet in when a quota is set. Their catch is taken to be their quota.
        survey_lag: The same for surveys, if theirs differs. ICES has a `lag` of 1, and often a `survey_lag` of 0.
        most_decrease: The greatest part by which the total may fall from one year to the next. The same goes for
            `most_increase`. Neither holds after a closure, or where spawning output is estimated to be below
            `limited_above`.
        allocation: Each fishery's share of the total, by name. By default the recent mix goes on.
        fallback: Where the advice fails, the quota until the next decision is the last one times this.
    """

    advice: Reassess | Shortcut | IndexRule | float | Any
    interval: int = 1
    lag: int = 0
    survey_lag: int | None = None
    steady: bool = False
    most_decrease: float | None = None
    most_increase: float | None = None
    limited_above: float = 0.0
    allocation: Mapping[str, float] | None = None
    fallback: float = 1.0
    tuning: Tuning | None = None

    def check(self) -> None:
        """Refuse terms that are out of range, or that the advice could not use."""
        advice, estimates = self.advice, isinstance(self.advice, Reassess | Shortcut)
        known = (
            estimates or isinstance(advice, JaxRule) or callable(advice) or (isinstance(advice, float) and advice >= 0)
        )
        self.require(known, "the advice is a Reassess, Shortcut, IndexRule or JaxRule, a catch, or a function.")
        self.require(
            self.interval >= 1 and min(self.lag, self.survey_lag or 0) >= 0, "use an interval from 1, lags from 0."
        )
        self.require(0 <= (self.most_decrease or 0) <= 1, "most_decrease must be from 0 to 1.")
        self.require(min(self.most_increase or 0, self.fallback, self.limited_above) >= 0, "no term may be negative.")
        self.require(estimates or not self.limited_above, "limited_above needs advice that estimates the stock.")
        self.require(self.survey_lag is None or not isinstance(advice, Shortcut), "a Shortcut has no survey_lag.")
        if self.allocation is not None:
            shares = list(self.allocation.values()) if isinstance(self.allocation, Mapping) else []
            numbers = all(isinstance(x, int | float) and x >= 0 for x in shares)
            self.require(numbers and abs(sum(shares) - 1) < 1e-6, "give shares by fishery that add up to 1.")

    @property
    def needs_all_replicates(self) -> bool:
        """Whether it is a function that is shown them all at once."""
        return callable(self.advice) and not isinstance(self.advice, IndexRule)
