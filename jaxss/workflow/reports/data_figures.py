"""Figures of the data and the fit to them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.plotting import BLUE, COLOURS, GREY, RED, interval, panels
from jaxss.estimation.inference.result import Fit
from jaxss.stock.observation.mean_size import MeanSize
from jaxss.stock.observation.size_at_age import SizeAtAge
from jaxss.workflow.decisions.scenarios import stock_model, stock_problem
from jaxss.workflow.diagnostics.residuals import cell_residuals, mean_bins
from jaxss.workflow.diagnostics.weighting import effective_sizes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = {
    "age_comps": "Age (years)",
    "length_comps": "Length (cm)",
    "size_comps": "Size",
    "pattern_comps": "Growth pattern",
    "category_comps": "Market category",
}
_ACROSS = 7  # years in a row of compositions
_SIZES = {"length": "Mean length (cm)", "weight": "Mean weight (kg)"}
_UNITS = {"index": "Index (its own units)", "discards": "Discards (their own units)", "mean_size": ""}


def sources(fit: Fit) -> dict[tuple[str, str], pd.DataFrame]:
    """The cells of each kind of data of each fleet."""
    cells = cell_residuals(stock_problem(fit), fit._report.details)
    cells = cells[(cells.kind != "tag_fleets") | (cells.get("expected", 0) > 2e-6)]
    found = dict(list(cells.groupby(["kind", "fleet"], sort=False)))
    for fleet in stock_model(fit).fleets:
        for kind in ("mean_size", "size_at_age"):
            if (kind, fleet.name) in found:
                tables = [data for data in fleet.data if isinstance(data, MeanSize | SizeAtAge) and data.kind == kind]
                label = " and ".join(dict.fromkeys(_SIZES[data.measure] for data in tables))
                found[kind, fleet.name] = found[kind, fleet.name].assign(size_label=label)
    return found


def coverage(fit: Fit) -> Figure | None:
    """The years that have each kind of data."""
    rows: dict[tuple[str, str], set[int]] = {}
    for block_table in stock_problem(fit).block_tables:
        if "year" in (labels := block_table.labels):
            present = labels["observed"] > 0 if block_table.kind == "catch" else slice(None)
            for fleet, year in zip(labels["fleet"][present].tolist(), labels["year"][present].tolist(), strict=True):
                rows.setdefault((block_table.kind, fleet), set()).add(year)
    kinds = list(dict.fromkeys(kind for kind, _ in rows))
    rows = dict(sorted(rows.items(), key=lambda item: kinds.index(item[0][0])))
    if not rows:
        return None
    with panels(height=0.7 + 0.19 * len(rows)) as (figure, (ax,)):
        for i, ((kind, _), years) in enumerate(rows.items()):
            ax.plot(sorted(years), [i] * len(years), "s", ms=3.5, color=COLOURS[kinds.index(kind) % len(COLOURS)])
        ax.set_yticks(range(len(rows)), [f"{kind.replace('_', ' ')}: {fleet}" for kind, fleet in rows], fontsize=8)
        ax.set(xlabel="Year", ylim=(len(rows) - 0.4, -0.6))
    return figure


def _in_time(kind: str, cells: pd.DataFrame, axes: list[Axes]) -> None:
    cells = cells.sort_values(["year", "month"])
    time, positive = cells.year + (cells.month - 1) / 12, (cells.observed > 0).all()
    with np.errstate(all="ignore"):
        # The residual's scale shows whether the errors are of logs.
        logged = positive and not np.allclose(cells.pearson * cells.sd, cells.observed - cells.expected)
    low, high = (
        interval(cells.observed, cells.observed * np.sqrt(np.expm1(cells.sd**2)))
        if logged
        else (cells.observed - 1.96 * cells.sd, cells.observed + 1.96 * cells.sd)
    )
    axes[0].vlines(time, low, high, color=GREY, lw=0.7)
    axes[0].plot(time, cells.observed, "o", color="black", ms=3, label="observed, with its 95 % interval")
    axes[0].plot(time, cells.expected, color=BLUE, ls="-" if time.is_unique else "", marker="_", label="fitted")
    top = min(high.max(), 2 * max(cells.observed.max(), cells.expected.max()))
    axes[0].set(
        xlabel="Year", ylabel=_UNITS[kind] or cells.size_label.iloc[0], ylim=(0, 1.05 * top) if positive else None
    )
    axes[1].vlines(time, 0, cells.pearson, color=GREY, lw=0.7)
    axes[1].plot(time, cells.pearson, "o", color="black", ms=3)
    axes[1].axhline(0, color=GREY, lw=0.7)
    axes[1].set(xlabel="Year", ylabel="Standardised residual")


def _by_group(cells: pd.DataFrame, axes: list[Axes], by: str, labels: tuple[str, str], total: str) -> None:
    means = cells.groupby(by)[["observed", "expected"]].agg(total)
    axes[0].plot(means.observed, "o", color="black", ms=3, label="observed")
    axes[0].plot(means.expected, color=BLUE, ls="-", label="fitted")
    axes[0].set(xlabel=labels[0], ylabel=labels[1], ylim=(0, None))
    axes[1].plot(cells[by], cells.pearson, "o", color="black", ms=2, alpha=0.5)
    axes[1].axhline(0, color=GREY, lw=0.7)
    axes[1].set(xlabel=labels[0], ylabel="Pearson residual")


def _composition(kind: str, cells: pd.DataFrame, axes: list[Axes]) -> None:
    fish = cells.assign(observed=cells.observed * cells.samples, expected=cells.expected * cells.samples)
    pooled = fish.groupby("bin")[["observed", "expected"]].sum() / fish.observed.sum()
    axes[0].fill_between(pooled.index, pooled.observed, step="mid", color="#cccccc", label="observed")
    axes[0].plot(pooled.expected, color=BLUE, ls="-", label="fitted")
    axes[0].set(xlabel=_BINS[kind], ylabel="Proportion, all years", ylim=(0, None))
    means = mean_bins(cells)
    time = means.year + (means.month - 1) / 12
    axes[1].errorbar(time, means.observed, 1.96 * means.sd, fmt="o", color="black", ms=2.5, ecolor=GREY, elinewidth=0.7)
    axes[1].plot(time, means.expected, color=BLUE, ls="-", marker="_")
    axes[1].set(xlabel="Year", ylabel=f"Mean {_BINS[kind].lower()}")
    # Sexes, seasons and ranges of length are pooled, each by its own variance.
    spread = cells.effective_samples * cells.expected * (1 - cells.expected)
    sums = (
        cells.assign(miss=cells.pearson * spread**0.5, spread=spread).groupby(["year", "bin"])[["miss", "spread"]].sum()
    )
    z = (sums.miss / sums.spread**0.5).dropna().reset_index(name="z")
    size = min(900 / max(z.year.nunique(), np.ptp(z.year), z.bin.nunique()), 40) * 0.5
    for part, fill, edge, label in ((z[z.z > 0], RED, "none", "more than fitted"), (z[z.z < 0], "none", BLUE, "fewer")):
        axes[2].scatter(
            part.year, part.bin, size * np.minimum(part.z.abs(), 4) / 2, fc=fill, ec=edge, lw=0.6, label=label
        )
    axes[2].set(xlabel="Year", ylabel=_BINS[kind])
    axes[2].set_title(f"Pearson residuals, largest {z.z.abs().max():.1f}", fontsize=8.5)
    if time.max() - time.min() < 3:
        for ax in axes[1:]:
            ax.set_xlim(time.min() - 2, time.max() + 2)


def by_year(kind: str, fleet: str, cells: pd.DataFrame) -> Figure | None:
    """A composition and its fit in each year, pooled over sexes and times, and then its sample sizes."""
    if kind not in _BINS:
        return None
    fish = cells.assign(observed=cells.observed * cells.samples, expected=cells.expected * cells.samples)
    fish = fish.groupby(["year", "bin"])[["observed", "expected"]].sum()
    shares, sizes = fish.div(fish.observed.groupby("year").sum(), axis=0), effective_sizes(cells)
    years, (low, high) = sizes.year.sort_values().unique(), (cells.bin.min(), cells.bin.max())
    rows = -(-len(years) // _ACROSS)
    with panels(2, 1, (0.5 * rows + 2.3) / 2) as (figure, (grid, below)):
        # One pair of axes holds all the years, since a pair for each takes seconds to draw.
        for i, year in enumerate(years):
            (row, column), own = divmod(i, _ACROSS), shares.loc[year]
            x, scale = column + 0.9 * (own.index - low) / (high - low or 1), 0.8 / own.max().max()
            grid.fill_between(x, -row, scale * own.observed - row, step="mid", color="#cccccc", lw=0, label="observed")
            grid.plot(x, scale * own.expected - row, color=BLUE, ls="-", lw=0.9, label="fitted")
            grid.text(column + 0.9, 0.85 - row, str(year), ha="right", va="top", fontsize=7.5)
        columns = np.arange(min(len(years), _ACROSS))[:, None]
        grid.set_xticks((columns + np.array([0.0, 0.9])).ravel(), [f"{low:g}", f"{high:g}"] * len(columns), fontsize=7)
        grid.set(xlabel=f" {_BINS[kind]}", ylabel="Proportion", yticks=[], xlim=(-0.05, _ACROSS))
        grid.get_gridspec().set_height_ratios([0.5 * rows + 0.1, 1.6])  # type: ignore[union-attr]
        below.plot(sizes.year, sizes.samples, "_", color="black", label="sample size")
        below.plot(sizes.year, sizes.effective, "o", color=RED, ms=2.5, label="effective size")
        below.set(xlabel="Year", ylabel="Sample size", yscale="log")
        figure.suptitle(f"{fleet}: {kind.replace('_', ' ')}", fontsize=10, x=0.01, ha="left", weight="bold")
    return figure


def _at_age(cells: pd.DataFrame, axes: list[Axes]) -> None:
    for age, series in cells.groupby("age"):
        (line,) = axes[0].plot(
            series.year, series.expected, ls="-", lw=0.9, label=f"age {age}" * (cells.age.nunique() > 1)
        )
        axes[0].plot(series.year, series.observed, "o", ms=2, color=line.get_color())
    axes[0].set(xlabel="Year", ylabel="Observed and fitted", yscale="log")
    for sign, face, edge in ((1, RED, RED), (-1, "none", BLUE)):
        part = cells[sign * cells.pearson > 0]
        axes[1].scatter(part.year, part.age, 8 * np.minimum(part.pearson.abs(), 4), fc=face, ec=edge, lw=0.6)
    axes[1].set(xlabel="Year", ylabel="Age (years)")
    axes[1].set_title(f"Residuals, filled if above the fit, largest {cells.pearson.abs().max():.1f}", fontsize=8.5)


def data_fit(kind: str, fleet: str, cells: pd.DataFrame) -> Figure:
    """The fit to one fleet's data of one kind, and its residuals."""
    with panels(3 if kind in _BINS else 2, 3, 2.5) as (figure, axes):
        if kind in _BINS:
            _composition(kind, cells, axes)
        elif kind in _UNITS:
            _in_time(kind, cells, axes)
        elif kind in ("catch_at_age", "index_at_age"):
            _at_age(cells, axes)
        elif kind == "size_at_age":
            _by_group(cells, axes, "age", ("Age (years)", cells.size_label.iloc[0]), "mean")
        else:
            _by_group(cells, axes, "period", ("Time steps since release", "Recaptures"), "sum")
        figure.suptitle(f"{fleet}: {kind.replace('_', ' ')}", fontsize=10, x=0.01, ha="left", weight="bold")
    return figure
