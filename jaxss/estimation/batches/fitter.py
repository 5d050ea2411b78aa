"""Fitting a chunk of replicates, with its quantities and their errors."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.parallel_search import CONVERGED, NOT_FINITE, STALLED
from jaxss.estimation.batches.runner import Evaluator, Minima, Minimiser
from jaxss.estimation.batches.simulation import stacked
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.laplace import Marginal
from jaxss.estimation.inference.newton import Quadratic
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.selection import Quantities, selecting
from jaxss.estimation.inference.surface import Places, Surface


class Chunk(NamedTuple):
    """Results by replicate."""

    minima: Minima
    derived: Columns
    errors: Columns  # of the derived quantities, and under "" of the estimated parameters


class Fitter:
    """Fits chunks of replicates on one device, and works out their quantities."""

    def __init__(
        self,
        problem: Problem,
        held: Places = (),
        quantities: Quantities = None,
        errors: bool = False,
        effects: tuple[str, ...] = (),
        capacity: int = 256,
        device: jax.Device | None = None,
        least_gain: float = 0.0,
    ) -> None:
        self.problem, self.quantities, self.effects, self.wants_errors = problem, quantities, effects, errors
        self.minimiser = Minimiser(problem, held, capacity, device, least_gain)
        self.evaluator = Evaluator(selecting(problem, quantities), device)

    @cached_property
    def _objectives(self) -> tuple[Objective, Objective]:
        return Objective(self.problem), Objective(selecting(self.problem, self.quantities))

    def prepare(self, varied: Problem) -> None:
        """Start compiling, for observations with the shapes of these."""
        if not self.effects:
            self.minimiser.prepare(varied, self.problem.layout.start[None])
        self.evaluator.prepare(selecting(varied, self.quantities), self.problem.layout.start[None])

    def replicate(self, observations: Columns, source: Problem, values: np.ndarray, row: int) -> Problem:
        """The problem with one row of the observations, starting at that row of the values."""
        one = {name: x[row] for name, x in observations.items()}
        problem = self.problem.with_observations(one, source) if one else self.problem
        return problem.starting_at(values[row])

    def _marginal(self, problem: Problem) -> tuple[Minima, np.ndarray | None]:
        """The Laplace approximation is steered from the host, one replicate at a time."""
        layout = problem.layout
        marginal = Marginal(self._objectives[0].like(problem), self.effects, layout.start[: layout.count])
        held = np.flatnonzero(~self.minimiser.free)
        try:
            point, curvature = marginal.optimum(lambda _: None, self.wants_errors, held)
        except InputError:
            return Minima(layout.start, np.array(np.inf), np.array(NOT_FINITE), np.array(0)), None
        surface = Surface(marginal, point.values, layout.last_phase, np.append(marginal.random, held))
        point = surface.at(surface.coordinates.of(point.values[surface.free]))._replace(values=point.values)
        near = Quadratic(surface.in_coordinates(marginal.reduced(curvature.hessian, surface.free), point))
        status = CONVERGED if np.linalg.norm(near.cautious_steps.T @ point.slope) < 2e-3 else STALLED
        values = np.append(point.values, layout.start[layout.count :])
        return Minima(values, *map(np.array, (point.value, status, marginal.evaluations))), curvature.hessian

    def _errors(self, problem: Problem, hessian: np.ndarray | None) -> Columns:
        layout, box = problem.layout, self.minimiser.box
        values, objective = layout.start[: layout.count], self._objectives[1].like(selecting(problem, self.quantities))
        curvature = objective.curvature(values, layout.last_phase, np.arange(layout.count))
        on_bound = np.minimum(values - box.lower, box.upper - values) < 1e-5 * np.abs(box.scale)
        for name in self.effects:
            on_bound &= ~np.isin(np.arange(layout.count), layout.find(name))  # they are integrated over all values
        covariance = Covariance(
            layout, curvature.hessian if hessian is None else hessian, on_bound | ~self.minimiser.free
        )
        found = {name: covariance.errors(slopes) for name, slopes in curvature.jacobians.items()}
        found[""] = covariance.parameter_errors()
        return {name: x * np.nan for name, x in found.items()} if covariance.downhill else found

    def __call__(self, observations: Columns, source: Problem, starts: np.ndarray, metric: np.ndarray) -> Chunk:
        varied = self.problem.with_observations(observations, source) if observations else self.problem
        selected, rows = selecting(varied, self.quantities), range(len(starts))
        hessians: Sequence[np.ndarray | None] = [None] * len(starts)
        if self.effects:
            each, hessians = zip(
                *(self._marginal(self.replicate(observations, source, starts, i)) for i in rows), strict=True
            )
            minima = Minima(*map(np.stack, zip(*each, strict=True)))
        else:
            minima = self.minimiser(varied, starts, metric)
        errors = [
            self._errors(self.replicate(observations, source, minima.values, i), hessians[i])
            for i in (rows if self.wants_errors else ())
        ]
        return Chunk(minima, self.evaluator(selected, minima.values).derived, stacked(errors) if errors else {})
