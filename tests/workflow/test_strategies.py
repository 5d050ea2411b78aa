"""Closed loops, against the population's equations worked in NumPy, the model's own forecast, and themselves."""

import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle.cases import CASES
from oracle.writer import write_folder
from small import AGES, R0, M, observed_stock, sampled_stock, unfished

import jaxss as ss
from jaxss.cli.arguments import main
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.years import moved_ends
from jaxss.workflow.strategies.loop import Loop
from jaxss.workflow.strategies.measures import MEASURES, performance

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ConvergenceWarning")
ROOT, MODEL, STEADY = Path(__file__).parents[2], sampled_stock(), ss.Recruits(sigma=0.0)
WEIGHTS = 0.1 * (1 + AGES)


def run(source, procedures, **settings):
    """Of ten years by default, so that most tests share their programs."""
    return ss.closed_loop(source, procedures, **{"years": 10, "n": 4, "seed": 1, "progress": False} | settings)


def column(found, name, procedure=None):
    """By replicate and year."""
    paths = found.tables["paths"]
    paths = paths if procedure is None else paths[paths.procedure == procedure]
    return paths.pivot(index="replicate", columns="year", values=name).to_numpy()


def known(f):
    return ss.Shortcut(sd=0, f=f, rule=None)


@pytest.fixture(scope="module")
def fit():
    return ss.fit(observed_stock(), progress=False)


def equilibrium(f, m=M):
    """Yield and spawning output of the small stock, from Baranov's and Beverton and Holt's equations."""
    fishing = f / (1 + np.exp(-np.log(19) * (AGES - 3) / 2))
    total = m + fishing
    survivors = np.exp(-np.append(0, np.cumsum(total[:-1]))) / np.where(AGES == 8, 1 - np.exp(-total), 1)
    spawning, s0 = (x @ (WEIGHTS * (AGES > 2)) for x in (survivors, unfished()))
    recruits = (4 * 0.7 * R0 * spawning - s0 * 0.3) / (2.5 * spawning)
    return recruits * survivors @ (WEIGHTS * fishing / total * (1 - np.exp(-total))), recruits * spawning


def test_with_perfect_information_and_a_constant_f_the_loop_settles_at_the_equilibrium_yield():
    """Even after natural mortality has risen by a third, which takes ten years."""
    change = ss.Change("mortality", 4 / 3, first_year=2100, over=10)
    model = ss.change(MODEL, {"fishing": ss.CatchEquation(iterations=12)})
    found = run(ss.OperatingModel(model, STEADY, [change]), {"": known(0.2)}, years=180, n=1)
    paths = found.tables["paths"].set_index("year")[["catch", "spawning_biomass"]]
    assert_allclose(paths.loc[2099], equilibrium(0.2), rtol=1e-4)
    assert_allclose(paths.loc[2200], equilibrium(0.2, M * 4 / 3), rtol=1e-4)
    assert paths.catch[2100] != pytest.approx(paths.catch[2099], rel=1e-3)


def test_status_is_against_the_peak_of_the_yield_curve():
    grid = np.linspace(0.05, 1, 2000)
    f = grid[np.argmax([equilibrium(x)[0] for x in grid])]
    found = run(ss.OperatingModel(MODEL, STEADY), {"": known(0.2)})
    assert_allclose(column(found, "f_over_msy"), 0.2 / f, rtol=2e-3)
    assert_allclose(column(found, "spawning_biomass") / column(found, "b_over_msy"), equilibrium(f)[1], rtol=2e-3)


def departures(recruits, *changes, model=MODEL):
    """Of log recruits from the curve."""
    found = run(ss.OperatingModel(model, recruits, changes), {"": 20.0}, n=320)
    depletion = column(found, "depletion")
    return np.log(column(found, "recruits") / (R0 * 2.8 * depletion / (0.3 + 2.5 * depletion)))


