"""`change`: a copy of a model with some parts replaced."""

import dataclasses
from collections.abc import Callable, Container, Mapping
from typing import Any, TypeVar

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.estimation.parameters.layout import Layout, labels_of, map_params
from jaxss.estimation.parameters.param import Element, Param

T = TypeVar("T")


def named(layout: Layout) -> PyTree:
    """The model with every `Param` under its name, so that edits keep the labels."""
    return map_params(lambda name, param: with_fields(param, name=name), layout.tree)


def freed(layout: Layout, names: Container[str]) -> PyTree:
    """The model with these `Param`s estimated, so that a search may hold or free them at no cost."""

    def free(name: str, param: Param) -> Param:
        if name not in names or np.all(np.asarray(param.phase) > 0):
            return param
        bounds = min(param.bounds[0], np.min(param.start)), max(param.bounds[1], np.max(param.start))
        bounds = bounds if bounds[0] < bounds[1] else (-np.inf, np.inf)
        return with_fields(param, phase=max(int(layout.phase.max()), 1), bounds=bounds, sum_to_zero=False)

    return map_params(free, layout.tree)


def restarted(layout: Layout, starts: Mapping[str, ArrayLike]) -> PyTree:
    """The model with other starting values, given by the names of parameters or the labels of their elements."""
    values = layout.start.copy()
    for name, given in starts.items():
        places = layout.find(name)
        shape = layout.places[name].shape if name in layout.places else ()
        try:
            start = np.broadcast_to(np.asarray(given, float), shape).ravel()
        except (TypeError, ValueError):
            wanted = f"a number, or an array of shape {shape}" if shape else "a number"
            raise InputError(f"the start of {name} must be {wanted}, not {given!r:.60}.") from None
        values[places] = start
        if not np.array_equal(values[places], start) or not np.isfinite(start).all():
            raise InputError(f"the start of {name} must be finite, and the same for elements that are tied.")
        outside = (places < layout.count) & ((start < layout.lower[places]) | (start > layout.upper[places]))
        for i in places[outside][:1]:
            bounds = f"[{layout.lower[i]:g}, {layout.upper[i]:g}]"
            raise InputError(f"the start {values[i]:g} of {layout.labels[i]} is outside {bounds}. Move one.")
    return layout.with_starts(values)


def _with_element(array: Param, flat: int, value: Param | float) -> Param:
    """An array with one element fixed at a number, or given the start and settings of a single `Param`."""
    if (np.ndim(value.start) > 0 or bool(value.varies)) if isinstance(value, Param) else np.ndim(value) > 0:
        raise InputError("an element of an array takes one number, or a Param of one number that does not vary.")
    shape, start = np.shape(array.start), np.array(array.start)
    at, phase = tuple(map(int, np.unravel_index(flat, shape))), np.broadcast_to(array.phase, start.size).copy()
    elements = [other for other in array.elements if other.at != at]
    if isinstance(value, Param):
        start[at], phase[flat] = value.start, np.ravel(value.phase)[0]
        elements.append(Element(at, value.bounds if np.isfinite(value.bounds).any() else None, value.prior))
    else:
        start[at], phase[flat] = value, 0
    phases = tuple(phase.tolist()) if np.ptp(phase) else int(phase[0])
    return dataclasses.replace(array, start=start, phase=phases, elements=tuple(elements))


def _with_param(model: T, key: str, value: Param | float) -> T:
    def replace(name: str, old: Param) -> Param:
        if name == key:
            if isinstance(value, Param):
                return with_fields(value, name=old.name, first_label=old.first_label)
            return dataclasses.replace(old, start=value, phase=0, elements=old.elements if np.ndim(value) else ())
        labels = labels_of(name, old) if key.startswith(name + "[") else []
        return _with_element(old, labels.index(key), value) if key in labels else old

    return map_params(replace, model)


def edited(node: PyTree, path: list[str], edit: Callable[[Any], object]) -> PyTree:
    """The tree with `edit` of the part at the end of this path of fields, names and columns."""
    if not path:
        return edit(node)
    word, *rest = path
    if isinstance(node, Table) and not rest:
        return node.replace({word: edit(node.columns.get(word))})
    if isinstance(node, tuple):
        names = [getattr(item, "name", None) or getattr(item, "kind", None) for item in node]
        known = {str(i): i for i in range(len(node))} | {n: i for i, n in enumerate(names) if n and names.count(n) == 1}
        if word not in known and len(node) == 1:
            return (edited(node[0], path, edit),)
        if word in known:
            return tuple(edited(item, rest, edit) if i == known[word] else item for i, item in enumerate(node))
    else:
        known = {field.name: 0 for field in dataclasses.fields(node)} if dataclasses.is_dataclass(node) else {}
        if word in known:
            old, new = getattr(node, word), edited(getattr(node, word), rest, edit)
            changed = dataclasses.replace(node, **{word: new})
            if isinstance(changed, Component) and not (isinstance(old, int) and old == new):
                changed._changed(word)
            return changed
    raise InputError(f"there is no part {word!r} to change. {suggestion(word, known)}")


def change(model: T, changes: Mapping[str, Any]) -> T:
    """A copy of the model with other values.

    A key is a parameter's name or an element's label, such as "deviations[1990]", which takes a `Param`
    or a number to fix it at. Or it is a path of fields, names and columns, such as
    "fleets.survey.data.index.table.sd".

    >>> import jaxss as ss
    >>> curve = ss.Logistic(ss.Param(40.0), ss.Param(10.0, name="width"))
    >>> fixed = ss.change(curve, {"width": 12.0})
    >>> fixed.width.start, fixed.width.phase
    (12.0, 0)
    """
    for key, value in changes.items():
        params = Layout(model).params
        array = key.rpartition("[")[0]
        if key in params or (array in params and key in labels_of(array, params[array])):
            model = _with_param(model, key, value)
        elif array in params:
            raise InputError(f"there is no element {key}. {suggestion(key, labels_of(array, params[array]))}"[:300])
        else:
            model = edited(model, key.split("."), lambda _, value=value: value)  # type: ignore[misc]
    return model
