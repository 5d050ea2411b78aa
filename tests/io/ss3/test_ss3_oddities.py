"""What SS3 makes of doubtful values, and the faults of its own that --as-ss3 repeats."""

import json
import re
import warnings
from dataclasses import replace

import pytest
from oracle.cases import CASES, survey, varying
from oracle.figures import ADVICE, RECORD, read_figures, write_case
from oracle.odd_cases import FAULTS, HISTORY, NOTED, ODD
from oracle.writer import Case, Fleet, P, write_folder

import jaxss as ss
from jaxss.cli import main
from jaxss.io.toml_writer import model_text

RECORDED = json.loads(RECORD.read_text())
pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")


def notes_of(folder, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ss.read(folder, **options)
    return model, "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ODD | FAULTS)
def test_a_folder_gives_ss3s_history_and_so_does_its_toml(name, tmp_path):
    folder, par = write_case(name, tmp_path / "model", ODD | FAULTS)
    for command in ("evaluate", "convert"):
        flags = ["--par", str(par), "--out", str(tmp_path / command), *["--as-ss3"] * (name in FAULTS)]
        assert main([command, str(folder), *flags]) == 0
    wanted = {key: value for key, value in RECORDED[name].items() if not ADVICE.match(key)}
    found = read_figures(tmp_path / "evaluate")
    assert {key: found.get(key, 0) for key in wanted} == pytest.approx(wanted, rel=1e-5, abs=1e-4)
    assert ss.evaluate(ss.read(tmp_path / "convert")).objective == pytest.approx(found["objective"], rel=1e-11)


@pytest.mark.parametrize("name", FAULTS)
def test_without_the_flag_each_fault_has_a_note_that_names_it(name, tmp_path):
    folder = write_folder(FAULTS[name], tmp_path)
    (asked, notes), (repeated, notes_with_flag) = notes_of(folder), notes_of(folder, as_ss3=True)
    for words in NOTED[name]:
        assert re.search(rf"line \d+: .*{words}.*--as-ss3 gives", notes), words
    assert "--as-ss3 gives" not in notes_with_flag
    assert model_text(asked) != model_text(repeated)


def test_each_doubtful_value_has_a_note_at_its_line(tmp_path):
    _, notes = notes_of(write_folder(ODD["typed_oddly"], tmp_path))
    for file, text, words in (
        ("data.ss", "2004.5 7 1", "fraction"),
        ("data.ss", "2004.5 7 1", "no such season"),
        ("data.ss", "2006 1 1 -", "negative"),
        ("data.ss", ", -0.1", "is read as"),
        ("data.ss", "0.01 F1", "taken as 0"),
        ("control.ss", "1 0 1 0\n", "month 0"),
        ("control.ss", "1 2.5\n", "first mature age"),
        ("control.ss", "9 1 0.25", "prior type"),
        ("control.ss", "9 1 9 ", "no prior type 9"),
        ("control.ss", "2 0 0 0 0 0\n", "link 0"),
    ):
        line = (tmp_path / file).read_text().partition(text)[0].count("\n") + 1
        assert re.search(rf"{file}, line {line}: .*{words}", notes), words


@pytest.mark.parametrize(("start", "moved"), [(18.5, 14.999), (1, 3.001)])
def test_a_start_outside_its_bounds_moves_to_where_admb_puts_it(start, moved, tmp_path):
    model, notes = notes_of(write_folder(Case(curve=("3 0 0", start, 0.7)), tmp_path))
    assert model.recruitment.curve.log_r0.start == pytest.approx(moved)
    assert "outside its bounds" in notes


def test_a_thousands_comma_is_read_as_ss3_reads_it_with_the_flag_alone(tmp_path):
    write_folder(Case(edits=(("data.ss", r"\n2001 1 1 \S+", "\n2001 1 1 1,025"),)), tmp_path)
    model, notes = notes_of(tmp_path)
    assert model.fleets[0].catch.numbers("catch")[0] == 1025
    assert re.search(r"data.ss, line \d+: '1,025' is read as 1025.*--as-ss3", notes)
    assert ss.read(tmp_path, as_ss3=True).fleets[0].catch.numbers("catch")[0] == 1


def test_a_starter_that_closes_with_999_is_blamed_only_if_the_data_are_not_of_3_30(tmp_path):
    old = ("starter.ss", "0 0 -1 0 3.30", "999")
    assert "ss_trans" in notes_of(write_folder(Case(edits=(old,)), tmp_path))[1]
    with pytest.raises(ss.InputError, match=r"starter.ss, line \d+: .*3.24.*ss_trans"):
        ss.read(write_folder(Case(edits=(old, ("data.ss", r"\n12\n2\n", "\n12\n"))), tmp_path))


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (replace(CASES["regime"], retrospective=-5), r"starter.ss, line \d+: after this peel.*2007.*forecast.ss"),
        (Case(retrospective=-20), r"starter.ss, line \d+: this peel leaves no years"),
        (
            replace(
                CASES["plain"], range_method=2, edits=(("data.ss", r"(?s)(2 2 6 60\n).*?-9999.*?\n", r"\g<1>0\n"),)
            ),
            r"data.ss, line \d+: Lbin method 2",
        ),
        (Case(curve=("3 0 0", P(18.5, (3, 15), 1, (9, 1, 6)), 0.7)), r"control.ss, line \d+: .*With a prior"),
    ],
)
def test_where_ss3_stops_the_cause_is_named(case, words, tmp_path):
    with pytest.raises(ss.InputError, match=words):
        ss.read(write_folder(case, tmp_path))


