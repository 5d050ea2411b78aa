"""All the advice of a model, as one pure function of its parameters."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Output, Program
from jaxss.numerics.arrays import take
from jaxss.numerics.extremes import at_least, greatest
from jaxss.stock.advice.conditions import (
    DEAD_WEIGHT,
    RETAINED_WEIGHT,
    FleetMix,
    FleetPlan,
    catch_measures,
    steps_in,
    years_in,
)
from jaxss.stock.advice.equilibria import Equilibria
from jaxss.stock.advice.f_units import FishedYear, reported_f
from jaxss.stock.advice.forecast import Forecasted, Forecaster, Projection, stale_spawners
from jaxss.stock.advice.plan import Plan
from jaxss.stock.advice.reference_points import MSY, POINTS, Benchmarks, solve_benchmarks
from jaxss.stock.advice.settings import Advice
from jaxss.stock.advice.ss3_search import search_benchmarks
from jaxss.stock.fleets.fishing import ByArea, Harvest, Pope, Season
from jaxss.stock.population.dynamics import fished
from jaxss.stock.population.equilibrium import per_recruit
from jaxss.stock.population.history import History, project
from jaxss.stock.population.rates import YearRates
from jaxss.stock.population.schedule import scan_times
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.step import State, advance, step_inputs
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.structure import Structure

_CURVE_POINTS = 41


class Advisor(Program):
    """Reference points, the forecast and yearly status, which the search for the estimates has no need of."""

    stock: Stock
    advice: Advice
    fleets: FleetPlan
    plan: Plan | None
    first_phase: np.ndarray

    def forecast_mix(self, history: History) -> FleetMix | None:
        """The fleets' shares of F in the forecast, if there is one."""
        if self.advice.forecast is None or self.plan is None:
            return None
        return FleetMix(history, self.fleets, self.advice.forecast.relative_f_years, self.plan.relative_f)

    def run_forecast(self, history: History, targets: Array, anchor: Array) -> Forecasted:
        """`targets` are the F multipliers of the reference points, and `anchor` is the rule's spawning output."""
        forecast, plan, mix = self.advice.forecast, self.plan, self.forecast_mix(history)
        assert forecast is not None and plan is not None and mix is not None
        if forecast.f in POINTS:
            multiplier = targets[POINTS.index(forecast.f)]
        elif forecast.f == "recent":
            multiplier = FleetMix(history, self.fleets, forecast.relative_f_years).level.sum()
        else:
            multiplier = jnp.asarray(forecast.f)
        return Forecaster(history, self.advice, plan, mix).run(multiplier, anchor)

    @property
    def ahead(self) -> int:
        """The years past the last for which a history needs rates."""
        return self.advice.forecast.years if self.advice.forecast else 0

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        history = project(self.stock, estimated, fixed, phase, self.first_phase, self.ahead)
        return Output({}, *self.advise(history), estimated)

    def advise(self, history: History) -> tuple[dict[str, Array], dict[str, Array]]:
        """The results that get standard errors and those that do not, from a history with rates `ahead`."""
        forecast, settings, status = self.advice.forecast, self.advice.reference_points, self.advice.status
        derived: dict[str, Array] = {}
        details: dict[str, Array] = {}
        anchors = dict.fromkeys(("first_year_unfished", "unfished"), history.spawner_recruit.s0)
        mix = self.forecast_mix(history)
        if settings is not None:
            own = FleetMix(history, self.fleets, settings.relative_f_years)
            equilibria = Equilibria(history, self.advice, mix if mix and settings.relative_f_from_forecast else own)
            derived, details = _reference_points(equilibria, self.advice)
            anchors |= {"unfished": equilibria.unfished_spawning, "curve": equilibria.s0}
            anchors["msy"] = derived["reference_spawning_biomass"][MSY]

        if isinstance(self.stock.fishing, Pope):
            details["crash"] = jax.lax.stop_gradient(history.penalty)
        years, rates, spawning = _past(history)
        if forecast is not None and mix is not None:
            targets = derived.get("reference_f_multiplier", jnp.zeros(0))
            history, projection = self.run_forecast(history, targets, anchors[forecast.anchor])
            future_years, future_rates = _future(history, projection, self.fleets)
            derived |= _forecast_results(history, projection, future_years, self.fleets)
            details |= {"shortfall": projection.shortfall, "solver_gap": projection.solver_gap}
            if isinstance(self.stock.fishing, Pope):
                details["asked"] = _most_asked(projection, self.stock.fishery_areas, history.structure)
            if self.advice.searches == "compared" and not forecast.limit_only:
                details["newborn_spawning"] = _newborn_spawning(projection, history.structure)
            years, rates, spawning = jax.tree.map(
                lambda *parts: jnp.concatenate(parts),
                (years, rates, spawning),
                (future_years, future_rates, derived["forecast_spawning_biomass"]),
            )

        def spr(year: YearRates, f: Array) -> Array:
            fished, unfished = (per_recruit(history.rates, year, x, self.advice.migrates_by_old_age) for x in (f, None))
            return fished.spawning / unfished.spawning

        dynamic = _without_fishing(history)
        anchors |= {"first_year": spawning[0], "last_year": history.spawning[-1], "dynamic": dynamic}
        derived |= _abundances(history)
        derived |= {"spr": jax.vmap(spr)(rates, years.f), "dynamic_unfished_spawning_biomass": dynamic}
        f = {"f_status": reported_f(years, status, self.stock)}
        if status.lagged_f:
            f["lagged_f_status"] = reported_f(_lagged(years, history, self.advice), status, self.stock)
        derived |= _status(self.advice, derived, f, spawning / anchors[status.biomass_relative_to], history.structure)
        return derived, details


