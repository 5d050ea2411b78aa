"""Stock status, advice and warnings, in words."""

from collections.abc import Callable, Iterable

import numpy as np

from jaxss.base.findings import Finding
from jaxss.base.plotting import interval
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.assessment.units import spawning_unit
from jaxss.workflow.diagnostics.common import series_labels


def amount(value: float) -> str:
    """A number for reading: whole from 100 up, and to three figures below."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _stated(fit: Fit, name: str, at: int, form: Callable[[float], str] = amount) -> str:
    value, error = fit._report.derived[name][at], fit._errors[name][at]
    low, high = interval(value, error)
    return form(value) + (
        f" (95 % interval {form(float(low))} to {form(float(high))})"
        if np.isfinite(high) and error > 1e-6 * value
        else ""
    )


def _percent(value: float) -> str:
    return f"{100 * value:.0f} %"


def status(fit: Fit) -> list[str]:
    """Sentences on the last year's depletion and fishing, MSY, and next year's catch."""
    derived, year = fit._report.derived, fit._layout.tree.last_year
    spawning_in = spawning_unit(fit._layout.tree)
    unit = "tonnes" if spawning_in.unit == "t" else spawning_in.unit
    size = f"{spawning_in.name} in {year} was {_stated(fit, 'spawning_biomass', -1)}, in {unit}."
    if "mean_f" in derived:
        size += " Mean F of ages {} to {} was {} per year.".format(
            *fit._layout.tree.mean_f_ages, _stated(fit, "mean_f", -1)
        )
    if "depletion" in series_labels(fit):
        lines = [
            f"In {year}, spawning output was {_stated(fit, 'depletion', -1, _percent)} of its unfished level.",
            size,
        ]
    else:
        lines = [size]
    if "reference_spr" in derived:
        spawning, spr = derived["spawning_biomass"][-1], derived["spr"][len(derived["depletion"]) - 1]
        target, at_msy = derived["reference_spawning_biomass"][1:]
        lines[0] += (
            f" The stock was at {_percent(spawning / target)} of the biomass target, and {_percent(spawning / at_msy)} "
            "of the level at MSY."
        )
        harder = "harder than" if spr < derived["reference_spr"][0] else "no harder than"
        lines.append(
            f"Fishing was {harder} its target: the spawning potential ratio was {_percent(spr)}, against "
            f"{_percent(derived['reference_spr'][0])}. "
            f"MSY is {_stated(fit, 'reference_yield', 2, lambda x: amount(x) + ' t')}."
        )
    if "forecast_catch" in derived:
        limit, catch = (_stated(fit, f"forecast_{name}", 0, lambda x: amount(x) + " t") for name in ("limit", "catch"))
        lines.append(f"For {year + 1}, the overfishing limit is {limit}, and the forecast's catch is {catch}.")
    return lines


def warnings_of(fit: Fit, findings: Iterable[Finding], posterior: Posterior | None) -> list[str]:
    """All that a reader should know before trusting the fit, a sentence each."""
    if fit.verdict is None:
        lines = [
            "The model was evaluated at given values. Nothing was estimated.",
            *fit._problem.cautions(fit._report.derived, fit._report.details),
        ]
    else:
        lines = str(fit.verdict).split("\n")[fit.verdict.converged :]
    lines += [f"{finding.title}: {finding.summary}" for finding in findings if finding.alarming]
    return lines + list(posterior.warnings if posterior else ())
