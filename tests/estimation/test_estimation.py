"""The general estimation layer, against closed forms."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxss as ss

X = np.linspace(0, 5, 30)
DATA = {"x": X, "y": 1 + 2 * X + np.random.default_rng(0).normal(0, 0.5, len(X))}
DESIGN = np.column_stack([X**0, X])
BEST, (SQUARES,), *_ = np.linalg.lstsq(DESIGN, DATA["y"])
COVARIANCE = SQUARES / len(X) * np.linalg.inv(DESIGN.T @ DESIGN)


class Line(eqx.Module):
    intercept: ss.Param
    slope: ss.Param
    sd: ss.Param

    def objective(self, data):
        z = (data["y"] - self.intercept - self.slope * data["x"]) / self.sd
        return jnp.sum(0.5 * z**2 + jnp.log(self.sd))

    def derived(self, data):
        return {"at_ten": self.intercept + 10 * self.slope}


class Anything(eqx.Module):
    x: ss.Param
    y: ss.Param

    def objective(self, function):
        return function(self.x, self.y)


def fit_line(**changes):
    params = {"intercept": ss.Param(0.0), "slope": ss.Param(0.0, (-10, 10)), "sd": ss.Param(1.0, (0, np.inf), phase=2)}
    return ss.fit(Line(**params | changes), DATA, progress=False)


def test_a_regression_has_the_least_squares_estimates_and_errors():
    fit = fit_line()
    assert fit.verdict.converged
    np.testing.assert_allclose(fit.parameters.estimate, [*BEST, np.sqrt(SQUARES / len(X))], rtol=1e-6)
    np.testing.assert_allclose(fit.covariance.iloc[:2, :2], COVARIANCE, rtol=1e-4)
    assert fit.errors.at_ten.item() == pytest.approx(np.sqrt([1, 10] @ COVARIANCE @ [1, 10]), rel=1e-4)
    slope = np.array([1 / BEST[1], -BEST[0] / BEST[1] ** 2])
    ratio = fit.derive(lambda line: line.intercept / line.slope)
    np.testing.assert_allclose(ratio, [BEST[0] / BEST[1], np.sqrt(slope @ COVARIANCE @ slope)], rtol=1e-4)
    assert ss.evaluate(fit.model, DATA).objective == pytest.approx(fit.objective)


def test_a_normal_prior_gives_the_conjugate_posterior():
    fit = fit_line(intercept=ss.Param(0.0, prior=ss.Normal(0, 0.1)), slope=ss.Param(2.0, phase=0), sd=0.5)
    precision = 1 / 0.1**2 + len(X) / 0.5**2
    wanted = [np.sum(DATA["y"] - 2 * X) / 0.5**2 / precision, precision**-0.5]
    np.testing.assert_allclose(fit.parameters.loc["intercept", ["estimate", "se"]].astype(float), wanted, rtol=1e-6)


def test_a_bound_that_holds_a_parameter_is_named():
    fit = fit_line(slope=ss.Param(0.0, (-1, 1.5)))
    assert fit.verdict.converged
    assert fit.verdict.on_bounds == ("slope",)
    assert fit.parameters.estimate["intercept"] == pytest.approx(np.mean(DATA["y"] - 1.5 * X), rel=1e-5)


def test_confounded_parameters_are_named():
    with pytest.warns(ss.ConvergenceWarning, match="confounded: x, y"):
        ss.fit(Anything(ss.Param(1.0), ss.Param(1.0)), lambda x, y: (x + y - 3) ** 2, progress=False)


def test_a_curved_valley_is_followed_from_a_poor_start():
    model = Anything(ss.Param(-30.0), ss.Param(-40.0))
    fit = ss.fit(model, lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2, progress=False)
    np.testing.assert_allclose(fit.parameters.estimate, 1, rtol=1e-5)


def test_an_objective_with_no_minimum_does_not_converge():
    with pytest.warns(ss.ConvergenceWarning, match="NOT CONVERGED"):
        fit = ss.fit(Anything(ss.Param(1.0), ss.Param(1.0)), lambda x, y: x + y**2, progress=False)
    assert not fit.verdict.converged


def test_a_start_that_is_not_finite_is_refused():
    with pytest.raises(ss.InputError, match="not finite"):
        ss.fit(Anything(ss.Param(-1.0), ss.Param(1.0)), lambda x, y: jnp.log(x) + y**2, progress=False)


def test_a_jitter_is_repeated_by_its_seed():
    model = Line(ss.Param(0.0, (-9, 9)), ss.Param(0.0, (-9, 9)), ss.Param(1.0, (0.01, 9)))
    first = ss.fit(model, DATA, jitter=0.2, progress=False)
    assert ss.fit(model, DATA, jitter=0.2, seed=first.seed, progress=False).objective == first.objective


@pytest.mark.parametrize(
    ("prior", "density"),
    [(ss.Normal(1, 2), stats.norm(1, 2)), (ss.Gamma(2, 1), stats.gamma(4, scale=0.5))],
)
def test_a_prior_differs_from_its_log_density_by_a_constant(prior, density):
    x = np.array([0.5, 1.0, 3.0])
    assert np.ptp(prior.penalty(x, 0, 10) + density.logpdf(x)) < 1e-10


@pytest.mark.parametrize("arguments", [(5.0, (0, 1)), (0.5, (1, 0)), (np.nan,), ("one",)])
def test_a_param_that_makes_no_sense_is_refused(arguments):
    with pytest.raises(ss.InputError):
        ss.Param(*arguments)


def test_the_rescue_finds_the_minimum_where_the_search_is_stuck(monkeypatch):
    """A penalty that switches on beside the start is a cliff that no gradient shows, and no line search passes."""

    def cliff(x, y):
        return 1000 * (x - 2) ** 2 + (y - 1) ** 2 + jnp.where((x > 0) & (x < 1.2), 1e5, 0.0)

    model = Anything(ss.Param(0.0), ss.Param(0.0))
    fit = ss.fit(model, cliff, progress=False)
    assert fit.verdict.converged
    np.testing.assert_allclose(fit.parameters.estimate, [2, 1], rtol=1e-6)
    monkeypatch.setattr("jaxss.estimation.inference.fitting.rescue", lambda surface, start: start)
    with pytest.warns(ss.ConvergenceWarning, match="NOT CONVERGED"):
        assert ss.fit(model, cliff, progress=False).objective > 3000
