"""Writes an SS3 folder from a short description. The data come from formulas, and mean nothing."""

import math
import re
from dataclasses import dataclass, field

FIRST, LAST, MAX_AGE = 2001, 2012, 12
DATA_BINS, AGE_BINS = range(14, 54, 4), range(1, 10)


@dataclass
class P:
    """A parameter line. `more` holds the values of the lines that its time variation calls for."""

    value: float
    bounds: tuple = (-1100, 1100)
    phase: int = -1
    prior: tuple = (0, 1, 0)
    env: int = 0
    dev: tuple = (0, 0, 0, 0)
    block: tuple = (0, 0)
    more: tuple = ()

    def short(self):
        return row(*self.bounds, self.value, *self.prior, self.phase)

    def long(self):
        return row(self.short(), self.env, *self.dev, *self.block)


@dataclass
class Fleet:
    kind: int = 1
    area: int = 1
    units: int = 1
    catch: float = 300.0
    initial_catch: float = 0.0
    multiplier: object = None
    month: float = 7
    length: tuple = ("1 0 0 0", 30, 8)  # the pattern's line, then its parameters
    age: tuple = ("0 0 0 0",)
    index: tuple | None = None  # units, error, the catchability line, then its parameters
    index_level: float = 1000.0
    discards: tuple | None = None  # units, error and a typical value
    data: str = "lengths ages"
    comps: str = "-1 0.001 0 0 0 0 0.001"
    parts: tuple = (0,)
    pooled: bool = False
    bycatch: str = "1 1 0 0 0"


@dataclass
class Case:
    fleets: list = field(default_factory=lambda: [Fleet(), Fleet(3, month=4.5, index=(1, 0, "1 0 0 0 0", -1))])
    seasons: tuple = (12,)
    subseasons: int = 2
    spawn_month: float = 1
    sexes: int = 2
    areas: int = 1
    patterns: int = 1
    platoons: str = "1"
    settlements: tuple = ("4 1 1 0", "1 1 1 0")
    shares: tuple = ()
    moves: str = ""
    move_parameters: tuple = ()
    mortality: tuple = ("0", 0.25)
    growth: tuple = ("1 1.5 10 -999 0", 16, 48, 0.3)
    spread: tuple = ("0 0", 0.12, 0.08)
    maturity: tuple = ("1 1", 32, -0.3)
    fecundity: tuple = ("1", 1, 0)
    sex_change: tuple = ("0",)
    offsets: int = 1
    weight: object = 1e-5
    cohort: object = 1
    fraction_female: object = 0.45
    other_biology: tuple = ()  # between the movement and the catch multipliers
    predation: tuple = ()
    seasonal: tuple = ("0 0 0 0 0 0 0 0 0 0",)
    curve: tuple = ("3 0 0", 8.5, 0.7)
    recruitment: tuple = (0.6, 0, 0)
    deviations: str = "2 1999 2010 2 1 -4 3 0 1.5 1995 2002 2008 2012 0.8 0 -5 5 0"
    fishing: str = "0.2 -2001 3 2.9 4"
    ageing_sd: float = 0.3
    range_method: int = 3
    sizes: tuple = ()  # for each method: units, scale, error, parameter and bins
    tags: tuple = ()
    grids: str = "0"
    dispersion: tuple = ()
    adjustments: str = ""
    lambdas: str = "1 1"
    empirical: bool = False
    weight_years: tuple = (*range(FIRST, 2008), -2008)  # a negative one stands for the later years too
    generate: int = 1
    all_priors: int = 1
    retrospective: int = 0
    last_phase: int = 10
    length_bins: str = "2 2 6 60"
    data_bins: tuple = tuple(DATA_BINS)
    by_partition: tuple = ()  # rows of length settings, in place of each fleet's `comps`
    blocks: str = "2 2 1\n2004 2007 2009 2012\n2000 2000"
    edits: tuple = ()  # each is a file, a regular expression, and what replaces its first match
    reporting: str = "1 1 4 3 0"
    benchmarks: str = "1 2 0.4 0.35 0 0 0 0 0 0 0 0 0 0 1"
    forecast: str = "1 4 1 0 0 0 0 0 0 0 1 0.4 0.1 0.9 3 3 0 0 0 2050 0 0 0 0 1 2 -9999 0 -9999 0 -9999 0 2 -9999 0 0 0"


