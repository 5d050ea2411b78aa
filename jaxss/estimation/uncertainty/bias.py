"""The means of derived quantities over the random effects, by the epsilon method (Thorson and Kristensen, 2016).

The method adds epsilon times a quantity q to the joint objective, and differentiates the Laplace approximation at
zero. With Z the inverse of the effects' Hessian and g the gradient of half its log determinant, that is
q + trace(Z q'') / 2 - q' Z g, which needs no further search and serves every quantity at once.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.estimation.inference.cores import small_matrices
from jaxss.estimation.inference.laplace.covariance import FEW_PARAMETERS
from jaxss.estimation.inference.laplace.fitting import mode_of
from jaxss.estimation.inference.laplace.marginal import Marginal, Mode
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.result import Fit, dataset
from jaxss.estimation.inference.selection import Quantities, selecting
from jaxss.numerics.sparse.colouring import batches
from jaxss.numerics.sparse.probing import probe, unit_vectors
from jaxss.numerics.sparse.recovery import Recovery

if TYPE_CHECKING:
    import xarray as xr

_TOGETHER = 8  # directions in one call
_ENTRIES = 64  # for each effect, beyond which the quantities' second derivatives count as dense


def _in_calls(function: Callable[[Array], Array], directions: np.ndarray) -> np.ndarray:
    """A jitted function of each row. Calls of one size compile once."""
    padded = np.concatenate([directions, np.zeros((-len(directions) % _TOGETHER, *directions.shape[1:]))])
    parts = [function(jnp.asarray(part)) for part in np.split(padded, len(padded) // _TOGETHER)]
    return np.concatenate(parts)[: len(directions)]


def _sparse_pairs(marginal: Marginal, mode: Mode, quantities: Callable[[Array], Array]) -> Iterator[np.ndarray] | None:
    """Pairs from a colouring that holds the quantities' second derivatives too, if those are sparse."""
    point, size, own = jnp.asarray(mode.values), len(marginal.random), mode.hessian.pattern
    # Each quantity counts in proportion to its size, so that none is lost in the rounding of the others.
    sizes = np.abs(np.nan_to_num(quantities(point), nan=1.0))
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(sizes)) / np.maximum(sizes, 1e-3)
    slope = jax.grad(lambda x: weights @ quantities(x))
    bend = jax.jit(jax.vmap(lambda direction: jax.jvp(slope, (point,), (direction,))[1]))

    def products(directions: np.ndarray) -> np.ndarray:
        return _in_calls(bend, marginal.curvatures.widened(directions))[:, marginal.random]

    found, heavy = probe(products, (size, size), symmetric=True, most=_ENTRIES * size)
    if len(heavy) > _ENTRIES:
        return None
    if len(heavy):
        found = found.tolil()
        found[heavy] = products(unit_vectors(heavy, size)) != 0
    recovery = Recovery(wider := own.joined(found))
    factor = wider.factor(wider.taken_from(own, mode.hessian.entries))
    if factor is None or not recovery.entries(products)[1] < 1e-8:
        return None
    return recovery.pairs(factor.inverse_entries())


def _dense_pairs(mode: Mode, size: int) -> Iterator[np.ndarray]:
    """Each unit vector with its column of the inverse, a batch at a time."""
    for first, end in batches(size, 2 * size):
        units = unit_vectors(np.arange(first, end), size)
        yield np.stack([units, mode.factor.solve(units)], axis=1)


def bias_corrected(fit: Fit, quantities: Quantities = None) -> "xr.Dataset":
    """Derived quantities as means over the random effects, where `fit.results` has them at the effects' modes.

    The other parameters stay at their estimates. This is TMB's `bias.correct`.

    Args:
        fit: A fit with random effects.
        quantities: Names of results, or names for arithmetic on them as in `fit_many`. By default, the model's
            derived quantities without its reference points and forecast.
    """
    marginal, mode = mode_of(fit)
    problem, size = selecting(fit._problem, quantities), len(marginal.random)
    derived, point = Objective(problem.starting_at(fit._values)).history, jnp.asarray(mode.values)
    if not (shapes := jax.eval_shape(derived, point)):
        raise InputError("the model has no derived quantities to correct. Give it the method derived.")

    @jax.jit
    def flat(estimated: Array) -> Array:
        return ravel_pytree(derived(estimated))[0]

    @jax.jit
    @jax.vmap
    def expansion(pair: Array) -> Array:
        """The value, the slope along the first direction, and the second derivative along both."""
        (value, slope), (_, bend) = jax.jvp(lambda x: jax.jvp(flat, (x,), (pair[0],)), (point,), (pair[1],))
        return jnp.stack([value, slope, bend])

    with small_matrices():
        widened = marginal.curvatures.widened
        skew = -mode.factor.solve(
            marginal.curvatures.volume_slope(mode.values, mode.hessian, mode.factor)[marginal.random]
        )
        means = _in_calls(expansion, widened(np.stack([skew, skew])[None]))[0, :2].sum(axis=0)
        pairs = _sparse_pairs(marginal, mode, flat) if size > FEW_PARAMETERS else None
        for batch in pairs or _dense_pairs(mode, size):
            for first in range(0, len(batch), _TOGETHER):
                means += 0.5 * _in_calls(expansion, widened(batch[first : first + _TOGETHER]))[:, 2].sum(axis=0)
    names = sorted(shapes)
    pieces = np.split(means, np.cumsum([shapes[name].size for name in names])[:-1])
    return dataset(problem, {name: x.reshape(shapes[name].shape) for name, x in zip(names, pieces, strict=True)})
