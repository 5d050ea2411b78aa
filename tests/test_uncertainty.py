"""Posteriors, random effects, profiles and bootstraps, against closed forms."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from models import COVARIANCE, LINE, Line, LocalLevel, kalman, least_squares
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxss as ss
from jaxss.uncertainty import nuts

BEST, SE = least_squares(LINE["y"]), np.sqrt(np.diag(COVARIANCE))
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture(scope="module")
def line():
    return ss.fit(Line(), LINE, progress=False)


class Shapes(eqx.Module):
    flat: ss.Param = ss.Param(3.0, (2, 7))
    rate: ss.Param = ss.Param(1.0, (0, np.inf))
    centred: ss.Param = ss.Param(np.zeros(4), (-30, 30), sum_to_zero=True)

    def objective(self, data):
        return 2 * self.rate + 0.5 * jnp.sum((self.centred - jnp.arange(4.0)) ** 2)


def test_a_regression_has_its_normal_posterior_and_arviz_agrees(line, tmp_path):
    import arviz

    posterior = ss.sample(line, draws=800, warmup=100, seed=1, progress=False)
    assert posterior.converged
    assert_allclose((posterior.parameters["mean"] - BEST) / SE, 0, atol=0.08)
    assert_allclose(posterior.draws.cov(), COVARIANCE, rtol=0.12)
    assert_allclose(posterior.results.at_five.values.ravel(), posterior.draws @ [1, 5])
    ss.save(posterior, tmp_path / "posterior.nc")
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert_allclose(arviz.rhat(opened).parameters, posterior.parameters.r_hat, rtol=1e-6)
    assert_allclose(arviz.ess(opened).parameters, posterior.parameters.ess_bulk, rtol=0.05)
    assert arviz.loo(opened).p_loo == pytest.approx(2, abs=1)
    assert opened.posterior_predictive.y.std(("chain", "draw")).mean() == pytest.approx(0.5 * np.sqrt(1 + 2 / 30), 0.02)
    assert ss.load(tmp_path / "posterior.nc", Line(), LINE).draws.equals(posterior.draws)
    assert posterior.to_arviz()["posterior"].at_five.shape == (4, 800)


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
@pytest.mark.parametrize("method", ["nuts", "importance"])
def test_bounds_carry_their_jacobians_and_centred_values_their_covariance(method):
    fit = ss.fit(Shapes(), progress=False)
    if method == "nuts":
        draws = ss.sample(fit, draws=1200, warmup=200, seed=2, progress=False).draws
    else:
        draws = ss.resample(fit, draws=4000, proposals=40_000, seed=2).draws
    assert stats.kstest(draws.flat, stats.uniform(2, 5).cdf).statistic < 0.035
    assert stats.kstest(draws.rate, stats.expon(scale=0.5).cdf).statistic < 0.035
    assert_allclose(draws.iloc[:, 2:].mean(), np.arange(4) - 1.5, atol=0.06)
    assert_allclose(draws.iloc[:, 2:].cov(), np.eye(4) - 0.25, atol=0.08)
    assert_allclose(draws.iloc[:, 2:].sum(axis=1), 0, atol=1e-12)


def test_an_interrupted_run_resumes_to_the_same_draws_and_a_short_one_warns(line, tmp_path, monkeypatch):
    settings = {"draws": 60, "warmup": 40, "chains": 2, "progress": False}
    with pytest.warns(ss.ConvergenceWarning, match="under 400 effective draws of [ab], [ab]"):
        whole = ss.sample(line, seed=3, **settings)
    save = nuts.Chains.save

    def interrupt(self, *arguments):
        save(self, *arguments)
        if self.done >= 30:
            raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(nuts, "CHECKPOINT_SECONDS", 0.0)
        patched.setattr(nuts.Chains, "save", interrupt)
        ss.sample(line, seed=3, checkpoint=tmp_path / "run.npz", **settings)
    with pytest.raises(ss.InputError, match="other settings"):
        ss.sample(line, seed=4, checkpoint=tmp_path / "run.npz", **settings)
    with pytest.warns(ss.ConvergenceWarning):
        assert ss.sample(line, checkpoint=tmp_path / "run.npz", **settings).draws.equals(whole.draws)


def test_the_laplace_likelihood_is_the_kalman_filters():
    random = np.random.default_rng(4)
    y = np.cumsum(random.normal(0, 0.7, 40)) + random.normal(0, 1, 40)
    fit = ss.fit(LocalLevel(), {"y": y}, random="level", progress=False)
    best = optimize.minimize(lambda x: kalman(x, y)[0], [0, 0], method="Nelder-Mead", tol=1e-12).x
    assert fit.verdict.converged
    assert fit.objective == pytest.approx(kalman(best, y)[0], abs=1e-9)
    assert_allclose(fit.parameters.estimate[["log_walk", "log_noise"]], best, atol=1e-6)

    def slopes(function, x):
        return np.array([(function(x + step) - function(x - step)) / 2e-4 for step in 1e-4 * np.eye(2)])

    covariance = np.linalg.inv(slopes(lambda x: slopes(lambda x: kalman(x, y)[0], x), best))
    assert_allclose(fit.parameters.se[["log_walk", "log_noise"]], np.sqrt(np.diag(covariance)), rtol=1e-4)
    response = slopes(lambda x: kalman(x, y)[1], best)
    assert fit.errors["last"] ** 2 == pytest.approx(kalman(best, y)[2] + response @ covariance @ response, rel=1e-4)
    at_zero = optimize.minimize_scalar(lambda x: kalman([0.0, x], y)[0]).fun
    assert ss.profile(fit, "log_walk", [-0.5, 0.0]).table.objective[1] == pytest.approx(at_zero, abs=1e-6)
    many = ss.fit_many(fit, [{"y": y}, {"y": 2 * y}], errors=True, progress=False)
    assert_allclose(many.estimates.log_walk, best[0] + np.log([1, 2]), atol=1e-3)
    assert_allclose(many.estimate_errors.log_walk, np.sqrt(covariance[0, 0]), rtol=1e-2)


@pytest.mark.parametrize(("over", "weights"), [("b", [0, 1]), ("at_five", [1, 5]), ("a - 2 * b", [1, -2])])
def test_a_regressions_profile_is_a_parabola(line, over, weights):
    centre, sd = BEST @ weights, np.sqrt(weights @ COVARIANCE @ weights)
    found = ss.profile(line, over)
    assert_allclose(found.table.rise, 0.5 * ((found.table[over] - centre) / sd) ** 2, atol=1e-3)
    assert_allclose(found.tables["interval"].iloc[0], stats.norm.interval(0.95, centre, sd), atol=3e-3 * sd)
    assert len(found.figure().axes) == 2


def test_a_profile_over_two_parameters_one_of_them_fixed(line):
    found = ss.profile(line, ["b", "sd"], [[1.9, 2.1], [0.4, 0.6]])
    for _, row in found.table.iterrows():
        residuals = LINE["y"] - row.b * LINE["x"]
        assert row.objective == pytest.approx(-stats.norm.logpdf(residuals, residuals.mean(), row.sd).sum())
    assert found.figure().axes[0].get_ylabel() == "sd"


def test_bootstrap_intervals_are_the_normal_ones(line):
    table = ss.bootstrap(line, n=2000, seed=5)
    assert_allclose((table.lower[["a", "b"]] - BEST) / SE, -1.96, atol=0.15)
    assert table.sd["at_five"] == pytest.approx(np.sqrt([1, 5] @ COVARIANCE @ [1, 5]), rel=0.05)


def test_information_criteria(line):
    level = ss.fit(Line(b=ss.Param(2.0, phase=0)), LINE, progress=False)
    table = ss.information_criteria({"free": line, "fixed": level})
    assert table.delta_aic.diff().iloc[1] == pytest.approx(((BEST[1] - 2) / SE[1]) ** 2 - 2)
    assert table.bic["free"] - table.aic["free"] == pytest.approx(2 * np.log(30) - 4)
    with pytest.raises(ss.InputError, match="other data"):
        ss.information_criteria({"one": line, "two": ss.evaluate(Line(), LINE | {"y": LINE["x"]})})
