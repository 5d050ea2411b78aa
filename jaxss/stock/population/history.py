"""The stock through the years that have data."""

import copy
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.values import Values
from jaxss.numerics.arrays import take
from jaxss.numerics.fusion import fusing
from jaxss.stock.fleets.fishing import Demand
from jaxss.stock.population.feedback import (
    Feedback,
    LengthRecord,
    drivers_of,
    entering_of,
    lengths_respond,
    plus_group_alone,
)
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.schedule import at_times, scan_times
from jaxss.stock.population.spawner_recruit import SpawnerRecruit
from jaxss.stock.population.states import States
from jaxss.stock.population.step import State, StepInputs, StepRecord, advance, step_inputs
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.transitions import grow_older, survive


def project(
    stock: Stock,
    estimated: Array,
    fixed: Array,
    phase: Array,
    first_phase: np.ndarray,
    ahead: int = 0,
    readers: object = (),
) -> "History":
    """The history at these parameters, with rates that run `ahead` years past the last.

    `readers` are the parts outside the stock whose parameters may respond to it.
    """
    structure = stock.structure
    years = np.arange(structure.first_year, structure.last_year + ahead + 1)
    drivers = {name: jnp.zeros(len(years)) for name in sorted(drivers_of(stock, readers))}
    values = Values(estimated, fixed, (structure.first_year, structure.last_year, years[-1]), drivers)
    life = LifeHistory(stock, values, years)
    if (sized := lengths_respond(life)) and not plus_group_alone(life):
        life.lengths = life.lengths.as_at_first()
    return History(Rates(life), phase, first_phase, responds=sized or bool(drivers))


