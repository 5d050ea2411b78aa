"""A graph's derivatives up to the third, beside JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import digamma, gammaln

import jaxss  # noqa: F401
from jaxss.numerics.graph import Among, Graph, Jacobians, Network, Point, unroll
from jaxss.numerics.smooth import mean_survival
from jaxss.numerics.sparse.banded import band_log_determinant
from jaxss.numerics.tape import Unsupported, record

N = 12
X = np.random.default_rng(0).uniform(0.3, 1.7, N)
DATA = np.random.default_rng(1).uniform(0.5, 2.0, N)
EFFECTS = np.arange(2, N)
BANDS = np.zeros((2, 5, 3))
BANDS[0, :, -1], BANDS[1, :, -1], BANDS[1, 1:, 1], BANDS[1, 2:, 0] = 1.0, 3.0, -1.0, 0.4


def elementary(x, data):
    parts = jnp.exp(x[::-1]) * jnp.log(x) + jnp.sqrt(x * data) / (1 + x[0]) + jnp.expm1(x) * jnp.log1p(x[1] * x)
    return parts + jax.nn.sigmoid(x - x[3]) + x**3 + x**-2 + x**1.7 + x ** x[::-1] + data**x + jnp.square(x - data)


def special(x, data):
    return (
        gammaln(x + x[0])
        + digamma(x * data)
        + jnp.logaddexp(x**2, -x[::-1] + 2)
        + mean_survival(x * x[4] * np.where(DATA > 1, 1, 0.02))
    )


def choices(x, data):
    unknown = jnp.where(data > 1, data, np.nan)
    missing = jnp.where(data > 1, (x - jnp.where(data > 1, unknown, 0)) ** 3, 0.0)
    either = jnp.where((x > 0.8) & ~(x[::-1] > 1.2) | (data > 1.8), jnp.exp(x), x**4)
    bounded = jax.lax.max(x, x[::-1] ** 2) ** 3 + jax.lax.min(x, np.inf) ** 3 + jnp.abs(x - 1) ** 3
    return missing + either + bounded + x.max() ** 3 + x**2 * jax.lax.stop_gradient(x[::-1])


def shapes(x, data):
    square = x.reshape(3, 4)
    product = jnp.exp(0.1 * square.T @ (square * data.reshape(3, 4)))[:3].ravel()
    gathered = jnp.zeros(N).at[np.array([1, 1, 5, 7])].add(x[np.array([0, 4, 4, 9])] ** 2).at[2].set(x[3] * x[8])
    padded = jnp.pad(x[2:], 1) * jnp.tile(x[:4], 3) * jnp.concatenate([data[:5], x[5:]])
    return product + gathered**2 + padded + jnp.log(jnp.cumsum(x)) + jnp.sum(square, 0).repeat(3) ** 3


def logs(x, data):
    numbers, signed = data * jnp.exp(x) / jnp.exp(x[::-1] * x), (x - 3) * (x[::-1] - 2)
    repeated = jnp.log(jnp.tile(x[:2], 6 * N).reshape(N, N) * jnp.exp(x[2])) ** 3
    return jnp.log(numbers * signed * jnp.exp(-x)) ** 2 + jnp.log(2 / numbers) ** 3 + repeated.sum(axis=0)


def scanned(x, data):
    def step(last, now):
        return 0.5 * last + jnp.log(1 + last * now[0]), last**2 * now[1]

    return jax.lax.scan(step, 1.0, (x, data))[1] + jax.lax.scan(step, x[0], (x, data), reverse=True)[1]


def determinant(x, data):
    return band_log_determinant(jnp.exp(x[:2]), BANDS) + (x * x[0]) ** 3


def planned(function, varying=False, outputs=False):
    tape, graph = record(jax.make_jaxpr(lambda x, data: (x[0], function(x, data)))(X, DATA), 1), Graph()
    arguments = graph.input((N,)), graph.input((N,)) if varying else DATA[None]
    return Jacobians(Network(graph, unroll(tape, graph, arguments)[1:], N), outputs)


@pytest.mark.parametrize("function", [elementary, special, choices, shapes, logs, scanned, determinant])
def test_derivatives_are_those_of_jax(function):
    random = np.random.default_rng(2)
    weights = np.triu(random.normal(size=(N - 2, N - 2)))

    def weighted(x):
        hessian = jax.hessian(lambda x: function(x, DATA).sum())(x)
        return jnp.sum(hessian[2:, 2:] * weights), (hessian, function(x, DATA), jax.jacfwd(function)(x, DATA))

    quickly = {"xla_backend_optimization_level": 0}
    third, (hessian, value, jacobian) = jax.jit(jax.jacfwd(weighted, has_aux=True), compiler_options=quickly)(X)
    for varying in (False, True):
        inputs = np.append(X, DATA) if varying else X
        with np.errstate(all="ignore"):
            point, among = Point(plan := planned(function, varying), inputs), Among(plan, EFFECTS)
            pattern = among.pattern
            pairs = (
                (point.outputs, value),
                (point.gradient, jacobian.sum(axis=0)),
                (Point(planned(function, varying, outputs=True), inputs).jacobian.toarray(), jacobian),
                (point.products(np.eye(N)), hessian),
                (point.across(among), hessian[:2]),
                (pattern.whole(point.hessian(among)).toarray(), hessian[2:, 2:]),
                (point.bending(among, weights[pattern.rows, pattern.columns]), third),
            )
        for ours, theirs in pairs:
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_what_is_masked_leaves_no_entry_and_no_depth():
    def walk(x, data):
        def step(last, now):
            state = jnp.where(now[1] > 0, jnp.exp(now[0]), last)
            return state, jnp.log(state / last) ** 2 + 0.0 * x.sum() ** 2

        return jax.lax.scan(step, 1.0, (x, data))[1]

    plan = planned(walk)
    pattern = Among(plan, np.arange(N)).pattern
    assert (pattern.columns - pattern.rows).max() == 1
    assert len(plan.network.layers) <= 5


def test_a_banded_determinant_is_that_of_the_whole_matrix_and_has_no_false_third_derivative():
    lower = sum(np.diag(np.tensordot(np.exp(X[:2]), BANDS, 1)[k:, 2 - k], -k) for k in range(3))
    expected = np.linalg.slogdet(lower + np.tril(lower, -1).T)[1]
    tape = record(jax.make_jaxpr(lambda x: band_log_determinant(jnp.exp(x), BANDS))(X[:2]), 1)
    (value,), (slopes,) = tape(np.eye(2), X[:2])
    assert value == pytest.approx(expected, rel=1e-13)
    np.testing.assert_allclose(slopes, jax.grad(lambda x: band_log_determinant(jnp.exp(x), BANDS))(X[:2]), rtol=1e-12)
    among = Among(plan := planned(determinant), np.arange(N))
    assert np.isnan(Point(plan, X).bending(among, np.ones(len(among.pattern.rows)))).any()


@pytest.mark.parametrize(
    "function",
    [
        lambda x, data: x[jnp.argmax(x)],
        lambda x, data: x[x[0].astype(int)],
        lambda x, data: jax.lax.scan(lambda last, _: (jnp.log(2 + last), None), x[0], length=400)[0],
    ],
)
def test_a_varying_index_or_a_long_chain_is_refused(function):
    with pytest.raises(Unsupported):
        planned(function)
