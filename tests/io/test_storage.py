"""Stored results: whole after a round trip, after a failed write, and from every earlier format."""

import errno
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from models import LINE, Line
from numpy.testing import assert_allclose
from small import fishery, observed_stock, sampled_stock, stock

import jaxss as ss
from jaxss.cli import main
from jaxss.io.netcdf import unlabelled, write_groups

FORMATS = sorted((Path(__file__).parents[1] / "stored").iterdir())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    ss.write(observed_stock(), folder / "model" / "model.toml")
    assert main(["fit", str(folder / "model"), "--out", str(folder / "fit")]) == 0
    return folder


def test_a_fit_comes_back_whole_with_its_provenance(folder):
    fit, loaded = ss.fit(ss.read(folder / "model"), progress=False), ss.load(folder / "fit")
    assert list(loaded.tables) == list(fit.tables)
    assert all(loaded.tables[name].equals(table) for name, table in fit.tables.items())
    assert loaded.covariance.equals(fit.covariance)
    assert loaded.verdict == fit.verdict
    with xr.open_datatree(folder / "fit" / "fit.nc") as opened:
        about = json.loads(opened.attrs["jaxss"])
        assert opened["results"].depletion.sel(year=2020) == fit.results.depletion.sel(year=2020)
    assert about["hashes"]["model.toml"] == hashlib.sha256((folder / "model" / "model.toml").read_bytes()).hexdigest()
    assert {"jaxss", "jax", "numpyro"} <= set(about["versions"])


def test_a_fit_to_simulated_data_keeps_those_data(tmp_path):
    fit = ss.fit(sampled_stock(), ss.simulate(sampled_stock(), seed=3, process=True)[0], progress=False)
    ss.save(fit, tmp_path / "fit.nc")
    assert ss.profile(ss.load(tmp_path), "log_r0", points=3).table.objective[1] == pytest.approx(fit.objective)


def test_a_model_of_ones_own_must_be_given_again_with_the_same_data(tmp_path):
    ss.save(fit := ss.fit(Line(), LINE, progress=False), tmp_path / "fit.nc")
    assert ss.load(tmp_path, Line(), LINE).parameters.equals(fit.parameters)
    for given in ((), (Line(), LINE | {"y": LINE["x"]}), (Line(sd=ss.Param(0.6, phase=0)), LINE)):
        with pytest.raises(ss.InputError, match="Give"):
            ss.load(tmp_path, *given)


def test_a_full_disk_leaves_the_earlier_results_whole(folder, tmp_path, monkeypatch, capsys):
    out = shutil.copytree(folder / "fit", tmp_path / "out")
    before = {path: path.read_bytes() for path in out.iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert main(["evaluate", str(folder / "model"), "--out", str(out)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_file_that_is_cut_or_altered_or_newer_is_refused(folder, tmp_path):
    import h5py

    whole, path = (folder / "fit" / "fit.nc").read_bytes(), tmp_path / "fit.nc"
    estimate = ss.load(folder / "fit").parameters.estimate.to_numpy()[:1].tobytes()
    for damaged in (b"", whole[: len(whole) // 2], whole.replace(estimate, bytes(8))):
        path.write_bytes(damaged)
        with pytest.raises(ss.InputError, match="not a whole"):
            ss.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["jaxss_format"] = 99
    with pytest.raises(ss.InputError, match="Upgrade"):
        ss.load(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_results_of_every_format_open_and_can_be_reported_forecast_and_sampled(stored, tmp_path):
    fit, posterior = ss.load(stored / "fit.nc"), ss.load(stored / "posterior.nc")
    assert ss.evaluate(fit.model).objective == pytest.approx(fit.objective)
    assert_allclose(fit.tables["index"].nll.sum(), fit.components.query("component == 'index'").value.sum())
    assert "Posterior" in ss.report(fit, tmp_path / "report.html", posterior=posterior).read_text("utf-8")
    assert (ss.project(fit, ss.Forecast(2)).errors.forecast_catch.dropna("year") > 0).all()
    again = ss.sample(fit, draws=100, warmup=150, chains=2, seed=1, progress=False)
    assert np.abs((again.draws.mean() - posterior.draws.mean()) / again.draws.std()).max() < 1
    assert ss.load(stored / "study").summary.converged.sum() == 20


def test_new_data_and_a_damaged_cache_never_give_an_old_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSS_CACHE", str(tmp_path))
    monkeypatch.setattr("jaxss.estimation.inference.cache._KEPT_IN_MEMORY", 0)

    def caught(catch):
        fit = ss.evaluate(stock(fishery(catch={"year": [2003], "catch": catch})))
        return fit.tables["catch"].expected.sum()

    assert [caught(10.0), caught(20.0)] == pytest.approx([10, 20])
    (program,) = tmp_path.iterdir()
    program.write_bytes(program.read_bytes()[:-100])
    assert caught(30.0) == pytest.approx(30)


def test_xarray_reads_each_kind_of_array_with_its_axes(tmp_path):
    arrays = {"none": np.zeros((0, 3)), "flags": np.array([True, False]), "words": np.array(["é", "b"]), "one": 1.5}
    series = {"catch": ({"year": np.arange(2000, 2020), "fleet": np.array(["trawl"])}, np.ones((20, 1)))}
    write_groups(tmp_path / "a.nc", {"plain": unlabelled(arrays), "series": series}, {})
    with xr.open_datatree(tmp_path / "a.nc", engine="h5netcdf") as found:
        for name, array in arrays.items():
            np.testing.assert_array_equal(found["plain"][name].values, array, strict=True)
        assert not found["plain"].coords
        assert found["series"]["catch"].sel(year=2019, fleet="trawl") == 1


@pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_a_checkpoint_of_every_format_resumes(stored, tmp_path):
    path, fit = shutil.copy(stored / "checkpoint.npz", tmp_path), ss.fit(ss.load(stored / "fit.nc"), progress=False)
    with np.load(path) as file:
        done, before = int(file["done"]), file["statistics"][..., 0]
    posterior = ss.sample(fit, draws=30, warmup=20, chains=2, checkpoint=path, progress=False)
    with np.load(path) as file:
        assert 20 < done < file["done"] == 50 and posterior.draws.shape[0] == 60
        assert_allclose(file["statistics"][:, :done, 0], before[:, :done], rtol=0)
