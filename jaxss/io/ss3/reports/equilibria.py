"""Equilibria: under each year's F, along the yield curve, and at the reference points of Forecast-report.sso."""

import numpy as np

from jaxss.base.errors import note
from jaxss.io.ss3.reports.arrays import DEAD, PROFILE_RUNS, WEIGHT, Yields
from jaxss.io.ss3.reports.run import FIRST, VIRGIN, Run
from jaxss.io.ss3.reports.series import msy_basis
from jaxss.io.ss3.reports.writer import Rows
from jaxss.stock.advice.conditions import DEAD_NUMBERS, DEAD_WEIGHT, RETAINED_WEIGHT

_SPR, _BIOMASS, _MSY = range(3)


def spr_series(run: Run) -> Rows:
    """SPR_SERIES: the equilibrium under each year's F and biology."""
    years, r0, fished = np.arange(len(run.years)), run.fished.recruits[VIRGIN], run.stock.steady
    biomass = (fished.numbers[:, 0] * run.life.start_weight[:, 0, None]).sum(axis=(1, 2))
    with_f, without = (run.spawning_of(x, years).sum(axis=(1, 2, 3)) for x in (fished, run.stock.steady_unfished))
    eggs = (run.spawners(run.stock.steady_unfished) * run.life.fecundity[:, None])[:, :, run.structure.sex_of == 0]
    per_recruit = [biomass.sum(axis=1), biomass[:, run.folder.starter.summary_age :].sum(axis=1), without, with_f]
    caught = run.catch_at_age(fished, years, DEAD, WEIGHT).sum(axis=(1, 2, 3, 4))
    table = np.column_stack([r0 * np.transpose(per_recruit), with_f, run.derived["spr"], caught])
    # r4ss counts these five lines, and knows them by the first one's words.
    yield "#_NOTE: reports_per_recruit_quantities_using_current_year_biology"
    yield "#_NOTE: each_row_is_the_equilibrium_under_that_year's_rates"
    yield from (("#_NOTE: uses_R0=", r0), "#_NOTE: YPR_is_dead_biomass")
    yield "#_NOTE: GenTime_is_the_mean_age_of_unfished_females,_weighted_by_their_output"
    yield "Yr Era Bio_all_eq Bio_Smry_eq SSB_unfished_eq SSBfished_eq SSBfished/R SPR YPR GenTime"
    generation = eggs.sum(axis=(1, 2)) @ run.ages / without
    yield from ((time.year, time.era, table[time.rates], generation[time.rates]) for time in run.times(FIRST))


class _Curve:
    """What each equilibrium of the yield curve gives for one recruit."""

    def __init__(self, run: Run, yields: Yields[np.ndarray]) -> None:
        stocks, advice = yields.stocks, run.folder.model.advice
        economics = advice.reference_points.economics if advice and advice.reference_points else None
        exposed = stocks.f[..., None, None] * stocks.exposed[:, :, [fleet.area - 1 for fleet in run.data.fisheries]]
        at_age = np.einsum("nsfga,sbfga->nbfa", exposed, yields.measures)
        self.dead, self.retained = at_age[:, DEAD_WEIGHT].sum(axis=-1), at_age[:, RETAINED_WEIGHT].sum(axis=-1)
        self.mean_age = at_age[:, DEAD_NUMBERS] @ run.ages / at_age[:, DEAD_NUMBERS].sum(axis=-1)
        by_biology = run.by_biology((run.spawners(stocks) * yields.fecundity).sum(axis=-1))
        self.spawning, self.females = by_biology.sum(axis=(1, 2, 3)), by_biology[:, :, 0].reshape(len(exposed), -1)
        self.summary = (stocks.numbers[:, 0] * yields.weight)[..., run.folder.starter.summary_age :].sum(axis=(1, 2, 3))
        cost, price = (
            np.ones(len(run.data.fisheries)) * (economics.numbers(name) if economics else x)
            for name, x in (("cost", 0), ("price", 1))
        )
        self.revenue, self.cost = self.retained @ price * stocks.recruits, stocks.f.sum(axis=1) @ cost


