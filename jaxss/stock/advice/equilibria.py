"""Equilibrium yield and biomass as functions of F."""

import copy
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxss.stock.advice.conditions import (
    DEAD_NUMBERS,
    DEAD_WEIGHT,
    RETAINED_WEIGHT,
    FleetMix,
    benchmark_catch,
    mean_of,
    steps_in,
    years_in,
)
from jaxss.stock.advice.f_units import FishedYear, reported_f
from jaxss.stock.advice.settings import Advice
from jaxss.stock.advice.ss3_recruits import ss3_equilibrium
from jaxss.stock.population.dynamics import fished
from jaxss.stock.population.equilibrium import per_recruit
from jaxss.stock.population.history import History
from jaxss.stock.population.rates import YearRates


class Equilibrium(NamedTuple):
    """The stock under one constant F. `f` is in the units of `Status`, and catches are in tonnes a year."""

    f_multiplier: Array
    f: Array
    spr: Array
    spawning_biomass: Array
    depletion: Array
    depletion_per_recruit: Array
    recruits: Array
    yield_per_recruit: Array
    yield_: Array  # the dead catch of the fleets that count as yield
    dead_catch: Array
    retained_catch: Array
    maximised: Array  # whichever quantity MSY is the peak of

    def named(self, prefix: str) -> dict[str, Array]:
        return {prefix + name.rstrip("_"): value for name, value in self._asdict().items()}


class Equilibria:
    """The equilibria of a stock with the biology, selectivity and mix of fleets of the benchmark years."""

    def __init__(self, history: History, advice: Advice, mix: FleetMix) -> None:
        assert advice.reference_points is not None
        self.rates = rates = history.rates
        self.settings = settings = advice.reference_points
        self.status, self.mix, self.by_old_age = advice.status, mix, advice.migrates_by_old_age
        self.as_ss3 = advice.searches == "ss3"
        life, spawner_recruit = rates.life, history.spawner_recruit
        biology, distribution = years_in(settings.biology_years, life), years_in(settings.distribution_years, life)
        steps = steps_in(biology, life)
        self.measures = benchmark_catch(rates, settings)
        self.weight = mean_of(life.start_weight(steps[:, 0]), np.arange(len(biology)))
        self.year = YearRates(
            natural=mean_of(rates.natural, steps),
            dead=self.measures[:, DEAD_NUMBERS],
            fecundity=mean_of(life.fecundity, biology),
            shares=mean_of(life.recruit_shares, distribution),
            movement=mean_of(life.movement, steps_in(distribution, life)),
            sex_change=mean_of(life.sex_change, steps_in(years_in(None, life), life)),
            process_hazard=mean_of(rates.steady_hazard, steps),
            before_spawning=mean_of(rates.before_spawning, biology),
        )
        self.unfished = per_recruit(rates, self.year, None, self.by_old_age)
        self.curve = rates.values.resolve(spawner_recruit.recruitment.curve, life.structure.last_year)
        self.r0 = self.curve.unfished(spawner_recruit.unfished.spawning)
        varies = len(spawner_recruit.curves.r0) > 1 or bool(getattr(spawner_recruit.recruitment.regime, "varies", None))
        keeps = settings.keep_curve and not varies
        self.s0 = spawner_recruit.s0 if keeps else self.r0 * self.unfished.spawning
        self.unfished_recruits = self.curve.equilibrium(self.unfished.spawning, self.r0, self.s0) if keeps else self.r0
        self.unfished_spawning = self.unfished_recruits * self.unfished.spawning
        if settings.unfished_of_first_year and not varies:
            self.s0, self.unfished_spawning, self.unfished_recruits = spawner_recruit.s0, spawner_recruit.s0, self.r0
        self.first_year_spawning = spawner_recruit.s0
        self.target_base = spawner_recruit.s0 if settings.biomass_of_first_year else self.unfished_spawning

    def constant(self, as_ss3: bool = False) -> "Equilibria":
        """A copy through which no derivative passes, so that none is traced."""
        twin = copy.copy(self)
        held = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, vars(self))
        vars(twin).update(held, as_ss3=as_ss3)
        return twin

    def unfished_biomass(self, from_age: int) -> Array:
        return self.r0 * jnp.sum((self.unfished.numbers[0] * self.weight)[..., from_age:])

    def limit_spawning(self, at_msy: Array) -> Array:
        """The spawning output at the limit reference point."""
        settings = self.settings
        assert settings.limit is not None
        bases = {"msy": at_msy, "unfished": self.unfished_spawning, "first_year_unfished": self.first_year_spawning}
        return settings.limit * bases[settings.limit_of]

    def at(self, multiplier: Array, for_msy: ArrayLike = False) -> Equilibrium:
        """With `for_msy`, the fleets that the search for MSY leaves alone keep their past F."""
        rates, plan, f = self.rates, self.mix.plan, self.mix.at(multiplier)
        if not plan.adjusted.all():
            f = jnp.where(for_msy & plan.scaled & ~plan.adjusted, self.mix.level, f)
        stock = per_recruit(rates, self.year, f, self.by_old_age)
        by_fleet = jnp.sum(
            f[:, None] * fished(stock.exposed[:, None], self.measures, rates.stock.fishery_areas), axis=0
        )
        counts = plan.in_yield.astype(float)
        catch, counted = by_fleet.sum(axis=1), by_fleet[DEAD_WEIGHT] @ counts
        if self.as_ss3:
            spawning, recruits = ss3_equilibrium(self.curve, stock.spawning, self.r0, self.s0)
        else:
            recruits = self.curve.equilibrium(stock.spawning, self.r0, self.s0)
            spawning = recruits * stock.spawning
        if self.settings.msy == "profit":
            maximised = (recruits * by_fleet[RETAINED_WEIGHT] * plan.price - f.sum(axis=0) * plan.cost) @ counts
        else:
            choices = {"retained": catch[RETAINED_WEIGHT], "dead": catch[DEAD_WEIGHT]}
            maximised = recruits * choices.get(self.settings.msy, counted)
        year = FishedYear(stock.numbers[0], stock.numbers[0], self.weight, self.year.hazard(rates.structure), f, catch)
        return Equilibrium(
            f_multiplier=multiplier,
            f=reported_f(year, self.status, rates.stock),
            spr=stock.spawning / self.unfished.spawning,
            spawning_biomass=spawning,
            depletion=spawning / self.unfished_spawning,
            depletion_per_recruit=stock.spawning / self.unfished_spawning,
            recruits=recruits,
            yield_per_recruit=counted,
            yield_=recruits * counted,
            dead_catch=recruits * catch[DEAD_WEIGHT],
            retained_catch=recruits * catch[RETAINED_WEIGHT],
            maximised=maximised,
        )
