"""wtatage.ss."""

from pathlib import Path

import numpy as np

from jaxss.base.errors import note
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.tokens import Tokens
from jaxss.stock.biology.life import EmpiricalWeights

_USES = ("fecundity", "middle", "start")  # fleets -2, -1 and 0


def _without_gaps(applies: np.ndarray, data: DataFile, source: str) -> np.ndarray:
    """Rows by use, season, sex, pattern, birth and year. A gap takes the year before, or else the first listed.

    SS3 leaves -9999 there, which does no harm while nothing needs the weight.
    """
    listed, years = applies >= 0, np.arange(applies.shape[-1])
    for use, *_, when in np.argwhere(~listed & listed.any(axis=-1, keepdims=True))[:1]:
        note(
            f"fleet {use - 2} has no weights for {data.first_year + when}, so it takes those of the nearest year "
            "before, or its first. SS3 takes -9999, and differs if it needs them.",
            source,
        )
    latest = np.maximum.accumulate(np.where(listed, years, listed.argmax(axis=-1)[..., None]), axis=-1)
    applies = np.take_along_axis(applies, latest, axis=-1)
    applies[1] = np.where(applies[1] < 0, applies[2], applies[1])
    return applies


def read_weights(
    path: Path, data: DataFile, patterns: int, timings: list[tuple[float, float]], final_year: int, mode: Mode
) -> EmpiricalWeights:
    read = Tokens(path, mode.as_ss3)
    oldest = read.integer("the oldest age", 0, 1000)
    listing = read.listing(7 + oldest, "the weights at age").truncated(*range(6))
    rows = listing.rows
    listing = listing.keep(
        (np.abs(rows[:, 1]) <= len(data.seasons))
        & (rows[:, 2] <= data.sexes)
        & (rows[:, 3] <= patterns)
        & (rows[:, 5] <= len(data.fleets))
    )
    listing = listing.keep(listing.rows[:, 4] <= len(timings))
    birth = listing.whole(4, "the birth season", 1, len(timings))
    fleet, year = listing.whole(5, "the fleet", -2, len(data.fleets)), listing.rows[:, 0].astype(int)
    season = listing.whole(1, "the season", 1, len(data.seasons), signed=True)
    sex, pattern = listing.whole(2, "the sex", 1, 2), listing.whole(3, "the growth pattern", 1, patterns)
    shape = (
        len(data.fleets) + 3,
        len(data.seasons),
        data.sexes,
        patterns,
        birth.max(initial=1),
        final_year - data.first_year + 1,
    )
    applies = np.full(shape, -1)
    for row in range(len(year)):
        same = year[fleet == fleet[row]]
        # A negative year holds from then on, and so does a fleet's last year if none is negative.
        holds = year[row] < 0 or (year[row] == same.max() and same.min() >= 0)
        first = max(abs(year[row]) - data.first_year, 0)
        fleets = slice(fleet[row] + 2, None if listing.rows[row, 1] < 0 else fleet[row] + 3)
        group = season[row] - 1, sex[row] - 1, pattern[row] - 1, birth[row] - 1
        applies[fleets, *group, first : None if holds else first + 1] = row
    applies = _without_gaps(applies, data, read.source)
    negative = listing.rows[:, 6:].min(axis=1) < 0
    listing.note(negative, "a negative weight is taken as zero. SS3 uses it, and differs if the fleet takes that age.")
    use, season, sex, pattern, birth, year = places = np.nonzero((applies >= 0) & (np.diff(applies, prepend=-1) != 0))
    listing = listing.keep(applies[places])
    columns = {
        "year": data.first_year + year,
        "use": np.array([*_USES, *(f.name for f in data.fleets)])[use],
        "season": season + 1,
    }
    columns |= {"sex": np.array(["female", "male"])[sex], "pattern": pattern + 1}
    if birth.any():
        columns["settlement"] = np.array([sorted(timings).index(timing) + 1 for timing in timings])[birth]
    columns |= {str(age): np.maximum(listing.rows[:, 6 + age], 0) for age in range(min(oldest, data.max_age) + 1)}
    return EmpiricalWeights(listing.table(columns), catch_by_age_only=True)
