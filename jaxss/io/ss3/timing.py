"""When each row of a data file was sampled, whether it is used, and its super-period."""

from typing import NamedTuple

import numpy as np

from jaxss.base.errors import note
from jaxss.io.ss3.data_file import DataFile, FleetLine
from jaxss.io.ss3.tokens import Listing, depart
from jaxss.stock.population.structure import Structure

AT_ITS_MONTH = 1000  # added to a month, this makes a fishery's sample instant
EARLIEST = 1.00012  # SS3 takes no sample at the very start of a year


class Timed(NamedTuple):
    """Rows of data, each with its month, whether it is fitted, and its super-period (`pool`, 0 for none)."""

    listing: Listing
    month: np.ndarray
    instant: np.ndarray
    used: np.ndarray
    pool: np.ndarray

    def keep(self, wanted: np.ndarray) -> "Timed":
        return Timed(self.listing.keep(wanted), *(column[wanted] for column in self[1:]))

    def columns(self, pool_weight: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """In a super-period, the used row has a weight of one and the others the given ones."""
        columns = {
            "year": self.listing.rows[:, 0].astype(int),
            "month": self.month,
            "instant": self.instant,
            "used": self.used,
        }
        if not self.pool.any():
            return columns
        if pool_weight is None:
            where = self.listing.where(int(self.pool.argmax()))
            note("SS3 does not apply this super-period, so neither does jaxss.", where)
        else:
            columns |= {"pool": self.pool, "pool_weight": np.where(self.used, 1.0, pool_weight)}
        return columns


class Timetable:
    """All of a fleet's data in one subseason share the timing of the first that the file lists."""

    def __init__(self, data: DataFile, calendar: Structure, last_year: int) -> None:
        self.data, self.calendar, self.last_year = data, calendar, last_year
        self._first: dict[tuple[float, ...], tuple[float, bool]] = {}
        self._timed: dict[str, Timed] = {}
        self.years_with_data: set[int] = set()
        listings = {
            name: getattr(data, name) for name in ("index", "discards", "mean_size", "lengths", "ages", "size_at_age")
        }
        listings |= {
            f"sizes_{i + 1}": m.rows._replace(rows=m.rows.rows[:, 1:]) for i, m in enumerate(data.size_methods)
        }
        for name, listing in (listings | {"patterns": data.patterns}).items():
            self._timed[name] = self._place(name, listing.keep(listing.rows[:, 0] >= data.first_year))
            if name.startswith(("index", "lengths", "ages", "sizes_")):
                self.years_with_data |= set(self._timed[name].listing.rows[:, 0].astype(int).tolist())

    def _place(self, name: str, listing: Listing) -> Timed:
        year, month = listing.rows[:, 0], np.abs(listing.rows[:, 1])
        fleet = listing.whole(2, "the fleet", 1, len(self.data.fleets), signed=True)
        instant = np.array([line.instant for line in self.data.fleets])[fleet - 1] | (month >= AT_ITS_MONTH)
        month = np.maximum(month - AT_ITS_MONTH * (month >= AT_ITS_MONTH), EARLIEST if self.data.mode.as_ss3 else 1)
        month = np.where(self.calendar.short_years & (month >= 13), 1, month)  # a short year's samples ignore it
        listing.require(month < 13, "the month must be below 13. Correct it.")
        season, subseason, _ = self.calendar.locate(month)
        subseason = np.where(instant & (not self.calendar.short_years), subseason, self.calendar.middle)
        used = (listing.rows[:, 2] > 0) & (year <= self.last_year)
        used &= listing.rows[:, 3] >= 0 if name == "discards" else True
        seen = set()
        for row, key in enumerate(zip(year.tolist(), season.tolist(), subseason.tolist(), fleet.tolist(), strict=True)):
            month[row], instant[row] = self._first.setdefault(key, (month[row], instant[row]))
            if key in seen and used[row] and name in ("index", "discards", "patterns"):
                depart(
                    "this second observation of a fleet at one time is fitted",
                    "predicts only the first",
                    listing.where(row),
                )
            seen.add(key)
        pool = np.zeros(len(year), int)
        for number in np.unique(fleet):
            rows = np.flatnonzero(fleet == number)
            marks = rows[listing.rows[rows, 1] < 0]
            if len(marks) % 2 and name != "mean_size":
                listing.require(
                    np.arange(marks[-1] + 1) < marks[-1],
                    "this negative month opens a super-period that never closes. Close it.",
                )
            for i, (first, last) in enumerate(zip(marks[::2], marks[1::2], strict=False)):
                pool[rows[(rows >= first) & (rows <= last)]] = i + 1
        return Timed(listing, month, instant, used, pool * (year <= self.data.last_year))

    def of(self, name: str, fleet: FleetLine) -> list[Timed]:
        """A fleet's rows of one kind, as a list that is empty if there are none."""
        timed = self._timed[name]
        mine = np.abs(timed.listing.rows[:, 2]) == fleet.number
        return [timed.keep(mine)] if mine.any() else []
