"""The objective, by component and by fleet."""

from collections.abc import Iterator

import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.fishing import POPE
from jaxss.io.ss3.reports.fits import size_at_age_cells
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.samples import Sample
from jaxss.io.ss3.reports.writer import NONE, Rows

# By the data file's name for each kind: the objective's term, the lambda, the label, and its two stems by fleet.
_DATA = {
    "index": ("index", kinds.INDEX, "Survey", "Surv", "Surv"),
    "discards": ("discards", kinds.DISCARD, "Discard", "Disc", "Disc"),
    "mean_size": ("mean_size", kinds.MEAN_SIZE, "Mean_body_wt", "mnwt", "mnwt"),
    "lengths": ("length_comps", kinds.LENGTH, "Length_comp", "Length", "Length"),
    "ages": ("age_comps", kinds.AGE, "Age_comp", "Age", "Age"),
    "size_at_age": ("size_at_age", kinds.SIZE_AT_AGE, "Size_at_age", "Sizeatage", "sizeatage"),
}


def _components(run: Run) -> Iterator[tuple[str, float, float | None]]:
    """Each after its weight, with the weight if it has a single one."""
    folder, terms = run.folder, run.fit._report.terms

    def weighted(label: str, term: str, kind: int | None = None) -> tuple[str, float, float | None]:
        return label, terms.get(term, 0.0), kind and run.weight_of(kind)

    yield "TOTAL", run.fit.objective, None
    yield from [weighted("Catch", "catch")] * (folder.fishing.method != POPE)
    yield weighted("Equil_catch", "initial_catch")
    yield from (weighted(label, term) for name, (term, _, label, *_) in _DATA.items() if run.samples.of(name))
    yield from [weighted("SizeFreq", "size_comps")] * bool(run.data.size_methods)
    yield from [weighted("Morphcomp", "pattern_comps", kinds.PATTERN)] * bool(run.samples.of("patterns"))
    yield from [weighted("Tag_comp", "tag_fleets"), weighted("Tag_negbin", "tag_totals")] * bool(folder.model.tags)
    yield weighted("Recruitment", "recruitment", kinds.RECRUITMENT)
    yield weighted("InitEQ_Regime", "initial_regime", kinds.REGIME)
    late = terms.get("late_recruitment", 0.0) + terms.get("implementation_error", 0.0)
    yield "Forecast_Recruitment", late, folder.recruitment.late_weight
    yield weighted("Parm_priors", "priors", kinds.PRIORS)
    yield from [weighted("Parm_softbounds", "soft_bounds")] * folder.starter.soft_bounds
    yield weighted("Parm_devs", "deviations", kinds.DEVIATIONS)
    if (ballpark := folder.model.ballpark) is not None:
        yield weighted("F_Ballpark", "ballpark", kinds.BALLPARK)
        f = float(run.annual_f[ballpark.year - run.first_year, 1])
        yield f"F_Ballpark(info_only)_{ballpark.year}_estF_tgtF", f, ballpark.f
    yield weighted("Crash_Pen", "crash", kinds.CRASH)


def recruitment_without_ramp(run: Run) -> float:
    """The penalty as it would be with the log of sigma counted in full for every early and main deviation."""
    recruitment = run.folder.model.recruitment
    count = sum(len(span) for span, _ in run.folder.recruitment.series[:2])
    informed = run.folder.model.count_log_sd * recruitment.bias_fractions().sum()
    return float(run.stock.recruits.penalty + (count - informed) * np.log(run.stock.recruits.sigma)) * bool(count)


def unweighted(run: Run, name: str, samples: list[Sample]) -> np.ndarray:
    """The likelihood of each fleet's fitted rows."""

    def nll(sample: Sample) -> float:
        return float(np.nansum(size_at_age_cells(run, sample).nll)) if name == "size_at_age" else sample.found("nll")

    fitted = [sample for sample in samples if sample.used]
    return np.bincount([s.fleet.number - 1 for s in fitted], [nll(s) for s in fitted], len(run.data.fleets))


def _by_fleet(run: Run) -> Rows:
    fleets, blocks = run.data.fleets, {block.table.kind: block for block in run.samples.blocks}

    def pair(stems: tuple[str, str], kind: int, nll: np.ndarray, has_data: np.ndarray | bool = True) -> Rows:
        weights = np.array([run.weight_of(kind, fleet.number) for fleet in fleets]) * has_data
        yield from ((f"{stems[0]}_lambda:", NONE, weights), (f"{stems[1]}_like:", weights @ nll, nll))

    yield "Fleet: ALL", *(fleet.number for fleet in fleets)
    for stem, term, kind in (("Catch", "catch", kinds.CATCH), ("Init_equ", "initial_catch", kinds.INITIAL_CATCH)):
        block = blocks.get(term)
        sums = [block.found["nll"][block.table.labels["fleet"] == f.name].sum() if block else 0.0 for f in fleets]
        yield from (
            pair((stem, stem), kind, np.array(sums)) if (term, run.folder.fishing.method) != ("catch", POPE) else ()
        )
    for name, (_, kind, _, *stems) in _DATA.items():
        if samples := run.samples.of(name):
            has_data = np.array([name == "mean_size" or any(s.fleet == fleet for s in samples) for fleet in fleets])
            yield from pair((stems[0], stems[1]), kind, unweighted(run, name, samples), has_data)
            for word, used in (("use", True), ("skip", False)):
                numbers = [sample.fleet.number - 1 for sample in samples if sample.used == used]
                yield f"{stems[1]}_N_{word}:", NONE, np.bincount(numbers, minlength=len(fleets))
    for method in range(1, len(run.data.size_methods) + 1):
        samples = run.samples.of(f"sizes_{method}")
        absent = np.where([any(sample.fleet == fleet for sample in samples) for fleet in fleets], 0, np.nan)
        weights = np.array([run.weight_of(kinds.SIZE, fleet.number, method) for fleet in fleets])
        total = run.fit._report.terms.get("size_comps", 0.0) if method == 1 else NONE
        yield f"SizeFreq_lambda:_{method};", NONE, weights + absent
        yield f"SizeFreq_like:_{method};", total, unweighted(run, "sizes", samples) + absent


