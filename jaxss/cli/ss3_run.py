"""One run of `jaxss3` in a model's folder."""

import contextlib
import copy
import functools
import math
import sys
import time
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.cli.process import describe
from jaxss.cli.ss3_flags import ADMBS_CHAINS, Flags, parse
from jaxss.estimation.inference.fitting import evaluate, fit, with_errors_at_start
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.io.files import check_results_folder, find, write_text
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.full_output import Occasion, recorded_notes, write_full_output
from jaxss.io.ss3.misreading import with_blame
from jaxss.io.ss3.par_file import par_beside
from jaxss.io.ss3.reports.admb import hessian_files
from jaxss.io.ss3.reports.files import REPORTS, verdict_of, write_warnings
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.summary import find_par
from jaxss.io.ss3.tokens import Tokens
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem

_CHAINS, _FEWEST_DRAWS = 4, 8
_POSTERIORS = ("posteriors.sso", "derived_posteriors.sso")
_ADNUTS_READS = ("adaptation.csv", "unbounded.csv")


def _remove(home: Path, *names: str) -> None:
    """As SS3 does, so that no script takes an earlier run's results for those of one that failed."""
    for name in names:
        if found := find(home, name):
            found.unlink()


def _starting_par(home: Path, starter: Path, flags: Flags) -> Path | None:
    """With None, the starter decides."""
    if flags.par is not None:
        return home / flags.par
    if flags.bar is not None:
        return par_beside(home / flags.bar)
    own = find(home, f"{flags.name}.par")
    if flags.resumes and not (own := own or find_par(home)):
        raise InputError("-hess_step goes on from an earlier run, and there is no par file. Run without it.", str(home))
    return own if flags.resumes or with_blame(functools.partial(Starter, starter)).reads_par else None


def _count_run(home: Path) -> None:
    """Only as a run ends, so that one which is killed and repeated takes the same line of profilevalues.ss."""
    counter, runs = find(home, "runnumber.ss"), 0
    with contextlib.suppress(InputError):  # a run that SS3 did not finish can leave the file empty
        runs = Tokens(counter).integer("the number of the last run", 0) if counter else 0
    write_text(counter or home / "runnumber.ss", f"{runs + 1}\n")


def _from_phase(model: Model, first: int) -> Model:
    """The model with the parameters of earlier phases freed together in this one."""
    first = min(first, Layout(model).last_phase)

    def delayed(_: str, param: Param) -> Param:
        phase = np.where(np.asarray(param.phase) > 0, np.maximum(param.phase, first), param.phase)
        return with_fields(param, phase=tuple(phase.tolist()) if phase.ndim else int(phase))

    return map_params(delayed, model)


def _estimate(folder: Folder, flags: Flags, jitter: float) -> Fit:
    model = folder.model
    if not Layout(model).count or (flags.evaluations == 0 and flags.no_hessian):
        return evaluate(model)
    if flags.evaluations == 0:
        return with_errors_at_start(model)
    if flags.evaluations is not None:
        note("jaxss's search is not ADMB's, and runs until it converges, whatever the limit.", "-maxfn")
    model = _from_phase(model, flags.first_phase) if flags.first_phase else model
    return fit(model, jitter=jitter, progress=sys.stdout.isatty())  # the starter's seed is for bootstraps alone


def _without_errors(result: Fit) -> Fit:
    bare = copy.copy(result)
    bare._covariance = None
    return bare


def _sample(run: Run, result: Fit, flags: Flags) -> str:
    from jaxss.estimation.uncertainty.sampling import Plan, sampled, warned
    from jaxss.io.ss3.reports.posteriors import write_draws

    if not result._layout.count:
        raise InputError("-mcmc needs parameters to estimate, and there are none. Raise the last phase.")
    each = max(math.ceil(flags.draws / _CHAINS), _FEWEST_DRAWS)
    seed = run.folder.starter.seed if flags.seed is None else flags.seed
    posterior = sampled(result, Plan(each, chains=_CHAINS, seed=seed), Progress(sys.stdout.isatty()), predicts=False)
    path = run.folder.path / f"{flags.name}.psv"
    write_draws(run, warned(posterior)._values[: flags.draws], path)
    return f"{posterior!r}\nThe {flags.draws} draws in {path.name} are from NUTS, and not from ADMB's random walk."


