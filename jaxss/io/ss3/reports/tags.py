"""Tags at large, and their recaptures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.series import middle_of_season
from jaxss.io.ss3.reports.writer import NONE, Rows

_YEARS_LISTED_AFTER = 50  # the last. No tags are followed in them, but SS3 has rows for them.


class Release(NamedTuple):
    """Its arrays go by period, to the last that is tracked, and by fleet."""

    number: int
    row: np.ndarray  # of the data file
    step: int
    observed: np.ndarray
    expected: np.ndarray
    excess: float  # the variance of a period's total over its mean, less 1


def releases(run: Run) -> Iterator[Release]:
    """In the data file's order."""
    block = next(block for block in run.samples.blocks if block.table.kind == "tag_totals")
    expected, excess = block.found["_by_fleet"], block.found["_excess"].ravel()
    observed = block.table.cell_labels["observed"].reshape(expected.shape)
    for i, row in enumerate(run.data.releases.rows):
        step = int((row[2] - run.first_year) * run.structure.seasons + row[3] - 1)
        periods = slice(run.structure.steps - step + _YEARS_LISTED_AFTER * run.structure.seasons)
        yield Release(i + 1, row, step, observed[i, periods], expected[i, periods], excess[i % len(excess)])


def _parameters(run: Run, name: str) -> np.ndarray:
    places = run.fit._layout.places
    quantities = getattr(run.folder.model.tags, name)
    return np.array([x if isinstance(x, float) else run.fit._values[places[x.name]] for x in quantities])


def recaptures(run: Run) -> Rows:
    """TAG_Recapture."""
    initial, chronic, reported = (
        1 / (1 + np.exp(-_parameters(run, x))) for x in ("initial_loss", "chronic_loss", "reporting")
    )
    every, alive = list(releases(run)), run.stock.tags_alive
    assert alive is not None
    periods, first = np.arange(max(len(release.expected) for release in every)), min(release.step for release in every)
    yield from ((run.data.tag_mixing, "is the first period fitted"), (run.data.tag_periods, "is the period of pooling"))
    yield from ("Tag_release_info", "TAG Area Yr Seas Time Sex Age Nrelease Init_Loss Chron_Loss")
    for i, (number, row, step, *_) in enumerate(every):
        yield number, row[1:4], run.first_year + step, row[5:8], initial[i], chronic[i]
    yield "Tags_Alive", periods
    for release in every:
        left = alive[release.step - first : run.structure.steps - first, release.number - 1]
        left = np.pad(left, (0, max(len(release.expected) - len(left), 0)))  # the pooled period shows the last step
        yield release.number, left[: len(release.expected) - 1], left[-1]
    yield "Total_recaptures", periods
    yield from ((r.number, r.expected.sum(axis=1)) for r in every)
    yield from ("", "Reporting_Rates_by_Fishery", "Fleet Init_Reporting Report_Decay")
    rates = np.zeros((len(run.data.fleets), 2))
    rates[run.fishery_places] = np.column_stack([reported, _parameters(run, "reporting_decay")])
    yield from enumerate(rates, 1)
    yield "See_composition_data_output"


def recapture_rows(run: Run) -> Rows:
    """For CompReport.sso: each period's total, and then its fleets."""
    fleets, tags = run.data.fleets, run.folder.model.tags
    assert tags is not None
    for release, used in zip(releases(run), tags.releases.flags("used", True), strict=True):
        number, (_, area, *_, sex, _, _) = release.number, release.row
        for period, (observed, expected) in enumerate(zip(release.observed, release.expected, strict=True)):
            year, season = divmod(release.step + period, run.structure.seasons)
            when = run.first_year + year, None, season + 1, None, middle_of_season(run, run.first_year + year, season)
            use, total = NONE if used and period >= tags.mixing else "skip", observed.sum()
            yield *when, None, area, number, sex, "TAG2", *[None] * 5, period, total, expected.sum(), *[None] * 8, use
            shares = np.column_stack([observed / (total or 1), expected / (expected.sum() or 1)])
            for fleet, pair in zip(fleets, shares, strict=True) if len(fleets) > 1 else ():
                first = fleet.number, fleet.area, number, sex, "TAG1", *[None] * 5, fleet.number
                yield *when, *first, pair, None, total, *[None] * 6, use
