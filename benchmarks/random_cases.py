"""Small SS3 models whose options are drawn at random, with the odd values that people type."""

import itertools
import random
from dataclasses import replace

from oracle.writer import FIRST, LAST, MAX_AGE, Case, Fleet, P, row

AGES = range(MAX_AGE + 1)
DOME = (34, -1, 4, 4.5)
BLOCKS = [(2004, 2007, 2009, 2012), (2000, 2000), (2001, 2003, 2004, 2030), (2008, -2), (1990, 2005)]
# Each is a file, a pattern and its replacement. One that matches nothing does nothing.
TYPING = [
    ("data.ss", r"(?m)^2004 1 1 ", "2004 7 1 "),  # a month for a season
    ("data.ss", r"(?m)^2005 1 1 ", "2005 0 1 "),
    ("data.ss", r"(?m)^2006 1 1 ", "2006 1 1 -"),
    ("data.ss", r"(?m)^2007 1 1 \S+", "2007 1 1 0"),
    ("data.ss", r"(?m)^(2008 1 1 .*)$", r"\1\n\1"),
    ("data.ss", r"(?m)^(2009 1 1 \S+) \S+", r"\1, -0.1"),
    ("data.ss", r"(?m)^2010 1 1 ", "2010.5 1.2 1 "),
    ("data.ss", r"(?m)^(2003 \S+) (\d \S+ 0.22)$", r"\1 -\2"),
    ("data.ss", r"(?m)^(2005 [\d.]+ \d \S+ 0.24)$", r"-\1"),
    ("data.ss", r"(?m)^2011( \S+ \d \S+ 0.3)$", r"2014\1"),
    ("data.ss", r"(?m)^(2007 \S+) (\d \d \d 23 )", r"\1 -\2"),
    ("data.ss", r"(?m)^(\d -?1 \d \d) 0 F", r"\1 0.01 F"),
    ("data.ss", r"(?m)^3 1 (\d) 1 0 F", r"3 0.5 \1 0 0 F"),
    ("data.ss", r"0\n999\n", "1\n999\nENDDATA\n"),
    ("control.ss", r" 0 1 0 -1 0 0 0 0 0 0 0\n", " 0 1 0.8 -1.5 0 0 0 0 0.5 0 0\n"),
    ("control.ss", r"-9999 0 0 0 0 0\n", "0 0 0 0 0 0\n"),
    ("control.ss", r"\n0\n999\n", "\n1 0 1 -1 5 0 5 0 -1 5\n999 the end\n"),
    ("starter.ss", r"0 0 -1 0 3.30", "0 0.0001 3.30"),
    ("starter.ss", r"0 0 -1 0 3.30", "0 0 -1 1 3.30"),
]


