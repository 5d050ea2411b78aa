"""`fit` and `evaluate`."""

import secrets
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jaxss.errors import InputError
from jaxss.inference.covariance import Covariance
from jaxss.inference.jitter import jittered
from jaxss.inference.newton import GRADIENT_TOLERANCE, converge
from jaxss.inference.objective import Curvature, Objective, Report
from jaxss.inference.problem import Problem, problem_of
from jaxss.inference.progress import Progress
from jaxss.inference.result import Fit
from jaxss.inference.search import descend, load_solver, rescue
from jaxss.inference.surface import Point, Surface
from jaxss.inference.verdict import ConvergenceWarning, Verdict

_FIRST_STEP = 0.05  # in coordinates, where the span between two bounds is pi
_PHASE_ITERATIONS, _PHASE_GAIN = 100, 0.1  # a phase only has to bring the next one near
_EVERY_PHASE = 10**6


def evaluate(model: Any, data: Any = None) -> Fit:
    """The model at its starting values, with the weights of its last phase. Nothing is estimated."""
    problem = problem_of(model, data)
    layout = problem.layout
    values = layout.start[: layout.count]
    objective, phase = Objective(problem), int(layout.phase.max()) if layout.count else _EVERY_PHASE
    objective.prepare_for_evaluation()
    report = objective.report(values, phase)
    _require_finite(problem, report)
    return Fit(problem, values, objective.with_extra(report, values, phase, differentiate=False)[0])


def fit(model: Any, data: Any = None, *, jitter: float = 0.0, seed: int | None = None, progress: bool = True) -> Fit:
    """Maximum-likelihood estimates, with standard errors from the exact Hessian.

    Args:
        model: A `Model`, or any equinox module that holds `Param`s and has the method
            `objective(self, data)`. That gives a negative log-likelihood, or a dict of its terms.
            An optional `derived(self, data)` gives a dict of quantities that get standard errors.
        data: Anything that those methods need, such as a dict of arrays.
        jitter: How far to move the starting values at random, such as 0.1.
        seed: The seed of the jitter. By default one is drawn, and kept in the result.
        progress: Whether to show progress on standard error.

    A fit that does not converge is still returned, with a `ConvergenceWarning`.
    """
    problem, shown = problem_of(model, data), Progress(progress)
    layout = problem.layout
    if not layout.count:
        raise InputError("the model has nothing to estimate. Give a Param a phase of 1 or more, or use evaluate.")
    values, phases = layout.start[: layout.count], layout.phase[: layout.count]
    seed = (secrets.randbelow(10**9) if seed is None else seed) if jitter else None
    if seed is not None:
        values = jittered(values, layout.lower[: layout.count], layout.upper[: layout.count], jitter, seed)
    objective = Objective(problem)
    shown.stage("compiling")
    objective.prepare_for_fit()
    load_solver()
    # The matrices are small, and BLAS's waiting threads would take a core from the objective.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        for phase in np.unique(phases).tolist():
            objective.gradient(values, phase - 1 or 1)
            shown.stage(f"phase {phase}, {np.sum(phases <= phase)} parameters")
            values = np.where(
                (phases == phase) & (phase > 1),
                np.clip(objective.implied, layout.lower[: layout.count], layout.upper[: layout.count]),
                values,
            )
            surface = Surface(objective, values, phase)
            point = _search(problem, surface, shown)
            values = point.values
        shown.stage("Newton steps")
        point, curvature = converge(surface, point, lambda best: shown.update(best.value))
        if surface.open_gradient(point).max() >= GRADIENT_TOLERANCE:
            shown.stage("rescue")
            if (rescued := rescue(surface, point)).value < point.value - 1e-6:
                point, curvature = converge(surface, rescued, lambda best: shown.update(best.value))
        shown.finish()
        return _conclude(problem, surface, point, curvature, seed)


def _search(problem: Problem, surface: Surface, shown: Progress) -> Point:
    start = surface.start()
    if not np.isfinite(start.value):
        _require_finite(problem, surface.objective.report(start.values, surface.phase))
        names = [problem.layout.labels[i] for i in surface.free[~np.isfinite(start.gradient)]]
        raise InputError(
            f"the gradient is not finite at the start, for {', '.join(names[:5])}. Try other starting values."
        )

    def run(point: Point) -> Point:
        return descend(
            surface,
            point,
            _FIRST_STEP * np.eye(len(point.y)),
            _PHASE_ITERATIONS,
            _PHASE_GAIN,
            lambda best: shown.update(best.value),
        )

    point = run(start)
    stalled = point.value >= start.value and np.abs(point.slope).max() > 1e3
    return run(rescue(surface, start)) if stalled else point


def _require_finite(problem: Problem, report: Report) -> None:
    if broken := [name for name, term in report.terms.items() if not np.isfinite(term)]:
        what = f"the objective is not finite at the starting values, in {', '.join(broken)}."
        raise InputError(" ".join(filter(None, [what, problem.locate_fault(report.details), "Try other values."])))


def _conclude(problem: Problem, surface: Surface, point: Point, curvature: Curvature, seed: int | None) -> Fit:
    layout, box, objective = problem.layout, surface.coordinates, surface.objective
    centring = np.eye(layout.count)
    for group in layout.centred_groups():
        centring[np.ix_(group, group)] -= 1 / len(group)
    span = np.where(box.boxed, 2, 1e4) * np.abs(box.scale)
    covariance = Covariance(curvature.hessian, surface.held_by_bounds(point), span, centring)
    report = objective.curvature(point.values, surface.phase, surface.free[:1]).report
    report, jacobians = objective.with_extra(report, point.values, surface.phase, differentiate=True)
    gradient, names = surface.open_gradient(point), np.array(layout.labels)
    near = np.minimum(point.values - box.lower, box.upper - point.values) < np.where(box.boxed, 2e-3, 1e-6) * np.abs(
        box.scale
    )
    verdict = Verdict(
        float(gradient.max()),
        layout.labels[int(gradient.argmax())],
        tuple(names[np.flatnonzero(near)].tolist()),
        tuple(tuple(names[group].tolist()) for group in covariance.confounded),
        tuple(names[covariance.downhill].tolist()),
        covariance.finite,
        tuple(problem.cautions(report.derived, report.details)),
    )
    if not verdict.converged or verdict.confounded:
        warnings.warn(str(verdict), ConvergenceWarning, stacklevel=3)
    values = np.clip(centring @ point.values, box.lower, box.upper)
    return Fit(
        problem,
        values,
        report,
        point.gradient,
        covariance,
        curvature.jacobians | jacobians,
        verdict,
        seed,
        objective.evaluations,
    )
