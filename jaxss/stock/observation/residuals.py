"""The normal and Student's t likelihoods of a standardised residual."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxss.numerics.arrays import choose


def residual_nll(z: Array, degrees: np.ndarray, log_sd: ArrayLike) -> Array:
    """`degrees` of freedom of zero mean the normal."""
    safe = choose(degrees > 0, degrees, 1)
    return choose(degrees > 0, 0.5 * (safe + 1) * jnp.log1p(z**2 / safe), 0.5 * z**2) + log_sd
