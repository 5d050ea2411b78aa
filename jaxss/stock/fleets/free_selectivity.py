"""Selectivity with a parameter for each bin or knot.

Where a curve has a `reference`, it is scaled by its mean over those bins, given by their lower
edges or their ages, and otherwise by its maximum.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.numerics.arrays import take
from jaxss.numerics.extremes import between, greatest
from jaxss.numerics.splines import fixed_spline, moving_spline
from jaxss.stock.fleets.selectivity import Axis, Selectivity
from jaxss.stock.quirks import PiecewiseLogQuirks, ReferenceBinsQuirks


def _level(curve: Array, axis: Axis, reference: tuple[float, float] | None) -> Array:
    if reference is None:
        return greatest(curve)
    inside = axis.between(*reference)
    return curve @ (inside / inside.sum())


def _spread(values: Array, axis: Axis, first: float) -> Array:
    """The values over the axis from `first`, with the nearest one repeated outside them."""
    return take(values, np.clip(np.arange(len(axis.edges)) - axis.position(first), 0, len(values) - 1))


def _own_bins(curve: Array, axis: Axis, first: float, count: int) -> Array:
    return curve * np.isin(np.arange(len(curve)) - axis.position(first), np.arange(count))


class SelectivityTable(Selectivity):
    """A value for each bin from `first`. It is zero below, and the last value holds above."""

    values: tuple[Quantity, ...]
    first: float = 0.0

    def at(self, axis: Axis) -> Array:
        return _spread(jnp.asarray(self.values), axis, self.first) * axis.between(self.first, np.inf)


class RandomWalk(Selectivity, ReferenceBinsQuirks):
    """Log selectivity changes by a step at each bin after `first`, and is level after the last."""

    steps: tuple[Quantity, ...]
    first: float = 0.0
    reference: tuple[float, float] | None = None
    height: Quantity = 1.0

    def at(self, axis: Axis) -> Array:
        taken = np.arange(len(axis.edges))[:, None] - axis.position(self.first) > np.arange(len(self.steps))
        log = taken.astype(float) @ jnp.asarray(self.steps)
        counted = _own_bins(log, axis, self.first, len(self.steps) + 1) if self.zeros_in_reference else log
        return self.height * jnp.exp(log - _level(counted, axis, self.reference)) * axis.between(self.first, np.inf)


class Logits(Selectivity, ReferenceBinsQuirks):
    """A logit for each bin from `first`, all shifted so that the reference has the logit `level`."""

    values: tuple[Quantity, ...]
    first: float = 0.0
    reference: tuple[float, float] | None = None
    level: float = 9.0
    height: Quantity = 1.0

    def at(self, axis: Axis) -> Array:
        logits = _spread(jnp.asarray(self.values), axis, self.first)
        counted = _own_bins(logits, axis, self.first, len(self.values)) if self.zeros_in_reference else logits
        curve = jax.nn.sigmoid(logits + self.level - _level(counted, axis, self.reference))
        return self.height * curve * axis.between(self.first, np.inf)


def _gaps(knots: tuple[Quantity, ...]) -> np.ndarray:
    """Between the knots, as they start."""
    starts = [knot.start if isinstance(knot, Param) else knot for knot in knots]
    return np.diff([start for start in starts if isinstance(start, float)])


class PiecewiseLinear(Selectivity):
    """Straight lines from the origin through the knots, read at the bins' lower edges."""

    knots: tuple[Quantity, ...]
    values: tuple[Quantity, ...]

    def check(self) -> None:
        self.require(0 < len(self.knots) == len(self.values), "give one value for each knot.")
        self.require(_gaps(self.knots) >= 0, "put the knots in order.")

    def at(self, axis: Axis) -> Array:
        return jnp.interp(axis.edges, *(jnp.pad(jnp.asarray(v), (1, 0)) for v in (self.knots, self.values)))


class PiecewiseLog(Selectivity, PiecewiseLogQuirks):
    """Straight lines in log selectivity, from -10 at the first bin through the knots."""

    knots: tuple[float, ...]
    values: tuple[Quantity, ...]
    reference: tuple[float, float] | None = None

    def check(self) -> None:
        self.require(0 < len(self.knots) == len(self.values), "give one value for each knot.")
        self.require(np.diff(self.knots) > 0, "put the knots in order.")

    def at(self, axis: Axis) -> Array:
        knots = [min(axis.values[0], self.knots[0] - 1e-9), *self.knots]
        basis = np.stack([np.interp(axis.values, knots, unit) for unit in np.eye(len(knots))], axis=1)
        if self.stepwise:
            basis = self._stepwise_basis(axis.values)
        log = basis[:, 1:] @ jnp.asarray(self.values) - 10 * basis[:, 0]
        return jnp.exp(log - _level(log, axis, self.reference))

    def _stepwise_basis(self, x: np.ndarray) -> np.ndarray:
        knots, basis, line = [x[0], *self.knots], np.zeros((len(x), len(self.knots) + 1)), 1
        for weights, here in zip(basis, x, strict=True):
            line += knots[line] < here <= knots[-1]
            level = here > knots[-1] or here == knots[line]
            part = 1.0 if level else (here - knots[line - 1]) / (knots[line] - knots[line - 1])
            weights[line - 1 : line + 1] = 1 - part, part
            line += here == knots[line] and line < len(self.knots)
        return basis


class Spline(Selectivity):
    """A cubic spline in log selectivity, level from the first bin above the last knot.

    An end with no slope has no curvature. With `zero_below`, bins under the first knot get zero.
    """

    knots: tuple[Quantity, ...]
    values: tuple[Quantity, ...]
    first_slope: Quantity | None = None
    last_slope: Quantity | None = None
    reference: tuple[float, float] | None = None
    zero_below: bool = False

    def check(self) -> None:
        self.require(1 < len(self.knots) == len(self.values), "give two or more knots, and a value for each.")
        self.require(_gaps(self.knots) > 0, "put the knots in order.")

    def at(self, axis: Axis) -> Array:
        # Knots that are plain numbers make the spline a fixed linear map, which compiles to far less.
        values, slopes, bins = (
            jnp.asarray(self.values),
            (self.first_slope, self.last_slope),
            np.arange(len(axis.values)),
        )
        if fixed := all(isinstance(knot, float) for knot in self.knots):
            log = fixed_spline(np.array(self.knots), values, *slopes, axis.values)
        else:
            log = moving_spline(jnp.asarray(self.knots), values, *slopes, axis.values)
        last = (self.knots[-1] >= axis.values[:-1]).sum()
        below = (self.knots[0] > axis.values).sum() * self.zero_below
        counted = log if self.reference else jnp.where((bins >= below - 1) & (bins <= last), log, -1e30)
        levelled = take(log, np.clip(bins, below, last)) if fixed else log[between(jnp.asarray(bins), below, last)]
        return jnp.exp(levelled - _level(counted, axis, self.reference)) * (bins >= below)
