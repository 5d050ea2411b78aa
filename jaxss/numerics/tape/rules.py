"""Each of JAX's primitives as steps of a tape, with its forward derivative."""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from jaxss.numerics.sparse import banded
from jaxss.numerics.tape import kernels
from jaxss.numerics.tape.kernels import Indexing, Shape
from jaxss.numerics.tape.recording import Unsupported
from jaxss.numerics.tape.running import Carried, Loop, Tape
from jaxss.numerics.tape.slopes import SlopeRecorder

_ALL = slice(None)
_WIDE_ROW = 16  # cells, from which rows are added one at a time
_STEPWISE = {
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "and": np.bitwise_and, "or": np.bitwise_or, "not": np.invert, "is_finite": np.isfinite, "floor": np.floor,
    "sign": np.sign,
}  # fmt: skip
_REDUCTIONS = {"max": np.maximum, "min": np.minimum, "or": np.logical_or, "and": np.logical_and}
_CALLS = ("jit", "closed_call", "core_call", "eval_jaxpr", "remat2", "checkpoint", "xla_metadata_call")
# Their own rules are for speed alone, so the derivative of their definition is the same.
_PLAIN_RULES = ("normal_cdf", "log_rising_factorial")


class Dual(NamedTuple):
    """The registers of a value and of its slopes, which it lacks if no direction can move it."""

    value: int
    slopes: int | None = None


# For each function: how to compute it, and its derivative by each argument, from the result and the arguments.
_SMOOTH: dict[str, tuple[Any, ...]] = {
    "mul": (np.multiply, lambda e, z, x, y: y, lambda e, z, x, y: x),
    "exp": (np.exp, lambda e, z, x: z),
    "expm1": (np.expm1, lambda e, z, x: e(np.add, z, 1.0)),
    "log": (np.log, lambda e, z, x: e(np.reciprocal, x)),
    "log1p": (np.log1p, lambda e, z, x: e(np.reciprocal, e(np.add, x, 1.0))),
    "sqrt": (np.sqrt, lambda e, z, x: e(np.divide, 0.5, z)),
    "square": (np.square, lambda e, z, x: e(np.add, x, x)),
    "logistic": (kernels.logistic, lambda e, z, x: e(np.multiply, z, e(np.subtract, 1.0, z))),
    "mean_survival": (kernels.mean_survival, lambda e, z, x: e(kernels.mean_survival_slope, x)),
    "logaddexp": (np.logaddexp, lambda e, z, x, y: _share(e, x, z), lambda e, z, x, y: _share(e, y, z)),
    "abs": (np.abs, lambda e, z, x: e(np.where, e(np.less, x, 0.0), -1.0, 1.0)),
    "max": (np.maximum, lambda e, z, x, y: _above(e, x, y), lambda e, z, x, y: _above(e, y, x)),
    "min": (np.minimum, lambda e, z, x, y: _above(e, y, x), lambda e, z, x, y: _above(e, x, y)),
    "pow": (
        np.power,
        lambda e, z, x, y: e(np.multiply, y, e(np.power, x, e(np.subtract, y, e(np.not_equal, y, 0.0)))),
        lambda e, z, x, y: e(np.multiply, z, e(np.log, e(np.where, e(np.equal, x, 0.0), 1.0, x))),
    ),
}


def _share(each: Callable[..., int], part: int, total: int) -> int:
    return each(np.exp, each(np.subtract, part, total))


def _above(each: Callable[..., int], x: int, y: int) -> int:
    return each(np.heaviside, each(np.subtract, x, y), 0.5)


def _shape(variable: Any) -> Shape:
    return tuple(variable.aval.shape)


def _type(variable: Any) -> np.dtype:
    return variable.aval.dtype


def _shifted(axes: Sequence[int]) -> Shape:
    return tuple(int(axis) + 1 for axis in axes)


