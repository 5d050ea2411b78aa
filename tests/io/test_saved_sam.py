"""A made-up fit in the form in which SAM saves one. `made_up_fit.R` wrote it."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxss as ss
from jaxss.estimation.parameters.layout import Layout

FILE = Path(__file__).with_name("made_up_fit.rds")


def test_its_data_weights_estimates_and_map_are_taken():
    model = ss.read(FILE)
    (catch,), (index,) = (fleet.data for fleet in model.fleets)
    assert_allclose(catch.table.numbers("1", np.nan)[:3], [111.1, np.nan, 111.3])
    assert_allclose(
        index.table.matrix(["year", "month", "2", "sd_2"])[:2], [[2002, 4, 122.2, 1], [2003, 4, 122.3, 0.5]]
    )
    assert_allclose(model.fleets[0].retention.table.matrix(["1", "2"]), [[0.5, 1]])
    assert_allclose(np.exp(model.process_error.log_numbers.start[0]), np.exp([6.05, 6.06]))
    assert_allclose(model.fleets[0].f_at_age.log_f.start[-1], [-1.5, -1.6])
    layout = Layout(model)
    fixed = dict(zip(layout.labels[layout.count :], layout.start[layout.count :], strict=True))
    assert fixed == pytest.approx({"numbers_sd_1": 0.01, "log_level": 6, "log_breakpoint": 7})
    assert "log_q_0" in layout.labels and "log_q_1" not in layout.labels


def test_the_hockey_stick_is_sams():
    curve = ss.SegmentedRegression(np.log(400.0), np.log(1000.0))
    assert_allclose(curve.recruits(np.array([250.0, 3000.0]), curve.unfished(5.0), 2000.0, 1.0), [100, 400])
    assert_allclose([curve.equilibrium(x, 400.0, 2000.0) for x in (3.0, 2.0)], [400, 0], atol=1e-3)


def test_a_damaged_file_is_refused(tmp_path):
    raw, random = gzip.decompress(FILE.read_bytes()), np.random.default_rng(1)
    for cut in random.integers(0, len(raw), 20):
        (path := tmp_path / "fit.rds").write_bytes(raw[:cut])
        with pytest.raises(ss.InputError, match=r"fit\.rds: .*saveRDS"):
            ss.read(path)
    path.write_bytes(raw.replace(b"\x03sam", b"\x03glm"))
    with pytest.raises(ss.InputError, match="no fit of SAM's"):
        ss.read(path)
