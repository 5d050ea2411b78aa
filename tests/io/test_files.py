"""Tables and TOML as people save them, and mistakes as people make them."""

import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from small import AGES, YEARS, comps, fishery, sampled_stock, stock

import jaxss as ss
from jaxss.cli import main
from jaxss.estimation.inference.cache import data_of
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.io.csv_tables import read_table
from jaxss.io.models import EXAMPLE
from jaxss.io.toml_writer import model_text
from jaxss.io.words import read_lines
from jaxss.stock.assessment.problem import StockProblem

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
TABLE = "year,catch\n2001,1.5\n2002,20\n"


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
        ("survey_index.csv", ",0.15", ",0", "sd must be above zero"),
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


def test_results_never_go_into_the_models_folder(example, capsys):
    before = sorted(example.iterdir())
    assert main(["fit", str(example), "--out", str(example)]) == 2
    assert "model's folder" in capsys.readouterr().err
    assert sorted(example.iterdir()) == before


def test_a_fit_that_did_not_converge_is_written_and_exits_with_3(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxss.estimation.inference.verdict.GRADIENT_TOLERANCE", 0.0)
    curve = ss.BevertonHolt(ss.Param(7.0, (5, 9), prior=ss.Normal(7, 1)), 0.7)
    ss.write(stock(recruitment=ss.Recruitment(curve)), tmp_path / "in" / "model.toml")
    assert main(["fit", str(tmp_path / "in"), "--out", str(tmp_path / "out")]) == 3
    assert "did not converge" in capsys.readouterr().err
    assert "NOT CONVERGED" in (tmp_path / "out" / "summary.txt").read_text()


def long_form(table):
    ids = ["year", "sex", "samples"]
    females, males = (table.filter(regex=pattern) for pattern in (r"^\d", "^male_"))
    rows = pd.concat([table[ids], females], axis=1).melt(ids, var_name="bin", value_name="count")
    rows = rows.assign(male_count=males.melt().value)
    return rows[rows["count"] + rows.male_count > 0]


def as_workbook(table, path):
    book = openpyxl.Workbook()
    for row in (["Simulated samples"], [], list(table), *table.values.tolist()):
        book.active.append(row)
    book.save(path)


SAVED = {
    "shuffled": lambda table, path: table.sample(frac=1, random_state=1).to_csv(path, index=False),
    "long": lambda table, path: long_form(table).to_csv(path, index=False),
    "blanks": lambda table, path: table.replace(0, np.nan).to_csv(path, index=False, na_rep="NA"),
    "shouted": lambda table, path: (
        table.assign(sex="BOTH")
        .rename(columns=lambda name: f" {name.upper().replace('_', ' ')}")
        .to_csv(path, index=False)
    ),
    "workbook": as_workbook,
}


@pytest.mark.parametrize("form", SAVED)
def test_compositions_in_any_form_give_the_same_objective(example, form):
    name = "saved.xlsx" if form == "workbook" else "saved.csv"
    edit(example / "model.toml", "[advice.reference_points]", "\0")
    (example / "model.toml").write_text((example / "model.toml").read_text().partition("\0")[0])
    wanted = ss.evaluate(ss.read(example)).objective
    SAVED[form](pd.read_csv(example / "survey_ages.csv", comment="#"), example / name)
    edit(example / "model.toml", "survey_ages.csv", name)
    assert ss.evaluate(ss.read(example)).objective == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year\tcatch\n2001\t1,025\n", "line 2.*decimals or thousands"),
        ("year;catch\n2001;1,5\n2002;2.5\n", "line 2.*decimals or thousands"),
        ("year,catch,Catch\n2001,1,2\n", "line 1.*two columns"),
        ("year,samples,bin,count\n2001,9,1,4\n2001,9,1,5\n", "line 3.*that bin already"),
        ("year,samples,bin,count\n2001,4,1,4\n2001,5,2,5\n", "line 3.*differ in samples"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ss.InputError, match=words):
        ss.AgeComps(read_table(tmp_path / "t.csv"))


def test_a_workbook_that_is_damaged_or_unclear_is_refused(tmp_path):
    path = tmp_path / "t.xlsx"
    as_workbook(pd.DataFrame({"year": [2001], "catch": ["=1+1"]}), path)
    with pytest.raises(ss.InputError, match=r"line 4.*no stored value"):
        read_table(path)
    book = openpyxl.load_workbook(path)
    book.create_sheet().append([1])
    book.save(path)
    with pytest.raises(ss.InputError, match="2 sheets"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ss.InputError, match="not a whole"):
        read_table(path)


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ('selectivity = { type = "Mirror", fleet = "trawler" }', "'trawl'"),
        ("selectivity = { type = 'Window' }", "needs growth"),
    ],
)
def test_a_fleet_that_does_not_suit_the_model_is_named_with_its_line(tmp_path, new, words):
    ss.write(stock(fishery(), ss.Survey("survey")) if "Mirror" in new else sampled_stock(), tmp_path / "model.toml")
    line = edit(tmp_path / "model.toml", 'name = "survey"', f'name = "survey"\n{new}') - 2
    with pytest.raises(ss.InputError, match=rf"model.toml, line {line}:.*{words}"):
        ss.read(tmp_path)


@pytest.mark.parametrize(
    "sizes", [{"last_year": 10**9}, {"max_age": 10**9}, {"areas": 10**9}, {"length_bins": range(1, 1002)}]
)
def test_a_model_past_a_limit_is_refused(sizes):
    with pytest.raises(ss.InputError, match="more than the limit"):
        ss.change(stock(), sizes)