class Draw(random.Random):
    """One model. Where a list of choices repeats its first, that is the usual one."""

    def one(self, *choices):
        return self.choice(choices)

    def rarely(self, chance, usual, *others):
        return self.choice(others) if self.random() < chance else usual

    def line(self, value, varies=0.0, size=0.08):
        """A parameter, which may be estimated, have a prior, and vary by about `size` of itself."""
        low, high = sorted((value / 4, value * 2)) if value else (-1, 1)
        step = size * (abs(value) or 1)
        prior = self.rarely(0.2, 0, 1, 2, 6, 6, 0.5, 9, *(3, 4, 5) * (low > 0))
        line = P(value, (low, high), self.rarely(0.3, -1, 0, 1, 2, 3, 5, 11), (1.1 * value, (high - low) / 6, prior))
        if not prior and self.random() < 0.01:
            line.bounds = value + 0.02 * step, high
        if self.random() >= varies:
            return line
        kinds = self.sample(["block", "trend", "env", "dev", "block", "dev"], self.rarely(0.15, 1, 2))
        if "block" in kinds:
            pattern, form = self.randrange(len(BLOCKS)), self.randrange(4)
            values = [(size, step, value + step, step)[form], (-size, -step, value - step, -step)[form]]
            line.block, line.more = (pattern + 1, form), tuple(values[: len(BLOCKS[pattern]) // 2])
        elif "trend" in kinds:
            line.block, line.more = self.one(
                ((-1, 0), (size, 0.1, 2)), ((-2, 0), (value + step, 2006, 2)), ((-3, 0), (0.46, 0.4, 3))
            )
        if "env" in kinds:
            form, variable = self.one(1, 2, 3, 4, 1, 2, 0), self.one(1, 2, 3)
            line.env = (100 * form + variable) * self.rarely(0.1, 1, -1)
            line.more += ((), (size,), (step,), (size,), (0.1, size))[form]
        if "dev" in kinds:
            link = self.one(1, 2, 3, 4, 5, 6, 1, 2) + self.rarely(0.3, 0, 10, 20)
            line.dev = link, self.one(1990, FIRST, 2003, 2006), self.one(2008, LAST, LAST + 2), self.one(3, 4, -2)
            line.more += (size if link % 10 in (1, 5) else step, self.one(0, 0.4))
        return line

    def lines(self, *values, varies=0.0):
        return tuple(self.line(value, varies) for value in values)

    def structure(self, case):
        case.sexes = self.one(1, 2, 2, -1)
        case.seasons = self.rarely(0.3, (12,), (6, 6), (3, 5, 4), (4, 8), (6,), (11.95,))
        case.subseasons = self.rarely(0.3, 2, 4, 6, 4, 3, 1)
        case.areas, case.patterns = self.rarely(0.15, 1, 2), self.rarely(0.12, 1, 2)
        whole_year = sum(case.seasons) > 11
        case.spawn_month = self.rarely(0.3, 1, 1.5, 4, 7, 10, 0) if whole_year else 1
        starts = [1 + sum(case.seasons[:i]) for i in range(len(case.seasons))]
        times = [(1, 1), (2.5, 1)] + [(month + 0.5, 0) for month in starts if month > case.spawn_month]
        if case.spawn_month in (0, *starts):
            times += [(max(case.spawn_month, 1), 0)] * 4 + [(case.spawn_month + 2, 0)]
        times = [self.rarely(0.05, self.choice(times), (1, 2), (1, 0)) for _ in range(self.rarely(0.25, 1, 2))]
        times = list(dict.fromkeys(times)) if whole_year else [(1, 0)]
        places = [(p + 1, m, a + 1, age) for p in range(case.patterns) for m, age in times for a in range(case.areas)]
        method = self.one(2, 3, 4 if len(places) == 1 else 3)
        if method == 4 and whole_year and self.random() < 0.1:
            places = [(1, 0, 1, 0)]
        case.settlements = row(method, 1, len(places), 0), *(row(*place) for place in places)
        count = {2: case.patterns + case.areas + len(times), 3: len(places), 4: 0}[method]
        case.shares = self.lines(*(0.2 * (i % 3) for i in range(count)), varies=0.1)
        if case.areas > 1:
            case.moves = self.one("0", f"2 {self.one(0, 1, 2.5)} 1 1 1 2 2 8 {len(case.seasons)} 1 2 1 1 5")
            case.move_parameters = self.lines(-1, -2, -2, -1.5, varies=0.1) * (case.moves != "0")
        case.platoons = self.rarely(0.06, "1", "3 0.7 -1 0 0", "3 1 0.2 0.5 0.3")
        case.length_bins = self.rarely(0.3, "2 2 6 60", "2 2 0 60", "2 3 5 62", "1", row(3, 15, *range(6, 66, 4)))
        if case.length_bins == "2 2 6 60":
            case.data_bins = self.rarely(0.15, case.data_bins, (13, 17, 20, 24, 28, 29, 30, 35, 40, 45))
        case.blocks = "\n".join([row(len(BLOCKS), *(len(b) // 2 for b in BLOCKS)), *(row(*b) for b in BLOCKS)])

    def biology(self, case):
        kinds, lines = abs(case.sexes) * case.patterns, self.lines
        case.offsets = self.one(1, 1, 2, 3)
        at_age = [0.2 + 0.3 / (1 + a) for a in AGES] * kinds
        case.mortality = self.rarely(
            0.4, ("0", self.line(0.25, 0.2)), ("1 3 1 4.5 8", 0.4, 0.25, 0.2), ("2 4", 0.25), (row(3, *at_age),),
            (row(4, *at_age),), ("5 3", 0.4, -1, 30, 0.2, 30, -0.2), (f"6 3 {self.one(8, 15)}", 0.25),
        )  # fmt: skip
        if case.mortality[0] == "5 3":
            case.offsets = self.one(1, 2)
        ages = row(self.one(0, 1, 1.5, 0.3, 2, -0.2), self.one(10, 999, 12), self.one(-999, -998, 0.2, 0), 0)
        curve = lines(16, 48, 0.3, varies=0.07)
        case.growth = self.rarely(
            0.25, (f"1 {ages}", *curve), (f"2 {ages}", *curve, 0.7), (f"3 {ages} 2 3 6", *curve, 0.8, 0.9),
            (f"4 {ages} 2 {self.one(6, 6, 12)} 3", *curve, 1.2, 1.1), (f"5 {ages} 2 6 0", *curve, 1.2, 1.1),
            ("8 0 999 -998 0", 9, 50, 9, 0.8),
        )  # fmt: skip
        if case.mortality[0][0] == "6":  # in SS3, this option needs the smallest fish to be large
            case.growth = ("1 -0.2 10 0.2 0", 24, *curve[1:])
        pattern = self.rarely(0.4, 0, 1, 2, 3, 4)
        case.spread = (row(self.one(0, 0, 0.1), pattern), *((2, 4) if pattern in (2, 3) else (0.12, 0.08)))
        first = self.one(1, 1, 0, 2, 2.5)
        case.maturity = self.rarely(
            0.4, (f"1 {first}", self.line(32, 0.1), -0.3), (f"2 {first}", 3.5, -1.5),
            (row(3, *[min(a / 6, 1.0) for a in AGES] * case.patterns, first), 0, 0),
            (row(4, *[0.1 * a for a in AGES] * case.patterns, first), 0, 0),
        )  # fmt: skip
        case.fecundity = self.rarely(0.3, ("1", 1, 0), ("2", 1e-5, 3.1), ("3", 2, 1.2), ("4", -10, 0.5), ("5", -0.1, 1))
        if self.random() < 0.06:
            case.sex_change = (row(self.one(1, -1), self.one(-1, 1, 1.2, -1.2, 0), self.one(0, 0.5, 1)), 5, 2, 0.4)
        case.weight = self.rarely(0.15, 1e-5, self.line(1e-5, 0.5))
        case.cohort = self.rarely(0.04, self.one(1, 0), P(1, (0.1, 10), dev=(1, 2003, 2010, 3), more=(0.1, 0)))
        case.fraction_female = self.one(0.5, 0.45, 0.99)
        if kinds == 1 and case.platoons == "1" and len(case.settlements) == 2 and self.random() < 0.25:
            case.empirical = True

    def recruitment(self, case):
        r0, start = P(8.7, (3, 15), 1), self.one(0, 0, 1)
        if self.random() < 0.08:
            r0 = replace(self.line(8.7, 1.0, 0.02), phase=1)
        case.curve = self.rarely(
            0.35, (f"3 {start} 0", r0, self.rarely(0.1, self.line(0.7, 0.4 if r0.more else 0.04), 1.0)),
            (f"2 {start} 0", r0, 1.2),
            (f"4 {start} 0", r0, 0.7), (f"5 {start} 0", r0, 0.5, 0.1), (f"6 {start} 0", r0, 0.7),
            (f"8 {start} 0", r0, 0.6, 1.3), (f"9 {start} 0", r0, 0.6, 1.2), (f"7 {start} 0", r0, 0.5, 1.5),
        )  # fmt: skip
        if case.curve[0][0] == "7":
            case.fecundity = ("1", 20, 0)
        regime = self.rarely(0.2, 0, self.line(0, 1.0), P(0, block=(2, 1), more=(-0.2,)), 0.1)
        case.recruitment = (self.line(0.6), regime, self.rarely(0.15, 0, 0.3))
        first, last = self.one(1980, 1997, FIRST, 2004), self.one(2008, 2010, LAST, 2020)
        main = row(self.rarely(0.3, self.one(1, 2), 0, 3, 4), first, last, self.one(2, 3, -3))
        given = self.rarely(0.15, (0,), (2, 2005, 0.3, 2007, -0.2))
        early = self.one(0, -4, 1970) * (first > 1990)
        advanced = row(
            1, early, self.one(3, -4), self.one(0, -1, 5), self.one(1, 1.5, 0), 1995.5, 2002, 2008,
            self.one(2012, 2015), self.one(0.8, 0.8, -1, -2, -3, 0), 0, -5, 5, *given,
        )  # fmt: skip
        case.deviations = row(main, self.rarely(0.2, advanced, 0))

    def by_length(self, case, number):
        ends = self.one(-999, -4, -1004), self.one(-999, 0, -1, -1009)
        logistic, dome = self.lines(30, 8, varies=0.15), (*self.lines(*DOME, varies=0.08), *ends)
        head, values = self.rarely(
            0.35, self.one((1, logistic), (24, dome), (0, ())),
            (2, (*DOME, *ends)), (22, DOME), (23, (*DOME, -3, 0.8)), (11, (3, 12)), (25, (0.3, 0.5, 0.3)),
            ((6, 4), (15, self.one(51, 19), -3, -1, 0, -0.5)), ((43, 3), (5, 9, 15, 47, -3, 0, -0.5)),
            (8, (34, 0.05, 0.2, -1.5, -1, 0.1, -1.2, 5)), (9, (25, 0.3, 15, 0.2, 2, self.one(1, 0.5))),
            ((27, 3), (self.one(0, 10, 3), 0.2, -0.05, *self.lines(19, 30, 41), -3, 0, -0.5)),
            *[((5, 1), self.one((-1, -1), (3, 9), (0, 0))), ((15, 1), ())] * (number > 1) * 2,
        )  # fmt: skip
        return self.pattern(case, head, values, {1: (2, 1, 0.7), 24: (2, 0.2, -0.2, 0.5, 0.8)}, 30)

    def by_age(self, case, number):
        dome = (*self.lines(4, -1, 1, 2, varies=0.08), self.one(-999, -3, -1002), self.one(-999, -1, -1010))
        walk = (-1000, 0, *self.lines(1, 0.5, varies=0.15), -999, -0.2, 0)
        head, values = self.one(
            (10, ()), (self.one(11, 11, 211), self.one((1, 40), (0, 9.5))),
            (self.one(12, 212), self.lines(3, 2, varies=0.15)),
            (self.one(20, 120), dome), (20, dome), ((17, self.one(6, -6)), walk), (16, (-0.5, 1.5)),
            (14, (-6, -3, -1, 2, 4, -999, 3, 1, 0, -999, -1, -1, -2)), (26, (1.2, 0.4, 0.3)),
            (18, (4.5, 0.05, 0.2, 1.5, -1, 0.1, 1.2, 2)), (19, (3, 1.5, 9, 0.8, 1, 0)),
            ((27, 3), (0, 0.8, -0.05, 1, 4, 9, -3, 0, -0.5)), ((41, 6), (3, 5, 0, 1, 1, 0.5, 0, -0.2, 0.1)),
            ((44, 2), (1, 2, self.one(3, 5), *((-0.2, 1, 0.5, 0.8, -1000) if case.sexes == 2 else (1, 0.5)))),
            *[((15, 1), ())] * (number > 1),
        )  # fmt: skip
        return self.pattern(case, head, values, {20: (0.5, 0.2, -0.2, 0.5, 0.8)}, 5)

    def pattern(self, case, head, values, shifts, knot):
        """The pattern's number, male option and special value, its parameters, and its male offsets."""
        number, special = head if isinstance(head, tuple) else (head, 0)
        male = self.rarely(0.25 * (case.sexes == 2), 0, 1, 2, *(3, 4) * 2 * (number in shifts))
        offsets = () if not male else (knot, 0.1, -0.2, 0.3) if male < 3 else shifts[number]
        return number, male, special, values, offsets

    def fleet(self, case, number, kind):
        fleet = Fleet(kind, self.randint(1, case.areas), self.one(1, 1, 2), self.one(30.0, 60.0, 120.0))
        flat, by_age = (0, 0, 0, (), ()), case.empirical or self.random() < 0.3
        curves = {
            "length": self.by_length(case, number) if not by_age or self.random() < 0.2 else flat,
            "age": self.by_age(case, number) if by_age or self.random() < 0.2 else flat,
        }
        discards = 3 if kind in (2, 4) else self.rarely(0.3 if kind == 1 else 0.03, 0, 1, 2, 2, 4 - 2 * by_age)
        discards *= not case.empirical or by_age
        top = self.one(2, 999, P(0.9, (0, 1)))
        kept = (*self.lines(*((2, 0.5) if by_age else (26, 3)), varies=0.15), top, 0.3) * (discards in (1, 2, 4))
        kept += (50, 3, -2) * (discards == 4) + (1, 1, self.one(0.4, 1), 0.2) * (discards in (2, 4))
        for axis, (pattern, male, special, values, offsets) in curves.items():
            sorts = (axis == "age") == by_age
            setattr(fleet, axis, (row(pattern, discards * sorts, male, special), *values, *kept * sorts, *offsets))
        if discards:
            fraction = discards != 3 and self.random() < 0.5
            errors = (0, -1, 5, *(-3,) * (fraction and kind == 1 and not case.fleets))
            fleet.discards = (2 if fraction else self.one(1, 3), self.choice(errors), 0.2 if fraction else 20.0)
        fleet.parts = (0,) if not discards else (0, 1) if discards == 3 else self.one((2, 1, 0), (2,))
        fleet.month = self.one(7, 7, 1, 4.5, 11, 1002.5, 0)
        kinds = ("lengths", "ages", "conditional", "means", "size_at_age", "sizes", "lengths", "ages")
        fleet.data = " ".join(self.sample(kinds, self.one(0, 1, 1, 2)))
        fleet.pooled = self.random() < 0.08
        fleet.comps = row(self.one(-1, 0, 0.02), self.one(1e-3, 1e-7), self.one(0, 0, 2), self.one(0, 0, 1), 0, 0, 1)
        if kind == 1:
            fleet.initial_catch = self.rarely(0.25, 0.0, 60.0)
            fleet.multiplier = self.rarely(0.06, None, self.line(1.1, 0.5))
        fleet.bycatch = row(self.one(1, 2), self.one("1 0 0", "2 0.03 0", "3 2008 2012"), 0)
        if kind == 3 or self.random() < 0.2:
            self.index(case, fleet)
        return fleet

    def index(self, case, fleet):
        units = self.rarely(0.2, self.one(0, 1), 30, 33, 34, *[2] * (fleet.kind != 3))
        error, link = self.rarely(0.2, 0, 1, 5, -1), self.rarely(0.25, 1, 0, 3, 5, 6)
        floats, extra = int(error >= 0 and self.random() < 0.4), self.one(0, 0, 1)
        earlier = [n for n, other in enumerate(case.fleets, 1) if other.index and other.index[2].endswith("0")]
        info = 2 if units == 34 else 0
        if earlier and units < 30 and error >= 0 and self.random() < 0.3:
            link, info, floats = self.one(2, 4), earlier[0], 0
        base = P(-1, (-12, 5), self.one(1, -1), (-1, 2, self.one(0, 2, 6))) if floats else self.line(-1, 0.15)
        more = {3: (0.1,), 4: (0.2,), 5: (0.05,), 6: (0.05, 0.1)}.get(link, ())
        settings = row(link, info, extra, self.one(0, 1), floats)
        fleet.index = (units, error, settings, 0.4 if error < 0 else base, *more, *[0.05] * extra)
        fleet.index_level = {2: 0.1, 34: 0.6}.get(units, 1000.0 if error >= 0 else 1.0)
        if error < 0 and units not in (2, 34):
            fleet.index = (*fleet.index[:3], 1e-4, *fleet.index[4:])

    def fleets(self, case):
        method, case.fleets = self.one(3, 3, 3, 4, 4, 2, 1), []
        kinds = [1, *self.sample([1, 1, 3, 3, 3, 2 if method in (2, 4) else 3], self.one(1, 1, 2))]
        kinds += [4] * (self.random() < 0.06)
        for number, kind in enumerate(self.rarely(0.1, kinds, kinds[::-1]), 1):
            case.fleets.append(self.fleet(case, number, kind))
        case.predation = (self.line(0.05, 0.5), *[1.0] * len(case.seasons) * (len(case.seasons) > 1)) * (4 in kinds)
        listed = [row(n, 0.05, self.one(1, 2, 99, -1)) for n, f in enumerate(case.fleets, 1) if f.kind <= 2]
        details = self.rarely(0.3, 0, f"1\n{1 + (case.fleets[0].kind > 2) * (len(kinds) - 1)} -2008 1 0.1 0.1 1")
        settings = {1: "0.9", 2: row(2.9, 0.06, self.one(1, 2), details), 3: row(self.one(2.9, 1.5), self.one(4, 2, 0))}
        settings[4] = row(2.9, *listed, "-9999 0 0 4")
        case.fishing = row(0.2, self.one(-2001, 2008, 2030), method, settings[method])
        if case.fleets[0].kind == 1 and case.seasons == (12,) and self.random() < 0.06:
            case.tags = (None,)

    def weighting(self, case):
        fleets = range(1, len(case.fleets) + 1)
        if self.random() < 0.25:
            fleet, error = self.choice(case.fleets), self.one(1, 2)
            fleet.comps = row(*fleet.comps.split()[:4], error, 1, 0.001)
            case.dispersion = (self.line(1.5),)
            if self.random() < 0.3:
                number = case.fleets.index(fleet) + 1
                case.by_partition = ("-1 0 -1 0.001 0 0 0 0 22", row(number, self.one(0, 1, 2), fleet.comps))
        if any("sizes" in fleet.data for fleet in case.fleets):
            case.sizes = (
                self.one(
                    (2, 3, 0, 0, (15, 24, 31, 40, 49)), (2, 3, 0, 0, (-20, 25, 26, 27, 34, 42)),
                    (1, 1, 0, 0, (-0.1, 0.3, 0.6, 1.0)), (2, 1, 0, 0, (0.1, 0.3, 0.5, 0.55, 0.6, 0.9)),
                    (2, 2, 0, 0, (0.3, 0.8, 1.4, 2.2)), (2, 4, 0, 0, (-6, 10, 13, 17)),
                ),
            )  # fmt: skip
        case.range_method = self.one(1, 2, 3) if case.length_bins == "2 2 6 60" and case.data_bins[0] == 14 else 1
        if case.length_bins == "1":
            case.range_method = 3
        adjustments = [(kind, 0.1 if kind < 4 else self.one(0.5, 2, 0.02)) for kind in self.sample(range(1, 8), 3)]
        case.adjustments = "\n".join(row(kind, self.choice(fleets), value) for kind, value in adjustments)
        kinds = self.sample([1, 2, 3, 4, 5, 7, 8, 9, 10, 11, 12, 17, 18], 3)
        changes = [row(k, self.choice(fleets), self.one(1, 1, 2, 5), self.one(0.5, 2, 0), 1) for k in kinds]
        sd_offset = self.one(1, 1, 0) or int(case.recruitment[0].phase > 0)
        case.lambdas = "\n".join([row(self.one(1, 2, 5, 15), sd_offset), *changes])
        case.all_priors, case.last_phase = self.one(0, 1), self.rarely(0.15, 10, 0, 1, 3, 25)
        case.retrospective = self.rarely(0.12, 0, -1, -3)

    def years(self):
        return self.one("0 0", "0 0", "-3 0", "2003 2010", "-999 0", "2012 2012")

    def advice(self, case):
        units = self.one(0, 1, 2, 3, "4 3 7", "5 3 7")
        method, benchmarks = self.one(1, 1, 2, 3, 4, 4, 5, 0, -1), self.one(1, 1, 1, 2, 0)
        f_basis = self.randrange(4) * bool(benchmarks)
        case.reporting = row(self.one(1, 1, 0, 2, 3, 4), self.one(1, 0.4), self.randrange(6), units, f_basis)
        case.benchmarks = row(
            benchmarks, self.one(2, 2, 2, 1, 3, 4), self.one(0.4, 0.3), 0.35,
            *(self.years() for _ in range(5)), self.one(1, 2) if method > 0 else 1,
        )  # fmt: skip
        fisheries = [n for n, fleet in enumerate(case.fleets, 1) if fleet.kind == 1]
        averages = row(self.years(), self.years(), "2003 2007", self.one(0, 0, 1))
        averages = self.rarely(
            0.3, averages, f"-12345 10 1 {self.years()} 11 1 {self.years()} 12 1 2003 2007 -9999 0 0 0"
        )
        rule = row(self.one(0, 1, 2, 3, 4), 0.4, 0.1, self.one(1, 0.9, "-1 2013 0.9 2015 0.7 -9999 0"))
        loops = row(
            self.one(3, 3, 2, 1), self.one(3, 1), self.one(0, 0, 1, 2, 3, 4), self.one(1, 0.8), self.one(0, 1, 2)
        )
        relative = row(2, self.one(2, 3, 5, 6), *(row(1, n, 1 / n) for n in fisheries), "-9999 0 0")
        relative = self.rarely(0.2 * (method != 4), row(1, self.one(2, 3, 5, 6)), relative)
        caps = row(self.rarely(0.1, "", row(fisheries[0], 60)), "-9999 0", self.rarely(0.05, "", "1 150"), "-9999 0")
        groups = self.rarely(0.1, "-9999 0", row(*(row(n, 1) for n in fisheries), "-9999 0 2014 1 -9999 0"))
        basis = self.one(2, 3, 99)
        catches = self.rarely(0.4, "", row(2013, 1, fisheries[0], 0.05 if basis == 99 else 70))
        error = self.rarely(0.1 * (case.deviations[0] != "0"), 0, 0.2)  # without deviations, SS3's labels slip
        case.forecast = row(
            method, self.one(1, 3, 4), self.one(1, 0.1), averages, rule, loops, self.one(2050, 2014),
            error, "0 0 0", relative, caps, groups, basis, catches, "-9999 0 0 0",
        )  # fmt: skip

    def changing_biology(self, case):
        """Rates that go on changing, or whose changes are still passing through the ages, when the forecast begins."""
        part = self.one("growth", "growth", "growth", "mortality", "maturity", "weight", "cohort")
        if part == "cohort":
            case.cohort = P(1, (0.1, 10), dev=(1, 2001, self.one(2010, LAST, LAST + 3), 3), more=(0.1, 0))
        elif part == "weight":
            case.weight = self.line(1e-5, 1.0)
        elif case.offsets < 3 and len(lines := list(getattr(case, part))) > 1:
            place = self.randrange(1, min(len(lines), 4))
            if value := getattr(lines[place], "value", lines[place]):
                lines[place] = self.line(value, 1.0)
                setattr(case, part, tuple(lines))

    def long_forecast(self, case):
        """As assessments have it: a decade, with the catches of its first years given for every fishery."""
        if self.random() < 0.6:
            self.changing_biology(case)
        fisheries = [n for n, fleet in enumerate(case.fleets, 1) if fleet.kind == 1]
        factors = [row(factor, self.one(1, 1, 0), self.years()) for factor in self.sample((1, 4, 5, 10), 2)]
        factors = [x for x in factors if case.moves not in ("", "0") or x[0] != "5"]
        averages = self.one(
            row(self.years(), self.years(), self.years(), self.one(0, 0, 1)),
            row(-12345, *factors, "11 1", self.years(), "12 1", self.years(), "-9999 0 0 0"),
        )
        levels = self.one("0.4 0.1", "0.4 0.1", "-1 0.1", "0.8 -0.1 0.2", "0.01 0.001")
        rule = row(self.one(1, 3, 3, 2, 0), levels, self.one(1, 0.956, "-1 2013 1 2015 0.93 2018 0.9 -9999 0"))
        loops = row(self.one(3, 3, 2), 3, self.one(0, 0, 0, 1, 2, 4), 1, self.one(0, 1, 2))
        basis, seasons = self.one(2, 2, 3, 99, -1), range(1, len(case.seasons) + 1)
        catches = []
        for year, season, fleet in itertools.product(range(LAST + 1, LAST + self.one(1, 3, 3, 6)), seasons, fisheries):
            own = self.one(2, 3, 99) if basis < 0 else basis
            amount = self.rarely(0.1, 1, 0) * (0.04 if own == 99 else 40 / len(seasons))
            catches.append(row(year, season, fleet, amount, *[own] * (basis < 0)))
        case.forecast = row(
            self.one(1, 1, 1, 2, 3, 4), self.one(6, 10, 12), 1, averages, rule, loops, "2050 0 0 0 0 1 2",
            "-9999 0 " * 3, basis, *catches, "-9999 0 0 0", *[0] * (basis < 0),
        )  # fmt: skip
        case.benchmarks = row(1, *case.benchmarks.split()[1:])
        case.weight_years = (*range(FIRST, LAST + 3), -LAST - 3)


def random_case(seed):
    draw, case = Draw(seed), Case()
    for part in (draw.structure, draw.biology, draw.recruitment, draw.fleets, draw.weighting, draw.advice):
        part(case)
    case.edits = tuple(draw.sample(TYPING, draw.one(0, 1, 2, 3)))
    if draw.random() < 0.5:
        draw.long_forecast(case)
    return case
