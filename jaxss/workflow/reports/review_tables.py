"""The tables that a review asks for. Estimates have lognormal 95 % intervals in brackets."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.plotting import interval
from jaxss.estimation.inference.result import Fit
from jaxss.stock.advice.settings import Status
from jaxss.stock.assessment.details import read_details
from jaxss.workflow.decisions.risk import decision_table, outlook
from jaxss.workflow.decisions.scenarios import stock_model
from jaxss.workflow.diagnostics.common import series_labels
from jaxss.workflow.reports.status import amount

if TYPE_CHECKING:
    import pandas as pd

RECENT_YEARS, LIMIT = 10, 0.25  # the limit is the depletion whose risk a decision table gives
_CATCH_YEARS, _CATCH_FACTORS = 3, (0.5, 1.0, 1.5)
SHORT = " *"  # marks a catch that falls short
_POINTS = ("SPR target", "Biomass target", "MSY")


def ranges(estimates: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> list[str]:
    """Each estimate with its interval, if it has one."""
    form: Callable[[float], str] = "{:.3f}".format if 0.01 <= np.max(estimates) < 10 else amount
    return [
        f"{form(x)} ({form(low)}\N{EN DASH}{form(high)})" if high - low > 1e-5 * x and np.isfinite(high) else form(x)
        for x, low, high in zip(estimates, lows, highs, strict=True)
    ]


def _column(fit: Fit, name: str, rows: slice = slice(None)) -> list[str]:
    estimates, errors = (np.atleast_1d(x[name])[rows] for x in (fit._report.derived, fit._errors))
    return ranges(estimates, *interval(estimates, errors))


def f_meaning(status: Status) -> str:
    """What the reference points' F is, in words."""
    ages = "ages {} to {}".format(*status.f_ages or (0, 0))
    return {
        "exploitation": "dead catch over summary biomass",
        "exploitation_numbers": "dead catch over summary numbers",
        "apical": "the sum of the fleets' fully selected rates",
        "pooled_ages": f"Z - M of {ages} together",
        "mean_ages": f"the mean of {ages}",
    }[status.f_units]


def recent_years(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The size of the stock in the last years, and its catch and status."""
    import pandas as pd

    model, derived, labels = stock_model(fit), fit._report.derived, series_labels(fit)
    years = pd.Index(range(model.first_year, model.last_year + 1), name="Year")
    rows = slice(max(len(years) - RECENT_YEARS, 0), len(years))  # some series go on into the forecast
    columns = {name: _column(fit, name, rows) for name in labels}
    ratios = [name for name in labels if name in ("depletion", "mean_f")]
    status = {"Dead catch (t)": list(map(amount, read_details(fit._report.details).dead_catch[rows]))}
    status |= {labels[name]: columns[name] for name in ratios}
    if "spr" in derived:
        spr, error = derived["spr"][rows], fit._errors["spr"][rows]
        status["Fishing intensity, 1 - SPR"] = ranges(1 - spr, *np.minimum(interval(1 - spr, error), 1))
    sizes = {label: columns[name] for name, label in labels.items() if name not in ratios}
    return pd.DataFrame(sizes, years[rows]), pd.DataFrame(status, years[rows])


def reference_points(fit: Fit) -> pd.DataFrame:
    """The unfished stock, and the equilibria at the targets and at MSY."""
    import pandas as pd

    derived, spawning = fit._report.derived, series_labels(fit)["spawning_biomass"]
    labels = {"spawning_biomass": spawning, "depletion": "Depletion", "recruits": "Recruits (thousands)"}
    labels |= {"spr": "SPR", "f": "F (per year)", "yield": "Yield (t)"}
    rows = {
        label: [
            *(_column(fit, unfished) if (unfished := f"reference_unfished_{name}") in derived else [""]),
            *_column(fit, f"reference_{name}"),
        ]
        for name, label in labels.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["Unfished", *_POINTS]).rename_axis("Quantity")


def forecast(fit: Fit) -> pd.DataFrame:
    """The limit, the catch and the stock in each year of the forecast."""
    import pandas as pd

    labels = {"limit": "Overfishing limit (t)", "catch": "Dead catch (t)"}
    labels |= {"spawning_biomass": series_labels(fit)["spawning_biomass"], "depletion": "Depletion"}
    years = stock_model(fit).last_year + 1 + np.arange(len(fit._report.derived["forecast_catch"]))
    columns = {label: _column(fit, f"forecast_{name}") for name, label in labels.items()}
    return pd.DataFrame(columns, pd.Index(years, name="Year"))


def usual_decisions(fit: Fit) -> tuple[pd.DataFrame, str]:
    """A decision table of the model's own forecast and of constant catches near the recent ones, and its caption."""
    import pandas as pd

    own = pd.concat({("As forecast", ""): outlook(fit, LIMIT)}, names=["catches", "state", "year"])
    recent = read_details(fit._report.details).dead_catch[-_CATCH_YEARS:].mean()
    try:
        catches = {f"{100 * factor:.0f} % of recent": factor * recent for factor in _CATCH_FACTORS}
        table = pd.concat([own, decision_table({"": fit}, catches, limit=LIMIT)])
    except InputError as error:
        return own, f"Other catches are left out, because {error}"
    years = table.index.get_level_values("year")
    shown = (years < years.min() + 2) | (years == years.max()) | (years == years.min() + 4)
    return table[shown], f"The recent catch is the mean of the last {_CATCH_YEARS} years, {amount(recent)} t."


def decisions(table: pd.DataFrame, spawning_label: str) -> pd.DataFrame:
    """What `decision_table` gives, for reading."""
    import pandas as pd

    table = table.reset_index()
    columns = {"Catches": table.catches} | ({"State of nature": table.state} if any(table.state != "") else {})
    columns |= {"Year": table.year, "Dead catch (t)": table.catch.map(amount)}
    columns["Dead catch (t)"] += np.where(table.get("catch_taken", True), "", SHORT)
    columns |= {spawning_label: table.spawning_biomass.map(amount)}
    columns["Depletion"] = ranges(*(table[f"depletion{end}"].to_numpy() for end in ("", "_lower", "_upper")))
    for name, label in (
        ("p_overfishing", "Risk of overfishing"),
        ("p_below_limit", "Risk of falling below the limit"),
    ):
        columns[label] = ["< 1 %" if p < 0.01 else "> 99 %" if p > 0.99 else f"{100 * p:.0f} %" for p in table[name]]
    return pd.DataFrame(columns).set_index([name for name in ("Catches", "State of nature", "Year") if name in columns])
