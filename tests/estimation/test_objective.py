"""`objective` is a pure pytree that JAX's transformations, and other people's optimisers, work on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models import COVARIANCE, LINE, Line, LocalLevel, kalman, least_squares
from numpy.testing import assert_allclose

import jaxss as ss
from jaxss.estimation.inference.search import load_solver

SERIES = {"y": np.cumsum(np.random.default_rng(2).normal(size=40)) + np.random.default_rng(3).normal(size=40)}


def test_a_regression_has_its_closed_form_under_jaxopt_and_the_hessian():
    nll = ss.objective(Line(), LINE)
    assert nll.names == ["a", "b"] and nll.bounds[1].tolist() == [np.inf, 20]
    found = load_solver()(fun=nll, method="BFGS", tol=1e-9).run(nll.start).params
    assert_allclose(found, least_squares(LINE["y"]), rtol=1e-6)
    assert_allclose(np.linalg.inv(jax.hessian(nll)(found)), COVARIANCE)
    assert nll.history(found)["at_five"] == pytest.approx(found[0] + 5 * found[1])


def test_a_fixed_parameter_can_be_named_and_has_its_slope():
    nll, residuals = ss.objective(Line(), LINE), LINE["y"] - LINE["x"]
    assert jax.grad(nll)({"sd": 2.0})["sd"] == pytest.approx(30 / 2 - np.sum(residuals**2) / 8)


@pytest.mark.parametrize(
    ("given", "message"), [(np.zeros(3), "the 2 estimated"), ({"c": 1.0}, "no parameter"), ({"a": np.ones(2)}, "shape")]
)
def test_parameters_that_do_not_fit_are_refused(given, message):
    with pytest.raises(ss.InputError, match=message):
        ss.objective(Line(), LINE)(given)


def test_a_stocks_objective_is_what_evaluate_gives_and_stacks_with_another_catch():
    model = ss.change(ss.example(), {"females.0.weight.a": ss.Param(1e-5, phase=0, name="a"), "advice": None})
    catch = model.fleets[0].catch
    other = ss.change(model, {"fleets.trawl.catch": catch.replace({"catch": 0.9 * catch.numbers("catch")})})
    (nll, less), fits = map(ss.objective, (model, other)), [ss.evaluate(each) for each in (model, other)]
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(nll))
    both = jax.tree.map(lambda *leaves: jnp.stack(leaves), nll, less)
    assert_allclose(jax.jit(jax.vmap(lambda each: each(each.start)))(both), [fit.objective for fit in fits])
    assert sum(nll.terms(nll.start).values()) == pytest.approx(fits[0].objective)
    assert_allclose(nll.history({})["spawning_biomass"], fits[0].results.spawning_biomass)
    assert_allclose(nll.history({})["numbers"].ravel(), fits[0].tables["numbers"].numbers)
    # The weight is fixed, and has no derivative in a fit.
    ends = [nll({"a": 1e-5 + step}) for step in (-1e-11, 1e-11)]
    assert jax.grad(nll)({"a": 1e-5})["a"] == pytest.approx(float(ends[1] - ends[0]) / 2e-11, rel=1e-4)


def test_the_marginal_form_is_the_kalman_filter_with_its_derivatives():
    nll, x, step = ss.objective(LocalLevel(), SERIES, random="level"), np.array([-0.3, 0.2]), 1e-4 * np.eye(2)

    def slope(x):
        return np.array([kalman(x + h, SERIES["y"])[0] - kalman(x - h, SERIES["y"])[0] for h in step]) / 2e-4

    assert nll.names == ["log_walk", "log_noise"] and len(nll.joint.start) == 42
    values = jax.jit(jax.vmap(nll))(np.array([x, -x]))
    assert_allclose(values, [kalman(point, SERIES["y"])[0] for point in (x, -x)], rtol=1e-10)
    assert_allclose(jax.jit(jax.grad(nll))(x), slope(x), rtol=1e-6)
    assert_allclose(jax.jit(jax.hessian(nll))(x), [(slope(x + h) - slope(x - h)) / 2e-4 for h in step], rtol=1e-4)
    assert nll.history(x)["last"] == pytest.approx(kalman(x, SERIES["y"])[1])
    with pytest.raises(ss.InputError, match="integrated out"):
        nll({"level": np.zeros(40)})


def test_the_marginal_form_has_the_derivatives_of_a_mode_that_is_not_linear():
    counts = np.array([0.0, 3, 1, 9, 4, 0, 2])

    def joint(p):
        rate = p["mean"] + p["u"]
        return jnp.sum(jnp.exp(rate) - counts * rate + 0.5 * (p["u"] / p["sd"]) ** 2 + jnp.log(p["sd"]))

    fit = ss.fit(
        joint, starts={"mean": 0.0, "sd": ss.Param(1.0, (0.1, 5)), "u": np.zeros(7)}, random="u", progress=False
    )
    nll = ss.objective(fit)
    assert nll(nll.start) == pytest.approx(fit.objective) and np.abs(jax.grad(nll)(nll.start)).max() < 1e-4
    errors = np.sqrt(np.diag(np.linalg.inv(jax.jit(jax.hessian(nll))(nll.start))))
    assert_allclose(errors, fit.parameters.se[nll.names], rtol=1e-4)
    assert np.isnan(nll({"sd": -1.0}))
