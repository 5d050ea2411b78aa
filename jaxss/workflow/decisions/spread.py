"""The uncertainty of a fit's forecast under fixed catches, in a form that holds near collapse.

Standard errors fail there: a slope at the estimates says nothing of a stock that is large enough to bear the catch.
But a stock k times as large fares under a catch as the estimated one does under the catch over k. So a state of
nature z standard errors from the estimates has `exp(r z)` times what the forecast gives for the catches times
`exp(-s z)`. The numbers s and r make that agree with the standard errors at a catch that the stock can bear.
"""

from functools import cached_property

import numpy as np

from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.plan import FREE, GIVEN_F
from jaxss.workflow.decisions.scenarios import forecast_of, project, stock_model

_STATES = np.array([-3.3, -1.96, 0.0, 1.96, 3.3])  # where the forecast is run. Beyond them lies 0.1 %.
_BETWEEN = np.linspace(-3.3, 3.3, 661)
_STEP = 0.02  # in the log of the catches, for their elasticity


def log_sd(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Of a lognormal quantity."""
    return np.sqrt(np.log1p(np.minimum(error / np.maximum(estimate, 1e-300), 1e100) ** 2))


def _fixed(advisor: object) -> np.ndarray:
    """Which of a plan's cells are catches."""
    if not isinstance(advisor, Advisor) or advisor.plan is None:
        return np.zeros(0, bool)
    return (advisor.plan.fixed > 0) & ~np.isin(advisor.plan.fixed_basis, (FREE, GIVEN_F))


def has_fixed_catches(fit: Fit) -> bool:
    """Whether its forecast sets any catch whatever the stock's size."""
    forecast = forecast_of(stock_model(fit))
    return bool(forecast and not forecast.limit_only and _fixed(fit._problem.extra).any())


def wanted_catches(derived: Columns, details: Columns) -> np.ndarray:
    """By year, what the forecast sets out to take: more than it does where the stock cannot give it."""
    return derived["forecast_catch"] / np.maximum(1 - details.get("shortfall", 0.0), 1e-12)


class Spread:
    """The forecast of a fit that `has_fixed_catches`, in each state of nature."""

    def __init__(self, fit: Fit) -> None:
        self.fit, derived = fit, fit._report.derived
        bearable = min(derived["forecast_limit"][0], *derived.get("reference_dead_catch", [np.inf])[:1])
        fixed_years = _fixed(fit._problem.extra).any(axis=(1, 2))
        self._safe = min(1.0, bearable / wanted_catches(derived, fit._report.details)[fixed_years].max())

    @cached_property
    def bearable(self) -> Fit:
        """The fit with its catches cut to what the stock can bear, where standard errors hold."""
        forecast = forecast_of(stock_model(self.fit))
        assert forecast is not None and forecast.catches is not None
        table = forecast.catches
        is_f = table.choices("basis", ("dead", "retained", "f"), "dead") == 2
        catches = table.replace({"catch": table.numbers("catch") * np.where(is_f, 1.0, self._safe)})
        future = self.fit if self._safe == 1 else project(self.fit, with_fields(forecast, catches=catches))
        assert isinstance(future, Fit)
        return future

    def _at(self, factor: float) -> Columns:
        """The advice at the estimates, with the catches times this."""
        fit, problem = self.fit, self.fit._problem.starting_at(self.fit._values)
        advisor = problem.extra
        assert isinstance(advisor, Advisor) and advisor.plan is not None
        plan = with_fields(advisor.plan, fixed=advisor.plan.fixed * np.where(_fixed(advisor), factor, 1.0))
        problem.extra = with_fields(advisor, plan=plan)
        report = CompiledObjective(problem).with_extra(
            Report({}, {}, {}), fit._estimated, fit._layout.last_phase, False
        )
        return report[0].derived

    @cached_property
    def _nearby(self) -> Columns:
        return self._at(self._safe * np.exp(-_STEP))

    def _slopes(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The sd of a quantity's log, and the size of its elasticity to the catches."""
        value, error = self.bearable._report.derived[name], self.bearable._errors[name]
        elasticity = np.abs(np.log(np.maximum(self._nearby[name], 1e-300) / np.maximum(value, 1e-300))) / _STEP
        return log_sd(value, error), elasticity

    @cached_property
    def _scale(self) -> float:
        sd, elasticity = self._slopes("forecast_spawning_biomass")
        return float((sd / (1 + elasticity))[elasticity.argmax()])

    @cached_property
    def _states(self) -> list[Columns]:
        return [self._at(np.exp(-self._scale * z)) if z else self.fit._report.derived for z in _STATES]

    def curve(self, name: str, rises: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Standard normal deviates, and the quantity's values at them by year. It `rises` with the stock, or falls."""
        from scipy.interpolate import PchipInterpolator

        sd, elasticity = self._slopes(name)
        own = np.maximum(sd - self._scale * elasticity, 0)
        runs = np.array([state[name] for state in self._states])[:: 1 if rises else -1]
        values = PchipInterpolator(_STATES, runs)(_BETWEEN) * np.exp(own * _BETWEEN[:, None])
        middle = len(values) // 2  # a collapsed stock's figures need not keep their order
        values[middle:] = np.maximum.accumulate(values[middle:])
        values[middle::-1] = np.minimum.accumulate(values[middle::-1])
        return _BETWEEN, values
