"""Made-up ICES folders, against SAM's equations (Nielsen and Berg, 2014) worked in NumPy."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxss as ss
from jaxss.estimation.inference.posing import problem_of
from jaxss.io.toml_writer import model_text
from jaxss.stock.assessment.years import peeled

YEARS = np.arange(2001, 2009)


def made_up(seed, low, high, shape=(8, 4)):
    return np.random.default_rng(seed).uniform(low, high, shape).round(3)


DATA = {
    "cn": made_up(1, 50, 400, (7, 4)),
    "cw": made_up(2, 0.5, 3, (7, 4)),
    "sw": made_up(3, 0.5, 3),
    "nm": made_up(4, 0.1, 0.4),
    "mo": made_up(5, 0, 1) * [0, 1, 1, 1],
    "pf": made_up(6, 0, 1),
    "pm": made_up(7, 0, 1),
}
DATA["cn"][2, 1] = 0
SURVEY, WHOLE, SECOND_CATCH = made_up(8, 5, 40, (6, 3)), made_up(9, 500, 900, (8, 1)), made_up(10, 5, 50, (7, 4))
SURVEY[1, 1] = -1


def rows(cells):
    return "".join(" ".join(f"{x:g}" for x in row) + "\n" for row in cells)


def folder(path, first_age=1, settings="", indices=0, **files):
    for name, cells in (DATA | files).items():
        header = f"Made up\n1 2\n2001 {2000 + len(cells)}\n{first_age} {first_age + 3}\n1\n"
        if cells is not None and len(cells):
            (path / f"{name}.dat").write_text(header + rows(cells))
    survey = f"Spring\n2003 2008\n1 1 0.2 0.4\n{first_age} {first_age + 2}\n" + rows(np.c_[[2] * 6, 2 * SURVEY])
    wholes = [f"Whole {i}\n2001 2008\n1 1 0.5 0.7\n-1 -1\n" + rows(np.c_[[1] * 8, WHOLE]) for i in range(indices)]
    (path / "survey.dat").write_text("Made up\n102\n" + survey + "".join(wholes))
    if settings:
        (path / "conf.cfg").write_text("# Made up\n" + settings.replace(": ", "\n").replace("; ", "\n"))
    return path


def at_random_values(model):
    """Its joint density at values near the starts, and a way to look those up."""
    layout = problem_of(model, None).layout
    noise = np.random.default_rng(0).normal(0, 0.05, len(layout.start)) * (layout.phase > 0)
    values = layout.start + noise * np.array(["future" not in label for label in layout.labels])
    fit = ss.evaluate(layout.with_starts(values))
    futures = sum("future" in label for label in layout.labels) * 0.5 * np.log(2 * np.pi)
    return fit, fit.objective - futures, lambda name: values[layout.places[name]]


def states(value):
    later = np.c_[value("log_recruits"), value("log_numbers")]
    return np.exp(np.vstack([value("log_initial"), later]))


def normal(x, sd, correlation=None):
    """Minus the log density of each row, without its missing values."""
    covariance = np.outer(sd, sd) * (np.eye(len(sd)) if correlation is None else correlation)
    return -sum(
        stats.multivariate_normal.logpdf(row[seen], cov=covariance[np.ix_(seen, seen)])
        for row in np.atleast_2d(x)
        for seen in [np.isfinite(row)]
    )


def log_ratio(observed, expected):
    return np.log(np.where(observed > 0, observed, np.nan) / expected)


def apart(size):
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def test_a_walk_of_recruits_at_age_0_with_scaled_catches_and_correlated_errors(tmp_path):
    settings = """$obsCorStruct: "ID" "AR" "ID" "ID" "ID"; $keyBiomassTreat: -1 -1 0 1 2
        $keyCorObs: NA NA NA; 0 1 -1; -1 -1 -1; -1 -1 -1; -1 -1 -1
        $noScaledYears: 2; $keyScaledYears: 2002 2005; $keyParScaledYA: 0 0 -1 -1; 1 1 1 1
        $keyXtraSd: 1 2004 2 0; $fbarRange: 1 2; $maxAgePlusGroup: 1 1 0 0 0"""
    fit, objective, value = at_random_values(ss.read(folder(tmp_path, 0, settings, indices=3)))
    numbers, f = states(value), np.exp(value("log_f_0"))[:, [0, 1, 2, 2]]
    z = f + DATA["nm"]
    left = numbers * np.exp(-z)
    expected = np.c_[numbers[:-1, 0], left[:-1, :2], left[:-1, 2:].sum(axis=1)]
    total = normal(np.log(numbers[1:] / expected), [value("numbers_sd_0"), *[value("numbers_sd_1")] * 3])
    total += normal(np.diff(value("log_f_0"), axis=0), [value("f_sd_0")] * 3, value("f_correlation_0") ** apart(3))
    catch = numbers * f / z * -np.expm1(-z)
    misses = log_ratio(DATA["cn"], catch[:7])
    misses[1, :2] -= value("log_recorded_share_0")
    misses[4] -= value("log_recorded_share_1")
    misses[3, 2] /= np.exp(value("log_extra_sd_0"))
    total += normal(misses, [value("observation_sd_0")] * 4) + value("log_extra_sd_0")
    seen = (numbers * np.exp(-0.3 * z))[2:]
    index = np.c_[seen[:, :2], seen[:, 2:].sum(axis=1)] * np.exp([value(f"log_q_{i}") for i in (0, 1, 1)])
    a, b = value("correlation_0"), value("correlation_1")
    total += normal(
        log_ratio(SURVEY, index), [value("observation_sd_1")] * 3, [[1, a, a * b], [a, 1, b], [a * b, b, 1]]
    )
    spawning = np.sum(numbers * np.exp(-DATA["pm"] * DATA["nm"] - DATA["pf"] * f) * DATA["mo"] * DATA["sw"], axis=1)
    weights = DATA["cw"][[*range(7), 6]]
    exploitable = np.sum(f / f.sum(axis=1, keepdims=True) * numbers * np.exp(-z / 2) * weights, axis=1)
    for i, whole in enumerate((spawning, np.sum(catch * weights, axis=1), exploitable), 2):
        total += normal(np.log(WHOLE / whole[:, None]) - value(f"log_q_{i}"), [value(f"observation_sd_{i}")])
    assert objective == pytest.approx(total, rel=1e-10)
    assert_allclose(fit.results.spawning_biomass, spawning)
    assert_allclose(fit.results.mean_f, f[:, 1:3].mean(axis=1))
    assert fit.results.unfished_recruits == pytest.approx(stats.gmean(numbers[:, 0]))


def test_two_fisheries_and_a_curve_of_recruits_at_age_2_with_no_plus_group(tmp_path):
    none = "-1 -1 -1 -1"
    settings = f"""$maxAgePlusGroup: 0; $stockRecruitmentModelCode: 2; $corFlag: 1 0; $logNMeanAssumption: 1 1
        $keyLogFsta: 0 1 2 3; -1 4 4 5; {none}; {none}; $keyQpow: {none}; {none}; 0 0 -1 -1; {none}
        $predVarObsLink: {none}; -1 0 0 0; {none}; {none}; $keyBiomassTreat: -1 -1 -1 5; $fracMixF: 0.2"""
    files = {"cn": [], "cn_00001": DATA["cn"], "cn_00002": SECOND_CATCH, "pf": [], "pm": []}
    fit, objective, value = at_random_values(ss.read(folder(tmp_path, 2, settings, indices=1, **files)))
    numbers, first, second = states(value), np.exp(value("log_f_0")), np.exp(value("log_f_1"))[:, [0, 0, 0, 1]]
    second[:, 0] = 0
    z = first + second + DATA["nm"]
    spawning = np.sum(numbers * DATA["mo"] * DATA["sw"], axis=1)[[0, 0, 1, 2, 3, 4, 5]]
    recruits = np.exp(value("log_alpha")) * spawning / (1 + np.exp(value("log_beta")) * spawning)
    sd = np.array([value("numbers_sd_0"), *[value("numbers_sd_1")] * 3])
    total = normal(np.log(numbers[1:] / np.c_[recruits, (numbers * np.exp(-z))[:-1, :3]]) + sd**2 / 2, sd)
    for fleet, correlation in enumerate((np.where(apart(4), value("f_correlation_0"), 1), np.eye(2))):
        root = value(f"f_sd_{fleet}") * np.linalg.cholesky(correlation)
        steps = np.linalg.solve(root, np.diff(value(f"log_f_{fleet}"), axis=0).T).T
        total -= np.log((0.8 * stats.norm.pdf(steps) + 0.2 * stats.t.pdf(steps, 3)) / np.diag(root)).sum()
    exposed = (numbers / z * -np.expm1(-z))[:7]
    total += normal(log_ratio(DATA["cn"], exposed * first[:7]), [value("observation_sd_0")] * 4)
    catch = (exposed * second[:7])[:, 1:]
    variance = np.log1p(np.exp(value("log_variance_scale_1")) * catch ** (value("variance_power_0") - 1))
    total -= stats.norm.logpdf(np.log(SECOND_CATCH[:, 1:] / catch), 0, np.sqrt(variance)).sum()
    index = (numbers * np.exp(-0.3 * z))[2:, :3] ** [value("power_0"), value("power_0"), 1]
    index *= np.exp([value(f"log_q_{i}") for i in (0, 1, 1)])
    total += normal(log_ratio(SURVEY, index), [value("observation_sd_2")] * 3)
    biomass = np.sum(numbers * np.exp(-0.6 * z) * DATA["sw"], axis=1, keepdims=True)
    total += normal(np.log(WHOLE / biomass) - value("log_q_2"), [value("observation_sd_3")])
    assert objective == pytest.approx(total, rel=1e-10)
    assert_allclose(fit.results.settled_recruits, numbers[:, 0])


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\t\t\r\n").replace(" ", "\t").encode("utf-16"),
        lambda text: ("\ufeff" + text.replace(" ", ";").replace(".", ",")).encode(),
        lambda text: text.replace(" ", ",").replace("\n", ",,\n\n").encode(),
        lambda text: re.sub(r"[^\s]+", r'"\g<0>"', text).replace(" ", ",").encode(),
        lambda text: (text.replace("2008\n", "2008  # years\n") + "\x1a").encode(),
    ],
)
def test_files_as_people_save_them_give_the_same_model(saved, tmp_path):
    wanted = model_text(ss.read(folder(tmp_path)))
    for path in tmp_path.glob("*.dat"):
        path.write_bytes(saved(path.read_text()))
    (tmp_path / "cn.dat").rename(tmp_path / "CANUM.TXT")
    assert model_text(ss.read(tmp_path)) == wanted


def edit(path, change):
    path.write_text("\n".join(change(path.read_text().splitlines())) + "\n")


def test_a_column_of_years_is_passed_over_with_a_note(tmp_path):
    wanted = model_text(ss.read(folder(tmp_path)))
    edit(tmp_path / "cn.dat", lambda x: x[:5] + [f"{2001 + i} {row}" for i, row in enumerate(x[5:])])
    with pytest.warns(ss.ModelWarning, match="cn.dat, lines 6-12: the first column holds the years"):
        assert model_text(ss.read(tmp_path)) == wanted


@pytest.mark.parametrize(("between", "within"), [("\t", "\u00a0"), ("\t", " "), (";", " "), ("\t", ","), (" ", "'")])
def test_thousands_are_one_number(between, within, tmp_path):
    catch = np.nan_to_num(DATA["cn"] * 1000).round() + 0.5
    wanted = model_text(ss.read(folder(tmp_path, cn=catch.round(-1))))
    parted = [between.join(f"{x:,.1f}".replace(",", within) for x in row) for row in catch.round(-1)]
    edit(tmp_path / "cn.dat", lambda x: x[:5] + parted)
    assert model_text(ss.read(tmp_path)) == wanted


@pytest.mark.parametrize(("layout", "count"), [(3, 1), (5, 8)])
def test_one_value_a_row_may_be_saved_as_csv(layout, count, tmp_path):
    wanted = model_text(ss.read(folder(tmp_path, nm=np.full((8, 4), 0.2))))
    (tmp_path / "nm.dat").write_text(f"M,\n1,5\n2001,2008\n1,4\n{layout},\n" + "0.2,\n" * count)
    assert model_text(ss.read(tmp_path)) == wanted


def test_a_missing_catch_weight_is_the_nearest_years_and_the_catch_table_has_the_totals(tmp_path):
    given, taken = DATA["cw"].copy(), DATA["cw"].copy()
    given[6, 1], taken[6, 1] = np.nan, taken[5, 1]
    with pytest.warns(ss.ModelWarning, match="cw.dat, line 12: the weight in the catch is missing"):
        model = ss.read(folder(tmp_path, cw=given))
    assert_allclose(ss.evaluate(model).tables["catch"].observed, [*np.sum(DATA["cn"] * taken, axis=1), np.nan])


@pytest.mark.parametrize("place", ["data/settings.txt", "model.cfg", "conf/model.cfg", "data/SAM/x.cfg", "run/x.cfg"])
def test_the_configuration_is_found_by_its_keys(place, tmp_path):
    (data := tmp_path / "data").mkdir()
    wanted = model_text(ss.read(folder(data, settings="$corFlag: 0")))
    (tmp_path / place).parent.mkdir(exist_ok=True)
    (data / "conf.cfg").rename(tmp_path / place)
    assert (
        model_text(ss.read(tmp_path)) == wanted != model_text(ss.read(folder(tmp_path / "data", settings="$minAge: 1")))
    )


def test_a_taf_repository_is_read_from_its_boot(tmp_path):
    (inner := tmp_path / "bootstrap" / "initial" / "data").mkdir(parents=True)
    folder(inner, settings="$fbarRange: 1 4")
    assert ss.read(tmp_path).mean_f_ages == (1, 4)


def test_other_files_are_named(tmp_path):
    with pytest.warns(ss.ModelWarning, match="takes nothing from dw.dat"):
        ss.read(folder(tmp_path, dw=DATA["pf"]))


def test_separable_f_is_a_level_and_a_pattern_that_are_each_autoregressive(tmp_path):
    ss.write(ss.read(folder(tmp_path, settings="$corFlag: 3")), tmp_path / "toml" / "model.toml")
    fit, _, value = at_random_values(ss.read(tmp_path / "toml"))
    sd, kept = (np.array([value(f"separable_{name}_{i}") for i in (0, 0, 1)]) for name in ("sd", "persistence"))

    def errors(log_f):
        level = log_f.mean(axis=-1, keepdims=True)
        parts = np.concatenate([log_f[..., :2] - level, level], axis=-1)
        return parts[..., 1:, :] - kept * parts[..., :-1, :] - [value(f"separable_intercept_{i}") for i in range(3)]

    wanted = normal(errors(value("log_f_0")), sd) + 8 * np.log(3) + 0.5 * np.log(2 * np.pi)
    assert fit.components.groupby("component").value.sum().random_effects == pytest.approx(wanted)
    drawn = ss.simulate(fit, n=100, seed=1, process=True).parameters.filter(like="log_f_0").to_numpy()
    z = (errors(drawn.reshape(100, 8, 3)) / sd).reshape(-1, 3)
    assert_allclose(z.T @ z / len(z), np.eye(3), atol=0.15)


def test_totals_of_catch_and_landings_have_the_errors_of_their_ages_and_an_index_may_be_of_f(tmp_path):
    settings = "$keyBiomassTreat: -1 -1 3 4 10; $fbarRange: 2 3; $keyVarObs: 0 0 1 1; 2 2 2 -1" + "; 3 -1 -1 -1" * 3
    landed = made_up(11, 0.3, 1, (7, 4))
    fit, _, value = at_random_values(ss.read(folder(tmp_path, settings=settings, indices=3, lf=landed)))
    f, rows = np.exp(value("log_f_0"))[:, [0, 1, 2, 2]], [*range(7), 6]
    catch = states(value) * f / (f + DATA["nm"]) * -np.expm1(-f - DATA["nm"])
    sd = np.array([value(f"observation_sd_{i}") for i in (0, 0, 1, 1)])
    wanted = normal(log_ratio(DATA["cn"], catch[:7]), sd)
    for parts in (catch * DATA["cw"][rows], catch * (DATA["cw"] * landed)[rows]):
        total = parts.sum(axis=1)
        wanted -= stats.norm.logpdf(np.log(WHOLE[:, 0] / total), 0, np.linalg.norm(sd * parts, axis=1) / total).sum()
    assert fit.components.groupby("component").value.sum().catch_at_age == pytest.approx(wanted)
    index = fit.tables["index_at_age_bins"].query("fleet == 'Whole 2'").expected
    assert_allclose(index, np.exp(value("log_q_4")) * f[:, 1:3].mean(axis=1))


def test_an_older_remark_beside_a_key_is_passed_over(tmp_path):
    wanted = model_text(ss.read(folder(tmp_path, settings='$obsCorStruct: "US" "ID"')))
    (tmp_path / "conf.cfg").write_text('$obsCorStruct | Possible values are: "ID" "AR" "US"\n "US" "ID"\n')
    assert model_text(ss.read(tmp_path)) == wanted


def test_spare_columns_of_a_key_are_named_and_left_out(tmp_path):
    wanted = model_text(ss.read(folder(tmp_path, settings="$keyVarObs: 0 0 1 1; 2 2 2 -1")))
    with pytest.warns(ss.ModelWarning, match="lines 3-4: keyVarObs has 5 columns"):
        assert model_text(ss.read(folder(tmp_path, settings="$keyVarObs: 0 0 1 1 1; 2 2 2 -1 -1"))) == wanted


TAGS = """ReleaseY RecaptureY Yearclass Nscan R r Type
2002 2004 2000 9000 400 3 1
2003 2008 1995 7000 900 0 2
1999 2004 1996 9000 400 3 1
"""


def test_tags_are_negative_binomial_about_their_share_of_the_year_class(tmp_path):
    (tmp_path / "tag.dat").write_text(TAGS)
    settings = '$keyVarObs: 0 0 0 0; 1 1 1 -1; -1 -1 -1 -1; $obsCorStruct: "ID" "ID" "ID"; $fracMixObs: 0 0 0'
    with pytest.warns(ss.ModelWarning, match="tag.dat, line 4: a row of tags is left out"):
        model = ss.read(folder(tmp_path, settings=settings))
    fit, _, value = at_random_values(model)
    survival, ratio = (np.array([value(f"tag_{name}_{i}") for i in (0, 1)]) for name in ("survival", "overdispersion"))
    mean = survival * [9000 * 400, 7000 * 900] / (1000 * states(value)[[1, 2], [1, 3]])
    wanted = -stats.nbinom.logpmf([3, 0], mean / (ratio - 1), 1 / ratio).sum()
    assert fit.components.groupby("component").value.sum().scanned_tags == pytest.approx(wanted)
    drawn = ss.simulate(fit, n=2000, seed=1).observations["scanned_tags"]
    assert_allclose([drawn.mean(axis=0), drawn.var(axis=0)], [mean, mean * ratio], rtol=0.2)
    assert len(peeled(model, 2007).fleets[-1].data[0].table) == 1
    ss.write(model, tmp_path / "toml" / "model.toml")
    assert at_random_values(ss.read(tmp_path / "toml"))[0].objective == pytest.approx(fit.objective)


def test_tags_for_which_the_configuration_has_no_fleet_are_left_out(tmp_path):
    (tmp_path / "tag.dat").write_text(TAGS)
    with pytest.warns(ss.ModelWarning, match="has no fleet for tags"):
        assert len(ss.read(folder(tmp_path, settings="$keyLogFsta: 0 1 2 2; -1 -1 -1 -1")).fleets) == 2
    (tmp_path / "tag.dat").write_text(TAGS.replace(" 900 ", " "))
    with pytest.raises(ss.InputError, match=r"tag.dat, line 3: the row has 6 values"):
        ss.read(tmp_path)


def test_a_year_may_have_its_own_variances_and_correlations(tmp_path):
    (tmp_path / "sam_weights.csv").write_text("year,fleet,age,weight\n2003,2,1,0.25\n2005,2,3,4\n")
    model = ss.read(folder(tmp_path, settings="$fixVarToWeight: 1"))
    given = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
    pairs = {f"correlation_{a + 1}_{b + 1}": [given[a, b]] * 2 + [np.nan] * 4 for a, b in ((0, 1), (0, 2), (1, 2))}
    table = model.fleets[1].data[0].table.replace(pairs)
    fit, _, value = at_random_values(ss.change(model, {"fleets.Spring.data.index_at_age.table": table}))
    seen = (states(value) * np.exp(-0.3 * (np.exp(value("log_f_0"))[:, [0, 1, 2, 2]] + DATA["nm"])))[2:, :3]
    misses = log_ratio(SURVEY, seen * np.exp([value(f"log_q_{i}") for i in (0, 1, 1)]))
    sd = np.full((6, 3), value("observation_sd_1"))
    sd[0, 0], sd[2, 2] = 0.5, 2
    wanted = sum(normal(misses[i], sd[i], given if i < 2 else None) for i in range(6))
    assert fit.components.groupby("component").value.sum().index_at_age == pytest.approx(wanted)
    drawn = np.log(ss.simulate(fit, n=2000, seed=1).observations["index_at_age"][:, :3])
    assert_allclose(np.corrcoef(drawn.T), given, atol=0.07)


def test_a_first_year_of_free_numbers_needs_no_equilibrium(tmp_path):
    model = ss.read(folder(tmp_path, settings="$stockRecruitmentModelCode: 61"))
    fit = ss.evaluate(ss.change(model, {"log_breakpoint": 25.0}))
    assert fit.results.initial_recruits < 1e-6 * fit.results.unfished_recruits
    assert "cannot replace itself" not in repr(fit)


def test_a_converted_folder_is_the_same_model(tmp_path):
    model = ss.read(folder(tmp_path, settings="$stockRecruitmentModelCode: 3; $constRecBreaks: 2004"))
    ss.write(model, tmp_path / "toml" / "model.toml")
    assert "FAtAge" not in (tmp_path / "toml" / "model.toml").read_text()  # as in released files
    first, again = (problem_of(x, None) for x in (model, ss.read(tmp_path / "toml")))
    assert first.layout.labels == again.layout.labels and "log_r0_from_2005" in first.layout.labels
    assert_allclose(first.observations()["catch_at_age"], again.observations()["catch_at_age"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("$corFlag: 5", "line 2: corFlag is 5"),
        ("$minAge: 1; $initState: 1", "line 4: initState asks for a density"),
        ('$obsLikelihoodFlag: "ALN" "LN"', "obsLikelihoodFlag is ALN"),
        ("$stockRecruitmentModelCode: 90", "stockRecruitmentModelCode is 90"),
        ("$keyLogFstate: 0", "Did you mean 'keyLogFsta'"),
        ("$keyVarObs: 0 0 0 0; 1 1 1", "line 4: a row of keyVarObs needs 4 values"),
        ("$keyVarObs: 0 0 0 0; 1 -1 1 -1", "needs a number at each age that Spring has"),
        ("$maxAge: 9", "maxAge must be 4"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(settings, message, tmp_path):
    with pytest.raises(ss.InputError, match=message):
        ss.read(folder(tmp_path, settings=settings))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn", " 0 ", " ", "cn.dat, line 8: the row has 3 numbers"),
        ("cn", " 0 ", " O ", "cn.dat, line 8: expected a number"),
        ("cn", "2007", "2008", "cn.dat, line 3: these years and the layout call for 8 rows"),
        ("mo", "\n0 ", "\n7 ", "mo.dat, line 6: the maturity must be given, and be from 0 to 1"),
        ("nm", "2001 2008", "2002 2009", "nm.dat, line 3: the years are 2002 to 2009"),
        ("survey", "2003", "2004", "survey.dat, line 4: these years call for 5 rows"),
        ("survey", "0.2 0.4", "2 4", "survey.dat, line 5: the survey's start and end"),
    ],
)
def test_a_mistake_in_the_data_is_named_with_its_line(name, old, new, message, tmp_path):
    path = folder(tmp_path) / f"{name}.dat"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(ss.InputError, match=message):
        ss.read(tmp_path)


def markov_field(x, sd, pulls):
    """Minus the log density, from the dense precision."""
    year, age = np.indices(x.shape).reshape(2, -1)
    years, ages = np.subtract.outer(year, year), np.subtract.outer(age, age)
    links = (np.abs(years) == 1) * np.array([ages == 0, ages == years, (ages == 0) & (age == age.max())])
    weights = np.tensordot(pulls, links[: len(pulls)], 1)
    precision = np.diag(1 + weights.sum(axis=1)) - weights
    return -stats.multivariate_normal.logpdf(x.ravel(), cov=sd**2 * np.linalg.inv(precision))


def test_processes_for_weights_maturity_and_m_add_their_densities_and_replace_the_data(tmp_path):
    settings = """$stockWeightModel: 2; $keyStockWeightMean: 0 1 2 2; $keyStockWeightObsVar: 0 0 1 1
        $matureModel: 1; $keyMatureMean: 0 1 2 3; $mortalityModel: 1; $keyMortalityMean: 0 0 0 0
        $keyMortalityObsVar: 0 0 0 0; $catchWeightModel: 1; $keyCatchWeightMean: 0 1 2 3
        $keyCatchWeightObsVar: 0 0 0 0"""
    weights = np.where(np.arange(32).reshape(8, 4) == 5, np.nan, DATA["sw"])
    model = ss.read(folder(tmp_path, settings=settings, sw=weights, pf=[], pm=[]))
    fit, objective, value = at_random_values(model)
    fields = {
        "stock_weight": (value("empirical_weights.processes.0.values"), [0, 1, 2, 2], weights, [0, 0, 1, 1]),
        "catch_weight": (value("empirical_weights.processes.1.values"), range(4), DATA["cw"], [0] * 4),
        "mortality": (value("females.mortality.process.values"), [0] * 4, DATA["nm"], [0] * 4),
        "maturity": (value("females.maturity.process.values"), range(4), None, None),
    }
    total = normal(np.diff(value("log_f_0"), axis=0), [value("f_sd_0")] * 3, value("f_correlation_0") ** apart(3))
    for name, (field, means, data, sds) in fields.items():
        pulls = np.exp([value(f"{name}_log_smoothing_{i}") for i in range(2 + (name == "stock_weight"))])
        total += markov_field(field - [value(f"{name}_mean_{i}") for i in means], value(f"{name}_sd_0"), pulls)
        if data is not None:
            total += normal(np.log(data) - field[: len(data)], [value(f"{name}_observation_sd_{i}") for i in sds])
    mature, precision = stats.logistic.cdf(fields["maturity"][0][:8]), value("maturity_precision")
    total -= stats.beta.logpdf(
        (1 - 1e-6) * (DATA["mo"] - 0.5) + 0.5, precision * mature, precision * (1 - mature)
    ).sum()
    assert [len(field) for field, *_ in fields.values()] == [18, 17, 18, 18]
    terms = fit.components.groupby("component").value.sum()
    assert terms.random_effects - 0.5 * np.log(2 * np.pi) == pytest.approx(total, rel=1e-9)
    assert_allclose(
        fit.results.spawning_biomass, np.sum(states(value) * mature * np.exp(fields["stock_weight"][0][:8]), 1)
    )
    ss.write(model, tmp_path / "toml" / "model.toml")
    assert at_random_values(ss.read(tmp_path / "toml"))[1] == pytest.approx(objective, rel=1e-12)


@pytest.mark.parametrize(("settings", "spread", "sd"), [("", 0.5, None), ("$fixVarToWeight: 1", 2, 1.0)])
def test_a_table_of_weights_scales_the_errors(settings, spread, sd, tmp_path):
    lines = [f"{year},2,2,4\n" for year in range(2003, 2009)]
    (path := tmp_path / "sam_weights.csv").write_text("year,fleet,age,weight\n2001,1,1,NA\n" + "".join(lines))
    (index,) = ss.read(folder(tmp_path, settings=settings)).fleets[1].data
    assert_allclose(index.table.numbers("sd_2"), [spread, 1, *[spread] * 4])  # one observation is missing
    assert "sd_1" not in index.table and (sd is None or index.sd[1] == sd)
    for row, problem in (
        ("2002,2,2,4", "no such year"),
        ("2003,2,2,4", "a row already"),
        ("2003,1,2,-1", "above zero"),
    ):
        path.write_text("year,fleet,age,weight\n" + lines[0] + row)
        with pytest.raises(ss.InputError, match=f"line 3: .*{problem}"):
            ss.read(tmp_path)


def test_newer_keys_pass_at_their_defaults_and_are_refused_otherwise(tmp_path):
    plain = model_text(ss.read(folder(tmp_path)))
    settings = "$seasonFirstYear: -Inf; $seasonTimes: 0 1; $keyLogFmu: -1 -1 -1 -1; $fecundityScaling: 1"
    assert model_text(ss.read(folder(tmp_path, settings=settings))) == plain
    with pytest.raises(ss.InputError, match=r"line \d+: fecundityScaling asks for"):
        ss.read(folder(tmp_path, settings=settings + ".2"))
