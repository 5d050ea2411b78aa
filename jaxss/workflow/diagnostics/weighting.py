"""Tuning the weights of the data, and the recruitment bias ramp."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, RED, panels
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.fitting import fit as fit_model
from jaxss.estimation.inference.refit import Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.random_effects import recruitment_places, value_of
from jaxss.stock.biology.recruitment import BiasRamp
from jaxss.stock.observation.composition import Composition
from jaxss.stock.observation.data import Data
from jaxss.stock.observation.index import Index
from jaxss.workflow.decisions.scenarios import stock_problem
from jaxss.workflow.diagnostics.common import fitted_model, is_estimated
from jaxss.workflow.diagnostics.residuals import cell_residuals, mean_bins

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SETTLED, _MOST_ROUNDS, FEWEST_TIMES = 0.01, 15, 4


def francis(cells: pd.DataFrame) -> float:
    """Francis's method TA1.8. Ages at length count by time."""
    means = mean_bins(cells)
    return 1 / ((means.observed - means.expected) / means.sd).var() if len(means) >= FEWEST_TIMES else 1.0


def effective_sizes(cells: pd.DataFrame) -> pd.DataFrame:
    """For each composition sample: its `year`, its size `samples`, and the `effective` one that its fit implies."""
    rows = cells.assign(spread=cells.expected * (1 - cells.expected), miss=(cells.observed - cells.expected) ** 2)
    rows = rows.groupby(["block", "row"]).agg({"spread": "sum", "miss": "sum", "samples": "first", "year": "first"})
    return rows.assign(effective=rows.spread / rows.miss)


def _mcallister_ianelli(cells: pd.DataFrame) -> float:
    """The harmonic mean of the effective sample sizes, over the mean of those given."""
    rows = effective_sizes(cells)
    return 1 / (1 / rows.effective).mean() / rows.samples.mean()


def _extra_sd(cells: pd.DataFrame, added: float) -> float:
    """What must be added to the first sds for the standardised residuals to have a mean square of 1."""
    from scipy.optimize import brentq

    squares, first = ((cells.pearson * cells.sd) ** 2).to_numpy(), cells.sd.to_numpy() - added

    def excess(extra: float) -> float:
        return float(np.mean(squares / (first + extra) ** 2)) - 1

    return brentq(excess, 0, np.sqrt(squares.max())) if excess(0) > 0 else 0.0


def _tunable(model: Model, compositions: bool, indices: bool) -> Iterator[tuple[str, str]]:
    """Not those whose weights the model estimates."""
    for fleet in model.fleets:
        observed = [data for data in fleet.data if isinstance(data, Data)]
        for kind in dict.fromkeys(data.kind for data in observed):
            tables = [data for data in observed if data.kind == kind]
            if compositions and all(isinstance(data, Composition) and not data.overdispersion for data in tables):
                yield kind, fleet.name
            if indices and all(
                isinstance(i, Index) and not i.sd_from_residuals and not is_estimated(i.extra_sd) for i in tables
            ):
                yield kind, fleet.name


def _weighted(model: Model, settings: dict[tuple[str, str], float]) -> Model:
    def changed(data: Component, fleet: str) -> Component:
        if not isinstance(data, Index | Composition) or (setting := settings.get((data.kind, fleet))) is None:
            return data
        if isinstance(data, Index):
            return with_fields(data, table=data.table.replace({"sd": data.table.numbers("sd", np.nan) + setting}))
        return with_fields(data, sample_multiplier=data.sample_multiplier * setting)

    fleets = [with_fields(f, data=tuple(changed(d, f.name) for d in f.data)) for f in model.fleets]
    return with_fields(model, fleets=tuple(fleets))


