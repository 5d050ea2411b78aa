"""Draws from the posterior: ADMB's file of them, and SS3's two tables."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError
from jaxss.estimation.batches.runner import Evaluator
from jaxss.estimation.inference.compiled import Report
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.selection import selecting
from jaxss.io.files import read_bytes, result_set
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.writer import Rows, write_rows

Draws = Float[np.ndarray, "draw line"]  # of the estimated parameters, in the order of the par file


def write_draws(run: Run, values: Float[np.ndarray, "draw parameter"], path: Path) -> None:
    """As a psv file: the number of parameters, and then the draws, in binary. `values` are in the fit's order."""
    draws = values[:, list(run.active.values())]
    with replacing(path) as partial:
        partial.write_bytes(draws.shape[1].to_bytes(4, "little") + draws.astype("<f8").tobytes())


def read_draws(run: Run, path: Path) -> Draws:
    """From a psv file of either program."""
    raw, lines = read_bytes(path), list(run.active)
    count, remedy = int.from_bytes(raw[:4], "little"), "Run -mcmc with -mcsave again."
    if count != len(lines):
        raise InputError(f"these are draws of {count} parameters, and the model has {len(lines)}. {remedy}", str(path))
    if len(raw) <= 4 or not count or (len(raw) - 4) % (8 * count):
        raise InputError(f"the file is not whole. {remedy}", str(path))
    draws = np.frombuffer(raw, "<f8", offset=4).reshape(-1, count)
    vectors = {line for vector in run.folder.parms.vectors for line in vector}  # whose centring can cross a bound
    for line, column in zip(lines, draws.T, strict=True):
        inside = np.isfinite(column) if line in vectors else (column >= line.lower) & (column <= line.upper)
        if not inside.all():
            raise InputError(f"draws of {line.label} are outside its bounds. {remedy}", str(path))
    return draws


def _by_draw(problem: Problem, values: np.ndarray, advice: bool) -> Report:
    selected = selecting(problem, None, advice)
    return Evaluator(selected, few=True)(selected, values)


def _table(labels: list[str], numbers: np.ndarray, objective: np.ndarray, columns: np.ndarray) -> Rows:
    yield "Iter Objective_function", *labels
    yield from ((number, f"{value:.10g}", row) for number, value, row in zip(numbers, objective, columns, strict=True))


def write_posteriors(run: Run, draws: Draws, out: Path) -> int:
    """For the draws that the starter's burn-in and thinning leave, whose number it gives.

    `run` is of the model that was sampled, and its forecast may since have been changed.
    """
    starter, active, numbers = run.folder.starter, run.active, np.arange(1, len(draws) + 1)
    numbers = numbers[(numbers > starter.burn_in) & (numbers % max(int(starter.thinning), 1) == 0)]
    if not len(numbers):
        problem = (
            f"the MCMC burn-in and thinning leave none of the {len(draws)} draws. NUTS needs neither: use 0 and 1."
        )
        raise InputError(problem, starter.read.source)
    draws, values = draws[numbers - 1], np.tile(run.searched._values, (len(numbers), 1))
    values[:, list(active.values())] = draws
    terms, derived, _ = _by_draw(run.searched._problem, values, advice=True)
    if run.extra_quantities:
        derived |= _by_draw(run.computer.extra_problem, values, advice=False).derived
    listed = [one for section in run.quantities.sections(run.extra_quantities).values() for one in section]
    by_draw = ({name: x[draw] for name, x in derived.items()} for draw in range(len(draws)))
    table = np.array([[one.value(arrays) for one in listed] for arrays in by_draw])
    objective = np.sum(list(terms.values()), axis=0)
    with result_set(out):
        write_rows(out / "posteriors.sso", _table([line.label for line in active], numbers, objective, draws))
        write_rows(out / "derived_posteriors.sso", _table([one.label for one in listed], numbers, objective, table))
    return len(numbers)
