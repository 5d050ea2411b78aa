"""ICES's standard graphs and summary table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxss.base.plotting import BLUE, GREY, RED, interval, panels, series
from jaxss.estimation.inference.result import Fit
from jaxss.stock.assessment.description import describe
from jaxss.stock.assessment.details import read_details
from jaxss.workflow.decisions.catch_options import IcesPoints
from jaxss.workflow.diagnostics.common import series_labels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COLUMNS = {"settled_recruits": "Recruits", "spawning_biomass": "SSB", "mean_f": "F"}
_LINES = {
    "mean_f": {"fmsy": "Fmsy", "fpa": "Fpa", "flim": "Flim"},
    "spawning_biomass": {"btrigger": "MSY Btrigger", "bpa": "Bpa", "blim": "Blim"},
}


def summary_table(fit: Fit) -> pd.DataFrame | None:
    """None unless the model has recruits as states, and a mean F."""
    import pandas as pd

    derived, model, columns = fit._report.derived, fit._layout.tree, dict[str, object]()
    if not set(_COLUMNS) <= set(derived):
        return None
    for name, label in _COLUMNS.items():
        low, high = interval(derived[name], fit._errors[name])
        columns |= {label: derived[name], f"{label} low": low, f"{label} high": high}
    landings = describe(fit)["landings"].sum(axis=1)
    discards = (read_details(fit._report.details).dead_catch - landings).clip(0).round(6)
    columns |= {"Landings": landings, "Discards": discards}
    return pd.DataFrame(columns, pd.RangeIndex(model.first_year, model.last_year + 1, name="Year"))


def standard_graphs(fit: Fit, points: IcesPoints | None = None) -> Figure | None:
    """ICES's standard graphs: the fitted catch, recruits, mean F and SSB, with 95 % intervals."""
    if (table := summary_table(fit)) is None:
        return None
    with panels(4) as (figure, (caught, *axes)):
        caught.bar(table.index, table.Landings, color=BLUE)[0].set_label("landings")
        if table.Discards.any():
            caught.bar(table.index, table.Discards, bottom=table.Landings, color=RED)[0].set_label("discards")
        caught.set(xlabel="Year", ylabel="Catch (t)")
        for ax, name in zip(axes, ("settled_recruits", "mean_f", "spawning_biomass"), strict=True):
            series(ax, fit, name, color=BLUE, ls="-")
            for (point, label), style in zip(_LINES.get(name, {}).items(), ("-", "--", ":"), strict=False):
                if (value := getattr(points, point, None)) is not None:
                    ax.axhline(value, color=GREY if name == "mean_f" else "black", ls=style, lw=0.9, label=label)
            ax.set(xlabel="Year", ylabel=series_labels(fit)[name], ylim=(0, None))
    return figure
