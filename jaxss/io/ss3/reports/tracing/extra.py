"""The further quantities for which a control file asks standard errors."""

import numpy as np
from jaxtyping import Array

from jaxss.io.ss3.extra_output import ExtraOutput
from jaxss.io.ss3.reports.tracing.biology import curves
from jaxss.io.ss3.reports.tracing.years import Years
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.structure import Structure


def needs_forecast(asked: ExtraOutput, last_year: int) -> bool:
    """The first forecast year's numbers are the history's own, but for its recruits."""
    return bool(asked.numbers_ages) and asked.numbers_year > last_year + (min(asked.numbers_ages) > 0)


def _groups(structure: Structure, pattern: int) -> np.ndarray:
    """For each sex, the middle platoon of a growth pattern's first morph."""
    members = np.flatnonzero(structure.pattern_of == pattern - 1).reshape(structure.sexes, -1)
    return members[:, structure.platoons // 2]


def _selectivity(years: Years, asked: ExtraOutput) -> Array:
    year, by_length = asked.selectivity_year - years.structure.first_year, asked.selectivity_by == 1
    if asked.selectivity_by == 3:
        caught = years.rates.selection.catch_per_fish(asked.fleet - 1, years.steps[year, 0], Part.CAUGHT, Measure.COUNT)
        curve = caught.dense()[_groups(years.structure, 1)]
    else:
        curve = curves(years, "length" if by_length else "age").selectivity[asked.fleet - 1, :, year]
    return curve[:, np.array(asked.selectivity_bins) - by_length]


def _numbers(years: Years, asked: ExtraOutput) -> Array:
    structure, year = years.structure, asked.numbers_year - years.structure.first_year
    if years.forecast and needs_forecast(asked, structure.last_year):
        numbers = years.fished.numbers[2 + year, 0]
    else:
        numbers = years.history.year_starts[year] if year < years.past else years.history.end.numbers
    numbers = numbers.sum(axis=0) if asked.area < 0 else numbers[asked.area - 1]
    return numbers.reshape(structure.sexes, -1, len(structure.ages)).sum(axis=1)[:, np.array(asked.numbers_ages)]


def extra_arrays(years: Years, asked: ExtraOutput) -> dict[str, Array]:
    """Each goes by sex and bin, but for the stock without fishing, which goes by time."""
    structure, last, found = years.structure, years.past - 1, {}
    if asked.selectivity_bins:
        found["extra_selectivity"] = _selectivity(years, asked)
    if asked.growth_ages:
        means = years.life.lengths.mean[:, years.life.lengths.era[last], 0, structure.middle]
        morphs = structure.morph_of[_groups(structure, asked.growth_pattern)]
        found["extra_length"] = means[morphs][:, np.array(asked.growth_ages)]
    if asked.numbers_ages:
        found["extra_numbers"] = _numbers(years, asked)
    if asked.mortality_ages:
        natural = years.rates.natural.select(years.steps[last, 0]).dense()[0]
        found["extra_mortality"] = natural[_groups(structure, asked.mortality_pattern)][
            :, np.array(asked.mortality_ages)
        ]
    if asked.dynamic_unfished:
        stock, spawning = years.unfished
        found |= {"extra_dynamic_spawning": spawning, "extra_dynamic_recruits": stock.recruits}
    return found
