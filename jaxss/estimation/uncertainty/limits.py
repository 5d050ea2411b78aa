"""Where a profile crosses the 95 % level."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.refit import Refit

HALF_CHI_SQUARED = {1: 1.920729410347062, 2: 2.995732273553991}  # at 95 %, by degrees of freedom
_LEVEL = HALF_CHI_SQUARED[1]
_MOST_STEPS, _MOST_FAILURES, _REFINEMENTS = 14, 5, 6
_CLOSE = 0.003  # in standard deviations

Points = dict[float, Refit]
Solve = Callable[[float, np.ndarray], Refit]  # at a value, from the parameters of a point nearby


class Limit(NamedTuple):
    """One end of an interval. If it is open, `value` is NaN and the rest tell how far the profile went."""

    value: float
    furthest: float
    rise: float


class Side:
    """The points of a profile on one side of its lowest. `sign` is -1 for those below it."""

    def __init__(self, points: Points, solve: Solve, sign: int) -> None:
        self.points, self._solve, self._sign = dict(points), solve, sign
        self._centre = min((x for x in points if points[x].converged), key=lambda x: points[x].objective)

    def _rise(self, x: float) -> float:
        return self.points[x].objective - self.points[self._centre].objective

    def _bracket(self) -> tuple[float, float | None, float | None]:
        """The last point within the interval, and after it the first that converged and the first that did not."""
        outward = sorted((x for x in self.points if self._sign * (x - self._centre) >= 0), reverse=self._sign < 0)
        inside = [x for x in outward if self.points[x].converged and self._rise(x) <= _LEVEL][-1]
        beyond = outward[outward.index(inside) + 1 :]
        good, failed = (next((x for x in beyond if self.points[x].converged == kind), None) for kind in (True, False))
        return inside, good, failed

    def _add(self, x: float, nearby: float) -> bool:
        self.points[x] = self._solve(x, self.points[nearby].values)
        return self.points[x].converged

    def extend(self, bound: float, stride: float) -> Points:
        """Go on in growing strides until the level is crossed or the bound is met, and back off from failures."""
        failures = 0
        for _ in range(_MOST_STEPS):
            inside, outside, failed = self._bracket()
            if outside is not None or inside == bound or failures == _MOST_FAILURES:
                break
            ahead = inside + self._sign * max(0.6 * abs(inside - self._centre), stride)
            ahead = bound if self._sign * (ahead - bound) > 0 else ahead
            failures += not self._add(ahead if failed is None else (inside + failed) / 2, inside)
        return self.points

    def limit(self) -> Limit:
        """The root of twice the rise is nearly straight, so a few steps of false position find the crossing."""
        target, missed = np.sqrt(2 * _LEVEL), np.inf
        for turn in range(_REFINEMENTS + 1):
            inside, outside, _ = self._bracket()
            if outside is None:
                return Limit(np.nan, inside, self._rise(inside))
            near, far = (np.sqrt(2 * max(self._rise(x), 0)) for x in (inside, outside))
            share = (target - near) / (far - near)
            x = inside + share * (outside - inside)
            if turn == _REFINEMENTS or missed < _CLOSE or x in self.points:
                break
            trial = x if far < 2 * target else inside + max(share, 0.5) * (outside - inside)  # not to creep at a cliff
            if not self._add(trial, inside):
                break
            missed = abs(np.sqrt(2 * max(self._rise(trial), 0)) - target)
        return Limit(float(x), float(x), _LEVEL)
