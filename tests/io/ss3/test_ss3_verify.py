"""`verify` and the line that `fit` gives on SS3's results, against SS3's recorded figures for a made-up folder."""

import json
import os
import shutil
import sys

import pytest
from oracle.figures import RECORD, write_case
from oracle.writer import Case, write_folder

import jaxss as ss
from jaxss.cli import main
from jaxss.io.ss3.comparison import compare
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.stored_run import agreement_line
from jaxss.io.ss3.summary import Summary

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
FIGURES = json.loads(RECORD.read_text())["plain"]
COMPONENTS = ("Catch", "Survey", "Length_comp", "Age_comp", "Recruitment")


def write_results(folder, par, **changes):
    """What SS3 writes for the folder at its probe, cut down to the recorded figures."""
    figures = FIGURES | changes
    header = f"# Number of parameters = 1 Objective function value = {figures['objective']}\n"
    lines = ["#V3.30.25.00;_safe", "data.ss #_DataFile", "control.ss #_Control", "#_LIKELIHOOD"]
    lines += [f"TOTAL_LogL {figures['objective']}", *(f"{label} {figures[label]}" for label in COMPONENTS)]
    lines += ["#_PARAMETERS", "NatM_uniform_Fem_GP_1 0.25 0 Fix 0.5", "#_Derived_Quantities"]
    lines += [f"{label} {value} 0" for label, value in figures.items() if label.startswith(("SSB_", "ForeCatch"))]
    (folder / "ss3.par").write_text(header + par.read_text())
    (folder / "ss_summary.sso").write_text("\n".join(lines))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxss.io.ss3.verification.find_ss3", lambda: None)
    path, par = write_case("plain", tmp_path / "model")
    write_results(path, par)
    return path


def line(path):
    folder = Folder(path)
    return agreement_line(folder, ss.evaluate(folder.model))


def test_each_kind_of_figure_has_its_own_tolerance_and_a_missing_one_differs():
    theirs = Summary(
        100.0, {"Survey": 1.0}, [], dict.fromkeys(("SSB_2012", "SSB_2013", "F_2001", "SSB_MSY"), 9.0), "", ()
    )
    ours = Summary(100.004, {"Survey": 1.01}, [], dict.fromkeys(("SSB_2012", "SSB_2013", "F_2001"), 9.009), "", ())
    assert [f.label for f in compare(ours, theirs, 2012) if not f.agrees] == ["Survey", "SSB_2012", "SSB_MSY"]


def test_stored_results_that_agree(folder, capsys):
    assert main(["verify", str(folder)]) == 0
    said = capsys.readouterr().out
    assert all(label in said for label in COMPONENTS)
    assert "jaxss and SS3 agree" in said
    assert f"agree: at its estimates, both give the objective {FIGURES['objective']:.4f}" in line(folder)


def test_a_difference_fails_and_is_traced_to_its_first_step(folder, capsys):
    write_results(folder, folder / "probe.par", ForeCatch_2013=1.02 * FIGURES["ForeCatch_2013"])
    assert main(["verify", str(folder)]) == 4
    assert "differ, first in advice: ForeCatch_2013" in capsys.readouterr().out
    assert "differ: at its estimates, ForeCatch_2013" in line(folder)
    write_results(folder, folder / "probe.par", SSB_2006=1.001 * FIGURES["SSB_2006"])
    assert main(["verify", str(folder)]) == 4
    assert "first in numbers: SSB_2006" in capsys.readouterr().out
    # The second fleet's logistic curve has half at 30 cm and 95 % at 38. One bin is wrong.
    curve = {length: 1 / (1 + 19 ** ((30 - length) / 8)) for length in range(7, 62, 2)} | {31: 0.7}
    rows = [["Factor Fleet Yr Sex Label", *curve], ["Lsel 2 2001 1 x", *curve.values()]]
    (folder / "Report.sso").write_text("LEN_SELEX report:31\n" + "\n".join(" ".join(map(str, row)) for row in rows))
    assert main(["verify", str(folder)]) == 4
    assert "for sex 1 at length 31 in 2001 is 0.59" in capsys.readouterr().out.partition("first in selectivity")[2]


def test_an_edit_that_the_par_file_would_hide_makes_the_results_stale(folder, capsys):
    edit(folder / "control.ss", " 0.25 ", " 0.3 ")
    assert "stale" in line(folder)
    assert main(["verify", str(folder)]) == 2
    assert "stale: NatM_uniform_Fem_GP_1 was 0.25 then, and is 0.3 now" in capsys.readouterr().err


