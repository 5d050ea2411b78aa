"""All the files that SS3 leaves after a run. The packages that write them are imported only when needed."""

import contextlib
import tempfile
import time
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxss.base.errors import InputError, ModelWarning, note
from jaxss.base.identity import digest
from jaxss.estimation.inference.fitting import evaluate, with_errors_at_start
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.destination import require_safe_destination
from jaxss.io.files import find, recorded_reads, result_set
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


def _write_as_expressed(fit: Fit, out: Path, occasion: Occasion) -> None:
    """The reports of a model that has no folder: those of the one that `write` gives it, at the fit's estimates."""
    from jaxss.io.ss3.writing.folder import expressed

    with tempfile.TemporaryDirectory() as scratch:
        folder = expressed(fit.model, Path(scratch))[1]
        again = evaluate(folder.model) if fit._covariance is None else with_errors_at_start(folder.model)
        again.verdict, again._evaluations = fit.verdict, fit._evaluations
        write_full_output(again, folder, out, occasion)


def write_ss3_reports(
    fit: Fit,
    folder: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    par: str | PathLike[str] | None = None,
    as_ss3: bool = False,
) -> None:
    """Write `Report.sso` and the rest of SS3's files into `out`, for r4ss and other programs that read them.

    Args:
        fit: What `fit` or `evaluate` gave, for any model that SS3 can express.
        folder: The SS3 folder that it was read from, if any. Give `par` and `as_ss3` as they were given to `read`.
            If the model has been changed since, the reports are of the folder that `write` would give it.
        out: Another folder, which holds no model and no results of SS3's own.
    """
    if out is None:
        raise InputError("give the folder for the reports, as in write_ss3_reports(fit, out='results').")
    if fit.random:
        raise InputError("SS3 has no random effects, and its reports no place for them. Use write_tables.", str(out))
    started, out, start = time.time(), Path(out), None if par is None else Path(par)
    with recorded_reads() as inputs, warnings.catch_warnings(record=True) as given:  # `read` has shown them
        warnings.simplefilter("always")
        source = None if folder is None else read_with_folder(Path(folder), start, as_ss3)[1]
    home = source.path if source else out if out.is_dir() and find(out, "starter.ss") else None
    require_safe_destination(out, home, inputs, start, writes_ss3=True)
    with recorded_notes() as notes:
        occasion = Occasion(started, notes, 0.0 if fit.seed is None else None)
        if source is not None and _is_of(fit, source):
            notes += [str(warning.message) for warning in given if issubclass(warning.category, ModelWarning)]
            write_full_output(fit, source, out, occasion)
            return
        if source is not None:
            note(
                "the fit's model is not this folder's, so the reports and .ss_new files are of the fit's.", str(folder)
            )
        _write_as_expressed(fit, out, occasion)
