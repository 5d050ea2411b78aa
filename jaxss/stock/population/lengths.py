"""Length at age through time, and the keys from age to length."""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.values import Kind, Values
from jaxss.numerics.arrays import Known, Lookup, choose, distinct, keyed_product, product, row_at, take, with_ones
from jaxss.numerics.fusion import fused_scan
from jaxss.numerics.smooth import normal_cdf, soft_step
from jaxss.stock.biology.growth import SHRINK_GUARD, Growth, LengthSpread, PlusGroup, Richards
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.structure import Birth, Structure

_ENTERING = 0.2  # the part of the plus group that is new to it, where the numbers are not asked
Means = Float[Array, "morph season subseason age"]
ByMorph = Float[Array, "morph age"]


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
    start: Float[Array, " age"]


class YearStart(NamedTuple):
    """The lengths that one year hands to the next."""

    length: ByMorph
    potential: ByMorph | None  # the part of its length that selective fishing has left to each cohort


class _Year:
    """The growth of one morph through one year."""

    def __init__(self, growth: Growth, seasonal: tuple[Quantity, ...], birth: Birth, structure: Structure) -> None:
        self.growth, self.structure = growth, structure
        ages = structure.real_ages(birth)
        self.age, self.end_age = np.maximum(ages, 0), np.maximum(np.vstack([ages[1:, 0], ages[0, 0] + 1]), 0)
        self.pace = jnp.exp(jnp.asarray(seasonal)) if len(seasonal) else np.ones(structure.seasons)
        self.length = self.pace @ structure.durations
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
                unguarded = (_stretches(growth) and season == structure.seasons - 1) & (
                    structure.ages == structure.max_age
                )
                whole = choose(unguarded, whole, growth.without_shrinkage(whole, start, self.length))
            curve = self._on_curve(np.vstack([age, self.end_age[season]]), season, young, cohort)
            line = smallest + (young - smallest) * (age / growth.age_young if growth.age_young else np.ones_like(age))
            base = jnp.where(self.linear[season, 0], line[0], start) if growth.always_by_increment else start
            means.append(choose(self.linear[season], line, jnp.where(by_increment, base + within, curve[:-1])))
            start = jnp.where(by_increment, base + whole, curve[-1])
        return jnp.stack(means), start


def _stretches(growth: Growth) -> bool:
    return isinstance(growth, Richards) and growth.stretches_entrants


def _first_year(grower: _Grower, birth: Birth, structure: Structure, guarded: bool) -> Sizes:
    year, growth = _Year(grower.growth, grower.seasonal, birth, structure), grower.growth
    cohort = jnp.where(structure.ages == 0, grower.cohort, 1.0) if guarded else 1.0
    start = year.equilibrium_start(grower.plus_group)
    mean, _ = year.grow(start, growth.length_young, cohort, guarded)
    spread = grower.spread.at(growth, mean, year.age, structure.max_age)
    return Sizes(mean, spread, growth.asymptote(year.length), growth.oldest_k() * year.length, start)


def growers_of(stock: Stock) -> list[_Grower]:
    """The parts that decide length, for each biology that has them."""
    return [
        _Grower(b.growth, b.spread, b.plus_group, b.seasonal_growth, b.cohort_growth)
        for b in stock.biologies
        if b.growth is not None and b.spread is not None
    ]


def first_change(stock: Stock, values: Values, years: np.ndarray) -> int:
    """The number of years that pass before growth first differs from the first year's."""
    if any(biology.selective_survival for biology in stock.biologies):
        return 1
    places = values.places_in(growers_of(stock), years)
    changed = (places != places[0]).any(axis=1)
    for year in {biology.growth_varies_from for biology in stock.biologies} - {None}:
        changed[1:] |= years[1:] >= year
    return int(changed.argmax()) if changed.any() else len(years)


