"""Reference points and forecasts, against long projections and grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small import AGES, EDGES, R0, SEASONS, YEARS, M, biology, fishery, length_key, mean_length, stock

import jaxss as ss


def advise(forecast=None, points=None, catch=50.0, **changes):
    fleet = fishery(selectivity=ss.Logistic(30, 6), catch={"year": YEARS, "catch": catch})
    return ss.evaluate(stock(fleet, advice=ss.Advice(points or ss.ReferencePoints(), forecast), **changes))


@pytest.mark.parametrize("seasons", SEASONS)
@pytest.mark.parametrize("point", ["spr", "msy"])
def test_a_long_projection_settles_at_the_equilibrium(point, seasons):
    results = advise(ss.Forecast(150, point), seasons=seasons).results
    end, equilibrium = results.isel(year=-1), results.sel(point=point)
    assert end.forecast_spawning_biomass.item() == pytest.approx(equilibrium.reference_spawning_biomass.item(), 1e-4)
    assert end.forecast_catch.item() == pytest.approx(equilibrium.reference_yield.item(), 1e-4)


def test_the_targets_are_met_and_no_f_on_a_grid_beats_msy():
    fit = advise()
    results, grid = fit.results, fit.tables["equilibrium"]["yield"]
    depletion = results.reference_spawning_biomass / results.reference_unfished_spawning_biomass
    assert results.reference_spr.sel(point="spr").item() == pytest.approx(0.4)
    assert depletion.sel(point="biomass").item() == pytest.approx(0.4)
    assert_allclose(depletion, (4 * 0.7 * results.reference_spr - 0.3) / 2.5)
    assert grid.max() <= results.reference_yield.sel(point="msy") < 1.002 * grid.max()


def test_the_40_10_rule_lowers_the_catch_of_a_depleted_stock():
    first = advise(ss.Forecast(2, rule=ss.Ramp(linear_in="f")), catch=240.0).results.sel(year=2009)
    depletion = first.forecast_depletion.item()
    assert 0.15 < depletion < 0.35
    factor = (depletion - 0.1) / 0.3
    assert factor < (first.forecast_catch / first.forecast_limit).item() < 1.25 * factor


def test_fixed_catches_are_taken_and_an_impossible_one_is_reported():
    fit = advise(ss.Forecast(2, catches={"year": [2009, 2010], "fleet": "trawl", "catch": [70.0, 1e6]}))
    assert fit.results.forecast_catch.sel(year=2009).item() == pytest.approx(70, rel=1e-4)
    assert "more than the stock can give, first in 2010" in repr(fit)


def test_an_spr_target_that_the_stock_cannot_bear_is_reported():
    fit = advise(points=ss.ReferencePoints(spr=0.2), recruitment=ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.3)))
    assert "The SPR target cannot be sustained" in repr(fit)


LOG_R0 = np.log(R0)
TWO_AREAS = {
    "areas": 2,
    "seasons": (3, 9),
    "moves": [ss.Move(1, 2, -1.0, -2.0), ss.Move(2, 1, -1.5, -1.0, season=2)],
    "recruitment": ss.Recruitment(ss.BevertonHolt(LOG_R0, 0.7), settlements=[ss.Settlement(), ss.Settlement(area=2)]),
}


@pytest.mark.parametrize(
    "changes",
    [
        {"recruitment": ss.Recruitment(ss.Ricker(LOG_R0, 1.2))},
        {"recruitment": ss.Recruitment(ss.Shepherd(LOG_R0, 0.6, 1.3))},
        {"recruitment": ss.Recruitment(ss.RickerPower(LOG_R0, 0.6, 1.2))},
        {"recruitment": ss.Recruitment(ss.HockeyStick(LOG_R0, 0.7, 0.4))},
        {"recruitment": ss.Recruitment(ss.Kimura(LOG_R0, 0.9))},
        {"recruitment": ss.Recruitment(ss.BevertonHoltAlphaBeta(1.5, -5.5))},
        {
            "recruitment": ss.Recruitment(ss.PrerecruitSurvival(LOG_R0, 0.5, 1.5)),
            "females": [biology(fecundity=ss.Fecundity(20.0))],
        },
        {"recruitment": ss.Recruitment(ss.BevertonHolt(LOG_R0, 0.99))},  # its MSY is far beyond the biomass target's F
        {"fishing": ss.Pope()},
        TWO_AREAS,
    ],
    ids=lambda changes: type(changes["recruitment"].curve if "recruitment" in changes else changes["fishing"]).__name__,
)
def test_every_curves_equilibria_are_where_long_projections_end(changes):
    points = ss.ReferencePoints(spr=0.5, biomass="f01" if "areas" in changes else 0.45)
    fleet, seasons = fishery(selectivity=ss.Logistic(30, 6)), len(changes.get("seasons", [12]))
    model = stock(fleet, advice=ss.Advice(points), **changes)
    results = ss.evaluate(model).results
    for point in ("spr", "biomass", "msy"):
        wanted = results.sel(point=point)
        f = {
            "year": np.repeat(np.arange(2009, 2209), seasons),
            "season": np.tile(np.arange(seasons) + 1, 200),
            "fleet": "trawl",
        }
        f |= {"basis": "f", "catch": wanted.reference_f_multiplier.item() * (f["season"] == 1)}
        end = ss.evaluate(ss.change(model, {"advice": ss.Advice(None, ss.Forecast(200, 0.1, catches=f))})).results.isel(
            year=-1
        )
        assert end.forecast_spawning_biomass.item() == pytest.approx(wanted.reference_spawning_biomass.item(), 2e-3)
        assert end.forecast_catch.item() == pytest.approx(wanted.reference_yield.item(), 2e-3)


def test_msy_is_the_top_of_a_fine_grid_worked_out_apart():
    weight, f = 1e-5 * (EDGES + 2) ** 3, np.linspace(0, 1.5, 15001)[:, None]
    middle, selected = length_key(mean_length(AGES + 0.5)), 1 / (1 + 19 ** ((28 - EDGES) / 6))
    z = M + f * (middle @ selected)
    alive = np.exp(z - np.cumsum(z, axis=1)) / np.where(AGES == 8, -np.expm1(-z), 1)
    eggs = alive @ (length_key(mean_length(AGES)) @ (weight / (1 + np.exp(-0.4 * (EDGES - 28)))) * (AGES > 0))
    recruits = R0 * (2.8 - 0.3 * eggs[0] / eggs) / 2.5
    yields = recruits * ((f * alive * -np.expm1(-z) / z) @ (middle @ (selected * weight)))
    found = advise().results.sel(point="msy")
    assert found.reference_yield.item() == pytest.approx(yields.max(), rel=1e-5)
    assert found.reference_f_multiplier.item() == pytest.approx(f[yields.argmax(), 0], abs=2e-4)


def _responsive(kind):
    if kind == "selective":
        return biology(selective_survival=True)
    return biology(mortality=ss.Param(M, varies=[ss.DensityDependence(kind, 0.15)]))


@pytest.mark.parametrize(
    "kind", ["biomass", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("spawning", "selective"))]
)
def test_a_forecast_that_responds_to_the_stock_is_the_history_with_the_same_catches(kind):
    def model(last_year, females, **more):
        catch = {"year": YEARS[last_year >= YEARS], "catch": 200.0}
        fleet = fishery(selectivity=ss.Logistic(35, 5), catch=catch)
        return stock(fleet, females=[females], last_year=last_year, fishing=ss.CatchEquation(12), **more)

    forecast = ss.Forecast(5, 0.1, catches={"year": YEARS[3:], "fleet": "trawl", "catch": 200.0})
    fit = ss.evaluate(model(2003, _responsive(kind), advice=ss.Advice(ss.ReferencePoints(), forecast)))
    whole, inert = (ss.evaluate(model(2008, females)).results for females in (_responsive(kind), biology()))
    found = fit.results.forecast_spawning_biomass.sel(year=YEARS[3:]).values
    gap = np.abs(inert.spawning_biomass.values[3:] / found - 1).max()
    assert_allclose(found, whole.spawning_biomass.values[3:], rtol=1e-6)
    assert gap > 0.01 and "Reference points hold the rates" in repr(fit)
