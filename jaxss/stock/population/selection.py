"""What each fleet takes per fish, by group and age."""

from collections.abc import Callable
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.arrays import Lookup, combine, product, stacked, with_ones
from jaxss.stock.fleets.selectivity import Selectivity
from jaxss.stock.population.life_history import LifeHistory


class Part(IntEnum):
    """A part of what a fleet catches. The market categories follow on from the first."""

    CAUGHT = 0
    DISCARDED = 1
    RETAINED = 2
    DEAD = 3  # the retained, and the discards that die
    FIRST_CATEGORY = 4


class Measure(IntEnum):
    """What is summed for each fish."""

    COUNT = 0
    WEIGHT = 1  # the empirical weight, if there is one
    CURVE_WEIGHT = 2  # always from length
    LENGTH = 3
    LENGTH_SQUARED = 4
    WEIGHT_SQUARED = 5


Column = int | np.ndarray  # one value for all rows, or one for each


class Query(NamedTuple):
    """Rows that each ask for a part of one fleet's catch at one time."""

    fleet: np.ndarray
    step: np.ndarray
    subseason: np.ndarray
    part: np.ndarray
    measure: np.ndarray

    @classmethod
    def of(cls, fleet: Column, step: Column, subseason: Column, part: Column, measure: Column) -> "Query":
        """A row for each element of the columns, broadcast together."""
        return cls(*map(np.ravel, np.broadcast_arrays(fleet, step, subseason, part, measure)))


