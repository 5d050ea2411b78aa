"""Growth, weight, maturity, natural mortality, movement and ageing error."""

import numpy as np

from jaxss.io.ss3.data_file import PREDATOR
from jaxss.io.ss3.reports.arrays import NUMBERS, WEIGHT
from jaxss.io.ss3.reports.at_age import MORPH_COLUMNS, eaten, morph_cells
from jaxss.io.ss3.reports.parameters import changing, growth_changes
from jaxss.io.ss3.reports.run import FIRST, Morph, Run
from jaxss.io.ss3.reports.writer import Rows

_SPREADS = ("CV=f(LAA)", "CV=F(A)", "SD=F(LAA)", "SD=F(A)", "logSD=f(A)")
_NO_MATURITY = 0.5  # SS3's mark, in every bin, of a model whose fecundity at age is given as data


def _between_platoons(run: Run) -> float:
    """The sd between platoons, as a part of the whole."""
    return float(1 / np.sqrt(1 + run.sizes.platoon_ratio**2))


def _lengths(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sd, by year, season, subseason, group and age."""
    structure, biology = run.structure, run.folder.biology
    mean, spread = (
        run.sizes.mean[run.sizes.era][..., structure.morph_of, :],
        run.sizes.spread[run.sizes.era][..., structure.morph_of, :],
    )
    sd = spread * (mean if biology.spread < 2 else np.ones_like(mean)) + biology.added_sd
    if structure.platoons == 1:
        return mean, sd
    rank, between = (
        np.arange(structure.groups) % structure.platoons - structure.platoons // 2,
        sd * _between_platoons(run),
    )
    return mean + rank[:, None] * between, run.sizes.platoon_ratio * between


def _middle_platoons(run: Run) -> list[Morph]:
    return [morph for morph in run.morphs if morph.platoon == run.structure.platoons // 2 + 1]


def _with_benchmark(run: Run, yearly: np.ndarray, before: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """SS3 begins three years early, with the benchmarks' mean and then two rows for the equilibria."""
    return list(
        zip(
            range(run.first_year - 3, run.final_year + 1),
            [run.benchmark_mean(yearly), before, before, *yearly],
            strict=True,
        )
    )


def _maturity(run: Run, pattern: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In the last year: by length, by age, and the eggs of a mature female by length."""
    if (maturities := run.life.maturities) is None:
        by_length = np.full(len(run.data.length_bins), _NO_MATURITY)
        return by_length, np.full(len(run.ages), _NO_MATURITY), by_length
    by_length, by_age, eggs = (curve[pattern, run.past - 1] for curve in maturities)
    return (
        by_length,
        by_age * (run.ages >= run.folder.biology.first_mature_age * (run.folder.biology.maturity == 2)),
        eggs,
    )


def at_length(run: Run) -> Rows:
    """BIOLOGY: weight, maturity and fecundity at length, in the last year."""
    structure, axis = run.structure, run.structure.length_axis
    yield structure.groups, len(axis.edges), structure.max_age, structure.seasons, "morphs;_lengths;_ages;_seasons"
    yield "GP Bin Len_lo Len_mean Wt_F Mat Mat*Fec", "Wt_M Fec" if structure.sexes == 2 else "Fec"
    for pattern in range(structure.patterns):
        mature, _, eggs = _maturity(run, pattern)
        groups = [
            np.flatnonzero(structure.biology_of == sex * structure.patterns + pattern)[:1]
            for sex in range(structure.sexes)
        ]
        female, *male = (
            run.sizes.weight[run.past - 1, 0, np.concatenate(groups)]
            if len(groups[0])
            else np.nan * np.array([eggs] * structure.sexes)
        )
        output = mature * eggs if run.life.maturities else mature
        table = np.column_stack([axis.edges, axis.values, female, mature, output, *male, eggs])
        yield from ((pattern + 1, number, row) for number, row in enumerate(table, 1))


def natural_mortality(run: Run) -> Rows:
    """Natural_Mortality, per year, and what any predators add to it."""
    structure, life = run.structure, run.life
    yield "Method:", run.folder.biology.mortality
    by_area = dict(enumerate(np.moveaxis(life.natural, 2, 0), 1))
    if life.predation is not None:
        by_area = {0: life.own_natural} | by_area
        yield "area 0 is without predation"
    yield MORPH_COLUMNS, run.ages
    eras = ["BENCH", *(time.era for time in run.times())]
    for area, rates in by_area.items():
        for morph in _middle_platoons(run):
            start, yearly = morph_cells(area, morph), rates[:, :, morph.group]
            for (year, seasons), era in zip(_with_benchmark(run, yearly, yearly[0]), eras, strict=True):
                yield from (
                    (start, year, s + 1, year + structure.season_starts[s], "B", era, seasons[s]) for s in run.seasons
                )
    if life.predation is not None:
        predators = [fleet for fleet in run.data.fleets if fleet.kind == PREDATOR]
        weight, numbers = (np.stack(list(eaten(run, x).values()), 2).sum(axis=(3, 4)) for x in (WEIGHT, NUMBERS))
        table = np.stack([life.predation[run.rate_years], weight, numbers], axis=-1)
        yield from ("", "Predator_(M2)", ("Yr Era seas", *(f"{f.name}_M2 comsume_Bio consume_Num" for f in predators)))
        yield from ((time.year, time.era, s + 1, table[time.place, s]) for time in run.times() for s in run.seasons)


def k_at_age(run: Run) -> Rows:
    """With SS3's sign."""
    yield "Bio_Pattern Sex", run.ages
    for kind, k in enumerate(run.sizes.growths.k[:, run.past - 1]):
        yield kind % run.structure.patterns + 1, kind // run.structure.patterns + 1, -k


def growth_parameters(run: Run) -> Rows:
    """In the first year, and in those in which the biology changes."""
    biology, growths, structure, count = run.folder.biology, run.sizes.growths, run.structure, 0
    changes = changing(run, [line for kind in biology.kinds for lines in kind.values() for line in lines])
    pace = (
        np.exp([run.estimates[line].value for line in biology.seasonal[9]] or 0 * structure.durations)
        @ structure.durations
    )
    ends = np.append(biology.mortality_settings if biology.mortality in (2, 6) else [], [0, 0])[:2]
    ends = np.append(biology.mortality_settings[-1], structure.max_age + 1) if biology.mortality == 1 else ends
    yield (
        "Count Yr Sex Platoon A1 A2 L_a_A1 L_a_A2 K A_a_L0 Linf CVmin CVmax natM_amin natM_max M_age0 M_nages",
        "WtLen1 WtLen2 Mat1 Mat2 Fec1 Fec2",
    )
    for year in np.flatnonzero(changes | growth_changes(run) | (run.years == run.first_year)):
        for morph in _middle_platoons(run):
            kind, count = structure.biology_of[morph.group], count + 1
            young, old, top, k, *spread = (field[kind, year] for field in growths)
            k = pace * k[-1 if biology.growth in (3, 4, 5) else 0]
            born = (biology.timings[morph.settlement - 1][0] - 1) / run.data.seasons.sum()
            lines = [line for part in ("weight", "maturity", "fecundity") for line in biology.kinds[kind][part]]
            yield (
                count, run.first_year + year, morph.sex, morph.number, biology.age_young, biology.age_old, young, old,
                k, np.log(1 - young / top) / k + biology.age_young + born, top, *spread, *ends,
                run.life.own_natural[year, 0, morph.group, [0, -1]], *(run.by_year(line)[year] for line in lines),
                np.zeros(6 - len(lines)),
            )  # fmt: skip


def seasonal_effects(run: Run) -> Rows:
    """Seas_Effects: the parameters that may differ by season."""
    yield "Seas F_wtlen1 F_wtlen2 F_mat1 F_mat2 F_fec1 F_fec2 M_wtlen1 M_wtlen2 L_a_A1 VBK"
    biology = run.folder.biology
    female, male = biology.kinds[0], biology.kinds[-biology.patterns]
    bases = [*female["weight"], *female["maturity"], *female["fecundity"], *male["weight"], *female["growth"][:3:2]]
    for season in run.seasons:
        effects = [run.estimates[lines[season]].value if lines else 0.0 for lines in biology.seasonal]
        yield season + 1, np.array([run.estimates[line].value for line in bases]) * np.exp(effects[: len(bases)])


def _selected_sizes(run: Run, season: int, morph: Morph) -> list[np.ndarray]:
    """For each fleet in the last year: the mean length and weight that it selects, and the weight that it keeps."""
    year, columns = run.past - 1, list[np.ndarray]()
    key = run.sizes.keys[run.sizes.era[year], season, run.structure.middle, morph.group]
    selectivity, retention, _ = (curve[:, morph.sex - 1, year] for curve in run.stock.curves["length"])
    for fleet, (selected, kept) in enumerate(zip(selectivity, selectivity * retention, strict=True)):
        weight = run.fleet_weight[year, season, fleet, morph.group]
        landed = (
            weight
            if run.folder.biology.empirical
            else key @ (kept * run.sizes.weight[year, season, morph.group]) / (key @ kept)
        )
        columns += key @ (selected * run.structure.length_axis.values) / (key @ selected), weight, landed
    return columns


def at_age(run: Run) -> Rows:
    """Biology_at_age_in_endyr."""
    structure, biology, life, year = run.structure, run.folder.biology, run.life, run.past - 1
    (mean, sd), both, change = (x[year] for x in _lengths(run)), [0, structure.middle], run.folder.model.sex_change
    yield f"in_endyr_with_{_SPREADS[biology.spread]}"
    yield (
        "Seas Morph Bio_Pattern Sex Settlement Platoon int_Age Real_Age Age_Beg Age_Mid M Len_Beg Len_Mid",
        "SD_Beg SD_Mid Wt_Beg Wt_Mid Len_Mat Age_Mat Mat*Fecund Mat_F_wtatage Mat_F_Natage",
        *["Herma_Trans"] * bool(change),
        *(f"sex_ratio_area:_{area + 1}" for area in range(structure.areas * (structure.sexes - 1))),
        *(f"{name}:_{fleet.number}" for fleet in run.data.fleets for name in ("Len", "SelWt", "RetWt")),
    )
    for season, morph in ((season, morph) for season in run.seasons for morph in run.morphs):
        group, female, (by_length, by_age, _) = morph.group, morph.sex == 1, _maturity(run, morph.pattern - 1)
        if biology.maturity > 2:
            by_age = (
                biology.maturities[morph.pattern - 1] if female and biology.maturity < 5 else -np.ones(len(run.ages))
            )
        start = run.ages + structure.season_starts[season]
        numbers = run.fished.numbers[FIRST + year, season]
        pair = numbers[:, group] + numbers[:, (group + structure.groups // 2) % structure.groups]
        columns = [
            np.maximum(structure.real_ages(structure.births[structure.birth_of[group]])[season, 0], 0), start,
            start + structure.durations[season] / structure.year_length * structure.middle / structure.subseasons,
            life.natural[year, season, 0, group], *mean[season, both, group], *sd[season, both, group],
            life.start_weight[year, season, group], run.middle_weight[year, season, group],
            run.sizes.keys[run.sizes.era[year], season, 0, group] @ by_length, by_age,
            life.fecundity[year, group] * female / run.folder.model.spawning_fraction, *run.maturity[::-1, year, group],
        ]  # fmt: skip
        if change and life.sex_change is not None:
            columns.append(life.sex_change.max(axis=0) * (1 if female == (change.to == "male") else np.nan))
        columns += [*(numbers[:, group] / (pair + 1e-7))[: structure.areas * (structure.sexes - 1)]]
        first = season + 1, morph.number, morph.pattern, morph.sex, morph.settlement, morph.platoon
        table = np.column_stack([run.ages, *columns, *_selected_sizes(run, season, morph)])
        yield from ((*first, row) for row in table)


def weight_series(run: Run) -> Rows:
    """MEAN_BODY_WT(Begin), in kg."""
    source = "as read from wtatage.ss " * run.folder.biology.empirical
    yield from (f"{source}#_NOTE: {run.first_year - 3}_stands_for_the_benchmark_years", ("Morph Yr Seas", run.ages))
    for morph in run.morphs:
        yearly = run.life.start_weight[:, :, morph.group]
        for year, seasons in _with_benchmark(run, yearly, 0 * yearly[0]):
            yield from ((morph.number, year, season, row) for season, row in enumerate(seasons, 1))


def _by_cohort(run: Run, mean: np.ndarray) -> Rows:
    yield from ("#", "mean_size_by_cohort", ("Morph YearClass Seas SubSeas", run.ages))
    padding = np.full((run.ages[-1], *mean.shape[1:]), np.nan)
    padded = np.concatenate([padding, mean, padding])
    for morph in run.morphs:
        for born in range(len(padded) - len(padding)):
            cohort = np.moveaxis(padded[born + run.ages, :, :, morph.group, run.ages], 0, -1)
            for season, subseason in np.ndindex(cohort.shape[:2]):
                yield (
                    morph.number,
                    run.first_year - len(padding) + born,
                    season + 1,
                    subseason + 1,
                    cohort[season, subseason],
                )


def biology_varies(run: Run) -> bool:
    """Whether any of it changes before the final year."""
    lines = [line for line in run.lines if line.block == "MGparm"]
    return run.folder.biology.empirical or any(year < run.final_year for line in lines for year in line.changes)


def length_series(run: Run) -> Rows:
    """MEAN_SIZE_TIMESERIES, in cm: by year, by cohort, and over all the morphs of a sex."""
    mean, structure = _lengths(run)[0], run.structure
    yield "Morph Yr Seas SubSeas", run.ages
    for morph in run.morphs:
        yearly = mean[..., morph.group, :]
        for year, table in _with_benchmark(run, yearly, 0 * yearly[0]):
            yield from (
                (morph.number, year, s + 1, part + 1, table[s, part]) for s, part in np.ndindex(table.shape[:2])
            )
    yield from _by_cohort(run, mean) if biology_varies(run) else ()
    numbers = run.fished.numbers[FIRST:, 0].sum(axis=1)
    listed = growth_changes(run) | (run.years == run.first_year) | (structure.platoons > 1)
    for sex in range(structure.sexes):
        own = numbers * (structure.sex_of == sex)[:, None]
        average = (own * mean[:, 0, 0]).sum(axis=1) / own.sum(axis=1)
        yield from ("#", f"mean_size_Jan_1_for_sex: {sex + 1}", ("Sex Yr Seas Beg", run.ages))
        yield from ((sex + 1, run.years[year], 1, 0, average[year]) for year in np.flatnonzero(listed))


def age_length_keys(run: Run) -> Rows:
    """AGE_LENGTH_KEY, in the last year."""
    structure, (mean, sd) = run.structure, (x[run.past - 1] for x in _lengths(run))
    between = _between_platoons(run) if structure.platoons > 1 else 0.0
    yield from (
        "#",
        ("sdratio", run.sizes.platoon_ratio),
        ("sdwithin", np.sqrt(1 - between**2)),
        ("sdbetween", between),
    )
    keys = run.sizes.keys[run.sizes.era[run.past - 1]]
    for season, subseason in np.ndindex(keys.shape[:2]):
        for morph in run.morphs:
            at = season, subseason, morph.group
            yield from ("#", f"Seas: {season + 1} Sub_Seas: {subseason + 1} Morph: {morph.number}", ("Age:", run.ages))
            yield from zip(run.data.length_bins[::-1], keys[at].T[::-1], strict=True)
            yield from (("mean", mean[at]), ("sdsize", sd[at]))


def ageing_keys(run: Run) -> Rows:
    """AGE_AGE_KEY: from true ages to bins of assigned age."""
    for number, (mean, sd, matrix) in enumerate(run.stock.ageing, 1):
        yield from (("KEY:", number), ("mean", mean), ("SD", sd))
        yield from list(zip(run.data.age_bins[::-1], matrix.T[::-1], strict=True)) * run.structure.sexes


def movement(run: Run) -> Rows:
    """In the last year: the routes that the control file lists, and then the parts that stay."""
    structure, rates = run.structure, run.life.movement
    assert rates is not None
    listed = {tuple(row[:4].astype(int) - 1): row[4:] for row in run.folder.biology.moves.rows}
    for season, pattern, area in np.ndindex(structure.seasons, structure.patterns, structure.areas):
        listed.setdefault((season, pattern, area, area), np.array([0, structure.max_age]))
    yield "Seas GP Source_area Dest_area minage maxage", run.ages
    for route, ages in listed.items():
        season, pattern, source, destination = route
        for group in np.flatnonzero(structure.pattern_of == pattern)[:1]:
            yield np.array(route) + 1, ages, rates[season, destination, source, group]
