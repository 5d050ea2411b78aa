"""Folders whose advice is hard to get, with SS3's. To record it anew, from the tests folder:

python -m oracle.advice_cases PATH_TO_SS3
"""

import json
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from oracle.cases import BUSY, CASES, DEV, DOME, NO_LENGTH, NO_LIMITS, SEASONS, survey, varying
from oracle.figures import run_ss3, write_case
from oracle.writer import Case, Fleet

RECORD = Path(__file__).with_name("ss3_advice.json")
_KEPT = re.compile(r"(\w+_(SPR|Btgt|F01|MSY|unfished|2002|201[2346])|Length_comp|Age_comp|Parm_devs) ")
_DISCARDER = Fleet(2, catch=50.0, length=("1 3 0 0", 20, 6), discards=(3, 0, 100.0), data="lengths")
_MOVING_KNOTS = varying(19.5, dev=(1, *DEV), more=(0.1, 0)), 30, varying(41.5, block=(1, 1), more=(4, -3))
_FIRST_KNOT = varying(0.8, block=(1, 2), more=(1.5, 2.2))
_YEARS = "0 0 0 0 0 0 0 0 0 0"

ADVICE_CASES = {
    # No F meets the SPR target, yield has no peak, discards survive, and a block of selectivity ends with the data.
    "flat_yield": Case(
        fleets=[
            replace(BUSY[0], length=("24 2 0 0", varying(44, block=(1, 2), more=(42, 46)), *BUSY[0].length[2:])),
            survey(),
        ],
        curve=("3 0 0", 8.8, 0.99),
        reporting="31 1 1 1 2",
        benchmarks=f"3 2 0.002 0.5 -0.5 {_YEARS} 1",
        forecast="0",
    ),
    # A fleet that only discards, catches held as landings, a given F, and a catch that needs more than the greatest F.
    "discards_only": Case(
        fleets=[BUSY[0], _DISCARDER, Fleet(catch=100.0, length=NO_LENGTH, age=("12 0 0 0", 3, 2), data="ages")],
        fishing="0.2 -2001 2 1.5 0.08 1 0",
        reporting="6 1 2 3 3",
        forecast=f"2 4 1 0 0 -3 0 0 0 0 4 0.4 0.1 0.9 3 3 0 0 0 2050 0 0 0 0 1 3 {NO_LIMITS} "
        "-1 2013 1 1 0.9 99 2014 1 3 2000 3 -9999 0 0 0 0",
    ),
    # The most profit with one fleet left alone, a Ricker curve that collapses, and growth averaged over years.
    "profit": replace(
        CASES["growth_in_time"],
        fleets=[BUSY[0], Fleet(catch=60.0, length=NO_LENGTH, age=("12 0 0 0", 3, 2), data="ages"), Fleet(catch=40.0)],
        curve=("2 0 0", 8.9, 0.9),
        benchmarks="1 5 4 -1 200 1.5 1 3 0 1 0 -9999 0 0 0 0.3 0.35 2004 2010 0 0 -2 0 0 0 0 0 1",
    ),
    # Recruits that have spawning output as they settle, a survival curve that collapses before the SPR target,
    # spline knots that move, and a fleet type that does not exist.
    "young_spawners": Case(
        fleets=[
            Fleet(length=("27 0 0 3", 0, 0.1, 1e30, *_MOVING_KNOTS, -1, 0, -0.2)),
            survey(length=NO_LENGTH, age=("27 0 0 3", 10, 1e30, -0.05, _FIRST_KNOT, 4, 9, -3, 0, -0.5), data="ages"),
        ],
        maturity=("2 0", 1.0, -1.0),
        fecundity=("4", 1, 0.1),
        curve=("7 0 0", 8.5, 0.5, 1.5),
        benchmarks=f"1 2 0.15 0.4 {_YEARS} 1",
        edits=(("data.ss", r"\n3 1 1 1 0 F2", "\n33 1 1 1 0 F2"),),
    ),
    # Slow growth that varies, and a forecast's F that is far from the last year's, which changes the plus group's mix.
    "plus_group_in_forecast": Case(
        mortality=("0", 0.08),
        growth=("1 1.5 999 0.05 0", 16, varying(70, dev=(1, *DEV), more=(0.05, 0)), 0.08),
        forecast=f"4 4 8 0 0 0 0 0 0 0 0 0.4 0.1 1 3 3 0 0 0 2050 0 0 0 0 1 2 {NO_LIMITS} 99 "
        + " ".join(f"{year} 1 1 0.6" for year in range(2013, 2017))
        + " -9999 0 0 0",
    ),
    # A buffer on catch near the greatest F, where SS3's steps miss the catch, and its last pass aims at their miss.
    "buffer_at_the_greatest_f": Case(
        fishing="0.2 -2001 3 0.5 4",
        forecast=f"5 3 0.5 0 0 0 0 0 0 0 3 0.4 0.1 0.95 3 3 1 1 0 2050 0.2 0 0 0 1 2 {NO_LIMITS} 2 -9999 0 0 0",
    ),
    # Two settlements, which share one spread of length in the benchmarks' catch and in the forecast.
    "shared_spread_seasons": Case(
        seasons=(6, 6), settlements=("3 1 2 0", "1 1 1 0 1 7 1 0"), shares=(0, -0.3), spread=("0 0", 0.3, 0.05)
    ),
    # The forecast averages M and selectivity, a predator's too, but not the predator's own rate.
    "averaged_predator": Case(
        fleets=[Fleet(), Fleet(4, length=("1 3 0 0", varying(20, block=(1, 2), more=(12, 35)), 6)), survey()],
        mortality=("0", varying(0.25, dev=(1, *DEV), more=(0.2, 0))),
        predation=(varying(0.1, block=(1, 2), more=(0.3, 0.05)),),
        forecast="1 4 1 -12345 1 1 2003 2010 10 1 2003 2010 11 1 0 0 12 1 0 0 -9999 0 0 0 "
        f"0 0.4 0.1 1 3 3 0 0 0 2050 0 0 0 0 1 2 {NO_LIMITS} 2 -9999 0 0 0",
    ),
    # In a single loop, the first forecast year's F is over a biomass with the weights of the benchmark years.
    "single_loop": Case(
        growth=("1 1.5 10 -998 0", 16, varying(48, dev=(1, *DEV), more=(0.1, 0)), 0.3),
        reporting="1 1 4 1 0",
        benchmarks="1 2 0.4 0.35 2003 2008 0 0 0 0 0 0 0 0 1",
        forecast=f"1 4 1 0 0 0 0 0 0 0 0 0.4 0.1 1 1 3 0 0 0 2050 0 0 0 0 1 2 {NO_LIMITS} 2 -9999 0 0 0",
    ),
    # Males count as spawners, but a year's own male recruits do not, where its females do.
    "young_males": Case(sex_change=("1 1 1", 5, 2, 0.4), maturity=("1 0", 20, -0.3), fraction_female=0.6),
    # No control rule, but a cutoff, below which the stock falls.
    "cutoff_alone": Case(
        forecast=f"5 4 0.6 0 0 0 0 0 0 0 0 0.8 -0.1 0.45 0.9 3 3 0 0 0 2050 0 0 0 0 1 2 {NO_LIMITS} 2 -9999 0 0 0"
    ),
    # Empirical weights make SS3 work out the unfished stock anew, with the predation of the benchmark years.
    "empirical_with_a_predator": Case(
        empirical=True,
        fleets=[Fleet(), Fleet(4, length=("1 3 0 0", varying(20, block=(1, 2), more=(12, 35)), 6)), survey()],
        predation=(0.1,),
    ),
    "pope_seasons": Case(
        fleets=[Fleet(length=("24 0 0 0", *DOME, -4, 0)), Fleet(catch=100.0), survey()],
        fishing="0.2 -2001 1 0.9",
        benchmarks=f"2 2 0.3 0.35 {_YEARS} 1",
        **SEASONS | {"spawn_month": 5},
    ),
    "areas_seasons": replace(
        CASES["areas_seasons"],
        move_parameters=(-1, varying(-2, dev=(2, 2003, 2016, 3), more=(1.0, 0)), -2, -0.5, -1.5, -3),
        benchmarks="1 2 0.4 0.35 0 0 0 0 0 0 2004 2008 0 0 1",
    ),
}


def write_advice_case(name, folder):
    folder, par = write_case(name, folder, ADVICE_CASES)
    data = folder / "data.ss"
    data.write_text(data.read_text().replace("\n2 1 1 0 0 0\n", "\n2 2 3 2008 2020 0\n"))  # its F is a past mean
    return folder, par


def read_advice(folder):
    rows = [line.split() for line in (folder / "ss_summary.sso").read_text().splitlines() if _KEPT.match(line)]
    return {label: float(value) for label, value, *_ in rows if not re.search("Dev|DEV|ForeRecr|SmryBio_2|F_fl", label)}


if __name__ == "__main__":
    rows = []
    for case in ADVICE_CASES:
        with tempfile.TemporaryDirectory() as scratch:
            run_ss3(Path(sys.argv[1]).resolve(), *write_advice_case(case, Path(scratch)))
            rows.append(f"{json.dumps(case)}: {json.dumps(read_advice(Path(scratch)))}")
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
