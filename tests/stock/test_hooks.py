"""A user's own `Process` and `Likelihood`, against built-in equivalents, closed forms and simulated truths."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small import AGES, YEARS, M, biology, fishery, numbers, sampled_stock, stock

import jaxss as ss

# The notebook's classes are the ones tested.
_NOTEBOOK = json.loads((Path(__file__).parents[2] / "notebooks" / "your_own_process.ipynb").read_text("utf-8"))
_names = {"__name__": __name__}
for _source in ("".join(cell["source"]) for cell in _NOTEBOOK["cells"] if cell["cell_type"] == "code"):
    if _source.startswith(("import", "class")):
        exec(_source, _names)
DieOff, CloseKin = _names["DieOff"], _names["CloseKin"]


class ExtraMortality(ss.Process):
    rate: ss.Quantity

    def after_step(self, numbers, time):
        return numbers * jnp.exp(-self.rate * time.duration)


class Crowding(ss.Process):
    def after_step(self, numbers, time):
        return numbers / (1 + 1e-5 * numbers.sum())


class Shocks(ss.Process):
    effects: ss.Param
    sd: ss.Quantity

    def after_step(self, numbers, time):
        return numbers * jnp.exp(time.pick(self.effects))

    def penalty(self):
        return jnp.sum(0.5 * (self.effects / self.sd) ** 2 + jnp.log(self.sd))

    def draw(self, random):
        return {"effects": random.normal(0, self.sd, len(self.effects))}


@pytest.mark.parametrize("moves", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_steady_process_is_natural_mortality_in_history_equilibria_and_forecast(moves):
    fleet = fishery(catch={"year": YEARS, "catch": 0.0})
    advice = ss.Advice(None, ss.Forecast(3, 0.0), ss.Status(f_units="pooled_ages", f_ages=(2, 5)))
    fields = {"seasons": (3, 9), "advice": advice} | (
        {"areas": 2, "moves": [ss.Move(1, 2, -1.0, -2.0)]} if moves else {}
    )
    rate = ss.Param(0.1, phase=0, varies=[ss.Blocks([2004], [0.3])])
    mortality = ss.Param(M + 0.1, phase=0, varies=[ss.Blocks([2004], [M + 0.3])])
    hooked = ss.evaluate(stock(fleet, processes=[ExtraMortality(rate)], **fields))
    plain = ss.evaluate(stock(fleet, females=[biology(mortality=mortality)], **fields))
    assert_allclose(numbers(hooked), numbers(plain), rtol=1e-9)
    for name in ("unfished_spawning_biomass", "forecast_spawning_biomass", "dynamic_unfished_spawning_biomass"):
        assert_allclose(hooked.results[name], plain.results[name], rtol=1e-9)
    assert_allclose(hooked.results.f_status, 0, atol=1e-12)


def test_reference_points_with_a_process_are_where_a_long_projection_ends():
    advice = ss.Advice(forecast=ss.Forecast(150, "msy"))
    model = stock(fishery(selectivity=ss.Logistic(30, 6)), processes=[ExtraMortality(0.1)], advice=advice)
    results = ss.evaluate(model).results
    end, msy = results.isel(year=-1), results.sel(point="msy")
    assert end.forecast_spawning_biomass.item() == pytest.approx(msy.reference_spawning_biomass.item(), 1e-4)
    assert end.forecast_catch.item() == pytest.approx(msy.reference_yield.item(), 1e-4)


def test_a_series_acts_in_its_own_years_alone():
    unfished = fishery(catch={"year": YEARS, "catch": 0.0})
    fields = {"advice": ss.Advice(None, ss.Forecast(2, 0.0)), "processes": [DieOff(0.5, 1.0 * (YEARS == 2008))]}
    results = ss.evaluate(stock(unfished, **fields)).results
    assert_allclose(results.depletion.dropna("year"), 1)
    assert results.forecast_depletion.sel(year=2009).item() == pytest.approx(np.exp(-0.5))
    assert results.forecast_depletion.sel(year=2010).item() > np.exp(-0.5)


def test_a_process_that_equilibria_cannot_hold_is_told():
    assert "Crowding does not multiply the numbers by a fixed factor" in repr(
        ss.evaluate(stock(processes=[Crowding()]))
    )


@pytest.fixture(scope="module")
def hooked():
    def model(strength):
        die_off = DieOff(ss.Param(strength, (-1, 2), name="tide"), 1.0 * np.isin(np.arange(20), [7, 13]))
        return sampled_stock(
            processes=[die_off], likelihoods=[CloseKin(range(2011, 2021), 5, np.full(10, 1e7), [1] * 10)]
        )

    data = ss.simulate(model(0.4), n=60, seed=1, exact=["catch"])
    return model(0.1), data, ss.fit(model(0.1), data[0])


def test_close_kin_pairs_are_expected_as_the_numbers_say(hooked):
    *_, fit = hooked
    fecundity = 0.1 * (1 + AGES) * (AGES > 2)
    spawning = numbers(fit)[10:, 0, 0, 0] @ fecundity
    assert_allclose(fit.tables["own_close_kin"].expected, 1e7 * fecundity[5] / (1000 * spawning))
    tide = fit.parameters.loc["tide"]
    assert fit.verdict.converged and abs(tide.estimate - 0.4) < 3 * tide.se < 0.6


@pytest.mark.slow
def test_batches_recover_the_die_off_from_data_that_include_new_pairs(hooked):
    model, data, fit = hooked
    pairs = data.observations["own_close_kin"]
    assert pairs.var(axis=0).sum() / pairs.mean(axis=0).sum() == pytest.approx(1, abs=0.25)
    fits = ss.fit_many(model, data)
    estimates = fits.estimates["tide"]
    assert estimates[0] == pytest.approx(fit.parameters.estimate["tide"], abs=1e-4)
    assert estimates.mean() == pytest.approx(0.4, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_profiles_draws_peels_storage_and_the_report_take_both_hooks(hooked, tmp_path):
    *_, fit = hooked
    estimate, se = fit.parameters.loc["tide", ["estimate", "se"]]
    profile = ss.profile(fit, "tide", estimate + se * np.array([-1.0, 0, 1])).table
    assert profile.objective.max() - fit.objective == pytest.approx(0.5, abs=0.1)
    draws = ss.sample(fit, draws=150, warmup=100, chains=1, seed=1, progress=False).draws
    assert draws["tide"].mean() == pytest.approx(estimate, abs=se)
    ss.save(fit, tmp_path / "fit.nc")
    assert ss.load(tmp_path / "fit.nc").tables["own_close_kin"].equals(fit.tables["own_close_kin"])
    with pytest.warns(ss.ModelWarning, match="CloseKin has no method until"):
        peels = ss.retrospective(ss.fit(fit.model), 1)
    assert "own close kin" in ss.report(fit, tmp_path / "report.html", diagnostics=[peels]).read_text("utf-8").replace(
        "_", " "
    )


@pytest.mark.slow
def test_a_processs_random_effects_are_drawn_and_integrated():
    shocks = Shocks(ss.Param(np.zeros(40), name="shocks"), ss.Param(0.25, (0.01, 2), name="shock_sd"))
    model = sampled_stock(40, samples=1000, catch=40.0, processes=[shocks])
    model = ss.change(model, {"fleets.survey.data.index.table.sd": 0.03})
    data = ss.simulate(model, seed=2, process=True, exact=["catch"])
    truth = data.parameters.filter(like="shocks[").to_numpy()
    fit = ss.fit(model, data[0], random=["shocks"])
    assert truth.std() == pytest.approx(0.25, abs=0.08)
    assert fit.parameters.estimate["shock_sd"] == pytest.approx(truth.std(), rel=0.2)


@pytest.mark.slow
def test_a_growth_curve_of_one_method_equals_the_built_in_one_through_seasons_and_change():
    class Own(ss.Growth):
        def grown(self, length, years):
            return self.length_old + (length - self.length_old) * jnp.exp(-self.k * years)

    def biomass(curve):
        k = ss.Param(0.3, phase=0, varies=[ss.Blocks([2004], [0.4])])
        females = [biology(growth=curve(10, 50, k, age_young=1), plus_group=ss.PlusGroup())]
        return ss.evaluate(stock(females=females, seasons=(3, 9))).results.total_biomass

    assert_allclose(biomass(Own), biomass(ss.VonBertalanffy), rtol=1e-6)
