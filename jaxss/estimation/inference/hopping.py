"""A search for a lower minimum than the one that a fit has found.

Minima of an assessment mostly differ in one curve, such as where a selectivity peaks, and a ridge or a plateau lies
between them. So each parameter in turn is held far from its estimate while the others follow, and is then let go.
A few fresh starts look for the minima that differ in too many parameters for that.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective, Curvature
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.inference.newton import Quadratic, approach, converge
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.search import FIRST_STEP, descend
from jaxss.estimation.inference.surface import Point, Surface
from jaxss.estimation.inference.verdict import listed
from jaxss.estimation.parameters.layout import Layout

Search = Callable[[CompiledObjective, np.ndarray], Point]  # through all the phases, from these starting values
Attempt = Callable[[Surface[CompiledObjective]], Point | None]
_JITTER, _SEEDS = 0.1, range(10**6, 10**6 + 4)  # seeds that a user's own jitters are unlikely to have
_ERRORS, _LONGEST = 6.0, 1.0  # a hop, in standard errors and in coordinates, where the span between two bounds is pi
_MARGIN = 0.2  # from a bound, in coordinates
_LONGEST_ARRAY = 10  # a longer one is deviations, which are many and have no such minima
_HELD_ITERATIONS, _FREE_ITERATIONS = 12, 80
_BACK = 0.3  # the part of a hop that is left when it is given up
_LOWER = 2e-3  # the least gain that is another minimum
_LOOSE, _MANY_LOOSE = 0.25, 3  # a standard error, as a part of the span between the bounds, and how many are a sign
_NEAR_BOUND = 0.1  # of the span
_PROBE_ITERATIONS, _PROBE_GAIN, _CLEARLY_LOWER = 200, 0.02, 0.02
_GROUP = 16  # hops from one point. It is fixed, so that the result does not depend on the number of cores.


def _candidates(layout: Layout) -> np.ndarray:
    """The places of the estimated parameters that are hopped along."""
    short = [np.ravel(places) for places in layout.places.values() if np.size(places) <= _LONGEST_ARRAY]
    places = np.sort(np.concatenate([np.zeros(0, int), *short]))
    return places[places < layout.count]


def _faults(objective: CompiledObjective, point: Point) -> list[str]:
    report = objective.report(point.values, objective.layout.last_phase)
    return objective.problem.cautions(report.derived, report.details)


def _lower_nearby(surface: Surface[CompiledObjective], point: Point, suspects: np.ndarray, budget: int) -> Point | None:
    """Short searches with suspects at the middle of their bounds: first the one that costs least, and then all."""

    def centred(places: np.ndarray) -> Point:
        return surface.at(np.where(np.isin(np.arange(len(point.y)), places), np.pi / 2, point.y))

    def stop_once_lower(best: Point) -> None:
        if best.value < point.value - _CLEARLY_LOWER:
            raise StopIteration

    cheapest = min(map(centred, suspects), key=lambda start: start.value)
    for start, iterations in [(cheapest, budget // 6), (centred(suspects), budget)][len(suspects) == 1 :]:
        if np.isfinite(start.value):
            end = descend(surface, start, FIRST_STEP * np.eye(len(point.y)), iterations, _PROBE_GAIN, stop_once_lower)
            if end.value < point.value - _CLEARLY_LOWER:
                return end
    return None


def roughness_cautions(objective: CompiledObjective, point: Point, covariance: Covariance, effort: int) -> list[str]:
    """A sentence if a plain fit of this many evaluations shows signs of a lower minimum, or else nothing.

    Other minima tend to lie across plateaus and away from bounds. Where there are few of those, it probes.
    """
    layout, places = objective.layout, _candidates(objective.layout)
    places = places[np.isfinite((layout.upper - layout.lower)[places])]
    spans, remedy = (layout.upper - layout.lower)[places], "with --thorough, or thorough=True."
    errors, shares = (
        np.linalg.norm(covariance.root[places], axis=1) / spans,
        (point.values - layout.lower[: layout.count])[places] / spans,
    )
    loose = [layout.labels[places[i]] for i in np.argsort(-errors) if errors[i] > _LOOSE]
    if len(loose) >= _MANY_LOOSE:
        sign = f"The data say little about {listed(loose, 2)}. Such a model can have a lower minimum than this one"
        return [f"{sign}: search for it {remedy}"]
    if not len(suspects := places[(errors > _LOOSE) | (np.abs(shares - 0.5) > 0.5 - _NEAR_BOUND)]):
        return []
    surface = Surface(objective, point.values, layout.last_phase)
    end = _lower_nearby(surface, point, suspects, min(effort // 5, _PROBE_ITERATIONS))
    if end is None or len(_faults(objective, end)) > len(_faults(objective, point)):
        return []
    return [f"This is a local minimum: a short search has reached {end.value:.2f}. Search for the lowest {remedy}"]


class _Base(NamedTuple):
    """A minimum to hop from."""

    point: Point
    curvature: Curvature
    steps: np.ndarray  # in coordinates, of about one standard error

    @classmethod
    def at(cls, surface: Surface, point: Point, curvature: Curvature) -> "_Base":
        return cls(point, curvature, Quadratic(surface.in_coordinates(curvature.hessian, point)).cautious_steps)


def _hop(surface: Surface, base: _Base, place: int, side: int) -> Point:
    """Where the search ends after this hop, unless it is plainly on its way back."""
    y, row = base.point.y, base.steps[place]
    error = float(np.linalg.norm(row))
    target = y[place] + side * min(_ERRORS * error, _LONGEST if surface.coordinates.boxed[place] else np.inf)
    if surface.coordinates.boxed[place]:
        turns = np.pi * np.floor(y[place] / np.pi)
        target = np.clip(target, turns + _MARGIN, turns + np.pi - _MARGIN)
    response = base.steps @ row / error**2
    trials = (surface.at(y + (target - y[place]) * move) for move in (response, np.arange(len(y)) == place))
    point = min(trials, key=lambda trial: trial.value)
    if not np.isfinite(point.value):
        return base.point

    def stop_if_back(best: Point) -> None:
        if best.value > base.point.value - _LOWER and abs(best.y[place] - y[place]) <= _BACK * abs(target - y[place]):
            raise StopIteration

    point = descend(surface, point, base.steps - np.outer(response, row), _HELD_ITERATIONS, _LOWER, lambda _: None)
    return descend(surface, point, base.steps, _FREE_ITERATIONS, _LOWER, stop_if_back)


class Lowest(NamedTuple):
    """Where the hops ended."""

    point: Point
    curvature: Curvature
    cautions: list[str]


def _restart(surface: Surface[CompiledObjective], seed: int, search: Search) -> Point | None:
    """A whole fit, from starting values moved at random."""
    layout = surface.objective.layout
    start, lower, upper = (array[: layout.count] for array in (layout.start, layout.lower, layout.upper))
    try:
        return search(surface.objective, jittered(start, lower, upper, _JITTER, seed))
    except InputError:  # the objective is not finite there
        return None


def lowest_minimum(
    surface: Surface[CompiledObjective], point: Point, curvature: Curvature, search: Search, shown: Progress
) -> Lowest:
    """Start afresh a few times. Then hop from the lowest minimum, and from each lower one, until no hop finds another.

    A point of which the model has more to complain is passed over. A stock that has collapsed, and so misses its
    catches, can have a far lower objective.
    """
    objective, base = surface.objective, _Base.at(surface, point, curvature)
    hops = list(itertools.product(_candidates(objective.layout).tolist(), (-1, 1)))
    turns, untried, faults = itertools.cycle(hops), len(hops), _faults(objective, point)
    passed_over: dict[float, str] = {}

    def run(attempt: Attempt) -> tuple[Point | None, int]:
        own = objective.like(objective.problem)
        return attempt(Surface(own, point.values, surface.phase)), own.evaluations

    def is_sound(end: Point) -> bool:
        if len(found := _faults(objective, end)) > len(faults):
            passed_over[end.value] = found[-1]
        return len(found) <= len(faults)

    def lower_base(attempts: list[Attempt]) -> _Base | None:
        ends = side_by_side(run, attempts)
        objective.evaluations += sum(count for _, count in ends)
        lower = [end for end, _ in ends if end is not None and end.value < base.point.value - _LOWER]
        if (best := next(filter(is_sound, sorted(lower, key=lambda end: end.value)), None)) is None:
            return None
        best, curvature = converge(surface, approach(surface, best, lambda _: None), lambda _: None)
        return _Base.at(surface, best, curvature) if is_sound(best) else None

    shown.stage("starting afresh")
    base = lower_base([partial(_restart, seed=seed, search=search) for seed in _SEEDS]) or base
    shown.stage("hopping")
    while untried:
        shown.count(len(hops) - untried, len(hops))
        group = list(itertools.islice(turns, min(untried, _GROUP)))
        found = lower_base([partial(_hop, base=base, place=place, side=side) for place, side in group])
        base, untried = (found, len(hops)) if found else (base, untried - len(group))
    least = min(passed_over, default=np.inf)
    words = f"The thorough search passed over a lower objective, {least:.2f}, because there: {passed_over.get(least)}"
    return Lowest(base.point, base.curvature, [words] if least < base.point.value else [])
