"""Runs what JAX traced with NumPy. For a small model that is evaluated once, that is three times quicker than XLA."""

import functools
from concurrent.futures import Future

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from scipy import special

ELEMENTWISE = {
    "add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "neg": np.negative, "abs": np.abs,
    "sign": np.sign, "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p, "sqrt": np.sqrt,
    "square": np.square, "pow": np.power, "logistic": special.expit, "lgamma": special.gammaln, "tanh": np.tanh,
    "max": np.maximum, "min": np.minimum, "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal,
    "gt": np.greater, "ge": np.greater_equal, "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert,
    "is_finite": np.isfinite, "floor": np.floor, "rem": np.fmod, "stop_gradient": np.asarray, "copy": np.asarray,
}  # fmt: skip
REDUCTIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum, "or": np.logical_or}


def _broadcast(x, shape, broadcast_dimensions, **_):
    sizes = dict(zip(broadcast_dimensions, np.shape(x), strict=True))
    return np.broadcast_to(np.reshape(x, [sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _select(which, *cases):
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases)


def _slice(x, start_indices, limit_indices, strides):
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _window(x, starts, sizes):
    """XLA moves a window back inside its array."""
    starts = [min(max(int(start), 0), n - size) for start, size, n in zip(starts, sizes, x.shape, strict=True)]
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))


def _update(x, new, *starts):
    x = np.array(x)
    x[_window(x, starts, new.shape)] = new
    return x


def _pad(x, value, padding_config):
    edges = [(low, high, inner + 1, n) for (low, high, inner), n in zip(padding_config, x.shape, strict=True)]
    spans = [(max(low, 0), max((n - 1) * step + 1, 0), max(high, 0), step) for low, high, step, n in edges]
    padded = np.full([low + span + high for low, span, high, _ in spans], value, x.dtype)
    padded[tuple(slice(low, low + span, step) for low, span, _, step in spans)] = x
    return padded[tuple(slice(max(-low, 0), min(high, 0) or None) for low, high, *_ in edges)]


def _dot(a, b, dimension_numbers, **_):
    (summed_a, summed_b), (batch_a, batch_b) = dimension_numbers
    shared = dict(zip((*summed_b, *batch_b), (*summed_a, *batch_a), strict=True))
    axes_a, axes_b = list(range(a.ndim)), [shared.get(axis, a.ndim + axis) for axis in range(b.ndim)]
    return np.einsum(a, axes_a, b, axes_b, [*batch_a, *(x for x in axes_a + axes_b if x not in shared.values())])


def _places(shape, indices, window_axes, dropped, index_map, operand_batch, index_batch, sizes):
    """An index of the cells that a gather reads, or that a scatter writes."""
    rank = indices.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]

    def along(axis, size):
        return np.arange(size).reshape([size if other == axis else 1 for other in range(rank)])

    places = [0] * len(shape)
    for column, axis in enumerate(index_map):
        places[axis] = np.expand_dims(np.clip(indices[..., column], 0, shape[axis] - sizes[axis]), window_axes)
    for axis, source in zip(operand_batch, index_batch, strict=True):
        places[axis] = along(batch_axes[source], shape[axis])
    kept = [axis for axis in range(len(shape)) if axis not in (*dropped, *operand_batch)]
    for axis, target in zip(kept, window_axes, strict=True):
        places[axis] = places[axis] + along(target, sizes[axis])
    return tuple(places)


def _gather(x, indices, dimension_numbers, slice_sizes, **_):
    return x[_places(x.shape, indices, *dimension_numbers, slice_sizes)]


def _scatter(combine, x, indices, new, dimension_numbers, **_):
    window_axes, dropped, _, batched, _ = dimension_numbers
    windows = iter(new.shape[axis] for axis in window_axes)
    sizes = [1 if axis in (*dropped, *batched) else next(windows) for axis in range(x.ndim)]
    x = np.array(x)
    combine(x, _places(x.shape, indices, *dimension_numbers, sizes), new)
    return x


