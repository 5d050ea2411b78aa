"""What is kept for one problem must never serve another: checkpoints, stored results, studies and the cache."""

import json
import os
import platform
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small import sampled_stock

import jaxss as ss
import jaxss.base.source as source
from jaxss.base.identity import digest
from jaxss.estimation.inference import cache
from jaxss.estimation.inference.compiled import Report
from jaxss.estimation.inference.posing import problem_of
from jaxss.io.files import file_hashes, read_text, recorded_reads
from jaxss.io.storage import same_inputs

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
DATA = {"y": np.array([-3.0, -1.0, 0.5, 1.0]), "rows": np.array([0, 1])}
SHORT = {"draws": 8, "warmup": 20, "chains": 1, "seed": 1, "progress": False}
SETTINGS = {"weight": 0.5}
LESLIE = 'type = "Leslie"\nsd = 0.05\nq = {q}\ntable = {{ period = [1, 2, 3, 4, 5], catch = 100, index = 10 }}\n'


class Picked(eqx.Module):
    x: ss.Param = ss.Param(0.0, (-9, 9))

    def objective(self, data):
        return SETTINGS["weight"] * jnp.sum((data["y"][data["rows"]] - self.x) ** 2)


def test_a_digest_tells_apart_all_that_can_differ():
    things = [
        *({"a": x} for x in (1, 1.0, "1", None, [1], np.array([1]), np.array([2]), np.array([1.0]), np.array([[1.0]]))),
        {"b": 1},
        ("ab", "c"),
        ("a", "bc"),
        ((1,), 2),
        (1, (2,)),
        ss.Normal(1, 2),
        ss.Gamma(1, 2),
        ss.LogNormal(1, 2),
        ss.LogNormal(1, 2, jacobian=False),
        np.arange(5000),
        np.where(np.arange(5000) == 2500, 0, np.arange(5000)),
    ]
    assert len(set(map(digest, things))) == len(things)
    assert digest({"a": np.ones(2), "b": 1}) == digest({"b": 1, "a": jnp.ones(2)})
    assert digest(np.ones(2), data=False) == digest(np.zeros(2), data=False) != digest(np.ones(3), data=False)


def test_a_checkpoint_and_stored_results_refuse_other_data_bounds_and_code(tmp_path, monkeypatch):
    fit, checkpoint = ss.fit(Picked(), DATA, progress=False), tmp_path / "run.npz"
    posterior = ss.sample(fit, checkpoint=checkpoint, **SHORT)
    ss.save(fit, tmp_path / "fit.nc")
    ss.save(posterior, tmp_path / "posterior.nc")
    assert same_inputs(tmp_path / "fit.nc", tmp_path / "posterior.nc")
    assert ss.load(tmp_path / "fit.nc", fit.model, DATA).objective == fit.objective
    ss.save(ss.evaluate(Picked(), other := DATA | {"rows": np.array([2, 3])}), tmp_path / "other.nc")
    assert not same_inputs(tmp_path / "other.nc", tmp_path / "posterior.nc")
    for name in ("fit.nc", "posterior.nc"):
        for model, data, words in ((Picked(), other, "data"), (Picked(ss.Param(0.0, (-9, 8))), DATA, "bounds")):
            with pytest.raises(ss.InputError, match=words):
                ss.load(tmp_path / name, model, data)
    for model, data in ((Picked(), other), (Picked(ss.Param(0.0, (-9, 8))), DATA)):
        with pytest.raises(ss.InputError, match="another model"):
            ss.sample(model, data, checkpoint=checkpoint, **SHORT)
    monkeypatch.setitem(SETTINGS, "weight", 0.6)
    with pytest.raises(ss.InputError, match="same code"):
        ss.load(tmp_path / "posterior.nc", Picked(), DATA)
    with pytest.raises(ss.InputError, match="another model"):
        ss.sample(Picked(), DATA, checkpoint=checkpoint, **SHORT)


def test_a_study_sees_two_files_of_one_name_change_places(tmp_path):
    def write(first, second):
        for folder, q in (("true", first), ("fitted", second)):
            (tmp_path / folder).mkdir(exist_ok=True)
            (tmp_path / folder / "model.toml").write_text(LESLIE.format(q=q))

    (design := tmp_path / "study.toml").write_text(
        'seed = 1\nreplicates = 2\noperating = "true/model.toml"\noutputs = [{ name = "n", value = "initial" }]\n'
        'estimation = [{ name = "other", file = "fitted/model.toml" }]\n'
    )
    write(0.02, 0.03)
    first = ss.study(design, tmp_path / "out", workers=1, progress=False)
    hashes = json.loads((tmp_path / "out" / "study.json").read_text())["hashes"]
    assert set(hashes) == {"study.toml", "true/model.toml", "fitted/model.toml"}
    write(0.03, 0.02)
    with pytest.raises(ss.InputError, match="before an edit"):
        ss.study(design, tmp_path / "out", progress=False)
    write(0.02, 0.03)
    assert ss.study(design.rename(tmp_path / "renamed.toml"), tmp_path / "out", progress=False).fits.equals(first.fits)


def test_a_stock_models_posterior_belongs_to_its_fit_and_to_no_other(tmp_path):
    model = ss.change(sampled_stock(), {"recruitment.bias_ramp": ss.BiasRamp([2001, 2010], [0, 0.8])})
    sampled = problem_of(model, None).for_integration(())[0]
    for name, one in {"fit": model, "sampled": sampled, "other": ss.change(model, {"log_r0": 8.0})}.items():
        problem = problem_of(one, None)
        ss.save(ss.Fit(problem, problem.layout.start[: problem.layout.count], Report({}, {}, {})), tmp_path / name)
    assert same_inputs(tmp_path / "fit", tmp_path / "sampled")
    assert not same_inputs(tmp_path / "fit", tmp_path / "other")


