"""The tables that say what the model is: its settings, its morphs, and its environmental data."""

import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.recruitment import AFTER_ALL
from jaxss.io.ss3.reports.parameters import shown_phase
from jaxss.io.ss3.reports.run import FIRST, INITIAL, Run
from jaxss.io.ss3.reports.writer import Cell, Rows


def _has(run: Run, name: str, fleet: FleetLine) -> bool:
    return bool(run.samples.times.of(name, fleet))


def _composition_settings(run: Run) -> Rows:
    data, columns = run.data, "mintailcomp addtocomp combM+F CompressBins CompError ParmSelect minsamplesize"
    if data.length_settings:
        yield from ("#", "Length_comp_error_controls", f"Fleet partition {columns}")
        for fleet, model in zip(data.fleets, run.folder.model.fleets, strict=True):
            for part in range(3 if model.retention else 1) if _has(run, "lengths", fleet) else ():
                *settings, least = data.length_settings[fleet.number, part]
                yield fleet.number, part, *settings, max(least, 0.001), "#_", fleet.name
    if len(data.age_bins):
        yield from ("#", "Age_comp_error_controls", f"Fleet {columns}")
        for fleet, (*settings, least) in zip(data.fleets, data.age_settings, strict=True):
            if _has(run, "ages", fleet):
                yield fleet.number, *settings, max(least, 0.001), "#_", fleet.name
    if data.size_methods:
        yield from ("#", "Size_comp_error_controls", "#_Sz_method error_type error_parm_ID")
        yield from ((i, m.settings.error, m.settings.parameter) for i, m in enumerate(data.size_methods, 1))


def _last_own_phase(run: Run) -> int:
    """Without the one that is added for late deviations, if they are freed after all else."""
    recruitment = run.folder.recruitment
    late = {*recruitment.series[2][1], *recruitment.implementation} if recruitment.phases[2] == AFTER_ALL else set()
    return max(1, *(shown_phase(run, line) for line in run.lines if line not in late))


def definitions(run: Run) -> Rows:
    """DEFINITIONS: the model's dimensions, options and fleets."""
    folder, data, structure = run.folder, run.data, run.structure
    biology, starter, phase = folder.biology, folder.starter, int(run.fit._layout.phase.max(initial=0))
    yield from (("N_seasons:", structure.seasons), ("N_sub_seasons:", structure.subseasons))
    yield "Sum_of_months_on_read_was:_", data.seasons.sum(), "rescaled_to_sum_to:", structure.durations.sum()
    settings: dict[str, Cell] = {
        "Season_Durations": structure.durations,
        "Spawn_month": 1 + (data.spawn_month - 1) * (structure.year_length if structure.short_years else 1),
        "Spawn_seas": structure.spawning[0] + 1,
        "spawntiming as frac. of year": structure.spawning[2],
        "N_areas": data.areas,
        "Start_year": data.first_year,
        "End_year": data.last_year,
        "Retro_year": folder.last_year_with_data,
        "N_forecast_yrs": run.final_year - run.last_year,
        "N_sexes": data.sexes,
        "Max_age": data.max_age,
        "Empirical_wt_at_age(0,1)": biology.empirical,
        "N_bio_patterns": biology.patterns,
        "N_platoons": structure.platoons,
        "NatMort": biology.mortality,
        "GrowthModel": biology.growth,
        "Maturity": biology.maturity,
        "Fecundity": biology.fecundity,
        "Start_from_par(0,1)": folder.parms.par is not None,
        "Do_all_priors(0,1)": starter.all_priors,
        "Use_softbound(0,1)": starter.soft_bounds,
        "N_nudata": starter.data_files,
        "Max_phase": _last_own_phase(run),
        "Current_phase": max(phase, 1),
        "Jitter": run.jitter,
        "ALK_tolerance": 0,  # no tail of a length distribution is cut
    }
    yield from ((f"{name}:", value) for name, value in settings.items())
    yield from _composition_settings(run)
    yield from ("#", "Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name")
    for fleet, setup in zip(data.fleets, data.index_setup.rows, strict=True):
        timing, units = 1 if fleet.instant else -1, 1 + fleet.in_numbers
        yield fleet.number, fleet.kind, timing, fleet.area, units, fleet.has_multiplier, setup[1:3], fleet.name


