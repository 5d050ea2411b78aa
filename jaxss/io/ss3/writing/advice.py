"""starter.ss and forecast.ss."""

import numpy as np

from jaxss.io.ss3 import advice as codes
from jaxss.io.ss3 import forecast_file as factors
from jaxss.io.ss3.forecasting import CATCH_BASES
from jaxss.io.ss3.writing.text import Text, cannot, code_of, same
from jaxss.stock.advice.settings import Advice, Forecast, Ramp, ReferencePoints, Span, Status
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.relative_years import is_relative

_NONE = Advice(None)


def _status(model: Model) -> Status:
    """With no advice, the units of F still serve the ballpark."""
    if model.advice or not model.ballpark:
        return (model.advice or _NONE).status
    return Status("pooled_ages" if model.ballpark.pooled else "mean_ages", model.ballpark.ages)


def _basis(option: int, window: int, in_logs: bool) -> float:
    return option + 10 * window * (window > 1) + 0.1 * in_logs


def _depletion_basis(status: Status, points: ReferencePoints | None) -> int:
    divisor = "unfished" if status.biomass_relative_to == "curve" else status.biomass_relative_to
    option = codes.BIOMASS_BASES.index(divisor, 1)
    # Basis 1 also makes the first year's unfished stock the base of the targets.
    if (
        option == 1
        and points
        and ((points.keep_curve and not points.biomass_of_first_year) or points.limit_of == "unfished")
    ):
        return 0
    return option


def starter(model: Model, last_phase: int, soft_bounds: bool, reads_par: bool) -> Text:
    status, points, out = _status(model), (model.advice or _NONE).reference_points, Text()
    units = codes.F_UNITS.index(status.f_units, 1)
    depletion = _basis(_depletion_basis(status, points), status.biomass_window, status.biomass_log)
    settings: list[tuple[object, str]] = [
        ("data.ss", "datfile"),
        ("control.ss", "ctlfile"),
        (reads_par, "init_values_src: 0=control file; 1=ss3.par"),
        (0, "run_display_detail"),
        (1, "detailed_age_structure: the detail of Report.sso"),
        (0, "checkup"),
        (0, "parmtrace"),
        (0, "cumreport"),
        (1, "prior_like: the priors of fixed parameters count"),
        (soft_bounds, "soft_bounds"),
        (1, "N_bootstraps: the number of data files to write"),
        (last_phase, "last_estimation_phase"),
        (0, "MCMCburn"),
        (1, "MCMCthin"),
        (0, "jitter_fraction"),
        (-1, "minyr_sdreport"),
        (-2, "maxyr_sdreport"),
        (0, "N_STD_yrs"),
        (1e-4, "converge_criterion"),
        (0, "retro_yr"),
        (model.summary_age, "min_age_summary_bio"),
        (depletion, "depl_basis"),
        (status.fraction, "depl_denom_frac"),
        (codes.SPR_FORMS.index(status.spr_as, 1), "SPR_basis"),
        (units, "F_std_units"),
        *[(status.f_ages, "F_age_range")] * (units > 3),
        (_basis(codes.F_BASES.index(status.f_relative_to), status.f_window, status.f_log), "F_std_basis"),
        (0, "MCMC_output_detail"),
        (0, "ALK_tolerance"),
        (-1, "seed"),
        (bool(points and points.keep_curve), "Compatibility: how benchmarks treat biology that varies"),
        ("3.30", "final: check value for end of file and for version control"),
    ]
    for value, name in settings:
        out.add(value, note=name)  # type: ignore[arg-type]
    return out


def _span(model: Model, place: str, span: Span) -> list[int]:
    """Years that count from the last stay so."""
    if span is None:
        return [0, 0]
    moves = is_relative(model, place, span)
    return [year - model.last_year if relative else year for year, relative in zip(span, moves, strict=True)]


