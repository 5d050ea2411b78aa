"""Maxima and minima that are safe to differentiate.

JAX finds their derivatives by testing which operand equals the result. XLA may compute an operand
twice and round it in two ways, and the derivative is then zero or NaN.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def array_module(y: Any) -> Any:
    return np if isinstance(y, np.ndarray) else jnp


def at_least(x: Any, floor: Any) -> Array:
    return jnp.where(x < floor, floor, x)


def at_most(x: Any, ceiling: Any) -> Array:
    return jnp.where(x > ceiling, ceiling, x)


def between(x: Any, floor: Any, ceiling: Any) -> Any:
    """A NumPy array stays one."""
    where = array_module(x).where
    return where(x < floor, floor, where(x > ceiling, ceiling, x))


def greatest(x: Array) -> Array:
    return jnp.sum(jnp.where(np.arange(x.size) == jnp.argmax(x), x.ravel(), 0.0))
