"""Rough Hessians steer a search, and only the exact one gives errors."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxss as ss
from jaxss.estimation.inference import newton
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import started
from jaxss.estimation.inference.surface import Surface

STARTS = {"stiff": ss.Param(1.1, (0, 30)), "flat": ss.Param(2.0, (0, np.inf)), "far": ss.Param(900.0)}
# Of the three terms of `valley` at its minimum, where each is zero.
JACOBIAN = np.array([[1e3, 0, 0], [1, 0.1, 0], [0, 1, -1e-3]])


def valley(p, _):
    terms = 1e3 * jnp.log(p["stiff"]), p["stiff"] - 1 + 0.1 * jnp.log(p["flat"]), p["flat"] - p["far"] / 1e3
    return 1e3 + 0.5 * sum(term**2 for term in terms)


def test_a_sketch_is_near_the_exact_hessian_whatever_the_scales():
    problem = started(valley, None, STARTS)
    surface = Surface(CompiledObjective(problem), problem.layout.start, 1)
    point = surface.start()
    exact = surface.curvature(point)[1]
    scale = np.sqrt(np.abs(np.diag(exact)))
    first = newton.sketched_hessian(surface, point)
    for sketch in (first, newton.sketched_hessian(surface, point, first)):
        np.testing.assert_allclose((sketch - exact) / np.outer(scale, scale), 0, atol=1e-5)


@pytest.mark.parametrize("misled", [False, True])
def test_the_errors_are_exact_even_if_the_sketch_is_nonsense(misled, monkeypatch):
    taken, curvature = [], Surface.curvature
    monkeypatch.setattr(Surface, "curvature", lambda *arguments: taken.append(1) or curvature(*arguments))
    if misled:
        monkeypatch.setattr(newton, "sketched_hessian", lambda *_: 1e12 * np.eye(3))
    found = ss.fit(valley, starts=STARTS, progress=False).parameters.loc[list(STARTS)]
    np.testing.assert_allclose(found.estimate, [1, 1, 1000], rtol=1e-5)
    np.testing.assert_allclose(found.se, np.linalg.norm(np.linalg.inv(JACOBIAN), axis=1), rtol=1e-2)
    assert (len(taken) > 1) == misled
