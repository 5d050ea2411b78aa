"""The sparse Laplace approximation and what is built on it, against the Kalman filter, closed forms and quadrature."""

import copy

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse, stats

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.laplace import outer
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.posing import problem_of

N = 150
LAGS = np.abs(np.subtract.outer(range(N), range(N)))


class Series(eqx.Module):
    """An AR(1) that is seen twice at each time. Its correlation starts at zero, where the Hessian is diagonal."""

    x: ss.Param = ss.Param(np.zeros(N))
    rho: ss.Param = ss.Param(0.0, (-0.99, 0.99))
    log_noise: ss.Param = ss.Param(0.0)

    def pointwise(self, data):
        return {"y": norm.logpdf(data["y"], self.x[:, None], jnp.exp(self.log_noise))}

    def residuals(self, data):
        return {"y": (data["y"] - self.x[:, None]) / jnp.exp(self.log_noise)}

    def objective(self, data):
        return ss.densities.AR1(self.rho).nll(self.x) - self.pointwise(data)["y"].sum()

    def derived(self, data):
        return {"size": jnp.exp(self.x), "change": self.x[5:] - self.x[:-5], "total": self.x.sum() + self.rho}

    def simulate(self, data, random):
        return {"y": random.normal(self.x[:, None], np.exp(self.log_noise), (N, 2))}

    def simulate_process(self, data, random):
        return {"x": ss.densities.AR1(self.rho).draw(random, N)}


RANDOM = np.random.default_rng(3)
Y = RANDOM.normal(ss.densities.AR1(0.7).draw(RANDOM, N)[:, None], 0.6, (N, 2))


def exact(parameters):
    """The negative log-likelihood, the effects' mean and covariance given the data, and the data's covariance."""
    prior, noise = parameters[0] ** LAGS, np.exp(2 * parameters[1])
    covariance, data = np.linalg.inv(np.linalg.inv(prior) + 2 / noise * np.eye(N)), np.kron(prior, np.ones((2, 2)))
    root = np.linalg.cholesky(data + noise * np.eye(2 * N))
    innovations = linalg.solve_triangular(root, Y.ravel(), lower=True)
    nll = np.log(np.diag(root)).sum() - stats.norm.logpdf(innovations).sum()
    return nll, covariance @ Y.sum(axis=1) / noise, covariance, innovations


def slopes(function, x, step=1e-4):
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))])


@pytest.fixture(scope="module")
def fit():
    return ss.fit(Series(), {"y": Y}, random="x", progress=False)


@pytest.fixture(scope="module")
def covariance(fit):
    """Of the effects and the other parameters together, from the exact likelihood."""
    best = fit._estimated[N:]
    outer = np.linalg.inv(slopes(lambda x: slopes(lambda x: exact(x)[0], x), best))
    response = np.vstack([slopes(lambda x: exact(x)[1], best).T, np.eye(2)])
    return np.pad(exact(best)[2], (0, 2)) + response @ outer @ response.T


def test_a_linear_model_has_its_exact_likelihood_and_covariance(fit, covariance):
    best, (recovery,) = fit._estimated[N:], fit._objective.patterns.values()
    assert fit.verdict.converged
    assert recovery.colours == 3 and not recovery.pattern.is_dense
    assert fit.objective == pytest.approx(exact(best)[0], abs=1e-9)
    assert np.abs(slopes(lambda x: exact(x)[0], best, 1e-5)).max() < 1e-5
    assert_allclose(fit._estimated[:N], exact(best)[1], atol=1e-8)
    assert_allclose(fit.parameters.se, np.sqrt(np.diag(covariance)), rtol=1e-5)
    assert_allclose(fit.covariance, covariance, atol=1e-7)
    assert_allclose(np.linalg.inv(fit._hessian), covariance, atol=1e-7)


