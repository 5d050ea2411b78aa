"""A state-space model's objective as a graph of single numbers, which takes the place of three compiled programs."""

import logging
import threading
from collections import OrderedDict
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxss.base.identity import digest
from jaxss.estimation.inference.cache import Trace
from jaxss.estimation.inference.forward import Forward, Taped
from jaxss.estimation.inference.problem import Columns, Output
from jaxss.numerics.graph import Among, Graph, Jacobians, Network, Point, unroll
from jaxss.numerics.graph.nodes import lifted
from jaxss.numerics.tape import Unsupported

_KEPT = 8  # graphs of one family
_log = logging.getLogger(__name__)


@Forward
def whole(trace: Trace, values: Array, *rest: PyTree) -> PyTree:
    """The slopes are of no use, but asking for some has the tape refuse what it cannot differentiate."""
    return values[0], trace.evaluate(values, *rest)


def _shaped(cells: PyTree, flat: np.ndarray) -> PyTree:
    """The values of a graph's arrays, which lie end to end on the last axis."""
    (leaves, structure), end, found = jax.tree.flatten(cells), 0, []
    for x in leaves:
        part = flat[..., end : (end := end + x[0].size)].reshape((*flat.shape[:-1], *x.shape[1:]))
        found.append(part.astype(x.dtype, copy=False))
    return jax.tree.unflatten(structure, found)


class _Plans:
    """One graph, with the plans for what is asked of it. Threads may share it."""

    def __init__(self, taped: Taped, count: int, phase: int, numbers: list[np.ndarray], varying: list[bool]) -> None:
        """The `numbers` are the fixed parameters and then the data. Those that are not `varying` are constants."""
        self._graph, self._count = Graph(), count
        estimated = self._graph.input((count,))
        fixed, *data = (self._graph.input(x.shape) if own else x[None] for x, own in zip(numbers, varying, strict=True))
        arguments = np.concatenate([estimated, lifted(fixed)], 1), np.array([phase], np.int32), *data
        value, self.output = jax.tree.unflatten(taped.results, unroll(taped.tape, self._graph, arguments)[1:])
        self.objective, self._among = Jacobians(Network(self._graph, [value], count)), dict[bytes, Among | None]()

    def among(self, random: np.ndarray) -> Among | None:
        if (key := random.tobytes()) not in self._among:
            try:
                self._among[key] = Among(self.objective, random)
            except Unsupported:
                self._among[key] = None
        return self._among[key]

    @cached_property
    def results(self) -> Network | None:
        try:
            return Network(self._graph, jax.tree.leaves(self.output[:3]), 0)
        except Unsupported:
            return None

    @cached_property
    def derived(self) -> Jacobians | None:
        try:
            return Jacobians(Network(self._graph, jax.tree.leaves(self.output.derived), self._count), outputs=True)
        except Unsupported:
            return None


class Unrolled:
    """An objective with its own numbers, in one phase. One thread may use it at a time."""

    def __init__(self, plans: _Plans, given: np.ndarray) -> None:
        self._plans, self._given, self.among = plans, given, plans.among
        self._last: dict[Jacobians, Point] = {}

    def _point(self, plan: Jacobians, estimated: np.ndarray) -> Point:
        inputs, last = np.concatenate([estimated, self._given]), self._last.get(plan)
        if last is None or not np.array_equal(last.inputs, inputs):
            last = self._last[plan] = Point(plan, inputs)
        return last

    def at(self, estimated: np.ndarray) -> Point:
        """The objective. The last point is kept, since its derivatives build on each other."""
        return self._point(self._plans.objective, estimated)

    def derived_at(self, estimated: np.ndarray) -> Point | None:
        """The derived quantities, flat and in order of name. None if their graph is too large."""
        return None if self._plans.derived is None else self._point(self._plans.derived, estimated)

    def by_name(self, rows: np.ndarray) -> Columns:
        """Rows of such values, in the quantities' own shapes."""
        return _shaped(self._plans.output.derived, rows)

    def results(self, estimated: np.ndarray) -> PyTree:
        """The terms, the derived quantities and the details. None if their graph is too large."""
        if (network := self._plans.results) is None:
            return None
        with np.errstate(all="ignore"):
            flat = network.outputs @ network.forward(np.concatenate([estimated, self._given]))[0]
        return _shaped(self._plans.output[:3], flat)


class Family:
    """The graphs of objectives that differ in their numbers alone.

    The first one's numbers are constants, which leaves out all that is masked or zero. Where another's differ they
    are inputs, so that one graph serves a whole series of weights or of simulated data.
    """

    def __init__(self, taped: Taped, count: int, numbers: list[np.ndarray]) -> None:
        self.taped, self._count, self._numbers = taped, count, numbers
        self._plans, self._lock = OrderedDict[str, _Plans | None](), threading.Lock()

    def _planned(self, count: int, phase: int, numbers: list[np.ndarray], varying: list[bool]) -> _Plans | None:
        key = digest(count, phase, [None if own else x for x, own in zip(numbers, varying, strict=True)], varying)
        with self._lock:
            if key not in self._plans:
                try:
                    self._plans[key] = _Plans(self.taped, count, phase, numbers, varying)
                except Unsupported as reason:
                    _log.info("the objective has no graph in phase %d, and is compiled: %s", phase, reason)
                    self._plans[key] = None
            self._plans.move_to_end(key)
            if len(self._plans) > _KEPT:
                self._plans.popitem(last=False)
            return self._plans[key]

    def member(self, count: int, phase: int, numbers: list[np.ndarray]) -> Unrolled | None:
        """None if its graph would be too deep or too large, or cannot be made."""
        choices = [[False] * len(numbers)]
        if count == self._count:
            pairs = zip(numbers, self._numbers, strict=True)
            choices.insert(0, [not np.array_equal(*pair, equal_nan=True) for pair in pairs])
        for varying in choices:
            if (plans := self._planned(count, phase, numbers, varying)) is not None:
                given = (x.ravel() for x, own in zip(numbers, varying, strict=True) if own)
                return Unrolled(plans, np.concatenate([np.zeros(0), *given]))
        return None

    def results(self, values: np.ndarray, phase: int, data: list[np.ndarray]) -> Output:
        """All that the program gives, from its tape."""
        return self.taped(np.zeros((0, len(values))), values, np.int32(phase), data)[1][1]
