"""Folders full of doubtful values, and folders that meet faults of SS3's own. None asks for advice."""

from dataclasses import replace

from oracle.cases import DEV, DOME, NO_LENGTH, RETENTION, TAGS, index, survey, varying
from oracle.writer import Case, Fleet, P

HISTORY = Case(
    benchmarks="0 2 0.4 0.35 0 0 0 0 0 0 0 0 0 0 1",
    forecast="-1",
    deviations="2 1999 2012 2 1 -4 3 0 1.5 1995 2002 2008 2012 0.8 0 -5 5 0",
)
BY_AGE = (2, 0.5, 3, 0.3, 1, 1, 0.5, 0.2)  # retention, then discard mortality

# jaxss gives SS3's figures for these in either mode.
ODD = {
    "typed_oddly": replace(
        HISTORY,
        subseasons=3,
        settlements=("4 1 1 0", "1 0 1 0"),
        mortality=("0", varying(0.25, phase=0, prior=(0.2, 0.1, 6), dev=(1, 2001, 2001, 3), more=(0.2, 0))),
        growth=("1 1.5 10 -999 0", P(16, (9, 20), 1, (9, 1, 0.25)), varying(48, env=103, more=(0.05,)), 0.3),
        maturity=("1 2.5", P(32, prior=(9, 1, 9)), -0.3),
        recruitment=(P(0.6, dev=(1, *DEV)), 0, 0),
        fishing="0.2 -2001 3 2.9 0",
        fleets=[
            Fleet(length=("9 0 -1 0", 25, 0.3, 15, 0.2, P(2, (1, 9), 2, (4, 1, 6)), 0.5), pooled=True),
            survey(length=("1 1 0 0", 30, 8, *RETENTION), discards=(2, 0, 0.4), index=(1, 0, "0 0 0 0 0", -1)),
            index(1, 0, "1 0 0 0 1", P(0, (-5, 3), 1, (-0.5, 1, 2))),
            index(35, -1, "5 1 0 0 0", 1, 0.1, level=0.2),
            Fleet(catch=50.0, index=(33, 0, "1 0 0 0 0", -1), data="lengths"),
        ],
        adjustments="4 1 0.1",
        lambdas="3 1\n1 2 3 0.5 1",
        last_phase=0,
        edits=(
            ("data.ss", r"\n2004 1 1 ", "\n2004.5 7 1 "),
            ("data.ss", r"\n2006 1 1 ", "\n2006 1 1 -"),
            ("data.ss", r"\n(2009 1 1 \S+) \S+", r"\n\1, -0.1"),
            ("data.ss", r" 0 F1", " 0.01 F1"),
            ("data.ss", r"\n(2001 4.5 4) \S+ \S+", r"\n-\1 0 0"),
            ("data.ss", r"0\n999\n", "1\n999\n"),
        ),
    ),
    "male_offsets_from_an_age": replace(
        HISTORY,
        fleets=[
            Fleet(length=NO_LENGTH, age=("211 0 1 0", 0, 40, 5, 0.1, -0.2, 0.3), data="ages"),
            survey(length=NO_LENGTH, age=("311 0 2 0", 1, 40, 5, -0.4, -0.2, 0.3), data="ages"),
        ],
    ),
    # The par file's F is free from the first phase, so no parameter is left for the phase of the lambda.
    "lambda_in_the_phase_of_f_alone": replace(
        HISTORY,
        mortality=("0", 0.25),
        growth=("1 1.5 10 0.2 0", 16, 48, 0.3),
        deviations="0 2001 2012 -3 1 0 -4 -1 0 1995 2002 2008 2012 0.8 0 -5 5 0",
        fleets=[Fleet(length=NO_LENGTH, data="ages")],
        fishing="0.2 -2001 2 2.9 0.05 2 0",
        lambdas="2 1\n5 1 2 3 1",
    ),
    # The initial regime's penalty takes the M of the settlement that is listed first.
    "late_settlement_listed_first": replace(
        HISTORY,
        seasons=(6, 6),
        settlements=("3 1 2 0", "1 2.5 1 1 1 1 1 0"),
        shares=(0, -0.3),
        spread=("0 0", 0.1, 0.1),
        mortality=("2 4", 0.25),
        recruitment=(0.6, varying(0, block=(2, 1), more=(-0.2,)), 0),
    ),
    "settled_late_with_k_by_age": replace(
        HISTORY,
        spawn_month=0,
        settlements=("4 1 1 0", "1 3 1 0"),
        growth=("4 0.3 10 0.2 0 2 6 0", varying(16, block=(1, 1), more=(1, -1)), 48, 0.3, 1.2, 1.1),
        offsets=2,
        curve=("3 1 0", 8.5, 1.2),
    ),
    "cessation_in_time": replace(
        HISTORY,
        settlements=("4 1 1 0", "1 2.5 1 1"),
        growth=("8 0 999 -998 0", 9, 50, 9, 0.8),
        cohort=P(1, (0.1, 10), dev=(1, *DEV), more=(0.1, 0)),
    ),
    # Old fish gain too little in a season to clear the guard against shrinking, which this curve spares them.
    "cessation_in_seasons": replace(
        HISTORY,
        seasons=(3, 3, 3, 3),
        mortality=("0", 0.1),
        growth=("8 0 999 -998 0", 9, 50, 9, 0.8),
        cohort=P(1, (0.1, 10), dev=(1, *DEV), more=(0.1, 0)),
    ),
}

