"""`report`, one self-contained page, and `plot`, each of its figures."""

from __future__ import annotations

import base64
import inspect
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.base.findings import Finding
from jaxss.base.version import __version__
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.files import write_text
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.units import spawning_unit
from jaxss.workflow.decisions.scenarios import stock_model
from jaxss.workflow.reports import data_figures, review_tables, stock_figures
from jaxss.workflow.reports.status import amount, status, warnings_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FIGURES: dict[str, Callable[[Fit], Figure | None]] = {"coverage": data_figures.coverage} | {
    name: getattr(stock_figures, name)
    for name in ("biology", "selectivity", "time_series", "fishing", "recruitment", "yield_curve", "kobe", "forecast")
}
_MOST_ROWS = 40  # of a diagnostic's table


def plot(fit: Fit | Mapping[str, Fit], name: str = "time_series", fleet: str | None = None) -> Figure:
    """A matplotlib figure of a stock model's fit, or the time series of several fits by name.

    `name` is coverage, biology, selectivity, time_series, fishing, recruitment, yield_curve, kobe or
    forecast. With a `fleet`, it is a kind of data, such as index or age_comps.
    """
    if isinstance(fit, Mapping):
        if name != "time_series" or not all(map(stock_model, fit.values())):
            raise InputError("several fits are compared by their time_series alone.")
        return stock_figures.comparison(fit)
    stock_model(fit)
    if fleet is not None:
        if (name, fleet) not in (sources := data_figures.sources(fit)):
            raise InputError(
                f"{fleet} has no {name}. {suggestion(f'{fleet} {name}', (f'{f} {k}' for k, f in sources))}"
            )
        return data_figures.data_fit(name, fleet, sources[name, fleet])
    if name not in _FIGURES:
        raise InputError(f"there is no figure {name!r} without a fleet. {suggestion(name, _FIGURES)}")
    if (figure := _FIGURES[name](fit)) is None:
        raise InputError(f"the model has nothing to show in its {name} figure.")
    return figure


class _Item(NamedTuple):
    """A piece of the page: a picture as base64 PNG, a table, or its caption alone as a paragraph."""

    caption: str = ""
    image: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()


def _picture(figure: Figure | None, caption: str) -> list[_Item]:
    if figure is None:
        return []
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=120, metadata={"Software": None})
    return [_Item(caption, base64.b64encode(buffer.getvalue()).decode())]


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        value = 0.0 if abs(float(value)) < 1e-12 else float(value)  # what rounding leaves of a zero
        return "" if np.isnan(value) else amount(value) if abs(value) >= 1e4 else f"{value:.4g}"
    return {True: "yes", False: "no"}[bool(value)] if isinstance(value, bool | np.bool_) else str(value)


def _table(frame: pd.DataFrame, caption: str) -> list[_Item]:
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = [list(map(_cell, row)) for row in frame.itertuples(index=False)]
    return [
        _Item(
            caption,
            "",
            [str(name).replace("_", " ") if name != frame.columns[0] else str(name) for name in frame],
            rows,
        )
    ] * bool(rows)


def _stock_sections(fit: Fit) -> dict[str, list[_Item]]:
    def shown(*names: str) -> list[_Item]:
        return [item for name in names for item in _picture(_FIGURES[name](fit), inspect.getdoc(_FIGURES[name]) or "")]

    sections = {"Data": shown("coverage"), "Biology": shown("biology"), "Selectivity": shown("selectivity")}
    sections |= {
        "Time series": shown("time_series", "fishing"),
        "Recruitment": shown("recruitment"),
        "Fits to the data": [],
    }
    for (kind, fleet), cells in data_figures.sources(fit).items():
        sections["Fits to the data"] += _picture(
            data_figures.data_fit(kind, fleet, cells), f"The fit to the {kind.replace('_', ' ')} of {fleet}."
        )
    if "reference_f" in fit._report.derived:
        caption = f"Equilibria, with 95 % intervals. F is {review_tables.f_meaning(fit._layout.tree.advice.status)}."
        sections["Reference points"] = _table(review_tables.reference_points(fit), caption) + shown(
            "yield_curve", "kobe"
        )
    if "forecast_catch" in fit._report.derived:
        sections["Forecast"] = shown("forecast") + _table(
            review_tables.forecast(fit), "The forecast, with 95 % intervals."
        )
    return sections


def _recent_years(fit: Fit) -> list[_Item]:
    sizes, ratios = review_tables.recent_years(fit)
    return _table(
        sizes, f"The size of the stock, with 95 % intervals. {spawning_unit(fit._layout.tree).note}"
    ) + _table(ratios, "The fitted catch, and status with 95 % intervals.")


def _decisions(fit: Fit, given: pd.DataFrame | bool) -> list[_Item]:
    caption = ""
    if given is False:
        return []
    if given is True:
        if not np.isfinite(fit._errors.get("forecast_depletion", np.nan)).all():
            return [_Item("There is none, because that needs a fitted model with a forecast and standard errors.")]
        given, caption = review_tables.usual_decisions(fit)
        caption = f"The limit is a depletion of {review_tables.LIMIT:g}. {caption}"
    elif "p_below_limit" not in getattr(given, "columns", ()):
        raise InputError("decisions must be true, false, or a table from decision_table.")
    table = review_tables.decisions(given, spawning_unit(fit._layout.tree).label)
    return _table(table, f"Medians, 95 % intervals and risks under each choice of catches. {caption}")