def reweight(
    fit: Fit, method: Literal["francis", "mcallister_ianelli"] | None = "francis", *, indices: bool = False
) -> Finding:
    """Sample sizes, and with `indices` extra sds, tuned until none changes by 1 %. Fit the finding's `model`.

    A Francis weight needs four sampled times. Weights that the model estimates are left alone.
    """
    import pandas as pd

    if method not in ("francis", "mcallister_ianelli", None):
        raise InputError("the method must be 'francis', 'mcallister_ianelli' or None.")
    model, problem, report, values = fitted_model(fit), stock_problem(fit), fit._report, fit._values
    cells = cell_residuals(problem, report.details)
    fitted = set(zip(cells.kind[cells.weight > 0], cells.fleet[cells.weight > 0], strict=True))
    settings = {key: float(key[0] != "index") for key in _tunable(model, bool(method), indices) if key in fitted}
    if not settings:
        raise InputError("the model has no such data whose weights are fixed.")
    rounds, settled = [settings], False
    multiplier = francis if method == "francis" else _mcallister_ianelli
    while not settled and len(rounds) <= _MOST_ROUNDS:
        sources, before = cell_residuals(problem, report.details).groupby(["kind", "fleet"]), settings
        settings = {
            key: _extra_sd(sources.get_group(key), x) if key[0] == "index" else x * multiplier(sources.get_group(key))
            for key, x in before.items()
        }
        rounds.append(settings)
        (refit,) = side_by_side(Refitter(fit, _weighted(model, settings)), [values])
        assert isinstance(refit.problem, StockProblem)
        problem, report, values = refit.problem, refit.report, refit.values
        settled = refit.converged and all(
            abs(x - before[k]) <= _SETTLED * max(x, 0.1 * (k[0] == "index")) for k, x in settings.items()
        )
    history = pd.DataFrame(
        [list(x.values()) for x in rounds], columns=pd.MultiIndex.from_tuples(settings, names=["kind", "fleet"])
    )
    history = history.rename_axis("round")
    table = history.iloc[-1].rename("value").reset_index()
    table.insert(2, "setting", np.where(table.kind == "index", "added sd", "sample size multiplier"))
    change = report.derived["spawning_biomass"][-1] / fit._report.derived["spawning_biomass"][-1] - 1
    summary = (
        f"The weights {'settled' if settled else 'had NOT settled'} after {len(rounds) - 1} rounds. "
        f"They change the last year's spawning output by {change:+.1%}."
    )

    def figure() -> Figure:
        with panels(height=2.6) as (drawn, (ax,)):
            for (kind, fleet), column in history.items():
                ax.plot(column, marker="o", ms=3, label=f"{fleet} {kind.replace('_', ' ')}")
            ax.set(xlabel="Round", ylabel="Multiplier, or added sd", ylim=(0, None), xticks=history.index)
        return drawn

    tables = {"weights": table, "rounds": history.unstack().rename("value").reset_index()}
    return Finding("Data weighting", summary, tables, figure, not settled, problem.layout.with_starts(values))


def _best_ramp(years: np.ndarray, informed: np.ndarray) -> BiasRamp:
    from scipy.optimize import least_squares

    def ramp(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.cumsum(x[:4]), np.array([0, x[4], x[4], 0])

    span, peak = years[-1] - years[0], np.clip(informed.max(), 0.05, 0.95)
    bounds = [years[0] - span, 0.01, 0.01, 0.01, 0], [years[-1], 2 * span + 2, span + 2, span + 2, 1]
    starts = [
        [years[0] + a * span, b * span + 0.1, (0.9 - a - b) * span + 0.1, 0.1 * span + 1, peak]
        for a in (-0.1, 0.2, 0.5)
        for b in (0.1, 0.3)
    ]
    tries = [least_squares(lambda x: np.interp(years, *ramp(x)) - informed, start, bounds=bounds) for start in starts]
    return BiasRamp(*map(tuple, ramp(min(tries, key=lambda found: found.cost).x)))


def tune_bias_ramp(fit: Fit) -> Finding:
    """The ramp that follows one minus each deviation's variance over sigma's.

    The model is refitted until the ramp moves by under 0.02. Fit the finding's `model`.
    """
    import pandas as pd

    model, latest = fitted_model(fit), fit
    places, years = recruitment_places(model.recruitment, fit._layout), model.recruitment.deviation_years()
    wanted = (places < fit._layout.count) & (years <= model.last_year)
    if wanted.sum() < 5 or fit.random:
        raise InputError("tuning the ramp needs five estimated recruitment deviations that are not integrated out.")
    first = used = model.recruitment.bias_fractions()[wanted]
    for _ in range(6):
        sigma = value_of(model.recruitment.sigma, latest._layout, latest._values)
        informed = np.nan_to_num(1 - (latest._value_errors[places[wanted]] / sigma) ** 2)
        ramp = _best_ramp(years[wanted], informed)
        before, used = used, np.interp(years[wanted], ramp.years, ramp.fractions)
        # The forecast's deviations are not informed, whatever the ramp's shape.
        ramp = BiasRamp(tuple(years), tuple(np.interp(years, ramp.years, ramp.fractions) * (years <= model.last_year)))
        model = Layout(with_fields(model, recruitment=with_fields(model.recruitment, bias_ramp=ramp))).with_starts(
            latest._values
        )
        if settled := np.abs(used - before).max() < 0.02:
            break
        latest = fit_model(model, fit._problem.data, progress=False)
    table = pd.DataFrame({"informed": informed, "given": first, "tuned": used}, pd.Index(years[wanted], name="year"))
    summary = (
        f"The tuned ramp peaks at {used.max():.2f}, against {first.max():.2f} as given."
        + " It had NOT settled." * (not settled)
    )

    def figure() -> Figure:
        with panels(height=2.6) as (drawn, (ax,)):
            ax.plot(table.informed, "o", ms=3, color=GREY, label="from the standard errors")
            ax.plot(table.given, color=RED, ls="--", label="given")
            ax.plot(table.tuned, color=BLUE, ls="-", label="tuned")
            ax.set(xlabel="Year", ylabel="Part of the bias correction")
        return drawn

    return Finding("Bias ramp", summary, {"ramp": table}, figure, not settled, model)
