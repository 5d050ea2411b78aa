"""The base of every part of a model. Its fields are checked against their annotations."""

import dataclasses
import functools
import numbers
import types
import typing
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeGuard, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import AbstractArray

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.values import Formula

if TYPE_CHECKING:
    # A component's methods run once its Params have been replaced by arrays, so that is what a checker sees.
    Quantity = jax.Array | float
    Numbers = np.ndarray | float
else:
    Quantity = Annotated[object, "a number, a Param, or arithmetic on them"]
    Numbers = Annotated[object, "one number, or an array of them"]

M = TypeVar("M", bound=eqx.Module)


@typing.dataclass_transform(field_specifiers=(eqx.field,))  # as equinox's, but ahead of that of any later base
class Component(eqx.Module):
    """A part of a model. A subclass can be named in a TOML file by its class name."""

    def __check_init__(self) -> None:
        for name, hint in field_hints(type(self)).items():
            try:
                object.__setattr__(self, name, _conform(getattr(self, name), hint))
            except _Mismatch as mismatch:
                raise InputError(f"{type(self).__name__}.{name} {mismatch}") from None
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the fields do not make sense together."""

    def _changed(self, field: str) -> None:
        """Give a note, where `change` of this field alone is likely to be a mistake."""

    def require(self, holds: object, problem: str) -> None:
        """Raise `InputError`, naming this component, unless `holds` is true throughout."""
        if not (np.all(holds) if isinstance(holds, np.ndarray | list) else holds):
            raise InputError(f"{type(self).__name__}: {problem}")


def with_fields(module: M, **changes: object) -> M:
    """A copy with some fields changed, which skips the checks and so accepts traced arrays."""
    copy = object.__new__(type(module))
    for name in _field_names(type(module)):  # equinox's own look-up would take most of the time
        object.__setattr__(copy, name, changes[name] if name in changes else object.__getattribute__(module, name))
    return copy


@functools.cache
def _field_names(cls: type[eqx.Module]) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(cls))


@functools.cache
def field_hints(cls: type[eqx.Module]) -> dict[str, Any]:
    """The annotation of each field of a component's class."""
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls)}


def alternatives(hint: object) -> tuple[Any, ...]:
    """The members of a union, or else the one annotation."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


class _Mismatch(Exception):
    """A value does not suit its annotation. The message follows the name of the field."""


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def _conform(value: object, hint: object) -> object:
    """The value in the form that the annotation asks for."""
    options = alternatives(hint)
    if value is None and type(None) in options:
        return None
    for option in options[:-1]:
        try:
            return _conform_to_one(value, option)
        except _Mismatch:
            if options[-1] is type(None) and option is options[-2]:
                raise
    return _conform_to_one(value, options[-1])


def _conform_to_one(value: object, hint: object) -> object:
    origin = typing.get_origin(hint)
    if hint is Any:
        return value
    if origin is Literal:
        if not isinstance(value, str) or value not in typing.get_args(hint):
            raise _Mismatch(f"is {value!r}. {suggestion(str(value), typing.get_args(hint))}")
        return value
    if origin is tuple:
        return _conform_tuple(value, typing.get_args(hint))
    if hint == Numbers:
        return _conform_numbers(value)
    if hint is np.ndarray or (isinstance(hint, type) and issubclass(hint, AbstractArray)):
        return _conform_array(value)
    if hint is Table and not isinstance(value, Table):
        try:
            return Table(value)
        except InputError as error:
            raise _Mismatch(f"cannot be used: {error.problem}") from None
    if _is_number(value) and (hint is float or hint == Quantity):
        return float(value)
    if _is_number(value) and hint is int and float(value).is_integer():
        return int(value)
    if hint == Quantity:
        if isinstance(value, Formula | jax.Array):
            return value
        raise _Mismatch(f"must be a number or a Param, not {value!r}.")
    if isinstance(hint, type) and (hint in (int, float) or not isinstance(value, hint)):
        wanted = {int: "whole number", float: "number", str: "text", bool: "true or false"}
        raise _Mismatch(f"must be of the kind {wanted.get(hint, hint.__name__)!r}, not {value!r:.60}.")
    return value


def _conform_tuple(value: Any, hints: tuple[object, ...]) -> tuple[object, ...]:
    is_sequence = isinstance(value, list | tuple | range) or np.ndim(getattr(value, "real", 0)) > 0
    items = list(value) if is_sequence else [value]
    if hints[-1] is Ellipsis:
        return tuple(_conform(item, hints[0]) for item in items)
    if len(items) != len(hints):
        raise _Mismatch(f"must have {len(hints)} values, not {len(items)}.")
    return tuple(_conform(item, hint) for item, hint in zip(items, hints, strict=True))


def _conform_array(value: object) -> np.ndarray | Formula:
    """Whole numbers stay so, to serve as indices. A `Param` may stand for an array."""
    if isinstance(value, Formula):
        return value
    array = np.asarray(_conform_numbers(value))
    return np.asarray(value) if np.asarray(value).dtype.kind in "iub" else array


def _conform_numbers(value: object) -> Numbers:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise _Mismatch(f"must be a number or an array of numbers, not {value!r:.60}.") from None
    if not np.isfinite(array).all():
        raise _Mismatch("must be finite.")
    return array if array.ndim else float(array)