def test_recruits_have_their_mean_their_sd_and_their_autocorrelation_and_a_regime_shifts_them():
    x = departures(ss.Recruits(sigma=0.3, autocorrelation=0.6))
    assert (np.exp(x).mean(), x[:, 3:].std()) == pytest.approx((1, 0.3), abs=0.025)
    assert np.corrcoef(x[:, 3:-1].ravel(), x[:, 4:].ravel())[0, 1] == pytest.approx(0.6, abs=0.05)
    shifted = departures(ss.Recruits(sigma=0.3, autocorrelation=0.6), ss.Change("recruitment", 0.5, first_year=2026))
    assert_allclose(shifted - x, np.tile(np.log(0.5) * (np.arange(10) >= 5), (320, 1)), atol=1e-9)
    events = departures(STEADY, ss.Change("recruitment", 3.0, chance=0.2))
    assert np.mean(events > 1) == pytest.approx(0.2, abs=0.03)


def test_resampled_recruits_are_those_of_the_years_chosen():
    deviations = np.linspace(-0.9, 1, 20)
    model = ss.change(MODEL, {"deviations": ss.Param(deviations, (-5, 5))})
    x = departures(ss.Recruits(resample=True, years=(2011, 2014)), model=model)
    assert_allclose(np.unique(x.round(8)), deviations[10:14] - 0.5**2 / 2, atol=1e-7)


def test_the_terms_turn_advice_into_quotas():
    def wild(record):
        return np.array([{2021: 400, 2023: np.nan, 2025: 0}.get(record.year, 10.0)])

    procedures = {
        "limited": ss.Procedure(wild, interval=2, most_increase=0.5, most_decrease=0.1, fallback=0.5),
        "free": ss.Procedure(known(0.05), most_decrease=0.1, limited_above=1e9),
        "forecast": ss.Procedure(known(0.2), interval=3, lag=2),
        "steady": ss.Procedure(known(0.2), interval=3, steady=True),
        "yearly": known(0.2),
    }
    found = run(MODEL, procedures)
    last = MODEL.fleets[0].catch.numbers("catch")[-1]
    wanted = last * np.cumprod([1.5, 1.5, 0.5, 1, *[0.9] * 6])
    assert_allclose(column(found, "quota", "limited"), np.tile(wanted, (4, 1)))
    assert found.table.failed_refits["limited"] == 0.2 and found.alarming
    assert "limited: 4 of 20 decisions failed. The quota was then the last one times 0.5." in found.summary
    assert_allclose(column(found, "f", "free"), 0.05, rtol=1e-4)
    assert_allclose(column(found, "quota", "forecast"), column(found, "quota", "yearly"), rtol=1e-3)
    steady = column(found, "quota", "steady")
    assert (steady[:, :3] == column(found, "quota", "yearly")[:, :1]).all() and (steady[:, 3] != steady[:, 2]).all()


def test_a_procedure_sees_the_recorded_catch_and_the_scheduled_data_after_their_lag():
    records = {}

    def watch(record):
        records[record.year] = record.catch, record.index("survey")
        return 40.0

    def seen(*changes, **terms):
        sampling = [ss.Sampled("survey", "index", every=2, first_year=2021, sd=0.4)]
        truth = ss.OperatingModel(MODEL, STEADY, changes, sampling)
        return run(truth, {"": ss.Procedure(watch, **terms)}, n=200), *(x[:, 20:] for x in records[2030])

    _, _, index = seen(lag=1, survey_lag=0)
    assert (np.isfinite(index) == (np.arange(9) % 2 == 0)).all()
    assert np.log(index[:, ::2]).std(axis=0).mean() == pytest.approx(0.4, abs=0.03)
    _, catch, drifted = seen(ss.Change("catchability", 2.0, first_year=2024), lag=1)
    assert_allclose(drifted / index, np.tile([1, np.nan, 1, np.nan, 2, np.nan, 2, np.nan, np.nan], (200, 1)))
    assert (catch[:, -1] == 40).all() and np.log(catch[:, :-1]).std() == pytest.approx(0.01, rel=0.1)
    found, catch, _ = seen(ss.Change("reporting", 0.8), ss.Change("implementation", 1.1))
    assert (catch.mean(), column(found, "catch").mean()) == pytest.approx((44, 55), rel=1e-3)


