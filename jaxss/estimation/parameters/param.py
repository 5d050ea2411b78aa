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

    def penalty(self, values: Values, last: Array | float = np.inf) -> Array | None:
        """What this effect adds to the objective, if anything, in the years up to the `last`."""
        return None


class Element(Component):
    """Settings for one element of an array `Param`, in place of the array's.

    Args:
        at: Its position, counted from 0: a number, or one for each axis.
        bounds: Its own least and greatest values.
        prior: Its own prior.
        fixed: Whether it stays at its start.
        same_as: The position of another element. The two are then one parameter, with the other's
            start, settings and label.

    >>> import jaxss as ss
    >>> at_age = ss.Param([0.2, 0.6, 1.0, 0.9, 0.9], elements=[ss.Element(2, fixed=True), ss.Element(4, same_as=3)])
    >>> at_age.phase
    (1, 1, 0, 1, 1)
    """

    at: tuple[int, ...]
    bounds: tuple[float, float] | None = None
    prior: Prior | None = None
    fixed: bool = False
    same_as: tuple[int, ...] = ()

    def check(self) -> None:
        own = self.bounds or self.prior or self.fixed
        self.require(not (self.same_as and own), "a tied element has the settings of the other. Give them there.")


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
        elements: Bounds, priors, fixing and ties for single elements of an array.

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
    elements: tuple[Element, ...] = ()

    def check(self) -> None:
        self.require(np.size(self.start), "give at least one starting value.")
        self.require(np.size(self.phase) in (1, np.size(self.start)), "give one phase per element.")
        if self.elements:
            self._check_elements()
        starts, (lowers, uppers) = np.ravel(self.start), self.limits()
        free = (np.asarray(self.phase) > 0) & (self.leaders() == np.arange(len(starts)))
        self.require(lowers[free] < uppers[free], "the lower bound must be below the upper.")
        for i in np.flatnonzero(free & ((starts < lowers) | (starts > uppers)))[:1]:
            self.require(False, f"the start {starts[i]:g} is outside [{lowers[i]:g}, {uppers[i]:g}]. Move one.")
        self.require(not self.varies or np.ndim(self.start) == 0, "only a single number can vary.")
        self.require(not self.soft_bounds or np.isfinite(uppers - lowers), "soft bounds must be finite.")
        if self.sum_to_zero:
            alike = np.ndim(self.phase) == 0 and not any(element.same_as for element in self.elements)
            self.require(np.ndim(self.start) > 0 and alike, "cannot sum to zero.")
        for prior, members in self.priors():
            for bounds in set(zip(lowers[members].tolist(), uppers[members].tolist(), strict=True)):
                prior.check_bounds(*bounds)
        object.__setattr__(self, "varies", tuple(effect.completed(self) for effect in self.varies))

    def _flat(self, position: tuple[int, ...]) -> int:
        shape = np.shape(self.start)
        inside = len(position) == len(shape) > 0 and all(0 <= i < n for i, n in zip(position, shape, strict=True))
        self.require(inside, f"an array of shape {shape} has no element {list(position)}. Count from 0.")
        return int(np.ravel_multi_index(position, shape))

    def _check_elements(self) -> None:
        positions = [self._flat(element.at) for element in self.elements]
        self.require(len(set(positions)) == len(positions), "an element is listed twice. Merge its settings.")
        tied = [self._flat(element.at) for element in self.elements if element.same_as]
        self.require(~np.isin(self.leaders(), tied), "an element is tied to one that is tied. Tie both to the same.")
        if fixed := [self._flat(element.at) for element in self.elements if element.fixed]:
            phase = np.where(np.isin(np.arange(np.size(self.start)), fixed), 0, self.phase)
            object.__setattr__(self, "phase", tuple(phase.tolist()))

    def leading(self, count: int) -> "Param":
        """The first `count` rows of an array. A tie to an element that is cut off is undone."""
        start = np.asarray(self.start)[:count]
        phase = self.phase[: start.size] if isinstance(self.phase, tuple) else self.phase
        kept = tuple(e for e in self.elements if max(e.at[:1] + e.same_as[:1]) < len(start))
        return with_fields(self, start=start, phase=phase, elements=kept)

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each element, in the order of the flattened array."""
        bounds = np.tile(np.array(self.bounds, float), (np.size(self.start), 1))
        for element in self.elements:
            bounds[self._flat(element.at)] = element.bounds or self.bounds
        return bounds[:, 0], bounds[:, 1]

    def leaders(self) -> np.ndarray:
        """For each element, the one that it is tied to, or else itself."""
        leaders = np.arange(np.size(self.start))
        for element in self.elements:
            leaders[self._flat(element.at)] = self._flat(element.same_as or element.at)
        return leaders

    def priors(self) -> list[tuple[Prior, np.ndarray]]:
        """Each prior, with the elements that it covers. Tied elements are one parameter, and count once."""
        own = {self._flat(element.at): element.prior for element in self.elements if element.prior is not None}
        found = [(prior, np.array([position])) for position, prior in own.items()]
        if self.prior is not None and len(rest := np.setdiff1d(self.leaders(), list(own))):
            found.append((self.prior, rest))
        return found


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
