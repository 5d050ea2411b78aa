"""A fixed point by repetition, with derivatives from the implicit function theorem and not through the repeats."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Vector = Float[Array, " n"]
_TOLERANCE = 1e-13  # of the change in one pass, over the greatest element


def _repeated(function: Callable[[Vector], Vector], start: Vector, most: int) -> Vector:
    def is_moving(state: tuple[Array, Vector, Array]) -> Array:
        passes, x, change = state
        return (passes < most) & ~(change <= _TOLERANCE * jnp.abs(x).max())  # a later pass may mend a NaN

    def once_more(state: tuple[Array, Vector, Array]) -> tuple[Array, Vector, Array]:
        passes, x, _ = state
        moved = function(x)
        return passes + 1, moved, jnp.abs(moved - x).max()

    return jax.lax.while_loop(is_moving, once_more, (jnp.zeros((), int), start, jnp.asarray(jnp.nan)))[1]


def fixed_point(function: Callable[[Vector], Vector], start: Vector, most: int) -> Vector:
    """The x that the function gives back, to rounding error or after `most` passes. Derivatives settle likewise."""

    def solve(linear: Callable[[Vector], Vector], b: Vector) -> Vector:
        return _repeated(lambda x: b + (x - linear(x)), b, most)

    return jax.lax.custom_root(
        lambda x: x - function(x),
        start,
        lambda _, start: _repeated(function, start, most),
        lambda linear, b: jax.lax.custom_linear_solve(linear, b, solve, solve),
    )
