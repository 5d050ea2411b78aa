"""The fits to indices, discards, mean sizes and sizes at age."""

from typing import NamedTuple

import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.reports.run import FIRST, Run
from jaxss.io.ss3.reports.samples import Sample
from jaxss.io.ss3.reports.writer import NONE, Rows

_WHEN = "Area Yr Seas Subseas Month Time"
_PERIODS = {"start": "beg_SuprPer", "in": "in_SuprPer", "end": "end_SuprPer", "": NONE}


def _use(sample: Sample) -> int:
    return 1 if sample.used else -1


def _shape(run: Run, fleet: FleetLine) -> list[float | None]:
    """The offset and the power of a catchability, where it has them."""
    lines = run.folder.catchability.lines[fleet.number]
    return [run.estimates[lines[name]].value if name in lines else None for name in ("offset", "power")]


def index_errors(sample: Sample) -> tuple[float, float, float]:
    """The sd as it was read, with the fleet's adjustment, and with the extra sd too. SS3 adjusts no ignored row."""
    adjusted = sample.sd if sample.numbers[2] > 0 else sample.numbers[4]
    return sample.numbers[4], adjusted, sample.found("sd") + (adjusted - sample.fitted_sd)


def _index_residual(run: Run, sample: Sample) -> float:
    observed, expected = sample.numbers[3], sample.found("expected")
    return (
        np.log(observed / expected)
        if run.data.index_setup.rows[sample.fleet.number - 1, 2] >= 0
        else observed - expected
    )


def indices(run: Run) -> Rows:
    """INDEX_2: each observation."""
    yield "NOTE: Calc_Q is the catchability. Eff_Q is the expected value over Vuln_bio, and so includes any power"
    yield f"Fleet Fleet_name {_WHEN} Vuln_bio Obs Exp Calc_Q Eff_Q SE SE_input Dev Like Like+log(s) SuprPer Use"
    for sample in run.samples.of("index"):
        expected, q, (_, adjusted, sd) = np.float64(sample.found("expected")), sample.found("q"), index_errors(sample)
        offset, power = [None] * 2 if run.folder.catchability.floats(sample.fleet) else _shape(run, sample.fleet)
        vulnerable = (expected / q) ** (1 / (1 + (power or 0))) - (offset or 0)
        effective = expected / vulnerable if run.data.index_setup.rows[sample.fleet.number - 1, 2] >= 0 else None
        nll = sample.found("nll")
        fit = (_index_residual(run, sample), nll - np.log(sd), nll) if sample.used else (NONE,) * 3
        cells = vulnerable, sample.numbers[3], expected, q, effective, sd, adjusted
        yield *sample.when(), *cells, *fit, _PERIODS[sample.period], _use(sample)


def index_summary(run: Run) -> Rows:
    """INDEX_1: each fleet's settings and residuals."""
    yield (
        "Fleet Link Link+ ExtraStd BiasAdj Float Qbase Num=0/Bio=1 Err_type N Npos RMSE logL mean_input_SE",
        "Input+VarAdj Input+VarAdj+extra VarAdj New_VarAdj penalty_mean_Qdev rmse_Qdev Offset Power fleetname",
    )
    for fleet, setup in zip(run.data.fleets, run.data.index_setup.rows, strict=True):
        if samples := [sample for sample in run.samples.of("index") if sample.fleet == fleet]:
            used = [sample for sample in samples if sample.used]
            count, added = max(len(used), 1), run.folder.weighting.adjustment(kinds.INDEX, fleet.number)
            rmse = np.sqrt((sum(_index_residual(run, sample) ** 2 for sample in used) + 1e-9) / count) * bool(used)
            errors = np.reshape([index_errors(sample) for sample in used], (-1, 3)).sum(axis=0) / count
            yield (
                fleet.number, *run.folder.catchability.setup[fleet.number], samples[0].found("q"), setup[1:3],
                len(samples), len(used), rmse, sum(sample.found("nll") for sample in used), errors, added,
                added + rmse - errors[0], 0, 0, *_shape(run, fleet), fleet.name,
            )  # fmt: skip
    # r4ss drops the last two lines here.
    yield "#_The_deviations_of_catchability_are_penalised_under_Parm_devs,"
    yield "#_so_their_two_columns_are_zero,_as_in_SS3"


def index_parameters(run: Run) -> Rows:
    """The place of each fleet's catchability, and of its extra sd, among their lines."""
    places = {line: i for i, line in enumerate((line for line in run.lines if line.block == "Q_parm"), 1)}
    yield from ("#", "Fleet Q_parm_assignments")
    for fleet in run.data.fleets:
        own = {name: places[line] for name, line in run.folder.catchability.lines.get(fleet.number, {}).items()}
        yield fleet.number, own.get("base", 0), NONE, own.get("extraSD", 0), NONE, fleet.name


