"""The stochastic short-term forecast of ICES's working groups, as SAM makes it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, band, panels, series
from jaxss.estimation.batches.simulation import chosen_seed
from jaxss.estimation.inference.result import Fit
from jaxss.workflow.decisions.annual import AnnualStock, Schedule, Span, annual_stock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREATEST_F = 5.0  # of the median's mean over ages
_MOST_YEARS, _MOST_DRAWS = 100, 100_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target:
    """What sets one year's F in a short-term forecast. Give one, which holds for the median of the draws.

    Args:
        f: The mean F over the model's `mean_f_ages`.
        f_scale: A multiple of the F that goes on from the year before.
        catch: Tonnes killed, discards included.
        landings: Tonnes landed.
        next_ssb: The spawning biomass of the year after.
    """

    f: float | None = None
    f_scale: float | None = None
    catch: float | None = None
    landings: float | None = None
    next_ssb: float | None = None

    def __post_init__(self) -> None:
        given = [x for x in vars(self).values() if x is not None]
        if len(given) != 1 or not 0 <= given[0] < np.inf:
            raise InputError("give a Target one of f, f_scale, catch, landings and next_ssb, as a number from 0 up.")


class Outcome(NamedTuple):
    """One year of a forecast, by draw."""

    mean_f: np.ndarray
    recruits: np.ndarray
    spawning_biomass: np.ndarray
    catch: np.ndarray
    landings: np.ndarray
    discards: np.ndarray


class Year(NamedTuple):
    """The draws as a year begins. F has not yet been scaled to its target."""

    year: int
    numbers: Float[np.ndarray, "draw age"]
    pattern: Float[np.ndarray, "draw fishery age"]
    scale: float  # of the pattern in the year before. It is kept apart, so that fishing can follow a closure


class Futures:
    """Draws of the last year's stock and of what is to come, which every choice of targets shares."""

    def __init__(
        self, stock: AnnualStock, last: int, average_years: Span | None, recruit_years: Span | None, n: int, seed: int
    ) -> None:
        count = last + 1 - stock.years[-1]
        if not (0 < count <= _MOST_YEARS and 1 < n <= _MOST_DRAWS):
            raise InputError(
                f"forecast 2 to {_MOST_DRAWS} draws, for up to {_MOST_YEARS} years from {stock.years[-1]}."
            )
        self.stock, random = stock, np.random.default_rng(seed)
        rows = stock.rows(average_years, 5, "average_years")
        caught = rows[stock.years[rows] <= stock.last_catch_year]
        caught = caught if len(caught) else rows
        means = (x[caught if x.ndim == 3 else rows].mean(axis=0) for x in stock.schedule)
        self._later = Schedule(*means)
        own = Schedule(*(x[-1] for x in stock.schedule))
        self._first = own if stock.last_catch_year == stock.years[-1] else Schedule(*own[:-2], *self._later[-2:])

        def errors(root: np.ndarray, *shape: int) -> np.ndarray:
            z = random.standard_normal((*shape, *root.shape[:-2], root.shape[-1], 1))
            return (root @ z)[..., 0]

        state = np.exp(np.moveaxis(stock.state_root @ random.standard_normal((stock.state_root.shape[-1], n)), -1, 0))
        self.start = Year(int(stock.years[-1]), stock.numbers[-1] * state[:, 0], stock.f[-1] * state[:, 1:], 1.0)
        self._recruits = random.choice(stock.numbers[stock.rows(recruit_years, 10, "recruit_years"), 0], (count, n))
        self._survival = np.exp(stock.survival_mean + errors(stock.survival_root, count, n))
        self._steps = np.exp(errors(stock.f_root, count, n))

    def _schedule(self, now: Year) -> Schedule:
        return self._first if now.year == self.start.year else self._later

    def outcome(self, now: Year, scale: float) -> Outcome:
        schedule, f = self._schedule(now), scale * now.pattern
        killed = f * schedule.exposed(now.numbers, f.sum(axis=1))[:, None]
        catch, landings = (np.sum(killed * x, axis=(1, 2)) for x in (schedule.catch_weight, schedule.landed_weight))
        spawning = schedule.spawning(now.numbers, f.sum(axis=1))
        return Outcome(self.stock.mean_f(f), now.numbers[:, 0], spawning, catch, landings, catch - landings)

    def after(self, now: Year, scale: float) -> Year:
        """The next year's start."""
        at = now.year - self.start.year
        left = now.numbers * np.exp(-self._schedule(now).mortality - scale * now.pattern.sum(axis=1))
        numbers = np.column_stack([self._recruits[at], left[:, :-2], left[:, -2:].sum(axis=1)])
        return Year(now.year + 1, numbers * self._survival[at], now.pattern * self._steps[at], scale)

    def next_spawning(self, now: Year, scale: float) -> Float[np.ndarray, " draw"]:
        """Of the next year, in which any fishing before spawning goes on at this year's scale."""
        return self.outcome(self.after(now, scale), scale).spawning_biomass

    def scale_for(self, now: Year, target: Target) -> tuple[float, bool]:
        """Of F, and whether that meets the target. If none does, it is zero or the greatest."""
        from scipy.optimize import brentq

        unit = float(np.median(self.stock.mean_f(now.pattern)))
        if target.f_scale is not None:
            return target.f_scale * now.scale, True
        if not unit > 1e-9:
            raise InputError("there is no F in the last year to give a pattern by age. End the model earlier.")
        if target.f is not None:
            return target.f / unit, True

        def excess(scale: float) -> float:
            """It rises with F."""
            if target.next_ssb is not None:
                return target.next_ssb - float(np.median(self.next_spawning(now, scale)))
            found = self.outcome(now, scale)
            return float(np.median(found.landings if target.catch is None else found.catch)) - amount

        amount, greatest = target.catch or target.landings or 0.0, _GREATEST_F / unit
        if (least := excess(0.0)) >= 0 or excess(greatest) < 0:
            return (0.0, least == 0) if least >= 0 else (greatest, False)
        return brentq(excess, 0.0, greatest, rtol=1e-9), True

    def until(self, year: int, targets: Mapping[int, Target]) -> tuple[Year, dict[int, Outcome], list[int]]:
        """The start of a year, the outcomes of those before it, and the years whose targets cannot be met."""
        for given, target in targets.items():
            if not isinstance(target, Target) or given not in range(self.start.year, year):
                raise InputError(f"give a Target for each of some years from {self.start.year} to {year - 1}.")
        now, outcomes, missed = self.start, {}, list[int]()
        while now.year < year:
            scale, met = self.scale_for(now, targets.get(now.year, Target(f_scale=1)))
            outcomes[now.year], missed = self.outcome(now, scale), missed + [now.year] * (not met)
            now = self.after(now, scale)
        return now, outcomes, missed


