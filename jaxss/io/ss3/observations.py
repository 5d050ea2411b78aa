"""From the rows of a data file to each fleet's tables of data."""

from collections.abc import Iterator
from typing import Literal, TypedDict

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.catchability import CatchabilitySection
from jaxss.io.ss3.data_file import PREDATOR, SURVEY, CompSettings, DataFile, FleetLine, SizeMethod
from jaxss.io.ss3.parameter_lines import Line, ParameterLines, located
from jaxss.io.ss3.timing import Timed, Timetable
from jaxss.io.ss3.tokens import depart, refuse
from jaxss.io.ss3.weighting import WeightingSection
from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.composition import MALE_PREFIX, DirichletMultinomial
from jaxss.stock.observation.data import SEXES, Data
from jaxss.stock.observation.discards import Discards
from jaxss.stock.observation.index import Index
from jaxss.stock.observation.mean_size import MeanSize
from jaxss.stock.observation.shares import PatternComps
from jaxss.stock.observation.size_at_age import SizeAtAge
from jaxss.stock.observation.size_comps import LengthComps, SizeComps, bin_shares

_PARTS = np.array(["all", "discarded", "retained"])
_SIZE_SCALES = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}  # kg, pounds, cm and inches
_SMALLEST_SD = 0.001
DISCARD_UNITS: dict[float, Literal["catch", "fraction", "numbers"]] = {1: "catch", 2: "fraction", 3: "numbers"}
_DISCARD_ERRORS: dict[int, Literal["normal", "lognormal", "truncated", "student"]] = {
    0: "normal", -1: "normal", -2: "lognormal", -3: "truncated",
}  # fmt: skip


class _CompOptions(TypedDict):
    """The fields that every kind of `Composition` has."""

    weight: tuple[float, ...]
    constant: float
    tail: float
    pooled_top: int
    unsexed: int
    overdispersion: DirichletMultinomial | None
    sample_multiplier: float
    min_samples: float
    other_constant: bool