class History:
    """Numbers, mortality and recruitment in every time step, from one scan of `advance`.

    `first_phase` is the phase in which each estimated parameter is freed.

    `added_f` is F by step and fishery, for the times that have no catch.

    If it `responds`, the rates that depend on the fish are only stand-ins, and `rates` has those that it found.
    """

    def __init__(
        self, rates: Rates, phase: Array, first_phase: np.ndarray, added_f: Array | None = None, responds: bool = False
    ) -> None:
        self.stock, self.structure, self.steps = rates.stock, rates.structure, np.arange(rates.structure.steps)
        self.phase, self.first_phase, self.added_f = phase, first_phase, added_f
        self.spawner_recruit = spawner_recruit = SpawnerRecruit(rates)
        numbers, waiting = spawner_recruit.start_from(spawner_recruit.initial, spawner_recruit.initial_recruits)
        self.states = States(spawner_recruit, phase, first_phase) if self.stock.process_error else None
        numbers, waiting, errors = self.states.start(numbers, waiting) if self.states else (numbers, waiting, None)
        self.feedback = Feedback(spawner_recruit) if responds else None
        memory = self.feedback.first_memory() if self.feedback else None
        self.start = State(numbers, waiting, jnp.zeros(()), errors, memory)
        self.end, record, self.lengths = self.run(self.start, np.arange(len(self.structure.years)))
        self.errors = record.errors
        self.numbers, self.total_mortality, self.f = record.numbers, record.total_mortality, record.f
        self.process_hazard = record.process_hazard
        self.penalty = jnp.sum(record.penalty)
        spawning_steps = self.steps[self.structure.spawning[0] :: self.structure.seasons]
        self.spawning_by_area = take(record.spawning, spawning_steps)
        self.spawning = self.spawning_by_area.sum(axis=1)
        self.recruits = take(record.recruits, spawning_steps)
        if self.feedback is not None and (memory := self.end.memory) is not None:
            runs = [self.lengths]
            if self.lengths is not None and len(rates.steps) > len(self.steps):
                runs.append(self.feedback.ahead(memory, self._entering_ahead()))
            self.spawner_recruit = self.feedback.as_found(memory.drivers, *runs)

    @property
    def rates(self) -> Rates:
        return self.spawner_recruit.rates

    def run(self, state: State, years: np.ndarray) -> tuple[State, StepRecord, LengthRecord | None]:
        """From a state at the start of these years, counted from the first, to their end.

        The record is by step, and any lengths are by year.
        """
        stock, feedback, seasons = self.stock, self.feedback, self.structure.seasons
        spawner_recruit = feedback.spawner_recruit if feedback else self.spawner_recruit
        steps = years[:, None] * seasons + np.arange(seasons)
        steps = steps if feedback else steps.ravel()
        inputs = step_inputs(spawner_recruit, steps)._replace(states=self.states.inputs(steps) if self.states else None)
        demand = self._demand(spawner_recruit.rates, steps)

        def step(state: State, now: tuple[StepInputs, Demand]) -> tuple[State, StepRecord]:
            return advance(stock, state, now[0], partial(stock.fishing.solve, demand=now[1]))

        if feedback is None:
            return *scan_times(step, state, (inputs, demand), len(steps)), None

        def one_year(
            state: State, given: tuple[np.ndarray, StepInputs, Demand, Array]
        ) -> tuple[State, tuple[StepRecord, LengthRecord | None]]:
            year, inputs, demand, effort = given
            with fusing(False):  # the scan over years is one kernel
                state, inputs, now = feedback.begin(state, inputs, year)
                if "catch" in feedback.responds:
                    dead, landed = (rate.dense() for rate in now.rates.removals)
                    inputs = inputs._replace(dead_selectivity=feedback.renewed(inputs.dead_selectivity, dead))
                    landed = feedback.renewed(demand.landed.reshape(-1, *inputs.dead_selectivity.shape[1:]), landed)
                    demand = demand._replace(landed=landed.reshape(*landed.shape[:2], -1))
                if "fleets" in feedback.responds:
                    demand = _with_effort(demand, now.rates, np.arange(seasons), effort)
                state, record = scan_times(step, state, (inputs, demand), seasons)
                state, lengths = feedback.finish(state, now, record)
            return state, (record, lengths)

        given = years, inputs, demand, take(stock.catches.effort, steps)
        found: tuple[State, tuple[StepRecord, LengthRecord | None]] = scan_times(one_year, state, given, len(years))
        state, (record, lengths) = found
        return state, jax.tree.map(lambda x: x.reshape(steps.size, *x.shape[2:]), record), lengths

    def continued(self, end: State, lengths: LengthRecord | None) -> "History":
        """The same past, with the rates ahead that a forecast found on its way to this state."""
        assert self.feedback is not None and end.memory is not None
        twin = copy.copy(self)
        twin.spawner_recruit = self.feedback.as_found(end.memory.drivers, self.lengths, lengths)
        return twin

    def _entering_ahead(self) -> Float[Array, "year morph"]:
        """Into the first area's plus group, under the last year's mortality and average recruitment.

        They stand in until a forecast, whose F is not known yet, finds its own.
        """
        structure = self.structure
        hazard = jnp.sum((self.total_mortality * self.durations)[-structure.seasons :, 0], axis=0)
        yearlings = self.year_starts[:, 0, :, :2].mean(axis=0)

        def age(numbers: Array, _: None) -> tuple[Array, Array]:
            return grow_older(survive(numbers, hazard)).at[:, :2].set(yearlings), numbers

        _, later = jax.lax.scan(age, self.end.numbers[0], length=len(self.rates.life.years) - len(structure.years))
        if structure.seasons > 1:
            later = jnp.concatenate([self.year_starts[-1:, 0], later[:-1]])
        return entering_of(later, structure)

    def with_own_states(self, estimated: Array) -> Array:
        """The estimated parameters, with the numbers that the stock had in the place of any states."""
        if self.states is None or self.errors is None:
            return estimated
        return self.states.implied(estimated, self.errors, self.recruits, self.start.numbers)

    @cached_property
    def f_places(self) -> np.ndarray:
        """By step and fishery: the place of the parameter that is F, or -1."""
        places = np.full(self.stock.catches.has_f.shape, -1)
        for column, fishery in enumerate(self.stock.fisheries):
            if fishery.f is not None:
                places[self.stock.catches.has_f[:, column], column] = self.rates.values.base(fishery.f)
        return places

    def _demand(self, rates: Rates, steps: np.ndarray) -> Demand:
        """In these steps. An F that is a parameter is solved from its catch until its phase."""
        catches, values, fisheries, first_phase = (
            self.stock.catches,
            rates.values,
            self.stock.fisheries,
            self.first_phase,
        )
        from_effort = np.array([fishery.log_catchability is not None for fishery in fisheries], bool)
        never = from_effort | np.array([fishery.bycatch for fishery in fisheries], bool)
        estimated = (self.f_places >= 0) & (self.f_places < len(first_phase))
        until = np.where(catches.has_f, 0, np.iinfo(np.int32).max)
        until[estimated] = first_phase[self.f_places[estimated]]
        until[never | catches.walks] = 0
        solves = (catches.always_solved & ~never).any() or (until[catches.has_f] > 1).any()
        given = jnp.zeros((*[1] * steps.ndim, len(fisheries)))
        if catches.has_f.any():
            given = values.fetch(np.where(catches.has_f, self.f_places, values.constant(0.0))[steps])
        for column, fishery in enumerate(fisheries):
            if fishery.f_at_age is not None:
                f = fishery.f_at_age.mean_f(values, rates.calendar_year[self.steps], self.structure.max_age)
                given += take(f, steps)[..., None] * (np.arange(len(fisheries)) == column)
        landed = at_times(rates.removals[1], steps)
        demand = Demand(
            landed=landed.reshape(*landed.shape[:-2], -1),
            catch=take(catches.amount, steps),
            solved=take(catches.amount > 0, steps) & (self.phase < until[steps]) if solves else False,
            given=given if self.added_f is None else given + take(self.added_f, steps),
            multiplier=1.0,
        )
        if self.feedback is not None and "fleets" in self.feedback.responds:
            return demand
        return _with_effort(demand, rates, steps, take(catches.effort, steps))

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


def _with_effort(demand: Demand, rates: Rates, steps: np.ndarray, effort: Array) -> Demand:
    """With the F that comes of effort, and the multipliers of catch."""
    if rates.catchability is not None:
        demand = demand._replace(given=demand.given + effort * take(rates.catchability, steps))
    return demand if rates.multiplier is None else demand._replace(multiplier=take(rates.multiplier, steps))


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
