"""`closed_loop`: check the whole design, tune and run the procedures, and measure them."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import jax

from jaxss.base.errors import InputError
from jaxss.estimation.batches.simulation import chosen_seed
from jaxss.estimation.inference.cores import CORES
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.io.files import check_results_folder
from jaxss.io.models import read
from jaxss.workflow.strategies.advisers import first_fitted
from jaxss.workflow.strategies.design import OperatingModel
from jaxss.workflow.strategies.evaluation import Evaluation, Run, Workers
from jaxss.workflow.strategies.loop import Loop
from jaxss.workflow.strategies.measures import MEASURES, performance
from jaxss.workflow.strategies.procedures import Procedure, Reassess
from jaxss.workflow.strategies.results import LoopResults, bands
from jaxss.workflow.strategies.tuning import tune, tuned_to
from jaxss.workflow.units import check_pool, executor

if TYPE_CHECKING:
    import pandas as pd

_MOST_YEARS, _MOST_REPLICATES = 1000, 1_000_000
_MANY_FAILURES = 0.05  # of the decisions
Period = tuple[int, int]


@contextlib.contextmanager
def _naming(*names: str) -> Iterator[None]:
    """An error says which part of the design it is of."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{' in '.join(map(repr, filter(None, names)))}: {error.problem}", error.where) from None


def _procedure(given: object) -> Procedure:
    procedure = given if isinstance(given, Procedure) else Procedure(given)
    if isinstance(advice := procedure.advice, Reassess) and isinstance(advice.model, str | PathLike):
        return with_fields(procedure, advice=dataclasses.replace(advice, model=read(advice.model)))
    return procedure


def checked(
    models: Mapping[str, OperatingModel],
    procedures: Mapping[str, object],
    years: int,
    n: int,
    implementation_sd: float,
    limit: float,
    seed: int,
    period: Period | None,
) -> tuple[Evaluation, dict[str, Procedure], dict[Run, list[Loop]], Period]:
    """The design made ready, with nothing compiled or run. Whatever is wrong with it is refused here."""
    if not (2 <= years <= _MOST_YEARS and 1 <= n <= _MOST_REPLICATES and implementation_sd >= 0 and limit >= 0):
        raise InputError(f"a closed loop takes 2 to {_MOST_YEARS} years, a replicate, and no negative sd or limit.")
    if not (models and isinstance(procedures, Mapping) and procedures):
        raise InputError("a closed loop needs an operating model, and a dict of procedures by name.")
    evaluation = Evaluation(models, years, n, implementation_sd, limit, seed)
    first, last = evaluation.first, evaluation.first + years - 1
    if not first <= (period := period or (first, last))[0] < period[1] <= last:
        raise InputError(f"the period must be two years from {first} to {last}, in order.")
    chosen, loops = {}, {}
    for name, given in procedures.items():
        with _naming(name):
            chosen[name] = procedure = _procedure(given)
            for value in procedure.tuning.between if procedure.tuning else ():
                tuned_to(procedure, value)
        for model in models:
            with _naming(name, model):
                loops[Run(model, name)] = evaluation.loops(model, procedure)
    return evaluation, chosen, {Run(x, name): loops[Run(x, name)] for x in models for name in chosen}, period


def _settled(
    name: str, procedure: Procedure, evaluation: Evaluation, period: Period, workers: Workers
) -> tuple[Procedure, list[dict[str, object]]]:
    """The procedure with its first estimates and its tuning done, and a row for each value that was tried."""
    if isinstance(procedure.advice, Reassess) and procedure.advice.model is not None:
        workers.shown.stage(f"{name}: a first fit")
        procedure = with_fields(procedure, advice=first_fitted(procedure.advice))
    if (tuning := procedure.tuning) is None:
        return procedure, []
    run = Run(next(iter(evaluation.models)), name)

    def measured(value: float) -> float:
        workers.shown.stage(f"{name} with {tuning.setting} at {value:.4g}")
        paths = evaluation.paths({run: evaluation.loops(run.model, tuned_to(procedure, value))}, workers)[run]
        return float(performance(paths, evaluation.years, period)[0][MEASURES.index(tuning.measure)])

    best, trials = tune(tuning, measured)
    about = {"procedure": name, "setting": tuning.setting, "measure": tuning.measure}
    return tuned_to(procedure, best), [
        about | {"value": x, "result": y, "chosen": x == best} for x, y in sorted(trials.items())
    ]


