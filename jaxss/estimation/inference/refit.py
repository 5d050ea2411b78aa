"""Quick refits of a model that is like a fitted one, from its estimates and its Hessian."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

import jaxss.base.waiting as waiting
from jaxss.estimation.inference.fitting import small_matrices
from jaxss.estimation.inference.laplace import Marginal
from jaxss.estimation.inference.newton import reconverge
from jaxss.estimation.inference.objective import CORES, Objective, Report
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.search import load_solver
from jaxss.estimation.inference.surface import Places, Surface

S = TypeVar("S")
T = TypeVar("T")


class Refit(NamedTuple):
    """The outcome of a refit, which has no standard errors."""

    problem: Problem
    values: np.ndarray  # of every parameter
    objective: float
    converged: bool
    report: Report


class Refitter:
    """A problem, with the fit's values and curvature carried over to its parameters by their labels."""

    def __init__(self, fit: Fit, model: object = None, problem: Problem | None = None) -> None:
        self.problem = problem or (fit._problem if model is None else problem_of(model, fit._problem.data))
        self.layout = layout = self.problem.layout
        self.objective = fit._objective if self.problem is fit._problem else Objective(self.problem)
        self.effects = tuple(name for name in fit.random if name in layout.places)
        self.start = np.append(layout.carried(fit._layout, fit._values)[: layout.count], layout.start[layout.count :])
        where = layout.places_in(fit._layout, fit._layout.count)[: layout.count]
        # A parameter that is new has no curvature yet, and the search takes cautious steps along it.
        self.hessian = np.pad(np.nan_to_num(fit._hessian), (0, 1))[np.ix_(where, where)]
        self.objective.prepare_for_refit()
        load_solver()

    def better(self, *starts: np.ndarray) -> np.ndarray:
        """The start with the lowest objective."""

        def value(start: np.ndarray) -> float:
            objective = self.objective.like(self.problem.starting_at(start))
            return np.nan_to_num(objective.gradient(start[: self.layout.count], self.layout.last_phase)[0], nan=np.inf)

        return min(starts, key=value)

    def __call__(self, start: np.ndarray | None = None, held: Places = (), problem: Problem | None = None) -> Refit:
        """`problem` may differ from this one in its numbers. Calls may run side by side."""
        start, count, phase = self.start if start is None else start, self.layout.count, self.layout.last_phase
        problem = (problem or self.problem).starting_at(start)
        objective: Any = self.objective.like(problem)
        objective.layout = self.layout
        if self.effects:
            objective = Marginal(objective, self.effects, start[:count])
            held = np.append(objective.random, held)
        surface = Surface(objective, start[:count], phase, held)
        free = surface.free
        hessian = objective.reduced(self.hessian, free) if self.effects else self.hessian[np.ix_(free, free)]
        point, converged = reconverge(surface, surface.start(), hessian)
        mode = objective.at(point.values) if self.effects else None
        values = np.append(self.layout.centring() @ (mode.values if mode else point.values), start[count:])
        reporter = objective if mode or not self.effects else objective.joint
        return Refit(problem, values, point.value, converged, reporter.report(values[:count], phase))


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """The function of each item, with a thread for each core."""

    def quietly(item: S) -> T:
        with np.errstate(all="ignore"):
            return function(item)

    with waiting.pool(CORES) as pool, small_matrices():
        return list(waiting.in_order(pool, quietly, items))
