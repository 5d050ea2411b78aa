"""ss3.par and ss_summary.sso, in SS3's layout and with its labels."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.version import __version__
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.io.files import write_text
from jaxss.io.ss3.derived import Derived, Quantities
from jaxss.io.ss3.fishing import POPE
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.par_writer import write_par
from jaxss.io.ss3.parameter_lines import BLOCKS, Line
from jaxss.io.ss3.recruitment import ALPHA_BETA
from jaxss.io.ss3.reporting import as_reported
from jaxss.stock.observation.data import tables_of

VERSION_LINE = f"#V3.30;_layout_of_Stock_Synthesis;_written_by_jaxss_{__version__}"
_HEADINGS = {
    "MGparm": "BIOLOGY", "SRparm": "SPAWN_RECR", "init_F": "Init_F", "F_rate": "F", "Q_parm": "Catchability",
    "selparm": "Selectivity", "TG_parm": "Tag_Recapture", "parm_dev": "Parm_Dev",
}  # fmt: skip
_DATA_LABELS = {
    "index": "Survey", "discards": "Discard", "mean_size": "Mean_body_wt", "length_comps": "Length_comp",
    "age_comps": "Age_comp", "size_at_age": "Size_at_age", "size_comps": "Gen_Size_Comp",
    "pattern_comps": "Morphcomp", "tag_fleets": "Tag_Data_1", "tag_totals": "Tag_Data_2",
}  # fmt: skip
_PENALTY_LABELS = {
    "priors": "Parm_priors", "soft_bounds": "Parm_softbounds", "deviations": "Parm_devs",
    "ballpark": "F_Ballpark", "crash": "Crash_Pen",
}  # fmt: skip


class Estimate(NamedTuple):
    """A parameter line after a run. It is active if it was estimated."""

    value: float
    error: float
    active: bool


def _computed(fit: Fit, folder: Folder) -> dict[Line, float]:
    """The values that SS3 works out and writes over their lines' own."""
    tables, derived = fit._data_tables, fit._report.derived

    def first_q(fleet: str) -> float | None:
        return next((float(q) for part in tables.get("index", []) for q in part["q"][part["fleet"] == fleet]), None)

    found = folder.catchability.computed_values(first_q)
    for fleet in folder.data.fisheries:
        lines, unused = folder.fishing.f_lines.get(fleet.number, []), folder.fishing.solved_lines(fleet)
        if unused.any() and not folder.mode.as_ss3:  # SS3 leaves them at their starts
            (catch,) = tables["catch"]
            solved = catch["f"][(catch["fleet"] == fleet.name) & (catch["observed"] > 0)]
            found |= {line: float(f) for line, f, spare in zip(lines, solved, unused, strict=True) if spare}
    if folder.recruitment.curve == ALPHA_BETA:
        log_r0, steepness, log_alpha, _ = folder.recruitment.curve_lines
        assert log_alpha.place is not None
        alpha = np.exp(fit._values[fit._layout.places[log_alpha.place[0]]])
        compensation = alpha * derived["unfished_spawning_biomass"] / derived["unfished_recruits"]
        found |= {
            log_r0: float(np.log(derived["unfished_recruits"])),
            steepness: float(compensation / (4 + compensation)),
        }
    return found


def estimates_of(fit: Fit, folder: Folder) -> dict[Line, Estimate]:
    """Every line's. An error is zero where the run has none, as in SS3."""
    layout, computed, found = fit._layout, _computed(fit, folder), {}
    for line in folder.parms.lines:
        found[line] = Estimate(computed.get(line, line.value), 0.0, False)
        if line not in computed and line.place and line.place[0] in layout.places:
            place = int(layout.places[line.place[0]].flat[line.place[1]])
            active = place < layout.count
            error = fit._value_errors[place] if active and fit._covariance else 0.0
            found[line] = Estimate(float(fit._values[place]), float(error), active)
    return found


