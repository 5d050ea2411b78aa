"""What all the tables of a data file share: a year, a month that marks timing and super-periods, and a fleet."""

import itertools
from typing import TypeVar

import numpy as np

from jaxss.base.tables import Table
from jaxss.io.ss3.timing import AT_ITS_MONTH, EARLIEST
from jaxss.io.ss3.writing.text import cannot
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets.fleet import Fleet, Predator, Survey
from jaxss.stock.observation.data import Data, tables_of

D = TypeVar("D", bound=Data)


def is_instant(fleet: Fleet) -> bool:
    """Whether all its samples are taken at an instant, as SS3 then need be told only once."""
    default = isinstance(fleet, Survey)
    flags = [data.table.flags("instant", default).all() for data in tables_of(fleet)]
    return bool(all(flags) if flags else default) and not isinstance(fleet, Predator)


class Rows:
    """A table of one fleet, with each pool's rows together."""

    def __init__(self, at: int, fleet: Fleet, table: Table) -> None:
        self.at, self.fleet = at, fleet
        pool, place = table.integers("pool", 0), np.arange(len(table))
        for number in np.unique(pool[pool > 0]):
            place[pool == number] = np.argmax(pool == number)
        self.table = table = table.keep(np.argsort(place, kind="stable"))
        self.used, self.pool = table.flags("used", True), table.integers("pool", 0)

    def start(self) -> np.ndarray:
        """The first three columns."""
        month = self.table.numbers("month", 7.0)
        month[month == EARLIEST] = 1
        if not is_instant(self.fleet):
            month = month + AT_ITS_MONTH * self.table.flags("instant", isinstance(self.fleet, Survey))
        opens, closes = (np.diff(self.pool, **{end: 0}) != 0 for end in ("prepend", "append"))
        month = np.where((self.pool > 0) & (opens != closes), -month, month).round(9)
        return np.column_stack([self.table.integers("year"), month, np.where(self.used, self.at, -self.at)])

    def numbers(self, name: str, blank: float = 1.0) -> np.ndarray:
        """Only a row that is not used may leave the column blank."""
        self.table.keep(self.used).numbers(name)
        return self.table.numbers(name, blank)

    def or_pool_weight(self, own: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """A column in which the other rows of a super-period hold their weights, as parts of the used row's."""
        weights, column = self.table.numbers("pool_weight", 1.0), own.copy()
        for holder in np.flatnonzero(self.used & (self.pool > 0)):
            members = (self.pool == self.pool[holder]) & ~self.used
            column[members] = weights[members] / weights[holder] / scale
        return column

    def parts(self) -> np.ndarray:
        """SS3's partitions."""
        return self.table.choices("part", ("all", "discarded", "retained"), "all")


def tables(model: Model, kind: type[D]) -> list[tuple[D, Rows]]:
    """Those of one class that have rows, in the order of the fleets."""
    return [
        (data, Rows(at, fleet, data.table))
        for at, fleet in enumerate(model.fleets, 1)
        for data in tables_of(fleet)
        if type(data) is kind and len(data.table)
    ]


def one_each(model: Model, kind: type[D]) -> list[tuple[D, Rows]]:
    """The same, where SS3 has one table for a fleet."""
    found = tables(model, kind)
    for (_, one), (_, other) in itertools.pairwise(found):
        if one.at == other.at:
            cannot(f"two tables of {kind.__name__} for {one.fleet.name}", "Join them, or give one to another fleet.")
    return found