# And for these with as_ss3 alone. Beside each are words from the notes that it gets without.
FAULTS = {
    "faults_in_samples": replace(
        HISTORY,
        patterns=2,
        settlements=("3 1 2 0", "1 1 1 0 2 1 1 0"),
        shares=(0, -0.3),
        weight=P(1e-5, (1e-6, 1e-4), 2),
        data_bins=(13, 17, 20, 24, 28, 29, 30, 35, 40, 45),
        by_partition=("-1 0 -1 0.001 0 0 0 0 22", "2 1 -1 0.001 0 0 1 1 0.001"),
        dispersion=(0.5,),
        sizes=((1, 1, 0, 0, (0.1, 0.3, 0.5, 0.55, 0.6, 0.9)),),
        tags=TAGS,
        fleets=[
            survey(length=("6 0 0 4", 19, 23, -3, -1, 0, -0.5), index=(1, 0, "1 0 0 0 0", -1), data="sizes means"),
            Fleet(length=("24 1 0 0", *DOME, -4, 0, *RETENTION), parts=(2, 1), data="lengths"),
            Fleet(catch=60.0, age=("44 2 0 2", 1, 2, 5, -0.2, 1, 0.5, 0.8, -1000, *BY_AGE), parts=(2, 1)),
        ],
        edits=(("control.ss", r"(1e-05(?s:.*?))1e-05", r"\g<1>1.2e-05"),),
    ),
    "faults_in_the_stock": replace(
        HISTORY,
        sexes=1,
        settlements=("3 1 2 0", "1 1 1 1 1 1 1 2"),
        shares=(0, -0.3),
        mortality=("6 3 15", varying(0.25, env=-103, more=(0.3,))),
        growth=("2 0.3 10 0.2 0", varying(24, block=(1, 1), more=(1, -1)), 48, 0.2, 0.7),
        length_bins="2 2 14 60",
        fecundity=("1", 20, 0),
        curve=("7 0 0", varying(8.5, env=201, more=(0.2,)), varying(0.5, block=(1, 1), more=(0.1, -0.1)), 1.5),
        recruitment=(0.6, varying(-0.1, block=(2, 2), more=(-0.3,)), 0),
        deviations=HISTORY.deviations.replace("0.8 0 -5", "0.8 2 -5")
        + f"\n{P(0.2).long()}\n{P(0.1, prior=(0, 0, 0)).long()}",
    ),
    "faults_before_the_reports": replace(
        HISTORY,
        seasons=(6, 6),
        settlements=("3 1 2 0", "1 1 1 0 1 7 1 0"),
        shares=(0, -0.3),
        spread=("0 0", 0.25, 0.08),
        recruitment=(0.6, P(0, block=(2, 1), more=(-0.2,)), 0),
        lambdas="1 1\n10 1 1 0 1",
        growth=("4 -0.2 999 0 0 2 12 3", 16, 48, 0.3, 1.2, 1.1),
        blocks="2 1 1\n2001 2004\n2000 2000",
        mortality=("0", varying(0.25, env=401, more=(0.1, 0.3))),
        fleets=[Fleet(multiplier=varying(1.1, block=(1, 1), more=(0.2,))), survey(month=1)],
    ),
    "fault_before_a_link_begins": replace(HISTORY, curve=("3 0 0", varying(8.5, env=402, more=(0.1, 0.1)), 0.7)),
    "faults_in_retention_by_age": replace(
        HISTORY,
        empirical=True,
        sexes=1,
        fleets=[
            Fleet(length=NO_LENGTH, age=("12 0 0 0", P(3, (0, 9), 2), 2), catch=100.0, data="ages"),
            survey(length=NO_LENGTH, age=("20 0 0 0", 4, -1, P(1, (0, 5), 2), 2, -999, -999), data="ages"),
            Fleet(length=NO_LENGTH, age=("12 2 0 0", 3, varying(2, block=(1, 1), more=(1, 0.5)), *BY_AGE), data="ages"),
        ],
        edits=(("wtatage.ss", r"\n2003 1 1 1 1 -1 .*", ""), ("wtatage.ss", r"-9999 0 0 0 0 0 .*", "-9999 1 1 1 1 0 0")),
    ),
}
NOTED = {
    "faults_in_samples": (
        "data bins split", "constant of its own error type", "own weights", "every knot", "range of scaling",
        "own reporting rate", "retention by age applies",
    ),
    "faults_in_the_stock": (
        "two years or more", "option 6", "density dependence", "enter the plus group", "takes the regime",
        "whole cycle", "own spread", "every change of the curve",
    ),
    "fault_before_a_link_begins": ("logistic link from the first year",),
    "faults_before_the_reports": ("own spread", "initial regime", "logistic link", "catch multiplier"),
    "faults_in_retention_by_age": ("kills fish in every year", "turned into a logit"),
}  # fmt: skip
