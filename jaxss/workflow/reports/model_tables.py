"""The tables that document a model: its parameters, its data, and the stock year by year."""

from __future__ import annotations

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Component, Quantity, alternatives, field_hints
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.priors import Prior
from jaxss.stock.assessment.description import describe
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets.fleet import Fishery
from jaxss.workflow.diagnostics.common import series_labels
from jaxss.workflow.diagnostics.weighting import FEWEST_TIMES, effective_sizes, francis

if TYPE_CHECKING:
    import pandas as pd

_NEAR_BOUND, _SHORT = 0.01, 6  # as a part of the span; the longest list of fixed numbers that is given one by one


def _is_quantity(hint: object) -> bool:
    return any(x == Quantity or (typing.get_origin(x) is tuple and Quantity in x.__args__) for x in alternatives(hint))


def _fixed_numbers(part: object, path: str = "") -> Iterator[tuple[str, float]]:
    """The plain numbers that stand where a `Param` could, but for the zeros and ones that are left as they come."""
    if isinstance(part, tuple):
        for i, item in enumerate(part):
            yield from _fixed_numbers(item, f"{path}.{getattr(item, 'name', None) or i}" if len(part) > 1 else path)
    elif isinstance(part, Component) and not isinstance(part, Param):
        for field in dataclasses.fields(part):
            value, place = getattr(part, field.name), f"{path}.{field.name}".lstrip(".")
            numbers, default = (x if isinstance(x, tuple) else (x,) for x in (value, field.default))
            if _is_quantity(field_hints(type(part))[field.name]) and len(numbers) <= _SHORT:
                for i, number in enumerate(numbers):
                    if isinstance(number, float) and not (number in (0, 1) and number in default):
                        yield place + f"[{i}]" * (len(numbers) > 1), number
            yield from _fixed_numbers(value, place)


def _prior_text(prior: Prior) -> str:
    numbers = (getattr(prior, field.name) for field in dataclasses.fields(prior))
    return f"{type(prior).__name__}({', '.join(f'{x:.4g}' for x in numbers if isinstance(x, float))})"


def parameters(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The single parameters, fixed ones too, and the elements of arrays. Random effects are left out."""
    import pandas as pd

    layout, known = fit._layout, fit.parameters
    priors, in_array = np.full(len(known), "", object), np.zeros(len(known), bool)
    for prior, places in layout.priors():
        priors[places] = _prior_text(prior)
    for places in layout.places.values():
        in_array[places] = places.size > _SHORT
    free, bounds = known.phase > 0, known[["lower", "upper"]].replace([-np.inf, np.inf], np.nan)
    near = np.minimum(known.estimate - known.lower, known.upper - known.estimate) < _NEAR_BOUND * (
        bounds.upper - bounds.lower
    )
    columns = {"Value": known.estimate, "SE": known.se, "Lower": bounds.lower, "Upper": bounds.upper}
    columns |= {"Phase": known.phase.astype(str).where(free, "fixed") + np.where(free & near, ", near a bound", "")}
    frame = pd.DataFrame(columns | {"Prior": priors})
    order = np.array(list(dict.fromkeys(np.concatenate([[], *map(np.ravel, layout.places.values())]))), int)
    order = order[~np.isin(order, [place for name in fit.random for place in layout.find(name)])]
    single = frame.iloc[order[~in_array[order]]]
    if numbers := dict(_fixed_numbers(layout.tree)):
        single = pd.concat([single, pd.DataFrame({"Value": numbers, "Phase": "fixed", "Prior": ""})])
    return single.rename_axis("Parameter"), frame.iloc[order[in_array[order]]].rename_axis("Parameter")


def _by_year(values: pd.Series) -> pd.DataFrame:
    """From an index of years and sources to a column for each source."""
    return values.unstack(sort=False).sort_index().rename_axis(index="Year", columns=None)


def catches(fit: Fit) -> pd.DataFrame:
    """Each fishery's catch as it was given, or else as it is fitted, and the dead catch of them all."""
    import pandas as pd

    model: Model = fit._layout.tree
    years, columns = pd.RangeIndex(model.first_year, model.last_year + 1, name="Year"), {}
    for i, fleet in enumerate(fleet for fleet in model.fleets if isinstance(fleet, Fishery)):
        if fleet.catch is None or fleet.bycatch:
            columns[f"{fleet.name} (t, fitted)"] = describe(fit)["landings"][:, i]
        else:
            unit, year = "t" if fleet.units == "weight" else "thousands", fleet.catch.integers("year") - years[0]
            columns[f"{fleet.name} ({unit})"] = np.bincount(year, fleet.catch.numbers("catch"), len(years))
    return pd.DataFrame(columns | {"Dead catch (t)": read_details(fit._report.details).dead_catch}, years)


def indices(sources: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame | None:
    """Each observation of an index, of discards and of mean size, with its sd and its fitted value."""
    import pandas as pd

    parts = {
        f"{fleet} {kind.replace('_', ' ')}": cells.set_index("year")[["month", "observed", "sd", "expected"]]
        for (kind, fleet), cells in sources.items()
        if kind in ("index", "discards", "mean_size")
    }
    names = ["Month", "Observed", "SD", "Fitted"]
    return pd.concat(parts, names=["Source", "Year"]).set_axis(names, axis=1) if parts else None


def _compositions(sources: Mapping[tuple[str, str], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {f"{fleet} {kind.replace('_', ' ')}": x for (kind, fleet), x in sources.items() if kind.endswith("comps")}


def samples_by_year(sources: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame | None:
    """The summed sample sizes of each composition, after their multipliers."""
    import pandas as pd

    sizes = {
        name: effective_sizes(cells).groupby("year").samples.sum() for name, cells in _compositions(sources).items()
    }
    return pd.DataFrame(sizes).sort_index().rename_axis("Year") if sizes else None


def sample_sizes(sources: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
    """For each composition, the sizes that it is given beside those that its fit implies."""
    import pandas as pd

    rows = {}
    for name, cells in _compositions(sources).items():
        sizes = effective_sizes(cells)
        effective = 1 / (1 / sizes.effective).mean()
        rows[name] = {
            "Samples": len(sizes),
            "Mean size": sizes.samples.mean(),
            "Weight": cells.weight.mean(),
            "Effective size": effective,
            "McAllister-Ianelli": effective / sizes.samples.mean(),
            "Francis": francis(cells) if len(cells.groupby(["year", "month"])) >= FEWEST_TIMES else np.nan,
            "Largest residual": cells.pearson.abs().max(),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("Source")


def time_series(fit: Fit) -> pd.DataFrame:
    """The stock in every year."""
    import pandas as pd

    model, derived = fit._layout.tree, fit._report.derived
    years = pd.RangeIndex(model.first_year, model.last_year + 1, name="Year")
    columns = {label: derived[name] for name, label in series_labels(fit).items()}
    columns |= {"Dead catch (t)": read_details(fit._report.details).dead_catch}
    return pd.DataFrame(columns | ({"1 - SPR": 1 - derived["spr"][: len(years)]} if "spr" in derived else {}), years)


def numbers_at_age(fit: Fit) -> pd.DataFrame | None:
    """Thousands of fish as each year begins, over both sexes and all areas."""
    if (numbers := fit.tables.get("numbers")) is None:
        return None
    return _by_year(numbers[numbers.season == numbers.season.min()].groupby(["year", "age"]).numbers.sum())