def _profile_points(run: Run, yields: Yields[np.ndarray]) -> list[tuple[int, int, int]]:
    """The run, the turn within it, and whether bycatch is included, for each equilibrium."""
    runs = {number: count for number, count in PROFILE_RUNS.items() if number < 8 or "reference_limit_f" in run.derived}
    points = [(number, turn) for number, count in runs.items() for turn in range(1, count + 1)]
    return [(*point, bycatch) for bycatch in range(len(yields.multiplier) // len(points)) for point in points]


def _note_departure(run: Run, shown: Yields[np.ndarray], catches: np.ndarray) -> None:
    true = run.stock.yields
    assert true is not None
    at_msy = max(place for place, (number, *_) in enumerate(_profile_points(run, shown)) if number == 4 + _MSY)
    if abs(gap := catches[at_msy] / (true.stocks.recruits * _Curve(run, true).dead.sum(axis=1))[at_msy] - 1) > 0.005:
        what = f"as in SS3, the yield curve has the last year's selectivity and weights, and is {gap:+.1%} off MSY."
        remedy = "jaxss fit --ss3-reports, without --as-ss3, gives the curve of the benchmark years."
        note(f"{what} {remedy}", run.folder.forecast.read.source)


def yield_profile(run: Run) -> Rows:
    """SPR/YPR_Profile: the yield curve."""
    yields = run.stock.yield_curve
    assert yields is not None
    curve, recruits, structure = _Curve(run, yields), yields.stocks.recruits[:, None], run.structure
    dead, retained = curve.dead.sum(axis=1), curve.retained.sum(axis=1)
    table = np.column_stack([
        yields.multiplier, yields.f, curve.spawning, curve.spawning * yields.r0 / yields.s0, dead,
        recruits * np.column_stack([dead, retained]), curve.revenue, curve.cost, curve.revenue - curve.cost,
        yields.spawning, recruits, yields.spawning / yields.s0,
        recruits * np.column_stack([dead, curve.dead, curve.retained]),
        curve.mean_age, recruits * curve.females,
    ])  # fmt: skip
    _note_departure(run, yields, recruits[:, 0] * dead)
    yield "repro_output for SPR/YPR:", yields.fecundity[run.morphs[0].group]
    yield "unfished values for SRR: SSB", yields.s0, "R", yields.r0, "SSBpR:", yields.s0 / yields.r0
    yield (
        "SPRloop Iter Bycatch Fmult F_std SSBpR SPR YpR_dead YpR_dead*Recr YpR_ret*Recr Revenue Cost Profit SSB",
        "Recruits SSB/Bzero Tot_Catch",
        *(f"{fleet.tag}{column}" for column in ("Dead", "Ret", "Age") for fleet in run.data.fisheries),
        *(f"SSB_Area:{area + 1}_GP:{pattern + 1}" for area, pattern in np.ndindex(structure.areas, structure.patterns)),
    )
    for place, (number, turn, bycatch) in enumerate(_profile_points(run, yields)):
        # As in SS3, the run up from MSY ends at its second turn, numbered 1001, unless the stock is very small.
        short = number == 7 and curve.spawning[place - turn] <= 1e-3 * run.spawning[VIRGIN]
        if not short or turn <= 2:
            yield number, 1001 if short and turn == 2 else turn, bycatch, table[place]
    yield "Finish SPR/YPR profile"
    yield "#_SPRloop: -1 no fishing; 0 down from the greatest F; 1 and 2 down and up to the F of collapse;"
    yield "#_3 the last year's F; 4 the SPR target; 5 the biomass target; 6 MSY; 7 up from MSY; 8 the limit"


def _reference_points(run: Run, yields: Yields[np.ndarray]) -> Rows:
    file, curve, points = run.folder.forecast, _Curve(run, yields), _profile_points(run, yields)
    reference = {name.removeprefix("reference_"): x for name, x in run.derived.items() if name.startswith("reference_")}

    def point(which: int, spr: str, exploitation: str, suffix: str, spawning: str, catch: str) -> Rows:
        place = max(i for i, (number, *_) in enumerate(points) if number == 4 + which)
        recruits, summary = reference["recruits"][which], curve.summary[place]
        yield from ((spr, reference["spr"][which]), ("Fmult", reference["f_multiplier"][which]))
        yield from (("ann_F", reference["f"][which]), (exploitation, curve.dead[place].sum() / summary))
        yield f"Recruits{suffix}", recruits
        names = {spawning: "spawning_biomass", f"{catch}_dead": "dead_catch", f"{catch}_retain": "retained_catch"}
        yield from ((label, reference[name][which], reference[name][which] / recruits) for label, name in names.items())
        yield from (("Biomass_Smry", recruits * summary, summary), "#")

    recruits, exploitation = reference["unfished_recruits"], "Exploit(Catch_dead/B_smry)"
    yield from ("Management_report", ("Summary_age:", run.folder.starter.summary_age), "#", "Element Value Value/Recr")
    yield "Recr_unfished(Bmark)", recruits
    for label, name in (("SSB", "spawning"), ("BIO_Smry", "summary")):
        yield (
            f"{label}_unfished(Bmark)",
            reference[f"unfished_{name}_biomass"],
            reference[f"unfished_{name}_biomass"] / recruits,
        )
    yield from ("#", "Spawner_Potential_Ratio_as_target", ("SPR_target", file.spr_target))
    yield from point(_SPR, "SPR_calc", exploitation, "", "SSBio", "Catch")
    if file.benchmarks == 2:
        yield from ("F0.1_as_target", *point(_BIOMASS, "SPR@F0.1", exploitation, "@F0.1", "SSBio", "Catch"))
    else:
        yield from ("Ratio_SSB/B0_as_target", ("Ratio_target", file.biomass_target))
        yield from point(_BIOMASS, "SPR@Btgt", exploitation, "", "SSBio", "Catch")
    yield from (msy_basis(run), *point(_MSY, "SPR@MSY", "Exploit(Catch/Bsmry)", "@MSY", "SSBmsy", "MSY"))


def forecast_report(run: Run) -> Rows:
    """The reference points, and the forecast as it was finally taken."""
    yield from _reference_points(run, run.stock.yields) if run.stock.yields else ()
    if run.final_year == run.last_year:
        return
    columns = ("sel(B)", "dead(B)", "retain(B)", "sel(N)", "dead(N)", "retain(N)", "F")
    yield "N_forecast_yrs:", run.final_year - run.last_year
    yield (
        "year season SpawnBio Depletion recruit-0 OFL",
        *(f"{x}:_{f.number}" for f in run.data.fisheries for x in columns),
    )
    for time in run.times(FIRST + run.past):
        spawning, limit = run.spawning[time.place], run.derived["forecast_limit"][time.rates - run.past]
        for season in run.seasons:
            fleets = np.column_stack([run.catch[time.place, season], run.fished.f[time.place, season]])
            yield (
                time.year,
                season + 1,
                spawning,
                spawning / run.spawning[VIRGIN],
                run.fished.recruits[time.place],
                limit,
                fleets,
            )