def test_a_jax_rule_is_its_numpy_twin_and_procedures_share_their_random_numbers():
    procedures = {
        "jax": ss.JaxRule(lambda recent: 0.05 * jnp.nanmean(recent.index["survey"]), memory=3),
        "numpy": lambda record: 0.05 * record.index("survey")[:, -3:].mean(axis=1),
        "none": 0.0,
    }
    found = run(MODEL, procedures, n=40, implementation_sd=0.1)
    assert_allclose(column(found, "catch", "jax"), column(found, "catch", "numpy"))
    assert_allclose(column(found, "recruits", "jax")[:, 0], column(found, "recruits", "none")[:, 0])
    fewer = run(MODEL, {"jax": procedures["jax"]}, n=3, implementation_sd=0.1)
    assert_allclose(column(fewer, "catch"), column(found, "catch", "jax")[:3])


def test_the_measures_of_paths_that_are_worked_by_hand():
    paths = {
        "year": [1, 2, 3, 4] * 2,
        "catch": [10, 20, 10, 10, 5, 5, 5, 5],
        "depletion": [0.1, 0.1, 0.3, 0.4, 0.1, 0.3, 0.3, 0.6],
        "below_limit": [1, 1, 1, 0, 1, 0, 0, 0],  # the first year does not count
        "b_over_msy": [0.5, 0.5, 0.9, 0.9, 0.5, 0.9, 1.1, 1.2],
        "f_over_msy": [1, 1, 1, 1, 1, 1, 2, 0.5],
        "decided": [1, 0, 1, 0] * 2,
        "failed": [1, 1, 0, 0, 0, 0, 0, 0],
    }
    values, errors = performance({name: np.tile(x, 200) for name, x in paths.items()}, 4, (1, 4))
    wanted = {"mean_catch": 8.75, "catch_variability": 0.25, "final_depletion": 0.5, "failed_refits": 0.25}
    wanted |= {"risk": 0.5, "risk_1": 1 / 3, "risk_3": 0.5, "kobe_green": 1 / 6, "rebuilt": 0.5, "years_to_rebuild": 3}
    assert dict(zip(MEASURES, values, strict=True)) == pytest.approx(wanted)
    assert errors[MEASURES.index("risk")] == pytest.approx(np.sqrt(0.25 / 400), rel=0.15)


def test_tuning_finds_the_greatest_f_within_a_risk():
    tuning = ss.Tuning("advice.f", "risk_3", 0.1, (0.1, 0.9))
    found = run(MODEL, {"tuned": ss.Procedure(known(0.3), tuning=tuning)}, n=30)
    (f,) = found.tables["tuning"].query("chosen").value
    assert_allclose(column(found, "f"), f, rtol=0.01)
    assert found.table.risk_3["tuned"] <= 0.1 < run(MODEL, {"": known(f + 0.8 / 256)}, n=30).table.risk_3[""]
    with pytest.raises(ss.InputError, match=r"'x': Tuning: risk_3 is 0 at 0.01 and 0 at 0.02, on one side"):
        run(MODEL, {"x": ss.Procedure(known(0.3), tuning=ss.Tuning("advice.f", "risk_3", 0.1, (0.01, 0.02)))})


def test_replicates_of_a_fit_spread_as_its_standard_errors_and_an_ensemble_shares_them_out(fit):
    estimate, error = (x.spawning_biomass.sel(year=2020).item() for x in (fit.results, fit.errors))
    alone, drawn = (run(x, {"": 0.0}, n=320) for x in (fit, ss.OperatingModel(fit)))
    start = column(drawn, "spawning_biomass")[:, 0]
    assert np.ptp(column(alone, "spawning_biomass")[:, 0]) == 0 and "from the estimates themselves" in alone.summary
    assert start.std() / start.mean() == pytest.approx(error / estimate, rel=0.2)
    larger = ss.evaluate(ss.change(fit.model, {"log_r0": ss.Param(9.0, (4, 12))}))
    mixed = run(ss.OperatingModel(ss.Ensemble([fit, larger], [3, 1]), draws=False), {"": 0.0}, n=20)
    assert np.sum(column(mixed, "spawning_biomass")[:, 0] > 2 * estimate) == 5


