"""Finding the setting at which a procedure meets a target."""

from collections.abc import Callable

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import change
from jaxss.workflow.strategies.procedures import Procedure, Tuning

_HALVINGS = 8
_BEST_LOW = ("risk", "risk_1", "risk_3", "catch_variability", "failed_refits", "years_to_rebuild")


def tuned_to(procedure: Procedure, value: float) -> Procedure:
    """With the setting that is to be tuned at this value."""
    assert procedure.tuning is not None
    return change(with_fields(procedure, tuning=None), {procedure.tuning.setting: float(value)})


def tune(tuning: Tuning, measured: Callable[[float], float]) -> tuple[float, dict[float, float]]:
    """The value that meets the target, and the measure at each that was tried.

    Every trial has the same random numbers, so the measure is a fixed function of the setting, if a stepped one.
    """
    trials = {value: measured(value) for value in tuning.between}

    def meets(value: float) -> bool:
        return trials[value] <= tuning.target if tuning.measure in _BEST_LOW else trials[value] >= tuning.target

    misses, holds = sorted(tuning.between, key=meets)
    if meets(misses) or not meets(holds):
        found = " and ".join(f"{measure:.4g} at {value:g}" for value, measure in trials.items())
        raise InputError(f"Tuning: {tuning.measure} is {found}, on one side of {tuning.target:g}. Widen the range.")
    for _ in range(_HALVINGS):
        middle = (misses + holds) / 2
        trials[middle] = measured(middle)
        misses, holds = (misses, middle) if meets(middle) else (middle, holds)
    return holds, trials
