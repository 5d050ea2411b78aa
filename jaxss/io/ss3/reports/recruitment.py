"""The stock-recruit curve, the deviations from it, and where recruits settle."""

import numpy as np

from jaxss.io.ss3.recruitment import CONSTANT
from jaxss.io.ss3.reports.arrays import DEPLETIONS
from jaxss.io.ss3.reports.run import FIRST, INITIAL, VIRGIN, Run
from jaxss.io.ss3.reports.writer import NONE, Cell, Rows


class _Deviations:
    """Each year's deviation, era and part of the bias correction."""

    def __init__(self, run: Run) -> None:
        recruitment = run.folder.model.recruitment
        series = zip(("Early", "Main", "Late"), run.folder.recruitment.series, strict=True)
        lines = [(year, era, line) for era, (span, lines) in series for year, line in zip(span, lines, strict=True)]
        self.value = {year: run.estimates[line].value for year, _, line in lines}
        self.era = {year: era for year, era, _ in lines}
        self.bias = dict(zip(recruitment.deviation_years().tolist(), recruitment.bias_fractions(), strict=True))
        if not (section := run.folder.recruitment).kind:  # with no deviations, SS3 still lists the main years
            main = range(section.first, section.last + 1)
            self.value |= dict.fromkeys(main, 0.0)
            self.era |= dict.fromkeys(main, "Main")
            self.bias = dict.fromkeys(main, 0.0) | self.bias

    def of_era(self, era: str) -> tuple[np.ndarray, np.ndarray]:
        """Its deviations, and their parts of the bias correction."""
        years = [year for year, name in self.era.items() if name == era]
        return np.array([self.value[year] for year in years]), np.array([self.bias[year] for year in years])


def _stages(run: Run, bias: dict[int, float]) -> np.ndarray:
    """By time: recruits from the curve, with the regime, with the bias correction, and with the deviation."""
    recruits, section, actual = run.stock.recruits, run.folder.recruitment, run.fished.recruits
    shifted = recruits.from_curve * np.exp(recruits.log_shift)
    correction = np.exp(-0.5 * recruits.sigma**2 * np.array([bias.get(year, 0.0) for year in run.years.tolist()]))
    if (rule := run.folder.model.recruitment.late_rule) is not None:
        late = run.years >= rule.first_year
        mean = actual[FIRST:][run.span(rule.mean_years)].mean() if rule.mean_years else actual[VIRGIN]
        shifted = np.where(late, rule.multiplier * (shifted if rule.basis == "curve" else mean), shifted)
        correction = np.where(late & (rule.basis == "mean"), 1.0, correction)
    yearly = np.column_stack(
        [recruits.from_curve, shifted, shifted * correction ** (section.curve != CONSTANT), actual[FIRST:]]
    )
    before = np.repeat(actual[:FIRST, None], 4, axis=1)
    before[INITIAL, 0] /= np.exp(recruits.initial_shift)
    return np.vstack([before, yearly])


def _spread(run: Run, deviations: _Deviations) -> Rows:
    variance = run.stock.recruits.sigma**2
    yield "ERA N RMSE RMSE^2/sigmaR^2 mean_BiasAdj est_rho Durbin-Watson"
    for era in ("Main", "Early"):
        values, bias = deviations.of_era(era)
        count, squares = len(values), values @ values
        mean_square = squares / max(count, 1)
        serial = (
            values[1:] @ values[:-1] / max(count - 1, 1) / mean_square,
            np.sum(np.diff(values) ** 2) / (squares + 1e-9),
        )
        first = era.lower(), count, np.sqrt(mean_square), mean_square / variance, bias.sum() / max(count, 1)
        yield *first, *serial * (era == "Main")


def _curve_summary(run: Run) -> Rows:
    """r4ss finds some of these lines by a word in a given column, and ends the section at a blank line."""
    folder, section, starter = run.folder, run.folder.recruitment, run.folder.starter
    lines = [*section.curve_lines, section.sigma, section.regime, section.rho]
    unfished, yields = run.spawning[VIRGIN], run.stock.yields
    yield from ((section.curve, "# SR_Function"), (len(lines), "# N_SRparms"), "#", "#_SRparm parm_label value phase")
    for number, line in enumerate(lines, 1):
        yield "#", number, line.label, run.estimates[line].value, folder.parms.phase_of(line) or min(line.phase, -1)
    yield from ("#", (starter.benchmarks_keep_curve, "# timevary_bio_4SRR"), "#", "Quantities for the benchmarks")
    yield "Benchmark_years:", *(year for span in folder.forecast.benchmark_years for year in span)
    yield "SSBpR0_virgin:", unfished / run.fished.recruits[VIRGIN]
    if yields is not None:
        at_msy, benchmark = (
            run.derived["reference_spawning_biomass"][2],
            run.derived["reference_unfished_spawning_biomass"],
        )
        yield "SSBpR_unfished_benchmark:", float(benchmark / run.derived["reference_unfished_recruits"])
        yield from (("Bmsy/Bzero:", at_msy / unfished), ("Bmsy/Bunf:", float(at_msy / benchmark)))
    total = sum(run.estimates[line].value for _, lines in section.series for line in lines)
    yield from (
        "#",
        ("RecDev_method:", section.kind),
        ("sum_recdev:", total),
        ("recr_logL:", run.stock.recruits.penalty),
    )
    yield "main_recdev:start_end:", section.first, section.last
    yield from (("breakpoints_for_bias_adjustment_ramp:", section.ramp[:4]), ("max_bias_adj:", section.ramp[4]))


