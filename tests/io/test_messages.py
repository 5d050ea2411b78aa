"""Numbers as spreadsheets write them, and mistakes whose messages must point the right way."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from small import YEARS, fishery, stock

import jaxss as ss
from jaxss.base.errors import suggestion
from jaxss.io.csv_tables import read_table

ICES = "Cod in the North Sea: catch numbers\n1 2\n1963 1965\n1 3\n1\n10 20 30\n11 21 31\n12 22 32\n"
ICES_SURVEYS = "Cod surveys\n101\nIBTS Q1\n1983 1985\n1 1 0 0.25\n1 2\n1 10 20\n"
ASAP = "# ASAP VERSION 3.0\n# Fluke\n#\n# Number of Years\n30\n# First Year\n1982\n"


def read(tmp_path, delimiter, cells):
    rows = "".join(f'{2001 + i}{delimiter}"{cell}"{delimiter}"1,5"\n' for i, cell in enumerate(cells))
    (tmp_path / "table.csv").write_text(f"year{delimiter}value{delimiter}note\n{rows}", "utf-8")
    return read_table(tmp_path / "table.csv").numbers("value").tolist()


@pytest.mark.parametrize(
    ("delimiter", "cells", "numbers"),
    [
        (",", ["54,447", "1,057,226"], [54447, 1057226]),
        (",", ["54,447", "0.1"], [54447, 0.1]),
        (",", ["-1,057.5", "1.025", "10,57,226"], [-1057.5, 1.025, 1057226]),
        (",", ["0,1", "1.057,5"], [0.1, 1057.5]),
        (";", ["54.447", "1.057.226", "1,025"], [54447, 1057226, 1.025]),
        (";", ["1,025", "7"], [1.025, 7]),
        (";", ["1.025", "7"], [1.025, 7]),
        (";", ["54\u202f447,5", "\u22121 057"], [54447.5, -1057]),
        (";", ["54'447.5", "1\u2019057"], [54447.5, 1057]),
        ("\t", ["54,447", "1,057.5"], [54447, 1057.5]),
        ("\t", ["1,025", "1,5e3"], [1.025, 1500]),
    ],
)
def test_separators_that_can_mean_one_thing_are_read(delimiter, cells, numbers, tmp_path):
    assert read(tmp_path, delimiter, cells) == numbers


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (",", ["54,447", "7"]),
        (";", ["54.447", "0,1"]),
        (";", ["1,025", "1.025"]),
        (";", ["1.057.226", "0.1"]),
        ("\t", ["1,025", "0.1"]),
        (",", ["1,057.5", "1.057,5"]),
        (",", ["1,05,7", "0.1"]),
        (",", ["12 34", "0.1"]),
    ],
)
def test_separators_that_could_mean_two_things_or_nothing_are_refused(delimiter, cells, tmp_path):
    with pytest.raises(ss.InputError, match=r"line [23]: .*no separators"):
        read(tmp_path, delimiter, cells)


def test_a_workbooks_true_numbers_are_never_taken_for_thousands(tmp_path):
    book = openpyxl.Workbook()
    for row in (["year", "value"], [2001, 54.447], [2002, "1.057,5"]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(ss.InputError, match="line 3"):
        read_table(tmp_path / "table.xlsx")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ICES, "an ICES"),
        (ICES_SURVEYS, "an ICES"),
        (ASAP, "an ASAP|line 7: the file ends before the number of ages"),
        ("#V3.30.22\n1971 #_StartYr\n", "one file of an SS3 model"),
        ("year,catch\n2001,5\n", "not a TOML file"),
        ("# From an ASAP model\nfirst_year = = 2001\n", "line 2: this is not valid TOML"),
    ],
)
def test_another_programs_file_is_called_what_it_is(text, words, tmp_path):
    (path := tmp_path / "model.dat").write_text(text)
    with pytest.raises(ss.InputError, match=words):
        ss.read(path)
    if words.startswith("an "):
        with pytest.raises(ss.InputError, match=words):
            read_table(path)


def test_a_name_is_told_from_the_thing_and_an_empty_choice_from_a_list(tmp_path):
    for make in (ss.Index, ss.Production, lambda name: fishery(catch=name)):
        for name in ("catch.csv", tmp_path / "catch.csv"):
            with pytest.raises(ss.InputError, match=r"the name of a file.*read_csv"):
                make(name)
    with pytest.raises(ss.InputError, match=r"jaxss\.read"):
        ss.fit("model.toml")
    assert suggestion("x", []) == "There are none to choose from here."


def test_a_table_with_no_rows_is_noted():
    nothing = pd.DataFrame({"year": YEARS, "value": 1.0, "sd": 0.1}).query("year > 2050")
    with pytest.warns(ss.ModelWarning, match="index table of survey has no rows"):
        stock(fishery(), ss.Survey("survey", data=[ss.Index(nothing)]))
    with pytest.warns(ss.ModelWarning, match="catch table of trawl has no rows"):
        stock(fishery(catch={"year": [], "catch": []}))


def test_a_catch_that_no_f_can_take_is_explained():
    said = repr(ss.evaluate(stock(fishery(catch={"year": YEARS, "catch": np.where(YEARS == 2004, 5e4, 50.0)}))))
    assert "first trawl in 2004" in said
    assert "of 5e+04. F stops at max_f, 3. The stock that the fleet selects is too small" in said
