"""The two layouts of ICES data files: one quantity by year and age, and the surveys."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.ledger import Item, Ledger
from jaxss.io.words import Line, is_number, read_lines, with_thousands

_MOST_YEARS, _OLDEST = 1000, 200
_MISSING_MARKS = (-1, -9, -11, -99, -999, -9999, -99999)


class YearsByAges(NamedTuple):
    """Numbers by year and age. NaN is missing. In `given`, one row or column may stand for all."""

    header: Line
    first_year: int
    first_age: int
    cells: np.ndarray
    given: Item

    @property
    def years(self) -> np.ndarray:
        """One for each row."""
        return self.first_year + np.arange(len(self.cells))

    @property
    def ages(self) -> np.ndarray:
        """One for each column."""
        return self.first_age + np.arange(self.cells.shape[1])

    def as_given(self, marked: np.ndarray) -> np.ndarray:
        """The given numbers that stand for any of the marked cells."""
        shared = tuple(axis for axis, size in enumerate(self.given.values.shape) if size == 1)
        return np.asarray(np.broadcast_to(marked, self.cells.shape).any(axis=shared, keepdims=True))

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
        taken = np.isin(self.years, years)[:, None] & np.isin(self.ages, ages)
        valid = (self.cells >= 0) & (self.cells <= highest)
        limits = "zero or more" if np.isinf(highest) else f"from 0 to {highest:g}"
        self.given.require(~self.as_given(taken & ~valid), f"must be given, and be {limits}. Correct the line.")
        self.given.use(self.as_given(taken))
        return self.cells[np.clip(years - self.first_year, 0, len(self.cells) - 1)][:, ages - self.first_age]

    def within(self, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Its cells for these years and ages, as they are. Those that it lacks take the nearest."""
        self.given.use(self.as_given(np.isin(self.years, years)[:, None] & np.isin(self.ages, ages)))
        return self.cells.take(years - self.first_year, 0, mode="clip").take(ages - self.first_age, 1, mode="clip")

    def observed(self) -> "YearsByAges":
        """With NaN for zeros and negative numbers, which mark a missing observation."""
        odd = (self.given.values < 0) & ~np.isin(self.given.values, _MISSING_MARKS)
        self.given.tell(odd, "is negative, and is taken as missing, as in SAM. Write NA if that is meant.")
        self.given.use(self.given.values <= 0)
        return self._replace(cells=np.where(self.cells > 0, self.cells, np.nan))


class SurveyData(NamedTuple):
    """One survey's indices over its effort. A first age of -1 marks an index of the whole stock."""

    name: str
    time: float  # the part of the year that has passed
    timing: Item
    indices: YearsByAges


def _data_lines(path: Path) -> list[Line]:
    lines = read_lines(path)
    for line in lines:
        if line.text.lstrip("#").startswith("'") and "@" in line.text:
            raise line.error("attributes in R code are not read. Remove them, and set their like in the TOML file.")
    return lines


def _starts_with_years(line: Line) -> bool:
    return len(line.words) >= 2 and all(is_number(x) and x[0].isdigit() and float(x) >= 1000 for x in line.words[:2])


def _heading(line: Line, what: str, count: int, ledger: Ledger) -> Item:
    """The first numbers of a line of the heading. Words may follow as a comment."""
    spare = [word for word in line.words[count:] if is_number(word)]
    ledger.enter(f"what follows {what}", line.path, line._replace(words=spare).numbers(what), line.number)
    return ledger.enter(what, line.path, line.numbers(what, count), line.number)


def _span(line: Line, what: str, lowest: int, most: int, ledger: Ledger) -> np.ndarray:
    """The years or ages from the first on a line to the last."""
    first, last = _heading(line, f"the first and last {what}", 2, ledger).codes(-(10**9), 10**9).tolist()
    if not lowest <= first <= last < first + most:
        raise line.error(f"{first} to {last} cannot be the {what}. Give the first and then the last.")
    return np.arange(first, last + 1)


def _rows(lines: list[Line], width: int, what: str, years: np.ndarray, ledger: Ledger) -> Item:
    """Rows may hold more than is used, but all alike: an empty cell would otherwise shift the rest in silence."""
    if any(len(line.words) != width for line in lines):
        joined = with_thousands(lines)
        lines = joined if {len(line.words) for line in joined} in ({width}, {width + 1}) else lines
    rows = [line.numbers(what) for line in lines]
    usual = max(int(np.median([len(row) for row in rows])), width)
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual:
            raise line.error(f"the row has {len(row)} numbers, where {usual} belong. Write NA for a missing one.")
    cells = np.array(rows)
    if len(cells) == len(years) and np.mean(cells[:, 0] == years) > 0.5:
        labels = ledger.rows("the first column", lines, cells[:, :1])
        labels.require(labels.values == years[:, None], "holds years, and this one is not the heading's. Correct it.")
        labels.require(usual > width, f"holds the years, and {width} numbers must follow each. Add the missing column.")
        labels.tell(True, "holds the years, and is passed over. SAM would read it as data.")
        cells = cells[:, 1:]
    spare = ledger.rows("what follows the heading's last age", lines, cells[:, width:])
    spare.leave(True, f"is left out, as in SAM, and is not added to a plus group. Check the ages of {what}.")
    return ledger.rows(what, lines, cells[:, :width])


