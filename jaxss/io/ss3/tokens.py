"""An SS3 file as a stream of words, each of which knows its line."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, note
from jaxss.base.tables import Table
from jaxss.io.files import read_text
from jaxss.io.ss3.trail import Read, follow

END = -9999
_LEADING_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+|(?![\d.eE])|(?=\.))", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3}){1,5}(\.\d*)?", re.ASCII)
_WITH_COMMAS = re.compile(rf"{_THOUSANDS.pattern}|[-+]?\d{{1,18}},\d+", re.ASCII)


def depart(here: str, there: str, where: str) -> None:
    """Say that jaxss does what the file asks, where SS3 does something that cannot be repeated."""
    note(f"{here}. SS3 {there}, so its answer will differ, and --as-ss3 does not repeat that.", where)


def truncated(number: float, what: str, where: str) -> int:
    """SS3 drops the fraction of a value that should be whole."""
    if number != int(number):
        note(f"{what} is {number:g}, and is taken as {int(number)}, as in SS3.", where)
    return int(number)


def refuse(option: str, remedy: str, where: str) -> NoReturn:
    raise InputError(f"{option} is not supported. {remedy}", where)


class Listing(NamedTuple):
    """Rows of numbers, and the line on which each begins."""

    rows: np.ndarray
    lines: np.ndarray
    source: str

    def keep(self, wanted: np.ndarray) -> "Listing":
        return Listing(self.rows[wanted], self.lines[wanted], self.source)

    def where(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def require(self, holds: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(~holds)[:1]:
            raise InputError(problem, self.where(row))

    def note(self, applies: np.ndarray, message: str) -> None:
        """One note, at the first of the rows to which it applies."""
        if len(rows := np.flatnonzero(applies)):
            others = f" The same holds in {len(rows) - 1} more rows." * (len(rows) > 1)
            note(message + others, self.where(rows[0]))

    def truncated(self, *columns: int) -> "Listing":
        """Without fractions in these columns, which SS3 takes as whole numbers."""
        rows = self.rows.copy()
        rows[:, columns] = np.trunc(rows[:, columns])
        self.note(
            (rows != self.rows).any(axis=1), "a fraction stands for a whole number here, and is dropped, as in SS3."
        )
        return self._replace(rows=rows)

    def whole(self, column: int, name: str, lowest: float, highest: float, signed: bool = False) -> np.ndarray:
        """A column of whole numbers in a range. With `signed`, the sign is dropped."""
        numbers = self.truncated(column).rows[:, column]
        numbers = np.abs(numbers) if signed else numbers
        valid = (numbers >= lowest) & (numbers <= highest)
        self.require(
            valid,
            f"{name} must be a whole number from {lowest} to {highest}. "
            "Correct it, or check the row above for a missing value.",
        )
        return numbers.astype(int)

    def table(self, columns: Mapping[str, ArrayLike]) -> Table:
        return Table(columns, self.source, self.lines.tolist())


class Tokens:
    """Reads a file's words in order. Each method takes `what` is expected, for the message if it is not there."""

    def __init__(self, path: Path, cuts_at_commas: bool = False) -> None:
        """With `cuts_at_commas`, 1,025 is read as 1, as SS3 reads it. Without, it is 1025, and 0,5 is 0.5."""
        self._cuts_at_commas = cuts_at_commas
        self.source, self._words, self._next = str(path), [], 0
        self.text, counts = read_text(path).replace("\x1a", " "), []
        for line in self.text.split("\n"):
            words = line.partition("#")[0].split()
            self._words += words
            counts.append(len(words))
        self.trail = follow(self.source, self._words, np.repeat(np.arange(1, len(counts) + 1), counts))
        _, self._words, self._lines, self._reads = self.trail

    @property
    def where(self) -> str:
        """The place of the last word read."""
        return f"{self.source}, line {self._lines[max(self._next - 1, 0)] if self._words else 1}"

    def fail(self, problem: str) -> NoReturn:
        raise InputError(problem, self.where)

    def _take(self, count: int, what: str) -> list[str]:
        self._reads.append(Read(self._next, count, what))
        if self._next + count > len(self._words):
            self._next = len(self._words)
            self.fail(f"the file ends before {what}. Check that it is complete, and that no value above is missing.")
        self._next += count
        return self._words[self._next - count : self._next]

    def word(self, what: str) -> str:
        return self._take(1, what)[0]

    def numbers(self, count: int, what: str) -> np.ndarray:
        words = self._take(count, what)
        try:
            numbers = np.array(words, dtype=float)
            if np.isfinite(numbers).all():
                return numbers
        except ValueError:
            pass
        self._next -= count
        return np.array([self.number(what) for _ in words])

    def number(self, what: str) -> float:
        word = self.word(what)
        try:
            if np.isfinite(number := float(word)):
                return number
        except ValueError:
            pass
        if (leading := _LEADING_NUMBER.match(word)) and np.isfinite(number := float(leading[0])):
            meant = word.replace(",", "" if _THOUSANDS.fullmatch(word) else ".")
            if _WITH_COMMAS.fullmatch(word) and not self._cuts_at_commas:
                differs = f"SS3 takes it for {number:g}, so its answer will differ. --as-ss3 gives SS3's."
                note(f"{word!r} is read as {meant}. {differs}", self.where)
                number = float(meant)
            else:
                note(f"{word[:40]!r} is read as {number:g}, as in SS3.", self.where)
            self._words[self._next - 1] = repr(number)
            return number
        remedy = (
            "Write numbers without commas."
            if "," in word
            else "Start a comment with #, or check for a missing value above."
        )
        self.fail(f"expected a number for {what}, but found {word[:40]!r}. {remedy}")

    def integer(self, what: str, lowest: int = -(10**9), highest: int = 10**9) -> int:
        number = self.number(what)
        if not lowest <= int(number) <= highest:
            span = (
                f" from {lowest} to {highest}"
                if highest < 10**9
                else f" of {lowest} or more"
                if lowest > -(10**9)
                else ""
            )
            self.fail(
                f"{what} must be a whole number{span}, not {number:g}. Correct it, or check for a missing value above."
            )
        return truncated(number, what, self.where)

    def option(self, what: str, supported: Collection[int]) -> int:
        if (number := self.integer(what)) not in supported:
            refuse(f"{what} {number}", f"Use one of {', '.join(map(str, sorted(supported)))}.", self.where)
        return number

    def count(self, what: str, highest: int = 10**9) -> int:
        """A number of things, or a flag, of which SS3 takes a negative one for none."""
        return max(self.integer(what, highest=highest), 0)

    def matrix(self, rows: int, width: int, what: str) -> Listing:
        first = self._next
        self._reads.append(Read(first, width, what, table=True))
        numbers = self.numbers(rows * width, what).reshape(rows, width)
        return Listing(numbers, self._lines[first : self._next : max(width, 1)], self.source)

    def listing(self, width: int, what: str, ends_below: float | None = None) -> Listing:
        """Rows up to one that starts with -9999, or below `ends_below`. That one is read whole, if the file has it."""
        count, first = 0, self._next
        self._reads.append(Read(first, width, what, table=True))
        while True:
            self._next = min(first + count * width, len(self._words))
            start = self.number(f"the row of -9999 that ends {what}")
            if start == END or (ends_below is not None and start < ends_below):
                break
            count += 1
        self._next, self.terminator = first, start
        found = self.matrix(count, width, what)
        self.numbers(min(width, len(self._words) - self._next), f"the end of the row that ends {what}")
        return found

    def finish(self) -> None:
        if int(self.number("the closing 999")) != 999:
            self.fail("expected the closing 999. A value above is missing or one too many.")
