"""Penalties on the stock's own processes: recruitment, deviations, and a rough level of F."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Component
from jaxss.estimation.parameters.values import Values
from jaxss.numerics.arrays import take
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.modifiers import SemiParametric
from jaxss.stock.population.feedback import varying_slots
from jaxss.stock.population.history import History
from jaxss.stock.population.schedule import rows_of


class Weights(Component):
    """The weights of the terms that belong to no fleet. Give several for a weight by phase."""

    recruitment: tuple[float, ...] = (1.0,)
    initial_regime: tuple[float, ...] = (1.0,)
    priors: tuple[float, ...] = (1.0,)
    deviations: tuple[float, ...] = (1.0,)
    crash: tuple[float, ...] = (1.0,)
    ballpark: tuple[float, ...] = (1.0,)


class Ballpark(Component):
    """A weak lognormal pull of one year's F toward a value, to steady the early phases.

    F is Z - M over `ages`, of their pooled numbers or averaged, or under `Pope` the summed rates.
    """

    year: int
    f: float
    ages: tuple[int, int]
    pooled: bool = True

    def penalty(self, history: History) -> Array:
        structure = history.structure
        if isinstance(history.stock.fishing, Pope):
            yearly = history.f.reshape(len(structure.years), -1).sum(axis=1)
        else:
            yearly = history.fishing_at_ages(self.ages, self.pooled)
        return 0.5 * jnp.log((self.f + 1e-6) / (yearly[self.year - structure.first_year] + 1e-6)) ** 2


def _departures(history: History, years: np.ndarray) -> Array:
    """Log recruitment over what the curve expects, bias correction included."""
    spawner_recruit, deviations = history.spawner_recruit, history.spawner_recruit.deviations(years)
    if spawner_recruit.recruitment.deviations_from == "curve":
        return deviations
    year = np.maximum(years - history.structure.first_year, 0)
    eras = spawner_recruit.curves
    curve, r0, s0 = rows_of((eras.curve, eras.r0, eras.s0), eras.era[year])
    multiplier = jnp.exp(
        take(spawner_recruit.log_shift, year) - 0.5 * spawner_recruit.bias_fraction(years) * spawner_recruit.sigma**2
    )
    spawning = take(history.spawning, year) + spawner_recruit.recruitment.spawning_offset
    expected = curve.recruits(spawning, r0, s0, multiplier)
    return jnp.where(
        years >= history.structure.first_year, jnp.log(take(history.recruits, year) / expected), deviations
    )


def _first_group(history: History) -> int:
    """As SS3 orders them: the first growth pattern's fish of the time of settlement that is listed first."""
    places, structure = history.stock.recruitment.settlements, history.structure
    times = [(place.month, place.age) for place in places]
    first = min(structure.births, key=lambda birth: (birth.pattern, times.index(birth[1:])))
    return structure.births.index(first) * structure.platoons


def recruitment_terms(history: History, last: Array | float = np.inf) -> dict[str, Array]:
    """The penalties on recruitment, by the names of their terms, without the late deviations after the `last` year."""
    spawner_recruit, structure = history.spawner_recruit, history.structure
    recruitment, sigma, terms = spawner_recruit.recruitment, spawner_recruit.sigma, {}
    rho = 0.0 if recruitment.autocorrelation is None else spawner_recruit.values.get(recruitment.autocorrelation)
    late = recruitment.late.years if recruitment.late else np.zeros(0, int)
    years = np.setdiff1d(recruitment.deviation_years(), late)
    in_main, in_late = np.ones(len(years)), np.ones(len(late))
    if history.stock.is_late is not None:
        years, in_main, in_late = late, 1 - history.stock.is_late, history.stock.is_late
    in_late = in_late * (late <= last)
    if len(years):
        departures = _departures(history, years) * in_main
        squares = departures[0] ** 2 + jnp.sum(in_main[1:] * (departures[1:] - rho * departures[:-1]) ** 2) / (
            1 - rho**2
        )
        informed = history.stock.count_log_sd * spawner_recruit.bias_fraction(recruitment.deviation_years()).sum()
        terms["recruitment"] = 0.5 * squares / sigma**2 + informed * jnp.log(sigma)
        if recruitment.moment_weight:
            terms["recruitment_moments"] = recruitment.moment_weight * _moment_penalty(departures, sigma)
        if spawner_recruit.initial_regime is not None:
            mortality = history.rates.life.natural_mortality
            row = mortality.rows[history.steps[-structure.seasons]]
            mean_age = 1 / mortality.table[row, _first_group(history), structure.max_age // 2] - 0.5
            terms["initial_regime"] = 0.5 * (spawner_recruit.initial_regime * mean_age / sigma) ** 2
        if recruitment.sum_penalty:
            terms["initial_regime"] = terms.get("initial_regime", 0.0) + recruitment.sum_penalty * departures.sum() ** 2
    if recruitment.cycle_weight:
        excess = jnp.expm1(spawner_recruit.values.get(recruitment.cycle)) * np.array(
            recruitment.cycle_penalised or True
        )
        terms["priors"] = recruitment.cycle_weight * jnp.sum(excess) ** 2
    if len(late):
        deviations, past = spawner_recruit.deviations(late), late <= structure.last_year
        if recruitment.autocorrelation is None:
            squares = jnp.sum(in_late * np.where(past, recruitment.late_weight, 1.0) * deviations**2)
        else:
            innovations = deviations - rho * spawner_recruit.deviations(late - 1)
            squares = jnp.sum(
                in_late * (past * recruitment.late_weight * deviations**2 + innovations**2 / (1 - rho**2))
            )
        terms["late_recruitment"] = 0.5 * squares / sigma**2
    return terms


def _moment_penalty(departures: Array, sigma: Array) -> Array:
    """Methot's (2000) equation 39, with the normal sampling errors of a mean and of an sd."""
    count = len(departures)
    spread = jnp.sqrt(jnp.mean(departures**2) + 1e-12)
    return 0.5 * count * ((spread - sigma) ** 2 + departures.mean() ** 2) / sigma**2 + jnp.log(sigma**2 / count)


def deviation_penalties(tree: object, values: Values, last: Array) -> list[Array]:
    """The penalty of each set of deviations in these parts, up to the `last` year."""
    penalties = [effect.penalty(values, last) for slot in varying_slots(tree) for effect in slot.varies]
    found: dict[int, SemiParametric] = {}
    waiting = [tree]
    while waiting:
        for leaf in jax.tree.leaves(waiting.pop(), is_leaf=lambda node: isinstance(node, SemiParametric)):
            if isinstance(leaf, SemiParametric):
                found[int(values.base(leaf.values).flat[0])] = leaf
                waiting.append(leaf.curve)
    return [p for p in penalties if p is not None] + [curve.penalty(values, last) for curve in found.values()]


def crash_penalty(total: Array) -> Array:
    """Grows with the square of the catch that could not be taken, and levels off."""
    bounded = 1000 * total / (1000 + total)
    return bounded * (2 + bounded)
