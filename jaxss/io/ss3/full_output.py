"""All the files that SS3 leaves after a run. The packages that write them are imported only when needed."""

import contextlib
import time
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.identity import digest
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.destination import require_safe_destination
from jaxss.io.files import recorded_reads, result_set
from jaxss.io.models import read_with_folder
from jaxss.io.ss3.folder import Folder

if TYPE_CHECKING:
    from jaxss.io.ss3.reports.run import Run


class Occasion(NamedTuple):
    """What the reports say of a run beside its model and its fit."""

    started: float  # in seconds since the epoch
    notes: list[str]  # so far, for warning.sso
    jitter: float | None = None  # if it is known
    name: str = "ss3"  # of the par and std files


@contextlib.contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """The notes that are given within the block, which are shown as well."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def record(
            message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object, **__: object
        ) -> None:
            notes.extend([str(message)] * issubclass(category, ModelWarning))
            show(message, category, filename, lineno)

        warnings.showwarning = record
        yield notes


def write_full_output(fit: Fit, folder: Folder, out: Path, occasion: Occasion) -> "Run":
    """The reports and the new input files take their places together, or none does."""
    from jaxss.io.ss3.reports.files import write_reports
    from jaxss.io.ss3.reports.run import Run
    from jaxss.io.ss3.rewriting.files import write_new_inputs

    run = Run(fit, folder, occasion.started, occasion.jitter)
    with result_set(out):
        write_new_inputs(run, out)
        write_reports(run, out, occasion.notes, occasion.name)
    return run


def _is_of(fit: Fit, folder: Folder) -> bool:
    """Whether the two have one model, but for the values of its parameters."""
    layout = Layout(folder.model)
    return layout.labels == fit._layout.labels and digest(layout.with_starts(fit._values)) == digest(fit.model)


def write_ss3_reports(
    fit: Fit,
    folder: str | PathLike[str],
    out: str | PathLike[str],
    *,
    par: str | PathLike[str] | None = None,
    as_ss3: bool = False,
) -> None:
    """Write `Report.sso` and the rest of SS3's files into `out`, for r4ss and other programs that read them.

    Args:
        fit: What `fit` or `evaluate` gave for the model of an SS3 folder.
        folder: That folder. Give `par` and `as_ss3` as they were given to `read`.
        out: Another folder, which holds no results of SS3's own.
    """
    started, home, start = time.time(), Path(folder), None if par is None else Path(par)
    with recorded_reads() as inputs, warnings.catch_warnings(record=True) as given:  # `read` has shown them
        warnings.simplefilter("always")
        source = read_with_folder(home, start, as_ss3)[1]
    if source is None:
        raise InputError("SS3's reports need an SS3 folder. For this model, use write_tables.", str(home))
    if fit.random or not _is_of(fit, source):
        problem = "this is not the model that was fitted. Give par and as_ss3 as they were given to read"
        raise InputError(f"{problem}, and make any change in the folder's files.", str(home))
    require_safe_destination(Path(out), source.path, inputs, start, writes_ss3=True)
    with recorded_notes() as notes:
        notes += [str(warning.message) for warning in given if issubclass(warning.category, ModelWarning)]
        write_full_output(fit, source, Path(out), Occasion(started, notes, 0.0 if fit.seed is None else None))
