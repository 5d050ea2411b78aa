"""The entries of a matrix's inverse that lie in the pattern of its factor, by Takahashi's equations.

With A = L D L' and Z its inverse, column j of Z follows from the later columns: sum_k Z[i, k] L[k, j] is 1 / D[j] for
i = j, and zero for i > j. Long columns are taken many at a time, as dense blocks. For the short ones, of which
there may be a hundred thousand, the equations are one sparse triangular system, so neither needs a loop over columns.
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

from typing import NamedTuple

import numpy as np
import scipy

_LONG = 16  # entries in a column
_WIDTH = 64  # columns in a block, unless more have the same rows


class _Block(NamedTuple):
    """A chain of columns, each the parent of the one before, with the rows below the last."""

    columns: np.ndarray
    entries: np.ndarray  # their positions in the factor
    cells: tuple[np.ndarray, np.ndarray]  # and in the dense block
    below: np.ndarray  # the positions of the inverse among the rows below, as a square


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`arange(start, start + count)` for each, end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


class InverseSubset:
    """The plan for one pattern. Entries go by column, each with its diagonal first."""

    def __init__(self, strictly_lower: scipy.sparse.csc_matrix) -> None:
        self._size = size = strictly_lower.shape[0]
        self._counts = np.diff(strictly_lower.indptr).astype(np.int64) + 1
        self._diagonal = np.cumsum(self._counts) - self._counts
        self._rows = np.insert(strictly_lower.indices.astype(np.int64), strictly_lower.indptr[:-1], np.arange(size))
        self._off_diagonal = np.delete(np.arange(len(self._rows)), self._diagonal)
        column = np.repeat(np.arange(size), self._counts)
        self._keys = column * size + self._rows
        chains = self._chains()
        self._blocks = [self._block(np.array(chain)) for chain in sorted(chains, key=lambda chain: -chain[-1])]
        in_block = np.zeros(size, bool)
        in_block[[j for chain in chains for j in chain]] = True
        # The equation of an entry that a block gives has that entry alone.
        terms = np.where(in_block, 1, self._counts)[column]
        self._coefficients = ranges(self._diagonal[column], terms)
        self._unknowns = self.find(np.repeat(self._rows, terms), self._rows[self._coefficients]).astype(np.int32)
        self._ends = np.append(0, np.cumsum(terms)).astype(np.int32)

    def find(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The positions of entries, which must be in the factor's pattern or its transpose."""
        return np.searchsorted(self._keys, np.minimum(first, second) * self._size + np.maximum(first, second))

    def _chains(self) -> list[list[int]]:
        """The long columns and all that they depend on, cut into chains up the elimination tree."""
        counts, wanted = self._counts.tolist(), (self._counts > _LONG).tolist()
        parents = self._rows[self._diagonal + (self._counts > 1)].tolist()
        chains: list[list[int]] = []
        leading_to: dict[int, list[int]] = {}
        for j, parent in enumerate(parents):
            if not wanted[j]:
                continue
            wanted[parent] = True
            if not (chain := leading_to.pop(j, [])):
                chains.append(chain)
            chain.append(j)
            if len(chain) < _WIDTH or counts[j] == counts[parent] + 1:
                leading_to[parent] = max(leading_to.get(parent, []), chain, key=len)
        return chains

    def _block(self, columns: np.ndarray) -> _Block:
        counts = self._counts[columns]
        entries = ranges(self._diagonal[columns], counts)
        below = self._rows[entries[len(entries) - counts[-1] + 1 :]]
        rows = np.searchsorted(np.append(columns, below), self._rows[entries])
        cells = rows, np.repeat(np.arange(len(columns)), counts)
        return _Block(columns, entries, cells, self.find(below[:, None], below).astype(np.int32))

    def __call__(self, strictly_lower: np.ndarray, pivots: np.ndarray) -> np.ndarray:
        """The inverse's entries, from the factor's entries and D."""
        lower, inverse = np.ones(len(self._rows)), np.zeros(len(self._rows))
        lower[self._off_diagonal], inverse[self._diagonal] = strictly_lower, 1 / pivots
        for columns, entries, cells, below in self._blocks:
            width = len(columns)
            block = np.zeros((width + len(below), width))
            block[cells] = lower[entries]
            undone = scipy.linalg.lapack.dtrtri(block[:width], lower=1, unitdiag=1)[0]
            carried = block[width:] @ undone
            block[width:] = -inverse[below] @ carried
            block[:width] = (undone.T / pivots[columns]) @ undone - carried.T @ block[width:]
            inverse[entries] = block[cells]
        system = scipy.sparse.csr_array(
            (lower[self._coefficients], self._unknowns, self._ends), (len(lower), len(lower))
        )
        return scipy.sparse.linalg.spsolve_triangular(
            system, inverse, lower=False, overwrite_A=True, overwrite_b=True, unit_diagonal=True
        )