def _extent(model: Model) -> str:
    fleets = f"{len(model.fleets)} fleet{'s' * (len(model.fleets) > 1)}"
    kind = "A state-space model" if model.process_error else "A model"
    sexes = "two sexes" if model.males else "one sex"
    return f"{kind} of {model.first_year} to {model.last_year}, with {sexes} and {fleets}."


def _comparison(fits: Mapping[str, Fit]) -> list[_Item]:
    import pandas as pd

    rows = {
        name: {"objective": fit.objective, "converged": bool(fit.verdict and fit.verdict.converged)}
        | {label: value for label, value, _ in fit._problem.headline(fit._report.derived, fit._errors)}
        for name, fit in fits.items()
    }
    stocks = {name: fit for name, fit in fits.items() if isinstance(fit._layout.tree, Model)}
    figure = stock_figures.comparison(stocks) if stocks else None
    return _picture(figure, "The fits, with 95 % intervals.") + _table(
        pd.DataFrame(rows).rename_axis("quantity"), "The rest of the page is of the first."
    )


def _finding(finding: Finding) -> list[_Item]:
    short = [(name, table) for name, table in finding.tables.items() if len(table) <= _MOST_ROWS]
    tables = [item for name, table in short[:2] for item in _table(table, f"{finding.title}: {name}.")]
    return [_Item(finding.summary), *_picture(finding.figure(), f"{finding.title}."), *tables]


def _posterior(posterior: Posterior) -> list[_Item]:
    items = [_Item(". ".join(line for line in repr(posterior).split("\n")[:2] if line[0] != " ") + ".")]
    if isinstance(posterior.model, Model):
        items += _picture(stock_figures.posterior_series(posterior), "Posterior medians and 95 % intervals.")
    items += _picture(posterior.figure(), "Traces of the parameters that mixed worst.")
    checks = posterior.checks.rename_axis("source").to_frame("p")
    return (
        items
        + _table(checks, "How often simulated data fit worse than the real. Near 0 is a poor fit.")
        + _table(posterior.parameters, "The posterior.")
    )


def report(
    fit: Fit | Mapping[str, Fit],
    path: str | PathLike[str],
    *,
    diagnostics: Iterable[Finding] | Mapping[str, Finding] = (),
    posterior: Posterior | None = None,
    title: str | None = None,
    decisions: pd.DataFrame | bool = True,
) -> Path:
    """Write one HTML page that needs no other file and no network.

    Several fits by name are compared, and the first is then shown in full.

    Args:
        title: By default, the stock model's `name`.
        decisions: A table from `decision_table`, or false for none. By default the model's forecast is compared
            with half, one and one and a half times the recent catch, which compiles the forecast once more.
    """
    import jinja2

    fits = fit if isinstance(fit, Mapping) else {"": fit}
    if not fits or not all(isinstance(item, Fit) for item in fits.values()):
        raise InputError("a report is of one or more fits. Give a posterior beside its fit.")
    findings, first = (
        list(diagnostics.values() if isinstance(diagnostics, Mapping) else diagnostics),
        next(iter(fits.values())),
    )
    model = first._layout.tree
    sections = {"Comparison": _comparison(fits)} if len(fits) > 1 else {}
    if isinstance(model, Model):
        words, title = [_extent(model), *status(first)], title or model.name
        sections |= {"Recent years": _recent_years(first)} | _stock_sections(first)
        sections["Decision table"] = _decisions(first, decisions)
    else:
        words = [
            f"{name}: {amount(x)} (se {amount(se)})"
            for name, x, se in first._problem.headline(first._report.derived, first._errors)
        ]
        sections["Fit"] = _picture(first.figure() if hasattr(model, "figure") else None, "The fit.")
    effects = [place for name in first.random for place in first._layout.find(name)]
    estimates = first.parameters.iloc[np.setdiff1d(np.arange(first._layout.count), effects)].drop(columns="gradient")
    sections["Parameters"] = _table(first.components, f"The objective, {first.objective:.4f}, by its terms.") + _table(
        estimates,
        "The estimated parameters." + f" The {len(set(effects))} random effects are left out." * bool(effects),
    )
    for finding in findings:
        sections.setdefault(finding.title, []).extend(_finding(finding))
    sections |= {"Posterior": _posterior(posterior)} if posterior is not None else {}
    warnings = warnings_of(first, findings, posterior)
    warnings += [f"{name}: {line}" for name, other in list(fits.items())[1:] for line in warnings_of(other, (), None)]
    template = jinja2.Environment(autoescape=True).from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    sections = {name: items for name, items in sections.items() if items}
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    write_text(
        path,
        template.render(
            title=title or "Stock assessment", words=words, warnings=warnings, sections=sections, version=__version__
        ),
    )
    return path