DESIGN = """seed = 1
years = 10
n = 70
[[operating_models]]
name = "base"
source = "model/model.toml"
fit = false
[[operating_models]]
name = "<poor>"
source = "model/model.toml"
fit = false
changes = [{what = "recruitment", factor = 0.6}]
[[procedures]]
name = "=index"
advice = {type = "IndexRule", fleet = "survey"}
allocation = {trawl = 1}
[[procedures]]
name = "shortcut"
advice = {type = "Shortcut", rule = {type = "Ramp", top = 0.5}}
interval = 2
"""


def design(folder, old="", new=""):
    if not (folder / "model").exists():
        ss.write(MODEL, folder / "model" / "model.toml")
    (folder / "mse.toml").write_text(DESIGN.replace(old, new))
    return folder / "mse.toml"


def test_a_file_runs_by_one_command_and_a_stopped_run_resumes_to_the_same_results(tmp_path, monkeypatch):
    whole, original, calls = tmp_path / "whole", Loop.__call__, []
    assert main(["mse", str(design(tmp_path)), "--out", str(whole), "--workers", "2"]) == 0
    page = (whole / "report.html").read_text("utf-8")
    assert "&lt;poor&gt;" in page and "<poor>" not in page and page.count("<img") == 6

    def counted(*arguments):
        calls.append(1)
        if len(calls) > 5 and stops:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(Loop, "__call__", counted)
    monkeypatch.setattr(ss.LoopResults, "report", lambda *_: None)  # which takes the most time
    settings, stops = {"out": tmp_path / "out", "workers": 1, "progress": False}, True
    with pytest.raises(KeyboardInterrupt):
        ss.mse(design(tmp_path), **settings)
    saved = list((tmp_path / "out" / "units").iterdir())
    saved[0].write_bytes(b"half a file")
    calls, stops = [], False
    found = ss.mse(design(tmp_path), **settings)
    assert len(calls) == 12 - len(saved) + 1 < 12
    assert (tmp_path / "out" / "paths.csv").read_bytes() == (whole / "paths.csv").read_bytes()
    calls = []
    edited = ss.mse(design(tmp_path, "top = 0.5", "top = 0.9"), **settings)
    assert len(calls) == 6
    assert (edited.table.mean_catch == found.table.mean_catch).tolist() == [True, False, True, False]


def test_an_edit_to_a_users_rule_is_seen_by_a_saved_run(tmp_path, monkeypatch):
    monkeypatch.setattr(ss.LoopResults, "report", lambda *_: None)
    for catch in (10.0, 20.0):
        found = run(MODEL, {"": ss.JaxRule(lambda _, catch=catch: catch)}, n=40, out=tmp_path)
        assert (column(found, "quota") == catch).all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("interval = 2", "interval = 0", r"mse.toml, line 17.*interval from 1"),
        ("interval = 2", "intervall = 2", r"line 20.*Did you mean 'interval'"),
        ('fleet = "survey"', 'fleet = "survy"', r"mse.toml.*'=index' in 'base'.*Did you mean 'survey'"),
        ("trawl = 1", "trawl = 0.9", "add up to 1"),
        ("trawl = 1", "trawls = 1", "'trawls' is no fishery"),
        ('"recruitment"', '"log_ro"', "Did you mean 'log_r0'"),
        ('"recruitment"', '"deviations"', "no single number"),
        ('"recruitment"', '"catchability", fleet = "trawl"', "trawl has no catchability"),
        ("factor = 0.6", "factor = 0.6, first_year = 2020", "use years 2021 to 2030"),
        ("changes = [", 'sampling = [{fleet = "trawl", kind = "index"}]\nchanges = [', "has no trawl index"),
        ("changes = [", 'sampling = [{fleet = "trawl", sd = 0.2}]\nchanges = [', "rows have no sd"),
        ("changes = [", "recruits = {breakpoint = 100}\nchanges = [", "its own curve"),
        ("n = 70", "n = 70\nperiod = [2025, 2040]", "two years from 2021 to 2030"),
        ('"shortcut"', '"=index"', "one name"),
        ('"base"\nsource = "model/', '"base"\nsource = "modle/', "no file or folder"),
        ("interval = 2", 'tuning = {setting = "advice.g", measure = "risk", target = 0, between = [0, 1]}', "part 'g'"),
    ],
)
def test_a_bad_design_is_refused_before_anything_runs(old, new, words, tmp_path):
    with pytest.raises(ss.InputError, match=words):
        ss.mse(design(tmp_path, old, new), tmp_path / "out", progress=False)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["areas_seasons", "growth_in_time"])
