"""`report`, one self-contained page, and `plot`, each of its figures."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.atomic import together
from jaxss.base.errors import InputError, suggestion
from jaxss.base.findings import Finding
from jaxss.base.version import __version__
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.files import write_text
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.units import spawning_unit
from jaxss.workflow.decisions.ensemble import Ensemble
from jaxss.workflow.decisions.eqsim import Eqsim
from jaxss.workflow.decisions.kobe import kobe_figure
from jaxss.workflow.decisions.scenarios import stock_model
from jaxss.workflow.diagnostics import comparing
from jaxss.workflow.reports import data_figures, ices_summary, model_tables, review_tables, stock_figures
from jaxss.workflow.reports.items import Item, numbered, picture, table, write_files
from jaxss.workflow.reports.status import amount, status, warnings_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OF_THE_STOCK = (
    "biology", "selectivity", "time_series", "fishing", "recruitment", "numbers", "yield_curve", "phase", "kobe",
    "forecast",
)  # fmt: skip
_FIGURES: dict[str, Callable[[Fit], Figure | None]] = (
    {"coverage": data_figures.coverage}
    | {name: getattr(stock_figures, name) for name in _OF_THE_STOCK}
    | {"standard_graphs": ices_summary.standard_graphs}
)
_MOST_ROWS = 40  # of a diagnostic's table
Sections = dict[str, list[Item]]


def plot(
    fit: Fit | Mapping[str, Fit] | Posterior | Ensemble, name: str = "time_series", fleet: str | None = None
) -> Figure:
    """A matplotlib figure of a stock model's fit, or the time series of several fits by name.

    `name` is coverage, biology, selectivity, time_series, fishing, recruitment, numbers, yield_curve, phase, kobe,
    forecast or standard_graphs. With a `fleet`, it is a kind of data, such as index or age_comps. An ensemble or a
    posterior has kobe.
    """
    if isinstance(fit, Ensemble | Posterior):
        if name != "kobe":
            raise InputError("an ensemble or a posterior has one figure here: give the name 'kobe'.")
        return kobe_figure(fit)
    if isinstance(fit, Mapping):
        if name != "time_series" or not all(map(stock_model, fit.values())):
            raise InputError("several fits are compared by their time_series alone.")
        return comparing.time_series(fit)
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


def _shown(fit: Fit, *names: str) -> list[Item]:
    return [item for x in names for item in picture(x, _FIGURES[x](fit), inspect.getdoc(_FIGURES[x]) or "")]


def _summary(fit: Fit, decisions: pd.DataFrame | bool) -> Sections:
    """What a manager reads: the last ten years, and the advice."""
    derived, model, (sizes, ratios) = fit._report.derived, fit._layout.tree, review_tables.recent_years(fit)
    recent = model_tables.catches(fit).tail(review_tables.RECENT_YEARS)
    sections = {
        "Recent years": [
            *table("recent catches", recent, "Recent catches by fleet, and the fitted dead catch with its discards."),
            *table("recent stock", sizes, f"The size of the stock, with 95 % intervals. {spawning_unit(model).note}"),
            *table("recent status", ratios, "The fitted catch, and status with 95 % intervals."),
            *_shown(fit, "time_series", "phase"),
        ]
    }
    if "reference_f" in derived:
        caption = f"Equilibria, with 95 % intervals. F is {review_tables.f_meaning(model.advice.status)}."
        points = table("reference points", review_tables.reference_points(fit), caption)
        sections["Reference points"] = points + _shown(fit, "yield_curve", "kobe")
    if "forecast_catch" in derived:
        forecast = table("forecast", review_tables.forecast(fit), "The forecast, with 95 % intervals.")
        sections["Forecast"] = forecast + _shown(fit, "forecast")
    return sections | {"Decision table": _decisions(fit, decisions)}


def _as_ices(fit: Fit, findings: list[Finding]) -> Sections:
    """For a state-space model. Advice among the findings comes next, and `eqsim` gives the graphs their lines."""
    points = next((finding.points for finding in findings if isinstance(finding, Eqsim)), None)
    graphs = ices_summary.standard_graphs(fit, points)
    caption = (
        "Recruits in thousands, SSB and mean F with 95 % intervals, and the fitted landings and discards, in tonnes."
    )
    return {
        "Stock summary": picture("standard graphs", graphs, inspect.getdoc(ices_summary.standard_graphs) or "")
        + table("stock summary", ices_summary.summary_table(fit), caption, review_tables.RECENT_YEARS),
        "Catch options": [],
        "ICES reference points": [],
    }


def _decisions(fit: Fit, given: pd.DataFrame | bool) -> list[Item]:
    caption = ""
    if given is False:
        return []
    if given is True:
        if not np.isfinite(fit._errors.get("forecast_depletion", np.nan)).all():
            return [Item("There is none, because that needs a fitted model with a forecast and standard errors.")]
        given, caption = review_tables.usual_decisions(fit)
        caption = f"The limit is a depletion of {review_tables.LIMIT:g}. {caption}"
    elif "p_below_limit" not in getattr(given, "columns", ()):
        raise InputError("decisions must be true, false, or a table from decision_table.")
    if not np.all(given.get("catch_taken", True)):
        caption += f" With{review_tables.SHORT}, the stock cannot give the whole catch, and this is what it gives."
    shown = review_tables.decisions(given, spawning_unit(fit._layout.tree).label)
    return table("decisions", shown, f"Medians, 95 % intervals and risks under each choice of catches. {caption}")


def _details(fit: Fit) -> Sections:
    """What a reviewer reads: the data, the fit to them, and the stock."""
    sources, fits = data_figures.sources(fit), list[Item]()
    sizes = (
        "The sample sizes of compositions. The effective size is a harmonic mean. The two ratios are the further "
        "multipliers that McAllister and Ianelli's method and Francis's suggest, and the residuals are Pearson's."
    )
    for (kind, fleet), cells in sources.items():
        name, what = f"{fleet} {kind}", f"the {kind.replace('_', ' ')} of {fleet}"
        fits += picture(name, data_figures.data_fit(kind, fleet, cells), f"The fit to {what}, and its residuals.")
        caption = f"The fit to {what} in each year, over all sexes and lengths, and the size of each sample."
        fits += picture(f"{name} by year", data_figures.by_year(kind, fleet, cells), caption)
    numbers, recent = model_tables.numbers_at_age(fit), review_tables.RECENT_YEARS
    return {
        "Data": [
            *_shown(fit, "coverage"),
            *table("catches", model_tables.catches(fit), "Catches by year and fleet."),
            *table(
                "indices",
                model_tables.indices(sources),
                "Indices and the like. An SD is of the log, if the errors are.",
            ),
            *table("samples", model_tables.samples_by_year(sources), "Sample sizes by year, after their multipliers."),
        ],
        "Fits to the data": table("sample sizes", model_tables.sample_sizes(sources), sizes) + fits,
        "Biology": _shown(fit, "biology"),
        "Selectivity": _shown(fit, "selectivity"),
        "Recruitment": _shown(fit, "recruitment"),
        "Time series": _shown(fit, "fishing")
        + table("time series", model_tables.time_series(fit), "The stock by year."),
        "Numbers at age": _shown(fit, "numbers")
        + table("numbers at age", numbers, "Thousands of fish at each age, as the year begins.", recent),
    }


def _parameters(fit: Fit) -> list[Item]:
    single, arrays = model_tables.parameters(fit)
    effects = len({place for name in fit.random for place in fit._layout.find(name)})
    caption = "The parameters, estimated and fixed." + f" The {effects} random effects are left out." * bool(effects)
    return [
        *table("components", fit.components, f"The objective, {fit.objective:.4f}, by its terms."),
        *table("parameters", single, caption),
        *table("deviations", arrays, "The deviations, and other arrays of parameters."),
    ]


def _extent(model: Model) -> str:
    fleets = f"{len(model.fleets)} fleet{'s' * (len(model.fleets) > 1)}"
    kind = "A state-space model" if model.process_error else "A model"
    sexes = "two sexes" if model.males else "one sex"
    return f"{kind} of {model.first_year} to {model.last_year}, with {sexes} and {fleets}."


def _finding(finding: Finding) -> list[Item]:
    title = finding.title
    if isinstance(finding, comparing.Comparison):
        stocks = any(isinstance(fit._layout.tree, Model) for fit in finding.fits.values())
        caption = f"{title}: the stock in each fit, with 95 % intervals where they can be read."
        figure = picture(title, finding.figure() if stocks else None, caption)
        return figure + table(title, finding.table, f"{title}. {finding.summary}")
    short = [(name, frame) for name, frame in finding.tables.items() if len(frame) <= _MOST_ROWS]
    tables = [
        item
        for name, frame in short[: 1 if isinstance(finding, Eqsim) else 2]
        for item in table(
            f"{title} {name}", frame.rename(columns=lambda x: str(x).replace("_", " ")), f"{title}: {name}."
        )
    ]
    return [Item(finding.summary), *picture(title, finding.figure(), f"{title}."), *tables]


def _posterior(posterior: Posterior) -> list[Item]:
    items = [Item(". ".join(line for line in repr(posterior).split("\n")[:2] if line[0] != " ") + ".")]
    if isinstance(posterior.model, Model):
        items += picture(
            "posterior", stock_figures.posterior_series(posterior), "Posterior medians and 95 % intervals."
        )
    checks = posterior.checks.rename_axis("source").to_frame("p")
    return [
        *items,
        *picture("traces", posterior.figure(), "Traces of the parameters that mixed worst."),
        *table("predictive checks", checks, "How often simulated data fit worse than the real. Near 0 is a poor fit."),
        *table("posterior", posterior.parameters, "The posterior."),
    ]


def write_page(path: Path, title: str, words: list[str], warnings: list[str], sections: Sections, clear: str) -> Path:
    """The page, and beside it a folder of its tables and figures. It says `clear` if there are no warnings."""
    import jinja2

    template = jinja2.Environment(autoescape=True).from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    sections = {name: items for name, items in sections.items() if items}
    with together():
        write_files(numbered(sections), path.with_name(f"{path.stem}_files"))
        said = {"title": title, "words": words, "warnings": warnings, "clear": clear}
        write_text(path, template.render(said, sections=sections, version=__version__))
    return path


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

    For report.html, the folder report_files gets each table as CSV and each figure as PNG, with captions.csv.
    Several fits by name are compared, and the first is then shown in full.

    Args:
        diagnostics: Any findings, such as those of `diagnose`, `bridge` and `compare`.
        title: By default, the stock model's `name`.
        decisions: A table from `decision_table`, or false for none. By default the model's forecast is compared
            with half, one and one and a half times the recent catch, which compiles the forecast once more.
    """
    fits = fit if isinstance(fit, Mapping) else {"": fit}
    if not fits or not all(isinstance(item, Fit) for item in fits.values()):
        raise InputError("a report is of one or more fits. Give a posterior beside its fit.")
    findings = list(diagnostics.values() if isinstance(diagnostics, Mapping) else diagnostics)
    first, sections = next(iter(fits.values())), Sections()
    if len(fits) > 1:
        sections["Comparison"] = [Item("The rest of the page is of the first fit."), *_finding(comparing.compare(fits))]
    if isinstance(model := first._layout.tree, Model):
        words, title = [_extent(model), *status(first)], title or model.name
        sections |= _as_ices(first, findings) | _summary(first, decisions) | _details(first)
    else:
        words = [
            f"{name}: {amount(x)} (se {amount(se)})"
            for name, x, se in first._problem.headline(first._report.derived, first._errors)
        ]
        sections["Fit"] = picture("fit", first.figure() if hasattr(model, "figure") else None, "The fit.")
    for finding in findings:
        sections.setdefault(finding.title, []).extend(_finding(finding))
    sections |= {"Posterior": _posterior(posterior)} if posterior is not None else {}
    sections["Parameters"] = _parameters(first)
    warnings = warnings_of(first, findings, posterior)
    warnings += [f"{name}: {line}" for name, other in list(fits.items())[1:] for line in warnings_of(other, (), None)]
    clear = "The fit converged, and there are no warnings."
    return write_page(Path(path), title or "Stock assessment", words, warnings, sections, clear)
