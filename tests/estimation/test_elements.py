"""Plain functions, phases, starts by name, and settings for single elements, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxss as ss

Y = np.array([3.0, 1.0, 2.0, 4.0, 6.0, 2.0])
ELEMENTS = (
    ss.Element(0, bounds=(-1, 1)),
    ss.Element(1, prior=ss.Normal(5, 1)),
    ss.Element(2, fixed=True),
    ss.Element(4, same_as=3),
)


def squares(p, y):
    return 0.5 * jnp.sum((y - p["x"]) ** 2)


@pytest.fixture(scope="module")
def fitted():
    x = ss.Param(np.full(6, 0.5), prior=ss.Normal(0, 1), elements=ELEMENTS)
    return ss.fit(squares, Y, starts={"x": x}, progress=False)


def test_elements_have_their_own_bounds_priors_and_ties(fitted):
    np.testing.assert_allclose(fitted.estimates["x"], [1, 3, 0.5, 10 / 3, 10 / 3, 1], rtol=1e-6)
    np.testing.assert_allclose(fitted.parameters.se[["x[1]", "x[3]"]], [2**-0.5, 3**-0.5], rtol=1e-6)
    assert fitted.verdict.on_bounds == ("x[0]",)
    assert "x[4]" not in fitted.parameters.index


def test_a_fit_is_repeated_on_new_data_with_its_compiled_code(fitted):
    again = ss.fit(fitted, Y + 2, progress=False)
    assert again.estimates["x"][5] == pytest.approx(2)
    assert again._objective._compiled is fitted._objective._compiled
    counts = ss.fit(fitted, (Y + 4).astype(int), progress=False)
    assert counts.estimates["x"][5] == pytest.approx(3)


def test_the_objective_is_told_the_phase():
    def wells(p, phase):
        """The first phase leads to the left well, and its pull is gone in the last."""
        return jnp.where(phase == 1, (p["x"] + 2) ** 2, (p["x"] ** 2 - 1) ** 2) + (p["y"] - 3) ** 2

    fit = ss.fit(wells, starts={"x": 0.9, "y": ss.Param(0.0, phase=2)}, progress=False)
    np.testing.assert_allclose(fit.parameters.estimate, [-1, 3], rtol=1e-6)
    with pytest.raises(ss.InputError, match=r"jnp\.where"):
        ss.fit(lambda p, phase: p["x"] ** 2 if phase > 1 else p["x"], starts={"x": 1.0}, progress=False)


def test_starts_and_changes_go_by_name_and_label():
    model = ss.FunctionModel(squares, {"x": ss.Param(np.zeros(6), (-9, 9), first_label=1990)})
    assert ss.evaluate(model, Y, starts={"x": Y, "x[1991]": 4.0}).objective == 4.5
    changed = ss.change(model, {"x[1990]": 2.0, "x[1995]": ss.Param(0.5, (0, 1), phase=2)})
    table = ss.evaluate(changed, Y).parameters[["start", "upper", "phase"]]
    assert table.loc[["x[1990]", "x[1991]", "x[1995]"]].values.tolist() == [[2, 9, 0], [0, 9, 1], [0.5, 1, 2]]
    for starts, words in [({"z": 1}, "no parameter"), ({"x": [1, 2]}, "shape"), ({"x[1990]": 10}, "outside")]:
        with pytest.raises(ss.InputError, match=words):
            ss.evaluate(model, Y, starts=starts)


@pytest.mark.parametrize(
    "elements",
    [
        [ss.Element(3)],
        [ss.Element(0, bounds=(1, 2))],
        [ss.Element(0, same_as=1), ss.Element(1, same_as=2)],
        [ss.Element(0, fixed=True), ss.Element(0, bounds=(-1, 1))],
        [ss.Element(0, prior=ss.LogNormal(0, 1))],
    ],
)
def test_elements_that_make_no_sense_are_refused(elements):
    with pytest.raises(ss.InputError):
        ss.Param(np.zeros(3), elements=elements)


def test_elements_are_written_to_toml(tmp_path):
    model = ss.example()
    deviations = model.recruitment.deviations.values
    tied = ss.Param(deviations.start, elements=[ss.Element(1, same_as=0), ss.Element(2, (-1, 1), ss.Normal(0, 1))])
    ss.write(ss.change(model, {"recruitment.deviations.values": tied}), tmp_path / "model.toml")
    assert ss.read(tmp_path / "model.toml").recruitment.deviations.values.elements == tied.elements
