"""The two layouts of ICES data files: one quantity by year and age, and the surveys."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.words import Line, is_number, read_lines

_MOST_YEARS, _OLDEST = 1000, 200


class YearsByAges(NamedTuple):
    """Numbers by year and age, with the line of each year. NaN is missing."""

    header: Line
    first_year: int
    first_age: int
    cells: np.ndarray
    lines: list[Line]

    @property
    def years(self) -> np.ndarray:
        """One for each row."""
        return self.first_year + np.arange(len(self.cells))

    @property
    def ages(self) -> np.ndarray:
        """One for each column."""
        return self.first_age + np.arange(self.cells.shape[1])

    def over(self, years: np.ndarray, ages: np.ndarray, highest: float, needed: np.ndarray | None = None) -> np.ndarray:
        """Its cells for these years and ages, from 0 to `highest`. Years that are not `needed` take the nearest."""
        for name, own, wanted in (
            ("years", self.years, years if needed is None else needed),
            ("ages", self.ages, ages),
        ):
            if wanted[0] < own[0] or wanted[-1] > own[-1]:
                raise self.header.error(
                    f"the {name} are {own[0]} to {own[-1]}, and the data need {wanted[0]} to {wanted[-1]}. Add them."
                )
        rows = np.clip(years - self.first_year, 0, len(self.cells) - 1)
        cells = self.cells[rows][:, ages - self.first_age]
        for row in rows[~((cells >= 0) & (cells <= highest)).all(axis=1)][:1]:
            limits = "zero or more" if np.isinf(highest) else f"from 0 to {highest:g}"
            raise self.lines[row].error(f"each value must be given, and be {limits}. Correct the line.")
        return cells


class SurveyData(NamedTuple):
    """One survey's indices over its effort. A first age of -1 marks an index of the whole stock."""

    name: str
    time: float  # the part of the year that has passed
    indices: YearsByAges


def _data_lines(path: Path) -> list[Line]:
    lines = read_lines(path)
    for line in lines:
        if line.text.lstrip("#").startswith("'") and "@" in line.text:
            raise line.error("attributes in R code are not read. Remove them, and set their like in the TOML file.")
    return lines


def _starts_with_years(line: Line) -> bool:
    return len(line.words) >= 2 and all(is_number(x) and x[0].isdigit() and float(x) >= 1000 for x in line.words[:2])


def _span(line: Line, what: str, lowest: int, most: int) -> tuple[int, int]:
    """The first of the years or ages on a line, and how many they are."""
    first, last = line.integers(f"the first and last {what}", 2)
    if not lowest <= first <= last < first + most:
        raise line.error(f"{first} to {last} cannot be the {what}. Give the first and then the last.")
    return first, last + 1 - first


def _rows(lines: list[Line], width: int, what: str) -> np.ndarray:
    """Rows may hold more than is used, but all alike: an empty cell would otherwise shift the rest in silence."""
    rows = [line.numbers(what) for line in lines]
    usual = max(int(np.median([len(row) for row in rows])), width)
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual:
            raise line.error(f"the row has {len(row)} numbers, where {usual} belong. Write NA for a missing one.")
    return np.array(rows)[:, :width]


def read_by_age(path: Path) -> YearsByAges:
    """A title, two codes, the years, the ages, the layout's code, and the rows."""
    lines = [line for line in _data_lines(path) if line.words]
    start = next(
        (i for i, x in enumerate(lines[:6]) if _starts_with_years(x) and not _starts_with_years(lines[i - 1])), -1
    )
    if start < 0 or len(lines) < start + 4:
        problem = "expected a title, two codes, the years, the ages, a layout and the data, each from a new line."
        raise InputError(f"{problem} Correct the file.", lines[min(2, len(lines) - 1)].where if lines else str(path))
    header, ages_line, layout_line, *rows = lines[start:]
    (first_year, years), (first_age, ages) = (
        _span(header, "years", 1, _MOST_YEARS),
        _span(ages_line, "ages", 0, _OLDEST),
    )
    (layout,) = layout_line.integers("the layout", 1)
    shapes = {1: (years, ages), 2: (1, ages), 3: (1, 1), 5: (years, 1)}
    if layout not in shapes:
        raise layout_line.error(f"the layout is {layout}. Use 1 (by year and age), 2 (by age), 3 (one value) or 5.")
    count, width = shapes[layout]
    if len(rows) != count:
        raise header.error(f"these years and the layout call for {count} rows, and {len(rows)} follow. Correct one.")
    if layout in (3, 5) and len(rows[0].words) > 1:
        raise rows[0].error(f"the layout {layout} has one number in a row. Correct the row, or the layout.")
    cells = np.array(np.broadcast_to(_rows(rows, width, "the data"), (years, ages)))
    return YearsByAges(header, first_year, first_age, cells, rows * (years // count))


def _survey(lines: list[Line]) -> SurveyData:
    name, header, timing, ages_line, *rest = lines
    first_year, years = _span(header, "years", 1, _MOST_YEARS)
    start, end = timing.numbers("two codes, and the survey's start and end", 4)[2:]
    if not 0 <= start <= end <= 1:
        raise timing.error("the survey's start and end must be parts of a year, in order. Correct them.")
    first_age, ages = _span(ages_line, "ages", -1, _OLDEST)
    if first_age < 0 and ages > 1:
        raise ages_line.error("an index of the whole stock has the ages -1 -1. Correct them.")
    count = next((i for i, line in enumerate(rest) if not is_number(line.words[0]) or _names(rest[i:])), len(rest))
    if count != years:
        raise header.error(f"these years call for {years} rows, and {count} follow. Correct one.")
    cells = _rows(rest[:years], 1 + ages, "the effort and the indices")
    with np.errstate(all="ignore"):
        indices = np.where((cells[:, :1] > 0) & (cells[:, 1:] > 0), cells[:, 1:] / cells[:, :1], np.nan)
    title = " ".join(name.text.strip('#;,"\t ').split())
    return SurveyData(title, (start + end) / 2, YearsByAges(header, first_year, first_age, indices, rest[:years]))


def _names(lines: list[Line]) -> bool:
    """Whether the first line is a survey's name, which may start with a number."""
    return len(lines) > 3 and not all(map(is_number, lines[0].words)) and _starts_with_years(lines[1])


def read_surveys(path: Path) -> list[SurveyData]:
    """A title and a code. Then for each survey its name, years, timing and ages, and rows of effort and indices."""
    every = _data_lines(path)
    # SAM takes a comment for a name, where the years follow it.
    lines = [
        line if line.words else line._replace(words=["#"])
        for i, line in enumerate(every)
        if line.words or (i + 1 < len(every) and _starts_with_years(every[i + 1]) and not _has_name(every[:i]))
    ]
    start = next((i for i in range(1, min(len(lines), 7)) if _starts_with_years(lines[i])), None)
    if start is None:
        problem = "expected a title, a code, a survey's name and its years, each on a line. Correct the file."
        raise InputError(problem, lines[min(3, len(lines) - 1)].where if lines else str(path))
    surveys, lines = [], lines[start - 1 :]
    while lines:
        if len(lines) < 5:
            raise lines[0].error("a survey needs a name, years, timing, ages and rows. Complete it, or remove this.")
        surveys.append(_survey(lines))
        lines = lines[4 + len(surveys[-1].indices.cells) :]
    return surveys


def _has_name(before: list[Line]) -> bool:
    """Whether the last of these lines that is no comment is a survey's name."""
    worded = [line for line in before if line.words]
    return len(worded) > 1 and not all(map(is_number, worded[-1].words))
