"""Selectivity, retention and discard mortality."""

from collections.abc import Iterator

import numpy as np

from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.forecast_file import SELECTIVITY
from jaxss.io.ss3.parameter_lines import Line
from jaxss.io.ss3.reports.arrays import DEAD, NUMBERS, RETAINED, SELECTED, WEIGHT
from jaxss.io.ss3.reports.parameters import changing, growth_changes
from jaxss.io.ss3.reports.run import FIRST, Run
from jaxss.io.ss3.reports.writer import Rows

_BENCHMARK = 3  # SS3 lists the benchmarks' averages under the year this long before the first
_PER_FISH = {
    "sel*wt": (SELECTED, WEIGHT), "sel*ret*wt": (RETAINED, WEIGHT), "sel_nums": (SELECTED, NUMBERS),
    "sel*ret_nums": (RETAINED, NUMBERS), "dead_nums": (DEAD, NUMBERS), "dead*wt": (DEAD, WEIGHT),
}  # fmt: skip


def _lines(run: Run, by: str, number: int) -> list[Line]:
    pattern = run.folder.selectivity.patterns[by, number]
    return [*pattern.lines, *pattern.retention, *pattern.mortality, *pattern.offsets]


def _changes(run: Run, by: str, number: int) -> np.ndarray:
    """By year, whether SS3 works the curve out anew. It lists those years, and the ones before them."""
    section, biology, past = run.folder.selectivity, run.folder.biology, run.years <= run.last_year
    pattern, changes = section.patterns[by, number], changing(run, _lines(run, by, number))
    if (by, number) in section.grids:
        first, last = section.grids[by, number][0][1:3]
        changes |= (run.years >= first) & (run.years <= last + 1)
    if pattern.number in (5, 15) and pattern.special != number:
        changes = np.where(past, _changes(run, by, pattern.special), changes)
    if by == "length":
        changes |= past & _changes(run, by, -pattern.discards) if pattern.discards < 0 else False
        sizes = [line for kind in biology.kinds for part in ("weight", "maturity", "fecundity") for line in kind[part]]
        changes |= past & (growth_changes(run) | changing(run, sizes) | biology.empirical)
    return changes | (run.years == run.first_year) | (run.years == run.last_year + 1)


def _listed(run: Run, by: str, fleet: FleetLine, *curves: np.ndarray) -> Iterator[tuple[int, int, list[np.ndarray]]]:
    """The year, the sex, and each of the curves then."""
    changes = _changes(run, by, fleet.number)
    wanted = changes | np.append(changes[1:], True) | (run.years == run.last_year)
    for year in [-_BENCHMARK, *np.flatnonzero(wanted).tolist()]:
        for sex in range(run.structure.sexes):
            yearly = (curve[fleet.number - 1, sex] for curve in curves)
            yield run.first_year + year, sex + 1, [run.benchmark_mean(x, 1) if year < 0 else x[year] for x in yearly]


def forecast_selectivity(run: Run) -> str:
    """One word that says where the forecast's selectivity comes from."""
    if (span := run.folder.forecast.averages.get(SELECTIVITY)) is None:
        return "forecast_selectivity_from_time-varying_parameters"
    return "forecast_selectivity_averaged_over_years:_{}_to_{}".format(*span)


def _parameters_by_year(run: Run, by: str) -> Rows:
    yield "Fleet Yr Change? Parameters"
    for fleet in run.data.fleets:
        if lines := _lines(run, by, fleet.number):
            values, changes = np.column_stack([run.by_year(line) for line in lines]), _changes(run, by, fleet.number)
            if SELECTIVITY in run.folder.forecast.averages:
                values[run.past :] = 0  # SS3's mark of years whose curve is an average, and has no parameters
            yield from ((fleet.number, *row) for row in zip(run.years, changes, values, strict=True))


def length_parameters(run: Run) -> Rows:
    """Those of selectivity and retention by length, in each year."""
    return _parameters_by_year(run, "length")


def age_parameters(run: Run) -> Rows:
    """The same by age."""
    return _parameters_by_year(run, "age")


def by_length(run: Run) -> Rows:
    """LEN_SELEX."""
    # r4ss counts these five lines.
    yield from ("Lsel_is_selectivity", "Ret_is_the_part_retained", "Mort_is_the_part_of_the_discards_that_dies")
    yield "Keep_is_selected_and_retained"
    yield f"Dead_is_selected_and_killed;_{run.first_year - _BENCHMARK}_stands_for_the_benchmark_years"
    yield "Factor Fleet Yr Sex Label", run.structure.length_axis.values
    sorting = {"Ret": "retention", "Mort": "discard_mortality", "Keep": "kept", "Dead": "dead"}
    for fleets, factors in ((run.data.fleets, {"Lsel": "selectivity"}), (run.data.fisheries, sorting)):
        curves = [run.curve("length", name) for name in factors.values()]
        for fleet in fleets:
            for year, sex, values in _listed(run, "length", fleet, *curves):
                for factor, row in zip(factors, values, strict=True):
                    yield factor, fleet.number, year, sex, f"{year}_{fleet.number}_{factor}", row


