"""From near an optimum to the optimum itself. Rough Hessians steer the way, and the exact one ends it."""

from collections.abc import Callable

import numpy as np

from jaxss.estimation.inference.compiled import CompiledObjective, Curvature
from jaxss.estimation.inference.search import descend
from jaxss.estimation.inference.surface import Point, Surface

GRADIENT_TOLERANCE = 1e-4
_ROUNDS, _IDLE_ROUNDS, _IDLE_GAIN = 30, 10, 0.1
_QUICK_ROUNDS = 6  # of a refit, before it takes the full search
_SAME_HESSIAN = 0.01  # a move of fewer standard errors than this leaves the Hessian as it was
# For a difference of the gradient: in standard errors with the other parameters held, and in coordinates.
_NUDGE, _LEAST_NUDGE = 3e-6, 2e-10
_STIFF = 1e7  # the curvature that is assumed at first: a nudge that is too long does more harm than a short one
_SKETCH_ERROR = 1e-5  # of the curvatures that come from such differences, where the diagonal is 1
_NEAR = 1e-3  # to the optimum, in standard errors
_LONGEST_STEP = 0.5  # in coordinates, per standard error, along a direction with little curvature


class Quadratic:
    """The Hessian's eigenvectors, each scaled to one standard error."""

    def __init__(self, hessian: np.ndarray) -> None:
        hessian = np.nan_to_num(hessian, nan=0.0, posinf=1e100, neginf=-1e100)
        scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + 1e-6)
        self.curvatures, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
        self.steps = scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(self.curvatures), 1e-10))
        self.cautious_steps = self.steps / np.maximum(np.abs(self.steps).max(axis=0, initial=0) / _LONGEST_STEP, 1)

    def distance(self, point: Point) -> float:
        """To the optimum, in standard errors."""
        return float(np.linalg.norm(self.cautious_steps.T @ point.slope))

    def newton(self, slope: np.ndarray) -> np.ndarray:
        """The Newton step for this slope, shortened if it is long."""
        step = -self.steps @ (self.steps.T @ slope)
        return step / max(np.abs(step).max() / _LONGEST_STEP, 1)


def sketched_hessian(
    surface: Surface[CompiledObjective], point: Point, earlier: np.ndarray | None = None
) -> np.ndarray:
    """The Hessian in the coordinates, roughly, from differences of the gradient. It is only to steer a search by.

    It is quicker than the exact one, and needs no program of its own. An `earlier` Hessian sets the size of each nudge.
    """
    box, free = surface.coordinates, surface.free
    stiffness = _STIFF if earlier is None else np.abs(np.diag(earlier)) + 1
    nudges = np.maximum(_NUDGE / np.sqrt(stiffness), _LEAST_NUDGE * np.maximum(np.abs(point.y), 1))
    moved = np.tile(point.values, (len(free), 1))
    moved[np.arange(len(free)), free] = box.values(point.y + nudges)
    slopes = surface.objective.gradients(moved, surface.phase)[:, free] * box.slope(point.y + np.diag(nudges))
    rows = np.nan_to_num((slopes - point.slope) / nudges[:, None], posinf=0.0, neginf=0.0)
    return (rows + rows.T) / 2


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


def _improved(surface: Surface, point: Point, quadratic: Quadratic, watch: Callable[[Point], None]) -> Point:
    """After a search whitened by one Hessian, and Newton steps on it."""
    if quadratic.distance(point) > _SAME_HESSIAN:
        point = descend(surface, point, quadratic.cautious_steps, 100 + len(point.y) // 2, 1e-8, watch)
    point = newton_steps(surface, _off_saddle(surface, point, quadratic), quadratic)
    watch(point)
    return point


def approach(surface: Surface[CompiledObjective], point: Point, watch: Callable[[Point], None]) -> Point:
    """So near to the optimum that one exact Hessian will usually do."""
    idle, hessian = 0, None
    for _ in range(_ROUNDS):
        quadratic = Quadratic(hessian := sketched_hessian(surface, point, hessian))
        before, point = point, _improved(surface, point, quadratic, watch)
        idle += not before.value - point.value > _IDLE_GAIN
        if quadratic.distance(point) < _NEAR or idle == _IDLE_ROUNDS // 2:
            break
    return point


def converge(surface: Surface, point: Point, watch: Callable[[Point], None]) -> tuple[Point, Curvature]:
    """Alternate Hessians with searches whitened by them, until a Hessian holds at the optimum."""
    idle = 0
    for _ in range(_ROUNDS):
        curvature, hessian = surface.curvature(point)
        before, point = point, _improved(surface, point, Quadratic(hessian), watch)
        move = point.y - before.y
        settled = move @ hessian @ move < _SAME_HESSIAN**2 and np.abs(move).max() < 0.01
        if settled and (
            surface.open_gradient(point).max() < GRADIENT_TOLERANCE or before.value - point.value < _noise(point)
        ):
            return point, curvature
        if (idle := idle + (not before.value - point.value > _IDLE_GAIN)) == _IDLE_ROUNDS:
            break
    return point, surface.curvature(point)[0]


def reconverge(surface: Surface[CompiledObjective], point: Point, hessian: np.ndarray) -> tuple[Point, bool]:
    """The optimum of a model like the one that had this Hessian, and whether it was reached.

    It is within a thousandth of a standard error. A new Hessian is computed only if the search fails.
    """
    if not np.isfinite(point.value) or not len(point.y):
        return point, bool(np.isfinite(point.value))
    distance, guide = 0.0, None  # the guide is the Hessian in use, in the coordinates
    for attempt in range(_QUICK_ROUNDS):
        is_stale = attempt > 1 or distance > 1
        guide = sketched_hessian(surface, point, guide) if is_stale else surface.in_coordinates(hessian, point)
        quadratic = Quadratic(guide)
        iterations = (200 + len(point.y)) // (1 + is_stale)
        point = descend(surface, point, quadratic.cautious_steps, iterations, 1e-8, lambda _: None)
        if (distance := quadratic.distance(point)) < _NEAR:
            if not is_stale or quadratic.curvatures.min() > -_SKETCH_ERROR:
                return point, True
            break
    point = converge(surface, approach(surface, point, lambda _: None), lambda _: None)[0]
    return point, bool(surface.open_gradient(point).max() < GRADIENT_TOLERANCE)
