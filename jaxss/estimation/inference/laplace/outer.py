"""The outer search, over the parameters that are not integrated out. Each evaluation is dear, so it takes few.

The marginal Hessian has two parts. The joint objective's is cheap, and is worked out at every step. The log
determinant's costs an evaluation for each parameter, so it is learnt from the steps by secant updates,
and worked out only at the end or where learning fails. Steps stay within a trust region.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.laplace.marginal import Marginal, Mode, Response
from jaxss.estimation.inference.laplace.modes import REACHED, no_mode
from jaxss.estimation.inference.newton import GRADIENT_TOLERANCE, Quadratic
from jaxss.estimation.inference.surface import Places

_STEPS, _FAILURES = 400, 12
_FIRST_RADIUS, _WIDEST = 1.0, 1e3  # in coordinates, where the span between two bounds is pi
_CORNERED = 1e-5  # if even a step this short leaves no mode, the search can only creep along that edge
# Twice the gain that remains: where a refit ends, where a fit may, and where it takes its Hessian if it can get there.
_ROUGHLY, _CLOSELY, _SETTLED = 1e-7, 1e-8, 1e-11
_ROUGHEST = 1e-4  # twice the gain that may remain at a mode, far from the optimum
_SAME_HESSIAN = 1e-3  # a move of fewer standard errors than this leaves the determinant's part as it was
_AT_BOUND, _LEFT_TO_GAIN = 1e-3, 1e-6  # a part of the scale, and of the objective
_log = logging.getLogger(__name__)


class Optimum(NamedTuple):
    """Where a search ended. The Hessian is among `response.free`, and is exact if errors were asked for."""

    mode: Mode
    response: Response
    hessian: np.ndarray
    converged: bool
    learnt: np.ndarray | None = None  # of the determinant's curvature, which serves a search of similar data


def _step_within(quadratic: Quadratic, slope: np.ndarray, radius: float, reach: np.ndarray) -> tuple[np.ndarray, float]:
    """Levenberg and Marquardt's step, with curvatures taken as positive, and the gain that it promises."""
    axes, lengths, _ = np.linalg.svd(quadratic.steps / reach[:, None])
    pull, curvatures, damping = axes.T @ (reach * slope), np.maximum(lengths, 1e-150) ** -2, 0.0
    for _ in range(50):
        step = -pull / (curvatures + damping)
        if (length := np.linalg.norm(step)) < 1.05 * radius:
            break
        damping += (length / radius - 1) * length**2 / np.sum(step**2 / (curvatures + damping))
    return reach * (axes @ step), float(-step @ (pull + 0.5 * curvatures * step))


def _correction(step: np.ndarray, miss: np.ndarray, expected: np.ndarray, miss_size: float) -> np.ndarray:
    """What to add to a Hessian that `expected` a change of slope over a step, and fell short by `miss`.

    It is the update of rank one, unless that is unstable, and then Powell's damped BFGS. `miss_size` is the miss's
    square in the metric of the inverse Hessian.
    """
    if not (bend := expected @ step) > 0:
        return np.zeros((len(step), len(step)))
    if abs(miss @ step) > 0.1 * np.sqrt(bend * miss_size):
        return np.outer(miss, miss) / (miss @ step)
    seen = expected + miss * (1.0 if miss @ step > -0.8 * bend else -0.8 * bend / (miss @ step))
    return np.outer(seen, seen) / (seen @ step) - np.outer(expected, expected) / bend


