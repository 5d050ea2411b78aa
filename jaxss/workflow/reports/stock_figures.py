"""Figures of the stock itself. Each gives None if the model has nothing to show in it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.plotting import BLUE, COLOURS, GREY, RED, band, interval, panels
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.assessment.description import describe
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.random_effects import recruitment_places
from jaxss.stock.assessment.units import spawning_unit
from jaxss.workflow.decisions.scenarios import stock_model, stock_problem
from jaxss.workflow.diagnostics import comparing
from jaxss.workflow.diagnostics.common import series_labels
from jaxss.workflow.reports.model_tables import numbers_at_age

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEPLETION = "Depletion (part of unfished)"


def _sexes(fit: Fit) -> list[tuple[str, str, str]]:
    return [("female", RED, "-"), ("male", BLUE, "--")] if fit._layout.tree.males else [("", BLUE, "-")]


def biology(fit: Fit) -> Figure:
    """Size, fecundity and natural mortality at age, at the start of the last year."""
    labels = {
        "length": "Mean length (cm)",
        "weight": "Mean weight (kg)",
        "fecundity": "Fecundity per fish" + " (kg)" * (spawning_unit(fit._layout.tree).unit == "t"),
        "mortality": "Natural mortality (per year)",
    }
    curves = {name: describe(fit)[name] for name in labels if name in describe(fit)}
    with panels(len(curves), len(curves) if len(curves) == 3 else 2, 2.4) as (figure, axes):
        for ax, (name, by_sex) in zip(axes, curves.items(), strict=True):
            for curve, (sex, colour, style) in zip(by_sex, _sexes(fit), strict=False):
                ax.plot(curve, color=colour, ls=style, label=sex)
            ax.set(xlabel="Age (years)", ylabel=labels[name], ylim=(0, 1.1 * by_sex.max()))
    return figure


def selectivity(fit: Fit) -> Figure | None:
    """Selectivity and retention in the last year. Grey lines are females' curves in earlier years."""
    structure, curves = stock_problem(fit).structure, describe(fit)
    shaped = {name.split(".", 1)[1] for name, x in curves.items() if name.count(".") == 2 and np.ptp(x[..., 1:]) > 1e-3}
    fleets = enumerate(fit._layout.tree.fleets)
    shown = [(i, fleet.name, by) for i, fleet in fleets for by in ("length", "age") if f"{by}.{i}" in shaped]
    if not shown:
        return None
    with panels(len(shown), 3, 2.1) as (figure, axes):
        for ax, (number, name, by) in zip(axes, shown, strict=True):
            x = structure.ages if by == "age" else structure.length_axis.values
            label = "Proportion"
            if (found := curves.get(f"selectivity.{by}.{number}")) is not None:
                label = "Relative selectivity" if found.max() > 1.001 else label
                ax.plot(x, np.unique(found[0], axis=0).T, color="#bbbbbb", lw=0.6, ls="-")
                for curve, (sex, colour, style) in zip(found[:, -1], _sexes(fit), strict=True):
                    ax.plot(x, curve, color=colour, ls=style, label=f"selectivity{', ' * bool(sex)}{sex}")
            if (found := curves.get(f"retention.{by}.{number}")) is not None:
                ax.plot(x, found[0, -1], color=COLOURS[2], ls=":", label="retention")
            ax.set(title=name, xlabel="Age (years)" if by == "age" else "Length (cm)", ylabel=label, ylim=(0, None))
    return figure


def time_series(fit: Fit) -> Figure:
    """The stock through time, with 95 % intervals."""
    return comparing.time_series({"": fit})


def numbers(fit: Fit) -> Figure | None:
    """Numbers at age as each year begins. Areas are in proportion to numbers, and the line is the mean age."""
    if (table := numbers_at_age(fit)) is None:
        return None
    (years, ages), fish = np.meshgrid(table.index, table.columns, indexing="ij"), table.to_numpy()
    with panels(height=4) as (figure, (ax,)):
        largest = min(1.5 * 550 / len(table), 1.5 * 250 / len(table.columns), 22) ** 2
        ax.scatter(years, ages, largest * fish / fish.max(), BLUE, alpha=0.5, lw=0)
        ax.plot(table.index, (fish * ages).sum(axis=1) / fish.sum(axis=1), color=RED, ls="-")
        ax.set(xlabel="Year", ylabel="Age (years)")
    return figure


