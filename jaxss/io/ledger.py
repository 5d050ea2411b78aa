"""A reader's account of its input: each number is used, named in a note, or refused.

A reader enters all that it parses, and marks what goes into the model. Closing the ledger names the rest, so
a number that nobody thought of cannot pass in silence.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, note
from jaxss.io.words import Line


def _spans(lines: np.ndarray) -> str:
    """Such as "lines 3, 7-9"."""
    lines = np.unique(lines)
    runs = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
    return f"line{'s' * (len(lines) > 1)} " + ", ".join(f"{x[0]}" + f"-{x[-1]}" * (len(x) > 1) for x in runs)


class Item(NamedTuple):
    """Numbers that were read together, with the line of each. Reading `values` does not count as using them."""

    name: str
    path: Path
    values: np.ndarray
    lines: np.ndarray
    owed: np.ndarray  # not yet accounted for. A part shares it with the whole

    def part(self, *index: int | slice) -> "Item":
        """Some of the numbers."""
        at = (*index, ...)
        return Item(self.name, self.path, self.values[at], self.lines[at], self.owed[at])

    def _where(self, lines: ArrayLike) -> str:
        return f"{self.path}, {_spans(np.asarray(lines))}" if np.any(lines) else str(self.path)

    def _mask(self, where: ArrayLike) -> np.ndarray:
        return np.broadcast_to(np.asarray(where, bool), self.values.shape)

    def require(self, holds: ArrayLike, problem: str) -> None:
        """Refuse the first number for which this does not hold."""
        for line in self.lines[~self._mask(holds)][:1]:
            raise InputError(f"{self.name} {problem}", self._where(line))

    def use(self, where: ArrayLike = True) -> np.ndarray:
        """All the numbers, of which these go into the model."""
        self.owed[self._mask(where)] = False
        return self.values

    def tell(self, where: ArrayLike, message: str) -> None:
        """Say what becomes of these numbers, if there are any."""
        if len(lines := self.lines[self._mask(where)]):
            self.use(where)
            note(f"{self.name} {message}", self._where(lines))

    def leave(self, where: ArrayLike, reason: str) -> None:
        """Say why these are not used, unless they are blank or have been accounted for."""
        self.tell(self._mask(where) & self.owed, reason)

    def codes(self, lowest: int, highest: int) -> np.ndarray:
        """Use the numbers, which must be whole and within these limits."""
        inside = (self.values >= lowest) & (self.values <= highest) & (self.values == np.round(self.values))
        self.require(inside, f"must be a whole number from {lowest} to {highest}. Correct it.")
        return self.use().astype(int)

    def within(self, highest: float = np.inf, where: ArrayLike = True) -> np.ndarray:
        """Use these numbers, which must be from zero to `highest`."""
        limits = "zero or more" if np.isinf(highest) else f"from 0 to {highest:g}"
        inside = (self.values >= 0) & (self.values <= highest)
        self.require(inside | ~self._mask(where), f"must be given, and be {limits}. Correct it.")
        return self.use(where)


class Ledger:
    """The items and files of one model."""

    def __init__(self) -> None:
        self._items: list[Item] = []
        self.files: set[Path] = set()

    def enter(self, name: str, path: Path, values: ArrayLike, lines: ArrayLike, blank: ArrayLike = False) -> Item:
        """NaN asks for nothing, and nor does what is `blank`, so neither needs an account."""
        numbers = np.asarray(values, float)
        owed = np.array(~(np.isnan(numbers) | np.asarray(blank)))
        self._items.append(item := Item(name, path, numbers, np.broadcast_to(lines, numbers.shape), owed))
        self.files.add(path)
        return item

    def rows(self, name: str, lines: Sequence[Line], cells: np.ndarray, blank: ArrayLike = False) -> Item:
        """Enter a row of cells for each line."""
        return self.enter(name, lines[0].path, cells, [[line.number] for line in lines], blank)

    def close(self, preface: str) -> None:
        """One note for each file that has numbers left. The preface leads into their list."""
        left: dict[Path, dict[str, list[int]]] = {}
        for item in (item for item in self._items if item.owed.any()):
            left.setdefault(item.path, {}).setdefault(item.name, []).extend(item.lines[item.owed].tolist())
        for path, items in left.items():
            listed = "; ".join(name + f" ({_spans(np.array(x))})" * any(x) for name, x in items.items())
            note(f"{preface} {listed}.", str(path))

    def name_unread(self, folder: Path, files: Iterable[Path]) -> None:
        """One note for those of these files in the folder that gave no item."""
        if unread := [path.relative_to(folder).as_posix() for path in files if path not in self.files]:
            note(f"the model takes nothing from {', '.join(unread)}.", str(folder))
