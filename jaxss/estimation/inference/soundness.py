"""Faults in a user's code that JAX passes over: an index out of range, which it clamps, and the source of a NaN."""

import functools
import itertools
import linecache
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import checkify
from jax.extend import core
from jax.interpreters import mlir
from jaxtyping import PyTree

from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.identity import is_ours
from jaxss.estimation.inference.cache import Traced, data_of
from jaxss.estimation.inference.objective import Seated
from jaxss.estimation.inference.problem import Problem, Program

_INDEXING = ("gather", "scatter", "dynamic_slice", "dynamic_update_slice")
_JAX, _JAXSS = Path(jax.__file__).parent, Path(__file__).parents[2]
# Functions such as jnp.repeat index out of range on purpose, and so may other libraries.
_ALGORITHMS = re.compile(
    r"_src/(numpy/(?!indexing|array_methods)|scipy|nn|random|image|third_party|lax/linalg)|experimental"
)
_LIBRARIES = {"equinox", "numpyro", "optax", "diffrax", "lineax", "optimistix"}

# An operation in a wrapping that checkify does not look into.
_unchecked = core.Primitive("unchecked")
_unchecked.def_abstract_eval(lambda *_, operation, result: result)
mlir.register_lowering(_unchecked, mlir.lower_fun(lambda *x, operation, result: operation(*x), multiple_results=False))


