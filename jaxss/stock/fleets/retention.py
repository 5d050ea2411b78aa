"""What part of the catch is kept, and what part of the rest dies."""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.param import Sum
from jaxss.numerics.extremes import at_most
from jaxss.stock.fleets.selectivity import Axis, Selectivity


def _shifted(curve: Selectivity, sex: int, offsets: dict[str, str]) -> Selectivity:
    """The curve with each male offset folded into its inflection, or dropped for females."""
    changes: dict[str, Quantity] = dict.fromkeys(offsets.values(), 0.0)
    for name, offset in offsets.items():
        if sex and getattr(curve, name) is not None:
            changes[name] = Sum((getattr(curve, name), getattr(curve, offset)))
    return with_fields(curve, **changes)


class Retention(Selectivity):
    """A logistic in length or age, with an optional fall at large sizes.

    `asymptote` is the logit of the top of the curve, which is 1 by default. Male offsets are
    added to the inflections.
    """

    inflection: Quantity
    width: Quantity
    asymptote: Quantity | None = None
    male_offset: Quantity = 0.0
    dome_inflection: Quantity | None = None
    dome_width: Quantity = 1.0
    dome_male_offset: Quantity = 0.0

    def for_sex(self, sex: int) -> Selectivity:
        return _shifted(self, sex, {"inflection": "male_offset", "dome_inflection": "dome_male_offset"})

    def at(self, axis: Axis) -> Array:
        kept = jax.nn.sigmoid((axis.values - self.inflection) / self.width)
        if self.dome_inflection is not None:
            kept *= jax.nn.sigmoid((self.dome_inflection - axis.values) / self.dome_width)
        return kept if self.asymptote is None else kept * jax.nn.sigmoid(self.asymptote)


class DiscardMortality(Selectivity):
    """Falls along a logistic from 1 to `level`. With no inflection it is `level` throughout."""

    level: Quantity
    inflection: Quantity | None = None
    width: Quantity = 1.0
    male_offset: Quantity = 0.0

    def for_sex(self, sex: int) -> Selectivity:
        return _shifted(self, sex, {"inflection": "male_offset"})

    def at(self, axis: Axis) -> Array:
        level = at_most(self.level, 1.0)
        if self.inflection is None:
            return jnp.broadcast_to(level, axis.values.shape)
        return 1 - (1 - level) * jax.nn.sigmoid((axis.values - self.inflection) / self.width)


class Constant(Selectivity):
    """One value at every size. A retention of zero discards the whole catch."""

    value: Quantity

    def at(self, axis: Axis) -> Array:
        return jnp.broadcast_to(self.value, axis.values.shape)


SortedBy = Literal["length", "age"]