def _age_curves(run: Run) -> Rows:
    sorting = [fleet for fleet in run.data.fleets if run.folder.selectivity.patterns["age", fleet.number].discards]
    for fleets, factors in (
        (run.data.fleets, {"Asel": "selectivity"}),
        (sorting, {"Aret": "retention", "Amort": "discard_mortality"}),
    ):
        curves = [run.curve("age", name) for name in factors.values()]
        for fleet in fleets:
            for year, sex, values in _listed(run, "age", fleet, *curves):
                for factor, row in zip(factors, values, strict=True):
                    yield factor, fleet.number, year, 1, sex, 1, f"{year}_{fleet.number}{factor}", row


def _realised(run: Run) -> Rows:
    """With selectivity by length turned into that by age, and with the F and the weights that go with it."""
    counts, yields = run.stock.per_fish[:, :, :, NUMBERS], run.stock.yields
    fecundity = run.life.fecundity / run.folder.model.spawning_fraction
    at_msy = (
        run.derived["reference_f_multiplier"][2] * yields.shares + yields.steady_f if yields else 0 * run.fished.f[0]
    )
    means = run.benchmark_mean(counts, 1), run.benchmark_mean(run.fleet_weight), run.benchmark_mean(fecundity), at_msy
    yearly = zip(run.years.tolist(), counts, run.fleet_weight, fecundity, run.fished.f[FIRST:], strict=True)
    for year, caught, weight, eggs, f in [(run.first_year - _BENCHMARK, *means), *yearly]:
        for season, morph in ((season, morph) for season in run.seasons for morph in run.morphs):
            when = f"{year} {season + 1} {morph.sex} {morph.number} {year}_"
            if season == run.structure.spawning[0] and (morph.sex == 1 or run.folder.model.sex_change):
                yield f"Fecund NA {when}Fecund", eggs[morph.group] * (morph.sex == 1)
            for fleet in range(len(run.data.fleets)):
                selected, _, dead = caught[season, :, fleet, morph.group]
                rows = {"Asel2": selected}
                if fleet in run.fishery_places:
                    apical = f[season, run.fishery_places.index(fleet)]
                    rows |= {"F": apical * selected, "Fdead": apical * dead}
                rows["bodywt"] = weight[season, fleet, morph.group]
                yield from ((f"{name} {fleet + 1} {when}{fleet + 1}_{name}", row) for name, row in rows.items())


def _least_peaks(run: Run) -> Rows:
    yield from ("#", "maximum_ASEL2", "Fleet fleet_name year seas max")
    for fleet in run.data.fleets:  # the lowest peak of any morph in any season, and when it is first met
        peaks = run.stock.per_fish[:, :, SELECTED, NUMBERS, fleet.number - 1].max(axis=-1).min(axis=-1)
        first, season = np.argwhere(peaks <= peaks.min() * (1 + 1e-14))[0] if np.isfinite(peaks).all() else (0, 0)
        yield fleet.number, fleet.name, run.first_year + first, season + 1, peaks[first, season]


def by_age(run: Run) -> Rows:
    """AGE_SELEX."""
    year = min(run.last_year + 1, run.final_year) if SELECTIVITY in run.folder.forecast.averages else run.final_year
    per_fish = run.stock.per_fish[-1]
    if run.final_year == run.last_year and run.stock.yields:
        year, per_fish = run.first_year - _BENCHMARK, run.benchmark_mean(run.stock.per_fish, 1)
    yield from ("Asel_is_selectivity_by_age_alone", "Asel2_includes_that_by_length", "Aret_is_the_part_retained")
    yield "F_is_apical_F_times_Asel2;_Fdead_leaves_out_the_discards_that_survive"
    yield f"COMBINED_ALK*selL*selA_rows_are_of: {year}; {run.first_year - _BENCHMARK}_stands_for_the_benchmark_years"
    yield "Factor Fleet Yr Seas Sex Morph Label", run.ages
    yield from _age_curves(run)
    yield from _realised(run)
    for fleet, morph, season in ((f, m, s) for f in run.fishery_places for m in run.morphs for s in run.seasons):
        for name, kind in _PER_FISH.items():
            row = per_fish[season, *kind, fleet, morph.group]
            yield name, fleet + 1, year, season + 1, morph.sex, morph.number, f"{year}_{fleet + 1}_{name}", row
    yield from _least_peaks(run)
