"""The problem of a model that a user writes."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.inference.functions import in_phase
from jaxss.estimation.inference.problem import Columns, Exact, Output, Problem, Program, with_values
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.penalties import Penalties

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _UserProgram(Program):
    """Calls the user's methods on the model, with arrays in the places of its Params."""

    model: PyTree
    data: PyTree
    penalties: Penalties

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        values = jnp.concatenate([estimated, fixed])
        model = with_values(self.model, values)
        try:
            objective = in_phase(model.objective, (self.data,), phase)
        except jax.errors.TracerBoolConversionError as error:
            raise InputError(
                "the objective has an `if` on a parameter, the data or the phase, which are not known when it is "
                "compiled. Write jnp.where(condition, this, that)."
            ) from error
        terms = dict(objective) if isinstance(objective, dict) else {"objective": objective}
        for name, term in terms.items():
            if jnp.ndim(term):
                raise InputError(f"{name} has the shape {jnp.shape(term)}. Sum it to a single number.")
        for name, term in self.penalties(values).items():
            terms[name] = terms.get(name, 0.0) + term
        derived = self._optional(model, "derived")
        pointwise = self._optional(model, "_details" if hasattr(model, "_details") else "pointwise")
        parts = [{name: jnp.asarray(x, float) for name, x in part.items()} for part in (terms, derived, pointwise)]
        return Output(parts[0], parts[1], parts[2], estimated)

    def _optional(self, model: object, method: str) -> dict[str, Array]:
        return getattr(model, method)(self.data) if hasattr(model, method) else {}


class UserProblem(Problem):
    """An equinox module with the method `objective`, and its data."""

    def __init__(self, model: PyTree, data: PyTree, blank: tuple[str, ...] = ()) -> None:
        """The fields in `blank` are of no use to the objective, and are left out of its program."""
        self.layout, self.data, self.own_data = Layout(model), data, data
        for name, param in self.layout.params.items():
            if param.varies:
                raise InputError(f"{name} varies, which needs a stock model's years. Use an array Param.")
        slotted, self.can_draw = self.layout.with_slots(), hasattr(model, "simulate")
        self.program: _UserProgram = _UserProgram(
            with_fields(slotted, **dict.fromkeys(blank)) if blank else slotted, data, Penalties(self.layout)
        )

    def observations(self) -> Columns:
        data = self.program.data
        return {name: np.asarray(value) for name, value in data.items()} if isinstance(data, dict) else {}

    def with_observations(self, observations: Columns, source: Problem) -> Problem:
        data = self.program.data
        if not isinstance(data, dict) or not isinstance(source, UserProblem):
            raise InputError("simulated data replace entries of a model's own. Give the data as a dict of arrays.")
        changed = copy.copy(self)
        shared = {name: np.asarray(value, float) for name, value in observations.items() if name in data}
        for name, value in shared.items():
            if value.shape[value.ndim - np.ndim(data[name]) :] != np.shape(data[name]):
                raise InputError(f"the simulated {name} does not have the shape of this model's. Make them alike.")
        changed.program = with_fields(self.program, data=data | shared)
        return changed

    def _at(self, values: np.ndarray, method: str) -> Callable[[PyTree, np.random.Generator], Columns]:
        if not hasattr(self.layout.tree, method):
            raise InputError(f"the model has no method {method}. The guide to models of your own describes it.")
        return getattr(map_params(lambda name, _: values[self.layout.places[name]], self.layout.tree), method)

    def draw(self, values: np.ndarray, details: Columns, random: np.random.Generator, exact: Exact = ()) -> Columns:
        if exact:
            raise InputError("exact is for stock models. For no noise in your own, set its errors to zero.")
        drawn = self._at(values, "simulate")(self.program.data, random)
        return {name: np.asarray(value, float) for name, value in drawn.items()}

    def redraw_process(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        values = values.copy()
        for name, drawn in self._at(values, "simulate_process")(self.program.data, random).items():
            values[self.layout.find(name)] = np.ravel(drawn)
        return values

    def pointwise(self, details: Columns) -> Columns:
        return details

    def figure(self, fit: object) -> "Figure":
        return getattr(self.layout.tree, "figure", super().figure)(fit)
