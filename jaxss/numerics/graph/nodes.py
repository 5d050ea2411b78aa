"""Arithmetic on arrays whose cells stand for a graph's nodes. What is known is worked out at once.

As on a tape, an array has a leading axis. It has length one if the array is known. Otherwise it has three rows, which
give each cell as a node, a factor and an offset, so that indexing needs no rules of its own and a constant no node.
"""

from typing import NamedTuple

import numpy as np

from jaxss.numerics.graph.kinds import GATE, PRODUCT, Kind
from jaxss.numerics.tape import Unsupported

NODE, FACTOR, OFFSET = range(3)
_MOST_NODES = 3_000_000
_MANY = 64  # cells, among which it pays to look for repeats


def is_known(x: np.ndarray) -> bool:
    """Whether an array is held as its values."""
    return len(x) == 1


def lifted(x: np.ndarray) -> np.ndarray:
    """In three rows, even if it is known. The node 0 stands for none."""
    if not is_known(x):
        return x
    cells = np.zeros((3, *x.shape[1:]))
    cells[OFFSET] = x[0]
    return cells


def lowered(x: np.ndarray) -> np.ndarray:
    """As its values, if it has no node."""
    return x if is_known(x) or x[NODE].any() else x[OFFSET:]


def _cells(node: np.ndarray, factor: np.ndarray | float, offset: np.ndarray | float) -> np.ndarray:
    cells = np.empty((3, *np.shape(node)))
    cells[NODE], cells[FACTOR], cells[OFFSET] = node, factor, offset
    return cells


def _together(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    each = tuple(map(lifted, arrays))
    return each if all(x.shape == each[0].shape for x in each) else np.broadcast_arrays(*each)


class Terms(NamedTuple):
    """Parts of sums: each `owner` is a node that adds up its nodes times their factors. The node 0 is one."""

    owner: np.ndarray
    node: np.ndarray
    factor: np.ndarray


class Calls(NamedTuple):
    """Nodes that are one function of their arguments."""

    kind: Kind
    nodes: np.ndarray
    arguments: tuple[np.ndarray, ...]


class Graph:
    """The nodes so far. The inputs come first, from the number 1."""

    def __init__(self) -> None:
        self.size, self.inputs = 1, 0
        self.terms: list[Terms] = []
        self.calls: list[Calls] = []

    def _new(self, like: np.ndarray) -> np.ndarray:
        self.size += like.size
        if self.size > _MOST_NODES:
            raise Unsupported("too many nodes")
        return np.arange(self.size - like.size, self.size).reshape(like.shape)

    def input(self, shape: tuple[int, ...]) -> np.ndarray:
        """An array of new inputs. Ask for them all before any arithmetic."""
        nodes = self._new(np.empty(shape))
        self.inputs = self.size - 1
        return _cells(nodes, 1.0, 0.0)

    def _called(self, kind: Kind, *arguments: np.ndarray) -> np.ndarray:
        """Cells that repeat, as an sd does down the years, share a node."""
        nodes = arguments[0][NODE]
        if nodes.size > _MANY:
            _, first, which = np.unique(nodes * self.size + arguments[-1][NODE], return_index=True, return_inverse=True)
            distinct = tuple(x.reshape(3, -1)[:, first] for x in arguments)
            if len(first) < nodes.size and all(map(np.array_equal, arguments, (x[:, which] for x in distinct))):
                return self._called(kind, *distinct)[which]
        self.calls.append(Calls(kind, nodes := self._new(nodes), arguments))
        return nodes

    def redefine(self, nodes: np.ndarray, cells: np.ndarray) -> None:
        """Nodes that were functions become these cells."""
        self.terms += [Terms(nodes, cells[NODE], cells[FACTOR]), Terms(nodes, 0 * nodes, cells[OFFSET])]

    def call(self, kind: Kind, *arguments: np.ndarray) -> np.ndarray:
        """A function of each cell."""
        if all(map(is_known, arguments)):
            return kind.value(*arguments)
        arguments = _together(*arguments)
        nodes, moves = self._called(kind, *arguments), np.any([x[NODE] for x in arguments], axis=0)
        if moves.all():
            return _cells(nodes, 1.0, 0.0)
        return _cells(nodes * moves, moves, np.where(moves, 0.0, kind.value(*(x[OFFSET] for x in arguments))))

    def add(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The sum of each pair of cells."""
        if is_known(x) or is_known(y):
            return x + y if is_known(x) and is_known(y) else lifted(x) + lifted(y)
        x, y = _together(x, y)
        nodes, both = self._new(x[NODE]), x[NODE] * y[NODE] != 0
        self.terms += [Terms(nodes, part[NODE], part[FACTOR]) for part in (x, y)]
        total = x + y
        total[NODE], total[FACTOR] = np.where(both, nodes, total[NODE]), np.where(both, 1.0, total[FACTOR])
        return total

    @staticmethod
    def negative(x: np.ndarray) -> np.ndarray:
        """Of each cell."""
        return -x if is_known(x) else _cells(x[NODE], -x[FACTOR], -x[OFFSET])

    def subtract(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The difference of each pair of cells."""
        return self.add(x, self.negative(y))

    def multiply(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The product of each pair of cells. A known zero leaves no trace of the other factor."""
        x, y = (y, x) if is_known(x) else (x, y)
        if is_known(x):
            return x * y
        if is_known(y) and np.isfinite(y).all():
            return _cells(x[NODE] * (y[0] != 0), x[FACTOR] * y[0], x[OFFSET] * y[0])
        x, y = _together(x, y)
        node = x[NODE] + y[NODE]
        factor = np.where(node != 0, x[FACTOR] * y[OFFSET] + y[FACTOR] * x[OFFSET], 0.0)
        scaled = _cells(node * (factor != 0), factor, x[OFFSET] * y[OFFSET])
        both = (x[NODE] * y[NODE] != 0) | ~np.isfinite(factor)
        return np.where(both, _cells(self._called(PRODUCT, x, y), 1.0, 0.0), scaled) if both.any() else scaled

    def blend(self, share: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """x where the share is one, and y where it is zero. The share has no derivative."""
        if is_known(share) and share.dtype == bool:
            return np.where(share, *((x, y) if is_known(x) and is_known(y) else (lifted(x), lifted(y))))
        share, rest = lifted(share), lifted(self.subtract(np.ones((1,) * share.ndim), share))
        parts = (
            np.where(
                (part[NODE] == 0) & np.isin(part[OFFSET], (0, 1)),
                np.where(part[OFFSET] == 1, lifted(chosen), 0.0),
                self.call(GATE, part, chosen),
            )
            for part, chosen in ((share, x), (rest, y))
        )
        return self.add(*parts)

    def grouped(self, x: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
        """The sums of the cells in each of so many groups."""
        node, factor, offset = lifted(x).reshape(3, -1)
        groups = groups.ravel()
        several = np.bincount(groups, node != 0, count) > 1
        nodes, total = self._new(several), np.array([np.bincount(groups, x, count) for x in (node, factor, offset)])
        self.terms.append(Terms(nodes[groups], node, factor))
        return _cells(np.where(several, nodes, total[NODE]), np.where(several, 1.0, total[FACTOR]), total[OFFSET])

    def total(self, x: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """The sum along some axes, of which the leading one is number 0."""
        if is_known(x):
            return x.sum(axes)
        kept = np.empty([1 if axis in axes else n for axis, n in enumerate(x.shape)][1:])
        groups = np.broadcast_to(np.arange(kept.size).reshape(kept.shape), x.shape[1:])
        return self.grouped(x, groups, kept.size).reshape([n for axis, n in enumerate(x.shape) if axis not in axes])
