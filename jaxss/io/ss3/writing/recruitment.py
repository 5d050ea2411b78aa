"""The recruitment section of a control file."""

import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters.param import Param
from jaxss.io.ss3.recruitment import ramp_fractions
from jaxss.io.ss3.writing.lines import Lines, matters
from jaxss.io.ss3.writing.text import cannot, require_defaults
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology import stock_recruit as curves
from jaxss.stock.biology.recruitment import RecruitDeviations, Recruitment

_WIDE = 10.0  # for deviations that have no bounds


def _curve(curve: curves.StockRecruit) -> tuple[int, list[object]]:
    match curve:
        case curves.Ricker():
            return 2, [curve.log_r0, curve.beta]
        case curves.BevertonHolt():
            return 6 if curve.flat_top else 3, [curve.log_r0, curve.steepness]
        case curves.ConstantRecruitment():
            return 4, [curve.log_r0, 1.0]
        case curves.HockeyStick():
            return 5, [curve.log_r0, curve.inflection, curve.minimum]
        case curves.PrerecruitSurvival():
            return 7, [curve.log_r0, curve.fraction, curve.beta]
        case curves.Shepherd() | curves.RickerPower():
            return 8 if isinstance(curve, curves.Shepherd) else 9, [curve.log_r0, curve.steepness, curve.power]
        case curves.BevertonHoltAlphaBeta():
            return 10, [10.0, 0.7, curve.log_alpha, curve.log_beta]
    cannot(f"the recruitment curve {type(curve).__name__}")


def _leg(years: np.ndarray, fractions: np.ndarray, top: float) -> tuple[float, float]:
    """The years at which a rise that ends in the last of these leaves zero, and reaches the top."""
    rising = np.flatnonzero((fractions > 0) & (fractions < top - 1e-12))
    if not len(rising):
        full = years[np.argmax(fractions > 0)]
        return full - 1, full
    year, fraction = years[rising[0]], fractions[rising[0]]
    slope = max(fraction, top - fraction)
    if len(rising) > 1:
        slope = (fractions[rising[-1]] - fraction) / (years[rising[-1]] - year)
    return round(year - fraction / slope, 8), round(year + (top - fraction) / slope, 8)


def _ramp(recruitment: Recruitment, last_year: int) -> list[float]:
    """SS3's four years and greatest fraction. It gives no correction to a fixed deviation that is not listed."""
    years, fractions = recruitment.deviation_years(), recruitment.bias_fractions()
    free = np.concatenate([np.full(len(part.years), Lines.phase(part.values) > 0) for part in recruitment.series()])
    years, fractions = years[free | (fractions > 0)], fractions[free | (fractions > 0)]
    if not fractions.any():
        return [last_year - 2, last_year - 1, last_year, last_year + 1, 0]
    if (fractions == 1).all() and years[-1] > last_year:
        return [years[0] - 1, years[0], last_year, last_year + 1, -1]
    past, top, peak = years <= last_year, round(fractions.max(), 12), int(fractions.argmax())
    a, b = _leg(years[: peak + 1], fractions[: peak + 1], top)
    d, c = _leg(-years[past][peak:][::-1], fractions[past][peak:][::-1], top) if past[peak] else (0, 0)
    ramp = [a, b, -c, -d, top]
    if not np.allclose(ramp_fractions(years, ramp) * past, fractions, atol=1e-7):
        cannot("this bias_ramp", "Give one that rises, stays level and falls, and is zero after the last year.")
    return ramp


def _late(recruitment: Recruitment, out: Lines, bounds: tuple[float, float]) -> None:
    """SS3 has one for each year to the forecast's end, and none without a forecast."""
    assert recruitment.deviations is not None
    late, last = recruitment.late, recruitment.deviations.years[-1]
    if late is None or out.final_year == out.model.last_year:
        return
    if len(out.vector("Fcast_recruitments", late.values, bounds)) > out.final_year - last:
        cannot("late recruitment deviations after the forecast's end")
    if late.years[-1] < out.final_year and matters(late.values):
        note(f"in SS3 they go on to {out.final_year}.", str(late.values.name))


def _deviations(model: Model, out: Lines) -> list[tuple[int, float]]:
    """Gives those to list, which follow the lines of the cycle."""
    recruitment = model.recruitment
    early, main, late = recruitment.early, recruitment.deviations, recruitment.late
    forecast = model.advice and model.advice.forecast
    error = forecast.implementation_error if forecast else None
    if error is not None:
        out.vector("Fcast_impl_error", error, (-1.0, 1.0))
    if main is None:
        if late or (early and matters(early.values)):
            cannot("early or late recruitment deviations with no main ones")
        if early:
            out.vector("recdev_early", early.values, (-5.0, 5.0))
        out.add(0, early.years[-1] + 1 if early else model.first_year, model.last_year, -3, 1)
        out.add(early.first_year if early else 0, -4, -4, 1, np.arange(4) + model.first_year, 0)
        out.add(len(recruitment.cycle), -5, 5, 0)
        return []
    centred, sums = main.values.sum_to_zero, recruitment.sum_penalty > 0
    kind = 3 + sums if recruitment.deviations_from == "unfished" else 1 if centred else 2
    if recruitment.sum_penalty != (kind == 4) or centred != (kind == 1):
        cannot("this mix of deviations_from, sum_penalty and sum_to_zero")
    lower, upper = np.nan_to_num(main.values.bounds, neginf=-_WIDE, posinf=_WIDE).tolist()
    for block, part in (("recdev_early", early), ("recdev1" if centred else "recdev2", main)):
        if part is not None:
            out.vector(block, part.values, (lower, upper))
    _late(recruitment, out, (lower, upper))

    def phase(part: RecruitDeviations | None, other: Param | None = None) -> int:
        return out.phase(part.values) if part else out.phase(other) if other else -1

    out.add(kind, main.first_year, main.years[-1], phase(main), 1)
    out.add(early.first_year if early else 0, phase(early), phase(late, error), recruitment.late_weight)
    out.add(_ramp(recruitment, model.last_year), len(recruitment.cycle), lower, upper)
    biased = dict(zip(recruitment.deviation_years().tolist(), recruitment.bias_fractions() > 0, strict=True))
    listed = [
        (year, value)
        for part in recruitment.series()
        for year, value in zip(part.years.tolist(), np.ravel(part.values.start), strict=True)
        if (value if phase(part) > 0 else biased[year]) and year <= out.final_year
    ]
    out.add(len(listed))
    return listed


def write_recruitment(model: Model, out: Lines) -> None:
    recruitment = model.recruitment
    require_defaults(recruitment, "recruitment", "moment_weight")
    option, lines = _curve(recruitment.curve)
    out.add(option, recruitment.initial_from_curve, 0)
    out.long("recruitment.curve", *lines)
    out.long("recruitment.sigma", recruitment.sigma)
    out.long("recruitment.regime", recruitment.regime)
    out.long("recruitment.autocorrelation", recruitment.autocorrelation or 0.0)
    out.changes()
    listed = _deviations(model, out)
    penalised = recruitment.cycle_penalised or (recruitment.cycle_weight > 0,) * len(recruitment.cycle)
    for multiplier, counts in zip(recruitment.cycle, penalised, strict=True):
        out.long("recruitment.cycle", multiplier, sd=float(counts))
    out.rows(listed)
