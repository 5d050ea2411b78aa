"""`Objective`: a model's negative log-likelihood as one pure JAX function. All estimation goes through it."""

from collections.abc import Mapping
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxss.base.errors import InputError
from jaxss.base.identity import digest
from jaxss.estimation.inference.cache import Trace, Traced, data_of
from jaxss.estimation.inference.problem import Output, Problem, Program
from jaxss.estimation.parameters.layout import Layout
from jaxss.numerics.arrays import Known

# An array that sums to zero is centred, which leaves its mean free. This weight pins the mean.
CENTRING_WEIGHT = 1e4
Parameters = Float[ArrayLike, " estimated"] | Mapping[str, ArrayLike]


class Seated(eqx.Module):
    """A program, and what takes a layout's values to it. Which of them are estimated or centred is data."""

    program: Program
    live: int  # how many of the program's parameters have derivatives
    seats: Float[np.ndarray, "2 parameter"] | None  # where the program finds each, and the inverse of that
    centred: Float[np.ndarray, "group parameter"]  # ones for each array that sums to zero

    @classmethod
    def of(cls, problem: Problem, program: Program | None = None) -> "Seated":
        """By default, the problem's main program."""
        layout, seating = problem.layout, problem.seating
        places = np.arange(len(problem.all_values))
        groups = layout.centred_groups()
        centred = np.array([np.isin(places, group) for group in groups], float).reshape(len(groups), len(places))
        seats = None if seating is None else np.array([seating.order, np.argsort(seating.order)], float)
        return cls(program or problem.program, layout.count if seating is None else seating.live, seats, centred)

    def __call__(self, values: Array, phase: Array, held: Array | None = None) -> tuple[Array, Output]:
        """The objective, and all the program's results. Parameters that are not live are read from `held`."""
        held, pinning = jax.lax.stop_gradient(values) if held is None else held, jnp.zeros(())
        if len(self.centred):
            means = jnp.sum(self.centred * values, axis=1) / self.centred.sum(axis=1)
            values, pinning = values - (means[:, None] * self.centred).sum(axis=0), CENTRING_WEIGHT * jnp.sum(means**2)
        if self.seats is None:
            live, inert = values[: self.live], held[self.live :]
        else:
            live, inert = _at(values, self.seats[0, : self.live]), _at(held, self.seats[0, self.live :])
        output = self.program(live, inert, phase)
        implied = jnp.concatenate([output.implied, inert])
        implied = implied if self.seats is None else _at(implied, self.seats[1])
        return sum(output.terms.values(), pinning), output._replace(implied=implied)


def _at(values: Array, places: Known) -> Array:
    return values.at[places.astype(np.int32)].get(mode="promise_in_bounds", wrap_negative_indices=False)


def value_and_gradient(trace: Trace, estimated: Array, fixed: Known, *rest: PyTree) -> tuple[Array, Array]:
    """For a program that holds its own search or sampler. The `rest` are the phase and the data."""
    (value, _), gradient = trace.with_gradient(jnp.concatenate([estimated, fixed]), *rest)
    return value, gradient[: len(estimated)]


class _Names:
    """A layout as a static field: two are equal if they name and order their parameters alike."""

    def __init__(self, layout: Layout, recorded: tuple[str, ...]) -> None:
        self.layout, self.recorded = layout, recorded

    @cached_property
    def key(self) -> str:
        return digest(self.layout.labels, self.layout.places, self.layout.count, self.layout.last_phase)

    def __hash__(self) -> int:
        return hash((self.layout.count, len(self.layout.labels)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Names) and (self.layout is other.layout or self.key == other.key)


class Objective(eqx.Module):
    """A negative log-likelihood with its priors, as a pytree that `jit`, `grad`, `hessian` and `vmap` work on.

    Call it on a vector like `start`, or on a dict of values by name. A dict may name any parameters, fixed ones
    too, and the others keep their starting values. Values are on their natural scale, and no bound is enforced.
    An array that sums to zero is centred, and a penalty holds the mean that it was given near zero.

    Attributes:
        data: The model's numbers, and the masks of its rows.
        values: The starting value of every parameter, with the estimated first.
        bounds: The lower and the upper bounds of `start`.
    """

    data: list[Array]
    values: Float[Array, " parameter"]
    bounds: tuple[Float[Array, " estimated"], Float[Array, " estimated"]]
    _traced: Traced = eqx.field(static=True)
    _names: _Names = eqx.field(static=True)

    def __init__(self, problem: Problem, program: Program | None = None, like: "Objective | None" = None) -> None:
        """Use `objective` to make one. `like` differs from this one in its numbers alone, and lends its trace."""
        layout, seated = problem.layout, Seated.of(problem, program)
        arrays = data_of(seated), problem.all_values, (layout.lower[: layout.count], layout.upper[: layout.count])
        self.data, self.values, self.bounds = jax.device_put(arrays)
        self._traced = Traced(seated) if like is None else like._traced
        self._names = _Names(layout, seated.program.recorded)

    @property
    def _free(self) -> np.ndarray:
        return np.arange(self._names.layout.count)

    @property
    def start(self) -> Float[Array, " estimated"]:
        """The starting values of the estimated parameters."""
        return self.values[..., self._free]

    @property
    def names(self) -> list[str]:
        """What each element of `start` is called."""
        return [self._names.layout.labels[place] for place in self._free]

    def _filled(self, parameters: Parameters) -> tuple[Array, Array]:
        """Every parameter, and the same again for those that are held, without derivatives if they can have none."""
        layout, values = self._names.layout, self.values
        if not isinstance(parameters, Mapping):
            if jnp.shape(parameters := jnp.asarray(parameters, float)) != self._free.shape:
                raise InputError(f"give a vector of the {len(self._free)} estimated parameters, or a dict by name.")
            return values.at[self._free].set(parameters), values
        for name, value in parameters.items():
            if np.shape(value) not in ((), np.shape(layout.places.get(name, 0))):
                raise InputError(f"{name} has {layout.find(name).size} values, and not the shape {np.shape(value)}.")
            values = values.at[layout.find(name)].set(jnp.ravel(value))
        return values, values

    @jax.jit
    def _evaluated(self, values: Array, held: Array) -> tuple[Array, Output]:
        return self._traced.plain.evaluate(values, np.int32(self._names.layout.last_phase), held, self.data)

    def __call__(self, parameters: Parameters) -> Float[Array, ""]:
        """The objective, with the weights of the last phase."""
        return self._evaluated(*self._filled(parameters))[0]

    def terms(self, parameters: Parameters) -> dict[str, Float[Array, ""]]:
        """Its parts by name, after their weights."""
        return self._evaluated(*self._filled(parameters))[1].terms

    def history(self, parameters: Parameters) -> dict[str, Array]:
        """The derived quantities by name. A stock's go by year, but its `numbers` by step, area, group and age."""
        output = Objective._evaluated(self, *self._filled(parameters))[1]
        return output.derived | {name: output.details[name] for name in self._names.recorded}

    def named(self, parameters: Parameters) -> dict[str, Array]:
        """Every `Param` by name and in its own shape, as `fit` takes them for `starts`."""
        layout, values = self._names.layout, self._filled(parameters)[0]
        for group in layout.centred_groups():
            values = values.at[group].add(-values[group].mean())
        return {name: values[places] for name, places in layout.places.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.names)} parameters)"
