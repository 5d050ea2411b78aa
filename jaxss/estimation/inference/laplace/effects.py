"""Which parameters are random effects, and what becomes of their bounds."""

import copy
from collections.abc import Sequence

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.priors import Beta, SymmetricBeta


def integrated(problem: Problem, random: str | Sequence[str]) -> tuple[Problem, tuple[str, ...], tuple[str, ...]]:
    """The problem to fit, the names of its random effects, and those of their variances."""
    asked = ((random,) if isinstance(random, str) else tuple(random)) or getattr(problem.layout.tree, "_random", ())
    if not asked:
        return problem, (), ()
    model, effects, variances = problem.for_integration(asked)
    return problem if model is problem.layout.tree else problem_of(model, problem.data), effects, variances


def places_of(layout: Layout, effects: Sequence[str]) -> np.ndarray:
    """The places of the random effects. Elements that are fixed are not among them."""
    places = np.unique(np.concatenate([layout.find(name) for name in effects]))
    if not 0 < np.sum(places < layout.count) < layout.count:
        raise InputError("random effects need a phase of 1 or more, and another parameter beside them.")
    return places[places < layout.count]


def without_crossed_bounds(problem: Problem, random: np.ndarray, values: np.ndarray) -> tuple[Problem, list[str]]:
    """The integral knows no bounds, so those that a mode reaches are no part of the result. Gives their labels too."""
    layout, box = problem.layout, Coordinates.of_layout(problem.layout, random)
    gaps = values[random] - box.lower, box.upper - values[random]
    below, above = (random[gap <= 1e-6 * np.abs(box.scale)] for gap in gaps)

    def widened(name: str, param: Param) -> Param:
        low, high = (np.isin(layout.places[name], side).any() for side in (below, above))
        in_density = param.soft_bounds or any(isinstance(prior, Beta | SymmetricBeta) for prior, _ in param.priors())
        if in_density or not (low or high):
            return param
        bounds = -np.inf if low else param.bounds[0], np.inf if high else param.bounds[1]
        return with_fields(param, bounds=bounds, elements=tuple(with_fields(e, bounds=None) for e in param.elements))

    if crossed := [layout.labels[i] for i in np.union1d(below, above)]:
        problem = copy.copy(problem)
        problem.layout = Layout(map_params(widened, layout.tree))
    return problem, crossed
