"""Numbers, biomass, catch and mortality, by age or by length."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxss.io.ss3.data_file import PREDATOR
from jaxss.io.ss3.reports.arrays import DEAD, NUMBERS, RETAINED, SELECTED, Fished
from jaxss.io.ss3.reports.run import FIRST, INITIAL, VIRGIN, Morph, Run, Time
from jaxss.io.ss3.reports.writer import Rows, line

MORPH_COLUMNS = "Area Bio_Pattern Sex BirthSeas Settlement Platoon Morph Yr Seas Time Beg/Mid Era"


def morph_cells(area: int, morph: Morph) -> str:
    """The first of `MORPH_COLUMNS`, up to the year."""
    return line(area, morph.pattern, morph.sex, morph.birth_season, morph.settlement, morph.platoon, morph.number)


def _by_morph(run: Run, bins: np.ndarray, moments: dict[str, np.ndarray], first: int = VIRGIN) -> Rows:
    """Each array goes by time from the `first`, season, area, group and bin."""
    structure = run.structure
    within = {name: structure.season_starts + (name == "M") * structure.durations / 2 for name in moments}
    times = [
        (
            line(time.year, season + 1, time.year + within[name][season], name, time.era),
            array[time.place - first, season],
        )
        for time in run.times(first)
        for season in run.seasons
        for name, array in moments.items()
    ]
    yield MORPH_COLUMNS, bins
    for area in range(structure.areas):
        for morph in run.morphs:
            start = morph_cells(area + 1, morph)
            yield from ((start, when, values[area, morph.group]) for when, values in times)


def numbers_at_age(run: Run) -> Rows:
    """NUMBERS_AT_AGE, in thousands, at the start and the middle of each season."""
    return _by_morph(run, run.ages, {"B": run.fished.numbers, "M": run.middle_numbers(run.fished)})


def biomass_at_age(run: Run) -> Rows:
    """BIOMASS_AT_AGE, in tonnes."""
    start, middle = (weight[run.rate_years, :, None] for weight in (run.life.start_weight, run.middle_weight))
    return _by_morph(run, run.ages, {"B": run.fished.numbers * start, "M": run.middle_numbers(run.fished) * middle})


def _at_length(run: Run, per_fish: np.ndarray | float) -> Rows:
    def spread(numbers: np.ndarray, subseason: int) -> np.ndarray:
        pairs = zip(numbers[FIRST:], run.keys(subseason), strict=True)
        return np.array([(year[..., None, :] @ key[:, None])[..., 0, :] for year, key in pairs]) * per_fish

    moments = {"B": spread(run.fished.numbers, 0), "M": spread(run.middle_numbers(run.fished), run.structure.middle)}
    return _by_morph(run, run.data.length_bins, moments, FIRST)


def numbers_at_length(run: Run) -> Rows:
    """NUMBERS_AT_LENGTH, in thousands."""
    return _at_length(run, 1.0)


def biomass_at_length(run: Run) -> Rows:
    """BIOMASS_AT_LENGTH, in tonnes."""
    return _at_length(run, run.sizes.weight[:, :, None])


def _fleet_rows(run: Run, columns: Sequence[int]) -> Iterator[tuple[int, str, Morph, Time, int]]:
    """For these fleets, counted from 0."""
    times = [(time, season) for time in run.times(INITIAL) for season in run.seasons]
    for column in columns:
        for morph in run.morphs:
            start = line(run.data.fleets[column].area, column + 1, morph.sex)
            yield from ((column, start, morph, time, season) for time, season in times)


def f_at_age(run: Run) -> Rows:
    """F_AT_AGE: apical F times selectivity."""
    yield "Area Fleet Sex Morph Yr Seas Era", run.ages
    for fleet, start, morph, time, season in _fleet_rows(run, run.fishery_places):
        f = run.fished.f[time.place, season, run.fishery_places.index(fleet)]
        selected = run.stock.per_fish[time.rates, season, SELECTED, NUMBERS, fleet, morph.group]
        yield start, morph.number, time.year, season + 1, time.era, f * selected


def _catch_rows(run: Run, fleets: Sequence[int], parts: dict[str, dict[int, np.ndarray]]) -> Rows:
    yield "Area Fleet Sex XX XX Type Morph Yr Seas XX Era", run.ages
    for fleet, start, morph, time, season in _fleet_rows(run, fleets):
        when = f"{morph.number} {time.year} {season + 1} XX {time.era}"
        yield from (
            (f"{start} XX XX {name} {when}", x[fleet][time.place, season, morph.group]) for name, x in parts.items()
        )


def _caught(run: Run, part: int) -> dict[int, np.ndarray]:
    caught = run.catch_at_age(run.fished, run.rate_years, part, NUMBERS)
    return dict(zip(run.fishery_places, np.moveaxis(caught, 2, 0), strict=True))


def eaten(run: Run, measure: int) -> dict[int, np.ndarray]:
    """For each predator, by time, season, group and age."""
    found = {}
    for column, fleet in enumerate(fleet for fleet in run.data.fleets if fleet.kind == PREDATOR):
        assert run.life.predation is not None
        rate = (
            run.life.predation[:, :, column, None, None] * run.stock.per_fish[:, :, SELECTED, measure, fleet.number - 1]
        )
        found[fleet.number - 1] = rate[run.rate_years] * run.fished.exposed[:, :, fleet.area - 1]
    return found


def catch_at_age(run: Run) -> Rows:
    """CATCH_AT_AGE, in thousands, with what predators eat."""
    dead = _caught(run, DEAD) | eaten(run, NUMBERS)
    yield "#_NOTE: catage counts the fish that die: those retained, and the discards that do not survive"
    yield from _catch_rows(run, sorted(dead), {"dead": dead})


def discards_at_age(run: Run) -> Rows:
    """DISCARD_AT_AGE, in thousands, for the fisheries that have retention."""
    dead, selected, retained = (_caught(run, part) for part in (DEAD, SELECTED, RETAINED))
    discarded = {fleet: selected[fleet] - retained[fleet] for fleet in selected}
    fleets = [fleet for fleet in run.fishery_places if run.folder.model.fleets[fleet].retention]
    return _catch_rows(run, fleets, {"dead": dead, "sel": selected, "ret": retained, "disc": discarded})


def _annual_numbers(run: Run, stock: Fished[np.ndarray]) -> np.ndarray:
    """By sex, pattern, year and age. The youngest include those that settle later in the year."""
    numbers = stock.numbers[FIRST:].sum(axis=2)
    start = numbers[:, 0].copy()
    for group, season in enumerate(run.structure.settlement.season):
        start[:, group, 0] += numbers[:, season, group, 0] * (season > 0)
    return run.by_biology(start.swapaxes(1, 2)).transpose(2, 3, 0, 1)


def _history(run: Run, stock: Fished[np.ndarray], suffix: str) -> Rows:
    structure, spawning = run.structure, run.spawning_of(stock, run.rate_years)[:, :, 0]
    areas, patterns = np.indices((structure.areas, structure.patterns)) + 1
    yield from (f"Spawning_Biomass_Report{suffix}", ("Yr Area:", areas), ("xxxx GP:", patterns))
    yield from ((time.year, time.era, spawning[time.place]) for time in run.times())
    numbers = _annual_numbers(run, stock)
    before = numbers[:, :, :-1, :-1] + numbers[:, :, :-1, -1:] * (run.ages[1:] == run.ages[-1])
    for name, table, last in (("NUMBERS", numbers, ""), ("Z", np.log(before / numbers[:, :, 1:, 1:]), "_")):
        yield from ("", f"{name}_AT_AGE_Annual{suffix}", ("Bio_Pattern Sex Yr", run.ages))
        for sex, pattern, year in np.ndindex(table.shape[:3]):
            yield pattern + 1, sex + 1, run.first_year + year, table[sex, pattern, year], last
    yield from ("", f"Report_Z_by_area_morph_platoon{suffix}", *_by_morph(run, run.ages, {"_": stock.total}))


def with_and_without_fishing(run: Run) -> Rows:
    """Dynamic_Bzero: spawning output, numbers and total mortality, as they were and with no fishing."""
    yield from _history(run, run.fished, "_2 With_fishery")
    yield from ("", "Dynamic_Bzero report:59")
    yield from _history(run, run.stock.unfished, "_1 No_fishery_for_Z=M_and_dynamic_Bzero")
    # r4ss drops the last two lines here.
    yield "Note: The annual Z is the log of the ratio of a cohort's numbers in two years"
    yield "Note: That of the age below the oldest includes the plus group"
