"""Rates that depend on the fish, and a state that is handed on."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small import AGES, R0, YEARS, M, biology, fishery, numbers, stock

import jaxss as ss
from jaxss.estimation.inference.posing import problem_of
from jaxss.stock.population.history import project

FLEET = fishery(selectivity=ss.Logistic(30, 6), catch={"year": YEARS, "catch": 150.0})


def responding(value, driver, slope=0.2):
    return ss.Param(value, varies=[ss.DensityDependence(driver, slope, "multiply")])


def faster_from(year):
    growth = ss.VonBertalanffy(10, ss.Param(50.0, varies=[ss.Blocks((year,), (56.0,))]), 0.3)
    return biology(growth=growth, plus_group=ss.PlusGroup())


def on_history(model, function):
    """What a function makes of the model's history."""
    problem = problem_of(model, None)
    seating, engine = problem.seating, problem.program

    def found(estimated, fixed):
        return function(project(engine.stock, estimated, fixed, np.int32(1), engine.first_phase))

    return jax.jit(found)(*np.split(problem.all_values[seating.order], [seating.live]))


@pytest.mark.parametrize(
    "females",
    [
        biology(),
        biology(mortality=responding(M, "biomass"), selective_survival=True, plus_group=ss.PlusGroup()),
        pytest.param(faster_from(2006), marks=pytest.mark.slow),
    ],
    ids=["plain", "responding", "plus group"],
)
def test_a_history_resumes_from_a_state_and_advances_a_year(females):
    def in_parts(history):
        state, records = history.start, []
        for years in np.split(np.arange(len(YEARS)), [5, 6]):
            state, record, _ = history.run(state, years)
            records.append(record.numbers)
        return (history.end, history.numbers), (state, jax.numpy.concatenate(records))

    recruitment = ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7), settlements=[ss.Settlement(month=6)])
    whole, resumed = on_history(stock(FLEET, females=[females], seasons=(3, 9), recruitment=recruitment), in_parts)
    jax.tree.map(lambda x, y: assert_allclose(x, y, rtol=1e-12), whole, resumed)


@pytest.mark.parametrize("year", [2003, 2006], ids=["all ages in the step", "the plus group alone"])
def test_the_plus_group_has_the_mean_length_of_its_old_and_new_fish(year):
    def starts(history):
        lengths = history.rates.life.lengths
        return lengths.mean[0, lengths.era, 0, 0], history.year_starts[:, 0, 0]

    length, fish = (x[year - 2001 :, -2:] for x in on_history(stock(FLEET, females=[faster_from(year)]), starts))
    grown = 56 + (length - 56) * np.exp(-0.3)
    assert_allclose(length[1:, 1], np.average(grown, axis=1, weights=fish)[:-1], rtol=1e-9)
    assert length[-1, 1] > length[0, 1] + 1


def test_weights_that_respond_to_biomass_are_counted_before_their_change():
    def found(history):
        return history.year_starts[:, 0, 0], history.rates.life.start_weight(history.steps).dense()[:, 0]

    weight = ss.WeightAtLength(responding(1e-5, "biomass", -0.3), 3)
    fish, weights = on_history(stock(FLEET, females=[biology(weight=weight)], summary_age=1), found)
    relative = np.sum(fish[1:, 1:] * weights[:-1, 1:], axis=1) / (fish[0, 1:] @ weights[0, 1:])
    assert_allclose(weights[1:], weights[0] * relative[:, None] ** -0.3, rtol=1e-10)
    assert relative[-1] < 0.8


def test_recruitment_and_selectivity_respond_to_last_years_spawning():
    regime = ss.Param(0.0, varies=[ss.DensityDependence("spawning", 0.5)])
    curve = ss.Logistic(responding(3.0, "spawning"), 2.0)
    model = stock(
        fishery(age_selectivity=curve, catch={"year": YEARS, "catch": 150.0}),
        recruitment=ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7), regime=regime),
    )
    fit = ss.evaluate(model)
    depletion, fish = fit.results.depletion.values, numbers(fit)[:, 0, 0, 0]
    before = np.append(1, depletion[:-1])
    assert_allclose(fish[:, 0], R0 * 2.8 * depletion / (0.3 + 2.5 * depletion) * before**0.5, rtol=1e-4)
    selected = 1 / (1 + 19 ** ((3 * before[:-1, None] ** 0.2 - AGES[:-2]) / 2))
    f = fit.results.f.values.reshape(-1, 1)[:-1]
    assert_allclose(np.log(fish[:-1, :-2] / fish[1:, 1:-1]), M + f * selected, rtol=1e-6)
