"""The inner search: the random effects at their mode, for given values of the other parameters.

A gradient and a solve cost far less than a Hessian. So the steps are L-BFGS's, from the last factor that was
made, and a new one is made only when they have cost as much as it would, and at the mode.
"""

from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.laplace.hessian import Curvatures, SparseHessian
from jaxss.estimation.inference.verdict import listed
from jaxss.numerics.sparse.factors import Factor

_HESSIANS = 60
REACHED = 1e-15  # twice the gain that remains at a mode. By an old factor it must seem a hundred times less
_ROUNDING = 1e-9  # a gain below this that Newton's method cannot lessen is rounding
_AT_CORNER = 1e-3  # near a smooth mode, steps achieve far more than this part of the gain that they promise


class Peak(NamedTuple):
    """A point of the joint objective, with its gradient along all the parameters."""

    values: np.ndarray
    value: float
    gradient: np.ndarray

    @property
    def is_finite(self) -> bool:
        """Whether the objective and its gradient are."""
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


def peak_at(curvatures: Curvatures, values: np.ndarray) -> Peak:
    """The joint objective at these values."""
    return Peak(values, *curvatures.joint.gradient(values, curvatures.joint.layout.last_phase))


def no_mode(curvatures: Curvatures, values: np.ndarray) -> InputError:
    """The error for starting values from which none is found. It names the effects that have no curvature."""
    hessian, labels = curvatures.hessian(values), curvatures.joint.layout.labels
    flat = [labels[place] for place in curvatures.random[hessian.entries[hessian.pattern.diagonal] == 0]]
    remedy = "Check that the objective holds a density for each of them, or try other starting values."
    if flat:
        remedy = (
            f"The objective does not use {listed(flat)}, or has no density for that. Add one, or remove the effect."
        )
    return InputError(f"the random effects have no mode at the starting values. {remedy}")


def _direction(factor: Factor, memory: list[tuple[np.ndarray, np.ndarray, float]], slope: np.ndarray) -> np.ndarray:
    """L-BFGS's two loops, over past steps, their changes of slope, and the products of the two."""
    shares = []
    for step, change, bend in reversed(memory):
        shares.append(step @ slope / bend)
        slope = slope - shares[-1] * change
    direction = factor.solve(slope)
    for (step, change, bend), share in zip(memory, reversed(shares), strict=True):
        direction = direction + (share - change @ direction / bend) * step
    return -direction


def _along(curvatures: Curvatures, start: Peak, step: np.ndarray, gain: float) -> tuple[Peak, float]:
    """The first point on the way back from a whole step that is lower, and its share of the step. Zero if none is."""
    wide, noise = curvatures.widened(step), 1e-12 * (1e3 + abs(start.value))
    for share in 0.3 ** np.arange(30):
        trial = peak_at(curvatures, start.values + share * wide)
        if trial.is_finite and trial.value <= start.value - 0.1 * share * gain + noise:
            return trial, share
    return start, 0.0


def _descend(curvatures: Curvatures, peak: Peak, factor: Factor, steps: int, tolerance: float) -> Peak:
    random, memory = curvatures.random, list[tuple[np.ndarray, np.ndarray, float]]()
    for _ in range(steps):
        slope = peak.gradient[random]
        step = _direction(factor, memory[-20:], slope)
        if not (gain := -step @ slope) > 0.01 * tolerance:
            break
        peak, share = _along(curvatures, peak, step, gain)
        if share < 0.01:
            break
        change = peak.gradient[random] - slope
        if (bend := share * step @ change) > 1e-4 * share**2 * gain:
            memory.append((share * step, change, bend))
    return peak


def find_mode(
    curvatures: Curvatures, peak: Peak, old: tuple[SparseHessian, Factor] | None, tolerance: float = REACHED
) -> tuple[Peak, SparseHessian, Factor] | None:
    """The mode, with the Hessian there and its factor, or None. `old` is from a mode nearby."""
    if not peak.is_finite:
        return None

    def steps(hessian: SparseHessian) -> int:
        return 8 if hessian.recovery is None else min(8 + hessian.recovery.colours // 2, 100)

    peak, before = _descend(curvatures, peak, old[1], steps(old[0]), tolerance) if old else peak, np.inf
    for _ in range(_HESSIANS):
        hessian = curvatures.hessian(peak.values)
        exact, slope = hessian.factor(), peak.gradient[curvatures.random]
        if (factor := exact or hessian.shifted_factor()) is None:
            return None
        gain = slope @ factor.solve(slope)
        if gain < (REACHED if exact is None else tolerance) or 0.25 * before < gain < _ROUNDING:
            return None if exact is None else (peak, hessian, exact)
        moved, before = _descend(curvatures, peak, factor, steps(hessian), min(gain, tolerance)), gain
        if moved is peak and gain >= _ROUNDING:
            return None
        if exact is not None and _ROUNDING / _AT_CORNER < gain < 1 and peak.value - moved.value < _AT_CORNER * gain:
            return None  # as at a hockey stick's breakpoint, where there is no curvature to integrate by
        peak = moved
    return None