def spawn_recruit(run: Run) -> Rows:
    """SPAWN_RECRUIT: each year's recruits, in thousands, step by step from the curve."""
    deviations, section = _Deviations(run), run.folder.recruitment
    stages, half_variance = _stages(run, deviations.bias), 0.5 * run.stock.recruits.sigma**2
    unfished = run.spawning_of(run.stock.steady_unfished, np.arange(len(run.years))).sum(axis=(1, 2, 3))
    yield from (*_curve_summary(run), *_spread(run, deviations))
    yield from ("#", (section.initial_from_curve, "# Initial_equilibrium:_1_if_its_recruits_follow_the_curve"), "#")
    yield (
        "Yr SpawnBio exp_recr with_regime bias_adjusted pred_recr dev biasadjuster era",
        "mature_bio mature_num raw_dev SSBpR(yr)",
    )
    for place, name in ((VIRGIN, "Virg"), (INITIAL, "Init")):
        yield name, run.spawning[place], stages[place], NONE, 0, name, run.mature[place], NONE, unfished[0]
    for year in (year for year in deviations.value if year < run.first_year):
        value, bias = deviations.value[year], deviations.bias[year]
        recruits = stages[INITIAL] * np.exp([0, 0, -bias * half_variance, value - bias * half_variance])
        yield year, run.spawning[INITIAL], recruits, value, bias, "Init_age", run.mature[INITIAL], value
    for time in run.times(FIRST):
        year, recruits = time.year, stages[time.place]
        late = year > section.last and run.final_year > run.last_year
        era = "Fore" if year > run.last_year else deviations.era.get(year, "Late" if late else "Fixed")
        cells: tuple[Cell, ...] = np.log(recruits[3] / recruits[2]), deviations.bias.get(year, 0.0), era
        cells, raw = ((NONE, NONE, era), NONE) if era == "Fixed" else (cells, deviations.value.get(year, 0.0))
        yield year, run.spawning[time.place], recruits, *cells, run.mature[time.place], raw, unfished[time.rates]


def curve(run: Run) -> Rows:
    """SPAWN_RECR_CURVE: in the first year, and for the benchmarks."""
    section, unfished, yields = run.folder.recruitment, run.spawning[VIRGIN], run.stock.yields
    lines = [*section.curve_lines, section.sigma, section.regime, section.rho]
    values = np.column_stack([run.by_year(line) for line in lines])
    yield from (("# using_virgin_SR_parameters:", values[0], 0), "SSB/SSB_virgin SSB Recruitment")
    yield from zip(DEPLETIONS, DEPLETIONS * unfished, run.stock.recruits.curve, strict=True)
    anchor, recruits = (yields.s0, yields.curve) if yields else (unfished, run.stock.recruits.curve)
    yield from ("", "SPAWN_RECR_CURVE report:20 Benchmark")
    yield (
        "# using_benchmark_SR_parameters:",
        run.benchmark_mean(values, 4),
        run.derived.get("reference_unfished_spawning_biomass", anchor),
    )
    yield "SSB/SSB_benchmark SSB Recruitment"
    yield from zip(DEPLETIONS, DEPLETIONS * anchor, recruits, strict=True)


def distribution(run: Run) -> Rows:
    """RECRUITMENT_DIST: the part of the recruits in each settlement."""
    biology, structure = run.folder.biology, run.structure
    places = [
        (int(p), biology.timings.index((m, a)) + 1, int(area)) for p, m, area, a in biology.settlements.rows.tolist()
    ]
    places = [(1, 1, 1)] if biology.distribution == 4 or not places else places

    def shares(pattern: int, timing: int, area: int) -> np.ndarray:
        """By year and sex."""
        groups = [m.group for m in run.morphs if (m.pattern, m.settlement) == (pattern, timing)]
        return run.life.shares[:, area - 1, groups].reshape(len(run.years), structure.sexes, -1).sum(axis=2)

    for heading, pick in (
        ((), lambda yearly: yearly[0]),
        (("#", "RECRUITMENT_DIST_Bmark"), lambda yearly: run.benchmark_mean(yearly, 3)),
        (("#", "RECRUITMENT_DIST_endyr"), lambda yearly: yearly[run.past - 1]),
    ):
        yield from heading
        yield "Settle# settle_timing# G_pattern Area Settle_Month Seas Age Time_w/in_seas recr_dist_F recr_dist_M"
        for number, (pattern, timing, area) in enumerate(places, 1):
            morph = next(m for m in run.morphs if m.settlement == timing)
            (month, age), delay = biology.timings[timing - 1], structure.settlement.delay[morph.group]
            by_sex = np.append(pick(shares(pattern, timing, area)), np.nan)[:2]
            yield number, timing, pattern, area, month, morph.birth_season, age, delay, by_sex
    places, sexes = sorted(set(places)), range(1, structure.sexes + 1)
    yield from ("#", "RECRUITMENT_DIST_TIMESERIES")
    labels = np.array([(*place, sex) for place in places for sex in sexes]).T
    yield from zip(("GP:", "settle_timing:", "area:", "sex:"), labels, strict=True)
    yield "Year recr_dist"
    yield from zip(run.years, np.hstack([shares(*place) for place in places]), strict=True)
