"""An SS3 file as a stream of words, each of which knows its line."""

import warnings
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from jaxss.errors import InputError, ModelWarning
from jaxss.io.files import read_text
from jaxss.io.ss3.trail import Read, follow
from jaxss.tables import Table

END = -9999


def note(message: str, where: str) -> None:
    warnings.warn(f"{where}: {message}", ModelWarning, stacklevel=2)


def depart(here: str, there: str, where: str) -> None:
    """Say that jaxss does what the file asks, where SS3 does something else."""
    note(f"{here}. SS3 {there}, so its answer will differ.", where)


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

    def whole(self, column: int, name: str, lowest: float, highest: float, signed: bool = False) -> np.ndarray:
        """A column of whole numbers in a range. With `signed`, the sign is dropped."""
        numbers = np.abs(self.rows[:, column]) if signed else self.rows[:, column]
        valid = (numbers == np.round(numbers)) & (numbers >= lowest) & (numbers <= highest)
        self.require(
            valid,
            f"{name} must be a whole number from {lowest} to {highest}. "
            "Correct it, or check the row above for a missing value.",
        )
        return numbers.astype(int)

    def table(self, columns: dict) -> Table:
        return Table(columns, self.source, self.lines.tolist())


class Tokens:
    def __init__(self, path: Path) -> None:
        self.source, self._words, self._next = str(path), [], 0
        counts = []
        for line in read_text(path).replace("\x1a", " ").split("\n"):
            words = line.partition("#")[0].split()
            self._words += words
            counts.append(len(words))
        _, self._words, self._lines, self._reads = follow(
            self.source, self._words, np.repeat(np.arange(1, len(counts) + 1), counts)
        )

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
        remedy = (
            "Write numbers without commas."
            if "," in word
            else "Start a comment with #, or check for a missing value above."
        )
        self.fail(f"expected a number for {what}, but found {word[:40]!r}. {remedy}")

    def integer(self, what: str, lowest: int = -(10**9), highest: int = 10**9) -> int:
        number = self.number(what)
        if number != round(number) or not lowest <= number <= highest:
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
        return int(number)

    def option(self, what: str, supported: Container[int]) -> int:
        if (number := self.integer(what)) not in supported:
            refuse(f"{what} {number}", f"Use one of {', '.join(map(str, sorted(supported)))}.", self.where)  # type: ignore[call-overload]
        return number

    def matrix(self, rows: int, width: int, what: str) -> Listing:
        first = self._next
        self._reads.append(Read(first, width, what, table=True))
        numbers = self.numbers(rows * width, what).reshape(rows, width)
        return Listing(numbers, self._lines[first : self._next : max(width, 1)], self.source)

    def listing(self, width: int, what: str, ends_below: float | None = None) -> Listing:
        """Rows up to one that starts with -9999, or below `ends_below`. That one is read whole."""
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
        self.numbers(width, f"the end of the row that ends {what}")
        return found

    def finish(self) -> None:
        if self.number("the closing 999") != 999:
            self.fail("expected the closing 999. A value above is missing or one too many.")
