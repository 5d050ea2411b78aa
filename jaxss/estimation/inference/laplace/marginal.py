"""The marginal objective and its exact gradient, by third derivatives and the implicit function theorem.

The mathematics is that of Skaug and Fournier (2006) and Kristensen and others (2016).
"""

from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.laplace.effects import places_of
from jaxss.estimation.inference.laplace.hessian import Curvatures, SparseHessian
from jaxss.estimation.inference.laplace.modes import REACHED, find_mode, peak_at
from jaxss.numerics.sparse.factors import Factor

_DIFFERENCE = 1e-5  # in standard errors


class Mode(NamedTuple):
    """The marginal objective at one point. Vectors hold every estimated parameter, with the effects at their mode."""

    values: np.ndarray
    value: float
    gradient: np.ndarray  # zero for the random effects
    log_volume: float  # what the approximation adds to the joint objective
    volume_gradient: np.ndarray  # its part of the gradient
    hessian: SparseHessian
    factor: Factor


class Response(NamedTuple):
    """How the mode follows the `free` parameters, and the curvature that remains in the joint objective as it does."""

    free: np.ndarray
    slopes: np.ndarray  # by free parameter and random effect
    curvature: np.ndarray


class Marginal:
    """The objective with the random effects integrated out."""

    def __init__(self, joint: CompiledObjective, effects: tuple[str, ...]) -> None:
        joint.expect_many_hessians()
        self.joint, self.layout, self.random = joint, joint.layout, places_of(joint.layout, effects)
        self.effects, self.fixed = effects, np.setdiff1d(np.arange(self.layout.count), self.random)
        self.curvatures = Curvatures(joint, self.random)

    def _following(self, values: np.ndarray, factor: Factor, slopes: np.ndarray) -> np.ndarray:
        """Gradients, given that the random effects move to stay at their mode."""
        total, moves = np.zeros_like(slopes), factor.solve(slopes[:, self.random])
        total[:, self.fixed] = slopes[:, self.fixed] - self.curvatures.times(values, moves)
        return total

    def _predicted(self, values: np.ndarray, near: Mode, response: Response) -> np.ndarray:
        predicted = values.copy()
        predicted[self.random] = near.values[self.random] + (values - near.values)[response.free] @ response.slopes
        return predicted

    def at(
        self, values: np.ndarray, near: Mode | None = None, response: Response | None = None, tolerance: float = REACHED
    ) -> Mode | None:
        """None if there is no mode. The search for it starts from a mode nearby, or else from `values`."""
        starts = [values.copy()]
        if near is not None:
            starts[0][self.random] = near.values[self.random]
            starts += [self._predicted(values, near, response)] if response else []
        start = min((peak_at(self.curvatures, x) for x in starts), key=lambda p: p.value if p.is_finite else np.inf)
        if (
            found := find_mode(self.curvatures, start, (near.hessian, near.factor) if near else None, tolerance)
        ) is None:
            return None
        (values, value, gradient), hessian, factor = found
        volume_slope = self.curvatures.volume_slope(values, hessian, factor)
        # What is left of the way to the mode changes the determinant in the first order, and the rest in the second.
        log_volume = 0.5 * (factor.log_determinant - len(self.random) * np.log(2 * np.pi))
        log_volume -= (volume_slope + gradient / 2)[self.random] @ factor.solve(gradient[self.random])
        gradient, volume = self._following(values, factor, np.stack([gradient, volume_slope]))
        mode = Mode(values, float(value + log_volume), gradient + volume, float(log_volume), volume, hessian, factor)
        return mode if np.isfinite(mode.value) and np.isfinite(mode.gradient).all() else None

    def response(self, mode: Mode, free: np.ndarray) -> Response:
        """It costs one product and one solve for each of the `free` parameters."""
        rows = self.curvatures.rows(mode.values, free)
        slopes = -mode.factor.solve(rows[:, self.random])
        curvature = rows[:, free] + slopes @ rows[:, self.random].T
        return Response(free, slopes, (curvature + curvature.T) / 2)

    def volume_curvature(self, mode: Mode, response: Response, spans: np.ndarray) -> np.ndarray:
        """The rest of the marginal Hessian. As in TMB, it is a difference of the log determinant's exact gradient.

        `spans` stand in for the standard errors of parameters that have little curvature.
        """
        free, columns = response.free, []
        for place, step in zip(
            free, _DIFFERENCE / np.sqrt(np.abs(np.diag(response.curvature)) + spans**-2), strict=True
        ):
            step = step if mode.values[place] + step < self.layout.upper[place] else -step
            moved = self._predicted(mode.values + step * (np.arange(len(mode.values)) == place), mode, response)
            hessian = self.curvatures.hessian(moved)
            if (factor := hessian.factor()) is None:
                return np.full((len(free), len(free)), np.nan)
            volume = self._following(moved, factor, self.curvatures.volume_slope(moved, hessian, factor)[None])[0]
            columns.append((volume - mode.volume_gradient)[free] / step)
        return (np.array(columns) + np.array(columns).T).reshape(len(free), len(free)) / 2

    def report(self, mode: Mode) -> Report:
        """The joint objective's results at the mode, with the approximation's own term."""
        report = self.joint.report(mode.values, self.layout.last_phase)
        return report._replace(terms=report.terms | {"laplace": mode.log_volume})
