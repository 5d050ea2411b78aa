"""A scan as one CPU kernel. Launching each small operation apart takes four times as long."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.experimental.scheduling_groups import xla_metadata_call
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo

_fusing = contextvars.ContextVar("fusing", default=False)
_ATTRIBUTES, _MARK = "mhlo.frontend_attributes", "xla_cpu_small_call"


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
    fuse = xla_metadata_call(**{_MARK: "true"}, inlineable="false")
    return fuse(lambda state, inputs: jax.lax.scan(body, state, inputs, length=length))(state, inputs)


def lower_fused(function: Callable[..., Any], *arguments: Any) -> Any:
    with fusing(jax.default_backend() == "cpu"):
        lowered = jax.jit(function).lower(*arguments)
    module: Any = lowered.compiler_ir("stablehlo")
    calls = []

    def collect(operation: Any) -> Any:
        if operation.name == "func.call" and _ATTRIBUTES in operation.attributes:
            calls.append(operation)
        return ir.WalkResult.ADVANCE

    with module.context, ir.Location.unknown():
        module.operation.walk(collect)
        for number, call in enumerate(calls):
            if _MARK in call.attributes[_ATTRIBUTES]:
                _pass_as_tuple(module, call, f"fused_scan_{number}")
    return lowered


def _pass_as_tuple(module: Any, call: Any, name: str) -> None:
    """XLA aborts the process if its own simplifications leave an argument of a kernel unused.

    A tuple counts as used so long as any part of it is.
    """
    results = [result.type for result in call.results]
    with ir.InsertionPoint(call):
        packed = stablehlo.tuple(list(call.operands))
        outer = func.CallOp(results, name, [packed])
        outer.attributes[_ATTRIBUTES] = call.attributes[_ATTRIBUTES]
    with ir.InsertionPoint(module.body):
        wrapper: Any = func.FuncOp(name, ([packed.type], results), visibility="private")  # type: ignore[call-arg]
    with ir.InsertionPoint(wrapper.add_entry_block()):
        parts = [stablehlo.get_tuple_element(wrapper.arguments[0], i) for i in range(len(call.operands))]
        func.ReturnOp(func.CallOp(results, call.attributes["callee"], parts).results)
    for old, new in zip(call.results, outer.results, strict=True):
        old.replace_all_uses_with(new)
    call.erase()
