"""Running a tape on arrays of nodes, which writes its graph."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxss.numerics.graph import kinds
from jaxss.numerics.graph.logs import expand_logs
from jaxss.numerics.graph.nodes import NODE, OFFSET, Graph, is_known, lifted, lowered
from jaxss.numerics.sparse import banded
from jaxss.numerics.tape import Tape, Unsupported, kernels
from jaxss.numerics.tape.running import Loop, Registers, Step

_MOST_CALLS = 100_000
# Kernels that only move cells about, each with how many of its arguments are cells. The rest are indices.
_MOVES: dict[object, int | None] = {
    kernels.reshape: 1, kernels.expand: 1, kernels.transpose: 1, kernels.tile: 1, kernels.window: 1, kernels.gather: 1,
    kernels.gather_rows: 1, kernels.pad: 2, kernels.update: 2, kernels.scatter: 2, kernels.scatter_rows: 2,
    kernels.concatenate: None, kernels.stack: None,
}  # fmt: skip
_LOGIC = {np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.invert: np.logical_not}
_STEPWISE = {
    np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal, np.isfinite, np.floor, np.sign,
    kernels.held, *_LOGIC.values(),
}  # fmt: skip


def _indices(x: np.ndarray) -> np.ndarray:
    if not is_known(x):
        raise Unsupported("an index that varies")
    return x.astype(np.intp, copy=False)


def _like(x: np.ndarray, value: float) -> np.ndarray:
    return np.full((1,) * x.ndim, value)


class _Rules:
    """A method `on_NAME` stands for the function of that name, where an argument is not known."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.on_add, self.on_subtract, self.on_negative = graph.add, graph.subtract, graph.negative
        self.on_multiply = graph.multiply

    def apply(self, whole: Callable[..., np.ndarray], *arguments: np.ndarray) -> np.ndarray:
        function: Any = getattr(whole, "func", whole)
        if function in _LOGIC and any(x.dtype.kind == "f" for x in arguments):  # a node's truth is a number
            whole = function = _LOGIC[function]
        if all(map(is_known, arguments)):
            return whole(*arguments)
        settings: tuple[Any, ...] = getattr(whole, "args", ())
        if isinstance(function, operator.itemgetter):
            return lowered(whole(*arguments))
        if function in (kernels.scatter, kernels.scatter_rows) and settings[0]:
            return self.scatter_add(function is kernels.scatter_rows, *arguments)
        if function in _MOVES:
            cells = arguments[: _MOVES[function]]
            return lowered(whole(*map(lifted, cells), *map(_indices, arguments[len(cells) :])))
        if function in _STEPWISE:
            return self.graph.call(kinds.stepwise(function), *arguments)
        if function in kinds.ELEMENTARY:
            return self.graph.call(kinds.ELEMENTARY[function], *arguments)
        name = "whole_power" if function is kernels.power else function.__name__
        if (rule := getattr(self, f"on_{name}", None)) is None:
            raise Unsupported(name)
        return lowered(rule(*settings, *arguments))

    def scatter_add(self, by_rows: bool, x: np.ndarray, new: np.ndarray, places: np.ndarray) -> np.ndarray:
        places, size = _indices(places), x[0].size
        if by_rows:
            places = np.arange(size).reshape(x.shape[1:])[places[0, :, 0]]
        return lowered(self.graph.add(x, self.graph.grouped(new, places, size + 1)[:, :-1].reshape(3, *x.shape[1:])))

    def on_convert(self, dtype: np.dtype, x: np.ndarray) -> np.ndarray:
        if dtype == np.float64:
            return x
        if dtype.kind == "f":
            raise Unsupported("less precision")
        return self.apply(np.not_equal, x, _like(x, 0)) if dtype.kind == "b" else self.stepped(np.trunc, x)

    def stepped(self, function: Callable[..., np.ndarray], *arguments: np.ndarray) -> np.ndarray:
        return self.graph.call(kinds.stepwise(function), *arguments)

    def on_divide(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.graph.multiply(x, self.graph.call(kinds.RECIPROCAL, y))

    def on_whole_power(self, exponent: float, x: np.ndarray) -> np.ndarray:
        if exponent in (0, 1):
            return x if exponent else np.ones((1, *x.shape[1:]))
        return self.graph.call(kinds.power(float(exponent)), x)

    def on_power(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(lifted(x), lifted(y))
        if ((x[NODE] == 0) & (x[OFFSET] <= 0) & (y[NODE] != 0)).any():
            raise Unsupported("a varying power of zero")
        found = self.graph.call(kinds.EXP, self.graph.multiply(y, self.graph.call(kinds.LOG, x)))
        for exponent in np.unique(y[OFFSET][y[NODE] == 0]).tolist():
            own = lifted(self.on_whole_power(exponent, x))
            found = np.where((y[NODE] == 0) & (y[OFFSET] == exponent), own, found)
        return found

    def on_special(self, name: str, *rest: Any) -> np.ndarray:
        return self.graph.call(kinds.polygamma(-1 if name == "gammaln" else rest[0]), rest[-1])

    def on_where(self, which: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.graph.blend(which != 0 if is_known(which) else which, x, y)

    def on_absolute(self, x: np.ndarray) -> np.ndarray:
        return self.on_where(self.stepped(np.less, x, _like(x, 0)), self.graph.negative(x), x)

    def on_maximum(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.graph.blend(self.stepped(_above, x, y), x, y)

    def on_minimum(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.graph.blend(self.stepped(_above, y, x), x, y)

    def on_logaddexp(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        graph, first = self.graph, self.stepped(np.greater, x, y)
        greater, less = self.on_where(first, x, y), self.on_where(first, y, x)
        return graph.add(greater, graph.call(kinds.LOG1P, graph.call(kinds.EXP, graph.subtract(less, greater))))

    def on_einsum(self, formula: str, *parts: np.ndarray) -> np.ndarray:
        letters, kept = formula.split("->")[0].split(",")[0], formula.split("->")[1]
        axes = tuple(axis for axis, letter in enumerate(letters) if letter not in kept)
        return self.graph.total(functools.reduce(self.graph.multiply, parts), axes)

    def on_product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.graph.total(self.graph.multiply(left[..., None], right[:, :, None]), (3,))

    def on_running(self, operation: np.ufunc, axis: int, x: np.ndarray) -> np.ndarray:
        steps = itertools.accumulate(np.moveaxis(x, axis, 0), functools.partial(self.apply, operation))
        return np.stack(list(map(lifted, steps)), axis)

    def on_reduce(self, operation: np.ufunc, axes: tuple[int, ...], x: np.ndarray) -> np.ndarray:
        """In pairs, which keeps the graph shallow."""
        x = np.moveaxis(x, axes, range(-len(axes), 0))
        x = x.reshape(*x.shape[: -len(axes)], -1)
        while (half := x.shape[-1] // 2) > 0:
            pairs = lifted(self.apply(operation, x[..., :half], x[..., half : 2 * half]))
            x = np.concatenate([pairs, x[..., 2 * half :]], -1)
        return x[..., 0]

    def on_band_determinant(self, weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """As its Taylor series about the present weights, since an elimination would be a long chain of nodes."""
        if not is_known(bands):
            raise Unsupported("bands that vary")
        graph, series, count = self.graph, banded.Series(bands[0]), weights.shape[1]
        one, change = lifted(np.ones((1, 1))), lifted(graph.call(kinds.CHANGE, weights))
        squares = graph.multiply(change[:, :, None], change[:, None]).reshape(3, -1)
        powers = np.concatenate([one, change, squares], 1)
        kind = kinds.Kind(lambda which, *at: series.coefficients(tuple(float(x[0]) for x in at))[which.astype(int)])
        which = np.arange(powers.shape[1])[None]
        return graph.total(graph.multiply(powers, graph.call(kind, which, *np.split(weights, count, 1))), (1,))

    def run(self, steps: Sequence[Step | Loop], registers: Registers) -> None:
        for step in steps:
            if isinstance(step, Step):
                registers[step.output] = self.apply(step.function, *[registers[place] for place in step.inputs])
            else:
                self.repeat(step, registers)

    def repeat(self, loop: Loop, registers: Registers) -> None:
        state, rows = [registers[each.first] for each in loop.carried], {}
        for turn in loop.turns:
            for each, value in zip(loop.carried, state, strict=True):
                registers[each.inside] = value
            for whole, row in loop.series:
                registers[row] = lowered(registers[whole][:, turn])
            self.run(loop.body, registers)
            state, rows[turn] = [registers[each.next] for each in loop.carried], [registers[x] for _, x in loop.records]
        for each, value in zip(loop.carried, state, strict=True):
            registers[each.last] = value
        for i, (whole, _) in enumerate(loop.records):
            found = [rows[turn][i] for turn in sorted(rows)]
            registers[whole] = np.stack(found if all(map(is_known, found)) else list(map(lifted, found)), 1)


def _above(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.heaviside(x - y, 0.5)


def unroll(tape: Tape, graph: Graph, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A tape's results, from arguments that are known or are the graph's inputs. It may raise `Unsupported`."""
    if tape.cost.calls > _MOST_CALLS:
        raise Unsupported("too many steps")
    registers = list(tape.constants)
    for place, array in zip(tape.inputs, (np.zeros_like(arguments[0][:1]), *arguments), strict=True):
        registers[place] = array
    with np.errstate(all="ignore"):
        _Rules(graph).run(tape.steps, registers)
        expand_logs(graph)
    return [registers[place] for place in tape.outputs]
