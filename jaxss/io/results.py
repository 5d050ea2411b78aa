"""Results, as CSV files."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxss.estimation.inference.result import Fit, column_order
from jaxss.io.csv_tables import write_csv
from jaxss.io.files import result_set, write_text

if TYPE_CHECKING:
    import pandas as pd


def write_tables(fit: Fit, folder: str | PathLike[str]) -> None:
    """Write each of `fit.tables` as a CSV file, and the summary as summary.txt."""
    folder = Path(folder)
    with result_set(folder):
        for name, parts in fit._columns().items():
            write_csv(folder / f"{name}.csv", parts, column_order(parts))
        write_text(folder / "summary.txt", f"{fit!r}\n")


def write_frame(path: Path, frame: "pd.DataFrame") -> None:
    """A pandas table, with its index if that has a name."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    write_csv(path, [{str(name): column.to_numpy() for name, column in frame.items()}], list(map(str, frame)))
