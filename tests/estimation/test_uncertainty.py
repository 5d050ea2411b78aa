"""Posteriors, random effects, profiles and bootstraps, against closed forms."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from models import COVARIANCE, LINE, Line, LocalLevel, kalman, least_squares
from numpy.testing import assert_allclose
from scipy import optimize, stats
from small import observed_stock

import jaxss as ss
from jaxss.estimation.uncertainty import nuts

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
    assert opened.sample_stats.diverging.dtype == posterior.to_arviz()["sample_stats"].diverging.dtype == bool
    assert_allclose(arviz.rhat(opened).parameters, posterior.parameters.r_hat, rtol=1e-6)
    assert_allclose(arviz.ess(opened).parameters, posterior.parameters.ess_bulk, rtol=0.05)
    assert getattr(loo := arviz.loo(opened), "p" if hasattr(arviz, "plot_ppc_dist") else "p_loo") == pytest.approx(
        2, abs=1
    ), loo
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


def cliff_and_funnel(p, data):
    """A normal with a steep wall at zero, and Neal's funnel."""
    wall = 0.5 * p["x"] ** 2 + 0.5 * (jnp.where(p["x"] < 0, p["x"], 0.0) / 0.02) ** 2
    return wall + 0.5 * (p["v"] / 2) ** 2 + 0.5 * p["v"] + 0.5 * p["y"] ** 2 * jnp.exp(-p["v"])


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning", "ignore::jaxss.ModelWarning")
def test_steps_are_cut_at_a_cliff_and_in_a_funnel_with_no_bias():
    fit = ss.fit(cliff_and_funnel, starts={"x": 0.5, "v": 0.0, "y": 0.1}, progress=False)
    posterior = ss.sample(fit, draws=5000, warmup=300, seed=1, progress=False)
    draws, statistics = posterior.draws, posterior.to_arviz()["sample_stats"]
    assert statistics.step_size.min() > 0.1 and statistics.diverging.mean() < 1e-3
    inner = 1 / np.hypot(1, 1 / 0.02)  # the sd of the half within the wall
    assert (draws.x < 0).mean() == pytest.approx(inner / (1 + inner), rel=0.25)
    assert stats.kstest(draws.x[draws.x > 0], stats.halfnorm.cdf).statistic < 0.025
    assert stats.kstest(draws.v, stats.norm(0, 2).cdf).statistic < 0.04
    assert (draws.v < -4).mean() == pytest.approx(stats.norm.cdf(-2), rel=0.35)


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
    for other in ({"seed": 4}, {"draws": 50}, {"warmup": 50, "draws": 50}, {"chains": 3}, {"acceptance": 0.9}):
        with pytest.raises(ss.InputError, match="other settings"):
            ss.sample(line, checkpoint=tmp_path / "run.npz", **settings | other)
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_arviz_plots_and_compares_stored_posteriors(tmp_path):
    import arviz
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    opened = {}
    for name, model in {"line": Line(), "level": Line(b=ss.Param(0.0, phase=0))}.items():
        ss.save(ss.sample(model, LINE, draws=200, warmup=60, chains=2, seed=1, progress=False), tmp_path / name)
        opened[name] = arviz.from_netcdf(tmp_path / name)
    by_version = ("dist", "ppc_dist") if hasattr(arviz, "plot_ppc_dist") else ("posterior", "ppc")
    for plot in ("trace", "forest", "pair", "energy", "rank", "autocorr", *by_version):
        getattr(arviz, f"plot_{plot}")(opened["line"])
        assert any(ax.has_data() for ax in plt.gcf().axes), plot
        plt.close("all")
    assert list(arviz.compare(opened).index) == ["line", "level"]
    assert "at_five" in arviz.summary(opened["line"]).index


class Priors(eqx.Module):
    m: ss.Param = ss.Param(0.2, (0, 10), prior=ss.LogNormal(np.log(0.2), 0.5))
    pair: ss.Param = ss.Param(np.ones(2), (0, np.inf), prior=ss.LogNormal(1.0, 0.7))
    as_ss3: ss.Param = ss.Param(0.2, (0, 10), prior=ss.LogNormal(np.log(0.2), 0.5, jacobian=False))

    def objective(self, data):
        return 0.0


@pytest.mark.parametrize("method", ["nuts", "importance"])
def test_a_lognormal_prior_has_its_mode_in_a_fit_and_its_distribution_in_draws(method):
    fit = ss.fit(Priors(), progress=False)
    assert_allclose(fit.parameters.estimate, [0.2, np.e, np.e, 0.2], rtol=1e-6)
    if method == "nuts":
        draws = ss.sample(fit, draws=1500, warmup=100, chains=2, seed=1, progress=False).draws
    else:
        draws = ss.resample(fit, draws=3000, proposals=20_000, seed=1).draws
    for name, sd, median in (("m", 0.5, 0.2), ("pair[1]", 0.7, np.e), ("as_ss3", 0.5, 0.2 * np.exp(0.25))):
        assert stats.kstest(draws[name], stats.lognorm(sd, scale=median).cdf).statistic < 0.04