def test_a_year_at_a_time_is_the_models_own_forecast(name, tmp_path):
    """The first has two fisheries in two seasons, and in the second the plus group's length depends on the fishing."""
    model = moved_ends(ss.read(write_folder(CASES[name], tmp_path)), 2012, 2016)  # as a loop has its blocks
    ramp = ss.BiasRamp((2012.0, 2013.0), (1.0, 0.0))
    edits = {"recruitment.bias_ramp": ramp, "fishing": ss.CatchEquation(iterations=20)}
    forecast = ss.Forecast(4, 0.3, own_selectivity=True, limit_only=True)
    model = ss.change(model, edits | {"advice": ss.Advice(forecast=forecast)})
    layout = ss.objective(model).named({})
    still = {key: np.array(x) for key, x in layout.items() if "dev" in key.lower() and "recr" not in key.lower()}
    model = ss.change(model, still)  # fixed, so that none is drawn
    wanted = ss.evaluate(model).results.sel(year=slice(2013, 2016))
    found = run(ss.OperatingModel(model, STEADY), {"": known(0.3)}, years=4, n=1)
    assert_allclose(column(found, "catch")[0], wanted.forecast_catch, rtol=1e-3)
    assert_allclose(column(found, "spawning_biomass")[0], wanted.forecast_spawning_biomass, rtol=1e-3)


@pytest.mark.slow
def test_a_state_space_assessment_follows_its_own_stock():
    fit = ss.fit(ss.read(ROOT / "configs" / "ices_folder"), progress=False)
    truth = ss.OperatingModel(fit, ss.Recruits(resample=True, breakpoint=1e4), b_limit=1e4, b_msy=2e4, f_msy=0.3)
    procedures = {"full": ss.Procedure(ss.Reassess(f=0.3, rule=None), lag=1, survey_lag=0), "known": known(0.3)}
    found = run(truth, procedures, years=6, n=6)
    assert_allclose(column(found, "f_over_msy", "known"), 1, rtol=1e-3)
    errors = np.log(column(found, "estimated_spawning_biomass", "full") / column(found, "spawning_biomass", "full"))
    assert abs(errors.mean()) < 0.1 and 0.01 < errors.std() < 0.25 and not found.cautions
    assert np.median(column(found, "f", "full")) == pytest.approx(0.3, rel=0.2)


ELSEWHERE = """
import sys, jax, jaxss as ss
from distributed import LocalCluster
from small import observed_stock

if __name__ == "__main__":
    assert jax.local_device_count() == 2
    model, procedures = observed_stock(), {"": ss.Procedure(ss.Reassess(), interval=5)}
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None, silence_logs=50) as cluster:
        for name, scheduler in {"devices": None, "dask": cluster.scheduler_address}.items():
            found = ss.closed_loop(model, procedures, years=10, n=40, seed=1, scheduler=scheduler)
            found.tables["paths"].to_pickle(f"{name}.pickle")
"""


