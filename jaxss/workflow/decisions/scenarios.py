"""`project`: another forecast from the same estimates."""

import dataclasses

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.estimation.uncertainty.sampling import derived_by_draw
from jaxss.stock.advice.settings import Advice, Forecast
from jaxss.stock.assessment.advice_problem import is_advice
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.random_effects import autoregressive, value_of
from jaxss.stock.assessment.state_space import future_places
from jaxss.stock.assessment.years import with_future_recruits
from jaxss.workflow.decisions.ensemble import Ensemble, Source


def stock_model(source: object) -> Model:
    """The stock model of a fit or a posterior, with every parameter named. Anything else is refused."""
    return named(stock_problem(source).layout)


def stock_problem(source: object) -> StockProblem:
    """The compiled form of the stock model of a fit or a posterior. Anything else is refused."""
    if not (isinstance(source, Fit | Posterior) and isinstance(source._problem, StockProblem)):
        raise InputError("this needs a fit or a posterior of a stock model.")
    return source._problem


def forecast_of(model: Model) -> Forecast | None:
    """The model's forecast, if it has advice with one."""
    return model.advice.forecast if model.advice else None


def _implementation(model: Model, layout: Layout) -> tuple[np.ndarray, float]:
    """The places of the estimated implementation errors, and their sd."""
    forecast = forecast_of(model)
    if forecast is None or forecast.implementation_error is None:
        return np.zeros(0, int), 1.0
    places = layout.find(named(layout).advice.forecast.implementation_error.name)
    return places[places < layout.count], forecast.implementation_sd


def _from_fit(fit: Fit, model: Model) -> Fit:
    problem, old = problem_of(model, fit._problem.data), fit._layout
    layout, objective = problem.layout, CompiledObjective(problem)
    values, differentiate = layout.carried(old, fit._values)[: layout.count], fit._covariance is not None
    details = {
        name: x for name, x in fit._report.details.items() if name not in ("met", "shortfall") and "curve." not in name
    }
    derived = {name: x for name, x in fit._report.derived.items() if not is_advice(name)}
    report, jacobians = objective.with_extra(
        Report(fit._report.terms, derived, details), values, layout.last_phase, differentiate
    )
    if fit._covariance is None or fit.verdict is None:
        return Fit(problem, values, report)
    # Implementation and process errors are all that a forecast can add, and they are independent of the rest.
    where = layout.places_in(old, old.count)[: layout.count]
    hessian, (errors, sd) = np.pad(fit._hessian, (0, 1))[np.ix_(where, where)], _implementation(model, layout)
    futures = future_places(layout)
    hessian[errors, errors], hessian[futures, futures] = sd**-2, 1.0
    covariance = Covariance(layout, hessian, np.append(fit._covariance.held, False)[where])
    spreads = {name: fit._errors[name] for name in derived} | {
        name: covariance.errors(x) for name, x in jacobians.items()
    }
    # The cautions about the old advice go, and those about the estimates stay.
    outdated = fit._problem.cautions(fit._report.derived, fit._report.details)
    kept = [caution for caution in fit.verdict.cautions if caution not in outdated]
    verdict = dataclasses.replace(fit.verdict, cautions=(*problem.cautions(report.derived, report.details), *kept))
    gradient = np.append(fit._gradient[: old.count], 0.0)[where]
    new = Fit(problem, values, report, gradient, covariance, spreads, verdict, fit.seed, fit._evaluations, fit.random)
    new._jacobians = jacobians
    return new


def _from_posterior(posterior: Posterior, model: Model) -> Posterior:
    forecast, random = forecast_of(model), np.random.default_rng([posterior.seed, 2])
    model, new_years = with_future_recruits(model, model.last_year + forecast.years, 1.0) if forecast else (model, ())
    problem = problem_of(model, posterior._problem.data)
    layout, recruitment = problem.layout, named(problem.layout).recruitment
    values = layout.carried(posterior._layout, posterior._values)
    if len(new_years):
        places = np.concatenate([layout.find(series.values.name) for series in recruitment.series()])
        sigma, rho = (value_of(q, layout, values.T) for q in (recruitment.sigma, recruitment.autocorrelation))
        for i in np.searchsorted(recruitment.deviation_years(), new_years):
            before = values[:, places[i - 1]] if i else None
            values[:, places[i]] = autoregressive(sigma * random.standard_normal((1, len(values))), rho, before)[0]
    errors, sd = _implementation(model, layout)
    values[:, errors] = random.normal(0, sd, (len(values), len(errors)))
    futures = future_places(layout)
    values[:, futures] = random.standard_normal((len(values), len(futures)))
    shape = posterior._draws.shape[:2]
    groups = posterior._groups | {"posterior": derived_by_draw(problem, values, shape)}
    return Posterior(problem, values[:, : layout.count].reshape(*shape, -1), groups, posterior.seed)


def project(source: Source, advice: Forecast | Advice) -> Source:
    """A fit, posterior or ensemble with another forecast or other advice. Nothing is refitted.

    A fit's errors count the future recruitment deviations that its model has. A posterior draws one
    for every forecast year, the same in every scenario. New catches, caps or buffers compile nothing.
    """
    if isinstance(source, Ensemble):
        return source.with_members([project(member, advice) for member in source.members])
    model = stock_model(source)
    advice = advice if isinstance(advice, Advice) else dataclasses.replace(model.advice or Advice(), forecast=advice)
    model = with_fields(model, advice=advice)
    return _from_fit(source, model) if isinstance(source, Fit) else _from_posterior(source, model)
