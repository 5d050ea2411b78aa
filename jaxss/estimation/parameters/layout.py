"""The map between the `Param`s in a tree and two flat vectors, the estimated and the fixed."""

import copy
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.parameters.component import Numbers, with_fields
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.priors import Prior
from jaxss.estimation.parameters.values import Formula, Values


class Slot(Formula):
    """What stands in a `Param`'s place in a compiled model: its positions, not its values."""

    places: np.ndarray
    bounds: tuple[float, float]  # for the variation, and infinite without any
    varies: tuple[Variation, ...]

    def locate(self, values: Values) -> np.ndarray:
        places = np.broadcast_to(self.places, (len(values.timeline), *self.places.shape))
        varied = places[1:]  # the first row of the timeline is the parameter before any variation
        for effect in self.varies:
            varied = effect.apply(varied, self.bounds, values)
        return np.concatenate([places[:1], varied])

    def identity(self) -> int:
        return -1 - int(self.places.flat[0])  # copies of one slot are one parameter


def map_params(function: Callable[[str, Param], object], tree: PyTree, prefix: str = "") -> PyTree:
    """Replace each `Param`, those inside other Params first, by `function(name, param)`."""

    def visit(path: jax.tree_util.KeyPath, node: object) -> object:
        if not isinstance(node, Param):
            return node
        name = node.name or (prefix + _path_name(tree, path)).strip(".") or "value"
        varies = node.varies and map_params(function, node.varies, name + ".varies")
        return function(name, with_fields(node, varies=varies))

    return jax.tree.map_with_path(visit, tree, is_leaf=lambda node: isinstance(node, Param))


