"""Selectivity curves with a few parameters. Each works along length or along age."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.numerics.arrays import choose
from jaxss.numerics.extremes import at_least, at_most, greatest
from jaxss.numerics.smooth import logistic_between, soft_step

_UNSTRETCHED = -999


class Axis(NamedTuple):
    """The length bins or the ages. For ages the midpoints and the lower edges are the same."""

    by: str
    values: Float[np.ndarray, " bin"]
    edges: Float[np.ndarray, " bin"]
    oldest_length: Array | None = None  # of the first group, at the start of the first year

    def position(self, edge: float) -> int:
        """The first bin whose lower edge is at or above this one."""
        return int(np.searchsorted(self.edges, edge - 1e-9))

    def between(self, lowest: float, highest: float) -> np.ndarray:
        return (self.edges >= lowest - 1e-9) & (self.edges <= highest + 1e-9)


class Selectivity(Component):
    """Subclass it and write `at` for a curve of your own."""

    def at(self, axis: Axis) -> Float[Array, " bin"]:
        raise NotImplementedError

    def for_sex(self, sex: int) -> "Selectivity":
        """The curve of females (0) or of males (1)."""
        return self


class Logistic(Selectivity):
    """Half of `height` at `l50`, and 95 % of it at `l50 + width`."""

    l50: Quantity
    width: Quantity
    height: Quantity = 1.0

    def at(self, axis: Axis) -> Array:
        return self.height * jax.nn.sigmoid(np.log(19) * (axis.values - self.l50) / self.width)


class DoubleNormal(Selectivity):
    """A normal rise to `peak`, a plateau, and a normal fall, joined smoothly.

    Args:
        top: The logit of the plateau's width, as a part of the range above the peak.
        ascending: The log of the squared width of the rise. `descending` is that of the fall.
        start: The logit of selectivity at the first bin. By default the rise is not stretched.
        end: Selectivity at the last bin, on the scale `end_scale`: a logit, a logit of its
            part of `height`, or the value itself. By default the fall is not stretched.
            A `start` or `end` of -999 acts as that default, in the years that have it.
        start_at: The bin to which `start` applies. Below it, selectivity goes as length squared.
        level_above: The bin above which selectivity stays the same.
    """

    peak: Quantity
    top: Quantity
    ascending: Quantity
    descending: Quantity
    start: Quantity | None = None
    end: Quantity | None = None
    height: Quantity = 1.0
    end_scale: Literal["logit", "relative_logit", "direct"] = "relative_logit"
    start_at: float | None = None
    level_above: float | None = None

    def at(self, axis: Axis) -> Array:
        count = len(axis.values)
        first = 0 if self.start_at is None else axis.position(self.start_at)
        last = count - 1 if self.level_above is None else min(axis.position(self.level_above), count - 1)
        x = axis.values[np.clip(np.arange(count), first, last)]
        step = np.diff(axis.edges)[count // 2 - 1]
        shoulder = self.peak + step + (0.99 * x[-1] - self.peak - step) * jax.nn.sigmoid(self.top)
        rise = jnp.exp(-((x - self.peak) ** 2) * jnp.exp(-self.ascending))
        if self.start is None:
            rise = self.height * rise
        else:
            start, lowest = jax.nn.sigmoid(self.start), jnp.where(self.start > _UNSTRETCHED, rise[0], 0.0)
            rise = start + (self.height - start) * (rise - lowest) / (1 - lowest)
        spread = jnp.exp(-self.descending)
        if self.end is None:
            fall = self.height * jnp.exp(-((x - shoulder) ** 2) * spread)
        else:
            end = self.end if self.end_scale == "direct" else jax.nn.sigmoid(self.end)
            end = end * self.height if self.end_scale == "relative_logit" else end
            anchor = axis.values[-1] if axis.by == "age" else x[-1]
            whole = jnp.where(self.end > _UNSTRETCHED, jnp.expm1(-((anchor - shoulder) ** 2) * spread), -1.0)
            end = jnp.where(self.end > _UNSTRETCHED, end, 0.0)
            fall = self.height + (end - self.height) * jnp.expm1(-((x - shoulder) ** 2) * spread) / whole
        above = self.height + soft_step(x - shoulder, 20.0) * (fall - self.height)
        curve = rise + soft_step(x - self.peak, 20.0) * (above - rise)
        return curve * np.minimum(axis.values / x[0], 1) ** 2 if first else curve


class PlateauNormal(Selectivity):
    """A `DoubleNormal` with sharp joins and neither end stretched."""

    peak: Quantity
    top: Quantity
    ascending: Quantity
    descending: Quantity

    def at(self, axis: Axis) -> Array:
        shoulder = self.peak + (0.99 * axis.edges[-1] - self.peak) * jax.nn.sigmoid(self.top)
        below, above = at_most(axis.values - self.peak, 0), at_least(axis.values - shoulder, 0)
        return jnp.exp(-(below**2) * jnp.exp(-self.ascending) - above**2 * jnp.exp(-self.descending))


class HalfNormal(Selectivity):
    """A normal rise to one. `peak` is the logit of its place as a part of the last bin."""

    peak: Quantity
    ascending: Quantity

    def at(self, axis: Axis) -> Array:
        below = at_most(axis.values - jax.nn.sigmoid(self.peak) * axis.values[-1], 0)
        return jnp.exp(-(below**2) * jnp.exp(-self.ascending))


class DoubleLogistic(Selectivity):
    """A rising logistic times a falling one, zero below `lowest`, plus `floor`, scaled to peak at 1."""

    rise: Quantity
    rise_slope: Quantity
    fall: Quantity
    fall_slope: Quantity
    lowest: float = 0.0
    floor: float = 0.0

    def at(self, axis: Axis) -> Array:
        x = axis.values
        curve = jax.nn.sigmoid(self.rise_slope * (x - self.rise)) * jax.nn.sigmoid(self.fall_slope * (self.fall - x))
        curve = curve * axis.between(self.lowest, np.inf) + self.floor
        return curve / greatest(curve)


class PlateauLogistic(Selectivity):
    """Two warped logistics around a plateau of one that begins at `peak`.

    `start` is selectivity at the first bin and `end` is its logit at the last. `rise` and `fall`
    are logits of the inflections' places within their limbs. Slopes along length are logs.
    With `sharp`, the plateau covers whole ages and the joins are not smoothed. With `to_oldest`,
    the curve reaches `end` at the oldest females' mean length, and is level above.
    """

    peak: Quantity
    start: Quantity
    rise: Quantity
    rise_slope: Quantity
    end: Quantity
    fall: Quantity
    fall_slope: Quantity
    plateau: Quantity
    sharp: bool = False
    to_oldest: bool = False

    def at(self, axis: Axis) -> Array:
        x, by_length = axis.values, axis.by == "length"
        margin = 1.0001 if by_length else 1.00001  # keeps the powers' bases off zero and one

        def limb(first: Quantity, last: Quantity, place: Quantity, slope: Quantity, low_margin: float) -> Array:
            slope = jnp.exp(slope) if by_length else slope
            inflection = first + jax.nn.sigmoid(place) * (last - first)
            low = low_margin * jax.nn.sigmoid(slope * (first - inflection))
            span = margin * jax.nn.sigmoid(slope * (last - inflection)) - low
            power = np.log(0.5) / jnp.log((0.5 - low) / span)
            return jnp.abs((jax.nn.sigmoid(slope * (x - inflection)) - low) / span) ** power

        last = axis.oldest_length if self.to_oldest else x[-1]
        if last is None:
            raise InputError(f"{type(self).__name__}: to_oldest needs growth, and selectivity by length.")
        shoulder, end = self.peak + self.plateau, jax.nn.sigmoid(self.end)
        up = limb(axis.edges[0], self.peak, self.rise, self.rise_slope, 0.9999999 if self.sharp else 0.9999)
        up = self.start + (1 - self.start) * up
        down = 1 + (end - 1) * limb(shoulder, last, self.fall, self.fall_slope, 0.9999)
        if self.sharp:
            return jnp.where(x < jnp.floor(self.peak), up, jnp.where(x > jnp.floor(shoulder), down, 1.0))
        sharpness = 10.0 if by_length else 30.0
        curve = up + (1 - up) * jax.nn.sigmoid(sharpness * (x - self.peak))
        curve += (down - curve) * jax.nn.sigmoid(sharpness * (x - shoulder))
        return choose(by_length, curve + (end - curve) * jax.nn.sigmoid(sharpness * (x - last)), curve)


class ExponentialLogistic(Selectivity):
    """Thompson's (1994) dome. `peak` is a part of the range, and `dome` lies between 0 and 1."""

    rate: Quantity
    peak: Quantity
    dome: Quantity

    def at(self, axis: Axis) -> Array:
        x = axis.values
        distance = self.rate * (x[0] + self.peak * (x[-1] - x[0]) - x)
        return jnp.exp(self.dome * distance) / (1 + self.dome * jnp.expm1(distance))


class ConstrainedLogistic(Selectivity):
    """A logistic stretched to pass through `start` at the first bin and `end` at the last.

    As the slope nears zero it becomes a straight line.
    """

    start: Quantity
    end: Quantity
    inflection: Quantity
    slope: Quantity

    def at(self, axis: Axis) -> Array:
        x = axis.values
        return logistic_between(x, (x[0], x[-1]), (self.start, self.end), self.inflection, self.slope)


class ConstrainedDome(Selectivity):
    """One constrained logistic from `start` up to 1 at `transition`, and another down to `end`
    from one unit later."""

    transition: Quantity
    start: Quantity
    rise: Quantity
    rise_slope: Quantity
    end: Quantity
    fall: Quantity
    fall_slope: Quantity

    def at(self, axis: Axis) -> Array:
        x, top = axis.values, self.transition
        up = logistic_between(at_most(x, top), (x[0], top), (self.start, 1.0), self.rise, self.rise_slope)
        after = at_least(x, top + 1)
        return up * logistic_between(after, (top + 1, x[-1]), (1.0, self.end), self.fall, self.fall_slope)
