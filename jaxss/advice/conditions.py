"""Rates averaged over chosen years, and the mix of fleets, as advice needs them."""

from typing import Any, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.advice.settings import CatchBasis, Span
from jaxss.arrays import Lookup, distinct, take
from jaxss.population.gear import COUNT, DEAD, RETAINED, WEIGHT, Gear, Query, dense_product
from jaxss.population.history import History
from jaxss.population.life_history import LifeHistory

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


def mean_of(lookup: Lookup | None, times: np.ndarray) -> Any:
    """The mean over the first axis of the times, from each distinct row once."""
    if lookup is None:
        return None
    rows = lookup.rows[times]
    first, inverse = distinct(rows)
    return jnp.tensordot(np.bincount(inverse) / len(rows), take(lookup.table, rows[first]), 1)


class AveragedGear(Gear):
    """Gear whose curves in every year are their averages over a span."""

    def __init__(self, gear: Gear, span: Span) -> None:
        super().__init__(gear.life)
        self.gear, self.years = gear, years_in(span, gear.life)

    def factors(self, by: str, query: Query) -> list[Lookup]:
        first, which = distinct(np.column_stack([query.fleet, query.part]))
        steps = self.years[:, None] * self.structure.seasons
        yearly = self.gear.factors(by, Query(query.fleet[first], steps, 0, query.part[first], 0).broadcast())
        rows = which[:, None] * self.structure.sexes + np.arange(self.structure.sexes)
        if not any((factor.rows >= 0).any() for factor in yearly):
            return [Lookup(yearly[0].table, np.full_like(rows, -1))]
        curves = dense_product(yearly)
        return [Lookup(curves.reshape(len(self.years), -1, curves.shape[-1]).mean(axis=0), rows)]


def catch_measures(gear: Gear, fisheries: np.ndarray, steps: np.ndarray) -> Lookup:
    """Catch per fish and unit of F. The rows go by the steps' axes, then basis and fishery."""
    part, measure = np.array([[DEAD, RETAINED] * 2, [WEIGHT, WEIGHT, COUNT, COUNT]])[..., None]
    return gear.catch_per_fish(fisheries, steps[..., None, None], part, measure)


class FleetPlan(NamedTuple):
    """By fishery: which ones scale with the multiplier, which count as yield, and the others' F."""

    scaled: np.ndarray
    in_yield: np.ndarray
    steady_f: tuple[float | tuple[int, int] | None, ...]


class FleetMix:
    """F by season and fleet, as a function of one multiplier."""

    def __init__(self, history: History, plan: FleetPlan, span: Span, given: Any = None) -> None:
        self.history, self.plan = history, plan
        level = (self._mean_f(span) if given is None else given) * plan.scaled
        self.recent = level.sum()
        only_first = np.eye(1, level.size).reshape(level.shape)
        self.shares = jnp.where(self.recent > 0, level / jnp.where(self.recent > 0, self.recent, 1.0), only_first)
        self.steady = self._steady()

    def _mean_f(self, span: Span) -> BySeasonAndFleet:
        life = self.history.rates.life
        return take(self.history.f, steps_in(years_in(span, life), life)).mean(axis=0)

    def _steady(self) -> BySeasonAndFleet:
        seasons = self.history.structure.seasons
        columns = [
            self._mean_f(f)[:, i] if isinstance(f, tuple) else jnp.full(seasons, f or 0.0)
            for i, f in enumerate(self.plan.steady_f)
        ]
        return jnp.stack(columns, axis=1)

    def at(self, multiplier: Any) -> BySeasonAndFleet:
        return multiplier * self.shares + (0.0 if self.plan.scaled.all() else self.steady)
