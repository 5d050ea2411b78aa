"""Growth curves, and the spread of length around them. Ages count from settlement."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.arrays import Known
from jaxss.numerics.smooth import soft_step
from jaxss.stock.quirks import AgeSpecificKQuirks, RichardsQuirks

_FOREVER = 1000.0  # years
SHRINK_GUARD = 200.0  # how sharply a negative increment is cut to zero


class Growth(Component):
    """A growth curve through `length_young` at `age_young` and `length_old` at `age_old`.

    With no `age_old`, `length_old` is the asymptote. Below `age_young`, length rises in a line
    from the lowest length bin. Lengths are in cm.

    A subclass writes `grown`. One whose growth depends on age, and not on length alone, writes `asymptote`,
    `length` and `increment` in its place. In those, `year` is the duration of a model year, which is 1 unless
    years are shortened, and `whole_age` is the age class.
    """

    always_by_increment: ClassVar[bool] = False
    length_young: Quantity
    length_old: Quantity
    k: Quantity
    age_young: float = 0.0
    age_old: float | None = None

    def check(self) -> None:
        self.require(self.age_old is None or self.age_old > self.age_young, "age_old must exceed age_young.")

    def _extrapolate(self, young: Quantity, old: Quantity, k: Known) -> Array:
        if self.age_old is None:
            return jnp.asarray(old)
        return jnp.subtract(young, (old - young) / jnp.expm1(-k * (self.age_old - self.age_young)))

    def oldest_k(self) -> Array:
        return jnp.asarray(self.k)

    def grown(self, length: Quantity, years: Known) -> Array:
        """How long a fish of this length is after so many years."""
        raise InputError(f"{type(self).__name__} needs a method grown(self, length, years). Write one.")

    def asymptote(self, year: Known) -> Array:
        """The length that the oldest fish approach."""
        return self.grown(self.length_young, np.array(_FOREVER))

    def length(self, age: np.ndarray, whole_age: np.ndarray, year: Known, pace: Known, young: Quantity) -> Array:
        """The length of fish that were `young` long at `age_young`, and grew at `pace` times k."""
        return self.grown(young, pace * np.maximum(age - self.age_young, 0))

    def increment(self, length: Array, age: np.ndarray, whole_age: np.ndarray, year: Known, time: Known) -> Array:
        """The growth in `time` years of fish of this length and age."""
        return self.grown(length, time) - length

    def equilibrium(self, age: np.ndarray, year: Known) -> Array:
        """The length of each age class at the start of a year, under constant growth."""
        return self.length(age, np.arange(len(age)), year, year, self.length_young)

    def first_lengths(self, age: np.ndarray, year: Known, by_increment: np.ndarray) -> Array:
        """The equilibrium, given which age classes a year's growth reaches by increments."""
        return self.equilibrium(age, year)

    def without_shrinkage(self, increment: Array, length: Array, year: Known) -> Array:
        return increment * soft_step(increment, SHRINK_GUARD)


class VonBertalanffy(Growth):
    """Growth that slows toward the asymptote, at the rate `k` a year. Lengths are in cm."""

    def _k(self, whole_age: np.ndarray) -> Array:
        return jnp.asarray(self.k)

    def asymptote(self, year: Known) -> Array:
        return self._extrapolate(self.length_young, self.length_old, self.oldest_k() * year)

    def length(self, age: np.ndarray, whole_age: np.ndarray, year: Known, pace: Known, young: Quantity) -> Array:
        top = self.asymptote(year)
        return top + (young - top) * jnp.exp(-self._k(whole_age) * pace * (age - self.age_young))

    def increment(self, length: Array, age: np.ndarray, whole_age: np.ndarray, year: Known, time: Known) -> Array:
        return (length - self.asymptote(year)) * jnp.expm1(-self._k(whole_age) * time)

    def without_shrinkage(self, increment: Array, length: Array, year: Known) -> Array:
        return increment * soft_step(self.asymptote(year) - length, SHRINK_GUARD)


class AgeSpecificK(VonBertalanffy, AgeSpecificKQuirks):
    """Von Bertalanffy growth in which k is multiplied at chosen ages.

    With `spread` "older" a multiplier holds for its age and all above, with "younger" for its
    age and all below, and with "none" for its age alone. Multipliers compound.
    """

    ages: tuple[int, ...] = ()
    multipliers: tuple[Quantity, ...] = ()
    spread: Literal["older", "younger", "none"] = "older"

    def check(self) -> None:
        super().check()
        self.require(0 < len(self.ages) == len(self.multipliers), "give one multiplier for each age.")

    def _k(self, whole_age: np.ndarray) -> Array:
        compare = {"older": np.greater_equal, "younger": np.less_equal, "none": np.equal}[self.spread]
        applies = compare(np.asarray(whole_age)[..., None], self.ages)
        return self.k * jnp.prod(jnp.where(applies, jnp.asarray(self.multipliers), 1.0), axis=-1)

    def oldest_k(self) -> Array:
        return self._k(np.array(max(self.ages) + 1))

    def equilibrium(self, age: np.ndarray, year: Known) -> Array:
        return self._stepped_from(int(np.argmax(age > self.age_young)), age, year)

    def first_lengths(self, age: np.ndarray, year: Known, by_increment: np.ndarray) -> Array:
        if not self.whole_first_step:
            return self.equilibrium(age, year)
        return self._stepped_from(int(np.sum(~by_increment)) - 1, age, year)

    def _stepped_from(self, first: int, age: np.ndarray, year: Known) -> Array:
        whole_age = np.arange(len(age))
        k = self._k(np.maximum(whole_age - 1, 0)) * year
        direct = k * (age - self.age_young)
        elapsed = jnp.where(whole_age > first, direct[first] + jnp.cumsum(k * (whole_age > first)), direct)
        top = self.asymptote(year)
        return top + (self.length_young - top) * jnp.exp(-elapsed)