def _gaps(exact: Benchmarks, searched: Benchmarks) -> Array:
    """For each point, the greatest relative difference in what is reported of it."""
    names = ("f_multiplier", "f", "spr", "spawning_biomass", "maximised", "retained_catch")
    ours, theirs = (jnp.stack([getattr(found.points, name) for name in names]) for found in (exact, searched))
    return jax.vmap(greatest, 1)(jnp.nan_to_num(jnp.abs(theirs - ours) / (jnp.abs(ours) + 0.01), nan=1.0))


def _reference_points(equilibria: Equilibria, advice: Advice) -> tuple[dict[str, Array], dict[str, Array]]:
    found = search_benchmarks(equilibria) if advice.searches == "ss3" else solve_benchmarks(equilibria)
    details = {"met": found.met}
    if advice.searches == "compared":
        details["search_gap"] = _gaps(jax.lax.stop_gradient(found), search_benchmarks(equilibria.constant(as_ss3=True)))
    grid = np.linspace(0, 3, _CURVE_POINTS) * jax.lax.stop_gradient(found.points.f_multiplier[:MSY].max())
    details |= jax.vmap(equilibria.constant().at)(jnp.asarray(grid)).named("curve.")
    derived = found.points.named("reference_") | (found.limit.named("reference_limit_") if found.limit else {})
    derived |= {
        "reference_unfished_spawning_biomass": equilibria.unfished_spawning,
        "reference_unfished_recruits": equilibria.unfished_recruits,
        "reference_unfished_total_biomass": equilibria.unfished_biomass(0),
        "reference_unfished_summary_biomass": equilibria.unfished_biomass(equilibria.rates.stock.summary_age),
    }
    return derived, details


def _past(history: History) -> tuple[FishedYear, YearRates, Array]:
    rates, year = history.rates, np.arange(len(history.spawning))
    steps, yearly = steps_in(year, rates.life), rates.in_years(year)
    measures = catch_measures(rates.selection, rates.fisheries, history.steps).dense()
    catch = history.f[:, None] * fished(history.exposed[:, None], measures, history.stock.fishery_areas)
    weight = rates.life.start_weight(steps[:, 0]).dense()
    return (
        FishedYear(
            history.year_starts,
            history.year_ends,
            weight,
            history.unfished_hazard,
            take(history.f, steps),
            take(catch, steps).sum(axis=(1, 3)),
        ),
        yearly,
        history.spawning,
    )


def _future(history: History, projection: Projection, fleets: FleetPlan) -> tuple[FishedYear, YearRates]:
    life, record = history.rates.life, projection.record
    year = len(history.spawning) + np.arange(len(projection.end))
    rates = projection.rates
    hazard = rates._replace(process_hazard=record.process_hazard).hazard(life.structure)
    weight = life.start_weight(year * life.structure.seasons).dense()
    catch = projection.catch.sum(axis=1) @ fleets.in_yield.astype(float)
    return FishedYear(record.numbers[:, 0], projection.end, weight, hazard, record.f, catch), rates


def _forecast_results(
    history: History, projection: Projection, years: FishedYear, fleets: FleetPlan
) -> dict[str, Array]:
    season = history.structure.spawning[0]
    spawning = projection.record.spawning[:, season].sum(axis=1)
    return {
        "forecast_spawning_biomass": spawning,
        "forecast_depletion": spawning / history.spawner_recruit.s0,
        "forecast_recruits": projection.record.recruits[:, season],
        "forecast_total_biomass": years.biomass(0),
        "forecast_summary_biomass": years.biomass(history.stock.summary_age),
        "forecast_catch": years.catch[:, DEAD_WEIGHT],
        "forecast_retained_catch": years.catch[:, RETAINED_WEIGHT],
        "forecast_limit": projection.limit[:, :, DEAD_WEIGHT].sum(axis=1) @ fleets.in_yield.astype(float),
        "forecast_fleet_catch": projection.catch[:, :, DEAD_WEIGHT].sum(axis=1),
    }


