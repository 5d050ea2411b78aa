"""The log determinant of a weighted sum of sparse matrices, as a function that JAX can differentiate."""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.numerics.sparse.factors import Factor, Pattern

_STEP = 1e-4  # of the distance over which the matrix stays positive definite


class WeightedSum:
    """Symmetric matrices of one size. The work is done on the host, and once for each set of weights."""

    def __init__(self, matrices: Sequence[scipy.sparse.coo_array]) -> None:
        self.pattern = Pattern(sum(map(abs, matrices[1:]), abs(matrices[0])))
        self._entries = np.zeros((len(matrices), len(self.pattern.rows)))
        for entries, upper in zip(self._entries, map(scipy.sparse.triu, matrices), strict=True):
            used = upper.data != 0
            np.add.at(entries, self.pattern.find(upper.row[used], upper.col[used]), upper.data[used])
        self.factor = functools.lru_cache(2)(self._factor)
        self._gradient = functools.lru_cache(256)(self._exact_gradient)
        self._step = functools.lru_cache(256)(self._safe_step)

    def _factor(self, weights: tuple[float, ...]) -> Factor | None:
        return self.pattern.factor(np.array(weights) @ self._entries)

    def _exact_gradient(self, weights: tuple[float, ...]) -> np.ndarray:
        if (factor := self.factor(weights)) is None:
            return np.full(len(weights), np.nan)
        return self._entries @ (factor.inverse_entries() * self.pattern.multiplicity)

    def _value(self, weights: Array) -> np.ndarray:
        factor = self.factor(tuple(np.asarray(weights).tolist()))
        return np.array(np.nan if factor is None else factor.log_determinant)

    def _derivative(self, weights: np.ndarray, *directions: np.ndarray) -> np.ndarray:
        """Of the gradient, along each direction in turn. Those among random effects leave the weights still."""
        weights, directions = np.asarray(weights), tuple(map(np.asarray, directions))
        if not directions:
            return self._gradient(tuple(weights.tolist()))
        if not all(direction.any() for direction in directions):
            return np.zeros(len(weights))
        total, (last, *others) = np.zeros(len(weights)), directions
        for i in np.flatnonzero(last):
            step = np.eye(len(weights))[i] * self._step(tuple(weights.tolist()), int(i))
            change = self._derivative(weights + step, *others) - self._derivative(weights - step, *others)
            total += last[i] * change / (2 * step[i])
        return total

    def _safe_step(self, key: tuple[float, ...], i: int) -> float:
        """Short enough to stay well within the positive definite matrices."""
        weights = np.array(key)
        size = abs(weights[i]) or np.abs(weights @ self._entries).max() / np.abs(self._entries[i]).max()
        for step in size * 0.3 ** np.arange(1, 20):
            moves = np.outer([step, -step], np.arange(len(weights)) == i)
            if all(self._factor(tuple(weights + move)) is not None for move in moves):
                return _STEP * step
        return np.nan

    def colour(self, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Normal numbers that have the sum as their precision along the first axis, from standard ones."""
        if (factor := self.factor(tuple(weights.tolist()))) is None:
            raise InputError("the precision is not positive definite at these weights, so nothing can be drawn.")
        return factor.colour(noise.reshape(len(noise), -1)).reshape(noise.shape)

    def log_determinant(self, weights: Float[Array, " matrix"]) -> Array:
        """NaN unless the sum is positive definite. The gradient is exact, and higher derivatives are differences."""

        def on_host(function: Callable[..., np.ndarray], shape: tuple[int, ...], *arguments: Array) -> Array:
            return jax.pure_callback(function, jax.ShapeDtypeStruct(shape, float), *arguments, vmap_method="sequential")

        @jax.custom_jvp
        def derivative(weights: Array, directions: tuple[Array, ...]) -> Array:
            return on_host(self._derivative, weights.shape, weights, *directions)

        @derivative.defjvp
        def _(point: tuple[Array, tuple[Array, ...]], change: tuple[Array, tuple[Array, ...]]) -> tuple[Array, Array]:
            weights, directions = point
            slope = derivative(weights, (*directions, change[0]))
            for i, moved in enumerate(change[1]):
                slope += derivative(weights, (*directions[:i], moved, *directions[i + 1 :]))
            return derivative(weights, directions), slope

        @jax.custom_jvp
        def value(weights: Array) -> Array:
            return on_host(self._value, (), weights)

        value.defjvp(lambda point, change: (value(point[0]), jnp.dot(derivative(point[0], ()), change[0])))
        return value(weights)