class Selection:
    """Selectivity, retention and discard mortality of every fleet and year, and the catch per fish that they give."""

    def __init__(self, life: LifeHistory) -> None:
        self.life, self.stock, self.structure = life, life.stock, life.structure

    def _curves(self, by: str, curves: list[Selectivity | None]) -> Lookup:
        """One table for the curves. Its rows go by curve, sex and year."""
        structure = self.structure
        axis = structure.length_axis if by == "length" else structure.age_axis
        if by == "length" and self.stock.biologies[0].growth is not None:
            axis = axis._replace(oldest_length=self.life.lengths.first.mean[0, 0, 0, -1])
        by_sex = [curve and curve.for_sex(sex) for curve in curves for sex in range(structure.sexes)]
        table, rows = self.life.values.each(lambda curve: curve.at(axis), by_sex, self.life.years)
        return Lookup(table, rows.reshape(len(curves), structure.sexes, -1))

    @cached_property
    def selectivity(self) -> dict[str, Lookup]:
        return {
            "length": self._curves("length", [fleet.selectivity for fleet in self.stock.fleets]),
            "age": self._curves("age", [fleet.age_selectivity for fleet in self.stock.fleets]),
        }

    @cached_property
    def parts(self) -> dict[str, Lookup]:
        """The fraction of the catch in each part. The rows go by part, fleet, sex and year."""
        return {by: self._parts(by) for by in ("length", "age")}

    def _parts(self, by: str) -> Lookup:
        fleets = self.stock.fleets
        kept = self._curves(by, [f.retention if f.sorted_by == by else None for f in fleets])
        dying = self._curves(by, [f.discard_mortality if f.sorted_by == by else None for f in fleets])
        dead = _where_present(lambda dies, kept: kept + (1 - kept) * dies, dying, kept)
        parts = [Lookup(kept.table, np.full_like(kept.rows, -1)), Lookup(1 - kept.table, kept.rows), kept, dead]
        count = max(len(fleet.categories) for fleet in fleets)
        remaining = parts[Part.CAUGHT]
        for number in range(count + 1 if count else 0):
            curves = [f.categories[number] if by == "length" and number < len(f.categories) else None for f in fleets]
            share = self._curves(by, curves)
            parts.append(_times(remaining, share))
            remaining = _times(remaining, Lookup(1 - share.table, share.rows))
        table, rows = stacked(parts)
        return Lookup(table, np.stack(rows))

    def factors(self, by: str, query: Query, is_catch: bool | np.ndarray = False) -> list[Lookup]:
        """Selectivity and the part's fraction, with rows by query and sex."""
        year = self.life.year_of[query.step]
        table, rows = self.selectivity[by].select(query.fleet, slice(None), year)
        flat = np.array([by == "length" and fleet.samples_all_lengths for fleet in self.stock.fleets])[query.fleet]
        return [
            Lookup(table, np.where((flat & np.logical_not(is_catch))[:, None], -1, rows)),
            self.parts[by].select(query.part, query.fleet, slice(None), year),
        ]

    def _sizes(self, query: Query, measure: np.ndarray, is_catch: np.ndarray) -> Lookup:
        """The measures that depend on length, with rows by query and group."""
        absent = np.full((len(measure), self.structure.groups), -1)
        options = []
        for wanted in np.setdiff1d(measure, [Measure.COUNT, Measure.WEIGHT]):
            if wanted in (Measure.LENGTH, Measure.LENGTH_SQUARED):
                table, rows = jnp.asarray(self.structure.length_axis.values[None]), 0 * absent
            else:
                table, rows = self.life.weight_at_length.select(query.step)
                if (sampled := self.life.sampled_weight_at_length) is not None:
                    table, (rows, others) = stacked([Lookup(table, rows), sampled.select(query.step)])
                    rows = np.where(is_catch[:, None], rows, others)
            table = table**2 if wanted in (Measure.LENGTH_SQUARED, Measure.WEIGHT_SQUARED) else table
            options.append(Lookup(table, np.where((measure == wanted)[:, None], rows, -1)))
        table, choices = stacked(options)
        return Lookup(table, np.max([absent, *choices], axis=0))

    def spared(self, query: Query) -> Lookup:
        """Zeros for the dead of a fleet's harmless years, with rows by query and group."""
        harmless = np.array([np.isin(self.life.years, fleet.harmless_years) for fleet in self.stock.fleets])
        spared = harmless[query.fleet, self.life.year_of[query.step]] & (query.part == Part.DEAD)
        rows = np.repeat(np.where(spared, 0, -1)[:, None], self.structure.groups, 1)
        return Lookup(jnp.zeros((1, self.structure.max_age + 1)), rows)

    def per_fish(
        self, query: Query, length_filter: Lookup | None = None, is_catch: bool | np.ndarray = False
    ) -> Lookup:
        """For each query, the amount taken per fish in the sea, by group and age."""
        life, structure, weights = self.life, self.structure, self.stock.weights
        is_catch = np.broadcast_to(is_catch, query.fleet.shape)
        unsorted = is_catch & np.array([fleet.sorts_samples_only for fleet in self.stock.fleets])[query.fleet]
        query = query._replace(part=np.where(unsorted, Part.CAUGHT, query.part))
        by_length, by_age = (
            [Lookup(table, rows[:, structure.sex_of]) for table, rows in self.factors(by, query, is_catch)]
            for by in ("length", "age")
        )
        measure = query.measure
        if weights is None:
            measure = np.where(measure == Measure.WEIGHT, Measure.CURVE_WEIGHT, measure)
        else:
            table, rows = life.empirical(query.fleet, query.step)
            by_age.append(Lookup(table, np.where((measure == Measure.WEIGHT)[:, None], rows, -1)))
            ignored = np.reshape(is_catch & weights.catch_by_age_only, (-1, 1))
            by_length = [Lookup(table, np.where(ignored, -1, rows)) for table, rows in by_length]
        if any(fleet.harmless_years for fleet in self.stock.fleets):
            by_age.append(self.spared(query))
        by_length.append(self._sizes(query, measure, is_catch))
        if length_filter is not None:
            by_length.append(Lookup(length_filter.table, np.repeat(length_filter.rows[:, None], structure.groups, 1)))
        factors = with_ones(by_age)
        if any((factor.rows >= 0).any() for factor in by_length):
            key = life.lengths.key(life.year_of[query.step], life.season_of[query.step], query.subseason)
            factors.append(life.lengths.average(key, by_length))
        if not factors:
            return Lookup(jnp.ones((1, structure.groups, structure.max_age + 1)), np.zeros(len(measure), int))
        return combine(product, *factors)

    def catch_per_fish(self, fleet: Column, step: Column, part: Column, measure: Column) -> Lookup:
        """`per_fish` for removals, with rows in the shape to which the arguments broadcast."""
        query = Query.of(fleet, step, self.structure.middle, part, measure)
        table, rows = self.per_fish(query, is_catch=True)
        return Lookup(table, rows.reshape(np.broadcast(fleet, step, part, measure).shape))


def _where_present(function: Callable[..., Array], first: Lookup, *others: Lookup) -> Lookup:
    present, rows = first.rows >= 0, np.full_like(first.rows, -1)
    if not present.any():
        return Lookup(first.table, rows)
    table, rows[present] = combine(function, *(x.select(present) for x in (first, *others)))
    return Lookup(table, rows)


def _times(left: Lookup, right: Lookup) -> Lookup:
    factors = with_ones([Lookup(x.table, x.rows.ravel()) for x in (left, right)])
    if not factors:
        return left
    table, rows = combine(product, *factors)
    return Lookup(table, rows.reshape(left.rows.shape))


def dense_product(factors: list[Lookup]) -> Array:
    """The product of factors at every one of their rows."""
    return product(jnp.ones(()), *(factor.dense() for factor in with_ones(factors)))
