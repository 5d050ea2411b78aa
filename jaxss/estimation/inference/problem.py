"""What the estimation layer needs of a model: a pure function of vectors, and labels for it."""

import copy
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.layout import Layout, Slot
from jaxss.estimation.parameters.param import Product, Scaled, Sum
from jaxss.numerics.arrays import take

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, np.ndarray]
Exact = bool | Collection[str]  # the kinds of data that are simulated without noise, or all or none


def prefixed(columns: Columns, prefix: str) -> Columns:
    """The columns whose names start with the prefix, without it."""
    return {name.removeprefix(prefix): column for name, column in columns.items() if name.startswith(prefix)}


class Output(NamedTuple):
    """What a program computes from the parameters."""

    terms: dict[str, Array]  # they add up to the objective
    derived: dict[str, Array]  # quantities that get standard errors
    details: dict[str, Array]  # quantities that do not
    implied: Float[Array, " estimated"]  # where a parameter should start when it is freed


class Program(eqx.Module):
    """Its float arrays are data, and all its other leaves are structure, fixed by compilation."""

    recorded: ClassVar[tuple[str, ...]] = ()  # the details that count as history

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        raise NotImplementedError


class Seating(NamedTuple):
    """Where a program finds its parameters. Their order there is the same whichever of them are estimated."""

    order: np.ndarray  # for each, its place in the problem's layout, or after those among the absent
    live: int  # how many come first, and have derivatives. The estimated are among them.
    absent: np.ndarray = np.zeros(0)  # the values of those that the problem lacks, and that have no effect


class Scale(NamedTuple):
    """How the size of a population is set."""

    quantity: str  # the derived quantity that measures it, by year
    place: int  # of the parameter that is its log
    free_multipliers: np.ndarray  # the places of estimated logs that multiply that one, with no penalty


class Problem:
    """A model with its data, as estimation sees it. Each kind of model has a subclass."""

    layout: Layout
    program: Program
    extra: Program | None = None  # more derived quantities, which the search has no need of
    seating: Seating | None = None  # by default the programs' parameters are in the layout's order
    can_draw = True
    has_states = False  # whether its years hang together only through parameters, so that its graph is shallow
    prior_weight = 1.0  # in the last phase
    data: PyTree = None  # what `problem_of` takes beside the model
    own_data: PyTree = None  # the same, before any simulated observations replaced it

    @property
    def all_values(self) -> np.ndarray:
        """The layout's starting values, followed by those that only the program has."""
        return self.layout.start if self.seating is None else np.append(self.layout.start, self.seating.absent)

    def in_program(self, places: np.ndarray) -> np.ndarray:
        """Where these places of the layout stand among the program's parameters."""
        return places if self.seating is None else np.argsort(self.seating.order)[places]

    def narrowed(self, terms: Columns, derived: Columns, details: Columns, axis: int = 0) -> tuple[Columns, ...]:
        """A program's results without what is masked out. `axis` is that of a detail's rows."""
        return terms, derived, details

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """The names and labels of a derived quantity's axes."""
        return {f"{name}_{axis}": np.arange(size) for axis, size in enumerate(shape)}

    def components(self, terms: dict[str, float], details: Columns) -> list[tuple[str, str, float]]:
        """The objective by component and source."""
        return [(name, "", value) for name, value in terms.items()]

    def tables(self, details: Columns) -> dict[str, list[Columns]]:
        """Tidy tables of the fit to the data, by name, each in parts."""
        return {}

    def locate_fault(self, details: Columns) -> str:
        """Where an objective that is not finite goes wrong."""
        return ""

    def cautions(self, derived: Columns, details: Columns) -> list[str]:
        """What the user should know about these results, in sentences."""
        return []

    def scale(self) -> Scale | None:
        """What sets the population's size, if the model is of one and the data are left to decide it."""
        return None

    def has_heavy_tails(self) -> bool:
        """Whether some errors may be outliers, which gives random effects several modes."""
        return False

    def cautions_at_modes(self, effects: tuple[str, ...], errors: np.ndarray) -> list[str]:
        """About results that are computed at the modes of random effects, given every parameter's standard error."""
        return []

    def changes_for_sampling(self) -> str:
        """How the model that is sampled differs from the one that is fitted, in words."""
        return ""

    def starting_at(self, values: np.ndarray) -> Self:
        """A copy with these values for all its parameters, the fixed ones too."""
        changed = copy.copy(self)
        changed.layout = copy.copy(self.layout)
        changed.layout.start = values
        return changed

    def observations(self) -> Columns:
        """The data, in the form that `draw` gives."""
        return {}

    def with_observations(self, observations: Columns, source: "Problem") -> "Problem":
        """A copy with what `source` drew. If that has a leading axis, so have the program's arrays that hold it."""
        raise NotImplementedError

    def draw(self, values: np.ndarray, details: Columns, random: np.random.Generator, exact: Exact = ()) -> Columns:
        """New observations. The kinds in `exact`, or all if it is True, are their expected values."""
        raise NotImplementedError

    def redraw_process(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The parameters with new random deviations."""
        raise NotImplementedError

    def pointwise(self, details: Columns) -> Columns:
        """The log-likelihood of each observation."""
        return {}

    def misfit(self, details: Columns, observations: Columns) -> dict[str, float]:
        """The sum of squared Pearson residuals, by source."""
        return {}

    def for_integration(self, random: tuple[str, ...]) -> tuple[PyTree, tuple[str, ...], tuple[str, ...]]:
        """The model whose deviations can be integrated or sampled, the Params meant, and their variances."""
        return self.layout.tree, random, ()

    def figure(self, fit: Any) -> "Figure":
        """The model's own figure of a fit."""
        raise InputError("this model has no figure of its own. Plot fit.results, or give it a method figure(fit).")

    def headline(self, derived: Columns, errors: Columns) -> list[tuple[str, float, float]]:
        """The few results that a summary shows: label, value and standard error."""
        return [(name, float(value), float(errors[name])) for name, value in derived.items() if value.ndim == 0][:10]


class Replicate(NamedTuple):
    """One simulated data set."""

    source: Problem
    observations: Columns


def with_values(slotted: PyTree, values: Array) -> PyTree:
    """A tree of slots, with arrays in their places."""

    def fill(node: object) -> object:
        if isinstance(node, Sum):
            return sum(with_values(node.terms, values))
        if isinstance(node, Product):
            return math.prod(with_values(node.factors, values))
        if isinstance(node, Scaled):
            return with_values(node.base, values) * jnp.exp(with_values(node.log_ratio, values))
        return take(values, node.places) if isinstance(node, Slot) else node

    return jax.tree.map(fill, slotted, is_leaf=lambda node: isinstance(node, Slot | Sum | Product | Scaled))