class Richards(Growth, RichardsQuirks):
    """Von Bertalanffy growth of length raised to the power `shape`."""

    shape: Quantity = 1.0

    def _top(self, year: Known) -> Array:
        return self._extrapolate(self.length_young**self.shape, self.length_old**self.shape, self.k * year)

    def asymptote(self, year: Known) -> Array:
        return self._top(year) ** (1 / self.shape)

    def length(self, age: np.ndarray, whole_age: np.ndarray, year: Known, pace: Known, young: Quantity) -> Array:
        top, elapsed = self._top(year), np.maximum(age - self.age_young, 0)
        return (top + (young**self.shape - top) * jnp.exp(-self.k * pace * elapsed)) ** (1 / self.shape)

    def increment(self, length: Array, age: np.ndarray, whole_age: np.ndarray, year: Known, time: Known) -> Array:
        raised = length**self.shape
        return (raised + (raised - self._top(year)) * jnp.expm1(-self.k * time)) ** (1 / self.shape) - length


class GrowthCessation(Growth):
    """Growth at `k` cm a year from `length_young` at age 0, which stops at `length_old`.

    `cessation` is the steepness of the logistic fall in the rate (Maunder and others, 2018).
    """

    always_by_increment: ClassVar[bool] = True
    cessation: Quantity = 1.0

    def check(self) -> None:
        self.require(self.age_young == 0 and self.age_old is None, "leave out age_young and age_old.")

    def asymptote(self, year: Known) -> Array:
        return jnp.asarray(self.length_old)

    def _gain(self, age: np.ndarray, year: Known) -> Array:
        rate, steepness = self.k * year, self.cessation
        reach = (self.length_old - self.length_young) * steepness / rate
        middle = reach + jnp.log(-jnp.expm1(-reach))
        return rate * (age + (jax.nn.softplus(-middle) - jax.nn.softplus(steepness * age - middle)) / steepness)

    def length(self, age: np.ndarray, whole_age: np.ndarray, year: Known, pace: Known, young: Quantity) -> Array:
        return young + self._gain(age, year)

    def increment(self, length: Array, age: np.ndarray, whole_age: np.ndarray, year: Known, time: Known) -> Array:
        return (self._gain(age + 1, year) - self._gain(age, year)) * time / year

    def without_shrinkage(self, increment: Array, length: Array, year: Known) -> Array:
        return jnp.where(increment < 0, super().without_shrinkage(increment, length, year), increment)


class LengthSpread(Component):
    """The spread of length at age, from `young` at the curve's young age to `old` at its old age.

    Args:
        measure: Whether those are CVs, standard deviations, or standard deviations of the log.
        along: Whether the spread is linear in mean length or in age between them.
        added_sd: A constant added to every standard deviation.
    """

    young: Quantity
    old: Quantity
    measure: Literal["cv", "sd", "log_sd"] = "cv"
    along: Literal["length", "age"] = "length"
    added_sd: float = 0.0

    def at(self, growth: Growth, length: Array, age: np.ndarray, max_age: int) -> Array:
        age_old = min(max_age if growth.age_old is None else growth.age_old, max_age)
        if self.along == "length":
            progress = (length - growth.length_young) / (growth.length_old - growth.length_young)
        else:
            progress = (age - growth.age_young) / (age_old - growth.age_young)
        progress = jnp.where(age < growth.age_young, 0.0, jnp.where(age >= age_old, 1.0, progress))
        return self.young + (self.old - self.young) * progress


class PlusGroup(Component):
    """The mean length of the oldest age class, which holds fish of many ages.

    Args:
        method: "decay" averages the growth curve over older ages with numbers falling at the
            rate `decay`. "linear" does so over a straight line to the asymptote. "none" uses
            the length at the oldest age, and keeps it there when growth varies.
    """

    method: Literal["decay", "linear", "none"] = "decay"
    decay: float = 0.2

    def mean_length(self, length: Array, growth: Growth, max_age: int, year: Known) -> Array:
        if self.method == "none":
            return length
        older = np.arange(max_age + 1 if self.method == "linear" else 2 * max_age + 1)
        numbers = np.exp(-self.decay * older)
        progress = older / max_age if self.method == "linear" else -jnp.expm1(-growth.oldest_k() * year * older)
        return length + (growth.asymptote(year) - length) * (progress @ (numbers / numbers.sum()))
