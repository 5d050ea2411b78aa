"""Which tables go into which of SS3's output files, and in what order."""

import functools
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.io.files import result_set
from jaxss.io.ss3.fishing import POPE
from jaxss.io.ss3.outputs import VERSION_LINE, write_outputs
from jaxss.io.ss3.reports import (
    at_age,
    biology,
    compositions,
    definitions,
    equilibria,
    fits,
    likelihood,
    parameters,
    recruitment,
    selectivity,
    series,
    tags,
    uncertainty,
)
from jaxss.io.ss3.reports.admb import Unbounded, hessian_files, write_hessian
from jaxss.io.ss3.reports.database import composition_database
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.writer import Rows, write_rows
from jaxss.io.ss3.starter import Starter

REPORTS = ("Report.sso", "CompReport.sso", "covar.sso", "Forecast-report.sso", "warning.sso", "ss_summary.sso")
_COMPOSITIONS, _EVERY = 52, frozenset(range(1, 62))
_LEAST = frozenset((1, 2, 5, 6, 14, 15, 16, 61))
_BRIEF = _EVERY - {7, 8, 11, 12, 17, 18, 24, 25, 26, 27, 29, 31, 33, 34, 37, 38, 44, 45, 46, 47, 48, 49, 50, 53, 59}


class _Table(NamedTuple):
    """One table of Report.sso."""

    number: int  # SS3's
    name: str
    rows: Callable[[Run], Rows]
    applies: object = True
    remark: str = ""  # after the heading


def _tables(run: Run, errors: uncertainty.Errors) -> list[_Table]:
    folder, data, has = run.folder, run.data, run.samples.of
    method = "Pope's_approx" if folder.fishing.method == POPE else "Continuous_F"
    return [
        _Table(1, "DEFINITIONS", definitions.definitions),
        _Table(2, "LIKELIHOOD", likelihood.likelihood, remark=f"{run.fit.objective:.10g}"),
        _Table(4, "Parm_devs_detail", likelihood.deviation_details, any(x.block == "parm_dev" for x in run.lines)),
        _Table(3, "Input_Variance_Adjustment", definitions.variance_adjustments),
        _Table(5, "PARAMETERS", parameters.parameters),
        _Table(6, "DERIVED_QUANTITIES", functools.partial(uncertainty.derived_quantities, errors=errors)),
        _Table(7, "MGparm_By_Year_after_adjustments", parameters.biology_by_year),
        _Table(8, "selparm(Size)_By_Year_after_adjustments", selectivity.length_parameters),
        _Table(9, "selparm(Age)_By_Year_after_adjustments", selectivity.age_parameters),
        _Table(10, "RECRUITMENT_DIST", recruitment.distribution),
        _Table(11, "MORPH_INDEXING", definitions.morph_indexing),
        _Table(13, "MOVEMENT", biology.movement, folder.model.moves),
        _Table(14, "EXPLOITATION", series.exploitation),
        _Table(15, "CATCH", series.catch),
        _Table(16, "TIME_SERIES", series.time_series, remark=f"BioSmry_age:_{folder.starter.summary_age} {method}"),
        _Table(17, "SPR_SERIES", equilibria.spr_series),
        _Table(61, "ANNUAL_TIME_SERIES", series.annual_series),
        _Table(18, "Kobe_Plot", series.kobe),
        _Table(19, "SPAWN_RECRUIT", recruitment.spawn_recruit),
        _Table(20, "SPAWN_RECR_CURVE", recruitment.curve),
        _Table(22, "INDEX_2", fits.indices, has("index"), "annual"),
        _Table(21, "INDEX_1", fits.index_summary, remark="summary"),
        _Table(23, "INDEX_3", fits.index_parameters, remark="Qparms"),
        _Table(24, "DISCARD_SPECIFICATION", fits.discard_settings, has("discards")),
        _Table(25, "DISCARD_OUTPUT", fits.discards, has("discards")),
        _Table(26, "MEAN_BODY_WT_OUTPUT", fits.mean_sizes, has("mean_size")),
        _Table(27, "FIT_LEN_COMPS", compositions.length_fits, has("lengths")),
        _Table(28, "FIT_AGE_COMPS", compositions.age_fits, has("ages")),
        _Table(29, "FIT_SIZE_COMPS", compositions.size_fits, data.size_methods),
        _Table(31, "LEN_SELEX", selectivity.by_length),
        _Table(32, "AGE_SELEX", selectivity.by_age),
        _Table(33, "ENVIRONMENTAL_DATA", definitions.environment, data.variables),
        _Table(34, "TAG_Recapture", tags.recaptures, folder.model.tags),
        _Table(35, "NUMBERS_AT_AGE", at_age.numbers_at_age),
        _Table(36, "BIOMASS_AT_AGE", at_age.biomass_at_age),
        _Table(37, "NUMBERS_AT_LENGTH", at_age.numbers_at_length),
        _Table(38, "BIOMASS_AT_LENGTH", at_age.biomass_at_length),
        _Table(39, "F_AT_AGE", at_age.f_at_age),
        _Table(40, "CATCH_AT_AGE", at_age.catch_at_age),
        _Table(41, "DISCARD_AT_AGE", at_age.discards_at_age),
        _Table(42, "BIOLOGY", biology.at_length),
        _Table(43, "Natural_Mortality", biology.natural_mortality),
        _Table(44, "AGE_SPECIFIC_K", biology.k_at_age, folder.biology.k_ages),
        _Table(45, "Growth_Parameters", biology.growth_parameters),
        _Table(46, "Seas_Effects", biology.seasonal_effects, any(folder.biology.seasonal)),
        _Table(47, "Biology_at_age_in_endyr", biology.at_age),
        _Table(48, "MEAN_BODY_WT(Begin)", biology.weight_series),
        _Table(49, "MEAN_SIZE_TIMESERIES", biology.length_series),
        _Table(50, "AGE_LENGTH_KEY", biology.age_length_keys),
        _Table(51, "AGE_AGE_KEY", biology.ageing_keys, run.stock.ageing),
        _Table(59, "Dynamic_Bzero", at_age.with_and_without_fishing),
        _Table(54, "SPR/YPR_Profile", equilibria.yield_profile, run.stock.yields),
    ]


