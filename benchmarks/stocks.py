"""The small stock that several benchmarks simulate. Its data are placeholders, and its starts are the truth."""

import numpy as np

import jaxss as ss

AGES = np.arange(11)


def small_stock(years: int = 30, samples_a_year: int = 1, sigma: float = 0.6) -> ss.Model:
    span = np.arange(2001, 2001 + years)
    times = {"year": np.repeat(span, samples_a_year), "month": np.tile(np.linspace(2, 11, samples_a_year), years)}
    ages = ss.AgeComps(times | {"samples": 100} | {str(age): 1.0 for age in AGES})
    weights = {str(age): 0.1 * (1 + age) * np.array([1, 1, age > 2]) for age in AGES}

    def selectivity(name: str, age: float) -> ss.Logistic:
        return ss.Logistic(ss.Param(age, (0, 10), prior=ss.Normal(age, 0.4), name=f"{name}_a50"), 2.0)

    curve = ss.BevertonHolt(ss.Param(7.5, (4, 12), prior=ss.Normal(7.5, 0.25), name="log_r0"), 0.8)
    deviations = ss.RecruitDeviations(2001, ss.Param(np.zeros(years), (-8, 8), name="deviations"))
    catch = {"year": span, "catch": 130 * np.sin(np.linspace(0.3, 2.6, years))}
    return ss.Model(
        2001,
        span[-1],
        10,
        [ss.Biology(ss.Param(0.25, (0.05, 0.8), prior=ss.Normal(0.25, 0.02), name="mortality"))],
        ss.Recruitment(curve, sigma, deviations),
        [
            ss.Fishery("trawl", None, selectivity("trawl", 3.0), [ages], catch=catch),
            ss.Survey(
                "survey",
                None,
                selectivity("survey", 2.0),
                [ages, ss.Index(times | {"value": 1.0, "sd": 0.2}, log_q=0.0)],
            ),
        ],
        empirical_weights=ss.EmpiricalWeights({"year": 2001, "use": ["start", "middle", "fecundity"]} | weights),
    )
