"""Every field that may hold a parameter can be estimated: its derivatives are those that differences give."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quantities import MODELS, all_free, quantity_fields, survey
from small import YEARS, biology, fishery, stock

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.parameters.component import Component

# Shares of growth patterns and of market categories have no sexes to mistake.
WITHOUT_MEANING = {(ss.PatternComps, "missexed"), (ss.CategoryComps, "missexed")}


def test_the_models_use_every_quantity_of_every_public_component():
    used = set()
    for make in MODELS.values():
        all_free(make(), used)
    classes = [x for x in (getattr(ss, name) for name in ss.__all__) if inspect.isclass(x) and issubclass(x, Component)]
    wanted = {(cls, name) for cls in classes for name in quantity_fields(cls)} - WITHOUT_MEANING
    assert len(wanted) > 200
    assert not {(cls, name) for cls, name in wanted if not any(issubclass(c, cls) and n == name for c, n in used)}


def check_derivatives(model):
    """The gradient and every column of the Hessian, per relative change. Gives the labels that have no effect."""
    objective = CompiledObjective(problem_of(model, None))
    layout = objective.layout
    start, phase = layout.start[: layout.count], layout.last_phase
    scale = np.where((start == 0) | (np.abs(start) > 1500), 1.0, np.abs(start))
    objective.prepare_for_fit()
    value, gradient = objective.gradient(start, phase)
    curvature = objective.curvature(start, phase, np.arange(layout.count))
    idle = []
    for i, step in enumerate(1e-5 * np.diag(scale)):
        above, below = (np.append(*objective.gradient(start + x, phase)) for x in (step, -step))
        found, units = np.append(gradient[i], curvature.rows[i]) * scale[i], np.append(1, scale)
        room = 1e-7 * max(abs(value), np.abs(gradient * scale).max())
        assert np.isfinite(found).all(), layout.labels[i]
        assert_allclose(found * units, (above - below) / 2e-5 * units, rtol=1e-4, atol=room, err_msg=layout.labels[i])
        idle += [layout.labels[i]] * (not found.any() and not any(x[i].any() for x in curvature.jacobians.values()))
    return idle


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_each_quantity_has_its_derivatives(name):
    idle = check_derivatives(all_free(MODELS[name](), set()))
    # Each model frees all its fields, of which some need a feature that another model has.
    harmless = ("recruitment.sigma", "fraction_female", "log_share", "sd_ratio", "other_parameters")
    harmless += ("cohort_growth",) * (name != "platoons")
    harmless += ("fecundity.a", "fecundity.b") * (name == "smoothed")
    of_males = ("males.maturity", "males.fecundity")
    assert not [label for label in idle if not label.endswith(harmless) and not label.startswith(of_males)]


def test_initial_numbers_and_ages_that_do_not_die_in_years_without_catch():
    rates = [ss.Param(0.0, name="young"), 0.0, *[0.2] * 7]
    model = stock(
        fishery(catch={"year": YEARS, "catch": [0, 0, 30, 0, 0, 0, 20, 0]}, age_selectivity=ss.Window(2)),
        survey("survey"),
        females=[biology(mortality=ss.MortalityAtAge(rates))],
        initial_numbers=[ss.Param(900.0), 400.0],
    )
    assert not check_derivatives(model)
