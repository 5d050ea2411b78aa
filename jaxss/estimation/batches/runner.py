"""Compiled batches of one problem, fed from NumPy a chunk at a time."""

import math
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

import jaxss.base.waiting as waiting
from jaxss.estimation.batches.parallel_search import NOT_FINITE, Jobs, Search, evaluate_all, minimise_all
from jaxss.estimation.inference.cache import Runnable, Trace, Traced, data_of, start_compiling
from jaxss.estimation.inference.compiled import Report
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.newton import Quadratic
from jaxss.estimation.inference.objective import Objective, Seated
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.surface import Places

MAX_STEPS = 1500
_CPU_OPTIMISERS, _GPU_OPTIMISERS = 4, 256  # side by side: a core is fastest while they fit its cache
_EVALUATED_TOGETHER, _FEW_CALLS = 16, 100
_DIFFERENCE = 1e-6
_Arguments = tuple[Jobs, Search, list[np.ndarray | None]]


class _Found(NamedTuple):
    """The `Outcome` of every job, in NumPy."""

    y: np.ndarray
    slope: np.ndarray
    value: np.ndarray
    status: np.ndarray
    steps: np.ndarray
    inverse: np.ndarray | None


class _Compiled:
    """`varied` is the problem with its observations, or with a leading axis of them."""

    def __init__(self, problem: Problem, device: jax.Device | None = None) -> None:
        self.layout, self.device = problem.layout, device or jax.devices()[0]
        self.objective = Objective(problem)
        self.phase = np.int32(self.layout.last_phase)

    def split(self, leaves: list[np.ndarray]) -> tuple[dict[int, np.ndarray], list[np.ndarray | None]]:
        """The arrays with a leading axis, and the rest."""
        own = {
            i: x for i, (x, plain) in enumerate(zip(leaves, self.objective.data, strict=True)) if x.ndim > plain.ndim
        }
        return own, [None if i in own else x for i, x in enumerate(leaves)]

    @staticmethod
    def padded(arrays: PyTree, first: int, size: int) -> PyTree:
        """`size` rows of each array from `first` on, with the last repeated if they run out."""
        return jax.tree.map(lambda array: np.take(array, first + np.arange(size), axis=0, mode="clip"), arrays)


class Evaluator(_Compiled):
    """A problem's results at many sets of parameters. If they are `few`, a small model's code is not optimised."""

    def __init__(self, problem: Problem, device: jax.Device | None = None, few: bool = False) -> None:
        super().__init__(problem, device)
        self.calls = _FEW_CALLS if few else math.inf

    def _arguments(self, varied: Problem, values: np.ndarray) -> Iterator[tuple[PyTree, ...]]:
        own, shared = self.split(data_of(Seated.of(varied)))
        shared = jax.device_put(shared, self.device)
        for first in range(0, len(values), _EVALUATED_TOGETHER):
            yield *self.padded((values, own), first, _EVALUATED_TOGETHER), self.phase, shared

    def prepare(self, varied: Problem, values: np.ndarray) -> Future[Runnable]:
        """Start compiling, for observations and values with the shapes of these."""
        arguments = next(self._arguments(varied, values))
        return start_compiling(evaluate_all, self.objective._traced, arguments, "loops", self.device, self.calls)

    def __call__(self, varied: Problem, values: np.ndarray) -> Report:
        """With a leading axis, for the rows of `values`, which hold every parameter."""
        compiled = waiting.result(self.prepare(varied, values))
        parts = [jax.device_get(compiled(*arguments)) for arguments in self._arguments(varied, values)]
        terms, derived, details = jax.tree.map(lambda *x: np.concatenate(x)[: len(values)], *parts)
        found: PyTree = varied.narrowed(terms, derived, details, axis=1)
        return Report(*found)


def _mapped(trace: Trace, each: PyTree, shared: PyTree, data: list[np.ndarray]) -> PyTree:
    return jax.vmap(lambda own: trace.evaluate(own, shared, data))(each)


class Mapped:
    """A callable module of one replicate's arrays and of shared ones, compiled for `size` replicates at a time.

    Every call has arguments of the same shapes, but for the number of replicates. `calls` is how many are expected.
    """

    def __init__(self, function: PyTree, size: int, calls: float = math.inf) -> None:
        self.traced, self.data, self.size, self.calls = Traced(function), data_of(function), size, calls
        self._ready: dict[jax.Device, tuple[Future[Runnable], list[jax.Array]]] = {}

    def __call__(self, each: PyTree, shared: PyTree, device: jax.Device) -> PyTree:
        count, parts = len(jax.tree.leaves(each)[0]), []
        for first in range(0, count, self.size):
            own = each if count == self.size else _Compiled.padded(each, first, self.size)
            if device not in self._ready:
                compiling = start_compiling(_mapped, self.traced, (own, shared, self.data), "loops", device, self.calls)
                self._ready[device] = compiling, jax.device_put(self.data, device)
            compiling, data = self._ready[device]
            parts.append(waiting.result(compiling)(own, shared, data))
        return jax.tree.map(lambda *x: np.concatenate(x)[:count], *parts)


