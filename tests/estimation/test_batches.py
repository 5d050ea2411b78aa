"""Simulated data against the moments of their distributions, and batches against single fits."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from models import COVARIANCE, LINE, Line, least_squares
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from small import AGES, EDGES, YEARS, comps, fishery, sampled_stock, stock

import jaxss as ss
from jaxss.estimation.batches.parallel_search import minimise_all
from jaxss.estimation.batches.runner import Minimiser
from jaxss.estimation.inference.cache import data_of
from jaxss.estimation.inference.objective import Seated
from jaxss.estimation.inference.posing import problem_of

N = 4000


@pytest.fixture(scope="module")
def every_kind():
    one = {"year": [2003], "value": 0.3, "sd": 0.2}
    trawl = fishery(
        catch={"year": YEARS, "catch": 50.0, "sd": 0.1},
        retention=ss.Retention(30, 4),
        data=[ss.Discards(one, units="fraction", distribution="truncated"), ss.MeanSize(one, degrees=8)],
    )
    kinds = [
        ss.Index(one, log_q=0.0),
        ss.Index(one | {"year": [2004]}, log_q=0.0, distribution="lognormal_mean"),
        ss.Index(one | {"year": [2005]}, q=1.0, distribution="normal"),
        ss.AgeComps(comps(AGES, samples=40)),
        ss.LengthComps(comps(EDGES[:9], samples=60), overdispersion=ss.DirichletMultinomial(np.log(0.5))),
        ss.SizeAtAge({"year": 2002, "age": [3], "value": 30, "samples": 5}),
    ]
    recaptures = {"release": [1], "year": 2003, "fleet": "trawl", "number": 1}
    tags = ss.Tags({"year": [2002], "age": 5, "number": 2000}, recaptures, 2, overdispersion=[3.0])
    fit = ss.evaluate(stock(trawl, ss.Survey("survey", data=kinds), tags=tags))
    return fit, ss.simulate(fit, n=N, seed=1).observations


def assert_moments(drawn, mean, variance):
    assert_allclose((drawn.mean(axis=0) - mean) / np.sqrt(variance / N), 0, atol=4)
    assert_allclose(drawn.var(axis=0), variance, rtol=0.13)


def test_single_values_have_their_distributions_moments(every_kind):
    (fit, drawn), spread = every_kind, np.expm1(0.2**2)
    median, mean, normal = fit.tables["index"].expected
    wanted = np.array([median * np.exp(0.02), mean, normal])
    assert_moments(drawn["index"], wanted, np.append(wanted[:2] ** 2 * spread, 0.04))
    assert_moments(drawn["catch"], 50, np.full(len(YEARS), 2500 * np.expm1(0.01)))
    assert_moments(drawn["mean_size"], fit.tables["mean_size"].expected, np.array([0.04 * 8 / 6]))
    assert_moments(drawn["size_at_age"], fit.tables["size_at_age"].expected, fit.tables["size_at_age"].sd.values ** 2)
    centre = fit.tables["discards"].expected.values
    assert_moments(drawn["discards"], *stats.truncnorm.stats(-centre / 0.2, (1 - centre) / 0.2, centre, 0.2))


@pytest.mark.parametrize(("kind", "fish", "inflation"), [("age_comps", 40, 1), ("length_comps", 60, 90 / 31)])
def test_compositions_are_whole_fish_with_their_overdispersion(every_kind, kind, fish, inflation):
    fit, drawn = every_kind
    p = fit.tables[f"{kind}_bins"].expected.values
    assert_allclose(drawn[kind].sum(axis=1), 1)
    assert_allclose(drawn[kind] * fish, np.round(drawn[kind] * fish), atol=1e-4)
    assert_moments(drawn[kind][:, p > 0.03], p[p > 0.03], (inflation * p * (1 - p) / fish)[p > 0.03])


def test_recaptures_are_negative_binomial(every_kind):
    fit, drawn = every_kind
    mean = fit.tables["tag_totals"].expected.values
    assert_moments(drawn["tag_fleets"].reshape(N, 3, 2).sum(axis=2), mean, 3 * mean)


def test_one_step_ahead_residuals_of_every_kind_are_standard_normal(every_kind):
    from jaxss.workflow.diagnostics.residuals import cell_residuals

    fit, data = every_kind[0], ss.simulate(every_kind[0], n=300, seed=2).observations
    tables = []
    for i in range(300):
        problem = fit._problem.with_observations({kind: x[i] for kind, x in data.items()}, fit._problem)
        tables.append(cell_residuals(problem, fit._report.details, seed=i))
    z = np.array([table.osa for table in tables])
    for kind in tables[0].kind.unique():
        own = z[:, tables[0].kind == kind]
        own = own[:, np.isfinite(own[0])]
        assert stats.kstest(own.ravel(), "norm").pvalue > 0.002, kind
        assert np.abs(np.atleast_2d(np.corrcoef(own.T)) - np.eye(own.shape[1])).max() < 0.22, kind


def test_a_seed_gives_the_same_data_however_they_are_split():
    data = ss.simulate(sampled_stock(), n=6, seed=3, process=True)
    again = ss.simulate(sampled_stock(), n=9, seed=3, process=True)[4:6]
    for kind, drawn in data.observations.items():
        assert_array_equal(drawn[4:], again.observations[kind])
    assert_array_equal(data[5].observations["index"], again.observations["index"][1])
    deviations = ss.simulate(sampled_stock(), n=300, seed=3, process=True).parameters.filter(like="deviations")
    assert deviations.values.std() == pytest.approx(0.5, abs=0.015)


def test_a_design_changes_the_sampling_and_not_the_stock():
    truth = ss.change(sampled_stock(), {"log_r0": 7.5})
    design = ss.change(sampled_stock(), {"fleets.survey.data.index.table.sd": 0.6})
    data = ss.simulate(truth, design=design, n=200, seed=4)
    assert np.log(data.observations["index"]).std(axis=0).mean() == pytest.approx(0.6, abs=0.03)
    assert data[:1].results.unfished_recruits.item() == pytest.approx(np.exp(7.5))


def test_batched_and_single_fits_of_a_stock_agree():
    model = sampled_stock()
    data = ss.simulate(model, n=9, seed=5, process=True)
    fits = ss.fit_many(model, data, errors=True, progress=False)
    assert (fits.table.status == "converged").all()
    for i in (0, 8):
        single = ss.fit(model, data[i], progress=False)
        wanted = single.parameters.loc[fits.estimates.columns]
        assert fits.table.objective[i] == pytest.approx(single.objective, abs=1e-6)
        assert_allclose((fits.estimates.loc[i] - wanted.estimate) / wanted.se, 0, atol=2e-3)
        assert_allclose(fits.results.depletion[i], single.results.depletion, rtol=1e-3)
        assert_allclose(fits.errors.depletion[i], single.errors.depletion, rtol=1e-2, atol=1e-9)


@pytest.mark.parametrize(("workers", "megabytes"), [(1, 200), (3, 0.02)])
def test_regressions_are_least_squares_and_a_failure_spoils_no_other(workers, megabytes):
    y = ss.simulate(Line(), LINE, n=40, seed=6).observations["y"]
    y[7, 3] = np.nan
    data = [LINE | {"y": row} for row in y]
    fits = ss.fit_many(Line(), data, errors=True, workers=workers, megabytes=megabytes, progress=False)
    assert repr(fits) == "40 fits: 39 converged, 1 not finite"
    assert fits.estimates.loc[7].isna().all()
    assert_allclose(fits.estimates.drop(7), least_squares(np.delete(y, 7, 0)), atol=1e-4)
    assert_allclose(fits.estimate_errors.drop(7) / np.sqrt(np.diag(COVARIANCE)), 1)


def test_starts_and_fixed_values_go_by_replicate():
    fixed = {"b": [1.0, 2.0, 3.0], "sd": [0.5, 1.0, 2.0]}
    fits = ss.fit_many(Line(), LINE, starts={"a": [-50, 0, 50]}, fixed=fixed, quantities={"x": "a + b"}, progress=False)
    residuals = LINE["y"] - np.outer(fixed["b"], LINE["x"])
    assert_allclose(fits.results.x, residuals.mean(axis=1) + fixed["b"], atol=1e-3)
    wanted = -stats.norm.logpdf(residuals.T, residuals.mean(axis=1), fixed["sd"]).sum(axis=0)
    assert_allclose(fits.table.objective, wanted)
    for wrong, words in (("at_fiv", "at_five"), ("a[3]", "cannot be worked out"), ("open('x')", "may hold only")):
        with pytest.raises(ss.InputError, match=words):
            ss.fit_many(Line(), LINE, quantities=[wrong], progress=False)


def test_the_batched_program_lowers_for_cuda_with_no_callbacks():
    problem = problem_of(sampled_stock(), None)
    data, count = ss.simulate(sampled_stock(), n=4, seed=7), problem.layout.count
    minimiser, starts = Minimiser(problem), np.tile(problem.layout.start, (4, 1))
    varied = problem.with_observations(data.observations, problem)
    arguments = next(
        minimiser.arguments(data_of(Seated.of(varied)), starts[:, :count], starts[:, count:], np.eye(count), 10)
    )
    leaves, tree = jax.tree.flatten(arguments)
    program = jax.jit(
        lambda *leaves: tuple(minimise_all(minimiser.objective._traced.plain, *jax.tree.unflatten(tree, leaves)))
    )
    text = jax.export.export(program, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text  # which is what a callback lowers to


def test_a_search_that_brings_back_what_it_learnt_reaches_the_same_minimum_sooner():
    problem = problem_of(sampled_stock(), None)
    varied = problem.with_observations(ss.simulate(sampled_stock(), n=4, seed=7).observations, problem)
    minimiser, starts = Minimiser(problem, capacity=4, learns=True), np.tile(problem.layout.start, (4, 1))
    crude = 0.0025 * np.eye(problem.layout.count)
    first, learnt = minimiser.resumed(varied, starts, crude, np.tile(crude, (4, 1, 1)))
    second, _ = minimiser.resumed(varied, starts, crude, learnt)
    assert_allclose(second.objective, first.objective, atol=1e-5)
    assert (second.steps < 0.6 * first.steps).all()


def test_a_batch_is_shared_among_several_devices():
    code = """
import numpy as np, jaxss as ss
from jaxss.estimation.batches.runner import Minimiser
from models import *
used, call = set(), Minimiser.__call__
Minimiser.__call__ = lambda self, *given: used.add(self.device.id) or call(self, *given)
data = ss.simulate(Line(), LINE, n=30, seed=1)
fits = ss.fit_many(Line(), data, progress=False)
print(sorted(used), np.allclose(fits.estimates, least_squares(data.observations["y"]), atol=1e-4))
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[1], env=environment, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1, 2] True", done.stderr