@pytest.mark.parametrize("few", [1500, 0], ids=["whole Jacobian", "sparse Jacobian"])
def test_derived_errors_and_means(fit, covariance, few, monkeypatch):
    for module in ("inference.laplace.covariance", "inference.laplace.fitting", "uncertainty.bias"):
        monkeypatch.setattr(f"jaxss.estimation.{module}.FEW_PARAMETERS", few)
    fit, units = ss.fit(fit, progress=False), np.eye(N + 2)
    _, mean, conditional, _ = exact(fit._estimated[N:])
    rows = {"size": np.exp(mean)[:, None] * units[:N], "change": units[5:N] - units[: N - 5], "total": [1 - units[-1]]}
    for name, row in rows.items():
        assert_allclose(fit.errors[name], np.sqrt(np.sum(row @ covariance * row, axis=1)).squeeze(), rtol=1e-5)
    assert_allclose(fit.derive(lambda model: jnp.exp(model.x))[1], fit.errors["size"], rtol=1e-9)
    corrected = ss.bias_corrected(fit, {"size": "size", "ends": "x[0] * x[7]"})
    assert_allclose(corrected["size"], np.exp(mean) * (1 + np.diag(conditional) / 2), rtol=1e-7)
    assert corrected["ends"].item() == pytest.approx(mean[0] * mean[7] + conditional[0, 7], rel=1e-7)


def test_a_stored_fit_keeps_its_sparse_covariance(fit, tmp_path):
    ss.save(fit, tmp_path / "fit.nc")
    loaded = ss.load(tmp_path / "fit.nc", Series(), {"y": Y})
    assert loaded.parameters.equals(fit.parameters)
    assert_allclose(loaded.covariance, fit.covariance, atol=1e-14)


def test_a_fit_stored_with_a_dense_hessian_still_opens(fit, tmp_path):
    """Earlier releases stored the Hessian among all the parameters."""
    old = copy.copy(fit)
    old._covariance = Covariance(fit._layout, fit._hessian, fit._covariance.held)
    ss.save(old, tmp_path / "fit.nc")
    loaded = ss.load(tmp_path / "fit.nc", Series(), {"y": Y})
    assert loaded.random == ("x",)
    assert_allclose(loaded.covariance, fit.covariance, atol=1e-12)


def test_a_variance_on_its_bound_converges(counted):
    """Counts that are all alike vary less than Poisson's, so the effects' sd goes as low as it may."""
    model = Counts(ss.Param(np.zeros(40)), log_sd=ss.Param(0.0, (-4, 2)))
    found = ss.fit(model, {"y": np.full(40, 5.0)}, random="x", progress=False)
    assert found.verdict.converged and found.verdict.on_bounds == ("log_sd",)
    assert found.parameters.se["level"] == pytest.approx(np.sqrt((1 / 5 + np.exp(-8)) / 40), rel=1e-3)
    unbounded = ss.fit(counted, {"y": np.full(300, 5.0)}, progress=False)
    assert unbounded.verdict.converged and unbounded.estimates["log_sd"] < -6


def test_one_step_residuals_are_the_innovations(fit):
    found = ss.one_step_residuals(fit)
    assert_allclose(found.tables["residuals"].osa, exact(fit._estimated[N:])[3], atol=1e-6)
    assert not found.alarming
    assert found.figure().axes[0].get_title() == "y"


def test_an_entry_that_appears_later_joins_the_pattern():
    def objective(p):
        link = jnp.where(p["a"] > 1, 0.4 * p["a"], 0.0)
        return 0.5 * jnp.sum(p["x"] ** 2) + link * p["x"][3] * p["x"][90]

    model = ss.FunctionModel(objective, {"a": 0.0, "x": np.zeros(120)})
    marginal = Marginal(CompiledObjective(problem_of(model, None)), ("x",))
    before, after = (marginal.at(np.append(a, np.zeros(120))) for a in (0.0, 2.0))
    assert [len(mode.hessian.entries) for mode in (before, after)] == [120, 121]
    assert after.value - before.value == pytest.approx(0.5 * np.log(1 - 0.8**2))
    assert after.gradient[0] == pytest.approx(-0.4 * 0.8 / (1 - 0.8**2))


