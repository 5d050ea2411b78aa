"""The simpler models' tables, as arrays in order of time."""

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.inference.problem import Columns


def _order(table: Table, time: str) -> np.ndarray:
    year = table.integers(time)
    order, follows = np.argsort(year, kind="stable"), np.ones(len(year), bool)
    follows[order[1:]] = np.diff(year[order]) == 1
    table.require(follows, f"give one row for each {time}, with none missing. A gap in an index is a blank cell.")
    if len(year) < 3:
        raise InputError("the table needs three rows or more.", table.source)
    return order


def yearly(table: Table, complete: tuple[str, ...], gappy: tuple[str, ...], time: str = "year") -> Columns:
    """The `complete` columns may hold zeros, and the `gappy` ones blanks, or be absent."""
    table.allow_only([time, *complete, *gappy], among=set(table.columns) - set(table.numbered_columns().values()))
    columns = {name: table.numbers(name) for name in complete} | {name: table.numbers(name, np.nan) for name in gappy}
    for name, values in columns.items():
        if name in complete:
            table.require(values >= 0, f"{name} cannot be negative.")
        else:
            table.require(~(values <= 0), f"{name} must be above zero. Leave it blank where there is none.")
    order = _order(table, time)
    return {name: values[order] for name, values in columns.items()}


def at_age(table: Table) -> np.ndarray:
    """The numbers by year and age, in a table with a column for each age. A blank is NaN."""
    columns = table.numbered_columns()
    if len(columns) < 4 or (np.diff(list(columns)) != 1).any():
        raise InputError("give a column for each of four or more ages in a row, named by the age.", table.source)
    numbers = table.matrix(columns.values(), np.nan)
    table.require(~(numbers < 0).any(axis=1), "a number of fish cannot be negative.")
    return numbers[_order(table, "year")]


def require_observations(table: Table, values: np.ndarray, name: str) -> None:
    """Refuse a kind of data that has too few values to fit."""
    if np.sum(values > 0) < 3:
        raise InputError(f"the model needs three or more values of {name} above zero. Add them.", table.source)
