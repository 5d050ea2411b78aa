"""The functions that a graph's nodes may be, with their first three derivatives."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxss.numerics.tape import kernels

Numbers = np.ndarray | float


@dataclass(frozen=True, eq=False)
class Kind:
    """A function of one argument x has derivatives from x and its value z. Without them it counts as a constant."""

    value: Callable[..., np.ndarray]
    first: Callable[[np.ndarray, np.ndarray], Numbers] | None = None
    higher: Callable[[np.ndarray, np.ndarray], tuple[Numbers, Numbers]] | None = None


PRODUCT = Kind(np.multiply)
# A product whose first factor is a switch. What it turns off may be NaN.
GATE = Kind(lambda switch, x: np.where(switch != 0, switch * x, 0.0))
# x less its value, for a series that ends at the second order. A third derivative that is called for is NaN.
CHANGE = Kind(np.zeros_like, lambda x, z: 1.0, lambda x, z: (0.0, np.nan))
EXP = Kind(np.exp, lambda x, z: z, lambda x, z: (z, z))
LOG = Kind(np.log, lambda x, z: 1 / x, lambda x, z: (-1 / (x * x), 2 / (x * x * x)))
LOG1P = Kind(np.log1p, lambda x, z: 1 / (1 + x), lambda x, z: (-1 / (1 + x) ** 2, 2 / (1 + x) ** 2 / (1 + x)))
RECIPROCAL = Kind(np.reciprocal, lambda x, z: -z * z, lambda x, z: (2 * z * z * z, -6 * (z * z) ** 2))
SQUARE = Kind(np.square, lambda x, z: 2 * x, lambda x, z: (2.0, 0.0))
ELEMENTARY: dict[Callable[..., np.ndarray], Kind] = {
    kind.value: kind
    for kind in (
        EXP, LOG, LOG1P, RECIPROCAL, SQUARE,
        Kind(np.expm1, lambda x, z: z + 1, lambda x, z: (z + 1, z + 1)),
        Kind(np.sqrt, lambda x, z: 0.5 / z, lambda x, z: (-0.25 / (x * z), 0.375 / (x * x * z))),
        Kind(
            kernels.mean_survival,
            lambda x, z: kernels.mean_survival(x, 1),
            lambda x, z: (kernels.mean_survival(x, 2), kernels.mean_survival(x, 3)),
        ),
        Kind(
            kernels.logistic,
            lambda x, z: z * (1 - z),
            lambda x, z: (z * (1 - z) * (1 - 2 * z), z * (1 - z) * (1 - 6 * z * (1 - z))),
        ),
    )
}  # fmt: skip


@functools.cache
def stepwise(function: Callable[..., np.ndarray]) -> Kind:
    """Such as a comparison."""
    return Kind(function)


@functools.cache
def power(exponent: float) -> Kind:
    """Of any number but zero and one."""

    def derivative(x: np.ndarray, order: int) -> Numbers:
        factor, left = np.prod(exponent - np.arange(order)), exponent - order
        return factor and factor * (kernels.power(int(left), x) if left == int(left) and abs(left) < 9 else x**left)

    if exponent in (2, -1):
        return SQUARE if exponent == 2 else RECIPROCAL
    return Kind(
        lambda x: np.asarray(derivative(x, 0)),
        lambda x, z: derivative(x, 1),
        lambda x, z: (derivative(x, 2), derivative(x, 3)),
    )


@functools.cache
def polygamma(order: int) -> Kind:
    """The order -1 is the log of the gamma function."""

    def derivative(x: np.ndarray, more: int) -> np.ndarray:
        total = order + more
        return kernels.special("polygamma", total, x) if total > 0 else kernels.special(("psi", "gammaln")[total], x)

    return Kind(
        lambda x: derivative(x, 0), lambda x, z: derivative(x, 1), lambda x, z: (derivative(x, 2), derivative(x, 3))
    )
