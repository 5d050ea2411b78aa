"""Closed loops with an assessment in them, from an empty cache. Times are processor seconds, compiling included.

python benchmarks/closed_loop.py cod DIR        DIR is what loop_ssmse.R wrote
python benchmarks/closed_loop.py long FOLDER    an SS3 folder: 1,000 replicates of 30 years, assessed every second
python benchmarks/closed_loop.py sam FOLDER     an ICES folder, beside a loop over SAM if --rscript is given
python benchmarks/closed_loop.py scaling        ten times the years, and ten times the replicates
"""

import argparse
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

os.environ.setdefault("JAXSS_CACHE", "")

import numpy as np
import pandas as pd

import jaxss as ss

HERE = Path(__file__).parent


def spent():
    return f"{time.process_time():.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"


def cod(options):
    """As SSMSE runs it: the past is resampled, and future deviations have the past's sd and no bias correction."""
    folder = Path((options.path / "model.txt").read_text().strip())
    model = ss.read(folder, par=folder / "ss3.par")
    sigma = np.std(model.recruitment.deviations.values.start, ddof=1)
    changes = [
        ss.Change("recruitment", np.exp(sigma**2 / 2)),
        ss.Change("Size_DblN_ascend_se_Fishery(1)", add=0, sd=0.2),
    ]
    sampling = [ss.Sampled("Fishery", "length_comps", every=0)]
    truth = ss.OperatingModel(model, ss.Recruits(sigma=sigma), changes, sampling, past="simulated")
    procedure = ss.Procedure(ss.Reassess(f="biomass", rule=model.advice.forecast.rule), interval=3)
    n = options.n or 200
    print(found := ss.closed_loop(truth, {"SS3's forecast": procedure}, years=6, n=n, seed=1))
    ours = time.process_time() / n
    if not (options.path / "paths.csv").exists():
        return print(spent(), found.tables["paths"].groupby("year")[["spawning_biomass", "catch"]].agg(["mean", "std"]))
    paths = pd.read_csv(options.path / "paths.csv")
    count = paths.replicate.nunique()
    theirs = float((options.path / "seconds.txt").read_text()) / count
    print(f"A replicate: {ours:.2f} s of {n} here, {theirs:.0f} s of {count} in SSMSE: {theirs / ours:.0f}x")
    from scipy.stats import ks_2samp

    for name in ("spawning_biomass", "catch"):
        for (year, a), (_, b) in zip(*(x.groupby("year")[name] for x in (found.tables["paths"], paths)), strict=True):
            gap = (a.mean() - b.mean()) / np.hypot(a.sem(), b.sem() + 1e-5 * b.mean())  # SS3 prints six digits
            print(f"{name} {year}: mean {a.mean():.4g} and {b.mean():.4g}, {gap:+.1f} errors apart;", end=" ")
            print(f"sd {a.std():.2g} and {b.std():.2g}; Kolmogorov-Smirnov p {ks_2samp(a, b).pvalue:.2f}")


def long(options):
    fit = ss.fit(ss.read(options.path))
    procedure = ss.Procedure(ss.Reassess(f="spr"), interval=2)
    print(ss.closed_loop(ss.OperatingModel(fit), {"40-10": procedure}, years=30, n=options.n or 1000, seed=1))
    print(spent())


def sam(options):
    years, n = 10, options.n or 32
    fit = ss.fit(ss.read(options.path))
    truth = ss.OperatingModel(
        fit, ss.Recruits(resample=True, years=(fit.model.last_year - 17, fit.model.last_year - 1))
    )
    procedure = ss.Procedure(ss.Reassess(f=0.3, rule=None), lag=1)
    print(ss.closed_loop(truth, {"F of 0.3": procedure}, years=years, n=n, seed=1))
    print(f"{spent()}: {(ours := time.process_time() / n):.2f} s for a replicate of {years} years")
    if options.rscript:
        command = [options.rscript, HERE / "loop_sam.R", options.path, str(years), "2"]
        theirs = float(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1])
        print(f"SAM: {theirs:.1f} s for a replicate, {theirs / ours:.1f}x")


def scaling(options):
    """Each size runs in a process of its own, after a small run that compiles."""
    if options.n is None:
        for advice in ("Shortcut", "Reassess"):
            for years, n in ((10, 64), (100, 64), (10, 640)):
                sizes = ["--n", str(n), "--years", str(years), "--advice", advice]
                subprocess.run([sys.executable, __file__, "scaling", *sizes], check=True)
        return
    model, procedure = ss.read(HERE.parent / "configs" / "age_structured.toml"), getattr(ss, options.advice)()
    procedures = {"": ss.Procedure(procedure, interval=2)}
    fit = ss.fit(ss.change(model, {"advice": None}), progress=False)
    ss.closed_loop(fit, procedures, years=options.years, n=1, seed=1, progress=False)
    before = time.process_time()
    ss.closed_loop(fit, procedures, years=options.years, n=options.n, seed=1, progress=False)
    memory = spent().partition(", ")[2]
    print(f"{options.advice}, {options.n} of {options.years} years: {time.process_time() - before:.1f} s, {memory}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", choices=("cod", "long", "sam", "scaling"))
    parser.add_argument("path", type=Path, nargs="?")
    parser.add_argument("--n", type=int, help="replicates")
    parser.add_argument("--rscript", help="an Rscript that has the package stockassessment")
    parser.add_argument("--years", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--advice", help=argparse.SUPPRESS)
    warnings.simplefilter("ignore", ss.ModelWarning)
    options = parser.parse_args()
    globals()[options.case](options)