def test_zero_catch_zero_selectivity_and_empty_bins_keep_the_gradient_finite():
    counts = comps(AGES, year=[2002, 2004]) | {"0": 0.0, "7": 0.0, "8": [0.0, 3.0]}
    curve = ss.Window(3, 6, ss.Logistic(ss.Param(3.0), ss.Param(2.0)))
    trawl = fishery(
        catch={"year": YEARS, "catch": [0, 0, 50, 0, 40, 0, 0, 0]}, age_selectivity=curve, data=[ss.AgeComps(counts)]
    )
    blind = ss.Survey(
        "blind",
        age_selectivity=ss.Window(20),
        data=[ss.AgeComps(counts), ss.Index({"year": [2003], "value": 1, "sd": 1}, log_q=0.0)],
    )
    value, gradient = CompiledObjective(StockProblem(stock(trawl, blind))).gradient(np.array([3.0, 2.0]), 1)
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()
    assert gradient.all()


@pytest.mark.parametrize("knot", [20, ss.Param(20, (10, 60))])
def test_knots_out_of_order_are_refused(knot):
    with pytest.raises(ss.InputError, match="knots in order"):
        ss.PiecewiseLinear((30, knot, 50), (0.2, 0.6, 1))


def test_a_start_that_is_not_finite_names_the_component_and_the_observation(example):
    line = edit(example / "survey_index.csv", "1985,", "1985,")
    model = ss.change(ss.read(example), {"advice": None, "fleets.survey.data.index.extra_sd": -0.15})
    with pytest.raises(ss.InputError, match=rf"not finite.* in index\..*survey_index.csv, line {line}\b"):
        ss.evaluate(model)


@pytest.mark.parametrize("seed", range(12))
def test_writing_and_reading_change_nothing(seed, tmp_path):
    choose = random.Random(seed)
    name = "".join(choose.choices("aZ9 =+-@\"'\\,;#é漢\t[]{}.", k=6)).strip() + "x"
    prior = choose.choice([None, ss.Normal(choose.random(), 1e-7), ss.Beta(2.0, 0.5), ss.LogNormal(0.1, 1e20)])
    varies = choose.sample(
        [ss.Blocks([2004]), ss.Deviations(2003, ss.Param(np.array([choose.random(), 1e-300]))), ss.Trend(1.0, 2005, 2)],
        2,
    )
    model = ss.change(
        sampled_stock(catch=[choose.lognormvariate(0, 20) for _ in range(20)]),
        {
            "trawl_a50": ss.Param(choose.uniform(1, 3), (0.5, 8), choose.choice([-1, 1, 3]), prior, varies=varies),
            "fleets.trawl.name": name,
        },
    )
    ss.write(model, tmp_path / "model.toml")
    before, after = StockProblem(model), StockProblem(ss.read(tmp_path))
    assert (after.names, after.layout.labels, after.layout.start.tolist()) == (
        before.names,
        before.layout.labels,
        before.layout.start.tolist(),
    )
    assert [x.tolist() for x in data_of(after.program)] == [x.tolist() for x in data_of(before.program)]
    assert re.sub(r"(?m)^(table|catch) = .*", "", model_text(ss.read(tmp_path))) == re.sub(
        r"(?m)^(table|catch) = .*", "", model_text(model)
    )


@pytest.mark.parametrize("name", ["age_structured", "two_areas", "production", "vpa", "cagean", "growth"])
def test_a_mutated_model_is_read_or_refused_but_never_crashes(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "configs", tmp_path / "configs")
    toml, choose, refused = folder / f"{name}.toml", random.Random(1).choice, 0
    tables = [folder / file for file in re.findall(r"data/\w+\.csv", toml.read_text())]
    for _ in range(120):
        path = choose([toml, toml, choose(tables)])
        text = path.read_text()
        word = choose(
            [word for word in re.finditer(r"[\w.]+", text) if "#" not in text[: word.start()].rpartition("\n")[2]]
        )
        new = choose(["", "x", "-1", "0", "0.5", "1e9", "nan", "inf", "[]", "{}", "true", '"a"', "\n"])
        path.write_text(text[: word.start()] + new + (text[word.end() :] if choose(range(9)) else ""))
        try:
            ss.read(toml)._problem(None)
        except ss.InputError:
            refused += 1
        path.write_text(text)
    assert refused > 30


def test_convert_leaves_a_model_that_is_there(example, tmp_path):
    (tmp_path / "model.toml").write_text("mine")
    assert main(["convert", str(example), "--out", str(tmp_path)]) == 2
    assert (tmp_path / "model.toml").read_text() == "mine"


@pytest.mark.parametrize("start", "=+-@")
def test_a_name_like_a_formula_is_written_as_text(start, tmp_path):
    ss.write_tables(ss.evaluate(stock(fishery(name=f"{start}A1"))), tmp_path)
    assert f"\n'{start}A1," in (tmp_path / "catch.csv").read_text()


def test_importing_prints_nothing_and_help_loads_no_jax():
    code = "import sys, jaxss.cli; light = 'jax' not in sys.modules; import jaxss; jaxss.fit; sys.exit(not light)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_spreadsheets_error_that_hides_a_row_is_named(tmp_path):
    (path := tmp_path / "tag.dat").write_text("1 2 3 # was #REF!\n#DIV/0! 5 6\n")
    with pytest.warns(ss.ModelWarning, match="line 2: the spreadsheet's error #DIV/0!") as notes:
        assert [line.words for line in read_lines(path)] == [["1", "2", "3"], []]
    assert len(notes) == 1
