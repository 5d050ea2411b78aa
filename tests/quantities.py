"""Made-up models that among them use every field in which a parameter may stand."""

import dataclasses
from pathlib import Path

import numpy as np
from small import AGES, EDGES, YEARS, biology, comps, fishery, stock

import jaxss as ss
from jaxss.estimation.parameters.component import Component, Quantity, field_hints

CONFIGS = Path(__file__).parents[1] / "configs"


def _holds_quantities(hint):
    return hint == Quantity or any(map(_holds_quantities, getattr(hint, "__args__", ())))


def quantity_fields(cls):
    return [name for name, hint in field_hints(cls).items() if _holds_quantities(hint)]


def all_free(node, used):
    """With a `Param` for each number that may be one. `used` gains the class and name of each such field."""
    if isinstance(node, tuple):
        return tuple(all_free(item, used) for item in node)
    if not isinstance(node, Component):
        return node

    def free(value):
        if isinstance(value, tuple):
            return tuple(map(free, value))
        # Round numbers fall on the edges of bins, where the normal distribution function has a step of 1e-9.
        return ss.Param(1.003 * value) if isinstance(value, float) else all_free(value, used)

    changes = {}
    for field in dataclasses.fields(node):
        value = getattr(node, field.name)
        if field.name in quantity_fields(type(node)) and value not in (None, ()):
            used.add((type(node), field.name))
            changes[field.name] = free(value)
        else:
            changes[field.name] = all_free(value, used)
    return dataclasses.replace(node, **changes)


def index(**fields):
    return ss.Index({"year": YEARS, "value": np.linspace(900, 500, 8), "sd": 0.5}, **fields)


def survey(name, *data, **fields):
    return ss.Survey(name, data=data or [index()], **fields)


def lengths(kind=ss.LengthComps, sex="combined", **fields):
    males = {f"male_{edge:g}": 2.0 for edge in EDGES[::3]} if sex == "both" else {}
    return kind(comps(EDGES[::3], year=[2005], sex=sex, **males), **fields)


def ages(method, **fields):
    males = {f"male_{age}": 2.0 for age in AGES}
    return ss.AgeComps(comps(AGES, year=[2006], ageing=method, sex="both", **males), **fields)


def selectivities():
    logistic, knots = ss.Logistic(25.0, 8.0, 0.9), (15.0, 31.0, 47.0)
    by_length = [
        logistic,
        ss.Constant(0.7),
        ss.DoubleNormal(31.0, -2.0, 4.0, 4.5, -3.0, -1.0, 0.9),
        ss.PlateauNormal(31.0, -2.0, 4.0, 4.5),
        ss.HalfNormal(0.1, 4.0),
        ss.DoubleLogistic(21.0, 0.3, 45.0, 0.2),
        ss.PlateauLogistic(31.0, 0.1, 0.2, -1.0, -1.0, 0.3, -1.5, 5.0),
        ss.ExponentialLogistic(0.2, 0.45, 0.3),
        ss.ConstrainedLogistic(0.1, 0.9, 30.0, 0.2),
        ss.ConstrainedDome(33.5, 0.1, 20.0, 0.2, 0.3, 45.0, 0.2),
        ss.PiecewiseLinear(knots, (0.2, 0.9, 0.6)),
        ss.PiecewiseLog(knots, (-2.0, -0.1, -0.7)),
        ss.Spline((15.5, 30.5, 46.5), (-2.0, -0.1, -0.7), 0.1, -0.05),
        ss.Dogleg(logistic, 31.0, 0.1, -0.2, -0.4),
        ss.MaleRatio(logistic, 29.0, 0.6, 1.3),
    ]
    by_age = [
        ss.SelectivityTable((0.1, 0.5, 0.9)),
        ss.RandomWalk((1.0, 0.5, -0.2), height=0.9),
        ss.Logits((-2.0, 0.5, -0.2), height=0.9),
        ss.SemiParametric(ss.Logistic(2.5, 2.0), 2004, 2, ss.Param(np.array([[0.2, -0.1], [0.1, 0.3]])), (0.5,)),
    ]
    discarding = fishery(
        data=[ss.Discards({"year": YEARS, "value": 20.0, "sd": 0.5}), lengths()],
        retention=ss.Retention(22.0, 3.0, 2.0, 1.0, 48.0, 3.0, 1.5),
        discard_mortality=ss.DiscardMortality(0.4, 20.0, 3.0, 1.0),
    )
    surveys = [
        survey(f"length_{i}", lengths(sex="both"), index(log_q=0.0), selectivity=c) for i, c in enumerate(by_length)
    ]
    surveys += [survey(f"age_{i}", index(log_q=0.0), age_selectivity=curve) for i, curve in enumerate(by_age)]
    return stock(discarding, *surveys, males=[biology()], fishing=ss.CatchEquation(2))


