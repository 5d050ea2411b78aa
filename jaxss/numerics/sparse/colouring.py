"""A sparse matrix's entries from a few products: columns that share no row can share one product.

The method is that of Curtis, Powell and Reid (1974). In a symmetric matrix a heavy row is read from its column.
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

from collections.abc import Callable, Iterator

import numpy as np
import scipy

Products = Callable[[np.ndarray], np.ndarray]  # a matrix times each row of the argument, as rows
_CELLS = 2_000_000  # in one batch of directions


def batches(count: int, length: int) -> Iterator[tuple[int, int]]:
    """The first and the end of each batch of `count` vectors, so that memory does not grow with their number."""
    size = 8 * max(_CELLS // (8 * length), 1)
    return ((first, min(first + size, count)) for first in range(0, count, size))


def colour_columns(matrix: scipy.sparse.sparray) -> np.ndarray:
    """A colour for each column, such that no row has two entries of one colour. Greedy, in the columns' order."""
    matrix = scipy.sparse.csc_array(matrix)
    ends, rows = matrix.indptr.tolist(), matrix.indices.tolist()
    seen, colours = [0] * matrix.shape[0], []  # the colours in each row, as bits
    for column in range(matrix.shape[1]):
        members, taken = rows[ends[column] : ends[column + 1]], 0
        for row in members:
            taken |= seen[row]
        lowest_free = ~taken & (taken + 1)
        for row in members:
            seen[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, int)


class Scattered:
    """Vectors that are mostly zero. Each of some values belongs at one position of one vector."""

    def __init__(self, vector: np.ndarray, position: np.ndarray) -> None:
        self._order = np.argsort(vector, kind="stable")
        self._vector, self._position = vector[self._order], position[self._order]

    def _within(self, first: int, end: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        part = slice(*np.searchsorted(self._vector, [first, end]))
        return self._order[part], (self._vector[part] - first, self._position[part])

    def spread(self, values: np.ndarray, first: int, vectors: np.ndarray) -> np.ndarray:
        """Write the values into a batch of vectors that begins with the vector `first`, and return it."""
        which, cells = self._within(first, first + len(vectors))
        vectors[cells] = values[which]
        return vectors

    def collect(self, values: np.ndarray, first: int, vectors: np.ndarray) -> None:
        """Read the values from such a batch."""
        which, cells = self._within(first, first + len(vectors))
        values[which] = vectors[cells]


def read_entries(
    products: Products, seeds: scipy.sparse.coo_array, cells: tuple[np.ndarray, np.ndarray], rows: int
) -> np.ndarray:
    """Some cells, by seed and row, of the products of a matrix of so many rows with each row of `seeds`."""
    (count, columns), found = seeds.shape, np.zeros(len(cells[0]))
    directions, wanted = Scattered(seeds.row, seeds.col), Scattered(*cells)
    for first, end in batches(count, max(rows, columns)):
        wanted.collect(found, first, products(directions.spread(seeds.data, first, np.zeros((end - first, columns)))))
    return found


def _with_heavy(matrix: scipy.sparse.csr_array, heavy: np.ndarray) -> np.ndarray:
    """Heavy columns are read in every row, and the others only in the rows that are not heavy."""
    colours, light = np.zeros(len(heavy), int), ~heavy
    colours[light] = colour_columns(matrix[light][:, light])
    colours[heavy] = colours.max() + 1 + colour_columns(matrix[:, heavy])
    return colours


def colour_symmetric(matrix: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """A colour for each column of a symmetric pattern of ones, and which columns count as heavy.

    A row that meets most columns, as that of a year among the effects of single fish, would force each of them
    to have its own colour. So the limit on a row's entries is tried at each power of two.
    """
    degree = np.diff(matrix.indptr)
    limits = {int(degree[degree <= 2**k].max(initial=0)) for k in range(int(degree.max()).bit_length() + 1)} - {0}

    def fewest(limit: int) -> float:
        heavy = degree > limit
        among_heavy = matrix @ heavy.astype(float)
        return (degree - among_heavy)[~heavy].max() + among_heavy.max()

    best = np.arange(len(degree)), np.zeros(len(degree), bool)
    for bound, limit in sorted((fewest(limit), -limit) for limit in limits)[:4]:
        if 1.3 * bound < best[0].max() + 1:
            colours = _with_heavy(matrix, degree > -limit)
            best = (colours, degree > -limit) if colours.max() < best[0].max() else best
    return best
