"""Length at age through time, and the keys from age to length."""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.values import Values
from jaxss.numerics.arrays import Lookup, choose, distinct, keyed_product, product, take, with_ones
from jaxss.numerics.fusion import fused_scan
from jaxss.numerics.smooth import normal_cdf, soft_step
from jaxss.stock.biology.growth import SHRINK_GUARD, Growth, LengthSpread, PlusGroup, Richards
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.structure import Birth, Structure


class _Grower(NamedTuple):
    """The parts of a `Biology` that decide length."""

    growth: Growth
    spread: LengthSpread
    plus_group: PlusGroup
    seasonal: tuple[Quantity, ...]
    cohort: Quantity


class Sizes(NamedTuple):
    """A morph's year of growth."""

    mean: Float[Array, "season subseason age"]
    spread: Float[Array, "season subseason age"]
    asymptote: Array
    k: Array


class _Year:
    """The growth of one morph through one year."""

    def __init__(self, grower: _Grower, birth: Birth, structure: Structure) -> None:
        self.growth, self.structure = grower.growth, structure
        ages = structure.real_ages(birth)
        self.age, self.end_age = np.maximum(ages, 0), np.maximum(np.vstack([ages[1:, 0], ages[0, 0] + 1]), 0)
        self.pace = jnp.exp(jnp.asarray(grower.seasonal)) if len(grower.seasonal) else np.ones(structure.seasons)
        self.length = self.pace @ structure.durations
        self.stretches = isinstance(self.growth, Richards) and self.growth.stretches_entrants
        self.linear = self.age <= self.growth.age_young
        # From its first size on the curve to the end of that season, a cohort follows the curve
        # itself. Afterwards it grows by increments, so that a change of curve acts gradually.
        on_curve = ~self.linear[:, -1].T.ravel()
        self.by_increment = (
            np.append(False, on_curve[:-1]).reshape(-1, structure.seasons).T | self.growth.always_by_increment
        )

    def equilibrium_start(self, plus_group: PlusGroup) -> Array:
        start = self.growth.first_lengths(self.age[0, 0], self.length, self.by_increment[0])
        return start.at[-1].set(plus_group.mean_length(start[-1], self.growth, self.structure.max_age, self.length))

    def _on_curve(self, age: np.ndarray, season: int, young: Quantity, cohort: Quantity) -> Array:
        pace = self.pace[season] * self.structure.year_length
        if isinstance(self.growth, Richards) and self.growth.from_current_young:
            young, cohort = (
                self.growth.length_young,
                jnp.where(np.arange(len(age))[:, None] < len(age) - 1, 1.0, cohort),
            )
        return young + cohort * (self.growth.length(age, self.structure.ages, self.length, pace, young) - young)

    def grow(self, start: Array, young: Quantity, cohort: Quantity, guarded: bool) -> tuple[Array, Array]:
        """Length by season and subseason, and at the year's end. `guarded` forbids shrinking."""
        structure, growth, means = self.structure, self.growth, []
        smallest = structure.length_bins[0]
        for season, (age, by_increment) in enumerate(zip(self.age, self.by_increment, strict=True)):
            parts = np.arange(structure.subseasons + 1)[:, None] / structure.subseasons
            time = self.pace[season] * structure.durations[season] * parts
            gains = growth.increment(start, np.vstack([age, self.age[0, :1]]), structure.ages, self.length, time)
            within, whole = cohort * gains[:-1], cohort * gains[-1]
            if guarded:
                within *= soft_step(within, SHRINK_GUARD)
                unguarded = self.stretches & (season == structure.seasons - 1) & (structure.ages == structure.max_age)
                whole = choose(unguarded, whole, growth.without_shrinkage(whole, start, self.length))
            curve = self._on_curve(np.vstack([age, self.end_age[season]]), season, young, cohort)
            line = smallest + (young - smallest) * (age / growth.age_young if growth.age_young else np.ones_like(age))
            base = jnp.where(self.linear[season, 0], line[0], start) if growth.always_by_increment else start
            means.append(choose(self.linear[season], line, jnp.where(by_increment, base + within, curve[:-1])))
            start = jnp.where(by_increment, base + whole, curve[-1])
        return jnp.stack(means), start


def _first_year(grower: _Grower, birth: Birth, structure: Structure, guarded: bool) -> Sizes:
    year, growth = _Year(grower, birth, structure), grower.growth
    cohort = jnp.where(structure.ages == 0, grower.cohort, 1.0) if guarded else 1.0
    mean, _ = year.grow(year.equilibrium_start(grower.plus_group), growth.length_young, cohort, guarded)
    spread = grower.spread.at(growth, mean, year.age, structure.max_age)
    return Sizes(mean, spread, growth.asymptote(year.length), growth.oldest_k() * year.length)