def biologies():
    growths = [
        ss.Richards(10.0, 50.0, 0.3, shape=1.2),
        ss.GrowthCessation(10.0, 50.0, 8.0, cessation=1.1),
        ss.AgeSpecificK(10.0, 50.0, 0.3, ages=(3,), multipliers=(0.8,)),
    ]
    females = [
        biology(growth=growths[0], mortality=ss.Lorenzen(0.25, (4,)), fecundity=ss.Fecundity(1.0, 0.1)),
        biology(growth=growths[1], mortality=ss.PiecewiseMortality((1.0, 5.0), (0.3, 0.2))),
        biology(
            growth=growths[2],
            mortality=ss.MaturityLinkedMortality(0.4, -1.0, 20.0, 0.2, 30.0, -0.3),
            maturity=ss.MaturityTable(np.linspace(0.1, 0.9, 9)),
        ),
        biology(mortality=ss.MortalityAtAge(np.linspace(0.4, 0.2, 9))),
    ]
    places = [ss.Settlement(pattern=i + 1, log_share=0.1 * i) for i in range(4)]
    patterns = ss.PatternComps(comps(range(1, 5), year=[2005]))
    recruitment = ss.Recruitment(ss.BevertonHolt(7.0, 0.7), settlements=places)
    return stock(fishery(), survey("survey", lengths(), patterns), females=females, recruitment=recruitment)


def observations():
    methods = [ss.NormalAgeing("normal", sd=0.5 + 0.1 * AGES, mean=AGES + 0.6)]
    methods += [ss.AgeingCurves("curves", None, 1.0, 0.1, 0.4, 0.2, 0.4, 0.9, 0.3)]
    tags = ss.Tags(
        {"year": [2002], "age": 3, "number": 100},
        {"release": 1, "year": [2003, 2004], "fleet": "trawl", "number": [4, 2]},
        4, 0, (-2.0,), (-2.0,), (2.0,), (1.0,), (-0.1,),
    )  # fmt: skip
    effort = {"year": YEARS, "catch": 10.0, "effort": 1.0, "sd": 0.5}
    fleets = [
        fishery(multiplier=1.1, initial_f=(0.05,), initial_catch=(40.0,), initial_catch_sd=(0.5,)),
        fishery(name="traps", catch=effort, log_catchability=-4.0),
        ss.Predator("seals", rate=0.05, seasonal=(1.1,)),
        survey("power", index(log_q=-0.5, power=0.1, offset=5.0, extra_sd=0.1)),
        survey("normal", ss.Index({"year": YEARS, "value": 900.0, "sd": 300.0}, distribution="normal", q=0.5)),
        survey("ages", ages("normal", missexed=0.1), ages("curves", overdispersion=ss.DirichletMultinomial(0.5))),
        survey("sizes", lengths(sex="both", missexed=0.1), lengths(ss.SizeComps, "both", missexed=0.1)),
    ]
    change = ss.SexChange(4.0, 1.5, 0.2)
    return stock(*fleets, males=[biology()], ageing=methods, tags=tags, sex_change=change, fishing=ss.CatchEquation(2))


def varying(start, *effects):
    return ss.Param(start, (start / 10, start * 10), varies=effects)


