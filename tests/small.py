"""A small stock for tests to vary."""

import numpy as np

import jaxss as ss

YEARS, AGES, EDGES, M, R0 = np.arange(2001, 2009), np.arange(9), np.arange(6.0, 70, 4), 0.25, 1000.0
SEASONS = [(12,), (3, 9)]


def biology(**changes):
    fields = {
        "mortality": M,
        "growth": ss.VonBertalanffy(10, 50, 0.3),
        "spread": ss.LengthSpread(0.1, 0.1),
        "weight": ss.WeightAtLength(1e-5, 3),
        "maturity": ss.LogisticMaturity(30, -0.4),
        "plus_group": ss.PlusGroup("none"),
    }
    return ss.Biology(**fields | changes)


def fishery(**changes):
    return ss.Fishery(**{"name": "trawl", "catch": {"year": YEARS, "catch": 50.0}} | changes)


def stock(*fleets, **changes):
    fields = {
        "females": [biology()],
        "recruitment": ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7)),
        "fleets": fleets or [fishery()],
        "length_bins": EDGES,
        "fishing": ss.CatchEquation(iterations=8),
    }
    return ss.Model(2001, 2008, 8, **fields | changes)


def comps(bins, prefix="", **columns):
    return {"year": [2001], "month": 1, "samples": 10} | {f"{prefix}{b:g}": 1.0 for b in bins} | columns


def numbers(fit):
    """By year, season, area, sex and age."""
    table = fit.tables["numbers"]
    return table.numbers.to_numpy().reshape(table.drop(columns="numbers").nunique().tolist())


def unfished(m=M):
    at_age = R0 * np.exp(-m * AGES)
    return at_age / np.where(AGES[-1] == AGES, 1 - np.exp(-m), 1)


def length_key(mean):
    from scipy.stats import norm

    return np.diff(norm.cdf(EDGES[1:], mean[:, None], 0.1 * mean[:, None]), prepend=0, append=1)


def mean_length(age):
    return 50 - 40 * np.exp(-0.3 * age)