class _Rules(SlopeRecorder):
    """A method `on_NAME` takes the equation, its arguments and its settings. `shape` is that of its result."""

    def run(self, program: Jaxpr | ClosedJaxpr, arguments: Sequence[Dual]) -> list[Dual]:
        jaxpr: Any = getattr(program, "jaxpr", program)
        constants = [Dual(self.constant(x)) for x in getattr(program, "consts", ())]
        found = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(x: Any) -> Dual:
            return Dual(self.constant(np.asarray(x.val, _type(x)))) if isinstance(x, Literal) else found[x]

        uses = Counter(x for e in jaxpr.eqns for x in e.invars if not isinstance(x, Literal))
        for equation in jaxpr.eqns:
            for x in (x for x in equation.invars if not isinstance(x, Literal) and uses[x] > 1):
                self.shared(found[x].slopes)
            results = self.apply(equation, [read(x) for x in equation.invars])
            for x, result in zip(equation.outvars, [results] if isinstance(results, Dual) else results, strict=True):
                found[x] = self.both(functools.partial(self.of_rank, rank=len(_shape(x))), result)
        return [read(x) for x in jaxpr.outvars]

    def apply(self, equation: JaxprEqn, inputs: list[Dual]) -> Dual | list[Dual]:
        name, values = equation.primitive.name.replace("-", "_"), [x.value for x in inputs]
        inner = equation.params["call_jaxpr"] if name == "custom_jvp_call" else None
        name = name if inner is None else inner.jaxpr.debug_info.func_name.lstrip("_")
        if name in _STEPWISE:
            return Dual(self.each(_STEPWISE[name], *values))
        if name in _SMOOTH:
            function, *partials = _SMOOTH[name]
            z = self.each(function, *values)
            slopes = None
            for rule, x in zip(partials, inputs, strict=True):
                slopes = self.plus(
                    slopes, None if x.slopes is None else self.times(x.slopes, rule(self.each, z, *values))
                )
            return Dual(z, slopes)
        if inner is not None:
            if name == "band_log_determinant":
                return self.band_log_determinant(equation, *inputs[-2:])
            if name in _PLAIN_RULES or all(x.slopes is None for x in inputs):
                return self.run(inner, inputs)
        elif name in _CALLS:
            closed: list[Any] = [x for x in equation.params.values() if isinstance(x, ClosedJaxpr)]
            return self.run([*closed, *jaxprs_in_params(equation.params)][0], inputs)
        elif (operation := _REDUCTIONS.get(name.removeprefix("reduce_"))) is not None:
            return self.extreme(equation, operation, inputs[0])
        elif rule := getattr(self, f"on_{name}", None):
            return rule(equation, *inputs, **equation.params)
        raise Unsupported(name)

    def both(self, function: Callable[[int], int], x: Dual) -> Dual:
        """A linear function of a value acts on its slopes alike."""
        return Dual(function(x.value), None if x.slopes is None else function(x.slopes))

    def filled(self, x: Dual, variable: Any) -> Dual:
        return self.both(lambda place: self.whole(place, _shape(variable)), x)

    def linear(self, e: JaxprEqn, function: Callable, inputs: Sequence[Dual], *rest: int, settings: tuple = ()) -> Dual:
        """A kernel that is linear in the equation's leading `inputs` together."""
        inputs = [self.filled(x, variable) for x, variable in zip(inputs, e.invars, strict=False)]
        shape = _shape(e.outvars[0])
        value = self.emit(shape, function, *(x.value for x in inputs), *rest, settings=settings)
        if all(x.slopes is None for x in inputs):
            return Dual(value)
        slopes = (self.zeros(self.shapes[x.value]) if x.slopes is None else x.slopes for x in inputs)
        return Dual(value, self.emit(shape, function, *slopes, *rest, settings=settings))

    def picked(self, x: Dual, source: Any) -> Dual:
        """Of a few numbers that were taken from a vector, as parameters are."""
        if x.slopes is None or len(self.blocks) > 1 or len(_shape(source)) > 1:
            return x
        return Dual(x.value, self.emit(self.shapes[x.slopes], kernels.if_any, x.slopes))

    def on_stop_gradient(self, _: JaxprEqn, x: Dual) -> Dual:
        return Dual(x.value if x.slopes is None else self.each(kernels.held, x.value))

    def on_copy(self, _: JaxprEqn, x: Dual) -> Dual:
        return x

    def on_convert_element_type(self, e: JaxprEqn, x: Dual, new_dtype: np.dtype, **_: object) -> Dual:
        if new_dtype == _type(e.invars[0]):
            return x
        value = self.each(kernels.convert, x.value, settings=(np.dtype(new_dtype),))
        return Dual(value, x.slopes if new_dtype.kind == "f" else None)

    def on_iota(self, _: JaxprEqn, dtype: np.dtype, shape: Shape, dimension: int, **__: object) -> Dual:
        return Dual(self.constant(np.indices(shape, dtype, sparse=True)[dimension]))

    def on_add(self, _: JaxprEqn, x: Dual, y: Dual) -> Dual:
        return Dual(self.each(np.add, x.value, y.value), self.plus(x.slopes, y.slopes))

    on_add_any = on_add

    def on_neg(self, _: JaxprEqn, x: Dual) -> Dual:
        return Dual(self.each(np.negative, x.value), self.plus(None, x.slopes, -1.0))

    def on_sub(self, _: JaxprEqn, x: Dual, y: Dual) -> Dual:
        return Dual(self.each(np.subtract, x.value, y.value), self.plus(x.slopes, y.slopes, -1.0))

    def on_div(self, e: JaxprEqn, x: Dual, y: Dual) -> Dual:
        if _type(e.outvars[0]).kind != "f":
            return Dual(self.each(kernels.whole_quotient, x.value, y.value))
        z, inverse = self.each(np.divide, x.value, y.value), self.each(np.reciprocal, y.value)
        by_divisor = self.times(y.slopes, self.each(np.divide, z, y.value))
        return Dual(z, self.plus(self.times(x.slopes, inverse), by_divisor, -1.0))

    def on_rem(self, _: JaxprEqn, x: Dual, y: Dual) -> Dual:
        if x.slopes is not None or y.slopes is not None:
            raise Unsupported("rem")
        return Dual(self.each(np.fmod, x.value, y.value))

    def on_integer_pow(self, _: JaxprEqn, x: Dual, y: int) -> Dual:
        z, lower = (self.each(kernels.power, x.value, settings=(n,)) for n in (y, y - 1))
        return Dual(z, self.times(x.slopes, self.each(np.multiply, lower, float(y))) if y else None)

    def polygamma(self, x: Dual, order: int) -> Dual:
        names = [("gammaln",) if n < 0 else ("polygamma", n) for n in (order, order + 1)]
        z, slope = (self.each(kernels.special, x.value, settings=name) for name in names)
        return Dual(z, self.times(x.slopes, slope))

    def band_log_determinant(self, e: JaxprEqn, weights: Dual, bands: Dual) -> Dual:
        (value, slopes), shape = self.filled(weights, e.invars[-2]), _shape(e.invars[-2])
        given = value, self.filled(bands, e.invars[-1]).value
        if slopes is not None:
            slopes = self.contracted(slopes, self.emit(shape, banded.band_gradient, *given), shape, (0,))
        return Dual(self.emit((), banded.band_determinant, *given), slopes)

    def on_lgamma(self, _: JaxprEqn, x: Dual) -> Dual:
        return self.polygamma(x, -1)

    def on_digamma(self, _: JaxprEqn, x: Dual) -> Dual:
        return self.polygamma(x, 0)

    def on_select_n(self, _: JaxprEqn, which: Dual, *cases: Dual) -> Dual:
        if len(cases) != 2:
            raise Unsupported("select_n")
        value = self.each(np.where, which.value, cases[1].value, cases[0].value)
        return Dual(value, self.either(which.value, cases[1].slopes, cases[0].slopes))

    def on_broadcast_in_dim(
        self, _: JaxprEqn, x: Dual, shape: Shape, broadcast_dimensions: Shape, **__: object
    ) -> Dual:
        def placed(place: int) -> int:
            sizes = dict(zip(broadcast_dimensions, self.shapes[place], strict=True))
            return self.reshaped(place, tuple(sizes.get(axis, 1) for axis in range(len(shape))))

        return self.both(placed, x)

    def on_reshape(self, e: JaxprEqn, x: Dual, dimensions: Shape | None = None, **_: object) -> Dual:
        x = self.filled(x, e.invars[0])
        x = self.on_transpose(e, x, dimensions) if dimensions else x
        return self.both(lambda place: self.reshaped(place, _shape(e.outvars[0])), x)

    def on_squeeze(self, _: JaxprEqn, x: Dual, dimensions: Shape) -> Dual:
        return self.both(
            lambda place: self.reshaped(place, tuple(np.delete(self.shapes[place], dimensions).tolist())), x
        )

    def permuted(self, place: int, order: Sequence[int]) -> int:
        if list(order) == sorted(order):
            return place
        shape = tuple(self.shapes[place][axis] for axis in order)
        return self.emit(shape, kernels.transpose, place, settings=((0, *_shifted(order)),))

    def on_transpose(self, _: JaxprEqn, x: Dual, permutation: Shape) -> Dual:
        return self.both(lambda place: self.permuted(place, permutation), x)

    def cut(self, x: Dual, source: Any, windows: dict[int, slice]) -> Dual:
        """A slice along some axes."""

        def part(place: int) -> int:
            kept = [
                windows.get(axis, _ALL) if size == full else _ALL
                for axis, (size, full) in enumerate(zip(self.shapes[place], _shape(source), strict=True))
            ]
            shape = tuple(len(range(size)[window]) for size, window in zip(self.shapes[place], kept, strict=True))
            return self.emit(shape, operator.getitem, place, settings=(_ALL, *kept))

        return self.picked(self.both(part, x), source)

    def on_slice(self, e: JaxprEqn, x: Dual, start_indices: Shape, limit_indices: Shape, strides: Shape | None) -> Dual:
        windows = map(slice, start_indices, limit_indices, strides or [1] * len(start_indices))
        return self.cut(x, e.invars[0], dict(enumerate(windows)))

    def on_rev(self, e: JaxprEqn, x: Dual, dimensions: Shape) -> Dual:
        return self.cut(x, e.invars[0], dict.fromkeys(dimensions, slice(None, None, -1)))

    def on_split(self, e: JaxprEqn, x: Dual, sizes: Shape, axis: int) -> list[Dual]:
        ends = np.cumsum(sizes).tolist()
        return [self.cut(x, e.invars[0], {axis: slice(end - n, end)}) for end, n in zip(ends, sizes, strict=True)]

    def on_unstack(self, e: JaxprEqn, x: Dual, axis: int) -> list[Dual]:
        return [self.on_squeeze(e, part, (axis,)) for part in self.on_split(e, x, (1,) * len(e.outvars), axis)]

    def on_concatenate(self, e: JaxprEqn, *parts: Dual, dimension: int) -> Dual:
        return self.linear(e, kernels.concatenate, parts, settings=(dimension + 1,))

    def on_stack(self, e: JaxprEqn, *parts: Dual, axis: int) -> Dual:
        return self.linear(e, kernels.stack, parts, settings=(axis + 1,))

    def on_tile(self, e: JaxprEqn, x: Dual, reps: Shape, **_: object) -> Dual:
        return self.linear(e, kernels.tile, [x], settings=((1, *reps),))

    def on_pad(self, e: JaxprEqn, x: Dual, value: Dual, padding_config: Sequence[Shape]) -> Dual:
        edges = [
            (low, high, inner + 1, n) for (low, high, inner), n in zip(padding_config, _shape(e.invars[0]), strict=True)
        ]
        spans = [(max(low, 0), max((n - 1) * step + 1, 0), max(high, 0), step) for low, high, step, n in edges]
        window = _ALL, *(slice(low, low + span, step) for low, span, _, step in spans)
        kept = _ALL, *(slice(max(-low, 0), min(high, 0) or None) for low, high, *_ in edges)
        shape = tuple(low + span + high for low, span, high, _ in spans)
        return self.linear(e, kernels.pad, (x, value), settings=(shape, window, kept))

    def on_dynamic_slice(self, e: JaxprEqn, x: Dual, *starts: Dual, slice_sizes: Shape) -> Dual:
        return self.linear(e, kernels.window, [x], *(start.value for start in starts), settings=(slice_sizes,))

    def on_dynamic_update_slice(self, e: JaxprEqn, x: Dual, new: Dual, *starts: Dual) -> Dual:
        return self.linear(e, kernels.update, (x, new), *(start.value for start in starts))

    def on_reduce_sum(self, e: JaxprEqn, x: Dual, axes: Shape, **_: object) -> Dual:
        if all(_shape(e.invars[0])[axis] == 1 for axis in axes):
            return self.on_squeeze(e, x, axes) if axes else x
        shape = _shape(e.invars[0])
        return Dual(
            self.contracted(x.value, None, shape, axes), None if x.slopes is None else self.total(x.slopes, shape, axes)
        )

    def extreme(self, e: JaxprEqn, operation: np.ufunc, x: Dual) -> Dual:
        """Its slopes are the mean of those of the elements that equal it."""
        x, shape, axes = self.filled(x, e.invars[0]), _shape(e.outvars[0]), _shifted(e.params["axes"])
        z = self.emit(shape, kernels.reduce, x.value, settings=(operation, axes))
        if x.slopes is None:
            return Dual(z)
        kept = self.reshaped(z, tuple(1 if i in axes else n for i, n in enumerate(self.shapes[x.value], 1)))
        equal = self.each(np.where, self.each(np.equal, x.value, kept), 1.0, 0.0)
        parts = (
            self.contracted(y, factor, _shape(e.invars[0]), e.params["axes"])
            for y, factor in ((x.slopes, equal), (equal, None))
        )
        return Dual(z, self.each(np.divide, *parts))

    def on_argmax(self, e: JaxprEqn, x: Dual, axes: Shape, **_: object) -> Dual:
        return self.linear(e, kernels.argmax, [Dual(x.value)], settings=_shifted(axes))

    def on_cumsum(self, e: JaxprEqn, x: Dual, axis: int, reverse: bool) -> Dual:
        x = self.filled(x, e.invars[0])
        found = self.linear(
            e, kernels.running, [self.on_rev(e, x, (axis,)) if reverse else x], settings=(np.add, axis + 1)
        )
        return self.on_rev(e, found, (axis,)) if reverse else found

    def on_cumprod(self, e: JaxprEqn, x: Dual, axis: int, reverse: bool) -> Dual:
        if reverse:
            raise Unsupported("cumprod")
        (value, slopes), shape = self.filled(x, e.invars[0]), _shape(e.invars[0])
        if slopes is not None:
            slopes = self.emit(shape, kernels.running_product_slopes, value, slopes, settings=(axis + 1,))
        return Dual(self.emit(shape, kernels.running, value, settings=(np.multiply, axis + 1)), slopes)

    def on_reduce_prod(self, e: JaxprEqn, x: Dual, axes: Shape, **_: object) -> Dual:
        if len(axes) != 1 or 0 in _shape(e.invars[0]):
            raise Unsupported("reduce_prod")
        running = self.on_cumprod(e, x, axes[0], reverse=False)
        return self.on_squeeze(e, self.cut(running, e.invars[0], {axes[0]: slice(-1, None)}), axes)

    def on_dot_general(self, e: JaxprEqn, x: Dual, y: Dual, dimension_numbers: Any, **_: object) -> Dual:
        def as_matrices(side: int, operand: Dual) -> Dual:
            shape, (summed, batch) = _shape(e.invars[side]), (axes[side] for axes in dimension_numbers)
            free = [axis for axis in range(len(shape)) if axis not in (*summed, *batch)]
            groups = (batch, summed, free) if side else (batch, free, summed)
            sizes = tuple(math.prod(shape[axis] for axis in group) for group in groups)
            order = [axis for group in groups for axis in group]
            return self.both(
                lambda place: self.reshaped(self.permuted(self.whole(place, shape), order), sizes), operand
            )

        def product(left: int | None, right: int | None) -> int | None:
            if left is None or right is None:
                return None
            return self.emit((*self.shapes[left][:2], self.shapes[right][2]), kernels.product, left, right)

        x, y = as_matrices(0, x), as_matrices(1, y)
        value, slopes = product(x.value, y.value), self.plus(product(x.slopes, y.value), product(x.value, y.slopes))
        assert value is not None
        return self.both(lambda place: self.reshaped(place, _shape(e.outvars[0])), Dual(value, slopes))

    def places(self, e: JaxprEqn, indices: Dual, sizes: Shape, cells: Shape) -> tuple[int, bool]:
        """The register of a gather's or a scatter's flat places, or of its indices if they are of whole rows."""
        shape, numbers, mode = _shape(e.invars[0]), e.params["dimension_numbers"], e.params["mode"].name
        how = Indexing._make([shape, sizes, *map(tuple, numbers), mode != "FILL_OR_DROP"])
        index, rows = self.filled(indices, e.invars[1]).value, tuple(range(1, len(shape)))
        by_rows = how[1:7] == ((1, *shape[1:]), rows, (0,), (0,), (), ()) and len(cells) == len(shape)
        if by_rows and mode == "PROMISE_IN_BOUNDS" and math.prod(shape[1:]) >= _WIDE_ROW:
            return index, True
        return self.emit(cells, kernels.cells, index, settings=(how,)), False

    def on_gather(self, e: JaxprEqn, x: Dual, indices: Dual, slice_sizes: Shape, mode: Any, **rest: Any) -> Dual:
        places, by_rows = self.places(e, indices, tuple(slice_sizes), _shape(e.outvars[0]))
        found = self.linear(e, kernels.gather_rows if by_rows else kernels.gather, [x], places)
        if mode.name == "FILL_OR_DROP":
            outside = Dual(self.each(np.equal, places, float(math.prod(_shape(e.invars[0])))))
            found = self.on_select_n(
                e, outside, found, Dual(self.constant(np.array(rest["fill_value"], _type(e.outvars[0]))))
            )
        return self.picked(found, e.invars[0])

    def on_scatter(self, e: JaxprEqn, x: Dual, indices: Dual, new: Dual, dimension_numbers: Any, **_: object) -> Dual:
        window_axes, dropped, _, batched, _ = dimension_numbers
        shape, adds = _shape(e.invars[2]), e.primitive.name != "scatter"
        windows = (shape[axis] for axis in window_axes)
        sizes = tuple(1 if axis in (*dropped, *batched) else next(windows) for axis in range(len(_shape(e.invars[0]))))
        places, by_rows = self.places(e, indices, sizes, shape)
        e = e.replace(invars=e.invars[::2])
        return self.linear(e, kernels.scatter_rows if by_rows else kernels.scatter, (x, new), places, settings=(adds,))

    on_scatter_add = on_scatter

    def on_scan(self, e: JaxprEqn, *inputs: Dual, jaxpr: Any, length: int, reverse: bool, **counts: Any) -> list[Dual]:
        """If anything moves, every float that is carried has slopes."""
        # Newer JAX gives the three groups of arguments, where older gives the sizes of two.
        groups = counts["ft_in"].unpack() if "ft_in" in counts else None
        sizes = map(len, groups[:2]) if groups else (counts["num_consts"], counts["num_carry"])
        (first, end), moves = itertools.accumulate(sizes), any(x.slopes is not None for x in inputs)

        def carried(x: Dual, variable: Any) -> Dual:
            value, slopes = self.filled(x, variable)
            wanted = moves and _type(variable).kind == "f"
            return Dual(value, self.zeros(_shape(variable)) if wanted and slopes is None else slopes)

        def pairs(*columns: Sequence[Dual]) -> list[tuple[Any, ...]]:
            rows = [
                (*places, bool(i))
                for row in zip(*columns, strict=True)
                for i, places in enumerate(zip(*row, strict=True))
            ]
            return [row for row in rows if row[0] is not None]

        def fresh(duals: Sequence[Dual], shape: Callable[[Shape], Shape]) -> list[Dual]:
            return [self.both(lambda place: self.register(shape(self.shapes[place])), x) for x in duals]

        starts = list(map(carried, inputs[first:end], e.invars[first:end]))
        if not length:
            return starts + [Dual(self.constant(np.zeros(_shape(x), _type(x)))) for x in e.outvars[len(starts) :]]
        series = list(map(self.filled, inputs[end:], e.invars[end:]))
        for x in inputs[:first]:
            self.shared(x.slopes)
        self.blocks.append([])
        inside, rows = fresh(starts, tuple), fresh(series, lambda shape: shape[1:])
        results, made = self.run(jaxpr, [*inputs[:first], *inside, *rows]), getattr(jaxpr, "jaxpr", jaxpr).outvars
        following = list(map(carried, results[: len(starts)], made))
        kept = list(map(self.filled, results[len(starts) :], made[len(starts) :]))
        body = self.blocks.pop()
        lasts, records = fresh(starts, tuple), fresh(kept, lambda shape: (length, *shape))
        links = [Carried(*row) for row in pairs(starts, inside, following, lasts)]
        wholes = [[row[:2] for row in pairs(*columns)] for columns in ((series, rows), (records, kept))]
        self.blocks[-1].append(Loop(body, range(length)[:: -1 if reverse else 1], links, wholes[0], wholes[1]))
        return lasts + records


def record(program: ClosedJaxpr, moving: int) -> Tape:
    """The program's tape, with the slopes of its first `moving` results. It may raise `Unsupported`."""
    rules, jaxpr = _Rules(), program.jaxpr
    inputs = [rules.register(_shape(x)) for x in (jaxpr.invars[0], *jaxpr.invars)]
    arguments = [Dual(inputs[1], inputs[0] if moving else None), *map(Dual, inputs[2:])]
    results = list(map(rules.filled, rules.run(program, arguments), jaxpr.outvars))
    slopes = [rules.zeros(rules.shapes[x.value]) if x.slopes is None else x.slopes for x in results[:moving]]
    return rules.finish(inputs, [x.value for x in results], slopes)
