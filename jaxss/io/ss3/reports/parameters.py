"""The parameters, with their priors and their values by year."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.parameters.priors import Beta, Gamma, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.parameter_lines import Line
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.writer import NONE, Cell, Rows

_PRIORS = {1: "Sym_Beta", 2: "Full_Beta", 3: "Log_Norm", 4: "Log_Norm_w/biasadj", 5: "Gamma", 6: "Normal"}
_QUANTILES = np.array([1, *range(10, 100, 10), 99])
_HEADER = (
    "Num Label Value Active_Cnt Phase Min Max Init Used Status Parm_StDev Gradient Pr_type Prior Pr_SD Pr_Like "
    "Value_again Value-1.96*SD Value+1.96*SD",
    *(f"V_{percent}%" for percent in _QUANTILES),
    "P_val P_lowCI P_hiCI",
    *(f"P_{percent}%" for percent in _QUANTILES),
)


class RowAsRead(NamedTuple):
    """A parameter line before the reader has changed any of it."""

    first: int  # among the file's words
    numbers: np.ndarray


def rows_as_read(folder: Folder) -> dict[Line, RowAsRead]:
    """The parameter lines that the control file holds. The others are generated, or are deviations or F."""
    trail, waiting = folder.parms.read.trail, dict[str, list[RowAsRead]]()
    for read in trail.reads:
        if read.table and read.what.startswith("the parameter "):
            numbers = np.array(trail.words[read.first : read.first + read.width], float)
            waiting.setdefault(read.what.removeprefix("the parameter "), []).append(RowAsRead(read.first, numbers))
    return {line: waiting[line.label].pop(0) for line in folder.parms.lines if waiting.get(line.label)}


def _prior(line: Line) -> Prior | None:
    mean, sd, kind = line.prior_mean, line.prior_sd, line.prior_type
    if sd <= 0 or (kind in (3, 4) and line.lower <= 0) or (kind == 5 and line.lower < 0):
        return None
    if kind in (3, 4):
        return LogNormal(mean - 0.5 * sd**2 * (kind == 4), sd)
    return SymmetricBeta(sd) if kind == 1 else {2: Beta, 5: Gamma, 6: Normal}[int(kind)](mean, sd)


def _prior_cells(run: Run, line: Line, value: float, error: float) -> tuple[Cell, ...]:
    """The penalty at the estimate, at the ends of its interval, and across the range."""
    if line.prior_type not in _PRIORS:
        return ("No_prior",)
    interval = np.clip(value + 1.96 * error * np.array([-1, 1]), line.lower, line.upper)
    points = np.concatenate([[value], interval, line.lower + _QUANTILES / 100 * (line.upper - line.lower)])
    prior = _prior(line)
    penalties = np.asarray(prior.penalty(*jax.device_put((points, line.lower, line.upper)))) if prior else 0 * points
    counted = run.folder.starter.all_priors or shown_phase(run, line) >= 0
    return _PRIORS[int(line.prior_type)], line.prior_mean, line.prior_sd, penalties[0] * counted, points, penalties


def shown_phase(run: Run, line: Line) -> int:
    """One that the run does not reach is given as -1."""
    parms = run.folder.parms
    if line.block == "F_rate" and parms.phase_of(line):  # which the reader brings forward to keep a par file's F
        fleet, year, season = map(int, line.label.split("_")[2::2])
        return int(run.folder.fishing.phase[fleet - 1, year - run.first_year + 1, season - 1])
    return parms.phase_of(dataclasses.replace(line, held=False) if line.held else line) or min(int(line.phase), -1)


def _status(line: Line, value: float, unmoved: bool, otherwise: str) -> str:
    position = (value - line.lower) / (line.upper - line.lower)
    nearness = "BOUND" if position in (0, 1) else "LO" if position < 0.01 else "HI" if position >= 0.99 else otherwise
    return "NO_MOVE" if unmoved else nearness


def _starts(run: Run) -> np.ndarray:
    layout, fit = run.fit._layout, run.fit
    if fit.seed is None:
        return layout.start
    if run.jitter is None:
        return np.nan * layout.start
    start, lower, upper = (x[: layout.count] for x in (layout.start, layout.lower, layout.upper))
    return np.append(jittered(start, lower, upper, run.jitter, fit.seed), layout.start[layout.count :])


def parameters(run: Run) -> Rows:
    """PARAMETERS: each one's estimate, bounds, start and prior."""
    in_vectors = {line for vector in run.folder.parms.vectors for line in vector}
    as_read, starts, active_count, near_bounds = rows_as_read(run.folder), _starts(run), 0, 0
    yield _HEADER
    for number, line in enumerate(run.lines, 1):
        (value, error, active), place = run.estimates[line], run.place_of(line)
        start = starts[place] if active and run.fit.seed is not None else line.value
        active_count += active
        first, slope = (number, line.label, value), run.fit._gradient[place] if active else NONE
        if line in in_vectors:
            kind = "F" if line.block == "F_rate" else "dev"
            if not active:
                yield *first, "_ _ _ _ _ _ NA _ _", kind
                continue
            status = _status(line, value, value == start == 0, "act") if line.block == "parm_dev" else "act"
            settings = (
                shown_phase(run, line),
                line.lower,
                line.upper,
                line.initial if kind == "F" else line.value,
                start,
            )
            yield *first, active_count, *settings, status, error, slope, kind
        else:
            shown = line
            if (
                line.phase == -99 and line in as_read and line.block != "selparm"
            ):  # the reader has taken its prior elsewhere, or has no use for it
                floats = line.block == "Q_parm" and line.held
                prior_type, phase = as_read[line].numbers[5:7]
                shown = dataclasses.replace(line, prior_type=prior_type, phase=-1 if floats and phase >= 0 else phase)
            status = _status(line, value, value == line.initial, "OK") if active else "NA"
            settings = shown_phase(run, shown), line.lower, line.upper, line.initial, start
            fitted = (active_count, *settings, status, error, slope) if active else (NONE, *settings, "NA _ _")
            yield *first, *fitted, *_prior_cells(run, shown, value, np.nan_to_num(error))
        near_bounds += status in ("BOUND", "LO", "HI")
    yield from ("#", ("Number_of_parameters:", len(run.lines)), ("Active_count:", active_count))
    yield "Number_of_active_parameters_on_or_within_1%_of_min-max_bound:", near_bounds