def _benchmarks(model: Model, points: ReferencePoints | None, out: Text) -> None:
    option = 0 if points is None else 3 if points.limit is not None else 2 if points.biomass == "f01" else 1
    points, names = points or ReferencePoints(), [fleet.name for fleet in model.fleets]
    out.add(option, note="Benchmarks: 0=skip; 1=F_spr, F_btgt and F_msy; 2=with F0.1; 3=with F_Blimit")
    if points.economics is None and points.msy not in ("dead", "retained", "profit"):
        out.add(codes.MSY_KINDS.index(points.msy, 1), note="Do_MSY: 1=F(SPR); 2=F(MSY); 3=F(Btgt); 4=F(endyr)")
    else:
        out.add(5, note="Do_MSY: 5=F(MEY), in the units below")
        out.add(code_of(points.msy, codes.MSY_UNITS | {4: "profit"}, "economics with the msy"), note="MSY units")
        rows = np.array([[-1, 0, 1, 1]])
        if (table := points.economics) is not None:
            columns = table.numbers("cost", 0.0), table.numbers("price", 1.0), table.flags("adjusted", True)
            rows = np.column_stack([1 + table.choices("fleet", names), *columns])
        out.listing(rows, 4, "fleet cost price adjusted")
    out.add(points.spr, note="SPR target")
    out.add(0.4 if points.biomass == "f01" else points.biomass, note="Biomass target")
    if points.limit is not None:
        out.add(points.limit * (1 if points.limit_of == "msy" else -1), note="Blimit: of Bmsy, or if negative of B0")
    spans = [f"{name}_years" for name in ("biology", "selectivity", "relative_f", "distribution", "biology")]
    years = [_span(model, f"advice.reference_points.{name}", getattr(points, name)) for name in spans]
    out.add(years, note="Bmark_years: biology, selectivity, relative F, recruits' shares, curve; 0 is endyr")
    out.add(1 + points.relative_f_from_forecast, note="Bmark_relF_Basis: 1=the years above; 2=as in the forecast")


def _averages(model: Model, forecast: Forecast, out: Text) -> None:
    def span(name: str) -> list[int]:
        return _span(model, f"advice.forecast.{name}", getattr(forecast, name))

    rule = model.recruitment.late_rule
    recruits = (
        _span(model, "recruitment.late_rule.mean_years", rule.mean_years) if rule and rule.mean_years else [-999, 0]
    )
    others = {factors.MORTALITY: "mortality_years", factors.SHARES: "share_years", factors.MOVEMENT: "movement_years"}
    rows = [[factor, 1, *span(name)] for factor, name in others.items() if getattr(forecast, name)]
    if not rows:
        years = span("selectivity_years"), span("relative_f_years"), recruits
        out.add(years, note="Fcast_years: selectivity, relative F, mean recruits; 0 is endyr")
        out.add(forecast.own_selectivity, note="Forecast selectivity: 0=the mean of those years; 1=from parameters")
        return
    rows += [[factors.SELECTIVITY, 1, *span("selectivity_years")]] * (not forecast.own_selectivity)
    out.add(-12345, note="Fcast_years: as a list")
    rows += [[factors.RELATIVE_F, 1, *span("relative_f_years")], [factors.RECRUITMENT, 1, *recruits]]
    out.listing(rows, 4, "factor method first_year last_year")


def _rule(model: Model, forecast: Forecast, out: Text) -> None:
    ramp = forecast.rule
    if not isinstance(ramp, Ramp | None):
        cannot(f"the control rule {type(ramp).__name__}")
    option = 1 + (ramp is not None and ramp.linear_in == "f") + 2 * (forecast.buffer_on == "catch")
    out.add(0 if ramp is None and forecast.buffer == (1.0,) else option, note="Control rule method")
    out.add(ramp.top if ramp else 0, note="Control rule inflection for constant F")
    if ramp and ramp.cutoff is not None:
        out.add(-(ramp.bottom or 1e-12), note="Control rule level for no F: negative, as a cutoff follows")
        out.add(ramp.cutoff, note="Control rule cutoff")
    else:
        out.add(ramp.bottom if ramp else 0, note="Control rule level for no F")
    out.add(forecast.buffer[0] if len(forecast.buffer) == 1 else -1, note="Buffer: -1 for a list by year")
    if len(forecast.buffer) > 1:
        out.listing(enumerate(forecast.buffer[: forecast.years], model.last_year + 1), 2, "year buffer")


def _loops(model: Model, forecast: Forecast, out: Text) -> None:
    loops, rule = 1 if forecast.limit_only else 2 if forecast.retaken is False else 3, model.recruitment.late_rule
    first = loops + 1 if not forecast.use_deviations else 1 if forecast.plan_with_deviations else 3
    out.add(loops, note="N forecast loops: 1=OFL only; 2=ABC; 3=get F from the catch")
    out.add(first, note="First forecast loop with stochastic recruitment")
    recruits = {"curve": 1, "unfished": 2, "mean": 4}[rule.basis] if rule else 0
    out.add(recruits, note="Forecast recruitment: 0=the curve; times the multiplier, 1=the curve, 2=R0, 4=the mean")
    out.add(rule.multiplier if rule else 1, note="multiplier on base recruitment")
    out.add({"first_year_unfished": 1, "unfished": 2, "msy": 3}[forecast.anchor], note="HCR_anchor")
    out.add(forecast.first_limited_year or model.last_year + 1, note="FirstYear for caps and allocations")
    error = forecast.implementation_sd if forecast.implementation_error else 0
    out.add(error, note="stddev of log(realized catch/target catch) in forecast")
    for name in ("Do West Coast gfish rebuilder output", "Rebuilder: Ydecl", "Rebuilder: Yinit"):
        out.add(0, note=name)


