"""`fit` and `evaluate`."""

import dataclasses
import secrets
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NoReturn

import numpy as np
import scipy

from jaxss.base.errors import InputError
from jaxss.estimation.inference.cache import tracing
from jaxss.estimation.inference.compiled import CompiledObjective, Curvature, Report
from jaxss.estimation.inference.cores import both, small_matrices
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.hopping import lowest_minimum, roughness_cautions
from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.inference.laplace import integrated
from jaxss.estimation.inference.laplace.fitting import fit_marginal
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.laplace.restarts import among_minima
from jaxss.estimation.inference.newton import GRADIENT_TOLERANCE, approach, converge
from jaxss.estimation.inference.posing import started
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.scale import scale_cautions
from jaxss.estimation.inference.search import FIRST_STEP, descend, load_solver, rescue
from jaxss.estimation.inference.soundness import first_nan, gaps_in_data, require_indices_in_range
from jaxss.estimation.inference.surface import Places, Point, Surface
from jaxss.estimation.inference.verdict import ConvergenceWarning, judged, listed

_PHASE_ITERATIONS, _PHASE_GAIN = 100, 0.1  # a phase only has to bring the next one near
_MANY = 400  # parameters, for which a dense matrix of steps costs as much as a gradient


def evaluate(model: object, data: object = None, *, starts: Mapping[str, object] | None = None) -> Fit:
    """The model at its starting values, with the weights of its last phase. Nothing is estimated.

    The arguments are those of `fit`.
    """
    problem = started(model, data, starts)
    layout = problem.layout
    require_indices_in_range(problem)
    values = layout.start[: layout.count]
    objective, phase = CompiledObjective(problem), layout.last_phase
    objective.prepare_for_evaluation()
    report = objective.report(values, phase)
    _require_finite(problem, values, report)
    return Fit(problem, values, objective.with_extra(report, values, phase, differentiate=False)[0])


def fit(
    model: object,
    data: object = None,
    *,
    starts: Mapping[str, object] | None = None,
    random: str | Sequence[str] = (),
    jitter: float = 0.0,
    seed: int | None = None,
    thorough: bool = False,
    progress: bool = True,
) -> Fit:
    """Maximum-likelihood estimates, with standard errors from the exact Hessian.

    Args:
        model: A `Model`, or any equinox module that holds `Param`s and has the method
            `objective(self, data)`. That gives a negative log-likelihood, or a dict of its terms.
            An optional `derived(self, data)` gives a dict of quantities that get standard errors.
            An objective with the argument `phase` is told the current one. A plain function
            `objective(parameters, data)` will also do, and gets a dict of what `starts` names.
            So will a fit, whose model is then fitted again from its estimates, with the code that it compiled.
        data: Anything that those methods need, such as a dict of arrays, or one simulated data set.
        starts: Starting values in place of the model's, by a parameter's name or an element's label.
            For a function they define its parameters, and may be `Param`s.
        random: The names of array `Param`s to integrate out by the Laplace approximation. In a
            stock model their standard deviations are then estimated too, "recruitment" stands for
            all the recruitment deviations, "all" for every kind of deviation, and "survival" adds process error.
        jitter: How far to move the starting values at random, such as 0.1.
        seed: The seed of the jitter. By default one is drawn, and kept in the result.
        thorough: Whether to go on and search for a lower minimum, from four more starts and by moving each
            parameter far in turn. With random effects it starts again from other variances instead.
            It takes several times as long.
        progress: Whether to show progress on standard error.

    A fit that does not converge is still returned, with a `ConvergenceWarning`.

    >>> import equinox as eqx, numpy as np, jaxss as ss
    >>> class Mean(eqx.Module):
    ...     mean: ss.Param
    ...     def objective(self, data):
    ...         return 0.5 * ((data["y"] - self.mean) ** 2).sum()
    >>> fitted = ss.fit(Mean(ss.Param(0.0)), {"y": np.array([1.0, 2.0, 4.0, 5.0])}, progress=False)
    >>> fitted.parameters.loc["mean", ["estimate", "se"]].round(3).tolist()
    [3.0, 0.5]
    """
    earlier = model if isinstance(model, Fit) else None
    if earlier is not None:
        model, data = earlier.model, earlier._problem.data if data is None else data
        random = random or earlier.random
    problem, effects, variances = integrated(started(model, data, starts), random)
    layout, shown = problem.layout, Progress(progress)
    if not layout.count:
        raise InputError("the model has nothing to estimate. Give a Param a phase of 1 or more, or use evaluate.")
    if earlier is not None and earlier.random == effects and earlier._objective.serves(problem):
        objective = earlier._objective.like(problem)
    else:
        require_indices_in_range(problem)
        objective = CompiledObjective(problem)
    values = layout.start[: layout.count]
    seed = (secrets.randbelow(10**9) if seed is None else seed) if jitter else None
    if seed is not None:
        values = jittered(values, layout.lower[: layout.count], layout.upper[: layout.count], jitter, seed)
    shown.stage("compiling")
    objective.prepare_for_fit(bool(effects))
    with tracing:
        load_solver()
    with small_matrices():
        if effects:
            values = _marginal_start(objective, values, variances if earlier is None else (), shown)
            marginal = Marginal(objective, effects)
            end, doubts = among_minima(marginal, values, variances, thorough, shown.update)
            result = fit_marginal(marginal, end, seed, doubts)
        else:
            result = _fit_joint(objective, values, shown, seed, thorough)
    shown.finish()
    if result.verdict and (not result.verdict.converged or result.verdict.confounded):
        warnings.warn(str(result.verdict), ConvergenceWarning, stacklevel=2)
    return result


