"""Folders of our own, each held to the figures that SS3 3.30.25 gave for it."""

import json

import pytest
from oracle.cases import CASES
from oracle.figures import ADVICE, RECORD, read_figures, write_case

import jaxss as ss
from jaxss.cli import main

RECORDED = json.loads(RECORD.read_text())
# These meet faults of SS3's in the advice, so they are run with the flag. The rest agree to 0.2 % without it.
AS_SS3 = ("growth_in_time", "growth_in_time_seasons", "areas_seasons", "late_spawning", "given_f", "given_f_seasons")
WITHOUT_ADVICE = {"tags_pope": "The SPR target is not reached at any F"}
# Each folder compiles a program of its own, so the quick tests take few.
QUICK = ("plain", "time_variation", "compositions")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES])
def test_a_folder_gives_ss3s_figures_and_so_does_its_toml(name, tmp_path, capsys):
    folder, par = write_case(name, tmp_path / "model")
    for command in ("evaluate", "convert"):
        flags = ["--par", str(par), "--out", str(tmp_path / command), *["--as-ss3"] * (name in AS_SS3)]
        assert main([command, str(folder), *flags]) == 0
    wanted, found = dict(RECORDED[name]), read_figures(tmp_path / "evaluate")
    advice = {key: wanted.pop(key) for key in list(wanted) if ADVICE.match(key)}
    assert {key: found.get(key, 0) for key in wanted} == pytest.approx(wanted, rel=1e-5, abs=1e-4)
    if name in WITHOUT_ADVICE:
        assert WITHOUT_ADVICE[name] in "".join(capsys.readouterr())
    else:
        tolerance = 1e-4 if name in AS_SS3 else 0.002
        assert {key: found[key] for key in advice} == pytest.approx(advice, rel=tolerance, abs=1e-4)
    assert found["labels"] == wanted["labels"]
    assert ss.evaluate(ss.read(tmp_path / "convert")).objective == pytest.approx(found["objective"], rel=1e-11)
