"""Tags that are found among scanned fish, and so tell the numbers at age in the year of their release."""

from collections.abc import Hashable

import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.param import Param
from jaxss.numerics.arrays import take
from jaxss.stock.observation.data import Block, BlockTable, Data, Found, Rows
from jaxss.stock.observation.distributions import Distribution, Recaptured
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.observation.tags import recaptures_nll


class ScannedTags(Data):
    """SAM's tags. Columns `year` and `age` at release, `released`, `scanned` and `recaptured`, all in single fish.

    The tags that survive their release are a share of the year class, and that share of the scanned fish is
    expected to carry one. The count is negative binomial. The fleet's selectivity plays no part. A column `type`
    numbers the kinds of tag from 1, and one `recapture_year` tells a retrospective when each row came in.

    Args:
        survival: Of the release: one value, or one for each type.
        overdispersion: A count's variance over its mean, likewise.
    """

    kind = "scanned_tags"
    survival: tuple[Quantity, ...] = (Param(0.3, (1e-6, 1.0)),)
    overdispersion: tuple[Quantity, ...] = (Param(2.0, (1 + 1e-6, 1e4)),)

    def check(self) -> None:
        table, counts = self.table, ("released", "scanned", "recaptured")
        table.allow_only(["year", "month", "instant", "used", "age", "type", "recapture_year", *counts])
        table.require(table.matrix(counts[:2]).min(axis=1) > 0, "released and scanned must be above zero.")
        table.require(table.numbers("recaptured") >= 0, "recaptured cannot be negative.")
        table.require((types := table.integers("type", 1)) >= 1, "number the types from 1.")
        for name in ("survival", "overdispersion"):
            count = len(getattr(self, name))
            self.require(count == 1 or count >= types.max(initial=1), f"give {name} one value, or one for each type.")
        self.require([x > 1 for x in self.overdispersion if isinstance(x, float)], "overdispersion must be above 1.")

    @property
    def recapture_years(self) -> np.ndarray:
        """By row. With no such column, they are the years of release."""
        return self.table.integers("recapture_year" if "recapture_year" in self.table else "year")

    def batch(self) -> Hashable:
        return id(self)

    @classmethod
    def build(cls, rows: Rows, planner: Planner) -> tuple[Block, BlockTable]:
        (data,), structure = rows.sources, rows.structure
        age, types = rows.column(lambda x: x.integers("age")), rows.column(lambda x: x.integers("type", 1))
        rows.require(age >= structure.settlement.age.min(), "the age is before settlement. Correct it.")
        chances, observed = rows.fitted("released") * rows.fitted("scanned") / 1000, rows.fitted("recaptured")
        cell = rows.samples() * (structure.max_age + 1) + np.minimum(age, structure.max_age)
        block = _ScannedBlock(with_fields(data, table=None, weight=()), cell, rows.year, types - 1, chances, observed)
        later = data.recapture_years[data.table.flags("used", True)]
        return block, rows.block_table(age=age, period=later - rows.year, observed=observed)


class _ScannedBlock(Block):
    """One table of tags, as arrays."""

    settings: ScannedTags
    cell: np.ndarray  # among the samples' ages, flattened
    year: np.ndarray
    type: np.ndarray
    chances: np.ndarray  # the tags expected from a year class of a thousand fish, if all survived
    observed: np.ndarray

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        def by_row(quantities: tuple[Quantity, ...]) -> Array:
            place = np.arange(len(self.type)) * len(quantities) + np.minimum(self.type, len(quantities) - 1)
            return take(sampler.values.get(quantities, self.year).ravel(), place)

        numbers = self.harmless(take(sampler.present.sum(axis=1).ravel(), self.cell))
        expected = by_row(self.settings.survival) * self.chances / numbers
        excess = by_row(self.settings.overdispersion) - 1
        return {"nll": recaptures_nll(self.observed, expected, excess), "expected": expected, "_excess": excess}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        return Recaptured(found["expected"][:, None, None], found["_excess"][:, None])
