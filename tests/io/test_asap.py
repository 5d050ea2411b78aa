"""A made-up ASAP 3 file, against WHAM's equations (Stock and Miller, 2021) worked in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxss as ss
from jaxss.estimation.inference.posing import problem_of
from jaxss.io.toml_writer import model_text

RANDOM, AGES = np.random.default_rng(1), np.arange(1, 5)
M, MATURITY, CATCH_WEIGHT, SPAWNING_WEIGHT = (RANDOM.uniform(0.1, 0.5, (5, 4)).round(3) for _ in range(4))
CATCH, INDEX = (RANDOM.uniform(10, 90, (5, 5)).round(1) for _ in range(2))
INDEX[2, 1] = INDEX[3, 0] = 0
GEAR = [
    [0.4, 1, 0, 1],
    [0.7, 1, 0, 1],
    [1, -1, 0, 1],
    [0.9, 1, 0, 1],
    [2, 1, 0, 1],
    [0.6, 1, 0, 1],
    *[[1, -1, 0, 1]] * 4,
]


def penalties(*numbers):
    return {f"the {name} {i}": value for i in numbers for name, value in (("lambda", 0), ("CV", 1))}


ITEMS = {
    "Number of Years": 5, "first year": 2001, "ages": 4, "fleets": 1, "blocks": 2, "indices": 1, "M": M, "fecundity": 0,
    "spawning": 0.25, "maturity": MATURITY, "matrices": 2, "weights 1": CATCH_WEIGHT, "weights 2": SPAWNING_WEIGHT,
    **{f"pointer {i}": 1 + i // 4 for i in range(6)}, "block by year": [[1], [1], [2], [2], [1]], "options": [1, 2],
    "block 1": GEAR, "block 2": GEAR, "start age": 1, "end age": 4, "mean F": [2, 3], "F option": 1, "constants": 0,
    "release": 0, "catch": CATCH, "discards": 0 * CATCH, "released": 0 * M, "units": 1, "age units": 2,
    "index weights": 2, "month": 7, "link": -1, "option": 2, "first age": 1, "last age": 4, "has ages": 1, "use": 1,
    "index gear": GEAR, "index": np.c_[2001 + np.arange(5), INDEX[:, 0], [0.3] * 5, INDEX[:, 1:], [40] * 5],
    **{f"phase {i}": 1 for i in range(8)}, "recruit CV": [[0.5]] * 5, "index lambda": 1, "catch lambda": 1,
    "discard lambda": 0, "catch CV": [[0.1]] * 5, "discard CV": [[0]] * 5, "samples": [[50]] * 5,
    "discard samples": [[0]] * 5, **penalties(0, 1, 2), "recruit lambda": 1, **penalties(3, 4, 5, 6), "flag": 1,
    "numbers": [900, 600, 400, 300], "F": 0.3, "q": 0.2, "the rest": [[1], [1e7], [1], [5], [0], [0], [1], [2005]],
    "MCMC": [[0]] * 9, "test value": -23456,
}  # fmt: skip


def written(path, **changes):
    def text(cells):
        return "".join(" ".join(f"{x:g}" for x in row) + "\n" for row in np.atleast_2d(cells))

    items = "".join(f"# {name}\n{text(cells)}" for name, cells in (ITEMS | changes).items())
    (path := path / "made_up.dat").write_text(f"# ASAP VERSION 3.0\n{items}# Names\n#$trawl\n#$spring\n")
    return path


def test_whams_model_with_survival_correlated_by_year_and_age_and_logistic_normal_ages(tmp_path):
    changes = {"process_error.sd": 0.3, "process_error.year_correlation": 0.4, "process_error.age_correlation": -0.2}
    changes |= {"fleets.spring.data.age_comps.logistic_normal": ss.LogisticNormal(2.0, ss.NeighbourCorrelation(0.5))}
    changes |= {"process_error.log_numbers": ss.Param([6.0, 5.5, 5.2]), "process_error.log_recruits": ss.Param(6.5)}
    changes |= {"recruitment.autocorrelation": 0.6, "process_error.mean_unbiased": "recruits"}
    layout = problem_of(ss.change(ss.read(written(tmp_path)), changes), None).layout
    values = layout.start + RANDOM.uniform(0, 0.09, len(layout.start))
    fit, value = ss.evaluate(layout.with_starts(values)), lambda name: values[layout.places[name]]
    later = np.c_[value("process_error.log_recruits"), value("process_error.log_numbers")]
    numbers = np.exp(np.vstack([value("log_initial"), later]))

    def logistic(name):
        return special.expit(np.log(19) * (AGES - value(f"{name}_a50")) / value(f"{name}_width"))

    def ar1(rho, places):
        return rho ** np.abs(np.subtract.outer(places, places))

    by_age = [value("block_1_age_1"), value("block_1_age_2"), 1, value("block_1_age_4")]
    f = value("trawl_f")[:, None] * np.array([by_age, logistic("block_2")])[[0, 0, 1, 1, 0]]
    z, terms = f + M, fit.components.set_index(["component", "source"]).value
    left, catch = numbers * np.exp(-z), numbers * f / z * -np.expm1(-z)
    errors = np.log(numbers[1:, 1:] / np.c_[left[:-1, :2], left[:-1, 2:].sum(axis=1)])
    covariance = 0.09 * np.kron(ar1(0.4, range(4)), ar1(-0.2, range(3)))
    assert terms["survival", ""] == pytest.approx(-stats.multivariate_normal.logpdf(errors.ravel(), cov=covariance))
    variance = value("recruitment_sd") ** 2
    recruits = stats.multivariate_normal(np.full(4, value("log_r0") - variance / 2), variance * ar1(0.6, range(4)))
    assert terms["recruitment", ""] == pytest.approx(-recruits.logpdf(later[:, 0]))
    landed = np.log(np.sum(catch * CATCH_WEIGHT, axis=1))
    assert terms["catch", "trawl"] == pytest.approx(
        -stats.norm(landed, np.log(1.01) ** 0.5).logpdf(np.log(CATCH[:, 4])).sum()
    )
    shares = CATCH[:, :4] / CATCH[:, :4].sum(axis=1, keepdims=True)
    assert terms["age_comps", "trawl"] == pytest.approx(50 * stats.entropy(shares, catch, axis=1).sum())
    seen, total = numbers * np.exp(-z / 2) * logistic("spring"), 0.0
    for observed, expected in zip(INDEX[:, 1:], seen, strict=True):
        ages = np.flatnonzero(observed)
        misses = np.log(observed[ages] / expected[ages])
        total -= stats.multivariate_normal.logpdf(misses[:-1] - misses[-1], cov=4 / 40 * ar1(0.5, ages[:-1]))
        total += np.log(observed[ages] / observed.sum()).sum()
    assert terms["age_comps", "spring"] == pytest.approx(total)
    index = np.exp(value("spring_log_q")) * np.sum(seen * SPAWNING_WEIGHT, axis=1)
    assert_allclose(fit.tables["index"].expected, index[[0, 1, 2, 4]], rtol=1e-6)
    assert_allclose(fit.results.spawning_biomass, np.sum(numbers * np.exp(-z / 4) * MATURITY * SPAWNING_WEIGHT, axis=1))
    assert_allclose(fit.results.mean_f, f[:, 1:3].mean(axis=1))

    drawn = ss.simulate(fit, n=600, seed=1)
    ages = drawn.observations["age_comps_2"].reshape(600, 5, 4)
    assert not ages[:, 2, 0].any()
    ratios = np.log(ages[:, 0, :3] / ages[:, 0, 3:])
    assert_allclose(ratios.mean(axis=0), np.log(seen[0, :3] / seen[0, 3]), atol=0.05)
    assert_allclose(np.cov(ratios.T), 0.1 * ar1(0.5, range(3)), atol=0.02)


def test_recruits_coupled_to_survival_and_pooled_zeros(tmp_path):
    field = {"sd": 0.3, "year_correlation": 0.4, "age_correlation": 0.6, "coupled": True}
    field |= {"log_numbers": ss.Param([6.0, 5.5, 5.2]), "log_recruits": ss.Param([6.5, 6.9, 6.2, 7.1])}
    changes = {f"process_error.{name}": x for name, x in field.items()} | {"recruitment_sd": 0.5}
    changes |= {"fleets.spring.data.age_comps.logistic_normal": ss.LogisticNormal(2.0, zeros="pooled")}
    fit = ss.evaluate(model := ss.change(ss.read(written(tmp_path)), changes))
    curve = special.expit((AGES - 2) / 0.6)
    z = M + 0.3 * np.array([[0.4, 0.7, 1, 0.9], curve])[[0, 0, 1, 1, 0]]

    def with_errors(later):
        numbers = np.vstack([ITEMS["numbers"], np.exp(later)])
        left = (numbers * np.exp(-z))[:-1]
        return numbers, (later - np.log(np.c_[[900] * 4, left[:, :2], left[:, 2:].sum(axis=1)])).ravel()

    apart, sd = np.abs(np.subtract.outer(AGES, AGES)), np.array([0.5, 0.3, 0.3, 0.3])
    covariance = np.kron(0.4**apart, np.outer(sd, sd) * 0.6**apart)
    numbers, errors = with_errors(np.c_[[6.5, 6.9, 6.2, 7.1], [[6.0, 5.5, 5.2]] * 4])
    terms = fit.components.set_index(["component", "source"]).value
    wanted = -stats.multivariate_normal.logpdf(errors, cov=covariance)
    assert terms["survival", ""] + terms["recruitment", ""] == pytest.approx(wanted)
    total = 0.0
    for observed, expected in zip(INDEX[:, 1:], numbers * np.exp(-z / 2) * curve, strict=True):
        ages = np.flatnonzero(observed)
        misses = np.log(observed[ages] / np.add.reduceat(expected, np.append(0, ages[:-1] + 1)))
        total -= stats.norm.logpdf(misses[:-1] - misses[-1], 0, 0.1**0.5).sum()
        total += np.log(observed[ages] / observed.sum()).sum()
    assert terms["age_comps", "spring"] == pytest.approx(total)

    drawn = ss.simulate(model, n=1000, seed=1, process=True).parameters
    recruits, older = (
        drawn.filter(regex=rf"log_{x}\[").to_numpy().reshape(1000, 4, -1) for x in ("recruits", "numbers")
    )
    errors = np.array([with_errors(later)[1] for later in np.dstack([recruits, older])])
    assert_allclose(np.cov(errors.T), covariance, atol=0.03)


def test_a_file_from_a_spreadsheet_is_the_same_model(tmp_path):
    wanted = model_text(ss.read(path := written(tmp_path)))
    path.write_bytes(path.read_text().replace(" ", "\t").replace("\n", "\t\t\r\n").replace(".", ",").encode("utf-16"))
    assert model_text(ss.read(path)) == wanted


def test_asaps_own_penalties_are_said_to_have_no_effect(tmp_path):
    with pytest.warns(ss.ModelWarning, match="has no use for .*the lambda of first F"):
        ss.read(written(tmp_path, **{"the lambda 0": 1}))


@pytest.mark.parametrize("mark", [0, -999])
def test_a_missing_total_leaves_its_f_to_the_other_data(mark, tmp_path):
    catch = CATCH.copy()
    catch[2, 4] = mark
    whole = ss.evaluate(ss.read(written(tmp_path)))
    with pytest.warns(ss.ModelWarning, match="no total above zero"):
        fit = ss.evaluate(ss.read(written(tmp_path, catch=catch)))
    table, usual = fit.tables["catch"], whole.tables["catch"]
    assert np.isnan(table.observed[2]) and table.expected[2] == pytest.approx(usual.expected[2])
    term = -stats.norm(np.log(usual.expected[2]), np.log(1.01) ** 0.5).logpdf(np.log(CATCH[2, 4]))
    assert whole.objective - fit.objective == pytest.approx(term)


def test_an_index_with_no_ages_and_a_link_to_a_fleet_has_notes(tmp_path):
    with pytest.warns(ss.ModelWarning) as notes:
        model = ss.read(written(tmp_path, option=1, link=1, **{"has ages": 0}))
    assert model.fleets[1].age_selectivity.values == (0, 0, 1, 0)
    for words in ("ages 1, 2, 4, give them a negative phase", "spring has its own selectivity"):
        assert any(words in str(note.message) for note in notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"M": M[:4]}, "line 15: M should be 5 by 4 numbers"),
        ({"maturity": MATURITY[:, :3]}, "line 25: maturity should be 5 by 4"),
        ({"catch CV": [[0.1]] * 4, "samples": [[50]] * 6}, "the CV of a catch should be 5 by 1"),
        ({"options": [1, 4]}, "a selectivity option must be a whole number from 1 to 3"),
        ({"discards": CATCH}, "the discards cannot be fitted"),
        ({"age units": 1}, "units of ages is biomass"),
        ({"test value": 0}, "should end with the test value"),
    ],
)
def test_a_mistake_is_named_with_its_line(changes, message, tmp_path):
    with pytest.raises(ss.InputError, match=message):
        ss.read(written(tmp_path, **changes))
