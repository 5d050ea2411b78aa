"""ICES's reference points, from long simulations at each F, by the method of EqSim and ICES's technical guidelines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, RED, band, panels
from jaxss.estimation.batches.simulation import chosen_seed
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.result import Fit
from jaxss.numerics.extremes import at_most
from jaxss.stock.assessment.random_effects import autoregressive
from jaxss.workflow.decisions.annual import AnnualStock, Schedule, Span, annual_stock
from jaxss.workflow.decisions.catch_options import IcesPoints
from jaxss.workflow.decisions.recruit_curves import Curve, Curves, fit_curves

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_YEARS, _KEPT, _TRIM = 200, 50, 3.0  # as in EqSim: the last years count, and recruits stay within so many sd
_RATES, _GREATEST_F = 31, 3.0
_RANGE, _RISK, _LEAST_SIGMA = 0.95, 0.05, 0.2


class _Draws(NamedTuple):
    """By year and draw."""

    biology: np.ndarray  # the rows of the years that are resampled
    selectivity: np.ndarray
    recruits: np.ndarray  # in standard deviations
    f_error: np.ndarray


class _World(NamedTuple):
    """All that a simulation needs but its F."""

    schedule: Schedule  # by past year, with the fisheries together
    selectivity: Float[np.ndarray, "year age"]
    start: Float[np.ndarray, " age"]
    first_spawning: Float[np.ndarray, " lag"]  # that gives the first recruits, and then a place for this year's
    curves: Curves
    draws: _Draws
    btrigger: float


@jax.jit
def _simulate(world: _World, f: float) -> Float[Array, "3 year draw"]:
    """SSB, catch and landings in the years that count."""

    def year(state: tuple[Array, Array, Array], now: _Draws) -> tuple[tuple[Array, Array, Array], Array]:
        (numbers, spawned, rate), pattern = state, jnp.asarray(world.selectivity)[now.selectivity]
        schedule = Schedule(*(x[now.biology] for x in world.schedule))
        # The rule sees SSB under last year's F, since this year's is what it sets.
        seen = schedule.spawning(numbers, rate[:, None] * pattern)  # type: ignore[arg-type]
        rate = f * at_most(seen / world.btrigger, 1.0) * jnp.exp(now.f_error)
        at_age = rate[:, None] * pattern
        spawned = jnp.vstack([spawned[1:], schedule.spawning(numbers, at_age)])  # type: ignore[arg-type]
        recruits = jnp.exp(world.curves.log_recruits(spawned[0]) + world.curves.sd * now.recruits)
        if len(spawned) == 1:
            numbers = numbers.at[:, 0].set(recruits)
        killed = at_age * schedule.exposed(numbers, at_age)  # type: ignore[arg-type]
        left = numbers * jnp.exp(-schedule.mortality - at_age)
        if len(spawned) > 1:
            recruits = jnp.exp(world.curves.log_recruits(spawned[1]) + world.curves.sd * now.recruits)
        numbers = jnp.column_stack([recruits, left[:, :-2], left[:, -2:].sum(axis=1)])
        caught = [jnp.sum(killed * x, axis=1) for x in (schedule.catch_weight, schedule.landed_weight)]
        return (numbers, spawned, rate), jnp.stack([spawned[-1], *caught])

    ones = jnp.ones(len(world.curves.sd))
    start = ones[:, None] * world.start, world.first_spawning[:, None] * ones, f * ones
    return jnp.swapaxes(jax.lax.scan(year, start, world.draws)[1][-_KEPT:], 0, 1)


def _scan(world: _World, rates: np.ndarray, blim: float) -> pd.DataFrame:
    import pandas as pd

    def at(f: float) -> list[float]:
        spawning, catch, landings = np.asarray(_simulate(world, f))
        quantiles = np.quantile(spawning, [0.5, 0.05, 0.95])
        return [np.median(landings), np.median(catch), *quantiles, np.mean(spawning < blim)]

    columns = ["landings", "catch", "ssb", "ssb_5", "ssb_95", "p_below_blim"]
    return pd.DataFrame([at(rates[0]), *side_by_side(at, rates[1:])], pd.Index(rates, name="f"), columns)


def _at_risk(scan: pd.DataFrame, risk: float) -> float | None:
    """The greatest F whose risk is no more than this, or None if there is none within the scan."""
    safe = np.flatnonzero(scan.p_below_blim <= risk)
    if not len(safe) or safe[-1] == len(scan) - 1:
        return None
    ends = scan.iloc[safe[-1] : safe[-1] + 2]
    return float(np.interp(risk, ends.p_below_blim, ends.index))


def _smoothed(rates: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline
    from scipy.signal import savgol_filter

    return CubicSpline(rates, savgol_filter(values, 5, 2))


def _together(stock: AnnualStock) -> tuple[Schedule, np.ndarray]:
    """The schedule and selectivity of all the fisheries as one."""
    total = stock.f.sum(axis=1)
    shares = (stock.f + 1e-30) / (stock.f + 1e-30).sum(axis=1, keepdims=True)
    schedule = Schedule(*(np.sum(shares * x, axis=1) if x.ndim == 3 else x for x in stock.schedule))
    return schedule, total / np.maximum(stock.mean_f(stock.f), 1e-30)[:, None]


def _pairs(stock: AnnualStock, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SSB in these rows, and its recruits."""
    if len(rows := rows[rows + stock.first_age < len(stock.years)]) < 5:
        raise InputError("a stock-recruit curve needs five years of spawning whose recruits are known. Give more.")
    return stock.spawning[rows], stock.numbers[rows + stock.first_age, 0]


