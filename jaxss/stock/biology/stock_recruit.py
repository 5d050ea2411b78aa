"""Curves from spawning output to recruitment, each with its own equilibrium."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.extremes import at_most
from jaxss.numerics.smooth import keep_positive, soft_cap

_EXTINCT = 1e-4  # the spawning output of an equilibrium that cannot replace itself


class StockRecruit(Component):
    """A subclass writes `relative` and `equilibrium_depletion`, both 1 in an unfished stock."""

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        """Recruitment over unfished recruitment."""
        raise NotImplementedError

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        """The depletion at which the stock replaces itself. It is negative if there is none."""
        raise NotImplementedError

    def unfished(self, unfished_per_recruit: Array) -> Array:
        """R0, in thousands. By default it comes from a field `log_r0`."""
        return jnp.exp(vars(self)["log_r0"])

    def recruits(self, spawning: Array, r0: Array, s0: Array, multiplier: Array) -> Array:
        return r0 * multiplier * self.relative(spawning / s0, s0 / r0)

    def equilibrium(self, per_recruit: Array, r0: Array, s0: Array) -> Array:
        """Recruitment at equilibrium, given the spawning output of a recruit."""
        spawning = s0 * self.equilibrium_depletion(per_recruit * r0 / s0, s0 / r0)
        return keep_positive(spawning, _EXTINCT)[0] / per_recruit


class BevertonHolt(StockRecruit):
    """Recruitment that saturates. With `flat_top` it stays at R0 above unfished spawning output."""

    log_r0: Quantity
    steepness: Quantity
    flat_top: bool = False

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        depletion = at_most(depletion, 1.0) if self.flat_top else depletion
        return 4 * self.steepness * depletion / (1 - self.steepness + (5 * self.steepness - 1) * depletion)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        return (4 * self.steepness * spr + self.steepness - 1) / (5 * self.steepness - 1)

    def equilibrium(self, per_recruit: Array, r0: Array, s0: Array) -> Array:
        """Read off the curve, so that a stock that cannot replace itself has the recruits of its few spawners."""
        depletion = super().equilibrium(per_recruit, r0, s0) * per_recruit / s0
        return r0 * 4 * self.steepness * depletion / (1 - self.steepness + (5 * self.steepness - 1) * depletion)


class Kimura(StockRecruit):
    """Beverton-Holt in Kimura's form: `shape` is 1 for constant and 0 for proportional recruitment."""

    log_r0: Quantity
    shape: Quantity

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        return depletion / (1 - self.shape * (1 - depletion))

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        return 1 - (1 - spr) / self.shape


class BevertonHoltAlphaBeta(StockRecruit):
    """`alpha * S / (1 + beta * S)`. Unfished recruitment follows from the biology."""

    log_alpha: Quantity
    log_beta: Quantity

    def unfished(self, unfished_per_recruit: Array) -> Array:
        return (jnp.exp(self.log_alpha) - 1 / unfished_per_recruit) / jnp.exp(self.log_beta)

    def recruits(self, spawning: Array, r0: Array, s0: Array, multiplier: Array) -> Array:
        return multiplier * jnp.exp(self.log_alpha) * spawning / (1 + jnp.exp(self.log_beta) * spawning)

    def equilibrium(self, per_recruit: Array, r0: Array, s0: Array) -> Array:
        return keep_positive(self.unfished(per_recruit) * per_recruit, _EXTINCT)[0] / per_recruit


class ConstantRecruitment(StockRecruit):
    """Recruitment that does not depend on spawning output: `exp(log_r0)` thousands."""

    log_r0: Quantity

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        return jnp.ones_like(depletion)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        return spr


class Ricker(StockRecruit):
    """Recruitment that peaks and then falls as spawners crowd, more so at a greater `beta`."""

    log_r0: Quantity
    beta: Quantity

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        return depletion * jnp.exp(self.beta * (1 - depletion))

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        return 1 + jnp.log(spr) / self.beta


