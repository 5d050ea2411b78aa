"""A model's own processes and likelihoods, outside the compiled program: their names, draws and cautions."""

import re
import warnings
from collections.abc import Container, Mapping, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxss.base.errors import InputError, ModelWarning
from jaxss.estimation.inference.problem import Columns, with_values
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.param import Param
from jaxss.stock.observation.likelihood import Likelihood, can_draw
from jaxss.stock.population.processes import Process

Hook = TypeVar("Hook", Process, Likelihood)


def term_names(hooks: Sequence[Likelihood]) -> tuple[str, ...]:
    """Each class's name in lower case, numbered from the second of its kind."""
    names = ["own_" + re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(hook).__name__).lower() for hook in hooks]
    return tuple(name + f"_{names[:i].count(name) + 1}" * (name in names[:i]) for i, name in enumerate(names))


def _at_values(slotted: Hook, values: np.ndarray) -> Hook:
    return jax.tree.map(
        lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, with_values(slotted, jnp.asarray(values))
    )


def with_float_observations(likelihood: Likelihood) -> Likelihood:
    """Counts would otherwise be compiled in as constants, and could not be replaced by simulated ones."""
    return with_fields(likelihood, observed=1.0 * vars(likelihood)["observed"]) if can_draw(likelihood) else likelihood


def observations_of(likelihoods: Sequence[Likelihood]) -> Columns:
    """The data of those that can be simulated."""
    named = zip(term_names(likelihoods), likelihoods, strict=True)
    return {name: np.asarray(vars(hook)["observed"], float) for name, hook in named if can_draw(hook)}


def draw_observations(
    slotted: Sequence[Likelihood],
    values: np.ndarray,
    found: Sequence[Mapping[str, np.ndarray]],
    random: np.random.Generator,
    exact: Container[str],
) -> Columns:
    """New data for the likelihoods that can draw them. Those named in `exact` get their expected values."""
    drawn = {}
    for name, hook, columns in zip(term_names(slotted), slotted, found, strict=True):
        if name in exact:
            drawn[name] = columns["expected"]
        elif can_draw(hook):
            drawn[name] = np.asarray(_at_values(hook, values).draw(columns["expected"], random), float)
        else:
            message = f"{type(hook).__name__} has no method draw, so every simulated data set keeps its real data."
            warnings.warn(message, ModelWarning, stacklevel=2)
    return drawn


def draw_processes(
    named: Sequence[Process], layout: Layout, values: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The parameters, with new values for those that the processes draw."""
    values = values.copy()
    for process, slotted in zip(named, layout.with_slots().processes, strict=True):
        title, drawn = type(process).__name__, _at_values(slotted, values).draw(random)
        if not drawn and type(process).penalty is not Process.penalty:
            warnings.warn(f"{title} has no method draw, so its parameters keep their values.", ModelWarning, 2)
        for field, new in drawn.items():
            if not isinstance(param := getattr(process, field, None), Param) or np.shape(new) != np.shape(param.start):
                raise InputError(f"{title}.draw gave {field!r}, which is not a Param of that shape. Correct it.")
            values[layout.places[str(param.name)]] = new
    return values


def process_cautions(processes: Sequence[Process], gaps: np.ndarray) -> list[str]:
    """What the verdict should say of processes that equilibria cannot hold."""
    cautions = []
    for process, gap in zip(processes, gaps, strict=True):
        title = type(process).__name__
        if not process.in_equilibria:
            cautions.append(f"{title} has no part in equilibria: the initial stock, SPR and reference points.")
        elif not gap < 1e-8:
            cautions.append(
                f"{title} does not multiply the numbers by a fixed factor, so the initial stock, SPR and reference "
                "points are wrong. Give its class in_equilibria = False, to leave it out of them."
            )
    return cautions