class Growing:
    """Growth that varies, a year at a time. Years are counted from the first, and may be traced."""

    def __init__(self, stock: Stock, values: Values, years: np.ndarray, first: Sizes) -> None:
        structure, growers = stock.structure, growers_of(stock)
        self.structure, self.first, self.steady = structure, first, first_change(stock, values, years)
        self.growers = [growers[biology] for biology, _ in structure.morphs]
        years = np.maximum(years, years[self.steady])
        born = years[:, None] - structure.ages
        if stock.last_cohort_as_final:
            born[(born == structure.last_year) & (structure.ages > 0)] = years[-1]
        has_deviation = (born >= years[0]) | (born == structure.first_year)
        birth_row = np.where(born >= years[0], born, structure.first_year) - values.unvaried
        alike: dict[tuple[Kind, Birth], dict[int, list[np.ndarray]]] = {}
        for morph, (grower, (_, birth)) in enumerate(zip(self.growers, structure.morphs, strict=True)):
            kind, places = values.taken_apart((grower.growth, grower.seasonal), years)
            young = values.locate(grower.growth.length_young)[birth_row]
            cohort = np.where(has_deviation, values.locate(grower.cohort)[birth_row], values.constant(1.0))
            alike.setdefault((kind, birth._replace(pattern=0)), {})[morph] = [young, cohort, *places]
        self._batches = []
        for (kind, birth), members in alike.items():
            columns = [np.stack(column, axis=1) for column in zip(*members.values(), strict=True)]
            varies = [bool((column != column[0]).any()) for column in columns]
            arrays = values.fetch_columns([c if v else c[0] for c, v in zip(columns, varies, strict=True)])
            self._batches.append((kind, birth, list(members), list(zip(arrays, varies, strict=True))))

    def grow(self, start: YearStart, year: Known) -> tuple[Means, ByMorph]:
        """Mean length through the year, and at its end before any thinning."""

        def one(
            kind: Kind, birth: Birth, length: Array, young: Array, cohort: Array, *own: Array
        ) -> tuple[Array, Array]:
            growth, seasonal = kind.filled(own)
            return _Year(growth, seasonal, birth, self.structure).grow(length, young, cohort, guarded=True)

        # A cohort that fishing has thinned is its unthinned self at a smaller scale.
        length, found = start.length if start.potential is None else start.length / start.potential, []
        for kind, birth, morphs, inputs in self._batches:
            now = [row_at(array, year) if varies else array for array, varies in inputs]
            found.append(jax.vmap(functools.partial(one, kind, birth))(take(length, morphs), *now))
        order = np.argsort(np.concatenate([morphs for _, _, morphs, _ in self._batches]))
        mean, end = (take(jnp.concatenate(parts), order) for parts in zip(*found, strict=True))
        if start.potential is not None:
            mean, end = mean * start.potential[:, None, None], end * start.potential
        return jnp.where(year < self.steady, self.first.mean, mean), end

    def age(
        self, start: YearStart, year: Known, mean: Means, end: ByMorph, entering: Known, thinning: ByMorph | None = None
    ) -> YearStart:
        """Next year's start. `entering` is the part of its plus group that is new to it, by morph."""

        def aged(youngest: Array, cohorts: Array, oldest: Array) -> Array:
            return jnp.concatenate([youngest[:, :1], cohorts[:, :-2], oldest], axis=1)

        pools = np.array([[grower.plus_group.method != "none"] for grower in self.growers])
        end = end if thinning is None else end * thinning
        entering = entering[:, None] if pools.any() else np.array(_ENTERING)
        below, before = jnp.split(mean[:, -1, 0, -2:], 2, axis=1)
        entrants, oldest = jnp.split(end[:, -2:], 2, axis=1)
        oldest = before + soft_step(oldest - below, SHRINK_GUARD) * (oldest - before)
        if (stretches := np.array([[_stretches(grower.growth)] for grower in self.growers])).any():
            stretched = before + soft_step(entrants - before, SHRINK_GUARD) * (entrants - before)
            entrants = choose(stretches, stretched, entrants)
        length = aged(start.length, end, choose(pools, oldest + entering * (entrants - oldest), before))
        if start.potential is None:
            return YearStart(jnp.where(year < self.steady, start.length, length), None)
        potential = start.potential if thinning is None else start.potential * thinning
        pooled = potential[:, -1:] + entering * (potential[:, -2:-1] - potential[:, -1:])
        potential = aged(jnp.ones_like(pooled), potential, jnp.where(year < self.steady, 1.0, pooled))
        return YearStart(jnp.where(year < self.steady, start.length * potential, length), potential)

    def through(self, start: YearStart, years: np.ndarray, entering: Known) -> Float[Array, "year morph ..."]:
        """The means of these years, if fishing thins no more."""

        def one_year(start: YearStart, now: tuple[Known, Known]) -> tuple[YearStart, Means]:
            mean, end = self.grow(start, now[0])
            return self.age(start, now[0], mean, end, now[1]), mean

        return fused_scan(one_year, start, (years, entering))[1]


