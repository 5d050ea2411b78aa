"""The additive logistic-normal likelihood of compositions, in which an empty bin is missing or pooled."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.correlation import innovations_of, standard_nll, whitening
from jaxss.numerics.arrays import add_rows, take
from jaxss.stock.observation.at_age import CorrelatedLognormal
from jaxss.stock.observation.composition import Composition, CompositionBlock, LogisticNormal
from jaxss.stock.observation.data import Block, BlockTable, Data, Found
from jaxss.stock.observation.distributions import Distribution, Proportions
from jaxss.stock.observation.sampling import Sampler


class _LogRatios(Block):
    """Fits the log of each bin that has fish over the last such bin of its row."""

    compositions: CompositionBlock
    settings: LogisticNormal
    cell: Int[np.ndarray, "row bin"]  # among the segments' bins, flattened. An empty bin repeats the last.
    compared: Bool[np.ndarray, "row bin"]  # those that have fish, but for the last
    pooled_into: Int[np.ndarray, " cell"] | None  # for each of those flattened bins

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        segments = self.compositions.segments
        expected = with_fields(self.compositions, real=self.real).evaluate(sampler)["expected"]
        pooled = expected.ravel()
        if self.pooled_into is not None:
            pooled = add_rows(pooled, self.pooled_into, len(pooled))
        observed, fitted = (jnp.log(take(jnp.ravel(x), self.cell) + 1e-300) for x in (segments.observed, pooled))
        years, misses = sampler.history.rates.calendar_year[segments.step], observed - fitted
        sd = (sampler.values.get(self.settings.sd, years) / jnp.sqrt(segments.samples))[:, None]
        correlation = sampler.values.resolve(self.settings.correlation)
        z, log_sd = innovations_of((misses - misses[:, -1:])[:, :-1] / sd, correlation, self.compared)
        nll = jnp.sum(self.compared * (standard_nll(z) + log_sd + jnp.log(sd) + observed[:, :-1]), axis=1)
        hidden = {"_z": z, "_sd": sd[:, 0], "_whitening": whitening(correlation, self.compared.shape[1])}
        return {"nll": nll + observed[:, -1], "expected": pooled.reshape(expected.shape)} | hidden

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        assert block_table.cell_row is not None and block_table.cell_mask is not None
        root, mask = np.linalg.inv(found["_whitening"]), block_table.cell_mask
        cell = (np.cumsum(mask) - 1)[self.cell]
        return LogRatios(
            found["expected"][mask], block_table.cell_row, cell, self.compared, found["_sd"], root @ root.T
        )

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        return with_fields(self, compositions=self.compositions.observing(cells, block_table))


class LogRatios(Proportions):
    """Logistic-normal proportions. A bin that was empty stays so in every draw."""

    def __init__(
        self,
        expected: np.ndarray,
        row: np.ndarray,
        cell: np.ndarray,
        compared: np.ndarray,
        sd: np.ndarray,
        correlation: np.ndarray,
    ) -> None:
        self.expected, self.row, self.covariance = expected, row, sd[:, None, None] ** 2 * correlation
        self.cell, self.compared, self.own = cell, compared, cell[:, :-1][compared]
        self.last = cell[row[self.own], -1]
        ratios = expected[self.own] / expected[self.last]
        self.ratios = CorrelatedLognormal(ratios, sd[row[self.own]], compared, correlation, 0.0)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        cells = np.zeros(len(self.row))
        cells[self.cell[:, -1]], cells[self.own] = 1.0, self.ratios.draw(random)
        return cells / np.bincount(self.row, cells)[self.row]

    @property
    def effective_samples(self) -> np.ndarray:
        """Of the multinomial that has the same total variance."""
        p = self.expected[self.cell] * np.pad(self.compared, ((0, 0), (0, 1)), constant_values=True)
        p = p / p.sum(axis=1, keepdims=True)
        slopes = (p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :]))[..., :-1]
        variance = np.einsum("rij,rjk,rik->r", slopes, self.covariance, slopes)
        return (np.sum(p * (1 - p), axis=1) + 1e-300) / (variance + 1e-300)

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        below = np.full(len(observed), np.nan)
        below[self.own] = self.ratios.quantile(observed[self.own] / observed[self.last], random)
        return below


def with_own_likelihood(data: Data, block: Block, table: BlockTable) -> tuple[Block, BlockTable]:
    """The block of a table, which is fitted as log ratios if it is a composition that asks for that."""
    if not isinstance(data, Composition) or data.logistic_normal is None:
        return block, table
    assert isinstance(block, CompositionBlock) and table.cell_mask is not None
    segments, bins = block.segments, len(data.bins)
    width = bins * np.bincount(segments.row).max()
    # A row of both sexes has its males after its females.
    column = np.arange(bins) + bins * (np.arange(len(segments.row)) >= len(segments.samples))[:, None]
    cell, present = np.zeros((len(segments.samples), width), int), np.zeros((len(segments.samples), width), bool)
    cell[segments.row[:, None], column] = np.arange(column.size).reshape(column.shape)
    present[segments.row[:, None], column] = table.cell_mask & (segments.observed > 0)
    last = width - 1 - np.argmax(present[:, ::-1], axis=1, keepdims=True)
    compared = present & (np.arange(width) < last)
    if (correlation := data.logistic_normal.correlation) is not None:
        correlation.check_size(width - 1)
    pooled_into = None
    if data.logistic_normal.zeros == "pooled":
        following = np.minimum.accumulate(np.where(compared, np.arange(width), last)[:, ::-1], axis=1)[:, ::-1]
        pooled_into = np.take_along_axis(cell, following, axis=1)[segments.row[:, None], column].ravel()
    cell = np.where(compared, cell, np.take_along_axis(cell, last, axis=1))
    return _LogRatios(block, data.logistic_normal, cell, compared[:, :-1], pooled_into), table
