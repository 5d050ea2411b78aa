"""A graph made ready to sweep. Its sums become sparse matrices, which give the arguments of each layer of functions."""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from jaxss.numerics.graph.kinds import GATE, PRODUCT, Kind
from jaxss.numerics.graph.nodes import FACTOR, NODE, OFFSET, Graph, lifted
from jaxss.numerics.tape import Unsupported

_DEEPEST = 300  # layers, each of which costs a sweep some ten calls of NumPy
MOST_ENTRIES = 8_000_000


def _flat(arrays: list[np.ndarray], dtype: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(x.ravel() for x in arrays)]).astype(dtype)


def _matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, *shape: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)


def _reached(sources: np.ndarray, targets: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Which nodes can be reached from the `starts`, along these edges."""
    sources, targets = np.append(sources, np.full(len(starts), size)), np.append(targets, starts)
    edges, reached = _matrix(np.ones(len(sources)), sources, targets, size + 1, size + 1), np.zeros(size + 1, bool)
    reached[scipy.sparse.csgraph.breadth_first_order(edges, size, return_predecessors=False)] = True
    return reached[:-1]


class _Arguments(NamedTuple):
    """Those of the functions that some outputs need, and then the outputs. Each is a row of `matrix`, by node."""

    matrix: scipy.sparse.csr_array
    owner: np.ndarray
    slot: np.ndarray
    kind: np.ndarray
    kinds: list[Kind]


def _arguments(graph: Graph, outputs: np.ndarray) -> _Arguments:
    """With the sums written out. The column 0 holds the offsets."""
    size, numbers = graph.size, {kind: i for i, kind in enumerate(dict.fromkeys(x.kind for x in graph.calls))}
    listed = [(calls, slot, x) for calls in graph.calls for slot, x in enumerate(calls.arguments)]
    owner, counts = _flat([calls.nodes for calls, *_ in listed], int), [calls.nodes.size for calls, *_ in listed]
    slot, kind = np.repeat(np.reshape([(i, numbers[x.kind]) for x, i, _ in listed], (-1, 2)), counts, 0).T.astype(int)
    cells = np.concatenate([*(x.reshape(3, -1) for *_, x in listed), outputs], axis=1)
    node, last = cells[NODE].astype(int), len(owner)
    summed, term = (_flat([x[i] for x in graph.terms], int) for i in range(2))
    is_sum, factors = np.bincount(summed, minlength=size) > 0, _flat([x.factor for x in graph.terms])
    needed = _reached(np.append(owner, summed), np.append(node[:last] * ~is_sum[owner], term), node[last:], size)
    kept, plain = needed[summed] & (factors != 0), np.flatnonzero(needed & ~is_sum)
    factors = np.append(factors[kept], np.ones(len(plain)))
    sums = _matrix(factors, np.append(summed[kept], plain), np.append(term[kept], plain), size, size)
    while is_sum[sums.indices].any():
        if (sums := sums @ sums).nnz > MOST_ENTRIES:
            raise Unsupported("too many terms")
    used = needed[owner] & ~is_sum[owner]
    cells = cells[:, np.append(used, np.ones(outputs.shape[1], bool))]
    rows = np.arange(cells.shape[1])
    matrix = _matrix(cells[FACTOR], rows, cells[NODE], len(rows), size) @ sums
    matrix = matrix + _matrix(cells[OFFSET], rows, 0 * rows, len(rows), size)
    return _Arguments(matrix, owner[used], slot[used], kind[used], list(numbers))


def _depths(reader: np.ndarray, read: np.ndarray, owner: np.ndarray, size: int) -> np.ndarray:
    """For each node, the longest chain of functions that leads to it."""
    depth = np.zeros(size, int)
    depth[owner] = 1
    for layer in range(1, _DEEPEST):
        waits = depth[read] == layer
        reader, read = reader[waits], read[waits]
        if not len(reader):
            return depth
        depth[reader] = layer + 1
    raise Unsupported("too deep")


class _Group(NamedTuple):
    """The nodes of one kind in a layer, and the rows of each of their arguments."""

    kind: Kind
    nodes: slice
    arguments: list[slice]


class Layer(NamedTuple):
    """Nodes that read only those of earlier layers."""

    nodes: slice
    rows: slice
    groups: list[_Group]
    arguments: scipy.sparse.csr_array  # by row and node
    reads: scipy.sparse.csr_array  # the part of that which passes derivatives on
    readers: scipy.sparse.csr_array  # the same for all the rows, by this layer's nodes


class Network:
    """Some outputs of a graph, as a function of its inputs. The first `count` of those have derivatives.

    Its nodes are the number one, the inputs, and the functions. A row is an argument of one function, its `owner`.

    Attributes:
        partner: The other argument of a product. Any other row is its own.
        curved: The rows whose function has a second derivative by them and their partner.
    """

    def __init__(self, graph: Graph, outputs: list[np.ndarray], count: int) -> None:
        found = _arguments(graph, np.concatenate([np.zeros((3, 0)), *(lifted(x).reshape(3, -1) for x in outputs)], 1))
        rows, first = len(found.owner), 1 + graph.inputs
        cells = found.matrix[:rows].tocoo()
        depth = _depths(found.owner[cells.row], cells.col, found.owner, graph.size)[found.owner]
        order = np.lexsort((found.owner, found.slot, found.kind, depth))
        owner, slot, kind, depth = (x[order] for x in (found.owner, found.slot, found.kind, depth))
        number = np.zeros(graph.size, np.int32)
        number[:first], number[owner[slot == 0]] = np.arange(first), first + np.arange(np.sum(slot == 0))
        self.count, self.size, self.owner = count, first + int(np.sum(slot == 0)), number[owner].astype(np.intp)
        matrix = found.matrix[np.append(order, np.arange(rows, found.matrix.shape[0]))]
        renumbered = matrix.data, number[matrix.indices], matrix.indptr
        matrix = scipy.sparse.csr_array(renumbered, (matrix.shape[0], self.size))
        self.outputs, self.partner = matrix[rows:], np.arange(rows)
        product, gate = (np.isin(kind, [i for i, x in enumerate(found.kinds) if x is y]) for y in (PRODUCT, GATE))
        left, right = (np.flatnonzero((product | gate) & (slot == side)) for side in range(2))
        self.partner[left], self.partner[right] = right, left
        smooth = np.array([x.first is not None for x in found.kinds], bool)[kind]
        reads = self._live(matrix[:rows], smooth | product | (gate & (slot == 1)))
        live = np.diff(reads.indptr) > 0
        self._factors, self.curved = np.flatnonzero(live & ~smooth), live & live[self.partner]
        smooth_rows = ((x, np.flatnonzero(live & smooth & (kind == i))) for i, x in enumerate(found.kinds))
        self._smooth = [(x, own, self.owner[own]) for x, own in smooth_rows if len(own)]
        readers, self.layers = reads.T.tocsr(), list[Layer]()
        self._input_readers = readers[1 : 1 + count]
        for begin, end in itertools.pairwise(np.flatnonzero(np.diff(depth, prepend=0, append=0)).tolist()):
            edges = begin + np.flatnonzero(np.diff(kind[begin:end], prepend=-1, append=-1))
            groups = [self._group(found.kinds[kind[a]], a, b) for a, b in itertools.pairwise(edges.tolist())]
            nodes, own = slice(groups[0].nodes.start, groups[-1].nodes.stop), slice(begin, end)
            self.layers.append(Layer(nodes, own, groups, matrix[own], reads[own], readers[nodes]))

    def _live(self, matrix: scipy.sparse.csr_array, passes: np.ndarray) -> scipy.sparse.csr_array:
        """The entries that lie on a path of derivatives from an input to an output. Others may hold anything."""
        cells = matrix.tocoo()
        row, read, values = (x[passes[cells.row]] for x in (cells.row, cells.col, cells.data))
        moves = _reached(read, self.owner[row], 1 + np.arange(self.count), self.size)
        live = moves[read] & _reached(self.owner[row], read, self.outputs.indices, self.size)[self.owner[row]]
        return _matrix(values[live], row[live], read[live], *matrix.shape)

    def _group(self, kind: Kind, begin: int, end: int) -> _Group:
        nodes = slice(int(self.owner[begin]), int(self.owner[end - 1]) + 1)
        width = nodes.stop - nodes.start
        return _Group(kind, nodes, [slice(start, start + width) for start in range(begin, end, width)])

    def forward(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of the nodes and of the rows."""
        nodes, rows = np.empty(self.size), np.empty(len(self.owner))
        nodes[0], nodes[1 : 1 + len(inputs)] = 1.0, inputs
        for layer in self.layers:
            rows[layer.rows] = layer.arguments @ nodes
            for kind, own, arguments in layer.groups:
                nodes[own] = kind.value(*[rows[x] for x in arguments])
        return nodes, rows

    def first_derivatives(self, nodes: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of each row's function by that row."""
        first = np.zeros(len(rows))
        first[self._factors] = rows[self.partner[self._factors]]
        for kind, own, owners in self._smooth:
            assert kind.first is not None
            first[own] = kind.first(rows[own], nodes[owners])
        return first

    def higher_derivatives(self, nodes: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The second, by the row and its partner, and the third."""
        second, third = 1.0 * self.curved, np.zeros(len(rows))
        for kind, own, owners in self._smooth:
            assert kind.higher is not None
            second[own], third[own] = kind.higher(rows[own], nodes[owners])
        return second, third

    def backward(self, first: np.ndarray, by_node: np.ndarray, by_row: np.ndarray | None = None) -> np.ndarray:
        """The whole derivative by each node of something whose direct derivatives are these."""
        nodes, rows = by_node.copy(), np.zeros(len(first)) if by_row is None else by_row.copy()
        for layer in reversed(self.layers):
            nodes[layer.nodes] += layer.readers @ rows
            rows[layer.rows] += nodes[self.owner[layer.rows]] * first[layer.rows]
        nodes[1 : 1 + self.count] += self._input_readers @ rows
        return nodes

    def carried(self, first: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        """How each row moves if the nodes are moved directly by so much. It is the transpose of `backward`."""
        nodes, rows = by_node.copy(), np.zeros(len(first))
        for layer in self.layers:
            rows[layer.rows] = moves = layer.reads @ nodes
            nodes[layer.nodes] += np.bincount(self.owner[layer.rows] - layer.nodes.start, first[layer.rows] * moves)
        return rows
