"""Masks change no result, and everyday edits and peels leave the program as it is."""

import logging

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle.figures import write_case
from small import YEARS, fishery, observed_stock, stock

import jaxss as ss
from jaxss.base.identity import digest
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.objective import Seated
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.years import peeled

INDEX, AGES = "fleets.survey.data.index.table", "fleets.trawl.data.age_comps.table"


def recruitment(main):
    """Twenty years and three of forecast."""
    steepness = ss.Param(0.7, (0.2, 1), 2, ss.Beta(0.7, 0.1))
    return {
        "recruitment": ss.Recruitment(
            ss.BevertonHolt(ss.Param(7.0, (4, 12)), steepness),
            0.5,
            ss.RecruitDeviations(2001, ss.Param(np.zeros(main), (-5, 5), sum_to_zero=True)),
            late=ss.RecruitDeviations(2001 + main, ss.Param(np.zeros(23 - main), (-5, 5), 2)),
            autocorrelation=0.3,
            late_weight=2,
        )
    }


@pytest.fixture(scope="module")
def base():
    model = observed_stock()
    index = model.fleets[1].data[0].table
    settings = {
        "females.0.mortality": ss.Param(0.25, (0.1, 0.5), -1, name="m"),
        INDEX: index.keep(index.integers("year") % 3 > 0),
        "advice": ss.Advice(forecast=ss.Forecast(3, rule=ss.Ramp())),
    }
    return ss.change(model, settings | recruitment(20))


def edits(model):
    index, ages = model.fleets[1].data[0].table, model.fleets[0].data[0].table
    more = index.keep(np.arange(-1, len(index))).replace({"year": [2007, *index.integers("year")]})
    peel = {f"{INDEX}.used": index.integers("year") < 2018, f"{AGES}.used": ages.integers("year") < 2018}
    return {
        "estimate M": {"females.0.mortality.phase": 3, "females.0.mortality.prior": ss.LogNormal(np.log(0.2), 0.3)},
        "fix steepness": {"recruitment.curve.steepness.phase": -1},
        "drop a prior": {"recruitment.curve.steepness.prior": None},
        "fix a width": {"fleets.trawl.age_selectivity.width.phase": 0},
        "add an index point": {INDEX: more},
        "delete a sample": {AGES: ages.keep(ages.integers("year") != 2005)},
        "peel": peel | recruitment(17),
        "other targets": {"advice.reference_points.spr": 0.5, "advice.forecast.rule.bottom": 0.2},
    }


def structure(model):
    problem = StockProblem(model)
    return digest(Seated.of(problem), problem.extra, data=False)


def test_everyday_edits_leave_the_program_as_it_is(base):
    assert [name for name, edit in edits(base).items() if structure(ss.change(base, edit)) != structure(base)] == []
    assert structure(ss.change(base, {"fishing": ss.Pope()})) != structure(base)


def assert_same(model, change=lambda problem: problem):
    """With masks and without."""

    def results(editable):
        problem = change(StockProblem(model, editable))
        layout = problem.layout
        x = layout.start[: layout.count] + 1e-3 * np.cos(np.arange(layout.count))
        found = CompiledObjective(problem).curvature(x, layout.last_phase, np.arange(layout.count))
        drawn = problem.draw(layout.start, found.report.details, np.random.default_rng(1))
        again = CompiledObjective(problem.with_observations(drawn, problem)).report(x, layout.last_phase)
        return found, drawn, again

    ours, theirs = results(True), results(False)
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-8, atol=1e-7), ours, theirs)


