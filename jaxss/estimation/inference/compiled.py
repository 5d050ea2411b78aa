"""An `Objective` and its exact derivatives, made ready to run and called from NumPy."""

import copy
import functools
import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

import jaxss.base.waiting as waiting
from jaxss.base.identity import Probe, is_data
from jaxss.estimation.inference.cache import Fusion, Runnable, Trace, Transform, data_of, recorded, start_compiling
from jaxss.estimation.inference.cores import CORES
from jaxss.estimation.inference.forward import Forward, Taped
from jaxss.estimation.inference.objective import Objective, Seated
from jaxss.estimation.inference.problem import Columns, Output, Problem
from jaxss.estimation.inference.unrolled import Family, Unrolled, whole
from jaxss.numerics.sparse.probing import unit_vectors
from jaxss.numerics.sparse.recovery import Recovery

_workers = ThreadPoolExecutor(CORES)
FEW_REPORTS = 100  # which are run from a tape sooner than they are compiled
_MAIN, _EXTRA = range(2)
_DIRECTIONS = 8  # Hessian columns per call: enough to vectorise, few enough to stay in cache
_LONG = 2000  # parameters, beyond which a Hessian is sparse and needs few products
_WIDEST = 16  # the same for the extra quantities, whose arrays are smaller. More would set the peak memory of a fit.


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


def _gradient(trace: Trace, values: Array, *rest: PyTree) -> Array:
    (value, output), gradient = trace.with_gradient(values, *rest)
    return jnp.concatenate([value[None], gradient, output.implied])


@Forward
def _report(trace: Trace, *arguments: PyTree) -> PyTree:
    return (), tuple(trace.evaluate(*arguments)[1][:3])


@Forward
def _curvature(trace: Trace, *arguments: PyTree) -> PyTree:
    (_, output), gradient = trace.with_gradient(*arguments)
    return (gradient, output.derived), tuple(output[:3])


@Forward
def _sensitivity(trace: Trace, *arguments: PyTree) -> PyTree:
    output = trace.evaluate(*arguments)[1]
    return output.derived, tuple(output[:3])


def _bending(trace: Trace, pairs: Array, values: Array, *rest: PyTree) -> PyTree:
    def twice(pair: Array) -> Array:
        def once(x: Array) -> Array:
            return jax.jvp(lambda x: trace.with_gradient(x, *rest)[1], (x,), (pair[0],))[1]

        return jax.jvp(once, (values,), (pair[1],))[1]

    return jax.vmap(twice)(pairs).sum(axis=0, keepdims=True), ({}, {}, {})


def _pullback(trace: Trace, weights: Array, values: Array, *rest: PyTree) -> PyTree:
    backward = jax.vjp(lambda x: ravel_pytree(trace.evaluate(x, *rest)[1].derived)[0], values)[1]
    return jax.vmap(backward)(weights)[0], ({}, {}, {})


@functools.cache
def _on_device(phase: int) -> Array:
    return jax.device_put(np.int32(phase))


