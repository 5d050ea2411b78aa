"""Quick refits of a model that is like a fitted one, from its estimates and its Hessian."""

from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.laplace.outer import minimise
from jaxss.estimation.inference.newton import reconverge
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.search import load_solver
from jaxss.estimation.inference.surface import Places, Surface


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
        reuses = fit._objective.serves(self.problem)
        self.objective = fit._objective.like(self.problem) if reuses else CompiledObjective(self.problem)
        self.effects = tuple(name for name in fit.random if name in layout.places)
        self.start = np.append(layout.carried(fit._layout, fit._values)[: layout.count], layout.start[layout.count :])
        where = layout.places_in(fit._layout, fit._layout.count)[: layout.count]
        # A parameter that is new has no curvature yet, and the search takes cautious steps along it.
        self.hessian = np.zeros((0, 0))  # the search with random effects finds its own
        if not self.effects:
            self.hessian = np.pad(np.nan_to_num(fit._hessian), (0, 1))[np.ix_(where, where)]
        if self.effects:
            self.objective.expect_many_hessians()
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
        objective = self.objective.like(problem)
        objective.layout = self.layout
        if self.effects:
            return self._marginal(objective, start, held)
        surface = Surface(objective, start[:count], phase, held)
        point, converged = reconverge(surface, surface.start(), self.hessian[np.ix_(surface.free, surface.free)])
        values = np.append(self.layout.centred(point.values), start[count:])
        return Refit(problem, values, point.value, converged, objective.report(values[:count], phase))

    def _marginal(self, joint: CompiledObjective, start: np.ndarray, held: Places) -> Refit:
        marginal, count = Marginal(joint, self.effects), self.layout.count
        try:
            mode, _, _, converged, _ = minimise(marginal, start[:count], held, errors=False)
        except InputError:  # there is no mode to start from
            return Refit(joint.problem, start, np.inf, False, joint.report(start[:count], self.layout.last_phase))
        values = np.append(self.layout.centred(mode.values), start[count:])
        return Refit(joint.problem, values, mode.value, converged, marginal.report(mode))
