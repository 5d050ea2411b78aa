"""The densities of random effects, against SciPy's multivariate normal."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse, stats

from jaxss.estimation.densities import AR1, Independent, Multivariate, RandomWalk, Separable, SparsePrecision

X = np.random.default_rng(0).normal(size=(5, 3))
SD = np.array([0.5, 1, 2, 1, 0.7])
AGES = np.array([[1.0, 0.3, 0.1], [0.3, 2, -0.4], [0.1, -0.4, 0.5]])


def chain(size):
    return [sparse.eye_array(size), sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))]


def years(name):
    """A density of five values, and its covariance."""
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    return {
        "independent": (Independent(SD), np.diag(SD**2)),
        "ar1": (AR1(-0.6, SD), (-0.6) ** lags * np.outer(SD, SD)),
        "sparse": (SparsePrecision([2, -0.7], chain(5)), np.linalg.inv(2 * np.eye(5) - 0.7 * (lags == 1))),
    }[name]


@pytest.mark.parametrize("name", ["independent", "ar1", "sparse"])
def test_densities_and_draws_have_their_covariances(name):
    density, covariance = years(name)
    assert density.nll(X) == pytest.approx(-stats.multivariate_normal(cov=covariance).logpdf(X.T).sum())
    both = stats.multivariate_normal(cov=np.kron(covariance, AGES))
    assert Separable(density, Multivariate(AGES)).nll(X) == pytest.approx(-both.logpdf(X.ravel()))
    drawn = Separable(density, Multivariate(AGES)).draw(np.random.default_rng(1), (5, 3, 20_000))
    assert np.abs(np.cov(drawn.reshape(15, -1)) - both.cov).max() < 0.04 * both.cov.max()


def test_a_random_walk_is_flat_in_its_start():
    steps = -stats.multivariate_normal(cov=AGES).logpdf(np.diff(X, axis=0)).sum()
    assert Separable(RandomWalk(), Multivariate(AGES)).nll(X + 7) == pytest.approx(steps)
    assert RandomWalk(0.3, 2).nll(X) == pytest.approx(-stats.norm(0, 0.3).logpdf(np.diff(X, 2, axis=0)).sum())
    np.testing.assert_allclose(RandomWalk(0.3, 2).whiten(RandomWalk(0.3, 2).colour(X)), X[2:])


def test_a_sparse_determinant_has_the_derivatives_of_its_eigenvalues():
    eigenvalues, weights = 2 * np.cos(np.pi * np.arange(1, 151) / 151), jnp.array([2.0, -0.95])

    def derivatives(function):
        return jax.jit(lambda w: (function(w), jax.grad(function)(w), jax.hessian(function)(w)))(weights)

    found = derivatives(lambda w: SparsePrecision(w, chain(150)).log_scale(150))
    wanted = derivatives(lambda w: -0.5 * jnp.log(w[0] + w[1] * eigenvalues).sum())
    for ours, theirs in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)
