"""The steps of a run in SS3's Report.sso, each beside the same step here."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.comparison import Figure, Tolerance
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.summary import number, output_lines
from jaxss.stock.assessment.description import describe

_PRINTED = Tolerance(2e-4, 1e-6)  # the report has six digits
_FIRST_COLUMNS = {
    "MEAN_SIZE_TIMESERIES": "Morph", "LEN_SELEX": "Factor", "AGE_SELEX": "Factor", "NUMBERS_AT_AGE": "Area",
    "CATCH": "Fleet", "INDEX_2": "Fleet", "DISCARD_OUTPUT": "Fleet",
}  # fmt: skip
Row = dict[str, str]


def read_tables(path: Path) -> dict[str, list[Row]]:
    """The rows of the tables that are compared, by the report's column names."""
    tables: dict[str, list[Row]] = defaultdict(list)
    name, header = "", None
    for words in map(str.split, output_lines(path)):
        if not words or words[0] in _FIRST_COLUMNS or (header and words[0] == "#"):
            name, header = words[0] if words else "", None
        elif header is None and words[0] == _FIRST_COLUMNS.get(name):
            header = words
        elif header is not None and len(words) >= len(header) - 1:
            tables[name].append(dict(zip(header, words, strict=False)))
    return tables


class Steps:
    """Each method gives the figures of one step of the calculation."""

    def __init__(self, report: Path, fit: Fit, folder: Folder) -> None:
        self.tables, self.fit, self.data = read_tables(report), fit, folder.data
        self.uses_lengths, self.platoons = not folder.biology.empirical, len(folder.biology.shares)

    def _rows(self, table: str) -> Iterator[tuple[int, Row]]:
        """Those of the years with data, each with its year."""
        for row in self.tables[table]:
            if self.data.first_year <= (year := number(row.get("Yr", ""))) <= self.data.last_year:
                yield int(year), row

    def growth(self) -> Iterator[Figure]:
        """In the last year, for the first growth pattern's middle platoon."""
        lengths = describe(self.fit).get("length", ()) if self.uses_lengths else ()
        for sex, ours in enumerate(lengths, 1):
            morphs = sorted({int(row["Morph"]) for row in self.tables["NUMBERS_AT_AGE"] if row["Sex"] == str(sex)})
            middle = self.platoons // 2
            wanted = [*map(str, morphs[middle : middle + 1]), "1", "1"]
            for year, row in self._rows("MEAN_SIZE_TIMESERIES"):
                if year == self.data.last_year and [row["Morph"], row["Seas"], row["SubSeas"]] == wanted:
                    for age in range(1, len(ours)):
                        label = f"the mean length of sex {sex} at age {age} in {year}"
                        yield Figure("growth", label, ours[age], number(row[str(age)]), _PRINTED)

    def selectivity(self) -> Iterator[Figure]:
        for table, factor, by in (("LEN_SELEX", "Lsel", "length"), ("AGE_SELEX", "Asel", "age")):
            for year, row in self._rows(table):
                if row["Factor"] != factor:
                    continue
                if (curves := describe(self.fit).get(f"selectivity.{by}.{int(row['Fleet']) - 1}")) is None:
                    continue
                by_year, fleet = curves[int(row["Sex"]) - 1], self.data.fleets[int(row["Fleet"]) - 1].name
                ours = by_year[min(year - self.data.first_year, len(by_year) - 1)]
                for value, (column, word) in zip(ours, list(row.items())[-len(ours) :], strict=True):
                    label = f"the selectivity of {fleet} for sex {row['Sex']} at {by} {column} in {year}"
                    yield Figure("selectivity", label, value, number(word), _PRINTED)

    def _numbers(self) -> Iterator[tuple[int, int, Figure]]:
        ages = range(self.data.max_age + 1)
        theirs: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(len(ages)))
        for year, row in self._rows("NUMBERS_AT_AGE"):
            if row["Beg/Mid"] == "B":
                theirs[year, int(row["Seas"]), int(row["Area"]), int(row["Sex"])] += [number(row[str(a)]) for a in ages]
        (table,) = self.fit._data_tables["numbers"]
        ours = table["numbers"].reshape(-1, len(self.data.seasons), self.data.areas, self.data.sexes, len(ages))
        for (year, season, area, sex), numbers in theirs.items():
            for age in ages[1:]:  # the programs list recruits from different moments
                label = f"the number of sex {sex} at age {age} in {year}, season {season}, area {area}"
                value = ours[year - self.data.first_year, season - 1, area - 1, sex - 1, age]
                yield year, season, Figure("numbers", label, value, numbers[age], _PRINTED)

    def _fishing(self) -> Iterator[tuple[int, int, Figure]]:
        theirs = {(row["Fleet_Name"], year, int(row["Seas"])): number(row["F"]) for year, row in self._rows("CATCH")}
        for part in self.fit._data_tables.get("catch", []):
            for fleet, year, season, f in zip(
                *(part[k].tolist() for k in ("fleet", "year", "season", "f")), strict=True
            ):
                if (key := (fleet, year, season)) in theirs:
                    label = f"the F of {fleet} in {year}, season {season}"
                    yield year, season, Figure("F", label, f, theirs[key], _PRINTED)

    def population(self) -> Iterator[Figure]:
        """Numbers and F in the order of time, since each feeds the other."""
        return (figure for *_, figure in sorted([*self._numbers(), *self._fishing()], key=lambda item: item[:2]))

    def expected_values(self) -> Iterator[Figure]:
        """Of indices and discards, where a fleet has one observation in a year."""
        for table, kind in (("INDEX_2", "index"), ("DISCARD_OUTPUT", "discards")):
            rows = [((row.get("Fleet_name") or row["Fleet_Name"], year), row) for year, row in self._rows(table)]
            counts = Counter(key for key, _ in rows)
            theirs = {key: number(row["Exp"]) for key, row in rows if counts[key] == 1 and row["SuprPer"] == "_"}
            for part in self.fit._data_tables.get(kind, []):
                for fleet, year, value in zip(*(part[k].tolist() for k in ("fleet", "year", "expected")), strict=True):
                    if (fleet, year) in theirs:
                        label = f"the expected {kind} of {fleet} in {year}"
                        yield Figure("expected values", label, value, theirs[fleet, year], _PRINTED)

    def in_order(self) -> Iterator[Figure]:
        for step in (self.growth, self.selectivity, self.population, self.expected_values):
            yield from step()
