"""Scenarios and risks, against whole refits, draws and equilibria."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small import observed_stock, sampled_stock

import jaxss as ss

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")


def forecast(catch):
    return ss.Forecast(6, catches={"year": np.arange(2021, 2027), "fleet": "trawl", "catch": catch})


@pytest.fixture(scope="module")
def fit():
    return ss.fit(observed_stock(advice=ss.Advice(forecast=forecast(80.0))), progress=False)


@pytest.fixture(scope="module")
def posterior(fit):
    return ss.sample(fit, draws=400, warmup=150, chains=2, seed=1, progress=False)


def test_a_scenario_on_a_stored_fit_equals_a_refit_and_leaves_the_history(fit, tmp_path):
    ss.save(fit, tmp_path / "fit.nc")
    scenario = ss.project(ss.load(tmp_path), forecast(150.0))
    refit = ss.fit(ss.change(fit.model, {"advice.forecast": forecast(150.0)}), progress=False)
    assert scenario.results.spawning_biomass.equals(fit.results.spawning_biomass)
    assert_allclose(scenario.results.forecast_catch.dropna("year"), 150, rtol=1e-5)
    assert_allclose(scenario.results.forecast_depletion, refit.results.forecast_depletion, rtol=1e-6)
    assert_allclose(scenario.errors.forecast_depletion, refit.errors.forecast_depletion, rtol=1e-3)


def test_a_fits_risks_are_lognormal_and_near_the_posteriors(fit, posterior):
    limit, error = (x.forecast_limit.sel(year=2021).item() for x in (fit.results, fit.errors))
    distribution = stats.lognorm(np.sqrt(np.log1p((error / limit) ** 2)), scale=limit)
    assert ss.catch_at_risk(fit, 0.3)[2021] == pytest.approx(distribution.ppf(0.3))
    assert_allclose(
        ss.overfishing_risk(fit, [0, 0.9 * limit, limit]), distribution.cdf([0, 0.9 * limit, limit]), atol=1e-12
    )
    draws = posterior.results.forecast_limit.sel(year=2021)
    assert ss.catch_at_risk(posterior, 0.3)[2021] == pytest.approx(draws.quantile(0.3).item(), rel=0.01)
    assert draws.std() == pytest.approx(error, rel=0.35)


def test_a_posteriors_predictive_checks_pass_the_true_model(posterior):
    assert len(posterior.checks) == 3
    assert posterior.checks.between(0.01, 0.99).all()


def test_a_posterior_scenario_draws_future_recruitment_about_the_curve(posterior):
    results = ss.project(posterior, forecast(0.0)).results.sel(year=2024)
    x = results.forecast_depletion
    ratio = results.forecast_recruits / (results.unfished_recruits * 2.8 * x / (0.3 + 2.5 * x))
    assert (ratio.mean(), np.log(ratio).std()) == pytest.approx((1, 0.5), abs=0.06)


def test_years_to_rebuild_and_a_decision_table(fit):
    closed = ss.project(fit, forecast(0.0))
    path = closed.results.forecast_depletion.dropna("year").values
    assert ss.years_to_rebuild(closed, (path[2] + path[3]) / 2) == 3
    assert ss.years_to_rebuild(closed, 2.0) is None
    table = ss.decision_table({"base": fit}, {"none": 0, "too much": 1e5}).xs("base", level="state")
    assert_allclose(table.depletion["none"], path)
    assert np.isfinite(table).all().all()
    assert (table.p_below_limit["too much"][1:] > 0.9).all()
    assert "more than the stock can give" in repr(ss.project(fit, forecast(1e5)))


def test_an_ensemble_is_the_mixture_of_its_members(fit, posterior):
    ensemble, catch = ss.Ensemble([fit, posterior], [3, 1]), ss.catch_at_risk(fit, 0.4)[2021]
    risks = [ss.overfishing_risk(source, catch).item() for source in (ensemble, fit, posterior)]
    assert risks[0] == pytest.approx(0.75 * risks[1] + 0.25 * risks[2])
    draws, mean, error = (x.depletion.sel(year=2020) for x in (posterior.results, fit.results, fit.errors))
    squares = 0.75 * (mean**2 + error**2) + 0.25 * (draws**2).mean()
    assert ensemble.errors.depletion.sel(year=2020) ** 2 == pytest.approx(
        squares - (0.75 * mean + 0.25 * draws.mean()) ** 2
    )


@pytest.mark.slow
def test_recruitment_variability_is_estimated_by_one_switch(fit):
    integrated = ss.fit(ss.change(fit.model, {"advice": None}), random="recruitment", progress=False)
    sigma = integrated.parameters.loc["recruitment.sigma"]
    assert integrated.verdict.converged
    drawn = ss.simulate(sampled_stock(), seed=1, process=True).parameters.filter(like="deviations")
    assert abs(sigma.estimate - drawn.values.std()) < sigma.se
    assert sigma.se == pytest.approx(sigma.estimate / np.sqrt(2 * 20), rel=0.3)  # that of 20 known deviations
    assert not integrated.verdict.cautions
    assert ["one_step_residuals" in ss.residuals(one).summary for one in (fit, integrated)] == [False, True]
    errors = np.where(np.array(integrated._layout.labels) == "deviations[2020]", 2.0, 0.1)
    assert "as little as 14% of" in integrated._problem.cautions_at_modes(integrated.random, errors)[0]


def test_near_collapse_more_catch_is_never_safer_and_the_intervals_follow_the_posterior(fit, posterior):
    catches = {str(x): float(x) for x in (20, 100, 160, 200, 260, 400)}
    table = ss.decision_table({"": fit}, catches).xs(2026, level="year")
    assert (np.diff(table.depletion_upper) < 0).all()
    assert (np.diff(table.p_overfishing) >= 0).all()
    assert table.catch_taken.tolist() == list(table.catch > 0.99 * np.array(list(catches.values())))
    assert table.catch_taken.iloc[0] and not table.catch_taken.iloc[-1]
    light = ss.project(fit, forecast(20.0))
    centre, error = (x.forecast_depletion.sel(year=2026).item() for x in (light.results, light.errors))
    assert table.depletion_upper.iloc[0] == pytest.approx(centre * np.exp(1.96 * error / centre), rel=0.01)
    # Two years on, the recruits that only a posterior draws do not spawn yet.
    ours, drawn = (ss.decision_table({"": x}, {"": 260.0}).xs(2023, level="year").iloc[0] for x in (fit, posterior))
    width = drawn.depletion_upper - drawn.depletion_lower
    assert ours.depletion_upper - ours.depletion_lower == pytest.approx(width, rel=0.25)


def test_an_ensemble_is_stored_whole(fit, posterior, tmp_path):
    ensemble = ss.Ensemble({"a/b": fit, "drawn": ss.Ensemble([posterior, fit])}, [3, 1])
    ss.save(ensemble, tmp_path / "ensemble.nc")
    again = ss.load(tmp_path / "ensemble.nc")
    assert (again.names, again.weights.tolist()) == (["a/b", "drawn"], [0.75, 0.25])
    assert again.errors.forecast_limit.equals(ensemble.errors.forecast_limit)


def test_a_kobe_matrix_counts_the_posteriors_draws_and_weighs_its_members(fit, posterior):
    catches = {"": 110.0}
    own, drawn = (ss.kobe_matrix(source, catches) for source in (fit, posterior))
    status = ss.Status(f_relative_to="msy", biomass_relative_to="msy")
    draws = ss.project(posterior, ss.Advice(forecast=forecast(110.0), status=status)).results.sel(year=2022)
    assert drawn.p_green["", 2022] == pytest.approx(((draws.f_status < 1) & (draws.biomass_status >= 1)).mean())
    assert_allclose(own[:2], drawn[:2], atol=0.2)
    assert (own.p_green <= own[["p_no_overfishing", "p_not_overfished"]].min(axis=1) + 1e-12).all()
    ensemble = ss.Ensemble({"fit": fit, "drawn": posterior}, [1, 3])
    assert_allclose(ss.kobe_matrix(ensemble, catches), 0.25 * own + 0.75 * drawn)
    shares = [float(text.get_text()[:-2]) for text in ss.plot(ensemble, "kobe").axes[0].texts]
    assert len(shares) == 4 and sum(shares) == pytest.approx(100, abs=2)


def test_a_bridge_adds_each_change_to_the_last_and_sensitivities_do_not(fit):
    steps = {"width": {"trawl_width": 2.5}, "a50": lambda model: ss.change(model, {"survey_a50": 1.5001})}
    bridge, apart = (ss.bridge(fit, steps, cumulative=x, progress=False) for x in (True, False))
    both = ss.fit(ss.change(fit.model, {"trawl_width": 2.5, "survey_a50": 1.5001}), progress=False)
    assert bridge.tables["differences"].a50["fit", "objective"] == pytest.approx(both.objective - fit.objective)
    assert apart.fits["a50"].parameters.phase["trawl_width"] > 0
    assert len(bridge.figure().axes) == 4
    near = ss.evaluate(ss.change(both.model, {"survey_a50": 1.5003}))
    row = ss.compare({"one": both, "other": near}, ["survey_a50"]).table.loc["parameter", "survey_a50"]
    assert row.tolist() == ["1.5001", "1.5003 (+0.0002)"]
    with pytest.raises(ss.InputError, match=r"the step 'bad'.*no part 'nothing'"):
        ss.bridge(fit, {"bad": {"nothing": 1}})
