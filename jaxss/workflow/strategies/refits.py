"""Refitting one model to many replicates' data, each from its own last estimates."""

from collections.abc import Callable

import jax
import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.parallel_search import CONVERGED
from jaxss.estimation.batches.runner import Minimiser
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.laplace.outer import minimise
from jaxss.estimation.inference.problem import Problem
from jaxss.stock.assessment.course import TOGETHER

WithData = Callable[[int | slice], Problem]  # the problem with the data of one replicate, or of several
Learnt = dict[int, np.ndarray | None]  # by replicate, what its last search found of the curvature


class Refits:
    """One compiled program serves every year and replicate. Any thread may use it."""

    def __init__(self, problem: Problem, effects: tuple[str, ...] = ()) -> None:
        self.problem, self.effects = problem, effects
        self._minimisers: dict[jax.Device, Minimiser] = {}
        self._objective = CompiledObjective(problem) if effects else None

    def _minimiser(self, device: jax.Device) -> Minimiser:
        if device not in self._minimisers:
            self._minimisers[device] = Minimiser(self.problem, capacity=TOGETHER, device=device, learns=True)
        return self._minimisers[device]

    def prepare(self, varied: Problem, device: jax.Device) -> None:
        """Start compiling, for data with the shapes of these."""
        if self._objective is None:
            self._minimiser(device).prepare(varied, self.problem.layout.start[None])
        else:
            self._objective.prepare_for_fit(random=True)

    def _marginal(self, problem: Problem, values: np.ndarray, learnt: Learnt, replicate: int) -> bool:
        """The Laplace approximation is steered from the host, one replicate at a time."""
        assert self._objective is not None
        count, marginal = problem.layout.count, Marginal(self._objective.like(problem), self.effects)
        try:
            found = minimise(marginal, values[:count], errors=False, learnt=learnt.pop(replicate, None))
        except InputError:  # no mode
            return False
        if found.converged:
            values[:count], learnt[replicate] = problem.layout.centred(found.mode.values), found.learnt
        return found.converged

    def __call__(self, with_data: WithData, values: np.ndarray, device: jax.Device, learnt: Learnt) -> np.ndarray:
        """Whether each fit converged. Those that did replace their row of the values."""
        if self._objective is not None:
            return np.array([self._marginal(with_data(i), own, learnt, i) for i, own in enumerate(values)])
        minimiser, varied = self._minimiser(device), with_data(slice(None))
        metric = minimiser.metric(varied, values[0])
        # Replicates drift apart, so each keeps how its curvature differs from the first's, which takes in the new data.
        sizes, axes = np.linalg.eigh(metric)
        root, back = ((axes * np.maximum(sizes, 1e-15 * sizes.max()) ** power) @ axes.T for power in (0.5, -0.5))
        own = np.array([learnt.pop(i, np.eye(len(root))) for i in range(len(values))])
        minima, inverse = minimiser.resumed(varied, values, metric, root @ own @ root)
        assert inverse is not None
        good = minima.status == CONVERGED
        learnt.update((int(i), back @ inverse[i] @ back) for i in np.flatnonzero(good))
        values[good] = minima.values[good]
        return np.asarray(good)