def test_edited_data_are_known_by_ss3s_copy_of_them_or_else_by_their_time(folder):
    shutil.copyfile(folder / "data.ss", folder / "data_echo.ss_new")
    text = (folder / "data.ss").read_text()
    catch = text.partition("\n2003 1 1 ")[2].split()[0]
    edit(folder / "data.ss", f"\n2003 1 1 {catch}", f"\n2003 1 1 {2 * float(catch)}")
    assert "stale" in line(folder)
    (folder / "data_echo.ss_new").unlink()
    assert "differ" in line(folder)
    os.utime(folder / "data.ss", (0, (folder / "ss3.par").stat().st_mtime + 3600))
    assert "data.ss was saved after SS3 ran" in line(folder)


def test_damaged_results_or_our_own_are_no_disagreement(folder):
    (folder / "ss_summary.sso").write_text("#V3.30.25\n#_LIKELI")
    assert "could not be compared" in line(folder)
    (folder / "ss_summary.sso").write_text("#V3.30;_written_by_jaxss")
    assert line(folder) == ""


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for SS3 is a script")
def test_the_program_runs_on_a_copy_from_the_par_file_with_no_jitter(folder, tmp_path, capsys):
    edit(folder / "starter.ss", "0 1 0 -1 -2", "0 1 0.1 -1 -2")
    program, before = tmp_path / "ss3", {path: path.read_bytes() for path in folder.iterdir()}
    program.write_text(
        f"#!{sys.executable}\nimport shutil, sys\nshutil.copy('starter.ss', {str(tmp_path)!r})\n"
        f"assert sys.argv[1:3] == ['-maxfn', '0']\nshutil.copy({str(folder / 'ss_summary.sso')!r}, '.')\n"
    )
    program.chmod(0o755)
    assert main(["verify", str(folder), "--ss3", str(program)]) == 0
    words = (tmp_path / "starter.ss").read_text().split()
    assert (words[2], "0.1" in words) == ("1", False)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    program.write_text(f"#!{sys.executable}\nopen('warning.sso', 'w').write('Warning 1 Fatal Error! no fish')\n")
    assert main(["verify", str(folder), "--ss3", str(program)]) == 2
    assert "SS3 stopped, and said: Warning 1 Fatal Error! no fish" in capsys.readouterr().err


def test_results_may_go_within_a_folder_but_never_over_ss3s(folder, capsys):
    run = folder / "run"
    run.mkdir()
    write_results(run, folder / "probe.par")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    for out in (folder, run, run / ".."):
        assert main(["evaluate", str(folder), "--out", str(out)]) == 2
    assert "SS3's own results are here" in capsys.readouterr().err
    assert main(["evaluate", str(folder), "--out", str(folder / "new")]) == 0
    assert main(["evaluate", str(folder), "--out", str(folder / "new"), "--par", str(folder / "new/ss3.par")]) == 0
    assert {path: path.read_bytes() for path in before} == before


def test_results_never_replace_a_table_of_a_toml_model(tmp_path, capsys):
    ss.write(ss.example(), tmp_path / "model.toml")
    table = next(tmp_path.glob("*.csv"))
    edit(tmp_path / "model.toml", f'"{table.name}"', '"data/catch.csv"')
    (tmp_path / "data").mkdir()
    table.rename(tmp_path / "data" / "catch.csv")
    assert main(["evaluate", str(tmp_path), "--out", str(tmp_path / "data")]) == 2
    assert "the input catch.csv is here" in capsys.readouterr().err


def test_fit_evaluates_a_folder_that_estimates_nothing_and_tells_of_ss3s_results(tmp_path, capsys):
    folder = write_folder(Case(sexes=1, benchmarks="0" + Case().benchmarks[1:], forecast="-1"), tmp_path / "model")
    write_results(folder, write_case("plain", tmp_path / "other")[1])
    edit(folder / "starter.ss", " 10 0 1 0 -1 -2", " 0 0 1 0 -1 -2")
    assert main(["fit", str(folder), "--out", str(tmp_path / "out")]) == 0
    said = capsys.readouterr()
    assert "no parameter is estimated" in said.err
    assert said.out.splitlines()[-1].startswith("SS3's results in the folder are stale")