def test_a_catch_multiplier_that_changes_in_the_forecast_leaves_ss3s_history_alone(tmp_path):
    def biomass(name, blocks, effects):
        fishery = Fleet(multiplier=varying(1.1, block=(1, 1), more=effects))
        folder = write_folder(Case(blocks=blocks, fleets=[fishery, survey()]), tmp_path / name)
        return ss.evaluate(ss.read(folder, as_ss3=True)).results.spawning_biomass.sel(year=slice(2012)).to_numpy()

    ahead = biomass("ahead", "1 2\n2001 2004 2014 2015", (0.2, 0.1))
    assert ahead == pytest.approx(biomass("past", "1 1\n2001 2004", (0.2,)))


def test_a_stock_that_dies_out_before_the_first_year_is_named(tmp_path):
    def cautions(f):
        case = replace(HISTORY, curve=("3 1 0", 8.7, 0.25), fleets=[Fleet(initial_catch=50.0), survey()])
        model = ss.read(write_folder(case, tmp_path / str(f)))
        return repr(ss.evaluate(ss.change(model, {"fleets.F1.initial_f": f})))

    assert "cannot replace itself" in cautions(2.0)
    assert "cannot replace itself" not in cautions(0.005)


def test_harvest_rates_that_ask_for_more_than_all_the_fish_are_named(tmp_path):
    catches = "99 2013 1 1 0.3 2013 1 2 0.3 2014 1 1 0.7 2014 1 2 0.7 -9999 0 0 0"
    forecast = Case().forecast.replace("2 -9999 0 0 0", catches)
    case = Case(fleets=[Fleet(), Fleet(catch=50.0), survey()], fishing="0.2 -2001 1 0.9", forecast=forecast)
    assert "all the fish of some age, first in 2014" in repr(ss.evaluate(ss.read(write_folder(case, tmp_path))))


def test_a_target_of_landings_for_a_fleet_that_lands_nothing_is_named(tmp_path):
    def cautions(length):
        forecast = Case().forecast.replace("2 -9999 0 0 0", "3 2013 1 2 70 -9999 0 0 0")
        fleets = [Fleet(), Fleet(catch=1.0, length=("1 1 0 0", 30, 8, length, 1, 5, 0)), survey()]
        return repr(ss.evaluate(ss.read(write_folder(Case(fleets=fleets, forecast=forecast), tmp_path / str(length)))))

    assert "almost none of its forecast catch, first in 2013" in cautions(120)
    assert "almost none" not in cautions(20)


def test_a_survival_curve_with_more_recruits_than_pups_is_named(tmp_path):
    def cautions(pups):
        case = replace(HISTORY, curve=("7 0 0", 8.5, 0.5, 1.5), fecundity=("1", pups, 0))
        return repr(ss.evaluate(ss.read(write_folder(case, tmp_path / str(pups)))))

    assert "more recruits than eggs or pups" in cautions(1)
    assert "more recruits than eggs or pups" not in cautions(20)


def test_a_mean_size_of_no_fish_is_named(tmp_path):
    def cautions(length):
        fleet = Fleet(catch=1.0, length=("1 1 0 0", 30, 8, length, 1, 5, 0), parts=(2,), data="means")
        case = replace(HISTORY, fleets=[Fleet(), fleet, survey()])
        return repr(ss.evaluate(ss.read(write_folder(case, tmp_path / str(length)))))

    assert "rows of mean size, first those of F2" in cautions(200)
    assert "no fish" not in cautions(20)


def test_stale_movement_beside_a_curve_that_changes_in_the_forecast_gets_a_note(tmp_path):
    def notes(curve):
        moves = -1, varying(-2, block=(1, 1), more=(1.0, 0.5)), -2, -0.5, -1.5, -3
        case = replace(CASES["areas_seasons"], move_parameters=moves, curve=("3 0 0", curve, 0.7))
        return notes_of(write_folder(case, tmp_path / str(isinstance(curve, P))), as_ss3=True)[1]

    assert "movement is stale even" in notes(varying(8.5, env=203, more=(0.1,)))
    assert "movement is stale even" not in notes(8.5)


@pytest.mark.parametrize(("month", "differs"), [(2.5, False), (7, True)])
def test_varying_growth_cessation_gets_a_note_if_fish_settle_after_the_first_season(month, differs, tmp_path):
    case = replace(ODD["cessation_in_time"], seasons=(6, 6), settlements=("4 1 1 0", f"1 {month} 1 0"))
    assert ("once they have settled" in notes_of(write_folder(case, tmp_path), as_ss3=True)[1]) == differs
