"""Special functions with slopes of their own, against SciPy."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import digamma, gammaln, polygamma

from jaxss.numerics.smooth import log_rising_factorial, mean_survival


@pytest.mark.parametrize("hazard", [0.0, 9e-4, 2e-3, 0.3, 40.0])
def test_mean_survival_and_its_derivatives_are_integrals(hazard):
    function = mean_survival
    for order, tolerance in enumerate((1e-12, 1e-9, 1e-6)):
        wanted = quad(lambda t, order=order: (-t) ** order * np.exp(-hazard * t), 0, 1, epsabs=0, epsrel=1e-13)[0]
        assert function(hazard) == pytest.approx(wanted, rel=tolerance)
        function = jax.grad(function)


@pytest.mark.parametrize(("x", "steps"), [(1e-6, 0.4), (0.7, 12.5), (300.0, 2.0)])
def test_the_log_rising_factorial_has_the_polygammas_as_derivatives(x, steps):
    assert log_rising_factorial(x, steps) == pytest.approx(gammaln(x + steps) - gammaln(x))
    slopes = digamma(x + steps) - digamma(x), digamma(x + steps)
    assert jax.grad(log_rising_factorial, (0, 1))(x, steps) == pytest.approx(slopes)
    assert jax.grad(log_rising_factorial, 1)(x, steps) == pytest.approx(slopes[1])
    assert jax.hessian(log_rising_factorial)(x, steps) == pytest.approx(polygamma(1, x + steps) - polygamma(1, x))