def row(*values):
    return " ".join(f"{v:.8g}" if isinstance(v, float) else str(v) for v in values)


def wobble(*keys):
    return math.sin(sum((i + 1.7) * key for i, key in enumerate(keys)))


def parameters(*values):
    lines = [v if isinstance(v, P) else P(v) for v in values]
    return [p.long() for p in lines] + [
        (m if isinstance(m, P) else P(m, (-3000, 3000))).short() for p in lines for m in p.more
    ]


def _times(case, fleet, number, every, offset=0):
    """Year, month and fleet. A pooled fleet's first three rows make a super-period."""
    times = [[year, fleet.month, number] for year in range(FIRST + offset, LAST + 1, every)]
    if fleet.pooled:
        times[0][1:], times[1][2], times[2][1] = (-fleet.month, -number), -number, -fleet.month
    return times


def _counts(case, bins, centre, *keys):
    spread = len(bins) / 4
    return [
        max(round(30 * math.exp(-(((i - centre) / spread) ** 2)) * (1 + 0.4 * wobble(i, sex, *keys)) - 1), 0)
        for sex in range(abs(case.sexes))
        for i in range(len(bins))
    ]


def _observations(case):
    found = {kind: [] for kind in ("index", "discards", "means", "lengths", "ages", "size_at_age", "patterns")}
    found |= {method: [] for method in range(len(case.sizes))}
    for number, fleet in enumerate(case.fleets, 1):
        for i, time in enumerate(_times(case, fleet, number, 2)):
            y, sex, part = time[0], (3, 0, 1, 2)[i % 4] * (case.sexes == 2), fleet.parts[i % len(fleet.parts)]
            sex = 3 * (case.sexes == 2) if fleet.pooled else sex
            if fleet.index:
                found["index"].append(row(*time, fleet.index_level * (1 + 0.3 * wobble(y)), 0.2 + 0.02 * i))
            if fleet.discards:
                found["discards"].append(row(*time, fleet.discards[2] * (1 + 0.3 * wobble(y)), 0.3))
            if "means" in fleet.data:
                found["means"].append(row(y, fleet.month, number, part, 1 + i % 2, (35.0, 0.6)[i % 2], 0.2))
            if "lengths" in fleet.data:
                found["lengths"].append(row(*time, sex, part, 20 + i, *_counts(case, case.data_bins, 5, y)))
            if "ages" in fleet.data:
                found["ages"].append(row(*time, sex, part, 1 + i % 2, -1, -1, 15, *_counts(case, AGE_BINS, 3, y)))
            if "conditional" in fleet.data:
                span = {1: (10, 14), 2: (4, 6), 3: (26, 34)}[case.range_method]
                found["ages"].append(row(*time, sex, part, 2, *span, 9, *_counts(case, AGE_BINS, 2, y)))
            if "size_at_age" in fleet.data:
                weighed = i > 3
                sizes = [(0.1 * age if weighed else 12.0 + 4 * age) for age in AGE_BINS] * abs(case.sexes)
                found["size_at_age"].append(row(*time, sex, part, -2 if weighed else 2, 2, *sizes, *[5] * len(sizes)))
            if "patterns" in fleet.data:
                found["patterns"].append(row(*time, 0, 20, *(5 + p + i for p in range(case.patterns))))
            for method, (*_, bins) in enumerate(case.sizes if "sizes" in fleet.data else ()):
                found[method].append(row(method + 1, *time, sex, part, 12 + i, *_counts(case, bins, 2, y)))
    return found


