"""Parameter values by year, computed once for each distinct value.

While a model is traced, a quantity is an array of *places*, one per year, in a growing list of
numbers. Years with the same value share a place, so NumPy can find the distinct sets of
parameters, and like operations on any number of parameters become one array operation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Formula
from jaxss.estimation.parameters.layout import Slot
from jaxss.numerics.arrays import Lookup, distinct, take


def is_quantity(node: Any) -> bool:
    """A tuple of numbers with a parameter among them counts as one quantity, a vector."""
    if isinstance(node, tuple) and any(isinstance(item, Formula) for item in node):
        return all(isinstance(item, Formula | float) for item in node)
    return isinstance(node, Formula)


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
        self._origins: list[Any] = []  # per place: (array's number, position) or (operation, places)
        self._estimated: list[bool] = []
        self._arrays: list[Array] = []
        self._known: dict[Any, int] = {}
        self._located: dict[int, tuple[Any, np.ndarray]] = {}
        self.add_array(estimated)
        self.add_array(fixed, estimated=False)

    def add_array(self, array: Array, estimated: bool = True) -> np.ndarray:
        """Places for the elements of a vector."""
        first = len(self._origins)
        self._origins += [(len(self._arrays), i) for i in range(len(array))]
        self._estimated += [estimated] * len(array)
        self._arrays.append(array)
        return np.arange(first, len(self._origins))

    def _place(self, origin: tuple[Any, Any], estimated: bool) -> int:
        if origin not in self._known:
            self._known[origin] = len(self._origins)
            self._origins.append(origin)
            self._estimated.append(estimated)
        return self._known[origin]

    def constant(self, numbers: Any) -> np.ndarray:
        places = [self._place((None, float(number)), False) for number in np.ravel(numbers)]
        return np.reshape(places, np.shape(numbers))

    def apply(self, operation: Callable[..., Array], *arguments: np.ndarray) -> np.ndarray:
        """Places for the results of an elementwise operation. Nothing is computed until fetched."""
        stacked = np.stack(np.broadcast_arrays(*arguments), axis=-1)
        places = [
            self._place((operation, tuple(row)), any(self._estimated[place] for place in row))
            for row in stacked.reshape(-1, len(arguments)).tolist()
        ]
        return np.array(places, int).reshape(stacked.shape[:-1])

    def locate(self, quantity: Any) -> np.ndarray:
        """The places of a quantity, with the timeline as the first axis."""
        if isinstance(quantity, tuple):
            return np.stack([self.locate(item) for item in quantity], axis=1)
        if not isinstance(quantity, Formula):
            return np.full(len(self.timeline), self.constant(quantity))
        # Copies of one slot must share their places, and a kept reference keeps an id unique.
        key = -1 - int(quantity.places.flat[0]) if isinstance(quantity, Slot) else id(quantity)
        if key not in self._located:
            self._located[key] = quantity, quantity.locate(self)
        return self._located[key][1]

    def base(self, quantity: Any) -> np.ndarray:
        return self.locate(quantity)[0]

    def fetch(self, places: np.ndarray) -> Array:
        """The numbers at these places."""
        by_source: dict[Any, list[int]] = {}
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

    def get(self, quantity: Any, years: Any = None) -> Array:
        """A quantity in the given years, or without variation."""
        return self.fetch(self.locate(quantity)[0 if years is None else np.asarray(years) - self.unvaried])

    def _fetch_columns(self, columns: list[np.ndarray]) -> list[Array]:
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

    def places_in(self, component: Any, years: Any) -> np.ndarray:
        """A row of places for each year. Equal rows mean equal parameters."""
        rows = np.asarray(years) - self.unvaried
        leaves = filter(is_quantity, jax.tree.leaves(component, is_leaf=is_quantity))
        columns = [self.locate(leaf)[rows].reshape(len(rows), -1) for leaf in leaves]
        return np.concatenate([np.zeros((len(rows), 0), int), *columns], axis=1)

    def resolve(self, component: Any, years: Any = None) -> Any:
        """The component with arrays for its parameters, by year or without variation."""
        rows = 0 if years is None else np.asarray(years) - self.unvaried
        leaves, structure = jax.tree.flatten(component, is_leaf=is_quantity)
        arrays = iter(self._fetch_columns([self.locate(x)[rows] for x in leaves if is_quantity(x)]))
        return jax.tree.unflatten(structure, [next(arrays) if is_quantity(leaf) else leaf for leaf in leaves])

    def each(self, function: Callable[[Any], Any], components: Sequence[Any], years: Any) -> Lookup:
        """`function` of each component in each year, traced once for each kind of component.

        The rows of the result are indexed by component and year, and are -1 for a None.
        """
        rows = np.asarray(years) - self.unvaried
        kinds: dict[Any, list[tuple[int, list[np.ndarray]]]] = {}
        for number, component in enumerate(components):
            if component is not None:
                leaves, structure = jax.tree.flatten(component, is_leaf=is_quantity)
                places = [self.locate(leaf)[rows] for leaf in leaves if is_quantity(leaf)]
                settings = tuple(None if is_quantity(leaf) else leaf for leaf in leaves)
                kind = structure, settings, tuple(p.shape for p in places)
                kinds.setdefault(kind, []).append((number, places))
        index, tables, count = np.full((len(components), len(rows)), -1), [], 0
        for (structure, settings, _), members in kinds.items():
            columns = [np.concatenate(c) for c in zip(*(places for _, places in members), strict=True)]
            flat = [column.reshape(len(column), -1) for column in columns]
            first, inverse = distinct(np.hstack([np.zeros((len(members) * len(rows), 0), int), *flat]))

            def call(*arrays: Array, structure: Any = structure, settings: Any = settings) -> Any:
                remaining = iter(arrays)
                return function(jax.tree.unflatten(structure, [next(remaining) if s is None else s for s in settings]))

            arguments = self._fetch_columns([column[first] for column in columns])
            tables.append(jax.vmap(lambda a: call(*a), axis_size=len(first))(arguments))
            index[[number for number, _ in members]] = count + inverse.reshape(len(members), -1)
            count += len(first)
        table = jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables) if tables else jnp.zeros(0)
        return Lookup(table, index)
