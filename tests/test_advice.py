"""Reference points and forecasts, against long projections and grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small import R0, SEASONS, YEARS, fishery, stock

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
