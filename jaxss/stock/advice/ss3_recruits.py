"""Recruits at equilibrium as SS3 has them, which are true until the stock collapses."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxss.estimation.parameters.component import with_fields
from jaxss.numerics.smooth import keep_positive
from jaxss.stock.biology.stock_recruit import (
    BevertonHolt,
    BevertonHoltAlphaBeta,
    HockeyStick,
    PrerecruitSurvival,
    Ricker,
    RickerPower,
    Shepherd,
    StockRecruit,
)


def ss3_equilibrium(curve: StockRecruit, per_recruit: Array, r0: Array, s0: Array) -> tuple[Array, Array]:
    """Spawning output and recruits. Past collapse a Ricker's go below zero, and that steers SS3's searches."""
    spr = per_recruit * r0 / s0
    if isinstance(curve, Ricker | RickerPower):
        spawning = s0 * curve.equilibrium_depletion(spr, s0 / r0)
        return spawning, spawning / per_recruit
    if isinstance(curve, Shepherd):
        fifth = 0.2**curve.power
        five_h = 1 + (curve.steepness - 0.2) / 0.8 * (1 / fifth - 1)
        surplus = keep_positive(five_h * ((1 - fifth) * spr + fifth) - 1, 1e-3)[0]
        spawning = s0 * (surplus / (five_h - 1)) ** (1 / curve.power)
        return spawning, spawning / per_recruit
    if isinstance(curve, PrerecruitSurvival):
        sustained = 1 + jnp.log(spr) / (curve.fraction * jnp.log(s0 / r0)) > 1e-9
        spawning = s0 * curve.equilibrium_depletion(spr, s0 / r0)
        return jnp.where(sustained, spawning, 1e-6), jnp.where(sustained, spawning / per_recruit, 1e-6)
    if isinstance(curve, HockeyStick):
        on_line = curve.minimum * spr / (1 - spr * (1 - curve.minimum) / curve.inflection)
        depletion = spr + jax.nn.sigmoid(1000 * (curve.inflection - spr)) * (on_line - spr)
        return s0 * depletion, r0 * curve.relative(depletion, s0 / r0)
    equilibrium = StockRecruit.equilibrium if isinstance(curve, BevertonHolt) else type(curve).equilibrium
    recruits = equilibrium(curve, per_recruit, r0, s0)
    spawning = recruits * per_recruit
    if isinstance(curve, BevertonHolt | BevertonHoltAlphaBeta):
        recruits = with_fields(curve, flat_top=False).recruits(spawning, r0, s0, jnp.ones(()))
    return spawning, recruits