def discard_settings(run: Run) -> Rows:
    """DISCARD_SPECIFICATION."""
    yield "#_units: 1 those of the catch; 2 a fraction of the catch; 3 numbers"
    yield "#_errors: above 0 the degrees of a t; 0 normal with a CV; -1 normal; -2 lognormal; -3 truncated normal"
    yield "#_Fleet units errtype"
    for fleet, units, error in sorted(run.data.discard_setup.rows.astype(int).tolist()):
        yield fleet, units, error, "#", run.data.fleets[fleet - 1].name


def discard_error(run: Run, sample: Sample) -> int:
    """SS3's number for the type of error."""
    return int(next((row[2] for row in run.data.discard_setup.rows[::-1] if row[0] == sample.fleet.number), 0))


def discards(run: Run) -> Rows:
    """DISCARD_OUTPUT."""
    yield (
        f"Fleet Fleet_Name {_WHEN} Obs Exp Std_in Std_use Dev Like Like+log(s) SuprPer Use",
        "Obs_cat Exp_cat catch_mult exp_cat*catch_mult F_rate",
    )
    for sample in run.samples.of("discards"):
        observed, expected, error = abs(sample.numbers[3]), sample.found("expected"), discard_error(run, sample)
        log_sd = run.folder.model.count_log_sd * np.log(sample.sd)
        own = sample.found("nll") - log_sd * (error != -3)
        residual = np.log(observed / expected) if error == -2 else observed - expected
        at, catch = (FIRST + sample.year - run.first_year, sample.season - 1), np.full(5, np.nan)
        if sample.fleet in run.data.fisheries:
            catch = np.append(
                run.landings(*at, sample.fleet), run.fished.f[*at, run.data.fisheries.index(sample.fleet)]
            )
        fit = (residual, own, own + log_sd) if sample.used else (NONE,) * 3
        cells = observed, expected, sample.numbers[4], sample.sd
        yield *sample.when(), *cells, *fit, _PERIODS[sample.period], _use(sample), catch


def mean_size_cv(run: Run, sample: Sample) -> float:
    """After the fleet's adjustment."""
    cv = sample.numbers[6] + run.folder.weighting.adjustment(kinds.MEAN_SIZE, sample.fleet.number)
    return cv if cv > 0 else 0.001


def mean_sizes(run: Run) -> Rows:
    """MEAN_BODY_WT_OUTPUT."""
    yield f"log(L)_based_on_T_distribution_with_DF=_{run.data.mean_size_degrees:g}"
    yield f"Fleet Fleet_Name {_WHEN} Part Type Obs Exp CV Dev NeglogL Neg(logL+log(s)) Use"
    for sample in sorted(run.samples.of("mean_size"), key=lambda sample: sample.place):
        observed, expected, cv = sample.numbers[5], sample.found("expected"), mean_size_cv(run, sample)
        nll, log_sd = sample.found("nll"), run.folder.model.count_log_sd * np.log(sample.label("sd"))
        fit = (observed - expected, nll - log_sd, nll) if sample.used else (None,) * 3
        signed = sample.fleet.number * _use(sample)
        yield signed, *sample.when()[1:], sample.numbers[3:6], expected, cv, *fit, _use(sample)


class SizesAtAge(NamedTuple):
    """One row of the file, by sex and age bin."""

    observed: np.ndarray
    samples: np.ndarray  # after the fleet's adjustment
    expected: np.ndarray
    sd: np.ndarray  # of one fish
    nll: np.ndarray  # NaN where nothing is fitted


def size_at_age_cells(run: Run, sample: Sample) -> SizesAtAge:
    """The fit to one row of sizes at age."""
    observed, given = np.split(sample.numbers[7:], 2)
    samples = np.where(
        given > 0, given * run.folder.weighting.adjustment(kinds.SIZE_AT_AGE, sample.fleet.number), given
    )
    found, labels, rows = sample.block.found, sample.block.table.labels, sample.rows
    bins, (expected, sd, nll) = run.data.age_bins, np.full((3, len(given)), np.nan)
    cell = np.searchsorted(bins, labels["age"][rows]) + len(bins) * (labels["sex"][rows] == "male")
    expected[cell], nll[cell] = found["expected"][rows], found["nll"][rows]
    sd[cell] = found["sd"][rows] * labels["samples"][rows] ** 0.5
    nll = np.where((samples > 0) & (observed > 0) & sample.used, nll, np.nan)
    return SizesAtAge(observed, samples, expected, sd, nll)
