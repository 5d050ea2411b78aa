"""A problem's objective with its exact derivatives, compiled and called from NumPy."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.inference.cache import Effort, Traced, compile_cached
from jaxss.inference.problem import Columns, Output, Problem

# An array that sums to zero is centred, which leaves its mean free. This weight pins the mean.
_CENTRING_WEIGHT = 1e4
_THREADS = min(os.cpu_count() or 1, 4)
_DIRECTIONS = 8  # Hessian columns per call: enough to vectorise, few enough to stay in cache


class Report(NamedTuple):
    terms: dict[str, float]
    derived: Columns
    details: Columns


class Curvature(NamedTuple):
    hessian: np.ndarray
    jacobians: Columns  # of the derived quantities, with the parameters on the first axis
    report: Report


def _evaluate(tree: Any, estimated: Array, fixed: Array, phase: Array) -> tuple[Any, Output]:
    program, groups = tree
    means = [estimated[group[0] : group[-1] + 1].mean() for group in groups]
    for group, mean in zip(groups, means, strict=True):
        estimated = estimated - mean * np.isin(np.arange(len(estimated)), group)
    output = program(estimated, fixed, phase)
    return sum(output.terms.values()) + _CENTRING_WEIGHT * sum(mean**2 for mean in means), output


def _gradient(evaluate: Callable[..., Any], estimated: Array, *rest: Any) -> Any:
    (value, output), gradient = jax.value_and_grad(evaluate, has_aux=True)(estimated, *rest)
    return jnp.concatenate([value[None], gradient, output.implied])


def _report(evaluate: Callable[..., Any], *arguments: Any) -> Any:
    return tuple(evaluate(*arguments)[1][:3])


def _curvature(evaluate: Callable[..., Any], directions: Array, estimated: Array, *rest: Any) -> Any:
    def gradient(estimated: Array) -> Any:
        slope, output = jax.grad(evaluate, has_aux=True)(estimated, *rest)
        return (slope, output.derived), tuple(output[:3])

    def along(direction: Array) -> Any:
        return jax.jvp(gradient, (estimated,), (direction,), has_aux=True)[1:]

    return jax.vmap(along, out_axes=(0, None))(directions)


def _sensitivity(evaluate: Callable[..., Any], directions: Array, estimated: Array, *rest: Any) -> Any:
    def derived(estimated: Array) -> Any:
        output = evaluate(estimated, *rest)[1]
        return output.derived, tuple(output[:3])

    return jax.vmap(lambda d: jax.jvp(derived, (estimated,), (d,), has_aux=True)[1:], out_axes=(0, None))(directions)


_EFFORT: dict[Any, Effort] = {_gradient: "most", _report: "least"}


@functools.cache
def _on_device(phase: int) -> Array:
    return jax.device_put(np.int32(phase))


class Objective:
    def __init__(self, problem: Problem) -> None:
        self.layout = layout = problem.layout
        self._main = Traced(_evaluate, (problem.program, layout.centred_groups()))
        self._extra = problem.extra and Traced(_evaluate, (problem.extra, layout.centred_groups()))
        self._fixed = jax.device_put(layout.start[layout.count :])
        self._width = min(_DIRECTIONS, max(layout.count, 1))
        self._compiled: dict[Any, Future] = {}
        self._compiler = ThreadPoolExecutor(3)
        self.evaluations = 0

    def _start(self, kind: Any, traced: Any) -> Future:
        if (kind, traced) not in self._compiled:
            arguments: Any = self.layout.start[: self.layout.count], self._fixed, np.int32(1), traced.data
            if kind in (_curvature, _sensitivity):
                arguments = (np.zeros((self._width, self.layout.count)), *arguments)
            self._compiled[kind, traced] = self._compiler.submit(
                compile_cached, kind, traced, arguments, _EFFORT.get(kind, "some")
            )
        return self._compiled[kind, traced]

    def _call(self, kind: Any, traced: Any, estimated: np.ndarray, phase: int, *first: np.ndarray) -> Any:
        return self._start(kind, traced).result()(*first, estimated, self._fixed, _on_device(phase), traced.data)

    def prepare_for_fit(self) -> None:
        """Compile in the background, so that the search can run while the rest compiles."""
        self._start(_gradient, self._main)
        self._start(_curvature, self._main)
        if self._extra:
            self._start(_sensitivity, self._extra)

    def prepare_for_evaluation(self) -> None:
        for traced in filter(None, (self._main, self._extra)):
            self._start(_report, traced)

    def gradient(self, estimated: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        packed = np.asarray(self._call(_gradient, self._main, estimated, phase))
        self.evaluations += 1
        self.implied = packed[1 + len(estimated) :]
        return float(packed[0]), packed[1 : 1 + len(estimated)]

    def report(self, estimated: np.ndarray, phase: int) -> Report:
        return _as_report(self._call(_report, self._main, estimated, phase))

    def _along_each(
        self, kind: Any, traced: Any, estimated: np.ndarray, phase: int, free: np.ndarray
    ) -> tuple[Any, Report]:
        directions = np.zeros((-(-len(free) // self._width) * self._width, len(estimated)))
        directions[np.arange(len(free)), free] = 1

        def run(chunk: np.ndarray) -> Any:
            return jax.block_until_ready(self._call(kind, traced, estimated, phase, chunk))

        self._start(kind, traced).result()
        with ThreadPoolExecutor(_THREADS) as pool:
            chunks = list(pool.map(run, directions.reshape(-1, self._width, len(estimated))))
        slopes = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(free)], *(chunk[0] for chunk in chunks))
        return slopes, _as_report(chunks[0][1])

    def curvature(self, estimated: np.ndarray, phase: int, free: np.ndarray) -> Curvature:
        """The Hessian among the `free` parameters."""
        (hessian, jacobians), report = self._along_each(_curvature, self._main, estimated, phase, free)
        return Curvature((hessian[:, free] + hessian[:, free].T) / 2, jacobians, report)

    def with_extra(
        self, report: Report, estimated: np.ndarray, phase: int, differentiate: bool
    ) -> tuple[Report, Columns]:
        """The report with the extra quantities added, and their derivatives."""
        if not self._extra:
            return report, {}
        if differentiate:
            jacobians, extra = self._along_each(_sensitivity, self._extra, estimated, phase, np.arange(len(estimated)))
        else:
            jacobians, extra = {}, _as_report(self._call(_report, self._extra, estimated, phase))
        return Report(report.terms, report.derived | extra.derived, report.details | extra.details), jacobians


def _as_report(parts: Any) -> Report:
    terms, derived, details = jax.tree.map(np.asarray, parts)
    return Report({name: float(term) for name, term in terms.items()}, derived, details)