class Counts(eqx.Module):
    """One count for each effect."""

    x: ss.Param
    level: ss.Param = ss.Param(0.0)
    log_sd: ss.Param = ss.Param(0.0)

    def objective(self, data):
        log_rate = self.level + self.x
        return ss.densities.Independent(jnp.exp(self.log_sd)).nll(self.x) + jnp.sum(
            jnp.exp(log_rate) - data["y"] * log_rate
        )

    def derived(self, data):
        return {"rate": jnp.exp(self.level + self.x)}

    def simulate(self, data, random):
        return {"y": random.poisson(np.exp(self.level + self.x))}

    def simulate_process(self, data, random):
        return {"x": random.normal(0, np.exp(self.log_sd), len(self.x))}


def counts(level, sd):
    random = np.random.default_rng(0)
    return 1.0 * random.poisson(np.exp(random.normal(level, sd, 300)))


@pytest.fixture(scope="module")
def counted():
    return ss.fit(Counts(ss.Param(np.zeros(300))), {"y": counts(2.5, 0.5)}, random="x", progress=False)


def test_a_model_that_is_not_normal_has_the_approximation_worked_by_hand(counted):
    y = counts(2.5, 0.5)

    def by_hand(parameters):
        level, sd = parameters[0], np.exp(parameters[1])
        x = optimize.newton(lambda x: x / sd**2 + np.exp(level + x) - y, np.log(y + 0.5) - level, tol=1e-13)
        rate = np.exp(level + x)
        return np.sum(0.5 * (x / sd) ** 2 + rate - y * (level + x) + 0.5 * np.log(1 + sd**2 * rate))

    best = counted._estimated[300:]
    assert counted.objective == pytest.approx(by_hand(best), abs=1e-8)
    assert np.abs(slopes(by_hand, best, 1e-5)).max() < 1e-4
    errors = np.sqrt(np.diag(np.linalg.inv(slopes(lambda x: slopes(by_hand, x), best))))
    assert_allclose(counted.parameters.se[300:], errors, rtol=1e-4)
    x = np.linspace(-4, 4, 4001)[:, None]
    weights = stats.norm.pdf(x, 0, np.exp(best[1])) * stats.poisson.pmf(y, np.exp(best[0] + x))
    means = np.sum(weights * np.exp(best[0] + x), axis=0) / weights.sum(axis=0)
    assert np.abs(counted.results.rate / means - 1).max() > 0.01
    assert_allclose(ss.bias_corrected(counted).rate, means, rtol=1e-3)


def test_the_check_finds_bias_only_where_there_is_some(fit, counted, monkeypatch):
    assert not ss.check_laplace(fit, n=40, seed=1).alarming
    scarce = ss.fit(counted, {"y": counts(-2.0, 1.5)}, progress=False)
    found = ss.check_laplace(scarce, n=60, seed=1)
    assert found.summary.startswith("The approximation biases")
    assert found.table.bias["log_sd"] > 0
    assert len(found.figure().axes) == 1
    monkeypatch.setattr(Counts, "simulate_process", lambda self, data, random: {"x": random.normal(0, 1, 300)})
    assert "does not match" in ss.check_laplace(counted, n=20, seed=1).summary


def test_a_sparse_precision_gives_the_same_fit_as_its_series(fit):
    ends, neighbours = np.r_[0, np.ones(N - 2), 0], sparse.coo_array(1.0 * (LAGS == 1))

    def objective(p, y):
        weights = jnp.array([1, p["rho"] ** 2, -p["rho"]]) / (1 - p["rho"] ** 2)
        field = ss.densities.SparsePrecision(weights, [sparse.eye_array(N), sparse.diags_array(ends), neighbours])
        return field.nll(p["x"]) - norm.logpdf(y, p["x"][:, None], jnp.exp(p["log_noise"])).sum()

    other = ss.fit(objective, Y, starts=vars(Series()), random="x", progress=False)
    assert other.objective == pytest.approx(fit.objective, abs=1e-8)
    assert_allclose(other.parameters[["estimate", "se"]], fit.parameters[["estimate", "se"]], atol=1e-6)


