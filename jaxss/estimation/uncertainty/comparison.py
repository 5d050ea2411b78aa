"""Bootstrap intervals, and information criteria."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.fitting import fit_many
from jaxss.estimation.batches.simulation import simulate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.selection import Quantities
from jaxss.estimation.inference.verdict import ConvergenceWarning

if TYPE_CHECKING:
    import pandas as pd


def bootstrap(
    fit: Fit, *, n: int = 200, level: float = 0.95, quantities: Quantities = None, seed: int | None = None
) -> "pd.DataFrame":
    """Percentile intervals from refits to data simulated at the estimates, by parameter and quantity."""
    import pandas as pd

    data = simulate(fit, n=n, seed=seed, process=bool(fit.random))
    fits = fit_many(fit, data, quantities=quantities, progress=False)
    columns = dict(fits.estimates.items())
    for name, array in fits.results.items():
        by_label = array.to_series().unstack("replicate") if array.ndim > 1 else pd.DataFrame([array.values], [()])
        for label, row in by_label.dropna(how="all").iterrows():
            place = ",".join(map(str, label if isinstance(label, tuple) else [label]))
            columns[f"{name}[{place}]" if place else str(name)] = row
    if failed := int((fits.table.status != "converged").sum()):
        warnings.warn(f"{failed} of {n} refits did not converge, and are left out.", ConvergenceWarning, stacklevel=2)
    draws = pd.DataFrame(columns)
    ends = draws.quantile([(1 - level) / 2, 0.5, (1 + level) / 2]).set_axis(["lower", "median", "upper"]).T
    return ends.assign(sd=draws.std())


def information_criteria(fits: Mapping[str, Fit], observations: int | None = None) -> "pd.DataFrame":
    """AIC and BIC for fits to the same data with the same weights.

    Priors and penalties count as likelihood, and deviations as parameters unless they are integrated
    out. BIC needs the number of `observations`, which for a stock model is that of its rows of data.
    """
    import pandas as pd

    rows, first = {}, next(iter(fits.values()))._problem.observations()
    for name, fit in fits.items():
        data, layout = fit._problem.observations(), fit._layout
        shared = [key for key in data if key in first]
        if not shared == list(first) == list(data) or not all(
            np.array_equal(data[k], first[k], data[k].dtype.kind == "f") for k in data
        ):
            raise InputError(f"{name} was fitted to other data than the first, so their criteria cannot be compared.")
        integrated = sum(int(np.sum(layout.find(effect) < layout.count)) for effect in fit.random)
        count = layout.count - integrated - len(layout.centred_groups())
        size = observations or sum(x.size for x in fit._problem.pointwise(fit._report.details).values()) or np.nan
        rows[name] = fit.objective, count, 2 * fit.objective + 2 * count, 2 * fit.objective + count * np.log(size)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["objective", "parameters", "aic", "bic"])
    table = table.assign(delta_aic=table.aic - table.aic.min(), delta_bic=table.bic - table.bic.min())
    return table.assign(weight=np.exp(-table.delta_aic / 2) / np.exp(-table.delta_aic / 2).sum())
