"""Several fits side by side: `compare`, and `bridge`, which makes them one change at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.base.findings import Finding
from jaxss.base.identity import digest
from jaxss.base.plotting import COLOURS, panels, series
from jaxss.estimation.inference.fitting import fit as fit_model
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Component
from jaxss.estimation.parameters.editing import change, named
from jaxss.estimation.parameters.layout import params_in
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.workflow.diagnostics.common import series_labels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Step = Mapping[str, Any] | Callable[[Any], Any] | Component | Fit
_MOST_PARAMETERS, _WITH_INTERVALS = 16, 3  # that are chosen unasked; fits in a figure


@dataclass(frozen=True, repr=False)
class Comparison(Finding):
    """A `Finding` that also holds its `fits` by name. Its tables are `comparison`, `values` and `differences`."""

    fits: dict[str, Fit] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary}\n{self.table.to_string()}"

    def _repr_html_(self) -> str:
        return super()._repr_html_().partition("<table")[0] + self.table.to_html()


def _usual_parameters(fits: Mapping[str, Fit]) -> list[str]:
    """M and the recruitment curve, any that is fixed at different values, and then growth."""
    first, then = list[object](), list[object]()
    for fit in fits.values():
        model = named(fit._layout)
        kinds = (*model.females, *model.males) if isinstance(model, Model) else ()
        first += [[kind.mortality for kind in kinds], model.recruitment.curve] if kinds else [model]
        then += [kind.growth for kind in kinds]
    single = [{name: x for name, x in fit._layout.params.items() if not np.ndim(x.start)} for fit in fits.values()]
    settings = {
        name: {x[name].start * (x[name].phase == 0) for x in single if name in x} for own in single for name in own
    }
    names = [str(param.name) for param in params_in(first)] + [name for name, seen in settings.items() if len(seen) > 1]
    names += [str(param.name) for param in params_in(then) if np.max(param.phase) > 0]
    return [name for name in dict.fromkeys(names) if name in settings][:_MOST_PARAMETERS]


def _advice(fit: Fit, year: int) -> dict[str, float]:
    """The stock in the last year that all the fits have, and the fit's own reference points and advice."""
    derived, model = fit._report.derived, fit._layout.tree
    if not isinstance(model, Model):
        return {label: value for label, value, _ in fit._problem.headline(derived, fit._errors)}
    at, labels = year - model.first_year, series_labels(fit)
    rows = {"unfished spawning output": derived["unfished_spawning_biomass"]} if "depletion" in labels else {}
    for when in dict.fromkeys([year, model.last_year]):
        at = when - model.first_year
        rows[f"spawning output in {when}"] = derived["spawning_biomass"][at]
        rows |= {f"{x.replace('_f', ' F')} in {when}": derived[x][at] for x in ("depletion", "mean_f") if x in labels}
        rows |= {f"1 - SPR in {when}": 1 - derived["spr"][at]} if "spr" in derived else {}
    if "reference_yield" in derived:
        rows |= {"yield at the SPR target (t)": derived["reference_yield"][0], "MSY (t)": derived["reference_yield"][2]}
    if "forecast_catch" in derived:
        rows[f"overfishing limit for {model.last_year + 1} (t)"] = derived["forecast_limit"][0]
        rows[f"forecast catch for {model.last_year + 1} (t)"] = derived["forecast_catch"][0]
    return {name: float(value) for name, value in rows.items()}


def _values(fits: Mapping[str, Fit], parameters: Sequence[str]) -> pd.DataFrame:
    import pandas as pd

    year, columns = min(getattr(fit._layout.tree, "last_year", 0) for fit in fits.values()), {}
    for name, fit in fits.items():
        rows = {("fit", "objective"): fit.objective, ("fit", "estimated parameters"): fit._layout.count}
        rows["fit", "converged"] = bool(fit.verdict and fit.verdict.converged)
        rows |= {("component", term.replace("_", " ")): x for term, x in fit._report.terms.items() if abs(x) > 5e-5}
        known = dict(zip(fit._layout.labels, fit._values, strict=True))
        rows |= {("parameter", label): known[label] for label in parameters if label in known}
        columns[name] = rows | {("advice", label): x for label, x in _advice(fit, year).items()}
    groups = ["fit", "component", "parameter", "advice"]
    keys = list(dict.fromkeys(key for rows in columns.values() for key in rows))
    keys.sort(key=lambda key: (groups.index(key[0]), key[1].endswith("(t)")))  # the stock first, and then its catches
    cells = {name: [float(rows.get(key, np.nan)) for key in keys] for name, rows in columns.items()}
    return pd.DataFrame(cells, pd.MultiIndex.from_tuples(keys, names=["group", "quantity"]))


def _written(key: tuple[str, str], values: np.ndarray, bases: np.ndarray) -> list[str]:
    """A row with its differences, in enough decimals to tell apart values that differ by more than a search leaves."""
    if key == ("fit", "converged"):
        return ["yes" if value else "no" for value in values]
    known = np.unique(values[np.isfinite(values)])
    size, is_likelihood = np.abs(known).max(initial=0) or 1.0, key[0] == "component" or key[1] == "objective"
    decimals = 2 if is_likelihood else 0 if key[0] == "fit" else max(3 - int(np.floor(np.log10(size))), 0)
    gaps = np.diff(known)[np.diff(known) > (1e-4 if is_likelihood else 1e-6 * size)]
    decimals = max(decimals, -int(np.floor(np.log10(gaps.min()))) if len(gaps) else 0)
    return [
        f"{x:,.{decimals}f}" * bool(np.isfinite(x))
        + f" ({x - base:+,.{decimals}f})" * bool(abs(round(x - base, decimals)) > 0)
        for x, base in zip(values, bases, strict=True)
    ]