@dataclass(frozen=True, repr=False)
class Eqsim(Finding):
    """A `Finding` that also holds its `points`. Its tables are `points`, and by F `constant_f` and `advice_rule`."""

    points: IcesPoints = field(kw_only=True)


def eqsim(
    fit: Fit,
    *,
    blim: float | Literal["segmented", "lowest"] = "segmented",
    curves: Sequence[Curve] = ("segmented", "ricker", "beverton_holt"),
    spawning_years: Span | None = None,
    biology_years: Span | None = None,
    selectivity_years: Span | None = None,
    f_cv: float = 0.212,
    f_phi: float = 0.423,
    autocorrelation: float | None = None,
    n: int = 1000,
    seed: int | None = None,
) -> Eqsim:
    """Blim, Bpa, MSY Btrigger, Fmsy and its range, Fpa and Flim, as the result's `points`.

    Each of `n` draws has the likeliest of the `curves` for a bootstrap of SSB and recruits, and runs 200 years.
    Fmsy gives the greatest median landings, and its range 95 % of them. Fpa is Fp05, at which the advice rule leaves
    SSB below Blim in 5 % of years, and it caps both. MSY Btrigger is Bpa, or if F has been at or below Fmsy for five
    years, the 5th percentile of SSB at Fmsy where that is more.

    Args:
        blim: A number, the breakpoint of a segmented regression over all years, or the lowest SSB.
        spawning_years: The first and last whose SSB and recruits the curves are fitted to. By default, all.
        biology_years: The same for the weights, maturity and M to resample. By default the last ten with a catch.
        selectivity_years: The same for F's pattern by age.
        f_cv: The sd of the log of the error in F, whose correlation between years is `f_phi`.
        autocorrelation: Of the recruits' errors. By default that of each draw's residuals.
    """
    import pandas as pd

    stock, seed = annual_stock(fit), chosen_seed(seed)
    if not (10 <= n <= 20_000 and 0 <= f_cv < 5 and abs(f_phi) < 1 and abs(autocorrelation or 0) < 1):
        raise InputError("n must be from 10 to 20000, f_cv from 0 to 5, and a correlation between -1 and 1.")
    every = _pairs(stock, np.arange(len(stock.years)))
    named = {
        "lowest": stock.spawning.min(),
        "segmented": fit_curves(*every, 1 + 0 * every[0][None], ["segmented"], 0).size[0],
    }
    if (blim not in named) if isinstance(blim, str) else not 0 < blim < np.inf:
        raise InputError("blim must be a number above zero, 'segmented' or 'lowest'.")
    limit, random = float(named[blim] if isinstance(blim, str) else blim), np.random.default_rng(seed)
    bpa = limit * np.exp(1.645 * np.fmax(_LEAST_SIGMA, fit._errors["spawning_biomass"][-1] / stock.spawning[-1]))
    spawning, recruits = _pairs(stock, stock.rows(spawning_years, len(stock.years), "spawning_years"))
    counts = random.multinomial(len(spawning), np.full(len(spawning), 1 / len(spawning)), n)
    biology, selectivity = (
        random.choice(stock.rows(span, 10, name, stock.last_catch_year), (_YEARS, n))
        for span, name in ((biology_years, "biology_years"), (selectivity_years, "selectivity_years"))
    )
    noise, f_error = random.standard_normal((2, _YEARS, n))
    f_error = autoregressive(f_error, f_phi) * f_cv / np.sqrt(1 - f_phi**2)

    def world_of(names: Sequence[str]) -> _World:
        drawn = fit_curves(spawning, recruits, counts, names, limit)
        gaps = np.log(recruits)[:, None] - np.asarray(drawn.log_recruits(spawning[:, None]))
        early, late = (x - x.mean(axis=0) for x in (gaps[:-1], gaps[1:]))
        rho = np.sum(early * late, axis=0) / np.sqrt(np.sum(early**2, axis=0) * np.sum(late**2, axis=0) + 1e-300)
        errors = np.clip(autoregressive(noise, rho if autocorrelation is None else autocorrelation), -_TRIM, _TRIM)
        first, draws = (
            np.full(stock.first_age + 1, stock.spawning.mean()),
            _Draws(biology, selectivity, errors, f_error),
        )
        return _World(*_together(stock), stock.numbers.mean(axis=0), first, drawn, draws, 1e-300)

    def without_errors(world: _World) -> _World:
        return world._replace(draws=world.draws._replace(f_error=0 * f_error))

    world = world_of([curves] if isinstance(curves, str) else curves)
    rough = _scan(world, np.geomspace(0.02, _GREATEST_F, 16), limit)
    wanted = rough.index[(rough.landings > 0.9 * rough.landings.max()) | (rough.p_below_blim < 0.6)]
    # Closer together at low F, where landings bend most.
    rates = min(1.45 * max(wanted, default=0.1), _GREATEST_F) * np.linspace(0, 1, _RATES) ** 1.7
    constant, fine = _scan(world, rates, limit), np.linspace(0, rates[-1], 2001)
    landed = _smoothed(rates, constant.landings.to_numpy())(fine)
    peak = float(fine[landed.argmax()])
    low_ssb = _scan(without_errors(world), np.array([peak]), limit).ssb_5.iloc[0]
    recent = stock.mean_f(stock.f)[stock.rows(None, 5, "", stock.last_catch_year)]
    btrigger = float(max(bpa, low_ssb * (recent <= peak).all()))
    ruled = _scan(world._replace(btrigger=btrigger), rates, limit)
    fpa, flim = (
        _at_risk(ruled, _RISK),
        _at_risk(_scan(without_errors(world_of(["segmented_at_blim"])), rates, limit), 0.5),
    )
    cap = fpa if fpa is not None else np.inf if ruled.p_below_blim.iloc[0] <= _RISK else 0.0
    fmsy = min(peak, cap)
    near = fine[landed >= _RANGE * np.interp(fmsy, fine, landed) - 1e-9]
    points = IcesPoints(
        fmsy=fmsy, btrigger=btrigger, blim=limit, bpa=float(bpa), fmsy_lower=float(min(near[0], fmsy)),
        fmsy_upper=float(min(near[-1], cap)), fpa=fpa, flim=flim,
    )  # fmt: skip
    doubts = [
        " Even with no fishing, SSB is below Blim in over 5 % of years." * bool(cap == 0),
        f" Landings rise to the greatest F tried, {rates[-1]:.2g}, so they give no Fmsy." * bool(peak == fine[-1]),
        " The breakpoint lies at an end of the range of SSB, so the data do not show Blim. Give one."
        * (blim == "segmented" and limit in (every[0].min(), every[0].max())),
    ]
    summary = (
        f"Fmsy is {fmsy:.3f}, and MSY Btrigger {btrigger:,.0f} t."
        + f" Landings peak at {peak:.3f}, and Fpa caps that." * bool(peak > cap > 0)
        + "".join(doubts)
        + f" There were {n} draws, with the seed {seed}."
    )
    table = pd.Series(vars(points), dtype=float).rename_axis("point").to_frame("value")
    tables = {"points": table, "constant_f": constant, "advice_rule": ruled}
    return Eqsim(
        "ICES reference points", summary, tables, lambda: _figure(tables, points, spawning, recruits, world.curves),
        any(doubts), points=points,
    )  # fmt: skip