class Minima(NamedTuple):
    """Where each replicate's search ended."""

    values: np.ndarray  # of every parameter
    objective: np.ndarray
    status: np.ndarray
    steps: np.ndarray


class Minimiser(_Compiled):
    """`capacity` is the number of jobs in one call. Its `held` parameters keep their starts.

    One that `learns` serves `resumed` with the same program as its other calls.
    """

    def __init__(
        self,
        problem: Problem,
        held: Places = (),
        capacity: int = 256,
        device: jax.Device | None = None,
        least_gain: float = 0.0,
        learns: bool = False,
    ) -> None:
        super().__init__(problem, device)
        self.box = Coordinates.of_layout(self.layout, np.arange(self.layout.count))
        self.free = ~np.isin(np.arange(self.layout.count), held)
        self.capacity, self.least_gain, self.learns = capacity, np.array(least_gain, float), learns
        self.optimisers = np.zeros(min(_CPU_OPTIMISERS if self.device.platform == "cpu" else _GPU_OPTIMISERS, capacity))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The coordinates at which searches from these values start."""
        y = self.box.of(values[..., : self.layout.count])
        return np.where(self.free, self.box.off_bounds(y), y)

    def arguments(
        self,
        data: list[np.ndarray],
        y: np.ndarray,
        fixed: np.ndarray,
        metric: np.ndarray,
        steps: int,
        inverse: np.ndarray | None = None,
    ) -> Iterator[_Arguments]:
        """The compiled search's arguments, for each batch of jobs."""
        own, shared = self.split(data)
        inverse = metric[None] if self.learns and inverse is None else inverse
        for first in range(0, len(y), self.capacity):
            start, *rest = self.padded((y, fixed, own, inverse), first, self.capacity)
            jobs = Jobs(start, rest[0], rest[1], np.array(min(self.capacity, len(y) - first), np.int64), rest[2])
            search = Search(self.box, metric, np.array(steps, np.int64), self.phase, self.optimisers, self.least_gain)
            yield jobs, search, shared

    def _compiled(self, arguments: _Arguments) -> Future[Runnable]:
        return start_compiling(minimise_all, self.objective._traced, arguments, "marked", self.device)

    def prepare(self, varied: Problem, values: np.ndarray) -> None:
        """Start compiling, for observations and values with the shapes of these."""
        count = self.layout.count
        self._compiled(
            next(self.arguments(data_of(Seated.of(varied)), values[:, :count], values[:, count:], np.eye(count), 1))
        )

    def _run(self, calls: Iterator[_Arguments], jobs: int) -> _Found:
        parts = [
            jax.device_get(waiting.result(self._compiled(arguments))(*jax.device_put(arguments, self.device)))
            for arguments in calls
        ]
        return _Found(*jax.tree.map(lambda *field: np.concatenate(field)[:jobs], *parts))

    def metric(self, varied: Problem, values: np.ndarray) -> np.ndarray:
        """A rough inverse Hessian for the first job at these values, to scale the searches by.

        It only steers them, so differences of the gradient serve, and save compiling a Hessian.
        """
        count, free = self.layout.count, np.flatnonzero(self.free)
        y = self.coordinates(values) + _DIFFERENCE * np.vstack([np.zeros(count), np.eye(count)[free]])
        first = [
            x[:1] if x.ndim > plain.ndim else x
            for x, plain in zip(data_of(Seated.of(varied)), self.objective.data, strict=True)
        ]
        found = self._run(self.arguments(first, y, np.tile(values[count:], (len(y), 1)), np.eye(count), 1), len(y))
        hessian = (found.slope[1:, free] - found.slope[0, free]) / _DIFFERENCE
        root = np.zeros((count, len(free)))
        usable = (found.status != NOT_FINITE).all()
        root[free] = Quadratic((hessian + hessian.T) / 2).cautious_steps if usable else 0.05 * np.eye(len(free))
        return root @ root.T

    def resumed(
        self,
        varied: Problem,
        starts: np.ndarray,
        metric: np.ndarray,
        inverse: np.ndarray | None,
        steps: int = MAX_STEPS,
    ) -> tuple[Minima, np.ndarray | None]:
        """Each job may start from an inverse Hessian of its own, and then gives back the one that it ended with."""
        count, data = self.layout.count, data_of(Seated.of(varied))
        fixed = starts[:, count:]
        found = self._run(self.arguments(data, self.coordinates(starts), fixed, metric, steps, inverse), len(starts))
        estimated = np.where(self.free, self.box.values(found.y), starts[:, :count])
        estimated = estimated @ self.layout.centring() if self.layout.centred_groups() else estimated
        return Minima(np.hstack([estimated, fixed]), found.value, found.status, found.steps), found.inverse

    def __call__(self, varied: Problem, starts: np.ndarray, metric: np.ndarray, steps: int = MAX_STEPS) -> Minima:
        return self.resumed(varied, starts, metric, None, steps)[0]