def _likelihood_lines(fit: Fit, folder: Folder, estimates: dict[Line, Estimate]) -> Iterator[str]:
    terms = fit._report.terms
    rows = {"TOTAL_LogL": fit.objective}
    rows |= {"Catch": terms.get("catch", 0.0)} if folder.fishing.method != POPE else {}
    rows |= {"Equil_catch": terms.get("initial_catch", 0.0)} if folder.fishing.initial else {}
    listed = {data.kind for fleet in folder.model.fleets for data in tables_of(fleet)}
    rows |= {label: terms.get(kind, 0.0) for kind, label in _DATA_LABELS.items() if kind in terms or kind in listed}
    rows |= {"Recruitment": terms.get("recruitment", 0.0), "InitEQ_regime": terms.get("initial_regime", 0.0)}
    rows["Sum_recdevs"] = sum(estimates[line].value for _, lines in folder.recruitment.series for line in lines)
    rows["Forecast_Recruitment"] = terms.get("late_recruitment", 0.0) + terms.get("implementation_error", 0.0)
    rows |= {label: terms.get(kind, 0.0) for kind, label in _PENALTY_LABELS.items()}
    yield from ("#_LIKELIHOOD ", "Label logL*Lambda", *(f"{label} {value:.10g}" for label, value in rows.items()))


def _parameter_lines(folder: Folder, estimates: dict[Line, Estimate]) -> Iterator[str]:
    yield from ("#_PARAMETERS", "#label value se active? range")
    for block in BLOCKS:
        lines = [line for line in folder.parms.lines if line.block == block]
        if block in _HEADINGS and (lines or block == "selparm"):
            yield f"#_{_HEADINGS[block]}"
        for line in lines:
            value, error, active = estimates[line]
            status = "Act" if active else "Fix"
            position = (value - line.lower) / (line.upper - line.lower + 1e-6)
            yield (
                f"{line.label} {value:.10g} {error:.6g} "
                f"{status.upper() if block == 'parm_dev' else status} {position:.6g}"
            )


class Extra(NamedTuple):
    """Derived quantities that only the full reports compute."""

    quantities: Sequence[Derived]
    indices: Sequence[Derived]
    values: Columns
    errors: Columns


def derived_lines(fit: Fit, folder: Folder, extra: Extra | None = None) -> Iterator[str]:
    """The derived quantities of the summary."""
    extra = extra or Extra((), (), {}, {})
    values, errors = fit._report.derived | extra.values, fit._errors | extra.errors
    quantities = Quantities(folder, values)

    def lines(listed: Sequence[Derived]) -> Iterator[str]:
        for one in listed:
            error = abs(one.slope(values)) * errors[one.name][one.at] if fit._covariance else 0.0
            yield f"{one.label} {one.value(values):.10g} {error:.6g}"

    yield "#_Derived_Quantities"
    for heading, listed in quantities.sections(extra.quantities).items():
        yield from (f"#_{heading}", *lines(listed))
    if not folder.weighting.extra_output.summary_biomass:
        yield from lines(quantities.from_unfished("SmryBio", "summary_biomass", quantities.every))
    yield f"#_survey_stdev {len(extra.indices)}"
    for one, start in zip(extra.indices, lines(extra.indices), strict=True):
        expected, q = (values[name][one.at] for name in (one.name, "extra_q"))
        yield f"{start} {'#exp():' if one.log else '#:'} {expected:.6g} q: {q:.6g}"
    yield from ("#_Biomass", *lines(quantities.from_unfished("TotBio", "total_biomass", quantities.every)))
    # SS3's TotCatch counts discards that survive in the past years, and the dead alone in the forecast.
    catches = np.append(fit._report.details["encountered_catch"], values.get("forecast_catch", []))
    yield from (f"TotCatch_{year} {catch:.10g} 0.0" for year, catch in zip(quantities.years, catches, strict=True))


def write_outputs(
    fit: Fit, folder: Folder, out: Path, extra: Extra | None = None, name: str = "ss3", reported: Fit | None = None
) -> None:
    """The par file, under this name, and the summary. `reported` is `as_reported` of the fit, if that is at hand."""
    estimates, starter = estimates_of(fit, folder), folder.starter
    write_par(out / f"{name}.par", fit, folder, {line: estimate.value for line, estimate in estimates.items()})
    fit = reported or as_reported(fit, folder)
    estimates = estimates_of(fit, folder)
    lines = [
        VERSION_LINE,
        f"{starter.data_name} #_DataFile ",
        f"{starter.control_name} #_Control ",
        f"Run_Date: {time.ctime()}",
        f"Final_phase: {fit._layout.phase.max(initial=0)}  N_iterations: {fit._evaluations}",
        *_likelihood_lines(fit, folder, estimates),
        *_parameter_lines(folder, estimates),
        *derived_lines(fit, folder, extra),
    ]
    write_text(out / "ss_summary.sso", "\n".join(lines) + "\n")
