"""Compiled batches of one problem, fed from NumPy a chunk at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxss.base.waiting as waiting
from jaxss.estimation.batches.parallel_search import NOT_FINITE, Jobs, Outcome, Search, evaluate_all, minimise_all
from jaxss.estimation.inference.cache import Traced, data_of, start_compiling
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.newton import Quadratic
from jaxss.estimation.inference.objective import Report, evaluate_tree, trees_of
from jaxss.estimation.inference.problem import Problem

MAX_STEPS = 1500
_CPU_LANES, _GPU_LANES = 4, 256  # a core is fastest while the lanes fit its cache
_EVALUATED_TOGETHER = 16
_DIFFERENCE = 1e-6


class _Compiled:
    """`varied` is the problem with its observations, or with a leading axis of them."""

    def __init__(self, problem: Problem, device: Any = None) -> None:
        self.layout, self.device = problem.layout, device or jax.devices()[0]
        self.traced = Traced(evaluate_tree, trees_of(problem)[0])
        self.phase = np.int32(self.layout.last_phase)

    def split(self, varied: Problem) -> tuple[dict[int, np.ndarray], list[Any]]:
        """The arrays with a leading axis, and the rest."""
        leaves = data_of(varied.program)
        own = {i: x for i, (x, plain) in enumerate(zip(leaves, self.traced.data, strict=True)) if x.ndim > plain.ndim}
        return own, [None if i in own else x for i, x in enumerate(leaves)]

    def padded(self, arrays: Any, first: int, size: int) -> Any:
        return jax.tree.map(lambda array: np.take(array, first + np.arange(size), axis=0, mode="clip"), arrays)


class Evaluator(_Compiled):
    def _arguments(self, varied: Problem, values: np.ndarray) -> Iterator[tuple[Any, ...]]:
        own, shared = self.split(varied)
        shared, count = jax.device_put(shared, self.device), self.layout.count
        for first in range(0, len(values), _EVALUATED_TOGETHER):
            yield (
                *self.padded(((values[:, :count], values[:, count:]), own), first, _EVALUATED_TOGETHER),
                self.phase,
                shared,
            )

    def prepare(self, varied: Problem, values: np.ndarray) -> Any:
        return start_compiling(evaluate_all, self.traced, next(self._arguments(varied, values)), "loops", self.device)

    def __call__(self, varied: Problem, values: np.ndarray) -> Report:
        """With a leading axis, for the rows of `values`, which hold every parameter."""
        compiled = waiting.result(self.prepare(varied, values))
        parts = [jax.device_get(compiled(*arguments)) for arguments in self._arguments(varied, values)]
        return Report(*jax.tree.map(lambda *blocks: np.concatenate(blocks)[: len(values)], *parts))


class Minima(NamedTuple):
    values: np.ndarray  # of every parameter
    objective: np.ndarray
    status: np.ndarray
    steps: np.ndarray


class Minimiser(_Compiled):
    """`capacity` is the number of jobs in one call. Its `held` parameters keep their starts."""

    def __init__(self, problem: Problem, held: Any = (), capacity: int = 256, device: Any = None) -> None:
        super().__init__(problem, device)
        self.box = Coordinates.of_layout(self.layout, np.arange(self.layout.count))
        self.free = ~np.isin(np.arange(self.layout.count), held)
        self.capacity = capacity
        self.lanes = np.zeros(min(_CPU_LANES if self.device.platform == "cpu" else _GPU_LANES, capacity))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        y = self.box.of(values[..., : self.layout.count])
        return np.where(self.free, self.box.off_bounds(y), y)

    def arguments(
        self, varied: Problem, y: np.ndarray, fixed: np.ndarray, metric: np.ndarray, steps: int
    ) -> Iterator[Any]:
        own, shared = self.split(varied)
        for first in range(0, len(y), self.capacity):
            start, *rest = self.padded((y, fixed, own), first, self.capacity)
            jobs = Jobs(start, rest[0], rest[1], np.int64(min(self.capacity, len(y) - first)))  # type: ignore[arg-type]
            yield jobs, Search(self.box, metric, np.int64(steps), self.phase, self.lanes), shared  # type: ignore[arg-type]

    def _compiled(self, arguments: Any) -> Any:
        return start_compiling(minimise_all, self.traced, arguments, "marked", self.device)

    def prepare(self, varied: Problem, values: np.ndarray) -> None:
        count = self.layout.count
        self._compiled(next(self.arguments(varied, values[:, :count], values[:, count:], np.eye(count), 1)))

    def _run(self, varied: Problem, y: np.ndarray, fixed: np.ndarray, metric: np.ndarray, steps: int) -> Any:
        parts = [
            jax.device_get(waiting.result(self._compiled(arguments))(*jax.device_put(arguments, self.device)))
            for arguments in self.arguments(varied, y, fixed, metric, steps)
        ]
        return Outcome(*(np.concatenate(field)[: len(y)] for field in zip(*parts, strict=True)))  # type: ignore[arg-type]

    def metric(self, varied: Problem, values: np.ndarray) -> np.ndarray:
        """A rough inverse Hessian for the first job at these values, to scale the searches by.

        It only steers them, so differences of the gradient serve, and save compiling a Hessian.
        """
        count, free = self.layout.count, np.flatnonzero(self.free)
        y = self.coordinates(values) + _DIFFERENCE * np.vstack([np.zeros(count), np.eye(count)[free]])
        first = _FirstJob(varied.program, self.traced.data)
        found = self._run(first, y, np.tile(values[count:], (len(y), 1)), np.eye(count), 1)  # type: ignore[arg-type]
        hessian = (found.slope[1:, free] - found.slope[0, free]) / _DIFFERENCE
        root = np.zeros((count, len(free)))
        usable = (found.status != NOT_FINITE).all()
        root[free] = Quadratic((hessian + hessian.T) / 2).cautious_steps if usable else 0.05 * np.eye(len(free))
        return root @ root.T

    def __call__(self, varied: Problem, starts: np.ndarray, metric: np.ndarray, steps: int = MAX_STEPS) -> Minima:
        count = self.layout.count
        found = self._run(varied, self.coordinates(starts), starts[:, count:], metric, steps)
        estimated = np.where(self.free, self.box.values(found.y), starts[:, :count])
        estimated = estimated @ self.layout.centring() if self.layout.centred_groups() else estimated
        return Minima(np.hstack([estimated, starts[:, count:]]), found.value, found.status, found.steps)


class _FirstJob:
    def __init__(self, program: Any, plain: list[Any]) -> None:
        self.program = [x[:1] if x.ndim > y.ndim else x for x, y in zip(data_of(program), plain, strict=True)]
