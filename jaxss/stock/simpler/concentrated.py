"""A lognormal likelihood with its catchability and variance at their best values."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.arrays import Known
from jaxss.numerics.extremes import at_least

LEAST_SD = 1e-3  # keeps the likelihood of a perfect fit finite


class Concentrated(NamedTuple):
    """What `concentrated` returns. `nll` is the total, and `pointwise` its part from each observation."""

    nll: Array
    pointwise: Array
    q: Array
    sd: Array
    expected: Array


def normal_fit(residual: Array | np.ndarray, present: Known, sd: Array | float | None = None) -> tuple[Array, Array]:
    """The negative log-likelihood of each residual that is present, and the sd, by default the best one."""
    squares = jnp.where(present, residual, 0.0) ** 2
    if sd is None:
        # The floor counts as a part of each square, so that a perfect fit is still the best.
        squares = squares + present * LEAST_SD**2
        sd = jnp.sqrt((squares.sum() + 1e-300) / at_least(jnp.sum(present), 1))
    return jnp.multiply(present, 0.5 * squares / sd**2 + jnp.log(jnp.sqrt(2 * jnp.pi) * sd)), jnp.asarray(sd)


def concentrated(
    observed: Known, predicted: Known, *, q: Array | float | None = None, sd: Array | float | None = None
) -> Concentrated:
    """The likelihood of `observed = q * predicted * exp(error)`, for use in any objective.

    `q` and `sd` take their best values unless they are given (Walters and Martell, 2004, eq. 5.5).
    A matrix has a q for each column. Observations that are NaN or not above zero are left out.
    """
    present, predicted = jnp.asarray(observed) > 0, at_least(predicted, 1e-100)
    ratio = jnp.where(present, jnp.log(jnp.where(present, observed, 1.0) / predicted), 0.0)
    log_q = ratio.sum(axis=0) / at_least(present.sum(axis=0), 1) if q is None else jnp.log(q)
    pointwise, sd = normal_fit(ratio - log_q, present, sd)
    return Concentrated(pointwise.sum(), pointwise, jnp.exp(log_q), sd, jnp.exp(log_q) * predicted)
