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
from jaxss.workflow.diagnostics.common import fitted_model, is_estimated
from jaxss.workflow.diagnostics.residuals import residuals
from jaxss.workflow.diagnostics.retrospective import retrospective
from jaxss.workflow.diagnostics.sources import leave_out, production_check, scale_quantity
from jaxss.workflow.diagnostics.stability import jitter


def _scale_profile(fit: Fit) -> Finding:
    scale = scale_quantity(fitted_model(fit))
    if not (isinstance(scale, Param) and is_estimated(scale)):
        raise InputError("unfished recruitment is not estimated.")
    return profile(fit, str(scale.name))


def diagnose(
    fit: Fit, *, peels: int = 5, jitters: int = 50, seed: int | None = None, progress: bool = True
) -> dict[str, Finding]:
    """Residuals, peels, jitters, the profile over unfished recruitment, the production check, and each source left out.

    One that the model does not allow is left out with a warning. A count of zero leaves out peels or jitters.
    """
    if min(peels, jitters) < 0:
        raise InputError("the numbers of peels and jitters cannot be negative.")
    checks: dict[str, Callable[[], Finding]] = {"residuals": lambda: residuals(fit)}
    checks |= {"retrospective": lambda: retrospective(fit, peels)} if peels else {}
    checks |= {"jitter": lambda: jitter(fit, jitters, seed=seed)} if jitters else {}
    checks |= {
        "profile": lambda: _scale_profile(fit),
        "production": lambda: production_check(fit),
        "sources": lambda: leave_out(fit),
    }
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
