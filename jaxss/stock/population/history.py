"""The stock through the years that have data."""

from functools import cached_property, partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import take
from jaxss.stock.fleets.fishing import Demand
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.schedule import at_times, scan_times
from jaxss.stock.population.spawner_recruit import SpawnerRecruit
from jaxss.stock.population.states import States
from jaxss.stock.population.step import State, StepInputs, StepRecord, advance, step_inputs


class History:
    """Numbers, mortality and recruitment in every time step, from one scan of `advance`.

    `first_phase` is the phase in which each estimated parameter is freed.

    `added_f` is F by step and fishery, for the times that have no catch.
    """

    def __init__(self, rates: Rates, phase: Array, first_phase: np.ndarray, added_f: Array | None = None) -> None:
        self.rates, self.stock, self.structure = rates, rates.stock, rates.structure
        self.phase, self.first_phase, self.spawner_recruit = phase, first_phase, SpawnerRecruit(rates)
        self.steps = np.arange(self.structure.steps)
        demand = self._demand(phase, first_phase)
        if added_f is not None:
            demand = demand._replace(given=demand.given + added_f)

        def step(state: State, now: tuple[StepInputs, Demand]) -> tuple[State, StepRecord]:
            return advance(self.stock, state, now[0], partial(self.stock.fishing.solve, demand=now[1]))

        spawner_recruit = self.spawner_recruit
        numbers, waiting = spawner_recruit.start_from(spawner_recruit.initial, spawner_recruit.initial_recruits)
        inputs, errors = step_inputs(spawner_recruit, self.steps), None
        self.states = States(spawner_recruit, phase, first_phase) if self.stock.process_error else None
        if self.states is not None:
            numbers, waiting, errors = self.states.start(numbers, waiting)
            inputs = inputs._replace(states=self.states.inputs(self.steps))
        start = State(numbers, waiting, jnp.zeros(()), errors)
        self.end, record = scan_times(step, start, (inputs, demand), len(self.steps))
        self.errors, self._first_numbers = record.errors, numbers
        self.numbers, self.total_mortality, self.f = record.numbers, record.total_mortality, record.f
        self.process_hazard = record.process_hazard
        self.penalty = jnp.sum(record.penalty)
        spawning_steps = self.steps[self.structure.spawning[0] :: self.structure.seasons]
        self.spawning_by_area = take(record.spawning, spawning_steps)
        self.spawning = self.spawning_by_area.sum(axis=1)
        self.recruits = take(record.recruits, spawning_steps)

    def state_terms(self) -> dict[str, Array]:
        """Minus the log densities of the numbers at age, if they are random."""
        return self.states.terms(self.errors, self.recruits) if self.states and self.errors else {}

    def with_own_states(self, estimated: Array) -> Array:
        """The estimated parameters, with the numbers that the stock had in the place of any states."""
        if self.states is None or self.errors is None:
            return estimated
        return self.states.implied(estimated, self.errors, self.recruits, self._first_numbers)

    @cached_property
    def f_places(self) -> np.ndarray:
        """By step and fishery: the place of the parameter that is F, or -1."""
        places = np.full(self.stock.catches.has_f.shape, -1)
        for column, fishery in enumerate(self.stock.fisheries):
            if fishery.f is not None:
                places[self.stock.catches.has_f[:, column], column] = self.rates.values.base(fishery.f)
        return places

    def _demand(self, phase: Array, first_phase: np.ndarray) -> Demand:
        """By step. An F that is a parameter is solved from its catch until its phase."""
        catches, values, fisheries = self.stock.catches, self.rates.values, self.stock.fisheries
        from_effort = np.array([fishery.log_catchability is not None for fishery in fisheries], bool)
        never = from_effort | np.array([fishery.bycatch for fishery in fisheries], bool)
        estimated = (self.f_places >= 0) & (self.f_places < len(first_phase))
        until = np.where(catches.has_f, 0, np.iinfo(np.int32).max)
        until[estimated] = first_phase[self.f_places[estimated]]
        until[never | catches.walks] = 0
        solves = (catches.always_solved & ~never).any() or (until[catches.has_f] > 1).any()
        given = jnp.zeros((1, len(fisheries)))
        if catches.has_f.any() or from_effort.any():
            given = values.fetch(np.where(catches.has_f, self.f_places, values.constant(0.0)))
            if from_effort.any():
                log_q = tuple(0.0 if f.log_catchability is None else f.log_catchability for f in fisheries)
                given += catches.effort * jnp.exp(values.get(log_q, self.rates.calendar_year[self.steps]))
        for column, fishery in enumerate(fisheries):
            if fishery.f_at_age is not None:
                f = fishery.f_at_age.mean_f(values, self.rates.calendar_year[self.steps], self.structure.max_age)
                given += f[:, None] * (np.arange(len(fisheries)) == column)
        landed, multiplier = at_times(self.rates.removals[1], self.steps), self.rates.multiplier
        return Demand(
            landed=landed.reshape(*landed.shape[:2], -1),
            catch=jnp.asarray(catches.amount),
            solved=(catches.amount > 0) & (phase < until) if solves else False,
            given=given,
            multiplier=1.0 if multiplier is None else take(multiplier, self.steps),
        )

    @cached_property
    def natural(self) -> Float[Array, "step area group age"]:
        return self.rates.natural.select(self.steps).dense()

    @cached_property
    def durations(self) -> Float[np.ndarray, "step 1 1 1"]:
        return self.structure.durations[self.rates.life.season_of[self.steps], None, None, None]

    @cached_property
    def exposed(self) -> Float[Array, "step area group age"]:
        """The catch at unit F and selectivity."""
        return self.numbers * self.stock.fishing.exposure(self.natural, self.total_mortality, self.durations)

    def caught(self, per_fish: Float[Array, "step fishery group age"]) -> Float[Array, "step fishery"]:
        return self.f * fished(self.exposed, per_fish, self.stock.fishery_areas)

    @cached_property
    def year_starts(self) -> Float[Array, "year area group age"]:
        return take(self.numbers, self.steps[:: self.structure.seasons])

    @cached_property
    def year_ends(self) -> Float[Array, "year area group age"]:
        return jnp.concatenate([self.year_starts[1:], self.end.numbers[None]])

    @cached_property
    def biomass_at_age(self) -> Float[Array, "year age"]:
        weight = self.rates.life.start_weight(self.steps[:: self.structure.seasons]).dense()
        return jnp.sum(self.year_starts * weight[:, None], axis=(1, 2))

    @cached_property
    def unfished_hazard(self) -> Float[Array, "year area group age"]:
        """Minus the log of the part that would have survived each year with no fishing."""
        hazard = self.natural * self.durations
        hazard = hazard if self.process_hazard is None else hazard + self.process_hazard
        return hazard.reshape(-1, self.structure.seasons, *hazard.shape[1:]).sum(axis=1)

    def mean_f(self, ages: tuple[int, int]) -> Float[Array, " year"]:
        """F of all the fisheries, averaged over these ages. Within an age, areas and groups count by their numbers."""
        hazard = (self.total_mortality - self.natural) * self.durations
        weights = self.numbers + 1e-30 if self.numbers[0, ..., 0].size > 1 else jnp.ones_like(hazard)
        at_age = jnp.sum(hazard * weights, axis=(1, 2)) / weights.sum(axis=(1, 2))
        return at_age[:, ages[0] : ages[1] + 1].mean(axis=1).reshape(-1, self.structure.seasons).sum(axis=1)

    def fishing_at_ages(self, ages: tuple[int, int], pooled: bool) -> Float[Array, " year"]:
        return excess_mortality(self.year_starts, self.year_ends, self.unfished_hazard, ages, pooled)


def fished(
    exposed: Float[Array, "... area group age"], per_fish: Array, area: np.ndarray
) -> Float[Array, "... fishery"]:
    """The catch of each fishery at unit F."""
    return jnp.sum((exposed if exposed.shape[-3] == 1 else exposed[..., area, :, :]) * per_fish, axis=(-2, -1))


def excess_mortality(start: Array, end: Array, natural: Array, ages: tuple[int, int], pooled: bool) -> Array:
    """Z - M over a range of ages, from numbers a year apart: of their sum, or averaged by age."""
    unfished = jnp.sum(start * jnp.exp(-natural), axis=(-3, -2))[..., ages[0] : ages[1] + 1]
    actual = jnp.sum(end, axis=(-3, -2))[..., ages[0] + 1 : ages[1] + 2]
    return jnp.log(unfished.sum(-1) / actual.sum(-1)) if pooled else jnp.log(unfished / actual).mean(-1)
