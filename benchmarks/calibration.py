"""Checks by simulation that are too slow for the tests.

python benchmarks/calibration.py ranks     simulation-based calibration of the sampler
python benchmarks/calibration.py sigma     recruitment variability by the Laplace approximation
python benchmarks/calibration.py changes   false reports of a change in selectivity
python benchmarks/calibration.py survival  the variance of survival, and the coverage of intervals for biomass
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from stocks import small_stock

import jaxss as ss
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.parameters.layout import Layout

KEPT, THINNING = 39, 4  # ranks then take 40 values, in 8 bins


def ranks(n: int) -> None:
    model = small_stock(15)
    layout = Layout(model)
    priors = {name: param.prior for name, param in layout.params.items() if param.prior}

    def rank(seed: int) -> np.ndarray:
        random, start = np.random.default_rng([1, seed]), layout.start.copy()
        for name, prior in priors.items():
            start[layout.find(name)] = random.normal(prior.mean, prior.sd)
        data = ss.simulate(layout.with_starts(start), seed=seed, process=True, exact=["catch"])
        fit = ss.fit(model, data[0], progress=False)
        draws = ss.sample(fit, draws=KEPT * THINNING, warmup=100, chains=1, seed=seed, progress=False).draws
        return (draws[::THINNING] < data.parameters.iloc[0][draws.columns]).sum().to_numpy()

    found = np.array(side_by_side(rank, range(n))) // 5
    p = np.array([stats.chisquare(np.bincount(column, minlength=8)).pvalue for column in found.T])
    for name in priors:
        (place,) = layout.find(name)
        print(f"{name}: ranks {np.bincount(found[:, place], minlength=8)}, p = {p[place]:.2f}")
    print(
        f"All {len(p)} parameters: ranks {np.bincount(found.ravel())}; {np.sum(p < 0.05)} have p < 0.05, the "
        f"least {p.min():.3f}"
    )


def sigma(n: int) -> None:
    data = ss.simulate(small_stock(sigma=0.6), n=n, seed=1, process=True, exact=["catch"])
    fits = ss.fit_many(small_stock(sigma=0.4), data, random="recruitment")
    found = fits.estimates["recruitment.sigma"]
    print(
        f"{fits}\nThe true sigma is 0.6. "
        f"The estimates have a mean of {found.mean():.3f} and an sd of {found.std():.3f}."
    )


def survival(n: int) -> None:
    error = ss.ProcessError(ss.Param(0.2, (1e-3, 2), name="survival_sd"), mean_unbiased="survival")
    model = ss.change(small_stock(), {"process_error": error, "mortality": 0.25})
    data = ss.simulate(model, n=n, seed=1, process=True, exact=["catch"])
    fits = ss.fit_many(model, data, random="recruitment", quantities={"last": "log(spawning_biomass[-1])"}, errors=True)
    variance, truth = fits.estimates["survival_sd"] ** 2, np.log(data.results.spawning_biomass[:, -1].to_numpy())
    misses = np.abs(fits.results["last"].to_numpy() - truth) / fits.errors["last"].to_numpy()
    print(f"{fits}\nA variance of 0.04 is estimated as {variance.mean():.4f}, with an sd of {variance.std():.4f}.")
    print(f"{np.mean(misses[np.isfinite(misses)] < 1.96):.1%} of the 95 % intervals hold the last spawning biomass.")


def changes(n: int) -> None:
    model = ss.change(small_stock(15), {"fleets.trawl.age_selectivity.width": ss.Param(2.0, (0.3, 8))})
    data = ss.simulate(model, n=n, seed=1, process=True, exact=["catch"])
    reported = side_by_side(lambda i: ss.find_changes(ss.fit(model, data[i], progress=False)).alarming, range(n))
    print(f"A change was reported in {sum(reported)} of {n} data sets with constant selectivity.")


if __name__ == "__main__":
    checks = {"ranks": ranks, "sigma": sigma, "changes": changes, "survival": survival}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("-n", type=int, default=200, help="simulated data sets")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.ConvergenceWarning)
    checks[options.check](options.n)
