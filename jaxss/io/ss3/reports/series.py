"""Catch, F and biomass through time."""

import numpy as np

from jaxss.io.ss3.advice import decoded
from jaxss.io.ss3.data_file import BYCATCH
from jaxss.io.ss3.derived import basis_labels
from jaxss.io.ss3.fishing import POPE
from jaxss.io.ss3.reports.arrays import DEAD, NUMBERS, SELECTED, WEIGHT
from jaxss.io.ss3.reports.run import FIRST, INITIAL, VIRGIN, Run
from jaxss.io.ss3.reports.writer import NONE, Cell, Rows

_CATCH_COLUMNS = ("sel(B)", "dead(B)", "retain(B)", "sel(N)", "dead(N)", "retain(N)", "obs_cat")


def _shown(value: float | None) -> Cell:
    return NONE if value is None else value


def exploitation(run: Run) -> Rows:
    """EXPLOITATION: each fishery's F, by year and season."""
    fisheries, fishing, durations = run.data.fisheries, run.folder.fishing, run.structure.durations
    kind = "a.fleet's.F.is.its.harvest.rate.at.mid-season" if fishing.method == POPE else "a.fleet's.F.is.per.year"
    yield "NOTE: Each.fleet's.F.is.that.of.fully.selected.fish"
    yield f"NOTE: F_Method:={fishing.method};.{kind}"
    yield "NOTE: F_std_basis:", basis_labels(run.folder)[1]
    yield "NOTE: annual_F.is.Z-M.over.ages:.{}-{}".format(*run.folder.reporting_ages())
    yield from ("#", ("Yr Seas Seas_dur F_std annual_F annual_M", *(fleet.name for fleet in fisheries)))
    yield "Catchunits: _ _ _ _ _", *("Num" if fleet.in_numbers else "Bio" for fleet in fisheries)
    yield "FleetType: _ _ _ _ _", *("Bycatch" if fleet.kind == BYCATCH else "Catch" for fleet in fisheries)
    yield "FleetArea: _ _ _ _ _", *(fleet.area for fleet in fisheries)
    yield "FleetID: _ _ _ _ _", *(fleet.number for fleet in fisheries)
    for season in run.seasons if fishing.initial else ():
        lines = (fishing.initial.get((fleet.number, season)) for fleet in fisheries)
        yield "INIT", season + 1, durations[season], "_ _ _", *(run.estimates[x].value if x else NONE for x in lines)
    for time, status in zip(run.times(FIRST), run.status("lagged_f_status"), strict=True):
        for season in run.seasons:
            reported, f = NONE if season else _shown(status), run.fished.f[time.place, season]
            yield time.year, season + 1, durations[season], reported, run.annual_f[time.rates, 1:], f


def middle_of_season(run: Run, year: int, season: int) -> float:
    """In years, cut to two decimals as in SS3."""
    structure = run.structure
    return year + int(100 * (structure.season_starts[season] + structure.durations[season] / 2) + 1e-9) / 100


def catch(run: Run) -> Rows:
    """CATCH: recorded and expected, in tonnes and in thousands."""
    fishing, middle = run.folder.fishing, run.middle_numbers(run.fished)
    fitted = {} if fishing.method == POPE else run.samples.catch_likelihoods()
    yield "# vuln_ is selected at mid-season; sel_ is the whole catch; dead_ that less live discards; ret_ landed"
    yield (
        "Fleet Fleet_Name Area Yr Seas Time Obs Exp Mult Exp*Mult se F Like",
        *(f"{part}_{measure}" for measure in ("bio", "num") for part in ("vuln", "sel", "dead", "ret")),
    )
    for column, fleet in enumerate(run.data.fisheries):
        sd = fishing.sd[fleet.number - 1]
        selected = run.stock.per_fish[:, :, SELECTED, :, fleet.number - 1][run.rate_years]
        vulnerable = (middle[:, :, None, fleet.area - 1] * selected).sum(axis=(3, 4))
        vulnerable[INITIAL] = 0  # SS3 gives none for an equilibrium
        for time in list(run.times(INITIAL))[: run.past + 1]:
            for season in run.seasons:
                at, landings = (time.place, season), run.landings(time.place, season, fleet)
                year = time.year if time.era == "TIME" else time.era
                nll = "BYCATCH" if fleet.kind == BYCATCH else fitted.get((fleet.name, year, season + 1))
                yield (
                    fleet.number, fleet.name, fleet.area, year, season + 1, middle_of_season(run, time.year, season),
                    landings, sd[time.place - INITIAL, season], run.fished.f[*at, column], nll,
                    vulnerable[*at, WEIGHT], run.catch[*at, column, :3],
                    vulnerable[*at, NUMBERS], run.catch[*at, column, 3:],
                )  # fmt: skip


