"""jaxss beside the results that SAM, WHAM and SPiCT state for their own examples.

    python benchmarks/statespace.py FOLDER [CASE ...]

FOLDER holds sam_nscod, sam_nscodcovar, sam_nsher and sam_neaHaddockPredVar (from `testmore` in fishfollower/SAM,
with `expected_series.csv` and `expected_parameters.csv` where there are any), wham_yellowtail/ex1_SNEMAYT.dat
(timjmiller/wham) and spict_albacore/pol_albacore.csv (DTUAqua/spict). Times are CPU seconds.
"""

import functools
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from scipy.stats import norm

import jaxss as ss

SCALED_YEARS = range(1993, 2006)
COD = {
    "keyLogFsta": ["0 1 2 3 4 5", *["-1 " * 6] * 2],
    "keyLogFpar": ["-1 " * 6, "0 1 2 3 4 -1", "5 6 7 8 -1 -1"],
    "keyVarF": ["0 1 1 1 1 1", *["-1 " * 6] * 2],
    "keyVarObs": ["0 1 2 2 2 2", "3 4 4 4 4 -1", "5 6 6 6 -1 -1"],
    "noScaledYears": ["13"],
    "keyScaledYears": [" ".join(map(str, SCALED_YEARS))],
    "keyParScaledYA": [f"{i} " * 6 for i in range(13)],
    "fbarRange": ["2 4"],
}
COVARIANCE = {
    "obsCorStruct": ["ID ID AR"],
    "keyCorObs": ["NA " * 5, "NA NA NA NA -1", "0 0 0 -1 -1"],
    "keyVarObs": ["0 " * 6, "1 1 1 1 1 -1", "2 3 4 5 -1 -1"],
    "fbarRange": ["2 4"],
}
HERRING = {
    "corFlag": ["1"],
    "keyLogFpar": ["-1 " * 9, "-1 0 1 2 3 4 5 6 -1", "-1 7" + " -1" * 7, "8" + " -1" * 8],
    "fbarRange": ["2 6"],
}
LEVEL = COD | {"stockRecruitmentModelCode": ["3"]}


def configure(folder, keys):
    """SAM itself needs a comment in the file."""
    (folder / "conf.cfg").write_text(
        "#\n" + "".join(f"${key}\n" + "\n".join(rows) + "\n" for key, rows in keys.items())
    )
    return folder


def sam(name, keys, folder):
    """The folder as a user would have it, with the settings of its R script in a configuration file."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder / name, Path(scratch) / name, copy_function=shutil.copyfile)
        copy.chmod(0o700)
        return ss.read(configure(copy, keys) if keys else copy), 0.0


def wham_constant(model):
    """What WHAM's objective has and jaxss's leaves out. jaxss counts a multinomial from a perfect fit."""
    constant = 0.0
    for data in (data for fleet in model.fleets for data in fleet.data):
        if isinstance(data, ss.Index):
            constant += 0.5 * np.log(2 * np.pi) * len(data.table)
        elif data.logistic_normal is None:
            shares, size = data.table.matrix(data.table.numbered_columns().values()), data.table.numbers("samples")
            shares = shares / shares.sum(axis=1, keepdims=True)
            fish = size[:, None] * shares
            constant += np.sum(gammaln(fish + 1) - xlogy(fish, shares)) - gammaln(size + 1).sum()
    return constant


def bias_corrected(model):
    """With WHAM's corrections, of both process and observation."""
    fleets = []
    for fleet in model.fleets:
        data = [replace(x, distribution="lognormal_mean") if isinstance(x, ss.Index) else x for x in fleet.data]
        changes = {"catch_distribution": "lognormal_mean"} if isinstance(fleet, ss.Fishery) else {}
        fleets.append(replace(fleet, data=data, **changes))
    return ss.change(model, {"fleets": fleets, "process_error.mean_unbiased": "both"})


def wham(all_ages, logistic, folder):
    """WHAM's example frees selectivity by age, and corrects both biases."""
    model, fleets = bias_corrected(ss.read(folder / "wham_yellowtail" / "ex1_SNEMAYT.dat")), []
    for fleet, full in zip(model.fleets, ([4, 5], [4], [2, 3, 4]), strict=True):
        values = [1.0 if age in full else ss.Param(0.5, (0, 1)) for age in range(1, 7)]
        *indices, ages = fleet.data
        data = [*indices, replace(ages, logistic_normal=ss.LogisticNormal() if logistic else None)]
        fleets.append(replace(fleet, age_selectivity=ss.SelectivityTable(values, 1), data=data))
    model = ss.change(model, {"fleets": fleets, "process_error.sd": [ss.Param(0.5, (1e-3, 10))] * all_ages})
    return model, wham_constant(model)


def spict(folder):
    """SPiCT's objective also has a prior on the sd of effort, which stays at 0.2 in a model with no effort."""
    table = pd.read_csv(folder / "spict_albacore" / "pol_albacore.csv").set_axis(["year", "catch", "index"], axis=1)
    return ss.ContinuousProduction(table), -norm.logpdf(np.log(0.2), np.log(0.4), 10)


CASES = {
    "cod": (functools.partial(sam, "sam_nscod", COD), 145.5166780755),
    "cod_covariance": (functools.partial(sam, "sam_nscodcovar", COVARIANCE), 276.9702),
    "herring": (functools.partial(sam, "sam_nsher", HERRING), 580.0000346133),
    "haddock": (functools.partial(sam, "sam_neaHaddockPredVar", {}), 977.5577),
    "cod_one_level": (functools.partial(sam, "sam_nscod", LEVEL), 148.6596),
    "cod_two_levels": (functools.partial(sam, "sam_nscod", LEVEL | {"constRecBreaks": ["1997.5"]}), 124.1155),
    "m1": (functools.partial(wham, False, False), 2354.261069),
    "m2": (functools.partial(wham, False, True), -652.221738),
    "m3": (functools.partial(wham, True, False), 1980.182259),
    "m4": (functools.partial(wham, True, True), -810.725212),
    "albacore": (spict, 2.0654938),
}
SERIES = {"cod": "sam_nscod", "herring": "sam_nsher"}


def series_gaps(fit, path):
    """The greatest relative differences in SSB, mean F and recruits, and in their errors."""
    stated, values, errors = pd.read_csv(path), [], []
    for ours, theirs in (("spawning_biomass", "ssb"), ("mean_f", "fbar"), ("settled_recruits", "recruits")):
        estimate, error = fit.results[ours].to_numpy(), fit.errors[ours].to_numpy()
        values.append(np.abs(estimate / stated[theirs] - 1).max())
        errors.append(np.abs(error / estimate / stated[f"se_log_{theirs}"] - 1).max())
    return f"{max(values):.1e} | {max(errors):.1e}"


def timed(model):
    start = time.process_time()
    return ss.fit(model, progress=False), time.process_time() - start


def main(folder, names):
    print("| Case | Stated | jaxss | Constant | Difference | Series | Errors | Converged | First fit | Again |")
    print("|---|" + "--:|" * 9)
    for name in names or CASES:
        make, stated = CASES[name]
        model, constant = make(folder)
        fit, first = timed(model)
        again = f"{timed(model)[1]:.1f}" if name == "cod" else ""
        gaps = series_gaps(fit, folder / SERIES[name] / "expected_series.csv") if name in SERIES else " | "
        print(
            f"| {name} | {stated:.4f} | {fit.objective:.4f} | {constant:.4f} | {fit.objective + constant - stated:.1e} "
            f"| {gaps} | {fit.verdict.converged} | {first:.1f} | {again} |",
            flush=True,
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
