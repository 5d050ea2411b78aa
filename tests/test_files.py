"""Files as people save them, and mistakes as people make them."""

import random
import re
import shutil
import warnings

import pytest
from oracle.figures import write_case
from oracle.writer import Case, P, write_folder
from small import fishery, stock

import jaxss as ss
from jaxss.assessment.problem import StockProblem
from jaxss.cli import main
from jaxss.io.csv_tables import read_table
from jaxss.io.models import EXAMPLE

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
TABLE = "year,catch\n2001,1.5\n2002,20\n"


def as_toml(model, folder):
    ss.write(model, folder / "model.toml")
    return {path.name: path.read_text("utf-8-sig") for path in folder.iterdir()}


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(EXAMPLE.parent, tmp_path / "example")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    "content",
    [
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        b'Landings \xe9\n\n"Year", Catch \r2001,"1.5"\r2002,20,\r,\r',
    ],
)
def test_a_table_reads_the_same_however_a_spreadsheet_saves_it(content, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    table = read_table(tmp_path / "t.csv")
    assert (table.numbers("year").tolist(), table.numbers("catch").tolist()) == ([2001, 2002], [1.5, 20])


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("model.toml", "steepness", "stepness", "steepness"),
        ("model.toml", '"BevertonHolt"', '"Beverton"', "BevertonHolt"),
        ("model.toml", "sigma = 0.6", "sigma = 0,6", "not valid TOML"),
        ("model.toml", "sigma = 0.6", 'sigma = "high"', "sigma"),
        ("model.toml", "start = 11,", "start = 21,", "outside"),
        ("model.toml", "catch.csv", "lost.csv", "no file"),
        ("model.toml", "format = 1", "format = 2", "Upgrade"),
        ("catch.csv", "1990,", "1990,x", "number"),
        ("catch.csv", "1990,", "1990,1,", "cells"),
        ("catch.csv", "1990,", "1990,-", "negative"),
        ("survey_index.csv", "1990,", "1890,", "year"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(example, file, old, new, words):
    line = edit(example / file, old, new)
    with pytest.raises(ss.InputError, match=rf"{file}, line {line}\b.*{words}"):
        ss.evaluate(ss.read(example))


def test_names_stay_text_in_spreadsheets_and_read_back(tmp_path):
    name = '=Pêche, "nord"'
    model = stock(fishery(name=name))
    ss.write(model, tmp_path / "model.toml")
    assert ss.read(tmp_path).fleets[0].name == name
    ss.write_tables(ss.evaluate(model), tmp_path / "out")
    assert '\n"\'=Pêche, ""nord""",' in (tmp_path / "out" / "catch.csv").read_text("utf-8-sig")


def test_a_folder_saved_on_windows_is_the_same_model(tmp_path):
    folder, _ = write_case("plain", tmp_path / "folder")
    wanted = as_toml(ss.read(folder), tmp_path / "before")
    for path in list(folder.glob("*.ss")):
        text = "#C révisé\n" + path.read_text().replace(" ", "\t")
        path.unlink()
        path.with_name(path.name.upper()).write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    assert as_toml(ss.read(folder), tmp_path / "after") == wanted


@pytest.mark.parametrize("name", ["plain_seasons", "areas_seasons", "time_variation", "compositions"])
def test_a_damaged_folder_is_read_or_refused_but_never_crashes(name, tmp_path):
    folder, _ = write_case(name, tmp_path)
    choose, refused = random.Random(0).choice, 0
    for _ in range(150):
        path = choose(sorted(folder.glob("*.ss")))
        text = path.read_text()
        word = choose(list(re.finditer(r"\S+", text))[:900])
        path.write_text(
            text[: word.start()] + choose(["", "x", "-1", "0", "7", "0.5", "1e9", "nan"]) + text[word.end() :]
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                StockProblem(ss.read(folder))
        except ss.InputError:
            refused += 1
        path.write_text(text)
    assert refused > 30


def test_results_never_go_into_the_models_folder(example, capsys):
    before = sorted(example.iterdir())
    assert main(["fit", str(example), "--out", str(example)]) == 2
    assert "model's folder" in capsys.readouterr().err
    assert sorted(example.iterdir()) == before


def test_a_fit_that_did_not_converge_is_written_and_exits_with_3(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxss.inference.verdict.GRADIENT_TOLERANCE", 0.0)
    curve = ss.BevertonHolt(ss.Param(7.0, (5, 9), prior=ss.Normal(7, 1)), 0.7)
    ss.write(stock(recruitment=ss.Recruitment(curve)), tmp_path / "in" / "model.toml")
    assert main(["fit", str(tmp_path / "in"), "--out", str(tmp_path / "out")]) == 3
    assert "did not converge" in capsys.readouterr().err
    assert "NOT CONVERGED" in (tmp_path / "out" / "summary.txt").read_text()


def test_new_data_and_a_damaged_cache_never_give_an_old_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSS_CACHE", str(tmp_path))
    monkeypatch.setattr("jaxss.inference.cache._KEPT_IN_MEMORY", 0)

    def caught(catch):
        fit = ss.evaluate(stock(fishery(catch={"year": [2003], "catch": catch})))
        return fit.tables["catch"].expected.sum()

    assert [caught(10.0), caught(20.0)] == pytest.approx([10, 20])
    (program,) = tmp_path.iterdir()
    program.write_bytes(program.read_bytes()[:-100])
    assert caught(30.0) == pytest.approx(30)


def test_profile_values_go_to_the_marked_parameters_by_run(tmp_path):
    case = Case(mortality=("0", P(0.25, phase=-9999)), sexes=1, curve=("3 0 0", 8.5, P(0.7, phase=-9999)))
    write_folder(case, tmp_path)
    (tmp_path / "profilevalues.ss").write_text("2\n0.1 0.5\n0.2 0.6\n0.3 0.9\n")
    (tmp_path / "runnumber.ss").write_text("1")
    with pytest.warns(ss.ModelWarning, match="run 2"):
        model = ss.read(tmp_path)
    assert (model.females[0].mortality.start, model.recruitment.curve.steepness.start) == (0.2, 0.6)