def wanted_reports(starter: Starter) -> set[int]:
    """The numbers of the tables that the starter's report detail asks for."""
    bases = [{-100: frozenset[int](), -101: _EVERY, -102: _BRIEF}[x] for x in starter.report_list if -102 <= x <= -100]
    wanted = set({1: _EVERY, 2: _BRIEF}.get(starter.report_detail, _LEAST))
    if starter.report_detail == 3:
        wanted = set((bases[-1] or _LEAST) if bases else _LEAST)
    for number in starter.report_list:
        wanted = wanted | {number} if number > 0 else wanted - {-number}
    return wanted


def _heading(run: Run) -> Rows:
    """r4ss takes the first line with "ime" in it for the time, which must be the same in every file."""
    yield from (VERSION_LINE, f"StartTime: {time.ctime(run.started)}")


def _about_the_run(run: Run, hessian: Unbounded | None) -> Rows:
    fit, starter, seconds = run.fit, run.folder.starter, round(time.time() - run.started)
    yield f"EndTime: {time.ctime()}"
    yield f"This run took: {seconds // 3600} hours, {seconds // 60 % 60} minutes, {seconds % 60} seconds."
    yield from (("Data_File:", starter.data_name), ("Control_File:", starter.control_name))
    yield "Start_parm_values_from_SS.PAR" if run.folder.parms.par else "Start_parm_values_from_control_file"
    yield from ("", ("Convergence_Level:", fit.verdict.max_gradient if fit.verdict else None, "is_final_gradient"))
    if hessian is None:
        yield "Hessian: Not requested."
    elif hessian.log_determinant is None:  # r4ss stops unless there is a number
        yield "Hessian: 0 stands for ln(determinant). Hessian is not positive definite: see warning.sso."
    else:
        yield "Hessian:", hessian.log_determinant, "is ln(determinant)."
    yield from (("Final_phase:", fit._layout.phase.max(initial=0)), ("N_iterations:", fit._evaluations))
    yield from (f"total_LogL: {fit.objective:.10g}", "")


def _report(run: Run, errors: uncertainty.Errors, hessian: Unbounded | None) -> Rows:
    wanted = wanted_reports(run.folder.starter)
    tables = [(table, bool(table.applies) and table.number in wanted) for table in _tables(run, errors)]
    yield from (*_heading(run), *_about_the_run(run, hessian), "#_KeyWords_of_tables_available_in_report_sso")
    yield from (f"{'Y' if shown else 'N'} {table.name} report:{table.number}" for table, shown in tables)
    for table in (table for table, shown in tables if shown):
        yield from ("", selectivity.forecast_selectivity(run)) if table.number == 8 else ()
        yield from ("", f"{table.name} report:{table.number} {table.remark}".rstrip())
        yield from table.rows(run)
    yield ""


def _headed(run: Run, rows: Rows) -> Rows:
    yield from (*_heading(run), "")
    yield from rows


def write_warnings(out: Path, notes: Sequence[str], closing: str = "") -> None:
    """warning.sso: the notes, and then the verdict or what stopped the run."""
    write_rows(out / "warning.sso", [VERSION_LINE, *(f"Note {i}: {x}" for i, x in enumerate(notes, 1)), closing])


def verdict_of(run: Run) -> str:
    """In words, with the model's cautions."""
    fit = run.fit
    return str(
        fit.verdict or "\n".join(["Evaluated, not fitted.", *fit._problem.cautions(run.derived, fit._report.details)])
    )


def write_reports(run: Run, out: Path, notes: Sequence[str] = (), name: str = "ss3") -> None:
    """All the files take their places together, or none does. `name` is that of the par, std and cor files."""
    errors = uncertainty.Errors(run)
    with result_set(out), np.errstate(all="ignore"):
        hessian = Unbounded.of(run)
        write_outputs(run.searched, run.folder, out, errors.extra, name, run.fit)
        write_rows(out / "Report.sso", _report(run, errors, hessian))
        listed = _COMPOSITIONS in wanted_reports(run.folder.starter)
        write_rows(out / "CompReport.sso", _headed(run, composition_database(run) if listed else iter(())))
        write_rows(out / "Forecast-report.sso", _headed(run, equilibria.forecast_report(run)))
        write_rows(out / "covar.sso", _headed(run, uncertainty.covariances(run, errors)))
        written = write_hessian(run, errors, hessian, out, name)
        write_warnings(out, notes, verdict_of(run))
    for earlier in set(hessian_files(name)).difference(written):
        (out / earlier).unlink(missing_ok=True)
