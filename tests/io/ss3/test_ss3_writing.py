"""Folders written for SS3, against SS3's recorded figures for the folders that they came from."""

import json

import numpy as np
import pytest
from oracle.cases import CASES
from oracle.figures import RECORD, write_case
from oracle.odd_cases import FAULTS, ODD
from small import biology, fishery, observed_stock, stock

import jaxss as ss
from jaxss.cli import main

EVERY, QUICK = CASES | ODD | FAULTS, ("plain", "time_variation", "compositions")
pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")


@pytest.mark.parametrize("name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in EVERY])
def test_a_folder_goes_to_toml_and_back_with_ss3s_objective(name, tmp_path):
    model = ss.read(*write_case(name, tmp_path / "first", EVERY), as_ss3=True)
    ss.write(model, tmp_path / "model.toml")
    ss.write(ss.read(tmp_path / "model.toml"), tmp_path / "back", to="ss3")
    back = ss.read(tmp_path / "back", as_ss3=True)
    recorded = json.loads(RECORD.read_text())[name]["objective"]
    assert ss.evaluate(back).objective == pytest.approx(recorded, rel=1e-6, abs=5e-3)


def test_a_model_built_in_python_keeps_its_estimates_bounds_and_priors(tmp_path):
    m = ss.Param(0.25, (0.05, 0.6), 2, ss.LogNormal(np.log(0.25), 0.3))
    model = ss.change(observed_stock(advice=ss.Advice(forecast=ss.Forecast(3))), {"females.mortality": m})
    fit = ss.fit(ss.change(model, {"recruitment.spawning_offset": 0.1}), progress=False)
    ss.write(fit.model, tmp_path, to="ss3")
    again = ss.fit(ss.read(tmp_path), progress=False)
    assert again.objective == pytest.approx(fit.objective, abs=1e-6)
    columns = ["start", "se", "lower", "upper", "phase"]
    wanted = fit.parameters.assign(start=fit.parameters.estimate).loc["females.mortality", columns]
    assert again.parameters.loc["NatM_uniform_Fem_GP_1", columns].tolist() == pytest.approx(wanted.tolist(), rel=1e-4)
    assert (tmp_path / "control.ss").read_text().count("# NatM_uniform_Fem_GP_1") == 1
    ss.write_ss3_reports(fit, out=tmp_path / "reports")
    row = next(x for x in (tmp_path / "reports" / "Report.sso").read_text().splitlines() if x.startswith("SSB_2020 "))
    assert [float(x) for x in row.split()[1:3]] == pytest.approx(
        [x.spawning_biomass.sel(year=2020).item() for x in (fit.results, fit.errors)], rel=1e-4
    )


SHARED = ss.Param(0.1, (0.01, 1), name="cv")


class Own(ss.Logistic):
    """A user's curve."""


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"process_error": ss.ProcessError(0.1)}, "process_error"),
        ({"females": [biology(selective_survival=True)]}, "selective_survival"),
        ({"recruitment": ss.Recruitment(ss.Kimura(7.0, 0.8))}, "Kimura"),
        ({"fleets": [fishery(selectivity=Own(30, 5))]}, "Own, a class of your own"),
        ({"fleets": [fishery(selectivity=ss.Logistic(SHARED, SHARED))]}, "one parameter, cv, in these two places"),
        ({"fleets": [fishery(selectivity=ss.ConstrainedLogistic(0, 1, 30, 1))]}, "fleets.trawl.selectivity"),
        ({"other_parameters": [ss.Param(1.0, prior=ss.Normal(0, 1), name="spare")]}, "the parameter spare"),
        ({"recruitment": ss.Recruitment(ss.BevertonHolt(7.0, 0.7), spawning_offset=50)}, "spawning_offset = 0.1"),
    ],
)
def test_what_ss3_cannot_express_is_refused_by_name_and_nothing_is_written(changes, named, tmp_path):
    with pytest.raises(ss.InputError, match=named):
        ss.write(stock(**changes), tmp_path / "out", to="ss3")
    assert not (tmp_path / "out").exists()


def test_the_command_writes_a_folder_once_and_keeps_variance_adjustments_apart(tmp_path, capsys):
    folder, _ = write_case("plain", tmp_path / "first")
    model = ss.change(ss.read(folder), {"fleets.1.data.index.adjusted_by": 0.05, "fleets.1.name": "my survey"})
    ss.write(model, tmp_path / "toml" / "model.toml")
    command = ["convert", str(tmp_path / "toml"), "--to", "ss3", "--out", str(tmp_path / "back")]
    assert main(command) == 0
    back = ss.read(tmp_path / "back")
    assert (back.fleets[1].name, back.fleets[1].data[0].adjusted_by) == ("my_survey", 0.05)
    assert back.fleets[1].data[0].table.numbers("sd") == pytest.approx(model.fleets[1].data[0].table.numbers("sd"))
    assert main(command) == 2
    assert "here already" in capsys.readouterr().err