def test_masks_change_no_derivative(base):
    every = edits(base)["peel"] | edits(base)["estimate M"] | edits(base)["fix a width"]
    model = ss.change(base, every | {"advice": None})
    assert_same(model, lambda problem: problem.reweighted(lambda table: 0.5 if table.kind == "index" else 1.0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
@pytest.mark.parametrize("name", ["compositions", "indices", "retention"])
def test_masks_change_no_result_of_any_kind_of_data(name, tmp_path):
    model = ss.read(*write_case(name, tmp_path))

    def thinned(data):
        kept = data.table.flags("used", True) & (np.arange(len(data.table)) != 1)
        return with_fields(data, table=data.table.replace({"used": kept}).keep(np.arange(len(kept))[::-1]))

    fleets = tuple(with_fields(fleet, data=tuple(map(thinned, fleet.data))) for fleet in model.fleets)
    assert_same(with_fields(model, fleets=fleets, advice=None))


def test_a_masked_row_that_would_be_infinite_spoils_nothing():
    """From 2006 nothing is discarded or selected by the survey, and its index plus the offset is below zero."""
    early = YEARS < 2006
    kept = ss.Constant(ss.Param(0.8, (0.1, 1), varies=[ss.Blocks((2006,), (1.0,))]))
    seen = ss.Constant(ss.Param(0.5, (0.1, 1), varies=[ss.Blocks((2006,), (0.0,))]))
    rows = {"year": YEARS, "used": early}
    data = [
        ss.Index(rows | {"value": 300.0, "sd": 0.2}, offset=ss.Param(-20.0), log_q=0.0),
        ss.AgeComps(rows | {"samples": 20, "1": 3.0, "2": 2.0, "3": 1.0}, constant=0.0),
        ss.MeanSize(rows | {"value": 1.0, "sd": 0.3}),
        ss.SizeAtAge(rows | {"age": 3, "value": 30.0, "samples": 5}),
    ]
    trawl = fishery(retention=kept, data=[ss.Discards(rows | {"value": 10.0 * early, "sd": 0.2})])
    model = stock(trawl, ss.Survey("survey", age_selectivity=seen, data=data))
    assert all((block.real == 0).any() for block in StockProblem(model).program.blocks[1:])
    assert_same(model)


def varying(base):
    deviations = ss.Deviations(
        2005, ss.Param(0.3 * np.sin(np.arange(16.0))), 0.1, correlation=0.4, extra_penalty="log_sd"
    )
    block = ss.Blocks([2019], [ss.Param(0.3, (0.1, 0.5), prior=ss.Normal(0.2, 0.1))])
    return ss.change(base, {"females.0.mortality": ss.Param(0.25, (0.1, 0.5), varies=[block, deviations])})


def test_a_peel_is_the_whole_program_with_its_later_years_masked(base):
    whole = StockProblem(varying(base))
    peel = StockProblem(peeled(named(whole.layout), 2017))
    cut, layout = whole.cut_to(peel, whole.layout.start + 0.01), peel.layout
    assert layout.count < whole.layout.count and CompiledObjective(whole).serves(cut)
    x = layout.start[: layout.count] + 0.01 * np.cos(np.arange(layout.count))
    ours, theirs = (CompiledObjective(p).curvature(x, layout.last_phase, np.arange(len(x))) for p in (cut, peel))
    assert_allclose(ours.hessian, theirs.hessian, rtol=1e-8, atol=1e-7)
    assert sum(ours.report.terms.values()) == pytest.approx(sum(theirs.report.terms.values()), rel=1e-12)


@pytest.mark.slow
def test_only_a_peel_that_masks_cannot_give_has_a_program_of_its_own(base, caplog):
    trend = ss.Param(0.25, phase=0, varies=[ss.Trend(0.3, 2015.0, 4.0)])  # which ends with the peel
    with caplog.at_level(logging.INFO, "jaxss"):
        for changes, own_programs in (({}, 0), ({"females.0.mortality": trend}, 1)):
            fit = ss.fit(ss.change(base, changes | {"advice": None}), progress=False)
            caplog.clear()
            found = ss.retrospective(fit, 1).tables["peels"]
            assert caplog.text.count("a program of its own") == own_programs
            by_hand = ss.fit(peeled(fit.model, 2019), progress=False)
            assert found.objective.iloc[0] == pytest.approx(by_hand.objective, abs=1e-5)
