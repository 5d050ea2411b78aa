"""Array helpers whose indices are NumPy, known at trace time, so trivial cases cost nothing."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

Known = Array | np.ndarray  # NumPy if it is known while tracing, so that it can shape the program
A = TypeVar("A", bound=Known | float)
B = TypeVar("B", bound=Known | float)
_ROWS = lax.GatherScatterMode.PROMISE_IN_BOUNDS


def take(table: Known, index: ArrayLike) -> Array:
    """`table[index]` along the first axis."""
    index = np.asarray(index)
    flat, row_shape = index.ravel(), tuple(table.shape[1:])
    shape = index.shape + row_shape
    if flat.size == 0:
        return jnp.zeros(shape)
    first = int(flat[0])
    if (flat == first).all():
        row = lax.slice_in_dim(table, first, first + 1) if len(table) > 1 else jnp.asarray(table)
        return jnp.broadcast_to(row, shape) if flat.size > 1 else row.reshape(shape)
    if np.array_equal(flat, np.arange(len(table))):
        return jnp.asarray(table).reshape(shape)
    if (stride := int(flat[1]) - first) > 0 and (np.diff(flat) == stride).all():
        return lax.slice_in_dim(table, first, int(flat[-1]) + 1, stride).reshape(shape)
    dimensions = lax.GatherDimensionNumbers(tuple(range(1, 1 + len(row_shape))), (0,), (0,))
    starts = flat[:, None].astype(np.int32)
    return lax.gather(table, starts, dimensions, (1, *row_shape), mode=_ROWS).reshape(shape)


def row_at(table: Known, index: Known) -> Array:
    """One row, whose index may be traced and is not negative."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def add_rows(rows: Array, target: np.ndarray, count: int) -> Array:
    """Sum the rows that share a target. It is cheapest when the first rows go to 0, 1, 2, ..."""
    if len(target) >= count and (target[:count] == np.arange(count)).all():
        return rows if len(target) == count else rows[:count].at[target[count:]].add(rows[count:])
    return jax.ops.segment_sum(rows, target, count)


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first occurs, in that order, and which of them each row equals."""
    keys = np.ascontiguousarray(keys.reshape(len(keys), -1))
    if keys.shape[1] == 0:
        return np.zeros(1, int), np.zeros(len(keys), int)
    packed = keys.view(np.dtype((np.void, keys.itemsize * keys.shape[1]))).ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


class Lookup(NamedTuple):
    """Distinct rows, and which of them applies at each place (a year, a fleet, ...)."""

    table: Array
    rows: np.ndarray

    def select(self, *places: int | slice | Sequence[int] | np.ndarray | None) -> "Lookup":
        """The same table, for the places that this index picks."""
        return Lookup(self.table, self.rows[places])

    def dense(self) -> Array:
        """The row at every place, with its repeats."""
        return take(self.table, self.rows)

    def at(self, place: Known) -> "Lookup":
        """`select` for a place on the first axis that may be traced. Any row -1 stands for ones."""
        if (self.rows == self.rows[0]).all():
            return self.select(0)
        columns = self.rows.reshape(len(self.rows), -1).T
        first, inverse = distinct(columns)
        table, rows = with_ones([Lookup(self.table, columns[first].T.astype(np.int32))])[0]
        picked = jax.tree.map(lambda leaf: leaf.at[row_at(rows, place)].get(mode=_ROWS), table)
        return Lookup(picked, np.where((columns < 0).all(axis=1), -1, inverse).reshape(self.rows.shape[1:]))


def combine(function: Callable[..., Array], *lookups: Lookup) -> Lookup:
    """An elementwise function of lookups, computed once for each distinct set of their rows.

    The first axis of the rows is the one that is searched for repeats.
    """
    first, inverse = distinct(np.hstack([x.rows.reshape(len(x.rows), -1) for x in lookups]))
    return Lookup(function(*(take(x.table, x.rows[first]) for x in lookups)), inverse)


def with_ones(factors: Sequence[Lookup]) -> list[Lookup]:
    """Factors in which row -1 stands for ones. Those that are ones throughout are left out."""
    return [
        Lookup(jnp.concatenate([jnp.ones_like(table[:1]), table]), rows + 1)
        if (rows < 0).any()
        else Lookup(table, rows)
        for table, rows in factors
        if (rows >= 0).any()
    ]


def product(*arrays: Array) -> Array:
    """The elementwise product."""
    return functools.reduce(jnp.multiply, arrays)


def stacked(lookups: Sequence[Lookup]) -> tuple[Array, list[np.ndarray]]:
    """One table that holds them all, and the rows of each within it."""
    used = [bool((x.rows >= 0).any()) for x in lookups]
    offsets = np.cumsum([0] + [len(x.table) * use for x, use in zip(lookups, used, strict=True)])
    tables = [x.table for x, use in zip(lookups, used, strict=True) if use]
    rows = [np.where(x.rows < 0, -1, x.rows + offset) for x, offset in zip(lookups, offsets, strict=False)]
    return jnp.concatenate(tables) if tables else jnp.zeros(0), rows


def keyed_product(
    vectors: Float[Array, "n *batch i"],
    matrices: Float[Array, "m *batch i j"],
    key: np.ndarray,
    transposed: bool = False,
) -> Float[Array, "n *batch j"]:
    """Each vector times the matrix that its key names, without a copy of a matrix per vector."""
    used, counts = np.unique(key, return_counts=True)
    axes = "ji" if transposed else "ij"
    if len(used) == 1:
        return jnp.einsum(f"n...i,...{axes}->n...j", vectors, take(matrices, used[0]))
    width = -(-len(key) // len(used))
    tiles_per_key = -(-counts // width)
    first_place = (np.cumsum(tiles_per_key) - tiles_per_key) * width
    place = np.empty(len(key), int)
    place[np.argsort(key, kind="stable")] = np.concatenate(
        [start + np.arange(count) for start, count in zip(first_place, counts, strict=True)]
    )
    member = np.zeros(tiles_per_key.sum() * width, int)
    member[place] = np.arange(len(key))
    tiles = take(vectors, member.reshape(-1, width))
    products = jnp.einsum(f"tn...i,t...{axes}->tn...j", tiles, take(matrices, np.repeat(used, tiles_per_key)))
    return take(products.reshape(-1, *products.shape[2:]), place)


def choose(condition: Known | bool | np.bool_, if_true: A, if_false: B) -> A | B | Array:
    """`where`, which drops the other branch from the program when a NumPy condition is uniform."""
    if isinstance(condition, bool | np.bool_ | np.ndarray):
        if np.all(condition):
            return if_true
        if not np.any(condition):
            return if_false
    return jnp.where(condition, if_true, if_false)
