"""The control file from its top to the seasonal effects: settings and parameter lines."""

import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters.param import InYear, Param, Quantity
from jaxss.estimation.parameters.variation import Blocks
from jaxss.io.ss3.data_file import PREDATOR, DataFile
from jaxss.io.ss3.parameter_lines import Line, ParameterLines
from jaxss.io.ss3.time_variation import TimeVariation
from jaxss.io.ss3.tokens import Tokens, refuse

_FECUNDITY_LABELS = {
    1: ("Eggs/kg_inter", "Eggs/kg_slope_wt"),
    2: ("Eggs_scalar", "Eggs_exp_len"),
    3: ("Eggs_scalar", "Eggs_exp_wt"),
    4: ("Eggs_intercept", "Eggs_slope_len"),
    5: ("Eggs_intercept", "Eggs_slope_Wt"),
}
_SEASONAL_LABELS = ("F-WL1", "F-WL2", "F-Mat1", "F-Mat1", "F-Fec1", "F-Fec1", "M-WL1", "M-WL2", "L1", "VBK")
_PLATOON_SHARES = {3: (0.15, 0.70, 0.15), 5: (0.031, 0.237, 0.464, 0.237, 0.031)}


class BiologySection:
    """The settings and parameter lines of biology. A "kind" is one sex of one growth pattern, females first."""

    def __init__(self, read: Tokens, parms: ParameterLines, data: DataFile, final_year: int) -> None:
        self.read, self.parms, self.data = read, parms, data
        self.empirical = read.option("Empirical weight flag", (0, 1)) == 1
        self.empirical_where = read.where
        self._structure(read)
        self.time = TimeVariation(read, parms, data, final_year)
        self._mortality(read)
        self._growth(read)
        self._reproduction(read)
        self.offsets = read.option("Parameter offset approach", (1, 2, 3))
        first = len(parms.lines)
        self.kinds = [
            self._kind_lines(sex, pattern) for sex in range(data.sexes) for pattern in range(1, self.patterns + 1)
        ]
        self._shared_lines()
        self.time.forbid([line for kind in self.kinds for line in kind["spread"]] + self.platoon_ratio)
        self.time.attach(parms.lines[first:])
        flags, seasons = read.numbers(10, "the seasonal effects"), range(1, len(data.seasons) + 1)
        self.seasonal = [
            parms.read_lines("MGparm", [f"{label}_seas_{s}" for s in seasons] * bool(flag > 0), 7)
            for label, flag in zip(_SEASONAL_LABELS, flags, strict=True)
        ]
        for unused in (2, 3, 4, 5, 8):
            if any(line.value or line.phase > 0 for line in self.seasonal[unused]):
                note(
                    "as in SS3, a seasonal effect on maturity, fecundity or L1 does nothing.",
                    self.seasonal[unused][0].where,
                )

    def _changes(self, *parts: str) -> set[int]:
        return {year for kind in self.kinds for part in parts for line in kind[part] for year in line.changes}

    def varies(self, part: str) -> bool:
        """Whether any line of this part, such as "mortality", changes over time."""
        return bool(self._changes(part))

    def _multiplier_years(self, line: Line) -> set[int]:
        pattern = int(line.time_settings[5])
        blocks = self.time.designs[pattern - 1] if pattern > 0 else []
        return line.changes | {year for start, end in blocks for year in range(start, end + 1)}

    def catch_multiplier(self, fleet: int) -> Quantity:
        """In a year when none is renewed, SS3 goes back to the first year's."""
        line, first = self.multipliers[fleet], self.data.first_year
        multiplier, years = self.parms.param(line), tuple(range(first, self.data.last_year + 1))
        renewed = set().union(*map(self._multiplier_years, self.multipliers.values()))
        own = self._multiplier_years(line)
        unlike_the_first = {first, first + 1} <= own or line.time_settings[1] > 20
        stale = [year for year in years if min(own, default=np.inf) < year and year not in renewed]
        here, there = "the catch multiplier varies as the file asks", "takes the first year's in years of no change"
        if not (unlike_the_first and stale and self.parms.mode.follows_ss3(here, there, line.where)):
            return multiplier
        blocks = Blocks(years, tuple(InYear(multiplier, first if year in stale else year) for year in years))
        return Param(1.0, phase=-1, name=f"catch_multiplier_as_in_ss3_{fleet}", varies=(blocks,))

    def counts_as_varying(self) -> bool:
        """Whether SS3 takes the biology to change over time, as it does any empirical weights."""
        return self.empirical or any(line.effects for line in self.parms.lines if line.block == "MGparm")

    def first_growth_change(self) -> int | None:
        years = self._changes("growth", "multipliers") | self.cohort_growth.changes
        return min((year for year in years if year > self.data.first_year), default=None)

    def recruits_may_spawn(self) -> bool:
        """Whether fish can have spawning output at age 0. With empirical weights, that is for their file to say."""
        return self.empirical or (
            bool(self.maturities[:, 0].any()) if self.maturity == 4 else not self.first_mature_age
        )

    def size_changes(self) -> set[int]:
        """The years in which SS3 works out weights at age anew."""
        first = self.first_growth_change() or self.data.last_year + 1
        return self._changes("weight", "maturity", "fecundity") | set(range(first, self.data.last_year + 1))

    def _structure(self, read: Tokens) -> None:
        data = self.data
        self.patterns = read.integer("the number of growth patterns", 1, 50)
        platoons = read.option("Number of platoons", (1, 3, 5))
        self.sd_ratio = 1.0
        self.shares: tuple[float, ...] = (1.0,)
        if platoons > 1:
            self.sd_ratio, shares = (
                read.number("the platoons' sd ratio"),
                read.numbers(platoons, "the platoons' shares"),
            )
            self.shares = _PLATOON_SHARES[platoons] if shares[0] < 0 else tuple(shares)
        self.distribution = read.option("Recruitment distribution method", (2, 3, 4))
        read.number("the recruitment area option")
        count = read.integer("the number of settlements", 0, 1 if self.distribution == 4 else 1000)
        if read.integer("the interaction flag") == 1 and self.distribution == 2:
            refuse("An interaction in the recruitment distribution", "Use method 3.", read.where)
        self.settlements = read.matrix(count, 4, "the settlements").truncated(0, 2, 3)
        self.settlements.whole(0, "the growth pattern", 1, self.patterns)
        self.settlements.whole(2, "the area", 1, data.areas)
        self.timings = list(dict.fromkeys((month, age) for _, month, _, age in self.settlements.rows.tolist())) or [
            (1.0, 0.0)
        ]
        moves = read.count("the number of movements") if data.areas > 1 else 0
        self.first_moving_age = read.number("the first age that moves") if moves else 0.0
        self.moves = read.matrix(moves, 6, "the movements").truncated(0, 1, 2, 3)

    def _mortality(self, read: Tokens) -> None:
        self.mortality, self.mortality_where = read.option("Natural mortality option", range(7)), read.where
        self.mortality_labels, self.mortality_settings = ["NatM_uniform_"], np.zeros(0)
        if self.mortality == 1:
            self.mortality_settings = read.numbers(read.integer("the number of break points", 1), "the break points")
            self.mortality_labels = [f"NatM_break_{i + 1}_" for i in range(len(self.mortality_settings))]
        elif self.mortality in (2, 6):
            self.mortality_settings = read.numbers(1 if self.mortality == 2 else 2, "the Lorenzen reference ages")
            self.mortality_labels = ["NatM_Lorenzen_" if self.mortality == 2 else "NatM_Lorenzen_average"]
            if int(self.mortality_settings[0]) > self.data.max_age:
                read.fail("the Lorenzen reference age is above the oldest age. Lower it, or raise the oldest age.")
        elif self.mortality in (3, 4):
            self.mortality_settings = read.matrix(
                self.patterns * self.data.sexes, self.data.max_age + 1, "mortality at age"
            ).rows
            self.mortality_labels = []
        elif self.mortality == 5:
            own_ogive = read.option("Maturity-linked mortality option", (1, 2, 3)) == 3
            self.mortality_labels = [
                f"NatM_{name}_" for name in ("juv", "power", "infl", "mature", "L50", "slope")[: 4 + 2 * own_ogive]
            ]

    def _growth(self, read: Tokens) -> None:
        self.growth, self.growth_where = read.option("Growth model", (1, 2, 3, 4, 5, 8)), read.where
        self.age_young, self.age_old, self.plus_decay, _ = read.numbers(4, "the growth settings")
        if self.growth == 8:
            self.age_young, self.age_old = 0.0, 999.0
        count = read.integer("the number of K multipliers", 1) if self.growth in (3, 4, 5) else 0
        self.k_ages = [read.integer("an age for K", 0) for _ in range(count)]
        self.k_ages_where = read.where
        self.added_sd = read.number("the constant added to the sd of length")
        self.spread = read.option("CV pattern", range(5))

    def _reproduction(self, read: Tokens) -> None:
        self.maturity = (
            read.integer("the maturity option") if self.empirical else read.option("Maturity option", (1, 2, 3, 4, 6))
        )
        width = {3: self.data.max_age + 1, 4: self.data.max_age + 1, 6: len(self.data.length_bins)}.get(
            self.maturity, 0
        )
        self.maturities = read.matrix(self.patterns, width, "the maturity values").rows
        self.first_mature_age = read.integer("the first mature age", 0)
        self.fecundity = read.option("Fecundity option", range(int(not self.empirical), 6))
        self.sex_change = read.option("Hermaphroditism option", (-1, 0, 1))
        if self.sex_change:
            self.sex_change_timing, self.male_spawning = read.numbers(2, "the hermaphroditism settings")
            self.sex_change_where = read.where

    def _kind_lines(self, sex: int, pattern: int) -> dict[str, list[Line]]:
        suffix = f"{('Fem', 'Mal')[sex]}_GP_{pattern}"
        k = {3: "VonBert_K_young", 4: "VonBert_K_old", 5: "VonBert_K_old"}.get(self.growth, "VonBert_K")
        growth = ["L_at_Age0", "Linf", "rmax", "Cessation"] if self.growth == 8 else ["L_at_Amin", "L_at_Amax", k]
        spread = [("CV_young", "CV_old"), ("SD_young", "SD_old"), ("lnSD_young", "LnSD_old")][self.spread // 2]
        names = {
            "growth": growth + ["Richards"] * (self.growth == 2),
            "multipliers": [],
            "spread": spread,
            "weight": ("Wtlen_1", "Wtlen_2"),
            "maturity": () if sex else ("Mat50%", "Mat_slope"),
            "fecundity": () if sex else _FECUNDITY_LABELS.get(self.fecundity, ()),
        }
        labels = {"mortality": [name + suffix for name in self.mortality_labels]}
        labels |= {part: [f"{name}_{suffix}" for name in words] for part, words in names.items()}
        labels["multipliers"] = [
            f"Age_K_{'each' if self.growth == 5 else 'mult'}_{suffix}_a_{age}" for age in self.k_ages
        ]
        return {part: self.parms.read_lines("MGparm", words) for part, words in labels.items()}

    def _shared_lines(self) -> None:
        data, patterns = self.data, range(1, self.patterns + 1)

        def lines(labels: list[str]) -> list[Line]:
            return self.parms.read_lines("MGparm", labels)

        self.sex_change_lines = lines(["Herm_Infl_age", "Herm_stdev", "Herm_asymptote"] * abs(self.sex_change))
        shares = [f"GP_{gp:g}_area_{area:g}_month_{int(month)}" for gp, month, area, _ in self.settlements.rows]
        if self.distribution == 2:
            shares = [f"GP_{p}" for p in patterns] + [f"Area_{a + 1}" for a in range(data.areas)]
            shares += [f"month_{int(month)}" for month, _ in self.timings]
        self.share_lines = lines([f"RecrDist_{name}" for name in shares] * (self.distribution != 4))
        (self.cohort_growth,) = (cohort,) = lines(["CohortGrowDev"])
        if cohort.initial == 0 or cohort.lower == cohort.upper:
            cohort.lower, cohort.upper, cohort.initial = 0.1, 10.0, 1.0
            cohort.freeze()
        self.move_lines = [
            lines([f"MoveParm_{end}_seas_{s:g}_GP_{gp:g}from_{a:g}to_{b:g}" for end in "AB"])
            for s, gp, a, b, _, _ in self.moves.rows
        ]
        self.platoon_ratio = lines(["Platoon_SD_Ratio"] * bool(self.sd_ratio < 0))
        self.ageing_lines = lines([f"AgeKeyParm{i}" for i in range(1, 8)] * bool((data.ageing.rows[1::2, 0] < 0).any()))
        self.multipliers = {
            f.number: lines([f"Catch_Mult:_{f.number}_{f.name}"])[0] for f in data.fisheries if f.has_multiplier
        }
        self.fraction_female = lines([f"FracFemale_GP_{p}" for p in patterns])
        seasons = [f"_s{s + 1}" for s in range(len(data.seasons))] * (len(data.seasons) > 1)
        predators = [fleet.number for fleet in data.fleets if fleet.kind == PREDATOR]
        self.predation = {
            number: lines([f"M2_pred{i + 1}{s}" for s in ["", *seasons]]) for i, number in enumerate(predators)
        }
