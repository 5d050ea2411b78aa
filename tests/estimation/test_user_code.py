"""Any differentiable JAX code must fit, and its silent faults must be named."""

import logging

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy import special
from models import LINE, Line, least_squares
from numpy.testing import assert_allclose
from scipy import stats
from small import fishery, sampled_stock, stock

import jaxss as ss
from jaxss.estimation.inference import fitting
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of
from jaxss.numerics import fusion

Y = np.array([-3.0, -1.0, 0.5, 1.0, 2.0, 6.0])
GROUPS = np.array([0, 0, 1, 1, 2, 2])
MATRIX = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.2], [0.1, 0.2, 3.0]])
BIG = np.random.default_rng(0).normal(size=(150, 150)) / 150


class Of(eqx.Module):
    function: object
    x: ss.Param = ss.Param(np.array([0.3, 0.1, 0.7]))

    def objective(self, data):
        return jnp.sum(self.function(self.x, data))


def printed(x):
    jax.debug.print("{}", x[0])
    return x**3


def halved(x):
    return jax.lax.scan(lambda total, row: (total / 2 + jnp.sort(row * x) ** 2, None), x, MATRIX)[0]


OPERATIONS = {
    "factors": lambda x: jnp.linalg.cholesky(m := MATRIX + jnp.diag(x)).sum() + jnp.linalg.eigvalsh(m)[0],
    "inverses": lambda x: jnp.linalg.solve(m := MATRIX + jnp.diag(x), x).sum() + jnp.linalg.slogdet(m)[1],
    "order": lambda x: jnp.median(x) ** 2 + jax.lax.top_k(x**2, 2)[0] + halved(x).sum(),
    "transforms": lambda x: jnp.abs(jnp.fft.fft(x)).sum() + jnp.convolve(x, x**2).sum(),
    "printing": printed,
    "branches": lambda x: jax.lax.cond(x[0] > 0, jnp.exp, jnp.sin, x) * jax.random.normal(jax.random.key(1), (3,)),
    "products": lambda x: ((BIG * x[0]) @ (BIG + x[1])) ** 2 + jnp.sum(((BIG * x[2]) @ BIG[0]) ** 2),
    "special": lambda x: special.gammaln(x) + special.erfc(x) + jnp.cumprod(x) + jnp.arctan2(x, 2) + x % 0.4,
    "on_purpose": lambda x: (
        jnp.repeat(x**3, np.array([2, 0, 1]), total_repeat_length=2).sum()
        + jnp.interp(x, np.array([0.0, 0.5]), x[:2]) * x.at[5].get(mode="clip")
        + x.at[7].add(1.0, mode="drop")[-1]
    ),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_any_operation_has_the_derivatives_that_differences_give(operation, caplog):
    caplog.set_level(logging.INFO, "jaxss")
    model = Of(lambda x, _: operation(x))
    fitting.require_indices_in_range(problem := problem_of(model, None))
    objective, x = CompiledObjective(problem), model.x.start
    objective.prepare_for_fit()
    value, gradient = objective.gradient(x, 1)
    assert value == pytest.approx(float(jax.jit(lambda x: jnp.sum(operation(x)))(x)), rel=1e-12)
    above, below = (np.array([np.append(*objective.gradient(x + h, 1)) for h in s * np.eye(3)]) for s in (1e-6, -1e-6))
    found = np.column_stack([gradient, objective.curvature(x, 1, np.arange(3)).hessian])
    assert_allclose(found, (above - below) / 2e-6, rtol=1e-5, atol=1e-5)
    # Under JAX 0.10 large products do fail there, and take the way round.
    assert operation is OPERATIONS["products"] or not caplog.records, (
        "an operation that is listed as safe failed in a kernel"
    )


class Correlated(eqx.Module):
    mean: ss.Param = ss.Param(0.0)
    effects: ss.Param = ss.Param(np.zeros(3))

    def objective(self, data):
        density = jax.scipy.stats.multivariate_normal.logpdf(self.effects, jnp.zeros(3), data["covariance"])
        return -density - jax.scipy.stats.norm.logpdf(data["y"], self.mean + self.effects).sum()


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
def test_linear_algebra_serves_every_kind_of_estimation():
    data, precision = {"y": Y[:3], "covariance": MATRIX}, np.linalg.inv(MATRIX + np.eye(3))
    mean, se = precision.sum(axis=0) @ Y[:3] / precision.sum(), precision.sum() ** -0.5
    fit = ss.fit(Correlated(), data, random="effects", progress=False)
    assert_allclose(fit.parameters.loc["mean", ["estimate", "se"]], [mean, se], rtol=1e-5)
    assert_allclose(ss.profile(fit, "mean").tables["interval"].iloc[0], stats.norm.interval(0.95, mean, se), rtol=1e-3)
    many = ss.fit_many(Correlated(), [data, data | {"y": Y[:3] + 1}], progress=False)
    assert_allclose(many.estimates["mean"], [mean, mean + 1], atol=2e-3)
    draws = ss.sample(fit, draws=300, warmup=60, chains=2, seed=1, progress=False).draws
    assert draws["mean"].mean() == pytest.approx(mean, abs=0.2 * se)


def test_a_fault_of_fusion_or_the_setting_gives_plain_code_and_the_same_answer(monkeypatch):
    calls = []

    def broken(*arguments):
        calls.append(arguments)
        raise RuntimeError("XLA has changed")

    monkeypatch.setattr(fusion, "_make_kernel", broken)
    for setting, tried in (("0", False), ("1", True)):
        monkeypatch.setenv("JAXSS_FUSION", setting)
        fit = ss.fit(Line(), LINE, progress=False)
        assert_allclose(fit.parameters.estimate[:2], least_squares(LINE["y"]))
        assert bool(calls) == tried
    monkeypatch.setenv("JAXSS_FUSION", "maybe")
    with pytest.raises(ss.InputError, match="0 or 1"):
        ss.evaluate(Line(), LINE)


def walked(x, data):
    return jax.lax.scan(lambda total, i: (total + x[i], None), 0.0, jnp.arange(1, 4))[0]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, data: x[data["group"] + 1], r'x\[data\["group"\] \+ 1\], the index 3 .*that of x.* from 0 to 2'),
        (lambda x, data: x * data["y"][6], r"index 6 .*that of data\['y'\]"),
        (lambda x, data: x[-4], "index -4"),
        (lambda x, data: jnp.outer(x, data["y"])[1, data["group"] * 3], "index 6 .* axis 1"),
        (lambda x, data: x.at[data["group"] + 1].add(data["y"]), "index 3"),
        (lambda x, data: jnp.take(x, data["group"] + 1), r"jnp.take.*index 3"),
        (lambda x, data: x * jax.ops.segment_sum(data["y"], data["group"] + 1, 3), "segment_sum.*index 3"),
        (lambda x, data: jax.vmap(lambda i: x[i])(data["y"].astype(int)), "index 6"),
        (walked, r"x\[i\], the index 3"),
    ],
)
def test_an_index_out_of_range_is_named_with_its_array_and_line(function, words):
    with pytest.raises(ss.InputError, match=rf"test_user_code.py, line \d+: .*{words}"):
        ss.fit(Of(function), {"y": Y, "group": GROUPS}, progress=False)


