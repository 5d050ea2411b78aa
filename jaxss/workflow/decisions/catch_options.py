"""ICES's advice rule, and its table of catch options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, RED, panels
from jaxss.estimation.batches.simulation import chosen_seed
from jaxss.estimation.inference.result import Fit
from jaxss.workflow.decisions.annual import Span, annual_stock
from jaxss.workflow.decisions.short_term import Futures, Target, Year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE = "MSY approach"


@dataclass(frozen=True, kw_only=True)
class IcesPoints:
    """A stock's reference points, as agreed or from `eqsim`. Biomass is SSB, and F the mean over `mean_f_ages`."""

    fmsy: float
    btrigger: float
    blim: float
    bpa: float | None = None
    fmsy_lower: float | None = None
    fmsy_upper: float | None = None
    fpa: float | None = None
    flim: float | None = None

    def __post_init__(self) -> None:
        if not all(0 <= x < np.inf for x in vars(self).values() if x is not None) or self.blim > self.btrigger:
            raise InputError("reference points must be numbers from 0 up, and btrigger must not be below blim.")


def _by_rule(futures: Futures, now: Year, f: float, btrigger: float) -> Target:
    """F falls with SSB below the trigger. Where fishing comes before spawning, each depends on the other."""
    target = Target(f=f)
    for _ in range(20):
        spawning = np.median(futures.outcome(now, futures.scale_for(now, target)[0]).spawning_biomass)
        target = Target(f=f * min(float(spawning) / btrigger, 1.0) if btrigger else f)
    return target


def _usual_options(futures: Futures, now: Year, points: IcesPoints, tac: float | None) -> dict[str, Target]:
    advised = _by_rule(futures, now, points.fmsy, points.btrigger)
    scale = futures.scale_for(now, advised)[0]
    too_low = np.median(futures.next_spawning(now, scale)) < points.blim
    options = {_ADVICE: Target(next_ssb=points.blim) if too_low else advised}
    for name, f in (("Fmsy lower", points.fmsy_lower), ("Fmsy upper", points.fmsy_upper)):
        options |= {} if f is None else {f"Rule with {name}": _by_rule(futures, now, f, points.btrigger)}
    rates = {"0": 0.0, "Fmsy": points.fmsy, "Fpa": points.fpa, "Flim": points.flim}
    options |= {f"F = {name}": Target(f=f) for name, f in rates.items() if f is not None}
    options[f"F = F in {now.year - 1}"] = Target(f_scale=1)
    sizes = {"Blim": points.blim, "Bpa": points.bpa, "MSY Btrigger": points.btrigger}
    options |= {f"SSB in {now.year + 1} = {name}": Target(next_ssb=x) for name, x in sizes.items() if x is not None}
    return options | ({} if tac is None else {"Catch = TAC": Target(catch=tac)})


def catch_options(
    fit: Fit,
    points: IcesPoints,
    *,
    intermediate: Mapping[int, Target] | None = None,
    tac: float | None = None,
    year: int | None = None,
    options: Mapping[str, Target] | None = None,
    average_years: Span | None = None,
    recruit_years: Span | None = None,
    n: int = 1000,
    seed: int | None = None,
) -> Finding:
    """The catch under ICES's advice rule and the usual alternatives, each the median of a `short_term` forecast.

    The rule gives Fmsy, times SSB over MSY Btrigger where that is less. If the next year's SSB would then be below
    Blim, the advice is the catch that brings it to Blim, or else zero. `met` is false where no F meets an option.

    Args:
        intermediate: Targets for the years before that of the advice. By default F stays as it was.
        tac: The catch limit in force, from which the change is reckoned.
        year: Of the advice. By default the second after the last catch.
        options: Further rows, by name.
    """
    import pandas as pd

    stock, seed = annual_stock(fit), chosen_seed(seed)
    if not isinstance(points, IcesPoints) or not (tac is None or tac > 0):
        raise InputError("give IcesPoints, such as eqsim(fit).points, and a tac that is above zero.")
    year = stock.last_catch_year + 2 if year is None else year
    futures = Futures(stock, year, average_years, recruit_years, n, seed)
    now, before, missed = futures.until(year, intermediate or {})
    rows = {}
    for name, target in (_usual_options(futures, now, points, tac) | dict(options or {})).items():
        scale, met = futures.scale_for(now, target)
        found, later = futures.outcome(now, scale), futures.next_spawning(now, scale)
        row = {key: np.median(getattr(found, key)) for key in ("catch", "landings", "discards", "mean_f")}
        row |= {"ssb": np.median(found.spawning_biomass), "next_ssb": np.median(later)}
        row |= {"ssb_change": 100 * (row["next_ssb"] / row["ssb"] - 1)}
        row |= {} if tac is None else {"tac_change": 100 * (row["catch"] / tac - 1)}
        rows[name] = row | {"p_below_blim": np.mean(later < points.blim), "met": met}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("basis")
    assumed = pd.DataFrame({y: {k: np.median(x) for k, x in o._asdict().items()} for y, o in before.items()}).T
    advised = table.loc[_ADVICE]
    summary = (
        f"Under the MSY approach the catch in {year} is at most {advised.catch:,.0f} t, at F = {advised.mean_f:.3f}."
        + f" No catch brings SSB to Blim in {year + 1}." * (not advised.met)
        + f" No F meets the target of {', '.join(map(str, missed))}." * bool(missed)
        + f" Changes are in per cent, and figures are medians of {n} draws with the seed {seed}."
    )

    def figure() -> Figure:
        with panels() as (drawn, (ax,)):
            ax.plot(*table.sort_values("catch")[["catch", "next_ssb"]].to_numpy().T, "o-", color=BLUE, label="options")
            ax.plot(advised.catch, advised.next_ssb, "*", color=RED, ms=14, label=_ADVICE)
            ax.axhline(points.btrigger, color=GREY, ls="--", label="MSY Btrigger")
            ax.axhline(points.blim, color=GREY, ls=":", label="Blim")
            ax.set(xlabel=f"Catch in {year} (t)", ylabel=f"SSB in {year + 1} (t)", ylim=(0, None))
        return drawn

    tables = {"options": table, "assumptions": assumed.rename_axis("year")}
    return Finding("Catch options", summary, tables, figure, bool(missed) or not advised.met)
