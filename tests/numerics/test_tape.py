"""A tape gives what JAX gives: its values, and its forward derivatives of functions and of their gradients."""

import logging
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special
from numpy.testing import assert_allclose

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of
from jaxss.numerics.arrays import take
from jaxss.numerics.smooth import log_rising_factorial, mean_survival, normal_cdf
from jaxss.numerics.tape import Unsupported, record

X = 0.3 + np.random.default_rng(0).uniform(size=24)
WIDE = np.random.default_rng(1).normal(size=(24, 20))


def loops(x):
    def inner(carry, row):
        return jax.nn.sigmoid(carry * x[0] + row), carry.sum()

    def outer(carry, row):
        count, state = carry
        state, sums = lax.scan(jax.checkpoint(inner), state + x[count], row.reshape(2, 3), reverse=True)
        return (count + 1, state), (sums, x[1], count)

    (_, last), (sums, same, counts) = lax.scan(outer, (0, jnp.zeros(3)), x.reshape(4, 6))
    return jnp.concatenate([last, sums.ravel(), same * counts])


FUNCTIONS = {
    "arithmetic": lambda x: (x - x[0]) / (2 - x[1]) + x[2] * x**3 - x**-2 + 1 / x - (-x) + jnp.square(x[3]),
    "curves": lambda x: jnp.exp(x) * jnp.log(x) + jnp.expm1(x) * jnp.log1p(x) + jnp.sqrt(x) * jax.nn.sigmoid(x),
    "powers": lambda x: x ** x[0] + (x * (np.arange(24) > 0)) ** 2.0 + 0.0**x + jnp.abs(x - 0.8) * jnp.sign(x),
    "extremes": lambda x: lax.max(x, x[::-1]) * lax.min(x, 0.8) + x.reshape(4, 6).max(axis=0).sum() * x[jnp.argmax(x)],
    "special": lambda x: normal_cdf(x - 1) * mean_survival(x - x[0]) + log_rising_factorial(x, x[1]),
    "softplus": lambda x: jax.nn.softplus(x - x[0]) * jnp.logaddexp(x[1], x),
    "gamma": lambda x: special.gammaln(x),
    "broadcasts": lambda x: jnp.broadcast_to(x[:4, None] + x[5], (3, 4, 5))[1:, ::2, 1:4].T.sum(axis=1) * x[6:8],
    "choices": lambda x: jnp.where((x > 0.7) & ~(x >= 1.1), x[0], jnp.where(x[1] < 1, x**2, 0.0)),
    "tiles": lambda x: jnp.tile(x[:6].reshape(2, 3), (3, 2)) ** 2,
    "joins": lambda x: jnp.concatenate([jnp.stack([*x[:3], 1.0]), np.ones(2), *jnp.split(x, [5])[::-1]]) ** 2,
    "pads": lambda x: lax.pad(x.reshape(4, 6), x[0], [(1, -1, 1), (-2, 2, 0)]) ** 2,
    "windows": lambda x: lax.dynamic_update_slice(x, lax.dynamic_slice(x, [jnp.argmax(x) + 20], [6]) ** 2, [3]) ** 2,
    "whole_products": lambda x: jnp.prod(jnp.outer(x.at[5].set(0.0), x[:3]) + x[:3], axis=0) * jnp.prod(x),
    "running": lambda x: jnp.cumprod(x.at[5].set(0.0)) + jnp.cumsum(x**2) * lax.cumsum(x, reverse=True),
    "products": lambda x: jnp.einsum("bij,jbk->kib", x.reshape(2, 3, 4), x.reshape(4, 2, 3)).ravel() * (x @ WIDE)[0],
    "gathers": lambda x: x.reshape(4, 6)[np.array([[0], [3], [3]]), np.array([5, 1])] ** 2,
    "rows": lambda x: take(x[:, None] * WIDE, np.array([[7, 2], [2, 23]])) ** 2,
    "batched": lambda x: jnp.take_along_axis(x.reshape(4, 6), np.array([[1, 1], [0, 5], [2, 3], [4, 0]]), 1) ** 2,
    "out of range": lambda x: x.at[np.array([1, 30])].get(mode="fill", fill_value=2.0) * x.at[99].get(mode="clip"),
    "scatters": lambda x: x.at[np.array([0, 0, 7, 50])].add(x[4:8] ** 2).at[np.array([2, 3])].set(x[9]) ** 2,
    "whole numbers": lambda x: x * ((10 * x).astype(int) // 3 + (10 * x).astype(int) % 4) * lax.stop_gradient(x),
    "loops": loops,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_slopes_and_curvature_are_jaxs(name):
    def both(x):
        return FUNCTIONS[name](x), jax.grad(lambda x: jnp.sum(FUNCTIONS[name](x) ** 2))(x)

    tape = pickle.loads(pickle.dumps(record(jax.make_jaxpr(both)(X), 2)))
    wanted = jax.jit(lambda x: (both(x), jax.jacfwd(both)(x)))(X)
    for directions in (np.eye(24), np.eye(24)[20:21], np.zeros((0, 24))):
        values, slopes = tape(directions, X)
        for value, slope, true_value, jacobian in zip(values, slopes, *wanted, strict=True):
            assert_allclose(value, true_value, rtol=1e-11, atol=1e-12)
            assert_allclose(slope, np.moveaxis(jacobian @ directions.T, -1, 0), rtol=1e-9, atol=1e-10)


def test_what_is_unused_or_the_same_in_every_turn_costs_no_more_calls():
    def program(x):
        return lax.scan(lambda total, _: (total + jnp.exp(x) * jnp.log(x), jnp.sqrt(total)), x, length=100)[0]

    assert record(jax.make_jaxpr(program)(X), 0).cost.calls == 100 + 3


@pytest.mark.parametrize("function", [jnp.sort, jax.nn.relu, lambda x: lax.while_loop(jnp.all, jnp.floor, x)])
def test_an_operation_or_a_rule_that_it_does_not_know_is_refused(function):
    with pytest.raises(Unsupported):
        record(jax.make_jaxpr(function)(X), 1)


def test_a_stocks_hessian_and_advice_go_on_tapes_and_have_the_slopes_of_their_differences(caplog, monkeypatch):
    """An operation that a tape lacks would cost a first fit its speed in silence."""
    monkeypatch.setenv("JAXSS_CACHE", "")
    model = ss.change(ss.example(), {"summary_age": 3})  # a program that no other test has made
    objective = CompiledObjective(problem_of(model, None))
    x, phase = objective.layout.start[: objective.layout.count], objective.layout.last_phase
    step = 1e-6 * np.cos(np.arange(len(x)))

    def at(x):
        found = objective.curvature(x, phase, np.arange(len(x)))
        return found, *objective.with_extra(found.report, x, phase, differentiate=True)

    with caplog.at_level(logging.INFO, "jaxss"):
        (curvature, _, slopes), (_, below, _), (_, above, _) = at(x), at(x - step), at(x + step)
    assert not caplog.text
    for name, jacobian in (curvature.jacobians | slopes).items():
        change = (above.derived[name] - below.derived[name]) / 2
        assert_allclose(np.tensordot(step, jacobian, 1), change, rtol=1e-4, atol=1e-4 * np.abs(change).max() + 1e-12)
