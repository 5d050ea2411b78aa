"""The F at which each target is met, to rounding error."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxss.numerics.extremes import at_most, greatest
from jaxss.stock.advice.equilibria import Equilibria, Equilibrium

POINTS = ("spr", "biomass", "msy")
SPR, BIOMASS, MSY = range(3)
F01_STEP = 1e-3  # SS3's: the F multiplier at which the first slope of yield per recruit is taken
_LOWEST = 1e-6  # the least F multiplier that is searched
_HIGHEST = 120.0  # the greatest, for fish that are fully selected all year
_BISECTIONS = 42


class Benchmarks(NamedTuple):
    """The equilibria at `POINTS` along the first axis, whether each search met its target, and any limit point."""

    points: Equilibrium
    met: Bool[Array, " point"]
    limit: Equilibrium | None


def _shortfalls(equilibria: Equilibria, multiplier: Array, for_msy: Array, first_slope: Array | float) -> Array:
    """For each point, a value that is positive while F is too low."""
    settings = equilibria.settings
    level, slope = jax.jvp(lambda f: equilibria.at(f, for_msy), (multiplier,), (jnp.ones_like(multiplier),))
    if settings.biomass == "f01":
        biomass = slope.yield_per_recruit - 0.1 * first_slope
    else:
        biomass = level.spawning_biomass - settings.biomass * equilibria.target_base
    collapsed = level.spawning_biomass < 1e-5 * equilibria.unfished_spawning + 1e-3
    return jnp.stack([level.spr - settings.spr, biomass, jnp.where(collapsed, -1.0, slope.maximised)])


def target_multipliers(equilibria: Equilibria) -> tuple[Array, Array]:
    """The F multiplier at each of `POINTS`, and whether its target can be met."""
    settings = equilibria.settings
    slope = equilibria.at(jnp.asarray(F01_STEP)).yield_per_recruit / F01_STEP if settings.biomass == "f01" else 0.0

    def shortfall(f: Array, point: Array) -> Array:
        return jnp.sum(jnp.where(point, _shortfalls(equilibria, f, point[MSY], slope), 0.0))

    points = jnp.asarray(np.eye(len(POINTS), dtype=bool))
    multipliers, met = _roots(lambda f: jax.vmap(shortfall)(f, points), len(POINTS), _highest(equilibria))
    if settings.msy in POINTS:
        source = np.array([SPR, BIOMASS, POINTS.index(settings.msy)])
        return multipliers[source], met[source]
    if settings.msy == "unit":
        return multipliers.at[MSY].set(1.0), met.at[MSY].set(True)
    return multipliers, met


def solve_benchmarks(equilibria: Equilibria) -> Benchmarks:
    """The equilibria that meet each target, to rounding error."""
    multipliers, met = target_multipliers(equilibria)
    points = jax.vmap(equilibria.at)(multipliers, np.arange(len(POINTS)) == MSY)
    if equilibria.settings.limit is None:
        return Benchmarks(points, met, None)
    wanted = equilibria.limit_spawning(points.spawning_biomass[MSY])
    root, _ = _roots(lambda f: equilibria.at(f[0]).spawning_biomass[None] - wanted, 1, _highest(equilibria))
    return Benchmarks(points, met, equilibria.at(root[0]))


def _highest(equilibria: Equilibria) -> Array:
    """Where selectivity peaks below 1, or fishing is seasonal, it takes a greater multiplier to kill as many."""
    durations = equilibria.rates.structure.durations
    hazard = jnp.einsum("s,sf,sfga->ga", durations, equilibria.mix.shares, equilibria.year.dead)
    return jax.lax.stop_gradient(_HIGHEST / (at_most(greatest(hazard.ravel()), 1.0) + 1e-6))


def _roots(shortfalls: Callable[[Array], Array], count: int, highest: Array) -> tuple[Array, Array]:
    """Bisection in log F. First derivatives come from the implicit function theorem, not the search."""
    lowest, start = np.log(_LOWEST), jnp.zeros(count)
    # Traced once, with what it reads as arguments, so that the search can run without their derivatives.
    traced = jax.make_jaxpr(lambda x: shortfalls(jnp.exp(x)))(start)
    held = jax.lax.stop_gradient(traced.consts)

    def at(x: Array, conditions: list[Array]) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, conditions, x)[0]

    def halve(carry: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
        low, crossed = carry
        value = at(low + width, held)
        # An F at which the equilibrium is not a number ends the range, but meets no target.
        return (jnp.where(value > 0, low + width, low), jnp.where(value > 0, crossed, 1.0 * (value <= 0))), None

    widths = (jnp.log(highest) - lowest) * 0.5 ** np.arange(1, _BISECTIONS + 1)
    (root, crossed), _ = jax.lax.scan(halve, (start + lowest, start), widths)
    met = (root > lowest + 1e-6) & (crossed > 0)
    value, slope = jax.jvp(lambda x: at(x, traced.consts), (root,), (start + 1,))
    moves = met & (slope != 0)
    shift = jnp.where(moves, value - jax.lax.stop_gradient(value), 0.0)
    return jnp.exp(root - shift / jax.lax.stop_gradient(jnp.where(moves, slope, 1.0))), met
