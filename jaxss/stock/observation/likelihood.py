"""`Likelihood`, the hook by which a user's own data are fitted, and the history that it is given."""

from functools import cached_property
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Component
from jaxss.numerics.arrays import take
from jaxss.stock.population.history import History
from jaxss.stock.population.transitions import survive

if TYPE_CHECKING:
    from xarray import DataArray

_STEP, _CELL = ("year", "season"), ("area", "sex", "age")


class StockHistory:
    """The stock through the model's years, as xarray arrays with named axes.

    Select and sum by name, as in `history.numbers.sel(year=2010, sex="female").sum(["area", "age"])`. Take `.data`
    from the result to give it to `jax.numpy`. Seasons and areas are counted from 1, and the sexes are "female" and
    "male", or "combined". Only what is asked for is computed.
    """

    def __init__(self, history: History, fisheries: tuple[str, ...]) -> None:
        structure = history.structure
        self._history, self._structure = history, structure
        self._labels = {
            "year": structure.years,
            "season": 1 + np.arange(structure.seasons),
            "area": 1 + np.arange(structure.areas),
            "sex": np.array(["female", "male"] if structure.sexes == 2 else ["combined"]),
            "age": structure.ages,
            "fleet": np.array(fisheries),
        }

    def _named(self, array: Array, *axes: str) -> "DataArray":
        from xarray import DataArray

        labels = {axis: self._labels[axis] for axis in axes}
        return DataArray(array.reshape([len(values) for values in labels.values()]), labels, axes)

    def _by_sex(self, array: Float[Array, "... group age"]) -> Float[Array, "... sex age"]:
        return array.reshape(*array.shape[:-2], self._structure.sexes, -1, array.shape[-1]).sum(axis=-2)

    def _per_fish(self, array: Float[Array, "step area group age"]) -> "DataArray":
        weights = self._history.numbers + 1e-30
        return self._named(self._by_sex(weights * array) / self._by_sex(weights), *_STEP, *_CELL)

    @cached_property
    def numbers(self) -> "DataArray":
        """Thousands of fish as each season starts, by year, season, area, sex and age."""
        return self._named(self._by_sex(self._history.numbers), *_STEP, *_CELL)

    @cached_property
    def total_mortality(self) -> "DataArray":
        """Z per year, by year, season, area, sex and age."""
        return self._per_fish(self._history.total_mortality)

    @cached_property
    def weight(self) -> "DataArray":
        """Mean weight in kg as each season starts, by year, season, area, sex and age."""
        return self._per_fish(self._history.rates.life.start_weight(self._history.steps).dense()[:, None])

    @cached_property
    def spawning_biomass(self) -> "DataArray":
        """Spawning output by year, in tonnes or in the units of fecundity."""
        return self._named(self._history.spawning, "year")

    @cached_property
    def fecundity(self) -> "DataArray":
        """Spawning output of a thousand fish at the time of spawning, by year, sex and age."""
        history, (season, _, delay) = self._history, self._structure.spawning
        steps = history.steps[season :: self._structure.seasons]
        spawners = survive(take(history.numbers, steps), delay * take(history.total_mortality, steps)).sum(axis=1)
        each = history.rates.life.fecundity.select(np.arange(len(steps))).dense()
        return self._named(
            self._by_sex((spawners + 1e-30) * each) / self._by_sex(spawners + 1e-30), "year", "sex", "age"
        )

    @cached_property
    def recruits(self) -> "DataArray":
        """Thousands, by the year of their spawning."""
        return self._named(self._history.recruits, "year")

    @cached_property
    def f(self) -> "DataArray":
        """F on fully selected fish, by year, season and fleet."""
        return self._named(self._history.f, *_STEP, "fleet")

    @cached_property
    def catch_at_age(self) -> "DataArray":
        """Thousands of fish killed, by year, season, fleet, sex and age."""
        history = self._history
        exposed = history.exposed[:, history.stock.fishery_areas]
        dead = history.f[..., None, None] * exposed * history.rates.removals[0].select(history.steps).dense()
        return self._named(self._by_sex(dead), *_STEP, "fleet", "sex", "age")


class Likelihood(Component):
    """A kind of data of your own, or any other term that depends on the stock. List it in `Model.likelihoods`.

    Subclass it, declare its fields, and write `nll`. Fields may be `Param`s, which arrive as arrays, `np.ndarray`s
    of data, and tuples of years or ages by which to select. Results call the term of a class CloseKin "own_close_kin".

    To have its data simulated with the rest, keep them in a field `observed`, and write `expected` and `draw`.

    >>> class Census(ss.Likelihood):
    ...     year: int
    ...     observed: np.ndarray
    ...
    ...     def nll(self, history):
    ...         adults = history.numbers.sel(year=self.year, season=1, age=slice(5, None)).sum()
    ...         return 0.5 * (jnp.log(self.observed / adults.data) / 0.2) ** 2
    >>> model = ss.change(ss.example(), {"likelihoods": [Census(2010, [9000.0])]})
    """

    def nll(self, history: StockHistory) -> ArrayLike:
        """The negative log-likelihood: one number, or one for each observation."""
        raise NotImplementedError

    def expected(self, history: StockHistory) -> ArrayLike:
        """The expected value of each of `observed`."""
        raise NotImplementedError

    def draw(self, expected: np.ndarray, random: np.random.Generator) -> ArrayLike:
        """New values for `observed`. The `Param`s are NumPy arrays here."""
        raise NotImplementedError

    def until(self, year: int) -> "Likelihood | None":
        """A copy with the data that there were in this year, for a retrospective. By default the term is left out."""
        return None


def can_draw(likelihood: Likelihood) -> bool:
    """Whether its data can be simulated."""
    return type(likelihood).draw is not Likelihood.draw


def evaluate_likelihood(likelihood: Likelihood, history: StockHistory) -> dict[str, Array]:
    """Its `nll` by observation, with `expected` if it can be simulated."""
    from xarray import DataArray

    methods = {"nll": likelihood.nll} | ({"expected": likelihood.expected} if can_draw(likelihood) else {})
    try:
        found = {name: method(history) for name, method in methods.items()}
    except KeyError as error:
        name = type(likelihood).__name__
        raise InputError(f"{name} selects what the history does not have: {error}. Check its years and ages.") from None
    return {name: jnp.ravel(jnp.asarray(x.data if isinstance(x, DataArray) else x, float)) for name, x in found.items()}
