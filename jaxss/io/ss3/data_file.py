"""The data file, as rows of numbers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.tokens import Listing, Tokens, refuse, truncated
from jaxss.stock.assessment.checks import LIMITS

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4


class FleetLine(NamedTuple):
    """A fleet as the data file defines it. `instant` says that its samples do not span the season."""

    number: int
    name: str
    kind: int
    instant: bool
    area: int
    in_numbers: bool
    has_multiplier: bool
    where: str

    @property
    def tag(self) -> str:
        return f"{self.name}({self.number})"


class CompSettings(NamedTuple):
    """A row of settings for compositions. `parameter` numbers the Dirichlet parameter, from 1."""

    tail: float
    constant: float
    unsexed: float
    pooled_top: float
    error: float
    parameter: float
    min_samples: float


class SizeMethod(NamedTuple):
    """One method of generalised size compositions, with SS3's codes for `units` and `scale`."""

    bins: np.ndarray
    units: int
    scale: int
    settings: CompSettings
    rows: Listing


class DataFile:
    """The dimensions, fleets and tables of a data file. A table that it lacks has no rows."""

    def __init__(self, path: Path, mode: Mode) -> None:
        self.read = read = Tokens(path, mode.as_ss3)
        self.mode, self.unknown_units = mode, dict[int, str]()
        self.nothing = Listing(np.zeros((0, 12)), np.zeros(0, int), read.source)
        self.dispersion_labels: list[str] = []
        self.doubtful_settings: dict[CompSettings, str] = {}  # which matter only to a fleet with such data
        self._dimensions(read)
        self._fleets(read)
        count = len(self.fleets)
        self.catch = read.listing(5, "the catches").truncated(0, 1, 2)
        self.index_setup = read.matrix(count, 4, "the index units").truncated(1, 2)
        self.index = read.listing(5, "the indices").truncated(0, 2)
        discarding = read.count("the number of fleets with discards", LIMITS["fleets"])
        self.discard_setup = read.matrix(discarding, 3, "the discard units").truncated(0, 1, 2)
        self.discards = read.listing(5, "the discards").truncated(0, 2) if discarding else self.nothing
        self.mean_size = self.nothing
        if read.count("whether there are mean sizes"):
            self.mean_size_degrees, self.mean_size_where = (
                read.number("the degrees of freedom of mean size"),
                read.where,
            )
            self.mean_size = read.listing(7, "the mean sizes").truncated(0, 2, 3, 4)
        self._lengths(read)
        self._ages(read)
        self.size_at_age = self.nothing
        if read.count("whether there are sizes at age"):
            width = 7 + 2 * self.sexes * len(self.age_bins)
            self.size_at_age = read.listing(width, "the sizes at age").truncated(0, 2, 4, 5)
        self.variables = read.count("the number of environmental variables")
        self.environment = read.listing(3, "the environmental data").truncated(0, 1) if self.variables else self.nothing
        self._size_frequencies(read)
        self._tags(read)
        self.patterns = self.nothing
        if read.integer("whether there are morph compositions"):
            rows, morphs = read.integer("the number of morph compositions", 0), read.integer("the number of morphs", 1)
            self.pattern_constant = read.number("the constant for morph compositions")
            self.patterns = read.matrix(rows, 5 + morphs, "the morph compositions").truncated(0, 2)
        if read.integer("whether there are selectivity priors"):
            note("SS3 has not implemented selectivity as data, so this flag has no effect.", read.where)
        read.finish()

    def _dimensions(self, read: Tokens) -> None:
        self.first_year = read.integer("the start year")
        self.last_year = read.integer("the end year", self.first_year, self.first_year + LIMITS["time steps"] - 1)
        self.seasons = read.numbers(read.integer("the number of seasons", 1, 366), "the months in each season")
        if (self.seasons <= 0).any():
            read.fail("every season must be longer than zero months.")
        self.subseasons = read.integer("the number of subseasons", 1, 100)
        self.spawn_month = self.calendar_month(read.number("the spawning month"))
        if not 0 <= self.spawn_month < 13:
            read.fail("the spawning month must be from 1 to the end of the year.")
        if self.spawn_month < 1:
            note("as in SS3, a month below 1 moves spawning before the year's start in equilibria alone.", read.where)
        self.sex_code = read.option("Number of sexes", (-1, 1, 2))
        self.sexes = abs(self.sex_code)
        self.max_age = read.integer("the oldest age", 2, LIMITS["ages"] - 1)
        self.areas = read.integer("the number of areas", 1, LIMITS["areas"])

    def calendar_month(self, month: float) -> float:
        """In a year shorter than twelve months, SS3 stretches the months of spawning and settlement."""
        return month if self.seasons.sum() >= 11.9 else float(1 + (month - 1) * 12 / self.seasons.sum())

    def _fleets(self, read: Tokens) -> None:
        self.fleets = []
        for number in range(1, read.integer("the number of fleets", 1, LIMITS["fleets"]) + 1):
            if (kind := read.integer("the fleet's type", 1)) > PREDATOR:
                note(f"there is no fleet type {kind}, so it acts as a survey, as in SS3.", read.where)
                kind = SURVEY
            timing = read.number("the fleet's timing")
            area = read.integer("the fleet's area", int(self.areas > 1 or kind != SURVEY), self.areas) or 1
            units = read.integer("the catch unit")
            if units not in (1, 2):
                self.unknown_units[number] = read.where
            multiplier, name = read.integer("the catch multiplier flag"), read.word("the fleet's name")
            instant = timing >= 0 and kind != PREDATOR
            self.fleets.append(FleetLine(number, name, kind, instant, area, units != 1, multiplier == 1, read.where))
        self.fisheries = [fleet for fleet in self.fleets if fleet.kind <= BYCATCH]
        self.bycatch = read.matrix(sum(fleet.kind == BYCATCH for fleet in self.fleets), 6, "the bycatch settings")

    def _settings(self, numbers: np.ndarray, kind: str, where: str) -> CompSettings:
        tail, constant, *whole, least = numbers.tolist()
        unsexed, pooled_top, error, parameter = (truncated(number, "a setting", where) for number in whole)
        settings = CompSettings(tail, constant, unsexed, pooled_top, error, parameter, least)
        if settings.error not in (0, 1, 2) or (settings.error and settings.parameter < 1) or constant < 0:
            self.doubtful_settings.setdefault(settings, where)
        if settings.parameter > len(self.dispersion_labels):
            if settings.error == 3:
                refuse("Composition error type 3", "SS3 has not finished it. Use 0, 1 or 2.", where)
            if settings.parameter != len(self.dispersion_labels) + 1:
                raise InputError("number the Dirichlet parameters in order from 1.", where)
            name = "theta" if settings.error == 1 else "Beta" if kind == "Sz" else "beta"
            self.dispersion_labels.append(f"ln(DM_{name})_{kind}_P{settings.parameter:g}")
        return settings

    def _lengths(self, read: Tokens) -> None:
        method, count = read.option("Length bin method", (1, 2, 3)), len(self.fleets)
        if method == 2:
            width, smallest, largest = read.numbers(3, "the width and range of the length bins")
            if width <= 0 or not 1 <= (largest - smallest) / width < LIMITS["length bins"]:
                read.fail(f"these settings must give from 2 to {LIMITS['length bins']} length bins.")
            bins = np.cumsum([smallest] + [width] * (int((largest - smallest) / width + 1) - 1))
        elif method == 3:
            bins = read.numbers(read.integer("the number of length bins", 2, LIMITS["length bins"]), "the length bins")
        layout, self.lengths_unset = read.count("the length data flag"), ""
        self.lengths, self.data_bins, self.length_settings = self.nothing, np.zeros(0), {}
        if layout:
            raw = self._length_controls(read, layout, count)
            self.length_settings = {key: self._settings(raw[key][0], "Len", raw[key][1]) for key in sorted(raw)}
            self.data_bins = read.numbers(
                read.integer("the number of data length bins", 2, LIMITS["length bins"]), "the data length bins"
            )
            self.data_bins_where = read.where
            self.lengths = read.listing(6 + self.sexes * len(self.data_bins), "the length compositions")
            self.lengths = self.lengths.truncated(0, 2, 3, 4)
        if method == 1:
            # Without bins, only a model of empirical weights can run.
            bins, self.lengths_unset = (self.data_bins.copy(), "") if layout else (np.array([1.0, 2.0]), read.where)
        bins[0] = bins[0] or 0.001
        # SS3 adds up the widths, and the rounding of that sum decides which bins it splits.
        self.summed_bins, self.length_bins = bins, bins if self.mode.as_ss3 else np.round(bins, 10)
        if (np.diff(self.length_bins) <= 0).any() or (np.diff(self.data_bins) <= 0).any():
            read.fail("the length bins above must rise.")

    @staticmethod
    def _length_controls(read: Tokens, layout: int, count: int) -> dict[tuple[int, int], tuple[np.ndarray, str]]:
        """By fleet and partition."""
        raw = {
            (fleet, part): (np.array([0, 0, 0, 0, 0, 0, 0.001]), read.where)
            for fleet in range(1, count + 1)
            for part in range(3)
        }
        controls = (
            read.matrix(count, 7, "the length settings") if layout == 1 else read.listing(9, "the length settings")
        )
        for number, row in enumerate(controls.rows):
            if layout == 1:
                keys = [(number + 1, part) for part in range(3)]
            else:
                keys = [key for key in raw if key[0] >= -row[0]] if row[0] < 0 else [(int(row[0]), int(row[1]))]
            raw |= dict.fromkeys(keys, (row[-7:], controls.where(number)))
        return raw

    def _ages(self, read: Tokens) -> None:
        self.age_bins = read.numbers(read.count("the number of age bins", LIMITS["ages"]), "the age bins")
        self.age_bins_where = read.where
        self.ages, self.ageing = self.nothing, self.nothing
        if len(self.age_bins):
            methods = read.integer("the number of ageing error definitions", 0)
            self.ageing = read.matrix(2 * methods, self.max_age + 1, "the ageing error definitions")
            self.age_settings = [
                self._settings(read.numbers(7, "the age settings"), "Age", read.where) for _ in self.fleets
            ]
            self.length_range_method = read.integer("the Lbin method")
            self.ages = read.listing(9 + self.sexes * len(self.age_bins), "the age compositions")
            self.ages = self.ages.truncated(0, 2, 3, 4, 5)

    def _size_frequencies(self, read: Tokens) -> None:
        flag = read.integer("the number of size frequency methods")
        count = read.integer("the number of size frequency methods", 0) if flag < 0 else flag
        bins = [read.integer("the number of size bins", 1, LIMITS["length bins"]) for _ in range(count)]
        units = [read.option("Size frequency unit", (1, 2)) for _ in range(count)]
        scales = [read.option("Size frequency scale", (1, 2, 3, 4)) for _ in range(count)]
        constants = read.numbers(count, "the size frequency constants")
        rows = [read.integer("the number of size frequencies", 0) for _ in range(count)]
        errors = (
            read.numbers(2 * count, "the size frequency errors").reshape(2, count)
            if flag == -1
            else np.zeros((2, count))
        )
        settings = [
            self._settings(np.array([-1, constants[i], 0, 0, *errors[:, i], 0]), "Sz", read.where) for i in range(count)
        ]
        edges = [read.numbers(n, "the size bins") for n in bins]
        self.size_methods = [
            SizeMethod(
                edges[i],
                units[i],
                scales[i],
                settings[i],
                read.matrix(rows[i], 7 + self.sexes * bins[i], "the size frequencies").truncated(1, 3, 4, 5),
            )
            for i in range(count)
        ]

    def _tags(self, read: Tokens) -> None:
        flag = read.count("the tag data flag")
        self.releases = self.nothing
        if flag:
            groups, events = read.integer("the number of tag groups", 1), read.integer("the number of recaptures", 0)
            self.tag_mixing, self.tag_periods = (
                read.integer("the mixing period", 0),
                read.integer("the periods tracked", 0),
            )
            self.min_recaptures = read.integer("the least recaptures") if flag == 2 else 0
            self.releases = read.matrix(groups, 8, "the tag releases").truncated(1, 2, 3, 5, 6)
            self.recaptures = read.matrix(events, 5, "the tag recaptures").truncated(0, 1, 2, 3)
