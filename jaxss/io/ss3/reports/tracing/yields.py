"""The equilibria along the yield curve, at the values of F that SS3 chooses."""

import copy
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.io.ss3.reports.arrays import DEAD, DEPLETIONS, NUMBERS, PROFILE_RUNS, RETAINED, WEIGHT, Fished, Yields
from jaxss.io.ss3.reports.tracing.years import Years
from jaxss.numerics.extremes import at_least, greatest
from jaxss.stock.advice.conditions import DEAD_NUMBERS, FleetMix
from jaxss.stock.advice.equilibria import Equilibria
from jaxss.stock.advice.f_units import FishedYear, reported_f
from jaxss.stock.advice.reference_points import MSY
from jaxss.stock.advice.ss3_recruits import ss3_equilibrium
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.population.dynamics import fished
from jaxss.stock.population.equilibrium import per_recruit

_COLLAPSED = 1e-3  # spawning output or recruits below which SS3 takes the stock for gone
_LAST_YEAR = sum(count for run, count in PROFILE_RUNS.items() if run < 3)  # the place of that year's own F


def _multipliers(years: Years, highest: Array, collapsed: Callable[[Array], Array]) -> Array:
    """Those of `PROFILE_RUNS`: down from the greatest F, down and up from the F of collapse, and up from MSY."""
    points, turn = jnp.hstack(list(years.targets.multipliers)), np.arange(40.0)
    falling = at_least(highest * (1 - turn / 39), 1e-6)
    crash = -greatest(-jnp.where(jax.vmap(collapsed)(falling), falling, highest))
    by_pope = isinstance(years.stock.fishing, Pope)
    rising = 1 - (1 - points[MSY]) * 0.95**turn if by_pope else points[MSY] * 1.05**turn
    about_crash = crash * (1e-4 / crash) ** (turn / 40), 1e-4 + crash * turn / 39
    return jnp.concatenate([jnp.zeros(1), falling, *about_crash, jnp.ones(1), points[:3], rising, points[3:]])


def _with_last_catch(years: Years, equilibria: Equilibria) -> Equilibria:
    """SS3 draws its curve with the selectivity and the catch weights that its last year left behind."""
    last = years.per_fish[-1][:, [DEAD, RETAINED] * 2, [WEIGHT, WEIGHT, NUMBERS, NUMBERS]]
    stale = copy.copy(equilibria)
    stale.measures = last[:, :, years.rates.fisheries]
    stale.year = equilibria.year._replace(dead=stale.measures[:, DEAD_NUMBERS])
    return stale


def yields(years: Years, as_ss3: bool) -> tuple[Yields[Array], Yields[Array]] | tuple[None, None]:
    """Under the benchmarks' rates, and as the yield curve shows them. None if there are no reference points."""
    if (advisor := years.advisor) is None or (settings := advisor.advice.reference_points) is None:
        return None, None
    mix = years.forecast_mix if settings.relative_f_from_forecast else None
    mix = mix or FleetMix(years.history, advisor.fleets, settings.relative_f_years)
    equilibria = Equilibria(years.history, advisor.advice, mix)
    highest = years.stock.fishing.highest / greatest(
        jnp.einsum("sf,sfga->sga", mix.shares, equilibria.year.dead).ravel()
    )
    found = _along_curve(years, equilibria, highest)
    return found, _along_curve(years, _with_last_catch(years, equilibria), highest) if as_ss3 else found


def _along_curve(years: Years, equilibria: Equilibria, highest: Array) -> Yields[Array]:
    """`highest` is the greatest multiplier of F."""
    year, mix, r0, s0 = equilibria.year, equilibria.mix, equilibria.r0, equilibria.s0

    def at(f: Array) -> tuple[Fished[Array], Array, Array]:
        stock = per_recruit(years.rates, year, f, years.by_old_age)
        spawning, recruits = ss3_equilibrium(equilibria.curve, stock.spawning, r0, s0)
        by_fleet = f[:, None] * fished(stock.exposed[:, None], equilibria.measures, years.stock.fishery_areas)
        start, hazard = stock.numbers[0], year.hazard(years.structure)
        summary = FishedYear(start, start, equilibria.weight, hazard, f, by_fleet.sum(axis=(0, 2)))
        alive = (spawning >= _COLLAPSED) & (recruits >= _COLLAPSED)
        record = years.steady(stock, f)._replace(recruits=jnp.where(alive, recruits, 0.0))
        return record, jnp.where(alive, spawning, 0.0), reported_f(summary, equilibria.status, years.stock)

    multipliers = _multipliers(years, highest, lambda multiplier: at(multiplier * mix.shares)[1] == 0)
    scaled = (multipliers[:, None, None] * mix.shares).at[_LAST_YEAR].set(years.fished.f[years.past + 1])
    # Fleets that keep their own F are left out, and then put in.
    kept = [0 * mix.steady, mix.steady] if any(fishery.bycatch for fishery in years.stock.fisheries) else [mix.steady]
    stocks, spawning, f = jax.vmap(at)(jnp.concatenate([jnp.where(mix.plan.scaled, scaled, f) for f in kept]))
    return Yields(
        multiplier=jnp.tile(multipliers, len(kept)),
        stocks=stocks,
        spawning=spawning,
        f=f,
        measures=equilibria.measures,
        fecundity=year.fecundity,
        weight=equilibria.weight,
        r0=r0,
        s0=s0,
        curve=equilibria.curve.recruits(
            s0 * DEPLETIONS + years.stock.recruitment.spawning_offset, r0, s0, jnp.ones(())
        ),
        shares=mix.shares,
        steady_f=jnp.where(mix.plan.scaled, 0.0, mix.steady),
    )
