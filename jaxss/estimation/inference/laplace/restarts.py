"""A search for other minima of a model with random effects.

They differ in which variance takes up a misfit and, with heavy tails, in which errors count as outliers.
Both follow from the variances with which the search begins.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.laplace.marginal import Marginal, Mode
from jaxss.estimation.inference.laplace.outer import Optimum, minimise

_FEW, _MANY, _WIDEST = 4, 24, 4.0  # restarts of a plain and of a thorough fit, and the most that each scales an sd by
_SAME, _CLEARLY = 0.01, 1.92  # differences in the objective. The second is that of a 95 % interval


def _restarts(marginal: Marginal, start: np.ndarray, variances: tuple[str, ...], count: int) -> list[Mode]:
    layout, ends, random = marginal.layout, [], np.random.default_rng(0)
    scaled = np.concatenate(list(map(layout.find, variances))) if variances else marginal.fixed
    scaled = scaled[(scaled < layout.count) & ((layout.upper[scaled] > 1) | (not variances))]  # not the correlations
    for _ in range(count):
        values = start.copy()
        moved = start[scaled] * _WIDEST ** random.uniform(-0.5, 1, len(scaled))
        values[scaled] = np.clip(moved, layout.lower[scaled], layout.upper[scaled])
        with contextlib.suppress(InputError):  # there is no mode to start from
            end = minimise(marginal, values, errors=False)
            ends += [end.mode] * end.converged
    return ends


def among_minima(
    marginal: Marginal, start: np.ndarray, variances: tuple[str, ...], thorough: bool, watch: Callable[[float], None]
) -> tuple[Optimum, list[str]]:
    """The minimum from this start, unless another is clearly lower or the search is `thorough`, and any caution."""
    optimum, problem = minimise(marginal, start, watch=watch), marginal.joint.problem
    if not (thorough or problem.has_heavy_tails()):
        return optimum, []
    ends = [optimum.mode, *_restarts(marginal, start, variances, _MANY if thorough else _FEW)]
    lowest = min(ends, key=lambda end: end.value)
    if lowest.value < optimum.mode.value - (_SAME if thorough else _CLEARLY):
        optimum = minimise(marginal, lowest.values, watch=watch)
    if all(abs(end.value - optimum.mode.value) < _SAME for end in ends):
        return optimum, []
    values = ", ".join(sorted({f"{end.value:.2f}" for end in ends}, key=float)[:6])
    remedy = "" if thorough else " Search for the lowest with --thorough, or thorough=True."
    return optimum, [
        f"Other starts give other minima, and so other results: their objectives include {values}.{remedy}"
    ]
