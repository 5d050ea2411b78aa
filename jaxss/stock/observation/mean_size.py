"""The mean weight or length of all the fish in a sample."""

from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.numerics.arrays import take
from jaxss.stock.observation.data import COMMON_COLUMNS, Block, BlockTable, Data, Found, Pools, Rows, part_names
from jaxss.stock.observation.distributions import Distribution, LocationScale
from jaxss.stock.observation.residuals import residual_nll
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure
from jaxss.stock.quirks import AdjustedQuirks


class MeanSize(Data, AdjustedQuirks):
    """Columns `value`, `sd` and optionally `part`. With `degrees`, the errors follow Student's t."""

    kind = "mean_size"
    measure: Literal["weight", "length"] = "weight"
    degrees: float = 0

    def check(self) -> None:
        self.table.allow_only([*COMMON_COLUMNS, "part", "value", "sd"])

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        return {"value": 1.0, "sd": 1.0}

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        observed, sd, parts = rows.fitted("value"), rows.fitted("sd"), rows.parts()
        rows.require(sd > 0, "sd must be above zero. Give it a value, or set used to false.")
        measure = rows.option(lambda data: data.measure)
        measures = np.stack(
            [np.where(measure == "weight", Measure.CURVE_WEIGHT, Measure.LENGTH), 0 * parts + Measure.COUNT]
        )
        degrees = rows.option(lambda data: data.degrees)[: rows.count]
        block = _MeanSizes(planner.sum(rows.samples(), parts, measures), rows.pools, degrees, observed, sd)
        return block, rows.block_table(part=part_names(parts), measure=measure, observed=observed, sd=sd)


class _MeanSizes(Block):
    """The rows of every table of mean sizes."""

    sums: np.ndarray
    pools: Pools
    degrees: np.ndarray
    observed: np.ndarray
    sd: np.ndarray

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        total, count = self.harmless(take(sampler.sums, self.sums.T), self.pools.target).T
        expected = self.pools(total / (count + 1e-30))
        z = (self.observed - expected) / self.sd
        log_sd = sampler.history.stock.count_log_sd * jnp.log(self.sd)
        fish = self.pools(jax.lax.stop_gradient(count))
        return {"nll": residual_nll(z, self.degrees, log_sd), "expected": expected, "residual": z, "_fish": fish}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        return LocationScale(found["expected"], self.sd[block_table.rows], degrees=self.degrees[block_table.rows])
