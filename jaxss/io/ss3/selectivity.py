"""The selectivity section of a control file, with retention and the semi-parametric deviations."""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ss3 import selectivity_labels as labels
from jaxss.io.ss3.data_file import BYCATCH, SURVEY, DataFile, FleetLine
from jaxss.io.ss3.parameter_lines import Line, ParameterLines, located
from jaxss.io.ss3.selectivity_patterns import Pattern, curve_of
from jaxss.io.ss3.spline_knots import generate_spline
from jaxss.io.ss3.time_variation import DEVIATION_BOUNDS, TimeVariation
from jaxss.io.ss3.tokens import Tokens, depart, refuse
from jaxss.stock.fleets.modifiers import Mirror, SemiParametric, Window
from jaxss.stock.fleets.retention import Constant, DiscardMortality, Retention, SortedBy
from jaxss.stock.fleets.selectivity import Axis, Selectivity
from jaxss.stock.population.structure import Structure

DISCARD_ALL = 3
_SIZED_BY_SPECIAL = (6, 17, 21, 27, 41, 42, 43, 44, 45)
OUTSIDE: dict[int, Literal["none", "nearest", "mean"]] = {0: "none", 1: "nearest", 3: "mean"}


class Grid(NamedTuple):
    """A fleet's 2D deviations by year and bin: their row of settings, and their lines."""

    settings: list[int]
    sigma: list[Line]
    rho: list[Line]
    cells: list[Line]


class Sorting(TypedDict, total=False):
    """The fields of a `Fleet` that say what it keeps, and what dies of the rest."""

    sorted_by: SortedBy
    sorts_samples_only: bool
    harmless_years: tuple[int, ...]
    retention: Selectivity
    discard_mortality: Selectivity