def _tag_data(case):
    if not case.tags:
        return ["0"]
    seasons, fisheries = len(case.seasons), [n for n, f in enumerate(case.fleets, 1) if f.kind == 1]
    releases = [
        row(g + 1, 1 + g % case.areas, 2003 + 3 * g, 1 + g % seasons, 999, g % (abs(case.sexes) + 1), 3 + g, 500)
        for g in range(3)
    ]
    recaptures = [
        row(g + 1, year, seasons, fleet, 9 - (year - 2003 - 3 * g) + fleet)
        for g in range(3)
        for year in range(2003 + 3 * g, min(2009 + 3 * g, LAST + 1))
        for fleet in fisheries
    ]
    return [row(2, 3, len(recaptures), 1, 4, 1), *releases, *recaptures]


def data_file(case):
    fleets, found, sexes = list(enumerate(case.fleets, 1)), _observations(case), abs(case.sexes)

    def ended(rows, width):
        return [*rows, row(-9999, *[0] * (width - 1))]

    catches = [
        row(year, season + 1, n, f.catch / len(case.seasons) * (1 + 0.5 * wobble(year, n, season)), 0.05)
        for n, f in fleets
        if f.kind <= 2
        for year in range(FIRST + n - 1, LAST + 1)
        for season in range(len(case.seasons))
    ]
    catches += [row(-999, 1, n, f.initial_catch, 0.1) for n, f in fleets if f.initial_catch]
    discarding = [row(n, *f.discards[:2]) for n, f in fleets if f.discards]
    lines = [FIRST, LAST, len(case.seasons), row(*case.seasons), case.subseasons, case.spawn_month, case.sexes, MAX_AGE]
    lines += [case.areas, len(fleets)]
    lines += [
        row(f.kind, 1 if f.kind == 3 else -1, f.area, f.units, int(f.multiplier is not None), f"F{n}")
        for n, f in fleets
    ]
    lines += [row(n, f.bycatch) for n, f in fleets if f.kind == 2]
    lines += [*ended(catches, 5), *(row(n, *(f.index or (1, 0))[:2], 0) for n, f in fleets), *ended(found["index"], 5)]
    lines += [len(discarding), *discarding, *(ended(found["discards"], 5) if discarding else [])]
    lines += ["1 30", *ended(found["means"], 7)] if found["means"] else [0]
    settings = [2, *ended(case.by_partition, 9)] if case.by_partition else [1, *(f.comps for f in case.fleets)]
    lines += [case.length_bins, *settings, len(case.data_bins), row(*case.data_bins)]
    lines += ended(found["lengths"], 6 + sexes * len(case.data_bins))
    ages = range(MAX_AGE + 1)
    lines += [len(AGE_BINS), row(*AGE_BINS), 2, row(*[-1 for _ in ages]), row(*[0.001 for _ in ages])]
    lines += [row(*(0.5 + 0.97 * a for a in ages)), row(*(case.ageing_sd * (1 + 0.2 * a) for a in ages))]
    lines += [*(f.comps for f in case.fleets), case.range_method, *ended(found["ages"], 9 + sexes * len(AGE_BINS))]
    lines += [1, *ended(found["size_at_age"], 7 + 2 * sexes * len(AGE_BINS))]
    environment = [row(year, v, wobble(year, v) + v - 1) for v in (1, 2) for year in range(FIRST + v - 1, LAST + 2 - v)]
    environment += [row(year, 3, year // 3 % 2) for year in range(FIRST, LAST + 3)]
    lines += [3, *ended([*environment, "-1 2 0"], 3), -1, len(case.sizes)]
    units, scales, errors, numbers, bins = zip(*case.sizes, strict=True) if case.sizes else [()] * 5
    lines += [row(*map(len, bins)), row(*units), row(*scales), row(*[0.001] * len(bins))]
    lines += [row(*(len(found[m]) for m in range(len(bins)))), row(*errors), row(*numbers), *(row(*b) for b in bins)]
    lines += [line for method in range(len(bins)) for line in found[method]]
    lines += _tag_data(case)
    lines += [row(1, len(found["patterns"]), case.patterns, 0.001), *found["patterns"]] if found["patterns"] else [0]
    return [*lines, 0, 999]


def _biology_lines(case):
    lines = []
    for kind in range(abs(case.sexes) * case.patterns):
        parts = [*case.mortality[1:], *case.growth[1:], *case.spread[1:]]
        if case.offsets > 1:
            chained = case.offsets == 3 and {len(parts) - 1, *range(1, len(case.mortality) - 1)}
            multipliers = range(len(case.mortality) + 2, len(parts) - 2) if case.growth[0][0] in "345" else ()
            parts = [
                0.04 * wobble(kind, i) if (kind and i not in multipliers) or i in (chained or ()) else v
                for i, v in enumerate(parts)
            ]
        elif kind:
            parts = [v if isinstance(v, P) else v * (1 + 0.03 * wobble(kind, i)) for i, v in enumerate(parts)]
        lines += [*parts, case.weight, 3.0 + 0.02 * (kind >= case.patterns)]
        lines += [*case.maturity[1:], *case.fecundity[1:]] if kind < case.patterns else []
    lines += [*case.sex_change[1:], *case.shares, case.cohort, *case.move_parameters, *case.other_biology]
    lines += [f.multiplier for f in case.fleets if f.multiplier is not None]
    return parameters(*lines, *[case.fraction_female] * case.patterns, *case.predation)


def control_file(case):
    fleets = list(enumerate(case.fleets, 1))
    lines = [int(case.empirical), case.patterns, case.platoons, *case.settlements, case.moves]
    lines += [case.blocks, 1, row(*[case.generate] * 5)]
    lines += [
        part[0] for part in (case.mortality, case.growth, case.spread, case.maturity, case.fecundity, case.sex_change)
    ]
    lines += [case.offsets, *_biology_lines(case), case.seasonal[0], *(P(v).short() for v in case.seasonal[1:])]
    r0 = case.curve[1] if isinstance(case.curve[1], P) else P(case.curve[1], (3, 15), 1)
    lines += [case.curve[0], *parameters(r0, *case.curve[2:], *case.recruitment), case.deviations, case.fishing]
    lines += [P(0.05, (0, 1), 1).short() for f in case.fleets if f.initial_catch]
    lines += [*(row(n, f.index[2]) for n, f in fleets if f.index), "-9999 0 0 0 0 0"]
    lines += parameters(*(v for f in case.fleets if f.index for v in f.index[3:]))
    curves = [f.length for f in case.fleets] + [f.age for f in case.fleets]
    lines += [*(curve[0] for curve in curves), *parameters(*(v for c in curves for v in c[1:]), *case.dispersion)]
    lines += [case.grids, *([1, *parameters(*case.tags)] if len(case.tags) > 1 else [0])]
    return [*lines, case.adjustments, "-9999 0 0", case.lambdas, "-9999 0 0 0 0", 0, 999]


def weights_file(case):
    rows = [
        row(
            year,
            season + 1,
            sex + 1,
            1,
            1,
            fleet,
            *(0.1 * a * (1 + 0.1 * wobble(year, fleet, sex, season)) for a in range(MAX_AGE + 1)),
        )
        for year in case.weight_years
        for season in range(len(case.seasons))
        for sex in range(abs(case.sexes))
        for fleet in range(-2, len(case.fleets) + 1)
    ]
    return [MAX_AGE, *rows, row(-9999, *[0] * (6 + MAX_AGE))]


def write_folder(case, folder):
    starter = ["data.ss control.ss 0 0 2 0 0 0", case.all_priors, f"1 0 {case.last_phase} 0 1 0 -1 -2 0 0.0001"]
    starter += [case.retrospective]
    files = {
        "starter.ss": [*starter, 2, case.reporting, "0 0 -1 0 3.30"],
        "data.ss": data_file(case),
        "control.ss": control_file(case),
        "forecast.ss": [case.benchmarks, case.forecast, 999],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in (files | ({"wtatage.ss": weights_file(case)} if case.empirical else {})).items():
        text = "# Made-up data for testing\n" + "\n".join(map(str, lines)) + "\n"
        for file, old, new in case.edits:
            text = re.sub(old, new, text, count=1) if file == name else text
        (folder / name).write_text(text)
    return folder
