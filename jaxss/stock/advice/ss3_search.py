"""SS3's searches for reference points. Each takes a fixed number of steps, and reports where it then stands.

On a well-behaved stock that is the solution. Where yield is flat or a target is out of reach it is not, and only
the same steps give the same figures. Every constant here is SS3's.
"""

import dataclasses
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.numerics.extremes import at_least
from jaxss.stock.advice.equilibria import Equilibria, Equilibrium
from jaxss.stock.advice.reference_points import BIOMASS, F01_STEP, POINTS, SPR, Benchmarks
from jaxss.stock.biology.stock_recruit import HockeyStick
from jaxss.stock.fleets.fishing import Pope

_CEILING = 40.0  # on the F multiplier, in the searches for a target
_PROBES = np.array([0.0, 0.5, -0.5])  # where a curve is felt, in widths of the finite difference
_Climb = tuple[Array, Array, Array]  # the logit of the multiplier, and the sums of its yield-weighted mean so far
T = TypeVar("T")


def _item(tree: T, index: int) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _stacked(*points: Equilibrium) -> Equilibrium:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *points)


class _Walk(NamedTuple):
    """The state of a search for a target, which strides until it has crossed often, then takes Newton steps."""

    logit: Array  # of the multiplier over its ceiling
    stride: Array
    last_gap: Array
    caution: Array  # the weight that a Newton step leaves on the old place
    last_logit: Array


def _smooth_sign(x: Array) -> Array:
    """x over ADMB's rounded absolute value, which exceeds one in size within 0.001 of zero."""
    size = jnp.abs(x) / 1e-3
    return jnp.sign(x) / jnp.where(size > 1, 1.0, size * (2 - size) + 1e-300)


def _walk_to_targets(equilibria: Equilibria, targets: Array, is_spr: np.ndarray) -> Equilibrium:
    """SPR in per cent, or spawning output, brought to each target."""
    kinked = isinstance(equilibria.curve, HockeyStick)
    first, last = 1 * is_spr, np.where(is_spr, 18, 40 if kinked else 28)
    shortest_stride, width = np.where(is_spr, 0.25, 1e-3 if kinked else 0.1), 1e-5

    def step(walk: _Walk, number: Array) -> tuple[_Walk, Equilibrium]:
        multipliers = (number > 0) * _CEILING * jax.nn.sigmoid(walk.logit + width * _PROBES[:, None])
        felt = jax.tree.map(lambda x: x.reshape(multipliers.shape), jax.vmap(equilibria.at)(multipliers.ravel()))
        here, above, below = jnp.where(is_spr, 100 * felt.spr, felt.spawning_biomass)
        gap, slope, caution = here - targets, (above - below) / width, walk.caution / 2
        newton = walk._replace(
            logit=jnp.where(
                slope != 0, walk.logit - (1 - caution) * gap / (slope + 1e-3), (walk.logit + walk.last_logit) / 2
            ),
            caution=caution,
            last_logit=jnp.where(slope != 0, walk.logit, walk.last_logit),
        )
        agreement = _smooth_sign(walk.last_gap) * _smooth_sign(gap)
        stride = walk.stride * agreement * jnp.exp((agreement - 1) / 4)
        strode = walk._replace(logit=walk.logit + stride, stride=stride, last_gap=gap)
        near, waiting = jnp.abs(walk.stride) <= shortest_stride, number < first
        moved = jax.tree.map(lambda a, b, old: jnp.where(waiting, old, jnp.where(near, a, b)), newton, strode, walk)
        return moved, _item(felt, 0)

    ones = jnp.ones(len(is_spr))
    start = _Walk(np.log(1e-3) * ones, -4 * ones, -targets, ones, 0 * ones)
    _, path = jax.lax.scan(step, start, jnp.arange(last.max() + 1))
    return jax.tree.map(lambda leaf: leaf[last, np.arange(len(last))], path)


