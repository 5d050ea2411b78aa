"""Equilibrium yield and biomass as functions of F, and the F at which each target is met."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.advice.conditions import (
    DEAD_NUMBERS,
    DEAD_WEIGHT,
    RETAINED_WEIGHT,
    AveragedGear,
    FleetMix,
    catch_measures,
    mean_of,
    steps_in,
    years_in,
)
from jaxss.advice.f_units import FishedYear, reported_f
from jaxss.advice.settings import ReferencePoints, Status
from jaxss.population.equilibrium import per_recruit
from jaxss.population.history import History, fished
from jaxss.population.rates import YearRates

POINTS = ("spr", "biomass", "msy")
LOWEST, HIGHEST = 1e-6, 40.0  # the range of the F multiplier that is searched
CURVE_POINTS = 41
_BISECTIONS = 40


class Equilibria:
    def __init__(self, history: History, settings: ReferencePoints, status: Status, mix: FleetMix) -> None:
        self.rates = rates = history.rates
        self.settings, self.status, self.mix = settings, status, mix
        life, renewal = rates.life, history.renewal
        biology, distribution = years_in(settings.biology_years, life), years_in(settings.distribution_years, life)
        steps = steps_in(biology, life)
        measures = catch_measures(AveragedGear(rates.gear, settings.selectivity_years), rates.fisheries, steps)
        self.measures = mean_of(measures, np.arange(len(biology)))
        self.weight = mean_of(life.start_weight(steps[:, 0]), np.arange(len(biology)))
        self.year = YearRates(
            mean_of(rates.natural, steps), self.measures[:, DEAD_NUMBERS], mean_of(life.fecundity, biology),
            mean_of(life.recruit_shares, distribution), mean_of(life.movement, steps_in(distribution, life)),
            mean_of(life.sex_change, steps_in(years_in(None, life), life)),
        )  # fmt: skip
        self.unfished = per_recruit(rates, self.year, None)
        self.curve = rates.values.resolve(renewal.recruitment.curve, life.structure.last_year)
        self.r0 = self.curve.unfished(renewal.unfished.spawning)
        varies = len(renewal.curves["r0"].table) > 1 or bool(getattr(renewal.recruitment.regime, "varies", None))
        keeps = settings.keep_curve and not varies
        self.s0 = renewal.s0 if keeps else self.r0 * self.unfished.spawning
        self.unfished_recruits = self.curve.equilibrium(self.unfished.spawning, self.r0, self.s0) if keeps else self.r0
        self.unfished_spawning = self.unfished_recruits * self.unfished.spawning
        self.target_base = renewal.s0 if settings.biomass_of_first_year else self.unfished_spawning

    def unfished_biomass(self, from_age: int) -> Array:
        return self.r0 * jnp.sum((self.unfished.numbers[0] * self.weight)[..., from_age:])

    def at(self, multiplier: Array) -> dict[str, Array]:
        rates, f = self.rates, self.mix.at(multiplier)
        stock = per_recruit(rates, self.year, f)
        by_fleet = jnp.sum(
            f[:, None] * fished(stock.exposed[:, None], self.measures, rates.stock.area_of[rates.fisheries]), axis=0
        )
        catch, counted = by_fleet.sum(axis=1), by_fleet @ self.mix.plan.in_yield.astype(float)
        recruits = self.curve.equilibrium(stock.spawning, self.r0, self.s0)
        year = FishedYear(stock.numbers[0], stock.numbers[0], self.weight, self.year.natural, f, catch)
        return {
            "f_multiplier": multiplier,
            "f": reported_f(year, self.status, rates.stock),
            "spr": stock.spawning / self.unfished.spawning,
            "spawning_biomass": recruits * stock.spawning,
            "depletion": recruits * stock.spawning / self.unfished_spawning,
            "depletion_per_recruit": stock.spawning / self.unfished_spawning,
            "recruits": recruits,
            "yield_per_recruit": counted[DEAD_WEIGHT],
            "yield": recruits * counted[DEAD_WEIGHT],
            "dead_catch": recruits * catch[DEAD_WEIGHT],
            "retained_catch": recruits * catch[RETAINED_WEIGHT],
        }

    def _shortfalls(self, multiplier: Array, first_slope: Any) -> Array:
        """For each point, a value that is positive while F is too low."""
        settings = self.settings
        level, slope = jax.jvp(self.at, (multiplier,), (jnp.ones_like(multiplier),))
        if settings.biomass == "f01":
            biomass = slope["yield_per_recruit"] - 0.1 * first_slope
        else:
            biomass = level["spawning_biomass"] - settings.biomass * self.target_base
        collapsed = level["spawning_biomass"] < 1e-5 * self.unfished_spawning + 1e-3
        peak = jnp.where(collapsed, -1.0, slope["retained_catch" if settings.msy == "retained" else "yield"])
        return jnp.stack([level["spr"] - settings.spr, biomass, peak])

    def solve(self) -> tuple[Array, Array]:
        """The multiplier at each point, and whether its target can be met."""
        first_slope = self.at(jnp.asarray(1e-3))["yield_per_recruit"] / 1e-3 if self.settings.biomass == "f01" else None
        multipliers, met = _roots(lambda f: jnp.diagonal(jax.vmap(lambda x: self._shortfalls(x, first_slope))(f)))
        if self.settings.msy in POINTS:
            source = np.array([0, 1, POINTS.index(self.settings.msy)])
            return multipliers[source], met[source]
        if self.settings.msy == "unit":
            return multipliers.at[2].set(1.0), met.at[2].set(True)
        return multipliers, met


def _roots(shortfalls: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Bisection in log F. The derivatives come from the implicit function theorem, not the search."""
    lowest, highest = np.log(LOWEST), np.log(HIGHEST)

    def bisect(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def halve(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            low, crossed = carry
            middle = low + (highest - lowest) * 0.5 ** (step + 1.0)
            value = function(middle)
            # An F at which the equilibrium is not a number ends the range, but meets no target.
            return jnp.where(value > 0, middle, low), jnp.where(value > 0, crossed, 1.0 * (value <= 0))

        return jax.lax.fori_loop(0, _BISECTIONS, halve, (start, jnp.zeros_like(start)))

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope == 0, jnp.inf, slope)

    start = jnp.full(len(POINTS), lowest)
    root, crossed = jax.lax.custom_root(lambda x: shortfalls(jnp.exp(x)), start, bisect, divide, has_aux=True)
    met = (root > lowest + 1e-6) & (crossed > 0)
    return jnp.exp(jnp.where(met, root, jax.lax.stop_gradient(root))), met
