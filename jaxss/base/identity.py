"""What makes two problems the same, for the cache, checkpoints, studies and stored results.

Settings and data are compared by a digest. A user's code cannot be: it may call anything, and read
any global. It is compared by what it computes.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxss.base.tables import Table

_PLAIN = np.generic | str | int | float | range | None
_STRIDES = (0.0, 1e-3, 0.03, 0.3, -1.0, 3.0)  # from the centre, relative to its size


def is_data(leaf: object) -> bool:
    """Whether a compiled program takes this as an argument, so that its values may change."""
    return isinstance(leaf, np.ndarray | jax.Array) and getattr(leaf.dtype, "kind", "") == "f"


def _fields(node: object) -> dict[str, object] | None:
    if dataclasses.is_dataclass(node) and not isinstance(node, type):
        return {field.name: getattr(node, field.name, None) for field in dataclasses.fields(node)}
    return None


def is_ours(node: object, tables: bool = False) -> bool:
    """Whether all the code in a tree is this package's. A model may hold `tables`, and a program may not."""
    if (fields := _fields(node)) is not None:
        return type(node).__module__.startswith("jaxss.") and is_ours(fields, tables)
    if isinstance(node, dict | tuple | list):
        return all(is_ours(item, tables) for item in (node.values() if isinstance(node, dict) else node))
    return isinstance(node, np.ndarray | jax.Array | _PLAIN) or (tables and isinstance(node, Table))


def _described(node: object, data: bool) -> Iterator[bytes]:
    if isinstance(node, _PLAIN):
        yield repr(node.item() if isinstance(node, np.generic) else node).encode()
    elif (fields := _fields(node)) is not None:
        yield f"{type(node).__module__}.{type(node).__qualname__}".encode()
        yield from _described(fields, data)
    elif isinstance(node, Table):
        yield from _described(node.columns, data)
    elif hasattr(node, "columns") and hasattr(node, "items"):
        yield from _described(dict(node.items()), data)
    elif isinstance(node, Mapping):
        yield f"{{{len(node)}".encode()
        for key in sorted(node, key=str):
            yield repr(key).encode()
            yield from _described(node[key], data)
    elif isinstance(node, tuple | list):
        yield f"[{len(node)}{getattr(node, '_fields', '')}".encode()
        for item in node:
            yield from _described(item, data)
    elif hasattr(node, "__array__") and not isinstance(node, type):
        if isinstance(node, jax.Array) and jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key):
            node = jax.random.key_data(node)
        array = np.asarray(node)
        yield f"{array.dtype.kind}{array.shape}".encode()
        if array.dtype.kind == "f":
            yield np.where(np.isnan(array), np.nan, array).astype("<f8").tobytes() if data else b""
        else:
            yield array.astype("<i8").tobytes() if array.dtype.kind in "iub" else repr(array.tolist()).encode()
    else:
        yield type(node).__qualname__.encode()


def digest(*parts: object, data: bool = True) -> str:
    """Of classes, fields, keys, shapes and values. Without `data`, the values of float arrays are left out."""
    found = hashlib.sha256()
    for piece in _described(parts, data):
        found.update(len(piece).to_bytes(8, "little") + piece)
    return found.hexdigest()


class Probe(NamedTuple):
    """A function's values at points near to and far from a centre."""

    points: list[list[float]]
    values: list[float]

    @classmethod
    def of(
        cls, function: Callable[[np.ndarray], float], centre: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> "Probe":
        """Evaluate the function at points around the centre, within the bounds."""
        direction = np.cos(1 + 2.4 * np.arange(len(centre))) * (np.abs(centre) + 0.1)
        with np.errstate(all="ignore"):
            points = [
                np.clip(centre + x * direction, (centre + 9 * lower) / 10, (centre + 9 * upper) / 10) for x in _STRIDES
            ]
        return cls([point.tolist() for point in points], [_value(function, point) for point in points])

    def matches(self, function: Callable[[np.ndarray], float]) -> bool:
        """To within the rounding of another processor. Far off, that can decide whether a value is finite at all."""
        found = np.array([_value(function, np.array(point, float)) for point in self.points])
        far = np.abs(_STRIDES) > 0.1
        close = np.isclose(found, self.values, rtol=np.where(far, 1e-3, 1e-8), atol=1e-7, equal_nan=True)
        return bool((close | (far & ~(np.isfinite(found) & np.isfinite(self.values)))).all())


def _value(function: Callable[[np.ndarray], float], point: np.ndarray) -> float:
    try:
        return float(function(point))
    except Exception:  # a model may refuse values that no fit would try
        return np.nan
