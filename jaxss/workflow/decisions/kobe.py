"""The stock and its fishing against their levels at MSY: the Kobe plot of an ensemble, and the Kobe II matrix."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.plotting import BLUE, COLOURS, RED, panels
from jaxss.estimation.inference.result import Fit
from jaxss.stock.advice.settings import Advice, Forecast
from jaxss.workflow.decisions.ensemble import Ensemble, Source
from jaxss.workflow.decisions.risk import Catches, distribution, forecast_years, with_catches
from jaxss.workflow.decisions.scenarios import project, stock_model
from jaxss.workflow.decisions.spread import Spread, has_fixed_catches, log_sd

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BIOMASS, _FISHING = "biomass_status", "f_status"
_POINTS = 1000  # in the plot's cloud


def _members(source: Source) -> list[tuple[str, float, Source]]:
    """Each fit or posterior, with its name and weight, and with its status as parts of the levels at MSY."""
    if isinstance(source, Ensemble):
        return [
            (f"{name} {inner}".strip(), weight * share, part)
            for name, weight, member in zip(source.names, source.weights, source.members, strict=True)
            for inner, share, part in _members(member)
        ]
    advice = stock_model(source).advice or Advice()
    if advice.reference_points is None:
        raise InputError("a Kobe plot or matrix needs MSY. Give the model's advice reference_points.")
    status = dataclasses.replace(advice.status, f_relative_to="msy", biomass_relative_to="msy", fraction=1.0)
    status = dataclasses.replace(status, f_log=False, f_window=1, biomass_log=False, biomass_window=1)
    return [("", 1.0, project(source, dataclasses.replace(advice, status=status)))]


def _correlation(fit: Fit) -> np.ndarray:
    """Of the two measures of status, by year."""
    assert fit._jacobians is not None
    one, other = fit._errors[_BIOMASS], fit._errors[_FISHING]
    both = fit._uncertainty.errors(fit._jacobians[_BIOMASS] + fit._jacobians[_FISHING])
    return np.clip((both**2 - one**2 - other**2) / np.maximum(2 * one * other, 1e-300), -0.9999, 0.9999)


def _chances(source: Source) -> np.ndarray:
    """By year: of no overfishing, of a stock above its level at MSY, and of both."""
    from scipy.special import ndtri
    from scipy.stats import multivariate_normal

    if not isinstance(source, Fit):
        assert not isinstance(source, Ensemble)
        draws = source._groups["posterior"]
        light, large = draws[_FISHING] < 1, draws[_BIOMASS] >= 1
        return np.mean([light, large, light & large], axis=(1, 2))
    spread = Spread(source) if has_fixed_catches(source) else None
    light = distribution(source, _FISHING, spread, rises=False)(1.0)
    large = 1 - distribution(source, _BIOMASS, spread)(1.0)
    limits = ndtri(np.clip(np.column_stack([light, large]), 1e-12, 1 - 1e-12))
    rhos = -_correlation(spread.bearable if spread else source)
    both = [multivariate_normal(cov=[[1, r], [r, 1]], seed=0).cdf(z) for z, r in zip(limits, rhos, strict=True)]
    return np.array([light, large, np.minimum(both, np.minimum(light, large))])


def kobe_matrix(source: Source, catches: Mapping[str, Catches | Forecast]) -> pd.DataFrame:
    """The Kobe II strategy matrix: for each choice of catches and each year, three probabilities.

    They are of F below that at MSY (`p_no_overfishing`), of spawning output above that at MSY (`p_not_overfished`),
    and of both (`p_green`). F is in the units of the model's `Status`. `.p_green.unstack()` gives the usual layout.

    Args:
        source: A fit, a posterior or an ensemble.
        catches: As for `decision_table`.
    """
    import pandas as pd

    members, parts = _members(source), {}
    for choice, amounts in catches.items():
        futures = Ensemble([with_catches(part, amounts) for *_, part in members], [weight for _, weight, _ in members])
        years = forecast_years(futures)
        chances = np.tensordot(futures.weights, [_chances(x)[:, -len(years) :] for x in futures.members], 1)
        parts[choice] = pd.DataFrame(chances.T, years, ["p_no_overfishing", "p_not_overfished", "p_green"])
    return pd.concat(parts, names=["catches", "year"])


def _cloud(source: Source, year: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Draws of the two measures in the year at this place."""
    if not isinstance(source, Fit):
        assert not isinstance(source, Ensemble)
        draws = np.array([source._groups["posterior"][name][..., year].ravel() for name in (_BIOMASS, _FISHING)])
        return draws[:, random.integers(draws.shape[1], size=count)]
    value, error = (np.array([x[_BIOMASS][year], x[_FISHING][year]]) for x in (source._report.derived, source._errors))
    rho = _correlation(source)[year]
    normal = random.multivariate_normal([0, 0], [[1, rho], [rho, 1]], count)
    return (value * np.exp(log_sd(value, error) * normal)).T


def kobe_figure(source: Source) -> Figure:
    """Each member's path, and draws of its last year in proportion to its weight."""
    members, random = _members(source), np.random.default_rng(0)
    if len(ends := {stock_model(part).last_year for *_, part in members}) > 1:
        raise InputError("the members end in different years, so they have no one status.")
    with panels(height=4.6) as (figure, (ax,)):
        clouds, chances, year = [], np.zeros(3), ends.pop()
        for i, (name, weight, part) in enumerate(members):
            at, colour = year - stock_model(part).first_year, COLOURS[i % len(COLOURS)]
            path = part.results if isinstance(part, Fit) else part.results.median(("chain", "draw"))
            x, y = (path[measure].to_numpy()[: at + 1] for measure in (_BIOMASS, _FISHING))
            clouds.append(_cloud(part, at, round(weight * _POINTS), random))
            ax.scatter(clouds[-1][0], clouds[-1][1], s=3, c=colour, alpha=0.25, lw=0)
            ax.plot(x, y, color=colour, ls="-", lw=0.8, marker="o", markevery=[-1], mec="black", label=name)
            chances += weight * _chances(part)[:, at]
        paths = np.vstack([line.get_xydata() for line in ax.lines]).max(axis=0)
        right, top = np.max([1.2 * np.quantile(np.hstack(clouds), 0.98, axis=1), 1.05 * paths, [2, 2]], axis=0)
        ax.fill_between([0, 1], 1, top, color=RED, alpha=0.13, lw=0)
        ax.fill_between([1, right], 0, 1, color=BLUE, alpha=0.13, lw=0)
        light, large, both = chances
        shares = {(1, 0): both, (0, 0): light - both, (1, 1): large - both, (0, 1): 1 - light - large + both}
        for (across, up), share in shares.items():
            place = {"ha": ("left", "right")[across], "va": ("bottom", "top")[up], "transform": ax.transAxes}
            ax.text(0.01 + 0.98 * across, 0.01 + 0.98 * up, f"{100 * max(share, 0):.0f} %", place, weight="bold")
        ax.set(xlabel="Spawning output over that at MSY", ylabel="F over that at MSY", xlim=(0, right), ylim=(0, top))
        ax.set_title(f"Status in {year}, with the probability of each quadrant")
    return figure