def time_series(fits: Mapping[str, Fit]) -> Figure:
    """Spawning output, depletion, recruits and biomass. Of many fits, only the first has its 95 % interval."""
    each = [series_labels(fit) for fit in fits.values()]
    labels = {name: label for name, label in each[0].items() if all(name in other for other in each)}
    if len({other["spawning_biomass"] for other in each}) > 1:
        labels["spawning_biomass"] = "Spawning output (units differ)"
    with panels(len(labels), height=2.5) as (figure, axes):
        for ax, (quantity, label) in zip(axes, labels.items(), strict=True):
            for i, (name, fit) in enumerate(fits.items()):
                if i and len(fits) > _WITH_INTERVALS:
                    path = fit.results[quantity].dropna("year")
                    ax.plot(path.year, path, lw=1.1, label=name)
                else:
                    series(ax, fit, quantity, label=name)
            highest = max(fit._report.derived[quantity].max() for fit in fits.values())
            ax.set(xlabel="Year", ylabel=label, ylim=(0, min(ax.get_ylim()[1], 2 * highest)))
    return figure


def _steps_figure(fits: Mapping[str, Fit]) -> Figure:
    """A row for each step, which is drawn beside the one before."""
    names, labels = list(fits), list(series_labels(next(iter(fits.values()))).items())[:2]
    with panels(2 * (len(names) - 1), height=2.1) as (figure, axes):
        for i, ax in enumerate(axes):
            before, after, (quantity, label) = names[i // 2], names[i // 2 + 1], labels[i % 2]
            series(ax, fits[before], quantity, color="#777777", ls="--", label="the step before")
            series(ax, fits[after], quantity, color=COLOURS[0], ls="-", label="this step")
            ax.set(xlabel="Year", ylabel=label.replace(" (", "\n("), ylim=(0, None))
            ax.set_title(f"{i // 2 + 1}. {after}" * (i % 2 == 0), loc="left", weight="bold")
    return figure


def _data(fit: Fit) -> str:
    return digest(fit._problem.observations() if isinstance(fit._problem, StockProblem) else fit._problem.own_data)


def _compared(fits: Mapping[str, Fit], parameters: Sequence[str] | None, title: str, stepwise: bool) -> Comparison:
    import pandas as pd

    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError("give fits by name, as in {'base': fit, 'low M': other}.")
    fits, parameters = dict(fits), [parameters] if isinstance(parameters, str) else parameters
    labels = [label for fit in fits.values() for label in fit._layout.labels]
    for name in set(parameters or ()) - set(labels):
        raise InputError(f"no fit has the parameter {name!r}. {suggestion(name, labels)}"[:300])
    values = _values(fits, _usual_parameters(fits) if parameters is None else parameters)
    bases = values.to_numpy()[:, np.maximum(np.arange(len(fits)) - 1, 0) * stepwise]
    text = [_written(*row) for row in zip(values.index, values.to_numpy(), bases, strict=True)]
    tables = {"comparison": pd.DataFrame(text, values.index, values.columns), "values": values}
    tables["differences"] = values.sub(values.iloc[:, 0], axis=0)
    summary = f"In brackets is the change from {'the step before' if stepwise else next(iter(fits))}."
    if len(set(map(_data, fits.values()))) > 1:
        summary += " The data differ between these fits, so their objectives do not rank them."
    if failed := [name for name, fit in fits.items() if fit.verdict and not fit.verdict.converged]:
        summary += f" These did not converge: {', '.join(failed)}."

    def figure() -> Figure:
        if not (stocks := {name: fit for name, fit in fits.items() if isinstance(fit._layout.tree, Model)}):
            raise InputError("only stock models are compared in a figure.")
        return _steps_figure(stocks) if stepwise else time_series(stocks)

    return Comparison(
        title, summary, tables, figure, bool(failed), fits[list(fits)[-1]].model if stepwise else None, fits
    )


def compare(fits: Mapping[str, Fit], parameters: Sequence[str] | None = None) -> Comparison:
    """The objective, its components, some parameters and the advice of several fits, with differences from the first.

    By default the `parameters` are M, the recruitment curve, growth, and any that is fixed differently.
    """
    return _compared(fits, parameters, "Comparison", False)


def bridge(
    base: Fit,
    steps: Mapping[str, Step],
    *,
    cumulative: bool = True,
    parameters: Sequence[str] | None = None,
    progress: bool = True,
) -> Comparison:
    """Apply changes one at a time, fit each, and compare. The figure shows each step beside the one before.

    Args:
        base: The fit to start from, which is called "base".
        steps: By name: changes as `change` takes them, a function from a model to a model, a model, or a fit.
            A change starts from the estimates before it.
        cumulative: If false, each change is made to the base alone, which gives sensitivities.
        parameters: As for `compare`.
    """
    if not isinstance(base, Fit) or not steps or "base" in steps:
        raise InputError("give a fit, and then one or more steps by name, of which none is called base.")
    fits, before = {"base": base}, base
    for name, step in steps.items():
        try:
            if isinstance(step, Mapping):
                step = change(before.model, step)
            elif callable(step):
                step = step(before.model)
            fits[name] = step if isinstance(step, Fit) else fit_model(step, random=before.random, progress=progress)
        except InputError as error:
            raise InputError(error.problem, f"the step {name!r}{f', {error.where}' * bool(error.where)}") from None
        before = fits[name] if cumulative else base
    return _compared(fits, parameters, "Bridge" if cumulative else "Sensitivities", cumulative)
