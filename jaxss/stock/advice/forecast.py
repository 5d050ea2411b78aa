"""The stock after the last year, by the same time step as its history.

Each year is run three times: at the limit F, under the rule and the fixed catches, and at the
catches that remain after caps and allocations. If future recruitment or implementation error is
unknown when catches are set, all the years are then run once more with those catches. The runs
are the *stages* of one scan, so the time step is compiled once.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Known, Lookup, take
from jaxss.numerics.extremes import greatest
from jaxss.numerics.fusion import fusing
from jaxss.numerics.smooth import soft_cap
from jaxss.stock.advice.catch_solvers import Order, converged_f, secant_f
from jaxss.stock.advice.conditions import (
    BASES,
    DEAD_NUMBERS,
    AveragedSelection,
    FleetMix,
    catch_measures,
    mean_of,
    steps_in,
    years_in,
)
from jaxss.stock.advice.plan import FREE, GIVEN_F, Plan
from jaxss.stock.advice.settings import Advice, Span
from jaxss.stock.fleets.fishing import ByArea, Harvest, Pope, Season
from jaxss.stock.population.feedback import Feedback, LengthRecord
from jaxss.stock.population.history import History
from jaxss.stock.population.rates import YearRates
from jaxss.stock.population.schedule import at_times, scan_times
from jaxss.stock.population.selection import Selection
from jaxss.stock.population.step import State, StepInputs, StepRecord, advance, newborn, step_inputs
from jaxss.stock.population.structure import Structure

LIMIT, RULED, TAKEN = range(3)
ByYear = Float[Array, "year season fishery"]


class Projection(NamedTuple):
    """A forecast's results, by its years and then their seasons."""

    record: StepRecord
    catch: Float[Array, "year season basis fishery"]
    limit: Float[Array, "year season basis fishery"]  # the catch at the limit F
    shortfall: Float[Array, " year"]  # the greatest part of a catch that could not be taken
    solver_gap: Float[Array, " year"]  # if they are compared: how far SS3's steps end from the F that takes the catch
    end: Float[Array, "year area group age"]
    rates: YearRates
    rule_factor: Float[Array, " year"]  # by which the control rule, and a buffer on F, multiply the limit F


class Forecasted(NamedTuple):
    """A forecast, and the history with the rates that it ran on."""

    history: History
    projection: Projection


class _Stages(NamedTuple):
    """The runs of a year that make up a forecast, in their order."""

    year: Known
    mode: Known
    advances: Known  # whether the next stage starts from this one's end
    deviates: Known  # whether recruitment has its deviation
    rerun: Known


class _Conditions(NamedTuple):
    """The rates that a forecast may average. Their rows go by its years and seasons."""

    natural: Lookup
    measures: Lookup  # catch per fish and unit of F, with rows by basis and fishery too
    shares: Lookup
    movement: Lookup | None


class _Carry(NamedTuple):
    """What one forecast year hands to the next."""

    start: State
    planned_catch: ByYear
    planned_f: ByYear
    spawning: Array  # in the stage before, which is what the rule sees
    recruits: Float[Array, " year"]  # in the last stage of each year so far


class _Outcome(NamedTuple):
    """What one pass through a forecast year gives."""

    record: StepRecord
    catch: Float[Array, "season basis fishery"]
    shortfall: Array
    end: Float[Array, "area group age"]
    rule_factor: Array
    lengths: LengthRecord | None


def stale_spawners(structure: Structure) -> np.ndarray:
    """By group and age, where SS3's forecast can count a year's own recruits as spawners: it leaves out males."""
    return newborn(structure) & (structure.sex_of == 0)[:, None]