def _tables(model: Model, forecast: Forecast, out: Text) -> None:
    names, none = [fleet.name for fleet in model.fleets], np.zeros((0, 2))
    out.add(1 + (forecast.relative_f is not None), note="fleet relative F: 1=from the years above; 2=a list")
    out.add(code_of(forecast.basis, CATCH_BASES, "the basis"), note="basis for fcast catch tuning, caps and allocation")
    if (table := forecast.relative_f) is not None:
        columns = table.integers("season", 1), 1 + table.choices("fleet", names), table.numbers("f")
        out.listing(np.column_stack(columns), 3, "season fleet relF")
    caps = [none, none]
    if (table := forecast.caps) is not None:
        owners = table.choices("fleet", ["", *names], ""), table.integers("area", 0)
        caps = [np.column_stack([owner, table.numbers("cap")])[owner > 0] for owner in owners]
    out.listing(caps[0], 2, "fleet and max annual catch")
    out.listing(caps[1], 2, "area and max annual catch")
    if (table := forecast.allocations) is None:
        out.listing(none, 2, "fleet and allocation group")
    else:
        years, row = np.unique(table.integers("year"), return_inverse=True)
        group = table.integers("group")
        groups = dict(zip(1 + table.choices("fleet", names), group, strict=True))
        out.listing(groups.items(), 2, "fleet and allocation group")
        shares = np.zeros((len(years), group.max()))
        shares[row, group - 1] = table.numbers("share")
        out.listing(np.column_stack([years, shares]), 1 + group.max(), "year and the share of each group")
    rows = np.zeros((0, 5))
    if (table := forecast.catches) is not None:
        basis = np.array([2, 3, 99])[table.choices("basis", ("dead", "retained", "f"), "dead")]
        times = table.integers("year"), table.integers("season", 1), 1 + table.choices("fleet", names)
        rows = np.column_stack([*times, table.numbers("catch"), basis])
    mixed = len(set(rows[:, 4])) > 1
    out.add(-1 if mixed else rows[:, 4].max(initial=2), note="basis for input Fcast catch: 2=dead; 3=retained; 99=F")
    out.listing(rows[:, : 4 + mixed], 4 + mixed, "year seas fleet catch" + " basis" * mixed)


def _level(model: Model, forecast: Forecast) -> float:
    """SS3 shares the multiplier among all the fleets with a relative F, those that then keep their own F too."""
    if isinstance(forecast.f, str):
        return 1.0
    if (table := forecast.relative_f) is None or model.advice is None:
        return forecast.f
    steady = [entry.fleet for entry in model.advice.bycatch if entry.f is not None or entry.years]
    moving = table.numbers("f")[~np.isin(table.columns["fleet"], steady)].sum()
    return forecast.f * table.numbers("f").sum() / moving if moving else forecast.f


def forecast_file(model: Model) -> Text:
    advice, out = model.advice or _NONE, Text()
    _benchmarks(model, advice.reference_points, out)
    forecast, methods = advice.forecast, "Forecast: -1=none; 0=simple; 1=F(SPR); 2=F(MSY); 3=F(Btgt); 4=recent; 5=given"
    plain = ("years", "f", "own_selectivity", "relative_f_years", "retaken", "catches", "rule", "buffer")
    simple = Forecast(1, "recent", own_selectivity=True)
    if forecast is None or all(same(getattr(forecast, name), getattr(simple, name)) for name in plain):
        out.add(-1 if forecast is None else 0, note=methods)
    else:
        out.add({"spr": 1, "msy": 2, "biomass": 3, "recent": 4}.get(str(forecast.f), 5), note=methods)
        out.add(forecast.years, note="N forecast years")
        out.add(_level(model, forecast), note="Fmult, for forecast 5")
        for write in (_averages, _rule, _loops, _tables):
            write(model, forecast, out)
    out.add(999, note="verify end of input")
    return out
