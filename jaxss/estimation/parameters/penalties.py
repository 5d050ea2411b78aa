"""The priors and soft bounds of a layout, gathered so that each kind costs one array operation."""

from collections.abc import Hashable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.priors import Prior, SymmetricBeta
from jaxss.numerics.arrays import Known, take

SOFT_BOUND = SymmetricBeta(0.001)


class _Stack(eqx.Module):
    """Priors of one kind, as one prior whose fields are arrays."""

    places: np.ndarray
    prior: Prior
    lower: Known
    upper: Known

    def total(self, values: Array) -> Array:
        """The sum of the penalties, given every parameter."""
        return jnp.sum(self.prior.penalty(take(values, self.places), jnp.asarray(self.lower), jnp.asarray(self.upper)))


def stacks_of(layout: Layout, priors: list[tuple[Prior, np.ndarray]]) -> tuple[_Stack, ...]:
    """The priors, with those of each kind as one."""
    kinds: dict[Hashable, list[tuple[int, Prior]]] = {}
    for number, (prior, covered) in enumerate(priors):
        leaves, structure = jax.tree.flatten(prior)
        stackable = all(isinstance(leaf, float) for leaf in leaves)
        members = kinds.setdefault(structure if stackable else number, [])
        members += [(place, prior) for place in covered.tolist()]
    stacks = []
    for kind, members in kinds.items():
        places, prior = np.array([place for place, _ in members]), members[0][1]
        if not isinstance(kind, int):
            prior = jax.tree.map(lambda *leaves: np.array(leaves), *(prior for _, prior in members))
        stacks.append(_Stack(places, prior, layout.lower[places], layout.upper[places]))
    return tuple(stacks)


class Penalties(eqx.Module):
    """Called with every parameter's value, it gives the terms "priors" and "soft_bounds", if there are any."""

    stacks: dict[str, tuple[_Stack, ...]]

    def __init__(self, layout: Layout) -> None:
        soft = [np.unique(layout.places[name]) for name, param in layout.params.items() if param.soft_bounds]
        self.stacks = {
            "priors": stacks_of(layout, layout.priors()),
            "soft_bounds": stacks_of(layout, [(SOFT_BOUND, places) for places in soft]),
        }

    def __call__(self, values: Float[Array, " element"]) -> dict[str, Array]:
        return {
            kind: sum((stack.total(values) for stack in stacks[1:]), stacks[0].total(values))
            for kind, stacks in self.stacks.items()
            if stacks
        }
