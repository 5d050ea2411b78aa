"""Weight, maturity, fecundity and change of sex."""

from typing import TYPE_CHECKING, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.extremes import at_least
from jaxss.numerics.smooth import normal_cdf


class WeightAtLength(Component):
    """Weight in kg is `a * length ** b`. The seasonal terms are log multipliers of a and b."""

    a: Quantity
    b: Quantity
    seasonal_a: tuple[Quantity, ...] = (0.0,)
    seasonal_b: tuple[Quantity, ...] = (0.0,)

    def at(self, length: np.ndarray, seasons: int) -> Float[Array, "season length"]:
        counts = {len(self.seasonal_a), len(self.seasonal_b)}
        self.require(counts <= {1, seasons}, "give one seasonal term for each season.")
        a, b = (jnp.exp(jnp.asarray(terms))[:, None] for terms in (self.seasonal_a, self.seasonal_b))
        return jnp.broadcast_to(self.a * a * jnp.exp(self.b * b * np.log(length)), (seasons, len(length)))


class Maturity(Component):
    """A subclass has the fields `by` and `first_age`, and writes `fraction`."""

    if TYPE_CHECKING:  # as fields here they would come first among a subclass's arguments

        @property
        def by(self) -> str: ...
        @property
        def first_age(self) -> int: ...

    def fraction(self, x: np.ndarray) -> Array:
        raise NotImplementedError


class LogisticMaturity(Maturity):
    """`1 / (1 + exp(slope * (x - inflection)))`, so the slope is negative."""

    inflection: Quantity
    slope: Quantity
    by: Literal["length", "age"] = "length"
    first_age: int = 1

    def fraction(self, x: np.ndarray) -> Array:
        return jax.nn.sigmoid(-self.slope * (x - self.inflection))


class MaturityTable(Maturity):
    """The fraction mature in each length bin or age class."""

    fractions: tuple[Quantity, ...]
    by: Literal["length", "age"] = "age"
    first_age: int = 0

    def fraction(self, x: np.ndarray) -> Array:
        self.require(len(self.fractions) == len(x), f"give {len(x)} fractions, one for each {self.by}.")
        return jnp.asarray(self.fractions)


class Fecundity(Component):
    """The spawning output of a mature female. The default is her weight.

    The forms, with W for weight and L for length, are "per_weight" `W * (a + b * W)`,
    "length_power" `a * L ** b`, "weight_power" `a * W ** b`, "length_line" `a + b * L` and
    "weight_line" `a + b * W`. A line stops at zero.
    """

    a: Quantity = 1.0
    b: Quantity = 0.0
    form: Literal["per_weight", "length_power", "weight_power", "length_line", "weight_line"] = "per_weight"

    def eggs(self, length: np.ndarray, weight: Array) -> Array:
        size = length if self.form.startswith("length") else weight
        if self.form.endswith("power"):
            return self.a * jnp.power(size, self.b)
        line = self.a + self.b * size
        return weight * line if self.form == "per_weight" else at_least(line, 0.0)


class SexChange(Component):
    """A yearly chance of changing sex, which rises along a normal ogive in age to `maximum`.

    Args:
        season: The season at whose end fish change. By default they do so in each.
        male_spawning_weight: The part of male biomass that counts as spawning output.
    """

    inflection: Quantity
    sd: Quantity
    maximum: Quantity
    to: Literal["male", "female"] = "male"
    first_age: int = 0
    season: int | None = None
    male_spawning_weight: float = 0.0

    def chance(self, ages: np.ndarray) -> Float[Array, " age"]:
        ogive = normal_cdf((ages - self.inflection) / self.sd)
        return (ages >= self.first_age) * self.maximum * (ogive - ogive[0]) / (ogive[-1] - ogive[0])
