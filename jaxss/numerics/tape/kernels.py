"""JAX's operations on shapes and indices, in NumPy. Settings come first, and then the arrays.

Every array has a leading axis: of length one for a value, and one for each direction for its slopes.
Slopes that are all zero may have length one too. No kernel writes to its arguments.
"""

import math
from typing import Any, NamedTuple

import numpy as np

Shape = tuple[int, ...]
Window = tuple[slice, ...]


def reshape(shape: Shape, x: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), *shape)


def expand(shape: Shape, x: np.ndarray) -> np.ndarray:
    whole = np.empty((len(x), *shape), x.dtype)
    whole[...] = x
    return whole


def convert(dtype: np.dtype, x: np.ndarray) -> np.ndarray:
    return x.astype(dtype, copy=False)


def held(x: np.ndarray) -> np.ndarray:
    """It marks where derivatives stop, for a graph that is unrolled from the tape."""
    return x


def transpose(order: Shape, x: np.ndarray) -> np.ndarray:
    return x.transpose(order)


def reduce(operation: np.ufunc, axes: Shape, x: np.ndarray) -> np.ndarray:
    return operation.reduce(x, axes)


def running(operation: np.ufunc, axis: int, x: np.ndarray) -> np.ndarray:
    return operation.accumulate(x, axis)


def running_product_slopes(axis: int, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """By the product rule, since a factor may be zero."""
    x, found = np.moveaxis(x, axis, 0), np.moveaxis(slopes, axis, 0).copy()
    for i, before in enumerate(x.cumprod(0)[:-1], 1):
        found[i] = found[i] * before + found[i - 1] * x[i]
    return np.moveaxis(found, 0, axis)


def argmax(axis: int, x: np.ndarray) -> np.ndarray:
    return x.argmax(axis)


def logistic(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def mean_survival(hazard: np.ndarray, order: int = 0) -> np.ndarray:
    """A derivative of (1 - exp(-hazard)) / hazard, by recursion, or near zero by its series."""
    found = np.expm1(-hazard) / -hazard
    for n in range(1, order + 1):
        found = ((-1) ** (n + 1) * np.exp(-hazard) - n * found) / hazard
    if (small := np.abs(hazard) < 0.03).any():
        series = [(-1) ** (order + k) / math.factorial(k) / (order + k + 1) for k in reversed(range(8))]
        found[small] = np.polyval(series, hazard[small])
    return found


def mean_survival_slope(hazard: np.ndarray) -> np.ndarray:
    return mean_survival(hazard, 1)


def power(exponent: int, x: np.ndarray) -> np.ndarray:
    """By multiplying, which is far quicker than NumPy's general power."""
    found = math.prod([x] * (abs(exponent) - 1), start=x) if exponent else np.ones_like(x)
    return 1 / found if exponent < 0 else found


def whole_quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.trunc(a / b).astype(a.dtype)


def if_any(slopes: np.ndarray) -> np.ndarray:
    """What is worked out from parameters that no direction moves then costs no more than its value."""
    return slopes if slopes.any() else slopes[:1]


def concatenate(axis: int, *parts: np.ndarray) -> np.ndarray:
    most = max(map(len, parts))
    return np.concatenate([part if len(part) == most else part.repeat(most, 0) for part in parts], axis)


def stack(axis: int, *parts: np.ndarray) -> np.ndarray:
    return concatenate(axis, *(part.reshape(*part.shape[:axis], 1, *part.shape[axis:]) for part in parts))


def tile(repeats: Shape, x: np.ndarray) -> np.ndarray:
    return np.tile(x, repeats)


def pad(shape: Shape, inside: Window, kept: Window, x: np.ndarray, value: np.ndarray) -> np.ndarray:
    padded = np.empty((max(len(x), len(value)), *shape), x.dtype)
    padded.T[...] = value
    padded[inside] = x
    return padded[kept]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of batches of matrices. Directions that are only on the left become more rows of one product."""
    if left.shape[-1] == 1:
        return left * right
    if len(right) == 1 and left.shape[1] == 1:
        return (left.reshape(len(left) * left.shape[2], left.shape[3]) @ right[0, 0]).reshape(
            *left.shape[:-1], right.shape[-1]
        )
    return left @ right


def _window(shape: Shape, sizes: Shape, starts: tuple[np.ndarray, ...]) -> Window:
    """XLA moves a window back inside its array."""
    firsts = (min(max(start.item(), 0), n - size) for start, size, n in zip(starts, sizes, shape, strict=True))
    return slice(None), *(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def window(sizes: Shape, x: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    return x[_window(x.shape[1:], sizes, starts)]


def update(x: np.ndarray, new: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    x = x.repeat(max(len(new) // len(x), 1), 0)
    x[_window(x.shape[1:], new.shape[1:], starts)] = new
    return x


class Indexing(NamedTuple):
    """How a gather or a scatter reads its indices. The fields are those of XLA's dimension numbers."""

    shape: Shape
    sizes: Shape  # of a window
    window_axes: Shape
    dropped: Shape
    index_map: Shape
    operand_batch: Shape
    index_batch: Shape
    clips: bool  # or else a window that is out of range goes to one cell past the end


def cells(how: Indexing, indices: np.ndarray) -> np.ndarray:
    """The flat places that a gather reads, or that a scatter writes."""
    indices, rank = indices[0].astype(np.intp), indices.ndim - 2 + len(how.window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in how.window_axes]
    kept = [axis for axis in range(len(how.shape)) if axis not in (*how.dropped, *how.operand_batch)]
    strides = [math.prod(how.shape[axis + 1 :]) for axis in range(len(how.shape))]
    starts = np.clip(indices, 0, [how.shape[axis] - how.sizes[axis] for axis in how.index_map])
    places = np.expand_dims(starts @ np.array([strides[axis] for axis in how.index_map], np.intp), how.window_axes)
    runs = [(axis, target, how.sizes[axis]) for axis, target in zip(kept, how.window_axes, strict=True)]
    runs += [(a, batch_axes[i], how.shape[a]) for a, i in zip(how.operand_batch, how.index_batch, strict=True)]
    for axis, target, size in runs:
        places = places + strides[axis] * np.arange(size).reshape(size, *[1] * (rank - 1 - target))
    outside = np.expand_dims((starts != indices).any(axis=-1), how.window_axes)
    return np.where(outside & (not how.clips), math.prod(how.shape), places)[None]


def gather(x: np.ndarray, places: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), -1).take(places[0], 1, mode="clip")


def gather_rows(x: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return x.take(indices[0, :, 0], 1, mode="clip")


def scatter(adds: bool, x: np.ndarray, new: np.ndarray, places: np.ndarray) -> np.ndarray:
    flat = np.zeros((max(len(x), len(new)), x[0].size + 1), x.dtype)
    flat[:, :-1], new, places = x.reshape(len(x), -1), new.reshape(len(new), -1), places.ravel()
    if adds:
        flat += np.array([np.bincount(places, row, flat.shape[1]) for row in new], x.dtype)
    else:
        flat[:, places] = new
    return flat[:, :-1].reshape(len(flat), *x.shape[1:])


def scatter_rows(adds: bool, x: np.ndarray, new: np.ndarray, indices: np.ndarray) -> np.ndarray:
    x = x.repeat(max(len(new) // len(x), 1), 0)
    for source, target in enumerate(indices[0, :, 0].tolist()):
        x[:, target] = x[:, target] + new[:, source] if adds else new[:, source]
    return x


def special(name: str, *arguments: Any) -> np.ndarray:
    """SciPy is slow to import, and few programs need it."""
    import scipy.special

    return getattr(scipy.special, name)(*arguments)