def _by_tag_group(run: Run) -> Rows:
    tags, blocks = run.folder.model.tags, {block.table.kind: block for block in run.samples.blocks}
    assert tags is not None
    groups, used = range(1, len(tags.releases) + 1), tags.releases.flags("used", True)
    yield from ("#", ("Tag_Group: ALL", *groups))
    for stem, term, kind in (
        ("Tag_comp", "tag_fleets", kinds.TAG_FLEETS),
        ("Tag_negbin", "tag_totals", kinds.TAG_TOTALS),
    ):
        nll = blocks[term].found["nll"].reshape(len(groups), -1)[:, tags.mixing :].sum(axis=1) * used
        weights = np.array([run.weight_of(kind, group) for group in groups])
        yield from ((f"{stem}_Lambda", NONE, weights), (f"{stem}_Like", weights @ nll, nll))


def likelihood(run: Run) -> Rows:
    """LIKELIHOOD."""
    yield "Component logL*Lambda Lambda"
    yield from ((label, f"{value:.10g}", weight) for label, value, weight in _components(run))
    weight, whole = run.weight_of(kinds.RECRUITMENT), recruitment_without_ramp(run)
    yield "#_info_for_Laplace_calculations"
    yield "NoBias_corr_Recruitment(info_only)", weight * whole, weight
    yield "Laplace_obj_fun(info_only)", run.fit.objective + weight * (whole - float(run.stock.recruits.penalty)), None
    yield from ("#", *_by_fleet(run))
    yield from _by_tag_group(run) if run.folder.model.tags else ()


def _deviation_settings(run: Run, first: int) -> tuple[float, float, float, tuple[int, int]]:
    """Of the vector that starts at this line: its sd and correlation, the penalty's part in the sd, and its span."""
    lines, value = run.folder.parms.lines, lambda line: run.estimates[line].value
    for settings, sigma, _, cells in run.folder.selectivity.grids.values():
        if cells[0] is lines[first]:
            years = run.samples.times.years_with_data & set(range(settings[1], settings[2] + 1))
            bins = settings[4] - settings[3] + 1
            sigmas = [value(line) for line in sigma + sigma[-1:] * (bins - len(sigma))]
            return value(sigma[0]), 0.0, len(years) * np.log(sigmas).sum(), (1, len(cells))
    cells = next(vector for vector in run.folder.parms.vectors if vector[:1] == [lines[first]])
    sd, rho = map(value, lines[first - 2 : first])
    base = next(line for line in lines if lines[first - 2].label == f"{line.label}_dev_se")
    older, form = divmod(int(base.time_settings[1]) % 20, 10)
    squares = np.mean([value(line) ** 2 for line in cells])
    part = (10 * (1 - squares)) ** 2 if form == 6 else older * len(cells) * np.log(sd)
    return sd, rho, part, (int(cells[0].label.rpartition("_")[2]), int(cells[-1].label.rpartition("_")[2]))


def deviation_details(run: Run) -> Rows:
    """Parm_devs_detail: the spread and the serial correlation of each vector of deviations."""
    parms = run.folder.parms
    yield "Index Phase MinYr MaxYr N stddev Rho Like_devs Like_se mean rmse var sqrt(var) est_rho D-W"
    for number, lines in enumerate((v for v in parms.vectors if v and v[0].block == "parm_dev"), 1):
        sd, rho, part, span = _deviation_settings(run, parms.lines.index(lines[0]))
        values, penalty = np.array([run.estimates[x].value for x in lines]), run.stock.deviation_penalties
        centred, own = values - values.mean(), penalty.get(run.place_of(lines[0]) or 0, np.nan) - part
        variance, lagged = centred.var(), centred[1:] @ centred[:-1] / max(len(values) - 1, 1)
        spread = np.sqrt(1e-9 + np.mean(values**2)), variance, np.sqrt(1e-9 + variance)
        serial = lagged / (1e-9 + variance), np.sum(np.diff(values) ** 2) / (centred @ centred + 1e-9)
        phase = parms.phase_of(lines[0]) or min(lines[0].phase, -1)
        yield number, phase, *span, len(values), sd, rho, own, part, values.mean(), *spread, *serial
