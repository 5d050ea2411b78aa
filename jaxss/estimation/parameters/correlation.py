"""Correlation among the elements of a vector, such as the ages of one year's catch.

Each kind takes the elements in turn and gives what is new in each. That is its Cholesky factor, in closed
form where there is one, which keeps a Hessian sparse and lets any element be missing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.arrays import choose, distinct, take

Vectors = Float[Array, "row element"]
Present = Bool[np.ndarray, "row element"]


class Innovations(NamedTuple):
    """Each element given those before it. Where an element is missing, these mean nothing."""

    z: Vectors  # independent and standard
    log_sd: Array  # of the element given the others, over its own sd


class Correlation(Component):
    """How errors go together across ages."""

    def innovations(self, x: Vectors, present: Present) -> Innovations:
        """Of vectors whose elements each have a variance of one."""
        raise NotImplementedError

    def check_size(self, size: int) -> None:
        """Raise `InputError` unless it suits vectors of this many elements."""


class NeighbourCorrelation(Correlation):
    """AR(1): one correlation for all neighbours, or one for each pair of them. Further apart, they multiply."""

    values: tuple[Quantity, ...]

    def check(self) -> None:
        self.require([abs(x) < 1 for x in self.values if isinstance(x, float)], "give values between -1 and 1.")

    def check_size(self, size: int) -> None:
        self.require(len(self.values) in (1, size - 1), f"give one value, or {size - 1}: one for each pair.")

    def innovations(self, x: Vectors, present: Present) -> Innovations:
        position = np.arange(present.shape[1])
        latest = np.maximum.accumulate(np.where(present, position, -1), axis=1)
        before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        gap = np.where(present & (before >= 0), position - before, 0)
        links, rho = jnp.asarray(self.values), jnp.asarray(1.0 * (gap > 0))
        for back in range(1, gap.max() + 1):
            rho = rho * choose(gap >= back, take(links, np.clip(position - back, 0, len(links) - 1)), 1.0)
        earlier = take(x.ravel(), np.arange(x.size).reshape(x.shape) - gap)
        return _given(x, rho * earlier, 1 - rho**2)


class EqualCorrelation(Correlation):
    """Compound symmetry: one correlation between every two ages."""

    value: Quantity

    def innovations(self, x: Vectors, present: Present) -> Innovations:
        before = np.tri(present.shape[1], k=-1).T
        count = present @ before
        weight = self.value / (1 + np.maximum(count - 1, 0) * self.value)
        return _given(x, weight * ((x * present) @ before), 1 - count * self.value * weight)


class FreeCorrelation(Correlation):
    """Any correlation matrix. `values` fill a unit lower triangle by rows, and each row is then scaled to length 1.

    All zeros mean no correlation. `FreeCorrelation.of(matrix)` gives the values for a known matrix.
    """

    values: tuple[Quantity, ...]

    @classmethod
    def of(cls, matrix: ArrayLike) -> "FreeCorrelation":
        """The fixed correlation of this correlation or covariance matrix."""
        root = np.linalg.cholesky(np.asarray(matrix))
        return cls(tuple((root / np.diag(root)[:, None])[np.tril_indices(len(root), -1)]))

    def check_size(self, size: int) -> None:
        pairs = size * (size - 1) // 2
        self.require(len(self.values) == pairs, f"give {pairs} values, one for each two of {size} ages.")

    def innovations(self, x: Vectors, present: Present) -> Innovations:
        size = present.shape[1]
        root = jnp.eye(size).at[np.tril_indices(size, -1)].set(jnp.asarray(self.values))
        root = root / jnp.sqrt(jnp.sum(root**2, axis=1, keepdims=True))
        first, pattern = distinct(present)
        both = present[first, :, None] & present[first, None, :]
        roots = jnp.linalg.cholesky(jnp.where(both, root @ root.T, np.eye(size)))
        inverses = jax.scipy.linalg.solve_triangular(roots, jnp.broadcast_to(np.eye(size), roots.shape), lower=True)
        z = jnp.sum(take(inverses, pattern) * (x * present)[:, None], axis=-1)
        return Innovations(z, take(jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)), pattern))


def _given(x: Vectors, mean: Vectors, variance: Array) -> Innovations:
    return Innovations((x - mean) / jnp.sqrt(variance), 0.5 * jnp.log(variance))


def innovations_of(x: Vectors, correlation: Correlation | None, present: Present | None = None) -> Innovations:
    """The same for independent elements too. By default none is missing."""
    if correlation is None:
        return Innovations(x, jnp.zeros(x.shape))
    return correlation.innovations(x, np.ones(x.shape, bool) if present is None else present)


def whitening(correlation: Correlation | None, size: int) -> Float[Array, "element element"]:
    """The inverse of the correlation matrix's Cholesky factor."""
    return innovations_of(jnp.eye(size), correlation).z.T


def colouring(correlation: Correlation | None, size: int) -> Float[Array, "element element"]:
    """That Cholesky factor. A triangle's inverse is a finite series, which unlike LAPACK can go on a tape."""
    inverse = whitening(correlation, size)
    diagonal = jnp.sum(inverse * np.eye(size), axis=1)
    root, below = jnp.eye(size), np.eye(size) - inverse / diagonal[:, None]
    for _ in range((size - 1).bit_length()):
        root, below = root + root @ below, below @ below
    return root / diagonal


def standard_nll(z: Array, heavy: float | np.ndarray = 0.0) -> Array:
    """Minus the log density of the standard normal, with the part `heavy` of it replaced by Student's t(3)."""
    normal = -0.5 * (z**2 + np.log(2 * np.pi))
    if not np.any(heavy):
        return -normal
    student = np.log(6 * np.sqrt(3) / np.pi) - 2 * jnp.log(3 + z**2)
    shares = np.log(np.maximum(np.array([1 - heavy, heavy]), 1e-300))
    return -jnp.logaddexp(shares[0] + normal, shares[1] + student)


def standard_draws(random: np.random.Generator, shape: tuple[int, ...], heavy: float | np.ndarray = 0.0) -> np.ndarray:
    """Draws from that density."""
    z = random.standard_normal(shape)
    return np.where(random.uniform(size=shape) < heavy, random.standard_t(3, shape), z) if np.any(heavy) else z
