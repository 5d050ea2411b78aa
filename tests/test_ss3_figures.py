"""Folders of our own, each held to the figures that SS3 3.30.25 gave for it."""

import json

import pytest
from oracle.cases import CASES
from oracle.figures import RECORD, read_figures, write_case

import jaxss as ss
from jaxss.cli import main

RECORDED = json.loads(RECORD.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_folder_gives_ss3s_figures_and_so_does_its_toml(name, tmp_path):
    folder, par = write_case(name, tmp_path / "model")
    for command in ("evaluate", "convert"):
        assert main([command, str(folder), "--par", str(par), "--out", str(tmp_path / command)]) == 0
    wanted, found = RECORDED[name], read_figures(tmp_path / "evaluate")
    assert {key: found.get(key, 0) for key in wanted} == pytest.approx(wanted, rel=1e-5, abs=1e-4)
    assert found["labels"] == wanted["labels"]
    assert ss.evaluate(ss.read(tmp_path / "convert")).objective == pytest.approx(found["objective"], rel=1e-11)
