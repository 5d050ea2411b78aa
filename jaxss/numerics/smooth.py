"""Differentiable stand-ins for steps and limits, and special functions made for speed."""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxss.numerics.arrays import Known
from jaxss.numerics.extremes import Either

_CDF_SCALE, _CDF_SERIES = 0.2316419, (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)
_STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SHIFT = 8


def _cdf(z: Either, xp: ModuleType) -> tuple[Either, Callable[[], Either]]:
    """And its slope, which is traced only if it is called for."""
    upper = z >= 0
    size = xp.where(upper, z, -z)
    t, density = 1 / (1 + _CDF_SCALE * size), 0.3989422804 * xp.exp(-0.5 * size * size)

    def polynomial(coefficients: Sequence[float]) -> Either:
        return functools.reduce(lambda total, c: (total + c) * t, coefficients[1:], coefficients[0] * t)

    series, steeper = polynomial(_CDF_SERIES), [(5 - i) * c for i, c in enumerate(_CDF_SERIES)]
    tail = density * series
    return xp.where(upper, 1 - tail, tail), lambda: density * (size * series + _CDF_SCALE * t * polynomial(steeper))


@jax.custom_jvp
def _normal_cdf(z: Array) -> Array:
    return _cdf(z, jnp)[0]


@_normal_cdf.defjvp
def _normal_cdf_jvp(z: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    """In closed form the gradient keeps one array, and not one for each term of the series."""
    value, slope = _cdf(z[0], jnp)
    return value, slope() * change[0]


def normal_cdf(z: Either) -> Either:
    """Abramowitz and Stegun's formula 26.2.17, good to 7.5e-8.

    ADMB uses it, and the difference from the exact function shows in the tails of compositions.
    """
    return _cdf(z, np)[0] if isinstance(z, np.ndarray) else _normal_cdf(z)


def _log_rising_factorial(x: Array, steps: Array) -> Array:
    def correction(y: Array) -> Array:
        inverse = 1 / y
        series = _STIRLING_SERIES[0] * inverse * inverse
        for coefficient in _STIRLING_SERIES[1:-1]:
            series = (series + coefficient) * (inverse * inverse)
        return (series + _STIRLING_SERIES[-1]) * inverse

    def shifted_product(y: Array) -> Array:
        pair = y * (y + 7)  # (y + i)(y + 7 - i) = pair + i(7 - i)
        return pair * (pair + 6) * (pair + 10) * (pair + 12)

    y = x + _STIRLING_SHIFT
    stirling = (y - 0.5) * jnp.log1p(steps / y) + steps * (jnp.log(y + steps) - 1)
    shift = jnp.log(shifted_product(x + steps) / shifted_product(x))
    return stirling + correction(y + steps) - correction(y) - shift


@jax.custom_jvp
def log_rising_factorial(x: Array, steps: Array) -> Array:
    """lgamma(x + steps) - lgamma(x), for x > 0.

    The plain difference loses every digit when x is huge, as it is when a Dirichlet-multinomial
    nears the multinomial, and the second derivative of lgamma is slow to compile.
    """
    return _log_rising_factorial(x, steps)


def _log_rising_factorial_jvp(point: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """XLA keeps the result of a division, where it would repeat the whole series in every sum that uses the slope."""
    (x, steps), (x_change, steps_change) = point, changes
    value, along_log = jax.jvp(lambda x: _log_rising_factorial(x, steps), (x,), (x,))
    change = jnp.zeros_like(value) if isinstance(x_change, SymbolicZero) else along_log / x * x_change
    if not isinstance(steps_change, SymbolicZero):
        change += jax.jvp(lambda steps: _log_rising_factorial(x, steps), (steps,), (steps_change,))[1]
    return value, change


log_rising_factorial.defjvp(_log_rising_factorial_jvp, symbolic_zeros=True)


def _mean_survival_and_slope(hazard: Array) -> tuple[Array, Callable[[], Array]]:
    small = jax.lax.abs(hazard) < 1e-3
    divisor, survival = jnp.where(small, 1.0, hazard), jnp.exp(-hazard)
    mean = jnp.where(small, 1 + hazard * (hazard * (1 / 6 - hazard / 24) - 0.5), 1 - survival) / divisor

    def slope() -> Array:
        return jnp.where(small, hazard * (1 / 3 - hazard * (1 / 8 - hazard / 30)) - 0.5, survival - mean) / divisor

    return mean, slope


@jax.custom_jvp
def mean_survival(hazard: Array) -> Array:
    """(1 - exp(-hazard)) / hazard, by its series near zero, where nothing dies and the ratio is 0 / 0."""
    return _mean_survival_and_slope(hazard)[0]


@mean_survival.defjvp
def _mean_survival_jvp(hazard: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    """In closed form and ending in a division, for the same reason. This is the innermost loop."""
    mean, slope = _mean_survival_and_slope(hazard[0])
    return mean, slope() * change[0]


def soft_step(x: Array, sharpness: float) -> Array:
    """From 0 to 1 as x passes zero, with an argument that cannot overflow."""
    return jax.nn.sigmoid(sharpness * x / (1 + jnp.abs(x)))


def soft_cap(x: Array, threshold: Array | float, cap: Array | float, sharpness: float = 30.0) -> Array:
    """x well below the threshold, and the cap well above it."""
    return cap + jax.nn.sigmoid(sharpness * (threshold - x)) * (x - cap)


def keep_positive(x: Array, floor: float) -> tuple[Array, Array]:
    """x bent below the floor so that it stays positive, and a penalty for the bending."""
    shortfall = jnp.where(x < floor, floor - x, 0.0)
    return jnp.where(x < floor, floor / (1 + shortfall / floor), x), 0.01 * shortfall**2


def logistic_between(
    x: Known,
    ends: tuple[Known | float, Known | float],
    levels: tuple[Array | float, Array | float],
    inflection: Array | float,
    slope: Array | float,
) -> Array:
    """A logistic curve stretched to pass through the two levels at the two ends."""
    here, first, last = (jax.nn.sigmoid(slope * (point - inflection)) for point in (x, *ends))
    return levels[0] + (levels[1] - levels[0]) * (here - first) / (last - first)
