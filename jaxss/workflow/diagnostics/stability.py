"""Whether a fit is the best one, and whether it recovers a truth like itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, RED, band, panels
from jaxss.estimation.batches.fitting import fit_many
from jaxss.estimation.batches.simulation import chosen_seed, simulate
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.fitting import through_phases
from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.refit import Refit, Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.workflow.diagnostics.common import fitted_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAME = 0.01  # objectives that differ by less are one optimum


def jitter(fit: Fit, n: int = 50, *, amount: float = 0.1, seed: int | None = None) -> Finding:
    """Fits through all the phases, from the model's starting values moved at random. It takes any model.

    If one is better than the fit, the finding's `model` starts from it.
    """
    import pandas as pd

    if n < 1 or not 0 < amount <= 1:
        raise InputError("jitter at least once, by an amount above 0 and at most 1.")
    layout, refitter, seed = fit._layout, Refitter(fit), chosen_seed(seed)

    def run(number: int) -> Refit | None:
        given, lower, upper = (x[: layout.count] for x in (layout.start, layout.lower, layout.upper))
        start = jittered(given, lower, upper, amount, seed + number)
        try:
            if not fit.random:
                start = through_phases(refitter.objective.like(fit._problem), start, Progress(False))[1].values
            return refitter(np.append(start, layout.start[layout.count :]))
        except InputError:
            return None

    refits = side_by_side(run, range(n))
    rows = [
        (seed + i, r.objective - fit.objective if r else np.nan, bool(r and r.converged)) for i, r in enumerate(refits)
    ]
    table = pd.DataFrame(rows, columns=["seed", "rise", "converged"])
    same, better, worse = (
        int(x.sum()) for x in (table.rise.abs() < _SAME, table.rise <= -_SAME, table.converged & (table.rise >= _SAME))
    )
    summary = (
        f"Of {n} starts, {same} reached the fit, {better} did better, {worse} ended at worse optima and "
        f"{n - same - better - worse} failed."
    )
    best = refits[int(table.rise.idxmin())] if better else None
    summary += f" The fit is not the best: one is lower by {-table.rise.min():.3g}." * bool(better)

    def figure() -> Figure:
        with panels(height=2.6) as (drawn, (ax,)):
            rise = table.sort_values("rise").reset_index().dropna()
            for converged, marker, colour, label in (
                (True, "o", BLUE, "converged"),
                (False, "x", RED, "did not converge"),
            ):
                if len(part := rise[rise.converged == converged]):
                    ax.plot(
                        part.index + 1,
                        np.sign(part.rise) * np.log10(1 + part.rise.abs()),
                        marker,
                        color=colour,
                        ms=4,
                        label=label,
                    )
            ax.axhline(0, color=GREY, lw=0.7)
            ax.set(xlabel="Start, from the best to the worst", ylabel="log10(1 + rise in the objective)")
            ax.set_ylim(min(ax.get_ylim()[0], -0.1), max(ax.get_ylim()[1], 0.5))
        return drawn

    return Finding(
        "Jitter", summary, {"starts": table}, figure, bool(better), layout.with_starts(best.values) if best else None
    )


def self_test(fit: Fit, n: int = 100, *, process: bool = False, seed: int | None = None) -> Finding:
    """Refits to data simulated from the fit, and the relative error of their spawning output."""
    fitted_model(fit)
    data = simulate(fit, n=n, seed=seed, process=process)
    fits = fit_many(fit, data, quantities=["spawning_biomass"], progress=False)
    errors = (fits.results.spawning_biomass / data.results.spawning_biomass - 1).to_pandas()
    table = errors.quantile([0.5, 0.05, 0.95]).set_axis(["median", "lower", "upper"]).T
    good, last = int(errors.iloc[:, -1].notna().sum()), table.iloc[-1]
    summary = (
        f"In {good} of {n} simulated data sets the refit converged. The last year's spawning output has a median "
        f"error of {last['median']:+.1%}, and 90 % lie from {last.lower:+.0%} to {last.upper:+.0%}."
    )

    def figure() -> Figure:
        with panels(height=2.6) as (drawn, (ax,)):
            band(ax, table.index, table["median"], table.lower, table.upper)
            ax.axhline(0, color=GREY, lw=0.7)
            ax.set(xlabel="Year", ylabel="Relative error of spawning output")
        return drawn

    return Finding("Self-test", summary, {"errors": table}, figure, not abs(last["median"]) < 0.1 or good < 0.9 * n)
