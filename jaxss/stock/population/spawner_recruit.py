"""The unfished stock, the initial stock, and what turns each year's spawning into recruits."""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Known, choose, distinct, take
from jaxss.stock.biology.stock_recruit import StockRecruit
from jaxss.stock.population.equilibrium import PerRecruit, per_recruit
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.schedule import rows_of


class CurveEras(NamedTuple):
    """The stock-recruit curve with its unfished point, for each run of years in which it is the same."""

    curve: StockRecruit
    r0: Float[Array, " era"]
    s0: Float[Array, " era"]
    era: np.ndarray  # by year
    renewed: np.ndarray  # by year: whether R0 and S0 are worked out anew


class RecruitmentInputs(NamedTuple):
    """What turns one year's spawning output into recruits."""

    curve: StockRecruit
    r0: Array
    s0: Array
    multiplier: Array  # the deviation with its bias correction, and any regime or cycle
    from_curve: Known  # if not, the multiplier is on R0, or on the mean
    from_mean: Known
    mean_weight: Known | None  # of this year, in the mean that a forecast takes


class SpawnerRecruit:
    """The spawner-recruit side of a stock: its unfished and initial equilibria, and each year's departure."""

    def __init__(self, rates: Rates) -> None:
        self.rates, self.structure, self.values = rates, rates.structure, rates.values
        self.recruitment = recruitment = rates.stock.recruitment
        self.years, values = rates.life.years, rates.values
        self.sigma = values.get(recruitment.sigma)
        first_year = rates.in_years(0)
        self.unfished = per_recruit(rates, first_year, None, initial=True)
        self.r0 = values.resolve(recruitment.curve).unfished(self.unfished.spawning)
        self.s0 = self.r0 * self.unfished.spawning

        fisheries = rates.stock.fisheries
        self.initial_f = None
        self.initial = self.unfished
        if any(fishery.initial_f for fishery in fisheries):
            by_fleet = [values.base(f.initial_f or (0.0,) * self.structure.seasons) for f in fisheries]
            self.initial_f = values.fetch(np.stack(by_fleet, axis=1))
            self.initial = per_recruit(rates, first_year, self.initial_f, initial=True)
        varies = getattr(recruitment.regime, "varies", ())
        self.initial_regime = values.get(recruitment.regime, self.structure.first_year - 1) if varies else None
        self.initial_recruits = self.equilibrium_recruits(self.initial)
        self.initial_spawning = self.initial_recruits * self.initial.spawning

    def equilibrium_recruits(self, stock: PerRecruit) -> Array:
        """Recruitment before the first year, if the stock were this one."""
        curve = self.values.resolve(self.recruitment.curve, self.structure.first_year - 1)
        if self.recruitment.initial_from_curve:
            recruits = curve.equilibrium(stock.spawning, self.r0, self.s0)
        else:
            recruits = curve.unfished(self.unfished.spawning)
        return recruits if self.initial_regime is None else recruits * jnp.exp(self.initial_regime)

    def deviations(self, years: np.ndarray) -> Array:
        """The log deviation of each year, and zero where there is none."""
        values = self.values
        places = np.concatenate([values.constant([0.0]), *(values.base(s.values) for s in self.recruitment.series())])
        return values.fetch(places[self._positions(years)])

    def bias_fraction(self, years: np.ndarray) -> Array:
        return take(jnp.pad(self.rates.stock.bias, (1, 0)), self._positions(years))

    def _positions(self, years: np.ndarray) -> np.ndarray:
        """Among the deviations, from 1. A year that has none gets 0."""
        known = self.recruitment.deviation_years()
        return np.where(np.isin(years, known), years - known[:1].sum() + 1, 0)

    def is_parameter(self, years: np.ndarray) -> np.ndarray:
        """The years whose recruitment is a multiple of R0 and does not follow the curve."""
        recruitment = self.recruitment
        late = recruitment.late.years if recruitment.late else np.zeros(0, int)
        known = np.setdiff1d(recruitment.deviation_years(), late)
        return np.isin(years, known) & (recruitment.deviations_from == "unfished")

    def log_departure(self, years: np.ndarray) -> Array:
        corrected = self.bias_fraction(years) * ~self.is_parameter(years)
        return self.deviations(years) - 0.5 * corrected * self.sigma**2

    @cached_property
    def log_shift(self) -> Float[Array, " year"]:
        """The regime and the cycle."""
        recruitment = self.recruitment
        shift = self.values.get(recruitment.regime, self.years)
        if recruitment.cycle:
            shift += take(self.values.get(recruitment.cycle), np.arange(len(self.years)) % len(recruitment.cycle))
        return shift

    def _late(self, *bases: str) -> np.ndarray:
        rule = self.recruitment.late_rule
        return self.years >= (rule.first_year if rule is not None and rule.basis in bases else np.inf)

    def yearly_departure(self) -> Float[Array, " year"]:
        return choose(self._late("mean"), self.deviations(self.years), self.log_departure(self.years))

    def inputs(self, year: np.ndarray) -> RecruitmentInputs:
        """For the given years, counted from the first, in the form that `scan_times` takes."""
        years, rule = self.years, self.recruitment.late_rule
        late, from_mean = self._late("curve", "unfished", "mean"), self._late("mean")
        from_curve = ~(self.is_parameter(years) | self._late("unfished", "mean"))
        level = np.where(late, rule.multiplier if rule else 1.0, 1.0)
        multiplier = level * jnp.exp(self.yearly_departure() + from_curve * self.log_shift)
        mean_weight = None
        if rule is not None and rule.mean_years is not None:
            averaged = (years >= rule.mean_years[0]) & (years <= rule.mean_years[1])
            mean_weight = (averaged / averaged.sum())[year]
        curve, r0, s0 = rows_of((self.curves.curve, self.curves.r0, self.curves.s0), self.curves.era[year])
        return RecruitmentInputs(curve, r0, s0, take(multiplier, year), from_curve[year], from_mean[year], mean_weight)

    @cached_property
    def curves(self) -> CurveEras:
        """A change of curve takes S0 from that year's biology."""
        curve, values = self.recruitment.curve, self.values
        places = values.places_in(curve, np.append(values.unvaried, self.years))
        changed = (places[1:] != places[:-1]).any(axis=1)
        listed = self.recruitment.unfished_renewed_in
        renewed = np.isin(self.years, listed) if listed else changed
        era = np.cumsum(changed | renewed)
        first, rows = distinct(era)
        curves = values.resolve(curve, self.years[first])
        r0, s0 = (jnp.broadcast_to(x, len(first)) for x in (self.r0, self.s0))
        if era.any():
            spawning = jax.vmap(lambda year: per_recruit(self.rates, year, None, initial=True).spawning)(
                self.rates.in_years(first)
            )
            r0 = jnp.broadcast_to(curves.unfished(spawning), len(first))
            latest = np.maximum.accumulate(renewed[first] * np.arange(1, len(first) + 1))
            r0, s0 = (take(jnp.append(*x), latest) for x in ((self.r0, r0), (self.s0, r0 * spawning)))
        return CurveEras(curves, r0, s0, rows, renewed)

    def start_from(
        self, equilibrium: PerRecruit, recruits: Array
    ) -> tuple[Float[Array, "area group age"], Float[Array, "wait area group"]]:
        """The numbers as the first year begins, and the recruits that are waiting to settle."""
        structure, stock, times = self.structure, self.rates.stock, self.structure.settlement
        numbers = recruits * equilibrium.numbers
        start = numbers[0]
        if (self.recruitment.deviation_years() < structure.first_year).any():
            start *= jnp.exp((structure.ages > 0) * self.log_departure(structure.first_year - structure.ages))
        if stock.initial_numbers:
            free = times.age.min() + 1 + np.arange(len(stock.initial_numbers))
            ratio = self.values.get(stock.initial_numbers) / start[..., free].sum(axis=(0, 1))
            start *= jnp.pad(ratio, (free[0], structure.max_age - free[-1]), constant_values=1.0)
        # Those that settle as they are spawned are there for the first spawning, in whichever season, as in SS3.
        at_once = times.steps_after_spawning == 0
        step = 1 + np.arange(max(times.steps_after_spawning.max(), structure.spawning[0] * at_once.any()))[:, None]
        years_ago, remainder = np.divmod(times.steps_after_spawning + structure.spawning[0] - step, structure.seasons)
        waiting = (remainder == 0) & ((years_ago > 0) | (at_once & (years_ago == 0)))
        if self.recruitment.loses_waiting:
            waiting &= step < structure.seasons
        if not waiting.any():
            return start, jnp.zeros((len(step), structure.areas, structure.groups))
        settlers = numbers[times.season, :, np.arange(structure.groups), times.age].T
        departure = (step >= structure.seasons) * self.log_departure(structure.first_year - years_ago)
        return start, settlers * (waiting * jnp.exp(departure))[:, None]
