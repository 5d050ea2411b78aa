"""SS3 folders as people really write them, and the combinations on which SS3 and jaxss part."""

import random
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle.cases import CASES, NO_LENGTH, by_age, by_length, index, survey, varying
from oracle.figures import write_case
from oracle.writer import Case, Fleet, P, write_folder
from small import AGES, R0, YEARS, fishery, numbers, stock

import jaxss as ss
from jaxss.cli import main
from jaxss.io.toml_writer import model_text
from jaxss.stock.assessment.problem import StockProblem

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


FORMS = {
    "mixed line endings": lambda text: re.sub(r"(\n.*)\n", "\\1\r\n", text).encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "byte-order mark": lambda text: text.partition("\n")[2].encode("utf-8-sig"),
    "Latin-1 comment": lambda text: ("#C révisé\x85 par\n" + text).encode("latin-1"),
    "no final newline": lambda text: text.rstrip().encode(),
    "touching comments": lambda text: text.replace("\n", "#note 7\n").encode(),
    "wrapped rows": lambda text: re.sub(r"(?m)^([^#\n ]+ [^ \n]+) ", "\\1\n", text).encode(),
    "text after the end": lambda text: (text + "ENDDATA\n1 2 3\n").encode(),
    "3.3 for 3.30": lambda text: text.replace(" 3.30\n", " 3.3\n").encode(),
    "wrong header": lambda text: ("#V3.24f\n" + text).encode(),
    "starter before seeds": lambda text: text.replace("0 0 -1 0 3.30", "0 0 3.30").encode(),
    "starter with a list of reports": lambda text: text.replace(
        "control.ss 0 0 2", "control.ss 0 0 3 -100 5 -999"
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_folder_is_the_same_model_however_it_was_saved(form, tmp_path):
    folder, _ = write_case("empirical", tmp_path)
    wanted, before = model_text(ss.read(folder)), [path.read_bytes() for path in folder.glob("*.ss")]
    for path in folder.glob("*.ss"):
        path.write_bytes(FORMS[form](path.read_text()))
    assert [path.read_bytes() for path in folder.glob("*.ss")] != before
    assert model_text(ss.read(folder)) == wanted


def test_files_of_any_case_and_extension_and_weights_in_any_order(tmp_path):
    folder, _ = write_case("empirical", tmp_path)
    wanted = model_text(ss.read(folder))
    title, oldest, *rows, end = (folder / "wtatage.ss").read_text().splitlines()
    random.Random(1).shuffle(rows)
    (folder / "wtatage.ss").write_text("\n".join([title, oldest, *rows, end]))
    edit(folder / "starter.ss", "data.ss control.ss", "Stock.dat stock.txt")
    for old, new in (("data.ss", "STOCK.DAT"), ("control.ss", "stock.txt"), ("starter.ss", "Starter.SS")):
        (folder / old).rename(folder / new)
    assert model_text(ss.read(folder)) == wanted


def test_a_par_file_of_an_earlier_release(tmp_path):
    folder, par = write_case("plain", tmp_path)
    wanted = model_text(ss.read(folder, par))
    edit(par, "# SRparm:", "# SR_parm[1]:")
    edit(par, "# Fcast_impl_error:\n", "# Fcast_impl_error:\n0 0 0 0")
    edit(par, "# checksum999:\n999\n", "")
    assert model_text(ss.read(folder, par)) == wanted != model_text(ss.read(folder))


def test_rows_of_a_negative_year_or_fleet_are_not_fitted_and_sections_may_be_empty(tmp_path):
    write_folder(Case(fleets=[Fleet(data=""), index(1, 0, "1 0 0 0 0", -1)]), tmp_path)
    edit(tmp_path / "data.ss", "\n2003 4.5 2 ", "\n-2003 4.5 2 ")
    edit(tmp_path / "data.ss", "\n2005 4.5 2 ", "\n2005 4.5 -2 ")
    (block_table,) = StockProblem(ss.read(tmp_path)).block_tables[1:]
    assert block_table.labels["year"].tolist() == [2001, 2007, 2009, 2011]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("data.ss", "\n2003 4.5 2 ", "\n2003 4.5 2 ,025 0.2\n2004 4.5 2 ", "without commas"),
        ("data.ss", "\n2003 4.5 2 ", "\n2003 4.5 9 ", "the fleet must be"),
        ("data.ss", "\n2012\n", "\n999999999\n", "year"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(file, old, new, words, tmp_path, capsys):
    folder = write_folder(Case(), tmp_path / "model")
    line = (folder / file).read_text().partition(old)[0].count("\n") + 2
    edit(folder / file, old, new)
    assert main(["evaluate", str(folder), "--out", str(tmp_path / "out")]) == 2
    assert re.search(rf"{file}, line {line}:.*{words}", capsys.readouterr().err)


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    for path in sorted(write_folder(Case(), tmp_path).glob("*.ss")):
        text = path.read_text()
        for end in range(0, len(text) - 5, len(text) // 9):
            path.write_text(text[:end])
            with pytest.raises(ss.InputError, match=rf"{path.name}, line \d"):
                ss.read(tmp_path)
        path.write_text(text)


def test_the_starters_jitter_moves_a_fit_by_a_recorded_seed_and_never_an_evaluation(tmp_path):
    case = Case(sexes=1, fleets=[Fleet(data=""), index(1, 0, "1 0 0 0 0", -1)], deviations="0 1999 2010 2 0")
    folder = write_folder(replace(case, benchmarks="0" + case.benchmarks[1:], forecast="-1"), tmp_path / "model")
    edit(folder / "starter.ss", "0 1 0 -1 -2", "0 1 0.1 -1 -2")
    for command in ("fit", "evaluate"):
        assert main([command, str(folder), "--out", str(tmp_path / command)]) == 0
    fitted, evaluated = ss.load(tmp_path / "fit"), ss.load(tmp_path / "evaluate")
    assert f"jittered with seed {fitted.seed + 0}" in (tmp_path / "fit" / "summary.txt").read_text()
    assert (evaluated.seed, evaluated.parameters.estimate["SR_LN(R0)"]) == (None, 8.5)


@pytest.mark.parametrize(
    "name",
    [
        "plain_seasons",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("areas_seasons", "time_variation", "compositions")),
    ],
)
def test_a_damaged_folder_is_read_or_refused_but_never_crashes(name, tmp_path):
    folder, _ = write_case(name, tmp_path)
    choose, refused = random.Random(0).choice, 0
    for _ in range(60):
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
    assert refused > 10


def test_profile_values_go_to_the_marked_parameters_by_run(tmp_path):
    case = Case(mortality=("0", P(0.25, phase=-9999)), sexes=1, curve=("3 0 0", 8.5, P(0.7, phase=-9999)))
    write_folder(case, tmp_path)
    (tmp_path / "profilevalues.ss").write_text("2\n0.1 0.5\n0.2 0.6\n0.3 0.9\n")
    (tmp_path / "runnumber.ss").write_text("1")
    with pytest.warns(ss.ModelWarning, match="run 2"):
        model = ss.read(tmp_path)
    assert (model.females[0].mortality.start, model.recruitment.curve.steepness.start) == (0.2, 0.6)


DEPARTURES = {
    "settle two years": Case(settlements=("4 1 1 0", "1 1 1 2")),
    "follows its source": Case(fleets=[Fleet(), index(1, 0, "1 0 0 0 1", 0), index(1, 0, "4 2 0 0 0", 0, 0.1)]),
    "survival curve takes the regime": replace(CASES["survival_curve"], recruitment=(0.6, 0.2, 0)),
    "own sex's weights": replace(CASES["empirical"], platoons="3 0.7 -1 1 1"),
    "first year's growth": Case(
        mortality=("5 1", 0.4, -1, 30, 0.2), growth=("1 1.5 10 -999 0", 16, 48, varying(0.3, env=101, more=(0.1,)))
    ),
    "retention by age applies": Case(fleets=[Fleet(age=("12 1 0 0", 3, 2, 2, 0.5, 3, 0)), survey()]),
    "every knot": Case(fleets=by_length(("6 0 0 4", 20, 23, -3, -1, 0, -0.5))),
    "range of scaling": Case(fleets=by_age(("41 0 0 3", 3, 8, 0, 1, 1, 0.5))),
    "own reporting rate": replace(CASES["tags_pope"], fleets=[survey(), Fleet(), Fleet(length=NO_LENGTH)]),
}


@pytest.mark.parametrize("words", DEPARTURES)
def test_what_ss3_misapplies_is_read_as_the_file_asks_with_a_note(words, tmp_path):
    with pytest.warns(ss.ModelWarning, match=rf"line \d+: .*{words}.*its answer will differ"):
        model = ss.read(write_folder(DEPARTURES[words], tmp_path))
    assert np.isfinite(ss.evaluate(ss.change(model, {"advice": None})).objective)


@pytest.mark.parametrize("seasons", [(12,), (3, 9)])
def test_catchability_that_floats_by_least_squares_or_with_another_fleets(seasons):
    table = {"year": YEARS, "month": 1, "value": 900.0 + 40 * np.arange(8), "sd": 0.1 + 0.02 * np.arange(8)}
    indices = ss.Index(table), ss.Index(table, log_q=0.3, floats_with="s0"), ss.Index(table, distribution="normal")
    fit = ss.evaluate(stock(fishery(), *(ss.Survey(f"s{i}", data=[x]) for i, x in enumerate(indices)), seasons=seasons))
    biomass, weight, q = (
        fit.results.total_biomass.values,
        table["sd"] ** -2.0,
        fit.tables["index"].groupby("fleet").q.first(),
    )
    best = np.exp(np.average(np.log(table["value"] / biomass), weights=weight))
    assert_allclose(
        q, [best, best * np.exp(0.3), np.sum(weight * biomass * table["value"]) / np.sum(weight * biomass**2)]
    )


def test_each_settlement_has_its_own_empirical_weights():
    weights = {"year": 2001, "use": np.repeat(["start", "middle", "fecundity"], 2), "settlement": [1, 2] * 3}
    weights |= {str(age): [1.0, 3.0] * 3 for age in AGES}
    places = [ss.Settlement(7, log_share=np.log(3)), ss.Settlement(1)]
    recruitment = ss.Recruitment(ss.BevertonHolt(np.log(R0), 0.7), settlements=places)
    fit = ss.evaluate(
        stock(empirical_weights=ss.EmpiricalWeights(weights), recruitment=recruitment, seasons=(6, 6), summary_age=1)
    )
    later = 3 * np.exp(0.25 / 2)  # they have lived half a year less
    assert fit.results.summary_biomass[0] / numbers(fit)[0, 0, 0, 0, 1:].sum() == pytest.approx(
        (1 + 3 * later) / (1 + later)
    )
