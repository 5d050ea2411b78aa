"""What each source of data says: fits without it, and the production model within the assessment."""

import copy

import jax
import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.refit import Refit, Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import params_in
from jaxss.estimation.parameters.param import Param
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.observation.data import Data, tables_of
from jaxss.stock.observation.index import Index
from jaxss.workflow.decisions.scenarios import stock_problem
from jaxss.workflow.diagnostics.common import failures, fitted_model, outcomes, trajectories

_LARGE_CHANGE = 0.3


def scale_quantity(model: Model) -> object:
    """What sets the stock's size in its recruitment curve, on the log scale: a `Param`, a formula or a number."""
    curve = model.recruitment.curve
    return getattr(curve, "log_r0", getattr(curve, "log_beta", None))


def _places(fit: Fit, parts: object) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(fit._layout.find(str(param.name)) for param in params_in(parts))])


def _is_data_or_param(node: object) -> bool:
    return isinstance(node, Data | Param)


def leave_out(fit: Fit) -> Finding:
    """A refit without each fleet's data of each kind in turn."""
    model, problem = fitted_model(fit), stock_problem(fit)
    sources = dict.fromkeys(
        (block_table.kind, fleet)
        for block_table in problem.block_tables
        if block_table.kind not in ("catch", "initial_catch", "catch_at_age")
        for fleet in block_table.labels.get("fleet", np.full(len(block_table.weights[-1]), ""))[
            block_table.weights[-1] > 0
        ].tolist()
    )
    if len(sources) < 2:
        raise InputError("leaving a source out needs two or more, beside the catches.")
    refitter = Refitter(fit)

    def without(source: tuple[str, str]) -> Refit:
        own = [x for fleet in model.fleets for x in tables_of(fleet) if (x.kind, fleet.name) == source]
        rest = jax.tree.map(lambda x: None if any(x is y for y in own) else x, model, is_leaf=_is_data_or_param)
        # The search with random effects is slow along parameters that nothing informs.
        idle = np.setdiff1d(_places(fit, own), _places(fit, rest)) if fit.random else np.zeros(0, int)
        idle = np.setdiff1d(
            idle[idle < fit._layout.count], _places(fit, [getattr(x, "log_missing", None) for x in own])
        )
        return refitter(
            held=idle.tolist(),
            problem=problem.reweighted(lambda s: (s.kind != source[0]) | (s.labels.get("fleet", "") != source[1])),
        )

    names = [f"no {fleet} {kind.replace('_', ' ')}".replace("  ", " ") for kind, fleet in sources]
    refits = dict(zip(names, side_by_side(without, sources), strict=True))
    table = outcomes(fit, refits)
    most = table.change.abs().idxmax()
    summary = f"The last year's spawning output changes most, by {table.change[most]:+.0%}, with {most}." + failures(
        refits.values()
    )
    return Finding("Leaving out each source", summary, {"refits": table}, lambda: trajectories(fit, refits), False)


def without_bias_correction(problem: StockProblem) -> StockProblem:
    """A copy in which a deviation of zero gives the curve's recruits. It runs the same compiled program."""
    changed, stock = copy.copy(problem), problem.program.stock
    changed.program = with_fields(problem.program, stock=with_fields(stock, bias=0 * stock.bias))
    return changed


def production_check(fit: Fit) -> Finding:
    """The age-structured production model: the fit to the indices alone, without and with recruitment deviations.

    Only scale, F and catchability are estimated. If it follows the fit, catch and the indices set the scale.
    """
    model, problem, layout = fitted_model(fit), stock_problem(fit), fit._layout
    indices = [data for fleet in model.fleets for data in fleet.data if isinstance(data, Index)]
    if not indices or fit.random:
        raise InputError("this check needs an index, and a fit with no random effects.")
    fishing = [
        (fleet.f, fleet.initial_f, fleet.log_catchability) for fleet in model.fleets if isinstance(fleet, Fishery)
    ]
    free = _places(fit, (scale_quantity(model), fishing, [(i.log_q, i.q, i.extra_sd) for i in indices]))
    deviations, refitter = _places(fit, model.recruitment.series()), Refitter(fit)
    varying = problem.reweighted(lambda block_table: block_table.kind in ("catch", "initial_catch", "index"))
    steady, start = without_bias_correction(varying), fit._values.copy()
    start[deviations] = 0.0
    larger, scale = start.copy(), _places(fit, scale_quantity(model))
    larger[scale] = np.minimum(
        larger[scale] + 0.5 * (scale < layout.count), np.maximum(layout.upper[scale], start[scale])
    )
    every = np.arange(layout.count)
    runs = [
        (larger, np.setdiff1d(every, free), steady),
        (None, np.setdiff1d(every, np.append(free, deviations)), varying),
    ]
    found = side_by_side(lambda run: refitter(*run), runs[: 1 + bool((deviations < layout.count).any())])
    refits = dict(zip(("production model", "with deviations"), found, strict=False))
    table = outcomes(fit, refits)
    change = table.change.iloc[0]
    verdict = (
        "compositions or recruitment drive the result"
        if abs(change) > _LARGE_CHANGE
        else "catch and the indices support the result"
    )
    summary = f"The production model's last spawning output differs from the fit's by {change:+.0%}: {verdict}."
    return Finding(
        "Age-structured production model",
        summary + failures(found),
        {"refits": table},
        lambda: trajectories(fit, refits),
    )