def test_effects_without_a_density_are_refused():
    with pytest.raises(ss.InputError, match="no mode"):
        ss.fit(lambda p: p["a"] ** 2 + p["x"][0] ** 2, starts={"a": 1.0, "x": [1.0, 1.0]}, random="x", progress=False)


def test_a_search_that_drives_a_mode_into_a_corner_soon_ends_and_says_so():
    def joint(p):
        """The mode is a - 1 down to a = 1, and then stays at the corner."""
        return jnp.sum((p["u"] - p["a"]) ** 2 / 2 + jnp.abs(p["u"])) + p["a"] ** 2

    with pytest.warns(ss.ConvergenceWarning):
        fit = ss.fit(joint, starts={"a": 3.0, "u": [2.0]}, random="u", progress=False)
    assert not fit.verdict.converged and fit.estimates["a"] < 1.01 and fit._evaluations < 10_000


def test_a_rough_mode_that_proves_false_starts_the_search_again_with_close_ones(monkeypatch):
    marginal = Marginal(CompiledObjective(problem_of(Series(), {"y": Y})), ("x",))
    start, real, tolerances = marginal.layout.start[: marginal.layout.count], marginal.at, []

    def at(values, near=None, response=None, tolerance=0.0):
        tolerances.append(tolerance)
        return None if near is not None and values is near.values else real(values, near, response, tolerance)

    best = outer.minimise(marginal, start).mode.values
    monkeypatch.setattr(marginal, "at", at)
    again = outer.minimise(marginal, best, errors=False)
    assert tolerances[0] > 1e-5 and tolerances[-1] < 1e-14
    assert again.converged and again.mode.value == pytest.approx(exact(best[N:])[0], abs=1e-9)


def test_the_outer_search_leaves_a_bound_on_which_it_has_landed():
    marginal = Marginal(CompiledObjective(problem_of(Series(rho=ss.Param(0.5, (0, 0.99))), {"y": Y})), ("x",))
    search = outer._Search(marginal, marginal.layout.start[: marginal.layout.count], (), None)
    y = np.array([0.0, search.y[1]])
    search._move(y, marginal.at(search._values(search.mode.values, y)))
    assert search.slope[0] == 0 and search.gradient[0] < -1
    before = search.mode.value
    search.leave_bounds()
    assert search.mode.value < before and search.slope[0] < 0


@pytest.mark.parametrize(
    ("bounds", "power", "groups"), [((0, 5), 1, 60), ((1e-9, 5), 1, 15), ((0, np.inf), 1, 200), ((0, 5), 0.5, 60)]
)
def test_a_variance_of_zero_converges_to_the_model_without_it(bounds, power, groups):
    y = np.array([-1.0, 0, 1]) * np.random.default_rng(1).uniform(0.5, 1.5, (groups, 3))

    def joint(p):
        errors = norm.logpdf(y, p["mean"] + p["u"][:, None], jnp.exp(p["log_error"]))
        return -norm.logpdf(p["u"], 0, p["spread"] ** power).sum() - errors.sum()

    starts = {"spread": ss.Param(1.0, bounds), "mean": 0.0, "log_error": 0.0, "u": np.zeros(groups)}
    fit = ss.fit(joint, starts=starts, random="u", progress=False)
    assert fit.verdict.converged and fit.estimates["spread"] ** power < 1e-3
    assert fit.objective == pytest.approx(-stats.norm.logpdf(y, y.mean(), y.std()).sum(), abs=1e-5)
    assert fit.parameters.se["mean"] == pytest.approx(y.std() / np.sqrt(y.size), rel=1e-3)


@pytest.mark.parametrize("count", [5, 40])
def test_an_effect_that_is_never_used_is_named(count):
    def joint(p):
        return jnp.sum(p["u"][1:] ** 2 + (p["u"][1:] - p["mean"]) ** 2)

    with pytest.raises(ss.InputError, match=r"does not use u\[0\],"):
        ss.fit(joint, starts={"mean": 0.0, "u": np.zeros(count)}, random="u", progress=False)