def _settling(run: Run) -> np.ndarray:
    """Recruits by time, season and area, in the season in which they settle."""
    structure = run.structure
    by_group = run.fished.recruits[:, None, None] * run.life.shares[run.rate_years]
    settling = np.zeros((len(by_group), structure.seasons, structure.areas))
    for group, wait in enumerate(structure.settlement.steps_after_spawning):
        years, season = divmod(structure.spawning[0] + wait, structure.seasons)
        spawned = np.arange(len(by_group))
        spawned[FIRST:] = np.maximum(spawned[FIRST:] - years, INITIAL)
        settling[:, season] += by_group[spawned, :, group]
    return settling


def _time_series_header(run: Run) -> tuple[Cell, ...]:
    patterns, sexes = range(1, run.structure.patterns + 1), range(1, run.structure.sexes + 1)
    columns = (*_CATCH_COLUMNS, "Hrate" if run.folder.fishing.method == POPE else "F")
    return (
        "Area Yr Era Seas Bio_all Bio_smry SpawnBio Recruit_0",
        "",  # SSMSE loses every name unless one is empty
        *(f"{sex}SpawnBio_GP:{p}" for sex in ("", "Male")[: 1 + bool(run.folder.model.sex_change)] for p in patterns),
        *(f"Smry{measure}_SX:{sex}_GP:{p}" for measure in ("Bio", "Num") for sex in sexes for p in patterns),
        "mature_bio mature_num",
        *(f"{column}:_{fleet.number}" for fleet in run.data.fisheries for column in columns),
        "SSB_vir_LH ABC_buffer",
    )


def time_series(run: Run) -> Rows:
    """TIME_SERIES: biomass, recruits and catch, by area, year and season."""
    numbers, older, model = run.fished.numbers, slice(run.folder.starter.summary_age, None), run.folder.model
    biomass = numbers * run.life.start_weight[run.rate_years, :, None]
    summary = [run.by_biology(x[..., older].sum(axis=-1)) for x in (biomass, numbers)]
    spawning, spawns, settling = run.spawning_of(run.fished, run.rate_years), run.structure.spawning[0], _settling(run)
    by_pattern = spawning[:, :, 0]
    if model.sex_change:
        weighed = run.spawners(run.fished) * run.life.start_weight[run.rate_years, spawns, None]
        by_pattern = np.concatenate([by_pattern, run.by_biology(weighed.sum(axis=-1))[:, :, 1]], axis=-1)
    females = (run.structure.sex_of == 0)[:, None]
    with_first_biology = (numbers[:, spawns] * run.life.fecundity[0] * females).sum(axis=(2, 3))
    yield _time_series_header(run)
    for area in range(run.structure.areas):
        for time in run.times():
            later = time.year - run.last_year - 1
            buffer = run.stock.rule_factor[later] if later >= 0 else None
            for season in run.seasons:
                at, fleets = (time.place, season, area), list[Cell]()
                for column, fleet in enumerate(run.data.fisheries):
                    if fleet.area != area + 1 or time.place == VIRGIN:
                        fleets.append(np.zeros(8))
                        continue
                    observed = run.landings(time.place, season, fleet)[0] if later < 0 else NONE
                    fleets += run.catch[time.place, season, column], observed, run.fished.f[time.place, season, column]
                spawned = (
                    spawning[time.place, area].sum(),
                    by_pattern[time.place, area],
                    with_first_biology[time.place, area],
                )
                total, parts, first = spawned if season == spawns else (NONE, " ".join(NONE * len(spawned[1])), NONE)
                yield (
                    area + 1, time.year, time.era, season + 1, biomass[at].sum(), summary[0][at].sum(), total,
                    settling[at], parts, summary[0][at], summary[1][at], run.mature[time.place], *fleets, first, buffer,
                )  # fmt: skip


