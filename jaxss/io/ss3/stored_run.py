"""The results that SS3 left in a folder: whether they are of its present inputs, and whether jaxss agrees."""

import math
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.fitting import evaluate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.files import find
from jaxss.io.ss3.comparison import Figure, differences
from jaxss.io.ss3.executable import copy_inputs, starter_words
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.parameter_lines import BLOCKS
from jaxss.io.ss3.summary import Summary, is_by_ss3, par_objective, read_summary

RELEASE = "3.30.25"  # the one that jaxss follows
_COPYING_TIME = 120  # seconds: files of one copy or checkout have times in any order


class Stale(InputError):
    """SS3's results are not those of the inputs beside them."""


class StoredRun(NamedTuple):
    """SS3's figures, and the folder read at its estimates."""

    summary: Summary
    par: Path
    folder: Folder


def read_quietly(path: Path, par: Path, as_ss3: bool) -> Folder:
    """For a second reading, whose notes have been given already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Folder(path, par, as_ss3)


def _edited_line(run: StoredRun) -> str:
    """A par file overrides the control file, so an edit of a fixed value shows in no figure."""
    parms, active = run.folder.parms, {p.label: p.active for p in run.summary.parameters}
    labels = [line.label for line in parms.lines]
    for line in parms.lines:
        if line.block not in ("MGparm", "SRparm", "selparm") or not line.time_settings or line.from_par is None:
            continue
        if line.phase == -99 or labels.count(line.label) > 1 or line.label not in active:
            continue  # not used, or not to be told from another
        if active[line.label] != bool(parms.phase_of(line)):
            return f"{line.label} was {'estimated' if active[line.label] else 'fixed'} then"
        fixed = line.phase < 0 and not run.folder.starter.reads_par and line.lower < line.initial < line.upper
        if fixed and not math.isclose(line.initial, line.value, rel_tol=1e-5, abs_tol=1e-9):
            return f"{line.label} was {line.value:g} then, and is {line.initial:g} now"
    return ""


def stored_run(path: Path, as_ss3: bool) -> StoredRun | None:
    """The run whose results are in the folder, if any. It is `Stale` if they are plainly of other inputs."""
    found, pars = find(path, "ss_summary.sso"), sorted(p for p in path.iterdir() if p.suffix.lower() == ".par")
    if found is None or not pars or not is_by_ss3(found):
        return None
    total = read_summary(path, pars[0]).components["TOTAL_LogL"]
    pars.sort(key=lambda par: par.name.lower() not in ("ss3.par", "ss.par"))
    par = next((par for par in pars if math.isclose(par_objective(par), total, rel_tol=1e-5, abs_tol=1e-3)), None)
    if par is None:
        raise Stale("the par file and ss_summary.sso are of different runs")
    summary, names = read_summary(path, par), [name.lower() for name in starter_words(path)[:2]]
    if summary.input_names and [name.lower() for name in summary.input_names] != names:
        raise Stale(f"SS3 ran on {' and '.join(summary.input_names)}")
    try:
        run = StoredRun(summary, par, read_quietly(path, par, as_ss3))
    except InputError:
        raise Stale(f"{par.name} does not fit the control file") from None
    if run.folder.parms.par and not all(map(run.folder.parms.par.fits, BLOCKS)):
        raise Stale(f"{par.name} has other years or parameters")
    if edit := _edited_line(run):
        raise Stale(edit)
    return run


def _copies_agree(run: StoredRun) -> bool:
    """Whether jaxss gives SS3's figures from the .ss_new files, which are the inputs as SS3 read them."""
    path = run.folder.path
    with tempfile.TemporaryDirectory() as temporary:
        scratch, words = Path(temporary), starter_words(path)
        copy_inputs(path, scratch, None)
        data, control = starter_words(scratch)[:2]
        copies = {"data.ss_new": data, "data_echo.ss_new": data, "control.ss_new": control}
        copies |= {"forecast.ss_new": "forecast.ss"} | ({"starter.ss_new": "starter.ss"} if data == words[0] else {})
        present = {found: name for copy, name in copies.items() if (found := find(path, copy))}
        for found, name in present.items():
            shutil.copyfile(found, scratch / name)
        try:
            folder = read_quietly(scratch, run.par, run.folder.mode.as_ss3) if present else None
            return folder is not None and not differences(evaluate(folder.model), folder, run.summary)
        except InputError:
            return False


def require_current(run: StoredRun) -> None:
    """For figures that differ: raise `Stale` if a change to the inputs since SS3 ran accounts for that."""
    if _copies_agree(run):
        raise Stale("jaxss gives them from the .ss_new copies of the inputs, and the inputs now differ from those")
    path = run.folder.path
    ran = max(p.stat().st_mtime for p in (run.par, find(path, "ss_summary.sso")) if p)
    for name in ("starter.ss", "forecast.ss", "wtatage.ss", *starter_words(path)[:2]):
        if (found := find(path, name)) and found.stat().st_mtime > ran + _COPYING_TIME:
            raise Stale(f"{found.name} was saved after SS3 ran")


def flag_explains(folder: Folder, par: Path, theirs: Summary) -> bool:
    """Whether --as-ss3 would give SS3's figures."""
    if folder.mode.as_ss3:
        return False
    exact = read_quietly(folder.path, par, True)
    return not differences(evaluate(exact.model), exact, theirs)


def _evaluated(folder: Folder, fit: Fit) -> Fit:
    """The folder at its values, by the fit's own programs if they suit, so that nothing is compiled."""
    ours, theirs = fit._layout, Layout(folder.model)
    count = ours.count
    alike = fit.verdict and not fit.random and (list(ours.labels), count) == (list(theirs.labels), theirs.count)
    if not alike or not np.allclose(ours.start[count:], theirs.start[count:], rtol=1e-9, atol=0):
        return evaluate(folder.model)
    objective, values, phase = CompiledObjective(fit._problem), theirs.start[:count], ours.last_phase
    objective.prepare_for_fit()
    report, _ = objective.with_extra(objective.report(values, phase), values, phase, differentiate=True)
    return Fit(fit._problem, values, report)


def _disagreement(run: StoredRun, found: list[Figure]) -> str:
    start = f"SS3's results in the folder differ: at its estimates, {found[0]}."
    if flag_explains(run.folder, run.par, run.summary):
        return f"{start} With --as-ss3 they agree."
    require_current(run)
    older = not run.summary.version.startswith((RELEASE, "3.30.xx"))
    release = f" They are from SS3 {run.summary.version}, and jaxss follows {RELEASE}." * older
    return f"{start}{release} `jaxss verify` finds where."


def agreement_line(folder: Folder, fit: Fit) -> str:
    """One line on the results that SS3 left in a folder, or nothing if there are none."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if (run := stored_run(folder.path, folder.mode.as_ss3)) is None:
                return ""
            if found := differences(_evaluated(run.folder, fit), run.folder, run.summary):
                return _disagreement(run, found)
    except Stale as stale:
        return f"SS3's results in the folder are stale, and say nothing of these inputs: {stale}."
    except Exception as error:  # the fit is done and stored, and a check of other files must not fail it
        return f"SS3's results in the folder could not be compared: {error}"
    return f"SS3's results in the folder agree: at its estimates, both give the objective {run.summary.objective:.4f}."