class SelectivitySection:
    """Each fleet's patterns by length and by age, with their lines."""

    def __init__(
        self, read: Tokens, parms: ParameterLines, time: TimeVariation, data: DataFile, calendar: Structure
    ) -> None:
        self.parms, self.data = parms, data
        table, first = read.matrix(2 * len(data.fleets), 4, "the selectivity types"), len(parms.lines)
        table = table.truncated(0, 1, 2, 3)
        self.patterns: dict[tuple[str, int], Pattern] = {}
        for i, row in enumerate(table.rows.astype(int).tolist()):
            axis, fleet = (
                (calendar.length_axis, calendar.age_axis)[i // len(data.fleets)],
                data.fleets[i % len(data.fleets)],
            )
            self.patterns[axis.by, fleet.number] = self._read_pattern(row, axis, fleet, table.where(i), calendar)
        self.dispersion = parms.read_lines("selparm", data.dispersion_labels)
        self._convert_retention(parms.lines[first:])
        time.attach(parms.lines[first:])
        self.grids: dict[tuple[str, int], Grid] = {}
        if read.integer("the flag for 2D deviations") > 0:
            while (settings := read.numbers(11, "the 2D deviation settings").astype(int).tolist())[0] > 0:
                self._read_grid(settings, read)

    def _read_pattern(self, row: list[int], axis: Axis, fleet: FleetLine, where: str, calendar: Structure) -> Pattern:
        (min_age, number), (discards, male, special) = divmod(row[0], 100), row[1:]
        male = max(male, 0)
        known = labels.LENGTH_PATTERNS if axis.by == "length" else labels.AGE_PATTERNS
        if number not in known:
            refuse(
                f"{axis.by.capitalize()} selectivity pattern {number}",
                f"Use one of {', '.join(map(str, known))}.",
                where,
            )
        if (
            not -len(self.data.fleets) <= discards <= 4
            or (abs(special) > 1000 and number in _SIZED_BY_SPECIAL)
            or min_age < 0
        ):
            refuse(f"Discard option {discards} with the special value {special}", "Check the line.", where)
        if male and (self.data.sexes == 1 or not 0 < male <= 4 or (male > 2 and number not in (1, 2, 20, 24))):
            refuse(f"Male option {male} with pattern {number} and {self.data.sexes} sexes", "Set it to 0.", where)
        groups = (
            labels.curve_labels(axis.by, number, special, fleet, self.data),
            *labels.retention_labels(axis.by, discards, fleet),
        )
        curve, retention, mortality, offsets = [
            self.parms.read_lines("selparm", names)
            for names in (*groups, labels.offset_labels(axis.by, number, male, fleet))
        ]
        pattern = Pattern(
            number,
            discards,
            male,
            special,
            min_age * (axis.by == "age"),
            where,
            axis,
            self.parms,
            self.data,
            curve,
            retention,
            mortality,
            offsets,
            samples_only=fleet.kind == SURVEY,
        )
        for line in pattern.lines if number in (5, 11) else ():
            line.freeze()
        if number in (27, 42):
            generate_spline(pattern, fleet, calendar)
        return pattern

    def _convert_retention(self, lines: list[Line]) -> None:
        """SS3 looks for the top of a retention by age at its place counted from the fleet's length lines."""
        before = 0
        for fleet in self.data.fleets:
            by_length, by_age = (self.patterns[by, fleet.number] for by in ("length", "age"))
            if (pattern := by_age if by_age.retention else by_length).retention:
                top, found = pattern.retention[2], lines[before + len(pattern.lines) + 2]
                if found is not top and max(top.lower, found.lower) >= 0:
                    here = f"{top.label} alone is turned into a logit if its lower bound is not negative"
                    top = found if self.parms.mode.follows_ss3(here, f"does that to {found.label}", top.where) else top
                if top.lower >= 0:
                    _to_logit(top)
            before += sum(map(len, (by_length.lines, by_length.retention, by_length.mortality, by_length.offsets)))

    def _read_grid(self, settings: list[int], read: Tokens) -> None:
        number, first_year, last_year, first, last, last_sigma, correlated, by_code, phase, before, after = settings
        if (
            number > len(self.data.fleets)
            or {before, after} - set(OUTSIDE)
            or last < first
            or not 0 <= last_year - first_year < 5000
        ):
            read.fail("these 2D deviation settings are out of range. Correct them.")
        fleet, (by, word, letter) = (
            self.data.fleets[number - 1],
            ("length", "LEN", "Lbin") if by_code == 1 else ("age", "AGE", "A"),
        )
        bins = range(first, min(max(last_sigma, first), last) + 1)
        sigma = self.parms.read_lines("selparm", [f"sigmasel_{fleet.tag}_{word}({max(i, 1)})" for i in bins], 7)
        rho = self.parms.read_lines(
            "selparm", [f"rho_yr_{fleet.tag}_{word}", f"rho_{fleet.tag}{word}"] * (correlated == 1), 7
        )
        for line in rho:
            line.phase = -1
        if rho and len(sigma) > 1:
            refuse(
                "Correlated 2D deviations with several sigmas",
                "SS3 marks it as experimental. Use one sigma.",
                read.where,
            )
        names = [
            f"{fleet.name}_ARDEV_y{year}_{letter}{i}"
            for year in range(first_year, last_year + 1)
            for i in range(first, last + 1)
        ]
        self.grids[by, number] = Grid(
            settings, sigma, rho, self.parms.add_vector("parm_dev", names, DEVIATION_BOUNDS, phase)
        )

    def curve(self, by: str, fleet: FleetLine, years_with_data: set[int]) -> Selectivity | None:
        """A fleet's selectivity by "length" or by "age". None is 1 for all fish."""
        pattern = self.patterns[by, fleet.number]
        with located(pattern.where):
            curve = curve_of(pattern)
            if (by, fleet.number) not in self.grids:
                return curve
            (_, first_year, last_year, first, last, *_, before, after), sigma, rho, lines = self.grids[by, fleet.number]
            count = last - first + 1
            sigmas = self.parms.params(sigma + sigma[-1:] * (count - len(sigma)) * (len(sigma) > 1))
            return SemiParametric(
                curve or Window(),
                first_year,
                pattern.edge(first),
                self.parms.array(f"{fleet.name}_ARDEV", lines, (-1, count)),
                sigmas,
                (rho[0].value, rho[1].value) if rho else (0.0, 0.0),
                OUTSIDE[before],
                OUTSIDE[after],
                len(years_with_data & set(range(first_year, last_year + 1))),
            )

    def _renewals(self, by: str, number: int) -> set[int]:
        """The years in which SS3 works out a selectivity anew while it fits."""
        pattern = self.patterns[by, number]
        years = pattern.changes()
        if (by, number) in self.grids:
            _, first, last, *_ = self.grids[by, number].settings
            years |= set(range(first, last + 2))
        if pattern.number in (5, 15) and 0 < pattern.special < number:
            years = self._renewals(by, pattern.special)
        return years | (
            self._renewals(by, -pattern.discards) if by == "length" and -number < pattern.discards < 0 else set()
        )

    def _harmless_years(self, fleet: FleetLine, empirical: bool, resized: set[int]) -> tuple[int, ...]:
        """While it fits, SS3 has the deaths under a retention by age only for the years in which that changes."""
        pattern = self.patterns["age", fleet.number]
        option = self.patterns["age", -pattern.discards].discards if pattern.discards < 0 else pattern.discards
        if (
            option not in (1, 2)
            or fleet.kind > BYCATCH
            or (self.patterns["length", fleet.number].number and not empirical)
        ):
            return ()
        known, used = self._renewals("age", fleet.number), self._renewals("length", fleet.number) | resized
        found, harmless = [], False
        for year in range(self.data.first_year + 1, self.data.last_year + 1):
            harmless = year not in known and (harmless or year in used)
            found += [year] * harmless
        here, there = (
            "this fleet's catch kills fish in every year",
            "spares them in some while it fits, though not in its reports",
        )
        return tuple(found) if found and self.parms.mode.follows_ss3(here, there, pattern.where) else ()

    def sorting(self, fleet: FleetLine, empirical: bool, biology_changes: set[int]) -> Sorting:
        """A fleet's retention and discard mortality. `biology_changes` are the years of new growth or weights."""
        by_length, by_age = (self.patterns[by, fleet.number] for by in ("length", "age"))
        if by_age.discards and by_length.discards and not empirical:
            raise InputError("a fleet retains fish by length or by age. Remove one discard option.", by_age.where)
        samples_only = bool(by_age.discards and not empirical and by_length.number) and self.parms.mode.follows_ss3(
            "retention by age applies to the catch", "leaves it out beside length selectivity", by_age.where
        )
        years = set(range(self.data.first_year + 1, self.data.last_year + 1))
        resized = years if empirical else biology_changes
        if by_age.discards == 4:
            depart("retention by age is domed", "lands no catch with this option", by_age.where)
        for pattern, also in ((by_length, resized), (by_age, set())):
            wanted = pattern.changes()
            if pattern.discards < 0:
                wanted |= self.patterns[pattern.axis.by, -pattern.discards].changes(with_curve=False)
            if (wanted & years) - self._renewals(pattern.axis.by, fleet.number) - also:
                depart(
                    "a mirror's own parameters vary as the file asks",
                    "fits them in its source's years of change alone",
                    pattern.where,
                )
        pattern = by_age if by_age.discards else by_length
        parts = Sorting(sorted_by="age" if by_age.discards else "length", sorts_samples_only=samples_only)
        parts["harmless_years"] = self._harmless_years(fleet, empirical, resized)
        if pattern.discards < 0:
            parts["retention"] = mirror = Mirror(self.data.fleets[-pattern.discards - 1].name)
            if pattern is by_age:
                parts["discard_mortality"] = mirror
            elif self.patterns["length", -pattern.discards].mortality:
                note(
                    "all of this fleet's discards die, as in SS3, which does not mirror discard mortality.",
                    pattern.where,
                )
        elif pattern.discards == DISCARD_ALL:
            parts["retention"] = Constant(0.0)
        elif pattern.discards:
            parts["retention"] = Retention(*self.parms.params(pattern.retention))
        if pattern.mortality:
            inflection, width, level, offset = self.parms.params(pattern.mortality)
            if pattern.mortality[2].value > 1:
                depart("a discard mortality above 1 acts as 1", "adds a small penalty too", pattern.mortality[2].where)
            parts["discard_mortality"] = DiscardMortality(level, inflection, width, offset)
        return parts


def _to_logit(line: Line) -> None:
    """Early releases gave the top of retention as a fraction, which SS3 knows by its lower bound."""

    def logit(value: float) -> float:
        if not line.lower < value < line.upper:
            return -10.0 if value <= line.lower else 10.0
        return float(np.log(value / (1 - value))) if value < 1 else 999.0

    note(f"{line.label} is taken as a fraction and turned into a logit, as in SS3.", line.where)
    line.initial, line.prior_mean, line.lower, line.upper = logit(line.initial), logit(line.prior_mean), -10.0, 10.0
