"""From near an optimum to the optimum itself, with the exact Hessian."""

from collections.abc import Callable

import numpy as np

from jaxss.estimation.inference.objective import Curvature
from jaxss.estimation.inference.search import descend
from jaxss.estimation.inference.surface import Point, Surface

GRADIENT_TOLERANCE = 1e-4
_ROUNDS, _IDLE_ROUNDS, _IDLE_GAIN = 30, 10, 0.1
_QUICK_ROUNDS = 6  # of a refit, before it takes the full search
_SAME_HESSIAN = 0.01  # a move of fewer standard errors than this leaves the Hessian as it was
_LONGEST_STEP = 0.5  # in coordinates, per standard error, along a direction with little curvature


class Quadratic:
    """The Hessian's eigenvectors, each scaled to one standard error."""

    def __init__(self, hessian: np.ndarray) -> None:
        hessian = np.nan_to_num(hessian, nan=0.0, posinf=1e100, neginf=-1e100)
        scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + 1e-6)
        self.curvatures, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
        self.steps = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(self.curvatures), 1e-10))
        self.cautious_steps = self.steps / np.maximum(np.abs(self.steps).max(axis=0) / _LONGEST_STEP, 1)

    def newton(self, slope: np.ndarray) -> np.ndarray:
        """The Newton step for this slope, shortened if it is long."""
        step = -self.steps @ (self.steps.T @ slope)
        return step / max(np.abs(step).max() / _LONGEST_STEP, 1)


def _noise(point: Point) -> float:
    return 1e-13 * (1e3 + abs(point.value))


def newton_steps(surface: Surface, point: Point, quadratic: Quadratic) -> Point:
    """Steps on one Hessian. Near the optimum the gain is lost in rounding, so the slope judges them."""
    for _ in range(8):
        step, size = quadratic.newton(point.slope), np.linalg.norm(quadratic.steps.T @ point.slope)
        for fraction in (1, 0.25, 0.05):
            trial = surface.at(point.y + fraction * step)
            flatter = np.linalg.norm(quadratic.steps.T @ trial.slope) < size
            if trial.value < point.value - _noise(point) or (
                trial.value <= point.value + 100 * _noise(point) and flatter
            ):
                point = trial
                break
        else:
            break
        if surface.open_gradient(point).max() < 1e-3 * GRADIENT_TOLERANCE:
            break
    return point


def _off_saddle(surface: Surface, point: Point, quadratic: Quadratic) -> Point:
    for direction in quadratic.cautious_steps.T[quadratic.curvatures < -1e-6][:3]:
        trials = [surface.at(point.y + length * direction) for length in (1, -1, 0.1, -0.1)]
        point = min([point, *(t for t in trials if t.value < point.value - 100 * _noise(point))], key=lambda p: p.value)
    return point


def converge(surface: Surface, point: Point, watch: Callable[[Point], None]) -> tuple[Point, Curvature]:
    """Alternate Hessians with searches whitened by them, until a Hessian holds at the optimum."""
    idle = 0
    for _ in range(_ROUNDS):
        curvature, hessian = surface.curvature(point)
        quadratic, before = Quadratic(hessian), point
        if np.linalg.norm(quadratic.cautious_steps.T @ point.slope) > _SAME_HESSIAN:
            point = descend(surface, point, quadratic.cautious_steps, 100 + len(point.y) // 2, 1e-8, watch)
        point = newton_steps(surface, _off_saddle(surface, point, quadratic), quadratic)
        watch(point)
        move = point.y - before.y
        settled = move @ hessian @ move < _SAME_HESSIAN**2 and np.abs(move).max() < 0.01
        if settled and (
            surface.open_gradient(point).max() < GRADIENT_TOLERANCE or before.value - point.value < _noise(point)
        ):
            return point, curvature
        if (idle := idle + (not before.value - point.value > _IDLE_GAIN)) == _IDLE_ROUNDS:
            break
    return point, surface.curvature(point)[0]


def reconverge(surface: Surface, point: Point, hessian: np.ndarray) -> tuple[Point, bool]:
    """The optimum of a model like the one that had this Hessian, and whether it was reached.

    It is within a thousandth of a standard error. A new Hessian is computed only if the search fails.
    """
    if not np.isfinite(point.value) or not len(point.y):
        return point, bool(np.isfinite(point.value))
    distance = 0.0  # to the optimum, in standard errors
    for attempt in range(_QUICK_ROUNDS):
        is_stale = attempt > 1 or distance > 1
        quadratic = Quadratic(surface.curvature(point)[1] if is_stale else surface.in_coordinates(hessian, point))
        iterations = (200 + len(point.y)) // (1 + is_stale)
        point = descend(surface, point, quadratic.cautious_steps, iterations, 1e-8, lambda _: None)
        if (distance := float(np.linalg.norm(quadratic.cautious_steps.T @ point.slope))) < 1e-3:
            if not is_stale or quadratic.curvatures.min() > -1e-6:
                return point, True
            break
    point = converge(surface, point, lambda _: None)[0]
    return point, bool(surface.open_gradient(point).max() < GRADIENT_TOLERANCE)
