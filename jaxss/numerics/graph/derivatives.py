"""A network's sparse Jacobians, its Hessian, and the gradient of a weighted sum of that Hessian's entries.

With U the Jacobian of the functions' arguments, the Hessian is U'SU, where S holds each function's second derivatives
times the output's derivative by that function. So its pattern is known beforehand, and its cost goes by its entries.
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from jaxss.numerics.graph.network import MOST_ENTRIES, Network
from jaxss.numerics.sparse.factors import Pattern
from jaxss.numerics.sparse.inverse import ranges
from jaxss.numerics.tape import Unsupported


def _spread(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These ranges end to end, and which range each number is from."""
    if counts.sum() > MOST_ENTRIES:
        raise Unsupported("too many derivatives")
    return ranges(starts, counts), np.repeat(np.arange(len(counts)), counts)


class _Stage(NamedTuple):
    """How one layer's entries come about: those of its rows from earlier nodes', and those of its nodes from these."""

    entries: slice
    matrix: scipy.sparse.csr_array
    passed: np.ndarray  # the rows' entries whose function is read again
    rows: np.ndarray  # of those
    targets: np.ndarray  # and where they go, among the layer's nodes' entries
    nodes: slice


class Jacobians:
    """The plan for the derivatives of a network's rows by its inputs, and with `outputs` of those as further rows."""

    def __init__(self, network: Network, outputs: bool = False) -> None:
        self.network, count, length = network, network.count, len(network.owner)
        parts = [(layer.rows.start, layer.reads) for layer in network.layers] + [(length, network.outputs)] * outputs
        is_read = np.zeros(network.size + 1, bool)
        for _, reads in parts:
            is_read[reads.indices] = True
        owner = np.append(network.owner, np.full(network.outputs.shape[0] * outputs, network.size))
        starts, counts, columns = np.arange(network.size) - 1, np.zeros(network.size, int), np.arange(count)
        counts[1 : 1 + count], found, done = 1, [np.zeros(0, int)], 0
        self.stages: list[_Stage] = []
        for first, reads in parts:
            cells = reads.tocoo()
            source, cell = _spread(starts[cells.col], counts[cells.col])
            keys, entry = np.unique(
                (first + cells.row.astype(int))[cell] * count + columns[source], return_inverse=True
            )
            places = entry.astype(np.int32), source.astype(np.int32)
            matrix = scipy.sparse.csr_array((cells.data[cell], places), (len(keys), len(columns)))
            passed = np.flatnonzero(is_read[owner[keys // count]])
            rows, column = np.divmod(keys[passed], count)
            own, targets = np.unique(owner[rows] * count + column, return_inverse=True)
            nodes, begin, many = np.unique(own // count, return_index=True, return_counts=True)
            starts[nodes], counts[nodes] = len(columns) + begin, many
            made = slice(len(columns), len(columns) + len(own))
            self.stages.append(_Stage(slice(done, done := done + len(keys)), matrix, passed, rows, targets, made))
            columns, found = np.append(columns, own % count), [*found, keys]
            if done > MOST_ENTRIES:
                raise Unsupported("too many derivatives")
        self.rows, self.columns = np.divmod(np.concatenate(found), count)
        self._node_entries, self._shape = len(columns), (len(owner), count)
        ends = np.searchsorted(self.rows, np.arange(len(owner) + 1))
        self._compressed = self.columns.astype(np.int32), ends.astype(np.int32)

    def entries(self, first: np.ndarray) -> np.ndarray:
        """From the functions' first derivatives."""
        rows, nodes = np.empty(len(self.rows)), np.ones(self._node_entries)
        for stage in self.stages:
            rows[stage.entries] = own = stage.matrix @ nodes[: stage.nodes.start]
            nodes[stage.nodes] = np.bincount(stage.targets, own[stage.passed] * first[stage.rows])
        return rows

    def matrix(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        """By row and input."""
        return scipy.sparse.csr_array((entries, *self._compressed), self._shape)

    @cached_property
    def _readers(self) -> list[scipy.sparse.csr_array]:
        """The stages' matrices transposed, and cut up by the stage that makes each node's entry."""
        wide = [
            scipy.sparse.csr_array((x.data, x.indices, x.indptr), (x.shape[0], self._node_entries))
            for x in (stage.matrix for stage in self.stages)
        ]
        readers = scipy.sparse.vstack(wide).T.tocsr()
        return [readers[stage.nodes] for stage in self.stages]

    def backward(self, first: np.ndarray, entries: np.ndarray, by_entry: np.ndarray) -> np.ndarray:
        """The derivative by the `first` derivatives of something whose direct derivatives by the entries are given."""
        by_entry, by_first = by_entry.copy(), np.zeros(len(first))
        for stage, readers, layer in reversed(list(zip(self.stages, self._readers, self.network.layers, strict=True))):
            pull, rows = (readers @ by_entry)[stage.targets], layer.rows
            by_entry[stage.entries][stage.passed] += pull * first[stage.rows]
            by_row = pull * entries[stage.entries][stage.passed]
            by_first[rows] = np.bincount(stage.rows - rows.start, by_row, rows.stop - rows.start)
        return by_first


class _Pairs(NamedTuple):
    """Two of U's entries, the row of the first, and where their product goes."""

    first: np.ndarray
    second: np.ndarray
    row: np.ndarray
    place: np.ndarray


class Among:
    """The plan for the Hessian among some inputs, which must be in order: each pair of U's entries that adds to it."""

    def __init__(self, jacobians: Jacobians, inputs: np.ndarray) -> None:
        network, position = jacobians.network, np.full(jacobians.network.count, -1)
        position[inputs] = np.arange(len(inputs))
        self.taken = np.flatnonzero((position[jacobians.columns] >= 0) & network.curved[jacobians.rows])
        self.rows, columns = jacobians.rows[self.taken], position[jacobians.columns[self.taken]]
        # An entry pairs with those of its row's partner that lie at or after its column.
        keys, partners = self.rows * len(inputs) + columns, network.partner[self.rows] * len(inputs)
        starts, ends = np.searchsorted(keys, partners + columns), np.searchsorted(keys, partners + len(inputs))
        self.second, first = _spread(starts, ends - starts)
        self._ends = np.append(0, np.cumsum(ends - starts)).astype(np.int32)
        cells, self.place = np.unique(columns[self.second] * len(inputs) + columns[first], return_inverse=True)
        later, earlier = np.divmod(cells, len(inputs))
        self.pattern = Pattern(scipy.sparse.coo_array((np.ones(len(cells)), (earlier, later)), (len(inputs),) * 2))
        self.place = self.pattern.find(earlier, later)[self.place]
        self._place, self._second = self.place.astype(np.int32), self.second.astype(np.int32)
        # The other inputs' rows of the Hessian are taken whole.
        self.others, count = np.flatnonzero(position < 0), network.count
        own = np.flatnonzero((position[jacobians.columns] < 0) & network.curved[jacobians.rows])
        starts, ends = (np.searchsorted(jacobians.rows, network.partner[jacobians.rows[own]] + i) for i in range(2))
        second, first = _spread(starts, ends - starts)
        row = np.searchsorted(self.others, jacobians.columns[own])[first]
        self.across = _Pairs(own[first], second, jacobians.rows[own][first], row * count + jacobians.columns[second])

    def summed(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The Hessian's entries, from those of SU and of U."""
        shape = len(self.pattern.rows), len(left)
        return scipy.sparse.csc_array((right[self.second], self._place, self._ends), shape) @ left

    def weighted(self, weights: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix between SU and U that gives the weighted sum of the Hessian's entries."""
        return scipy.sparse.csr_array((weights[self.place], self._second, self._ends), (len(self.taken),) * 2)


class Point:
    """A network at one set of inputs. Each order of derivative is worked out when it is first called for.

    Second derivatives and beyond are those of the sum of the outputs.
    """

    def __init__(self, jacobians: Jacobians, inputs: np.ndarray) -> None:
        self.inputs, self._jacobians, self._network = inputs, jacobians, jacobians.network
        self._values = self._network.forward(inputs)
        self.outputs = self._network.outputs @ self._values[0]

    @cached_property
    def _first(self) -> np.ndarray:
        return self._network.first_derivatives(*self._values)

    @cached_property
    def _by_node(self) -> np.ndarray:
        outputs = self._network.outputs
        return self._network.backward(self._first, np.bincount(outputs.indices, outputs.data, self._network.size))

    @property
    def gradient(self) -> np.ndarray:
        return self._by_node[1 : 1 + self._network.count].copy()

    @cached_property
    def _entries(self) -> np.ndarray:
        return self._jacobians.entries(self._first)

    @cached_property
    def jacobian(self) -> scipy.sparse.csr_array:
        """Of the outputs, if the plan has them."""
        return self._jacobians.matrix(self._entries)[len(self._first) :]

    @cached_property
    def _higher(self) -> tuple[np.ndarray, np.ndarray]:
        return self._network.higher_derivatives(*self._values)

    @cached_property
    def _bends(self) -> np.ndarray:
        """S, by row."""
        return np.where(self._network.curved, self._by_node[self._network.owner] * self._higher[0], 0.0)

    def products(self, directions: np.ndarray) -> np.ndarray:
        """The Hessian times each row."""
        slopes = self._jacobians.matrix(self._entries)
        moved = (slopes @ directions.T)[self._network.partner]
        moved *= self._bends[:, None]
        return (slopes.T @ moved).T

    def hessian(self, among: Among) -> np.ndarray:
        """The entries of its pattern."""
        slopes = self._entries[among.taken]
        return among.summed(self._bends[among.rows] * slopes, slopes)

    def across(self, among: Among) -> np.ndarray:
        """The Hessian's rows for the other inputs."""
        (first, second, row, place), shape = among.across, (len(among.others), self._network.count)
        terms = self._bends[row] * self._entries[first] * self._entries[second]
        return np.bincount(place, terms, shape[0] * shape[1]).reshape(shape)

    def bending(self, among: Among, weights: np.ndarray) -> np.ndarray:
        """The gradient of the sum of those entries times these weights, by taking the steps to them backwards."""
        network, first, (second, third) = self._network, self._first, self._higher
        slopes, bends, pairs = self._entries[among.taken], self._bends[among.rows], among.weighted(weights)
        pulls, by_entry = pairs @ slopes, np.zeros(len(self._entries))
        by_entry[among.taken] = bends * pulls + pairs.T @ (bends * slopes)
        by_bend, by_owner = np.bincount(among.rows, slopes * pulls, len(first)), self._by_node[network.owner]
        by_first = self._jacobians.backward(first, self._entries, by_entry)
        moves = network.carried(first, np.bincount(network.owner, by_bend * second, network.size))
        by_first += by_owner * moves
        by_row = np.where(network.curved, by_first[network.partner] * second, 0.0)
        by_row += np.where(by_bend != 0, by_bend * by_owner * third, 0.0)
        return network.backward(first, np.zeros(network.size), by_row)[1 : 1 + network.count]
