"""The times at which fleets meet the stock, shared by every kind of data.

A `Planner` collects, in NumPy, the samples and the sums over fish that the data call for.
A `Sampler` then computes them all at once from the stock's history.
"""

from functools import cached_property

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.layout import Layout
from jaxss.numerics.arrays import Known, Lookup, choose, keyed_product, take
from jaxss.stock.fleets.fleet import Fleet
from jaxss.stock.observation.ageing import Ageing
from jaxss.stock.population.history import History
from jaxss.stock.population.selection import Column, Query, dense_product
from jaxss.stock.population.structure import Structure

WHOLE_SEASON, AS_CATCH = -1.0, -2.0  # in place of the years from the season's start to a sample


class Samples(eqx.Module):
    """The distinct occasions on which a fleet meets the stock, and the sums over fish that are wanted then."""

    fleet: np.ndarray
    step: np.ndarray
    subseason: np.ndarray
    instant: np.ndarray
    is_catch: np.ndarray
    delay: Float[np.ndarray, " sample"]
    sums: np.ndarray  # rows of sample, part and measure


class Planner:
    """Numbers each distinct sample and sum that the data ask for, so that it is computed once."""

    def __init__(
        self, structure: Structure, fleets: tuple[Fleet, ...], phases: int, ageing: tuple[Ageing, ...], layout: Layout
    ) -> None:
        self.structure, self.fleets, self.phases = structure, fleets, phases
        self.ageing, self.layout = ageing, layout
        self._samples: dict[tuple[float, ...], int] = {}
        self._sums: dict[tuple[float, ...], int] = {}

    @staticmethod
    def _numbers(known: dict[tuple[float, ...], int], *columns: float | np.ndarray) -> np.ndarray:
        arrays = np.broadcast_arrays(*columns)
        keys = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        return np.array([known.setdefault(key, len(known)) for key in keys], int).reshape(arrays[0].shape)

    def sample(self, fleet: Column, step: Column, subseason: Column, delay: float | np.ndarray) -> np.ndarray:
        return self._numbers(self._samples, fleet, step, subseason, delay)

    def sum(self, sample: Column, part: Column, measure: Column) -> np.ndarray:
        return self._numbers(self._sums, sample, part, measure)

    def by_phase(self, weight: tuple[float, ...]) -> np.ndarray:
        """A weight for every phase. The last one given holds from then on."""
        return np.take(weight, np.arange(self.phases), mode="clip")

    def finish(self) -> Samples:
        *whole, delay = np.array(list(self._samples), float).reshape(-1, 4).T
        fleet, step, subseason = (column.astype(int) for column in whole)
        sums = np.array(list(self._sums), int).reshape(-1, 3)
        return Samples(fleet, step, subseason, delay >= 0, delay == AS_CATCH, np.maximum(delay, 0), sums)


class Sampler:
    """The fish that each planned sample finds, from one history of the stock."""

    def __init__(self, samples: Samples, history: History, known_steps: int | None = None) -> None:
        self.known_steps = known_steps
        self.samples, self.history, self.structure = samples, history, history.structure
        self.selection, self.life, self.values = history.rates.selection, history.rates.life, history.rates.values
        self.shared: dict[str, Array] = {}

    def counted(self, step: np.ndarray) -> Known | float:
        """Whether the data of each step are real, and so decide a floating catchability. A closed loop adds others."""
        return 1.0 if self.known_steps is None else 1.0 * (step < self.known_steps)

    @cached_property
    def present(self) -> Float[Array, "sample group age"]:
        """The fish in the fleet's area at each sample, before selectivity."""
        samples, structure = self.samples, self.structure
        place = samples.step * structure.areas + self.history.stock.area_of[samples.fleet]

        def at(array: Array) -> Array:
            return take(array.reshape(-1, *array.shape[2:]), place)

        then = at(self.history.numbers) * jnp.exp(-at(self.history.total_mortality) * samples.delay[:, None, None])
        present = choose(samples.instant[:, None, None], then, at(self.history.exposed))
        ages = np.stack([structure.real_ages(birth) for birth in structure.births], axis=2)
        settled = ages[self.life.season_of[samples.step], samples.subseason][:, structure.birth_of] >= 0
        return jnp.asarray(choose(settled | samples.is_catch[:, None, None], present, 0.0))

    def query(self, sample: np.ndarray, part: Column, measure: Column) -> Query:
        samples = self.samples
        return Query.of(samples.fleet[sample], samples.step[sample], samples.subseason[sample], part, measure)

    @cached_property
    def sums(self) -> Float[Array, " sum"]:
        sample, part, measure = self.samples.sums.T
        per_fish = self.selection.per_fish(self.query(sample, part, measure), is_catch=self.samples.is_catch[sample])
        return jnp.sum(take(self.present, sample) * per_fish.dense(), axis=(1, 2))

    def at_age(
        self, sample: np.ndarray, part: Column, measure: Column, sex: np.ndarray, length_filter: Lookup | None = None
    ) -> Float[Array, "row age"]:
        """A measure summed over the sampled fish of one sex, by true age."""
        table, rows = self.selection.per_fish(self.query(sample, part, measure), length_filter)
        sexes = self.structure.sexes

        def of_sex(array: Array, rows: np.ndarray) -> Array:
            return take(array.reshape(len(array) * sexes, -1, array.shape[-1]), rows * sexes + sex)

        return jnp.sum(of_sex(self.present, sample) * of_sex(table, rows), axis=1)

    def at_length(self, sample: np.ndarray, part: np.ndarray) -> Float[Array, "row sex length"]:
        structure, query = self.structure, self.query(sample, part, 0)
        by_age = [Lookup(table, rows[:, structure.sex_of]) for table, rows in self.selection.factors("age", query)]
        numbers = take(self.present, sample) * dense_product(by_age)
        lengths = self.life.lengths
        key = lengths.key(self.life.year_of[query.step], self.life.season_of[query.step], query.subseason)
        keys = lengths.keys.reshape(len(lengths.keys), structure.sexes, -1, len(structure.length_bins))
        spread = keyed_product(numbers.reshape(len(sample), structure.sexes, -1), keys, key)
        return spread * dense_product(self.selection.factors("length", query))

    def effort(self, fleet: np.ndarray, step: np.ndarray) -> Array:
        """F of a fishery, or the rate of a predator. A survey has none."""
        rates, table = self.history.rates, self.history.f
        order = list(rates.fisheries)
        if self.history.stock.predators:
            table = jnp.concatenate([table, rates.predation.select(self.history.steps).dense()], axis=1)
            order += [
                i for i, f in enumerate(self.history.stock.fleets) if any(f is p for p in self.history.stock.predators)
            ]
        if surveys := sorted(set(fleet.tolist()) - set(order)):
            table, order = jnp.pad(table, ((0, 0), (0, len(surveys)))), order + surveys
        return take(table.ravel(), step * len(order) + np.array([order.index(number) for number in fleet]))
