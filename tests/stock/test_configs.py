from pathlib import Path

import pytest
import simulated

import jaxss as ss

FOLDER = Path(__file__).parents[2] / "configs"
CONFIGS = [FOLDER / f"{name}.toml" for name in ("catch_only", "stock_reduction", "age_structured", "two_areas")]


@pytest.mark.slow
@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_each_converges_near_the_stock_that_was_simulated(path):
    fit = ss.fit(ss.read(path), progress=False)
    assert fit.verdict.converged
    assert not fit.verdict.on_bounds
    assert fit.parameters.estimate["log_r0"] == pytest.approx(simulated.TRUTH["log_r0"], abs=0.5)
