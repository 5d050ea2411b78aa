"""The stock that one recruit a year gives under constant rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.fusion import fused_scan
from jaxss.stock.biology.yearly import hazard_before_spawning
from jaxss.stock.population.rates import Rates, YearRates
from jaxss.stock.population.transitions import Transitions, change_sex_and_move, survive

BySeason = Float[Array, "season area group age"]


class PerRecruit(NamedTuple):
    """An equilibrium, for each recruit that enters it in a year."""

    numbers: BySeason
    total_mortality: BySeason
    exposed: BySeason  # the catch at unit F and selectivity
    spawning_by_area: Float[Array, " area"]

    @property
    def spawning(self) -> Array:
        return self.spawning_by_area.sum(axis=-1)


def per_recruit(
    rates: Rates, year: YearRates, f: Float[Array, "season fishery"] | None, initial: bool = False
) -> PerRecruit:
    """The equilibrium at these F, or with no fishing.

    Fish are followed to three times the oldest age class, and a geometric series adds the rest.
    As in SS3, the `initial` stock migrates at a year's end by its old age, where the time step takes the new.
    """
    structure, stock = rates.structure, rates.stock
    if f is None:
        total_mortality = year.natural
        exposure = stock.fishing.exposure(total_mortality, total_mortality, structure.durations[:, None, None, None])
    else:

        def steady(natural: Array, duration: Array, dead: Array, f: Array) -> tuple[Array, Array]:
            return stock.fishing.steady(stock.season(natural, duration, dead), f)

        both = jax.vmap(steady)(year.natural, jnp.asarray(structure.durations), year.dead, f)
        total_mortality, exposure = (array.reshape(year.natural.shape) for array in both)
    settles_now = (structure.settlement.season == np.arange(structure.seasons)[:, None])[:, None, :, None]
    settlers = rates.settlers(year.shares, jnp.sum(year.natural * settles_now, axis=0))
    stays_put = year.movement is None and year.sex_change is None
    loss = (
        total_mortality
        if year.process_hazard is None
        else total_mortality + year.process_hazard / structure.durations[:, None, None, None]
    )
    numbers = _survivors(rates, loss, settlers) if stays_put else _followed(rates, year, loss, settlers, initial)
    season, _, delay = structure.spawning
    delay = delay or min(structure.spawn_month - 1, 0) / 12  # as in SS3, a month below 1 counts here alone
    spawners = survive(numbers[season], delay * total_mortality[season]) if delay else numbers[season]
    if year.before_spawning is not None:
        spawners = survive(spawners, hazard_before_spawning(year.before_spawning, year.natural[0], total_mortality[0]))
    return PerRecruit(numbers, total_mortality, numbers * exposure, jnp.sum(spawners * year.fecundity, axis=(1, 2)))


def _survivors(rates: Rates, total_mortality: BySeason, settlers: Float[Array, "area group"]) -> BySeason:
    """In closed form, for fish that keep their area and sex."""
    structure, times = rates.structure, rates.structure.settlement
    order = structure.ages * structure.seasons + np.arange(structure.seasons)[:, None, None, None]
    settled = order >= (times.age * structure.seasons + times.season)[:, None]
    hazard = total_mortality * (structure.durations[:, None, None, None] * settled)
    yearly = hazard.sum(axis=0)
    before = yearly @ np.triu(np.ones((len(structure.ages),) * 2), 1)
    if structure.seasons > 1:
        before = before + jnp.tensordot(np.tri(structure.seasons, k=-1), hazard, 1)
    oldest, followed = yearly[..., -1:], 2 * structure.max_age
    tail = jnp.exp(-followed * oldest)
    plus = (1 - tail) / (1 - jnp.exp(-oldest)) + tail / (1 - jnp.exp(-total_mortality[-1, ..., -1:]))
    return settlers[..., None] * settled * jnp.exp(-before) * jnp.where(structure.ages == structure.max_age, plus, 1.0)


def _followed(
    rates: Rates, year: YearRates, total_mortality: BySeason, settlers: Float[Array, "area group"], initial: bool
) -> BySeason:
    """One cohort, step by step, as it moves and changes sex."""
    structure, times, change = rates.structure, rates.structure.settlement, rates.stock.sex_change
    lifetime, season = np.divmod(np.arange((3 * structure.max_age + 1) * structure.seasons), structure.seasons)
    age = np.minimum(lifetime, structure.max_age)
    hazard = (total_mortality * structure.durations[:, None, None, None])[season, ..., age]
    starts_tail = ((lifetime == 3 * structure.max_age - 1) & (season == structure.seasons - 1))[:, None, None]
    series = jnp.where(starts_tail, 1 / (1 - jnp.exp(-total_mortality[-1, ..., -1])), 1.0)
    arrivals = settlers * ((lifetime[:, None] == times.age) & (season[:, None] == times.season))[:, None]
    has_aged = (season == structure.seasons - 1) & (bool(rates.stock.apportionment) or not initial)
    moved_age = np.minimum(age + has_aged, structure.max_age)
    movement = None if year.movement is None else year.movement[season, ..., moved_age]
    chance = None if year.sex_change is None else year.sex_change[season, age]

    def step(numbers: Array, now: tuple[Array, Array, Array, Transitions]) -> tuple[Array, Array]:
        arrivals, hazard, series, chances = now
        numbers = numbers + arrivals
        return change_sex_and_move(survive(numbers, hazard), chances, change) * series, numbers

    _, cohort = fused_scan(step, jnp.zeros_like(settlers), (arrivals, hazard, series, Transitions(chance, movement)))
    cohort = cohort.reshape(-1, structure.seasons, *settlers.shape)
    pooled = jnp.concatenate([cohort[: structure.max_age], cohort[structure.max_age :].sum(axis=0, keepdims=True)])
    return jnp.moveaxis(pooled, 0, -1)
