"""What Methot (2000) has and SS3 lacks, against that paper's equations worked here in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm
from small import (
    AGES,
    EDGES,
    R0,
    SEASONS,
    YEARS,
    M,
    biology,
    comps,
    fishery,
    length_key,
    mean_length,
    numbers,
    stock,
    unfished,
)

import jaxss as ss

seasonal = pytest.mark.parametrize("seasons", SEASONS, ids=["annual", "seasonal"])
WEIGHT = 1e-5 * (EDGES + 2) ** 3
DEVIATIONS = 0.5 * np.sin(np.arange(len(YEARS)) * 2.0)


def survey(*data, name="survey", **settings):
    return ss.Survey(name, data=data, **settings)


def share(values):
    return values / np.sum(values)


def test_the_selectivity_curves_of_equations_8_to_11():
    def stretched(x, ends, values, inflection, slope):
        f = expit(slope * (np.array([*ends, *x]) - inflection))
        return values[0] + (values[1] - values[0]) * (f[2:] - f[0]) / (f[1] - f[0])

    rising = 1 / (1 + 19 ** ((3 - AGES) / 2))
    dome = [*stretched(AGES[:4], (0, 3), (0.1, 1), 1, 2), *stretched(AGES[4:], (4, 8), (1, 0.3), 6, 1)]
    curves = [
        (ss.DoubleLogistic(2, 1.5, 6, 0.8), [expit(1.5 * (AGES - 2)) * expit(-0.8 * (AGES - 6))] * 2),
        (ss.ConstrainedLogistic(0.1, 0.9, 3, 1.2), [stretched(AGES, (0, 8), (0.1, 0.9), 3, 1.2)] * 2),
        (ss.ConstrainedDome(3, 0.1, 1, 2, 0.3, 6, 1), [dome] * 2),
        (ss.MaleRatio(ss.Logistic(3, 2), 4, 0.5, 2), [rising, rising * (1 - 0.5 * (np.maximum(AGES - 4, 0) / 4) ** 2)]),
    ]
    data = ss.AgeComps(comps(AGES) | comps(AGES, "male_", sex="both"), constant=0)
    surveys = [survey(data, name=f"s{i}", age_selectivity=curve) for i, (curve, _) in enumerate(curves)]
    found = ss.evaluate(stock(fishery(), *surveys, males=[biology()])).tables["age_comps_bins"]
    assert_allclose(found.expected, np.ravel([share(wanted * unfished()) for _, wanted in curves]), rtol=1e-6)


@seasonal
def test_kimuras_curve_and_its_second_likelihood(seasons):
    deviations = ss.RecruitDeviations(2001, ss.Param(DEVIATIONS))
    recruitment = ss.Recruitment(ss.Kimura(np.log(R0), 0.8), 0.6, deviations, moment_weight=2)
    fit = ss.evaluate(stock(recruitment=recruitment, seasons=seasons))
    depletion = fit.results.depletion.values
    assert_allclose(fit.results.recruits, R0 * depletion / (1 - 0.8 * (1 - depletion)) * np.exp(DEVIATIONS - 0.18))
    density = norm.logpdf([np.sqrt(np.mean(DEVIATIONS**2)), DEVIATIONS.mean()], [0.6, 0], 0.6 / np.sqrt(8)).sum()
    found = fit.components.set_index("component").value["recruitment_moments"]
    assert found == pytest.approx(-2 * (density + np.log(2 * np.pi)))


@seasonal
def test_free_initial_numbers(seasons):
    given = np.arange(800.0, 0, -100)
    found = numbers(
        ss.evaluate(stock(fishery(catch={"year": [2008], "catch": 1}), initial_numbers=given, seasons=seasons))
    )
    assert_allclose(found[0, 0, 0, 0, 1:], given)
    assert_allclose(found[1, 0, 0, 0, 2:-1], given[:-2] * np.exp(-M))


@seasonal
@pytest.mark.parametrize("age", [1, 3])
def test_recruits_enter_at_any_age_from_the_spawners_of_that_many_years_before(age, seasons):
    recruitment = ss.Recruitment(ss.Kimura(np.log(R0), 0.5), settlements=[ss.Settlement(age=age)])
    fit = ss.evaluate(stock(recruitment=recruitment, seasons=seasons))
    found, depletion = numbers(fit)[:, 0, 0, 0], np.append(np.ones(age), fit.results.depletion)[:-age]
    assert not found[:, :age].any()
    assert depletion[-1] < 0.97
    assert_allclose(found[:, age] / found[0, age], depletion / (1 - 0.5 * (1 - depletion)), rtol=1e-6)


@seasonal
def test_areas_are_apportioned_again_each_year(seasons):
    found = numbers(ss.evaluate(stock(areas=2, apportionment=[ss.Apportionment(0.9, 0.3)], seasons=seasons)))[
        :, 0, :, 0
    ]
    assert_allclose(found[:, 0] / found.sum(axis=1), np.tile(np.linspace(0.9, 0.3, len(AGES)), (8, 1)), rtol=1e-5)
    assert_allclose(found[0].sum(axis=0), unfished())


@seasonal
def test_f_proportional_to_effort(seasons):
    effort = np.arange(1.0, 9)
    fleet = fishery(catch={"year": YEARS, "catch": 50.0, "effort": effort}, log_catchability=np.log(0.02))
    found = numbers(ss.evaluate(stock(fleet, seasons=seasons)))[:, 0, 0, 0]
    assert_allclose(np.log(found[:-1, 3] / found[1:, 4]), M + 0.02 * effort[:-1] * seasons[0] / 12)


@seasonal
def test_effort_as_data_with_its_sd_from_the_residuals(seasons):
    table = {"year": YEARS, "month": 2, "value": np.exp(DEVIATIONS)}
    effort = ss.Index(table, units="nominal_effort", log_q=-3.0, sd_from_residuals=True)
    fit = ss.evaluate(stock(fishery(data=[effort, ss.Index(table | {"sd": 1}, log_q=-3.0)]), seasons=seasons))
    effort, cpue = fit.tables["index"][:8], fit.tables["index"][8:]
    assert_allclose(effort.expected, 50 / cpue.expected.values, rtol=1e-5)
    residual = np.log(effort.observed / effort.expected)
    rmse = np.sqrt(np.mean(residual**2))
    assert_allclose(effort.nll, 0.5 * (residual / rmse) ** 2 + np.log(rmse))


def test_two_readers_agree_as_often_as_was_asked():
    matrix = ss.AgreementAgeing("otolith", agreement=[0.6]).matrix(np.arange(30), np.arange(30.0))
    assert np.sum(matrix[15] ** 2) == pytest.approx(0.6, rel=1e-5)


def test_several_ageing_methods_and_the_plus_groups_discount():
    methods = [ss.NormalAgeing("scale", sd=[1.0]), ss.NormalAgeing("otolith", sd=[0.5], plus_discount=M)]
    table = comps(AGES, year=[2001, 2001], ageing=["scale", "otolith"])
    fit = ss.evaluate(stock(fishery(), survey(ss.AgeComps(table, constant=0)), ageing=methods))

    def read(true_ages, abundance, sd):
        return share(abundance @ np.diff(norm.cdf(AGES[1:], true_ages[:, None] + 0.5, sd), prepend=0, append=1))

    every_age = np.arange(100)
    wanted = [*read(AGES, unfished(), 1.0), *read(every_age, np.exp(-M * every_age), 0.5)]
    assert_allclose(fit.tables["age_comps_bins"].expected, wanted, atol=2e-4)


def test_missexing_and_length_bins_from_selectivity_by_age():
    data = ss.LengthComps(comps(EDGES) | comps(EDGES, "male_", sex="both"), constant=0, missexed=0.1)
    fleet = survey(data, age_selectivity=ss.Window(lowest=2))
    fit = ss.evaluate(stock(fishery(), fleet, males=[biology(mortality=0.4)]))
    true = np.array([(unfished(m) * (AGES >= 2)) @ length_key(mean_length(AGES)) for m in (M, 0.4)])
    assert_allclose(fit.tables["length_comps_bins"].expected, share(0.9 * true + 0.1 * true[::-1]).ravel(), atol=1e-6)


@seasonal
def test_market_categories_split_the_weight_of_the_catch(seasons):
    data = ss.CategoryComps(comps([1, 2, 3]), constant=0)
    fleet = survey(data, categories=[ss.Logistic(25, -5), ss.Logistic(40, -5)])
    fit = ss.evaluate(stock(fishery(), fleet, seasons=seasons))
    small, medium = (1 / (1 + 19 ** ((EDGES + 2 - l50) / 5)) for l50 in (25, 40))
    parts = np.array([small, (1 - small) * medium, (1 - small) * (1 - medium)])
    wanted = parts @ (WEIGHT * (unfished() @ length_key(mean_length(AGES))))
    assert_allclose(fit.tables["category_comps_bins"].expected, share(wanted), rtol=1e-5)


def test_fishing_by_size_leaves_smaller_survivors():
    fleet = fishery(selectivity=ss.Logistic(35, 5), catch={"year": YEARS, "catch": 300.0})
    sizes = ss.SizeAtAge({"year": 2002, "month": 1, "age": [3, 4, 5], "value": 30, "samples": 5})
    fit = ss.evaluate(stock(fleet, survey(sizes), females=[biology(selective_survival=True)]))
    before = length_key(mean_length(np.array([2.5, 3.5, 4.5])))
    after = before * np.exp(-fit.results.f.values[0] / (1 + 19 ** ((33 - EDGES) / 5)))
    ratio = after @ (EDGES + 2) / after.sum(axis=1) / (before @ (EDGES + 2))
    assert ratio.min() < 0.995
    assert_allclose(fit.tables["size_at_age"].expected, ratio * mean_length(np.array([3, 4, 5])), rtol=2e-4)


TIME = np.linspace(0, 1, len(YEARS))


@seasonal
@pytest.mark.parametrize(
    ("basis", "path"),
    [
        ("polynomial", 0.05 * (2 * TIME - 1) + 0.1 * (1.5 * (2 * TIME - 1) ** 2 - 0.5)),
        ("fourier", 0.05 * np.sin(2 * np.pi * TIME) + 0.1 * np.cos(2 * np.pi * TIME)),
        ("spline", 0.1 * TIME),
    ],
)
def test_a_parameter_follows_a_trajectory(basis, path, seasons):
    mortality = ss.Param(M, varies=[ss.Trajectory(basis, [0.05, 0.1])])
    fleet = fishery(catch={"year": [2008], "catch": 1})
    found = numbers(ss.evaluate(stock(fleet, females=[biology(mortality=mortality)], seasons=seasons)))[:, 0, 0, 0]
    assert_allclose(np.log(found[:-1, 3] / found[1:, 4]), M + path[:-1])


@seasonal
@pytest.mark.parametrize("driver", ["biomass", "spawning", "numbers", "recruitment"])
def test_mortality_depends_on_density(driver, seasons):
    mortality = ss.Param(M, varies=[ss.DensityDependence(driver, 0.2)])
    fleet = fishery(catch={"year": [2001], "catch": 200})
    deviations = ss.RecruitDeviations(2002, ss.Param(0.3 * np.sin(np.arange(7.0))))
    recruitment = ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7), deviations=deviations)
    fit = ss.evaluate(stock(fleet, females=[biology(mortality=mortality)], seasons=seasons, recruitment=recruitment))
    found, size = numbers(fit)[:, 0, 0, 0], fit.results.total_biomass.values
    relative = {
        "biomass": size[1:-1] / size[0],
        "spawning": fit.results.depletion.values[:-2],
        "numbers": found[1:-1].sum(axis=1) / found[0].sum(),
        "recruitment": np.exp(deviations.values.start[:-1]),
    }[driver]
    assert_allclose(np.log(found[1:-1, 3] / found[2:, 4]), M + 0.2 * np.log(relative), rtol=1e-6)


def test_lorenzen_mortality_averages_to_its_rate_over_the_reference_ages():
    found = numbers(ss.evaluate(stock(females=[biology(mortality=ss.Lorenzen(M, (2, 5)))])))[0, 0, 0, 0]
    rates = np.log(found[:-2] / found[1:-1])
    inverse_length = np.mean(1 / mean_length(AGES[:-2, None] + np.linspace(0.5005, 1.4995, 1000)), axis=1)
    assert_allclose(rates, M * inverse_length / inverse_length[2:6].mean(), rtol=1e-5)