def _later_years(
    grower: _Grower, birth: Birth, stock: Stock, values: Values, years: np.ndarray, feedback: list[Array]
) -> Float[Array, "year season subseason age"]:
    """Mean length in the years from the first change of growth."""
    structure = stock.structure
    born = years[:, None] - structure.ages
    if stock.last_cohort_as_final:
        born[(born == structure.last_year) & (structure.ages > 0)] = years[-1]
    young = values.get(grower.growth.length_young, np.where(born >= years[0], born, structure.first_year))
    has_deviation = (born >= years[0]) | (born == structure.first_year)
    cohort = jnp.where(has_deviation, values.get(grower.cohort, np.maximum(born, structure.first_year)), 1.0)
    arrays, static = eqx.partition(values.resolve(grower, years), lambda leaf: isinstance(leaf, jax.Array))

    def one_year(
        carry: tuple[Array, Array], inputs: tuple[_Grower, Array, Array, Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (start, potential), (leaves, young, cohort, entering, thinning) = carry, inputs
        # A cohort that fishing has thinned is its unthinned self at a smaller scale.
        year = _Year(eqx.combine(leaves, static), birth, structure)
        mean, end = year.grow(start / potential, young, cohort, guarded=True)
        mean, potential = mean * potential, potential * thinning
        end, before = end * potential, mean[-1, 0]
        oldest = before[-1] + soft_step(end[-1] - before[-2], SHRINK_GUARD) * (end[-1] - before[-1])
        entrants = end[-2]
        if year.stretches:
            entrants = before[-1] + soft_step(entrants - before[-1], SHRINK_GUARD) * (entrants - before[-1])
        oldest = before[-1] if grower.plus_group.method == "none" else oldest + entering * (entrants - oldest)
        aged = jnp.concatenate([start[:1], end[:-2], oldest[None]])
        pooled = potential[-1] + entering * (potential[-2] - potential[-1])
        return (aged, jnp.concatenate([jnp.ones(1), potential[:-2], pooled[None]])), mean

    first = values.resolve(grower, structure.first_year)
    start = _Year(first, birth, structure).equilibrium_start(grower.plus_group)
    entering, thinning = feedback  # the thinning starts a year earlier
    potential = jnp.pad(thinning[0, :-2], 1, constant_values=1.0)
    return fused_scan(one_year, (start * potential, potential), (arrays, young, cohort, entering, thinning[1:]))[1]


def _growers(stock: Stock) -> list[_Grower]:
    return [
        _Grower(b.growth, b.spread, b.plus_group, b.seasonal_growth, b.cohort_growth)
        for b in stock.biologies
        if b.growth is not None and b.spread is not None
    ]


def first_change(stock: Stock, values: Values, years: np.ndarray) -> int:
    """The number of years that pass before growth first differs from the first year's."""
    if any(biology.selective_survival for biology in stock.biologies):
        return 1
    places = values.places_in(_growers(stock), years)
    changed = (places != places[0]).any(axis=1)
    for year in {biology.growth_varies_from for biology in stock.biologies} - {None}:
        changed[1:] |= years[1:] >= year
    return int(changed.argmax()) if changed.any() else len(years)


class Lengths:
    """The distribution of length in every group, age, year, season and subseason."""

    def __init__(self, stock: Stock, values: Values, years: np.ndarray, feedback: dict[str, Array]) -> None:
        structure, growers = stock.structure, _growers(stock)
        self.structure, self.subseasons = structure, stock.subseasons_used
        places = values.places_in(growers, [values.unvaried, years[0]])
        self.first = self._first_sizes(growers, values, guarded=bool((places[0] != places[1]).any()))
        steady = first_change(stock, values, years)
        self.era = np.maximum(np.arange(len(years)) - steady + 1, 0)
        self.mean = self.first.mean[:, None]  # morph, era, season, subseason, age
        if steady < len(years):
            drivers = feedback["entering"][steady:], feedback["thinning"][steady - 1 :]
            later = [
                _later_years(growers[biology], birth, stock, values, years[steady:], [d[:, m] for d in drivers])
                for m, (biology, birth) in enumerate(structure.morphs)
            ]
            self.mean = jnp.concatenate([self.mean, jnp.stack(later)], axis=1)
        self.spread = self._spread_by_era(stock, years)
        younger = feedback.get("younger_keys")
        own = self._keys(stock, values, plus_group_only=younger is not None)
        self._by_ages = [own] if younger is None else [younger, own]

    def _spread_by_era(self, stock: Stock, years: np.ndarray) -> Float[Array, "morph era season subseason age"]:
        """Where settlements share their spread, the steady years after the first, and a forecast's, become eras."""
        own = self.first.spread[:, None]
        if all(biology.spread_of_settlement is None for biology in stock.biologies):
            return own
        shared = np.zeros((*self.mean.shape[1:-1], 1), bool)
        shared[1:] = True
        steady_future = (years > self.structure.last_year) & (self.era == 0)
        if any(biology.shares_spread_yearly for biology in stock.biologies):
            self.mean, shared = jnp.concatenate([self.mean[:, :1], self.mean], axis=1), np.vstack([shared[:1], shared])
            self.era[1:] += 1
            shared[1, 0, 0] = True
        if steady_future.any():
            self.era[steady_future] = len(shared)
            self.mean = jnp.concatenate([self.mean, self.mean[:, :1]], axis=1)
            shared = np.vstack([shared, np.ones_like(shared[:1])])
        return jnp.where(shared, self._shared_spread(stock), own)

    def _shared_spread(self, stock: Stock) -> Float[Array, "morph 1 season subseason age"]:
        """Each morph's own, unless it takes that of another settlement."""
        morphs = self.structure.morphs
        donors = [
            morphs.index((number, Birth(birth.pattern, *(stock.biologies[number].spread_of_settlement or birth[1:]))))
            for number, birth in morphs
        ]
        return take(self.first.spread[:, None], np.array(donors))

    @functools.cached_property
    def keys(self) -> Float[Array, "key group age length"]:
        return jnp.concatenate(self._by_ages, axis=2)

    def averaged(self, years: np.ndarray, stock: Stock, values: Values) -> "Lengths":
        """A copy in which every year has the mean lengths of these, counted from the first."""
        twin = copy.copy(self)
        vars(twin).pop("keys", None)
        twin.mean, twin.era = self.mean[:, self.era[years]].mean(axis=1, keepdims=True), 0 * self.era
        twin.spread = self._shared_spread(stock)
        twin._by_ages = [twin._keys(stock, values, plus_group_only=False)]
        return twin

    def _first_sizes(self, growers: list[_Grower], values: Values, guarded: bool) -> Sizes:
        structure, rows = self.structure, np.zeros(len(self.structure.morphs), int)
        tables: list[PyTree] = []
        for month, age in dict.fromkeys(birth[1:] for birth in structure.births):
            morphs = [m for m, (_, birth) in enumerate(structure.morphs) if birth[1:] == (month, age)]
            function = functools.partial(_first_year, birth=Birth(0, month, age), structure=structure, guarded=guarded)
            found = values.each(function, [growers[structure.morphs[m][0]] for m in morphs], [structure.first_year])
            rows[morphs] = found.rows[:, 0] + sum(len(table.k) for table in tables)
            tables.append(found.table)
        return jax.tree.map(lambda *parts: take(jnp.concatenate(parts), rows), *tables)

    def _keys(self, stock: Stock, values: Values, plus_group_only: bool) -> Float[Array, "key group age length"]:
        structure = self.structure
        spreads = [_growers(stock)[biology].spread for biology, _ in structure.morphs]

        def setting(test: Callable[[LengthSpread], float]) -> np.ndarray:
            return np.array([test(spread) for spread in spreads])[structure.morph_of, None]

        def by_key(array: Array) -> Array:
            array = take(jnp.moveaxis(take(array, structure.morph_of), 3, 0), self.subseasons)
            array = array.transpose(2, 3, 0, 1, 4).reshape(-1, structure.groups, structure.max_age + 1)
            return array[..., -1:] if plus_group_only else array

        mean = by_key(self.mean)
        sd = by_key(jnp.broadcast_to(self.spread, self.mean.shape))
        sd = choose(setting(lambda s: s.measure == "cv"), sd * mean, sd) + setting(lambda s: s.added_sd)
        if structure.platoons > 1:
            ratio = values.get(stock.platoons.sd_ratio)
            between = sd / jnp.sqrt(1 + ratio**2)
            rank = np.arange(structure.groups) % structure.platoons - structure.platoons // 2
            mean, sd = mean + rank[:, None] * between, ratio * between
        logged, edges = setting(lambda s: s.measure == "log_sd"), np.array(structure.length_bins[1:])
        centre = choose(logged, jnp.log(choose(logged, mean, 1.0)) - 0.5 * sd**2, mean)
        below = normal_cdf((np.where(logged[..., None], np.log(edges), edges) - centre[..., None]) / sd[..., None])
        ends = jnp.ones((*below.shape[:-1], 1))
        return jnp.concatenate([below, ends], axis=-1) - jnp.concatenate([0 * ends, below], axis=-1)

    def key(self, year: np.ndarray, season: int | np.ndarray, subseason: int | np.ndarray) -> np.ndarray:
        """Which key applies. Years are counted from the first."""
        part = np.searchsorted(self.subseasons, subseason)
        return (self.era[year] * self.structure.seasons + season) * len(self.subseasons) + part

    def average(self, key: np.ndarray, factors: list[Lookup]) -> Lookup:
        """The mean over length of a product of curves, by group and age. Their rows go by group."""
        factors = with_ones(factors)
        first, inverse = distinct(np.column_stack([key, *(factor.rows for factor in factors)]))
        curves = product(*(take(table, rows[first]) for table, rows in factors))
        means = [keyed_product(curves, keys, key[first], transposed=True) for keys in self._by_ages]
        return Lookup(jnp.concatenate(means, axis=-1), inverse)