class _Call(NamedTuple):
    """A place in running code."""

    code: CodeType
    instruction: int

    @property
    def _span(self) -> tuple[int | None, int | None, int | None, int | None]:
        return next(itertools.islice(self.code.co_positions(), self.instruction // 2, None))

    @property
    def text(self) -> str:
        """The expression that was being evaluated, if its source can be read."""
        first, last, start, end = self._span
        if first is None or last is None or start is None or end is None:
            return ""
        lines = [linecache.getline(self.code.co_filename, number).encode() for number in range(first, last + 1)]
        lines[-1] = lines[-1][:end]
        return " ".join(b"".join(lines)[start:].decode(errors="replace").split())

    @property
    def where(self) -> str:
        """Its file and line."""
        return f"{self.code.co_filename}, line {self._span[0]}"


@functools.cache
def _author(file: str) -> str:
    path = Path(file)
    if path.is_relative_to(_JAX):
        return "library" if _ALGORITHMS.match(path.relative_to(_JAX).as_posix()) else "jax"
    return "library" if path.is_relative_to(_JAXSS) or _LIBRARIES & set(path.parts) else "user"


def _calls(traceback: Any) -> list[_Call]:
    """From the innermost outward, without JAX's own machinery."""
    calls = [] if traceback is None else map(_Call, *traceback.raw_frames())
    return [
        call for call in calls if _author(call.code.co_filename) != "jax" and "contextlib" not in call.code.co_filename
    ]


def _watched(node: Any, caller: Any, found: list[core.JaxprEqn]) -> Any:
    """A jaxpr in which only the user's own indexing can be checked. `caller` is the source of the call around it."""
    if type(node) in (tuple, list):
        return type(node)(_watched(item, caller, found) for item in node)
    if isinstance(node, core.ClosedJaxpr) and node.jaxpr is not node:
        return node.replace(jaxpr=_watched(node.jaxpr, caller, found))
    if not isinstance(node, core.Jaxpr):
        return node
    equations = []
    for equation in node.eqns:
        indexes = equation.primitive.name.startswith(_INDEXING)
        if indexes or any(core.jaxprs_in_params(equation.params)):
            source = equation.source_info if _calls(equation.source_info.traceback) or not caller else caller
            calls = _calls(source.traceback)
            if not indexes:
                equation = equation.replace(params={k: _watched(x, source, found) for k, x in equation.params.items()})
            elif calls and _author(calls[0].code.co_filename) == "user" and not _is_deliberate(equation, calls[0]):
                found.append(equation := equation.replace(source_info=source))
            else:
                operation = functools.partial(equation.primitive.bind, **equation.params)
                settings = {"operation": operation, "result": equation.outvars[0].aval}
                equation = equation.replace(primitive=_unchecked, params=settings)
        equations.append(equation)
    return node.replace(eqns=equations)


def _is_deliberate(equation: core.JaxprEqn, call: _Call) -> bool:
    """The text decides where it can be read, since under vmap a plain index gets the mode of a deliberate one."""
    if call.text:
        return bool(re.search(r"\bmode\s*=", call.text))
    return equation.params.get("mode") == jax.lax.GatherScatterMode.CLIP


def _first_error(
    function: Callable[..., PyTree], arguments: Sequence[PyTree], errors: frozenset[checkify.ErrorCategory]
) -> tuple[str, _Call | None] | None:
    # XLA would check a long array of constant indices while it compiles, a thousand times more slowly.
    unfolded = {"xla_disable_hlo_passes": "constant_folding"}
    checked = jax.jit(lambda *x: checkify.checkify(function, errors)(*x)[0], compiler_options=unfolded)
    error = checked(*arguments).get_exception()
    if error is None:
        return None
    calls = [call for call in _calls(error.traceback_info) if _author(call.code.co_filename) == "user"]
    return str(error), calls[0] if calls else None


def _program(
    problem: Problem, program: Program | None, estimated: np.ndarray
) -> tuple[Callable[..., PyTree], tuple[PyTree, ...]]:
    seated, values = Seated.of(problem, program), np.append(estimated, problem.all_values[len(estimated) :])
    return Traced(seated).plain.evaluate, jax.device_put((values, np.int32(problem.layout.last_phase), data_of(seated)))


def require_indices_in_range(problem: Problem) -> None:
    """Run a user's code once at the starting values, and refuse an index that NumPy would refuse."""
    for program in itertools.filterfalse(is_ours, (problem.program, problem.extra)):
        try:
            check_indices(problem, *_program(problem, program, problem.layout.start[: problem.layout.count]))
        except (TypeError, AttributeError) as error:
            if isinstance(problem.own_data, str | Path):
                remedy = "Read the file first, as with pandas.read_csv, and give a dict of arrays."
                raise InputError(f"the data are {str(problem.own_data)!r}, which is only a name. {remedy}") from error
            raise


def check_indices(problem: Problem, function: Callable[..., PyTree], arguments: tuple[PyTree, ...]) -> None:
    """The same for one call of any function. Nothing is compiled unless the user's code indexes an array."""
    jaxpr, found = jax.make_jaxpr(function)(*arguments), list[core.JaxprEqn]()
    try:
        watched = core.jaxpr_as_fun(_watched(jaxpr, None, found))
        fault = _first_error(watched, jax.tree.leaves(arguments), checkify.index_checks) if found else None
    except Exception as error:  # checkify does not know every operation, and is no reason to stop a fit
        message = f"the model's indices could not be checked, and JAX clamps those out of range: {error!s:.200}"
        warnings.warn(message, ModelWarning, stacklevel=4)
        return
    if fault is not None:
        raise InputError(_index_message(problem, *fault), fault[1].where if fault[1] else "")


def _index_message(problem: Problem, message: str, call: _Call | None) -> str:
    remedy = (
        'Python counts from 0, where R and ADMB count from 1. If it is meant, say so, as in x.at[i].get(mode="clip").'
    )
    expression = f"in {call.text}, " if call and call.text else ""
    if not (parts := re.search(r"shape (\(.*?\)): index (-?\d+) .* axis (\d+) with size (\d+)", message)):
        return f"{expression}{message} {remedy}"
    shape, (index, axis, size) = parts[1], map(int, parts.groups()[1:])
    alike = [name for name, places in problem.layout.places.items() if str(places.shape) == shape]
    alike += [name for name, array in _data_arrays(problem).items() if str(array.shape) == shape]
    array = f"an array of shape {shape}" + f" (that of {', '.join(alike[:3])})" * bool(alike)
    index -= size * (index < 0)  # JAX has added the size to a negative one
    return f"{expression}the index {index} is out of range: axis {axis} of {array} runs from 0 to {size - 1}. {remedy}"


def _data_arrays(problem: Problem) -> dict[str, np.ndarray]:
    """The floating-point numbers among the data of a model of one's own, by name."""
    data = dict(problem.own_data) if hasattr(problem.own_data, "columns") else problem.own_data
    is_list = lambda node: isinstance(node, list) and all(isinstance(x, int | float) for x in node)  # noqa: E731
    return {
        "data" + jax.tree_util.keystr(path): np.asarray(leaf, float)
        for path, leaf in jax.tree.leaves_with_path(data, is_leaf=is_list)
        if isinstance(leaf, float | list) or getattr(getattr(leaf, "dtype", None), "kind", "") == "f"
        if not hasattr(leaf, "nnz")  # a sparse matrix is structure
    }


def gaps_in_data(problem: Problem) -> str:
    """A sentence on the first number in a user's data that is not finite, if there is one."""
    for name, array in _data_arrays(problem).items():
        for place in map(tuple, np.argwhere(~np.isfinite(array))[:1].tolist()):
            at, more = str(list(place)) * bool(place), int(np.sum(~np.isfinite(array))) - 1
            return (
                f"{name}{at} is {'NaN' if np.isnan(array[place]) else 'infinite'}{f', with {more} more' * bool(more)}. "
                "Remove such values, or replace them before any arithmetic: masking the result leaves a NaN gradient."
            )
    return ""


def first_nan(problem: Problem, values: np.ndarray, in_gradient: bool) -> str:
    """A sentence on the operation in a user's code that first gives NaN, if one can be found."""
    if is_ours(problem.program):
        return ""
    function, arguments = _program(problem, problem.program, values)
    try:
        objective = lambda *x: function(*x)[0]  # noqa: E731
        fault = _first_error(jax.grad(objective) if in_gradient else objective, arguments, checkify.float_checks)
    except Exception:  # the error that this would add to stands without it
        return ""
    if fault is None or (call := fault[1]) is None:
        return ""
    what = "division by zero" if "division" in fault[0] else "NaN"
    return f"The first {what} arises{f' in {call.text}' * bool(call.text)} ({call.where})."