def read_by_age(path: Path, what: str, ledger: Ledger) -> YearsByAges:
    """A title, two codes that label the file, the years, the ages, the layout's code, and the rows."""
    lines = [line for line in _data_lines(path) if line.words]
    start = next(
        (i for i, x in enumerate(lines[:6]) if _starts_with_years(x) and not _starts_with_years(lines[i - 1])), -1
    )
    if start < 0 or len(lines) < start + 4:
        problem = "expected a title, two codes, the years, the ages, a layout and the data, each from a new line."
        raise InputError(f"{problem} Correct the file.", lines[min(2, len(lines) - 1)].where if lines else str(path))
    header, ages_line, layout_line, *rows = lines[start:]
    years, ages = _span(header, "years", 1, _MOST_YEARS, ledger), _span(ages_line, "ages", 0, _OLDEST, ledger)
    layout = _heading(layout_line, "the layout", 1, ledger).use()[0]
    shapes = {1: (len(years), len(ages)), 2: (1, len(ages)), 3: (1, 1), 5: (len(years), 1)}
    if layout not in shapes:
        raise layout_line.error(f"the layout is {layout:g}. Use 1 (by year and age), 2 (by age), 3 (one value) or 5.")
    count, width = shapes[layout]
    if len(rows) != count:
        raise header.error(f"these years and the layout call for {count} rows, and {len(rows)} follow. Correct one.")
    if layout in (3, 5) and len(with_thousands(rows[:1])[0].words) > 1 + (rows[0].words[0] == str(years[0])):
        raise rows[0].error(f"the layout {layout:g} has one number in a row. Correct the row, or the layout.")
    given = _rows(rows, width, what, years, ledger)
    cells = np.array(np.broadcast_to(given.values, (len(years), len(ages))))
    return YearsByAges(header, int(years[0]), int(ages[0]), cells, given)


def _survey(lines: list[Line], ledger: Ledger) -> SurveyData:
    name, header, timing_line, ages_line, *rest = lines
    title = " ".join(name.text.strip('#;,"\t ').split())
    years = _span(header, "years", 1, _MOST_YEARS, ledger)
    timing = _heading(timing_line, "the survey's two codes, start and end", 4, ledger)
    codes, timing = timing.part(slice(2)), timing.part(slice(2, None))
    codes.use(codes.values == 1)  # both sexes, and no effort by age
    start, end = timing.values
    if not 0 <= start <= end <= 1:
        raise timing_line.error("the survey's start and end must be parts of a year, in order. Correct them.")
    ages = _span(ages_line, "ages", -1, _OLDEST, ledger)
    if ages[0] < 0 and len(ages) > 1:
        raise ages_line.error("an index of the whole stock has the ages -1 -1. Correct them.")
    count = next((i for i, line in enumerate(rest) if not is_number(line.words[0]) or _names(rest[i:])), len(rest))
    if count != len(years):
        raise header.error(f"these years call for {len(years)} rows, and {count} follow. Correct one.")
    rows = _rows(rest[:count], 1 + len(ages), f"the survey {title}".strip(), years, ledger)
    effort, given = rows.part(slice(None), slice(1)).use(), rows.part(slice(None), slice(1, None))
    given.tell(~(effort > 0) & (given.values > 0), "has no effort above zero, so these indices are missing.")
    with np.errstate(all="ignore"):
        indices = np.where(effort > 0, given.values / effort, np.nan)
    observed = YearsByAges(header, int(years[0]), int(ages[0]), indices, given).observed()
    return SurveyData(title, (start + end) / 2, timing, observed)


def _names(lines: list[Line]) -> bool:
    """Whether the first line is a survey's name, which may start with a number."""
    return len(lines) > 3 and not all(map(is_number, lines[0].words)) and _starts_with_years(lines[1])


def read_surveys(path: Path, ledger: Ledger) -> list[SurveyData]:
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
    surveys, heading, lines = [], lines[: start - 1], lines[start - 1 :]
    while lines:
        if len(lines) < 5:
            raise lines[0].error("a survey needs a name, years, timing, ages and rows. Complete it, or remove this.")
        surveys.append(_survey(lines, ledger))
        lines = lines[4 + len(surveys[-1].indices.cells) :]
    for line in (line for line in heading[-1:] if is_number(line.words[0])):
        code = _heading(line, "the code", 1, ledger)
        code.use(code.values == 100 + len(surveys))
        code.leave(True, f"should be 100 plus the number of surveys. All {len(surveys)} that follow are used.")
    return surveys


def _has_name(before: list[Line]) -> bool:
    """Whether the last of these lines that is no comment is a survey's name."""
    worded = [line for line in before if line.words]
    return len(worded) > 1 and not all(map(is_number, worded[-1].words))
