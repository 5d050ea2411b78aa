"""Programs that keep only some of a problem's results, so that the rest is never computed."""

import ast
import copy
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Output, Problem, Program

Quantities = Mapping[str, str] | Sequence[str] | None
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {"sum": jnp.sum, "mean": jnp.mean, "log": jnp.log, "exp": jnp.exp}


def _calculate(node: ast.expr, look_up: Callable[[str], Array]) -> Any:
    """Arithmetic on named arrays. No other Python is run."""

    def value(node: ast.expr | None) -> Any:
        return None if node is None else _calculate(node, look_up)

    match node:
        case ast.Constant(int() | float() as number):
            return number
        case ast.Name(name) | ast.Constant(str() as name):
            return look_up(name)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](value(left), value(right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](value(operand))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](value(argument))
        case ast.Subscript(array, index):
            array = value(array)
            # NumPy refuses a position that is out of range, where JAX would clip it.
            return jnp.ravel(array)[np.arange(np.size(array)).reshape(np.shape(array))[value(index)]]
        case ast.Tuple(items):
            return tuple(map(value, items))
        case ast.Slice(first, last, step):
            return slice(value(first), value(last), value(step))
    raise SyntaxError("it may hold only names, numbers, positions, + - * / **, sum, mean, log and exp")


class _Selected(Program):
    """A program whose derived quantities are arithmetic on another's results and parameters."""

    main: Program
    extra: Program | None
    expressions: dict[str, str] | None  # by default, all the derived quantities
    places: dict[str, np.ndarray]
    details: bool

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        output = self.main(estimated, fixed, phase)
        known = {name: jnp.concatenate([estimated, fixed])[places] for name, places in self.places.items()}
        derived, extra = dict(output.derived), [self.extra] if self.extra else []

        def look_up(name: str) -> Array:
            if name not in derived and name not in known and extra:
                derived.update(extra.pop()(estimated, fixed, phase).derived)
            if name not in derived and name not in known:
                raise InputError(f"there is no quantity {name!r}. {suggestion(name, derived)}")
            return (known | derived)[name]

        def calculated(text: str) -> Array:
            try:
                return jnp.asarray(_calculate(ast.parse(text.strip(), mode="eval").body, look_up), float)
            except (SyntaxError, IndexError, TypeError) as error:
                raise InputError(f"the quantity {text!r} cannot be worked out: {error}. Correct it.") from None

        if self.expressions is None:
            chosen = derived | (extra[0](estimated, fixed, phase).derived if extra else {})
        else:
            chosen = {name: calculated(text) for name, text in self.expressions.items()}
        details = {name: x for name, x in output.details.items() if self.details and name != "numbers"}
        return Output(output.terms, chosen, details, output.implied)


def selecting(problem: Problem, quantities: Quantities, advice: bool = False, details: bool = False) -> Problem:
    """The problem with these derived quantities. By default they are its own, with or without the extra ones."""
    if quantities is not None and not isinstance(quantities, Mapping):
        quantities = {name: name for name in ([quantities] if isinstance(quantities, str) else quantities)}
    texts = " ".join((quantities or {}).values())
    places = {name: problem.in_program(places) for name, places in problem.layout.places.items() if name in texts}
    extra = problem.extra if advice or quantities else None
    chosen = copy.copy(problem)
    chosen.program = _Selected(
        problem.program, extra, quantities if quantities is None else dict(quantities), places, details
    )
    chosen.extra = None
    return chosen
