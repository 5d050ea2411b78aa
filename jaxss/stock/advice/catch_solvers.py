"""The F that takes a forecast's catch in one season."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxss.numerics.extremes import at_most
from jaxss.numerics.smooth import soft_cap
from jaxss.stock.fleets.fishing import ByArea, ByFleet, Fishing, Season

_NOTHING = 1e-9  # a catch at unit F below this says nothing of F
_Secant = tuple[ByFleet, ByFleet, ByFleet]  # the F before, its catch, and the present F


class Order(NamedTuple):
    """What each fishery is told to do: take a catch, or else fish at an F."""

    f: ByFleet  # also where the search for a catch starts
    by_catch: Bool[Array, " fishery"]
    catch: ByFleet
    per_fish: Float[Array, "fishery cell"]  # that catch, per fish and unit of F


def _available(fishing: Fishing, numbers: ByArea, season: Season, order: Order, f: ByFleet) -> ByFleet:
    exposure = fishing.exposure(season.natural, season.natural + season.fishing(f), season.duration)
    return season.available(numbers * exposure, order.per_fish)


def converged_f(fishing: Fishing, numbers: ByArea, season: Season, order: Order) -> ByFleet:
    """A fishery that has no catch of the kind ordered, as one that only discards has no landings, keeps its F."""

    is_ordered = order.catch > _NOTHING

    def refine(f: ByFleet, _: None) -> tuple[ByFleet, None]:
        available = _available(fishing, numbers, season, order, f)
        wanted = at_most(order.catch / (available + 1e-12), 2 * fishing.highest)
        capped = soft_cap(wanted, fishing.free_part * fishing.highest, fishing.highest) * (wanted > 0)
        return jnp.where(order.by_catch & ((available > _NOTHING) | is_ordered), capped, f), None

    return jax.lax.scan(refine, order.f, length=fishing.catch_iterations)[0]


def secant_f(fishing: Fishing, numbers: ByArea, season: Season, order: Order) -> tuple[ByFleet, ByFleet]:
    """SS3's two steps by ratio and six by secant. It kills with the F before the last, and counts catch with the last.

    Returns those two, in that order.
    """

    def refine(carry: _Secant, number: Array) -> tuple[_Secant, None]:
        old_f, old_catch, f = carry
        catch = f * _available(fishing, numbers, season, order, f)
        by_secant = old_f + (f - old_f) / (catch - old_catch + 1e-6) * (order.catch - old_catch)
        wanted = jnp.where(number < 2, f * (order.catch + 1) / (catch + 1), by_secant)
        capped = soft_cap(wanted, fishing.free_part * fishing.highest, fishing.highest)
        return (f, catch, jnp.where(order.by_catch, capped, f)), None

    before, _, last = jax.lax.scan(refine, (order.f, jnp.zeros_like(order.f), order.f), jnp.arange(8))[0]
    return before, last