def changing(run: Run, lines: Sequence[Line]) -> np.ndarray:
    """By year, whether SS3 looks for new values of any of these."""
    return np.isin(run.years, [year for line in lines for year in line.changes])


def growth_changes(run: Run) -> np.ndarray:
    """Once growth has changed, it is worked out anew in every year."""
    biology = run.folder.biology
    lines = [line for kind in biology.kinds for line in (*kind["growth"], *kind["multipliers"])]
    changes = changing(run, [*lines, biology.cohort_growth])
    return changes | np.maximum.accumulate(changes & (run.years > run.first_year))


def _borrowed(run: Run) -> dict[Line, Line]:
    """Without offsets, a male's line of mortality or growth that is fixed at zero takes the female's value."""
    biology, parts = run.folder.biology, ("mortality", "growth", "multipliers", "spread")
    return {
        line: source
        for male, female in zip(biology.kinds[biology.patterns :], biology.kinds, strict=False)
        for part in parts
        for line, source in zip(male[part], female[part], strict=True)
        if biology.offsets == 1 and line.initial == 0 and line.phase < 0
    }


def biology_by_year(run: Run) -> Rows:
    """Lines that only serve the variation of another keep their own values."""
    lines = [line for line in run.lines if line.block == "MGparm"]
    own = [line for line in lines if line.time_settings]
    source = _borrowed(run)
    values = np.column_stack([run.by_year(source.get(line, line)) for line in own])
    changes = changing(run, own) | growth_changes(run)
    yield "Yr Change?", *(line.label for line in lines)
    rest = np.array([run.estimates[line].value for line in lines[len(own) :]])
    yield from ((year, change, row, rest) for year, change, row in zip(run.years, changes, values, strict=True))
