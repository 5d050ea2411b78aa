"""Biology that is given, or that varies at random, by year and age."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Quantity, with_fields
from jaxss.estimation.parameters.random_parts import ByYear, RandomField
from jaxss.stock.biology.cohort_process import CohortProcess, SmoothedRates
from jaxss.stock.biology.mortality import Cohorts, Mortality
from jaxss.stock.biology.reproduction import Maturity, MaturityTable


def by_year_and_age(table: Table, years: np.ndarray, max_age: int, highest: float) -> Float[np.ndarray, "year age"]:
    """A table with `year` and a column for each age. A row holds until the next, and ages take the nearest column."""
    columns, listed = table.numbered_columns(), table.integers("year")
    table.allow_only(["year", *columns.values()])
    ages = np.array(list(columns))
    if not len(table) or not len(ages) or (ages != int(ages[0]) + np.arange(len(ages))).any() or ages[-1] > max_age:
        raise InputError("give rows with a column for each age in turn, up to max_age at most.", table.source)
    cells, order = table.matrix(columns.values()), np.argsort(listed, kind="stable")
    table.require(((cells >= 0) & (cells <= highest)).all(axis=1), f"each value must be from 0 to {highest:g}.")
    table.require(
        np.isin(np.arange(len(table)), np.unique(listed, return_index=True)[1]), "this year has a row already."
    )
    if listed.min() > years[0]:
        raise InputError(f"the table begins in {listed.min()}. Give it a row for {years[0]}.", table.source)
    rows = order[np.searchsorted(listed[order], years, "right") - 1]
    return cells[rows][:, np.clip(np.arange(max_age + 1) - int(ages[0]), 0, len(ages) - 1)]


class _ScaledRates(Mortality):
    """A year's M by age, times a multiplier."""

    rates: Quantity
    multiplier: Quantity

    def rate(self, fish: Cohorts) -> Array:
        return jnp.broadcast_to(self.multiplier * self.rates, fish.age.shape)


class YearlyMortality(Mortality):
    """M per year, from a table with `year` and a column for each age, times `multiplier`.

    A row holds until the next year listed, and ages outside the columns take the nearest. With a `process`,
    the table holds observations of M.
    """

    table: Table
    multiplier: Quantity = 1.0
    process: CohortProcess | None = None

    def compiled(self, years: np.ndarray, max_age: int, first_age: int = 0) -> Mortality:
        """The same with its table as an array, so that new rates compile nothing."""
        if self.process is not None:
            smoothed = self.process.compiled(self.table, "mortality", int(years[0]), (first_age, max_age))
            return _ScaledRates(smoothed, self.multiplier)
        rates = ByYear(int(years[0]), by_year_and_age(self.table, years, max_age, 100.0))
        return _ScaledRates(rates, self.multiplier)


class YearlyMaturity(Maturity):
    """The fraction mature, from a table with `year` and a column for each age. Younger fish are immature.

    A row holds until the next year listed. With `EmpiricalWeights`, it multiplies their "fecundity". With a
    `process`, the table holds observations of maturity.
    """

    table: Table
    process: CohortProcess | None = None

    def compiled(self, years: np.ndarray, max_age: int, first_age: int = 0) -> Maturity:
        """The same with its table as an array."""
        if self.process is not None:
            smoothed = self.process.compiled(self.table, "maturity", int(years[0]), (first_age, max_age))
            return with_fields(MaturityTable(()), fractions=smoothed)
        fractions = by_year_and_age(self.table, years, max_age, 1.0)
        fractions = fractions * (np.arange(max_age + 1) >= min(self.table.numbered_columns()))
        return with_fields(MaturityTable(()), fractions=ByYear(int(years[0]), fractions))


class RandomMortality(Mortality):
    """A rate per year, or a pattern by age, times the exponential of random deviations by year and age."""

    mortality: Mortality | Quantity
    deviations: RandomField

    def needs_growth(self) -> bool:
        return isinstance(self.mortality, Mortality) and self.mortality.needs_growth()

    def rate(self, fish: Cohorts) -> Array:
        base = self.mortality.rate(fish) if isinstance(self.mortality, Mortality) else self.mortality
        logs = jnp.asarray(self.deviations)
        return jnp.broadcast_to(base * jnp.exp(jnp.pad(logs, (0, fish.age.shape[1] - len(logs)))), fish.age.shape)


def is_yearly(maturity: Maturity | None) -> bool:
    """Whether it is what a `YearlyMaturity` becomes in a compiled model."""
    return isinstance(maturity, MaturityTable) and isinstance(vars(maturity)["fractions"], ByYear | SmoothedRates)


class BeforeSpawning(Component):
    """The parts of a year's M and of its F that come before spawning, as ICES assessments give them.

    Each is a number, or a table with `year` and a column for each age. They take the place of `spawn_month`.
    """

    natural: float | Table = 0.0
    fishing: float | Table = 0.0

    def check(self) -> None:
        self.require([0 <= x <= 1 for x in (self.natural, self.fishing) if isinstance(x, float)], "give parts of 1.")

    def parts(self, years: np.ndarray, max_age: int) -> Float[np.ndarray, "year 2 age"]:
        """Of M and of F."""
        shape = len(years), max_age + 1
        both = [
            by_year_and_age(part, years, max_age, 1.0) if isinstance(part, Table) else np.full(shape, part)
            for part in (self.natural, self.fishing)
        ]
        return np.stack(both, axis=1)


def hazard_before_spawning(parts: Float[Array, "2 age"], natural: Array, total: Array) -> Array:
    """Minus the log of the part of the fish that live to spawn, from `BeforeSpawning.parts`, M and Z."""
    return parts[0] * natural + parts[1] * (total - natural)