class RickerPower(StockRecruit):
    """Ricker's curve by its steepness, with a `power` that moves its peak."""

    log_r0: Quantity
    steepness: Quantity
    power: Quantity

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        gap = keep_positive(1 - depletion, 1e-7)[0]
        return (1 - gap) * jnp.exp(jnp.log(5 * self.steepness) * (gap / 0.8) ** self.power)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        raised_gap = -(0.8**self.power) * jnp.log(spr) / jnp.log(5 * self.steepness)
        return 1 - keep_positive(raised_gap, 1e-6)[0] ** (1 / self.power)


class Shepherd(StockRecruit):
    """Beverton-Holt at a `power` of 1, and domed above. `steepness` runs from 0.2 to 1 over the
    range of true steepness that the power allows."""

    log_r0: Quantity
    steepness: Quantity
    power: Quantity

    def _coefficients(self) -> tuple[Array, Array]:
        fifth = 0.2**self.power
        five_h = 1 + (self.steepness - 0.2) / 0.8 * (1 / fifth - 1)
        return (1 - five_h * fifth) / (five_h * (1 - fifth)), (five_h - 1) / (five_h * (1 - fifth))

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        a, b = self._coefficients()
        return depletion / (a + b * depletion**self.power)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        a, b = self._coefficients()
        return keep_positive((spr - a) / b, 1e-6)[0] ** (1 / self.power)


class HockeyStick(StockRecruit):
    """A line from `minimum` times R0 at no spawners to R0 at a depletion of `inflection`."""

    log_r0: Quantity
    inflection: Quantity
    minimum: Quantity = 0.0

    def relative(self, depletion: Array, unfished_per_recruit: Array) -> Array:
        line = self.minimum + (1 - self.minimum) * depletion / self.inflection
        return 1 + jax.nn.sigmoid(1000 * (self.inflection - depletion)) * (line - 1)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        below = at_most(spr, self.inflection * (1 - 1e-9))
        on_line = self.minimum * below / (1 - below * (1 - self.minimum) / self.inflection)
        return jnp.where(spr < self.inflection, on_line, spr)


class SegmentedRegression(StockRecruit):
    """Recruits in proportion to spawning output up to a breakpoint, and level beyond, as ICES gives the hockey stick.

    Args:
        log_level: Of the recruits, in thousands.
        log_breakpoint: Of the spawning output.
    """

    log_level: Quantity
    log_breakpoint: Quantity

    def unfished(self, unfished_per_recruit: Array) -> Array:
        return jnp.exp(self.log_level)

    def recruits(self, spawning: Array, r0: Array, s0: Array, multiplier: Array) -> Array:
        return r0 * multiplier * at_most(spawning / jnp.exp(self.log_breakpoint), 1.0)

    def equilibrium(self, per_recruit: Array, r0: Array, s0: Array) -> Array:
        return jnp.where(r0 * per_recruit < jnp.exp(self.log_breakpoint), _EXTINCT / per_recruit, r0)


class PrerecruitSurvival(StockRecruit):
    """For low fecundity, with spawning output in pups (Taylor and others, 2013).

    `fraction` of the unfished pups' mortality is density dependent, with the shape `beta`.
    Survival never exceeds one.
    """

    log_r0: Quantity
    fraction: Quantity
    beta: Quantity

    def recruits(self, spawning: Array, r0: Array, s0: Array, multiplier: Array) -> Array:
        mortality = jnp.log(s0 / r0) * (1 - self.fraction * (1 - (spawning / s0) ** self.beta))
        return spawning * soft_cap(jnp.exp(-mortality) * multiplier, 1.0, 1.0, sharpness=100.0)

    def equilibrium_depletion(self, spr: Array, unfished_per_recruit: Array) -> Array:
        raised = 1 + jnp.log(spr) / (self.fraction * jnp.log(unfished_per_recruit))
        return keep_positive(raised, 1e-9)[0] ** (1 / self.beta)