class Groups(eqx.Module):
    mean: ss.Param = ss.Param(0.0)
    effects: ss.Param = ss.Param(np.zeros(4), (-5, 1.5))

    def objective(self, data):
        return 0.5 * jnp.sum(self.effects**2 + (data["y"] - self.mean - self.effects) ** 2)


def test_bounds_do_not_confine_random_effects(tmp_path):
    data = {"y": (y := np.array([-3.0, -1.0, 2.0, 6.0]))}
    estimates, errors = [y.mean(), *(y - y.mean()) / 2], np.sqrt([2 / 4, *[1 / 2 + 1 / 8] * 4])
    fit = ss.fit(Groups(), data, random="effects", progress=False)
    assert_allclose(fit.parameters[["estimate", "se"]].T, [estimates, errors], rtol=1e-5)
    assert fit.parameters.loc["effects[3]", ["lower", "upper"]].tolist() == [-5, np.inf]
    assert "The modes of effects[3] reach beyond" in str(fit.verdict)
    ss.save(fit, tmp_path / "fit.nc")
    assert ss.load(tmp_path, Groups(), data).parameters.equals(fit.parameters)
    many = ss.fit_many(Groups(), [data], random="effects", errors=True, progress=False)
    assert_allclose([many.estimates.iloc[0], many.estimate_errors.iloc[0]], [estimates, errors], rtol=1e-3)
    for hold in (lambda: ss.profile(fit, "effects[0]"), lambda: ss.fit_many(fit, fixed={"effects[0]": [0.0]})):
        with pytest.raises(ss.InputError, match="integrated out"):
            hold()


class Waits(eqx.Module):
    mean: ss.Param

    def objective(self, data):
        return jnp.sum(jnp.log(self.mean) + data / self.mean)

    def derived(self, data):
        return {"square": self.mean**2}


@pytest.mark.parametrize("waits", [[2.0], [0.5, 1.0, 2.5, 4.0]])
def test_a_skewed_profile_goes_on_to_its_limits_or_says_that_it_is_open(waits):
    def beyond(mean):
        return len(waits) * (np.log(mean / 2) + 2 / mean - 1) - stats.chi2.ppf(0.95, 1) / 2

    limits = np.array([optimize.brentq(beyond, *ends) for ends in ((0.01, 2), (2, 100))])
    fit = ss.fit(Waits(ss.Param(1.0, (0, np.inf))), np.array(waits), progress=False)
    assert_allclose(ss.profile(fit, "mean").tables["interval"].iloc[0], limits, rtol=5e-3)
    assert_allclose(ss.profile(fit, "square").tables["interval"].iloc[0], limits**2, rtol=2e-2)
    assert "open above: at 3," in ss.profile(fit, "mean", [0.2, 1.0, 3.0]).summary
    bounded = ss.profile(ss.fit(Waits(ss.Param(1.0, (0, 6))), np.array(waits), progress=False), "mean")
    assert_allclose(bounded.tables["interval"].iloc[0], [limits[0], np.nan], rtol=5e-3)
    assert "open above: at the bound, 6," in bounded.summary


class Ridge(eqx.Module):
    """A narrow peak beside a low, wide plain that holds nearly all the probability."""

    x: ss.Param = ss.Param(0.0, (-1, 400))

    def objective(self, data):
        return -jnp.log1p(2 * jnp.exp(-0.5 * self.x**2))

    def derived(self, data):
        return {"place": self.x}


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_a_posterior_that_lies_away_from_the_fit_says_so_wherever_it_is_shown(tmp_path):
    with pytest.warns(ss.ModelWarning, match=r"differ by more.*place is .* in the fit, and \d{3} in the posterior"):
        posterior = ss.sample(Ridge(), draws=500, warmup=100, chains=2, seed=1, progress=False)
    ss.save(posterior, tmp_path / "posterior.nc")
    assert "highest point" in repr(ss.load(tmp_path / "posterior.nc", Ridge()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_a_bias_ramp_that_parts_the_posterior_from_the_fit_is_named():
    """The early deviations have no data, and the fit gives them none of the correction."""
    early = ss.RecruitDeviations(1993, ss.Param(np.zeros(8), (-5, 5)))
    edits = {"recruitment.sigma": 1.6, "recruitment.early": early, "recruitment.bias_ramp": ss.BiasRamp([2000], [0.05])}
    with pytest.warns(ss.ModelWarning, match="depletion in 2020 is .* the bias ramp.* 28 years .* by up to 70%"):
        ss.sample(ss.change(observed_stock(), edits), draws=150, warmup=150, chains=2, seed=1, progress=False)
