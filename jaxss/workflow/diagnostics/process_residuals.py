"""Residuals of a state-space model's own processes: recruits, survival and F at age."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.problem import Output, Program
from jaxss.estimation.inference.result import Fit
from jaxss.stock.assessment.paths import running
from jaxss.stock.population.history import project
from jaxss.stock.population.stock import Stock
from jaxss.workflow.decisions.scenarios import stock_problem
from jaxss.workflow.diagnostics.one_step import tested

if TYPE_CHECKING:
    import pandas as pd


class _Innovations(Program):
    """Its details are standard normal under the model, by year and age. Fisheries go by their numbers."""

    stock: Stock
    first_phase: np.ndarray

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        history = project(self.stock, estimated, fixed, phase, self.first_phase)
        found = (
            history.states.innovations(history.errors, history.recruits) if history.states and history.errors else {}
        )
        for i, fishery in enumerate(self.stock.fisheries):
            if (walks := fishery.f_at_age) is not None:
                found[str(i)] = walks.resolved(history.rates.values).innovations().z
        return Output({}, {}, found, estimated)


def process_residuals(fit: Fit, *, seed: int = 0) -> Finding:
    """The errors of recruits, of survival and of F's steps, in one joint draw of the states, as SAM gives them.

    At their modes they would be too small. In one draw they are independent and standard normal under the true model
    (Thygesen and others, 2017). `column` counts the ages after that of recruits, or the walks of F, from 1.
    """
    import pandas as pd

    problem, count = stock_problem(fit), fit._layout.count
    stock = problem.program.stock
    if not fit.random or not (stock.process_error or any(fishery.f_at_age for fishery in stock.fisheries)):
        raise InputError("this needs the fit of a model with process error, or with F at age as random walks.")
    objective = CompiledObjective(running(problem, _Innovations(stock, problem.program.first_phase)))
    values = fit._estimated.copy()
    effects = np.concatenate([fit._layout.find(name) for name in fit.random])
    effects = np.unique(effects[effects < count])
    precision = np.linalg.cholesky(fit._hessian[np.ix_(effects, effects)])
    values[effects] += np.linalg.solve(precision.T, np.random.default_rng(seed).standard_normal(len(effects)))
    parts: list[pd.DataFrame] = []
    for name, z in objective.report(values, fit._layout.last_phase).details.items():
        year, column = np.divmod(np.arange(z.size), z.shape[1])
        year = year + problem.structure.last_year + 1 - len(z)
        source = f"F of {problem.fisheries[int(name)].name}" if name.isdigit() else name
        parts.append(pd.DataFrame({"source": source, "year": year, "column": column + 1, "residual": z.ravel()}))
    table = pd.concat(parts, ignore_index=True)
    return tested("Process residuals", table.assign(time=table.year), "residual")
