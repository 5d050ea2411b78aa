"""The rows of the data file, each with its time as SS3 gives it, and with what the model expects of it."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.reports.tracing.program import Observed
from jaxss.io.ss3.timing import Timed, Timetable
from jaxss.io.ss3.tokens import Listing
from jaxss.stock.observation.data import tables_of

_KINDS = {"lengths": "length_comps", "ages": "age_comps", "sizes": "size_comps", "patterns": "pattern_comps"}


class Block:
    """One block of the engine's data, with what the model makes of it."""

    def __init__(self, observed: Observed) -> None:
        self.table, self.found = observed

    @cached_property
    def cells(self) -> list[np.ndarray]:
        """For each row of a composition, the places of its cells."""
        assert self.table.cell_row is not None
        order = np.argsort(self.table.cell_row, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.table.cell_row))[:-1])

    @cached_property
    def expected_cells(self) -> np.ndarray:
        """The expected proportion in every cell of a composition block."""
        return self.found["expected"][self.table.cell_mask]


class Sample(NamedTuple):
    """One row of the data file."""

    place: int  # among the file's rows of its kind
    numbers: np.ndarray  # the row as it was read, from its year on
    fleet: FleetLine
    year: int
    season: int
    subseason: int
    month: float
    time: float
    used: bool
    period: str  # its place in a super-period: start, in, end, or none
    block: Block
    rows: list[int]  # the block's, of which sizes at age have many. In a super-period they are those of the fitted row.
    is_own: bool  # whether they are this row's
    sd: float  # of an index or a discard, as the model has it: after the fleet's adjustment
    fitted_sd: float  # the same of the fitted row

    @property
    def row(self) -> int:
        """The block's row, or the first of them."""
        return self.rows[0]

    def found(self, name: str) -> float:
        """What the model gives for it under this name, such as expected or nll."""
        return float(self.block.found[name][self.row])

    def label(self, name: str) -> float:
        """One of the block's own columns, such as the sample size that was fitted."""
        return float(self.block.table.labels[name][self.row])

    def when(self) -> tuple[int, str, int, int, int, int, float, float]:
        """The columns with which most tables of fits begin."""
        fleet = self.fleet
        return fleet.number, fleet.name, fleet.area, self.year, self.season, self.subseason, self.month, self.time


class Samples:
    """Rows after the last year have no expected value, and are left out."""

    def __init__(self, folder: Folder, observed: list[Observed]) -> None:
        self.data, self.calendar, self._known = folder.data, folder.calendar, dict[str, list[Sample]]()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its notes were given when the folder was read
            self.times = Timetable(folder.data, folder.calendar, folder.last_year_with_data)
        self.blocks, self.fleets = [Block(each) for each in observed], folder.model.fleets

    def listing(self, name: str) -> Listing:
        """The file's rows of one kind, from their years on."""
        if name.startswith("sizes_"):
            rows = self.data.size_methods[int(name.partition("_")[2]) - 1].rows
            return rows._replace(rows=rows.rows[:, 1:])
        return getattr(self.data, name)

    def of(self, name: str) -> list[Sample]:
        """By fleet, and then in the file's order."""
        if name not in self._known:
            kind, by_line = _KINDS.get(name.partition("_")[0], name), defaultdict(list)
            for block in (block for block in self.blocks if block.table.kind == kind):
                for row, fleet in enumerate(block.table.labels["fleet"].tolist()):
                    by_line[fleet, block.table.where(row)].append((block, row))
            self._known[name] = [
                sample
                for fleet in self.data.fleets
                for timed in self.times.of(name, fleet)
                for sample in self._samples(name, fleet, timed, by_line)
            ]
        return self._known[name]

    def catch_likelihoods(self) -> dict[tuple[str, int | str, int], float]:
        """Of each recorded catch, by fleet, year or "INIT", and season."""
        return {
            (labels["fleet"][row], labels["year"][row] if "year" in labels else "INIT", labels["season"][row]): nll[row]
            for labels, nll in ((b.table.labels, b.found["nll"]) for b in self.blocks if b.table.kind.endswith("catch"))
            for row in np.flatnonzero(labels["observed"] > 0)
        }

    def _times(self, timed: Timed) -> Iterator[tuple[int, int, float, float]]:
        """A sample that spans its season is dated at the middle."""
        calendar, month = self.calendar, np.where(timed.month < 1.001, np.round(timed.month, 3), timed.month)
        season, subseason, _ = calendar.locate(timed.month)
        middle = 1 + 12 * (calendar.season_starts + calendar.durations / 2)[season]
        month, subseason = np.where(timed.instant, month, middle), np.where(timed.instant, subseason, calendar.middle)
        within = (month - 1) / 12
        if calendar.short_years:
            season, subseason = 0 * season, np.full_like(season, calendar.middle)
            month, within = 6 * calendar.durations[season], np.full(len(season), 0.5)
        columns = np.broadcast_arrays(season + 1, subseason + 1, month, timed.listing.rows[:, 0] + within)
        return zip(*(column.tolist() for column in columns), strict=True)

    def _samples(
        self, name: str, fleet: FleetLine, timed: Timed, by_line: dict[tuple[str, str], list[tuple[Block, int]]]
    ) -> Iterator[Sample]:
        year, _, number = self.listing(name).rows[:, :3].T
        places = np.flatnonzero((year >= self.data.first_year) & (np.abs(number) == fleet.number))
        own = []
        for row in range(len(places)):  # rows that share a line of the file take its results in turn
            waiting = by_line[fleet.name, timed.listing.where(row)]
            count = len(waiting) if name == "size_at_age" else 1
            own.append(waiting[:count])
            del waiting[:count]
        tables = [data.table for data in tables_of(self.fleets[fleet.number - 1]) if data.kind == name]
        sd = tables[0].numbers("sd") if name in ("index", "discards") else np.full(len(places), np.nan)
        for row, when in enumerate(self._times(timed)):
            members = np.flatnonzero(timed.pool == timed.pool[row]).tolist() if timed.pool[row] else []
            fitted = next((member for member in (row, *members) if own[member]), row)
            period = {members[0]: "start", members[-1]: "end"}.get(row, "in") if members else ""
            if found := own[fitted]:
                numbers, rows = timed.listing.rows[row], [row for _, row in found]
                yield Sample(
                    int(places[row]), numbers, fleet, int(numbers[0]), *when, bool(timed.used[row]), period,
                    found[0][0], rows, bool(own[row]), sd[row], sd[fitted],
                )  # fmt: skip
