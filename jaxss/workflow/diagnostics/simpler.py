"""The simpler models that an assessment's data allow, fitted beside it."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import panels, series
from jaxss.estimation.inference.fitting import fit as fit_model
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.stock.assessment.description import describe
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.index import Index
from jaxss.stock.simpler.base import SimplerModel
from jaxss.stock.simpler.biomass import DelayDifference, Production
from jaxss.stock.simpler.catch_at_age import Cagean, Vpa
from jaxss.workflow.decisions.scenarios import stock_problem
from jaxss.workflow.diagnostics.common import fitted_model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FEWEST_YEARS = 6


def _longest_index(fit: Fit, model: Model) -> tuple[str, pd.Series]:
    of_biomass = {
        f.name
        for f in model.fleets
        for data in f.data
        if isinstance(data, Index) and data.units in ("biomass", "spawning")
    }
    table = fit.tables.get("index")
    if table is None or not len(table := table[table.fleet.isin(of_biomass) & (table.observed > 0)]):
        raise InputError("the simpler models need an index of biomass, and this model has none.")
    fleet = table.groupby("fleet").year.nunique().idxmax()
    return fleet, table[table.fleet == fleet].groupby("year")["observed"].mean()


def _delay_difference(table: pd.DataFrame, curves: Columns, weight: np.ndarray, mortality: float) -> DelayDifference:
    """Fish recruit at half the greatest fecundity per weight, and grow along Ford and Brody's line."""
    mature = curves["fecundity"][0] / np.maximum(curves["weight"][0], 1e-12)
    age = int(np.clip(np.argmax(mature >= 0.5 * mature.max()), 1, len(weight) - 4))
    rho = float(np.clip(np.polyfit(weight[age:-2], weight[age + 1 : -1], 1)[0], 0, 1))
    alpha = float(np.mean(weight[age + 1 : -1] - rho * weight[age:-2]))
    return DelayDifference(
        table, mortality=mortality, alpha=alpha, rho=rho, recruit_weight=weight[age], recruit_age=age
    )


def _catch_at_age(fit: Fit, table: pd.DataFrame, weight: np.ndarray) -> pd.DataFrame | None:
    """The fisheries' ages, pooled and raised to the whole catch, in the last unbroken run of years."""
    if (ages := fit.tables.get("age_comps_bins")) is None:
        return None
    ages = ages[
        ages.fleet.isin([fishery.name for fishery in stock_problem(fit).fisheries]) & (ages.part != "discarded")
    ]
    if "min_length" in ages:
        bins = fit._layout.tree.length_bins
        ages = ages[(ages.min_length == bins[0]) & (ages.max_length == bins[-1])]
    shares = (ages.observed * ages.samples).groupby([ages.year, ages.bin]).sum().unstack(fill_value=0.0)
    shares = shares[shares.index.to_numpy() - np.arange(len(shares)) == shares.index.max() - len(shares) + 1]
    if len(shares) < _FEWEST_YEARS or shares.shape[1] < 5 or (np.diff(shares.columns) != 1).any():
        return None
    shares = shares.rename(columns=int)
    return shares.mul(
        table.catch[shares.index] / (shares @ weight[np.minimum(shares.columns, len(weight) - 1)]), axis=0
    )


def _by_age(
    fit: Fit, catch: pd.DataFrame, recent: pd.DataFrame, weight: np.ndarray, mortality: float
) -> dict[str, SimplerModel]:
    """Ages that are barely caught are left out. The VPA's last year takes the fit's vulnerabilities."""
    numbers = fit.tables["numbers"].query("season == 1")
    numbers = numbers[numbers.year.isin(catch.index)].groupby("age").numbers.sum()
    rates = (catch.sum() / numbers).loc[catch.columns[:-1]].dropna()
    common = catch.sum()[rates.index] > 0.01 * catch.sum().sum()
    relative = rates / rates[common].max()
    first, last, full = (relative > 0.1).idxmax(), common[::-1].idxmax(), (relative > 0.8).idxmax()
    if last - first < 3:
        return {}
    ages, weights = catch.loc[:, first:last].assign(year=recent.year), tuple(weight[first : last + 2])
    young = tuple(relative.loc[first : min(full - 1, last - 2)])
    pooled = ages.assign(**{str(last + 1): catch.loc[:, last + 1 :].sum(axis=1)}, effort=recent.catch / recent["index"])
    return {
        "VPA": Vpa(ages.assign(index=recent["index"]), mortality, weights[:-1], young=young),
        "CAGEAN": Cagean(pooled, mortality, weights, full_ages=(min(full, last),), tuning=10.0),
    }


def simpler_models(fit: Fit) -> Finding:
    """Production and delay-difference models, and with yearly fishery ages VPA and CAGEAN, beside the fit.

    They take its total catch, its longest index of biomass, and its mortality and weights at age. Each
    counts other fish as its biomass, so compare trends first.
    """
    import pandas as pd

    model, curves = fitted_model(fit), describe(fit)
    (fleet, index), years = _longest_index(fit, model), np.arange(model.first_year, model.last_year + 1)
    table = pd.DataFrame(
        {"year": years, "catch": read_details(fit._report.details).dead_catch, "index": index.reindex(years)}, years
    )
    weight, mortality = curves["weight"].mean(axis=0), float(curves["mortality"][:, model.max_age // 2].mean())
    models: dict[str, SimplerModel] = {
        "production": Production(table),
        "delay-difference": _delay_difference(table, curves, weight, mortality),
    }
    if (catch := _catch_at_age(fit, table, weight)) is not None and table["index"][catch.index].count() > 2:
        models |= _by_age(fit, catch, table.loc[catch.index], weight, mortality)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fits = {name: fit_model(simple, progress=False) for name, simple in models.items()}
    paths = {"assessment": fit.results.summary_biomass} | {name: found.results.biomass for name, found in fits.items()}
    biomass = pd.DataFrame({name: path.to_series() for name, path in paths.items()}).loc[years]
    sound = {
        name: bool(f.verdict and f.verdict.converged and not (f.verdict.on_bounds or f.verdict.cautions))
        for name, f in fits.items()
    }
    ends = biomass.apply(lambda path: path.dropna().iloc[-1])
    overview = pd.DataFrame(
        {
            "last_biomass": ends,
            "last_over_mean": ends / biomass.mean(),
            "sound": pd.Series(sound | {"assessment": True}),
        }
    )
    doubtful = [name for name, good in sound.items() if not good]
    summary = f"Fitted to the catch and the index of {fleet}: {', '.join(fits)}."
    summary += f" These did not converge, or lie on a bound or have a caution: {', '.join(doubtful)}." * bool(doubtful)

    def figure() -> Figure:
        with panels(2) as (drawn, (left, right)):
            series(left, fit, "summary_biomass", color="black", ls="-", label="assessment")
            right.plot(biomass.assessment / biomass.assessment.mean(), color="black", ls="-")
            for name in fits:
                left.plot(biomass[name], label=name + " (doubtful)" * (name in doubtful))
                right.plot(biomass[name] / biomass[name].mean())
            left.set(
                xlabel="Year", ylabel="Biomass (t)", ylim=(0, min(left.get_ylim()[1], 4 * biomass.assessment.max()))
            )
            right.set(xlabel="Year", ylabel="Biomass over its mean", ylim=(0, None))
        return drawn

    return Finding("Simpler models", summary, {"models": overview.rename_axis("model"), "biomass": biomass}, figure)
