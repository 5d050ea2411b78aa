"""`Param`, a number to estimate, and the arithmetic that ties parameters together."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Component, Numbers, Quantity, with_fields
from jaxss.estimation.parameters.priors import Prior
from jaxss.estimation.parameters.values import Formula, Values

T = TypeVar("T")


class Variation(Component):
    """A way in which a parameter changes from year to year."""

    def apply(self, places: np.ndarray, bounds: tuple[float, float], values: Values) -> np.ndarray:
        """The parameter's places in `values` by year, given its places before this effect."""
        raise NotImplementedError

    def completed(self, param: "Param") -> "Variation":
        """This effect, with a parameter made for each that the user left out."""
        return self

    def penalty(self, values: Values) -> Array | None:
        """What this effect adds to the objective, if anything."""
        return None


class Param(Component, Formula):
    """A number, or an array of numbers, to estimate.

    Args:
        start: Where the search begins.
        bounds: The least and greatest values. Either may be infinite.
        phase: The stage of the fit in which it is first freed. Zero or less keeps it fixed.
            An array parameter may have a phase for each element.
        prior: Its penalty is added to the objective.
        name: The label in results. Params with one name are one parameter.
        varies: Effects that change it over the years of a stock model, applied in order.
        sum_to_zero: Whether the elements are centred on their mean.
        soft_bounds: Whether a very weak penalty keeps it off its bounds.
        first_label: The number by which results call the first element, such as a year.

    >>> import jaxss as ss
    >>> steepness = ss.Param(0.7, bounds=(0.2, 1.0), phase=2, prior=ss.Beta(0.75, 0.1))
    >>> steepness.start, steepness.phase
    (0.7, 2)
    """

    start: Numbers
    bounds: tuple[float, float] = (-np.inf, np.inf)
    phase: int | tuple[int, ...] = 1
    prior: Prior | None = None
    name: str | None = None
    varies: tuple[Variation, ...] = ()
    sum_to_zero: bool = False
    soft_bounds: bool = False
    first_label: int = 0

    def check(self) -> None:
        lower, upper = self.bounds
        self.require(np.size(self.start), "give at least one starting value.")
        self.require(np.size(self.phase) in (1, np.size(self.start)), "give one phase per element.")
        free = np.broadcast_to(np.asarray(self.phase) > 0, np.size(self.start))
        starts = np.ravel(self.start)[free]
        self.require(not free.any() or lower < upper, "the lower bound must be below the upper.")
        for outside in starts[(starts < lower) | (starts > upper)][:1]:
            self.require(False, f"the start {outside:g} is outside [{lower:g}, {upper:g}]. Move one.")
        self.require(not self.varies or np.ndim(self.start) == 0, "only a single number can vary.")
        self.require(not self.soft_bounds or np.isfinite(upper - lower), "soft bounds must be finite.")
        if self.sum_to_zero:
            self.require(np.ndim(self.start) > 0 and np.ndim(self.phase) == 0, "cannot sum to zero.")
        if self.prior is not None:
            self.prior.check_bounds(lower, upper)
        object.__setattr__(self, "varies", tuple(effect.completed(self) for effect in self.varies))


class Sum(Component, Formula):
    """A sum of quantities, such as a female parameter and a male offset."""

    terms: tuple[Quantity, ...]

    def locate(self, values: Values) -> np.ndarray:
        places = values.locate(self.terms[0])
        for term in self.terms[1:]:
            places = values.apply(jnp.add, places, values.locate(term))
        return places


class Product(Component, Formula):
    """A product of quantities."""

    factors: tuple[Quantity, ...]

    def locate(self, values: Values) -> np.ndarray:
        places = values.locate(self.factors[0])
        for factor in self.factors[1:]:
            places = values.apply(jnp.multiply, places, values.locate(factor))
        return places


class Scaled(Component, Formula):
    """`base * exp(log_ratio)`."""

    base: Quantity
    log_ratio: Quantity

    def locate(self, values: Values) -> np.ndarray:
        return values.apply(times_exp, values.locate(self.base), values.locate(self.log_ratio))


class InYear(Component, Formula):
    """The value that a varying quantity has in one year."""

    quantity: Quantity
    year: int

    def locate(self, values: Values) -> np.ndarray:
        self.require(self.year in values.years, "the year must be one of the model's.")
        return np.full(len(values.timeline), values.locate(self.quantity)[self.year - values.unvaried])


def times_exp(base: Array, exponent: Array) -> Array:
    """`base * exp(exponent)`. It has a name so that `Values` can gather its uses into one operation."""
    return base * jnp.exp(exponent)


def labelled_from(param: T, first_label: int) -> T:
    """A `Param` whose first element is called by this number, such as a year. Anything else is unchanged."""
    return with_fields(param, first_label=first_label) if isinstance(param, Param) else param
