"""Everything that acts on the stock and does not depend on its numbers, by time step."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Lookup, combine
from jaxss.numerics.extremes import at_least
from jaxss.stock.fleets.fleet import Fishery, Predator
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.processes import process_inputs, steady_factors
from jaxss.stock.population.schedule import scan_times
from jaxss.stock.population.selection import Measure, Part, Selection
from jaxss.stock.population.structure import Structure


class YearRates(NamedTuple):
    """One year's rates, which are enough for an equilibrium."""

    natural: Float[Array, "season area group age"]
    dead: Float[Array, "season fishery group age"]
    fecundity: Float[Array, "group age"]
    shares: Float[Array, "area group"]
    movement: Float[Array, "season area area group age"] | None
    sex_change: Float[Array, "season age"] | None
    process_hazard: Float[Array, "season area group age"] | None
    before_spawning: Float[Array, "2 age"] | None = None  # the parts of M and of F

    def hazard(self, structure: Structure) -> Float[Array, "area group age"]:
        """Minus the log of the part that would survive the year with no fishing."""
        hazard = self.natural * structure.durations[:, None, None, None]
        return jnp.sum(hazard if self.process_hazard is None else hazard + self.process_hazard, axis=-4)


class Rates:
    """Mortality and catch per fish in every time step, from the fish's life history and the fleets' curves."""

    def __init__(self, life: LifeHistory, selection: Selection | None = None) -> None:
        self.life, self.selection = life, selection or Selection(life)
        self.stock, self.structure, self.values = life.stock, life.structure, life.values
        self.steps = np.arange(len(life.year_of))
        self.calendar_year = life.years[life.year_of]
        self.fisheries = self.stock.numbers_of(Fishery)

    @cached_property
    def removals(self) -> tuple[Lookup, Lookup]:
        """Fish killed, and recorded catch, per fish and unit of F. Rows go by step and fishery."""
        units = np.array([Measure.WEIGHT if f.units == "weight" else Measure.COUNT for f in self.stock.fisheries], int)
        part, measure = (
            np.array([Part.DEAD, Part.RETAINED])[:, None, None],
            np.stack([0 * units + Measure.COUNT, units])[:, None],
        )
        both = self.selection.catch_per_fish(self.fisheries, self.steps[:, None], part, measure)
        return both.select(0), both.select(1)

    @cached_property
    def predation(self) -> Lookup:
        """The rate of each predator. Rows go by step."""
        values, seasons = self.values, self.life.season_of
        rates = [
            values.apply(
                jnp.multiply,
                values.locate(predator.rate)[self.calendar_year - values.unvaried],
                values.locate(predator.seasonal)[
                    self.calendar_year - values.unvaried, seasons % len(predator.seasonal)
                ],
            )
            for predator in self.stock.predators
        ]
        places, rows = np.unique(np.stack(rates, axis=1), axis=0, return_inverse=True)
        return Lookup(values.fetch(places), rows.ravel())

    @cached_property
    def natural(self) -> Lookup:
        """Natural mortality with predation, by step, then area, group and age."""
        return self.with_predation(self.life.natural_mortality, self.selection, self.steps)

    def with_predation(self, base: Lookup, selection: Selection, steps: np.ndarray) -> Lookup:
        """Rows go by these steps, as the base's do."""
        structure, (table, rows) = self.structure, base
        everywhere = Lookup(jnp.broadcast_to(table[:, None], (len(table), structure.areas, *table.shape[1:])), rows)
        predators = self.stock.numbers_of(Predator)
        if not len(predators):
            return everywhere
        present = (self.stock.area_of[predators, None] == np.arange(structure.areas)).astype(float)
        eaten = selection.catch_per_fish(predators, steps[..., None], Part.CAUGHT, Measure.COUNT)
        average_platoon = structure.morph_of * structure.platoons + structure.platoons // 2

        def add(base: Array, rate: Array, eaten: Array) -> Array:
            return base + jnp.einsum("nk,kp,nkga->npga", rate, present, eaten[:, :, average_platoon])

        return combine(add, everywhere, self.predation.select(steps), eaten)

    def process_factors(
        self, numbers: Float[Array, "area group age"], steps: np.ndarray
    ) -> Float[Array, "step process area group age"]:
        """What each process would multiply these numbers by, in an equilibrium with each step's parameters."""
        processes, sexes = self.stock.processes, self.structure.sexes
        inputs = process_inputs(processes, self.values, self.structure, steps)
        return scan_times(
            lambda _, now: (None, steady_factors(processes, numbers, now, sexes)), None, inputs, len(steps)
        )[1]

    @cached_property
    def steady_hazard(self) -> Lookup | None:
        """The processes' hazard in an equilibrium, by step, then area, group and age."""
        if not self.stock.processes:
            return None
        structure = self.structure
        factors = self.process_factors(jnp.ones((structure.areas, structure.groups, structure.max_age + 1)), self.steps)
        return Lookup(-jnp.log(at_least(factors.prod(axis=1), 1e-100)), self.steps)

    def settlers(self, shares: Array, natural: Float[Array, "... area group age"]) -> Float[Array, "... area group"]:
        """Numbers at the start of the season of settlement that leave one recruit at its moment."""
        times = self.structure.settlement
        if not times.delay.any():
            return shares
        at_age = times.age[:, None] == self.structure.ages
        return shares * jnp.exp(times.delay * jnp.sum(natural * at_age, axis=-1))

    @cached_property
    def multiplier(self) -> Float[Array, "step fishery"] | None:
        """Recorded over true catch, by step and fishery."""
        multipliers = tuple(fishery.multiplier for fishery in self.stock.fisheries)
        if all(isinstance(value, float) and value == 1 for value in multipliers):
            return None
        return self.values.get(multipliers, self.calendar_year)

    @cached_property
    def catchability(self) -> Float[Array, "step fishery"] | None:
        """F for a unit of effort, which counts for the fisheries that have a catchability."""
        log_q = [fishery.log_catchability for fishery in self.stock.fisheries]
        if all(value is None for value in log_q):
            return None
        return jnp.exp(self.values.get(tuple(0.0 if value is None else value for value in log_q), self.calendar_year))

    @cached_property
    def before_spawning(self) -> Lookup | None:
        """The parts of M and of F that come before spawning, by year. A forecast keeps the last year's."""
        if (parts := self.stock.before_spawning) is None:
            return None
        return Lookup(jnp.asarray(parts), np.minimum(np.arange(len(self.life.years)), len(parts) - 1))

    def in_years(self, years: int | np.ndarray) -> YearRates:
        """The rates of one year, or of each of many, counted from the first."""
        life, years = self.life, np.asarray(years)
        steps = years[..., None] * self.structure.seasons + np.arange(self.structure.seasons)

        optional = (life.movement, steps), (life.sex_change, steps), (self.steady_hazard, steps)
        return YearRates(
            self.natural.select(steps).dense(),
            self.removals[0].select(steps).dense(),
            life.fecundity.select(years).dense(),
            life.recruit_shares.select(years).dense(),
            *(
                None if rate is None else rate.select(at).dense()
                for rate, at in (*optional, (self.before_spawning, years))
            ),
        )
