"""Advice from folders of our own, held to what SS3 3.30.25 gave where its searches end short of the answer."""

import json
import re

import pytest
from oracle.advice_cases import ADVICE_CASES, RECORD, read_advice, write_advice_case

from jaxss.cli import main

RECORDED = json.loads(RECORD.read_text())


def advise(name, tmp_path, *flags):
    folder, par = write_advice_case(name, tmp_path / "model")
    assert main(["evaluate", str(folder), "--par", str(par), "--out", str(tmp_path / "out"), *flags]) == 0
    found = read_advice(tmp_path / "out")
    return {label: found[label] for label in RECORDED[name]}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * name.endswith("_seasons")) for name in ADVICE_CASES]
)
def test_the_flag_gives_ss3s_advice(name, tmp_path):
    assert advise(name, tmp_path, "--as-ss3") == pytest.approx(RECORDED[name], rel=1e-3, abs=1e-4)


def test_the_limit_point_is_at_its_part_of_the_unfished_stock(tmp_path):
    found = advise("flat_yield", tmp_path, "--as-ss3")
    limit = re.search(r"SSB_Blim (\S+)", (tmp_path / "out" / "ss_summary.sso").read_text())[1]
    assert float(limit) == pytest.approx(0.5 * found["SSB_unfished"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("flat_yield", "SS3's search for"),
        ("discards_only", "SS3's eight steps do not find the F"),
        ("young_spawners", "own recruits as spawners"),
    ],
)
def test_without_the_flag_a_difference_is_told(name, cause, tmp_path, capsys):
    assert advise(name, tmp_path) != pytest.approx(RECORDED[name], rel=1e-4)
    assert any(cause in line and "--as-ss3" in line for line in capsys.readouterr().out.splitlines())
