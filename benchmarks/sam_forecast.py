"""`short_term` beside SAM's forecast, under each kind of target in turn.

    python benchmarks/sam_forecast.py RSCRIPT FOLDER

FOLDER is one assessment, with no mortality before spawning. Both run with several seeds, whose spread gives the
Monte Carlo error of each difference.
"""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxss as ss

DRAWS, SEEDS, YEARS = 1000, 12, 6
COLUMNS, ENDS = ["mean_f", "recruits", "spawning_biomass", "catch", "landings"], ["median", "lower", "upper"]


def quantiles(fit, targets, seed):
    """By year, quantity and end."""
    tables = ss.short_term(fit, dict(enumerate(targets, fit.model.last_year)), n=DRAWS, seed=seed).tables
    parts = tables["medians"], *(tables["intervals"].xs(end, level="end") for end in ENDS[1:])
    return np.stack([part[COLUMNS] for part in parts], axis=-1)


def main(rscript, folder):
    warnings.simplefilter("ignore", ss.ModelWarning)
    fit, here = ss.fit(ss.read(folder), progress=False), Path(__file__)
    steady = quantiles(fit, [ss.Target(f_scale=1)] * YEARS, 0)[..., 0]
    catch, landings, ssb = 0.9 * steady[1, 3], 0.7 * steady[3, 4], steady[5, 2]
    given = {"f_scale": 1}, {"catch": catch}, {"f": 0.25}, {"landings": landings}, {"next_ssb": ssb}, {"f_scale": 1}
    ours = np.log([quantiles(fit, [ss.Target(**x) for x in given], seed) for seed in range(SEEDS)])
    command = rscript, here.with_suffix(".R"), here.with_name("sam.R"), folder, DRAWS, SEEDS, catch, landings, ssb
    lines = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    theirs = np.log([list(map(float, x.split()[2:])) for x in lines if x.startswith("year ")]).reshape(ours.shape)
    gap = ours.mean(axis=0) - theirs.mean(axis=0)
    error = np.sqrt((ours.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / SEEDS)
    for i, end in enumerate(ENDS):
        cells = [
            [f"{100 * x:+.1f} ({100 * se:.1f})" for x, se in zip(*row, strict=True)]
            for row in zip(gap[..., i], error[..., i], strict=True)
        ]
        print(f"\nThe {end}: jaxss less SAM in per cent, with its standard error")
        print(pd.DataFrame(cells, [next(iter(x)) for x in given], COLUMNS).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