def test_indices_are_checked_wherever_a_model_comes_in_and_in_a_stock_models_own_curves():
    for run in (ss.evaluate, ss.fit_many, ss.sample, ss.simulate):
        with pytest.raises(ss.InputError, match="index 3"):
            run(Of(lambda x, _: x[3]), {"y": Y})

    with pytest.raises(ss.InputError, match=r"model.x\[3\], the index 3"):
        ss.evaluate(Of(lambda x, _: x), None).derive(lambda model: model.x[3])

    class _Shifted(ss.Logistic):
        def at(self, axis):
            return super().at(axis)[np.arange(1, 10)]

    with pytest.raises(ss.InputError, match="index 9"):
        ss.evaluate(stock(fishery(age_selectivity=_Shifted(ss.Param(3.0), 1.0))))


@pytest.mark.parametrize(
    ("function", "data", "words"),
    [
        (lambda x, _: x + jnp.log(x - 0.2), None, r"first NaN arises in jnp.log\(x - 0.2\) .*line \d+"),
        (lambda x, _: x + jnp.sqrt((x - 0.3) ** 2), None, r"gradient is not finite .* x\[0\]\. The first .*0\.3"),
        (lambda x, d: (x - d["y"]) ** 2, {"y": np.array([1, np.nan, 2])}, r"data\['y'\]\[1\] is NaN\. Remove"),
        (lambda x, d: x * d.y.to_numpy(), pd.DataFrame({"y": [1, 2, np.inf]}), r"data\['y'\]\[2\] is infinite"),
        (lambda x, d: jnp.nansum((x - d) ** 2), np.array([np.nan, 1, np.nan]), r"data\[0\] is NaN, with 1 more"),
        (lambda x, d: x - d["y"], "lengths.csv", "'lengths.csv', which is only a name"),
    ],
)
def test_the_source_of_a_nan_is_named(function, data, words):
    with pytest.raises(ss.InputError, match=words):
        ss.fit(Of(function), data, progress=False)


def test_the_kernels_of_a_stock_model_hold_only_safe_operations(monkeypatch):
    """One that is missing from the list would cost its speed in silence."""
    refused, is_safe = [], fusion._Safety.__call__
    monkeypatch.setattr(fusion._Safety, "__call__", lambda self, op: is_safe(self, op) or bool(refused.append(op.name)))
    nll = ss.objective(sampled_stock())
    gradient, arguments = nll._traced.marked.with_gradient, (nll.values, np.int32(1), nll.data)
    lowered, _ = fusion.lower_fused(lambda *x: fusion.as_one_kernel(gradient)(*x), arguments)
    assert not refused
    assert "kernel_0" in lowered.as_text()
