"""jaxss3 and SS3's files, against what SS3 3.30.25 writes for the folders of oracle/reports.py."""

import contextlib
import errno
import io
import json
import math
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from oracle import reports
from oracle.writer import Case, Fleet, P, write_folder

import jaxss as ss
from jaxss.cli import launcher, main
from jaxss.cli import ss3 as jaxss3
from jaxss.cli.ss3_flags import Flags, parse
from jaxss.io.ss3.reports import writer
from jaxss.io.ss3.summary import par_objective, read_summary

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
RECORDED, BOOTSTRAPS = json.loads(reports.RECORD.read_text()), 150
INPUTS = ("starter.ss", "data.ss", "control.ss", "forecast.ss")


def run(path, *flags):
    """The exit status, and the last five lines, in which r4ss looks for the outcome."""
    with contextlib.chdir(path), contextlib.redirect_stdout(io.StringIO()) as console:
        status = jaxss3.main(flags)
    return status, "\n".join(console.getvalue().splitlines()[-5:])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Each folder after a run with no search."""
    done = {}

    def of(name):
        if name not in done:
            done[name] = reports.write(name, tmp_path_factory.mktemp(name), BOOTSTRAPS + 2)
            status, last = run(done[name], "-maxfn", "0", "-phase", "50", "-nohess", "-gbs", "1e9", "-nox")
            assert status == 0 and "Run has completed" in last
        return done[name]

    return of


@pytest.fixture
def plain(tmp_path):
    return reports.write("plain", tmp_path / "model", data_files=1)


def agree(ours, theirs):
    try:
        return math.isclose(float(ours), float(theirs), rel_tol=5e-3, abs_tol=1e-4)
    except ValueError:
        return ours == theirs


@pytest.mark.parametrize("name", reports.FOLDERS)
def test_the_tables_have_ss3s_rows(finished, name):
    ours, wrong = reports.tables(finished(name), name), []
    assert {heading: len(rows) for heading, rows in ours.items()} == {
        k: x[0] for k, x in RECORDED[name]["tables"].items()
    }
    for heading, (_, *rows) in RECORDED[name]["tables"].items():
        for mine, theirs in zip(reports.sampled(ours[heading]), map(str.split, rows), strict=True):
            if heading == "PARAMETERS":  # with no search there is no gradient
                del mine[11], theirs[11]
            if heading == "TAG_Recapture" and theirs[1] == "0":  # SS3 gives no total before tags mix
                del mine[1], theirs[1]
            if len(mine) != len(theirs) or not all(map(agree, mine, theirs)):
                wrong.append(f"{heading}\n{' '.join(mine)}\n{' '.join(theirs)}")
    assert not wrong, "\n".join(wrong)
    assert "written_by_jaxss" in (finished(name) / "Report.sso").read_text().partition("\n")[0]


@pytest.mark.parametrize("name", reports.FOLDERS)
def test_bootstraps_have_the_means_and_variances_of_ss3s(finished, name):
    ours, error = reports.moments(finished(name)), math.sqrt(1 / BOOTSTRAPS + 1 / reports.BOOTSTRAPS)
    assert len(list(finished(name).glob("data_boot_*.ss"))) == BOOTSTRAPS
    for kind, theirs in RECORDED[name]["bootstraps"].items():
        (mean, sd), (their_mean, their_sd) = np.array(ours[kind]), np.array(theirs)
        assert (np.abs(mean - their_mean) <= 3.5 * error * their_sd + 1e-6).all(), kind
        np.testing.assert_allclose(sd, their_sd, rtol=3.5 * error, atol=1e-6, err_msg=kind)


@pytest.mark.parametrize(("record", "file"), [("expected", "data_expval.ss"), ("third bootstrap", "data_boot_003.ss")])
def test_expected_values_are_ss3s_and_so_are_the_bootstraps_of_a_seed(finished, record, file):
    ours = reports.observations(finished("plain") / file)
    for kind, theirs in RECORDED["plain"][record].items():
        np.testing.assert_allclose(ours[kind], theirs, rtol=1e-4, err_msg=kind)


def test_the_new_files_are_the_same_model_with_the_estimates_as_starts(plain, tmp_path):
    edit(plain / "ss3.par", "8.5 0.7", "8.7 0.65")
    before = {name: (plain / name).read_bytes() for name in INPUTS}
    assert run(plain, "-noest")[0] == 0
    assert before == {name: (plain / name).read_bytes() for name in INPUTS}
    assert "3 15 8.7 0 1 0 1 0 0 0 0 0 0 0 # SR_LN(R0)\n" in (plain / "control.ss_new").read_text()
    (copy := tmp_path / "copy").mkdir()
    for name in (*INPUTS, "ss3.par"):
        shutil.copy(plain / {"data.ss": "data_echo.ss_new", "ss3.par": name}.get(name, f"{name}_new"), copy / name)
    assert ss.evaluate(ss.read(copy, as_ss3=True)).objective == pytest.approx(
        par_objective(plain / "ss3.par"), abs=1e-6
    )


def test_the_new_control_file_has_the_key_words_where_scripts_seek_them(finished):
    lines = (finished("plain") / "control.ss_new").read_text().split("\n")

    def at(words):
        (place,) = [i for i, line in enumerate(lines) if words in line]
        return place

    assert at("advanced options") == at("do_recdev") + 4 == at("recdev phase") + 1
    assert at("max_bias") == at("last_yr_nobias") + 4 == at("read_recdevs") - 4
    order = ["# autogen: ", "timevary MG", "#_Spawner-Recruitment", "SR_sigmaR", "timevary SR", "do_recdev"]
    order += ["Fishing Mortality info", "#_Q_setup", "timevary Q", "_size_selex_patterns", "_age_selex_patterns"]
    places = [at(words) for words in [*order, "variance adjustments"]]
    assert places == sorted(places) and lines[places[-1] + 1] == "4 1 0.5"


def test_an_input_with_the_name_of_an_output_is_left_alone(plain):
    before = (plain / "control.ss").rename(plain / "control.ss_new").read_bytes()
    edit(plain / "starter.ss", "control.ss", "control.ss_new")
    assert run(plain, "-noest")[0] == 0
    assert (plain / "control.ss_new").read_bytes() == before
    assert "control.ss_new: this is an input" in (plain / "warning.sso").read_text()


def test_names_report_detail_and_a_batch_of_profile_values(plain):
    edit(plain / "starter.ss", "control.ss 1 0 1", "control.ss 0 0 3 -100 35 -999")
    edit(plain / "control.ss", "-1100 1100 0.7 0 1 0 -1 ", "-1100 1100 0.7 0 1 0 -9999 ")
    (plain / "profilevalues.ss").write_text("1\n0.6\n0.8\n")
    for number, steepness in enumerate((0.6, 0.8), 1):
        assert run(plain, "-noest", "-modelname", "mine")[0] == 0
        assert {p.label: p.value for p in read_summary(plain, plain / "mine.par").parameters}[
            "SR_BH_steep"
        ] == steepness
        assert int((plain / "runnumber.ss").read_text()) == number
    assert {"NUMBERS_AT_AGE", "TIME_SERIES"} <= set(
        reports.tables(plain, "plain")
    ) and "LEN_SELEX" not in reports.tables(plain, "plain")


def test_a_failed_run_says_so_and_leaves_no_earlier_report(plain):
    (plain / "Report.sso").write_text("of an earlier run")
    edit(plain / "control.ss", "8.5", "8.5.x y")
    status, last = run(plain)
    assert status == 1 and "Fatal Error" in last and "control.ss, line" in last and "Run has completed" not in last
    assert not (plain / "Report.sso").exists() and "Fatal Error" in (plain / "warning.sso").read_text()
    (plain / "Report.sso").write_text("of an earlier run")
    (plain / "mine.cor").write_text("of an earlier run")
    assert run(plain, "-modelname", "mine", "-nohes")[0] == 1
    assert not (plain / "Report.sso").exists() and not (plain / "mine.cor").exists()


def test_a_bar_file_is_taken_only_with_the_par_file_of_its_values(plain):
    values = np.array(re.sub("#.*", "", (plain / "ss3.par").read_text()).split(), float)
    (values + 0.01).tofile(plain / "ss3.bar")
    assert "not this file's" in run(plain, "-noest", "-binp", "ss3.bar")[1]
    values.tofile(plain / "ss3.bar")
    assert run(plain, "-noest", "-binp", "ss3.bar")[0] == 0 and not (plain / "ss3.bar").exists()


def test_a_full_disk_leaves_no_file_half_written(plain, monkeypatch):
    def fills(*cells):
        if cells[0] == "Lsel":
            raise OSError(errno.ENOSPC, "No space left on device")
        return " ".join(map(writer.text, cells))

    monkeypatch.setattr(writer, "line", fills)
    par = (plain / "ss3.par").read_bytes()
    status, last = run(plain, "-noest")
    assert status == 1 and "Report.sso: No space left" in last
    assert {path.name for path in plain.iterdir()} == {*INPUTS, "ss3.par", "runnumber.ss", "warning.sso"}
    assert (plain / "ss3.par").read_bytes() == par


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-mcr", "-mcr is not supported"),
        ("-binp other.bar", "-ainp"),
        (
            "-nox -nuts -mcmc 700 -warmup 200 -chain 1",
            "jaxss sample . --as-ss3 --out posterior --draws 500 --warmup 200",
        ),
        ("-nohes", "-nohess"),
        ("-stopph", "needs a value"),
        ("-maxfn lots", "whole number"),
        ("-mcsave 10", "-mcmc N"),
        ("-modelname ../other", "no folder"),
        ("-mceval", "no ss3.psv"),
        ("-ainp missing.par", "missing.par"),
    ],
)
def test_a_mistaken_flag_is_refused_by_name(plain, flags, words):
    status, last = run(plain, *flags.split())
    assert status == 1 and "Fatal Error" in last and words in last


def test_flags_mean_what_they_do_to_ss3():
    assert parse(["-maxI", "2", "-cbs", "5000000", "-nohess"]) == Flags(no_hessian=True, last_phase=2)
    assert parse(["-mcmc", "1e5", "-mcsave", "100"]).draws == 1000
    assert parse(["-hbf", "1", "-nox", "-iprint", "200", "-mcmc", "15"]) == Flags(iterations=15)
    assert parse(["-mcmc", "-mcsave", "1000", "-mcseed", "3", "-mcscale", "10"]) == Flags(
        iterations=100_000, interval=1000, seed=3, tuning=("-mcscale",)
    )
    assert parse(["-hess_step", "3", "-nohess"]) == parse(["-nohess", "-hess_step"])


def test_the_option_and_the_function_write_the_same_reports(finished, plain, tmp_path):
    assert main(["evaluate", str(plain), "--as-ss3", "--ss3-reports", "--out", str(tmp_path / "command")]) == 0
    fit = ss.evaluate(ss.read(plain, as_ss3=True))
    ss.write_ss3_reports(fit, plain, tmp_path / "function", as_ss3=True)
    wanted = reports.tables(finished("plain"), "plain")
    assert reports.tables(tmp_path / "command", "plain") == reports.tables(tmp_path / "function", "plain") == wanted
    with pytest.raises(ss.InputError, match="model's folder"):
        ss.write_ss3_reports(fit, plain, plain, as_ss3=True)
    edit(plain / "control.ss", "4 1 0.5", "4 1 0.6")
    with pytest.warns(ss.ModelWarning, match="not this folder's"):
        ss.write_ss3_reports(fit, plain, tmp_path / "changed", as_ss3=True)
    assert read_summary(tmp_path / "changed").objective == pytest.approx(fit.objective, abs=1e-6)
    assert main(["evaluate", "example", "--ss3-reports", "--out", str(tmp_path / "toml")]) == 2


@pytest.fixture
def own_data_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(launcher.platformdirs, "user_data_path", lambda *_, **__: tmp_path / "with space")
    monkeypatch.setenv("PYTHONPATH", str(Path(ss.__file__).parents[1]))


def test_the_launcher_is_large_enough_for_r4ss_and_runs(own_data_folder, capsys):
    assert main(["launcher"]) == 0
    path = Path(capsys.readouterr().out.strip())
    assert path.stat().st_size > 1e6 and launcher.launcher() == path
    assert ss.__version__ in subprocess.run([path, "-version"], capture_output=True, text=True, check=True).stdout


def test_the_launcher_for_windows_is_a_program_with_the_script_inside(own_data_folder, monkeypatch):
    class ForWindows(launcher.ScriptMaker):
        def __init__(self, *folders):
            super().__init__(*folders)
            self._is_nt = True

        def _get_launcher(self, kind):
            return (Path(sys.modules["distlib"].__file__).parent / f"{kind}64.exe").read_bytes()

    monkeypatch.setattr(launcher, "ScriptMaker", ForWindows)
    path = launcher.launcher()
    assert path.name == "jaxss3.exe" and path.stat().st_size > 1e6 and path.read_bytes()[:2] == b"MZ"
    assert zipfile.ZipFile(path).namelist() == ["__main__.py"]
    # The program hands itself to Python, like this.
    assert (
        "jaxss3"
        in subprocess.run([sys.executable, path, "-version"], capture_output=True, text=True, check=True).stdout
    )


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    """A folder of few parameters, after a fit and a sample."""
    fleets = [Fleet(length=("1 0 0 0", P(30, (15, 50), 2), 8)), Fleet(3, index=(1, 0, "1 0 0 0 1", -1), data="")]
    extra = ("control.ss", r"\n0\n999", "\n1\n1 1 -1 2 0 0 1 2015 1\n10 14\n5\n999")
    detail = ("starter.ss", "control.ss 0 0 2", "control.ss 0 0 1")
    case = Case(
        fleets,
        sexes=1,
        curve=("3 0 0", P(8.5, (7, 11), 1, (8.5, 0.2, 6)), 0.7),
        deviations="0 1999 2010 -2 0",
        edits=(extra, detail),
    )
    path = write_folder(case, tmp_path_factory.mktemp("sampled"))
    assert run(path, "-mcmc", "4000", "-mcsave", "10")[0] == 0
    return path


@pytest.mark.slow
def test_errors_correlations_and_draws_agree_with_one_another(sampled):
    rows = [line.split() for line in (sampled / "covar.sso").read_text().splitlines() if line[:1].isdigit()][1:]
    covar = {(row[6], row[7]): float(row[8].replace("NA", "nan")) for row in rows}
    assert "NUTS" in (sampled / "warning.sso").read_text() and "Converged" in (sampled / "warning.sso").read_text()
    # Virgin recruitment is the exponential of a parameter, so its error and correlation are known.
    recruits = read_summary(sampled).quantities["Recr_Virgin"]
    # The slope is taken within a hundredth of a standard error of the optimum.
    error = covar["SR_LN(R0)", "_"]
    assert covar["Recr_Virgin", "_"] == pytest.approx(recruits * error, rel=0.01 * error)
    assert covar["Recr_Virgin", "SR_LN(R0)"] == pytest.approx(1, abs=1e-5)
    assert float((sampled / "ss3.std").read_text().split("\n")[1].split()[3]) == covar["SR_LN(R0)", "_"]
    raw = (sampled / "admodel.cov").read_bytes()  # of two parameters: ADMB's covariance, a flag, and its scales
    scales = np.frombuffer(raw, "<f8", 2, 40)
    matrix = np.frombuffer(raw, "<f8", 4, 4).reshape(2, 2) * np.outer(scales, scales)
    heading, _, _, second, *_ = (sampled / "ss3.cor").read_text().split("\n")
    assert math.sqrt(matrix[0, 0]) == pytest.approx(error, rel=1e-5)
    assert float(second.split()[4]) == pytest.approx(matrix[0, 1] / np.sqrt(np.diag(matrix).prod()), abs=1e-4)
    assert float(heading.split()[-1]) == pytest.approx(-np.log(np.linalg.det(matrix)), rel=1e-5)

    edit(sampled / "starter.ss", " 10 0 1 ", " 10 20 2 ")
    assert run(sampled, "-mceval")[0] == 0
    draws = {}
    for name in ("posteriors.sso", "derived_posteriors.sso"):
        labels = (sampled / name).read_text().partition("\n")[0].split()
        draws |= dict(zip(labels, np.loadtxt(sampled / name, skiprows=1).T, strict=True))
    assert draws["Iter"].tolist() == list(range(22, 401, 2))
    np.testing.assert_allclose(draws["Recr_Virgin"], np.exp(draws["SR_LN(R0)"]), rtol=1e-4)
    assert draws["Objective_function"].min() == pytest.approx(par_objective(sampled / "ss3.par"), abs=0.2)
    for label in ("SR_LN(R0)", "SSB_2012", "LenSelex_std_1_Fem_L_24", "NatAge_std_1_Fem_A_5"):
        assert draws[label].std() == pytest.approx(covar[label, "_"], rel=0.25), label


@pytest.mark.slow
def test_a_run_goes_on_from_the_last(sampled, tmp_path):
    path, optimum = shutil.copytree(sampled, tmp_path / "again"), par_objective(sampled / "ss3.par")
    assert run(path, "-maxfn", "0", "-ainp", "ss3.par")[0] == 0
    errors = [np.loadtxt(folder / "ss3.std", skiprows=1, usecols=(2, 3), max_rows=10) for folder in (path, sampled)]
    np.testing.assert_allclose(*errors, rtol=1e-3)
    assert run(path, "-hess_step", "-nohess")[0] == 0
    assert par_objective(path / "ss3.par") == pytest.approx(optimum, abs=1e-6)
    assert not any((path / name).exists() for name in ("ss3.std", "ss3.cor", "admodel.cov"))


@pytest.mark.slow
def test_jitters_differ_though_the_starter_has_a_seed(sampled, tmp_path):
    path = shutil.copytree(sampled, tmp_path / "jittered")
    (path / "starter.ss").write_text(re.sub(r"( 10 \d+ \d+) 0 ", r"\1 0.1 ", (path / "starter.ss").read_text()))
    edit(path / "starter.ss", "0 0 -1 0 3.30", "0 0 7 0 3.30")
    seeds = []
    for _ in range(2):
        with contextlib.chdir(path), contextlib.redirect_stdout(io.StringIO()) as console:
            assert jaxss3.main(["-nohess"]) == 0
        seeds += re.findall(r"jittered with seed (\d+)", console.getvalue())
    assert len(set(seeds)) == 2


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("Rscript") and os.environ.get("R4SS")), reason="needs R, and r4ss's source in R4SS"
)
def test_r4ss_runs_it_and_reads_its_files(plain, own_data_folder):
    script = f"""
    for (file in list.files(file.path(Sys.getenv("R4SS"), "R"), "[.]R$", full.names = TRUE)) source(file)
    outcome <- run(".", exe = "{launcher.launcher().as_posix()}", extras = "-noest", verbose = FALSE)
    cat(outcome, SS_output(".", verbose = FALSE)$likelihoods_used["TOTAL", "values"])
    """
    (plain.parent / "script.R").write_text(script)
    said = subprocess.run(["Rscript", "../script.R"], cwd=plain, capture_output=True, text=True, check=True).stdout
    assert said.startswith("ran model") and float(said.split()[-1]) == pytest.approx(par_objective(plain / "ss3.par"))


def test_an_initial_catch_has_no_multiplier_and_the_likelihood_that_was_fitted(tmp_path):
    write_folder(Case(fleets=[Fleet(multiplier=1.2, initial_catch=100.0), Fleet(3)]), tmp_path)
    edit(tmp_path / "starter.ss", "control.ss 0 0 2", "control.ss 0 0 1")
    assert run(tmp_path, "-maxfn", "0", "-phase", "50", "-nohess")[0] == 0
    rows = [line.split() for line in (tmp_path / "Report.sso").read_text().splitlines()]
    initial, first = (next(row for row in rows if row[:4] == ["1", "F1", "1", year]) for year in ("INIT", "2001"))
    assert (initial[8], first[8]) == ("1", "1.2")
    term = next(float(row[1]) for row in rows if row[:1] == ["Equil_catch"])
    assert float(initial[12]) == pytest.approx(term, rel=1e-5) and term > 1