def time_and_space():
    deviations = ss.Deviations(2003, ss.Param(np.array([0.3, -0.2, 0.4])), 0.5, persistence=0.4, correlation=0.3)
    l50 = varying(25.0, ss.Blocks((2005,), (28.0,)), ss.Environment(2001, np.cos(YEARS), 0.1, "logistic", 0.2))
    curves = [
        ss.Logistic(l50, varying(8.0, ss.Trend(10.0, 2004.5, 2.0)), varying(0.8, ss.Trajectory("polynomial", (0.1,)))),
        ss.Logistic(ss.Sum((ss.InYear(varying(22.0, deviations), 2005), 1.0)), ss.Scaled(6.0, 0.2)),
    ]
    recruitment = ss.Recruitment(
        ss.Ricker(7.0, 1.0), 0.5, ss.RecruitDeviations(2003, ss.Param(np.array([0.2, -0.1, 0.3]))),
        autocorrelation=0.3, regime=0.1, cycle=(0.1, -0.2),
    )  # fmt: skip
    weight = ss.WeightAtLength(1e-5, 3.0, (0.1, -0.1), (0.01, -0.01))
    return stock(
        fishery(),
        *(survey(f"survey_{i}", index(log_q=0.0), selectivity=c, area=i + 1) for i, c in enumerate(curves)),
        females=[biology(seasonal_growth=(0.1, -0.2), weight=weight)],
        recruitment=recruitment,
        seasons=(4, 8),
        areas=2,
        moves=[ss.Move(1, 2, -1.0, -2.0, (1.0, 5.0))],
        initial_numbers=(900.0, 500.0),
        fishing=ss.CatchEquation(2),
    )


def platoons():
    parts = [ss.Apportionment(0.7, 0.3, 4.0, 0.8)]
    fleets = fishery(), survey("survey", lengths(), index())
    females = [biology(mortality=ss.Product((0.5, 0.5)), cohort_growth=varying(1.05, ss.Blocks((2003,), (0.9,))))]
    return stock(
        *fleets,
        females=females,
        platoons=ss.Platoons((0.2, 0.6, 0.2), 0.8),
        areas=2,
        apportionment=parts,
        fishing=ss.Pope(),
    )


def density():
    mortality = varying(0.25, ss.DensityDependence("biomass", 0.2, "logistic", 0.1))
    females = [biology(mortality=mortality, maturity=None, fecundity=tuple(0.1 + 0.1 * AGES))]
    return stock(fishery(), survey("survey"), females=females, other_parameters=(1.0,), fishing=ss.Pope())


def state_space():
    def at_age(kind, correlation, ages=(2, 3, 4)):
        table = {"year": YEARS} | {str(age): np.where(2003 + age == YEARS, np.nan, 90.0 / age) for age in ages}
        return kind(table, sd=0.5, correlation=correlation, log_q=-0.2, power=0.9, variance_power=0.8, imputed=True)

    def field():
        return ss.RandomField((1, 2), 0.2, 0.3, 0.4, values=ss.Param(0.1 * np.sin(np.arange(16.0)).reshape(8, 2)))

    mortality = ss.RandomMortality(ss.YearlyMortality({"year": [2001], "0": 0.3}, 0.9), field())
    f = ss.FAtAge(
        0.3, ss.EqualCorrelation(0.4), (1, 2, 2, 3), log_f=ss.Param(np.sin(np.arange(24.0)).reshape(8, 3) - 3)
    )
    effect = ss.RandomEffect(0.2, 0.5, mean=0.1, slope=0.7, values=ss.Param(np.sin(np.arange(8.0))))
    curve = ss.RandomSelectivity(ss.Logistic(varying(2.0, effect), 2.0), field())
    shares = ss.AgeComps(comps(AGES[:4]), logistic_normal=ss.LogisticNormal(2.0, ss.NeighbourCorrelation(0.3)))
    found = {"year": [2002, 2004], "age": [2, 3], "released": 900, "scanned": 500, "recaptured": [1, 0]}
    return stock(
        survey("tags", ss.ScannedTags(found, 0.4, 1.5)),
        fishery(data=[at_age(ss.CatchAtAge, ss.NeighbourCorrelation((0.3, 0.5)))], f_at_age=f),
        survey("survey", at_age(ss.IndexAtAge, ss.FreeCorrelation((0.2, 0.1, 0.3))), shares, age_selectivity=curve),
        females=[biology(mortality=mortality)],
        process_error=ss.ProcessError(0.2, 0.3, 0.4, last_age=2, log_numbers=ss.Param([6.6, 6.3])),
    )