class Observations:
    """Turns a fleet's rows of the data file into its `Data`, with the control file's weights."""

    def __init__(
        self,
        data: DataFile,
        times: Timetable,
        parms: ParameterLines,
        catchability: CatchabilitySection,
        weighting: WeightingSection,
        dispersion: list[Line],
        weight_lines: list[list[Line]],
    ) -> None:
        self.data, self.times, self.parms = data, times, parms
        self.catchability, self.weighting, self.dispersion = catchability, weighting, dispersion
        self.weight_lines = weight_lines  # of each sex's first growth pattern

    def _splits_stepwise(
        self, bins: np.ndarray, lower: np.ndarray, where: str, loses_first: bool = False, omit_small: bool = False
    ) -> bool:
        """Whether to share the length bins, whose lower sizes are given, among data bins in SS3's way."""
        exact, stepwise = (bin_shares(lower, bins, omit_small, way, way and loses_first)[0] for way in (False, True))
        return not np.allclose(exact, stepwise, rtol=0, atol=1e-9) and self.parms.mode.follows_ss3(
            "a length bin that data bins split is shared among them", "loses or misplaces some of those fish", where
        )

    def of(self, fleet: FleetLine, sorts: bool) -> tuple[Data, ...]:
        """`sorts` says whether the fleet has retention."""
        readers = (
            self._index,
            self._discards,
            self._mean_sizes,
            self._lengths,
            self._ages,
            self._sizes_at_age,
            self._sizes,
            self._patterns,
        )
        self._sorts = sorts
        with located(fleet.where):
            return tuple(table for read in readers for table in read(fleet))

    def _part(self, rows: Timed, column: int) -> np.ndarray:
        part = rows.listing.whole(column, "the partition", 0, 2, signed=True)
        rows.listing.require(
            (part != 1) | self._sorts | ~rows.used, "these are discards, but the fleet has no retention. Give it one."
        )
        return part * self._sorts

    def _note_errors(self, rows: Timed, sd: np.ndarray, kind: int, fleet: FleetLine) -> None:
        if np.any(self.weighting.weight(kind, fleet.number)):
            rows.listing.note(
                (sd <= 0) & rows.used,
                f"the sd must be above zero, so it is taken as {_SMALLEST_SD}, as in SS3. It may rule the fit.",
            )

    def _index(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("index", fleet):
            value, sd = rows.listing.rows[:, 3:5].T
            columns = rows.columns(None if self.catchability.floats(fleet) else sd)
            adjusted = sd + (added := self.weighting.adjustment(kinds.INDEX, fleet.number))
            table = rows.listing.table(columns | {"value": value, "sd": np.where(adjusted > 0, adjusted, _SMALLEST_SD)})
            if "extra_sd" not in (settings := self.catchability.index_settings(fleet)):
                self._note_errors(rows, adjusted, kinds.INDEX, fleet)
            yield Index(table, self.weighting.weight(kinds.INDEX, fleet.number), **settings, adjusted_by=added)

    def _discards(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("discards", fleet):
            setup = self.data.discard_setup.keep(self.data.discard_setup.rows[:, 0] == fleet.number)
            code = setup.rows[-1, 1] if len(setup.rows) else 0
            if code not in DISCARD_UNITS:
                note(
                    "with no discard unit of 1 to 3 above, these are in the catch's units, as in SS3.",
                    rows.listing.where(0),
                )
            error = int(setup.whole(2, "the discard error type", -3, 10**6)[-1]) if len(setup.rows) else 0
            if fleet.kind == SURVEY:
                rows.listing.note(rows.used, "a survey has no catch, so its expected discard is -1, as in SS3.")
            if fleet.kind == PREDATOR and self.data.areas > 1:
                depart("a predator eats in its own area", "counts the prey of every area", rows.listing.where(0))
            value, given = rows.listing.rows[:, 3:5].T
            added = self.weighting.adjustment(kinds.DISCARD, fleet.number)
            self._note_errors(rows, given + added, kinds.DISCARD, fleet)
            sd = np.where(given > 0, given, _SMALLEST_SD) * (1.0 if error in (-1, -2) else np.abs(value))
            sd = np.maximum(sd + added, _SMALLEST_SD)
            table = rows.listing.table(rows.columns(given) | {"value": np.abs(value), "sd": sd})
            yield Discards(
                table,
                self.weighting.weight(kinds.DISCARD, fleet.number),
                DISCARD_UNITS.get(code, "catch"),
                _DISCARD_ERRORS.get(error, "student"),
                max(error, 0),
                without_catch=-1.0,
                adjusted_by=added,
            )

    def _mean_sizes(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("mean_size", fleet):
            for measure in ("length", "weight"):
                chosen = rows.keep((rows.listing.rows[:, 4] == 2) == (measure == "weight"))
                value, cv = chosen.listing.rows[:, 5:7].T
                cv = cv + (added := self.weighting.adjustment(kinds.MEAN_SIZE, fleet.number))
                self._note_errors(chosen, cv, kinds.MEAN_SIZE, fleet)
                columns = {
                    "part": _PARTS[self._part(chosen, 3)],
                    "value": value,
                    "sd": value * np.where(cv > 0, cv, _SMALLEST_SD),
                }
                if len(value):
                    if self.data.mean_size_degrees <= 0 and chosen.used.any():
                        raise InputError("the degrees of freedom must be above zero.", self.data.mean_size_where)
                    weight = self.weighting.weight(kinds.MEAN_SIZE, fleet.number)
                    yield MeanSize(
                        chosen.listing.table(chosen.columns() | columns),
                        weight,
                        measure,
                        max(self.data.mean_size_degrees, 0),
                        adjusted_by=added,
                    )

    def _composition(
        self, rows: Timed, bins: np.ndarray, samples: int, options: _CompOptions | None = None
    ) -> dict[str, np.ndarray]:
        """The columns of a composition whose sample size is in the given column, before its counts.

        With `options`, the members of a super-period count by their adjusted sample sizes.
        """
        numbers, sex = rows.listing.rows, rows.listing.whole(3, "the sex", 0, 3) * (self.data.sexes == 2)
        counts = numbers[:, samples + 1 :].reshape(len(numbers), self.data.sexes, -1)
        shares = numbers[:, samples]
        shares = np.maximum(shares * options["sample_multiplier"], options["min_samples"]) if options else shares
        columns = rows.columns(shares) | {
            "sex": np.array(SEXES)[sex],
            "part": _PARTS[self._part(rows, 4)],
            "samples": numbers[:, samples],
        }
        names = [np.format_float_positional(edge, 10, trim="-") for edge in bins]
        columns |= dict(zip(names, np.where((sex == 2)[:, None], counts[:, -1], counts[:, 0]).T, strict=True))
        if (sex == 3).any():
            columns |= {
                MALE_PREFIX + name: column
                for name, column in zip(names, (counts[:, -1] * (sex == 3)[:, None]).T, strict=True)
            }
        return columns

    def _options(
        self, settings: CompSettings, kind: int, fleet: FleetLine, rows: Timed, method: int | None = None
    ) -> _CompOptions:
        dispersion, used = None, rows.used.any()
        if (where := self.data.doubtful_settings.get(settings)) and used:
            if settings.error not in (0, 1, 2):
                refuse(f"Composition error type {settings.error:g}", "Use 0, 1 or 2.", where)
            if settings.error and settings.parameter < 1:
                raise InputError("a Dirichlet error needs a parameter number of 1 or more.", where)
        if settings.error in (1, 2) and settings.parameter >= 1:
            dispersion = DirichletMultinomial(
                self.parms.param(self.dispersion[int(settings.parameter) - 1]),
                "linear" if settings.error == 1 else "saturating",
            )
        has_floor = kind == kinds.AGE or (kind == kinds.LENGTH and not settings.error)
        return {
            "weight": self.weighting.weight(kind, fleet.number, method),
            "constant": settings.constant if used else max(settings.constant, 0.0),
            "tail": settings.tail,
            "pooled_top": max(int(settings.pooled_top), 0),
            "unsexed": max(int(settings.unsexed), 0),
            "overdispersion": dispersion,
            "sample_multiplier": self.weighting.adjustment(kind, fleet.number),
            "min_samples": has_floor * max(settings.min_samples, 0.001),
            "other_constant": False,
        }

    def _lengths(self, fleet: FleetLine) -> Iterator[Data]:
        data = self.data
        for rows in self.times.of("lengths", fleet):
            whole = self.data.length_settings[fleet.number, 0]
            by_row = [
                self.data.length_settings[fleet.number, part]._replace(min_samples=whole.min_samples)
                for part in self._part(rows, 4)
            ]
            for settings in dict.fromkeys(by_row):
                chosen = rows.keep(np.array([row == settings for row in by_row]))
                options = self._options(settings, kinds.LENGTH, fleet, chosen)
                if bool(settings.error) != bool(whole.error) and self.parms.mode.follows_ss3(
                    "each partition has the constant of its own error type",
                    "takes that of partition 0",
                    chosen.listing.where(0),
                ):
                    if chosen.pool.any():
                        here = "a super-period takes the constant of partition 0"
                        depart(here, "adds another when the error types differ", chosen.listing.where(0))
                    least = max(whole.min_samples, 0.001) * (not whole.error)
                    options |= {"other_constant": True, "min_samples": least}
                table = chosen.listing.table(self._composition(chosen, data.data_bins, 5, options))
                stepwise = self._splits_stepwise(
                    data.data_bins, data.summed_bins, data.data_bins_where, loses_first=True
                )
                yield LengthComps(table, **options, stepwise=stepwise)

    def _length_range(self, rows: Timed) -> dict[str, np.ndarray]:
        edges, method, ends = self.data.length_bins, self.data.length_range_method, []
        bins = self.data.data_bins if method == 2 else edges
        if not len(bins):
            rows.listing.require(
                (rows.listing.rows[:, 6:8] <= 0).all(axis=1) | ~rows.used,
                "Lbin method 2 counts the bins of the length data, and there are none. Use method 1 or 3.",
            )
            return {}
        for column, default in ((6, 0), (7, -1)):
            given = rows.listing.rows[:, column]
            if method == 3:
                ends.append(np.where((given <= 0) | (given > edges[-1] if default else False), edges[default], given))
            else:
                rows.listing.require(
                    (given <= len(bins)) | bool(default) | ~rows.used,
                    "Lbin_lo is past the last bin. Check the Lbin method.",
                )
                ends.append(np.where(given <= 0, bins[default], np.take(bins, given.astype(int) - 1, mode="clip")))
        lowest, highest = np.maximum(ends, edges[0] if edges[0] == 0.001 else 0)
        return (
            {}
            if (lowest == edges[0]).all() and (highest == edges[-1]).all()
            else {"min_length": lowest, "max_length": highest}
        )

    def _ageing(self, rows: Timed) -> np.ndarray:
        number = rows.listing.whole(5, "the ageing error definition", 1, len(self.data.ageing.rows) // 2, signed=True)
        return np.char.add("method_", number.astype(str))

    def _ages(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("ages", fleet):
            if (np.diff(self.data.age_bins) <= 0).any():
                raise InputError("the age bins must rise.", self.data.age_bins_where)
            columns = self._composition(rows, self.data.age_bins, 8)
            columns = (
                rows.columns(rows.listing.rows[:, 8])
                | {"ageing": self._ageing(rows)}
                | self._length_range(rows)
                | columns
            )
            yield AgeComps(
                rows.listing.table(columns),
                **self._options(self.data.age_settings[fleet.number - 1], kinds.AGE, fleet, rows),
            )

    def _sizes_at_age(self, fleet: FleetLine) -> Iterator[Data]:
        bins, sexes = self.data.age_bins, ["female", "male"] if self.data.sexes == 2 else ["combined"]
        for every in self.times.of("size_at_age", fleet):
            for measure in ("length", "weight"):
                rows = every.keep((every.listing.rows[:, 5] > 0) == (measure == "length"))
                columns = rows.columns(rows.listing.rows[:, 6]) | {
                    "part": _PARTS[self._part(rows, 4)],
                    "ageing": self._ageing(rows),
                }
                value, samples = np.split(rows.listing.rows[:, 7:], 2, axis=1)
                filled = (value > 0) & (samples > 0) & (self.weighting.adjustment(kinds.SIZE_AT_AGE, fleet.number) > 0)
                row, cell = np.nonzero(filled | (rows.pool > 0)[:, None])
                columns = {name: column[row] for name, column in columns.items()}
                columns["used"] = rows.used[row] & filled[row, cell]
                if "pool" in columns:
                    columns["pool"] = (columns["pool"] > 0) * (columns["pool"] * value.shape[1] + cell)
                columns |= {
                    "sex": np.array(sexes)[cell // len(bins)],
                    "age": bins[cell % len(bins)],
                    "value": value[row, cell],
                    "samples": samples[row, cell],
                }
                if len(row):
                    weight, multiplier = (
                        self.weighting.weight(kinds.SIZE_AT_AGE, fleet.number),
                        self.weighting.adjustment(kinds.SIZE_AT_AGE, fleet.number),
                    )
                    yield SizeAtAge(rows.listing.keep(row).table(columns), weight, measure, tuple(bins), multiplier)

    def _sizes(self, fleet: FleetLine) -> Iterator[Data]:
        method: SizeMethod
        for number, method in enumerate(self.data.size_methods, 1):
            for rows in self.times.of(f"sizes_{number}", fleet):
                bins, omit_small = np.abs(method.bins) * _SIZE_SCALES[method.scale], bool(method.bins[0] >= 0)
                options = self._options(method.settings, kinds.SIZE, fleet, rows, number)
                edges = self.data.summed_bins
                sizes = [a.value * edges**b.value for a, b in self.weight_lines] if method.scale <= 2 else [edges]
                stepwise = any(
                    self._splits_stepwise(bins, x, method.rows.where(0), omit_small=omit_small) for x in sizes
                )
                yield SizeComps(
                    rows.listing.table(self._composition(rows, bins, 5, options)), **options,
                    by="weight" if method.scale <= 2 else "length", units="biomass" if method.units == 1 else "numbers",
                    omit_small=omit_small, pad_absent_sex=True, stepwise=stepwise,
                )  # fmt: skip

    def _patterns(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("patterns", fleet):
            counts = {str(i + 1): column for i, column in enumerate(rows.listing.rows[:, 5:].T)}
            table = rows.listing.table(rows.columns() | {"samples": rows.listing.rows[:, 4]} | counts)
            yield PatternComps(table, self.weighting.weight(kinds.PATTERN), self.data.pattern_constant, min_samples=0.0)
