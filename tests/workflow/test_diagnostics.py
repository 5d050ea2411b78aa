"""Diagnostics, against models cut by hand and simulated data whose truth is known."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small import observed_stock, sampled_stock

import jaxss as ss
from jaxss.stock.assessment.years import last_year_with_data, peeled
from jaxss.workflow.diagnostics.residuals import runs_test
from jaxss.workflow.diagnostics.sources import without_bias_correction
from jaxss.workflow.studies.design import Template


@pytest.fixture(scope="module")
def fit():
    return ss.fit(observed_stock(), progress=False)


@pytest.mark.slow
def test_a_peel_equals_a_fit_to_data_cut_by_hand():
    def model(years):
        """A block and the fall of the ramp both lie among the years that are peeled."""
        whole = observed_stock()
        tables = {
            f"fleets.{fleet.name}.data.{data.kind}.table": {k: x[:years] for k, x in data.table.columns.items()}
            for fleet in whole.fleets
            for data in fleet.data
        }
        starts = [year for year in (2010, 2020) if year <= 2000 + years]
        return ss.change(
            sampled_stock(years, catch=whole.fleets[0].catch.numbers("catch")[:years]),
            tables
            | {
                "trawl_a50": ss.Param(3.0, (0, 8), varies=[ss.Blocks(starts)]),
                "recruitment.deviations.values": ss.Param(np.zeros(years), (-5, 5), sum_to_zero=True),
                "recruitment.bias_ramp": ss.BiasRamp([2000, 2004, 1996 + years, 2001 + years], [0, 0.9, 0.9, 0]),
            },
        )

    whole, by_hand = (ss.fit(model(years), progress=False) for years in (20, 18))
    found = ss.retrospective(whole, 2)
    peel = found.tables["peels"].set_index(["last_year", "quantity"]).loc[2018]
    assert peel.objective.iloc[0] == pytest.approx(by_hand.objective, abs=1e-5)
    for name in ("spawning_biomass", "recruits"):
        assert peel.terminal[name] == pytest.approx(
            (by_hand.results[name] / whole.results[name])[-1].item() - 1, abs=1e-4
        )
    catches = {"year": [2019], "fleet": "trawl", "catch": 1.0}
    ahead = ss.project(by_hand, ss.Advice(None, ss.Forecast(1, 0.1, catches=catches))).results.forecast_spawning_biomass
    assert peel.forecast["spawning_biomass"] == pytest.approx(
        (ahead / whole.results.spawning_biomass).sel(year=2019).item() - 1, abs=1e-4
    )
    rows = found.tables["hindcasts"].query("kind == 'index'")
    wanted = np.abs(np.log(rows.observed / rows.predicted)).sum() / np.abs(np.log(rows.observed / rows.naive)).sum()
    assert found.tables["skill"].mase["index", "survey"] == pytest.approx(wanted)
    assert_allclose(rows.naive, whole.tables["index"].observed[[18, 17]])


def test_the_profile_over_r0_equals_fits_with_it_fixed_and_its_components_add_up(fit):
    found = ss.profile(fit, "log_r0", points=5)
    held = ss.fit(ss.change(fit.model, {"log_r0": found.table.log_r0[4]}), progress=False)
    assert found.table.objective[4] == pytest.approx(held.objective, abs=1e-5)
    assert_allclose(found.tables["components"].groupby("log_r0").value.sum(), found.table.objective)


def test_a_source_left_out_equals_a_fit_with_no_weight_on_it(fit):
    wanted = ss.fit(ss.change(fit.model, {"fleets.survey.data.index.weight": 0}), progress=False)
    table = ss.leave_out(fit).table
    assert len(table) == 3
    assert table.depletion["no survey index"] == pytest.approx(wanted.results.depletion[-1].item(), rel=1e-3)


def test_the_production_check_finds_the_truth_when_recruitment_is_steady():
    model = ss.change(sampled_stock(), {"recruitment.bias_ramp": ss.BiasRamp(fractions=[0])})
    data = ss.simulate(model, exact=True)
    table = ss.production_check(ss.fit(model, data[0], progress=False)).table
    assert_allclose(table.spawning_biomass, data.results.spawning_biomass[0, -1].item(), rtol=1e-3)


def test_the_production_check_drops_the_bias_correction_within_the_fits_program(fit):
    steady = without_bias_correction(fit._problem)
    recruits = fit._objective.like(steady).report(fit._estimated, 1).derived["recruits"]
    assert recruits[0] == pytest.approx(fit._report.derived["recruits"][0] * np.exp(0.5 * 0.5**2))


def test_the_verdict_says_when_a_far_larger_stock_fits_too(fit):
    def rise_at_ten_times(found):
        larger = ss.change(found.model, {"log_r0": found.parameters.estimate["log_r0"] + np.log(10)})
        return ss.fit(larger, progress=False).objective - found.objective

    light = ss.fit(observed_stock(catch=4 * np.sin(np.linspace(0.3, 2.6, 20))), progress=False)
    assert rise_at_ten_times(light) < 1.92 < rise_at_ten_times(fit)
    assert "no upper limit" in str(light.verdict)
    assert "no upper limit" not in str(fit.verdict)


def test_a_profile_and_jitters_do_not_depend_on_the_number_of_cores(fit, monkeypatch):
    tables = []
    for cores in (1, 7):
        monkeypatch.setattr("jaxss.estimation.inference.cores.CORES", cores)
        tables.append([ss.profile(fit, "log_r0", points=15).table, ss.jitter(fit, 3, seed=1).table])
    assert all(one.equals(other) for one, other in zip(*tables, strict=True))


def test_jitters_find_the_better_optimum_that_a_fit_missed():
    import equinox as eqx

    class Wells(eqx.Module):
        x: ss.Param = ss.Param(0.3, (-2, 2))

        def objective(self, data):
            return 5 * (self.x**2 - 1) ** 2 + self.x

    found = ss.jitter(ss.fit(Wells(), progress=False), 12, amount=0.5, seed=1)
    assert found.alarming
    assert found.model.x.start == pytest.approx(min(np.roots([20, 0, -20, 1])), abs=1e-3)


def test_a_self_test_of_a_true_model_has_little_bias(fit):
    found = ss.self_test(fit, 60, process=True, seed=1)
    assert found.table["median"].abs().max() < 0.08
    assert not found.alarming


@pytest.mark.parametrize("method", ["francis", "mcallister_ianelli"])
def test_weighting_recovers_a_known_sample_size_and_index_sd(method):
    truth, told = (
        sampled_stock(samples=50),
        ss.change(sampled_stock(samples=400), {"fleets.survey.data.index.table.sd": 0.02}),
    )
    data, found = ss.simulate(truth, n=8, seed=2, process=True, exact=["catch"]), []
    for i in range(8):
        weights = ss.reweight(ss.fit(told, data[i], progress=False), method, indices=True)
        assert not weights.alarming
        found.append(weights.table.set_index(["kind", "fleet"]).value)
    typical = np.exp(np.mean(np.log(found), axis=0))
    # The 25 estimated parameters absorb some of the noise, so the sample sizes come out a little high.
    assert_allclose(400 * typical[[0, 2]], 55, rtol=0.3)
    assert 0.02 + typical[1] == pytest.approx(0.15, rel=0.15)


def test_the_tuned_bias_ramp_follows_the_deviations_standard_errors(fit):
    found = ss.tune_bias_ramp(fit)
    informed = 1 - (ss.fit(found.model, progress=False).parameters.se.filter(like="deviations").values / 0.5) ** 2
    assert np.abs(found.model.recruitment.bias_fractions() - informed).max() < 0.08
    assert informed[-1] < informed.max() - 0.1


def test_the_runs_test_counts_the_orders_that_have_as_few_runs():
    signs = np.array([1, 1, 1, -1, -1, 1, -1, -1, -1])
    orders = [np.isin(np.arange(9), places) for places in itertools.combinations(range(9), 4)]
    assert runs_test(signs) == pytest.approx(np.mean([np.sum(x[1:] != x[:-1]) < 4 for x in orders]))


def test_residual_tests_pass_the_true_model_and_catch_a_drifting_index(fit):
    tests = ss.residuals(fit).table
    assert_allclose(tests.osa_sd, 1, atol=0.3)
    assert tests.rmse["index", "survey"] == pytest.approx(0.15 * np.sqrt(np.mean(fit.tables["index"].residual ** 2)))
    drifting = fit.tables["index"].observed * np.exp(0.12 * np.arange(20))
    found = ss.residuals(ss.evaluate(ss.change(fit.model, {"fleets.survey.data.index.table.value": drifting})))
    assert found.alarming
    assert "survey index" in found.summary


@pytest.mark.slow
def test_the_search_finds_sampsons_two_changes_and_removes_the_bias():
    template = Template(Path(__file__).parents[2] / "configs", "templates/sampson.toml.j2")
    levels = {"curves": "AAABBBBCCC", "f": "constant", "recruits": "estimated"}
    truth, model = (ss.change(template.model(role, levels), {"advice": None}) for role in ("operating", "tuned_to_f"))
    data = ss.simulate(truth, exact=True)  # Table 2A, as another test shows
    constant = ss.fit(model, data[0], progress=False)
    found = ss.find_changes(constant)
    true, changed = data.results.total_biomass[0, -1], ss.fit(found.model, data[0], progress=False)
    assert found.table.first_year.tolist() == [1984, 1988]
    assert constant.results.total_biomass[-1] / true < 0.7
    assert changed.results.total_biomass[-1] / true == pytest.approx(1, abs=0.005)


def test_the_search_finds_nothing_in_a_steady_stock(fit):
    assert ss.find_changes(fit).table.empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_the_simpler_models_follow_the_assessments_trend():
    fished_hard = observed_stock(samples=2000, catch=170 * np.sin(np.linspace(0.5, 2.3, 20)))
    found = ss.simpler_models(ss.fit(fished_hard, progress=False))
    biomass = found.tables["biomass"]
    assert list(biomass) == ["assessment", "production", "delay-difference", "VPA", "CAGEAN"]
    assert (biomass.corr().assessment > 0.95).all()
    assert len(found.figure().axes[0].lines) == 5


def test_peels_count_back_from_the_last_year_with_data():
    def until(year):
        tables = ("trawl.data.age_comps", "survey.data.age_comps", "survey.data.index")
        return ss.change(observed_stock(), {f"fleets.{t}.table.used": np.arange(2001, 2021) <= year for t in tables})

    assert last_year_with_data(until(2020)) == 2020
    assert last_year_with_data(until(2017)) == 2017
    peel = peeled(until(2017), 2016)
    assert (peel.last_year, peel.recruitment.deviations.years[-1], last_year_with_data(peel)) == (2016, 2016, 2016)
    short = ss.change(until(2017), {"recruitment.deviations.values": ss.Param(np.zeros(15), (-5, 5))})
    assert peeled(short, 2016).recruitment.deviations.years[-1] == 2014