def separable():
    log_f = ss.Param(np.sin(np.arange(16.0)).reshape(8, 2) - 3)
    f = ss.SeparableF((0.3, 0.4), walks=(1, 2), log_f=log_f, persistence=(0.5, 0.6), intercepts=(0.1, -1.0))
    table = {"year": YEARS, "value": 90.0}
    catch, index = (kind(table, sd_of_parts=(0.3,) * 9) for kind in (ss.CatchAtAge, ss.IndexAtAge))
    return stock(fishery(f_at_age=f, data=[catch]), survey("survey", index))


def smoothed():
    def observed(*levels):
        return {"year": YEARS} | {str(age): x + 0.02 * np.sin(YEARS * (age + 1)) for age, x in enumerate(levels)}

    def process(*means, **fields):
        values = ss.Param(np.array(means) + 0.1 * np.sin(np.arange(18.0)).reshape(9, 2))
        return ss.CohortProcess(means, 0.5, (0.2, 0.3, 0.4), spare_years=1, values=values, **fields)

    mortality = ss.YearlyMortality(observed(0.4, 0.3), process=process(-1.0, -1.2, observation_sd=0.2))
    maturity = ss.YearlyMaturity(observed(0.1, 0.7), process(-2.0, 1.0, precision=20.0))
    weights = ss.EmpiricalWeights({"year": 2001, "use": ["start", "middle", "fecundity"], "0": 1.0})
    females = [ss.Biology(mortality, maturity=maturity)]
    return stock(ss.Fishery("trawl", catch={"year": YEARS, "catch": 50.0}), females=females, empirical_weights=weights)


def with_curve(curve):
    return lambda: stock(fishery(), survey("survey"), recruitment=ss.Recruitment(curve), fishing=ss.Pope())


def simpler(name, **changes):
    return lambda: dataclasses.replace(ss.read(CONFIGS / f"{name}.toml"), **changes)


CURVES = [
    ss.Kimura(7.0, 0.8),
    ss.BevertonHoltAlphaBeta(1.5, -5.5),
    ss.ConstantRecruitment(7.0),
    ss.RickerPower(7.0, 0.7, 1.2),
    ss.Shepherd(7.0, 0.7, 1.2),
    ss.HockeyStick(7.0, 0.9, 0.1),
    ss.SegmentedRegression(7.0, 7.43),
    ss.PrerecruitSurvival(5.0, 0.5, 1.5),
]
BIOMASS = {"q": 0.01, "sd": 0.5, "beta": 0.9, "errors": "state_space", "process_sd": 0.1}
GROWN = {"length": [20, 30, 40], "years": [1, 2, 1], "increment": [11, 12, 6]}
MODELS = {
    **{make.__name__: make for make in (selectivities, biologies, observations, time_and_space, platoons, density)},
    "state_space": state_space,
    "separable": separable,
    "smoothed": smoothed,
    **{type(curve).__name__: with_curve(curve) for curve in CURVES},
    "production": simpler("production", shape=1.3, initial_depletion=0.9, **BIOMASS),
    "delay_difference": simpler("delay_difference", weight_sd=0.3, **BIOMASS),
    "continuous": lambda: ss.ContinuousProduction(
        {"year": [1, 2, 3], "catch": [3, 5, 4], "index": [9, 8, 6]}, steps=2, log_q=0.1, log_index_sd=-1.0
    ),
    "leslie": simpler("leslie", q=0.01, sd=0.5),
    **{name: simpler(name) for name in ("vpa", "cagean", "multiplicative", "growth")},
    "gulland": lambda: ss.Gulland({"year": [1, 2, 3], "effort": [1, 2, 3], "index": [9, 8, 6]}),
    "tag_growth": lambda: ss.TagGrowth(GROWN, spread=3.0, sd=1.0),
}
