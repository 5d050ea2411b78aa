"""Parameter values by year, computed once for each distinct value.

While a model is traced, a quantity is an array of *places*, one per year, in a growing list of
numbers. Years with the same value share a place, so NumPy can find the distinct sets of
parameters, and like operations on any number of parameters become one array operation.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, Float, PyTree
from numpy.typing import ArrayLike

from jaxss.numerics.arrays import Known, Lookup, distinct, row_at, take

if TYPE_CHECKING:

    class _Resolved(eqx.Module, jax.Array):
        """To a checker a formula is the array that will replace it, so a Param may be given for a `Quantity`."""

        def __eq__(self, other: object) -> Any: ...

else:
    _Resolved = eqx.Module

T = TypeVar("T")
Quantities = Array | float | tuple[Array | float, ...]  # one, or a vector of them
Operation = Callable[..., Array]
# Where the number at a place comes from: a position in an array, an operation on other places, or a constant.
_Origin = tuple[int, int] | tuple[Operation, tuple[int, ...]] | tuple[None, float]


class Formula(_Resolved):
    """A quantity that is not a plain number: a parameter, or arithmetic on parameters."""

    def locate(self, values: "Values") -> np.ndarray:
        """The place in `values` of this quantity, for each year of the timeline."""
        raise NotImplementedError

    def identity(self) -> int:
        """Formulas with the same identity share their places."""
        return id(self)


def is_quantity(node: object) -> bool:
    """A tuple of numbers with a parameter among them counts as one quantity, a vector."""
    if isinstance(node, tuple) and any(isinstance(item, Formula) for item in node):
        return all(isinstance(item, Formula | float) for item in node)
    return isinstance(node, Formula)


class Kind(NamedTuple):
    """A component without its quantities. Those of one kind can be computed together."""

    structure: PyTreeDef
    settings: tuple[Hashable, ...]  # its leaves, with None for each quantity
    shapes: tuple[tuple[int, ...], ...]

    def filled(self, arrays: Sequence[Array]) -> Any:
        """The component, with these for its quantities."""
        remaining = iter(arrays)
        return jax.tree.unflatten(self.structure, [next(remaining) if s is None else s for s in self.settings])


class Values:
    """The values of a model's parameters.

    The timeline holds `unvaried`, which stands for parameters before any variation, then the
    year before the first, then every year to `final_year`. Data end in `last_year`.
    """

    def __init__(
        self,
        estimated: Float[Array, " estimated"],
        fixed: Float[Array, " fixed"],
        years: tuple[int, int, int],
        density: dict[str, Float[Array, " year"]] | None = None,
    ) -> None:
        self.first_year, self.last_year, self.final_year = years
        self.unvaried = self.first_year - 2
        self.timeline = np.arange(self.unvaried, self.final_year + 1)
        self.years = self.timeline[1:]
        self.density = density or {}
        self._origins: list[_Origin] = []
        self._estimated: list[bool] = []
        self._arrays: list[Array] = []
        self._known: dict[_Origin, int] = {}
        self._located: dict[int, tuple[Formula, np.ndarray]] = {}
        self.add_array(estimated)
        self.add_array(fixed, estimated=False)

    def driven_by(self, density: dict[str, Float[Array, " year"]]) -> "Values":
        """The same parameters, with other drivers of density dependence."""
        return Values(self._arrays[0], self._arrays[1], (self.first_year, self.last_year, self.final_year), density)

    def add_array(self, array: Array, estimated: bool = True) -> np.ndarray:
        """Places for the elements of a vector."""
        first = len(self._origins)
        self._origins += [(len(self._arrays), i) for i in range(len(array))]
        self._estimated += [estimated] * len(array)
        self._arrays.append(array)
        return np.arange(first, len(self._origins))

    def _place(self, origin: _Origin, estimated: bool) -> int:
        if origin not in self._known:
            self._known[origin] = len(self._origins)
            self._origins.append(origin)
            self._estimated.append(estimated)
        return self._known[origin]

    def constant(self, numbers: ArrayLike) -> np.ndarray:
        """Places for fixed numbers."""
        places = [self._place((None, float(number)), False) for number in np.ravel(numbers)]
        return np.reshape(places, np.shape(numbers))

    def apply(self, operation: Operation, *arguments: np.ndarray) -> np.ndarray:
        """Places for the results of an elementwise operation. Nothing is computed until fetched."""
        stacked = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        places = [
            self._place((operation, tuple(row)), any(self._estimated[place] for place in row))
            for row in stacked.reshape(-1, len(arguments)).tolist()
        ]
        return np.array(places, int).reshape(stacked.shape[:-1])

    def locate(self, quantity: Quantities) -> np.ndarray:
        """The places of a quantity, with the timeline as the first axis."""
        if isinstance(quantity, tuple):
            return np.stack([self.locate(item) for item in quantity], axis=1)
        if not isinstance(quantity, Formula):
            return np.full(len(self.timeline), self.constant(quantity))
        if (key := quantity.identity()) not in self._located:
            # A kept reference keeps an id unique.
            self._located[key] = quantity, quantity.locate(self)
        return self._located[key][1]

    def base(self, quantity: Quantities) -> np.ndarray:
        """The places of a quantity before any variation."""
        return self.locate(quantity)[0]

    def fetch(self, places: np.ndarray) -> Array:
        """The numbers at these places."""
        by_source: dict[int | Operation | None, list[int]] = {}
        for place in np.unique(places).tolist():
            by_source.setdefault(self._origins[place][0], []).append(place)
        parts: list[Array] = []
        position = np.zeros(len(self._origins), int)
        for source, members in by_source.items():
            details = np.array([self._origins[place][1] for place in members])
            offset = sum(len(part) for part in parts)
            position[members] = offset + (details if isinstance(source, int) else np.arange(len(members)))
            if isinstance(source, int):
                parts.append(self._arrays[source])
            else:
                parts.append(jnp.asarray(details) if source is None else source(*self.fetch(details.T)))
        return take(jnp.concatenate(parts), position[places]) if parts else jnp.zeros(np.shape(places))

    def get(self, quantity: Quantities, years: ArrayLike | None = None) -> Array:
        """A quantity in the given years, or without variation."""
        return self.fetch(self.locate(quantity)[0 if years is None else np.asarray(years) - self.unvaried])

    def fetch_columns(self, columns: list[np.ndarray]) -> list[Array]:
        """Fetch many arrays with two gathers. Fixed ones go apart, so they get no derivatives."""
        fetched: dict[int, Array] = {}
        is_estimated = np.array(self._estimated, bool)
        for wanted in (True, False):
            chosen = [i for i, column in enumerate(columns) if is_estimated[column].any() == wanted]
            if chosen:
                flat = self.fetch(np.concatenate([columns[i].ravel() for i in chosen]))
                pieces = jax.lax.split(flat, [columns[i].size for i in chosen])
                fetched |= {i: p.reshape(columns[i].shape) for i, p in zip(chosen, pieces, strict=True)}
        return [fetched[i] for i in range(len(columns))]

    def places_in(self, component: PyTree, years: ArrayLike) -> np.ndarray:
        """A row of places for each year. Equal rows mean equal parameters."""
        rows = np.asarray(years) - self.unvaried
        leaves = filter(is_quantity, jax.tree.leaves(component, is_leaf=is_quantity))
        columns = [self.locate(leaf)[rows].reshape(len(rows), -1) for leaf in leaves]
        return np.concatenate([np.zeros((len(rows), 0), int), *columns], axis=1)

    def resolve(self, component: T, years: ArrayLike | None = None) -> T:
        """The component with arrays for its parameters, by year or without variation."""
        rows = 0 if years is None else np.asarray(years) - self.unvaried
        leaves, structure = jax.tree.flatten(component, is_leaf=is_quantity)
        arrays = iter(self.fetch_columns([self.locate(x)[rows] for x in leaves if is_quantity(x)]))
        return jax.tree.unflatten(structure, [next(arrays) if is_quantity(leaf) else leaf for leaf in leaves])

    def taken_apart(self, component: PyTree, years: ArrayLike) -> tuple[Kind, list[np.ndarray]]:
        """Its kind, and the places of each of its quantities in these years."""
        leaves, structure = jax.tree.flatten(component, is_leaf=is_quantity)
        places = [self.locate(leaf)[np.asarray(years) - self.unvaried] for leaf in leaves if is_quantity(leaf)]
        settings = tuple(None if is_quantity(leaf) else leaf for leaf in leaves)
        return Kind(structure, settings, tuple(p.shape for p in places)), places

    def each(self, function: Callable[[T], PyTree], components: Sequence[T | None], years: ArrayLike) -> Lookup:
        """`function` of each component in each year, traced once for each kind of component.

        The rows of the result are indexed by component and year, and are -1 for a None.
        """
        rows = np.asarray(years)
        kinds: dict[Kind, list[tuple[int, list[np.ndarray]]]] = {}
        for number, component in enumerate(components):
            if component is not None:
                kind, places = self.taken_apart(component, years)
                kinds.setdefault(kind, []).append((number, places))
        index, tables, count = np.full((len(components), len(rows)), -1), [], 0
        for kind, members in kinds.items():
            columns = [np.concatenate(c) for c in zip(*(places for _, places in members), strict=True)]
            flat = [column.reshape(len(column), -1) for column in columns]
            first, inverse = distinct(np.hstack([np.zeros((len(members) * len(rows), 0), int), *flat]))
            arguments = self.fetch_columns([column[first] for column in columns])
            tables.append(jax.vmap(lambda a, kind=kind: function(kind.filled(a)), axis_size=len(first))(arguments))
            index[[number for number, _ in members]] = count + inverse.reshape(len(members), -1)
            count += len(first)
        table = jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables) if tables else jnp.zeros(0)
        return Lookup(table, index)


class OneYear(Values):
    """The values of one year, which is counted from the first and may be traced, in the place of every year's."""

    def __init__(self, whole: Values, year: Known) -> None:
        vars(self).update(vars(whole), _located={})  # the two share one list of numbers
        self._whole, self._year = whole, year

    def locate(self, quantity: Quantities) -> np.ndarray:
        if not isinstance(quantity, Formula):
            return super().locate(quantity)
        if (key := quantity.identity()) not in self._located:
            places = self._whole.locate(quantity).copy()
            if (places[2:] != places[2]).any():
                now = row_at(self.fetch(places[2:]), self._year)
                places[2:] = self.add_array(now.ravel()).reshape(now.shape)
            self._located[key] = quantity, places
        return self._located[key][1]
