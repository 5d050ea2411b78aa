"""Ageing error: how the ages that readers assign spread around the true ones."""

from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.arrays import Known
from jaxss.numerics.smooth import normal_cdf

EXACT = "exact"


class Ageing(Component):
    """A method of ageing, which tables refer to by its name.

    A subclass writes `moments`. A fish of age a is a + 0.5 on average, and a reading counts in
    the last bin whose lower edge it has reached.

    Args:
        plus_discount: If given, the oldest class is read as a mixture of its own and older ages,
            whose numbers fall at this rate a year.
    """

    name: str
    plus_discount: float | None = None

    def moments(self, ages: np.ndarray) -> tuple[Known, Known]:
        """The mean and the standard deviation of the reading, at each true age."""
        raise NotImplementedError

    def matrix(self, ages: np.ndarray, bins: np.ndarray) -> Float[Array, "age bin"]:
        moments = self.moments(ages)
        xp: ModuleType = jnp if any(isinstance(x, jax.Array) for x in moments) else np
        mean, sd = (xp.broadcast_to(x, ages.shape)[:, None] for x in moments)
        below = normal_cdf((bins[1:] - mean) / sd)
        if self.plus_discount is not None:
            older = np.arange(2 * len(ages))[:, None]
            numbers = np.exp(-self.plus_discount * older.T)
            oldest = numbers @ normal_cdf((bins[1:] - mean[-1] - older) / sd[-1]) / numbers.sum()
            below = xp.concatenate([below[:-1], oldest])
        return xp.diff(below, axis=1, prepend=0.0, append=1.0)

    def _by_age(self, values: Sequence[ArrayLike] | Array, ages: np.ndarray) -> Known:
        self.require(len(values) in (1, len(ages)), f"give one value, or {len(ages)}: one for each age from 0.")
        return values if isinstance(values, jax.Array) else np.array(values)


class NormalAgeing(Ageing):
    """Readings with the given `sd` at each true age, and a `mean` if they are biased."""

    sd: tuple[Quantity, ...] = (1e-3,)
    mean: tuple[Quantity, ...] = ()

    def check(self) -> None:
        self.require([sd > 0 for sd in self.sd if isinstance(sd, float)], "sd must be above zero.")

    def moments(self, ages: np.ndarray) -> tuple[Known, Known]:
        return self._by_age(self.mean, ages) if len(self.mean) else ages + 0.5, self._by_age(self.sd, ages)


class AgreementAgeing(Ageing):
    """Unbiased readings, given the fraction of fish at each age on which two readers agree."""

    agreement: tuple[float, ...] = (0.9,)

    def check(self) -> None:
        self.require([0.1 <= a < 1 for a in self.agreement], "agreement must be at least 0.1 and below 1.")

    def moments(self, ages: np.ndarray) -> tuple[Known, Known]:
        from scipy.optimize import brentq
        from scipy.special import ndtr

        def excess(sd: float, wanted: float) -> float:
            return float(np.sum(np.diff(ndtr(np.arange(-2.5, 3) / sd)) ** 2)) - wanted

        return ages + 0.5, self._by_age([brentq(excess, 1e-3, 50, args=(a,)) for a in self.agreement], ages)


class AgeingCurves(Ageing):
    """Bias and sd each go from a `young` value at `first_age` to an `old` one at the oldest age.

    Each path is straight, or saturates at the given rate. Younger fish are read without bias,
    with an sd in proportion to age.
    """

    first_age: float = 0.0
    bias_young: Quantity = 0.0
    bias_old: Quantity = 0.0
    bias_rate: Quantity | None = None
    sd_young: Quantity = 0.1
    sd_old: Quantity = 0.1
    sd_rate: Quantity | None = None

    def moments(self, ages: np.ndarray) -> tuple[Known, Known]:
        elapsed = ages - self.first_age

        def path(young: Quantity, old: Quantity, rate: Quantity | None) -> Known:
            progress = elapsed if rate is None else jnp.expm1(-rate * elapsed)
            return young + (old - young) * progress / progress[-1]

        covered = ages >= int(self.first_age)
        sd = jnp.where(
            covered,
            path(self.sd_young, self.sd_old, self.sd_rate),
            self.sd_young * (ages + 0.5) / (self.first_age + 0.5),
        )
        return ages + 0.5 + covered * path(self.bias_young, self.bias_old, self.bias_rate), sd
