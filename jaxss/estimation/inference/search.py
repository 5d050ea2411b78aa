"""The quasi-Newton search and the rescue. No other module imports jaxopt or optax."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxss.estimation.inference.surface import Point, Surface

FIRST_STEP = 0.05  # in coordinates, where the span between two bounds is pi
_MEMORY = 40
_RESCUE_STEPS, _RESCUE_RATE = 400, 0.03


def load_solver() -> Any:
    """jaxopt's L-BFGS, whose import is slow enough to be done while the objective compiles."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    return jaxopt.ScipyMinimize


def descend(
    surface: Surface, start: Point, steps: np.ndarray, iterations: int, gain: float, watch: Callable[[Point], None]
) -> Point:
    """L-BFGS from `start`, in a space whose unit steps are the columns of `steps`.

    It stops when ten evaluations in a row gain less than `gain`, and returns the best point seen.
    """
    best, best_z, history = start, np.zeros(steps.shape[1]), [start.value]

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, best_z
        z = np.asarray(z)
        point = surface.at(start.y + steps @ z) if z.any() else start
        if not np.isfinite(point.value):
            # A wall that rises away from the best point turns the line search back.
            away = steps.T @ (point.y - best.y)
            return best.value + 1e3 * (1 + abs(best.value)), 1e3 * (1 + abs(best.value)) * away / (
                away @ (z - best_z) + 1e-300
            )
        slope = steps.T @ point.slope
        if point.value <= best.value:
            best, best_z = point, z
            history.append(best.value)
            watch(best)
            # Left to end by itself, jaxopt would compile programs to pack a result that is not needed.
            if len(history) > iterations + 1 or np.abs(slope).max(initial=0) <= np.sqrt(gain) / 100:
                raise StopIteration
        if len(history) > 10 and history[-11] - best.value < gain:
            raise StopIteration
        return point.value, slope

    options = {"maxcor": _MEMORY, "ftol": 1e-15, "gtol": 0.0, "maxfun": 3 * iterations}
    lbfgs = load_solver()
    solver = lbfgs(fun=evaluate, value_and_grad=True, jit=False, method="L-BFGS-B", maxiter=iterations, options=options)
    with contextlib.suppress(StopIteration):
        lbfgs.run(solver, best_z)  # the instance's own `run` is wrapped for differentiation, and is slow to stop
    return best


def rescue(surface: Surface, start: Point) -> Point:
    """Adam, whose steps do not grow with the gradient, so that a cliff cannot throw it far."""
    import jax
    import optax

    adam = optax.adam(optax.cosine_decay_schedule(_RESCUE_RATE, _RESCUE_STEPS), b2=0.9)
    update, state, point, best = jax.jit(adam.update), adam.init(start.y), start, start
    for _ in range(_RESCUE_STEPS):
        step, state = update(np.clip(point.slope, -1e100, 1e100), state)
        trial = surface.at(point.y + np.asarray(step))
        point = trial if np.isfinite(trial.value) else best
        best = min(best, point, key=lambda p: p.value)
    return best