def annual_series(run: Run) -> Rows:
    """ANNUAL_TIME_SERIES: the same for whole years and all areas, with status."""
    starter, (spr, f, depletion), ages = run.folder.starter, basis_labels(run.folder), run.ages
    older = slice(starter.summary_age, None)
    counts = run.fished.numbers[FIRST:, 0].sum(axis=(1, 2))[:, older]
    dead = run.catch_at_age(run.fished, run.rate_years, DEAD, NUMBERS)[FIRST:].sum(axis=(1, 2, 3))
    eggs = (run.spawners(run.fished)[FIRST:] * run.life.fecundity[:, None])[:, :, run.structure.sex_of == 0].sum(
        axis=(1, 2)
    )
    caught, summary = run.catch[FIRST:].sum(axis=(1, 2)), run.yearly("summary_biomass")
    table = np.column_stack([
        run.yearly("total_biomass"), summary, counts.sum(axis=1), run.spawning[FIRST:], run.yearly("recruits"), caught,
        caught[:, 1] / summary, run.annual_f, eggs @ ages / run.spawning[FIRST:],
        counts @ ages[older] / counts.sum(axis=1), dead @ ages / (dead.sum(axis=1) + 1e-6),
    ])  # fmt: skip
    # r4ss counts these eight lines.
    yield f"#_NOTE: mn_age_smry_is_the_mean_age_of_the_fish_from_age:_{starter.summary_age}"
    yield "#_NOTE: mn_age_catch_is_that_of_the_dead_catch,_by_numbers"
    yield "#_NOTE: Depletion_basis:", decoded(starter.depletion_basis)[0], "#", depletion
    yield "#_NOTE: F_std_report_basis:", starter.f_units, "#", f
    yield "#_NOTE: SPR_std_report_basis:", starter.spr_basis, "#", spr
    yield "#_NOTE: tot_exploit_is_the_dead_catch_over_summary_biomass"
    yield "#_NOTE: sum_fleet_F_adds_the_fleets'_F_over_seasons_and_areas"
    yield "#_NOTE: _an_marks_a_sum_over_the_year_or_the_areas"
    yield (
        "year Era Bio_all_an Bio_Smry_an Num_Smry_an SSB recruits",
        *(f"{part}_catch_{measure}_an" for measure in "BN" for part in ("sel", "dead", "retain")),
        "tot_exploit sum_fleet_F F=Z-M M mn_age_SSB mn_age_smry mn_age_catch SPR_std Depletion_std F_std",
    )
    statuses = [run.status(name) for name in ("spr_status", "biomass_status", "lagged_f_status")]
    for time, row, *status in zip(run.times(FIRST), table, *statuses, strict=True):
        yield time.year, time.era, row, *map(_shown, status)


def msy_basis(run: Run) -> str:
    """In SS3's words."""
    file = run.folder.forecast
    if file.msy == 5:
        profit = "find_Fmey_to_maximize_profits_(retained_catch_revenue_-_fleet_cost"
        return {3: "find_Fmsy_to_maximize_retained_catch", 4: profit}.get(
            file.msy_units, "find_Fmsy_to_maximize_dead_catch"
        )
    target = "set_Fmsy=F0.1" if file.benchmarks == 2 else "set_Fmsy=Fbtgt"
    return ("", "set_Fmsy=Fspr", "find_Fmsy_to_maximize_dead_catch", target, "set_Fmsy_using_input_Fmult")[file.msy]


def kobe(run: Run) -> Rows:
    """Kobe_Plot: spawning output over that at MSY, and F."""
    at_msy = run.derived["reference_spawning_biomass"][2] if run.stock.yields else np.nan
    if decoded(run.folder.starter.f_basis)[0] != 2 or not run.stock.yields:
        yield "F_report_basis_is_not_=2;_so_info_below_is_not_F/Fmsy"
    yield from (f"MSY_basis:_{msy_basis(run)}", "Yr B/Bmsy F/Fmsy")
    for time, f in zip(run.times(FIRST), run.status("lagged_f_status"), strict=True):
        yield time.year, run.spawning[time.place] / at_msy, _shown(f)
