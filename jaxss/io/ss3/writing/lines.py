"""From `Param`s to the parameter lines of a control file, with their blocks, trends, links and deviations."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters import priors
from jaxss.estimation.parameters.layout import Layout, params_in
from jaxss.estimation.parameters.param import InYear, Param, Variation
from jaxss.estimation.parameters.variation import Blocks, DensityDependence, Deviations, Environment, Trend
from jaxss.io.ss3.time_variation import BLOCK_LINKS, DEVIATION_BOUNDS, DRIVERS, ENVIRONMENT_LINKS, TRENDS
from jaxss.io.ss3.writing.text import Text, cannot, code_of, require_defaults, same
from jaxss.stock.assessment.model import Model

_USUAL_LAST_PHASE = 10
_ORDER: dict[type, int] = {Blocks: 0, Trend: 0, Environment: 1, DensityDependence: 1, Deviations: 2}


def matters(param: Param) -> bool:
    """Whether it is more than a number, so that it must have one line and no more."""
    nested = params_in(param.varies)
    return bool(np.any(np.asarray(param.phase) > 0) or param.prior or param.soft_bounds or any(map(matters, nested)))


def is_number(quantity: object) -> bool:
    if isinstance(quantity, Param):
        return not (matters(quantity) or quantity.varies or np.ndim(quantity.start))
    return isinstance(quantity, float | int | jax.Array)


def number(quantity: object, what: str) -> float:
    """A quantity for which SS3 has no parameter."""
    if not is_number(quantity):
        cannot(f"{what} as a parameter", "Give it a number.")
    return float(quantity.start if isinstance(quantity, Param) else quantity)  # type: ignore[arg-type]


def _unwrapped(quantity: object) -> object:
    """A parameter as the file had it, where `as_ss3` has picked values from its years."""
    if isinstance(quantity, Param) and len(quantity.varies) == 1 and isinstance(blocks := quantity.varies[0], Blocks):
        sources = [value.quantity for value in blocks.values if isinstance(value, InYear)]
        if len(sources) == len(blocks.values) and all(same(sources[0], source) for source in sources):
            return sources[0]
    return quantity


def _prior(param: Param) -> tuple[float, float, int]:
    match param.prior:
        case None:
            return 0, 0, 0
        case priors.SymmetricBeta(strength=strength):
            return 0, strength, 1
        case priors.Beta(mean=mean, sd=sd):
            return mean, sd, 2
        case priors.LogNormal(log_median=mean, sd=sd):
            return mean, sd, 3
        case priors.Gamma(mean=mean, sd=sd):
            return mean, sd, 5
        case priors.Normal(mean=mean, sd=sd):
            return mean, sd, 6
    cannot(f"the {type(param.prior).__name__} prior of {param.name}")


class Lines(Text):
    """A control file, and an account of the parameters that have a place in it.

    `spare` gives the parameters that the model has no use for, by the count of the lines before theirs.
    """

    def __init__(self, model: Model, spare: Mapping[int, Param]) -> None:
        super().__init__()
        self.model, self._spare, self._count = model, spare, 0
        forecast = model.advice and model.advice.forecast
        self.final_year = model.last_year + (forecast.years if forecast else 0)
        layout = Layout(model)
        # With nothing to estimate, SS3 runs only if its last phase is 0.
        self.last_phase = int(layout.phase.max(initial=_USUAL_LAST_PHASE)) * bool(layout.count)
        self._unused = {param.name: param for param in params_in(model.other_parameters)}
        self.placed: set[str | None] = set()
        self.unbounded: list[str] = []
        self.starts: list[float] = []  # of each line
        self.vectors: dict[str, list[float]] = {}  # the values of each of the par file's blocks that has no lines
        self.deviations: list[str | None] = []
        self.designs: list[list[tuple[int, int]]] = []
        self.series: list[dict[int, float]] = []
        self._waiting: list[tuple[object, str]] = []

    def _place(self, param: Param) -> None:
        if param.name in self.placed and matters(param):
            cannot(f"one parameter, {param.name}, in these two places", "Fix it, or give each place its own.")
        self.placed.add(param.name)

    def _row(self, quantity: object, what: str, phase: int | None = None) -> list[float]:
        if not isinstance(quantity, Param):
            if not is_number(quantity):
                cannot(f"the {type(quantity).__name__} in {what}", "Give it a number or a Param.")
            quantity = Param(number(quantity, what), phase=0)
        if np.ndim(quantity.start):
            cannot(f"an array in {what}")
        self._place(quantity)
        start, (lower, upper), prior = float(quantity.start), quantity.bounds, _prior(quantity)
        if not np.isfinite(upper - lower):
            reach = 10 * max(abs(start), 1)
            lower, upper = (bound if np.isfinite(bound) else np.sign(bound) * reach for bound in (lower, upper))
            self.unbounded += [f"{quantity.name} {lower:g} to {upper:g}"] * (quantity.phase != 0 and matters(quantity))
        lower = max(lower, 1e-12) if prior[2] == 3 else lower  # SS3 drops a lognormal prior that reaches 0
        own = int(np.max(quantity.phase))
        # SS3 keeps a line off its bounds if it has a phase, even one that is never reached.
        own = own if own > 0 else self.last_phase + 1 if quantity.soft_bounds else -1
        self.starts.append(start)
        return [lower, upper, start, *prior, own if phase is None else phase]

    def _or_spare(self, quantity: object) -> object:
        self._count += 1
        return quantity if isinstance(quantity, Param) else self._spare.get(self._count - 1, quantity)

    def short(self, what: str, *quantities: object) -> None:
        """Lines of seven numbers, which cannot vary."""
        for quantity in quantities:
            self.add(self._row(self._steady(self._or_spare(quantity), what), what))

    @staticmethod
    def _steady(quantity: object, what: str) -> object:
        if isinstance(quantity, Param) and quantity.varies:
            cannot(f"change over time in {quantity.name}, of {what}")
        return quantity

    def long(
        self, what: str, *quantities: object, steady: bool = False, phase: int | None = None, sd: float = 0.0
    ) -> None:
        """Lines of fourteen. Those for their changes in time wait for `changes`. `sd` is for a line with no prior."""
        for quantity in quantities:
            quantity = _unwrapped(self._or_spare(quantity))
            row = self._row(self._steady(quantity, what) if steady else quantity, what, phase)
            row[4] = row[4] or sd
            self.add(row, self._time_settings(quantity) if isinstance(quantity, Param) else np.zeros(7))

    def changes(self) -> None:
        """The lines of the blocks, trends, links and deviations so far."""
        for quantity, what in self._waiting:
            self.add(self._row(self._steady(quantity, what), what))
        self._waiting = []

    def vector(self, block: str, param: Param, bounds: tuple[float, float]) -> np.ndarray:
        """The values of an array, which has these bounds in SS3."""
        require_defaults(param, str(param.name), "prior", "elements")
        self._place(param)
        if param.bounds != bounds and np.isfinite(param.bounds).all() and matters(param):
            note(f"in SS3 its bounds are {bounds[0]:g} and {bounds[1]:g}.", str(param.name))
        self.vectors.setdefault(block, []).extend(np.ravel(param.start).tolist())
        return np.ravel(param.start)

    @staticmethod
    def phase(param: Param) -> int:
        """Of an array."""
        if np.ptp(np.maximum(param.phase, 0)):
            cannot(f"a phase for each element of {param.name}", "Give the array one phase.")
        return int(np.max(param.phase)) if np.max(param.phase) > 0 else -1

    def _time_settings(self, param: Param) -> list[int]:
        settings, reached = [0] * 7, -1
        for effect in param.varies:
            if (order := _ORDER.get(type(effect), -1)) <= reached:
                order_text = "SS3 takes blocks or a trend, then one link, and then deviations."
                cannot(f"this {type(effect).__name__} of {param.name}", order_text)
            reached, what = order, f"the changes of {param.name}"
            lines = self._effect(effect, settings, what)
            if isinstance(effect, Deviations) and same(lines[-1], 0.0):  # a line that is read, and has only a prior
                lines[-1] = self._unused.get(f"{param.name}_dev_autocorr", 0.0)
            self._waiting += [(quantity, what) for quantity in lines]
        return settings

    @staticmethod
    def _numbered(item: object, known: list) -> int:
        known += [item] * (item not in known)
        return known.index(item) + 1

    def _effect(self, effect: Variation, settings: list[int], what: str) -> list[object]:
        """Fills in the line's last seven numbers, and gives the quantities of the effect's own lines."""
        if isinstance(effect, Blocks):
            ends = effect.ends or (*(start - 1 for start in effect.starts[1:]), self.final_year)
            design = [(start, min(end, self.final_year)) for start, end in zip(effect.starts, ends, strict=True)]
            if max(effect.starts) > self.final_year:
                cannot(f"a block that starts after {self.final_year}, in {what}", "Remove it.")
            links = {code: link for code, (link, _) in BLOCK_LINKS.items()}
            settings[5:] = self._numbered(design, self.designs), code_of(effect.link, links, "the link")
            return list(effect.values)
        if isinstance(effect, Trend):
            settings[5] = code_of(effect.scale, {code: scale for code, (scale, _) in TRENDS.items()}, "the scale")
            return [effect.final, effect.inflection, effect.width]
        if isinstance(effect, Environment | DensityDependence):
            form = 100 * code_of(effect.link, {code: link[0] for code, link in ENVIRONMENT_LINKS.items()}, "the link")
            if isinstance(effect, Environment):
                settings[0] = form + self._numbered(dict(enumerate(effect.series, effect.first_year)), self.series)
            else:
                settings[0] = -form - code_of(effect.driver, DRIVERS, "the driver")
            return [effect.centre, effect.slope] if effect.link == "logistic" else [effect.slope]
        assert isinstance(effect, Deviations)
        last = effect.first_year + len(self.vector("parm_dev", effect.values, DEVIATION_BOUNDS)) - 1
        if effect.first_year < self.model.first_year or last > self.final_year:
            cannot(f"deviations outside the years of the model and its forecast, in {what}")
        self.deviations.append(effect.values.name)
        settings[1:5] = _deviation_code(effect, what), effect.first_year, last, self.phase(effect.values)
        return [effect.sd, effect.correlation]


def _deviation_code(effect: Deviations, what: str) -> int:
    reverts, older = same(effect.persistence, effect.correlation), effect.extra_penalty == "log_sd"
    simple = older or same(effect.correlation, 0.0)
    forms = {
        1: effect.link == "multiply" and simple and same(effect.persistence, 0.0),
        6: effect.link == "add" and reverts and effect.extra_penalty == "unit_variance",
        2: effect.link == "add" and simple and same(effect.persistence, 0.0),
        3: effect.link == "add" and simple and same(effect.persistence, 1.0),
        4: effect.link == "add" and reverts,
        5: effect.link == "bounded" and reverts,
    }
    form = next((form for form, fits in forms.items() if fits), 0)
    if not form or (form != 6 and effect.extra_penalty == "unit_variance"):
        cannot(f"this mix of link, persistence, correlation and penalty in {what}")
    return form + 10 * older + 20 * effect.hold_last
