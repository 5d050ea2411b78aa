"""The simulated rockfish stock, in plain NumPy and with no code from jaxss.

To write the example's tables anew, from the tests folder:

python -m simulated ../jaxss/examples/rockfish
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

YEARS, AGES, EDGES = np.arange(1985, 2025), np.arange(31), np.arange(8.0, 62, 2)
LENGTH_BINS, AGE_BINS = np.arange(20, 58, 2), np.arange(1, 26)
TRUTH = {
    "female_m": 0.14, "male_m": 0.15, "female_length_old": 51.0, "male_length_old": 45.0,
    "female_k": 0.19, "male_k": 0.24, "length_cv": 0.08, "log_r0": 10.3,
    "trawl_l50": 37.0, "trawl_width": 5.0, "survey_l50": 28.0, "survey_width": 8.0,
}  # fmt: skip
STEEPNESS, SIGMA, SURVEY_Q, SURVEY_SD = 0.72, 0.6, 0.5, 0.15
F = np.interp(YEARS, [1985, 1995, 2002, 2005, 2015, 2024], [0.03, 0.3, 0.25, 0.02, 0.03, 0.12])


def length_key(age):
    """By sex, age and length bin."""
    old, k = (np.array([[TRUTH[f"{sex}_{name}"]] for sex in ("female", "male")]) for name in ("length_old", "k"))
    mean = (old + (10 - old) * np.exp(-k * age))[..., None]
    return np.diff(norm.cdf(EDGES[1:], mean, TRUTH["length_cv"] * mean), prepend=0, append=1)


def selectivity(fleet):
    return 1 / (1 + 19 ** ((TRUTH[f"{fleet}_l50"] - (EDGES + 1)) / TRUTH[f"{fleet}_width"]))


def project(deviations):
    """Spawning biomass, and each fleet's fish by year, sex, age and length."""
    m = np.array([[TRUTH["female_m"]], [TRUTH["male_m"]]])
    weight, middle = 1.7e-5 * (EDGES + 1) ** 2.96, length_key(AGES + 0.5)
    fecundity = length_key(AGES)[0] @ (weight / (1 + np.exp(-0.5 * (EDGES + 1 - 37)))) * (AGES >= 1)
    r0 = np.exp(TRUTH["log_r0"])
    numbers = r0 / 2 * np.exp(-m * AGES)
    numbers[:, -1] /= 1 - np.exp(-m[:, 0])
    s0, rows = numbers[0] @ fecundity, []
    for f, deviation in zip(F, deviations, strict=True):
        s = numbers[0] @ fecundity
        expected = 4 * STEEPNESS * r0 * s / (s0 * (1 - STEEPNESS) + s * (5 * STEEPNESS - 1))
        numbers[:, 0] = expected * np.exp(deviation - SIGMA**2 / 2) / 2
        z = m + f * middle @ selectivity("trawl")
        trawl = (f * numbers * (1 - np.exp(-z)) / z)[..., None] * middle * selectivity("trawl")
        survey = (numbers * np.exp(-z / 2))[..., None] * middle * selectivity("survey")
        rows.append((s, trawl, survey, np.sum(trawl * weight), SURVEY_Q * np.sum(survey * weight)))
        left = numbers * np.exp(-z)
        numbers = np.hstack([np.zeros((2, 1)), left[:, :-2], left[:, -2:].sum(axis=1, keepdims=True)])
    return dict(
        zip(("spawning", "trawl", "survey", "catch", "index"), map(np.array, zip(*rows, strict=True)), strict=True)
    )


def binned(fish, edges, bins):
    """Proportions by year, with the females' bins and then the males'."""
    counts = (fish @ np.eye(len(bins))[np.maximum(np.searchsorted(bins, edges, "right") - 1, 0)]).reshape(len(fish), -1)
    return counts / counts.sum(axis=1, keepdims=True)


def simulate(seed=1):
    """The deviations, the true stock, and the tables of data."""
    random = np.random.default_rng(seed)
    deviations = random.normal(0, SIGMA, len(YEARS))
    stock = project(deviations)

    def sampled(proportions, bins, rows, samples):
        counts = [random.multinomial(samples, p) for p in proportions[rows]]
        table = pd.DataFrame(counts, columns=[*map(str, bins), *(f"male_{b}" for b in bins)])
        return pd.concat([pd.DataFrame({"year": YEARS[rows], "sex": "both", "samples": samples}), table], axis=1)

    tables = {"catch": pd.DataFrame({"year": YEARS, "catch": stock["catch"].round(1)})}
    index = stock["index"] * random.lognormal(0, SURVEY_SD, len(YEARS))
    tables["survey_index"] = pd.DataFrame({"year": YEARS, "value": index.round(), "sd": SURVEY_SD})
    for fleet, rows in (("trawl", slice(3, None, 2)), ("survey", slice(0, None, 2))):
        tables[f"{fleet}_lengths"] = sampled(
            binned(stock[fleet].sum(axis=2), EDGES, LENGTH_BINS), LENGTH_BINS, rows, 150
        )
        tables[f"{fleet}_ages"] = sampled(binned(stock[fleet].sum(axis=3), AGES, AGE_BINS), AGE_BINS, rows, 100)
    return deviations, stock, tables


if __name__ == "__main__":
    for name, table in simulate()[2].items():
        text = "# Simulated data. They describe no real stock.\n" + table.to_csv(index=False, lineterminator="\n")
        (Path(sys.argv[1]) / f"{name}.csv").write_text(text)
