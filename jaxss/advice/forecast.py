"""The stock after the last year, by the same time step as its history.

Each year is run three times: at the limit F, under the rule and the fixed catches, and at the
catches that remain after caps and allocations. If future recruitment or implementation error is
unknown when catches are set, all the years are then run once more with those catches. The runs
are the *stages* of one scan, so the time step is compiled once.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.advice.catch_solvers import Order, converged_f, secant_f
from jaxss.advice.conditions import (
    BASES,
    DEAD_NUMBERS,
    AveragedGear,
    FleetMix,
    catch_measures,
    mean_of,
    steps_in,
    years_in,
)
from jaxss.advice.plan import FREE, GIVEN_F, Plan
from jaxss.advice.settings import Advice
from jaxss.arrays import Lookup, take
from jaxss.extremes import greatest
from jaxss.fleets.fishing import Pope, Season
from jaxss.fusion import fusing
from jaxss.population.history import History
from jaxss.population.step import State, Step, advance, scan_times, select_times, step_inputs
from jaxss.smooth import soft_cap

LIMIT, RULED, TAKEN = range(3)


class Projection(NamedTuple):
    """By forecast year, then season."""

    record: Step
    catch: Float[Array, "year season basis fishery"]
    limit: Float[Array, "year season basis fishery"]
    shortfall: Float[Array, " year"]  # the greatest part of a catch that could not be taken
    solver_gap: Float[Array, " year"]  # if they are compared: how far SS3's steps end from the F that takes the catch
    end: Float[Array, "year area group age"]
    inputs: dict[str, Any]


class Forecaster:
    def __init__(self, history: History, advice: Advice, plan: Plan, mix: FleetMix) -> None:
        assert advice.forecast is not None
        self.history, self.settings, self.plan, self.mix = history, advice.forecast, plan, mix
        # Pope's catch is proportional to its rate, so there is nothing to search for.
        self.searches = "exact" if isinstance(history.stock.fishing, Pope) else advice.searches
        self.points = advice.reference_points
        self.structure, self.fishing = history.structure, history.stock.fishing
        self.highest = self.fishing.highest

    def _yearly_inputs(self) -> dict[str, Any]:
        """The inputs of the time step, with rows by forecast year and season."""
        settings, rates, renewal = self.settings, self.history.rates, self.history.renewal
        life, year = rates.life, len(self.structure.years) + np.arange(settings.years)
        steps, seasons = steps_in(year, life), np.tile(np.arange(self.structure.seasons), (settings.years, 1))
        inputs = select_times(step_inputs(renewal), steps)
        gear = rates.gear if settings.own_selectivity else AveragedGear(rates.gear, settings.selectivity_years)
        inputs["measures"] = catch_measures(gear, rates.fisheries, steps)
        inputs["dead"] = inputs["measures"].select(slice(None), slice(None), DEAD_NUMBERS)
        inputs["shares"] = life.recruit_shares.select(life.year_of[steps])
        spans = {
            "natural": settings.mortality_years,
            "movement": settings.movement_years,
            "shares": settings.share_years,
        }
        sources = {
            "natural": rates.natural,
            "movement": life.movement,
            "shares": life.recruit_shares.select(life.year_of),
        }
        for name, span in spans.items():
            if span is not None and sources[name] is not None:
                inputs[name] = Lookup(mean_of(sources[name], steps_in(years_in(span, life), life)), seasons)
        inputs["settlers"] = rates.settlers(inputs["shares"].dense(), inputs["natural"].dense())
        inputs["departure"] = take(renewal.yearly_departure(), life.year_of[steps])
        return inputs

    def _stages(self) -> dict[str, np.ndarray]:
        settings, years = self.settings, np.arange(self.settings.years)
        informed = settings.plan_with_deviations and settings.use_deviations
        modes = [LIMIT] if settings.limit_only else [LIMIT, RULED, TAKEN]
        stages = [(year, mode, mode == modes[-1], informed, False) for year in years for mode in modes]
        can_differ = informed != settings.use_deviations or settings.implementation_error is not None
        if not settings.limit_only and (can_differ if settings.retaken is None else settings.retaken):
            stages += [(year, TAKEN, True, settings.use_deviations, True) for year in years]
        return dict(
            zip(
                ("year", "mode", "advances", "deviates", "rerun"), map(np.array, zip(*stages, strict=True)), strict=True
            )
        )

    def _harvest(self, numbers: Array, season: Season, now: dict[str, Any]) -> tuple[Array, Array, Any]:
        """F is as given, except for the fisheries with a basis, whose F is solved for their catch.

        In place of a penalty it gives the distance to SS3's F, if that is compared.
        """
        fishing, measures = self.fishing, now["measures"].reshape(len(BASES), *season.dead.shape)
        per_fish = jnp.sum((now["basis"] == np.arange(len(BASES))[:, None])[..., None] * measures, axis=0)
        order = Order(now["f"], now["basis"] >= 0, now["wanted"], per_fish)
        if self.searches == "ss3":
            killing, f = secant_f(fishing, numbers, season, order)
            return f, fishing.mortality(season, killing), 0.0
        f, gap = converged_f(fishing, numbers, season, order), jnp.zeros(())
        if self.searches == "compared":
            arrays, rest = eqx.partition((numbers, season, order, f), lambda leaf: isinstance(leaf, jax.Array))
            *conditions, exact = eqx.combine(jax.lax.stop_gradient(arrays), rest)
            gap = jnp.abs(jnp.stack(secant_f(fishing, *conditions)) - exact).sum() / (2 * exact.sum() + 1e-9)
        return f, fishing.mortality(season, f), gap

    def _before_spawning(self, total: Array) -> Array:
        if not self.settings.spawners_by_reported_z:
            return total
        structure = self.structure
        shifted = jnp.roll(total, int(structure.spawning[0] == structure.seasons - 1), axis=-1)
        return shifted * (structure.ages < structure.max_age)

    def _stale_movement(self, movement: Lookup, stages: dict[str, np.ndarray]) -> Lookup:
        """By stage and season."""
        life, year = self.history.rates.life, stages["year"]
        span = self.points.distribution_years if self.points else None
        benchmark = mean_of(life.movement, steps_in(years_in(span, life), life))
        lagged = (stages["rerun"] == stages["rerun"][-1]) & (year > 0)
        rows = np.where(lagged[:, None], len(benchmark) + movement.rows[year - 1], np.arange(len(benchmark)))
        return Lookup(jnp.concatenate([benchmark, movement.table]), rows)

    def _run_year(self, state: State, inputs: dict[str, Any]) -> tuple[State, Step, Array]:
        history, area = self.history, self.history.stock.area_of[self.history.rates.fisheries]
        arrays, settings = eqx.partition(inputs, eqx.is_array)

        def season(state: State, now: dict[str, Any]) -> tuple[State, tuple[Step, Array]]:
            now = eqx.combine(now, settings)
            state, step = advance(history.renewal, self._harvest, state, now, self._before_spawning)
            exposed = step.numbers * self.fishing.exposure(now["natural"], step.total, now["duration"])
            return state, (step, step.f * jnp.sum(exposed[area] * now["measures"], axis=(-2, -1)))

        state, (record, catch) = jax.lax.scan(season, state, arrays)  # type: ignore[arg-type, var-annotated]
        return state, record, catch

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

    def run(self, multiplier: Array, anchor: Array) -> Projection:
        settings, plan, history = self.settings, self.plan, self.history
        inputs, stages, basis = self._yearly_inputs(), self._stages(), BASES.index(settings.basis)
        multiplier = soft_cap(multiplier, self.highest, self.highest)
        error = (
            jnp.zeros(settings.years)
            if settings.implementation_error is None
            else history.rates.values.get(settings.implementation_error)
        )
        buffer = jnp.asarray(plan.buffer)
        # SS3 sets every fleet's F anew for each area, so only the last area's fleets start from their solved F.
        in_last_area = history.stock.area_of[history.rates.fisheries] == self.structure.areas - 1
        remembered = in_last_area | (self.searches != "ss3")

        def stage(carry: tuple[State, Array, Array, Array], now: dict[str, Any]) -> Any:
            (start, planned, planned_f, spawning), year, mode = carry, now["year"], now["mode"]
            start = jax.tree.map(
                lambda first, other: jnp.where(now["rerun"] & (year == 0), first, other), history.end, start
            )
            factor = 1.0 if settings.rule is None else settings.rule.multiplier(spawning, anchor)
            factor = jnp.where(mode == LIMIT, 1.0, factor * (buffer[year] if settings.buffer_on == "f" else 1.0))
            fixed, kind = (
                jnp.asarray(plan.fixed)[year],
                jnp.where(mode == RULED, jnp.asarray(plan.fixed_basis)[year], FREE),
            )
            asked = planned[year] * jnp.exp(now["rerun"] * error[year])
            first_f = jnp.where(mode == TAKEN, planned_f[year], self._first_f(factor * multiplier, fixed, kind))
            demands = {
                "f": first_f,
                "basis": jnp.where(mode == TAKEN, basis, kind),
                "wanted": jnp.where(mode == TAKEN, asked, fixed),
                "multiplier": now["multiplier"] * jnp.exp(jnp.where(now["deviates"], 0.0, -now["departure"])),
            }
            end, record, catch = self._run_year(start, {name: now[name] for name in inputs} | demands)
            proposed = catch[:, basis] * jnp.where(
                self.mix.plan.scaled & (settings.buffer_on == "catch"), buffer[year], 1.0
            )
            limited = history.structure.last_year + 1 + year >= settings.first_limited_year
            proposed = jnp.where(limited, self._limited(proposed, jnp.asarray(plan.shares)[year]), proposed)
            planned = planned.at[year].set(jnp.where(mode == RULED, proposed, planned[year]))
            solved_f = jnp.where(remembered | (mode == TAKEN), record.f, first_f)
            planned_f = planned_f.at[year].set(solved_f)
            start = jax.tree.map(lambda new, old: jnp.where(now["advances"], new, old), end, start)
            got = jnp.sum(catch * (demands["basis"][:, None] == np.arange(len(BASES))[:, None]), axis=1)
            shortfall = greatest((demands["basis"] >= 0) * (1 - (got + 1e-6) / (demands["wanted"] + 1e-6)))
            spawning = record.spawning[self.structure.spawning[0]].sum()
            return (start, planned, planned_f, spawning), (record, catch, shortfall, end.numbers)

        carry = history.end, jnp.zeros(plan.fixed.shape), jnp.zeros(plan.fixed.shape), history.spawning[-1]
        by_stage = select_times(inputs, stages["year"]) | {name: jnp.asarray(column) for name, column in stages.items()}
        if settings.stale_movement and inputs["movement"] is not None:
            by_stage["movement"] = self._stale_movement(inputs["movement"], stages)
        with fusing(False):
            _, (record, catch, shortfall, end) = scan_times(stage, carry, by_stage, len(stages["year"]))
        final = np.flatnonzero(stages["advances"])[-settings.years :]
        in_year = stages["year"] == np.arange(settings.years)[:, None]
        shortfall, gap = (jax.vmap(greatest)(x * in_year) for x in (shortfall, record.penalty.sum(axis=1)))
        record, taken, end = jax.tree.map(lambda leaf: take(leaf, final), (record, catch, end))
        limit = take(catch, np.flatnonzero(stages["mode"] == LIMIT))
        return Projection(record, taken, limit, shortfall, gap, end, inputs)
