"""Files of numbers in free format, as ICES and ASAP users keep them, split into lines of words."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.files import read_text
from jaxss.io.numerals import Cell, plain_numbers

_MISSING = ("na", "nan", "n/a", "#n/a")
_SPREADSHEET_ERROR = re.compile(r"[^#]*(#(?:DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?))")
_NO_NUMBER = re.compile(r"[^\d\s.,eE+\-\u2212'\u2019]")


class Line(NamedTuple):
    """A line that is not blank. `words` are those before any comment, with numbers as Python writes them."""

    path: Path
    number: int
    text: str
    words: list[str]

    @property
    def where(self) -> str:
        """For a message. A file that is not text has the line 0."""
        return f"{self.path}, line {self.number}" if self.number else str(self.path)

    def error(self, problem: str) -> InputError:
        """An error that names this line."""
        return InputError(problem, self.where)

    def numbers(self, what: str, count: int | None = None) -> np.ndarray:
        """Its first `count` words, or all, as numbers. NA is NaN."""
        words = self.words[:count]
        if count is not None and len(words) < count:
            raise self.error(f"expected {count} numbers for {what}, and found {len(words)}. Correct the line.")
        for word in words:
            if not is_number(word):
                raise self.error(f"expected a number for {what}, and found {word[:30]!r}. Correct the line.")
        return np.array([np.nan if word.lower() in _MISSING else float(word) for word in words])


def is_number(word: str) -> bool:
    """Whether it is a finite number, or a mark for a missing one."""
    plain = re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", word)
    return word.lower() in _MISSING or (plain is not None and bool(np.isfinite(float(word))))


def read_lines(path: Path) -> list[Line]:
    """Spaces, tabs, semicolons or commas may part the numbers, and their decimals may follow a comma."""
    texts = re.sub(r"(?i)#n/a", "NA", read_text(path).replace("\x1a", "")).split("\n")
    data = [text.partition("#")[0].replace('"', " ") for text in texts]
    # Only commas that part numbers can stand twice in a word, before a space, or at the end.
    parting = r"\d,[-+.\deE]*,|\d *, +[-\d]|\d,\s*$"
    by_commas = any(re.search(parting, x) for x in data if not re.search(r"[a-df-zA-DF-Z]", x))
    split = [re.findall(r"[^\s;,]+" if by_commas else r"[^\s;]+", x) for x in data]
    lines = [Line(path, i, text.strip(), words) for i, (text, words) in enumerate(zip(texts, split, strict=True), 1)]
    for line in lines:
        if found := _SPREADSHEET_ERROR.match(line.text):
            note(f"the spreadsheet's error {found[1]} starts a comment, so the rest of the line is lost.", line.where)
    return _with_plain_numbers([line for line in lines if line.words or "#" in line.text], "\t")


def _with_plain_numbers(lines: list[Line], delimiter: str) -> list[Line]:
    cells = {
        word: Cell(word, line.where)
        for line in lines[::-1]
        if not any(_NO_NUMBER.search(word) and word.lower() not in _MISSING for word in line.words)
        for word in line.words
        if not word.isdecimal()
    }
    plain = plain_numbers(list(cells.values())[::-1], delimiter)
    return [line._replace(words=[plain.get(word, word) for word in line.words]) for line in lines]


def with_thousands(lines: list[Line]) -> list[Line]:
    """The other reading of these lines, in which only their plainest delimiter parts the numbers.

    Then 151 881 between tabs is one number. The count that a caller expects must decide between the two.
    """
    texts = [line.text.partition("#")[0] for line in lines]
    marks = {"\t": "\t", ";": ";", '"': ","}
    delimiter = next((mark for sign, mark in marks.items() if any(sign in text for text in texts)), " ")
    fields = ([field.strip() for field in next(csv.reader([text], delimiter=delimiter), [])] for text in texts)
    parted = [line._replace(words=list(filter(None, own))) for line, own in zip(lines, fields, strict=True)]
    try:
        parted = _with_plain_numbers(parted, delimiter)
    except InputError:
        return lines
    return parted if all(is_number(word) for line in parted for word in line.words) else lines


def age_columns(first_age: int, cells: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array by year and age, named by their ages."""
    return {str(first_age + i): column for i, column in enumerate(cells.T)}


def weight_columns(years: np.ndarray, first_age: int, by_use: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The table of `EmpiricalWeights`, from arrays by year and age. Younger fish weigh nothing."""
    cells = np.pad(np.vstack(list(by_use.values())), ((0, 0), (first_age, 0)))
    return {"year": np.tile(years, len(by_use)), "use": np.repeat(list(by_use), len(years))} | age_columns(0, cells)
