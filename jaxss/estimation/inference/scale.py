"""Whether the data set an upper limit on the size of a stock.

Light fishing for a short time says little about size. The likelihood is then nearly flat toward large stocks, the
estimate may lie anywhere on that plateau, and its standard error does not show it. So a fit whose size is uncertain
is tried once at ten times that size, with the programs that it has already compiled.
"""

import numpy as np

from jaxss.estimation.inference.newton import Quadratic
from jaxss.estimation.inference.problem import Scale
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.search import descend
from jaxss.estimation.inference.surface import Point, Surface

_FACTOR, _LEAST_FACTOR = 10.0, 3.0  # the size that is tried over the estimate, and the least that is worth telling
_LEVEL = 1.92  # the rise in the objective at the end of a 95 % interval
# The objective is about quadratic in 1 / size, so it stays under that level only if the CV is over about 0.46.
_LARGE_CV = 0.3
_ITERATIONS, _GAIN = 15, 0.05


def scale_cautions(fit: Fit) -> list[str]:
    """A sentence if a much larger stock also fits the data, or else nothing."""
    scale = fit._problem.scale()
    if scale is None or not _is_uncertain(fit, scale) or (factor := _larger_size(fit, scale)) < _LEAST_FACTOR:
        return []
    return [
        f"The data set no upper limit on the stock's size: one {factor:.0f} times as large fits them too, within the "
        "95 % level of the likelihood. Do not rely on biomass, F or catch limits, or on their standard errors."
    ]


def _is_uncertain(fit: Fit, scale: Scale) -> bool:
    """A bound that holds the size also hides its variance."""
    cv = fit._errors[scale.quantity] / fit._report.derived[scale.quantity]
    places = np.append(scale.free_multipliers, scale.place)
    places = places[places < fit._layout.count]
    return not (cv < _LARGE_CV).any() or bool((fit._layout.upper[places] - fit._values[places] < 1e-3).any())


def _larger_size(fit: Fit, scale: Scale) -> float:
    """The size of a larger stock that fits within the level, over the fit's, or 1 if none is found."""
    layout, wanted = fit._layout, fit._values[scale.place] + np.log(_FACTOR)
    # A bound is no evidence, so it is crossed, unless a prior or a soft bound is undefined beyond it.
    for log_size in (wanted, min(wanted, layout.upper[scale.place] - 0.01)):
        surface = _surface_at(fit, scale, log_size)
        if np.isfinite((point := surface.start()).value):
            break
    else:
        return 1.0

    def stop_once_within(best: Point) -> None:
        if best.value < fit.objective + _LEVEL:
            raise StopIteration

    if point.value >= fit.objective + _LEVEL and len(surface.free):
        hessian = surface.in_coordinates(fit._hessian[np.ix_(surface.free, surface.free)], point)
        point = descend(surface, point, Quadratic(hessian).cautious_steps, _ITERATIONS, _GAIN, stop_once_within)
    if point.value >= fit.objective + _LEVEL:
        return 1.0
    size = surface.objective.report(point.values, layout.last_phase).derived[scale.quantity]
    return float(np.median(size / fit._report.derived[scale.quantity]))


def _surface_at(fit: Fit, scale: Scale, log_size: float) -> Surface:
    """The objective of the other parameters, with the size held."""
    layout, values = fit._layout, fit._values.copy()
    count, root = layout.count, fit._uncertainty.root
    if scale.place < count:
        held = scale.place
        # F and catchability go as 1 / size, and the other parameters follow them.
        response = root @ np.linalg.pinv(root[[held]])[:, 0] * -np.expm1(values[held] - log_size)
        values[:count] = np.clip(values[:count] + response, layout.lower[:count], layout.upper[:count])
    else:
        held = scale.free_multipliers[len(scale.free_multipliers) // 2]
    values[scale.place] = log_size
    objective = fit._objective.like(fit._problem.starting_at(np.append(layout.start[:count], values[count:])))
    return Surface(objective, values[:count], layout.last_phase, [held])
