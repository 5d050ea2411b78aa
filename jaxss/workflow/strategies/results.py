"""`LoopResults`: the tables of a closed loop, its figures and its report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.findings import Finding
from jaxss.base.plotting import COLOURS, GREY, band, panels
from jaxss.io.results import run_results, write_frame
from jaxss.workflow.reports.items import Item, picture, table
from jaxss.workflow.reports.page import write_page

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WORMS, _DOTS = 4, 300
_MEASURES = (
    "Catch is dead catch in tonnes, and its variability is the median of the mean yearly change over the mean. The "
    "three risks are ICES's, of spawning output below the limit: risk 1 is the mean of the yearly probabilities, risk "
    "is that of ever being below (ICES's second), and risk 3 is the greatest yearly one. Kobe green is the share of "
    "years at or above the biomass at MSY and at or below its F. These leave out the first year, which no procedure "
    "decides. Years to rebuild is the mean time to reach that biomass, in which a replicate that never does counts as "
    "all the years."
)


def _parts(frame: pd.DataFrame, by: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """With no such column, the whole."""
    return iter(frame.groupby(by, sort=False)) if by in frame else iter([("", frame)])


def _titled(*names: str) -> str:
    return ": ".join(filter(None, names))


def _quantiles(paths: pd.DataFrame, column: str) -> tuple[np.ndarray, ...]:
    """The years, the median, and the ends of 90 % of the replicates."""
    ends = paths.groupby("year")[column].quantile(np.array([0.5, 0.05, 0.95])).unstack()
    return ends.index.to_numpy(), *(ends[q].to_numpy() for q in (0.5, 0.05, 0.95))


def bands(paths: pd.DataFrame, limits: dict[str, float | None]) -> Figure:
    """Depletion and catch under every procedure, with a row for each operating model."""
    models = dict(_parts(paths, "operating_model"))
    with panels(2 * len(models)) as (figure, axes):
        for (model, own), left, right in zip(models.items(), axes[::2], axes[1::2], strict=True):
            for ax, column, label in ((left, "depletion", "Depletion"), (right, "catch", "Dead catch (t)")):
                for name, part in _parts(own, "procedure"):
                    band(ax, *_quantiles(part, column), label=name)
                title = _titled(model, "Median, and 90 % of the replicates")
                ax.set(xlabel="Year", ylabel=label, ylim=(0, None), title=title)
            if (limit := limits[model]) is not None:
                left.axhline(limit, color=GREY, ls=":")
    return figure


@dataclass(frozen=True, repr=False)
class LoopResults(Finding):
    """What `closed_loop` gives. Its `tables` are the "performance", its Monte Carlo "errors", and the "paths".

    Attributes:
        cautions: What to know before relying on it.
    """

    cautions: tuple[str, ...] = ()

    def _runs(self) -> dict[str, pd.DataFrame]:
        models = _parts(self.tables["paths"], "operating_model")
        return {_titled(model, name): part for model, own in models for name, part in _parts(own, "procedure")}

    def trade_offs(self) -> Figure:
        """Mean catch against risk and against the catch's variability, with two Monte Carlo errors either way."""
        frames = (self.tables[name].reset_index() for name in ("performance", "errors"))
        models = list(zip(*(_parts(frame, "operating_model") for frame in frames), strict=True))
        labels = {"risk_3": "Greatest yearly risk", "catch_variability": "Variability of catch"}
        with panels(2 * len(models)) as (figure, axes):
            for number, ((model, values), (_, errors)) in enumerate(models):
                for ax, (column, label) in zip(axes[2 * number :], labels.items(), strict=False):
                    for i, name in enumerate(values.procedure):
                        x, y, wide, high = (
                            part[c].iloc[i] for part in (values, errors) for c in (column, "mean_catch")
                        )
                        colour, marker = COLOURS[i % len(COLOURS)], "os^"[i // len(COLOURS) % 3]
                        ax.errorbar(x, y, 2 * high, 2 * wide, color=colour, ls="none")
                        ax.plot(x, y, marker=marker, ls="none", color=colour, label=name)
                    ax.set(xlabel=label, ylabel="Mean catch (t)", title=model)
                    ax.set_xlim(max(ax.get_xlim()[0], -0.02 * ax.get_xlim()[1]), None)
        return figure

    def worms(self, column: str = "spawning_biomass") -> Figure:
        """A column of the paths in a few replicates, over its median and 90 % of them all."""
        runs = self._runs()
        with panels(len(runs), 3, 2.4) as (figure, axes):
            for ax, (name, paths) in zip(axes, runs.items(), strict=True):
                band(ax, *_quantiles(paths, column), color=GREY, ls="-")
                for colour, (_, one) in zip(COLOURS[:_WORMS], paths.groupby("replicate"), strict=False):
                    ax.plot(one.year, one[column], color=colour, ls="-", lw=0.8)
                ax.set(xlabel="Year", ylabel=column.replace("_", " ").capitalize(), title=name)
            top = max(ax.get_ylim()[1] for ax in axes)
            for ax in axes:
                ax.set_ylim(0, top)
        return figure

    def kobe(self) -> Figure:
        """The replicates' status in the last year, and the track of their medians."""
        runs = self._runs()
        with panels(len(runs), 3, 2.6) as (figure, axes):
            for ax, (name, paths) in zip(axes, runs.items(), strict=True):
                last, track = (
                    paths[paths.year == paths.year.max()],
                    paths.groupby("year")[["b_over_msy", "f_over_msy"]].median(),
                )
                right, top = (np.fmax(1.1 * last[x].quantile(0.98), np.fmax(1.1 * track[x].max(), 2)) for x in track)
                for x, colours in (((0, 1), (COLOURS[4], COLOURS[1])), ((1, right), (COLOURS[2], COLOURS[4]))):
                    for y, colour in zip(((0, 1), (1, top)), colours, strict=True):
                        ax.fill_between(x, *y, color=colour, alpha=0.2, lw=0)
                ax.plot(last.b_over_msy[:_DOTS], last.f_over_msy[:_DOTS], ".", color=GREY, ms=3)
                ax.plot(track.b_over_msy, track.f_over_msy, color="black", ls="-", marker="o", markevery=[-1])
                ax.set(xlabel="B / B at MSY", ylabel="F / F at MSY", xlim=(0, right), ylim=(0, top), title=name)
        return figure

    def estimation_errors(self) -> Figure | None:
        """The spawning output on which each catch was advised, over the true. None if no procedure estimates it."""
        runs = {name: x for name, x in self._runs().items() if x.estimated_spawning_biomass.notna().any()}
        if not runs:
            return None
        with panels(len(runs), 3, 2.4) as (figure, axes):
            for ax, (name, paths) in zip(axes, runs.items(), strict=True):
                ratio = paths.assign(ratio=paths.estimated_spawning_biomass / paths.spawning_biomass).dropna(
                    subset="ratio"
                )
                band(ax, *_quantiles(ratio, "ratio"))
                ax.axhline(1, color=GREY, ls=":")
                ax.set(xlabel="Year", ylabel="Estimate over truth", ylim=(0, None), title=name)
        return figure

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one HTML page with the measures and every figure, as `report` does for a fit."""

        def shown(name: str, caption: str) -> list[Item]:
            frame = self.tables.get(name)
            return table(name, None if frame is None else frame.rename(columns=lambda x: x.replace("_", " ")), caption)

        sections = {
            "Performance": [
                Item(_MEASURES),
                *shown("performance", "The measures."),
                *shown("errors", "Their Monte Carlo standard errors."),
                *shown("tuning", "The settings that were tried in tuning."),
                *picture("trade-offs", self.trade_offs(), "Trade-offs, with two Monte Carlo errors either way."),
            ],
            "Simulated futures": [
                *picture("futures", self.figure(), "Depletion and catch."),
                *picture("spawning worms", self.worms(), "Spawning output in four replicates, over 90 % of them all."),
                *picture("catch worms", self.worms("catch"), "Dead catch in the same replicates."),
                *picture("kobe", self.kobe(), "Status in the last year, and the track of the medians."),
                *picture(
                    "estimates", self.estimation_errors(), "Estimated over true spawning output: median and 90 %."
                ),
            ],
        }
        words = self.summary.removesuffix(" ".join(self.cautions)).strip()
        title, cautions = "Management strategy evaluation", list(self.cautions)
        return write_page(Path(path), title, [words], cautions, sections, "There are no warnings.")

    def _write(self, folder: Path) -> None:
        with run_results(folder, lambda name: name == "tuning.csv"):
            for name, frame in self.tables.items():
                write_frame(folder / f"{name}.csv", frame)
            self.report(folder / "report.html")
