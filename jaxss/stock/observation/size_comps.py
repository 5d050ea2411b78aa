"""Compositions by length or by weight."""

from collections.abc import Hashable
from types import ModuleType
from typing import Literal, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Known, add_rows, distinct, keyed_product, take
from jaxss.numerics.extremes import between
from jaxss.stock.biology.reproduction import WeightAtLength
from jaxss.stock.observation.composition import Composition, CompositionBlock, prepare
from jaxss.stock.observation.data import Block, BlockTable, Rows, part_names
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.quirks import LengthCompsQuirks, SizeCompsQuirks


class LengthComps(Composition, LengthCompsQuirks):
    """Numbers by length. The first bin takes all smaller fish and the last all larger ones."""

    kind = "length_comps"

    def batch(self) -> Hashable:
        return super().batch(), self.stepwise

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        return _build(rows, ("length", "numbers", False, False), False)


class SizeComps(Composition, SizeCompsQuirks):
    """Numbers or biomass by length or weight. The members of a pool count as proportions.

    Args:
        omit_small: Whether to leave out the length bins that lie wholly below the first bin.
    """

    kind = "size_comps"
    by: Literal["length", "weight"] = "length"
    units: Literal["numbers", "biomass"] = "numbers"
    omit_small: bool = False

    def batch(self) -> Hashable:
        return super().batch(), self.by, self.units, self.omit_small, self.stepwise

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        data = rows.sources[0]
        padded = rows.option(lambda data: data.pad_absent_sex)[: rows.count]
        return _build(rows, (data.by, data.units, data.omit_small, True), padded)


BySize = TypeVar("BySize", bound=LengthComps | SizeComps)


def _build(
    rows: Rows[BySize], settings: tuple[str, str, bool, bool], pad_absent_sex: bool | np.ndarray
) -> tuple[Block, BlockTable]:
    bins, parts, largest = rows.sources[0].bins, rows.parts(), rows.structure.length_bins[-1]
    fits = settings[0] == "weight" or bins[-1] <= largest
    rows.require(np.array([fits]), f"the bins run past the model's last, {largest:g}. Extend length_bins.")
    pieces, segments, block_table = prepare(rows, pad_absent_sex, part=part_names(parts))
    return _Sizes(pieces, segments, rows.samples(), parts, bins, *settings, rows.sources[0].stepwise), block_table


def bin_shares(
    lower: Known, bins: np.ndarray, omit_small: bool, stepwise: bool, loses_first: bool
) -> tuple[Float[Array, "... length bin"], Float[Array, "... length bin"]]:
    """Each data bin's part of each length bin, and the mean size of that part, given the length bins' lower sizes."""
    xp: ModuleType = np if isinstance(lower, np.ndarray) else jnp
    upper = xp.concatenate([lower[..., 1:], lower[..., -1:] * (1 + 1e-9)], axis=-1)[..., None]
    lower, edges = lower[..., None], np.array([-1e30, *bins[1:], 1e30])
    kept = (upper >= bins[0]) | (not omit_small)
    below = (edges - lower) / (upper - lower)
    if stepwise:
        position, edge = np.arange(lower.shape[-2])[:, None], np.arange(len(edges))
        first = (~kept).sum(axis=-2, keepdims=True)
        holder = xp.where(position <= first, 0, (edges[1:] <= lower).sum(axis=-1, keepdims=True))
        lag = holder - xp.maximum(position, first)
        reached = position + xp.minimum.accumulate(lag, axis=-2)
        whole = (below >= 1) | (position == position[-1]) | (edge > reached + 1)
        below = xp.where(edge <= reached, 0.0, xp.where(whole, 1.0, below))
    else:
        below = np.clip(below, 0, 1) if xp is np else between(below, 0.0, 1.0)
    share = xp.diff(below, axis=-1) * kept
    if loses_first:
        share = share * ((np.arange(len(bins)) > 0) | (upper <= edges[1]))
    return share, lower + (upper - lower) * (below[..., 1:] + below[..., :-1]) / 2


class _Sizes(CompositionBlock):
    """Rows of compositions by length or weight."""

    sample: np.ndarray
    part: np.ndarray
    bins: tuple[float, ...]
    by: str
    units: str
    omit_small: bool
    pools_proportions: bool
    stepwise: bool

    def _binning(self, lower: Known, weight: Known) -> Float[Array, "... length bin"]:
        """What a fish of each length bin adds to each data bin, given the length bins' lower sizes."""
        loses_first = self.stepwise and not self.pools_proportions
        share, split = bin_shares(lower, np.array(self.bins), self.omit_small, self.stepwise, loses_first)
        if self.units == "numbers":
            return share
        return share * (weight[..., None] if self.by == "length" else jnp.where(share != 1, split, weight[..., None]))

    def _matrices(self, sampler: Sampler) -> tuple[Array, np.ndarray]:
        structure, life, pieces = sampler.structure, sampler.life, self.pieces
        edges = structure.length_axis.edges
        if (self.by, self.units) == ("length", "numbers"):
            return jnp.asarray(self._binning(edges, np.ones(len(edges))))[None], 0 * pieces.sex

        def matrix(curve: WeightAtLength) -> Array:
            middle = curve.at(structure.length_axis.values, structure.seasons)
            lower = curve.at(edges, structure.seasons) if self.by == "weight" else edges
            return self._binning(lower, middle)

        first_patterns = [biology.weight for biology in life.stock.biologies[:: structure.patterns]]
        table, rows = sampler.values.each(matrix, first_patterns, life.years)
        step = sampler.samples.step[self.sample[pieces.member]]
        return table.reshape(-1, *table.shape[2:]), rows[
            pieces.sex, life.year_of[step]
        ] * structure.seasons + life.season_of[step]

    def expected_pieces(self, sampler: Sampler) -> Array:
        pieces, sexes = self.pieces, sampler.structure.sexes
        first, member = distinct(np.column_stack([self.sample, self.part]))
        numbers = sampler.at_length(self.sample[first], self.part[first])
        numbers = take(numbers.reshape(len(first) * sexes, -1), member[pieces.member] * sexes + pieces.sex)
        expected = keyed_product(numbers, *self._matrices(sampler))
        if self.pools_proportions and len(self.sample) > len(self.segments.samples):
            totals = add_rows(expected.sum(axis=1), pieces.member, len(self.sample))
            expected /= take(totals, pieces.member)[:, None] + 1e-30
        return expected
