"""A data file with other observations in place of its own."""

import functools
from collections.abc import Iterator

import numpy as np

from jaxss.io.ss3.data_file import BYCATCH
from jaxss.io.ss3.reports.compositions import compositions
from jaxss.io.ss3.reports.fits import size_at_age_cells
from jaxss.io.ss3.reports.run import INITIAL, Run
from jaxss.io.ss3.reports.tags import releases
from jaxss.io.ss3.rewriting.document import Document, words_of
from jaxss.io.ss3.rewriting.draws import Expected

_DIGITS = 6  # as in SS3, so that a script which samples from the expected values draws the same numbers
_EQUILIBRIUM_YEAR = -999


def _catches(run: Run, source: Expected) -> Iterator[str]:
    """A row for every fishery, year and season, as SS3 writes them."""
    fishing = run.folder.fishing
    for fleet in run.data.fisheries:
        for time in list(run.times(INITIAL))[: run.past + 1]:
            for season in run.seasons:
                observed, expected, *_ = run.landings(time.place, season, fleet)
                sd = fishing.sd[fleet.number - 1, time.place - INITIAL, season]
                # A bycatch fleet's catch only marks its times, and an initial catch calls for a line of initial F.
                new = observed if fleet.kind == BYCATCH and observed > 0 else source.catch(expected, sd)
                amount = new if observed * expected > 0 else observed
                if time.place == INITIAL and not amount and (fleet.number, season) in fishing.initial:
                    amount = -1
                year = _EQUILIBRIUM_YEAR if time.place == INITIAL else time.year
                yield words_of([year, season + 1, fleet.number, amount, sd], _DIGITS)


def _recaptures(run: Run, source: Expected) -> Iterator[str]:
    for release in releases(run):
        counts = source.recaptures(release)[: run.structure.steps - release.step]
        for period, fleet in np.argwhere(counts > 0):
            year, season = divmod(release.step + period, run.structure.seasons)
            yield words_of(
                [release.number, run.first_year + year, season + 1, fleet + 1, counts[period, fleet]], _DIGITS
            )


def _single_values(run: Run, source: Expected, document: Document) -> None:
    for name, what, column, value_of in (
        ("index", "the indices", 3, source.index),
        ("discards", "the discards", 3, source.discard),
        ("mean_size", "the mean sizes", 5, source.mean_size),
    ):
        for sample in run.samples.of(name):
            value = value_of(sample)
            if name == "discards":  # of which a negative one is ignored, and must stay so
                value = np.copysign(value, sample.numbers[column])
            if np.isfinite(value):
                first = document.starts(what, table=True)[0] + sample.place * len(sample.numbers)
                document.set(first + column, [value], _DIGITS)


def _compositions(run: Run, source: Expected, document: Document, tables: dict[str, list[int]]) -> None:
    """`tables` gives the first word of each kind."""
    for name, starts in tables.items():
        for row in compositions(run, name):
            width = len(row.sample.numbers) + name.startswith("sizes")  # whose rows begin with their method
            samples, counts = source.composition(row)
            samples = samples if row.given > 0 and row.sample.is_own else row.given
            document.set(starts[0] + (row.sample.place + 1) * width - len(counts) - 1, [samples, *counts], _DIGITS)


def _sizes_at_age(run: Run, source: Expected, document: Document) -> None:
    for sample in run.samples.of("size_at_age"):
        cells = size_at_age_cells(run, sample)
        stays = np.isnan(cells.expected) | ((cells.observed <= 0) & (cells.samples > 0))  # marked as missing
        first = document.starts("the sizes at age", table=True)[0] + sample.place * len(sample.numbers)
        document.set(first + 7, np.where(stays, cells.observed, source.size_at_age(cells)), _DIGITS)


def new_data(run: Run, source: Expected) -> Iterator[str]:
    """Rows that have no expected value, such as those outside the model's years, stay as they are.

    The kinds come in the order in which SS3 draws them.
    """
    data, document = run.data, Document(run.data.read)
    document.replace(document.starts("the catches", table=True)[0], data.catch.rows.size, list(_catches(run, source)))
    _single_values(run, source, document)
    starts = functools.partial(document.starts, table=True)
    first = {"lengths": starts("the length compositions"), "ages": starts("the age compositions")}
    _compositions(run, source, document, first)
    _sizes_at_age(run, source, document)
    sizes = {f"sizes_{i}": [first] for i, first in enumerate(starts("the size frequencies"), 1)}
    _compositions(run, source, document, sizes | {"patterns": starts("the morph compositions")})
    if run.folder.model.tags:
        rows = list(_recaptures(run, source))
        document.set(document.starts("the number of recaptures")[0], [len(rows)])
        document.replace(document.starts("the tag recaptures", table=True)[0], data.recaptures.rows.size, rows)
    return document.lines()
