"""Adding years, against the same years typed into SS3's files, and the traps of joining tables in pandas."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small import YEARS, fishery, sampled_stock, stock

import jaxss as ss
from jaxss.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"
NEW = {kind: pd.read_csv(CONFIGS / "new_data" / f"{kind}.csv") for kind in ("catch", "index", "age_comps")}
pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")


def edit(path, *pairs):
    text = path.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    path.write_text(text)


@pytest.fixture
def folder(tmp_path):
    """With a variance adjustment, deviations to the last year, F as parameters, and relative and calendar years."""
    folder = shutil.copytree(CONFIGS / "ss3_folder", tmp_path / "old")
    edit(
        folder / "control.ss",
        *("-9999 0 0  # no variance", "1 2 0.07\n-9999 0 0  #"),
        *("3 2.9 4  #", "2 2.9 0.05 1 0  #"),
        *("1 20 8 0 1 0 -1 0 0 0 0 0 0 0", "1 20 8 0 1 0 -1 0 2 2015 2024 3 0 0"),
        *("1 15 6 0 1 0 2  #", "0 2 0.5 0 1 0 -1\n-1 1 0 0 1 0 -1\n1 15 6 0 1 0 2  #"),
    )
    edit(
        folder / "forecast.ss",
        *("0 0 0 0 0 0 0 0 0 0 1", "2024 2024 -3 0 2000 0 0 0 0 0 1"),
        *("0 0 0 0 0 0 0\n1 0.4", "-20 -1 -10 0 0 0 0\n1 0.4"),
        *("-9999 0 0 0\n999", "2025 1 1 9000\n2027 1 1 7000\n-9999 0 0 0\n999"),
    )
    return folder


def test_added_years_equal_the_same_years_typed_into_the_files(folder, tmp_path):
    with pytest.warns(ss.ModelWarning, match=r"(?s)adjustment of the old, 0.07.*end in 2022.*calendar years"):
        added = ss.add_years(ss.read(folder), NEW)
    counts = pd.crosstab(NEW["age_comps"].year, NEW["age_comps"].bin, NEW["age_comps"]["count"], aggfunc="sum")
    counts = counts.reindex(columns=range(1, 26)).fillna(0)
    rows = {
        "2024 1 1 8412.6": [f"{x.year} 1 1 {x.catch} 0.01" for x in NEW["catch"].itertuples()],
        "2024 7 2 43787": [f"{x.year} 7 2 {x.value} {x.sd}" for x in NEW["index"].itertuples()],
        "2024 7 1 0 0": [f"{year} 7 1 0 0 1 -1 -1 80 {' '.join(map(str, x))}" for year, x in counts.iterrows()],
    }
    edit(folder / "data.ss", "1985 2024", "1985 2026", *(x for a, b in rows.items() for x in (a, "\n".join([*b, a]))))
    edit(
        folder / "control.ss",
        "1985 2020",
        "1985 2022",
        "1985 2015 2024",
        "1985 2017 2026",
        "2 2015 2024",
        "2 2015 2026",
    )
    typed = ss.read(folder)
    random = np.random.default_rng(1)
    moved = {name: x * random.uniform(0.97, 1, x.shape) for name, x in ss.evaluate(typed).estimates.items()}
    starts = {name: random.normal(0, 0.3, x.shape) for name, x in moved.items() if "Dev" in name or "DEV" in name}
    starts |= {name: x for name, x in moved.items() if "BLK" in name or name.startswith("F_")}
    ours, theirs = (ss.evaluate(model, starts=starts) for model in (added, typed))
    assert list(ours.parameters.index) == list(theirs.parameters.index)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-10)
    for name, values in theirs.results.items():
        assert_allclose(ours.results[name], values, rtol=1e-8, err_msg=name)


def test_the_command_starts_from_a_stored_fits_values(tmp_path, capsys):
    late = np.linspace(0.1, 0.4, 14)
    ss.save(ss.evaluate(ss.read(CONFIGS / "ss3_folder"), starts={"Late_RecrDev": late}), tmp_path / "old" / "fit.nc")
    assert main(["update", str(tmp_path / "old"), str(CONFIGS / "new_data"), "--out", str(tmp_path / "new")]) == 0
    assert "The bias ramp falls after 2017" in capsys.readouterr().err
    recruitment = ss.read(tmp_path / "new").recruitment
    assert_allclose(recruitment.deviations.values.start[-3:], [0, *late[:2]])
    assert_allclose(recruitment.late.values.start, [*late[2:], 0, 0])


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        ({"index": NEW["index"]}, "trawl fished in 2024, and has no catch for 2025"),
        ({"catch": NEW["catch"].assign(fleet="survey")}, "not a fishery"),
        ({"catch": pd.concat([NEW["catch"]] * 2)}, "this row twice"),
        (NEW | {"index": NEW["index"].drop(columns="sd")}, "no column 'sd'"),
        (NEW | {"index": NEW["index"].assign(fleet="trawl")}, "no such index"),
        (NEW | {"index": NEW["index"].assign(cv=0.2)}, "unknown column 'cv'"),
        (NEW | {"age_comps": NEW["age_comps"].assign(bin=lambda x: x.bin + 20)}, "26 is not one"),
        ({"ages": NEW["age_comps"]}, "no 'ages' to add to"),
    ],
)
def test_new_data_that_could_mislead_are_refused(data, problem):
    with pytest.raises(ss.InputError, match=problem):
        ss.add_years(ss.read(CONFIGS / "ss3_folder"), data)


def test_a_revised_catch_replaces_the_old_and_a_hand_built_span_moves():
    advice = ss.Advice(ss.ReferencePoints(biology_years=(2001, 2008), selectivity_years=(2006, 2008)))
    catch = {"fleet": "trawl", "year": [2008, 2009], "catch": [40.0, 30.0]}
    with pytest.warns(ss.ModelWarning, match="replace 1 old rows, of 2008"):
        model = ss.add_years(stock(advice=advice), {"catch": catch})
    assert model.fleets[0].catch.numbers("catch")[-3:].tolist() == [50, 40, 30]
    points = model.advice.reference_points
    assert (points.biology_years, points.selectivity_years) == ((2001, 2009), (2007, 2009))


def test_weights_of_the_forecast_move_on_and_a_series_can_be_extended():
    model = sampled_stock(years=8)
    weights = model.empirical_weights.table.to_pandas()
    ahead = pd.concat([weights, weights.assign(year=2009, **{"3": 9.0})])
    m = ss.Param(0.25, phase=0, name="m", varies=[ss.Environment(2007, [1.0, 2.0], 0.01)])
    model = ss.change(model, {"empirical_weights.table": ahead, "females.mortality": m})
    new = {
        "catch": {"fleet": "trawl", "year": [2009], "catch": 20.0},
        "weights": weights[:1].assign(year=2009, **{"3": 5.0}),
        "environment": {"parameter": "m", "year": [2009], "value": 3.0},
    }
    with pytest.warns(ss.ModelWarning, match="weights of 2008 hold in the new years for middle, fecundity"):
        model = ss.add_years(model, new)
    table = model.empirical_weights.table.to_pandas().query("use == 'start'")
    assert dict(zip(table.year, table["3"], strict=True)) == {2001: 0.4, 2009: 5, 2010: 9}
    assert model.females[0].mortality.varies[0].series == (1, 2, 3)


def test_labels_that_pandas_keeps_apart_are_one_column():
    old = ss.AgeComps({"year": [2001], "samples": 10, "1": 3.0, "2": 4.0}).table.to_pandas()
    new = pd.crosstab(pd.Series([2002] * 3, name="year"), pd.Series([1, 2, 2])).assign(samples=3)
    assert ss.AgeComps(new).table.integers("year").tolist() == [2002]
    assert ss.AgeComps(pd.concat([old, new.reset_index()])).table.matrix("12").tolist() == [[3, 4], [1, 2]]
    with pytest.raises(ss.InputError, match="two columns are named '1'"):
        ss.AgeComps(pd.DataFrame({"year": [2001], "samples": 10, "1": 3.0, 1: 4.0}))


def test_repeated_rows_blank_labels_and_a_changed_last_year_get_a_note():
    def with_index(**columns):
        return stock(fishery(data=[ss.Index({"value": 1.0, "sd": 0.1} | columns)]))

    with pytest.warns(ss.ModelWarning, match="repeats an earlier"):
        with_index(year=[2001, 2001])
    with pytest.warns(ss.ModelWarning, match="month is blank in 1 rows"):
        with_index(year=[2001, 2002], month=[3, np.nan])
    with pytest.warns(ss.ModelWarning, match="Use add_years"):
        ss.change(stock(), {"last_year": 2009})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ss.change(with_index(year=YEARS), {"last_year": 2008})
