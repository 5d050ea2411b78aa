"""Cubic splines, read at fixed points. An end has the given slope, or with None no curvature."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Slope = Array | float | None


def fixed_spline(
    knots: Float[np.ndarray, " knot"], values: Float[Array, " knot"], first: Slope, last: Slope, x: np.ndarray
) -> Array:
    """For knots that are known when tracing."""
    from scipy.interpolate import CubicSpline

    count, units = len(knots), np.eye(len(knots) + 2)
    ends = [(2, 0 * unit) if end is None else (1, unit) for end, unit in zip((first, last), units[count:], strict=True)]
    basis = CubicSpline(knots, units[:count], bc_type=ends)(x)
    return basis @ jnp.append(values, jnp.array([0.0 if end is None else end for end in (first, last)]))


def moving_spline(
    knots: Float[Array, " knot"], values: Float[Array, " knot"], first: Slope, last: Slope, x: np.ndarray
) -> Array:
    """For knots that are parameters. The end pieces go on beyond them."""
    width = jnp.diff(knots)
    chord = jnp.diff(values) / width
    # A tridiagonal system gives the curvature at each knot.
    slopes = jnp.hstack([chord[0] if first is None else first, chord, chord[-1] if last is None else last])
    below, above = width.at[-1].multiply(float(last is not None)), width.at[0].multiply(float(first is not None))
    diagonal = 2 * (jnp.pad(width, (1, 0)) + jnp.pad(width, (0, 1)))
    system = jnp.diag(diagonal) + jnp.diag(below, -1) + jnp.diag(above, 1)
    bend = jnp.linalg.solve(system, 6 * jnp.diff(slopes))
    piece = jnp.sum(x[:, None] >= knots[1:-1], axis=1)
    after = (x - knots[piece]) / width[piece]
    before = 1 - after
    cubic = (before**3 - before) * bend[piece] + (after**3 - after) * bend[piece + 1]
    return before * values[piece] + after * values[piece + 1] + cubic * width[piece] ** 2 / 6
