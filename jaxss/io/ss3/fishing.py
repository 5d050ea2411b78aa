"""The catches, and the fishing mortality section of a control file."""

from typing import Literal, TypedDict

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.base.tables import Table
from jaxss.estimation.parameters.param import Param
from jaxss.io.ss3.data_file import BYCATCH, DataFile, FleetLine
from jaxss.io.ss3.parameter_lines import Line, ParameterLines, located
from jaxss.io.ss3.tokens import Listing, Tokens, refuse
from jaxss.stock.fleets.fishing import CatchEquation, Fishing, Pope

POPE, PARAMETERS, HYBRID, MIXED = 1, 2, 3, 4
NEVER, KEEP = 99, -999


class FisheryParts(TypedDict, total=False):
    """The fields of a `Fishery` that say what it catches, and with what F."""

    units: Literal["weight", "numbers"]
    bycatch: bool
    catch: Table
    f: Param
    initial_f: tuple[Param | float, ...]
    initial_catch: tuple[float, ...]
    initial_catch_sd: tuple[float, ...]


class FishingSection:
    """Its arrays go by fleet, by year from the initial equilibrium, and by season."""

    catch: np.ndarray

    def __init__(self, read: Tokens, parms: ParameterLines, data: DataFile) -> None:
        self.parms, self.data = parms, data
        self._catches(data.catch)
        self.ballpark, self.ballpark_year = read.number("the ballpark F"), read.integer("the ballpark year")
        self.method, self.maximum = read.option("F method", (1, 2, 3, 4)), read.number("the greatest F")
        self.where, self.iterations = read.where, 4
        self.start, self.phase = np.full(self.catch.shape, 0.05), np.full(self.catch.shape, float(NEVER))
        details = data.nothing
        if self.method == PARAMETERS:
            self.start[:], self.phase[:] = read.numbers(2, "the start and phase of F")
            details = read.matrix(read.count("the number of detailed F settings"), 6, "the detailed F settings")
        elif self.method != POPE:
            fleets = read.listing(3, "the F settings by fleet", ends_below=0) if self.method == MIXED else data.nothing
            known = (fleets.rows[:, 0] >= 1) & (fleets.rows[:, 0] < len(data.fleets) + 1)
            fleets.note(~known, "there is no such fleet, so this row has no effect, as in SS3.")
            fleets = fleets.keep(known)
            for fleet, row in zip(fleets.whole(0, "the fleet", 1, len(data.fleets)), fleets.rows, strict=True):
                self.start[fleet - 1], self.phase[fleet - 1] = row[1:3]
            self.iterations = max(read.integer("the number of tuning iterations", highest=100), 1)
            if self.method == MIXED and read.terminator == -9998:
                details = read.listing(6, "the detailed F settings", ends_below=0)
        for fleet in data.fisheries:
            if (where := data.unknown_units.get(fleet.number)) and self.catch[fleet.number - 1].any():
                if self.method != POPE and fleet.kind != BYCATCH:
                    refuse(f"The catch unit of {fleet.name}", "Use 1 or 2.", where)
                note("as in SS3, any catch unit but 1 means numbers.", where)
        self._initial_lines()
        self.catch = np.maximum(self.catch, 0)
        self._f_lines(details.truncated(0, 1, 2, 5))

    def _catches(self, listing: Listing) -> None:
        data, seasons = self.data, len(self.data.seasons)
        shape = len(data.fleets), data.last_year - data.first_year + 2, seasons
        self.catch, self.sd, self.lines = np.zeros(shape), np.full(shape, 0.01), np.zeros(shape, int)
        year = listing.rows[:, 0]
        listing = listing.keep((year == -999) | ((year >= data.first_year) & (year <= data.last_year)))
        listing.note(listing.rows[:, 3] < 0, "a catch cannot be negative. As in SS3, a negative total counts as none.")
        listing.note(listing.rows[:, 1] > seasons, "there is no such season, so the catch goes to the last, as in SS3.")
        for fleet, (year, season, _, amount, sd), line in zip(
            listing.whole(2, "the fleet", 1, shape[0]), listing.rows, listing.lines, strict=True
        ):
            at = (
                fleet - 1,
                max(int(year) - data.first_year + 1, 0),
                min(int(season), seasons) - 1 if season >= 1 else slice(None),
            )
            self.catch[at] += amount if season >= 1 else amount / seasons
            self.lines[at] = line
            if season >= 1:
                self.sd[at] = abs(sd)
        for fleet in data.fleets:
            if fleet not in data.fisheries and self.catch[fleet.number - 1].any():
                note(f"{fleet.name} is not a fishing fleet, so its catch is left out, as in SS3.", fleet.where)

    def _initial_lines(self) -> None:
        self.initial: dict[tuple[int, int], Line] = {}
        for season in range(len(self.data.seasons)):
            for fleet in self.data.fisheries:
                if self.catch[fleet.number - 1, 0, season]:
                    label = f"InitF_seas_{season + 1}_flt_{fleet.number}{fleet.name}"
                    (line,) = (self.initial[fleet.number, season],) = self.parms.read_lines("init_F", [label], 7)
                    if self.catch[fleet.number - 1, 0, season] < 0:
                        line.initial, line.phase = 0.0, -1

    def _f_lines(self, details: Listing) -> None:
        data = self.data
        self.f_lines: dict[int, list[Line]] = {}
        for fleet in data.fisheries:
            if fleet.kind == BYCATCH:
                if self.method in (POPE, HYBRID):
                    raise InputError(f"the bycatch fleet {fleet.name} needs F method 2 or 4. Change it.", self.where)
                self.phase[fleet.number - 1] = 1
        self.phase = np.where(np.trunc(self.phase) == 0, NEVER, np.trunc(self.phase))
        for number, (_, year, season, start, sd, phase) in zip(
            details.whole(0, "the fleet", 1, len(data.fleets)), details.rows, strict=True
        ):
            first = abs(int(year)) - data.first_year + 1
            at = number - 1, slice(max(first, 1), None if year <= 0 else max(first + 1, 1))
            # The start is for one season, but the sd and the phase are for all.
            self.start[*at, int(season) - 1 : int(season)] = start
            for target, value in ((self.sd, abs(sd) if sd != KEEP else sd), (self.phase, phase)):
                target[at] = target[at] if value == KEEP else value
        for fleet in data.fisheries if self.method in (PARAMETERS, MIXED) else ():
            lines = self.f_lines[fleet.number] = []
            for year, season in np.argwhere(self.catch[fleet.number - 1, 1:] > 0):
                cell = fleet.number - 1, year + 1, season
                label = f"F_fleet_{fleet.number}_YR_{data.first_year + year}_s_{season + 1}"
                (line,) = self.parms.add_vector("F_rate", [label], (0.0, self.maximum), self.phase[cell], self.where)
                line.initial = self.start[cell]
                lines.append(line)

    def fishing(self) -> Fishing:
        with located(self.where):
            return Pope(self.maximum) if self.method == POPE else CatchEquation(self.iterations, self.maximum)

    def solved_lines(self, fleet: FleetLine) -> np.ndarray:
        """Which of a fleet's F lines SS3 never uses, since their phase is never reached."""
        lines = self.f_lines.get(fleet.number, [])
        unreached = [
            line.phase >= NEVER or (line.phase > 1 and not self.parms.phase_of(line) and not self.parms.par)
            for line in lines
        ]
        return np.array(unreached, bool)

    def fishery_parts(self, fleet: FleetLine) -> FisheryParts:
        data, parms, row = self.data, self.parms, fleet.number - 1
        parts = FisheryParts(units="numbers" if fleet.in_numbers else "weight", bycatch=fleet.kind == BYCATCH)
        fitted = self.method != POPE and fleet.kind != BYCATCH
        sd = np.where((self.catch[row] > 0) & fitted, self.sd[row], 0.01)
        year, season = np.nonzero(self.catch[row, 1:] > 0)
        if len(year):
            columns = {
                "year": data.first_year + year,
                "season": season + 1,
                "catch": self.catch[row, year + 1, season],
                "sd": sd[year + 1, season],
            }
            solved = self.solved_lines(fleet)
            if not solved.all():
                lines = [line for line, unused in zip(self.f_lines[fleet.number], solved, strict=True) if not unused]
                for line in lines if parms.par else ():
                    # In a later phase, the solved F would replace the par file's.
                    line.phase = min(line.phase, 1) if parms.phase_of(line) else -1
                parts["f"] = parms.array(f"F_fleet_{fleet.number}", lines)
                columns |= {"solved": solved} if solved.any() else {}
            parts["catch"] = Listing(year, self.lines[row, year + 1, season], data.catch.source).table(columns)
        if any(number == fleet.number for number, _ in self.initial):
            initial = [self.initial.get((fleet.number, season)) for season in range(len(data.seasons))]
            parts["initial_f"] = tuple(0.0 if line is None else parms.param(line) for line in initial)
            parts |= {"initial_catch": tuple(self.catch[row, 0]), "initial_catch_sd": tuple(sd[0])}
        return parts
