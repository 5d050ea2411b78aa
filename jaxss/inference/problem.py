"""What the estimation layer needs of a model: a pure function of vectors, and labels for it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.arrays import take
from jaxss.errors import InputError
from jaxss.parameters.layout import Layout, Slot
from jaxss.parameters.param import Scaled, Sum
from jaxss.parameters.penalties import Penalties

Columns = dict[str, np.ndarray]


class Output(NamedTuple):
    terms: dict[str, Array]  # they add up to the objective
    derived: dict[str, Array]  # quantities that get standard errors
    details: dict[str, Array]  # quantities that do not
    implied: Float[Array, " estimated"]  # where a parameter should start when it is freed


class Program(eqx.Module):
    """Its float arrays are data, and all its other leaves are structure, fixed by compilation."""

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        raise NotImplementedError


class Problem:
    layout: Layout
    program: Program
    extra: Program | None = None  # more derived quantities, which the search has no need of

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """The names and labels of a derived quantity's axes."""
        return {f"{name}_{axis}": np.arange(size) for axis, size in enumerate(shape)}

    def components(self, terms: dict[str, float], details: Columns) -> list[tuple[str, str, float]]:
        """The objective by component and source."""
        return [(name, "", value) for name, value in terms.items()]

    def tables(self, details: Columns) -> dict[str, list[Columns]]:
        return {}

    def locate_fault(self, details: Columns) -> str:
        """Where an objective that is not finite goes wrong."""
        return ""

    def cautions(self, derived: Columns, details: Columns) -> list[str]:
        return []

    def headline(self, derived: Columns, errors: Columns) -> list[tuple[str, float, float]]:
        return [(name, float(value), float(errors[name])) for name, value in derived.items() if value.ndim == 0][:10]


def with_values(slotted: Any, values: Array) -> Any:
    """A tree of slots, with arrays in their places."""

    def fill(node: Any) -> Any:
        if isinstance(node, Sum):
            return sum(with_values(node.terms, values))
        if isinstance(node, Scaled):
            return with_values(node.base, values) * jnp.exp(with_values(node.log_ratio, values))
        return take(values, node.places) if isinstance(node, Slot) else node

    return jax.tree.map(fill, slotted, is_leaf=lambda node: isinstance(node, Slot | Sum | Scaled))


class _UserProgram(Program):
    model: Any
    data: Any
    penalties: Penalties

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        values = jnp.concatenate([estimated, fixed])
        model = with_values(self.model, values)
        objective = model.objective(self.data)
        terms = dict(objective) if isinstance(objective, dict) else {"objective": objective}
        for name, term in terms.items():
            if jnp.ndim(term):
                raise InputError(f"{name} has the shape {jnp.shape(term)}. Sum it to a single number.")
        for name, term in self.penalties(values).items():
            terms[name] = terms.get(name, 0.0) + term
        derived = model.derived(self.data) if hasattr(model, "derived") else {}
        as_floats = [{name: jnp.asarray(x, float) for name, x in part.items()} for part in (terms, derived)]
        return Output(as_floats[0], as_floats[1], {}, estimated)


def problem_of(model: Any, data: Any) -> Problem:
    if hasattr(model, "_problem"):
        return model._problem(data)
    if not isinstance(model, eqx.Module) or not hasattr(model, "objective"):
        raise InputError("a model must be a jaxss.Model, or an equinox.Module with objective(self, data).")
    problem = Problem()
    problem.layout = Layout(model)
    for name, param in problem.layout.params.items():
        if param.varies:
            raise InputError(f"{name} varies, which needs a stock model's years. Use an array Param.")
    problem.program = _UserProgram(problem.layout.with_slots(), data, Penalties(problem.layout))
    return problem
