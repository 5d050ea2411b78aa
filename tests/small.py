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


def stock(*fleets, last_year=2008, **changes):
    fields = {
        "females": [biology()],
        "recruitment": ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7)),
        "fleets": fleets or [fishery()],
        "length_bins": EDGES,
        "fishing": ss.CatchEquation(iterations=8),
    }
    return ss.Model(2001, last_year, 8, **fields | changes)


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


def sampled_stock(years=20, samples=100, catch=None, **changes):
    """Ages 0 to 8 with a survey. Its data are placeholders, and its starts are the truth."""
    span, weights = np.arange(2001, 2001 + years), 0.1 * (1 + AGES)
    ages = {"year": span, "samples": samples} | {str(age): 1.0 for age in AGES}
    catch = 110 * np.sin(np.linspace(0.3, 2.6, years)) if catch is None else catch

    def curve(name, l50):
        return ss.Logistic(ss.Param(l50, (0, 8), name=f"{name}_a50"), ss.Param(2.0, (0.3, 8), name=f"{name}_width"))

    deviations = ss.RecruitDeviations(2001, ss.Param(np.zeros(years), (-5, 5), name="deviations"))
    index = ss.Index({"year": span, "value": 1000.0, "sd": 0.15})
    fields = {
        "females": [ss.Biology(M)],
        "empirical_weights": ss.EmpiricalWeights(
            {"year": 2001, "use": ["start", "middle", "fecundity"]}
            | {str(age): [w, w, w * (age > 2)] for age, w in zip(AGES, weights, strict=True)}
        ),
        "recruitment": ss.Recruitment(
            ss.BevertonHolt(ss.Param(np.log(R0), (4, 12), name="log_r0"), 0.7), 0.5, deviations
        ),
        "fleets": [
            ss.Fishery("trawl", None, curve("trawl", 3.0), [ss.AgeComps(ages)], catch={"year": span, "catch": catch}),
            ss.Survey("survey", None, curve("survey", 1.5), [index, ss.AgeComps(ages)]),
        ],
    }
    return ss.Model(2001, span[-1], 8, **fields | changes)


def observed_stock(seed=1, **changes):
    """That stock, with one simulated data set in its tables."""
    model = sampled_stock(**changes)
    data = ss.simulate(model, seed=seed, process=True, exact=["catch"])
    drawn, edits = data.observations, {}
    for fleet, shares in zip(("trawl", "survey"), drawn["age_comps"].reshape(2, -1, len(AGES)), strict=True):
        edits |= {f"fleets.{fleet}.data.age_comps.table.{age}": shares[:, age] for age in AGES}
    return ss.change(model, edits | {"fleets.survey.data.index.table.value": drawn["index"][0]})
