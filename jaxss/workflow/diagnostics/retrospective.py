"""Retrospective peels, Mohn's rho and hindcast skill."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import panels, series
from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.refit import Refit, Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.years import last_year_with_data, peeled
from jaxss.workflow.diagnostics.common import failures, fitted_model, series_labels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)
_USUAL_RHO = (-0.15, 0.2)  # for long-lived stocks


class _Peel(NamedTuple):
    """A refit without the last years, and the same estimates run one year further."""

    refit: Refit
    ahead: Problem
    report: Report  # of `ahead`


class _Hindcast(NamedTuple):
    """A peel's prediction of the next index or mean bin, in the data's own units."""

    kind: str
    fleet: str
    year: int
    observed: float
    predicted: float
    naive: float  # the last that the peel saw


def _levels(derived: Columns) -> Columns:
    return {
        "spawning_biomass": derived["spawning_biomass"],
        "recruits": derived.get("settled_recruits", derived["recruits"]),
        "f": derived.get("mean_f", derived["f"].sum(axis=1)),
    }


def _series(problem: Problem, report: Report) -> pd.DataFrame:
    """Indices and the mean bin of each composition, by source and year."""
    import pandas as pd

    parts = []
    for name, tables in problem.tables(report.details).items():
        for table in map(pd.DataFrame, tables if name == "index" or name.endswith("_bins") else ()):
            weight = table.samples * table.bin if "bin" in table else 1.0
            sums = pd.DataFrame({k: table[k] * weight for k in ("observed", "expected")} | {"q": table.get("q", 1.0)})
            sums["total"] = table.samples * table.observed if "bin" in table else 1.0
            sums = sums.groupby([table.fleet, table.year]).agg(
                {"observed": "sum", "expected": "sum", "total": "sum", "q": "first"}
            )
            sums[["observed", "expected"]] = sums[["observed", "expected"]].div(sums.total, axis=0)
            parts.append(sums.reset_index().assign(kind=name.removesuffix("_bins")))
    return pd.concat(parts) if parts else pd.DataFrame(columns=["kind", "fleet", "year"])


def _hindcasts(refit: Refit, ahead: Problem, report: Report, year: int) -> list[_Hindcast]:
    before, rows = _series(refit.problem, refit.report), []
    for (kind, fleet), table in _series(ahead, report).groupby(["kind", "fleet"]):
        known, new = before[(before.kind == kind) & (before.fleet == fleet)], table[table.year == year + 1]
        if len(known) and len(new):
            # A catchability that fits best has seen the new year, so the peel's takes its place.
            predicted = new.expected.iloc[0] * known.q.iloc[0] / table.q.iloc[0]
            rows.append(_Hindcast(kind, fleet, year + 1, new.observed.iloc[0], predicted, known.observed.iloc[-1]))
    return rows


def _skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    values = hindcasts[["observed", "predicted", "naive"]].astype(float)
    positive = (values > 0).all(axis=1).groupby([hindcasts.kind, hindcasts.fleet]).transform("all")
    values = values.where(~positive, np.log(values.where(values > 0)), axis=0)
    errors = (
        values[["predicted", "naive"]].sub(values.observed, axis=0).abs().groupby([hindcasts.kind, hindcasts.fleet])
    )
    return errors.size().to_frame("predictions").assign(mase=errors.predicted.mean() / errors.naive.mean())


def _alike(masked: CompiledObjective, own: CompiledObjective, points: np.ndarray) -> bool:
    """Whether two objectives differ by a constant alone at these points."""
    ours, theirs = (
        np.array([sum(each.report(x, own.layout.last_phase).terms.values()) for x in points]) for each in (masked, own)
    )
    return bool(np.ptp(ours - theirs) < 1e-12 * (1e3 + np.abs(theirs).max()))


def _masked_refit(fit: Fit, peel: Problem) -> Refit | None:
    """By the fit's own program with the later years masked out. None unless that is the peel's objective."""
    assert isinstance(fit._problem, StockProblem) and isinstance(peel, StockProblem)
    if (cut := fit._problem.cut_to(peel, fit._values)) is None:
        return None
    masked, own, layout = Refitter(fit, problem=cut), CompiledObjective(peel), peel.layout
    box = Coordinates.of_layout(layout, np.arange(layout.count))
    moves = 1e-3 * np.random.default_rng(0).standard_normal((2, layout.count))
    if not _alike(masked.objective, own, near := box.values(box.of(masked.start[: layout.count]) + moves)):
        return None
    refit = masked()
    if not _alike(masked.objective, own, np.array([near[0], refit.values[: layout.count]])):
        return None
    report = own.report(refit.values[: layout.count], layout.last_phase)
    terms = report.terms | {name: x for name, x in refit.report.terms.items() if name == "laplace"}
    objective = sum(terms.values()) if np.isfinite(refit.objective) else np.inf
    return Refit(peel.starting_at(masked.start), refit.values, objective, refit.converged, report._replace(terms=terms))


def retrospective(fit: Fit, peels: int = 5) -> Finding:
    """Refits without the last years of data, counted from the last that has any but catches.

    As in SAM, with F at age as random walks each fleet's data at age lose their own last years.
    Deviations, blocks and the fall of the bias ramp end with each peel. The terminal rho compares its
    last year with the fit, and the forecast rho its next year under the real catch. A MASE below 1
    means that it predicts the next index or mean age or size better than the last one seen does.
    """
    import pandas as pd

    model = fitted_model(fit)
    last = last_year_with_data(model)
    if not 1 <= peels < last - model.first_year:
        raise InputError("peel at least one year, and leave at least two.")

    def peel(year: int) -> _Peel:
        own, ahead = (problem_of(peeled(model, year, more), fit._problem.data) for more in (0, 1))
        (onward := CompiledObjective(ahead)).prepare_for_evaluation()
        # A graph needs no compiling, so masks would spare it nothing.
        if fit._objective.unrolled(fit._layout.last_phase) or (refit := _masked_refit(fit, own)) is None:
            _log.info("the peel to %d needs a program of its own", year)
            refit = Refitter(fit, problem=own)()
        values = ahead.layout.carried(own.layout, refit.values)[: ahead.layout.count]
        return _Peel(refit, ahead, onward.report(values, ahead.layout.last_phase))

    years = range(last - 1, last - peels - 1, -1)
    found, whole, rows, hindcasts = (
        dict(zip(years, side_by_side(peel, years), strict=True)),
        _levels(fit._report.derived),
        [],
        [],
    )
    for year, (refit, ahead, report) in found.items():
        at, own, onward = year - model.first_year, _levels(refit.report.derived), _levels(report.derived)
        with np.errstate(all="ignore"):
            rows += [
                (year, k, own[k][at] / x[at] - 1, onward[k][at + 1] / x[at + 1] - 1, refit.objective, refit.converged)
                for k, x in whole.items()
            ]
        hindcasts += _hindcasts(refit, ahead, report, year) * refit.converged
    by_peel = pd.DataFrame(rows, columns=["last_year", "quantity", "terminal", "forecast", "objective", "converged"])
    rho = (
        by_peel[by_peel.converged]
        .groupby("quantity")[["terminal", "forecast"]]
        .mean()
        .reindex(pd.Index(whole, name="quantity"))
        .add_suffix("_rho")
    )
    predictions = pd.DataFrame(hindcasts, columns=list(_Hindcast._fields))
    terminal, forecast = rho.loc["spawning_biomass"]
    alarming = not _USUAL_RHO[0] <= terminal <= _USUAL_RHO[1]
    summary = (
        f"Over {peels} peels, Mohn's rho of spawning output is {terminal:+.3f} in the terminal year and "
        f"{forecast:+.3f} in the "
        f"forecast year: {'outside' if alarming else 'within'} the usual range of {_USUAL_RHO[0]} to {_USUAL_RHO[1]}."
    )
    summary += f" The peels count back from {last}, the last year with data." * (last < model.last_year)
    tables = {"rho": rho, "skill": _skill(predictions), "peels": by_peel, "hindcasts": predictions}
    return Finding(
        "Retrospective",
        summary + failures(r for r, *_ in found.values()),
        tables,
        lambda: _figure(fit, found),
        alarming,
    )


def _figure(fit: Fit, found: dict[int, _Peel]) -> Figure:
    first = fit._layout.tree.first_year
    with panels(2) as (figure, axes):
        for ax, name, label in zip(
            axes,
            ("spawning_biomass", "recruits"),
            (series_labels(fit)["spawning_biomass"], "Recruits (thousands)"),
            strict=True,
        ):
            series(ax, fit, name, color="black", ls="-", label="all years")
            for year, (refit, _, ahead) in found.items():
                (line,) = ax.plot(np.arange(first, year + 1), refit.report.derived[name], lw=1.1, label=f"to {year}")
                ax.plot([year, year + 1], ahead.derived[name][-2:], ":o", ms=3, markevery=[1], color=line.get_color())
            shown = fit._report.derived[name][-len(found) - 20 :]
            highest = max(shown.max(), *(a.derived[name][-20:].max() for *_, a in found.values()))
            ax.set(
                xlabel="Year",
                ylabel=label,
                xlim=(max(first, min(found) - 19), max(found) + 1.5),
                ylim=(0, 1.5 * highest),
            )
    return figure
