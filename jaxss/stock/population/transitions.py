"""What befalls fish between one time step and the next. The stock, an equilibrium's cohort and tags all use these.

Area and group are the first two axes. A cohort has no axis of age, since it has one age at a time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.stock.biology.reproduction import SexChange

Fish = Float[Array, "area group *age"]


class Transitions(NamedTuple):
    """The chances of changing sex and area at the end of a step. Either may be absent."""

    sex_change: Float[Array, "*age"] | None
    movement: Float[Array, "destination source group *age"] | None


def survive(numbers: Fish, hazard: Fish) -> Fish:
    """`hazard` is total mortality, Z, times the years for which it acts."""
    return numbers * jnp.exp(-hazard)


def grow_older(numbers: Float[Array, "*groups age"]) -> Float[Array, "*groups age"]:
    """Each age moves up one, and the plus group keeps its own too."""
    ages = np.arange(numbers.shape[-1])
    younger = jnp.pad(numbers[..., :-1], [(0, 0)] * (numbers.ndim - 1) + [(1, 0)])
    return younger + numbers * (ages == ages[-1])


def change_sex_and_move(numbers: Fish, chances: Transitions, change: SexChange | None) -> Fish:
    """The last events of a time step, in their order."""
    if change is not None and chances.sex_change is not None:
        female, male = jnp.split(numbers, 2, axis=1)
        flow = chances.sex_change * (female if change.to == "male" else -male)
        numbers = jax.lax.concatenate([female - flow, male + flow], 1)
    return numbers if chances.movement is None else jnp.sum(chances.movement * numbers, axis=1)