def fishing(fit: Fit) -> Figure:
    """The fitted catch that is kept, and F, by fishery."""
    problem = stock_problem(fit)
    years, names = problem.structure.years, [fishery.name for fishery in problem.fisheries]
    landings, f = describe(fit)["landings"], fit._report.derived["f"]
    with panels(2) as (figure, (left, right)):
        for i, name in enumerate(names):
            (line,) = right.plot(years, f[:, i], label=name, lw=1.1)
            hatch = (None, "////", "....")[i // len(COLOURS) % 3]
            left.bar(
                years,
                landings[:, i],
                1.0,
                landings[:, :i].sum(axis=1),
                color=line.get_color(),
                hatch=hatch,
                ec="white",
                lw=0,
            )
        left.set(xlabel="Year", ylabel="Landings (t)" if any(f.retention for f in problem.fisheries) else "Catch (t)")
        right.set(xlabel="Year", ylabel=problem.program.stock.fishing.label, ylim=(0, None))
    return figure


def recruitment(fit: Fit) -> Figure:
    """Recruits against spawning output with the curve, and any deviations with 95 % intervals."""
    curves, derived, model = describe(fit), fit._report.derived, stock_model(fit)
    places, years = recruitment_places(model.recruitment, fit._layout), model.recruitment.deviation_years()
    shown = (places < fit._layout.count) & (years <= model.last_year)
    with panels(2 if shown.any() else 1) as (figure, axes):
        every = np.arange(model.first_year, model.last_year + 1)
        points = axes[0].scatter(derived["spawning_biomass"], derived["recruits"], 14, every, cmap="cividis")
        figure.colorbar(points, ax=axes[0], label="Year", format="%d")
        axes[0].plot(curves["curve_spawning"], curves["curve_recruits"], color="black", lw=1)
        axes[0].set(
            xlabel=series_labels(fit)["spawning_biomass"],
            ylabel="Recruits (thousands)",
            ylim=(0, None),
            xlim=(0, 1.1 * derived["spawning_biomass"].max()),
        )
        axes[0].locator_params("x", nbins=4)
        for ax in axes[1:]:
            errors = 1.96 * np.nan_to_num(fit._value_errors[places[shown]])
            ax.errorbar(years[shown], fit._values[places[shown]], errors, fmt="o", ms=2.5, color=BLUE, elinewidth=0.6)
            ax.axhline(0, color=GREY, lw=0.7)
            ax.set(xlabel="Year", ylabel="Log recruitment deviation")
    return figure


def yield_curve(fit: Fit) -> Figure | None:
    """Equilibrium yield, with the reference points."""
    if (curve := fit.tables.get("equilibrium")) is None:
        return None
    derived = fit._report.derived
    with panels(2) as (figure, axes):
        for ax, name, label in zip(
            axes, ("depletion", "f_multiplier"), (_DEPLETION, "Summed F of the fleets"), strict=True
        ):
            ax.plot(curve[name], curve["yield"], color="black", lw=1)
            for i, (point, marker) in enumerate(zip(("SPR target", "biomass target", "MSY"), "so^", strict=True)):
                ax.plot(
                    derived[f"reference_{name}"][i],
                    derived["reference_yield"][i],
                    marker,
                    color=COLOURS[i],
                    mfc="none",
                    mew=1.5,
                    ms=8,
                    label=point,
                )
            ax.set(xlabel=label, ylabel="Equilibrium yield (t)", xlim=(0, None), ylim=(0, None))
    return figure


def kobe(fit: Fit) -> Figure | None:
    """Fishing intensity and spawning output against those at MSY. The cross is the last year's 95 % intervals."""
    return _against(fit, 2, 2, "that at MSY")


def phase(fit: Fit) -> Figure | None:
    """Fishing intensity and spawning output against their targets. The cross is the last year's 95 % intervals."""
    return _against(fit, 1, 0, "its target")


def _against(fit: Fit, biomass_point: int, spr_point: int, level: str) -> Figure | None:
    derived, model = fit._report.derived, fit._layout.tree
    if "reference_spr" not in derived:
        return None
    biomass, intensity = derived["reference_spawning_biomass"][biomass_point], 1 - derived["reference_spr"][spr_point]
    x = derived["spawning_biomass"] / biomass
    y = (1 - derived["spr"][: len(x)]) / intensity
    across = interval(x[-1], fit._errors["depletion"][-1] / derived["depletion"][-1] * x[-1])
    up = interval(y[-1], fit._errors["spr"][len(x) - 1] / intensity)
    with panels(height=4) as (figure, (ax,)):
        right, top = max(1.1 * x.max(), 2), max(1.1 * y.max(), 1.5)
        ax.fill_between([0, 1], 1, top, color=RED, alpha=0.13, lw=0)
        ax.fill_between([1, right], 0, 1, color=BLUE, alpha=0.13, lw=0)
        ax.plot(x, y, color=GREY, lw=0.7)
        figure.colorbar(
            ax.scatter(x, y, 18, np.arange(model.first_year, model.last_year + 1), cmap="cividis", zorder=3),
            label="Year",
            format="%d",
        )
        ax.plot(across, [y[-1]] * 2, [x[-1]] * 2, up, color="black", ls="-", lw=0.9, zorder=4)
        ax.plot(x[-1], y[-1], "*", color="black", ms=14, zorder=4, label=str(model.last_year))
        ax.set(
            xlabel=f"Spawning output over {level}",
            ylabel=f"1 - SPR, over {level}",
            xlim=(0, right),
            ylim=(0, top),
        )
    return figure


def forecast(fit: Fit) -> Figure | None:
    """The forecast and the twenty years before it, with 95 % intervals."""
    derived, errors, last = fit._report.derived, fit._errors, fit._layout.tree.last_year
    if "forecast_catch" not in derived:
        return None
    past, future = min(len(derived["depletion"]), 20), last + 1 + np.arange(len(derived["forecast_catch"]))
    years = np.arange(last + 1 - past, future[-1] + 1)
    with panels(2) as (figure, (left, right)):
        path, error = (np.append(x["depletion"][-past:], x["forecast_depletion"]) for x in (derived, errors))
        band(left, years, path, *interval(path, error))
        right.plot(
            years[:past],
            read_details(fit._report.details).dead_catch[-past:],
            color="black",
            ls="-",
            label="past catch",
        )
        catch = derived["forecast_catch"]
        band(
            right,
            future,
            catch,
            *interval(catch, errors["forecast_catch"]),
            color=BLUE,
            ls="-",
            marker="o",
            ms=3,
            label="forecast catch",
        )
        right.plot(future, derived["forecast_limit"], "x--", color=RED, ms=4, label="overfishing limit")
        for ax, label in ((left, _DEPLETION), (right, "Dead catch (t)")):
            ax.axvline(last + 0.5, color=GREY, lw=0.7)
            highest = max(np.max(line.get_ydata()) for line in ax.lines)
            ax.set(xlabel="Year", ylabel=label, ylim=(0, min(ax.get_ylim()[1], 2.5 * highest)))
    return figure


def posterior_series(posterior: Posterior) -> Figure:
    """Posterior medians of spawning output and depletion, with 95 % intervals."""
    with panels(2) as (figure, axes):
        for ax, name in zip(axes, series_labels(posterior), strict=False):
            draws = posterior._groups["posterior"][name]
            years = posterior.model.first_year + np.arange(draws.shape[-1])
            band(ax, years, *np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1)))
            ax.set(xlabel="Year", ylabel=series_labels(posterior)[name], ylim=(0, None))
    return figure
