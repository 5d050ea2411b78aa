"""Normal densities for random effects: series, fields and their products.

Each has a mean of zero and runs along the first axis of an array. Further axes are independent replicates, unless
`Separable` gives each a density of its own. Build one inside an objective, from its parameters.

>>> import numpy as np, jaxss as ss
>>> field = ss.densities.Separable(ss.densities.AR1(0.8), ss.densities.AR1(0.5, sd=0.3))
>>> round(float(field.nll(np.zeros((20, 6)))), 2)
-106.82
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike
from scipy import sparse

from jaxss.base.errors import InputError
from jaxss.base.identity import digest
from jaxss.numerics.sparse.determinant import WeightedSum

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_KEPT = 8


def _along_first(values: ArrayLike, x: Array | np.ndarray) -> Array:
    if jnp.shape(values) not in ((), (1,), x.shape[:1]):
        raise InputError(f"give one sd, or one for each of the {len(x)} positions, not {jnp.shape(values)}.")
    return jnp.reshape(values, (-1,) + (1,) * (x.ndim - 1))


def _log_product(sd: ArrayLike, length: int) -> Array:
    return length * jnp.mean(jnp.log(sd))


class Gaussian:
    """The base of these densities."""

    def whiten(self, x: Array) -> Array:
        """The innovations of `x`, which are independent and standard normal if `x` has this density."""
        raise NotImplementedError

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """An array with this density, from standard normal numbers of its shape."""
        raise NotImplementedError

    def log_scale(self, length: int) -> Array:
        """Half the log determinant of the covariance of one series."""
        raise NotImplementedError

    def _sides(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Two arrays whose inner product is that of these two, weighted by the precision."""
        white = self.whiten(left)
        return white, white if right is left else self.whiten(right)

    def nll(self, x: ArrayLike) -> Array:
        """The negative log density, with its constants."""
        return Separable(self).nll(x)

    def draw(self, random: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
        """A random array, as for a model's `simulate_process`."""
        return self.colour(random.standard_normal(shape))


@dataclass(frozen=True)
class Independent(Gaussian):
    """Independent values. `sd` is one number, or one for each position."""

    sd: ArrayLike = 1.0

    def whiten(self, x: Array) -> Array:
        return x / _along_first(self.sd, x)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return noise * np.asarray(_along_first(self.sd, noise))

    def log_scale(self, length: int) -> Array:
        return _log_product(self.sd, length)


@dataclass(frozen=True)
class AR1(Gaussian):
    """A stationary series in which neighbours have the correlation `rho`.

    `sd` is that of the values, not of the innovations. It is one number, or one for each position.
    """

    rho: ArrayLike
    sd: ArrayLike = 1.0

    def whiten(self, x: Array) -> Array:
        z = x / _along_first(self.sd, x)
        return jnp.concatenate([z[:1], (z[1:] - z[:-1] * self.rho) / jnp.sqrt(1 - jnp.square(self.rho))])

    def colour(self, noise: np.ndarray) -> np.ndarray:
        from scipy.signal import lfilter

        rho = np.asarray(self.rho, float).item()
        innovations = np.concatenate([noise[:1], np.sqrt(1 - rho**2) * noise[1:]])
        return lfilter([1.0], [1.0, -rho], innovations, axis=0) * np.asarray(_along_first(self.sd, noise))

    def log_scale(self, length: int) -> Array:
        if jnp.ndim(self.rho):
            raise InputError("AR1 takes one correlation. For one along each axis, use Separable.")
        return _log_product(self.sd, length) + 0.5 * (length - 1) * jnp.log1p(-jnp.square(self.rho))


@dataclass(frozen=True)
class RandomWalk(Gaussian):
    """A series whose differences of this `order` are independent. `sd` is one number, or one for each step.

    The density is flat in the first `order` values, which the data must decide. Draws start from zero.
    """

    sd: ArrayLike = 1.0
    order: int = 1

    def whiten(self, x: Array) -> Array:
        return Independent(self.sd).whiten(jnp.diff(x, self.order, axis=0))

    def colour(self, noise: np.ndarray) -> np.ndarray:
        x = np.concatenate([0 * noise[: self.order], Independent(self.sd).colour(noise[self.order :])])
        for _ in range(self.order):
            x = np.cumsum(x, axis=0)
        return x

    def log_scale(self, length: int) -> Array:
        return _log_product(self.sd, max(length - self.order, 0))


@dataclass(frozen=True)
class Multivariate(Gaussian):
    """Any covariance matrix. It suits a short axis, such as age."""

    covariance: ArrayLike

    def whiten(self, x: Array) -> Array:
        if jnp.shape(self.covariance) != (len(x), len(x)):
            raise InputError(f"the covariance must be {len(x)} by {len(x)}, not {jnp.shape(self.covariance)}.")
        # The small inverse once, so that each derivative along x is a plain product.
        undone = solve_triangular(jnp.linalg.cholesky(self.covariance), jnp.eye(len(x)), lower=True)
        return jnp.tensordot(undone, x, 1)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return np.tensordot(np.linalg.cholesky(np.asarray(self.covariance, float)), noise, 1)

    def log_scale(self, length: int) -> Array:
        return jnp.sum(jnp.log(jnp.diag(jnp.linalg.cholesky(self.covariance))))


class SparsePrecision(Gaussian):
    """A Markov field whose precision is a weighted sum of fixed, symmetric SciPy sparse matrices.

    A conditional autoregression is `SparsePrecision([tau, -tau * rho], [counts, neighbours])`, and a Matérn field on
    a mesh has the weights `tau**2 * (kappa**4, 2 * kappa**2, 1)`. The sum must be positive definite.
    """

    def __init__(self, weights: Sequence[ArrayLike] | Array, matrices: Sequence[sparse.sparray]) -> None:
        if not all(map(sparse.issparse, matrices)) or not 0 < len(weights) == len(matrices):
            raise InputError("give SparsePrecision a list of SciPy sparse matrices, and a weight for each.")
        self.weights = jnp.array(weights, float)
        self._matrices = [sparse.coo_array(matrix, dtype=float) for matrix in matrices]
        size = self._matrices[0].shape[0]
        if any(m.shape != (size, size) or abs(m - m.T).max() > 1e-12 * abs(m).max() for m in self._matrices):
            raise InputError("the matrices of a SparsePrecision must be symmetric, and of one size.")

    def _sides(self, left: Array, right: Array) -> tuple[Array, Array]:
        if len(right) != (size := self._matrices[0].shape[0]):
            raise InputError(f"the precision has {size} rows, and the array {len(right)}. Flatten it, or match them.")
        entries = jnp.concatenate([w * m.data for w, m in zip(self.weights, self._matrices, strict=True)])
        rows, columns = np.concatenate([m.coords for m in self._matrices], axis=1)
        terms = entries.reshape((-1,) + (1,) * (right.ndim - 1)) * right[columns]
        return left, jnp.zeros(right.shape).at[rows].add(terms)

    def whiten(self, x: Array) -> Array:
        raise InputError("a SparsePrecision has no innovations in a natural order. Use its nll.")

    def colour(self, noise: np.ndarray) -> np.ndarray:
        return _weighted_sum(self._matrices).colour(np.asarray(self.weights), noise)

    def log_scale(self, length: int) -> Array:
        return -0.5 * _weighted_sum(self._matrices).log_determinant(self.weights)


_sums: dict[str, WeightedSum] = {}


def _weighted_sum(matrices: list[sparse.coo_array]) -> WeightedSum:
    """One for all the programs of a model, which then share their factorisations."""
    key = digest([(m.shape, m.coords, m.data) for m in matrices])
    found = _sums[key] = _sums.pop(key) if key in _sums else WeightedSum(matrices)
    for old in list(_sums)[:-_KEPT]:
        _sums.pop(old, None)
    return found


class Separable:
    """A density for each axis of an array, in order. The covariance is the Kronecker product of theirs.

    Their standard deviations multiply, so give one to a single axis.
    """

    def __init__(self, *axes: Gaussian) -> None:
        self.axes = axes

    def _require(self, shape: tuple[int, ...]) -> None:
        if len(shape) < len(self.axes):
            raise InputError(f"the density has {len(self.axes)} axes, and the array only {len(shape)}. Reshape it.")

    def nll(self, x: ArrayLike) -> Array:
        """The negative log density, with its constants."""
        left = right = jnp.asarray(x, float)
        self._require(shape := left.shape)
        for axis, density in enumerate(self.axes):
            first = jnp.moveaxis(left, axis, 0)
            first, second = density._sides(first, first if right is left else jnp.moveaxis(right, axis, 0))
            left = jnp.moveaxis(first, 0, axis)
            right = left if second is first else jnp.moveaxis(second, 0, axis)
        total = 0.5 * jnp.sum(left * right) + left.size * _LOG_ROOT_TWO_PI
        for axis, density in enumerate(self.axes):
            total += density.log_scale(shape[axis]) * (left.size // max(left.shape[axis], 1))
        return total

    def whiten(self, x: Array) -> Array:
        """The innovations of `x`, which are independent and standard normal if `x` has this density."""
        self._require(x.shape)
        for axis, density in enumerate(self.axes):
            x = jnp.moveaxis(density.whiten(jnp.moveaxis(x, axis, 0)), 0, axis)
        return x

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """A random array, as for a model's `simulate_process`."""
        self._require(shape)
        x = random.standard_normal(shape)
        for axis, density in enumerate(self.axes):
            x = np.moveaxis(density.colour(np.moveaxis(x, axis, 0)), 0, axis)
        return x
