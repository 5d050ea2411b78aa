"""A model's host gives what the model's own program gives, and everyday edits leave the host as it is."""

import jax
import numpy as np
import pytest
from oracle.figures import write_case
from small import observed_stock

import jaxss as ss
from jaxss.base.identity import digest
from jaxss.estimation.inference.hosted import HostedObjective, objective_of
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.parameters.component import with_fields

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
    host = problem_of(model, None).host()
    return digest(host.program, host.extra, host.layout.count, data=False)


def test_everyday_edits_leave_the_host_as_it_is(base):
    assert [name for name, edit in edits(base).items() if structure(ss.change(base, edit)) != structure(base)] == []
    assert structure(ss.change(base, {"fishing": ss.Pope()})) != structure(base)


def assert_same(problem, second):
    hosted, own, layout = objective_of(problem), Objective(problem), problem.layout
    x = layout.start[: layout.count] + 1e-3 * np.cos(np.arange(layout.count))
    free = np.arange(layout.count)

    def results(objective):
        if not second:
            return objective.report(x, layout.last_phase)._asdict()
        found = objective.curvature(x, layout.last_phase, free)
        return objective.gradient(x, layout.last_phase), objective.implied, found, objective.gradients(x[None], 1)

    ours, theirs = results(hosted), results(own)
    assert isinstance(hosted, HostedObjective) and hosted._host is not None
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-7), ours, theirs)


@pytest.mark.slow
def test_the_host_has_the_derivatives_of_the_models_own_program(base):
    every = edits(base)["peel"] | edits(base)["estimate M"] | edits(base)["fix a width"]
    problem = problem_of(ss.change(base, every | {"advice": None}), None)
    assert_same(problem.reweighted(lambda table: 0.5 if table.kind == "index" else 1.0), second=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
@pytest.mark.parametrize("name", ["compositions", "indices", "retention"])
def test_the_host_has_the_results_of_each_kind_of_data_with_rows_left_out(name, tmp_path):
    model = ss.read(*write_case(name, tmp_path))

    def thinned(data):
        kept = data.table.flags("used", True) & (np.arange(len(data.table)) != 1)
        return with_fields(data, table=data.table.replace({"used": kept}).keep(np.arange(len(kept))[::-1]))

    fleets = tuple(with_fields(fleet, data=tuple(map(thinned, fleet.data))) for fleet in model.fleets)
    assert_same(problem_of(with_fields(model, fleets=fleets, advice=None), None), second=False)


def test_a_problem_with_other_data_has_no_host(base):
    problem = problem_of(base, None)
    assert problem.with_observations(problem.observations(), problem).host() is None
