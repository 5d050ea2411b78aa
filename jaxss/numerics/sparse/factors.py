"""Cholesky factors of symmetric matrices that share a pattern: by QDLDL if it is sparse, and by LAPACK if not."""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

import weakref
from typing import Any, Protocol

import numpy as np
import scipy

from jaxss.numerics.sparse.inverse import InverseSubset

_SMALL, _FULL = 100, 0.25  # a matrix is factored as dense if it has no more rows, or this share of its entries


class Factor(Protocol):
    """A positive definite matrix, factored."""

    log_determinant: float

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The inverse times a vector, or times each row of a matrix."""

    def inverse_entries(self) -> np.ndarray:
        """The entries of the inverse where the pattern has them."""

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Columns whose covariance is the inverse, from columns of standard normal numbers."""


class Pattern:
    """Where a symmetric matrix has entries, on and above its diagonal. A matrix is then a vector of `entries`."""

    def __init__(self, matrix: scipy.sparse.sparray) -> None:
        """Any stored entry of the matrix or its transpose counts, and so does the whole diagonal."""
        given, self.size = scipy.sparse.coo_array(matrix), matrix.shape[0]
        diagonal = np.arange(self.size)
        rows = np.append(np.minimum(given.row, given.col), diagonal)
        self._keys = np.unique(np.append(np.maximum(given.row, given.col), diagonal) * self.size + rows)
        self.columns, self.rows = np.divmod(self._keys, self.size)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.multiplicity = np.where(self.rows == self.columns, 1.0, 2.0)  # of each entry in the whole matrix
        self.is_dense = self.size <= _SMALL or len(self.rows) > _FULL * self.size**2 / 2
        self._compressed = self.rows.astype(np.int32), np.append(0, self.diagonal + 1).astype(np.int32)
        self.idle_solvers: list[Any] = []  # each holds the ordering, which is dear to find again
        self.inverse_plan: tuple[InverseSubset, np.ndarray] | None = None

    @classmethod
    def full(cls, size: int) -> "Pattern":
        """Every entry."""
        return cls(scipy.sparse.coo_array(np.tri(size, dtype=bool)))

    def find(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The positions among the entries of these cells, which must be in the pattern."""
        keys = np.maximum(first, second).astype(np.int64) * self.size + np.minimum(first, second)
        return np.searchsorted(self._keys, keys)

    def joined(self, other: scipy.sparse.sparray) -> "Pattern":
        """With the entries of another matrix, which must not be negative."""
        return Pattern(other + self.upper(np.ones(len(self.rows))))

    def taken_from(self, narrower: "Pattern", entries: np.ndarray) -> np.ndarray:
        """A matrix's entries in this pattern, from those in one that it holds."""
        found = np.zeros(len(self.rows))
        found[self.find(narrower.rows, narrower.columns)] = entries
        return found

    def upper(self, entries: np.ndarray) -> scipy.sparse.csc_matrix:
        """The upper triangle."""
        return scipy.sparse.csc_matrix((entries, *self._compressed), (self.size, self.size))

    def whole(self, entries: np.ndarray) -> scipy.sparse.csr_array:
        """Both triangles."""
        upper = self.upper(entries)
        return scipy.sparse.csr_array(upper + scipy.sparse.triu(upper, 1).T)

    def times(self, entries: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The matrix times a vector."""
        upper = self.upper(entries)
        return upper @ vector + upper.T @ vector - entries[self.diagonal] * vector

    def factor(self, entries: np.ndarray) -> Factor | None:
        """None if the matrix is not positive definite."""
        if not np.isfinite(entries).all():
            return None
        try:
            return DenseFactor(self, entries) if self.is_dense else SparseFactor(self, entries)
        except scipy.linalg.LinAlgError:
            return None


class DenseFactor:
    """By LAPACK."""

    def __init__(self, pattern: Pattern, entries: np.ndarray) -> None:
        self._pattern = pattern
        self._upper = scipy.linalg.cholesky(pattern.upper(entries).toarray(), overwrite_a=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(np.diag(self._upper)).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return scipy.linalg.cho_solve((self._upper, False), right.T, check_finite=False).T

    def inverse_entries(self) -> np.ndarray:
        return scipy.linalg.lapack.dpotri(self._upper)[0][self._pattern.rows, self._pattern.columns]

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return scipy.linalg.solve_triangular(self._upper, noise)


class SparseFactor:
    """L D L', in the order of approximate minimum degree."""

    def __init__(self, pattern: Pattern, entries: np.ndarray) -> None:
        self._pattern = pattern
        try:
            self._solver = pattern.idle_solvers.pop()
        except IndexError:
            import qdldl

            self._solver = qdldl.Solver(pattern.upper(2 - pattern.multiplicity), upper=True)
        weakref.finalize(self, pattern.idle_solvers.append, self._solver)
        self._solver.update(pattern.upper(entries), upper=True)
        self.lower, self.pivots, self.order = self._solver.factors()
        if not (self.pivots > 0).all():
            raise scipy.linalg.LinAlgError
        self.log_determinant = float(np.log(self.pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(right).reshape(-1, self._pattern.size)
        return np.array([self._solver.solve(row) for row in rows]).reshape(right.shape)

    def inverse_entries(self) -> np.ndarray:
        pattern = self._pattern
        if pattern.inverse_plan is None:
            subset, place = InverseSubset(self.lower), np.argsort(self.order)
            pattern.inverse_plan = subset, subset.find(place[pattern.rows], place[pattern.columns])
        subset, wanted = pattern.inverse_plan
        return subset(self.lower.data, self.pivots)[wanted]

    def colour(self, noise: np.ndarray) -> np.ndarray:
        scaled = np.sqrt(self.pivots)[:, None] * noise
        return self.solve((scaled + self.lower @ scaled)[np.argsort(self.order)].T).T
