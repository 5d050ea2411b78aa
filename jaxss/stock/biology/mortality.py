"""Natural mortality by age and season."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.stock.quirks import LorenzenQuirks


class Cohorts(NamedTuple):
    """What mortality may depend on, for one kind of fish. Lengths are None without growth."""

    age: Float[np.ndarray, "season age"]  # since the month of settlement, as a season starts
    unsettled: Bool[np.ndarray, "season age"]  # age 0, before its season of settlement
    length: Float[Array, "season age"] | None  # at mid-season
    asymptote: Array | None
    k: Array | None


class Mortality(Component):
    """Subclass it and write `rate` for a pattern of your own. A plain quantity is constant M."""

    def rate(self, fish: Cohorts) -> Float[Array, "season age"]:
        raise NotImplementedError

    def needs_growth(self) -> bool:
        return False


class ConstantMortality(Mortality):
    """The same rate per year at every age. A plain number or `Param` stands for it."""

    value: Quantity

    def rate(self, fish: Cohorts) -> Array:
        return jnp.broadcast_to(self.value, fish.age.shape)


class PiecewiseMortality(Mortality):
    """Linear in age between break points, and level outside them."""

    ages: tuple[float, ...]
    rates: tuple[Quantity, ...]

    def check(self) -> None:
        self.require(0 < len(self.ages) == len(self.rates), "give one rate for each age.")
        self.require(np.diff(self.ages) >= 0, "put the ages in order.")

    def rate(self, fish: Cohorts) -> Array:
        age = fish.age + fish.unsettled
        # A step at a repeated age applies from that age on.
        knots = np.array(self.ages) + 1e-12 * (np.arange(len(self.ages)) - len(self.ages))
        basis = np.stack([np.interp(age, knots, unit) for unit in np.eye(len(knots))], axis=-1)
        return basis @ jnp.asarray(self.rates)


class MortalityAtAge(Mortality):
    """A rate for each age class. `interpolate` moves toward the next rate through the year."""

    rates: tuple[Quantity, ...]
    interpolate: bool = False

    def rate(self, fish: Cohorts) -> Array:
        count = fish.age.shape[1]
        self.require(len(self.rates) == count, f"give {count} rates, one for each age from 0.")
        rates = jnp.asarray(self.rates)
        if not self.interpolate:
            return jnp.broadcast_to(rates, fish.age.shape)
        between = rates + (fish.age + fish.unsettled)[:, :1] * jnp.diff(rates, append=rates[-1:])
        return jnp.where(fish.unsettled, between[:, 1:2], between)


class Lorenzen(Mortality, LorenzenQuirks):
    """Inversely related to length over the year that follows mid-season, and
    `rate_at_reference` on average over the reference ages, from the first to the last.

    Reference ages past the oldest continue its trend.
    """

    rate_at_reference: Quantity
    reference_ages: tuple[int, ...]

    def check(self) -> None:
        self.require(len(self.reference_ages) in (1, 2), "give one reference age, or the first and last.")

    def needs_growth(self) -> bool:
        return True

    def rate(self, fish: Cohorts) -> Array:
        first, last = self.reference_ages[0], self.reference_ages[-1]
        self.require(0 <= first <= last and first < fish.age.shape[1], "the reference ages must start in the model.")
        assert fish.length is not None and fish.asymptote is not None and fish.k is not None
        shape = jnp.log1p(fish.asymptote * jnp.expm1(-fish.k if self.reversed_k else fish.k) / fish.length)
        seasons = shape[:1] if len(self.reference_ages) == 1 else shape
        total = seasons[:, first : last + 1].sum(axis=1, keepdims=True)
        if (beyond := last + 1 - fish.age.shape[1]) > 0:
            before, latest = jnp.split(2 - seasons[:, -3:-1] / seasons[:, -2:], 2, axis=1)
            total += (
                seasons[:, -1:]
                * latest
                * jnp.sum((2 - before / latest) ** np.arange(1, beyond + 1), axis=1, keepdims=True)
            )
        rates = self.rate_at_reference * shape * (last - first + 1) / total
        return jnp.where(fish.unsettled, rates[fish.unsettled.sum()], rates)


class MaturityLinkedMortality(Mortality):
    """Juvenile M is a power of length, and gives way to `mature` along a logistic in length."""

    juvenile: Quantity
    power: Quantity
    reference_length: Quantity
    mature: Quantity
    l50: Quantity
    slope: Quantity
    first_mature_age: int = 0

    def needs_growth(self) -> bool:
        return True

    def rate(self, fish: Cohorts) -> Array:
        assert fish.length is not None
        old_enough = np.arange(fish.age.shape[1]) >= self.first_mature_age
        mature = old_enough * jax.nn.sigmoid(-self.slope * (fish.length - self.l50))
        juvenile = self.juvenile * (fish.length / self.reference_length) ** self.power
        return juvenile + (self.mature - juvenile) * mature