def _newborn_spawning(projection: Projection, structure: Structure) -> Array:
    """What each forecast year's own recruits would add to its spawning output, as a part of it."""
    record, season = projection.record, structure.spawning[0]
    output = record.numbers[:, season] * (stale_spawners(structure) * projection.rates.fecundity)[:, None]
    return jax.lax.stop_gradient(output.sum(axis=(1, 2, 3)) / record.spawning[:, season].sum(axis=1))


def _most_asked(projection: Projection, fishery_areas: np.ndarray, structure: Structure) -> Array:
    """By year, the greatest part of the fish of one age that the harvest rates of a season add up to."""
    in_area = 1.0 * (fishery_areas[:, None] == np.arange(structure.areas))
    asked = jnp.einsum("ysf,ysfga,fp->yspga", projection.record.f, projection.rates.dead, in_area)
    return jax.lax.stop_gradient(asked).max(axis=(1, 2, 3, 4))


def _without_fishing(history: History) -> Array:
    """Spawning output with the same recruitment deviations and no fishing, ever."""
    spawner_recruit, structure = history.spawner_recruit, history.structure

    def no_harvest(_: ByArea, season: Season) -> Harvest:
        return Harvest(jnp.zeros(len(season.dead)), season.natural)

    start = State(
        *spawner_recruit.start_from(
            spawner_recruit.unfished, spawner_recruit.equilibrium_recruits(spawner_recruit.unfished)
        ),
        jnp.zeros(()),
    )
    steps = history.rates.steps
    inputs = step_inputs(spawner_recruit, steps)
    if history.states is not None and history.errors is not None:
        start = start._replace(errors=jax.tree.map(jnp.zeros_like, history.end.errors))
        inputs = inputs._replace(states=history.states.replayed(steps, history.errors))
    _, record = scan_times(partial(advance, history.stock, fish=no_harvest), start, inputs, len(steps))
    return record.spawning[structure.spawning[0] :: structure.seasons].sum(axis=1)


def _abundances(history: History) -> dict[str, Array]:
    """Exploitable biomass is at the year's start. The average is over the year, at each season's first weights."""
    rates, durations = history.rates, history.durations
    share = durations if isinstance(history.stock.fishing, Pope) else 1.0
    average = history.exposed * share * rates.life.start_weight(history.steps).dense()[:, None]
    per_fish = rates.selection.catch_per_fish(
        rates.fisheries, history.steps[:: history.structure.seasons, None], Part.DEAD, Measure.WEIGHT
    )
    return {
        "exploitable_biomass": fished(history.year_starts, per_fish.dense(), history.stock.fishery_areas),
        "average_biomass": average.reshape(len(history.spawning), -1).sum(axis=1) / history.structure.year_length,
        "total_numbers": history.year_starts.sum(axis=(1, 2, 3)),
    }


def _lagged(years: FishedYear, history: History, advice: Advice) -> FishedYear:
    """With growth curves, the first forecast year has the weights that SS3's work before it left.

    Those are the last forecast year's after an earlier pass, and otherwise the benchmark years'.
    """
    past, year = len(history.spawning), np.arange(len(years.weight))
    weight = take(years.weight, np.where(year < past, year, year - 1))
    if advice.forecast and history.stock.weights is None:
        if not advice.forecast.limit_only:
            weight = weight.at[past].set(years.weight[-1])
        elif advice.reference_points:
            span = years_in(advice.reference_points.biology_years, history.rates.life)
            weight = weight.at[past].set(take(years.weight, span).mean(axis=0))
    return years._replace(weight=weight)


def _smoothed(series: Array, log: bool, window: int, first: int, past: int) -> Array:
    """Optionally the log, and within the past years a trailing mean that leaves out those before `first`."""
    series = jnp.log(at_least(series, 1e-300)) if log else series
    if window <= 1:
        return series
    year = np.arange(len(series))
    lag = year[:, None] - year
    weights = (lag == 0) | ((lag > 0) & (lag < window) & (year >= first) & (year[:, None] < past))
    return (weights / weights.sum(axis=1, keepdims=True)) @ series


def _status(
    advice: Advice, derived: dict[str, Array], f: dict[str, Array], biomass: Array, structure: Structure
) -> dict[str, Array]:
    status, past = advice.status, len(structure.years)
    unit = 1.0 if status.f_relative_to == "none" else derived["reference_f"][POINTS.index(status.f_relative_to)]
    spr = derived["spr"] if status.spr_as == "spr" else 1 - derived["spr"]
    if status.spr_as == "over_spr" and advice.reference_points is not None:
        spr = spr / (1 - advice.reference_points.spr)
    elif status.spr_as.startswith("over_"):
        spr = spr / (1 - derived["reference_spr"][POINTS.index(status.spr_as.removeprefix("over_"))])
    first = 1 if status.biomass_window_from is None else status.biomass_window_from - structure.first_year
    return {
        "spr_status": spr,
        **{name: _smoothed(series / unit, status.f_log, status.f_window, 1, past) for name, series in f.items()},
        "biomass_status": _smoothed(biomass / status.fraction, status.biomass_log, status.biomass_window, first, past),
    }