class CompiledObjective:
    """One thread may use it at a time. `like` gives others, which share its compiled code.

    With `many_reports` the report is compiled. Otherwise a small model's is run from a tape, as its Hessian is.
    A state-space model that needs many Hessians is not compiled at all, but `unrolled`.
    """

    def __init__(self, problem: Problem, many_reports: bool = False) -> None:
        self._calls: dict[Transform, float] = {_report: math.inf if many_reports else 1, _curvature: 1, _sensitivity: 1}
        self._compiled: dict[tuple[Transform, int], Future[Runnable]] = {}
        self.patterns: dict[bytes, Recovery] = {}  # of the Hessian, by the random effects' places. Twins share them.
        self._family: Family | None = None
        self._lenders: Sequence[Objective | None] = None, None
        self._take(problem)

    def _take(self, problem: Problem) -> None:
        self.problem, self.layout, self.evaluations = problem, problem.layout, 0
        self._pure: list[Objective] | None = None
        self._fixed = problem.all_values[self.layout.count :]
        self._unrolled: dict[int, Unrolled | None] = {}

    @property
    def pure(self) -> list[Objective]:
        """Of the main program, and of any extra one. A twin that works from a graph never needs them."""
        if self._pure is None:
            programs = filter(None, (self.problem.program, self.problem.extra))
            self._pure = [Objective(self.problem, *pair) for pair in zip(programs, self._lenders, strict=False)]
        return self._pure

    def like(self, problem: Problem) -> "CompiledObjective":
        """The objective of a problem that differs from this one in its numbers alone."""
        twin = copy.copy(self)
        twin._lenders = self.pure
        twin._take(problem)
        return twin

    def serves(self, problem: Problem) -> bool:
        """Whether a problem differs from this one in its numbers alone, or in having no extra quantities."""
        trees = ((Seated.of(p), problem.extra and p.extra) for p in (self.problem, problem))
        (ours, structure), (theirs, other) = map(jax.tree.flatten, trees)
        return len({structure, other}) == 1 and all(map(_interchangeable, ours, theirs))

    @property
    def _live(self) -> int:
        return max(self.layout.count if self.problem.seating is None else self.problem.seating.live, 1)

    def _width(self, kind: Transform) -> int:
        """The directions that one call of a compiled program takes."""
        if kind is _sensitivity:
            return math.ceil(self._live / (2 * math.ceil(self._live / (2 * _WIDEST))))
        return 0 if kind is _report else min(_DIRECTIONS, self._live) if self._live < _LONG else _DIRECTIONS // 2

    def _start(self, kind: Transform, part: int, size: int = 0) -> Future[Runnable]:
        """`size` is the length of a direction, if it is not that of the parameters."""
        if (kind, part) not in self._compiled:
            pure, calls = self.pure[part], self._calls.get(kind, math.inf)
            arguments: tuple[PyTree, ...] = pure.values, np.int32(1), pure.data
            if kind is not _gradient:
                width = self._width(kind)
                arguments = (np.zeros((width, *[2] * (kind is _bending), size or len(pure.values))), *arguments)
                calls *= math.ceil(self._live / width) if width else 1
            fusion: Fusion = "whole" if kind is _gradient else "loops"
            self._compiled[kind, part] = start_compiling(kind, pure._traced, arguments, fusion, calls=calls)
        return self._compiled[kind, part]

    def expect_many_hessians(self) -> None:
        """Have the objective unrolled, or else the Hessian's program optimised. Either pays only if it runs often."""
        if self._calls[_curvature] < math.inf:
            self.unroll()
            self._calls = self._calls | {_curvature: math.inf}
            self._compiled = {key: future for key, future in self._compiled.items() if key[0] is not _curvature}

    @property
    def _numbers(self) -> list[np.ndarray]:
        return [self._fixed, *data_of(Seated.of(self.problem))]

    def unroll(self) -> None:
        """From now on work from a graph, if the problem has one that is shallow enough."""
        pure = self.pure[_MAIN]
        if self._family is None and self.problem.has_states and pure._traced.key is not None:
            arguments = np.zeros((0, len(pure.values))), pure.values, np.int32(1), pure.data
            if (taped := recorded(whole, pure._traced, arguments)) is not None:
                self._family = Family(taped, self.layout.count, self._numbers)
                self._family = self._family if self.unrolled(self.layout.last_phase) else None

    def unrolled(self, phase: int) -> Unrolled | None:
        """The objective as a graph, if it has one."""
        if self._family is not None and phase not in self._unrolled:
            self._unrolled[phase] = self._family.member(self.layout.count, phase, self._numbers)
        return self._unrolled.get(phase)

    def _from_tape(self, estimated: np.ndarray, phase: int) -> Output:
        assert self._family is not None
        return self._family.results(np.concatenate([estimated, self._fixed]), phase, self._numbers[1:])

    def _call(self, kind: Transform, part: int, estimated: np.ndarray, phase: int, *first: np.ndarray) -> PyTree:
        values = np.concatenate([estimated, self._fixed])
        return waiting.result(self._start(kind, part))(*first, values, _on_device(phase), self.pure[part].data)

    def prepare_for_fit(self, random: bool = False) -> None:
        """Compile in the background, so that the search can run while the rest is made ready."""
        if random:
            self.expect_many_hessians()
        for kind in (_gradient, _curvature, _bending)[: 0 if self._family else 2 + random]:
            self._start(kind, _MAIN)
        if self.problem.extra:
            self._start(_sensitivity, _EXTRA)
        self.prepare_for_refit()

    def prepare_for_refit(self) -> None:
        """Make the gradient and a report ready in the background."""
        if self._family:
            return
        self._start(_gradient, _MAIN)
        if not self._reports_with_hessian:
            self._start(_report, _MAIN)

    def prepare_for_evaluation(self) -> None:
        """Make the reports ready in the background."""
        for part in range(len(self.pure)):
            self._start(_report, part)

    def gradient(self, estimated: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        """The objective, and its gradient along all the estimated parameters."""
        self.evaluations += 1
        if graph := self.unrolled(phase):
            with np.errstate(all="ignore"):
                point = graph.at(estimated)
                return float(point.outputs[0]), point.gradient
        packed = np.asarray(self._call(_gradient, _MAIN, estimated, phase))
        return float(packed[0]), packed[1 : 1 + len(estimated)]

    def implied(self, estimated: np.ndarray, phase: int) -> np.ndarray:
        """Where each parameter should start when it is freed after this phase."""
        self.evaluations += 1
        if self._family:
            return np.asarray(self._from_tape(estimated, phase).implied)[: len(estimated)]
        return np.asarray(self._call(_gradient, _MAIN, estimated, phase))[1:].reshape(2, -1)[1, : len(estimated)]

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

    @property
    def _reports_with_hessian(self) -> bool:
        """Where the Hessian is sure to be compiled, its program gives the report, which saves making another."""
        compiled = self.pure[_MAIN]._traced.key is None or self._calls[_curvature] == math.inf
        return compiled and (_curvature, _MAIN) in self._compiled and (_report, _MAIN) not in self._compiled

    def report(self, estimated: np.ndarray, phase: int) -> Report:
        """The terms, the derived quantities and the details."""
        if self._family:
            graph = self.unrolled(phase)
            return self._narrowed((graph and graph.results(estimated)) or self._from_tape(estimated, phase)[:3])
        kind = _curvature if self._reports_with_hessian else _report
        return self._along_each(kind, _MAIN, estimated, phase, np.zeros((0, len(estimated))))[1]

    def _along_each(
        self, kind: Transform, part: int, estimated: np.ndarray, phase: int, directions: np.ndarray
    ) -> tuple[PyTree, Report]:
        count, size = len(directions), directions.shape[-1] + len(self._fixed) * (kind is not _pullback)
        runnable = waiting.result(self._start(kind, part, size))
        width, threads = runnable.plan(count) if isinstance(runnable, Taped) else (self._width(kind), CORES)
        calls = max(math.ceil(count / max(width, 1)), 1)
        padded = np.zeros((calls * width, *directions.shape[1:-1], size))
        padded[:count, ..., : directions.shape[-1]] = directions

        def run(chunk: np.ndarray) -> PyTree:
            return jax.block_until_ready(self._call(kind, part, estimated, phase, chunk))

        parts = np.split(padded, calls)
        groups = [parts] if threads == CORES else [parts[i : i + threads] for i in range(0, calls, threads)]
        chunks = [chunk for group in groups for chunk in waiting.in_order(_workers, run, group)]
        slopes = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *(chunk[0] for chunk in chunks))
        return slopes, self._narrowed(chunks[0][1])

    def _narrowed(self, results: PyTree) -> Report:
        terms, derived, details = self.problem.narrowed(*jax.tree.map(np.asarray, results))
        return Report({name: float(term) for name, term in terms.items()}, derived, details)

    def curvature(self, estimated: np.ndarray, phase: int, free: np.ndarray) -> Curvature:
        """The Hessian among the `free` parameters."""
        directions = unit_vectors(free, len(estimated))
        (rows, jacobians), report = self._along_each(_curvature, _MAIN, estimated, phase, directions)
        return Curvature((rows[:, free] + rows[:, free].T) / 2, jacobians, report, rows[:, : len(estimated)])

    def products(self, estimated: np.ndarray, phase: int, directions: np.ndarray) -> np.ndarray:
        """The Hessian times each row of `directions`."""
        if graph := self.unrolled(phase):
            return graph.at(estimated).products(directions)
        return self._along_each(_curvature, _MAIN, estimated, phase, directions)[0][0][:, : len(estimated)]

    def slopes(self, estimated: np.ndarray, phase: int, directions: np.ndarray) -> Columns:
        """Of the derived quantities, along each row of `directions`."""
        if (graph := self.unrolled(phase)) and (point := graph.derived_at(estimated)):
            return graph.by_name((point.jacobian @ directions.T).T)
        return self._along_each(_curvature, _MAIN, estimated, phase, directions)[0][1]

    def bending(self, estimated: np.ndarray, phase: int, pairs: np.ndarray) -> np.ndarray:
        """The gradient of the sum of `a @ hessian @ b`, over pairs of directions by pair, side and parameter."""
        return self._along_each(_bending, _MAIN, estimated, phase, pairs)[0].sum(axis=0)[: len(estimated)]

    def pullback(self, estimated: np.ndarray, phase: int, weights: np.ndarray) -> np.ndarray:
        """The gradient of a sum of the derived quantities for each row of weights. They go flat, in order of name."""
        if (graph := self.unrolled(phase)) and (point := graph.derived_at(estimated)):
            return weights @ point.jacobian
        return self._along_each(_pullback, _MAIN, estimated, phase, weights)[0][:, : len(estimated)]

    def with_extra(
        self, report: Report, estimated: np.ndarray, phase: int, differentiate: bool
    ) -> tuple[Report, Columns]:
        """The report with the extra quantities added, and their derivatives."""
        if not self.problem.extra:
            return report, {}
        kind, directions = (
            _sensitivity if differentiate else _report,
            np.eye(len(estimated) * differentiate, len(estimated)),
        )
        jacobians, extra = self._along_each(kind, _EXTRA, estimated, phase, directions)
        return Report(report.terms, report.derived | extra.derived, report.details | extra.details), dict(jacobians)


def _interchangeable(first: object, second: object) -> bool:
    if isinstance(first, np.ndarray | jax.Array) and isinstance(second, np.ndarray | jax.Array):
        return first.shape == second.shape if is_data(first) and is_data(second) else np.array_equal(first, second)
    return first is second or (isinstance(first, str | int | float) and first == second)
