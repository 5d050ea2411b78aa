"""A problem's objective with its exact derivatives, compiled and called from NumPy."""

import copy
import functools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

import jaxss.base.waiting as waiting
from jaxss.base.identity import Probe, is_data
from jaxss.estimation.inference.cache import Fusion, Traced, Transform, data_of, start_compiling
from jaxss.estimation.inference.cores import CORES
from jaxss.estimation.inference.problem import Columns, Output, Problem, Program
from jaxss.estimation.parameters.layout import Layout
from jaxss.numerics.extremes import Either
from jaxss.numerics.sparse.probing import unit_vectors
from jaxss.numerics.sparse.recovery import Recovery

# An array that sums to zero is centred, which leaves its mean free. This weight pins the mean.
_CENTRING_WEIGHT = 1e4
_workers = ThreadPoolExecutor(CORES)
_MAIN, _EXTRA = range(2)
_DIRECTIONS = 8  # Hessian columns per call: enough to vectorise, few enough to stay in cache
_LONG = 2000  # parameters, beyond which a Hessian is sparse and needs few products
_WIDEST = 32  # the same for the extra quantities, whose loops over small arrays take longer to turn than to compute
_FEW_GRADIENTS = 100  # in a usual refit

Tree = tuple[Program, tuple[np.ndarray, ...]]  # with the places of each array that sums to zero
Evaluate = Callable[..., tuple[Array, Output]]  # of the estimated and the fixed parameters, the phase and the data


class Report(NamedTuple):
    """A problem's results at one point, in NumPy."""

    terms: dict[str, float]
    derived: Columns
    details: Columns


class Curvature(NamedTuple):
    """Second derivatives of the objective, and first derivatives of the derived quantities, at one point."""

    hessian: np.ndarray
    jacobians: Columns  # of the derived quantities, with the parameters on the first axis
    report: Report
    rows: np.ndarray  # of the Hessian, for the free parameters, against all


def _means(estimated: Either, groups: tuple[np.ndarray, ...]) -> list[Either]:
    return [estimated[..., group[0] : group[-1] + 1].mean(axis=-1) for group in groups]


def pinning(estimated: np.ndarray, layout: Layout) -> np.ndarray | float:
    """The penalty that holds the mean of each array that sums to zero, for each row of estimates."""
    return _CENTRING_WEIGHT * sum(mean**2 for mean in _means(estimated, layout.centred_groups()))


def pinning_slope(estimated: np.ndarray, layout: Layout) -> np.ndarray:
    """Its gradient. That is linear, so it is also its Hessian times each row."""
    slope = np.zeros(estimated.shape)
    for group in layout.centred_groups():
        slope[..., group] = 2 * _CENTRING_WEIGHT / len(group) * estimated[..., group].mean(axis=-1, keepdims=True)
    return slope


def evaluate_tree(tree: Tree, estimated: Array, fixed: Array, phase: Array) -> tuple[Array, Output]:
    """The objective, and all the program's results."""
    program, groups = tree
    means = _means(estimated, groups)
    for group, mean in zip(groups, means, strict=True):
        estimated = estimated - mean * np.isin(np.arange(len(estimated)), group)
    output = program(estimated, fixed, phase)
    return jnp.asarray(sum(output.terms.values()) + _CENTRING_WEIGHT * sum(mean**2 for mean in means)), output


def _gradient(evaluate: Evaluate, estimated: Array, *rest: PyTree) -> Array:
    (value, output), gradient = jax.value_and_grad(evaluate, has_aux=True)(estimated, *rest)
    return jnp.concatenate([value[None], gradient, output.implied])


def _report(evaluate: Evaluate, *arguments: PyTree) -> PyTree:
    return tuple(evaluate(*arguments)[1][:3])


def _along(function: Callable[[Array], PyTree], estimated: Array, directions: Array) -> PyTree:
    def slope(direction: Array) -> PyTree:
        return jax.jvp(function, (estimated,), (direction,), has_aux=True)[1:]

    return jax.vmap(slope, out_axes=(0, None))(directions)


def _curvature(evaluate: Evaluate, directions: Array, estimated: Array, *rest: PyTree) -> PyTree:
    def gradient(estimated: Array) -> PyTree:
        slope, output = jax.grad(evaluate, has_aux=True)(estimated, *rest)
        return (slope, output.derived), tuple(output[:3])

    return _along(gradient, estimated, directions)


def _sensitivity(evaluate: Evaluate, directions: Array, estimated: Array, *rest: PyTree) -> PyTree:
    def derived(estimated: Array) -> PyTree:
        output = evaluate(estimated, *rest)[1]
        return output.derived, tuple(output[:3])

    return _along(derived, estimated, directions)


