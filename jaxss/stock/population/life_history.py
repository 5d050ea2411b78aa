"""The rates of the fish themselves, by year: mortality, weight, fecundity, shares and movement."""

from functools import cached_property
from operator import methodcaller

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.values import Values
from jaxss.numerics.arrays import Lookup, combine, product, stacked, take
from jaxss.numerics.smooth import logistic_between
from jaxss.stock.biology.life import Apportionment, Move
from jaxss.stock.biology.mortality import Cohorts, ConstantMortality, Mortality
from jaxss.stock.biology.reproduction import Fecundity, Maturity, WeightAtLength
from jaxss.stock.biology.yearly import is_yearly
from jaxss.stock.population.lengths import Lengths
from jaxss.stock.population.stock import FECUNDITY, START, Stock
from jaxss.stock.population.structure import Birth


class LifeHistory:
    """Each rate is a `Lookup` whose rows go by year or by time step, counted from the first."""

    def __init__(self, stock: Stock, values: Values, years: np.ndarray) -> None:
        self.stock, self.structure, self.values, self.years = stock, stock.structure, values, years
        self.year_of, self.season_of = np.divmod(np.arange(len(years) * self.structure.seasons), self.structure.seasons)

    @cached_property
    def lengths(self) -> Lengths:
        return Lengths(self.stock, self.values, self.years)

    def _by_step(self, yearly: Lookup) -> Lookup:
        """From a table by year and season, with rows by year."""
        table = yearly.table.reshape(-1, *yearly.table.shape[2:])
        return Lookup(table, yearly.rows[self.year_of] * self.structure.seasons + self.season_of)

    @cached_property
    def natural_mortality(self) -> Lookup:
        """By step, then group and age."""
        structure = self.structure
        given = [b.mortality for b in self.stock.biologies]
        patterns = [m if isinstance(m, Mortality) else ConstantMortality(m) for m in given]
        batches: dict[tuple[float, int | None], list[int]] = {}
        for morph, (biology, birth) in enumerate(structure.morphs):
            batches.setdefault((birth.month, morph if patterns[biology].needs_growth() else None), []).append(morph)
        found = []
        for batch, members in batches.items():
            fish = self._cohorts(*batch)
            chosen = [patterns[structure.morphs[m][0]] for m in members]
            found.append(self.values.each(methodcaller("rate", fish), chosen, self.years))
        table, rows = stacked(found)
        by_morph = np.concatenate(rows)[np.argsort(np.concatenate(list(batches.values())))]
        yearly = combine(lambda m: jnp.swapaxes(m, 1, 2), Lookup(table, by_morph[structure.morph_of].T))
        return self._by_step(yearly)

    def _cohorts(self, month: float, morph: int | None) -> Cohorts:
        structure = self.structure
        unsettled = (np.arange(structure.seasons) < structure.locate(month - 12 * (month >= 13))[0])[:, None] & (
            structure.ages == 0
        )
        ages = structure.real_ages(Birth(0, month, 0))[:, 0]
        if morph is None:
            return Cohorts(ages, unsettled, None, None, None)
        sizes = self.lengths.first
        return Cohorts(ages, unsettled, sizes.mean[morph, :, structure.middle], sizes.asymptote[morph], sizes.k[morph])

    @cached_property
    def weight_at_length(self) -> Lookup:
        """Rows by step and group."""
        return self._weights([biology.weight for biology in self.stock.biologies])

    @cached_property
    def sampled_weight_at_length(self) -> Lookup | None:
        """The same for samples, where theirs differ."""
        biologies = self.stock.biologies
        if all(biology.sampled_weight is None for biology in biologies):
            return None
        return self._weights([biology.sampled_weight or biology.weight for biology in biologies])

    def _weights(self, weights: list[WeightAtLength | None]) -> Lookup:
        structure = self.structure
        found = self.values.each(lambda w: w.at(structure.length_axis.values, structure.seasons), weights, self.years)
        seasonal = any(len(w.seasonal_a) > 1 or len(w.seasonal_b) > 1 for w in weights if w)
        rows = found.rows[structure.biology_of].T[self.year_of] * structure.seasons
        return Lookup(found.table.reshape(-1, len(structure.length_bins)), rows + seasonal * self.season_of[:, None])

    def empirical(self, use: int | np.ndarray, step: np.ndarray) -> Lookup:
        """Empirical weights at age, with rows by the given steps and by group."""
        weights = self.stock.weights
        assert weights is not None
        rows = weights.rows[use, self.year_of[step], self.season_of[step]]
        table, every = jnp.asarray(weights.weights), len(weights.rows)
        for uses, field in self.stock.smoothed_weights:
            own = np.isin(np.mod(use, every), np.mod(uses, every))
            rows = np.where(own[..., None], len(table) + self.year_of[step][..., None], rows)
            table = jnp.concatenate([table, self.values.get(field, self.years)])
        return Lookup(table, rows[..., self.structure.morph_of])

    def start_weight(self, step: np.ndarray) -> Lookup:
        """By the given steps, then group and age."""
        if self.stock.weights is not None:
            return combine(product, self.empirical(START, step))
        key = self.lengths.key(self.year_of[step], self.season_of[step], 0)
        return self.lengths.average(key, [self.weight_at_length.select(step)])

    @cached_property
    def fecundity(self) -> Lookup:
        """Spawning output per fish, by year, then group and age."""
        stock, structure = self.stock, self.structure
        season, subseason, _ = structure.spawning
        year = np.arange(len(self.years))
        step = year * structure.seasons + season
        female = stock.spawning_fraction * (structure.sex_of == 0)[:, None]
        females = stock.biologies[: structure.patterns]
        if stock.weights is not None:
            factors = [self.empirical(FECUNDITY, step)]
            if is_yearly(females[0].maturity):
                found = self.values.each(
                    lambda m: m.fraction(structure.ages), [b.maturity for b in females], self.years
                )
                factors.append(Lookup(found.table, found.rows[structure.pattern_of].T))
        elif all(isinstance(biology.fecundity, tuple) for biology in females):
            found = self.values.each(jnp.asarray, [biology.fecundity for biology in females], self.years)
            factors = [Lookup(found.table, found.rows[structure.pattern_of].T)]
        else:
            (by_length, by_age), rows = self.eggs
            key = self.lengths.key(year, season, subseason)
            factors = [self.lengths.average(key, [Lookup(by_length, rows)]), Lookup(by_age, rows)]
        output = combine(lambda *arrays: female * product(*arrays), *factors)
        if stock.sex_change is None or not stock.sex_change.male_spawning_weight:
            return output
        male = stock.sex_change.male_spawning_weight * (structure.sex_of == 1)[:, None]
        return combine(lambda eggs, weight: eggs + male * weight, output, self.start_weight(step))

    @cached_property
    def eggs(self) -> Lookup:
        """The two factors of fecundity, by length and by age. Rows by year and group."""
        parts = [(b.weight, b.maturity, b.fecundity) for b in self.stock.biologies[: self.structure.patterns]]
        table, rows = self.values.each(self._eggs, parts, self.years)
        return Lookup(table, rows[self.structure.pattern_of].T)

    def _eggs(
        self, parts: tuple[WeightAtLength | None, Maturity | None, object]
    ) -> tuple[Float[Array, " length"], Float[Array, " age"]]:
        structure, (weight, maturity, fecundity) = self.structure, parts
        assert weight and maturity and isinstance(fecundity, Fecundity)  # the model has checked
        length = structure.length_axis.values
        eggs = fecundity.eggs(length, weight.at(length, structure.seasons)[structure.spawning[0]])
        old_enough = jnp.asarray(structure.ages >= maturity.first_age, float)
        if maturity.by == "length":
            return eggs * maturity.fraction(length), old_enough
        return eggs, old_enough * maturity.fraction(structure.ages)

    @cached_property
    def recruit_shares(self) -> Lookup:
        """The part of a year's recruits that goes to each area and group."""
        structure, recruitment = self.structure, self.stock.recruitment
        goes_to = np.zeros((len(recruitment.settlements), structure.areas, structure.groups))
        for row, place in enumerate(recruitment.settlements):
            birth = structure.births.index(Birth(place.pattern - 1, place.month, place.age))
            goes_to[row, place.area - 1, structure.birth_of == birth] = self.stock.platoons.shares * structure.sexes

        def shares(parts: tuple[tuple[Quantity, ...], tuple[Quantity, ...], tuple[Apportionment, ...]]) -> Array:
            log_shares, female = map(jnp.asarray, parts[:2])
            female = take(female, np.minimum(structure.pattern_of, len(female) - 1))
            weights = jnp.tensordot(jnp.exp(log_shares), goes_to, 1) * jnp.where(structure.sex_of, 1 - female, female)
            if parts[2]:
                weights = weights.sum(axis=0) * self.apportioned(parts[2])[:, structure.settlement.age]
            return weights / weights.sum()

        log_shares = tuple(place.log_share for place in recruitment.settlements)
        parts = log_shares, recruitment.fraction_female, self.stock.apportionment
        return self.values.each(shares, [parts], self.years).select(0)

    @cached_property
    def movement(self) -> Lookup | None:
        """By step: the part that goes to each area from each area, by group and age."""
        if self.stock.apportionment:
            return self._by_step(self.values.each(self._reapportion, [self.stock.apportionment], self.years).select(0))
        if self.stock.moves:
            return self._by_step(self.values.each(self._migrate, [self.stock.moves], self.years).select(0))
        return None

    def _migrate(self, moves: tuple[Move, ...]) -> Float[Array, "season destination source group age"]:
        structure = self.structure
        shape = structure.seasons, structure.areas, structure.areas, structure.groups
        route = np.zeros((len(moves), *shape, structure.max_age + 1))
        staying = np.broadcast_to(np.eye(structure.areas)[None, :, :, None, None], route.shape[1:]).copy()
        for row, move in enumerate(moves):
            leaves = move.source != move.destination
            scale = structure.durations[move.season - 1] if leaves and structure.seasons > 1 else 1.0
            where = move.season - 1, move.destination - 1, move.source - 1, structure.pattern_of == move.pattern - 1
            route[row, *where] = scale * (structure.ages >= move.first_age * leaves)
            staying[where] = 0
        young, old = (jnp.array([getattr(move, end) for move in moves])[:, None] for end in ("young", "old"))
        progress = np.array([np.interp(structure.ages, move.ages, (0, 1)) for move in moves])
        odds = staying + jnp.einsum("ma,msdoga->sdoga", jnp.exp(young + progress * (old - young)), route)
        return odds / odds.sum(axis=1, keepdims=True)

    def apportioned(self, parts: tuple[Apportionment, ...]) -> Float[Array, "area age"]:
        ages, shares = self.structure.ages, []
        remaining = jnp.ones(len(ages))
        for part in parts:
            share = logistic_between(ages, (0, ages[-1]), (part.young, part.old), part.inflection, part.slope)
            shares.append(remaining * share)
            remaining = remaining * (1 - share)
        return jnp.stack([*shares, remaining])

    def _reapportion(self, parts: tuple[Apportionment, ...]) -> Float[Array, "season destination source group age"]:
        structure = self.structure
        shape = structure.areas, structure.areas, structure.groups, structure.max_age + 1
        mixed = jnp.broadcast_to(self.apportioned(parts)[:, None, None], shape)
        staying = jnp.broadcast_to(np.eye(structure.areas)[:, :, None, None], shape)
        return jnp.stack([staying] * (structure.seasons - 1) + [mixed])

    @cached_property
    def sex_change(self) -> Lookup | None:
        """By step: the chance of changing sex at its end, by age."""
        change, structure = self.stock.sex_change, self.structure
        if change is None:
            return None
        seasons = np.arange(1, structure.seasons + 1)
        applies = (seasons == (change.season or seasons))[:, None]
        return self._by_step(
            self.values.each(lambda c: applies * c.chance(structure.ages), [change], self.years).select(0)
        )
