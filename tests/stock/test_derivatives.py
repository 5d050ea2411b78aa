"""Gradients, Hessians and the slopes of derived quantities, against central differences."""

import jax
import numpy as np
import pytest
from oracle.figures import write_case
from small import YEARS, M, biology, fishery, stock

import jaxss as ss
from jaxss.estimation.inference.cache import _compile
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of
from jaxss.stock.fleets.selectivity import Axis

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
STEP, PHASE = 1e-6, 50


def differences(function, layout, seed):
    """A random direction, and the function's slope along it."""
    start = layout.start[: layout.count]
    direction = np.random.default_rng(seed).normal(size=len(start)) * np.where(start == 0, 0.1, start)
    return direction, (function(start + STEP * direction) - function(start - STEP * direction)) / (2 * STEP)


@pytest.mark.parametrize(
    "name", ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in ("areas_seasons", "growth_in_time"))]
)
def test_the_gradient_and_the_hessian(name, tmp_path):
    objective = CompiledObjective(problem_of(ss.read(*write_case(name, tmp_path)), None))
    layout = objective.layout
    start = layout.start[: layout.count]
    gradient = objective.gradient(start, PHASE)[1]
    hessian = objective.curvature(start, PHASE, np.arange(layout.count)).hessian
    assert layout.count > 20
    for seed in range(5):
        direction, slope = differences(lambda x: np.append(*objective.gradient(x, PHASE)), layout, seed)
        assert gradient @ direction == pytest.approx(slope[0], rel=1e-5)
        np.testing.assert_allclose(hessian @ direction * start, slope[1:] * start, rtol=1e-4, atol=1e-2)


def density_dependent():
    mortality = ss.Param(M, varies=[ss.DensityDependence("biomass", ss.Param(0.1))])
    fleet = fishery(selectivity=ss.Logistic(ss.Param(30.0), 6), catch={"year": YEARS, "catch": 150.0})
    return stock(fleet, females=[biology(mortality=mortality)], advice=ss.Advice(ss.ReferencePoints(), ss.Forecast(4)))


@pytest.mark.slow
@pytest.mark.parametrize("model", [ss.example, density_dependent])
def test_the_slopes_of_the_advice(model):
    objective = CompiledObjective(problem_of(model(), None))
    layout = objective.layout
    start = layout.start[: layout.count]
    report = objective.report(start, PHASE)
    slopes = objective.with_extra(report, start, PHASE, differentiate=True)[1]
    for name in ("reference_f", "reference_spawning_biomass", "reference_yield", "forecast_catch"):
        direction, wanted = differences(
            lambda x, name=name: objective.with_extra(report, x, PHASE, differentiate=False)[0].derived[name], layout, 0
        )
        np.testing.assert_allclose(direction @ slopes[name], wanted, rtol=1e-3)


def test_a_curve_scaled_by_its_peak_in_unoptimised_code():
    """There XLA rounds the peak and the curve differently, so that no value equals the greatest."""
    ages = np.arange(51.0)

    def curves(x):
        return ss.Dogleg(ss.DoubleNormal(*x[:6]), 15.0, *x[6:]).both(Axis("age", ages, ages))

    points = np.array([3, -4, 0.5, 1, -5, -3, 0, -0.3, -0.5]) + np.random.default_rng(0).normal(0, 0.3, (20, 9))
    slopes = _compile(jax.jit(jax.vmap(jax.jacfwd(curves))).lower(points), optimise=False)(points)
    values = jax.jit(jax.vmap(curves))
    wanted = np.stack([values(points + step) - values(points - step) for step in STEP * np.eye(9)], -1) / (2 * STEP)
    np.testing.assert_allclose(slopes, wanted, atol=1e-6)
