"""Fitting a chunk of replicates, with its quantities and their errors."""

from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.parallel_search import CONVERGED, NOT_FINITE, STALLED
from jaxss.estimation.batches.runner import Evaluator, Minima, Minimiser
from jaxss.estimation.batches.simulation import stacked
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.laplace.fitting import covariance_at, derived_errors
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.laplace.outer import minimise
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.selection import Quantities, selecting
from jaxss.estimation.inference.surface import Places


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
    def _objectives(self) -> tuple[CompiledObjective, CompiledObjective]:
        selected = CompiledObjective(selecting(self.problem, self.quantities))
        selected.expect_many_hessians()
        return CompiledObjective(self.problem), selected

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

    def _held(self, values: np.ndarray) -> np.ndarray:
        box = self.minimiser.box
        return (np.minimum(values - box.lower, box.upper - values) < 1e-5 * np.abs(box.scale)) | ~self.minimiser.free

    def _marginal(self, problem: Problem) -> tuple[Minima, Columns]:
        """The Laplace approximation is steered from the host, one replicate at a time."""
        layout, marginal = problem.layout, Marginal(self._objectives[0].like(problem), self.effects)
        try:
            found = minimise(
                marginal, layout.start[: layout.count], np.flatnonzero(~self.minimiser.free), self.wants_errors
            )
        except InputError:
            found = None
        values = np.append(layout.centred(found.mode.values), layout.start[layout.count :]) if found else layout.start
        status = NOT_FINITE if found is None else CONVERGED if found.converged else STALLED
        minima = Minima(
            values, *map(np.array, (found.mode.value if found else np.inf, status, marginal.joint.evaluations))
        )
        if not self.wants_errors:
            return minima, {}
        objective, values = self._objectives[1].like(selecting(problem, self.quantities)), values[: layout.count]
        derived = objective.curvature(values, layout.last_phase, np.arange(1)).report.derived
        if found is not None:
            covariance = covariance_at(marginal, found, self._held(values))
            if not covariance.downhill:
                return minima, derived_errors(objective, values, covariance, derived)[0] | {
                    "": covariance.parameter_errors()
                }
        return minima, {name: x * np.nan for name, x in (derived | {"": values}).items()}

    def _errors(self, problem: Problem) -> Columns:
        layout = problem.layout
        values, objective = layout.start[: layout.count], self._objectives[1].like(selecting(problem, self.quantities))
        curvature = objective.curvature(values, layout.last_phase, np.arange(layout.count))
        covariance = Covariance(layout, curvature.hessian, self._held(values))
        found = {name: covariance.errors(slopes) for name, slopes in curvature.jacobians.items()}
        found[""] = covariance.parameter_errors()
        return {name: x * np.nan for name, x in found.items()} if covariance.downhill else found

    def __call__(self, observations: Columns, source: Problem, starts: np.ndarray, metric: np.ndarray) -> Chunk:
        varied = self.problem.with_observations(observations, source) if observations else self.problem
        selected, rows = selecting(varied, self.quantities), range(len(starts))
        if self.effects:
            each = [self._marginal(self.replicate(observations, source, starts, i)) for i in rows]
            minima = Minima(*map(np.stack, zip(*(found for found, _ in each), strict=True)))
            errors = [found for _, found in each]
        else:
            minima = self.minimiser(varied, starts, metric)
            problems = (self.replicate(observations, source, minima.values, i) for i in rows)
            errors = list(map(self._errors, problems)) if self.wants_errors else []
        return Chunk(minima, self.evaluator(selected, minima.values).derived, stacked(errors) if errors else {})
