"""Maxima and minima that are safe to differentiate.

JAX finds their derivatives by testing which operand equals the result. XLA may compute an operand
twice and round it in two ways, and the derivative is then zero or NaN.
"""

from types import ModuleType
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

Either = TypeVar("Either", Array, np.ndarray)  # for code that serves both on the host and under a trace


def array_module(y: object) -> ModuleType:
    """NumPy for a NumPy array, and otherwise `jax.numpy`."""
    return np if isinstance(y, np.ndarray) else jnp


def at_least(x: Array | np.ndarray | float, floor: Array | np.ndarray | float) -> Array:
    """The elementwise maximum."""
    return jnp.where(x < floor, floor, x)


def at_most(x: Array | np.ndarray | float, ceiling: Array | np.ndarray | float) -> Array:
    """The elementwise minimum."""
    return jnp.where(x > ceiling, ceiling, x)


def between(x: Either, floor: Array | np.ndarray | float, ceiling: Array | np.ndarray | float) -> Either:
    """A NumPy array stays one."""
    where = array_module(x).where
    return where(x < floor, floor, where(x > ceiling, ceiling, x))


def greatest(x: Array) -> Array:
    """The largest element."""
    return jnp.sum(jnp.where(np.arange(x.size) == jnp.argmax(x), x.ravel(), 0.0))
