"""Compositions that have a row for each bin."""

import numpy as np

from jaxss.base.tables import Table

MALE_PREFIX = "male_"
_COUNTS = {"count": "", "male_count": MALE_PREFIX}


def widened(table: Table) -> Table:
    """Rows that differ only in their bins and counts are one sample. A bin that it lacks is empty."""
    bins, column = np.unique(table.numbers("bin"), return_inverse=True)
    table.require(table.numbers("bin") >= 0, "a bin cannot be negative.")
    labels = {name: cells for name, cells in table.without_remarks().items() if name not in ("bin", *_COUNTS)}
    samples: dict[tuple[str, ...], int] = {}
    sample = np.array(
        [samples.setdefault(key, len(samples)) for key in zip(*(map(str, x) for x in labels.values()), strict=True)]
    )
    table.require([bool(labels)], "give the year and the samples beside each bin.")
    cell, repeated = sample * len(bins) + column, np.ones(len(table), bool)
    repeated[np.unique(cell, return_index=True)[1]] = False
    table.require(~repeated, "this sample has that bin already. Add the two rows, or tell the samples apart by month.")
    columns: dict[str, np.ndarray] = {}
    for name in (name for name in _COUNTS if name == "count" or name in table):
        counts = np.bincount(cell, table.numbers(name, 0.0 if name in table else None), len(samples) * len(bins))
        columns |= {
            f"{_COUNTS[name]}{edge:.10g}": x for edge, x in zip(bins, counts.reshape(len(samples), -1).T, strict=True)
        }
    wide = Table(labels, table.source, table.lines).keep(np.unique(sample, return_index=True)[1])
    _require_one_size(wide)
    return wide.replace(columns)


def _require_one_size(wide: Table) -> None:
    """A sample size that changes from bin to bin would split one sample into several, in silence."""
    others = [map(str, cells) for name, cells in wide.columns.items() if name != "samples"]
    seen: dict[tuple[str, ...], int] = {}
    first = [seen.setdefault(key, row) == row for row, key in enumerate(zip(*others, strict=True))]
    wide.require(first, "the rows of one sample differ in samples. Give each the whole sample's size.")
