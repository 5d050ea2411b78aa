"""The simpler models, against independent simulators with no noise, and against Sampson (1993)."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import simpler
from numpy.testing import assert_allclose
from scipy import stats

import jaxss as ss
from jaxss.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"
TABLE_2A = pd.read_csv(CONFIGS / "data" / "sampson_2a.csv", comment="#")


def fitted(model):
    fit = ss.fit(model, progress=False)
    assert fit.verdict.converged
    return fit


def test_the_concentrated_likelihood_is_the_full_one_at_its_best():
    observed, predicted = np.array([2.0, np.nan, 5, 7, 3]), np.array([1.0, 2, 2, 4, 2])
    found, logs = ss.concentrated(observed, predicted), np.delete(np.log(observed / predicted), 1)
    assert (found.q, found.sd) == pytest.approx((np.exp(logs.mean()), logs.std()), rel=1e-4)
    assert found.nll == pytest.approx(-stats.norm.logpdf(logs, logs.mean(), logs.std()).sum(), abs=1e-4)


def test_leslie():
    results = fitted(ss.Leslie(simpler.depletion())).results
    assert (results.initial, results.q) == pytest.approx((1000, 0.02))


@pytest.mark.parametrize(
    ("shape", "beta", "settings", "left_out"),
    [
        (1.0, 1.0, {}, "index"),
        (0.0, 1.0, {"shape": 0.0}, "effort"),
        (2.0, 0.6, {"shape": ss.Param(1.0, (0.1, 5)), "beta": ss.Param(1.0, (0.1, 2))}, "effort"),
        (1.0, 0.7, {"conditioned_on": "effort", "beta": 0.7}, "index"),
        (1.0, 1.0, {"errors": "process"}, "effort"),
        (1.0, 1.0, {"errors": "state_space"}, "effort"),
    ],
)
def test_surplus_production(shape, beta, settings, left_out):
    table = simpler.production(shape, beta)
    results = fitted(ss.Production(table.drop(columns=left_out), **settings)).results
    x = np.linspace(1e-4, 1, 100_001)
    yields = 400 * x * ((1 - x**shape) / shape if shape else -np.log(x))
    assert_allclose(results.biomass[:-1], table.catch / simpler.RATES, rtol=1e-4)
    assert (results.msy, results.msy_rate) == pytest.approx(
        (yields.max(), yields.max() / 1000 / x[yields.argmax()]), 1e-3
    )


def test_a_state_space_production_model_estimates_the_process_error():
    random = np.random.default_rng(3)
    table = simpler.production(noise=random.normal(0, 0.1, 30)).drop(columns="effort")
    fit = fitted(
        ss.Production(table.assign(index=table["index"] * random.lognormal(0, 0.1, 30)), sd=0.1, errors="state_space")
    )
    found = fit.parameters.loc[["process_sd", "r"]]
    assert fit.random == ("deviations",)
    assert_allclose((found.estimate - [0.1, 0.4]) / found.se, 0, atol=2.5)


def test_gulland_is_right_at_equilibrium_and_warns():
    effort = np.linspace(2, 30, 8)
    table = {"year": np.arange(8), "effort": effort, "index": 0.01 * 1000 * (1 - 0.01 * effort / 0.4)}
    fit = fitted(ss.Gulland(table))
    assert (fit.results.msy, fit.results.msy_effort) == pytest.approx((100, 20))
    assert "assumes equilibrium" in repr(fit)


def test_delay_difference_recovers_the_truth_and_equals_the_age_structured_engine():
    table, biomass = simpler.knife_edge()
    results = fitted(ss.DelayDifference(table, **simpler.WEIGHTS)).results
    assert_allclose(results.biomass, biomass, rtol=1e-5)
    weights = {str(age): max(simpler.ford_brody(age), 0) * (age > 1) for age in range(91)}
    catch = {"year": table.year, "catch": table.catch * np.exp(-0.1)}  # the engine takes it at mid-year
    model = ss.Model(
        1991, 2020, 90, [ss.Biology(0.2)], ss.Recruitment(ss.BevertonHolt(np.log(100) + 0.4, 0.6)),
        [ss.Fishery("all", age_selectivity=ss.Window(2), catch=catch)], fishing=ss.Pope(), advice=ss.Advice(),
        empirical_weights=ss.EmpiricalWeights({"year": 1991, "use": ["start", "middle", "fecundity"]} | weights),
    )  # fmt: skip
    engine = ss.evaluate(model).results
    assert_allclose(results.biomass[:-1], engine.total_biomass, rtol=1e-5)
    assert results.msy * np.exp(-0.1) == pytest.approx(engine.reference_yield.sel(point="msy").item(), rel=1e-3)


def test_vpa_recovers_numbers_and_vulnerabilities():
    numbers, catch = simpler.cohorts()
    indices = simpler.by_age(0.1 * numbers[:, :5]).drop([3, 4])
    young = [ss.Param(0.5, (0.01, 1)), ss.Param(0.5, (0.01, 1))]
    results = fitted(ss.Vpa(simpler.by_age(catch), indices=indices, young=young)).results
    assert_allclose(results.numbers, numbers, rtol=1e-4)
    assert_allclose(results.vulnerability / [0.2, 0.6, 1, 1, 1, 1, 1, 1], 1, rtol=1e-4)


def test_cagean_fits_sampsons_table_exactly_only_with_its_two_breaks():
    def cagean(breaks, full_ages):
        return fitted(ss.Cagean(TABLE_2A, 0.15, breaks=breaks, full_ages=full_ages)).results

    right, constant, catch = cagean([1984, 1988], [7, 8, 9]), cagean([], [8]), TABLE_2A.iloc[:, 2:].to_numpy()
    assert right.residual_squares < np.sum((0.005 / catch) ** 2) / 3  # what rounding to two decimals adds
    assert_allclose(right.recruits, 1000, rtol=0.01)
    assert cagean([1984], [7, 8]).residual_squares > 1000 * right.residual_squares
    multiplied = fitted(ss.read(CONFIGS / "multiplicative.toml")).results.recruits
    for recruits in (constant.recruits, multiplied):
        assert recruits[-1] / recruits[0] < 0.1
    assert np.corrcoef(np.log(constant.recruits), np.log(multiplied))[0, 1] > 0.99


def test_the_multiplicative_model_recovers_its_effects():
    year, age = np.indices((8, 5))
    classes, effort = 0.4 * np.sin(1.3 * np.arange(12)), 0.2 * np.cos(2 * np.pi * np.arange(8) / 7)
    catch = np.exp(5 - 0.3 * age + effort[year] + classes[year - age + 4])
    recruits = fitted(ss.Multiplicative(simpler.by_age(catch, np.arange(8)))).results.recruits
    assert_allclose(np.log(recruits), (classes - classes.mean())[4:], atol=1e-6)


def test_size_selective_samples_bias_the_plain_growth_curve_alone():
    table = simpler.aged_fish()
    for mortality in (None, ss.Param(0.2, (0, 2))):
        found = fitted(ss.AgeLengthGrowth(table, mortality=mortality)).parameters.estimate
        assert_allclose(found[["asymptote", "k", "cv", "l50"]], [60, 0.25, 0.12, 35], rtol=1e-4)
    plain = ss.fit(ss.AgeLengthGrowth(table, selective=False), progress=False)
    assert plain.results.mean_length[1] > 1.1 * 60 * -np.expm1(-0.25 * 2.3)


def test_growth_from_tags():
    length, years = np.linspace(15, 50, 12), 0.5 + np.arange(12) % 3
    table = {"length": length, "years": years, "increment": (60 - length) * -np.expm1(-0.3 * years)}
    assert_allclose(fitted(ss.TagGrowth(table)).parameters.estimate, [60, 0.3], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_zeros_gaps_and_collapses_give_finite_results_or_plain_words():
    table = simpler.knife_edge()[0]
    table.loc[[0, 5, 29], "catch"], table.loc[3:12, ["index", "mean_weight"]] = 0.0, np.nan
    models = [ss.Production(table.drop(columns="mean_weight")), ss.DelayDifference(table, **simpler.WEIGHTS)]
    for model in models:
        collapsed = ss.evaluate(ss.change(model, {"log_unfished": 5.0}))
        assert "The stock collapses" in repr(collapsed)
        assert np.isfinite(collapsed.objective + collapsed.results.biomass).all()
    numbers, catch = simpler.cohorts()
    catch[10], catch[:, 0], catch[-1, 4] = 0, 0, 0
    index = np.where(np.arange(30) % 2, numbers.sum(axis=1), np.nan)
    models += [ss.Vpa(simpler.by_age(catch).assign(index=index)), ss.Multiplicative(simpler.by_age(catch))]
    for model in (*models, ss.Cagean(simpler.by_age(catch).assign(effort=simpler.RATES), full_ages=[4])):
        fit = ss.fit(model, progress=False)
        assert all(np.isfinite(x).all() for x in fit._report.derived.values())
    with pytest.raises(ss.InputError, match="three or more values of catch"):
        ss.Production(table.drop(columns="mean_weight").assign(catch=0))


@pytest.mark.parametrize(
    "name", ["leslie", "production", "delay_difference", "vpa", "cagean", "multiplicative", "growth"]
)
def test_each_example_fits_from_the_command_line_and_is_stored_and_plotted(name, tmp_path):
    assert main(["fit", str(CONFIGS / f"{name}.toml"), "--out", str(tmp_path)]) == 0
    fit = ss.load(tmp_path)
    assert f"{fit!r}\n" == (tmp_path / "summary.txt").read_text()
    assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in fit.figure().axes)
    drawn = ss.simulate(fit, n=2, seed=1).observations
    assert any(np.nanmax(np.abs(x[0] - x[1]), initial=0) > 0 for x in drawn.values() if np.isfinite(x).any())
