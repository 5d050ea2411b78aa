"""The state-space parts, against scipy's densities, the model without them, and the moments of their processes."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from small import YEARS, biology, fishery, numbers, stock

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.parameters.correlation import innovations_of, standard_nll
from jaxss.estimation.parameters.editing import named
from jaxss.stock.assessment.years import peeled

FREE = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])


def ar1(rho, size):
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


@pytest.mark.parametrize(
    ("correlation", "matrix"),
    [
        (ss.NeighbourCorrelation(-0.6), ar1(-0.6, 3)),
        (ss.EqualCorrelation(0.4), 0.4 + 0.6 * np.eye(3)),
        (ss.FreeCorrelation.of(4 * FREE), FREE),
    ],
)
def test_a_correlation_gives_the_density_of_the_values_that_are_present(correlation, matrix):
    x, present = np.random.default_rng(0).normal(size=(3, 3)), np.array([[1, 1, 1], [1, 0, 1], [0, 1, 1]], bool)
    z, log_sd = innovations_of(jnp.asarray(x), correlation, present)
    wanted = [stats.multivariate_normal.logpdf(v[p], cov=matrix[p][:, p]) for v, p in zip(x, present, strict=True)]
    assert_allclose(np.sum(present * (standard_nll(z) + log_sd), axis=1), -np.array(wanted))


def test_error_in_survival_scales_each_age_of_a_stock_with_sexes_lengths_seasons_and_discards():
    catch = {"year": np.repeat(YEARS, 2), "season": np.tile([1, 2], 8), "catch": 25.0}
    at_age = ss.CatchAtAge({"year": [2001], "part": "retained", "value": 1.0}, units="biomass")
    fleet = fishery(catch=catch, selectivity=ss.Logistic(25, 8), retention=ss.Logistic(30, 5), data=[at_age])
    error = ss.ProcessError(0.2, age_correlation=0.5, year_correlation=0.3)
    model = stock(fleet, males=[biology(mortality=0.4)], seasons=(3, 9), process_error=error)
    plain = ss.evaluate(model)
    density = stats.multivariate_normal(cov=0.04 * np.kron(ar1(0.3, 7), ar1(0.5, 8)))
    assert plain._report.terms["survival"] == pytest.approx(-density.logpdf(np.zeros(56)))
    assert plain.tables["catch_at_age_bins"].expected[0] == pytest.approx(50, rel=1e-4)

    errors = np.zeros((7, 8))
    errors[-1] = np.linspace(-0.3, 0.3, 8)
    states = ss.Param(plain.model.process_error.log_numbers.start + errors, phase=2)
    changed = ss.evaluate(ss.change(plain.model, {"process_error.log_numbers": states}))
    assert changed._report.terms["survival"] == pytest.approx(-density.logpdf(errors.ravel()))
    assert_allclose(numbers(changed)[-1, 0, 0, :, 1:], numbers(plain)[-1, 0, 0, :, 1:] * np.exp(errors[-1]))


def walking(**changes):
    """Ages 1 to 4, with unit weights, and an F of 0.2 that barely moves."""
    weights = {"year": 2001, "use": ["start", "middle", "fecundity"], "0": 1.0}
    fields = {
        "females": [ss.Biology(0.1)],
        "empirical_weights": ss.EmpiricalWeights(weights),
        "recruitment": ss.Recruitment(ss.RandomWalkRecruitment(7.0), 0.3, settlements=[ss.Settlement(age=1)]),
        "fleets": [ss.Fishery("trawl", f_at_age=ss.FAtAge(1e-6))],
        "process_error": ss.ProcessError(
            0.2, 0.5, 0.6, True, "integrated", log_numbers=ss.Param([6.6, 6.2, 7]), log_initial=ss.Param([7, 6.5, 6, 7])
        ),
    }
    return ss.Model(2001, 2008, 4, **fields | changes)


def test_simulated_states_follow_their_processes():
    drawn = ss.simulate(walking(), n=500, seed=1, process=True).parameters
    recruits = np.c_[[7.0] * 500, drawn.filter(regex=r"log_recruits\[")]
    assert_allclose(np.cov(np.diff(recruits).T), 0.09 * np.eye(7), atol=0.02)
    older = drawn.filter(like="log_numbers").to_numpy().reshape(500, 7, 3)
    before = np.concatenate([np.tile([6.5, 6, 7], (500, 1, 1)), older[:, :-1]], axis=1)
    errors = older - np.dstack([recruits[:, :-1], before[..., 0], np.logaddexp(before[..., 1], before[..., 2])]) + 0.3
    assert_allclose(errors.mean(axis=0), 0, atol=0.04)
    assert_allclose(np.cov(errors.reshape(500, -1).T), 0.04 * np.kron(ar1(0.6, 7), ar1(0.5, 3)), atol=0.01)


def test_a_forecast_carries_each_process_on_with_its_innovations():
    effect = ss.RandomEffect(0.2, 0.5, link="multiply", values=ss.Param(np.linspace(0, 0.4, 8)))
    field = ss.RandomField((1, 4), 0.1, 0.8, values=ss.Param(0.2))
    mortality = ss.RandomMortality(ss.Param(0.1, phase=0, varies=[effect]), field)
    advice = ss.Advice(None, ss.Forecast(2, f=0.25, limit_only=True))
    fit = ss.evaluate(walking(females=[ss.Biology(mortality)], advice=advice))
    layout = fit._layout
    values = np.where(["future" in label for label in layout.labels], 1.0, layout.start)[: layout.count]
    found = fit._objective.with_extra(fit._report, values, 1, False)[0].derived

    def survivors(before, z):
        return np.array([before[0], before[1], before[2] + before[3]]) * np.exp(-z)

    past = numbers(fit)[-2:, 0, 0, 0, 1:]
    error = np.log(past[1, 1:] / survivors(past[0], 0.2 + 0.1 * np.exp(0.4 * 6 / 7 + 0.2)))
    new = 0.2 * 0.8 * np.linalg.cholesky(ar1(0.5, 3)).sum(axis=1)
    later_m = 0.1 * np.exp(0.5 * 0.4 + 0.2 * 0.75**0.5 + 0.8 * 0.2 + 0.1 * 0.6)
    now = past[1]
    for year, z in enumerate((0.2 + 0.1 * np.exp(0.6), 0.25 + later_m)):
        error = 0.6 * error + new
        now = np.append(now[0] * np.exp(0.3), survivors(now, z) * np.exp(error))
        assert found["forecast_spawning_biomass"][year] == pytest.approx(now.sum())
    wanted = -stats.multivariate_normal.logpdf(np.linspace(0, 0.4, 8), cov=0.04 * ar1(0.5, 8))
    wanted -= 4 * stats.multivariate_normal.logpdf(np.full(8, 0.2), cov=0.01 * ar1(0.8, 8))
    wanted -= 28 * stats.norm.logpdf(0, 0, 1e-6) + sum("future" in x for x in layout.labels) * stats.norm.logpdf(0)
    assert fit._report.terms["random_effects"] == pytest.approx(wanted)


def test_a_peel_keeps_no_state_from_the_years_that_it_has_not_seen():
    labels = problem_of(peeled(walking(), 2005, ahead=1), None).layout.labels
    years = {int(label.split("[")[1][:4]) for label in labels if "log_" in label and "initial" not in label}
    assert years == set(range(2001, 2006))


def test_a_peel_is_the_whole_program_with_its_later_states_masked():
    mortality = ss.Param(0.1, varies=[ss.RandomEffect(correlation=0.5, link="multiply")])
    whole = problem_of(
        walking(females=[ss.Biology(mortality)], fleets=[ss.Fishery("trawl", f_at_age=ss.FAtAge())]), None
    )
    peel = problem_of(peeled(named(whole.layout), 2005), None)
    cut, count = whole.cut_to(peel, whole.layout.start + 0.1), peel.layout.count
    x = peel.layout.start[:count] + 0.01 * np.cos(np.arange(count))
    ours, theirs = (CompiledObjective(problem).curvature(x, 9, np.arange(count)) for problem in (cut, peel))
    assert CompiledObjective(whole).serves(cut) and ours.report.terms == pytest.approx(theirs.report.terms)
    assert_allclose(ours.hessian, theirs.hessian, rtol=1e-9, atol=1e-9)


def test_a_series_that_two_parameters_share_has_one_density():
    def driven(start, sd=0.2):
        return ss.Param(start, phase=0, varies=[ss.RandomEffect(sd, values=ss.Param(0.0, name="temperature"))])

    def model(sd):
        return stock(fishery(age_selectivity=ss.Logistic(driven(3.0, sd), 2)), females=[biology(mortality=driven(0.2))])

    assert len(problem_of(model(0.2), None).program.densities.series) == 1
    with pytest.raises(ss.InputError, match="must share their sd"):
        problem_of(model(0.3), None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"process_error": None}, "needs process_error with recruits"),
        ({"fishing": ss.Pope()}, "needs the catch equation"),
        ({"process_error": ss.ProcessError((0.1, 0.2), recruits=True)}, "give one sd, or 3"),
        ({"before_spawning": ss.BeforeSpawning(0.5), "spawn_month": 4}, "no spawn_month"),
        ({"females": [ss.Biology(ss.YearlyMortality({"year": [2003], "1": 0.2}))]}, "Give it a row for 2001"),
    ],
)
def test_parts_that_do_not_go_together_are_refused(changes, message):
    with pytest.raises(ss.InputError, match=message):
        ss.evaluate(walking(**changes))


def test_a_multiplier_with_no_catch_to_multiply_is_refused():
    with pytest.raises(ss.InputError, match="give it log_q"):
        ss.Fishery("trawl", f_at_age=ss.FAtAge(0.2), multiplier=1.1)


def test_the_continuous_production_model_is_pedersen_and_bergs():
    table = {"year": [1, 2, 3, 4], "catch": [9, 12, None, 8], "index": [5, 4, 4, 3], "index_2": [None, 2, 3, 2]}
    biomass, f, n, k, msy = np.linspace(80, 50, 9), np.linspace(0.1, 0.2, 8), 1.5, 100.0, 12.0
    logs = {"log_msy": msy, "log_unfished": k, "log_shape": n, "log_q": np.array([0.06, 0.04]), "log_f_sd": 0.3}
    states = {"log_biomass": ss.Param(np.log(biomass)), "log_f": ss.Param(np.log(f))}
    fit = ss.evaluate(ss.ContinuousProduction(table, 2, (0, 0.6), **{x: np.log(v) for x, v in logs.items()}, **states))
    rate = n ** (n / (n - 1)) / (n - 1) * msy / k * (1 - (biomass[:-1] / k) ** (n - 1)) - f - 0.02
    wanted = {
        "process": stats.norm.logpdf(np.diff(np.log(biomass)), rate / 2, 0.2 / 2**0.5),
        "fishing": stats.norm.logpdf(np.diff(np.log(f)), 0, 0.3 / 2**0.5),
        "catch": stats.norm.logpdf(np.log([9, 12, 8] / (f * biomass[:-1]).reshape(4, 2).mean(1)[[0, 1, 3]]), 0, 0.2),
        "index_2": stats.norm.logpdf(np.log([2, 3, 2] / (0.04 * biomass[[3, 5, 7]])), 0, 0.2),
    }
    assert_allclose([fit._report.terms[name] for name in wanted], [-x.sum() for x in wanted.values()])
    assert fit.results.msy_biomass == pytest.approx(k / n**2, rel=0.05) and fit.results.msy < msy


def test_random_survival_estimates_a_catchability_that_took_its_best_value():
    survey = ss.Survey("survey", data=[ss.Index({"year": [2002, 2005], "value": [3.0, 2.0], "sd": 0.2})])
    model = stock(fishery(), survey)
    ready, effects, variances = problem_of(model, None).for_integration(("survival",))
    assert (len(effects), variances) == (1, ("survival_sd",))
    assert np.exp(ready.fleets[1].data[0].log_q.start) == pytest.approx(ss.evaluate(model).tables["index"].q[0])
