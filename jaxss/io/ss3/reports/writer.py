"""From rows to text. A row is a line, or cells; an array among the cells is a run of numbers."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxss.base.atomic import replacing

Cell = str | float | np.ndarray | np.generic | None
Row = str | tuple[Cell, ...]
Rows = Iterator[Row]
NONE = "_"  # where a column does not apply. A figure that is not known is NaN or None, and is written NA.


def text(cell: Cell) -> str:
    """A number has six significant digits, as in SS3."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, np.ndarray):
        return ("%.6g " * cell.size % tuple(cell.ravel().tolist()))[:-1].replace("nan", "NA")
    if isinstance(cell, int | np.integer | np.bool_):
        return str(int(cell))
    return "NA" if cell is None or cell != cell else f"{cell:.6g}"


def line(*cells: Cell) -> str:
    """Cells, with spaces between them."""
    return " ".join(map(text, cells))


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    """The file takes its name only once it is whole."""
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", newline="\n") as file,
        np.errstate(all="ignore"),
    ):
        file.writelines((row if isinstance(row, str) else line(*row)) + "\n" for row in rows)
