"""What takes the stock from its first state through any of its years."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.values import Values
from jaxss.numerics.arrays import Known, Lookup, take
from jaxss.numerics.fusion import fusing
from jaxss.stock.fleets.fishing import Demand
from jaxss.stock.population.feedback import Feedback, LengthRecord, lengths_respond, plus_group_alone
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.schedule import at_times, scan_times
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.spawner_recruit import SpawnerRecruit
from jaxss.stock.population.states import States
from jaxss.stock.population.step import State, StepInputs, StepRecord, advance, step_inputs
from jaxss.stock.population.stock import Stock


class YearInputs(NamedTuple):
    """All that a year needs, by season. The year is counted from the first."""

    year: Known
    steps: StepInputs
    demand: Demand
    effort: Float[Array, "season fishery"]
    dead_weight: Float[Array, "season fishery group age"] | None  # per fish and unit of F, if the catch is wanted


class YearRecord(NamedTuple):
    """What a year leaves on record."""

    steps: StepRecord
    lengths: LengthRecord | None
    landed: Float[Array, "season fishery"] | None = None  # as recorded, in each fishery's units
    dead: Float[Array, "season fishery"] | None = None  # in tonnes


class Run(NamedTuple):
    """The end of some years, their record by step, and any lengths by year."""

    end: State
    steps: StepRecord
    lengths: LengthRecord | None

    @classmethod
    def of_years(cls, end: State, years: YearRecord) -> "Run":
        """From a record by year and season."""
        steps = jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]), years.steps)
        return cls(end, steps, years.lengths)


class Dynamics:
    """A stock's rates at given parameters, `ahead` years past the last, and its first state.

    `first_phase` is the phase in which each estimated parameter is freed. `drivers` are those of density dependence.
    Rates that depend on the fish are only stand-ins here, and each year works out its own.
    """

    def __init__(
        self,
        stock: Stock,
        estimated: Array,
        fixed: Array,
        phase: Array,
        first_phase: np.ndarray,
        drivers: Collection[str],
        ahead: int = 0,
    ) -> None:
        self.stock, self.structure, self.steps = stock, stock.structure, np.arange(stock.structure.steps)
        self.phase, self.first_phase = phase, first_phase
        first, last = self.structure.first_year, self.structure.last_year
        years = np.arange(first, last + ahead + 1)
        density = {name: jnp.zeros(len(years)) for name in sorted(drivers)}
        life = LifeHistory(stock, Values(estimated, fixed, (first, last, years[-1]), density), years)
        if (sized := lengths_respond(life)) and not plus_group_alone(life):
            life.lengths = life.lengths.as_at_first()
        self.spawner_recruit = spawner_recruit = SpawnerRecruit(Rates(life))
        numbers, waiting = spawner_recruit.start_from(spawner_recruit.initial, spawner_recruit.initial_recruits)
        self.states = States(spawner_recruit, phase, first_phase) if stock.process_error else None
        numbers, waiting, errors = self.states.start(numbers, waiting) if self.states else (numbers, waiting, None)
        self.feedback = Feedback(spawner_recruit) if sized or drivers else None
        memory = self.feedback.first_memory() if self.feedback else None
        self.start = State(numbers, waiting, jnp.zeros(()), errors, memory)

    @property
    def rates(self) -> Rates:
        return self.spawner_recruit.rates

    def _inputs(self, steps: np.ndarray) -> tuple[StepInputs, Demand]:
        spawner_recruit = self.feedback.spawner_recruit if self.feedback else self.spawner_recruit
        inputs = step_inputs(spawner_recruit, steps)._replace(states=self.states.inputs(steps) if self.states else None)
        return inputs, self._demand(spawner_recruit.rates, steps)

    def _step(self, state: State, now: tuple[StepInputs, Demand]) -> tuple[State, StepRecord]:
        return advance(self.stock, state, now[0], partial(self.stock.fishing.solve, demand=now[1]))

    def by_year(self, years: np.ndarray, with_catch: bool = False) -> YearInputs:
        """For these years, counted from the first, in the form that `scan_times` takes."""
        steps = years[:, None] * self.structure.seasons + np.arange(self.structure.seasons)
        weights = at_times(_dead_weight(self.rates), steps) if with_catch else None
        return YearInputs(years, *self._inputs(steps), take(self.stock.catches.effort, steps), weights)

    def one_year(self, state: State, given: YearInputs) -> tuple[State, YearRecord]:
        """Its rates respond to the state, and then its seasons run."""
        feedback, seasons, lengths = self.feedback, self.structure.seasons, None
        year, inputs, demand, effort, weights = given
        with fusing(False):  # the scan over years is one kernel
            if feedback is not None:
                state, inputs, now = feedback.begin(state, inputs, year)
                if "catch" in feedback.responds:
                    dead, landed = (rate.dense() for rate in now.rates.removals)
                    inputs = inputs._replace(dead_selectivity=feedback.renewed(inputs.dead_selectivity, dead))
                    landed = feedback.renewed(demand.landed.reshape(-1, *inputs.dead_selectivity.shape[1:]), landed)
                    demand = demand._replace(landed=landed.reshape(*landed.shape[:2], -1))
                    weights = None if weights is None else feedback.renewed(weights, _dead_weight(now.rates).dense())
                if "fleets" in feedback.responds:
                    demand = _with_effort(demand, now.rates, np.arange(seasons), effort)
            state, record = scan_times(self._step, state, (inputs, demand), seasons)
            if feedback is not None:
                state, lengths = feedback.finish(state, now, record)
        if weights is None:
            return state, YearRecord(record, lengths)
        durations, areas = self.structure.durations[:, None, None, None], self.stock.fishery_areas
        exposure = self.stock.fishing.exposure(inputs.natural_mortality, record.total_mortality, durations)
        per_fish = demand.landed.reshape(-1, *weights.shape[1:]), weights
        landed, dead = (record.f * fished(record.numbers * exposure, x, areas) for x in per_fish)
        return state, YearRecord(record, lengths, demand.multiplier * landed, dead)

    def run(self, state: State, years: np.ndarray) -> Run:
        """From a state at the start of these years, counted from the first, to their end."""
        if self.feedback is not None:
            return Run.of_years(*scan_times(self.one_year, state, self.by_year(years), len(years)))
        steps = (years[:, None] * self.structure.seasons + np.arange(self.structure.seasons)).ravel()
        return Run(*scan_times(self._step, state, self._inputs(steps), len(steps)), None)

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
            given=given,
            multiplier=1.0,
        )
        if self.feedback is not None and "fleets" in self.feedback.responds:
            return demand
        return _with_effort(demand, rates, steps, take(catches.effort, steps))


def _dead_weight(rates: Rates) -> Lookup:
    return rates.selection.catch_per_fish(rates.fisheries, rates.steps[:, None], Part.DEAD, Measure.WEIGHT)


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
