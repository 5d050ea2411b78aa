"""A loop as one CPU kernel. Launching each small operation apart takes four times as long."""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.core import jaxprs_in_params
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo

_fusing = contextvars.ContextVar("fusing", default=False)
_ATTRIBUTES, _MARK, _WHOLE = "mhlo.frontend_attributes", "xla_cpu_small_call", "jaxss_whole"
_KERNEL = {_MARK: "true", "inlineable": "false"}
_SMALL = 1_000_000  # cells in all the arrays of a program
_OVERHEAD = 50  # of an operation, in cells


@contextlib.contextmanager
def fusing(enabled: bool) -> Iterator[None]:
    token = _fusing.set(enabled)
    try:
        yield
    finally:
        _fusing.reset(token)


def fused_scan(body: Callable[..., Any], state: Any, inputs: Any, length: int | None = None) -> Any:
    """`lax.scan`, fused if it is traced by `lower_fused`."""
    if not _fusing.get():
        return jax.lax.scan(body, state, inputs, length=length)
    fuse = xla_metadata_call(**_KERNEL)
    return fuse(lambda state, inputs: jax.lax.scan(body, state, inputs, length=length))(state, inputs)


def as_one_kernel(function: Callable[..., Any], worth_it: bool = True) -> Callable[..., Any]:
    """Mark a function whose scans and scatters, of which XLA makes loops, `lower_fused` is to fuse.

    If it is small and `worth_it`, it becomes one kernel as a whole. That doubles the time to
    compile, and gains nothing once the arrays are large.
    """
    return xla_metadata_call(**_KERNEL, **{_WHOLE: str(worth_it)})(function) if _fusing.get() else function


def lower_fused(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    """`jit(function).lower`, with kernels made of what `as_one_kernel` and `fused_scan` marked.

    The number is how many cells an average operation computes in one call.
    """
    with fusing(jax.default_backend() == "cpu"):
        traced = jax.jit(function).trace(*arguments)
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
            worth_it = whole.attributes[_ATTRIBUTES][_WHOLE].value == "True"
            for number, loop in enumerate([whole] if worth_it and cells < _SMALL else loops):
                _make_kernel(module, loop, f"kernel_{number}")
        for call in marked:
            del call.attributes[_ATTRIBUTES]
    loads = list(_loads(traced.jaxpr.jaxpr, 1))
    return lowered, sum(loads) / max(len(loads), 1)


def _loads(jaxpr: Any, turns: int) -> Iterator[int]:
    """The cells that each operation computes, over the turns of the loops around it."""
    for equation in jaxpr.eqns:
        bodies = list(jaxprs_in_params(equation.params))
        for body in bodies:
            yield from _loads(body, turns * equation.params.get("length", 1))
        if not bodies:
            yield turns * (_OVERHEAD + sum(math.prod(getattr(x.aval, "shape", ())) for x in equation.outvars))


def _marked_calls(root: Any) -> list[Any]:
    found = []

    def collect(operation: Any) -> Any:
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
