"""Rates averaged over chosen years, and the mix of fleets, as advice needs them."""

import copy
from typing import NamedTuple, get_args, overload

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Lookup, distinct, take
from jaxss.stock.advice.settings import CatchBasis, ReferencePoints, Span
from jaxss.stock.population.history import History
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.selection import Measure, Part, Query, Selection, dense_product

BASES = get_args(CatchBasis)
DEAD_WEIGHT, RETAINED_WEIGHT, DEAD_NUMBERS, RETAINED_NUMBERS = range(4)
BySeasonAndFleet = Float[Array, "season fishery"]


def years_in(span: Span, life: LifeHistory) -> np.ndarray:
    """The span's years, counted from the first."""
    first, last = span or (life.structure.last_year,) * 2
    return np.arange(first, last + 1) - life.structure.first_year


def steps_in(years: np.ndarray, life: LifeHistory) -> np.ndarray:
    """By year and season."""
    return years[:, None] * life.structure.seasons + np.arange(life.structure.seasons)


@overload
def mean_of(lookup: Lookup, times: np.ndarray) -> Array: ...
@overload
def mean_of(lookup: Lookup | None, times: np.ndarray) -> Array | None: ...
def mean_of(lookup: Lookup | None, times: np.ndarray) -> Array | None:
    """The mean over the first axis of the times, from each distinct row once."""
    if lookup is None:
        return None
    rows = lookup.rows[times]
    first, inverse = distinct(rows)
    return jnp.tensordot(np.bincount(inverse) / len(rows), take(lookup.table, rows[first]), 1)


class AveragedSelection(Selection):
    """Gear whose curves in every year are their averages over a span."""

    def __init__(self, selection: Selection, span: Span) -> None:
        super().__init__(selection.life)
        self.selection, self.years = selection, years_in(span, selection.life)

    def factors(self, by: str, query: Query, is_catch: bool | np.ndarray = True) -> list[Lookup]:
        first, which = distinct(np.column_stack([query.fleet, query.part]))
        steps = self.years[:, None] * self.structure.seasons
        yearly = self.selection.factors(by, Query.of(query.fleet[first], steps, 0, query.part[first], 0), True)
        rows = which[:, None] * self.structure.sexes + np.arange(self.structure.sexes)
        if not any((factor.rows >= 0).any() for factor in yearly):
            return [Lookup(yearly[0].table, np.full_like(rows, -1))]

        def averaged(factors: list[Lookup]) -> Array:
            curves = dense_product(factors)
            return curves.reshape(len(self.years), -1, curves.shape[-1]).mean(axis=0)

        curves = averaged(yearly)
        if by == "age" and len(self.years) > 1 and all((factor.rows >= 0).any() for factor in yearly):
            # As in SS3, retention at age is averaged apart from selectivity.
            retained = np.repeat(query.part[first] == Part.RETAINED, self.structure.sexes)[:, None]
            curves = jnp.where(retained, averaged(yearly[:1]) * averaged(yearly[1:]), curves)
        return [Lookup(curves, rows)]


def catch_measures(selection: Selection, fisheries: np.ndarray, steps: np.ndarray) -> Lookup:
    """Catch per fish and unit of F. The rows go by the steps' axes, then basis and fishery."""
    part, measure = np.array(
        [[Part.DEAD, Part.RETAINED] * 2, [Measure.WEIGHT, Measure.WEIGHT, Measure.COUNT, Measure.COUNT]]
    )[..., None]
    return selection.catch_per_fish(fisheries, steps[..., None, None], part, measure)


def benchmark_catch(rates: Rates, settings: ReferencePoints) -> Float[Array, "season basis fishery group age"]:
    """Catch per fish and unit of F, with the selectivity and the biology of the benchmark years."""
    life, selection = rates.life, AveragedSelection(rates.selection, settings.selectivity_years)
    years = years_in(settings.biology_years, life)
    if not settings.catch_at_mean_length or life.stock.weights is not None:
        return mean_of(catch_measures(selection, rates.fisheries, steps_in(years, life)), np.arange(len(years)))
    last = steps_in(years_in(None, life), life)[0]
    averaged = copy.copy(selection)
    averaged.life = copy.copy(life)
    averaged.life.lengths = life.lengths.averaged(years)
    sized = np.array([bool(f.selectivity or (f.retention and f.sorted_by == "length")) for f in life.stock.fisheries])
    at_mean, at_last = (catch_measures(each, rates.fisheries, last).dense() for each in (averaged, selection))
    return jnp.where(sized[:, None, None], at_mean, at_last)


class FleetPlan(NamedTuple):
    """How advice treats each fishery."""

    scaled: np.ndarray  # whether its F follows the multiplier
    in_yield: np.ndarray
    steady_f: tuple[float | tuple[int, int] | None, ...]  # if it is not scaled: its F, or the years of its mean F
    adjusted: np.ndarray  # whether the search for MSY changes its F
    cost: Float[np.ndarray, " fishery"]
    price: Float[np.ndarray, " fishery"]


def _mean_f(history: History, span: Span) -> BySeasonAndFleet:
    life = history.rates.life
    return take(history.f, steps_in(years_in(span, life), life)).mean(axis=0)


class FleetMix(eqx.Module):
    """F by season and fleet, as a function of one multiplier."""

    plan: FleetPlan
    level: BySeasonAndFleet  # the F of the scaled fleets, as given or over the span
    shares: BySeasonAndFleet
    steady: BySeasonAndFleet

    def __init__(self, history: History, plan: FleetPlan, span: Span, given: np.ndarray | None = None) -> None:
        self.plan, self.level = plan, (_mean_f(history, span) if given is None else given) * plan.scaled
        total, only_first = self.level.sum(), np.eye(1, self.level.size).reshape(self.level.shape)
        self.shares = jnp.where(total > 0, self.level / jnp.where(total > 0, total, 1.0), only_first)
        columns = [
            _mean_f(history, f)[:, i] if isinstance(f, tuple) else jnp.full(len(self.level), f or 0.0)
            for i, f in enumerate(plan.steady_f)
        ]
        self.steady = jnp.stack(columns, axis=1)

    def at(self, multiplier: Array | float) -> BySeasonAndFleet:
        if self.plan.scaled.all():
            return multiplier * self.shares
        return jnp.where(self.plan.scaled, multiplier * self.shares, self.steady)
