"""A year's fishing in the units that `Status` asks for."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxss.stock.advice.conditions import DEAD_NUMBERS, DEAD_WEIGHT
from jaxss.stock.advice.settings import Status
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.population.history import excess_mortality
from jaxss.stock.population.stock import Stock


class FishedYear(NamedTuple):
    """One year, or many along leading axes."""

    start: Float[Array, "... area group age"]
    end: Float[Array, "... area group age"]
    weight: Float[Array, "... group age"]
    unfished_hazard: Float[Array, "... area group age"]  # over the year, from all but fishing
    f: Float[Array, "... season fishery"]
    catch: Float[Array, "... basis"]

    def biomass(self, from_age: int) -> Array:
        return jnp.sum((self.start * self.weight[..., None, :, :])[..., from_age:], axis=(-3, -2, -1))


def reported_f(year: FishedYear, status: Status, stock: Stock) -> Array:
    """Each year's F, in the units that `status` names."""
    durations = stock.structure.durations
    if status.f_units == "exploitation":
        return year.catch[..., DEAD_WEIGHT] / year.biomass(stock.summary_age)
    if status.f_units == "exploitation_numbers":
        return year.catch[..., DEAD_NUMBERS] / jnp.sum(year.start[..., stock.summary_age :], axis=(-3, -2, -1))
    if status.f_units == "apical":
        return jnp.sum(year.f if isinstance(stock.fishing, Pope) else year.f * durations[:, None], axis=(-2, -1))
    assert status.f_ages is not None
    return excess_mortality(year.start, year.end, year.unfished_hazard, status.f_ages, status.f_units == "pooled_ages")
