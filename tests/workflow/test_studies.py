"""Studies: their statistics against closed forms, their resumption, and Sampson's Table 2."""

import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxss as ss
from jaxss.cli import main
from jaxss.workflow.studies.anova import Anova
from jaxss.workflow.studies.design import Template, study_from_text

CONFIGS = Path(__file__).parents[2] / "configs"
STUDY = """
seed = 1
replicates = 60
batches = 3
operating = "leslie.j2"
estimation = [{ name = "leslie", file = "leslie.j2", errors = true }]
factors = [{ name = "sd", levels = [0.02, 0.04] }, { name = "q", levels = [1, 2, 3, 4, 5, 6] }]
outputs = [{ name = "initial", value = "initial" }]
"""
TEMPLATE = """type = "Leslie"
table = { period = [1, 2, 3, 4, 5, 6], catch = 10, index = 1 }
sd = { start = {{ sd }}, phase = 0 }
{% if role == "operating" %}q = { start = {{ q }}, phase = 0 }
log_left = {{ log(40) }}{% endif %}
"""


def write_study(folder):
    (folder / "leslie.j2").write_text(TEMPLATE)
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = write_study(tmp_path_factory.mktemp("study"))
    return path, ss.study(path, path.parent / "out", progress=False)


def test_the_statistics_are_those_of_theory(finished):
    summary, anova = finished[1].summary, finished[1].anova.query("response == 'log_cv'").set_index("term")
    slopes = 1 / (100 - 10 * np.arange(6))
    wanted = summary.sd / np.sqrt(np.sum((slopes - slopes.mean()) ** 2)) / 100
    assert summary.converged.sum() == 2160
    assert (summary.cv / wanted).mean() == pytest.approx(1, abs=0.04)
    assert summary.coverage.mean() == pytest.approx(0.95, abs=0.015)
    assert abs(summary.median_bias.mean()) < 0.004
    assert anova.coefficient["sd"] == pytest.approx(np.log(2) / 2, abs=0.05)
    assert anova.p["sd"] < 1e-10 < 0.001 < anova.p["q"]
    assert anova.df[1:].tolist() == [1, 5, 5, 24]
    assert ss.load(finished[1].folder).summary.equals(summary)
    assert {"summary.csv", "anova.csv", "cv.png"} <= {path.name for path in finished[1].folder.iterdir()}


def test_a_loose_stopping_rule_ends_sooner_and_above_the_optimum(tmp_path):
    path = write_study(tmp_path)
    models = [f'{{ name = "gain_{gain}", file = "leslie.j2", scatter = 0.4, least_gain = {gain} }}' for gain in (0, 10)]
    design = STUDY.replace('{ name = "leslie", file = "leslie.j2", errors = true }', ", ".join(models))
    path.write_text(design.replace("1, 2, 3, 4, 5, 6", "1"))
    fits = ss.study(path, tmp_path / "out", progress=False).fits
    exact, loose = (fits[fits.model == f"gain_{gain}"].reset_index() for gain in (0, 10))
    assert (loose.status == "converged").all()
    assert (loose.gradients <= exact.gradients).all()
    assert (loose.objective - exact.objective).min() > -1e-9
    assert (loose.objective - exact.objective).max() > 1e-3


def test_a_killed_study_resumes_to_the_same_results(finished, tmp_path, capsys):
    path, out = finished[0], tmp_path / "out"
    command = ["study", str(path), "--out", str(out)]
    process = subprocess.Popen([sys.executable, "-m", "jaxss", *command, "--workers", "1"], stderr=subprocess.DEVNULL)
    while len(saved := list(out.glob("unfinished/*.nc"))) < 3 and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.wait()
    with pytest.raises(ss.InputError, match="not finished"):
        ss.load(out)
    saved[0].write_bytes(b"damaged")
    assert main(command) == 0
    assert ss.load(out).fits.equals(finished[1].fits)
    (tmp_path / "leslie.j2").write_text(TEMPLATE.replace("40", "50"))
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["study", str(tmp_path / "study.toml"), "--out", str(out)]) == 2
    assert "another study" in capsys.readouterr().err


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(finished, tmp_path):
    import psutil
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        victim, left = psutil.Process(next(iter(cluster.workers.values())).pid), []

        def kill_midway():
            deadline = time.monotonic() + 200
            while len(list(tmp_path.glob("unfinished/*.nc"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.02)
            victim.kill()
            left.append(not (tmp_path / "fits.nc").exists())

        (killer := threading.Thread(target=kill_midway, daemon=True)).start()
        results = ss.study(finished[0], tmp_path, scheduler=client.scheduler.address, progress=False)
        killer.join()
    assert left == [True]
    assert results.fits.equals(finished[1].fits)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("study.toml", "batches", "batchs", r"line 4.*batches"),
        ("study.toml", '"initial" }', '"inital" }', "initial"),
        ("leslie.j2", "{{ sd }}", "{{ cv }}", "'cv' is undefined"),
        ("leslie.j2", "{% endif %}", "", r"leslie.j2, line \d"),
        ("leslie.j2", "catch = 10", "catch = -1", r"line 2.*sd = 0.02.*negative"),
    ],
)
def test_a_mistake_in_a_study_is_named(tmp_path, file, old, new, words):
    path = write_study(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(ss.InputError, match=words):
        ss.study(path, tmp_path / "out", progress=False)


def test_the_anova_of_one_factor_is_scipys():
    level, response = np.repeat(np.arange(3), 5), np.random.default_rng(1).normal(size=15)
    row = Anova({"a": level}, 15).rows(response)[1]
    assert (row.f, row.p) == pytest.approx(stats.f_oneway(*response.reshape(3, 5)))


def test_yin_and_sampsons_design_has_the_degrees_of_freedom_of_their_table_5():
    path = CONFIGS / "yin_sampson_2004.toml"
    design = study_from_text(path.read_text(), path)
    table = pd.DataFrame(design.treatments())
    levels = {factor.name: table[factor.name].map(factor.levels.index).to_numpy() for factor in design.factors}
    assert np.bincount([order for _, order, *_ in Anova(levels, 128).terms]).tolist() == [0, 9, 36, 55, 27]


@pytest.mark.parametrize(("part", "curves"), [("A", "AAABBBBCCC"), ("B", "CCCBBBBAAA")])
def test_sampsons_table_2_to_its_printed_rounding(part, curves):
    printed = pd.read_csv(Path(__file__).parents[1].joinpath("sampson_table_2.csv"), comment="#").set_index(
        ["part", "quantity", "age"]
    )
    model = Template(CONFIGS, "templates/sampson.toml.j2").model("operating", {"curves": curves, "f": "constant"})
    fit = ss.evaluate(ss.change(model, {"advice": None}))
    shares = fit.tables["age_comps_bins"].query("fleet == 'fishery'").expected.values.reshape(10, 20)
    weights = model.empirical_weights.table.matrix(map(str, range(20)))[0]
    catch = shares * (fit.tables["catch"].expected.values / (shares @ weights))[:, None]
    assert_allclose(
        fit.tables["numbers"].numbers.values.reshape(10, 20).T, printed.loc[part].loc["numbers"], atol=0.0501
    )
    assert_allclose(catch.T, printed.loc[part].loc["catch"], atol=0.00501)
