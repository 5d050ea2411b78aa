"""The folders. Each holds several options, and most have a twin with seasons."""

from dataclasses import replace

from oracle.writer import MAX_AGE, Case, Fleet, P, row

AGES = range(MAX_AGE + 1)
NO_LENGTH = ("0 0 0 0",)
DOME = (34, -1, 4, 4.5)
RETENTION, DYING = (26, 3, 2, 1), (20, 4, 0.4, 2)
SEASONS = {"seasons": (3, 5, 4), "subseasons": 4, "spawn_month": 4, "settlements": ("4 1 1 0", "1 10 1 0")}
DEV = (2003, 2010, 3)


def survey(**settings):
    return Fleet(3, **({"month": 4.5} | settings))


def by_length(*curves):
    return [Fleet(), *(survey(length=curve, data="lengths", index=(1, 0, "1 0 0 0 0", -1)) for curve in curves)]


def by_age(*curves):
    return [
        Fleet(),
        *(survey(length=NO_LENGTH, age=curve, data="ages", index=(0, 0, "1 0 0 0 0", -1)) for curve in curves),
    ]


def index(*setup, level=1000.0, **settings):
    return survey(index=setup, index_level=level, **({"data": "", "length": NO_LENGTH} | settings))


def varying(value, **settings):
    return P(value, (value / 4, value * 2) if value > 0 else (value * 2, -value), **settings)


BUSY = [
    Fleet(
        length=("24 2 0 0", *DOME, -4, 0, *RETENTION, *DYING),
        discards=(2, -2, 0.1),
        initial_catch=150.0,
        parts=(2, 1, 0),
        data="lengths ages means",
    ),
    Fleet(units=2, catch=150.0, month=1002.5, index=(0, 0, "1 0 0 0 0", -1), data="conditional size_at_age"),
    survey(month=11, index=(1, 0, "1 0 1 0 1", 0, 0.05), data="lengths ages size_at_age"),
]
TWO_AREAS = [Fleet(initial_catch=100.0), Fleet(area=2, catch=100.0), survey(area=2, index=(1, 0, "1 0 0 0 0", -1))]
TAGS = (
    -3,
    P(0, phase=-1000),
    -2,
    -2.5,
    -3,
    P(0, phase=-1001),
    2.0,
    1.5,
    P(2, phase=-1000),
    1,
    0.5,
    -0.1,
    P(0, phase=-1000),
)

BOTH = {
    "plain": Case(fleets=BUSY, curve=("3 1 0", 8.5, 0.7), fishing="0.2 2008 3 2.9 4"),
    "pope": Case(fleets=BUSY, fishing="0.2 2008 1 0.9", curve=("2 1 0", 8.7, 1.2)),
    "richards": Case(
        growth=("2 1.5 10 0.25 0", 16, 48, 0.3, 0.7),
        spread=("0.1 2", 2, 4),
        mortality=("2 4", 0.25),
        maturity=("2 2", 3.5, -1.5),
        fecundity=("2", 1e-5, 3.1),
        offsets=2,
    ),
    "cessation": Case(
        growth=("8 0 999 -998 0", 9, 50, 9, 0.8),
        spread=("0 3", 1.5, 4),
        mortality=("1 3 1 4 8", 0.4, 0.25, 0.2),
        fecundity=("3", 2, 1.2),
        offsets=3,
        curve=("6 1 0", 8.7, 0.6),
    ),
    "k_by_age": Case(
        growth=("3 1.5 999 -999 0 2 3 6", 16, 52, 0.3, 0.8, 0.9),
        spread=("0 4", 0.12, 0.08),
        mortality=(row(4, *(0.2 + 0.3 / (1 + a) for a in [*AGES, *AGES])),),
        fecundity=("4", -10, 0.5),
    ),
    "growth_in_time": Case(
        growth=(
            "1 1.5 10 0.2 0",
            varying(16, block=(1, 1), more=(1, -1)),
            varying(48, dev=(1, *DEV), more=(0.05, 0)),
            varying(0.3, env=101, more=(0.1,)),
        ),
        cohort=P(1, (0.1, 10), dev=(1, *DEV), more=(0.2, 0)),
        weight=varying(1e-5, block=(1, 0), more=(0.1, -0.1)),
        fleets=BUSY,
    ),
    "platoons": Case(platoons="3 -1 -1 0 0", other_biology=(0.8,), fleets=BUSY, curve=("8 1 0", 8.7, 0.6, 1.3)),
    "sex_change": Case(
        sex_change=("1 -1.2 0.5", 5, 2, 0.4), fraction_female=0.9, curve=("9 1 0", 8.7, 0.6, 1.2), fleets=BUSY
    ),
    "predators": Case(
        fleets=[
            Fleet(multiplier=varying(1.1, block=(1, 2), more=(0.9, 1.0))),
            Fleet(2, catch=50.0, length=("1 3 0 0", 20, 6), discards=(3, 0, 100.0), data="lengths"),
            Fleet(
                4,
                length=("24 3 0 0", 16, -3, 3, 4, -999, -999),
                discards=(1, -2, 80.0),
                index=(2, 0, "1 0 0 0 0", 0),
                index_level=0.1,
            ),
            survey(),
        ],
        predation=(varying(0.1, dev=(1, *DEV), more=(0.3, 0)),),
        fishing="0.2 -2001 4 2.9 1 0.1 99 2 0.05 1 -9999 0 0 4",
    ),
    "empirical": Case(
        empirical=True,
        sexes=1,
        maturity=("5 1", 32, -0.3),
        fleets=[
            Fleet(
                length=NO_LENGTH,
                age=("12 2 0 0", varying(3, dev=(2, 2001, 2012, 3), more=(0.3, 0)), 2, 2, 0.5, 3, 0, 1, 1, 0.5, 0),
                discards=(1, 5, 20.0),
                parts=(2, 1),
                data="ages",
            ),
            survey(index=(1, 0, "1 0 0 0 0", -1)),
        ],
    ),
}

