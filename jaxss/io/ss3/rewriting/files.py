"""Which new input files a starter asks for."""

import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxss.base.errors import note
from jaxss.io.files import find, result_set
from jaxss.io.ss3.outputs import VERSION_LINE
from jaxss.io.ss3.reports.files import wanted_reports
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.writer import Row, write_rows
from jaxss.io.ss3.rewriting.control import new_control
from jaxss.io.ss3.rewriting.data import new_data
from jaxss.io.ss3.rewriting.document import Document
from jaxss.io.ss3.rewriting.draws import Drawn, Expected
from jaxss.io.ss3.rewriting.stream import Stream
from jaxss.io.ss3.rewriting.weights import new_weights

_WEIGHTS = 60  # the number of wtatage.ss_new among SS3's reports


def _files(run: Run) -> Iterator[tuple[str, Iterable[Row]]]:
    folder, starter = run.folder, run.folder.starter
    if _WEIGHTS in wanted_reports(starter):
        yield "wtatage.ss_new", new_weights(run)
    if starter.data_files >= 1:
        yield "starter.ss_new", Document(starter.read).lines()
        yield "forecast.ss_new", Document(folder.forecast.read).lines()
        yield "data_echo.ss_new", Document(folder.data.read).lines()
        yield "control.ss_new", new_control(folder, {line: found.value for line, found in run.estimates.items()})
    if starter.data_files >= 2:
        yield "data_expval.ss", ["# Expected values", *new_data(run, Expected(run))]
    if starter.data_files >= 3:
        random = Stream(seed := secrets.randbelow(10**9) if starter.seed is None else starter.seed)
        for number in range(1, starter.data_files - 1):
            lines = new_data(run, Drawn(run, random))
            yield f"data_boot_{number:03}.ss", [f"# Bootstrap {number}, from the seed {seed}", *lines]


def write_new_inputs(run: Run, out: Path) -> None:
    """Any that would replace one of the model's own inputs is left out, with a note."""
    inputs = [Path(read.source) for read in (run.data.read, run.folder.parms.read)]
    with result_set(out), np.errstate(all="ignore"):
        for name, rows in _files(run):
            if (old := find(out, name)) and any(path.exists() and old.samefile(path) for path in inputs):
                note("this is an input of the model, so it is not written anew.", str(old))
                continue
            own = (row for row in rows if not (isinstance(row, str) and row.startswith("#V3.")))
            write_rows(out / name, [VERSION_LINE, *own])