def _fit_and_report(folder: Folder, flags: Flags, started: float, notes: list[str]) -> list[str]:
    """Gives the closing words of warning.sso."""
    jitter = 0.0 if flags.resumes else max(folder.starter.jitter, 0.0)
    if jitter and flags.evaluations == 0:
        note("with no search, the starting values are not jittered.", folder.starter.read.source)
        jitter = 0.0
    if flags.tuning:
        note("jaxss's search and sampler are not ADMB's, so this has no effect.", " ".join(flags.tuning))
    if flags.iterations and not flags.draws:
        note("without -mcsave K no draws are kept, so none are taken.", "-mcmc")
    if flags.draws:
        from jaxss.estimation.uncertainty.sampling import expect_sampling

        expect_sampling(StockProblem(folder.model))
    result = _estimate(folder, flags, jitter)
    shown = _without_errors(result) if flags.no_hessian else result
    run = write_full_output(shown, folder, folder.path, Occasion(started, notes, jitter, flags.name))
    _remove(folder.path, f"{flags.name}.bar")  # SS3's, and no longer of the par file
    print(repr(result), flush=True)
    closing = [verdict_of(run)]
    if flags.draws:
        closing.append(_sample(run, result, flags))
        print(closing[-1])
    return closing


def _evaluate_draws(folder: Folder, flags: Flags) -> str:
    from jaxss.io.ss3.reports.posteriors import read_draws, write_posteriors

    if (path := find(folder.path, f"{flags.name}.psv")) is None:
        raise InputError(f"there is no {flags.name}.psv here. Run -mcmc with -mcsave first.", str(folder.path))
    sampled = StockProblem(folder.model).for_integration(())[0]  # with the full bias correction, as in SS3
    run = Run(evaluate(sampled), folder)
    count = write_posteriors(run, read_draws(run, path), folder.path)
    closing = f"{' and '.join(_POSTERIORS)} hold {count} draws from {path.name}. Those of jaxss3 -mcmc are from NUTS."
    print(closing)
    return closing


def _parsed(home: Path, words: Sequence[str]) -> Flags:
    """Whatever these flags ask, and even if they are refused, its earlier results are gone."""
    try:
        flags = parse(words)
    except InputError:
        name = PureWindowsPath(dict(pairwise(words)).get("-modelname", Flags.name)).name
        _remove(home, *(_POSTERIORS if "-mceval" in words else (*REPORTS, *hessian_files(name))))
        _remove(home, *_ADNUTS_READS * bool(ADMBS_CHAINS & set(words)))
        raise
    _remove(home, *((*REPORTS, *hessian_files(flags.name)) if flags.fits else ()))
    _remove(home, *(_POSTERIORS if flags.draws or flags.evaluates_draws else ()))
    _remove(home, *[f"{flags.name}.psv"] * bool(flags.draws))
    return flags


def run(home: Path, words: Sequence[str]) -> None:
    """Do as the flags ask. What stops a run is also written to warning.sso."""
    started = time.time()
    if (starter := find(home, "starter.ss")) is None:
        parse(words)
        raise InputError("there is no starter.ss here. Run jaxss3 in a model's folder.", str(home))
    check_results_folder(home)
    with recorded_notes() as notes, contextlib.ExitStack() as ending:
        warnings.simplefilter("ignore", ConvergenceWarning)  # the closing words give the verdicts
        try:
            flags = _parsed(home, words)
            par = _starting_par(home, starter, flags)
            folder = with_blame(functools.partial(Folder, home, par, True, flags.last_phase))
            ending.callback(_count_run, home)
            closing = _fit_and_report(folder, flags, started, notes) if flags.fits else []
            closing += [_evaluate_draws(folder, flags)] if flags.evaluates_draws else []
        except (InputError, OSError) as error:
            with contextlib.suppress(OSError):
                write_warnings(home, notes, f"Fatal Error! {describe(error)}")
            raise
    if flags.draws or flags.evaluates_draws:
        write_warnings(home, notes, "\n".join(closing))