def _f01(equilibria: Equilibria, spr_multiplier: Array) -> tuple[Equilibrium, Array]:
    """Damped Newton steps on the slope of yield per recruit, and whether they reached a tenth of its first.

    The figures are those before the last step, and the multiplier is that after it.
    """
    wanted = 0.1 * equilibria.at(jnp.asarray(F01_STEP)).yield_per_recruit / F01_STEP

    def step(multiplier: Array, caution: Array) -> tuple[Array, tuple[Equilibrium, Array]]:
        width = 0.01 * multiplier
        felt = jax.vmap(equilibria.at)(multiplier + width * _PROBES)
        here, above, below = felt.yield_per_recruit
        slope, half_bend = (above - below) / width, 2 * (above - 2 * here + below) / width**2
        return multiplier + (1 - caution) * (wanted - slope) / half_bend, (_item(felt, 0), slope)

    multiplier, path = jax.lax.scan(step, 0.1 * spr_multiplier, 0.75 ** jnp.arange(1.0, 21))
    point, slope = _item(path, -1)
    return point._replace(f_multiplier=multiplier), jnp.abs(slope / wanted - 1) < 0.05


def _msy(equilibria: Equilibria, spr_multiplier: Array, target_multiplier: Array) -> tuple[Equilibrium, Array]:
    """Damped Newton steps from the biomass target, below a ceiling, and whether they found a peak."""
    curve, ceiling = equilibria.curve, 3 * target_multiplier
    if isinstance(equilibria.rates.stock.fishing, Pope):
        shape = [getattr(curve, field.name) for field in dataclasses.fields(curve)][1:2] or [1.0]
        ceiling = 10 * (target_multiplier + spr_multiplier) * shape[0]

    def step(carry: _Climb, number: Array) -> tuple[_Climb, tuple[Equilibrium, Array]]:
        logit, weighted, weights = carry
        width, caution = 0.05 * 0.95 ** (number + 1), 0.8 ** (number + 1)
        logits = logit + width * _PROBES
        felt = jax.vmap(lambda f: equilibria.at(f, True))(ceiling * jax.nn.sigmoid(logits))
        here, above, below = felt.maximised
        size = 1e-8 * felt.maximised
        excess = at_least(size - 60, 0.0)  # ADMB's exponential levels off there
        merit = jnp.expm1(5 * (size - excess + jnp.log((1 + 2 * excess) / (1 + excess))))
        weighted, weights = weighted + logits @ merit, weights + merit.sum()
        slope, bend = (above - below) / width, 4 * (above + below - 2 * here) / width**2
        newton = logit + (1 - caution) * slope / jnp.sqrt(bend**2 + 1)
        best = jnp.where(weights != 0, weighted / weights, logit)
        logit = jnp.where(number < 10, newton + caution * (best - newton), newton)
        return (logit, weighted, weights), (_item(felt, 0), jnp.abs(slope) < 0.02 * jnp.abs(bend))

    start = -jnp.log(ceiling / target_multiplier - 1), jnp.zeros(()), jnp.zeros(())
    steps = jnp.arange(41 if isinstance(curve, HockeyStick) else 20, dtype=float)
    return _item(jax.lax.scan(step, start, steps)[1], -1)


def search_benchmarks(equilibria: Equilibria) -> Benchmarks:
    """The equilibria at which SS3's searches stop, after their fixed numbers of steps."""
    settings = equilibria.settings
    by_slope = settings.biomass == "f01"
    targets = jnp.stack(
        [
            100 * settings.spr,
            *([] if isinstance(settings.biomass, str) else [settings.biomass * equilibria.target_base]),
        ]
    )
    is_spr = np.arange(len(targets)) == SPR
    reached = _walk_to_targets(equilibria, targets, is_spr)
    met = list(jnp.abs(jnp.where(is_spr, 100 * reached.spr, reached.spawning_biomass) / targets - 1) < 2e-3)
    found = [(_item(reached, i), met[i]) for i in range(len(targets))]
    if by_slope:
        found.append(_f01(equilibria, reached.f_multiplier[SPR]))
    if by_slope and settings.msy == "biomass":
        found.append((equilibria.at(found[BIOMASS][0].f_multiplier), found[BIOMASS][1]))
    elif settings.msy in POINTS:
        found.append(found[POINTS.index(settings.msy)])
    elif settings.msy == "unit":
        found.append((equilibria.at(jnp.ones(())), jnp.asarray(True)))
    else:
        found.append(_msy(equilibria, found[SPR][0].f_multiplier, found[BIOMASS][0].f_multiplier))
    limit = None
    if settings.limit is not None:
        wanted = equilibria.limit_spawning(found[-1][0].spawning_biomass)
        limit = _item(_walk_to_targets(equilibria, wanted[None], np.array([False])), 0)
    return Benchmarks(_stacked(*(point for point, _ in found)), jnp.stack([ok for _, ok in found]), limit)