CASES = BOTH | {f"{name}_seasons": replace(case, **SEASONS) for name, case in BOTH.items()}
CASES["predators_seasons"].predation += (0.5, 1.0, 1.5)
CASES["plain_seasons"].seasonal = ("1 0 0 0 0 0 0 1 0 1", 0.1, 0, -0.1, 0.01, 0, -0.01, -0.3, 0.3, 0)

CASES |= {
    "late_spawning": Case(
        spawn_month=6, settlements=("4 1 1 0", "1 2.5 1 1"), fleets=BUSY, curve=("5 1 0", 8.7, 0.5, 0.1), sexes=-1
    ),
    "short_years": Case(
        seasons=(6,),
        fleets=BUSY,
        growth=("1 1.5 10 -999 0", 16, 48, 0.6),
        mortality=("0", 0.5),
        curve=("10 0 0", 8.5, 0.7, 2.2, -6.3),
    ),
    "areas_seasons": Case(
        seasons=(6, 6),
        areas=2,
        patterns=2,
        settlements=("2 1 4 0", "1 1 1 0 1 8 2 0 2 1 2 0 2 8 1 0"),
        shares=(0, 0.3, 0, varying(-0.4, dev=(2, *DEV), more=(0.3, 0)), 0, -0.5),
        moves="3 1.5 1 1 1 2 2 8 2 1 2 1 2 8 2 2 1 2 1 5",
        move_parameters=(-1, varying(-2, block=(1, 1), more=(0.5, -0.5)), -2, -0.5, -1.5, P(-9998)),
        fleets=[*TWO_AREAS, index(30, 0, "1 0 0 0 0", 0, area=2), survey(data="patterns")],
        tags=TAGS,
        sex_change=("-1 2 0", 5, 2, 0.3),
        spread=("0 1", P(0.1), P(0.1)),
    ),
    "tags_pope": Case(
        areas=2,
        settlements=("3 1 2 0", "1 1 1 0 1 1 2 0"),
        shares=(0, -0.5),
        moves="1 1 1 1 1 2 2 8",
        move_parameters=(-2, -1),
        fleets=[*TWO_AREAS[:1], Fleet(catch=100.0), TWO_AREAS[2]],
        tags=(None,),
        fishing="0.2 -2001 1 0.9",
    ),
    "maturity_tables": Case(
        growth=("4 1.5 10 -999 0 2 6 3", 16, 48, 0.3, 1.2, 1.1),
        spread=("0 1", 0.12, 0.08),
        mortality=("5 3", 0.4, -1, 30, 0.2, 30, -0.2),
        maturity=(row(3, *(min(a / 6, 1.0) for a in AGES), 2), 0, 0),
        fecundity=("5", -0.1, 1.2),
        deviations="3 1999 2010 2 1 -4 3 0 1.5 1995 2002 2008 2012 0.8 0 -5 5 0",
        recruitment=(0.6, 0, 0.3),
    ),
    "fecundity_table": Case(
        growth=("5 1.5 10 -999 0 2 6 3", 16, 48, 0.3, 1.2, 1.1),
        mortality=("5 1", 0.4, -1, 30, 0.2),
        maturity=(row(4, *(0.1 * a for a in AGES), 1), 30, -0.2),
        deviations="4 2001 2012 2 0",
        curve=("3 0 0", varying(8.5, phase=1, block=(1, 1), more=(0.2, -0.2)), varying(0.45, env=201, more=(0.05,))),
    ),
    "maturity_by_length": Case(
        maturity=(row(6, *(min(i / 15, 1.0) for i in range(28)), 1), 0, 0),
        curve=("4 0 0", 8.5, 0.7),
        deviations="1 1996 2009 2 1 0 -3 2 1 1995 2002 2008 2012 0.8 3 -5 5 0\n"
        + "\n".join(P(v).long() for v in (0.2, -0.1, 0)),
        forecast=Case.forecast.replace("3 3 0 0 0", "3 3 2 0.8 0"),
    ),
    "survival_curve": Case(curve=("7 1 0", 8.5, 0.5, 1.5), fecundity=("1", 20, 0), fleets=BUSY),
    "regime": Case(
        recruitment=(0.6, varying(-0.1, block=(2, 2), env=201, more=(-0.4, 0.2)), 0.4),
        forecast=Case.forecast.replace("0 0 0 0 0 0 0 1 0.4", "0 0 0 0 2003 2008 0 1 0.4").replace(
            "3 3 0 0 0", "3 3 4 1.1 0"
        ),
        retrospective=-2,
    ),
    "density": Case(
        mortality=("0", varying(0.25, env=-103, more=(0.0,))),
        maturity=("1 1", varying(32, env=-201, more=(0,)), -0.3),
        fleets=[Fleet(length=("1 0 0 0", varying(30, env=-302, more=(0,)), varying(8, env=-104, more=(0,)))), survey()],
    ),
    "time_variation": Case(
        fleets=by_length(
            ("1 0 0 0", varying(30, block=(1, 3), more=(2, -3)), varying(8, block=(-1, 0), more=(0.3, 0.1, 2))),
            ("1 0 0 0", varying(30, block=(-2, 0), more=(36, 2006, 2)), varying(8, block=(-3, 0), more=(0.7, 0.4, 3))),
            ("1 0 0 0", varying(30, env=302, more=(0.4,)), varying(8, env=401, more=(0.1, 0.5))),
            ("1 0 0 0", varying(30, dev=(3, *DEV), more=(2, 0)), varying(8, dev=(24, 2003, 2008, 3), more=(1, 0.6))),
            ("1 0 0 0", varying(30, dev=(5, *DEV), more=(0.3, 0.5)), varying(8, dev=(6, *DEV), more=(1, 0.4))),
            (
                "1 0 0 0",
                varying(30, dev=(12, *DEV), more=(2, 0.3)),
                varying(8, block=(1, 0), env=201, dev=(1, *DEV), more=(0.1, 0.2, 0.5, 0.1, 0)),
            ),
        )
    ),
    "generated_lines": Case(
        generate=0,
        fleets=by_length(
            ("1 0 0 0", varying(30, block=(1, 0)), varying(8, block=(-3, 0))),
            ("1 0 0 0", varying(30, env=201, dev=(2, *DEV)), varying(8, block=(1, 2))),
            ("27 0 0 4", 2, 0, 0, 1, 2, 3, 4, 0, 0, 0, 0),
        ),
    ),
    "length_patterns": Case(
        fleets=by_length(
            ("2 0 3 0", *DOME, -3, -1, 2, 0.2, -0.2, 0.5, 0.8),
            ("24 0 4 0", *DOME, -1004, -1022, 2, 0.2, -0.2, 0, 0.8),
            ("23 0 1 0", *DOME, -3, 1.2, 30, 0.1, -0.2, 0.3),
            ("22 0 2 0", *DOME, 30, 0.1, -0.2, 0.3),
            ("1 0 4 0", 30, 8, 2, 1, 0.7),
            ("5 0 0 2", 6, 20),
            ("15 0 0 3",),
            ("11 0 0 0", 8, 22),
            ("6 0 0 4", 15, 51, -3, -1, 0, -0.5),
            ("43 0 0 3", 10, 16, 15, 47, -3, 0, -0.5),
            ("8 0 0 0", 34, 0.05, 0.2, -1.5, -1, 0.1, -1.2, 5),
            ("9 0 0 0", 25, 0.3, 15, 0.2, 2, 1),
            ("21 0 0 3", 16, 30, 50, 0.2, 1, 0.6),
            ("25 0 0 0", 0.3, 0.5, 0.3),
            ("8 0 0 1", 30, 0.05, 0.2, -1.5, -1, 0.1, -1.2, 5),
            ("27 0 0 3", 10, 0.2, -0.05, 16, 30, 48, -3, 0, -0.5),
            ("42 0 0 3", 10, 16, 0, P(1e30), 0, 16, 30, 48, -3, 0, -0.5),
        )
    ),
    "age_patterns": Case(
        fleets=by_age(
            ("10 0 0 0",),
            ("11 0 0 0", 2, 9),
            ("212 0 1 0", 3, 2, 5, 0.1, -0.2, 0.3),
            ("13 0 0 0", 4.5, 0.05, 0.2, 1.5, -1, 0.1, 1.2, 2),
            ("14 0 0 0", -6, -3, -1, 2, 4, -999, 3, 1, 0, -999, -1, -1, -2),
            ("15 0 0 4",),
            ("16 0 2 0", -0.5, 1.5, 5, 0.1, -0.2, 0.3),
            ("17 0 0 -8", -1000, 0, 1, 0.5, -999, -0.2, 0, -0.1, -999),
            ("18 0 0 0", 4.5, 0.05, 0.2, 1.5, -1, 0.1, 1.2, 2),
            ("19 0 0 0", 3, 1.5, 9, 0.8, 1, 0),
            ("20 0 3 0", 4, -1, 1, 2, -3, -1, 0.5, 0.2, -0.2, 0.5, 0.8),
            ("120 0 0 0", 4, -1, 1, 2, -1002, -1010),
            ("26 0 0 0", 1.2, 0.4, 0.3),
            ("27 0 0 3", 0, 0.8, -0.05, 1, 4, 9, -3, 0, -0.5),
            ("41 0 0 6", 3, 5, 0, 1, 1, 0.5, 0, -0.2, 0.1),
            ("42 0 0 3", 3, 6, 0, 0.8, 0, 1, 4, 9, -3, 0, -0.5),
            ("44 0 0 3", 1, 2, 4, -0.2, 1, 0.5, -999, 0.8, -1000, 0.1),
            ("45 0 0 3", 1, 2, 3, -0.2, -9, -2, 0, -8, -1000, -999),
        )
    ),
    "grids": Case(
        fleets=[Fleet(age=("12 0 0 0", 2, 2)), survey()],
        grids="1\n1 2004 2009 1 4 2 0 2 3 3 1\n"
        + f"{P(0.5).short()}\n{P(0.8).short()}\n2 2003 2007 10 13 10 1 1 3 1 0\n"
        + "\n".join(P(v).short() for v in (0.6, 0.4, 0.3))
        + "\n-9999 0 0 0 0 0 0 0 0 0 0",
    ),
    "retention": Case(
        fleets=[
            Fleet(length=("1 4 0 0", 22, 6, *RETENTION, 50, 3, -2, *DYING), discards=(2, -3, 0.2), parts=(1, 2)),
            Fleet(catch=80.0, length=("1 -1 0 0", 25, 6), discards=(2, -1, 0.2), parts=(2, 1)),
            Fleet(
                catch=50.0,
                length=("1 1 0 0", 22, 6, 26, 3, P(0.9, (0, 1)), 0),
                discards=(3, 4, 20.0),
                pooled=True,
                parts=(1,),
            ),
            Fleet(
                catch=40.0,
                length=NO_LENGTH,
                age=("12 2 0 0", 3, 2, 2, 0.5, 3, 0.3, 1, 1, 0.5, 0.2),
                discards=(1, 0, 5.0),
                parts=(1, 2),
                data="lengths ages means",
            ),
        ],
        adjustments="2 1 0.1 3 4 0.05",
    ),
    "indices": Case(
        mortality=("0", varying(0.25, dev=(1, *DEV), more=(0.2, 0))),
        fleets=[
            Fleet(index=(2, 0, "1 0 0 0 0", 0), index_level=0.1),
            index(1, 1, "3 0 1 0 0", -2, 0.2, 0.05),
            index(0, 5, "2 2 0 0 0", 0),
            index(1, 0, "4 2 0 0 0", P(0, prior=(-1, 0.5, 6)), 0.3),
            index(1, -1, "5 0 0 0 0", 0.3, 50),
            index(1, 0, "6 0 0 0 0", -2, 100, 0.1),
            index(1, 0, "1 0 0 1 1", P(0, prior=(-1, 0.5, 6))),
            index(1, 0, "1 0 0 0 0", varying(-1, dev=(3, *DEV), more=(0.2, 0)), pooled=True),
            index(31, 0, "1 0 0 0 0", 0, level=1.0),
            index(32, 0, "1 0 0 0 0", 0),
            index(33, 0, "1 0 0 0 0", -1),
            index(34, 0, "1 2 0 0 0", 0, level=0.6),
            index(35, -1, "5 1 0 0 0", 1, 0.1, level=0.2),
            index(36, -1, "5 0 0 0 0", 1, 0.1, level=0.2),
        ],
        adjustments="1 2 0.1",
        lambdas="2 1\n1 2 2 0.5 1\n10 1 1 0.7 1\n11 1 1 2 1\n12 1 1 0.5 1",
        **SEASONS,
    ),
    "compositions": Case(
        fleets=[
            Fleet(comps="0.08 0.001 2 1 0 0 18", data="lengths ages conditional"),
            survey(comps="0 0.0001 0 2 1 1 0.001", data="lengths conditional"),
            survey(comps="-1 0.001 3 0 2 2 0.001"),
            survey(pooled=True, data="lengths ages size_at_age sizes"),
            survey(data="sizes"),
        ],
        sizes=(
            (2, 3, 0, 0, (15, 24, 31, 40, 50)),
            (1, 1, 1, 3, (-0.1, 0.3, 0.6, 1.0)),
            (2, 2, 0, 0, (0.3, 0.8, 1.4, 2.2)),
            (2, 4, 2, 2, (-6, 10, 13, 17)),
        ),
        dispersion=(0.5, 3, -0.5),
        range_method=2,
        adjustments="4 1 0.5 5 2 2 6 4 0.5 7 5 0.7",
        lambdas="1 1\n6 5 1 0.5 2\n4 2 1 0 1\n5 3 1 1.5 1",
    ),
    "ageing_curves": Case(
        ageing_sd=-1,
        other_biology=(1, 0.1, -1, 0.1, varying(0.3, block=(1, 2), more=(0.5, 0.2)), 1.5, 0),
        fleets=BUSY,
        range_method=1,
        lambdas="1 0",
    ),
    "f_parameters": Case(
        fleets=BUSY, fishing="0.2 -2001 2 2.9 0.15 1 1\n1 -2008 1 0.25 0.1 1", curve=("3 0 0", 8.5, 1.0)
    ),
    "priors": Case(
        all_priors=0,
        fleets=by_length(
            *[
                ("1 0 0 0", P(30, (10, 50), 2, prior), P(8, (1, 20), -2, (5, 1, 6)))
                for prior in ((0, 0.5, 1), (25, 6, 2), (3.2, 0.3, 3), (3.2, 0.3, 4), (25, 6, 5), (25, 6, 6))
            ]
        ),
    ),
    "collapse": Case(
        fishing="0.2 -2001 1 0.6", curve=("3 0 0", 7.0, 0.7), fleets=[Fleet(catch=500.0), Fleet(catch=300.0), survey()]
    ),
}