def variance_adjustments(run: Run) -> Rows:
    """Input_Variance_Adjustment."""
    numbers = [fleet.number for fleet in run.data.fleets]
    yield "Fleet", *numbers
    for label, kind in {
        "Index_extra_CV": kinds.INDEX,
        "Discard_extra_CV": kinds.DISCARD,
        "MeanBodyWt_extra_CV": kinds.MEAN_SIZE,
        "effN_mult_Lencomp": kinds.LENGTH,
        "effN_mult_Agecomp": kinds.AGE,
        "effN_mult_Len_at_age": kinds.SIZE_AT_AGE,
        "effN_mult_generalized_sizecomp": kinds.SIZE,
    }.items():
        yield label, *(run.folder.weighting.adjustment(kind, number) for number in numbers)
    yield f"MG_parms_Using_offset_approach_#:_{run.folder.biology.offsets}"


def morph_indexing(run: Run) -> Rows:
    """MORPH_INDEXING."""
    biology, shares = run.folder.biology, np.array(run.folder.biology.shares) / sum(run.folder.biology.shares)
    yield "Index GP Sex BirthSeas Platoon Platoon_Dist Sex*GP Sex*GP*Settle BirthAge_Rel_Jan1"
    for m in run.morphs:
        kind = (m.sex - 1) * biology.patterns + m.pattern
        born = (biology.timings[m.settlement - 1][0] - 1) / run.data.seasons.sum()
        both = kind, (kind - 1) * len(biology.timings) + m.settlement
        yield m.number, m.pattern, m.sex, m.birth_season, m.platoon, shares[m.platoon - 1], *both, born


def environment(run: Run) -> Rows:
    """Inputs, after any centring, beside the stock's own series on which a parameter can depend."""
    rows, years = run.data.environment.rows, np.append(run.first_year - 1, run.years)
    series = np.zeros((len(years), run.data.variables))
    yield "#_The_stock's_own_series_are_logs_of_their_ratios_to_the_initial_stock's"
    yield from (("#_Ninput.vectors", run.data.variables), "#_mc_and_Zscore_tell_whether_an_input_is_centred_and_scaled")
    yield "Index N minyr maxyr mean stdev mc Zscore"
    for variable in range(run.data.variables):
        every, _, value = rows[rows[:, 1] == variable + 1].T
        year, value = every[np.isin(every, years)].astype(int), value[np.isin(every, years)]
        if not len(year):
            yield variable + 1, 0, None, None, None, None, 0, 0
            continue
        centred, scaled, mean = (every <= -1).any(), (every == -1).any(), value.mean()
        sd = np.sqrt((value**2).sum() / (len(year) - 1) - mean**2) if len(year) > 1 else np.nan
        series[year - years[0], variable] = (value - mean * centred) / (sd if scaled else 1)
        yield variable + 1, len(year), year.min(), year.max(), mean, sd, centred, scaled
    yield ""
    yield "Yr rel_smrynum rel_smrybio exp(recdev) rel_SSB null", *(f"env:_{i + 1}" for i in range(run.data.variables))
    summary = run.fished.numbers[INITIAL:, 0, :, :, run.folder.starter.summary_age :].sum(axis=1)
    weight = run.life.start_weight[run.rate_years[INITIAL:], 0, :, run.folder.starter.summary_age :]
    deviations = {
        y: run.estimates[x].value for span, xs in run.folder.recruitment.series for y, x in zip(span, xs, strict=True)
    }
    spawning = np.append(run.spawning[INITIAL], run.spawning[FIRST - 1 : -1])
    numbers, biomass, spawning = (
        np.log(x / x[0]) for x in (summary.sum(axis=(1, 2)), (summary * weight).sum(axis=(1, 2)), spawning)
    )
    for i, year in enumerate(years.tolist()):
        yield year, numbers[i], biomass[i], deviations.get(year, 0.0) * (i > 0), spawning[i], 0, series[i]
