"""The log determinant of a weighted sum of banded matrices: traced for JAX, and by LAPACK for a tape or a graph.

A matrix is given by its lower band: for each row, the entries that lead up to the diagonal.
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

import functools

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxss.numerics.fusion import fused_scan


def _eliminated(weights: Array, bands: Array) -> Array:
    """One row leaves as each enters. Plain arithmetic keeps it within one kernel."""
    width = bands.shape[-1]

    def eliminate(window: Array, row: Array) -> tuple[Array, Array]:
        whole = jnp.concatenate([jnp.concatenate([window, row[:-1, None]], axis=1), row[None]])
        return whole[1:, 1:] - whole[1:, :1] * whole[:1, 1:] / whole[0, 0], whole[0, 0]

    rows = jnp.concatenate([jnp.tensordot(weights, bands, 1), np.eye(width)[[-1] * (width - 1)]])
    return jnp.log(fused_scan(eliminate, jnp.eye(width - 1), rows)[1]).sum()


@jax.custom_jvp
def band_log_determinant(weights: Float[Array, " matrix"], bands: Float[Array, "matrix row band"]) -> Array:
    """The sum must be positive definite, and the bands must be constants."""
    return _eliminated(weights, bands)


@band_log_determinant.defjvp
def _change(at: tuple[Array, Array], change: tuple[Array, Array]) -> tuple[Array, Array]:
    """By the gradient: a fused loop that carried the change too could not be reversed."""
    value, gradient = jax.value_and_grad(_eliminated)(*at)
    return value, jnp.sum(gradient * change[0])


def _root(weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Cholesky's factor in LAPACK's form, or NaN."""
    root, failed = scipy.linalg.lapack.dpbtrf(np.tensordot(weights, bands, 1).T)
    return root * np.nan if failed else root


def band_determinant(weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The log determinant as a tape's kernel."""
    return 2 * np.log(_root(weights[0], bands[0])[-1]).sum(keepdims=True)


def band_gradient(weights: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Its gradient by the weights, likewise."""
    return Series(bands[0]).coefficients(tuple(weights[0]))[None, 1 : 1 + len(bands[0])]


class Series:
    """Taylor's series of the log determinant in the weights, up to the second order."""

    def __init__(self, bands: Float[np.ndarray, "matrix row band"]) -> None:
        self._bands, (_, size, width) = bands, bands.shape
        uppers = (scipy.sparse.dia_array((band.T, np.arange(width)[::-1]), (size, size)).tocsr() for band in bands)
        self._matrices = [upper + scipy.sparse.triu(upper, 1).T for upper in uppers]
        self.coefficients = functools.lru_cache(16)(self._coefficients)

    def _coefficients(self, weights: tuple[float, ...]) -> np.ndarray:
        """The value, the gradient, and half the Hessian by rows."""
        root = _root(np.array(weights), self._bands)
        inverse = scipy.linalg.lapack.dpbtrs(root, np.eye(root.shape[1], order="F"), overwrite_b=True)[0].T
        shares = [matrix @ inverse for matrix in self._matrices]
        second = [-0.5 * np.vdot(turned, x) for turned in (x.T.copy() for x in shares) for x in shares]
        return np.array([2 * np.log(root[-1]).sum(), *map(np.trace, shares), *second])
