"""Priors. Each gives a negative log density, up to a constant."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxss.estimation.parameters.component import Component

_INSIDE = 1e-4  # keeps a beta density finite on a bound


class Prior(Component):
    """Subclass it and write `penalty` for a prior of your own."""

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        """The negative log density of each element, given the parameter's bounds."""
        raise NotImplementedError

    def check_bounds(self, lower: float, upper: float) -> None:
        """Raise `InputError` if the prior cannot be used between these bounds."""

    def check(self) -> None:
        self.require(getattr(self, "sd", 1) > 0, "sd must be above zero.")


class Normal(Prior):
    """A normal density, with its mean and standard deviation in the parameter's units."""

    mean: float
    sd: float

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        return 0.5 * ((value - self.mean) / self.sd) ** 2


class LogNormal(Prior):
    """Normal in the logarithm. In a fit its penalty is least at `exp(log_median)`, and draws have that median.

    Args:
        jacobian: Whether sampling adds the log(value) that makes the penalty a lognormal density.
            SS3 does not, and its draws have the median `exp(log_median + sd**2)`.
    """

    log_median: float
    sd: float
    jacobian: bool = eqx.field(default=True, static=True)

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        return 0.5 * ((jnp.log(value) - self.log_median) / self.sd) ** 2

    def check_bounds(self, lower: float, upper: float) -> None:
        self.require(lower >= 0, "give the parameter a lower bound of zero or more.")


class Gamma(Prior):
    """A gamma density, given by its mean and standard deviation."""

    mean: float
    sd: float

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        scale, shape = self.sd**2 / self.mean, (self.mean / self.sd) ** 2
        return shape * jnp.log(scale) + gammaln(shape) - (shape - 1) * jnp.log(value) + value / scale

    def check_bounds(self, lower: float, upper: float) -> None:
        self.require(lower >= 0 and self.mean > 0, "the mean and the lower bound must be positive.")


class Beta(Prior):
    """A beta density stretched between the parameter's bounds."""

    mean: float
    sd: float

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        below, above = self.mean - lower, upper - self.mean
        concentration = (below * above / self.sd**2 - 1) / (upper - lower)
        left = (1 - concentration * below) * jnp.log((value - lower + _INSIDE) / (below + _INSIDE))
        right = (1 - concentration * above) * jnp.log((upper - value + _INSIDE) / (above + _INSIDE))
        return left + right

    def check_bounds(self, lower: float, upper: float) -> None:
        inside = np.isfinite(upper - lower) and lower <= self.mean <= upper
        self.require(inside, "give the parameter finite bounds on both sides of the prior's mean.")


class SymmetricBeta(Prior):
    """Pushes away from both bounds: barely at a strength of 0.05, firmly at 2."""

    strength: float

    def penalty(self, value: Array, lower: Array, upper: Array) -> Array:
        return self.strength * distance_from_middle(value, lower, upper)

    def check_bounds(self, lower: float, upper: float) -> None:
        self.require(0 < upper - lower < np.inf, "give the parameter two different, finite bounds.")


def distance_from_middle(value: Array, lower: Array | float, upper: Array | float) -> Array:
    """Near zero halfway between the bounds, and rising as a logarithm toward each."""
    span = upper - lower
    return -jnp.log(4 * (value - lower + _INSIDE) * (upper - value + _INSIDE) / span**2)