class Lengths:
    """The distribution of length in every group, age, year, season and subseason.

    Years with the same lengths share an *era*. If growth varies, whatever depends on the fish is a stand-in,
    until `with_years` puts in what the history found.
    """

    def __init__(self, stock: Stock, values: Values, years: np.ndarray) -> None:
        self.stock, self.structure, self.subseasons = stock, stock.structure, stock.subseasons_used
        growers = growers_of(stock)
        places = values.places_in(growers, [values.unvaried, years[0]])
        self.first = self._first_sizes(growers, values, guarded=bool((places[0] != places[1]).any()))
        self._sd_ratio = values.get(stock.platoons.sd_ratio) if self.structure.platoons > 1 else 1.0
        steady = first_change(stock, values, years)
        self.growing = Growing(stock, values, years, self.first) if steady < len(years) else None
        self.era = np.maximum(np.arange(len(years)) - steady + 1, 0)
        self._grown = np.arange(self.era.max() + 1)  # by era: which year of varying growth it has, from 1
        self.spread = self._spread_by_era(years)
        self._eras = self.era, self.spread

    def _spread_by_era(self, years: np.ndarray) -> Float[Array, "morph era season subseason age"]:
        """Where settlements share their spread, the steady years after the first, and a forecast's, become eras."""
        own, biologies = self.first.spread[:, None], self.stock.biologies
        if all(biology.spread_of_settlement is None for biology in biologies):
            return own
        shared = np.zeros((len(self._grown), *own.shape[2:-1], 1), bool)
        shared[1:] = True
        steady_future = (years > self.structure.last_year) & (self.era == 0)
        if any(biology.shares_spread_yearly for biology in biologies):
            self._grown, shared = np.append(0, self._grown), np.vstack([shared[:1], shared])
            self.era[1:] += 1
            shared[1, 0, 0] = True
        if steady_future.any():
            self.era[steady_future] = len(shared)
            self._grown, shared = np.append(self._grown, 0), np.vstack([shared, np.ones_like(shared[:1])])
        return jnp.where(shared, self._shared_spread(), own)

    def _shared_spread(self) -> Float[Array, "morph 1 season subseason age"]:
        """Each morph's own, unless it takes that of another settlement."""
        morphs, biologies = self.structure.morphs, self.stock.biologies
        donors = [
            morphs.index((number, Birth(birth.pattern, *(biologies[number].spread_of_settlement or birth[1:]))))
            for number, birth in morphs
        ]
        return take(self.first.spread[:, None], np.array(donors))

    @functools.cached_property
    def mean(self) -> Float[Array, "morph era season subseason age"]:
        mean = self.first.mean[None]
        if self.growing is not None:
            years = np.arange(self.growing.steady, len(self.era))
            entering = np.full((len(years), len(self.structure.morphs)), _ENTERING)
            mean = jnp.concatenate([mean, self.growing.through(YearStart(self.first.start, None), years, entering)])
        return jnp.swapaxes(take(mean, self._grown), 0, 1)

    @functools.cached_property
    def keys(self) -> Float[Array, "key group age length"]:
        return self._keys(self.mean, self.spread)

    def _twin(self, **changes: object) -> "Lengths":
        twin = copy.copy(self)
        vars(twin).pop("keys", None)
        vars(twin).update(changes)
        return twin

    def averaged(self, years: np.ndarray) -> "Lengths":
        """A copy in which every year has the mean lengths of these, counted from the first."""
        mean = self.mean[:, self.era[years]].mean(axis=1, keepdims=True)
        return self._twin(mean=mean, era=0 * self.era, spread=self._shared_spread())

    def as_at_first(self) -> "Lengths":
        """A copy in which every year is like the first."""
        return self._twin(mean=self.first.mean[:, None], era=0 * self.era, spread=self.first.spread[:, None])

    def in_year(self, year: Known, mean: Means | None, first_age: int = 0) -> "Lengths":
        """Those of one year alone. If its mean lengths are given, it has keys from `first_age` on."""
        era, spread = self._eras
        if mean is None:
            keys = Lookup(self.keys.reshape(self.mean.shape[1], -1, *self.keys.shape[1:]), era).at(year).dense()
        else:
            spread = spread if spread.shape[1] == 1 else row_at(jnp.swapaxes(spread, 0, 1), row_at(era, year))[:, None]
            keys = self._keys(mean[:, None, ..., first_age:], spread[..., first_age:])
        return self._twin(era=era[:1], keys=keys)

    def with_years(self, means: Float[Array, "year ..."], keys: Float[Array, "year key group age length"]) -> "Lengths":
        """A copy with these means and keys by year. Keys that lack the younger ages keep those here."""
        era, spread = self._eras
        first_year = np.argmax(era == np.arange(len(self._grown))[:, None], axis=1)
        keys = take(keys, first_year).reshape(-1, *keys.shape[2:])
        if keys.shape[2] <= self.structure.max_age:
            keys = jnp.concatenate([self.keys[:, :, : -keys.shape[2]], keys], axis=2)
        return self._twin(era=era, spread=spread, mean=jnp.swapaxes(take(means, first_year), 0, 1), keys=keys)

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

    def _keys(self, mean: Float[Array, "morph era ..."], spread: Array) -> Float[Array, "key group age length"]:
        structure = self.structure
        spreads = [growers_of(self.stock)[biology].spread for biology, _ in structure.morphs]

        def setting(test: Callable[[LengthSpread], float]) -> np.ndarray:
            return np.array([test(spread) for spread in spreads])[structure.morph_of, None]

        def by_key(array: Array) -> Array:
            array = take(jnp.moveaxis(take(array, structure.morph_of), 3, 0), self.subseasons)
            return array.transpose(2, 3, 0, 1, 4).reshape(-1, structure.groups, array.shape[-1])

        mean, sd = by_key(mean), by_key(jnp.broadcast_to(spread, mean.shape))
        sd = choose(setting(lambda s: s.measure == "cv"), sd * mean, sd) + setting(lambda s: s.added_sd)
        if structure.platoons > 1:
            between = sd / jnp.sqrt(1 + self._sd_ratio**2)
            rank = np.arange(structure.groups) % structure.platoons - structure.platoons // 2
            mean, sd = mean + rank[:, None] * between, self._sd_ratio * between
        logged, edges = setting(lambda s: s.measure == "log_sd"), np.array(structure.length_bins[1:])
        centre = choose(logged, jnp.log(choose(logged, mean, 1.0)) - 0.5 * sd**2, mean) if logged.any() else mean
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
        return Lookup(keyed_product(curves, self.keys, key[first], transposed=True), inverse)
