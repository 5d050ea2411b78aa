"""Compositions by age, over all lengths or within a range of them."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.arrays import Lookup, distinct
from jaxss.stock.observation.composition import Composition, CompositionBlock, prepare
from jaxss.stock.observation.data import Block, BlockTable, Rows, part_names
from jaxss.stock.observation.readers import Readers
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure


class AgeComps(Composition):
    """Numbers by assigned age.

    The column `ageing` names a method, and ages are exact without it. For ages at length,
    `min_length` and `max_length` give the lower edges of the first and last length bins.
    """

    kind = "age_comps"

    def extra_columns(self) -> tuple[str, ...]:
        return "ageing", "min_length", "max_length"

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        edges, parts = np.array(rows.structure.length_bins), rows.parts()
        ends = edges if len(edges) else np.zeros(1)
        lowest = rows.column(lambda table: table.numbers("min_length", ends[0]))
        highest = rows.column(lambda table: table.numbers("max_length", ends[-1]))
        on_edges = np.isin(lowest, ends) & np.isin(highest, ends) & (lowest <= highest)
        rows.require(on_edges, "min_length and max_length must be among the model's length_bins, in order.")
        inside = (edges >= lowest[:, None]) & (edges <= highest[:, None])
        first, which = distinct(inside)
        ranges = {"min_length": lowest, "max_length": highest} if len(edges) else {}
        pieces, segments, block_table = prepare(rows, part=part_names(parts), **ranges)
        which = np.where(inside.all(axis=1), -1, which)
        return _Ages(
            pieces, segments, rows.samples(), parts, inside[first], which, Readers(rows, rows.sources[0].bins)
        ), block_table


class _Ages(CompositionBlock):
    """Rows of age compositions, each over a range of lengths."""

    sample: np.ndarray
    part: np.ndarray
    length_ranges: np.ndarray
    length_range: np.ndarray
    readers: Readers

    def expected_pieces(self, sampler: Sampler) -> Array:
        member = self.pieces.member
        sample, within = self.sample[member], Lookup(jnp.asarray(self.length_ranges, float), self.length_range[member])
        at_age = sampler.at_age(sample, self.part[member], Measure.COUNT, self.pieces.sex, within)
        return self.readers(at_age, member, sampler.samples.step[sample], sampler)
