"""SAM's table of tags, with a row for each year of release, year class and year of recapture."""

from pathlib import Path

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.param import Param
from jaxss.io.ledger import Item, Ledger
from jaxss.io.words import read_lines
from jaxss.stock.fleets.fleet import Survey
from jaxss.stock.observation.recaptures import ScannedTags

COLUMNS = ("ReleaseY", "RecaptureY", "Yearclass", "Nscan", "R", "r", "Type")


def read_tags(path: Path, ledger: Ledger) -> Item:
    """With `COLUMNS` in their order. A row may start with the name that R gave it."""
    lines = [line for line in read_lines(path) if line.words]
    if len(lines) < 2 or not set(COLUMNS) <= set(lines[0].words):
        raise InputError(f"tags need the headings {', '.join(COLUMNS)}, and rows. Correct the file.", str(path))
    names, rows = lines[0].words, lines[1:]
    named = int(np.median([len(line.words) for line in rows]) > len(names))
    for line in (line for line in rows if len(line.words) != named + len(names)):
        raise line.error(f"the row has {len(line.words) - named} values under {len(names)} headings. Correct it.")
    if others := [name for name in names if name not in COLUMNS]:
        ledger.enter(f"the tags' {', '.join(others)}", path, 0.0, lines[0].number)
    picked = (line._replace(words=[line.words[named + names.index(name)] for name in COLUMNS]) for line in rows)
    return ledger.rows("a row of tags", rows, np.array([line.numbers("the tags") for line in picked]))


def tag_fleet(tags: Item, name: str, years: np.ndarray, ages: np.ndarray) -> Survey:
    """Older fish count as the oldest age, and the fish scanned and released are whole, as in SAM."""
    tags.require(tags.values >= 0, "must be complete, and not negative. Correct it.")
    year, later, born, scanned, released, recaptured, kind = tags.values.T
    inside = np.isin(year, years) & (year - born >= ages[0])
    tags.require(inside.any(), "needs a release within the years and ages of the other data. Correct the file.")
    tags.tell(~inside[:, None], "is left out, as its release is outside the years or below the ages of the other data.")
    empty = np.minimum(scanned, released) < 1
    tags.require(~(empty & (recaptured > 0))[:, None], "has recaptures, with none released or scanned. Correct it.")
    tags.tell(empty[:, None], "is left out, as no fish were released or scanned.")
    tags.use()
    kept = inside & ~empty
    types, kind = np.unique(kind[kept], return_inverse=True)
    columns = {
        "year": year, "month": np.ones(len(year)), "age": np.minimum(year - born, ages[-1]), "recapture_year": later,
        "released": np.floor(released), "scanned": np.floor(scanned), "recaptured": recaptured,
    }  # fmt: skip
    table = {key: column[kept] for key, column in columns.items()} | {"type": kind + 1}
    data = ScannedTags(
        Table(table, str(tags.path), tags.lines[kept, 0].tolist() if tags.lines.any() else None),
        survival=tuple(Param(0.3, (1e-6, 1.0), name=f"tag_survival_{i}") for i in range(len(types))),
        overdispersion=tuple(Param(2.0, (1 + 1e-6, 1e4), name=f"tag_overdispersion_{i}") for i in range(len(types))),
    )
    return Survey(name, data=(data,))