def _scan(*inputs, jaxpr, length, num_consts, num_carry, reverse, **_):
    fixed, carry, series = inputs[:num_consts], inputs[num_consts:][:num_carry], inputs[num_consts + num_carry :]
    body, stacks = interpreted(jaxpr), [np.empty((length, *x.shape), x.dtype) for x in jaxpr.out_avals[num_carry:]]
    for step in range(length)[:: -1 if reverse else 1]:
        results = body(*fixed, *carry, *(x[step] for x in series))
        carry = results[:num_carry]
        for stack, result in zip(stacks, results[num_carry:], strict=True):
            stack[step] = result
    return [*carry, *stacks]


RULES = {
    "broadcast_in_dim": _broadcast,
    "convert_element_type": lambda x, new_dtype, **_: np.asarray(x, new_dtype),
    "reshape": lambda x, new_sizes, dimensions, **_: np.transpose(x, dimensions or range(x.ndim)).reshape(new_sizes),
    "squeeze": lambda x, dimensions: np.squeeze(x, tuple(dimensions)),
    "transpose": lambda x, permutation: np.transpose(x, permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "iota": lambda dtype, shape, dimension, **_: np.indices(shape, dtype)[dimension],
    "div": lambda a, b: a / b if a.dtype.kind == "f" else np.trunc(a / b).astype(a.dtype),
    "integer_pow": lambda x, y: x**y,
    "argmax": lambda x, axes, index_dtype: np.argmax(x, axes[0]).astype(index_dtype),
    "cumprod": lambda x, axis, reverse: np.flip(np.flip(x, axis).cumprod(axis), axis) if reverse else x.cumprod(axis),
    "select_n": _select,
    "slice": _slice,
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x, starts, slice_sizes)],
    "dynamic_update_slice": _update,
    "pad": _pad,
    "dot_general": _dot,
    "gather": _gather,
    "scatter": functools.partial(_scatter, np.ndarray.__setitem__),
    "scatter-add": functools.partial(_scatter, np.add.at),
    "scan": _scan,
}


def _operation(equation):
    """One that has no rule here is left to JAX."""
    name, settings = equation.primitive.name, equation.params
    if name in ELEMENTWISE:
        return ELEMENTWISE[name]
    if name in RULES:
        return functools.partial(RULES[name], **settings)
    if reduction := REDUCTIONS.get(name.removeprefix("reduce_")):
        return functools.partial(reduction.reduce, axis=tuple(settings["axes"]))
    if name in ("jit", "closed_call", "custom_jvp_call"):
        return interpreted(settings.get("jaxpr") or settings["call_jaxpr"])
    if name == "remat2":
        return interpreted(ClosedJaxpr(settings["jaxpr"], ()))
    return lambda *inputs: jax.tree.map(np.asarray, equation.primitive.bind(*inputs, **settings))


@functools.lru_cache(4096)
def interpreted(closed):
    """A closed jaxpr as a function of NumPy arrays."""
    jaxpr, slots, known = closed.jaxpr, {}, []

    def slot(variable):
        if id(variable) not in slots:
            slots[id(variable)] = len(known)
            known.append(np.asarray(variable.val, variable.aval.dtype) if isinstance(variable, Literal) else None)
        return slots[id(variable)]

    for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
        known[slot(variable)] = np.asarray(value)
    inputs, outputs = [*map(slot, jaxpr.invars)], [*map(slot, jaxpr.outvars)]
    steps = [
        (_operation(e), [*map(slot, e.invars)], [*map(slot, e.outvars)], e.primitive.multiple_results)
        for e in jaxpr.eqns
    ]

    def run(*arguments):
        values = known.copy()
        for place, value in zip(inputs, arguments, strict=True):
            values[place] = value
        for operation, sources, targets, several in steps:
            results = operation(*[values[place] for place in sources])
            for place, value in zip(targets, results if several else (results,), strict=True):
                values[place] = value
        return [values[place] for place in outputs]

    return run


def start_interpreting(transform, traced, *_, **__):
    """Stands in for jaxss's `start_compiling`."""

    def program(*arguments):
        closed, shapes = jax.make_jaxpr(functools.partial(transform, traced.unfused), return_shape=True)(*arguments)
        with np.errstate(all="ignore"):
            results = interpreted(closed)(*map(np.asarray, jax.tree.leaves(arguments)))
        return jax.tree.unflatten(jax.tree.structure(shapes), map(np.array, results))

    ready = Future()
    ready.set_result(program)
    return ready
