"""ICES's forecast, reference points and catch options, against the equations worked in NumPy."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.laplace.fitting import mode_of
from jaxss.stock.assessment.years import peeled
from jaxss.workflow.decisions.recruit_curves import fit_curves

FOLDER = Path(__file__).parents[2] / "configs" / "ices_folder"
POINTS = ss.IcesPoints(fmsy=0.3, btrigger=3e5, blim=2e4)


def cells(name):
    return np.loadtxt(FOLDER / f"{name}.dat", skiprows=5)


@pytest.fixture(scope="module")
def fit():
    return ss.fit(ss.read(FOLDER), progress=False)


def f_at_age(fit):
    return np.exp(fit.estimates["log_f_0"])[:, [0, 1, 2, 3, 4, 4]]


def test_the_forecast_follows_the_catch_equation_and_meets_each_target(fit):
    targets = {
        2026: ss.Target(catch=9000),
        2027: ss.Target(landings=8000),
        2028: ss.Target(f=0),
        2029: ss.Target(f=0.4),
    }
    targets |= {2030: ss.Target(next_ssb=1e5), 2031: ss.Target(f_scale=1)}
    found = ss.short_term(fit, targets, n=4000, seed=1)
    table = found.table
    met = table.catch[2026], table.landings[2027], table.catch[2028], table.mean_f[2029], table.spawning_biomass[2031]
    assert_allclose(met, [9000, 8000, 0, 0.4, 1e5], rtol=1e-6)
    numbers, f = np.exp(np.r_[fit.estimates["log_recruits"][-1], fit.estimates["log_numbers"][-1]]), f_at_age(fit)[-1]
    caught = numbers * f / (f + cells("nm")) * -np.expm1(-f - cells("nm"))
    wanted = caught @ cells("cw")[-4:].mean(axis=0), caught * cells("lf") @ cells("lw")[-4:].mean(axis=0)
    assert_allclose(table.loc[2025, ["catch", "landings"]], wanted, rtol=0.03)
    low, high = found.tables["intervals"].spawning_biomass[2025]
    cv = (fit.errors.spawning_biomass / fit.results.spawning_biomass)[-1].item()
    assert np.log(high / low) / 3.92 == pytest.approx(cv, rel=0.08)
    assert ss.short_term(fit, {2025: ss.Target(catch=1e7)}, seed=1).alarming


def test_the_advice_rule_cuts_f_below_the_trigger_and_rebuilds_to_blim(fit):
    table = ss.catch_options(fit, POINTS, tac=1e4, seed=1).table
    advised = table.loc["MSY approach"]
    assert advised.ssb < 3e5 and advised.mean_f == pytest.approx(0.3 * advised.ssb / 3e5)
    assert advised.tac_change == pytest.approx(advised.catch / 100 - 100) and 0 < advised.discards < advised.landings
    unfished = table.next_ssb["F = 0"]
    for blim, catch in ((0.97 * unfished, True), (2 * unfished, False)):
        row = ss.catch_options(fit, ss.IcesPoints(fmsy=0.3, btrigger=blim, blim=blim), seed=1).table.iloc[0]
        assert (row.catch > 0, row.met) == (catch, catch) and row.next_ssb == pytest.approx(min(blim, unfished))


def test_each_curve_is_recovered_from_exact_pairs():
    spawning, names = np.linspace(10, 100, 19), ["segmented", "ricker", "beverton_holt"]
    shapes = np.minimum(spawning, 40), spawning * np.exp(-spawning / 40), spawning / (1 + spawning / 40)
    for kind, shape in enumerate(shapes):
        found = fit_curves(spawning, 3 * shape, np.ones((1, 19)), names, 0)
        assert_allclose([found.kind[0], np.exp(found.log_slope[0]), found.size[0]], [kind, 3, 40], rtol=0.015)


def test_with_level_recruits_and_no_errors_fmsy_is_the_peak_of_landings_per_recruit(fit):
    years = {"biology_years": (2024, 2024), "selectivity_years": (2024, 2024)}
    found = ss.eqsim(fit, blim=100.0, curves=["segmented_at_blim"], f_cv=0, autocorrelation=0, n=200, seed=1, **years)
    rates, pattern = np.linspace(0, 1.5, 1501)[:, None], f_at_age(fit)[-2]
    f = rates * pattern / pattern[1:4].mean()
    z = f + cells("nm")
    alive = np.exp(z - np.cumsum(z, axis=1))
    alive[:, -1] /= -np.expm1(-z[:, -1])
    landed = (alive * f / z * -np.expm1(-z)) @ (cells("lf") * cells("lw")[-1])
    near = rates[landed > 0.95 * landed.max(), 0]
    assert_allclose([found.points.fmsy, found.points.fmsy_lower], [rates[landed.argmax(), 0], near[0]], rtol=0.1)
    recruits = fit.results.settled_recruits[1:].mean().item()
    assert found.tables["constant_f"].landings.max() == pytest.approx(recruits * landed.max(), rel=0.04)


def test_a_peel_takes_each_fleets_own_last_years(fit):
    ends = [fleet.data[0].table.integers("year").max() for fleet in peeled(fit.model, 2023).fleets]
    assert ends == [2022, 2023]


def test_process_residuals_of_a_true_model_are_standard(fit):
    tests = ss.process_residuals(fit).table
    assert tests["count"].to_dict() == {"F of catch": 34 * 5, "recruits": 34, "survival": 34 * 5}
    assert_allclose(tests.sd, 1, atol=0.2)


def test_bad_requests_are_refused(fit):
    for call, message in (
        (lambda: ss.Target(f=0.2, catch=1), "one of"),
        (lambda: ss.short_term(fit, {2020: ss.Target(f=0.2), 2026: ss.Target(f=0.2)}), "from 2025"),
        (lambda: ss.short_term(fit, {}, average_years=(1980, 1990)), "average_years must"),
        (lambda: ss.eqsim(fit, curves=["riker"]), "ricker"),
        (lambda: ss.catch_options(ss.evaluate(ss.example()), POINTS), "like SAM's"),
    ):
        with pytest.raises(ss.InputError, match=message):
            call()


def test_a_state_space_fit_compiles_nothing_and_has_the_slopes_of_its_differences(fit):
    marginal, mode = mode_of(fit)
    values = mode.values.copy()
    values[marginal.fixed] *= 1.05
    move = np.where(np.isin(np.arange(len(values)), marginal.fixed), 1e-5 * np.cos(np.arange(len(values))), 0)
    below, centre, above = (marginal.at(values + side * move, mode) for side in (-1, 0, 1))
    assert (above.value - below.value) / 2 == pytest.approx(centre.gradient @ move, rel=1e-5)
    assert not fit._objective._compiled
    from_tape = CompiledObjective(fit._problem).curvature(centre.values, 1, marginal.random)
    assert_allclose(centre.hessian.pattern.whole(centre.hessian.entries).toarray(), from_tape.hessian, atol=1e-8)
    assert centre.value - centre.log_volume == pytest.approx(sum(from_tape.report.terms.values()))
    slopes = fit._objective.slopes(centre.values, 1, np.eye(len(values))[marginal.random])
    assert_allclose(slopes["spawning_biomass"], from_tape.jacobians["spawning_biomass"], rtol=1e-10, atol=1e-8)


def test_a_twin_with_other_weights_has_its_own_objective_and_shares_a_graph(fit):
    twins = [fit._objective.like(fit._problem.reweighted(lambda _, w=w: w)) for w in (0.0, 0.5)]
    for twin in twins:
        own = CompiledObjective(twin.problem).report(fit._estimated, 1)
        assert twin.value(fit._estimated) == pytest.approx(sum(own.terms.values()), rel=1e-11)
    assert twins[0].unrolled(1)._plans is twins[1].unrolled(1)._plans


def test_one_step_residuals_at_age_go_by_year_fleet_and_age(fit):
    table = ss.one_step_residuals(fit).tables["residuals"]
    order = list(zip(table.year, table.fleet.map(fit._problem.names.index), table.age, strict=True))
    assert order == sorted(order) and not table.groupby("year").month.is_monotonic_increasing.all()
    assert table.osa.std() == pytest.approx(1, abs=0.1)
