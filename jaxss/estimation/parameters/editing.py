"""`change`: a copy of a model with some parts replaced."""

import dataclasses
from collections.abc import Container, Mapping
from typing import Any, TypeVar

import numpy as np
from jaxtyping import PyTree

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param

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


def _replaced(node: PyTree, path: list[str], value: object) -> PyTree:
    if not path:
        return value
    word, *rest = path
    if isinstance(node, Table) and not rest:
        return node.replace({word: value})
    if isinstance(node, tuple):
        names = [getattr(item, "name", None) or getattr(item, "kind", None) for item in node]
        known = {str(i): i for i in range(len(node))} | {n: i for i, n in enumerate(names) if n and names.count(n) == 1}
        if word not in known and len(node) == 1:
            return (_replaced(node[0], path, value),)
        if word in known:
            return tuple(_replaced(item, rest, value) if i == known[word] else item for i, item in enumerate(node))
    else:
        known = {field.name: 0 for field in dataclasses.fields(node)} if dataclasses.is_dataclass(node) else {}
        if word in known:
            return dataclasses.replace(node, **{word: _replaced(getattr(node, word), rest, value)})
    raise InputError(f"there is no part {word!r} to change. {suggestion(word, known)}")


def change(model: T, changes: Mapping[str, Any]) -> T:
    """A copy of the model with other values.

    A key is a parameter's name, which takes a `Param` or a number to fix it at. Or it is a path of
    fields, names and columns, such as "fleets.survey.data.index.table.sd".

    >>> import jaxss as ss
    >>> curve = ss.Logistic(ss.Param(40.0), ss.Param(10.0, name="width"))
    >>> fixed = ss.change(curve, {"width": 12.0})
    >>> fixed.width.start, fixed.width.phase
    (12.0, 0)
    """
    for key, value in changes.items():
        if key not in Layout(model).params:
            model = _replaced(model, key.split("."), value)
            continue

        def replace(name: str, old: Param, key: str = key, value: Any = value) -> Param:
            if name != key:
                return old
            if isinstance(value, Param):
                return with_fields(value, name=old.name, first_label=old.first_label)
            return dataclasses.replace(old, start=value, phase=0)

        model = map_params(replace, model)
    return model
