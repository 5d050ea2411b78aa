"""wtatage.ss_new: the model's weights and fecundity at age, in the form of a wtatage.ss."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxss.io.ss3.reports.run import Morph, Run
from jaxss.io.ss3.reports.writer import Row, Rows

_FECUNDITY, _MIDDLE, _START = -2, -1, 0  # in the place of a fleet's number


def _rows(run: Run, year: int, seasons: Sequence[int]) -> Rows:
    """The fleets' weights, and then the stock's."""
    morphs = [morph for morph in run.morphs if morph.platoon == run.structure.platoons // 2 + 1]

    def row(season: int, morph: Morph, use: int, weights: np.ndarray, name: str) -> Row:
        return run.years[year], season + 1, morph.sex, morph.pattern, morph.birth_season, use, weights, f"#{name}"

    for season, morph in itertools.product(seasons, morphs):
        for fleet, weights in enumerate(run.fleet_weight[year, season, :, morph.group], 1):
            yield row(season, morph, fleet, np.nan_to_num(weights), f"wt_flt_{fleet}")
    for season, morph in itertools.product(seasons, morphs):
        if season == run.structure.spawning[0]:
            eggs = run.life.fecundity[year, morph.group] * (morph.sex == 1) / run.folder.model.spawning_fraction
            yield row(season, morph, _FECUNDITY, eggs, "fecundity")
        yield row(season, morph, _START, run.life.start_weight[year, season, morph.group], "popwt_beg")
        yield row(season, morph, _MIDDLE, run.middle_weight[year, season, morph.group], "popwt_mid")


def new_weights(run: Run) -> Rows:
    """In kg, through the forecast."""
    yield run.data.max_age, "# the oldest age"
    yield "# Fleet -2 is spawning output per fish, -1 the weight at mid-season, and 0 that at the season's start"
    yield "#_year seas sex bio_pattern birthseas fleet", run.ages
    yield from _rows(run, 0, run.seasons)  # in SS3's order, which takes the first year whole
    for year, season in itertools.product(range(1, len(run.years)), run.seasons):
        yield from _rows(run, year, [season])
    yield "-9999 1 1 1 1 0", np.zeros(len(run.ages)), "#terminator"
