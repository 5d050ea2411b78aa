"""Records of inputs by time step, and the scan that gives each step its own.

In such a record every array has time as its first axis. Where that axis has a length of one, the
value holds at all times and is passed to the step as a constant, which is much of jaxss's speed.
"""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.arrays import Lookup, take
from jaxss.numerics.fusion import fused_scan

Carry = TypeVar("Carry")
Inputs = TypeVar("Inputs")
Record = TypeVar("Record")
Tree = TypeVar("Tree")


def rows_of(table: Tree, rows: np.ndarray) -> Tree:
    """These rows of every array in a tree, or only the first if they are all alike."""
    rows = rows[:1] if (rows == rows[0]).all() else rows
    return jax.tree.map(lambda leaf: take(leaf, rows) if isinstance(leaf, jax.Array) else leaf, table)


def at_times(rate: Lookup, times: np.ndarray) -> Array:
    """A rate at the given times, in the form that `scan_times` takes."""
    return rows_of(rate.table, rate.rows[times])


def scan_times(
    step: Callable[[Carry, Inputs], tuple[Carry, Record]], state: Carry, inputs: Inputs, length: int
) -> tuple[Carry, Record]:
    """`lax.scan`, in which an input that is the same at all times is passed once."""

    def changes(leaf: object) -> bool:
        if isinstance(leaf, np.ndarray):
            return bool((leaf != leaf[0]).any())
        return isinstance(leaf, jax.Array) and len(leaf) > 1

    changing, steady = eqx.partition(inputs, changes)
    steady = jax.tree.map(lambda leaf: leaf[0] if isinstance(leaf, np.ndarray | jax.Array) else leaf, steady)
    if length == 1:
        state, record = step(state, steady)
        return state, jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], record)
    return fused_scan(lambda state, now: step(state, eqx.combine(now, steady)), state, changing, length)
