"""What the diagnostics share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.plotting import panels, series
from jaxss.estimation.inference.refit import Refit
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.units import spawning_unit
from jaxss.stock.population.process_error import RandomWalkRecruitment
from jaxss.workflow.decisions.scenarios import stock_model, stock_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def series_labels(fit: Fit | Posterior) -> dict[str, str]:
    """The yearly quantities that sum a stock up, each with its label and unit."""
    model = stock_problem(fit).layout.tree
    known = fit._report.derived if isinstance(fit, Fit) else fit._groups["posterior"]
    labels = {"spawning_biomass": spawning_unit(model).label}
    if not isinstance(model.recruitment.curve, RandomWalkRecruitment):  # a walk has no unfished level of its own
        labels["depletion"] = "Depletion (part of unfished)"
    if "mean_f" in known:
        labels["mean_f"] = "Mean F of ages {} to {} (per year)".format(*model.mean_f_ages)
    if "settled_recruits" in known:
        labels["settled_recruits"] = f"Recruits at age {min(s.age for s in model.recruitment.settlements)} (thousands)"
    else:
        labels["recruits"] = "Recruits (thousands)"
    labels["summary_biomass"] = (
        f"Biomass of ages {model.summary_age}+ (t)" if model.summary_age else "Total biomass (t)"
    )
    return labels


def fitted_model(fit: Fit) -> Model:
    """The stock model at its estimates, with every parameter named."""
    fit._hessian  # noqa: B018 (a model that was only evaluated is refused)
    return Layout(stock_model(fit)).with_starts(fit._values)


def is_estimated(quantity: object) -> bool:
    """Whether it is a `Param` with any element free."""
    return isinstance(quantity, Param) and bool(np.max(quantity.phase) > 0)


def failures(refits: Iterable[Refit]) -> str:
    """A sentence on the refits that did not converge, or nothing."""
    count = sum(not refit.converged for refit in refits)
    return f" {count} of the refits did not converge." * bool(count)


def outcomes(fit: Fit, refits: Mapping[str, Refit]) -> pd.DataFrame:
    """The last year of each refit, beside the fit's."""
    import pandas as pd

    rows = {
        name: {
            "spawning_biomass": refit.report.derived["spawning_biomass"][-1],
            "depletion": refit.report.derived["depletion"][-1],
            "change": refit.report.derived["spawning_biomass"][-1] / fit._report.derived["spawning_biomass"][-1] - 1,
            "converged": refit.converged,
        }
        for name, refit in refits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")


def trajectories(fit: Fit, refits: Mapping[str, Refit], most: int = 12) -> Figure:
    """The fit with its interval, and the refits that end furthest from it."""
    first, chosen = fit._layout.tree.first_year, outcomes(fit, refits).change.abs().nlargest(most).index
    with panels(2) as (figure, axes):
        for ax, quantity in zip(axes, series_labels(fit), strict=False):
            series(ax, fit, quantity, color="black", ls="-", label="the fit")
            for name in (name for name in refits if name in chosen):
                path = refits[name].report.derived[quantity]
                ax.plot(first + np.arange(len(path)), path, lw=1.1, label=name)
            ax.set(xlabel="Year", ylabel=series_labels(fit)[quantity], ylim=(0, None))
    return figure