class Forecaster:
    """Runs a `Forecast` on from the end of a history."""

    def __init__(self, history: History, advice: Advice, plan: Plan, mix: FleetMix) -> None:
        assert advice.forecast is not None
        self.history, self.settings, self.plan, self.mix = history, advice.forecast, plan, mix
        self.points, self.structure, self.fishing = advice.reference_points, history.structure, history.stock.fishing
        # Pope's catch is proportional to its rate, so there is nothing to search for.
        self.searches = "exact" if isinstance(self.fishing, Pope) else advice.searches
        self.life, self.advice = history.rates.life, advice
        self.years = len(self.structure.years) + np.arange(self.settings.years)  # counted from the model's first
        self.steps = steps_in(self.years, self.life)

    def _averaged(self, rate: Lookup, span: Span) -> Lookup:
        """A rate by step, in the forecast's steps: its own, or its mean over a span of the past."""
        if span is None:
            return rate.select(self.steps)
        mean = mean_of(rate, steps_in(years_in(span, self.life), self.life))
        return Lookup(mean, self.steps % self.structure.seasons)

    @property
    def selection(self) -> Selection:
        """The fleets' curves in the forecast."""
        own = self.history.rates.selection
        return own if self.settings.own_selectivity else AveragedSelection(own, self.settings.selectivity_years)

    def _conditions(self) -> _Conditions:
        settings, rates, life = self.settings, self.history.rates, self.life
        base = self._averaged(life.natural_mortality, settings.mortality_years)
        by_step = rates.with_predation(Lookup(base.table, base.rows.ravel()), self.selection, self.steps.ravel())
        return _Conditions(
            natural=Lookup(by_step.table, by_step.rows.reshape(self.steps.shape)),
            measures=catch_measures(self.selection, rates.fisheries, self.steps),
            shares=self._averaged(life.recruit_shares.select(life.year_of), settings.share_years),
            movement=life.movement and self._averaged(life.movement, settings.movement_years),
        )

    def _year_rates(self, conditions: _Conditions) -> YearRates:
        return self.history.rates.in_years(self.years)._replace(
            natural=conditions.natural.dense(),
            dead=conditions.measures.select(slice(None), slice(None), DEAD_NUMBERS).dense(),
            shares=conditions.shares.select(slice(None), 0).dense(),
            movement=None if conditions.movement is None else conditions.movement.dense(),
        )

    def _feedback(self) -> Feedback | None:
        """A rate that the forecast averages over past years responds no more."""
        if self.history.feedback is None:
            return None
        settings = self.settings
        spans = {
            "natural": settings.mortality_years,
            "shares": settings.share_years,
            "movement": settings.movement_years,
        }
        return Feedback(self.history.spawner_recruit, [name for name in spans if spans[name]], self.selection)

    def _start(self, responds: bool) -> State:
        end = self.history.end
        if not responds or end.memory is None:
            return end._replace(memory=None)
        drivers = dict(end.memory.drivers)
        if "recruitment" in drivers:
            counts = (self.life.years <= self.structure.last_year) | self.settings.use_deviations
            drivers["recruitment"] = self.history.spawner_recruit.deviations(self.life.years) * counts
        return end._replace(memory=end.memory._replace(drivers=drivers))

    def _stages(self) -> _Stages:
        settings, years = self.settings, np.arange(self.settings.years)
        informed = settings.plan_with_deviations and settings.use_deviations
        modes = [LIMIT] if settings.limit_only else [LIMIT, RULED, TAKEN]
        stages = [(year, mode, mode == modes[-1], informed, False) for year in years for mode in modes]
        if settings.stale_recruits_spawn and not settings.limit_only:  # SS3's first pass leaves the first such recruits
            stages = [(year, LIMIT, True, informed, False) for year in years] + stages
        can_differ = informed != settings.use_deviations or settings.implementation_error is not None
        if not settings.limit_only and (can_differ if settings.retaken is None else settings.retaken):
            stages += [(year, TAKEN, True, settings.use_deviations, True) for year in years]
        return _Stages(*map(np.array, zip(*stages, strict=True)))

    def _movement(self, movement: Lookup, stages: _Stages) -> Array:
        """By stage and season."""
        year = np.asarray(stages.year)
        if not self.settings.stale_movement:
            return at_times(movement, year)
        span = self.points.distribution_years if self.points else None
        assert self.life.movement is not None
        benchmark = mean_of(self.life.movement, steps_in(years_in(span, self.life), self.life))
        lagged = (stages.rerun == stages.rerun[-1]) & (year > 0)
        rows = np.where(lagged[:, None], len(benchmark) + movement.rows[year - 1], np.arange(len(benchmark)))
        return take(jnp.concatenate([benchmark, movement.table]), rows)

    def _step_inputs(self, conditions: _Conditions, stages: _Stages) -> StepInputs:
        """By stage and season."""
        spawner_recruit, year = self.history.spawner_recruit, np.asarray(stages.year)
        inputs, states = step_inputs(spawner_recruit, self.steps[year]), self.history.states
        unknown = ~stages.deviates * take(spawner_recruit.yearly_departure(), self.years[year])
        movement = None if conditions.movement is None else self._movement(conditions.movement, stages)
        return inputs._replace(
            natural_mortality=at_times(conditions.natural, year),
            dead_selectivity=at_times(conditions.measures.select(slice(None), slice(None), DEAD_NUMBERS), year),
            settlers=take(spawner_recruit.rates.settlers(conditions.shares.dense(), conditions.natural.dense()), year),
            recruitment=inputs.recruitment._replace(
                multiplier=inputs.recruitment.multiplier * jnp.exp(-unknown)[:, None]
            ),
            transitions=inputs.transitions._replace(movement=movement),
            states=states.inputs(self.steps[year], stages.deviates[:, None]) if states else None,
        )

    def _harvest(self, numbers: ByArea, season: Season, order: Order) -> Harvest:
        """In place of a penalty it gives the distance to SS3's F, if that is compared."""
        fishing = self.fishing
        if self.searches == "ss3":
            killing, f = secant_f(fishing, numbers, season, order)
            return Harvest(f, fishing.mortality(season, killing))
        f, gap = converged_f(fishing, numbers, season, order), jnp.zeros(())
        if self.searches == "compared":
            arrays, rest = eqx.partition((numbers, season, order, f), lambda leaf: isinstance(leaf, jax.Array))
            *conditions, exact = eqx.combine(jax.lax.stop_gradient(arrays), rest)
            gap = jnp.abs(jnp.stack(secant_f(fishing, *conditions)) - exact).sum() / (2 * exact.sum() + 1e-9)
        return Harvest(f, fishing.mortality(season, f), gap)

    def _before_spawning(self, total_mortality: Array) -> Array:
        if not self.settings.spawners_by_reported_z:
            return total_mortality
        structure = self.structure
        shifted = jnp.roll(total_mortality, int(structure.spawning[0] == structure.seasons - 1), axis=-1)
        return shifted * ((structure.ages > structure.settlement.age[:, None]) & (structure.ages < structure.max_age))

    def _with_stale(self, state: State, spawns: Known, settlers: Array, recruits: Array) -> State:
        """The step puts the true recruits in the place of these after spawning."""
        if not self.settings.stale_recruits_spawn:
            return state
        stale = recruits * settlers[..., None]
        return state._replace(numbers=jnp.where(spawns & stale_spawners(self.structure), stale, state.numbers))

    def _run_year(
        self, state: State, inputs: StepInputs, measures: Array, orders: Order, stale_recruits: Array
    ) -> tuple[State, tuple[StepRecord, Float[Array, "season basis fishery"]]]:
        stock = self.history.stock

        def season(state: State, now: tuple[StepInputs, Array, Order]) -> tuple[State, tuple[StepRecord, Array]]:
            step, measures, order = now
            state = self._with_stale(state, step.spawns, step.settlers, stale_recruits)
            state, record = advance(stock, state, step, partial(self._harvest, order=order), self._before_spawning)
            exposure = self.fishing.exposure(step.natural_mortality, record.total_mortality, step.duration)
            exposed = (record.numbers * exposure)[stock.fishery_areas]
            return state, (record, record.f * jnp.sum(exposed * measures, axis=(-2, -1)))

        return scan_times(season, state, (inputs, measures, orders), self.structure.seasons)

    def _first_f(self, multiplier: Array, fixed: Array, kind: Array) -> Float[Array, "season fishery"]:
        """The F of a year before any catch is solved for. SS3 starts a fleet that is new to the forecast at 1e-6."""
        f = self.mix.at(multiplier)
        by_catch = jnp.where(fixed > 0, jnp.where(f > 0, f, 1e-6 * multiplier), 0.0)
        return jnp.where(kind == GIVEN_F, fixed, jnp.where(kind == FREE, f, by_catch))

    def _limited(self, catch: Float[Array, "season fishery"], shares: Array) -> Array:
        """The catches after the caps and then the allocations."""
        for members, cap in zip(self.plan.capped, self.plan.caps, strict=True):
            excess = jnp.sum(catch * members) / cap
            catch = jnp.where(members, catch / (1 + jax.nn.sigmoid(1000 * (excess - 1)) * (excess - 1)), catch)
        if len(self.plan.grouped):
            grouped = self.plan.grouped.astype(float)
            totals = grouped @ catch.sum(axis=0)
            scale = shares / (shares.sum() + 1e-300) * totals.sum() / (totals + 1e-300)
            catch = jnp.where(grouped.any(axis=0) & (shares.sum() > 0), catch * (scale @ grouped), catch)
        return catch

    def _proposed(self, catch: Float[Array, "season fishery"], year: Known) -> Array:
        """The catches to be taken, from those under the rule."""
        settings, buffer = self.settings, jnp.asarray(self.plan.buffer)[year]
        catch = catch * jnp.where(self.mix.plan.scaled & (settings.buffer_on == "catch"), buffer, 1.0)
        limited = self.structure.last_year + 1 + year >= settings.first_limited_year
        return jnp.where(limited, self._limited(catch, jnp.asarray(self.plan.shares)[year]), catch)

    def run(self, multiplier: Array, anchor: Array) -> Forecasted:
        """With this multiplier as the limit F, and this spawning output as the rule's anchor."""
        settings, plan, history = self.settings, self.plan, self.history
        conditions, stages, basis = self._conditions(), self._stages(), BASES.index(settings.basis)
        multiplier = soft_cap(multiplier, self.fishing.highest, self.fishing.highest)
        errors = settings.implementation_error
        error = jnp.zeros(settings.years) if errors is None else history.rates.values.get(errors)
        # SS3 sets every fleet's F anew for each area, so only the last area's fleets start from their solved F.
        remembered = (history.stock.fishery_areas == self.structure.areas - 1) | (self.searches != "ss3")

        feedback = self._feedback()
        first, seasons = self._start(feedback is not None), np.arange(self.structure.seasons)

        def run_stage(carry: _Carry, now: tuple[_Stages, StepInputs, Array]) -> tuple[_Carry, _Outcome]:
            (year, mode, advances, _, rerun), inputs, measures = now
            start = jax.tree.map(lambda *states: jnp.where(year == 0, *states), first, carry.start)
            state = start
            if feedback is not None:
                given, elapsed = inputs, len(self.structure.years) + year
                state = self._with_stale(state, inputs.spawns[0], inputs.settlers[0], carry.recruits[year])
                state, inputs, own = feedback.begin(state, inputs, elapsed)
                if "catch" in feedback.responds:
                    found = catch_measures(feedback.selection_in(own), own.rates.fisheries, seasons).dense()
                    measures = feedback.renewed(measures, found)
                    inputs = inputs._replace(dead_selectivity=measures[:, DEAD_NUMBERS])
                if settings.stale_movement and "movement" in feedback.responds:
                    assert state.memory is not None
                    before = feedback.year_of(state.memory, elapsed - 1, own).life.movement
                    assert before is not None and given.transitions.movement is not None
                    lagged = (rerun == stages.rerun[-1]) & (year > 0)
                    moved = jnp.where(lagged, before.dense(), given.transitions.movement)
                    inputs = inputs._replace(transitions=inputs.transitions._replace(movement=moved))
            factor = 1.0 if settings.rule is None else settings.rule.multiplier(carry.spawning, anchor)
            factor *= jnp.asarray(plan.buffer)[year] if settings.buffer_on == "f" else 1.0
            fixed = jnp.asarray(plan.fixed)[year]
            kind = jnp.where(mode == RULED, jnp.asarray(plan.fixed_basis)[year], FREE)
            ruled_f = self._first_f(jnp.where(mode == LIMIT, 1.0, factor) * multiplier, fixed, kind)
            counted = jnp.where(mode == TAKEN, basis, kind)[:, None] == np.arange(len(BASES))[:, None]
            orders = Order(
                f=jnp.where(mode == TAKEN, carry.planned_f[year], ruled_f),
                by_catch=counted.any(axis=1),
                catch=jnp.where(mode == TAKEN, carry.planned_catch[year] * jnp.exp(rerun * error[year]), fixed),
                per_fish=jnp.sum(counted[..., None, None] * measures, axis=1).reshape(*fixed.shape, -1),
            )
            end, (record, catch) = self._run_year(state, inputs, measures, orders, carry.recruits[year])
            end, lengths = feedback.finish(end, own, record) if feedback else (end, None)
            # A rerun aims at what was taken, which near the greatest F is not quite what was proposed.
            planned = jnp.where(mode == RULED, self._proposed(catch[:, basis], year), catch[:, basis])
            taken = jnp.sum(catch * counted, axis=1)
            shortfall = greatest(orders.by_catch * (1 - (taken + 1e-6) / (orders.catch + 1e-6)))
            season = self.structure.spawning[0]
            spawning, recruits = record.spawning[season].sum(), record.recruits[season]
            if settings.stale_recruits_spawn and season == 0:  # the rule sees these recruits in place of the stale ones
                per_recruit = jnp.sum(
                    inputs.settlers[0][..., None] * stale_spawners(self.structure) * inputs.fecundity[0]
                )
                spawning += per_recruit * (recruits - carry.recruits[year])
            return _Carry(
                start=jax.tree.map(lambda *states: jnp.where(advances, *states), end, start),
                planned_catch=carry.planned_catch.at[year].set(planned),
                planned_f=carry.planned_f.at[year].set(jnp.where(remembered | (mode == TAKEN), record.f, orders.f)),
                spawning=spawning,
                recruits=carry.recruits.at[year].set(recruits),
            ), _Outcome(record, catch, shortfall, end.numbers, jnp.where(mode == RULED, factor, 1.0), lengths)

        nothing = jnp.zeros(plan.fixed.shape)
        carry = _Carry(first, nothing, nothing, history.spawning[-1], jnp.zeros(settings.years))
        inputs = stages, self._step_inputs(conditions, stages), at_times(conditions.measures, np.asarray(stages.year))
        with fusing(False):
            carry, outcome = scan_times(run_stage, carry, inputs, len(stages.year))
        in_year = stages.year == np.arange(settings.years)[:, None]
        final = jax.tree.map(lambda leaf: take(leaf, np.flatnonzero(stages.advances)[-settings.years :]), outcome)
        rates_from = self
        if feedback is not None:
            history = history.continued(carry.start, final.lengths)
            rates_from = Forecaster(history, self.advice, plan, self.mix)
            conditions = rates_from._conditions()
        projection = Projection(
            record=final.record,
            catch=final.catch,
            limit=take(outcome.catch, np.flatnonzero(stages.mode == LIMIT)[-settings.years :]),
            shortfall=jax.vmap(greatest)(outcome.shortfall * in_year),
            solver_gap=jax.vmap(greatest)(jnp.sum(outcome.record.penalty, axis=1) * in_year),
            end=final.end,
            rates=rates_from._year_rates(conditions),
            rule_factor=take(
                outcome.rule_factor, np.flatnonzero(stages.mode == (LIMIT if settings.limit_only else RULED))
            ),
        )
        return Forecasted(history, projection)
