"""`jaxss verify`: both programs on one folder, at the same parameter values."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jaxss.base.errors import InputError, note
from jaxss.estimation.inference.fitting import evaluate
from jaxss.estimation.inference.result import Fit
from jaxss.io.files import find
from jaxss.io.ss3.comparison import GROUPS, Figure, compare, summary_of
from jaxss.io.ss3.executable import SS3Stopped, copy_inputs, find_ss3, run_ss3, starter_words
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.misreading import with_blame
from jaxss.io.ss3.report_file import Steps
from jaxss.io.ss3.stored_run import Stale, flag_explains, read_quietly, require_current, stored_run
from jaxss.io.ss3.summary import Summary, find_par

# The summary's figures in the order in which one follows from another, and the step that each belongs to.
_STEPS = {
    "history": "numbers", "totals": "numbers", "components": "expected values", "objective": "expected values",
    "reference points": "advice", "status": "advice", "forecast": "advice",
}  # fmt: skip


class Verification(NamedTuple):
    """The figures of both programs, the first step at which they part, and what SS3's came from."""

    source: str
    figures: list[Figure]
    first: Figure | None
    remarks: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        return self.first is None

    def _table(self) -> Iterator[tuple[str, Figure]]:
        """Every component, and the figure of each other group that differs most."""
        for group in GROUPS:
            figures = [figure for figure in self.figures if figure.group == group and figure.label != "TOTAL_LogL"]
            if group in ("objective", "components"):
                yield from ((figure.label.removeprefix("the "), figure) for figure in figures)
            elif figures:
                worst = max(figures, key=lambda figure: figure.gap)
                yield f"{group}, worst of {len(figures)}: {worst.label}", worst

    def __str__(self) -> str:
        lines = [self.source, "", f"{'':<48}{'jaxss':>15}{'SS3':>15}"]
        for label, figure in self._table():
            lines.append(f"{label:<48}{figure.ours:>15.8g}{figure.theirs:>15.8g}{'  differs' * (not figure.agrees)}")
        if self.first is None:
            return "\n".join([*lines, "", f"jaxss and SS3 agree on all {len(self.figures)} figures."])
        step = _STEPS.get(self.first.group, self.first.group)
        return "\n".join([*lines, "", f"jaxss and SS3 differ, first in {step}: {self.first}.", *self.remarks])


def _first_step(report: Path | None, fit: Fit, folder: Folder) -> tuple[Figure | None, tuple[str, ...]]:
    try:
        if report is not None:
            return next((f for f in Steps(report, fit, folder).in_order() if not f.agrees), None), ()
    except (KeyError, ValueError, IndexError):
        return None, ("Report.sso is not laid out as in 3.30.25, so growth, selectivity and F were not compared.",)
    return None, ("There is no Report.sso, so growth, selectivity and F were not compared.",)


def _compared(source: str, folder: Folder, par: Path, theirs: Summary) -> Verification:
    fit = evaluate(folder.model)
    figures = compare(summary_of(fit, folder), theirs, folder.data.last_year)
    if not (differing := [figure for figure in figures if not figure.agrees]):
        return Verification(source, figures, None)
    first = min(differing, key=lambda figure: list(_STEPS).index(figure.group))
    remarks: tuple[str, ...] = ()
    if _STEPS[first.group] != "advice":
        earlier, remarks = _first_step(find(par.parent, "Report.sso"), fit, folder)
        if earlier and not (earlier.group == "expected values" and first.group == "history"):
            first = earlier
    if flag_explains(folder, par, theirs):
        remarks += ("With --as-ss3 they agree.",)
    return Verification(source, figures, first, remarks)


def _with_stored_run(path: Path, as_ss3: bool) -> Verification:
    remedy = "Give the SS3 program with --ss3."
    try:
        if (run := stored_run(path, as_ss3)) is None:
            raise InputError(f"SS3 is not on the path, and its results are not in this folder. {remedy}", str(path))
        source = f"Compared with the results of SS3 {run.summary.version} in {path}, at {run.par.name}."
        verification = _compared(source, run.folder, run.par, run.summary)
        if not verification.agrees and not flag_explains(run.folder, run.par, run.summary):
            require_current(run)
    except Stale as stale:
        raise InputError(f"SS3's results here are stale: {stale}. {remedy}", str(path)) from None
    return verification


def _run(program: Path, path: Path, par: Path | None, scratch: Path) -> tuple[Summary, str]:
    """SS3's figures, and where their parameter values came from."""
    if own := par or find_par(path):
        try:
            copy_inputs(path, scratch, own)
            return run_ss3(program, scratch), own.name
        except SS3Stopped as stopped:
            if par is not None:
                raise
            note(f"this par file is not used. {stopped}", str(own))
            shutil.rmtree(scratch)
    copy_inputs(path, scratch, None)
    return run_ss3(program, scratch), "the control file's values"


def verify(path: Path, program: Path | None, par: Path | None, as_ss3: bool) -> Verification:
    """SS3 runs in a temporary folder. With no program, the results that it left in the folder are used."""
    path = path.parent if path.name.lower() == "starter.ss" else path
    starter_words(path)
    with_blame(lambda: Folder(path, par, as_ss3))  # its notes and errors, before SS3's
    program = find_ss3() if program is None else program if program.exists() else Path(shutil.which(program) or program)
    if program is None:
        if par is not None:
            raise InputError("SS3 must run to compare at these values. Give the program with --ss3.", str(par))
        return _with_stored_run(path, as_ss3)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary, "ss3")
        theirs, values = _run(program, path, par, scratch)
        used = scratch / "ss3.par"
        source = f"Compared with SS3 {theirs.version} ({program}), at {values}."
        return _compared(source, read_quietly(path, used, as_ss3), used, theirs)
