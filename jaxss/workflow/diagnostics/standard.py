"""The set of diagnostics that a review expects."""

import warnings
from collections.abc import Callable

import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.findings import Finding
from jaxss.estimation.inference.cores import CORES, small_matrices
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.uncertainty.profiles import profile
from jaxss.stock.assessment.state_space import has_states
from jaxss.stock.population.process_error import RandomWalkRecruitment
from jaxss.workflow.diagnostics.common import fitted_model, is_estimated
from jaxss.workflow.diagnostics.one_step import one_step_residuals
from jaxss.workflow.diagnostics.process_residuals import process_residuals
from jaxss.workflow.diagnostics.residuals import residuals
from jaxss.workflow.diagnostics.retrospective import retrospective
from jaxss.workflow.diagnostics.sources import leave_out, production_check, scale_quantity
from jaxss.workflow.diagnostics.stability import jitter, self_test


def _scale_profile(fit: Fit) -> Finding:
    scale = scale_quantity(fitted_model(fit))
    if not (isinstance(scale, Param) and is_estimated(scale)):
        raise InputError("unfished recruitment is not estimated.")
    return profile(fit, str(scale.name))


def diagnose(
    fit: Fit,
    *,
    peels: int = 5,
    jitters: int = 50,
    simulations: int = 20,
    seed: int | None = None,
    progress: bool = True,
) -> dict[str, Finding]:
    """Residuals, peels, jitters, the profile over unfished recruitment, the production check, and each source left out.

    A state-space model has one-step-ahead and process residuals, and a self-test of so many `simulations`, in the
    place of the production check. One that the model does not allow is left out with a warning.
    A count of zero leaves out peels, jitters or the self-test.
    """
    if min(peels, jitters, simulations) < 0:
        raise InputError("the numbers of peels, jitters and simulations cannot be negative.")
    checks: dict[str, Callable[[], Finding]] = {"residuals": lambda: residuals(fit)}
    checks |= {"retrospective": lambda: retrospective(fit, peels)} if peels else {}
    checks |= {"jitter": lambda: jitter(fit, jitters, seed=seed)} if jitters else {}
    model = fitted_model(fit)
    is_state_space = has_states(model)
    if not isinstance(model.recruitment.curve, RandomWalkRecruitment):
        checks["profile"] = lambda: _scale_profile(fit)
    checks |= {} if is_state_space else {"production": lambda: production_check(fit)}
    checks["sources"] = lambda: leave_out(fit)
    if is_state_space:
        checks["one_step"] = lambda: one_step_residuals(fit, seed=seed or 0)
        checks["process"] = lambda: process_residuals(fit, seed=seed or 0)
        checks |= {"self_test": lambda: self_test(fit, simulations, seed=seed)} if simulations else {}
    shown = Progress(progress)

    def attempt(name: str) -> Finding | InputError:
        try:
            return checks[name]()
        except InputError as error:
            return error

    # Peels and the production check have too few refits to fill a large machine, so the checks overlap.
    found = {}
    with waiting.pool(CORES) as pool, small_matrices():
        for name, pending in {name: pool.submit(attempt, name) for name in checks}.items():
            shown.stage(name)
            if isinstance(outcome := waiting.result(pending), Finding):
                found[name] = outcome
            else:
                warnings.warn(f"the {name} diagnostic is left out: {outcome}", ModelWarning, stacklevel=2)
    shown.finish()
    return found
