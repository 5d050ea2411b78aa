"""`Process`, the hook by which a user's own code changes the stock between time steps."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Component
from jaxss.estimation.parameters.values import Values, is_quantity
from jaxss.numerics.extremes import at_least, between
from jaxss.stock.population.schedule import rows_of
from jaxss.stock.population.structure import Structure

Numbers = Float[Array, "area group age"]


class Time(NamedTuple):
    """When a time step falls, as a `Process` is told it.

    Attributes:
        year: The calendar year. In an equilibrium, the year whose rates it has.
        season: Counted from 1. Like `year` it is not an integer, and cannot index an array: use `pick`.
        duration: The length of the step, in years.
        elapsed: Whole years since the model's first, or -1 in an equilibrium.
    """

    year: Float[Array, ""]
    season: Float[Array, ""]
    duration: Float[Array, ""]
    elapsed: Int[Array, ""]

    def pick(self, series: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
        """This year's row of a series that starts in the model's first year.

        In an equilibrium, and in forecast years past the series' end, it is `otherwise`.
        """
        rows = jnp.asarray(series)
        row = rows[between(self.elapsed, 0, len(rows) - 1)]
        return jnp.where((self.elapsed >= 0) & (self.elapsed < len(rows)), row, otherwise)


class Process(Component):
    """Something of your own that happens to the fish in each time step. List it in `Model.processes`.

    Subclass it, declare its fields, and write `after_step`. Fields may be `Param`s, which arrive as arrays, and
    `np.ndarray`s of data. It acts in the history, in forecasts, in simulations and on tagged fish.

    It acts in equilibria too: the initial stock, SPR and reference points. Those are worked out for one recruit, so
    there it must multiply each cell by a factor that does not depend on the numbers, and jaxss cautions if it does
    not. Set the class variable `in_equilibria` to False for a process that depends on density or moves fish.

    >>> class Senescence(ss.Process):
    ...     rate: ss.Quantity
    ...
    ...     def after_step(self, numbers, time):
    ...         return numbers.at[..., -1].multiply(jnp.exp(-self.rate * time.duration))
    >>> model = ss.change(ss.example(), {"processes": [Senescence(ss.Param(0.1, (0, 2)))]})
    """

    in_equilibria: ClassVar[bool] = True

    def after_step(self, numbers: Float[Array, "area sex group age"], time: Time) -> Float[Array, "area sex group age"]:
        """The survivors of a step, in thousands, changed before they grow older and move.

        Females come first. A group is a growth pattern, time of settlement and platoon.
        """
        raise NotImplementedError

    def penalty(self) -> ArrayLike:
        """A term for the objective: the negative log density of the process's random `Param`s."""
        return 0.0

    def draw(self, random: np.random.Generator) -> dict[str, ArrayLike]:
        """New values for the fields that `penalty` is the density of, by name, for simulations with process error."""
        return {}


class ProcessInputs(NamedTuple):
    """What the processes need in one step: the time, and the values of their parameters then."""

    time: Time
    parameters: tuple[Array, ...]


def process_inputs(
    processes: tuple[Process, ...], values: Values, structure: Structure, steps: np.ndarray
) -> ProcessInputs:
    """By the given steps, in the form that `scan_times` takes."""
    elapsed, season = np.divmod(steps, structure.seasons)
    year = structure.first_year + elapsed
    time = Time(*map(jnp.asarray, (1.0 * year, season + 1.0, structure.durations[season], elapsed)))
    parameters = []
    for quantity in filter(is_quantity, jax.tree.leaves(processes, is_leaf=is_quantity)):
        places = values.locate(quantity)
        varies = (places != places[0]).any()
        parameters.append(rows_of(values.fetch(places if varies else places[:1]), (year - values.unvaried) * varies))
    return ProcessInputs(time, tuple(parameters))


def _resolved(processes: tuple[Process, ...], parameters: tuple[Array, ...]) -> tuple[Process, ...]:
    remaining = iter(parameters)
    return jax.tree.map(lambda leaf: next(remaining) if is_quantity(leaf) else leaf, processes, is_leaf=is_quantity)


def _applied(process: Process, numbers: Numbers, time: Time, sexes: int) -> Numbers:
    by_sex = numbers.reshape(len(numbers), sexes, -1, numbers.shape[-1])
    changed = process.after_step(by_sex, time)
    if jnp.shape(changed) != by_sex.shape:
        raise InputError(
            f"{type(process).__name__}.after_step gave the shape {jnp.shape(changed)}. "
            f"Return numbers by area, sex, group and age: {by_sex.shape}."
        )
    return changed.reshape(numbers.shape)


def apply_processes(
    processes: tuple[Process, ...], numbers: Numbers, inputs: ProcessInputs, sexes: int
) -> tuple[Numbers, Numbers]:
    """The numbers after each process in turn, and the hazard that would have had the same effect."""
    changed = numbers
    for process in _resolved(processes, inputs.parameters):
        changed = _applied(process, changed, inputs.time, sexes)
    present = numbers > 1e-100
    return changed, -jnp.log(at_least(jnp.where(present, changed / jnp.where(present, numbers, 1.0), 1.0), 1e-100))


def steady_factors(processes: tuple[Process, ...], numbers: Numbers, inputs: ProcessInputs, sexes: int) -> Array:
    """By process: what it multiplies these numbers by in an equilibrium, which is 1 if it has no part in one."""
    time = inputs.time._replace(elapsed=jnp.asarray(-1))
    return jnp.stack(
        [
            _applied(process, numbers, time, sexes) / numbers if process.in_equilibria else jnp.ones_like(numbers)
            for process in _resolved(processes, inputs.parameters)
        ]
    )
