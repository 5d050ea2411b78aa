"""Tables with masked rows, so that one more observation, or one fewer, is the same compiled program.

A masked row has a time and labels like any other, and harmless data. There is one for each row that is
left out, and one for each year that a series skips, as far as those are cheap.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxss.base.tables import Table
from jaxss.stock.population.structure import Structure

if TYPE_CHECKING:
    from jaxss.stock.observation.data import Data

_SERIES = ("month", "instant", "sex", "part", "ageing", "min_length", "max_length", "age")
_FEW = 5  # rows left out beyond the number used, above which they would cost more than they save
_RECENT = 10  # years within which a series that was sampled may be sampled again


class Widened(NamedTuple):
    """A table with masked rows, and where its own used rows now stand among the used."""

    table: Table
    own_rows: np.ndarray
    used: int


def with_masked_rows(data: "Data", structure: Structure) -> Widened:
    """The rows go by series and year, so the order is the same whichever of them are masked."""
    table = data.table
    used, year = table.flags("used", True), table.integers("year")
    if not data.made_up(table):
        return Widened(table, np.arange(used.sum()), int(used.sum()))
    pooled = table.integers("pool", 0) > 0
    left_out = ~used & ~pooled & (year >= structure.first_year) & (year <= structure.last_year)
    left_out &= left_out.sum() <= used.sum() + _FEW
    labels = [np.zeros(len(table), int), *(table.columns[name].astype(str) for name in _SERIES if name in table)]
    series = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()

    own = np.flatnonzero(used | pooled | left_out)
    lines, years = [own], [year[own]]
    for number in np.unique(series[own]):
        if len(members := own[series[own] == number]) > 2 and not pooled[members].any():
            skipped = _skipped_years(year[members], data.masked_share, structure.last_year)
            lines.append(np.full(len(skipped), members[0]))
            years.append(skipped)
    line, year = np.concatenate(lines), np.concatenate(years)
    order = np.lexsort((year, series[line]))
    masked = ((order >= len(own)) | left_out[line[order]]).astype(bool)
    line, year = line[order], year[order]

    wide = table.keep(line)
    now_used = masked | used[line]
    filled = {name: np.where(masked, value, wide.numbers(name, np.nan)) for name, value in data.made_up(wide).items()}
    real = np.flatnonzero(~masked[now_used])
    return Widened(
        wide.replace(filled | {"year": year, "used": now_used}),
        real[np.argsort(line[now_used][real])],
        int(now_used.sum()),
    )


def _skipped_years(years: np.ndarray, share: float, last_year: int) -> np.ndarray:
    """None, if they would be more than this share of the series."""
    end = last_year if share == 1 and last_year - years.max() <= _RECENT else years.max()
    span = np.arange(years.min(), end + 1)
    skipped = np.setdiff1d(span, years)
    return skipped if len(skipped) <= share * len(span) else skipped[:0]
