"""The priors and soft bounds of a layout, gathered so that each kind costs one array operation."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.priors import Beta, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.numerics.arrays import take

SOFT_BOUND = SymmetricBeta(0.001)
# The kinds that a mask can switch on, with settings that are harmless for a value of one half between 0 and 1.
_USUAL = {
    "priors": (Normal(0.5, 0.1), LogNormal(0.5, 0.1), Beta(0.5, 0.1), SymmetricBeta(1.0)),
    "soft_bounds": (SOFT_BOUND,),
}


class _Member(NamedTuple):
    """One element's prior."""

    place: int
    prior: Prior
    applies: bool = True


class _Stack(eqx.Module):
    """Priors of one kind, as one prior whose fields are arrays."""

    places: np.ndarray
    prior: Prior
    applies: np.ndarray  # 1 or 0
    idle: np.ndarray  # what stands for a value to which none applies
    lower: np.ndarray
    upper: np.ndarray

    def __init__(self, layout: Layout, members: list[_Member], stackable: bool) -> None:
        places, priors, on = zip(*members, strict=True)
        self.places, self.applies, self.prior = np.array(places), np.array(on, float), priors[0]
        if stackable:
            leaves = np.array([jax.tree.leaves(prior) for prior in priors])
            self.prior = jax.tree.unflatten(jax.tree.structure(priors[0]), list(leaves.T))
        columns = (layout.start, 0.5), (layout.lower, 0.0), (layout.upper, 1.0)
        self.idle, self.lower, self.upper = (np.where(on, own[self.places], usual) for own, usual in columns)

    def total(self, values: Array) -> Array:
        """The sum of the penalties, given every parameter."""
        safe = jnp.where(self.applies > 0, take(values, self.places), self.idle)
        penalties = self.prior.penalty(safe, jnp.asarray(self.lower), jnp.asarray(self.upper))
        return jnp.sum(penalties * (self.applies if jnp.ndim(penalties) else self.applies[0]))


def _stacks(layout: Layout, priors: list[tuple[Prior, np.ndarray]], usual: tuple[Prior, ...]) -> tuple[_Stack, ...]:
    singles = [int(places) for places in layout.places.values() if not places.ndim]
    kinds: dict[Hashable, dict[int, _Member]] = {
        type(prior): {place: _Member(place, prior, False) for place in sorted(singles)} for prior in usual if singles
    }
    for number, (prior, covered) in enumerate(priors):
        leaves, structure = jax.tree.flatten(prior)
        kind = structure if all(isinstance(leaf, float) for leaf in leaves) else number
        if isinstance(prior, LogNormal):  # its other field is for the sampler alone
            prior = with_fields(prior, jacobian=True)
        members = kinds.setdefault(type(prior) if type(prior) in kinds else kind, {})
        members |= {place: _Member(place, prior) for place in covered.tolist()}
    return tuple(_Stack(layout, list(x.values()), not isinstance(kind, int)) for kind, x in kinds.items() if x)


class Penalties(eqx.Module):
    """Called with every parameter's value, it gives the terms "priors" and "soft_bounds", if there can be any.

    With `masked`, every single number has each usual kind, on or off, so that adding or dropping one is data.
    """

    stacks: dict[str, tuple[_Stack, ...]]

    def __init__(self, layout: Layout, masked: bool = False) -> None:
        soft = [np.unique(layout.places[name]) for name, param in layout.params.items() if param.soft_bounds]
        given = {"priors": layout.priors(), "soft_bounds": [(SOFT_BOUND, places) for places in soft]}
        self.stacks = {term: _stacks(layout, given[term], usual * masked) for term, usual in _USUAL.items()}  # type: ignore[arg-type]

    def among(self, present: np.ndarray) -> Self:
        """Those of the parameters that are `present`, by place."""

        def masked(stack: _Stack) -> _Stack:
            return with_fields(stack, applies=stack.applies * present[stack.places])

        return with_fields(self, stacks={term: tuple(map(masked, stacks)) for term, stacks in self.stacks.items()})

    def unused(self) -> list[str]:
        """The terms that have nothing in them."""
        return [term for term, stacks in self.stacks.items() if not any(stack.applies.any() for stack in stacks)]

    def __call__(self, values: Float[Array, " element"]) -> dict[str, Array]:
        return {
            term: sum((stack.total(values) for stack in stacks[1:]), stacks[0].total(values))
            for term, stacks in self.stacks.items()
            if stacks
        }
