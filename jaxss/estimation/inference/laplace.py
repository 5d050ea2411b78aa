"""The Laplace approximation to the likelihood with random effects integrated out.

The gradient is exact, by third derivatives and the implicit function theorem.
As in TMB, the Hessian of the log determinant is a difference of its exact gradient.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.newton import GRADIENT_TOLERANCE, Quadratic, newton_steps
from jaxss.estimation.inference.objective import Curvature, Objective, Report
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.search import descend
from jaxss.estimation.inference.surface import Places, Point, Surface
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.priors import Beta, SymmetricBeta

_INNER_STEPS, _INNER_GAIN = 60, 1e-19
_DIFFERENCE = 1e-5  # in standard errors


def integrated(problem: Problem, random: str | Sequence[str]) -> tuple[Problem, tuple[str, ...], tuple[str, ...]]:
    """The problem to fit, the names of its random effects, and those of their variances."""
    asked = ((random,) if isinstance(random, str) else tuple(random)) or getattr(problem.layout.tree, "_random", ())
    if not asked:
        return problem, (), ()
    model, effects, variances = problem.for_integration(asked)
    return problem_of(model, problem.data), effects, variances


class _Mode(NamedTuple):
    """The random effects at their mode."""

    values: np.ndarray
    value: float
    gradient: np.ndarray
    response: np.ndarray  # of the mode to each parameter
    log_volume: float
    volume_gradient: np.ndarray


class Marginal:
    """An objective of the fixed effects. Its vectors have places for the random effects too."""

    def __init__(self, joint: Objective, effects: tuple[str, ...], values: np.ndarray) -> None:
        self.joint, self.problem, self.layout, self._values = joint, joint.problem, joint.layout, values
        joint.expect_many_hessians()
        places = np.unique(np.concatenate([self.layout.find(name) for name in effects]))
        self.random, self.phase = places[places < self.layout.count], self.layout.last_phase
        if not 0 < len(self.random) < self.layout.count:
            raise InputError("random effects need a phase of 1 or more, and another parameter beside them.")
        self.with_extra = joint.with_extra
        self._best: _Mode | None = None
        self._last: _Mode | None = None

    @property
    def evaluations(self) -> int:
        return self.joint.evaluations

    def drop_crossed_bounds(self, values: np.ndarray) -> list[str]:
        """The integral knows no bounds, so those that a mode reaches are no part of the result. Gives their labels."""
        layout, box = self.layout, Coordinates.of_layout(self.layout, self.random)
        below, above = (
            self.random[gap <= 1e-6 * np.abs(box.scale)]
            for gap in (values[self.random] - box.lower, box.upper - values[self.random])
        )

        def widened(name: str, param: Param) -> Param:
            if param.soft_bounds or isinstance(param.prior, Beta | SymmetricBeta):
                return param  # these bounds are part of a density
            lower = -np.inf if np.isin(layout.places[name], below).any() else param.bounds[0]
            upper = np.inf if np.isin(layout.places[name], above).any() else param.bounds[1]
            return with_fields(param, bounds=(lower, upper))

        if crossed := [layout.labels[i] for i in np.union1d(below, above)]:
            self.problem = copy.copy(self.problem)
            self.layout = self.problem.layout = Layout(map_params(widened, layout.tree))
            self.joint, evaluations = self.joint.like(self.problem), self.evaluations
            self.joint.evaluations = evaluations
        return crossed

    def _inner_optimum(self, values: np.ndarray) -> tuple[np.ndarray, Curvature] | None:
        """Newton's method, which keeps a Hessian for as long as it gives fast progress."""
        joint, random = self.joint, self.random
        value, gradient = joint.gradient(values, self.phase)
        steps, gain = None, np.inf
        for _ in range(_INNER_STEPS):
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return None
            fresh = steps is None or np.sum((steps.T @ gradient[random]) ** 2) > 0.05 * gain
            if fresh or steps is None:
                curvature = joint.curvature(values, self.phase, random)
                steps = Quadratic(curvature.hessian).steps
            before, gain = gain, np.sum((steps.T @ gradient[random]) ** 2)
            if gain < _INNER_GAIN or (gain < 1e-12 and gain > 0.5 * before):
                return values, curvature if fresh else joint.curvature(values, self.phase, random)
            step = np.zeros(len(values))
            step[random] = -steps @ (steps.T @ gradient[random])
            for fraction in 0.3 ** np.arange(20):
                found = joint.gradient(values + fraction * step, self.phase)
                if found[0] <= value + 1e-11 * (1e3 + abs(value)):
                    break
            values, (value, gradient) = values + fraction * step, found
        return None

    def _mode(self, values: np.ndarray, curvature: Curvature) -> _Mode | None:
        try:
            root = np.linalg.inv(np.linalg.cholesky(curvature.hessian))
        except np.linalg.LinAlgError:
            return None
        directions = np.zeros((len(root), len(values)))
        directions[:, self.random] = root
        response = -root.T @ (root @ curvature.rows)
        volume = 0.5 * self.joint.bending(values, self.phase, np.stack([directions, directions], axis=1))
        value, gradient = self.joint.gradient(values, self.phase)
        log_volume = -np.log(np.diag(root)).sum() - 0.5 * len(root) * np.log(2 * np.pi)
        volume, gradient = (g + g[self.random] @ response for g in (volume, gradient))
        return _Mode(values, value + log_volume, gradient + volume, response, log_volume, volume)

    def _predicted(self, values: np.ndarray, near: _Mode) -> np.ndarray:
        change = values - near.values
        change[self.random] = 0
        change[self.random] = near.response @ change
        return near.values + change

    def at(self, values: np.ndarray) -> _Mode | None:
        if self._last is not None and np.delete(values == self._last.values, self.random).all():
            return self._last
        starts = [values]
        if self._best is not None:
            plain = values.copy()
            plain[self.random] = self._best.values[self.random]
            starts = [self._predicted(values, self._best), plain]
        start = min(starts, key=lambda start: np.nan_to_num(self.joint.gradient(start, self.phase)[0], nan=np.inf))
        found = self._inner_optimum(start)
        self._last = mode = found and self._mode(*found)
        if mode is not None and (self._best is None or mode.value <= self._best.value):
            self._best = mode
        return mode

    def gradient(self, values: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        mode = self.at(values)
        return (np.inf, np.zeros(len(values))) if mode is None else (mode.value, mode.gradient)

    def _solved(self, values: np.ndarray) -> _Mode:
        if (mode := self.at(values)) is None:
            raise InputError("the random effects have no mode at these values. Try other starting values.")
        return mode

    def report(self, values: np.ndarray, phase: int) -> Report:
        mode = self._solved(values)
        report = self.joint.report(mode.values, phase)
        return report._replace(terms=report.terms | {"laplace": float(mode.log_volume)})

    def reduced(self, hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The Hessian among the free fixed effects, from one among all the parameters."""
        cross = hessian[np.ix_(self.random, free)]
        return hessian[np.ix_(free, free)] - cross.T @ np.linalg.solve(hessian[np.ix_(self.random, self.random)], cross)

    def _whole_curvature(self, values: np.ndarray, free: np.ndarray, exact: bool) -> Curvature:
        """With `exact`, its inverse is the covariance of the fixed and the random effects together."""
        mode, everything = self._solved(values), np.arange(len(values))
        curvature = self.joint.curvature(mode.values, self.phase, everything)
        if not exact:
            return curvature
        box = Surface(self, values, self.phase).coordinates
        scales = np.abs(np.diag(self.reduced(curvature.hessian, free))) + box.scale[free] ** -2
        columns = []
        for place, step in zip(free, _DIFFERENCE / np.sqrt(scales), strict=True):
            step = step if values[place] + step < box.upper[place] else -step
            moved = self._predicted(mode.values + step * (everything == place), mode)
            beside = self._mode(moved, self.joint.curvature(moved, self.phase, self.random))
            columns.append((beside.volume_gradient - mode.volume_gradient)[free] / step if beside else np.nan * free)
        hessian = curvature.hessian.copy()
        hessian[np.ix_(free, free)] += (np.array(columns) + np.array(columns).T) / 2
        return curvature._replace(hessian=hessian)

    def curvature(self, values: np.ndarray, phase: int, free: np.ndarray) -> Curvature:
        whole = self._whole_curvature(values, free, exact=True)
        return whole._replace(hessian=self.reduced(whole.hessian, free))

    def optimum(
        self, watch: Callable[[Point], None], errors: bool = True, held: Places = ()
    ) -> tuple[Point, Curvature]:
        """The point and the curvature among all the parameters. The costly exact one comes last."""
        surface = Surface(self, self._values, self.phase, np.append(self.random, held))
        point = surface.start()

        def quadratic(exact: bool) -> tuple[Curvature, Quadratic]:
            whole = self._whole_curvature(point.values, surface.free, exact)
            return whole, Quadratic(surface.in_coordinates(self.reduced(whole.hessian, surface.free), point))

        for _ in range(6):
            (whole, near), before = quadratic(exact=False), point.value
            point = descend(surface, point, near.cautious_steps, 60, 1e-7, watch)
            if before - point.value < 0.5:
                break
        for _ in range(4):
            if not errors and np.linalg.norm(near.cautious_steps.T @ point.slope) < 1e-3:
                break
            (whole, near), before = quadratic(exact=True), point.value
            point = newton_steps(surface, point, near)
            if before - point.value < 5e-5 and surface.open_gradient(point).max() < GRADIENT_TOLERANCE:
                break
        mode = self._solved(point.values)
        gradient = np.where(np.isin(np.arange(len(mode.values)), self.random), 0.0, mode.gradient)
        return point._replace(values=mode.values, gradient=gradient), whole