def params_in(tree: PyTree) -> list[Param]:
    """Those inside other Params are left out."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Param))
    return [leaf for leaf in leaves if isinstance(leaf, Param)]


def _path_name(node: PyTree, path: jax.tree_util.KeyPath) -> str:
    """A dotted path, in which an item goes by its own name and an only item needs no number."""
    words = []
    for key in path:
        if isinstance(key, jax.tree_util.SequenceKey):
            node, alone = node[key.idx], len(node) == 1
            own_name = getattr(node, "name", None)
            if isinstance(own_name, str) or not alone:
                words.append(own_name if isinstance(own_name, str) else str(key.idx))
        elif isinstance(key, jax.tree_util.DictKey):
            node = node[key.key]
            words.append(str(key.key))
        else:
            words.append(str(key).strip("."))
            node = getattr(node, words[-1], None)
    return "".join("." + word for word in words)


def _essentials(param: Param) -> tuple[object, ...]:
    settings: tuple[object, ...] = (
        param.bounds,
        param.phase,
        param.prior,
        param.sum_to_zero,
        param.soft_bounds,
        len(param.varies),
    )
    settings += (param.elements,)
    return (np.shape(param.start), np.ravel(param.start).tolist(), *settings)


class Layout:
    """Every element of every parameter of a tree, in one order, with the estimated first."""

    def __init__(self, tree: PyTree) -> None:
        self.tree = tree
        self.params: dict[str, Param] = {}
        map_params(self._register, tree)
        params = list(self.params.values())
        sizes = [int(np.size(param.start)) for param in params]

        def elements(values: Sequence[ArrayLike], dtype: type) -> np.ndarray:
            spread = [np.broadcast_to(np.ravel(v), n) for v, n in zip(values, sizes, strict=True)]
            return np.concatenate([np.zeros(0, dtype), *spread]).astype(dtype)

        offsets = np.cumsum([0, *sizes])
        leaders = elements([param.leaders() + first for param, first in zip(params, offsets, strict=False)], int)
        phase, distinct = elements([param.phase for param in params], int), np.unique(leaders)
        order = distinct[np.argsort(phase[distinct] <= 0, kind="stable")]
        self.phase = phase[order]
        self.count = int((self.phase > 0).sum())
        self.start = elements([_centred_start(param) for param in params], float)[order]
        limits = [param.limits() for param in params]
        self.lower = elements([lower for lower, _ in limits], float)[order]
        self.upper = elements([upper for _, upper in limits], float)[order]
        labels = [label for name, param in self.params.items() for label in labels_of(name, param)]
        self.labels = [labels[i] for i in order.tolist()]
        place = np.zeros(len(leaders), int)
        place[order] = np.arange(len(order))
        self.places = {
            name: place[leaders[first : first + size]].reshape(np.shape(param.start))
            for (name, param), first, size in zip(self.params.items(), offsets, sizes, strict=False)
        }
        groups = [self.places[name].ravel() for name, param in self.params.items() if param.sum_to_zero]
        self._centred_groups = tuple(places for places in groups if places[0] < self.count)  # every gradient asks

    def _register(self, name: str, param: Param) -> Param:
        first = self.params.setdefault(name, param)
        if first is not param and _essentials(first) != _essentials(param):
            raise InputError(f"two different Params are named {name!r}. Rename one, or make them equal.")
        return param

    def arranged(self, order: np.ndarray, phase: np.ndarray) -> "Layout":
        """The same elements in another order, with these phases. Those above zero must come first."""
        other, place = copy.copy(self), np.argsort(order)
        other.phase, other.count, other._centred_groups = phase, int((phase > 0).sum()), ()
        other.start, other.lower, other.upper = self.start[order], self.lower[order], self.upper[order]
        other.labels = [self.labels[i] for i in order.tolist()]
        other.places = {name: np.asarray(place[places]) for name, places in self.places.items()}
        return other

    def with_slots(self) -> PyTree:
        """The tree with a `Slot` for each `Param`."""

        def slot(name: str, param: Param) -> Slot:
            return Slot(self.places[name], param.bounds if param.varies else (-np.inf, np.inf), param.varies)

        return map_params(slot, self.tree)

    def with_starts(self, values: np.ndarray) -> PyTree:
        """The tree with these values, one for every element, as its starting values."""

        def restart(name: str, param: Param) -> Param:
            start = values[self.places[name]]
            return with_fields(param, start=start if np.ndim(start) else float(start))

        return map_params(restart, self.tree)

    def priors(self) -> list[tuple[Prior, np.ndarray]]:
        """Each prior, with the places that it covers."""
        return [
            (prior, self.places[name].ravel()[members])
            for name, param in self.params.items()
            for prior, members in param.priors()
        ]

    @property
    def last_phase(self) -> int:
        """A model with nothing to estimate has the weights that hold in the end."""
        return int(self.phase.max()) if self.count else 10**6

    def find(self, name: str) -> np.ndarray:
        """The places of a parameter, or of one element by its label."""
        if name in self.places:
            return self.places[name].ravel()
        if name not in self.labels:
            raise InputError(f"the model has no parameter {name!r}. {suggestion(name, self.labels)}"[:300])
        return np.array([self.labels.index(name)])

    def places_in(self, source: "Layout", count: int) -> np.ndarray:
        """Where each label stands among the source's first `count`, or -1."""
        place = {label: i for i, label in enumerate(source.labels[:count])}
        return np.array([place.get(label, -1) for label in self.labels], int)

    def carried(self, source: "Layout", values: np.ndarray) -> np.ndarray:
        """The starting values, with those of the source's parameters that have the same labels."""
        where = self.places_in(source, values.shape[-1])
        return np.where(where >= 0, values[..., where], self.start)

    def centred(self, estimated: np.ndarray) -> np.ndarray:
        """With the mean taken from each array that sums to zero. The parameters are on the first axis."""
        estimated = estimated.copy()
        for group in self.centred_groups():
            estimated[group] -= estimated[group].mean(axis=0)
        return estimated

    def centring(self) -> np.ndarray:
        """The matrix that takes the mean from each estimated array that sums to zero."""
        return self.centred(np.eye(self.count))

    def centred_groups(self) -> tuple[np.ndarray, ...]:
        """The places of each estimated array that sums to zero."""
        return self._centred_groups


def _centred_start(param: Param) -> Numbers:
    centred = param.sum_to_zero and np.all(np.asarray(param.phase) > 0)
    return param.start - np.mean(param.start) if centred else param.start


def labels_of(name: str, param: Param) -> list[str]:
    """What results call each element."""
    if np.ndim(param.start) == 0:
        return [name]
    if np.ndim(param.start) == 1:
        return [f"{name}[{i + param.first_label}]" for i in range(np.size(param.start))]
    return [
        f"{name}[{','.join(map(str, (first + param.first_label, *rest)))}]"
        for first, *rest in np.ndindex(np.shape(param.start))
    ]