def test_an_input_is_hashed_as_it_was_read(tmp_path):
    (path := tmp_path / "catch.csv").write_text("before")
    before = file_hashes([path])
    with recorded_reads() as inputs:
        read_text(path)
    path.write_text("after")
    assert file_hashes(inputs) == before != file_hashes([path])


def test_the_cache_follows_flags_and_processor_and_stores_nothing_after_an_upgrade(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSS_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_KEPT_IN_MEMORY", 0)
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)

    def programs():
        ss.evaluate(ss.Leslie({"period": [1, 2, 3], "catch": 100, "index": [10, 8, 7]}))
        return len(list(tmp_path.glob("*.program")))

    assert [programs(), programs()] == [1, 1]
    if platform.system() == "Linux":
        monkeypatch.setattr(platform, "node", lambda: "another node")
        assert programs() == 1
    monkeypatch.setattr(cache, "_processor", lambda: "sse2")
    assert programs() == 2
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert programs() == 3
    with monkeypatch.context() as patch, pytest.warns(ss.ModelWarning, match="double precision"):
        double = cache._settings()
        patch.setattr(cache, "_jax_settings", lambda: {"jax_enable_x64": False})
        assert cache._settings() != double
    monkeypatch.setattr(cache, "_processor", lambda: "avx2")
    monkeypatch.setattr(source, "_on_disk", lambda: "a later release")
    assert programs() == 3


@pytest.mark.parametrize("fusion", ["1", "0"])
def test_a_users_program_is_reused_only_while_it_computes_the_same(fusion, monkeypatch):
    monkeypatch.setenv("JAXSS_FUSION", fusion)
    hidden = {"offsets": np.zeros(5000), "column": "a"}
    data = {"a": np.arange(5000.0), "b": -np.arange(5000.0)}

    def objective(parameters, data):
        return jnp.mean((data[hidden["column"]] + hidden["offsets"] - parameters["x"]) ** 2)

    def fitted(data):
        fit = ss.fit(objective, data, starts={"x": 0.0}, progress=False)
        assert fit.parameters.estimate["x"] == pytest.approx(np.mean(data[hidden["column"]] + hidden["offsets"]))
        return [future.result() for future in fit._objective._compiled.values()]

    first = fitted(data)
    assert fitted(data | {"a": data["a"] + 1}) == first
    hidden["column"] = "b"
    assert fitted(data)[0] is not first[0]
    hidden["offsets"][2500] = 500.0
    fitted(data)
    hidden["offsets"] = np.zeros(5000)
    fitted(data)


def test_a_program_that_calls_back_into_python_is_not_reused():
    def shifted_by(shift):
        def objective(parameters, data):
            centre = jax.pure_callback(lambda y: np.asarray(y) + shift, jax.ShapeDtypeStruct((4,), float), data["y"])
            return jnp.sum((centre - parameters["x"]) ** 2)

        return ss.fit(objective, DATA, starts={"x": 0.0}, progress=False).parameters.estimate["x"]

    assert [shifted_by(1), shifted_by(2)] == pytest.approx(DATA["y"].mean() + np.array([1, 2]))


LINEAR_ALGEBRA = """
import jax.numpy as jnp, numpy as np, jaxss as ss
from small import fishery, stock
knots = (ss.Param(15.0, phase=0, varies=[ss.Blocks([2005], [20.0])]), 35.0, 60.0)
print(ss.evaluate(stock(fishery(selectivity=ss.Spline(knots, (-2.0, 0.0, -0.5))))).results.f.sum().item())
matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
own = ss.fit(lambda p: jnp.sum((jnp.linalg.solve(matrix, p["x"]) - 1) ** 2), starts={"x": np.zeros(2)}, progress=False)
print(*own.estimates["x"].round(6))
"""


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    settings = os.environ | {"JAXSS_CACHE": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", LINEAR_ALGEBRA]
    cold = subprocess.check_output(command, env=settings, text=True)
    assert any(b"lapack_" in path.read_bytes() for path in tmp_path.glob("*.program"))
    assert subprocess.check_output(command, env=settings, text=True) == cold and cold.endswith("3.0 4.0\n")


def test_only_a_program_whose_routines_can_be_set_up_is_stored():
    def calls_another(x):
        return jax.ffi.ffi_call("another_library", x)(x)

    found = [cache._calls_only_lapack(jax.jit(f).lower(np.eye(2))) for f in (jnp.linalg.cholesky, calls_another)]
    assert found == [True, False]


@pytest.mark.parametrize("helper", ["scan", "jit", "cond"])
def test_a_constant_is_read_again_where_jax_would_keep_its_trace(helper):
    settings = {}

    def survive(numbers, _=None):
        return numbers * settings["survival"], None

    jitted = jax.jit(survive)
    through = {
        "scan": lambda n: jax.lax.scan(survive, n, length=1),
        "jit": jitted,
        "cond": lambda n: jax.lax.cond(n > 0, survive, survive, n),
    }[helper]
    for settings["survival"] in (0.5, 0.25):
        fit = ss.fit(lambda p: (through(p["n"])[0] - 1) ** 2, starts={"n": 1.0}, progress=False)
        assert fit.estimates["n"] == pytest.approx(1 / settings["survival"])