def _stretch(box: Coordinates, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of each parameter by its log or logit between its bounds, and the slope of that slope's log.

    The determinant's curvature is learnt on those scales, on which it is nearly constant for an sd or a correlation.
    """
    below, above = (gap + 1e-4 * np.abs(box.scale) for gap in (values - box.lower, box.upper - values))
    return np.where(np.isfinite(below), below, 1) * np.where(np.isfinite(above), above, 1), 1 / below - 1 / above


class _FalseMode(Exception):
    """What seemed a mode, when it was found roughly, is not near one."""


class _Search:
    """The best point so far, and what is known of the curvature there."""

    def __init__(
        self, marginal: Marginal, values: np.ndarray, held: Places, learnt: np.ndarray | None, roughest: float = REACHED
    ) -> None:
        self.roughest, self.has_heavy_tails = roughest, marginal.joint.problem.has_heavy_tails()
        self.marginal, self.free = marginal, np.setdiff1d(marginal.fixed, held).astype(int)
        self.box = Coordinates.of_layout(marginal.layout, self.free)
        given = self.box.of(values[self.free])
        for y in (self.box.off_bounds(given), given):
            if (mode := marginal.at(self._values(values, y), tolerance=roughest)) is not None:
                break
        else:
            raise no_mode(marginal.curvatures, values)
        self._move(y, mode)
        self.learnt = learnt if learnt is not None and len(learnt) == len(y) else np.zeros((len(y), len(y)))
        self.radius, self.roughness = _FIRST_RADIUS, roughest
        self.exact_at: np.ndarray | None = None
        self.since_exact = self.failures = 0
        self.is_cornered = False

    def _values(self, values: np.ndarray, y: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[self.free] = self.box.values(y)
        return values

    def _move(self, y: np.ndarray, mode: Mode) -> None:
        self.y, self.mode, self.response = y, mode, self.marginal.response(mode, self.free)
        self.gradient = mode.gradient[self.free]
        self.slope = self.gradient * self.box.slope(y)

    @property
    def volume(self) -> np.ndarray:
        """The determinant's curvature, as far as it is known."""
        stretch, growth = _stretch(self.box, self.mode.values[self.free])
        return self.learnt / np.outer(stretch, stretch) - np.diag(growth * self.mode.volume_gradient[self.free])

    def in_coordinates(self) -> np.ndarray:
        """The Hessian, as far as it is known."""
        hessian, slope = self.response.curvature + np.nan_to_num(self.volume), self.box.slope(self.y)
        return hessian * np.outer(slope, slope) + np.diag(self.gradient * self.box.bend(self.y))

    def steepest(self) -> float:
        """The largest gradient, but for parameters that a bound holds."""
        return float(np.abs(self.gradient[~self.box.held(self.mode.values[self.free], self.gradient)]).max(initial=0))

    def is_exact(self) -> bool:
        """Whether the determinant's curvature was worked out here, or as good as here."""
        if self.exact_at is None:
            return False
        move = self.y - self.exact_at
        return bool(abs(move @ self.in_coordinates() @ move) < _SAME_HESSIAN**2 and np.abs(move).max() < 0.01)

    def make_exact(self) -> None:
        """Work out the determinant's curvature here."""
        volume = self.marginal.volume_curvature(self.mode, self.response, np.abs(self.box.scale))
        stretch, growth = _stretch(self.box, self.mode.values[self.free])
        self.learnt = (volume + np.diag(growth * self.mode.volume_gradient[self.free])) * np.outer(stretch, stretch)
        self.exact_at, self.since_exact, self.failures = self.y, 0, 0
        self.radius = max(self.radius, 0.1 * _FIRST_RADIUS)

    def _learn(self, trial: Mode, step: np.ndarray, quadratic: Quadratic) -> None:
        ends = [mode.values[self.free] for mode in (self.mode, trial)]
        before, after, midway = (_stretch(self.box, x)[0] for x in (*ends, (ends[0] + ends[1]) / 2))
        moved = (ends[1] - ends[0]) * (1 / before + 4 / midway + 1 / after) / 6  # in logits, by Simpson's rule
        change = after * trial.volume_gradient[self.free] - before * self.mode.volume_gradient[self.free]
        slope = self.box.slope(self.y + step / 2)
        ratio = np.divide(midway, slope, out=np.zeros(len(step)), where=np.abs(slope) > 1e-4 * np.abs(self.box.scale))
        expected = ratio * np.linalg.solve(quadratic.steps.T, np.linalg.solve(quadratic.steps, step))
        learnt = np.nan_to_num(self.learnt)
        miss = change - learnt @ moved
        self.learnt = learnt + _correction(
            moved, miss, expected, np.sum((miss * slope / midway @ quadratic.steps) ** 2)
        )

    def _tolerance(self, gain: float) -> float:
        """For the mode. While much is left to gain, it need not be found closely."""
        return float(np.fmax(np.minimum(1e-4 * min(gain, 1.0) ** 2, self.roughest), REACHED))

    def refine(self, gain: float) -> bool:
        """Find the mode more closely, if so small a gain calls for that. Gives whether it did."""
        if self.roughness <= (tolerance := self._tolerance(gain)) * (1e3 if tolerance > REACHED else 1):
            return False
        if (mode := self.marginal.at(self.mode.values, self.mode, tolerance=tolerance)) is None:
            raise _FalseMode
        self._move(self.y, mode)
        self.roughness = tolerance
        return True

    def leave_bounds(self) -> None:
        """Move off any bound that no longer holds. Its coordinate has no slope there, so no step would."""
        y = self.box.of(self.mode.values[self.free])
        released = (self.box.off_bounds(y) != y) & (self.gradient * self.box.bend(y) < 0)
        released &= (np.abs(self.gradient) >= GRADIENT_TOLERANCE) & (np.diag(self.in_coordinates()) < 0)
        if released.any():
            y = np.where(released, self.box.off_bounds(y), self.y)
            trial = self.marginal.at(self._values(self.mode.values, y), self.mode, self.response)
            if trial is not None and trial.value < self.mode.value:
                self._move(y, trial)
                self.radius, self.failures = max(self.radius, 0.1 * _FIRST_RADIUS), 0

    def _reach(self, quadratic: Quadratic) -> np.ndarray:
        """The trust region's shape. While much is left to gain, it keeps a variance from leaping to zero.

        There the objective is flat, and the way back takes dozens of steps. With heavy tails that saves none,
        and the path decides which minimum is reached.
        """
        if self.has_heavy_tails or np.sum((quadratic.cautious_steps.T @ self.slope) ** 2) < 1:
            return np.ones(len(self.y))
        return np.maximum(np.abs(self.box.slope(self.y) / self.box.scale), 0.1) / 2

    def step(self, quadratic: Quadratic) -> None:
        """Try one step. Near the optimum the gain is lost in rounding, so the slope judges it."""
        step, promised = _step_within(quadratic, self.slope, self.radius, reach := self._reach(quadratic))
        old, y, noise = self.mode, self.y + step, 1e-13 * (1e3 + abs(self.mode.value))
        trial = self.marginal.at(self._values(old.values, y), old, self.response, self._tolerance(promised))
        gained = -np.inf if trial is None else old.value - trial.value
        self.since_exact += 1
        if trial is not None and promised < 100 * noise and gained > -100 * noise:
            slopes = np.array([trial.gradient[self.free] * self.box.slope(y), self.slope])
            after, before = np.linalg.norm(slopes @ quadratic.cautious_steps, axis=1)
            gained = promised if after < before else 0.0
        _log.debug("objective %.6f: promised %.2g, gained %.2g, radius %.2g", old.value, promised, gained, self.radius)
        if trial is not None and gained > -3 * promised and not self.is_exact():
            self._learn(trial, step, quadratic)
        length = float(np.linalg.norm(step / reach))
        self.is_cornered = trial is None and length < _CORNERED
        if gained < 0.25 * promised:
            self.radius = (0.5 if gained > 0 else 0.25) * length
        elif gained > 0.7 * promised:
            self.radius = min(max(self.radius, 2 * length), _WIDEST)
        self.failures = 0 if gained > 0 else self.failures + 1
        if trial is not None and gained > 0:
            self._move(y, trial)
            self.roughness = self._tolerance(promised)


def _resting(marginal: Marginal, mode: Mode, place: int) -> Mode | None:
    """The mode with a parameter as far from its bound as leaves nothing to gain, if the objective falls toward that."""
    box = Coordinates.of_layout(marginal.layout, np.array([place]))
    bound, inward = min((box.lower[0], 1), (box.upper[0], -1), key=lambda end: abs(end[0] - mode.values[place]))
    if not abs(bound - mode.values[place]) < _AT_BOUND * abs(box.scale[0]):
        return None
    for gap in abs(box.scale[0]) * np.logspace(-3, -12, 19):
        trial = marginal.at(np.where(np.arange(len(mode.values)) == place, bound + inward * gap, mode.values), mode)
        if trial is None or not (slope := inward * trial.gradient[place]) > 0:
            break
        if slope * gap < _LEFT_TO_GAIN:
            return trial
    return None


def minimise(
    marginal: Marginal,
    values: np.ndarray,
    held: Places = (),
    errors: bool = True,
    watch: Callable[[float], None] = lambda _: None,
    learnt: np.ndarray | None = None,
) -> Optimum:
    """The minimum from these values. Without `errors` it is within a thousandth of a standard error.

    As a variance nears zero, or a correlation one, its derivatives are lost in rounding. It is then held just short.
    """
    optimum = _minimise(marginal, values, held, errors, watch, learnt)
    mode, free = optimum.mode, optimum.response.free
    inside = ~Coordinates.of_layout(marginal.layout, free).held(mode.values[free], mode.gradient[free])
    hessian = optimum.hessian[np.ix_(inside, inside)]
    if optimum.converged and (Quadratic(hessian).curvatures > -1e-5).all():
        return optimum
    rested: list[int] = []
    for place in free.tolist():
        if (found := _resting(marginal, mode, place)) is not None:
            mode, rested = found, [*rested, place]
    if not rested:
        return optimum
    again = _minimise(marginal, mode.values, [*held, *rested], errors, watch)
    still_falls = (again.mode.gradient[rested] * mode.gradient[rested] > 0).all()
    return again if still_falls and again.mode.value < optimum.mode.value + 100 * _LEFT_TO_GAIN else optimum


def _minimise(
    marginal: Marginal,
    values: np.ndarray,
    held: Places,
    errors: bool,
    watch: Callable[[float], None],
    learnt: np.ndarray | None = None,
) -> Optimum:
    try:
        return _to_the_end(_Search(marginal, values, held, learnt, _ROUGHEST), errors, watch)
    except _FalseMode:
        return _to_the_end(_Search(marginal, values, held, None), errors, watch)


def _to_the_end(search: _Search, errors: bool, watch: Callable[[float], None]) -> Optimum:
    converged = False
    if not len(search.free):
        search.refine(0.0)
        return Optimum(search.mode, search.response, search.volume, True)
    for _ in range(_STEPS):
        search.leave_bounds()
        watch(search.mode.value)
        quadratic, exact, steepest = Quadratic(search.in_coordinates()), search.is_exact(), search.steepest()
        gain = np.sum((quadratic.cautious_steps.T @ search.slope) ** 2)
        if search.refine(0.0 if search.failures > 2 else gain):
            continue
        # The log of a variance that goes to zero gains less at each step, and never arrives.
        running_off = np.abs(quadratic.newton(search.slope)).max() > 1e-3
        close = gain < _CLOSELY and (steepest < GRADIENT_TOLERANCE or not running_off)
        tolerance = GRADIENT_TOLERANCE * (1 if running_off or search.failures else 0.01)
        converged = exact and close and steepest < tolerance if errors else gain < _ROUGHLY
        if converged or search.is_cornered or (exact and search.failures >= (2 if close else _FAILURES)):
            break
        settled = close and (gain < _SETTLED or running_off or search.failures)
        if not exact and (settled or search.failures >= _FAILURES or search.since_exact > 20 + 2 * len(search.free)):
            search.make_exact()
        else:
            search.step(quadratic)
    search.refine(0.0)
    if errors and not search.is_exact():
        search.make_exact()
    converged = converged or (search.is_exact() and search.steepest() < GRADIENT_TOLERANCE)
    hessian = search.response.curvature + search.volume
    return Optimum(search.mode, search.response, hessian, bool(converged), search.learnt)
