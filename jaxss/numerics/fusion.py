"""A loop as one CPU kernel. Launching each small operation apart takes four times as long.

This leans on experimental parts of XLA, so only operations that are known to work in a kernel go into one.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jaxtyping import PyTree

from jaxss.base.switches import switch

P = ParamSpec("P")
T = TypeVar("T")
State = TypeVar("State")
Inputs = TypeVar("Inputs")

_fusing = contextvars.ContextVar("fusing", default=False)
_ATTRIBUTES, _MARK, _WHOLE = "mhlo.frontend_attributes", "xla_cpu_small_call", "jaxss_whole"
_KERNEL = {_MARK: "true", "inlineable": "false"}
_SMALL = 1_000_000  # cells in all the arrays of a program
_OVERHEAD = 50  # of an operation, in cells
# A kernel cannot call XLA's runtime, as sorting, transforms, linear algebra, convolutions and callbacks do.
_SAFE = frozenset(
    """abs add and atan2 bitcast_convert broadcast_in_dim call ceil clamp compare concatenate constant convert cosine
    digamma divide dot_general dynamic_slice dynamic_update_slice erf erfc exponential exponential_minus_one floor
    gather iota is_finite lgamma log log_plus_one logistic maximum minimum multiply negate not optimization_barrier
    or pad polygamma power reduce reduce_window remainder reshape return reverse round_nearest_afz round_nearest_even
    rsqrt scatter select sign sine slice sqrt square subtract tanh transpose while xor""".split()  # noqa: SIM905
)
_SAFE_TYPES = frozenset({"f64", "f32", "i1", "i8", "i32", "i64", "ui32", "ui64"})


def is_wanted() -> bool:
    """`JAXSS_FUSION=0` turns fusion off, and XLA's experimental options with it."""
    return switch("JAXSS_FUSION", True) and jax.default_backend() == "cpu"


@contextlib.contextmanager
def fusing(enabled: bool) -> Iterator[None]:
    """Within the block, `fused_scan` and `as_one_kernel` leave their marks, or do not."""
    token = _fusing.set(enabled)
    try:
        yield
    finally:
        _fusing.reset(token)


def fused_scan(
    body: Callable[[State, Inputs], tuple[State, T]], state: State, inputs: Inputs, length: int | None = None
) -> tuple[State, T]:
    """`lax.scan`, fused if it is traced by `lower_fused`."""
    if not _fusing.get():
        return jax.lax.scan(body, state, inputs, length=length)
    fuse = xla_metadata_call(**_KERNEL)
    return fuse(lambda state, inputs: jax.lax.scan(body, state, inputs, length=length))(state, inputs)


def as_one_kernel(function: Callable[P, T], worth_it: bool = True) -> Callable[P, T]:
    """Mark a function whose scans and scatters, of which XLA makes loops, `lower_fused` is to fuse.

    If it is small and `worth_it`, it becomes one kernel as a whole. That doubles the time to
    compile, and gains nothing once the arrays are large.
    """
    return xla_metadata_call(**_KERNEL, **{_WHOLE: str(worth_it)})(function) if _fusing.get() else function


def lower_fused(
    function: Callable[..., PyTree], arguments: tuple[PyTree, ...], keep_unused: bool = False
) -> tuple[jax.stages.Lowered, float]:
    """`jit(function).lower`, with kernels made of what `as_one_kernel` and `fused_scan` marked.

    The number is how many cells an average operation computes in one call.
    """
    with fusing(True):
        traced = jax.jit(function, keep_unused=keep_unused).trace(*arguments)
        lowered = traced.lower()
    module: Any = lowered.compiler_ir("stablehlo")
    with module.context, ir.Location.unknown():
        functions: Any = ir.SymbolTable(module.operation)
        marked = _marked_calls(module.operation)
        for whole in [call for call in marked if _WHOLE in call.attributes[_ATTRIBUTES]][:1]:
            body = list(functions[whole.attributes["callee"].value].entry_block.operations)
            cells = sum(math.prod(result.type.shape) for operation in body for result in operation.results)
            loops = [call for call in marked if call != whole]
            loops += [operation.operation for operation in body if operation.operation.name == "stablehlo.scatter"]
            worth_it, is_safe = whole.attributes[_ATTRIBUTES][_WHOLE].value == "True", _Safety(functions)
            chosen = [whole] if worth_it and cells < _SMALL and is_safe(whole) else list(filter(is_safe, loops))
            for number, loop in enumerate(loop for loop in chosen if len(loop.operands)):
                _make_kernel(module, loop, f"kernel_{number}")
        for call in marked:
            del call.attributes[_ATTRIBUTES]
    loads = list(_loads(traced.jaxpr.jaxpr, 1))
    return lowered, sum(loads) / max(len(loads), 1)


class _Safety:
    """Whether an operation, with all that it holds and calls, can go into a kernel."""

    def __init__(self, functions: Any) -> None:
        self._functions, self._known = functions, dict[str, bool]()

    def _block(self, block: Any) -> bool:
        return all(self(operation.operation) for operation in block.operations)

    def __call__(self, operation: Any) -> bool:
        if operation.name.rpartition(".")[2] not in _SAFE:
            return False
        if any(str(getattr(result.type, "element_type", "")) not in _SAFE_TYPES for result in operation.results):
            return False
        if operation.name == "func.call":
            if (name := operation.attributes["callee"].value) not in self._known:
                self._known[name] = self._block(self._functions[name].entry_block)
            return self._known[name]
        return all(self._block(block) for region in operation.regions for block in region.blocks)


def _loads(jaxpr: Jaxpr, turns: int) -> Iterator[int]:
    """The cells that each operation computes, over the turns of the loops around it."""
    for equation in jaxpr.eqns:
        bodies = list(jaxprs_in_params(equation.params))
        for body in bodies:
            yield from _loads(body, turns * equation.params.get("length", 1))
        if not bodies:
            yield turns * (_OVERHEAD + sum(math.prod(getattr(x.aval, "shape", ())) for x in equation.outvars))


def _marked_calls(root: Any) -> list[Any]:
    found = []

    def collect(operation: Any) -> ir.WalkResult:
        if _ATTRIBUTES in operation.attributes and _MARK in operation.attributes[_ATTRIBUTES]:
            found.append(operation)
        return ir.WalkResult.ADVANCE

    root.walk(collect)
    return found


def _make_kernel(module: Any, loop: Any, name: str) -> None:
    """Move an operation into a function of its own, whose arguments are one tuple.

    XLA aborts the process if its own simplifications leave an argument of a kernel unused. A tuple
    counts as used so long as any part of it is.
    """
    results = [result.type for result in loop.results]
    with ir.InsertionPoint(loop):
        packed = stablehlo.tuple(list(loop.operands))
        call = func.CallOp(results, name, [packed])
    call.attributes[_ATTRIBUTES] = ir.DictAttr.get({key: ir.StringAttr.get(value) for key, value in _KERNEL.items()})
    for old, new in zip(loop.results, call.results, strict=True):
        old.replace_all_uses_with(new)
    with ir.InsertionPoint(module.body):
        kernel: Any = func.FuncOp(name, ([packed.type], results), visibility="private")  # type: ignore[call-arg]
    with ir.InsertionPoint(kernel.add_entry_block()):
        for i in range(len(loop.operands)):
            loop.operands[i] = stablehlo.get_tuple_element(kernel.arguments[0], i)
        loop.move_before(func.ReturnOp(loop.results))
