"""A problem's objective with its exact derivatives, compiled and called from NumPy."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.inference.cache import Traced, compile_cached
from jaxss.inference.problem import Columns, Output, Problem

# An array that sums to zero is centred, which leaves its mean free. This weight pins the mean.
_CENTRING_WEIGHT = 1e4
_DIRECTIONS = 8  # Hessian columns per call: enough to vectorise, few enough to stay in cache


class Report(NamedTuple):
    terms: dict[str, float]
    derived: Columns
    details: Columns


class Curvature(NamedTuple):
    hessian: np.ndarray
    jacobians: Columns  # of the derived quantities, with the parameters on the first axis
    report: Report


def _evaluate(tree: Any, estimated: Array, fixed: Array, phase: Array) -> tuple[Array, Output]:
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


class Objective:
    def __init__(self, problem: Problem) -> None:
        self.layout = layout = problem.layout
        self._traced = Traced(_evaluate, (problem.program, layout.centred_groups()))
        self._fixed = jnp.asarray(layout.start[layout.count :])
        self._width = min(_DIRECTIONS, max(layout.count, 1))
        self._compiled: dict[Any, Future] = {}
        self.evaluations = self.hessians = 0

    def _arguments(self, estimated: np.ndarray, phase: int) -> tuple[Any, ...]:
        return estimated, self._fixed, np.int32(phase), self._traced.data

    def _start(self, kind: Any) -> Future:
        if kind not in self._compiled:
            arguments = self._arguments(self.layout.start[: self.layout.count], 1)
            if kind is _curvature:
                arguments = (np.zeros((self._width, self.layout.count)), *arguments)
            self._compiled[kind] = future = Future()

            def work() -> None:
                try:
                    future.set_result(compile_cached(kind, self._traced, arguments))
                except BaseException as error:
                    future.set_exception(error)

            threading.Thread(target=work).start()
        return self._compiled[kind]

    def prepare_for_fit(self) -> None:
        """Compile in the background, so that the search can run while the Hessian compiles."""
        self._start(_gradient)
        self._start(_curvature)

    def gradient(self, estimated: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        packed = np.asarray(self._start(_gradient).result()(*self._arguments(estimated, phase)))
        self.evaluations += 1
        self.implied = packed[1 + len(estimated) :]
        return float(packed[0]), packed[1 : 1 + len(estimated)]

    def report(self, estimated: np.ndarray, phase: int) -> Report:
        return _as_report(self._start(_report).result()(*self._arguments(estimated, phase)))

    def curvature(self, estimated: np.ndarray, phase: int, free: np.ndarray | None = None) -> Curvature:
        """The Hessian among the `free` parameters, or among all."""
        compiled, arguments = self._start(_curvature).result(), self._arguments(estimated, phase)
        free = np.arange(len(estimated)) if free is None else free
        directions = np.zeros((-(-len(free) // self._width) * self._width, len(estimated)))
        directions[np.arange(len(free)), free] = 1

        def columns(chunk: np.ndarray) -> Any:
            return jax.block_until_ready(compiled(chunk, *arguments))

        with ThreadPoolExecutor(2) as pool:
            chunks = list(pool.map(columns, directions.reshape(-1, self._width, len(estimated))))
        hessian, jacobians = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(free)], *(c[0] for c in chunks))
        self.hessians += 1
        hessian = hessian[:, free]
        return Curvature((hessian + hessian.T) / 2, jacobians, _as_report(chunks[0][1]))


def _as_report(parts: Any) -> Report:
    terms, derived, details = jax.tree.map(np.asarray, parts)
    return Report({name: float(term) for name, term in terms.items()}, derived, details)
