"""Programs that give slopes along directions, and the choice between running them from a tape and compiling them."""

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from jaxss.estimation.inference.cores import CORES
from jaxss.numerics.tape import Tape, record

# In the time that NumPy takes for one cell: a call of it, and differentiating and compiling a program.
_CALL, _COMPILING = 2e3, 4e9
_HELD = 8e7  # cells of slopes that the runs of a tape may hold at once
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Taped:
    """A tape that is called as the compiled program would be, but with any number of directions."""

    tape: Tape
    slopes: PyTreeDef
    results: PyTreeDef

    def plan(self, count: int) -> tuple[int, int]:
        """How many of these directions to take in one run, and how many runs to make side by side.

        NumPy's calls hold the interpreter, and each run repeats them, so threads pay only if the arrays are large.
        """
        cost = self.tape.cost
        runs = max(math.ceil(count * cost.cells_held / _HELD), 1)
        threads = 2 if CORES > 1 and count * cost.cells > 4 * runs * cost.calls * _CALL else 1
        return max(math.ceil(count / (runs * threads)), 1), threads

    def work(self, count: int) -> float:
        """For this many directions, in cells."""
        return count * self.tape.cost.cells + math.ceil(count / self.plan(count)[0]) * self.tape.cost.calls * _CALL

    def __call__(self, directions: np.ndarray, *arguments: PyTree) -> PyTree:
        results, slopes = self.tape(directions, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.slopes, slopes), jax.tree.unflatten(self.results, results[len(slopes) :])


class Forward:
    """From a function that gives a pair: the slopes of the first along directions in the parameters, and the second."""

    def __init__(self, function: Callable[..., tuple[PyTree, PyTree]]) -> None:
        self.function, self.__name__ = function, function.__name__

    def __call__(self, trace: object, directions: Array, values: Array, *rest: PyTree) -> PyTree:
        if not len(directions):
            return self.function(trace, values, *rest)

        def slope(direction: Array) -> PyTree:
            return jax.jvp(lambda x: self.function(trace, x, *rest), (values,), (direction,), has_aux=True)[1:]

        return jax.vmap(slope, out_axes=(0, None))(directions)

    def taped(self, trace: object, arguments: tuple[PyTree, ...], calls: float) -> Taped | None:
        """None if the work of this many compiled calls would take longer from a tape than it takes to compile."""
        directions, *rest = arguments
        program, shapes = jax.make_jaxpr(functools.partial(self.function, trace), return_shape=True)(
            *jax.device_put(rest)
        )
        slopes, results = map(jax.tree.structure, shapes)
        try:
            taped = Taped(record(program, len(jax.tree.leaves(shapes[0]))), slopes, results)
        except Exception:  # an operation that a tape lacks, or one that this JAX writes in another way
            _log.info("%s could not be put on a tape, and is compiled", self.__name__, exc_info=True)
            return None
        return taped if taped.work(round(calls * len(directions))) < _COMPILING else None