@pytest.mark.slow
def test_two_devices_and_a_dask_cluster_give_what_one_thread_does(tmp_path):
    (tmp_path / "run.py").write_text(ELSEWHERE)
    path = os.pathsep.join([str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])])
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "PYTHONPATH": path}
    subprocess.run([sys.executable, "run.py"], cwd=tmp_path, env=os.environ | settings, check=True)
    here = run(observed_stock(), {"": ss.Procedure(ss.Reassess(), interval=5)}, n=40, workers=1).tables["paths"]
    for name in ("devices", "dask"):
        assert pd.read_pickle(tmp_path / f"{name}.pickle").equals(here)


@pytest.mark.slow
def test_a_loop_with_perfect_knowledge_follows_the_forecast():
    """With almost no noise of any kind, yearly refits recover the truth and advise the forecast's catches."""
    edits = {"recruitment.sigma": 1e-3, "fleets.survey.data.index.table.sd": 1e-3, "fleets.trawl.catch.sd": 1e-3}
    model = ss.change(
        sampled_stock(samples=10**6, advice=ss.Advice(forecast=ss.Forecast(5, "msy", rule=ss.Ramp(0.9)))), edits
    )
    exact = ss.simulate(model, exact=True).observations
    edits = {"fleets.survey.data.index.table.value": exact["index"][0]}
    for fleet, shares in zip(("trawl", "survey"), exact["age_comps"].reshape(2, 20, 9), strict=True):
        edits |= {f"fleets.{fleet}.data.age_comps.table.{age}": shares[:, age] for age in range(9)}
    model = ss.change(model, edits)
    paths = ss.closed_loop(model, {"x": ss.Reassess(rule=ss.Ramp(0.9))}, years=5, n=3, seed=1, progress=False).tables[
        "paths"
    ]
    wanted = ss.evaluate(model).results.sel(year=paths.year.values)
    assert not paths.failed.any()
    assert_allclose(paths.catch, wanted.forecast_catch, rtol=0.01)
    assert_allclose(paths.depletion, wanted.forecast_depletion, rtol=0.005)


@pytest.mark.slow
def test_procedures_of_every_kind_are_compared_on_the_same_futures(fit):
    table = (
        fit.tables["index"]
        .rename(columns={"observed": "index"})[["year", "index"]]
        .assign(catch=fit.tables["catch"].observed)
    )
    procedures = {
        "none": 0.0,
        "too much": 2000.0,
        "steady": lambda record: np.full(len(record.catch), 50.0),
        "index": ss.IndexRule("survey"),
        "production": ss.Reassess(ss.Production(table), fleet="survey"),
    }
    found = ss.closed_loop(fit, procedures, years=8, n=60, implementation_sd=0.2, seed=2, progress=False)
    summary, paths = found.table, found.tables["paths"].set_index("procedure")
    assert np.isfinite(summary).all().all()
    assert summary.risk[["none", "too much"]].tolist() == [0, 1]
    assert (summary.mean_catch["steady"] / 50, np.log(paths.catch["steady"]).std()) == pytest.approx((1, 0.2), abs=0.03)
    assert summary.final_depletion["none"] > summary.final_depletion["production"] > summary.final_depletion["too much"]
    assert summary.failed_refits["production"] < 0.05
    assert paths.loc["production"].query("year == 2028")[["depletion", "estimated_depletion"]].corr().iloc[0, 1] > 0.3
    assert len(found.figure().axes) == 2


def test_a_record_that_is_made_by_hand_holds_a_models_own_data():
    model = ss.read(Path(__file__).parents[2] / "configs" / "age_structured.toml")
    source, tables = StockProblem(model), ss.evaluate(model).tables
    record = ss.Record(source, {key: x[None] for key, x in source.observations().items()}, model.last_year)
    catch, index = (tables[name].query(f"year < {model.last_year}") for name in ("catch", "index"))
    assert_allclose(record.catch[0], catch.groupby("year")["observed"].sum())
    found = record.index("survey")[0]
    assert_allclose(found[np.isfinite(found)], index.query("fleet == 'survey'").observed)
