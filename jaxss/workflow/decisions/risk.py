"""Probabilities and decision tables. A fit's quantities are taken as lognormal about its estimates."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.inference.result import Fit
from jaxss.stock.advice.settings import Forecast
from jaxss.stock.fleets.fleet import Fishery
from jaxss.workflow.decisions.ensemble import Ensemble, Source
from jaxss.workflow.decisions.scenarios import forecast_of, project, stock_model, stock_problem

if TYPE_CHECKING:
    import pandas as pd

Catches = float | Sequence[float] | np.ndarray  # total dead catches (t)
_NO_FORECAST = "there is no forecast. Give the model one, or call project."


def _below(source: Source, name: str) -> Callable[[float | np.ndarray], np.ndarray]:
    """The distribution function of a forecast quantity, by year."""
    from scipy.special import ndtr

    if isinstance(source, Ensemble):
        parts = [_below(member, name) for member in source.members]
        if len({tuple(_years(member)) for member in source.members}) > 1:
            raise InputError("the members' forecasts are of different years. Project them all alike.")
        return lambda x: source.weights @ np.array([part(x) for part in parts])
    derived = source._report.derived if isinstance(source, Fit) else source._groups["posterior"]
    if name not in derived:
        raise InputError(_NO_FORECAST)
    if not isinstance(source, Fit):
        return lambda x: np.mean(derived[name] < x, axis=(0, 1))
    if not np.isfinite(source._errors[name]).all():
        raise InputError(
            "the forecast has no standard errors, so no risk follows. Fit the model, and mend its verdict."
        )
    centre = np.maximum(derived[name], 1e-300)
    sd = np.sqrt(np.log1p(np.minimum(source._errors[name] / centre, 1e100) ** 2)) + 1e-12
    return lambda x: ndtr(np.log(np.maximum(x, 1e-300) / centre) / sd)


def _years(source: Source) -> np.ndarray:
    if isinstance(source, Ensemble):
        return _years(source.members[0])
    model = stock_model(source)
    if (forecast := forecast_of(model)) is None:
        raise InputError(_NO_FORECAST)
    return model.last_year + 1 + np.arange(forecast.years)


def _quantile(source: Source, name: str, probability: float) -> np.ndarray:
    if not 0 < probability < 1:
        raise InputError("a probability must lie between 0 and 1.")
    below, low = _below(source, name), np.full(len(_years(source)), -60.0)
    for width in 60.0 * 0.5 ** np.arange(45):
        low += width * (below(np.exp(low + width)) < probability)
    return np.where(low > -59, np.exp(low), 0.0)


def overfishing_risk(source: Source, catches: Catches) -> "pd.Series":
    """For each candidate catch (t), the probability that it exceeds the first forecast year's overfishing limit."""
    import pandas as pd

    below, amounts = _below(source, "forecast_limit"), np.atleast_1d(catches)
    return pd.Series([below(catch)[0] for catch in amounts], pd.Index(amounts, name="catch"), name="risk")


def catch_at_risk(source: Source, p_star: float) -> "pd.Series":
    """By year: the catch (t) whose risk of overfishing is P*, if the forecast's catches are taken until then."""
    import pandas as pd

    return pd.Series(_quantile(source, "forecast_limit", p_star), pd.Index(_years(source), name="year"), name="catch")


def years_to_rebuild(source: Source, target: float = 0.4, probability: float = 0.5) -> int | None:
    """The years from the first of the forecast until depletion is at the target, or None if it never is."""
    reached = _quantile(source, "forecast_depletion", 1 - probability) >= target
    return int(reached.argmax()) if reached.any() else None


def _with_catches(source: Source, catches: Catches | Forecast) -> Source:
    if isinstance(catches, Forecast):
        return project(source, catches)
    if isinstance(source, Ensemble):
        return Ensemble([_with_catches(member, catches) for member in source.members], source.weights)
    model = stock_model(source)
    forecast = forecast_of(model) or Forecast()
    fisheries, last = (
        [f for f in model.fleets if isinstance(f, Fishery)],
        stock_problem(source).program.stock.catches.amount[-len(model.seasons) :],
    )
    if any(f.units != "weight" or f.bycatch for f in fisheries) or not last.any():
        raise InputError(
            "a total catch is shared as the last year's weights were, and those are not known. Give a Forecast."
        )
    totals = np.full(forecast.years, catches, float) if np.ndim(catches) == 0 else np.asarray(catches, float)
    year, season, fleet = (index.ravel() for index in np.indices((len(totals), *last.shape)))
    table = {
        "year": model.last_year + 1 + year,
        "season": season + 1,
        "fleet": np.array([f.name for f in fisheries])[fleet],
    }
    table["catch"] = totals[year] * (last / last.sum())[season, fleet]
    error = forecast.implementation_error if len(totals) == forecast.years else None
    fixed = dataclasses.replace(
        forecast,
        years=len(totals),
        catches=Table(table),
        caps=None,
        allocations=None,
        buffer=(1.0,),
        limit_only=False,
        implementation_error=error,
    )
    return project(source, fixed)


def decision_table(
    states: Mapping[str, Source], catches: Mapping[str, Catches | Forecast], *, limit: float = 0.25
) -> "pd.DataFrame":
    """What each choice of catches does in each state of nature: medians, 95 % intervals and risks by year.

    Args:
        states: Fits, posteriors or ensembles, by name.
        catches: By name, a total dead catch (t), one for each year, or a `Forecast`. `catch` in the
            table is what the stock can give of it.
        limit: The depletion for `p_below_limit`.
    """
    import pandas as pd

    parts = {
        (choice, state): outlook(_with_catches(source, amounts), limit)
        for choice, amounts in catches.items()
        for state, source in states.items()
    }
    return pd.concat(parts, names=["catches", "state", "year"])


def outlook(future: Source, limit: float) -> "pd.DataFrame":
    """The rows of a decision table for one forecast, by year."""
    import pandas as pd

    columns = {name: _quantile(future, f"forecast_{name}", 0.5) for name in ("catch", "spawning_biomass", "depletion")}
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        columns[f"depletion_{end}"] = _quantile(future, "forecast_depletion", probability)
    columns["p_overfishing"] = _below(future, "forecast_limit")(columns["catch"])
    columns["p_below_limit"] = _below(future, "forecast_depletion")(limit)
    return pd.DataFrame(columns, _years(future))