def _figure(
    tables: dict[str, pd.DataFrame], points: IcesPoints, spawning: np.ndarray, recruits: np.ndarray, curves: Curves
) -> Figure:
    constant, grid = tables["constant_f"], np.linspace(0, spawning.max(), 100)
    with panels(4) as (figure, (pairs, landed, size, risk)):
        drawn = np.exp(np.quantile(curves.log_recruits(grid[:, None]), [0.5, 0.05, 0.95], axis=1))
        band(pairs, grid, drawn[0], drawn[1], drawn[2], color=BLUE)
        pairs.plot(spawning, recruits, "o", ms=3, color="black")
        pairs.axvline(points.blim, color=GREY, ls=":", label="Blim")
        pairs.set(xlabel="SSB (t)", ylabel="Recruits (thousands)", ylim=(0, None))
        pairs.locator_params("x", nbins=4)
        landed.plot(constant.landings, color=BLUE, ls="-", label="constant F")
        band(size, constant.index, constant.ssb, constant.ssb_5, constant.ssb_95, color=BLUE)
        size.axhline(points.blim, color=GREY, ls=":")
        risk.plot(constant.p_below_blim, color=BLUE, ls="-")
        risk.plot(tables["advice_rule"].p_below_blim, color=RED, ls="-", label="advice rule")
        for ax, label in ((landed, "Median landings (t)"), (size, "SSB (t), 90 % interval"), (risk, "P(SSB < Blim)")):
            ax.axvline(points.fmsy, color="black", ls="--", lw=0.8, label="Fmsy")
            ax.set(xlabel="Mean F", ylabel=label, ylim=(0, None))
    return figure
