"""One-step-ahead residuals of state-space models: stock models, the simpler models and those of your own."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, panels
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.problem import Columns, Output, Problem, Program, with_values
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.uncertainty.one_step import WITHHELD, Sequence, one_step_ahead
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.observation.data import BlockTable
from jaxss.stock.simpler.base import SimplerModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PANELS = 12


def _of_stock(fit: Fit, problem: StockProblem, seed: int) -> tuple[Sequence, pd.DataFrame]:
    """By year, and within it by month, or by fleet if the data are SAM's kind.

    A year's total catch counts among the data before, and has no residual.
    """
    import pandas as pd
    from scipy.special import ndtri

    cells, tables = problem.cells(), dict(zip(problem.keys, problem.block_tables, strict=True))
    keys = [
        key for key in problem.distributions(fit._report.details) if tables[key].kind not in ("catch", "initial_catch")
    ]
    if not keys or any("year" not in cells[key] or key.startswith("tag") for key in keys):
        raise InputError("one-step-ahead residuals need data beside the catches, each of one year. Tags are not.")
    parts = []
    for key in keys:
        rows = slice(None) if tables[key].cell_row is None else tables[key].cell_row
        parts.append(pd.DataFrame({"kind": tables[key].kind} | cells[key] | {"weight": tables[key].weights[-1][rows]}))
    table = pd.concat(parts, ignore_index=True).assign(time=lambda table: table.year)
    as_in_sam = problem.structure.seasons == 1 and table.kind.str.endswith("_at_age").all()
    table["turn"] = table.fleet.map(problem.names.index) if as_in_sam else table.month
    table = table[table.weight > 0].sort_values(["year", "turn"], kind="stable").drop(columns="turn")
    order, scale = table.index.to_numpy(), np.sqrt(table.weight.to_numpy())

    def standardised(details: Columns) -> np.ndarray:
        distributions, random = problem.distributions(details), np.random.default_rng(seed)
        below = np.concatenate([distributions[key].quantile(cells[key]["observed"], random) for key in keys])
        return scale * ndtri(np.clip(below[order], 1e-15, 1 - 1e-15))

    def until(year: float) -> Problem:
        def weight(block: BlockTable) -> np.ndarray:
            return np.where(block.labels.get("year", year) > year, WITHHELD, 1.0)

        return problem.reweighted(weight)

    table["source"] = table.fleet + " " + table.kind.str.replace("_", " ")
    return Sequence(fit._objective, table.year.to_numpy(), until, standardised), table.drop(columns="weight")


class _Truncated(Program):
    """A user's program without the data after a time. Its details are the standardised residuals."""

    inner: Program
    model: PyTree
    data: PyTree
    last: np.ndarray  # the position on the first axis of the last data that count

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        output, model = self.inner(estimated, fixed, phase), with_values(self.model, jnp.append(estimated, fixed))
        if isinstance(model, SimplerModel):
            fitted = model.fitted(self.data)
            pointwise = {name: -part.pointwise for name, part in fitted.items()}
            residuals = {name: jnp.log(self.data[name] / part.expected) / part.sd for name, part in fitted.items()}
        else:
            pointwise, residuals = model.pointwise(self.data), model.residuals(self.data)
        if set(pointwise) != set(residuals) or any(
            not jnp.ndim(z) or jnp.shape(z)[:1] != jnp.shape(pointwise[name])[:1] for name, z in residuals.items()
        ):
            raise InputError("pointwise and residuals must give arrays of the same names, with time on the first axis.")
        later = sum(jnp.sum(jnp.where(np.arange(len(x)) > self.last, x.T, 0.0)) for x in pointwise.values())
        return Output(output.terms | {"withheld": jnp.asarray((1 - WITHHELD) * later)}, {}, residuals, output.implied)


