"""From the rows of a data file to each fleet's tables of data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.book import Book, Line, located
from jaxss.io.ss3.catchability import CatchabilitySection
from jaxss.io.ss3.data_file import CompSettings, DataFile, FleetLine, SizeMethod
from jaxss.io.ss3.timing import Timed, Timetable
from jaxss.io.ss3.tokens import depart
from jaxss.io.ss3.weighting import WeightingSection
from jaxss.observation.age_comps import AgeComps
from jaxss.observation.composition import MALE_PREFIX, DirichletMultinomial
from jaxss.observation.data import SEXES, Data
from jaxss.observation.discards import Discards
from jaxss.observation.index import Index
from jaxss.observation.mean_size import MeanSize
from jaxss.observation.shares import PatternComps
from jaxss.observation.size_at_age import SizeAtAge
from jaxss.observation.size_comps import LengthComps, SizeComps

_PARTS = np.array(["all", "discarded", "retained"])
_SIZE_SCALES = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}  # kg, pounds, cm and inches
_SMALLEST_SD = 0.001


class Observations:
    def __init__(
        self,
        data: DataFile,
        times: Timetable,
        book: Book,
        q: CatchabilitySection,
        weighting: WeightingSection,
        dispersion: list[Line],
    ) -> None:
        self.data, self.times, self.book, self.q, self.weighting, self.dispersion = (
            data,
            times,
            book,
            q,
            weighting,
            dispersion,
        )
        self._check_length_bins()

    def _check_length_bins(self) -> None:
        model, bins = self.data.length_bins, self.data.data_bins
        holder = np.searchsorted(model, bins[1:], side="right")[~np.isin(bins[1:], model) & (bins[1:] < model[-1])]
        if len(self.data.lengths.rows) and (len(set(holder)) < len(holder) or bins[1] not in model):
            depart(
                "a length bin that two data bins split is shared between them",
                "loses some of those fish",
                self.data.data_bins_where,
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

    def _require_errors(self, rows: Timed, sd: np.ndarray, kind: int, fleet: FleetLine) -> None:
        """SS3 takes a zero for 0.001 in silence, and that one row then rules the fit."""
        if np.any(self.weighting.weight(kind, fleet.number)):
            rows.listing.require(
                (sd > 0) | ~rows.used, "the sd must be above zero. Give one, or make the fleet negative."
            )

    def _index(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("index", fleet):
            value, sd = rows.listing.rows[:, 3:5].T
            columns = rows.columns(None if self.q.floats(fleet) else sd)
            adjusted = sd + self.weighting.adjustment(kinds.INDEX, fleet.number)
            table = rows.listing.table(columns | {"value": value, "sd": np.where(adjusted > 0, adjusted, _SMALLEST_SD)})
            if "extra_sd" not in (settings := self.q.index_settings(fleet)):
                self._require_errors(rows, adjusted, kinds.INDEX, fleet)
            yield Index(table, self.weighting.weight(kinds.INDEX, fleet.number), **settings)

    def _discards(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("discards", fleet):
            setup = self.data.discard_setup.keep(self.data.discard_setup.rows[:, 0] == fleet.number)
            rows.listing.require(
                np.array([len(setup.rows) > 0]), "the fleet has no line of discard units above. Add one."
            )
            units: Any = (None, "catch", "fraction", "numbers")[setup.whole(1, "the discard unit", 1, 3)[-1]]
            error = int(setup.whole(2, "the discard error type", -3, 10**6)[-1])
            value, given = rows.listing.rows[:, 3:5].T
            self._require_errors(
                rows, given + self.weighting.adjustment(kinds.DISCARD, fleet.number), kinds.DISCARD, fleet
            )
            sd = np.where(given > 0, given, _SMALLEST_SD) * (1.0 if error in (-1, -2) else np.abs(value))
            sd = np.maximum(sd + self.weighting.adjustment(kinds.DISCARD, fleet.number), _SMALLEST_SD)
            table = rows.listing.table(rows.columns(given) | {"value": np.abs(value), "sd": sd})
            distribution: Any = {0: "normal", -1: "normal", -2: "lognormal", -3: "truncated"}.get(error, "student")
            yield Discards(
                table,
                self.weighting.weight(kinds.DISCARD, fleet.number),
                units,
                distribution,
                max(error, 0),
                without_catch=-1.0,
            )

    def _mean_sizes(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("mean_size", fleet):
            for measure in ("length", "weight"):
                chosen = rows.keep((rows.listing.rows[:, 4] == 2) == (measure == "weight"))
                value, cv = chosen.listing.rows[:, 5:7].T
                cv = cv + self.weighting.adjustment(kinds.MEAN_SIZE, fleet.number)
                self._require_errors(chosen, cv, kinds.MEAN_SIZE, fleet)
                columns = {
                    "part": _PARTS[self._part(chosen, 3)],
                    "value": value,
                    "sd": value * np.where(cv > 0, cv, _SMALLEST_SD),
                }
                if len(value):
                    weight = self.weighting.weight(kinds.MEAN_SIZE, fleet.number)
                    yield MeanSize(
                        chosen.listing.table(chosen.columns() | columns), weight, measure, self.data.mean_size_degrees
                    )

    def _composition(self, rows: Timed, bins: np.ndarray, samples: int) -> dict[str, Any]:
        """The columns of a composition whose sample size is in the given column, before its counts."""
        numbers, sex = rows.listing.rows, rows.listing.whole(3, "the sex", 0, 3) * (self.data.sexes == 2)
        counts = numbers[:, samples + 1 :].reshape(len(numbers), self.data.sexes, -1)
        columns = rows.columns(numbers[:, samples]) | {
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
        self, settings: CompSettings, kind: int, fleet: FleetLine, method: int | None = None
    ) -> dict[str, Any]:
        dispersion = None
        if settings.error:
            dispersion = DirichletMultinomial(
                self.book.param(self.dispersion[int(settings.parameter) - 1]),
                "linear" if settings.error == 1 else "saturating",
            )
        has_floor = kind == kinds.AGE or (kind == kinds.LENGTH and not settings.error)
        return {
            "weight": self.weighting.weight(kind, fleet.number, method),
            "constant": settings.constant,
            "tail": settings.tail,
            "pooled_top": max(int(settings.pooled_top), 0),
            "unsexed": max(int(settings.unsexed), 0),
            "overdispersion": dispersion,
            "sample_multiplier": self.weighting.adjustment(kind, fleet.number),
            "min_samples": has_floor * max(settings.min_samples, 0.001),
        }

    def _lengths(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("lengths", fleet):
            whole = self.data.length_settings[fleet.number, 0]
            by_row = [
                self.data.length_settings[fleet.number, part]._replace(min_samples=whole.min_samples)
                for part in self._part(rows, 4)
            ]
            for settings in dict.fromkeys(by_row):
                chosen = rows.keep(np.array([row == settings for row in by_row]))
                if bool(settings.error) != bool(whole.error):
                    depart("each partition has its own error type", "mixes their constants", chosen.listing.where(0))
                yield LengthComps(
                    chosen.listing.table(self._composition(chosen, self.data.data_bins, 5)),
                    **self._options(settings, kinds.LENGTH, fleet),
                )

    def _length_range(self, rows: Timed) -> dict[str, np.ndarray]:
        edges, method, ends = self.data.length_bins, self.data.length_range_method, []
        bins = edges if method == 1 else self.data.data_bins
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
            columns = self._composition(rows, self.data.age_bins, 8)
            columns = (
                rows.columns(rows.listing.rows[:, 8])
                | {"ageing": self._ageing(rows)}
                | self._length_range(rows)
                | columns
            )
            yield AgeComps(
                rows.listing.table(columns), **self._options(self.data.age_settings[fleet.number - 1], kinds.AGE, fleet)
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
                filled = (value > 0) & (samples > 0)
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
                columns = self._composition(rows, np.abs(method.bins) * _SIZE_SCALES[method.scale], 5)
                yield SizeComps(
                    rows.listing.table(columns), **self._options(method.settings, kinds.SIZE, fleet, number),
                    by="weight" if method.scale <= 2 else "length", units="biomass" if method.units == 1 else "numbers",
                    omit_small=bool(method.bins[0] >= 0), pad_absent_sex=True,
                )  # fmt: skip

    def _patterns(self, fleet: FleetLine) -> Iterator[Data]:
        for rows in self.times.of("patterns", fleet):
            counts = {str(i + 1): column for i, column in enumerate(rows.listing.rows[:, 5:].T)}
            table = rows.listing.table(rows.columns() | {"samples": rows.listing.rows[:, 4]} | counts)
            yield PatternComps(table, self.weighting.weight(kinds.PATTERN), self.data.pattern_constant, min_samples=0.0)
