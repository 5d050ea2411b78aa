"""The amount that a fishery discards, or that a predator eats."""

from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.numerics.arrays import choose, take
from jaxss.numerics.smooth import normal_cdf
from jaxss.stock.fleets.fleet import Predator
from jaxss.stock.observation.data import COMMON_COLUMNS, Block, BlockTable, Data, Found, Pools, Rows
from jaxss.stock.observation.distributions import Distribution, LocationScale
from jaxss.stock.observation.residuals import residual_nll
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.quirks import AdjustedQuirks


class Discards(Data, AdjustedQuirks):
    """Columns `value` and `sd`, which for the lognormal is the sd of the log.

    Args:
        units: Those of the fleet's catch, thousands of fish, or a fraction of the whole catch.
        distribution: "truncated" is a normal cut to the range 0 to 1. "student" needs `degrees`.
        without_catch: The expected value at a time when the fleet has no catch.
    """

    kind = "discards"
    units: Literal["catch", "numbers", "fraction"] = "catch"
    distribution: Literal["normal", "lognormal", "student", "truncated"] = "lognormal"
    degrees: int = 0
    without_catch: float = 0.0

    def check(self) -> None:
        self.table.allow_only([*COMMON_COLUMNS, "value", "sd"])
        self.require((self.distribution == "student") == (self.degrees > 0), "degrees go with 'student'.")

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        return {"value": 0.5, "sd": 1.0}

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        fitted = slice(rows.count)
        eats = rows.of_fleet(lambda fleet: isinstance(fleet, Predator))
        discards = rows.of_fleet(lambda fleet: fleet.retention is not None)
        rows.require(eats | discards, "only a predator, or a fleet with retention, has discards.")
        observed, sd = rows.fitted("value"), rows.fitted("sd")
        units, distribution = rows.option(lambda d: d.units), rows.option(lambda d: d.distribution)[fitted]
        rows.require(sd > 0, "sd must be above zero. Give it a value, or set used to false.")
        rows.require((observed > 0) | (distribution != "lognormal"), "lognormal discards must be above zero.")
        counted = (units == "numbers") | rows.of_fleet(lambda fleet: getattr(fleet, "units", "") == "numbers")
        sample, measure = rows.catches(), np.where(counted, Measure.COUNT, Measure.WEIGHT)
        sums = planner.sum(
            sample, np.stack([np.where(eats, Part.CAUGHT, Part.DISCARDED), 0 * sample + Part.CAUGHT]), measure
        )
        block = _Discards(
            rows.fleet, rows.step, sums, (units == "fraction") & ~eats, rows.option(lambda d: d.without_catch),
            rows.pools, distribution == "lognormal", distribution == "truncated",
            rows.option(lambda d: d.degrees)[fitted], observed, sd,
            rows.of_fleet(lambda fleet: fleet.sorts_samples_only) & ~eats,
        )  # fmt: skip
        return block, rows.block_table(observed=observed, sd=sd)


class _Discards(Block):
    """The rows of every table of discards."""

    fleet: np.ndarray
    step: np.ndarray
    sums: np.ndarray
    as_fraction: np.ndarray
    without_catch: np.ndarray
    pools: Pools
    logged: np.ndarray
    truncated: np.ndarray
    degrees: np.ndarray
    observed: np.ndarray
    sd: np.ndarray
    lands_all: np.ndarray

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        effort = sampler.effort(self.fleet, self.step)
        discarded, caught = effort * take(sampler.sums, self.sums)
        discarded = choose(self.lands_all, 0.0 * discarded, discarded)
        expected = choose(self.as_fraction, discarded / (caught + 1e-7), discarded)
        expected = self.harmless(self.pools(jnp.where(effort > 0, expected, self.without_catch)))
        ratio = choose(self.logged, self.observed, 1.0) / choose(self.logged, expected, 1.0)
        z = choose(self.logged, jnp.log(ratio), self.observed - expected) / self.sd
        scale = sampler.history.stock.count_log_sd * jnp.log(self.sd)
        if self.truncated.any():
            centre = choose(self.truncated, expected, 0.5)
            inside = normal_cdf((1 - centre) / self.sd) - normal_cdf(-centre / self.sd)
            scale = choose(self.truncated, -jnp.log(inside), scale)
        return {"nll": residual_nll(z, self.degrees, scale), "expected": expected, "residual": z}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        sd, logged, degrees, truncated = (
            x[block_table.rows] for x in (self.sd, self.logged, self.degrees, self.truncated)
        )
        return LocationScale(found["expected"], sd, logged, degrees, truncated=truncated)
