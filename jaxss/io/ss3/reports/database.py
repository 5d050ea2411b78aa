"""CompReport.sso: every bin of every composition, size at age and recapture."""

import itertools
from collections.abc import Iterable

import numpy as np

from jaxss.io.ss3.reports.compositions import Composition
from jaxss.io.ss3.reports.fits import size_at_age_cells
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.samples import Sample
from jaxss.io.ss3.reports.tags import recapture_rows
from jaxss.io.ss3.reports.writer import NONE, Cell, Rows, line

_COLUMNS = (
    "Yr Month Seas Subseas Time Fleet Area Repl. Sexes Kind Part Ageerr Sex Lbin_lo Lbin_hi Bin Obs Exp Pearson "
    "Nsamp_adj Nsamp_in effN Like Cum_obs Cum_exp SuprPer Used?"
)


def _replicated(samples: Iterable[Sample]) -> Iterable[tuple[Sample, str]]:
    """Each with its first columns, which number the rows in turn that share a subseason."""
    for _, alike in itertools.groupby(samples, lambda sample: (sample.year, sample.season, sample.subseason)):
        for count, s in enumerate(alike, 1):
            month = abs(s.numbers[1]) % 1000  # as the file gives it, even for a sample of the whole season
            yield s, line(s.year, month, s.season, s.subseason, s.time, s.fleet.number, s.fleet.area, count)


def _last_columns(sample: Sample) -> str:
    return f"{'Sup' if sample.period else NONE} {NONE if sample.used else 'skip'}"


def _likelihoods(row: Composition) -> np.ndarray:
    """By cell. The terms of a Dirichlet row that belong to no cell are shared equally."""
    observed, expected = row.observed, row.expected
    if not row.concentration:
        return row.samples * observed * np.log((observed + 1e-12) / (expected + 1e-12))
    from scipy.special import gammaln

    own = gammaln(row.concentration * expected) - gammaln(row.samples * observed + row.concentration * expected)
    return own + (row.sample.found("nll") - own.sum()) / len(own)


class _Bins:
    """Writes compositions, a line for each bin.

    SS3 lists a row of males alone twice if the row before it ended with females, and calls the first copy females.
    """

    def __init__(self, as_ss3: bool) -> None:
        self.as_ss3, self.after_females = as_ss3, False

    def __call__(self, row: Composition, start: str, kind: str, method: Cell, ends: tuple[Cell, Cell]) -> Rows:
        twice = self.as_ss3 and self.after_females and row.sexes == 2 and kind != "SIZE"
        self.after_females = not row.male[-1]
        males = [False] * len(row.male) * twice + row.male.tolist()
        bins, observed, expected, nll = (
            np.tile(x, 1 + twice) for x in (row.bin, row.observed, row.expected, _likelihoods(row))
        )
        fitted = np.where(row.sample.used & (row.samples > 0) & (expected != 0) & (expected != 1), 1.0, np.nan)
        pearson = (observed - expected) / np.sqrt(expected * (1 - expected) / row.dirichlet_samples)
        edges = np.abs(row.run.data.size_methods[int(row.name[6:]) - 1].bins) if kind == "SIZE" else row.bins
        sizes = abs(row.samples), row.samples if kind == "SIZE" else row.given, fitted * row.effective_samples
        columns = edges[bins], observed, expected, fitted * pearson, *sizes, fitted * nll
        table = np.column_stack(np.broadcast_arrays(*columns, np.cumsum(observed), np.cumsum(expected)))
        first = [line(start, row.sexes, kind, row.part, method, sex, *ends) for sex in (1, 2)]
        last = _last_columns(row.sample)
        return ((first[male], numbers, last) for male, numbers in zip(males, table, strict=True))


def _sizes_at_age(run: Run, sample: Sample, start: str) -> Rows:
    cells, (sexes, part, method) = size_at_age_cells(run, sample), sample.numbers[3:6]
    z = (cells.observed - cells.expected) / cells.sd + 0 * cells.nll
    kind, bins = "L@A" if method > 0 else "W@A", run.data.age_bins
    table = np.column_stack(np.broadcast_arrays(
        np.repeat([1, 2][: run.data.sexes], len(bins)), cells.sd, len(run.data.data_bins),
        np.tile(bins, run.data.sexes), cells.observed, cells.expected, z * np.sqrt(cells.samples), cells.samples,
        np.nan, z**-2, cells.nll, np.nan, np.nan,
    ))  # fmt: skip
    for row, nll in zip(table, cells.nll, strict=True):  # SS3's row is one cell short where nothing is fitted
        yield start, sexes, kind, part, method, row[: -1 if np.isnan(nll) else None], _last_columns(sample)


def _observations(run: Run) -> Rows:
    bins = _Bins(run.folder.mode.as_ss3)
    for fleet in run.data.fleets:
        own = {
            name: _replicated(s for s in run.samples.of(name) if s.fleet == fleet)
            for name in ("lengths", "ages", "size_at_age")
        }
        for sample, start in own["lengths"]:
            row = Composition(run, "lengths", sample)
            yield from bins(row, start, "LEN", 0, (1, 1))
        for sample, start in own["ages"]:
            row = Composition(run, "ages", sample)
            yield from bins(row, start, "AGE", abs(sample.numbers[5]), row.length_range)
        for sample, start in own["size_at_age"]:
            yield from _sizes_at_age(run, sample, start)
    for number, method in enumerate(run.data.size_methods, 1):
        for sample, start in _replicated(sorted(run.samples.of(f"sizes_{number}"), key=lambda sample: sample.place)):
            row = Composition(run, f"sizes_{number}", sample)
            yield from bins(row, start, "SIZE", number, (method.units, method.scale))
    for sample, start in _replicated(sorted(run.samples.of("patterns"), key=lambda sample: sample.place)):
        row = Composition(run, "patterns", sample)
        for cells in np.column_stack([row.bins[row.bin], row.observed, row.expected]):
            yield start, "1 GP% 0 0 0 0 0", cells, None, row.given, "NA NA NA NA NA", _last_columns(sample)
    yield from recapture_rows(run) if run.folder.model.tags else ()


def composition_database(run: Run) -> Rows:
    """r4ss reads the bins from the first 25 lines, and drops the line before the last."""
    data, axis = run.data, run.structure.length_axis
    edges = data.data_bins if len(data.data_bins) else np.zeros(2)  # SS3's mark of no length data
    middles = edges + np.append(np.diff(edges), np.diff(edges)[-1:]) / 2
    for name, lower, middle in (("Pop", axis.edges, axis.values), ("Data", edges, middles)):
        yield from (f"Size_Bins_{name[:3].lower()}", (f"{name}_Bin:", np.arange(1, len(lower) + 1)))
        yield from (("Length:", lower), ("Len_mid:", middle))
    yield "Method_for_Lbin_definition_for_agecomp_data:", data.length_range_method if len(data.age_bins) else 0
    yield "For_SIZE,_Ageerr_is_the_method,_Lbin_lo_its_units_and_Lbin_hi_its_scale"
    yield "For_L@A_and_W@A,_Lbin_lo_is_the_sd_of_size_at_age"
    yield "For_tags,_Repl._is_the_release;_Bin_is_the_fleet_in_TAG1_and_the_period_in_TAG2"
    yield from ("", "Composition_Database", _COLUMNS)
    closing = line(run.first_year, -np.ones(len(_COLUMNS.split()) - 1))
    rows = _observations(run)
    yield next(rows, closing)
    yield from rows
    yield from (closing, "End_comp_data")
