"""Probabilities and decision tables. A fit's quantities are taken as lognormal about its estimates."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.advice.settings import Forecast
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets.fleet import Fishery
from jaxss.workflow.decisions.ensemble import Ensemble, Source
from jaxss.workflow.decisions.scenarios import forecast_of, project, stock_model, stock_problem
from jaxss.workflow.decisions.spread import Spread, has_fixed_catches, log_sd, wanted_catches

if TYPE_CHECKING:
    import pandas as pd

Catches = float | Sequence[float] | np.ndarray  # total dead catches (t)
Distribution = Callable[[float | np.ndarray], np.ndarray]
_TAKEN = 1.01  # a catch counts as taken if this many times it reaches what was wanted
_NO_FORECAST = "there is no forecast. Give the model one, or call project."


def distribution(source: Fit | Posterior, name: str, spread: Spread | None = None, rises: bool = True) -> Distribution:
    """The distribution function of a yearly quantity. With a `spread`, say whether it `rises` with the stock."""
    from scipy.special import ndtr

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
    if spread is None:
        sd = log_sd(centre, source._errors[name]) + 1e-12
        return lambda x: ndtr(np.log(np.maximum(x, 1e-300) / centre) / sd)
    z, values = spread.curve(name, rises)

    def below(x: float | np.ndarray) -> np.ndarray:
        pairs = zip(np.broadcast_to(x, centre.shape), values.T, strict=True)
        return ndtr([np.interp(own, column, z, -np.inf, np.inf) for own, column in pairs])

    return below


class _Future:
    """The distributions of a forecast's quantities. If `careful`, those of a fit hold under catches it cannot bear."""

    def __init__(self, source: Source, careful: bool = False) -> None:
        self.source, self.years = source, forecast_years(source)
        self.members = [_Future(member, careful) for member in getattr(source, "members", ())]
        self.spread = Spread(source) if careful and isinstance(source, Fit) and has_fixed_catches(source) else None

    def below(self, name: str) -> Distribution:
        if not isinstance(self.source, Ensemble):
            return distribution(self.source, name, self.spread if name != "forecast_catch" else None)
        parts, weights = [member.below(name) for member in self.members], self.source.weights
        return lambda x: weights @ np.array([part(x) for part in parts])

    def quantile(self, name: str, probability: float) -> np.ndarray:
        if not 0 < probability < 1:
            raise InputError("a probability must lie between 0 and 1.")
        below, low = self.below(name), np.full(len(self.years), -60.0)
        for width in 60.0 * 0.5 ** np.arange(45):
            low += width * (below(np.exp(low + width)) < probability)
        return np.where(low > -59, np.exp(low), 0.0)

    def wanted(self) -> np.ndarray:
        """The median of the catch that is aimed at, whether or not the stock can give it."""
        if isinstance(self.source, Fit):
            return wanted_catches(self.source._report.derived, self.source._report.details)
        if isinstance(self.source, Posterior):
            return np.maximum(self.quantile("forecast_catch", 0.5), _fixed_tonnes(stock_model(self.source)))
        median = self.quantile("forecast_catch", 0.5)
        short = [np.where(x.wanted() > _TAKEN * x.quantile("forecast_catch", 0.5), x.wanted(), 0) for x in self.members]
        return np.maximum(median, np.max(short, axis=0))


def _fixed_tonnes(model: Model) -> np.ndarray:
    """By forecast year, the least that its fixed catches come to."""
    forecast = forecast_of(model)
    assert forecast is not None
    if (table := forecast.catches) is None or forecast.limit_only:
        return np.zeros(forecast.years)
    by_weight = np.isin(table.columns["fleet"], [f.name for f in model.fleets if getattr(f, "units", "") == "weight"])
    counted = by_weight & (table.choices("basis", ("dead", "retained", "f"), "dead") < 2)
    return np.bincount(table.integers("year") - model.last_year - 1, table.numbers("catch") * counted, forecast.years)


def forecast_years(source: Source) -> np.ndarray:
    """Those of a source's forecast."""
    if isinstance(source, Ensemble):
        if len({tuple(forecast_years(member)) for member in source.members}) > 1:
            raise InputError("the members' forecasts are of different years. Project them all alike.")
        return forecast_years(source.members[0])
    model = stock_model(source)
    if (forecast := forecast_of(model)) is None:
        raise InputError(_NO_FORECAST)
    return model.last_year + 1 + np.arange(forecast.years)


def overfishing_risk(source: Source, catches: Catches) -> "pd.Series":
    """For each candidate catch (t), the probability that it exceeds the first forecast year's overfishing limit."""
    import pandas as pd

    below, amounts = _Future(source).below("forecast_limit"), np.atleast_1d(catches)
    return pd.Series([below(catch)[0] for catch in amounts], pd.Index(amounts, name="catch"), name="risk")


def catch_at_risk(source: Source, p_star: float) -> "pd.Series":
    """By year: the catch (t) whose risk of overfishing is P*, if the forecast's catches are taken until then."""
    import pandas as pd

    known = _Future(source)
    return pd.Series(known.quantile("forecast_limit", p_star), pd.Index(known.years, name="year"), name="catch")


def years_to_rebuild(source: Source, target: float = 0.4, probability: float = 0.5) -> int | None:
    """The years from the first of the forecast until depletion is at the target, or None if it never is."""
    reached = _Future(source).quantile("forecast_depletion", 1 - probability) >= target
    return int(reached.argmax()) if reached.any() else None


def with_catches(source: Source, catches: Catches | Forecast) -> Source:
    """The source, projected under total dead catches or another forecast."""
    if isinstance(catches, Forecast):
        return project(source, catches)
    if isinstance(source, Ensemble):
        return source.with_members([with_catches(member, catches) for member in source.members])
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
            table is what the stock can give of it, and `catch_taken` is false where that falls short.
        limit: The depletion for `p_below_limit`.
    """
    import pandas as pd

    parts = {
        (choice, state): outlook(with_catches(source, amounts), limit)
        for choice, amounts in catches.items()
        for state, source in states.items()
    }
    return pd.concat(parts, names=["catches", "state", "year"])


def outlook(future: Source, limit: float) -> "pd.DataFrame":
    """The rows of a decision table for one forecast, by year."""
    import pandas as pd

    known = _Future(future, careful=True)
    columns = {name: known.quantile(f"forecast_{name}", 0.5) for name in ("catch", "spawning_biomass", "depletion")}
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        columns[f"depletion_{end}"] = known.quantile("forecast_depletion", probability)
    columns["p_overfishing"] = known.below("forecast_limit")(wanted := known.wanted())
    columns["p_below_limit"] = known.below("forecast_depletion")(limit)
    return pd.DataFrame(columns | {"catch_taken": _TAKEN * columns["catch"] >= wanted}, known.years)