def _of_own(fit: Fit) -> tuple[Sequence, pd.DataFrame]:
    """By position on the first axis, and within it by name and then by position on the others."""
    import pandas as pd

    problem, model = fit._problem, fit._layout.tree
    is_simpler = isinstance(model, SimplerModel) and type(model).draw is SimplerModel.draw
    if not (is_simpler or (hasattr(model, "pointwise") and hasattr(model, "residuals"))):
        raise InputError("the model needs the methods pointwise and residuals. See Uncertainty in the manual.")
    inner: PyTree = problem.program
    program = _Truncated(inner, inner.model, inner.data, np.array(np.inf))

    def until(time: float) -> Problem:
        truncated = copy.copy(problem)
        truncated.program = with_fields(program, last=np.array(time, float))
        return truncated

    objective = CompiledObjective(until(np.inf))
    objective.prepare_for_evaluation()
    arrays = objective.report(fit._estimated, fit._layout.last_phase).details
    parts = []
    for name, z in arrays.items():
        position, column = np.divmod(np.arange(z.size), z[0].size)
        times = next(iter(model.axes(name, z.shape).values())) if is_simpler else np.arange(len(z))
        parts.append(pd.DataFrame({"source": name, "time": times[position], "column": column, "position": position}))
    table = pd.concat(parts, ignore_index=True)

    def standardised(details: Columns) -> np.ndarray:
        return np.concatenate([details[name].ravel() for name in arrays])

    return Sequence(objective, table.pop("position").to_numpy(), until, standardised), table


def _tests(residuals: pd.DataFrame, column: str) -> dict[str, float]:
    """Of the mean, of the variance, and of the correlation between one time's mean residual and the next's."""
    from scipy.special import chdtr, ndtr

    z, by_time = residuals[column].to_numpy(), residuals.groupby("time")[column]
    series, below = (by_time.sum() / by_time.count() ** 0.5).to_numpy(), chdtr(len(z), z @ z)
    lagged = series[1:] @ series[:-1] / (series @ series) if len(series) > 2 else np.nan
    return {
        "count": len(z),
        "mean": z.mean(),
        "sd": residuals[column].std(),
        "autocorrelation": lagged,
        "mean_p": 2 * ndtr(-abs(z.sum()) / len(z) ** 0.5),
        "sd_p": 2 * min(below, 1 - below),
        "autocorrelation_p": 2 * ndtr(-abs(lagged) * len(series) ** 0.5),
    }


def one_step_residuals(fit: Fit, *, seed: int = 0) -> Finding:
    """Each observation against its prediction from the data before it, with the random effects integrated out.

    Under the true model these residuals are independent and standard normal. The seed spreads those of counts.
    A model of your own needs the methods `pointwise` and `residuals`, whose arrays have time on the first axis.
    """
    if not fit.random:
        raise InputError("this fit has no random effects, so its residuals need no prediction. Use jaxss.residuals.")
    problem = fit._problem
    sequence, table = _of_stock(fit, problem, seed) if isinstance(problem, StockProblem) else _of_own(fit)
    conditional = sequence.standardised(sequence.objective.report(fit._estimated, fit._layout.last_phase).details)
    table = table.assign(at_modes=conditional, osa=one_step_ahead(fit, sequence))[np.isfinite(conditional)]
    return tested("One-step-ahead residuals", table, "osa")


def tested(title: str, table: pd.DataFrame, column: str) -> Finding:
    """Of residuals that should be independent and standard normal, in a table with `source` and `time`."""
    import pandas as pd

    sources = dict(list(table.dropna(subset=column).groupby("source", sort=False)))
    if not sources:
        raise InputError("no observation can be predicted from those before it. Check the fit's verdict.")
    tests = pd.DataFrame.from_dict({name: _tests(rows, column) for name, rows in sources.items()}, orient="index")
    least = tests.filter(like="_p").min(axis=1)
    failing = list(tests.index[least < 0.05 / 3])
    summary = f"{len(failing)} of {len(tests)} sources fail a test at the 5 % level"
    summary += f": {', '.join(failing)}." if failing else "."
    if lacking := int(table[column].isna().sum()):
        summary += f" {lacking} observations have no residual, since the data before them give no prediction."
    tables = {"tests": tests.rename_axis("source"), "residuals": table.reset_index(drop=True)}
    alarming = bool((least < 0.05 / 3 / len(tests)).any())
    return Finding(title, summary, tables, lambda: _figure(sources, column), alarming)


def _figure(sources: dict[str, pd.DataFrame], column: str) -> Figure:
    shown = list(sources.items())[:_MOST_PANELS]
    with panels(len(shown), 3, 2.2) as (figure, axes):
        for ax, (name, rows) in zip(axes, shown, strict=True):
            ax.plot(rows.time, rows[column], ".", ms=3, color=BLUE)
            ax.axhline(0, color=GREY, ls=":")
            ax.set(title=name, xlabel="Year" if "year" in rows else "Time", ylabel="Residual")
    return figure
