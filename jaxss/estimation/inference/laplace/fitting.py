"""A fit with random effects, from the end of its search to its standard errors."""

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.laplace.covariance import FEW_PARAMETERS, MarginalCovariance, Parts, Slopes
from jaxss.estimation.inference.laplace.effects import without_crossed_bounds
from jaxss.estimation.inference.laplace.marginal import Marginal, Mode
from jaxss.estimation.inference.laplace.outer import Optimum
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import judged, listed


def covariance_at(marginal: Marginal, optimum: Optimum, held: np.ndarray) -> MarginalCovariance:
    """`held` marks the parameters to treat as known. So are those that the search did not free, and no effect is."""
    places = np.arange(len(held))
    held = np.isin(places, marginal.fixed) & (held | ~np.isin(places, optimum.response.free))
    mode, free = optimum.mode, np.searchsorted(marginal.fixed, optimum.response.free)
    response, hessian = np.zeros((len(marginal.fixed), len(marginal.random))), np.zeros((len(marginal.fixed),) * 2)
    response[free], hessian[np.ix_(free, free)] = optimum.response.slopes, optimum.hessian
    parts = Parts(marginal.random, mode.hessian.pattern, mode.hessian.entries, response, hessian)
    covariance = MarginalCovariance(marginal.layout, parts, held)
    covariance.factor = mode.factor
    return covariance


def derived_errors(
    joint: CompiledObjective, values: np.ndarray, covariance: MarginalCovariance, derived: Columns
) -> tuple[Columns, Columns | None]:
    """The standard errors of the main program's derived quantities, and their Jacobians if those were taken whole."""
    phase, names = joint.layout.last_phase, sorted(derived)
    if not (size := sum(x.size for x in derived.values())):
        return dict(derived), {}
    if len(values) <= FEW_PARAMETERS or joint.problem.extra:
        jacobians = joint.slopes(values, phase, np.eye(len(values)))
        return {name: covariance.errors(jacobian) for name, jacobian in jacobians.items()}, jacobians

    def forward(directions: np.ndarray) -> np.ndarray:
        found = joint.slopes(values, phase, directions)
        return np.hstack([found[name].reshape(len(directions), -1) for name in names])

    errors = covariance.errors_along(Slopes(size, forward, lambda weights: joint.pullback(values, phase, weights)))
    pieces = np.split(errors, np.cumsum([derived[name].size for name in names])[:-1])
    return {name: piece.reshape(derived[name].shape) for name, piece in zip(names, pieces, strict=True)}, None


def fit_marginal(marginal: Marginal, optimum: Optimum, seed: int | None, doubts: list[str]) -> Fit:
    """The fit at the end of a search, with what that had to say."""
    joint, effects = marginal.joint, marginal.effects
    mode, phase, evaluations = optimum.mode, joint.layout.last_phase, joint.evaluations
    problem, beyond = without_crossed_bounds(joint.problem, marginal.random, mode.values)
    joint, layout = joint.like(problem) if beyond else joint, problem.layout
    box = Coordinates.of_layout(layout, np.arange(layout.count))
    covariance, report = covariance_at(marginal, optimum, box.held(mode.values, mode.gradient)), marginal.report(mode)
    errors, jacobians = derived_errors(joint, mode.values, covariance, report.derived)
    report, extra = joint.with_extra(report, mode.values, phase, differentiate=True)
    errors |= {name: covariance.errors(jacobian) for name, jacobian in extra.items()}
    estimates = np.clip(layout.centred(mode.values), box.lower, box.upper)
    result = Fit(problem, estimates, report, mode.gradient, covariance, errors, None, seed, evaluations, effects)
    cautions = problem.cautions(report.derived, report.details) + problem.cautions_at_modes(
        effects, result._value_errors
    )
    if beyond:
        cautions.append(
            f"Random effects are integrated over all values. The modes of {listed(beyond)} reach beyond "
            "their bounds, so those bounds were dropped. To confine an effect, transform it in the model."
        )
    result.verdict = judged(
        layout, mode.values, np.where(covariance.held, 0.0, mode.gradient), covariance, cautions + doubts
    )
    result._objective, result._jacobians = joint, None if jacobians is None else jacobians | extra
    return result


def mode_of(fit: Fit) -> tuple[Marginal, Mode]:
    """A fit's marginal objective, and the mode at its estimates."""
    if not fit.random:
        raise InputError("this needs a fit with random effects. Name them under random.")
    marginal = Marginal(fit._objective, fit.random)
    if (mode := marginal.at(fit._estimated)) is None:
        raise InputError("the random effects have no mode at these estimates. Fit the model again.")
    return marginal, mode