def short_term(
    fit: Fit,
    targets: Mapping[int, Target],
    *,
    average_years: Span | None = None,
    recruit_years: Span | None = None,
    n: int = 1000,
    seed: int | None = None,
) -> Finding:
    """A forecast by simulation, from the model's last year to the last target's, with medians and 95 % intervals.

    The last year's numbers and F are drawn from their joint errors. Survival and F at age then go on with their process
    errors, which are taken as normal and independent between years. A year with no target keeps the last one's F.

    Args:
        average_years: The first and last of those whose mean weights, maturity and M apply. By default the last five.
        recruit_years: The same for the recruits that are resampled. By default the last ten.
    """
    import pandas as pd

    stock, seed = annual_stock(fit), chosen_seed(seed)
    last = max(targets, default=int(stock.years[-1]))
    _, outcomes, missed = Futures(stock, last, average_years, recruit_years, n, seed).until(last + 1, targets)
    draws = np.array(list(outcomes.values()))
    median, lower, upper = (
        pd.DataFrame(x, pd.Index(list(outcomes), name="year"), list(Outcome._fields))
        for x in np.quantile(draws, [0.5, 0.025, 0.975], axis=2)
    )
    intervals = pd.concat({"lower": lower, "upper": upper}, names=["end"]).swaplevel().sort_index()
    summary = f"The medians of {n} draws, with the seed {seed}."
    summary += f" No F meets the target of {', '.join(map(str, missed))}, and the nearest is shown." * bool(missed)

    def figure() -> Figure:
        with panels(2) as (drawn, axes):
            for ax, name, label in zip(axes, ("spawning_biomass", "mean_f"), ("SSB (t)", "Mean F"), strict=True):
                series(ax, fit, name, color="black", ls="-", label="the fit")
                band(ax, median.index, median[name], lower[name], upper[name], color=BLUE, ls="-", label="forecast")
                ax.set(xlabel="Year", ylabel=label, ylim=(0, None))
        return drawn

    return Finding("Short-term forecast", summary, {"medians": median, "intervals": intervals}, figure, bool(missed))