def _tables(paths: Mapping[Run, Columns], years: int, period: Period) -> dict[str, pd.DataFrame]:
    import pandas as pd

    names = ["operating_model", "procedure"]
    index = pd.MultiIndex.from_tuples(list(paths), names=names)
    values, errors = zip(*(performance(columns, years, period) for columns in paths.values()), strict=True)
    rows = pd.concat(map(pd.DataFrame, paths.values()), keys=index, names=names).droplevel(-1)
    tables = {"performance": pd.DataFrame(values, index, MEASURES), "errors": pd.DataFrame(errors, index, MEASURES)}
    tables["paths"] = rows.drop(columns="rejected_draws")
    if not any(run.model for run in paths):
        tables = {name: table.droplevel(0) for name, table in tables.items()}
    return tables | {"paths": tables["paths"].reset_index()}


def _results(
    evaluation: Evaluation,
    procedures: Mapping[str, Procedure],
    paths: Mapping[Run, Columns],
    period: Period,
    trials: list[dict[str, object]],
) -> LoopResults:
    import pandas as pd

    tables, years = _tables(paths, evaluation.years, period), evaluation.years
    tables |= {"tuning": pd.DataFrame(trials).set_index("procedure")} if trials else {}
    limits = {name: None if model.b_limit else evaluation.limit for name, model in evaluation.models.items()}
    below = [f"a depletion of {evaluation.limit:g}"] * any(x is not None for x in limits.values())
    below += [f"{x.b_limit:g}" + f" in {name}" * bool(name) for name, x in evaluation.models.items() if x.b_limit]
    words = [
        f"{len(next(iter(paths.values()))['year']) // years} simulated futures of {years} years, from the seed "
        f"{evaluation.seed}, measured from {period[0]} to {period[1]}.",
        f"Risk is of spawning output below {', '.join(below)}.",
    ]
    words += [f"{x['procedure']} is tuned: {x['setting']} is {x['value']:.4g}." for x in trials if x["chosen"]]
    first = next(iter(procedures))
    cautions = [line for name in evaluation.models for line in evaluation.cautions(name, paths[Run(name, first)])]
    for run, columns in paths.items():
        if failed := int((columns["failed"] & columns["decided"]).sum()):
            cautions.append(
                f"{' in '.join(filter(None, run[::-1]))}: {failed} of {columns['decided'].sum()} decisions failed. The "
                f"quota was then the last one times {procedures[run.procedure].fallback:g}."
            )
    alarming = bool(tables["performance"].failed_refits.max() > _MANY_FAILURES)
    summary = " ".join(words + cautions)
    return LoopResults(
        "Closed loop", summary, tables, lambda: bands(tables["paths"], limits), alarming, None, tuple(cautions)
    )


def closed_loop(
    source: object,
    procedures: Mapping[str, object],
    *,
    years: int = 20,
    n: int = 200,
    implementation_sd: float = 0.0,
    limit: float = 0.25,
    seed: int | None = None,
    progress: bool = True,
    period: Period | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> LoopResults:
    """A management strategy evaluation: each procedure in each operating model, with the same random numbers.

    Args:
        source: An `OperatingModel`, or several by name. A bare model, posterior or ensemble stands for one with no
            changes, and so does a bare fit, whose replicates then all start from its estimates.
        procedures: By name, a `Procedure`, or its advice alone for one that decides every year with no lag.
        implementation_sd: The sd of the log of the catch taken over the quota.
        limit: The depletion below which there is risk, unless the operating model has a `b_limit`.
        period: The first and last year that the measures count. By default, all.
        out: A folder for the tables and the report. The work is saved there as it goes, so a second call resumes.
        workers: Threads, which take JAX's devices in turn. By default one for each core. Or give the address of a
            dask.distributed `scheduler`. The results are the same.
    """
    if out is not None and seed is None:
        raise InputError("a run that is saved needs a seed, so that it can resume. Give one.")
    check_pool(workers, scheduler)
    shown, folder = Progress(progress), None if out is None else Path(out)
    shown.stage("checking the design")
    models = {
        name: x if isinstance(x, OperatingModel) else OperatingModel(x, draws=not isinstance(x, Fit))
        for name, x in (source if isinstance(source, Mapping) else {"": source}).items()
    }
    evaluation, chosen, loops, period = checked(
        models, procedures, years, n, implementation_sd, limit, chosen_seed(seed), period
    )
    if folder is not None:
        check_results_folder(folder)
        (folder / "units").mkdir(parents=True, exist_ok=True)
    trials: list[dict[str, object]] = []
    with executor(workers or max(CORES, jax.local_device_count()), scheduler) as pool:
        team = Workers(pool, folder and folder / "units", shown)
        for name, given in chosen.items():
            with _naming(name):
                procedure, tried = _settled(name, given, evaluation, period, team)
            trials += tried
            if procedure is not given:
                loops |= {Run(model, name): evaluation.loops(model, procedure) for model in models}
        shown.stage("units of work")
        paths = evaluation.paths(loops, team)
    shown.stage("measures")
    results = _results(evaluation, chosen, paths, period, trials)
    if folder is not None:
        results._write(folder)
    shown.finish()
    return results
