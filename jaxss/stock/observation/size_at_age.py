"""The mean length or weight of the fish that were assigned an age."""

from collections.abc import Hashable
from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.numerics.arrays import distinct, take
from jaxss.numerics.extremes import at_least
from jaxss.stock.observation.data import COMMON_COLUMNS, Block, BlockTable, Data, Found, Pools, Rows, part_names
from jaxss.stock.observation.distributions import Distribution, LocationScale
from jaxss.stock.observation.readers import Readers
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure


class SizeAtAge(Data):
    """Columns `age`, `value` and `samples`, and optionally `sex`, `part` and `ageing`.

    The standard error comes from the model's own spread of size in the age bin.

    Args:
        age_bins: The lower edges of the bins of assigned age. By default, every age.
    """

    kind = "size_at_age"
    measure: Literal["length", "weight"] = "length"
    age_bins: tuple[float, ...] = ()
    sample_multiplier: float = 1.0

    def check(self) -> None:
        self.table.allow_only([*COMMON_COLUMNS, "age", "value", "samples", "sex", "part", "ageing"])

    def batch(self) -> Hashable:
        return self.age_bins

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        return {"value": 1.0, "samples": 1.0}

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        bins = rows.sources[0].age_bins or tuple(rows.structure.ages.astype(float).tolist())
        age, parts, sex = (
            rows.column(lambda table: table.numbers("age")),
            rows.parts(),
            rows.sexes(("combined", "female", "male")),
        )
        rows.require(np.isin(age, bins), "the age must be the lower edge of an age bin.")
        rows.require((sex > 0) | (rows.structure.sexes == 1), "give the sex as female or male.")
        observed = rows.fitted("value")
        samples = rows.fitted("samples") * rows.option(lambda data: data.sample_multiplier)[: rows.count]
        rows.require(samples > 0, "samples must be above zero. Give it a value, or set used to false.")
        readers = Readers(rows, bins)
        weighed = rows.option(lambda data: data.measure == "weight")
        keys = np.column_stack([rows.samples(), parts, np.maximum(sex - 1, 0), readers.method, weighed])
        first, which = distinct(keys)
        cell = which * len(bins) + np.searchsorted(bins, age)
        labels = {"part": part_names(parts), "sex": np.array(["combined", "female", "male"])[sex], "age": age}
        block = _SizesAtAge(keys[first], first, readers, cell, rows.pools, observed, samples)
        return block, rows.block_table(**labels, samples=samples, observed=observed)


class _SizesAtAge(Block):
    """Rows of mean size at age that share their age bins."""

    keys: np.ndarray
    first_row: np.ndarray
    readers: Readers
    cell: np.ndarray
    pools: Pools
    observed: np.ndarray
    samples: np.ndarray

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        sample, part, sex, _, _ = np.tile(self.keys, (3, 1)).T
        moments = np.array(
            [
                [Measure.COUNT, Measure.LENGTH, Measure.LENGTH_SQUARED],
                [Measure.COUNT, Measure.CURVE_WEIGHT, Measure.WEIGHT_SQUARED],
            ]
        )
        at_age = sampler.at_age(sample, part, moments[self.keys[:, 4]].T.ravel(), sex)
        binned = self.readers(at_age, np.tile(self.first_row, 3), sampler.samples.step[sample], sampler)
        count, total, squares = take(binned.reshape(3, -1).T, self.cell).T + 1e-6
        mean, fish = total / count, self.harmless(1e-4 * count[: self.pools.count])  # near 1e-6, the constant rules
        sd = jnp.sqrt(at_least(self.harmless((squares / count - mean**2)[: self.pools.count]), 1e-30)) + 1e-6
        sd, expected = sd / jnp.sqrt(self.samples), self.pools(mean)
        z = (self.observed - expected) / sd
        nll = 0.5 * z**2 + sampler.history.stock.count_log_sd * jnp.log(sd)
        return {"nll": nll, "expected": expected, "sd": sd, "residual": z, "_fish": fish}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        return LocationScale(found["expected"], found["sd"])