def with_errors_at_start(model: object) -> Fit:
    """Standard errors and a verdict, with no search."""
    objective = CompiledObjective(evaluate(model)._problem)  # which says where an objective that is not finite fails
    layout = objective.layout
    objective.prepare_for_fit()
    with small_matrices():
        surface = Surface(objective, layout.start[: layout.count], layout.last_phase)
        point = surface.at(surface.coordinates.of(layout.start[surface.free]))
        return conclude(surface, point, surface.curvature(point)[0])


def through_phases(
    objective: CompiledObjective, values: np.ndarray, shown: Progress, held: Places = ()
) -> tuple[Surface, Point]:
    """A point near the optimum."""
    layout = objective.layout
    phases, lower, upper = (array[: layout.count] for array in (layout.phase, layout.lower, layout.upper))
    for phase in np.unique(np.append(np.delete(phases, np.asarray(held, int)), layout.last_phase)).tolist():
        implied = objective.implied(values, phase - 1 or 1)
        shown.stage(f"phase {phase}, {np.sum(phases <= phase)} parameters")
        values = np.where((phases == phase) & (phase > 1), np.clip(implied, lower, upper), values)
        surface = Surface(objective, values, phase, held)
        point = _search(surface, shown)
        values = point.values
    return surface, point


def optimum(objective: CompiledObjective, values: np.ndarray, shown: Progress) -> tuple[Surface, Point, Curvature]:
    """The minimum in the last phase, and the curvature there."""
    surface, point = through_phases(objective, values, shown)

    def watch(best: Point) -> None:
        shown.update(best.value)

    shown.stage("Newton steps")
    point, curvature = converge(surface, approach(surface, point, watch), watch)
    if surface.open_gradient(point).max() >= GRADIENT_TOLERANCE:
        shown.stage("rescue")
        if (rescued := rescue(surface, point)).value < point.value - 1e-6:
            point, curvature = converge(surface, approach(surface, rescued, watch), watch)
    return surface, point, curvature


def _near_optimum(objective: CompiledObjective, values: np.ndarray) -> Point:
    return approach(*through_phases(objective, values, Progress(False)), lambda _: None)


