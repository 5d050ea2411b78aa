"""What the simpler models share: a table, its years, and a place in the general estimation layer."""

from typing import Any, ClassVar

import numpy as np

from jaxss.inference.problem import Columns, Problem
from jaxss.inference.user import UserProblem
from jaxss.parameters.component import Component, field_hints
from jaxss.plotting import BLUE, RED, panels, series
from jaxss.tables import Table


class Companion(Component):
    """A model that holds its own table. A subclass writes `arrays`, `objective` and `derived`."""

    series_name: ClassVar[tuple[str, str]] = ("biomass", "Biomass")
    table: Table

    def arrays(self) -> Columns:
        """The data that the other methods take. A gap is NaN."""
        raise NotImplementedError

    def check(self) -> None:
        self.arrays()

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        first = int(self.table.integers("year").min())
        return {"year": first + np.arange(shape[0])} if shape else {}

    def cautions(self, derived: Columns) -> list[str]:
        return []

    def _problem(self, data: Any) -> Problem:
        self.require(data is None, "it holds its own data, so give no more.")
        return _CompanionProblem(self)

    def figure(self, fit: Any) -> Any:
        """The stock's size, and the fit to its index."""
        observed = fit._problem.observations()["index"]
        expected = fit.results["expected_index"].dropna("year")
        with panels(2) as (figure, (left, right)):
            series(left, fit, self.series_name[0])
            left.set(xlabel="Year", ylabel=self.series_name[1], ylim=(0, None))
            right.plot(expected.year, observed, "o", color=RED, ms=4, label="observed")
            right.plot(expected.year, expected, color=BLUE, label="fitted")
            right.set(xlabel="Year", ylabel="Index", ylim=(0, None))
        return figure


class _CompanionProblem(UserProblem):
    def __init__(self, model: Companion) -> None:
        tables = tuple(name for name in field_hints(type(model)) if isinstance(getattr(model, name), Table))  # type: ignore[arg-type]
        super().__init__(model, model.arrays(), tables)
        self.data = None

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        return self.layout.tree.axes(name, shape)

    def cautions(self, derived: Columns, details: Columns) -> list[str]:
        return self.layout.tree.cautions(derived)


def year_order(table: Table) -> np.ndarray:
    """The order of the rows of a table that has one for each year."""
    year = table.integers("year")
    order = np.argsort(year, kind="stable")
    follows = np.ones(len(year), bool)
    follows[order[1:]] = np.diff(year[order]) == 1
    table.require(follows, "give one row for each year, with none missing. A gap in an index is a blank cell.")
    return order


def yearly(table: Table, required: tuple[str, ...], optional: tuple[str, ...]) -> Columns:
    """Columns in order of year. Those that are `required` may be zero, and the others may be blank."""
    table.allow_only(["year", *required, *optional])
    columns = {name: table.numbers(name) for name in required} | {
        name: table.numbers(name, np.nan) for name in optional
    }
    for name, values in columns.items():
        if name in required:
            table.require(values >= 0, f"{name} cannot be negative.")
        else:
            table.require(~(values <= 0), f"{name} must be above zero. Leave it blank where there is none.")
    order = year_order(table)
    return {name: values[order] for name, values in columns.items()}


def at_age(table: Table, name: str, others: tuple[str, ...] = ()) -> tuple[np.ndarray, np.ndarray]:
    """The ages of a table with a column for each, and its numbers by year and age. A blank is NaN."""
    columns = table.numbered_columns()
    table.allow_only(["year", *others, *columns.values()])
    ages = np.array(list(columns))
    table.require(
        [len(ages) > 2 and (np.diff(ages) == 1).all()], "give a column for each of three or more ages in a row."
    )
    numbers = table.matrix(columns.values(), np.nan)
    table.require(~(numbers < 0).any(axis=1), f"{name} cannot be negative.")
    return ages.astype(int), numbers[year_order(table)]
