"""Results, as CSV files."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxss.base.atomic import move, together
from jaxss.base.errors import note
from jaxss.estimation.inference.result import Fit, column_order
from jaxss.io.csv_tables import write_csv
from jaxss.io.files import write_text

if TYPE_CHECKING:
    import pandas as pd

_LIST, _EARLIER = ".jaxss-results", "earlier"


@contextlib.contextmanager
def run_results(folder: Path, outdates: Callable[[str], bool] = lambda _: False) -> Iterator[None]:
    """A `result_set` that keeps a list of its files, so that those of earlier runs can be told from the user's own.

    Those that it `outdates` and does not replace move to a folder within.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with together() as partials:
        yield
        written = {path.relative_to(folder).parts[0] for path in partials if folder in path.parents}
    listed = (folder / _LIST).read_text("utf-8", "replace").splitlines() if (folder / _LIST).exists() else []
    earlier = {path.name for path in folder.iterdir() if path.name in listed} - written
    if outdated := sorted(filter(outdates, earlier)):
        (folder / _EARLIER).mkdir(exist_ok=True)
        for name in outdated:
            if (folder / _EARLIER / name).is_dir():  # a report's files, from a run before that one
                shutil.rmtree(folder / _EARLIER / name)
            move(folder / name, folder / _EARLIER / name)
        note(f"an earlier run's {', '.join(outdated)} moved to the folder {_EARLIER}.", str(folder))
    write_text(folder / _LIST, "".join(f"{name}\n" for name in sorted(written | earlier - set(outdated))))


def add_tables(fit: Fit, folder: Path) -> None:
    """The files of `write_tables`, as a part of a larger set."""
    for name, parts in fit._columns().items():
        write_csv(folder / f"{name}.csv", parts, column_order(parts))
    write_text(folder / "summary.txt", f"{fit!r}\n")


def write_tables(fit: Fit, folder: str | PathLike[str]) -> None:
    """Write each of `fit.tables` as a CSV file, and the summary as summary.txt.

    Tables that an earlier run wrote there, and that this fit lacks, move to the folder `earlier` within it.
    """
    with run_results(Path(folder), lambda name: name.endswith(".csv")):
        add_tables(fit, Path(folder))


def write_frame(path: Path, frame: "pd.DataFrame") -> None:
    """A pandas table, with its index if that has a name."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    write_csv(path, [{str(name): column.to_numpy() for name, column in frame.items()}], list(map(str, frame)))
