"""The thorough search, on surfaces whose minima are known."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxss as ss
from jaxss.estimation.inference.user import UserProblem


def wells(x):
    return -4 * jnp.exp(-((x - 3) ** 2) / 2) - 6 * jnp.exp(-((x - 7) ** 2) / 2)


def valley(parameters, data):
    """`follower` must move with `x`, or the second well is out of sight."""
    return wells(parameters["x"]) + 50 * (parameters["follower"] - parameters["x"]) ** 2


def fitted(**options):
    starts = {"x": ss.Param(2.8, (0, 10)), "follower": ss.Param(2.8, (-5, 15))}
    return ss.fit(valley, starts=starts, progress=False, **options)


def lowest(bounds):
    return minimize_scalar(lambda x: float(wells(x)), bounds=bounds, options={"xatol": 1e-9}).x


def test_a_thorough_fit_crosses_a_ridge_whatever_the_number_of_cores(monkeypatch):
    assert fitted().parameters.estimate["x"] == pytest.approx(lowest((2, 4)), abs=1e-5)
    fit = fitted(thorough=True)
    assert fit.verdict.converged and not fit.verdict.cautions
    assert fit.parameters.estimate["x"] == pytest.approx(lowest((6, 8)), abs=1e-5)
    assert fit.parameters.se["x"] == pytest.approx(6**-0.5, rel=0.01)
    monkeypatch.setattr("jaxss.estimation.inference.cores.CORES", 1)
    assert fitted(thorough=True).parameters.equals(fit.parameters)


def test_a_thorough_fit_starts_afresh_for_a_minimum_that_no_hop_reaches():
    def ridge(parameters, data):
        """An array this long is not hopped along. Its start is just on the wrong side."""
        x = parameters["x"]
        return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0] + jnp.sum(x[1:] ** 2)

    starts = {"x": ss.Param(np.full(11, 0.04), (-3, 3))}
    ends = [ss.fit(ridge, starts=starts, thorough=x, progress=False).parameters.estimate.iloc[0] for x in (False, True)]
    assert ends == pytest.approx(np.sort(np.roots([4, 0, -4, 0.1]))[[2, 0]], abs=1e-5)


def test_a_lower_minimum_of_which_the_model_complains_is_passed_over_and_told(monkeypatch):
    def cautions(self, derived, details):
        return ["The stock has collapsed."] * bool(derived["x"] > 5)

    class Valley(eqx.Module):
        x: ss.Param
        follower: ss.Param

        def objective(self, data):
            return valley(vars(self), data)

        def derived(self, data):
            return {"x": self.x}

    monkeypatch.setattr(UserProblem, "cautions", cautions)
    fit = ss.fit(Valley(ss.Param(2.8, (0, 10)), ss.Param(2.8, (-5, 15))), thorough=True, progress=False)
    assert fit.parameters.estimate["x"] == pytest.approx(lowest((2, 4)), abs=1e-5)
    assert "passed over a lower objective, -6.00, because there: The stock has collapsed." in str(fit.verdict)


@pytest.mark.parametrize(("sd", "is_told"), [(1.0, False), (3.0, True)])
def test_a_plain_fit_calls_for_a_thorough_one_if_several_errors_span_much_of_their_bounds(sd, is_told):
    def bowl(parameters, data):
        return 0.5 * jnp.sum((parameters["x"] / sd) ** 2)

    plain = ss.fit(bowl, starts={"x": ss.Param(np.ones(3), (-5, 5))}, progress=False)
    assert ("--thorough" in str(plain.verdict)) == is_told
    assert "--thorough" not in str(ss.fit(plain, thorough=True, progress=False).verdict)


@pytest.mark.parametrize("depth", [0.5, 2.0])
def test_a_plain_fit_near_a_bound_probes_and_tells_only_of_a_lower_minimum_that_it_has_seen(depth):
    def wall(p):
        return -50 * jnp.exp(-((p["x"] - 0.5) ** 2) / 0.5) - 50 * depth * jnp.exp(-((p["x"] - 5.3) ** 2) / 0.5)

    fit = ss.fit(wall, starts={"x": ss.Param(0.4, (0, 10))}, progress=False)
    assert fit.estimates["x"] == pytest.approx(0.5) and ("local minimum" in str(fit.verdict)) == (depth > 1)


def test_a_thorough_fit_with_random_effects_starts_again():
    def joint(p):
        return wells(p["x"]) + 0.5 * jnp.sum((p["u"] - p["x"]) ** 2)

    starts = {"x": ss.Param(2.8, (0, 10)), "u": np.zeros(3)}
    plain, thorough = (ss.fit(joint, starts=starts, random="u", thorough=x, progress=False) for x in (False, True))
    assert [plain.estimates["x"], thorough.estimates["x"]] == pytest.approx([lowest((2, 4)), lowest((6, 8))], abs=1e-4)
    assert "other minima" in str(thorough.verdict) and not plain.verdict.cautions
