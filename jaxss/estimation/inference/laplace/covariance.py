"""Standard errors with random effects, from sparse factors and never from a dense matrix of them.

A quantity's variance has two parts: that of the effects given the other parameters, and that which comes of
those parameters, with the mode following them (Kass and Steffey, 1989).
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.parameters.layout import Layout
from jaxss.numerics.sparse.colouring import Products, batches, colour_columns, read_entries
from jaxss.numerics.sparse.factors import Factor, Pattern
from jaxss.numerics.sparse.probing import probe, unit_vectors

FEW_PARAMETERS = 1500  # up to here, a Jacobian is taken whole
_LOCAL = 128  # effects for each quantity, beyond which the entries of the inverse among them are too many
_FEW_QUANTITIES = 64  # up to here, each gets its own gradient


class Slopes(NamedTuple):
    """The Jacobian of `size` quantities, by its products with directions and with weights on the quantities."""

    size: int
    forward: Products
    backward: Products


class Parts(NamedTuple):
    """The Hessian among all the parameters, in the form in which it is small."""

    random: np.ndarray  # the places of the effects
    pattern: Pattern
    entries: np.ndarray  # of the joint objective's Hessian among them
    response: np.ndarray  # of their mode, by fixed parameter and effect
    marginal: np.ndarray  # the marginal objective's Hessian among the fixed parameters

    def arrays(self) -> dict[str, np.ndarray]:
        """For storing."""
        cells = {"rows": self.pattern.rows, "columns": self.pattern.columns, "entries": self.entries}
        return {"random": self.random, **cells, "response": self.response, "marginal": self.marginal}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Parts":
        """From what `arrays` gave."""
        random, rows, columns = (arrays[name].astype(int) for name in ("random", "rows", "columns"))
        pattern = Pattern(scipy.sparse.coo_array((np.ones(len(rows)), (rows, columns)), (len(random),) * 2))
        return cls(random, pattern, arrays["entries"], arrays["response"], arrays["marginal"])


class MarginalCovariance(Covariance):
    """`root` and `flat` hold the part that comes of the fixed parameters alone."""

    def __init__(self, layout: Layout, parts: Parts, held: np.ndarray) -> None:
        self.parts, self._layout, self.held = parts, layout, held
        self._fixed = np.setdiff1d(np.arange(layout.count), parts.random)
        self._following = np.zeros((layout.count, len(self._fixed)))
        self._following[self._fixed], self._following[parts.random] = np.eye(len(self._fixed)), parts.response.T
        self._decompose(layout, parts.marginal, self._fixed, lambda moves: self._following @ moves)

    @cached_property
    def factor(self) -> Factor:
        """Of the Hessian among the effects."""
        if (factor := self.parts.pattern.factor(self.parts.entries)) is None:
            raise InputError("the stored Hessian of the random effects is damaged. Run the model again.")
        return factor

    @property
    def hessian(self) -> np.ndarray:
        """Dense. Its inverse is the covariance of the fixed and the random effects together."""
        parts = self.parts
        gaps = np.zeros((len(parts.random), self._layout.count))  # of the effects from their mode
        gaps[np.arange(len(gaps)), parts.random], gaps[:, self._fixed] = 1.0, -parts.response.T
        hessian = gaps.T @ (parts.pattern.whole(parts.entries) @ gaps)
        hessian[np.ix_(self._fixed, self._fixed)] += parts.marginal
        return hessian

    def _conditional(self, slopes: np.ndarray) -> np.ndarray:
        along = self._layout.centred(slopes.T)[self.parts.random].T
        return np.sum(along * self.factor.solve(along), axis=1)

    def parameter_errors(self) -> np.ndarray:
        random, variances = self.parts.random, np.zeros(self._layout.count)
        variances[random] = self.factor.inverse_entries()[self.parts.pattern.diagonal]
        for group in self._layout.centred_groups():
            mean, with_mean = np.isin(random, group) / len(group), np.zeros(len(variances))
            with_mean[random] = self.factor.solve(mean)
            variances[group] += mean @ with_mean[random] - 2 * with_mean[group]
        return np.where(self.held, np.nan, self._combined(self.root, self.flat, variances, 1.0))

    def matrix(self) -> np.ndarray:
        random, matrix = self.parts.random, np.zeros((self._layout.count,) * 2)
        matrix[np.ix_(random, random)] = self.factor.solve(np.eye(len(random)))
        matrix = self._layout.centred(self._layout.centred(matrix).T) + self.root @ self.root.T
        unknown = np.isnan(self.parameter_errors()) & ~self.held
        return np.where(unknown[:, None] | unknown, np.nan, matrix)

    def errors_of(self, function: Callable[[Array], Array], estimated: np.ndarray) -> np.ndarray:
        if len(estimated) <= FEW_PARAMETERS:
            return super().errors_of(function, estimated)
        shape, point = jax.eval_shape(function, estimated).shape, jax.numpy.asarray(estimated)
        forward = jax.jit(jax.vmap(lambda direction: jax.jvp(function, (point,), (direction,))[1].ravel()))
        backward = jax.jit(jax.vmap(lambda weights: jax.vjp(function, point)[1](weights.reshape(shape))[0]))
        slopes = Slopes(int(np.prod(shape)), lambda x: np.asarray(forward(x)), lambda x: np.asarray(backward(x)))
        return self.errors_along(slopes).reshape(shape)

    def _local_variances(self, forward: Products, pattern: scipy.sparse.csr_array) -> np.ndarray:
        """Of quantities that each depend on few effects. The inverse is needed only among those."""
        parts, cells, colours = self.parts, pattern.tocoo(), colour_columns(pattern)
        seeds = scipy.sparse.coo_array((np.ones(len(colours)), (colours, np.arange(len(colours)))))
        found = read_entries(forward, seeds, (colours[cells.col], cells.row), pattern.shape[0])
        jacobian = scipy.sparse.csr_array((found, cells.coords), pattern.shape)
        wider = parts.pattern.joined(pattern.T @ pattern)
        if (factor := wider.factor(wider.taken_from(parts.pattern, parts.entries))) is None:
            return np.full(pattern.shape[0], np.nan)
        inverse, counts = factor.inverse_entries(), np.diff(jacobian.indptr)
        variances, row = np.zeros(len(counts)), np.repeat(np.arange(len(counts)), counts)
        for k in range(counts.max()):  # each entry of a row, with the row's kth
            first = np.flatnonzero(counts[row] > k)
            second = jacobian.indptr[row[first]] + k
            among = inverse[wider.find(jacobian.indices[first], jacobian.indices[second])]
            variances += np.bincount(row[first], jacobian.data[first] * jacobian.data[second] * among, len(counts))
        return variances

    def errors_along(self, slopes: Slopes) -> np.ndarray:
        """Standard errors without the whole Jacobian. Only a quantity of many effects costs a solve of its own."""
        random, count = self.parts.random, self._layout.count

        def forward(directions: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(directions), count))
            wide[:, random] = directions
            return slopes.forward(self._layout.centred(wide.T).T)

        variances, heavy = np.zeros(slopes.size), np.arange(slopes.size)
        if slopes.size > _FEW_QUANTITIES:
            pattern, heavy = probe(forward, (slopes.size, len(random)), symmetric=False, most=_LOCAL * slopes.size)
            # A sum of many effects would fill the inverse among them all.
            heavy = np.union1d(heavy, np.flatnonzero(np.diff(pattern.indptr) > _LOCAL))
            pattern = scipy.sparse.csr_array(
                scipy.sparse.diags_array(1.0 * ~np.isin(np.arange(slopes.size), heavy)) @ pattern
            )
            pattern.eliminate_zeros()
            variances = self._local_variances(forward, pattern) if pattern.nnz else variances
        for first, end in batches(len(heavy), max(count, slopes.size)):
            variances[heavy[first:end]] = self._conditional(
                slopes.backward(unit_vectors(heavy[first:end], slopes.size))
            )
        along = slopes.forward(np.hstack([self.root, self.flat, np.zeros((count, 1))]).T)[:-1].T
        return self._combined(along[:, : self.root.shape[1]], along[:, self.root.shape[1] :], variances, 1.0)