def _bending(evaluate: Evaluate, pairs: Array, estimated: Array, *rest: PyTree) -> PyTree:
    def twice(pair: Array) -> Array:
        def once(x: Array) -> Array:
            return jax.jvp(jax.grad(lambda x: evaluate(x, *rest)[0]), (x,), (pair[0],))[1]

        return jax.jvp(once, (estimated,), (pair[1],))[1]

    return jax.vmap(twice)(pairs).sum(axis=0, keepdims=True), ({}, {}, {})


def _pullback(evaluate: Evaluate, weights: Array, estimated: Array, *rest: PyTree) -> PyTree:
    backward = jax.vjp(lambda x: ravel_pytree(evaluate(x, *rest)[1].derived)[0], estimated)[1]
    return jax.vmap(backward)(weights)[0], ({}, {}, {})


@functools.cache
def _on_device(phase: int) -> Array:
    return jax.device_put(np.int32(phase))


def trees_of(problem: Problem) -> list[Tree]:
    """What `evaluate_tree` takes, for the main program and then any extra one."""
    return [(program, problem.layout.centred_groups()) for program in (problem.program, problem.extra) if program]


class Objective:
    """One thread may use it at a time. `like` gives others, which share its compiled code."""

    def __init__(self, problem: Problem) -> None:
        self._traced = [Traced(evaluate_tree, tree) for tree in trees_of(problem)]
        self._hessians: float = 1
        self._gradients = math.inf
        self._compiled: dict[tuple[Transform, int], Future[jax.stages.Compiled]] = {}
        self.patterns: dict[bytes, Recovery] = {}  # of the Hessian, by the random effects' places. Twins share them.
        self._take(problem)

    def _take(self, problem: Problem) -> None:
        self.problem, self.layout, self.evaluations = problem, problem.layout, 0
        self._data = jax.device_put([data_of(tree) for tree in trees_of(problem)])
        self._fixed = jax.device_put(self.layout.start[self.layout.count :])

    def like(self, problem: Problem) -> "Objective":
        """The objective of a problem that differs from this one in its numbers alone."""
        twin = copy.copy(self)
        twin._take(problem)
        return twin

    def serves(self, problem: Problem) -> bool:
        """Whether a problem differs from this one in its numbers alone."""
        (ours, structure), (theirs, other) = (jax.tree.flatten(trees_of(p)) for p in (self.problem, problem))
        sizes = {(p.layout.count, len(p.layout.start)) for p in (self.problem, problem)}
        return len(sizes) == 1 and len({structure, other}) == 1 and all(map(_interchangeable, ours, theirs))

    def _width(self, kind: Transform) -> int:
        count = max(self.layout.count, 1)
        pairs = math.ceil(count / (2 * _WIDEST))
        if kind is _sensitivity:
            return math.ceil(count / (2 * pairs))
        return min(_DIRECTIONS, count) if count < _LONG else _DIRECTIONS // 2

    def _start(self, kind: Transform, part: int, size: int = 0) -> Future[jax.stages.Compiled]:
        """`size` is the length of a direction, if it is not that of the estimates."""
        if (kind, part) not in self._compiled:
            count = self.layout.count
            fusion: Fusion = "whole" if kind is _gradient and self._gradients == math.inf else "loops"
            arguments: tuple[PyTree, ...]
            arguments = self.layout.start[:count], self._fixed, np.int32(1), self._data[part]
            calls = 1 if kind is _report else self._gradients
            if kind in (_curvature, _sensitivity, _bending, _pullback):
                arguments = (np.zeros((self._width(kind), *[2] * (kind is _bending), size or count)), *arguments)
                calls = math.ceil(count / self._width(kind)) * (1 if kind is _sensitivity else self._hessians)
            self._compiled[kind, part] = start_compiling(kind, self._traced[part], arguments, fusion, calls=calls)
        return self._compiled[kind, part]

    def expect_many_hessians(self) -> None:
        """Have the Hessian's program optimised, which pays only if it runs often."""
        if self._hessians < math.inf:
            self._hessians = math.inf
            self._compiled = {key: future for key, future in self._compiled.items() if key[0] is not _curvature}

    def expect_few_gradients(self) -> None:
        """For a program that serves one refit. A small one then goes unoptimised, and runs slower."""
        self._gradients = _FEW_GRADIENTS

    def _call(self, kind: Transform, part: int, estimated: np.ndarray, phase: int, *first: np.ndarray) -> PyTree:
        return waiting.result(self._start(kind, part))(
            *first, estimated, self._fixed, _on_device(phase), self._data[part]
        )

    def prepare_for_fit(self, random: bool = False) -> None:
        """Compile in the background, so that the search can run while the rest compiles."""
        if random:
            self.expect_many_hessians()
        for kind in (_gradient, _curvature, _bending)[: 2 + random]:
            self._start(kind, _MAIN)
        if self.problem.extra:
            self._start(_sensitivity, _EXTRA)

    def prepare_for_refit(self) -> None:
        """Compile the gradient and a report in the background."""
        self._start(_gradient, _MAIN)
        if (_curvature, _MAIN) not in self._compiled:
            self._start(_report, _MAIN)

    def prepare_for_evaluation(self) -> None:
        """Compile the reports in the background."""
        for part in range(len(self._traced)):
            self._start(_report, part)

    def gradient(self, estimated: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        """The objective, and its gradient along all the estimated parameters."""
        packed = np.asarray(self._call(_gradient, _MAIN, estimated, phase))
        self.evaluations += 1
        self.implied = packed[1 + len(estimated) :]
        return float(packed[0]), packed[1 : 1 + len(estimated)]

    def gradients(self, points: np.ndarray, phase: int) -> np.ndarray:
        """The gradient at each row, worked out on all the cores."""

        def run(part: np.ndarray) -> list[np.ndarray]:
            return [np.asarray(self._call(_gradient, _MAIN, row, phase))[1 : 1 + len(row)] for row in part]

        self.evaluations += len(points)
        parts = np.array_split(points, math.ceil(len(points) / _DIRECTIONS))
        return np.concatenate(list(waiting.in_order(_workers, run, parts)))

    def value(self, estimated: np.ndarray) -> float:
        """In the last phase."""
        return self.gradient(estimated, self.layout.last_phase)[0]

    def probe(self, centre: np.ndarray) -> Probe:
        """What tells this objective from another, whatever code it runs."""
        return Probe.of(self.value, centre, self.layout.lower[: len(centre)], self.layout.upper[: len(centre)])

    def report(self, estimated: np.ndarray, phase: int) -> Report:
        """From the Hessian's program if that is compiled, which is quicker than compiling another."""
        if (_curvature, _MAIN) in self._compiled and (_report, _MAIN) not in self._compiled:
            return self.curvature(estimated, phase, np.arange(1)).report
        return _as_report(self._call(_report, _MAIN, estimated, phase))

    def _along_each(
        self, kind: Transform, part: int, estimated: np.ndarray, phase: int, directions: np.ndarray
    ) -> tuple[PyTree, Report]:
        shape, short = directions.shape[1:], -len(directions) % self._width(kind)
        padded = np.concatenate([directions, np.zeros((short, *shape))]) if short else directions

        def run(chunk: np.ndarray) -> PyTree:
            return jax.block_until_ready(self._call(kind, part, estimated, phase, chunk))

        waiting.result(self._start(kind, part, shape[-1]))
        chunks = list(waiting.in_order(_workers, run, padded.reshape(-1, self._width(kind), *shape)))
        slopes = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(directions)], *(c[0] for c in chunks))
        return slopes, _as_report(chunks[0][1])

    def curvature(self, estimated: np.ndarray, phase: int, free: np.ndarray) -> Curvature:
        """The Hessian among the `free` parameters."""
        (rows, jacobians), report = self._along_each(
            _curvature, _MAIN, estimated, phase, unit_vectors(free, len(estimated))
        )
        return Curvature((rows[:, free] + rows[:, free].T) / 2, jacobians, report, rows)

    def products(self, estimated: np.ndarray, phase: int, directions: np.ndarray) -> tuple[np.ndarray, Columns]:
        """The Hessian times each row of `directions`, and the slopes of the derived quantities along each."""
        return self._along_each(_curvature, _MAIN, estimated, phase, directions)[0]

    def bending(self, estimated: np.ndarray, phase: int, pairs: np.ndarray) -> np.ndarray:
        """The gradient of the sum of `a @ hessian @ b`, over pairs of directions by pair, side and parameter."""
        return self._along_each(_bending, _MAIN, estimated, phase, pairs)[0].sum(axis=0)

    def pullback(self, estimated: np.ndarray, phase: int, weights: np.ndarray) -> np.ndarray:
        """The gradient of a sum of the derived quantities for each row of weights. They go flat, in order of name."""
        return self._along_each(_pullback, _MAIN, estimated, phase, weights)[0]

    def with_extra(
        self, report: Report, estimated: np.ndarray, phase: int, differentiate: bool
    ) -> tuple[Report, Columns]:
        """The report with the extra quantities added, and their derivatives."""
        if not self.problem.extra:
            return report, {}
        if differentiate:
            jacobians, extra = self._along_each(_sensitivity, _EXTRA, estimated, phase, np.eye(len(estimated)))
        else:
            jacobians, extra = {}, _as_report(self._call(_report, _EXTRA, estimated, phase))
        return Report(report.terms, report.derived | extra.derived, report.details | extra.details), jacobians


def _interchangeable(first: object, second: object) -> bool:
    if isinstance(first, np.ndarray | jax.Array) and isinstance(second, np.ndarray | jax.Array):
        return first.shape == second.shape if is_data(first) and is_data(second) else np.array_equal(first, second)
    return first is second or (isinstance(first, str | int | float) and first == second)


def _as_report(parts: PyTree) -> Report:
    terms, derived, details = jax.tree.map(np.asarray, parts)
    return Report({name: float(term) for name, term in terms.items()}, derived, details)
