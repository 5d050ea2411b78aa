"""Compositions by growth pattern and by market category."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.arrays import take
from jaxss.stock.observation.composition import Composition, CompositionBlock, prepare
from jaxss.stock.observation.data import Block, BlockTable, Rows
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure, Part


class _Shares(Composition):
    """A composition whose bins are numbered from 1."""

    def check(self) -> None:
        super().check()
        self.require("sex" not in self.table and "part" not in self.table, "leave out sex and part.")
        self.require(self.bins == tuple(range(1, len(self.bins) + 1)), "number the columns from 1.")


class PatternComps(_Shares):
    """Retained numbers by growth pattern, in columns numbered from 1."""

    kind = "pattern_comps"

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        patterns = rows.structure.patterns
        rows.require(np.array([len(rows.sources[0].bins) == patterns]), f"give {patterns} columns, one per pattern.")
        pieces, segments, block_table = prepare(rows)
        return _Patterns(pieces, segments, rows.samples()), block_table


class _Patterns(CompositionBlock):
    """Rows of compositions by growth pattern."""

    sample: np.ndarray

    def expected_pieces(self, sampler: Sampler) -> Array:
        structure, sample = sampler.structure, self.sample[self.pieces.member]
        per_fish = sampler.selection.per_fish(sampler.query(sample, Part.RETAINED, Measure.COUNT)).dense()
        by_group = jnp.sum(take(sampler.present, sample) * per_fish, axis=2)
        by_group *= self.pieces.sex[:, None] == structure.sex_of
        return by_group @ np.eye(structure.patterns)[structure.pattern_of]


class CategoryComps(_Shares):
    """The weight of the catch by market category, in columns numbered from 1."""

    kind = "category_comps"

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        count = len(rows.sources[0].bins)
        rows.require(
            rows.of_fleet(lambda fleet: len(fleet.categories) + 1) == count, "give a column for each category."
        )
        pieces, segments, block_table = prepare(rows)
        sums = planner.sum(rows.samples()[:, None], Part.FIRST_CATEGORY + np.arange(count), Measure.WEIGHT)
        return _Categories(pieces, segments, sums), block_table


class _Categories(CompositionBlock):
    """Rows of compositions by market category."""

    sums: np.ndarray

    def expected_pieces(self, sampler: Sampler) -> Array:
        # The sums cover both sexes, so a piece for each doubles all alike.
        return take(sampler.sums, self.sums[self.pieces.member])
