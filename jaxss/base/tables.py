"""Data tables whose rows remember the file and line that they came from."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

_NAMES = ("fleet", "ageing", "use")  # columns that stay text even if they look like numbers
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


REMARKS = ("note", "notes", "comment", "comments", "remarks")  # columns for people alone


def _is_blank(cell: object) -> bool:
    return cell is None or str(cell).strip().lower() in ("", "na", "n/a", "nan", "<na>")


def _blanks(cells: np.ndarray) -> np.ndarray:
    return np.isnan(cells) if cells.dtype.kind in "fiub" else np.array([_is_blank(cell) for cell in cells], bool)


def _word(cell: object) -> str:
    try:
        return f"{float(cell):.12g}"  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return "" if _is_blank(cell) else str(cell).strip()


class Table:
    """Named columns of equal length, made from a DataFrame or a mapping of columns."""

    def __init__(self, columns: object, source: str = "", lines: Sequence[int] | None = None) -> None:
        if isinstance(columns, str | PathLike):
            raise InputError(
                f"{str(columns)!r} is the name of a file, where a table belongs. In Python, read it first, "
                f"as with pandas.read_csv({str(columns)!r}).",
                source,
            )
        if not hasattr(columns, "items"):
            raise InputError("a table must be a DataFrame or a dict of columns.", source)
        levels = [name for name in getattr(getattr(columns, "index", None), "names", ()) if name is not None]
        if levels := [name for name in levels if name not in getattr(columns, "columns", levels)]:
            columns = columns.reset_index(levels)  # type: ignore[attr-defined]  # as from crosstab or groupby
        try:
            listed = [(name, np.asarray(cells)) for name, cells in columns.items()]
            if any(cells.ndim > 1 for _, cells in listed):
                raise ValueError
        except ValueError:
            raise InputError("a column must be one value or a plain list of them.", source) from None
        lengths = {len(cells) for _, cells in listed if cells.ndim}
        if len(lengths) > 1:
            raise InputError("the columns of a table must have one length.", source)
        self._length = lengths.pop() if lengths else 1
        self.columns: dict[str, np.ndarray] = {}
        self.source, self.lines = source, lines
        for label, cells in listed:
            self._add(_word(label) if isinstance(label, float) else str(label), np.broadcast_to(cells, self._length))

    def _add(self, name: str, cells: np.ndarray) -> None:
        """pandas keeps the labels 1 and "1" apart, and each is then blank in the rows of the other."""
        if name in self.columns:
            free = self.blank(name)
            self.require(free | _blanks(cells), f"two columns are named {name!r}. Remove one.")
            cells = np.where(free, cells, self.columns[name])
        self.columns[name] = cells

    def to_pandas(self) -> "pd.DataFrame":
        """A copy to edit, which any part that takes a table takes back. Numbers are numbers, even from a CSV file."""
        import pandas as pd

        def typed(name: str, cells: np.ndarray) -> ArrayLike:
            if cells.dtype.kind in "OU" and name not in _NAMES:
                with contextlib.suppress(ValueError, TypeError):
                    return pd.to_numeric(np.where(self.blank(name), np.nan, cells.astype(object)))
            return cells.copy()

        return pd.DataFrame({name: typed(name, cells) for name, cells in self.columns.items()})

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __repr__(self) -> str:
        return f"Table({len(self)} rows, {len(self.columns)} columns)"

    def where(self, row: int) -> str:
        """The file and line of a row, for messages."""
        if self.lines is None and self.source:
            return f"{self.source}, row {row + 1} of the table"
        if self.lines is None:
            return f"row {row + 1} of the table with columns {', '.join(list(self.columns)[:4])}"
        return f"{self.source}, line {self.lines[row]}"

    def require(self, holds: ArrayLike, problem: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if len(bad := np.flatnonzero(~np.asarray(holds))):
            raise InputError(problem, self.where(int(bad[0])))

    def allow_only(self, known: Iterable[str], among: Iterable[str] | None = None) -> None:
        """Refuse other columns: a misspelt optional column would otherwise be lost in silence."""
        known = list(known)
        for name in self.columns if among is None else among:
            if name not in known and name not in REMARKS:
                raise InputError(f"unknown column {name!r}. {suggestion(name, known)}", self.source)

    def _cells(self, name: str, default: ArrayLike | None) -> np.ndarray:
        if name in self.columns:
            return self.columns[name]
        if default is None:
            raise InputError(f"the table has no column {name!r}. Add it.", self.source)
        return np.broadcast_to(default, len(self))

    def numbers(self, name: str, default: ArrayLike | None = None) -> np.ndarray:
        """A column of floats. Blanks, or a missing column, take the default if there is one."""
        cells = self._cells(name, default)
        try:
            numbers = cells.astype(float)
        except (ValueError, TypeError):
            numbers = np.array([self._number(name, row, cell) for row, cell in enumerate(cells)])
        self.require(~np.isinf(numbers), f"{name} must be finite.")
        if default is None:
            self.require(~np.isnan(numbers), f"{name} is blank or NaN. Give a number or remove the row.")
            return numbers
        return np.where(np.isnan(numbers), default, numbers)

    def _number(self, name: str, row: int, cell: str | float) -> float:
        try:
            return np.nan if _is_blank(cell) else float(cell)
        except (ValueError, TypeError):
            problem = f"{name} is {str(cell)!r}. Write a number, with a point for decimals and no separators."
            raise InputError(problem, self.where(row)) from None

    def integers(self, name: str, default: ArrayLike | None = None) -> np.ndarray:
        """A column of whole numbers."""
        numbers = self.numbers(name, default)
        whole = (numbers == np.round(numbers)) & (np.abs(numbers) < 1e9)
        self.require(whole, f"{name} must be a whole number.")
        return numbers.astype(int)

    def choices(self, name: str, known: Sequence[str], default: str | None = None) -> np.ndarray:
        """A column of words, as positions in `known`."""
        position = {word: i for i, word in enumerate(known)}
        lowered = [word.lower() for word in known]
        folded = {low: word for low, word in zip(lowered, known, strict=True) if lowered.count(low) == 1}
        cells = [str(cell).strip() for cell in self._cells(name, default)]
        words = [default if _is_blank(cell) and cell not in position else cell for cell in cells]
        for row, word in enumerate(words):
            word = words[row] = word if word in position else folded.get(str(word).lower(), word)
            if word not in position:
                raise InputError(f"{name} is {word!r}. {suggestion(str(word), known)}", self.where(row))
        return np.array([position[str(word)] for word in words], dtype=int)

    def flags(self, name: str, default: bool) -> np.ndarray:
        """A column of true and false, which may also be written as yes and no, or 1 and 0."""
        cells = self._cells(name, default)
        if cells.dtype == bool:
            return np.array(cells)
        words = [str(default if _is_blank(c) else c).strip().lower().removesuffix(".0") for c in cells]
        self.require([word in _TRUTH for word in words], f"{name} must be true or false.")
        return np.array([_TRUTH[word] for word in words], dtype=bool)

    def blank(self, name: str) -> np.ndarray:
        """Which rows have nothing in a column, as all do if it is missing."""
        return _blanks(self.columns[name]) if name in self.columns else np.ones(len(self), bool)

    def words(self, name: str) -> list[str]:
        """A column as text to compare, in which a number has one spelling."""
        return [_word(cell) for cell in self._cells(name, None).tolist()]

    def numbered_columns(self, prefix: str = "") -> dict[float, str]:
        """The columns that are named by a number after the prefix, in the numbers' order."""
        found: dict[float, str] = {}
        for name in self.columns:
            digits = name.removeprefix(prefix)
            is_numbered = name.startswith(prefix) and digits.replace(".", "", 1).isdecimal()
            if is_numbered and found.setdefault(float(digits), name) != name:
                raise InputError(f"two columns stand for {digits}. Merge them.", self.source)
        return dict(sorted(found.items()))

    def matrix(self, names: Iterable[str], default: ArrayLike | None = None) -> np.ndarray:
        """These columns of numbers, side by side."""
        return np.stack([self.numbers(name, default) for name in names], axis=1)

    def without_remarks(self) -> dict[str, np.ndarray]:
        """The columns, but for those that hold notes for people."""
        return {name: cells for name, cells in self.columns.items() if name not in REMARKS}

    def keep(self, rows: np.ndarray) -> "Table":
        """The rows that a mask or a list of positions picks. They remember their lines."""
        lines = None if self.lines is None else np.asarray(self.lines)[rows].tolist()
        return Table({name: cells[rows] for name, cells in self.columns.items()}, self.source, lines)

    def without(self, *names: str) -> "Table":
        """The same rows, less some columns."""
        return Table({name: x for name, x in self.columns.items() if name not in names}, self.source, self.lines)

    def followed_by(self, other: "Table") -> "Table":
        """The rows of both. A column that one lacks is blank in its rows."""

        def column(name: str) -> np.ndarray:
            parts = [table.columns.get(name, np.full(len(table), None)) for table in (self, other)]
            alike = len({part.dtype.kind.replace("i", "f") for part in parts}) == 1
            return np.concatenate(parts, dtype=None if alike else object)

        return Table({name: column(name) for name in self.columns | other.columns})

    def replace(self, columns: Mapping[str, object]) -> "Table":
        """The same rows, with some columns changed or added."""
        return Table(self.columns | dict(columns), self.source, self.lines)