def _fit_joint(
    objective: CompiledObjective, values: np.ndarray, shown: Progress, seed: int | None, thorough: bool
) -> Fit:
    surface, point, curvature = optimum(objective, values, shown)
    if thorough:
        point, curvature, cautions = lowest_minimum(surface, point, curvature, _near_optimum, shown)
        result = conclude(surface, point, curvature, seed)
    else:
        covariance = Covariance(objective.layout, curvature.hessian, surface.held_by_bounds(point))
        probe = partial(roughness_cautions, objective.like(objective.problem), point, covariance, objective.evaluations)
        result, cautions = both(partial(conclude, surface, point, curvature, seed), probe)
    if (verdict := result.verdict) and verdict.converged:
        result.verdict = dataclasses.replace(verdict, cautions=(*verdict.cautions, *scale_cautions(result), *cautions))
    return result


def _marginal_start(
    objective: CompiledObjective, values: np.ndarray, variances: tuple[str, ...], shown: Progress
) -> np.ndarray:
    layout = objective.layout
    if variances:
        # With its variances held, the penalised likelihood has a mode, which is a cheap start.
        values = through_phases(objective, values, shown, np.concatenate(list(map(layout.find, variances))))[1].values
    shown.stage("integrating the random effects")
    value, gradient = objective.gradient(values, layout.last_phase)
    if not np.isfinite([value, *gradient]).all():
        _refuse_start(objective, values, layout.last_phase, np.flatnonzero(~np.isfinite(gradient)))
    return values


def _search(surface: Surface, shown: Progress) -> Point:
    start = surface.start()
    if not np.isfinite(start.value):
        _refuse_start(surface.objective, start.values, surface.phase, surface.free[~np.isfinite(start.gradient)])

    def run(point: Point) -> Point:
        return descend(
            surface,
            point,
            FIRST_STEP * (np.eye if len(point.y) < _MANY else scipy.sparse.eye_array)(len(point.y)),
            _PHASE_ITERATIONS,
            _PHASE_GAIN,
            lambda best: shown.update(best.value),
        )

    point = run(start)
    stalled = point.value >= start.value and np.abs(point.slope).max() > 1e3
    return run(rescue(surface, start)) if stalled else point


def _not_finite(what: str, problem: Problem, *clues: str) -> InputError:
    return InputError(" ".join(filter(None, [what, *clues, gaps_in_data(problem) or "Try other starting values."])))


def _require_finite(problem: Problem, values: np.ndarray, report: Report) -> None:
    if broken := [name for name, term in report.terms.items() if not np.isfinite(term)]:
        what = f"the objective is not finite at the starting values, in {', '.join(broken)}."
        raise _not_finite(what, problem, problem.locate_fault(report.details), first_nan(problem, values, False))


def _refuse_start(objective: CompiledObjective, values: np.ndarray, phase: int, places: np.ndarray) -> NoReturn:
    """`places` are those at which the gradient is not finite."""
    problem = objective.problem
    _require_finite(problem, values, objective.report(values, phase))
    what = f"the gradient is not finite at the start, for {listed([problem.layout.labels[i] for i in places], 5)}."
    raise _not_finite(what, problem, first_nan(problem, values, True))


def conclude(surface: Surface, point: Point, curvature: Curvature, seed: int | None = None) -> Fit:
    """The fit at a point on the surface of all the estimated parameters."""
    box, objective = surface.coordinates, surface.objective
    problem, layout = objective.problem, objective.layout
    covariance = Covariance(layout, curvature.hessian, surface.held_by_bounds(point))
    report = objective.report(point.values, surface.phase)
    report, jacobians = objective.with_extra(report, point.values, surface.phase, differentiate=True)
    cautions = problem.cautions(report.derived, report.details)
    verdict = judged(layout, point.values, surface.open_gradient(point), covariance, cautions)
    values = np.clip(layout.centred(point.values), box.lower, box.upper)
    errors = {name: covariance.errors(jacobian) for name, jacobian in (curvature.jacobians | jacobians).items()}
    result = Fit(problem, values, report, point.gradient, covariance, errors, verdict, seed, objective.evaluations)
    result._objective, result._jacobians = objective, curvature.jacobians | jacobians
    return result