TWO_FISHERIES = [BUSY[0], Fleet(catch=150.0), Fleet(units=2, catch=60.0), survey()]
NO_LIMITS = "-9999 0 -9999 0 -9999 0"
CASES |= {
    "caps_and_allocations": Case(
        fleets=TWO_FISHERIES,
        reporting="2 1 1 1 2",
        forecast="2 4 1 0 0 -3 0 0 0 0 3 0.5 0.1 -1 2013 0.9 2015 0.7 -9999 0 3 3 0 0 0 2014 0 0 0 0 1 2 "
        "2 60 -9999 0 1 380 -9999 0 1 1 2 2 3 2 -9999 0 2014 0.6 0.4 -9999 0 0 "
        "-1 2013 1 1 120 3 2013 1 2 0.05 99 2013 1 3 40 2 -9999 0 0 0 0",
    ),
    "given_f": Case(
        fleets=TWO_FISHERIES,
        reporting="3 0.5 3 2 1",
        benchmarks="2 2 0.45 0.35 0 0 0 0 0 0 0 0 0 0 2",
        mortality=("0", varying(0.25, block=(1, 2), more=(0.2, 0.3))),
        forecast="5 4 0.2 -12345 1 1 2003 2010 10 1 -2 0 11 1 -2 0 12 1 2003 2008 -9999 0 0 0 "
        f"0 0.4 0.1 1 3 3 0 0 0 2050 0.2 0 0 0 2 5 1 1 0.5 1 2 0.3 1 3 0.2 -9999 0 0 {NO_LIMITS} 2 -9999 0 0 0",
    ),
    "recent_f": Case(
        reporting="1 1 4 5 3 7 0",
        forecast=Case.forecast.replace("1 4 1 0 0 0 0 0 0 0 1", "4 4 1 -2 0 -4 0 0 0 0 0", 1),
        deviations=Case.deviations[:-1] + "2 2004 0.3 2006 -0.2",
    ),
    "retained_msy": Case(
        fleets=TWO_FISHERIES,
        reporting="1 0.4 2 4 3 7 3",
        benchmarks="1 5 3 1 0 1 1 2 0 1 1 3 0 1 1 -9999 0 0 0 0.4 0.35 0 0 0 0 0 0 0 0 0 0 1",
        forecast=Case.forecast.replace("1 4 1 0 0 0 0 0 0 0 1 0.4 0.1", "3 4 1 0 0 0 0 0 0 0 4 0.9 -0.1 0.2", 1),
    ),
    "settings_without_effect": Case(
        fleets=[
            Fleet(
                length=(
                    "24 0 0 0",
                    *DOME,
                    P(-999, block=(1, 2), more=(-3, -999)),
                    P(-999, block=(1, 2), more=(-999, 0)),
                )
            ),
            index(1, 0, "3 0 0 0 1", -2, 0.2),
            index(1, 0, "1 0 0 0 0", varying(-1, dev=(2, 2001, 2012, 3), more=(0.2, 0))),
            index(1, 0, "2 3 0 0 0", 0),
            survey(length=("15 0 1 1", 30, 0.1, -0.2, 0.3)),
            survey(index=(30, 0, "1 0 0 0 0", 0), data="ages"),
        ],
    ),
    "one_sex": Case(
        sexes=1,
        fleets=[
            Fleet(
                length=NO_LENGTH, age=("12 2 0 0", 3, 2, 2, 0.5, 3, 0, 1, 1, 0.5, 0), discards=(1, 0, 5.0), data="ages"
            ),
            Fleet(catch=80.0, length=NO_LENGTH, age=("12 -1 0 0", 4, 2), discards=(1, 0, 5.0), data="ages"),
            *by_age(("44 0 0 3", 1, 2, 4, 1, 0.5, -999))[1:],
        ],
        fishing="0.2 -2001 4 2.9 1 0.1 1 2 0.05 99 -9998 0 0 4 1 2005 1 0.2 0.1 2 -9999 0 0 0 0 0",
    ),
}
CASES |= {
    f"{name}_seasons": replace(CASES[name], **SEASONS)
    for name in (
        "maturity_tables", "fecundity_table", "maturity_by_length", "survival_curve", "regime", "time_variation",
        "length_patterns", "age_patterns", "grids", "retention", "compositions", "ageing_curves", "f_parameters",
        "collapse", "caps_and_allocations", "given_f", "recent_f", "retained_msy", "one_sex",
    )
}  # fmt: skip
