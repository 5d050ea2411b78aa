"""The fish's own rates and sizes, the fleets' curves, and recruitment, year by year."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.io.ss3.reports.arrays import DEPLETIONS, Curves, Growths, Life, Maturities, Readings, Recruits, Sizes
from jaxss.io.ss3.reports.tracing.years import Years
from jaxss.numerics.arrays import Lookup, take
from jaxss.stock.biology.growth import Growth, LengthSpread, VonBertalanffy
from jaxss.stock.biology.reproduction import Fecundity, Maturity, WeightAtLength
from jaxss.stock.observation.ageing import Ageing
from jaxss.stock.observation.process import recruitment_terms
from jaxss.stock.population.selection import Part

Record = TypeVar("Record")


def _each(years: Years, function: Callable[..., Record], parts: Sequence[tuple[object, ...]]) -> Record:
    """A function of some components, by their set and by year."""
    table, rows = years.values.each(lambda components: function(*components), parts, years.life.years)
    return jax.tree.map(lambda leaf: take(leaf, rows), table)


def _maturities(years: Years) -> Maturities[Array] | None:
    structure, females = years.structure, years.stock.biologies[: years.structure.patterns]
    if any(biology.maturity is None or isinstance(biology.fecundity, tuple) for biology in females):
        return None

    def curves(weight: WeightAtLength, maturity: Maturity, fecundity: Fecundity) -> Maturities[Array]:
        length = structure.length_axis.values
        eggs = fecundity.eggs(length, weight.at(length, structure.seasons)[structure.spawning[0]])
        if maturity.by == "length":
            return Maturities(maturity.fraction(length), jnp.ones(len(structure.ages)), eggs)
        return Maturities(jnp.ones(len(length)), maturity.fraction(structure.ages), eggs)

    return _each(years, curves, [(biology.weight, biology.maturity, biology.fecundity) for biology in females])


def life_history(years: Years) -> Life[Array]:
    """Mortality, weight, fecundity, settlement and movement."""
    life, steps, used = years.life, years.steps, years.yearly_rates
    return Life(
        natural=used.natural,
        own_natural=years.by_season(life.natural_mortality),
        predation=years.by_season(years.rates.predation) if years.stock.predators else None,
        start_weight=life.start_weight(steps.ravel()).dense().reshape(*steps.shape, years.structure.groups, -1),
        fecundity=life.fecundity.dense(),
        maturities=_maturities(years),
        shares=used.shares,
        movement=None if used.movement is None else used.movement[years.past - 1],
        sex_change=None if used.sex_change is None else used.sex_change[years.past - 1],
    )


def sizes(years: Years) -> Sizes[Array]:
    """Length at age, and the parameters behind it."""
    structure, lengths = years.structure, years.life.lengths

    def growths(growth: Growth, spread: LengthSpread, seasonal: Sequence[Array]) -> Growths[Array]:
        pace = jnp.exp(jnp.asarray(seasonal)) if len(seasonal) else jnp.ones(structure.seasons)
        k = growth._k(structure.ages) if isinstance(growth, VonBertalanffy) else growth.k
        ends = growth.length_young, growth.length_old, growth.asymptote(pace @ structure.durations)
        fields = *ends, jnp.broadcast_to(k, structure.ages.shape), spread.young, spread.old
        return Growths(*(jnp.asarray(field) for field in fields))

    return Sizes(
        era=jnp.asarray(lengths.era),
        keys=lengths.keys.reshape(-1, structure.seasons, structure.subseasons, *lengths.keys.shape[1:]),
        mean=jnp.moveaxis(lengths.mean, 0, -2),
        spread=jnp.moveaxis(jnp.broadcast_to(lengths.spread, lengths.mean.shape), 0, -2),
        platoon_ratio=years.values.get(years.stock.platoons.sd_ratio),
        weight=years.by_season(years.life.weight_at_length),
        growths=_each(years, growths, [(b.growth, b.spread, b.seasonal_growth) for b in years.stock.biologies]),
    )


def curves(years: Years, by: str) -> Curves[Array]:
    """By length or by age. A fleet that lacks a curve has ones."""
    selection, bins = (
        years.rates.selection,
        len(years.structure.length_bins if by == "length" else years.structure.ages),
    )

    def dense(lookup: Lookup) -> Array:
        return take(jnp.concatenate([jnp.ones((1, bins)), lookup.table.reshape(-1, bins)]), lookup.rows + 1)

    dying = selection._curves(by, [f.discard_mortality if f.sorted_by == by else None for f in years.stock.fleets])
    return Curves(dense(selection.selectivity[by]), dense(selection.parts[by].select(Part.RETAINED)), dense(dying))


def recruits(years: Years) -> Recruits[Array]:
    """What the curve gives in each year, and across the range of spawning output."""
    side, projection = years.spawner_recruit, years.projection
    later = [] if projection is None else [projection.record.spawning[:, years.structure.spawning[0]].sum(axis=1)]
    spawning = jnp.concatenate([years.history.spawning, *later]) + side.recruitment.spawning_offset
    by_era, era = side.curves[:3], side.curves.era
    curve, r0, s0 = jax.tree.map(lambda leaf: take(leaf, era) if isinstance(leaf, jax.Array) else leaf, by_era)
    first = years.values.resolve(side.recruitment.curve, years.structure.first_year)
    return Recruits(
        from_curve=curve.recruits(spawning, r0, s0, 1.0),
        log_shift=side.log_shift,
        initial_shift=jnp.asarray(0.0 if side.initial_regime is None else side.initial_regime),
        sigma=side.sigma,
        curve=first.recruits(side.s0 * DEPLETIONS + side.recruitment.spawning_offset, side.r0, side.s0, jnp.ones(())),
        penalty=jnp.asarray(recruitment_terms(years.history).get("recruitment", 0.0)),
    )


def readings(years: Years, method: Ageing, bins: tuple[float, ...], year: int) -> Readings[Array]:
    """A method of ageing, in one year."""
    ages, method = years.structure.ages, years.values.resolve(method, year)
    mean, sd = (jnp.broadcast_to(x, ages.shape) for x in method.moments(ages))
    return Readings(mean, sd, method.matrix(ages, np.array(bins)))
