"""The packaged example, against the independent simulator that made its data."""

import numpy as np
import pandas as pd
import pytest
import simulated

import jaxss as ss
from jaxss.cli import main
from jaxss.io.models import EXAMPLE

DEVIATIONS, STOCK, TABLES = simulated.simulate()
TRUTH = pd.Series(
    simulated.TRUTH | {f"recruit_deviation[{year}]": d for year, d in zip(simulated.YEARS, DEVIATIONS, strict=True)}
)


def test_the_tables_are_the_simulators():
    pd.testing.assert_frame_equal(pd.read_csv(EXAMPLE.with_name("catch.csv"), comment="#"), TABLES["catch"])


def test_at_the_true_values_the_model_is_the_simulator(tmp_path):
    TRUTH.rename_axis("name").rename("estimate").to_csv(tmp_path / "truth.csv")
    fit = ss.evaluate(ss.read(EXAMPLE, tmp_path / "truth.csv"))
    np.testing.assert_allclose(fit.results.spawning_biomass.dropna("year"), STOCK["spawning"], rtol=3e-4)
    index = fit.tables["index"]
    np.testing.assert_allclose(index.expected / index.q * simulated.SURVEY_Q, STOCK["index"], rtol=3e-4)
    lengths = fit.tables["length_comps_bins"].query("fleet == 'trawl'").expected
    wanted = simulated.binned(STOCK["trawl"].sum(axis=2), simulated.EDGES, simulated.LENGTH_BINS)[3::2]
    np.testing.assert_allclose(lengths, wanted.ravel(), atol=2e-5)


def test_the_command_recovers_the_true_values(tmp_path, capsys):
    assert main(["fit", "example", "--out", str(tmp_path)]) == 0
    assert "Converged" in capsys.readouterr().out
    found = pd.read_csv(tmp_path / "parameters.csv", index_col="name")
    z = (found.estimate - TRUTH) / found.se
    assert z.abs().max(skipna=False) < 3.5
    assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.35)
    spawning = pd.read_csv(tmp_path / "derived.csv").query("quantity == 'spawning_biomass'")
    assert (abs(spawning.estimate - STOCK["spawning"]) < 3 * spawning.se).all()
