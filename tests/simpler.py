"""Simulated data for the simpler models, in plain NumPy. To write those of configs anew, from the tests folder:

python -m simpler ../configs/data
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

YEARS = np.arange(1991, 2021)
RATES = np.interp(YEARS, [1991, 2004, 2008, 2020], [0.03, 0.35, 0.05, 0.12])
WEIGHTS = {"alpha": 0.5, "rho": 0.8, "recruit_weight": 0.4}


def depletion():
    catch = np.array([150.0, 130, 0, 120, 100, 90, 70, 60])
    return pd.DataFrame({"period": np.arange(1, 9), "catch": catch, "index": 0.02 * (1000 - np.cumsum(catch) + catch)})


def production(shape=1.0, beta=1.0, noise=0.0 * RATES):
    """With r = 0.4, K = 1000 and q = 0.01."""
    path = [1000.0]
    for rate, error in zip(RATES[:-1], noise, strict=False):
        x = path[-1] / 1000
        path.append(path[-1] * (1 - rate + 0.4 * ((1 - x**shape) / shape if shape else -np.log(x))) * np.exp(error))
    index, catch = 0.01 * np.array(path) ** beta, RATES * path
    return pd.DataFrame({"year": YEARS, "catch": catch, "index": index, "effort": catch / index})


def ford_brody(ages):
    return 2.5 - 2.1 * 0.8 ** (ages - 2.0)


def knife_edge():
    """Fish by age from 2, with M = 0.2, a steepness of 0.6 and 100 unfished recruits."""
    ages = np.arange(2, 150)
    numbers, weight = 100 * np.exp(-0.2 * (ages - 2)), ford_brody(ages)
    biomass, rows = [numbers @ weight] * 2, []
    for rate in RATES:
        rows.append((rate * biomass[-1], 0.01 * biomass[-1], biomass[-1] / numbers.sum()))
        x = biomass[-2] / biomass[0]
        numbers = np.append(100 * 2.4 * x / (0.4 + 2 * x), numbers[:-1] * np.exp(-0.2) * (1 - rate))
        biomass.append(numbers @ weight)
    return pd.DataFrame(rows, columns=["catch", "index", "mean_weight"]).assign(year=YEARS), np.array(biomass[1:])


def cohorts():
    """Numbers and catch at ages 1 to 8, taken as each year begins, with M = 0.2."""
    vulnerability, numbers = np.array([0.2, 0.6, 1, 1, 1, 1, 1, 1]), [500 * np.exp(-0.3 * np.arange(8))]
    for year, rate in enumerate(RATES[:-1]):
        numbers.append(
            np.append(
                500 * np.exp(0.5 * np.sin(1.7 * year)), (numbers[-1] * np.exp(-0.2) * (1 - rate * vulnerability))[:-1]
            )
        )
    return np.array(numbers), numbers * RATES[:, None] * vulnerability


def by_age(matrix, years=YEARS, first=1):
    return pd.DataFrame(matrix, columns=map(str, first + np.arange(matrix.shape[1]))).assign(year=years)


def aged_fish(count=2000):
    """An asymptote of 60, k = 0.25, a CV of 0.12 and Z = 0.4, with half selection at 35."""
    age, length = np.meshgrid(np.arange(1, 13), np.arange(1, 120))
    mean = 60 * -np.expm1(-0.25 * (age + 0.3))
    fish = np.exp(-0.4 * age) * norm.pdf(length, mean, 0.12 * mean) / (1 + 19 ** ((35 - length) / 8))
    return pd.DataFrame({"age": age.ravel(), "length": length.ravel(), "count": count * fish.ravel() / fish.sum()})


if __name__ == "__main__":
    random, (numbers, catch), fish = np.random.default_rng(1), cohorts(), aged_fish(1)

    def noisy(table, **sds):
        return table.assign(**{name: table[name] * random.lognormal(0, sd, len(table)) for name, sd in sds.items()})

    tables = {
        "leslie": noisy(depletion(), index=0.08),
        "production": noisy(production().drop(columns="effort"), index=0.15),
        "delay_difference": noisy(knife_edge()[0], index=0.15, mean_weight=0.05),
        "vpa_catch": by_age(catch),
        "vpa_indices": by_age(0.1 * numbers[:, :5] * random.lognormal(0, 0.2, (30, 5))),
        "growth": fish.assign(count=random.multinomial(1500, fish["count"])).query("count > 0"),
    }
    for name, table in tables.items():
        table = table[sorted(table, key=lambda column: column != "year")]
        text = table.to_csv(index=False, float_format="%.4g", lineterminator="\n")
        (Path(sys.argv[1]) / f"{name}.csv").write_text("# Simulated data. They describe no real stock.\n" + text)
