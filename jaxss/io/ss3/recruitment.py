"""The recruitment section of a control file."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.param import InYear, Param
from jaxss.estimation.parameters.variation import Blocks
from jaxss.io.ss3.biology import settlements
from jaxss.io.ss3.biology_section import BiologySection
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.forecast_file import RECRUITMENT, ForecastFile
from jaxss.io.ss3.parameter_lines import ParameterLines, located
from jaxss.io.ss3.time_variation import TimeVariation
from jaxss.io.ss3.tokens import Tokens, depart, truncated
from jaxss.stock.biology import stock_recruit as curves
from jaxss.stock.biology.recruitment import BiasRamp, LateRecruitment, RecruitDeviations, Recruitment

_CURVES: dict[int, tuple[Callable[..., curves.StockRecruit], list[str]]] = {
    2: (curves.Ricker, ["Ricker_beta"]),
    3: (curves.BevertonHolt, ["BH_steep"]),
    4: (lambda log_r0, _: curves.ConstantRecruitment(log_r0), ["SCAA_null"]),
    5: (curves.HockeyStick, ["hockey_infl", "hockey_min_R"]),
    6: (lambda log_r0, steepness: curves.BevertonHolt(log_r0, steepness, flat_top=True), ["BH_flat_steep"]),
    7: (curves.PrerecruitSurvival, ["surv_zfrac", "surv_Beta"]),
    8: (curves.Shepherd, ["steepness", "Shepherd_c"]),
    9: (curves.RickerPower, ["RkrPower_steep", "RkrPower_gamma"]),
    10: (
        lambda _, __, *parts: curves.BevertonHoltAlphaBeta(*parts),
        ["BH_steep_derived", "BH_ln(alpha)", "BH_ln(beta)"],
    ),
}
_LATE_BASES: dict[int, Literal["curve", "unfished", "mean"]] = {1: "curve", 2: "unfished"}
CONSTANT, SURVIVAL, ALPHA_BETA = 4, 7, 10
AFTER_ALL = 0  # the phase setting that frees late deviations after everything else


def ramp_fractions(years: np.ndarray, ramp: Sequence[float]) -> np.ndarray:
    """The part of the bias correction in each year, from the ramp's four years and its top."""
    a, b, c, d, top = ramp
    with np.errstate(all="ignore"):
        rules = [years <= a, years <= b, years <= c, years <= d]
        fractions = np.select(rules, [0, top * (years - a) / (b - a), top, top - top * (years - c) / (d - c)], 0)
    return {-1.0: 1.0, -2.0: 1.0, -3.0: 0.0}.get(top, fractions) + 0 * years


class RecruitmentSection:
    """The spawner-recruit lines, and the early, main and late deviations."""

    def __init__(
        self,
        read: Tokens,
        parms: ParameterLines,
        time: TimeVariation,
        data: DataFile,
        forecast: ForecastFile,
        last_year: int,
    ) -> None:
        """`last_year` is the last with data, which a retrospective moves."""
        self.parms, self.data, self.forecast = parms, data, forecast
        self.curve, self.where = read.option("Spawner-recruit option", _CURVES), read.where
        self.initial_from_curve = read.integer("whether steepness applies to the initial equilibrium") != 0
        read.number("the unused recruitment option")
        names = [
            "LN(R0)" + "_derived" * (self.curve == ALPHA_BETA),
            *_CURVES[self.curve][1],
            "sigmaR",
            "regime",
            "autocorr",
        ]
        *self.curve_lines, self.sigma, self.regime, self.rho = parms.read_lines(
            "SRparm", [f"SR_{name}" for name in names]
        )
        time.ignore([self.sigma, self.rho])
        time.attach([*self.curve_lines, self.regime])
        self.kind = read.integer("the recruitment deviation option", 0)
        if self.kind > 4:
            note(f"as in SS3, deviation option {self.kind} acts as option 3.", read.where)
            self.kind = 3
        first, last = (
            read.integer("the first year of main deviations"),
            read.integer("the last year of main deviations"),
        )
        phase = read.integer("the phase of main deviations")
        ramp = data.first_year - 1000, data.first_year - data.max_age, last, data.last_year + 1, 1
        options = np.array([0, -4, 0, 1, *ramp, 0, -5, 5, 0])  # SS3's defaults for the advanced options
        if sets := read.count("the advanced recruitment flag"):
            options = read.numbers(13 * sets, "the advanced recruitment options")[:13]
            options[:3] = [truncated(value, "an advanced recruitment option", read.where) for value in options[:3]]
        self.late_weight, self.ramp, self.bounds = (
            float(options[3]),
            options[4:9],
            (float(options[10]), float(options[11])),
        )
        self.phases = [options[1], phase, options[2]] if self.kind else [-4, -3, -4]
        given = [phase, options[1] if self.kind else 0]  # SS3 runs these phases even if they have no deviations
        self.idle_phase = int(max(x * (x <= parms.last_phase) for x in (0, *given)))
        self.first, self.last = max(first, data.first_year - data.max_age), min(last, last_year)
        self.cycle = parms.read_lines("recdev_cycle_parm", [f"RecrDev_Cycle_{i + 1}" for i in range(int(options[9]))])
        self._vectors(int(options[0]), read)
        self.given = read.matrix(max(int(options[12]), 0), 2, "the recruitment deviations to read").truncated(0)
        lines = {year: line for years, vector in self.series for year, line in zip(years, vector, strict=True)}
        for year, value in self.given.rows:
            if year in lines:
                lines[year].initial = value

    def _vectors(self, early_start: int, read: Tokens) -> None:
        data, parms = self.data, self.parms
        start = (
            max(early_start + self.first * (early_start < 0), data.first_year - data.max_age)
            if early_start
            else self.first
        )
        if start > self.first or (self.kind and self.last < self.first):
            read.fail("the years of recruitment deviations above are out of order. Correct them.")
        forecasts = bool(self.kind) and self.forecast.years > 0
        spans = [
            range(start, self.first),
            range(self.first, self.last + 1 if self.kind else 0),
            range(self.last + 1, self.forecast.final_year + 1 if forecasts else 0),
        ]

        def label(era: str, year: int) -> str:
            if year < data.first_year:
                return f"{era}_InitAge_{data.first_year - year}"
            return f"ForeRecr_{year}" if year > data.last_year else f"{era}_RecrDev_{year}"

        blocks = "recdev_early", "recdev1" if self.kind == 1 else "recdev2", "Fcast_recruitments"
        self.series = [
            (years, parms.add_vector(block, [label(era, year) for year in years], self.bounds, phase))
            for era, block, years, phase in zip(("Early", "Main", "Late"), blocks, spans, self.phases, strict=True)
        ]
        years = range(data.last_year + 1, self.forecast.final_year + 1 if self.forecast.implementation_sd > 0 else 0)
        self.implementation = parms.add_vector(
            "Fcast_impl_error", [f"Impl_err_{year}" for year in years], (-1, 1), self.phases[2]
        )

    def place_late_phase(self, estimated: bool) -> None:
        """Call it once every line is read."""
        if self.phases[2] == AFTER_ALL:
            phase = (max(1, self.idle_phase, *map(self.parms.phase_of, self.parms.lines)) + 1) * (
                estimated and self.parms.last_phase > 0
            )
            self.parms.set_phases |= dict.fromkeys((*self.series[2][1], *self.implementation), phase)

    def _bias_ramp(self) -> BiasRamp:
        years = np.array([year for span, _ in self.series for year in span])
        if self.curve == CONSTANT or not self.kind or not len(years):
            return BiasRamp(fractions=(0.0,))
        fractions, top = ramp_fractions(years, self.ramp.tolist()), self.ramp[-1]
        estimated = np.concatenate(
            [np.full(len(span), phase >= 0) for (span, _), phase in zip(self.series, self.phases, strict=True)]
        )
        fractions = (
            fractions
            * (estimated | np.isin(years, self.given.rows[:, 0]))
            * ((years <= self.data.last_year) | (top == -1))
        )
        bends = np.abs(np.diff(fractions, 2, prepend=np.inf, append=np.inf)) > 1e-12 if len(years) > 1 else [True]
        return BiasRamp(tuple(years[bends]), tuple(fractions[bends]))

    def _late_rule(self) -> LateRecruitment | None:
        forecast = self.forecast
        if not forecast.recruitment or self.curve == SURVIVAL:
            return None
        basis = _LATE_BASES.get(forecast.recruitment, "mean")
        years = forecast.averages[RECRUITMENT] if basis == "mean" else None
        if years and years[1] > self.last:
            starter = self.parms.starter
            peeled = starter.retrospective < 0 and self.last == self.data.last_year + starter.retrospective
            raise InputError(
                f"{'after this peel ' * peeled}the main recruitment deviations end in {self.last}, but "
                f"{forecast.read.source} averages recruitment to {years[1]}, and SS3 stops too. End that earlier.",
                starter.retrospective_where if peeled else self.where,
            )
        return LateRecruitment(self.last + 1, basis, forecast.recruitment_multiplier, years)

    def _regime(self) -> Param | float:
        parms, line, before = self.parms, self.regime, self.data.first_year - 1
        regime = parms.param(line)
        only_initial = line.changes == {before, before + 1} and not line.value and line.phase < 0
        if self.curve != SURVIVAL or only_initial or (line.is_constant and not line.value):
            return regime
        if not parms.mode.follows_ss3("the survival curve takes the regime", "leaves it out", self.where):
            return regime
        if self.forecast.years > 0:
            depart("the regime is left out of the forecast too", "lets it act there", self.where)
        initial = Blocks((before,), (InYear(regime, before),), (before,))
        return Param(0.0, phase=-1, name="regime_of_the_initial_stock", varies=(initial,)) if line.effects else 0.0

    def _curve(self) -> curves.StockRecruit:
        steepness = self.curve_lines[1]
        if self.curve == 3 and steepness.phase < 0 and steepness.value > 1:
            note("as in SS3, a fixed steepness above 1 acts as 1.", steepness.where)
            return curves.BevertonHolt(self.parms.param(self.curve_lines[0]), 1.0)
        return _CURVES[self.curve][0](*self.parms.params(self.curve_lines))

    def _unfished_renewed_in(self, biology_varies: bool) -> tuple[int, ...]:
        """Once a line has begun to vary, SS3 forgets the years in which only the lines above it change."""
        years = range(self.data.first_year, self.forecast.final_year + 1)
        wanted: set[int] = set()
        kept: set[int] = set()
        for line in self.curve_lines:
            if changes := {max(year, years[0]) for year in line.changes}:
                wanted |= changes
                kept = {year for year in kept if year < min(changes)} | changes
        here, there = "R0 and unfished spawning follow every change of the curve", "misses those of its earlier lines"
        missed = bool((wanted - kept) & set(years))
        misses = missed and self.parms.mode.follows_ss3(here, there, self.curve_lines[0].where)
        # A logistic link acts even where its variable is zero, as it is before its first year.
        if (
            not misses
            and kept
            and min(kept) > years[0]
            and any(x.time_settings[0] // 100 == 4 for x in self.curve_lines)
        ):
            here, there = "R0 follows a logistic link from the first year", "starts with its variable's first year"
            misses = self.parms.mode.follows_ss3(here, there, self.curve_lines[0].where)
        # Blocks change the curve in each year that they name. A trend, or a series with gaps, need not.
        smooth = any(line.time_settings[0] or line.time_settings[5] < 0 for line in self.curve_lines)
        here, there = "unfished spawning follows the biology when the curve changes", "renews it in more years"
        if not misses and biology_varies and smooth:
            misses = self.parms.mode.follows_ss3(here, there, self.curve_lines[0].where)
        return tuple(sorted(kept)) if misses else ()

    def _loses_settlers(self, biology: BiologySection) -> bool:
        rows, here = biology.settlements, "recruits settle two years or more after spawning"
        for i in np.flatnonzero(rows.rows[:, 3] + (rows.rows[:, 1] >= 13) > 1)[:1]:
            if self.forecast.years > 2 and self.forecast.loops > 1:
                depart(here, "sets a forecast's catches with those that an earlier pass left", rows.where(i))
            return self.parms.mode.follows_ss3(here, "loses a year of them", rows.where(i))
        return False

    def build(self, biology: BiologySection) -> Recruitment:
        parms = self.parms
        if self.curve == SURVIVAL and self.kind > 2:
            depart("the survival curve takes deviation options 3 and 4", "applies them in part", self.where)
        if not self.kind and self.rho.value and any(line.value for line in self.series[0][1][-1:]):
            depart("there are no main deviations", "penalises their zeros for the autocorrelation", self.rho.where)
        if self.curve == ALPHA_BETA:
            for line in self.curve_lines[:2]:
                line.freeze()
        penalised = [
            line.prior_sd > 0 and bool(parms.phase_of(line) or parms.starter.all_priors) for line in self.cycle
        ]
        in_part = (
            any(penalised)
            and not all(penalised)
            and parms.mode.follows_ss3(
                "the whole cycle is drawn to average one", "penalises only some of these lines", self.cycle[0].where
            )
        )
        early, main, late = (
            RecruitDeviations(
                years[0], parms.array(f"{era}_RecrDev", lines, sum_to_zero=era == "Main" and self.kind == 1)
            )
            if lines
            else None
            for era, (years, lines) in zip(("Early", "Main", "Late"), self.series, strict=True)
        )
        with located(self.where):
            return Recruitment(
                self._curve(),
                parms.param(self.sigma),
                main,
                early,
                late,
                self._bias_ramp(),
                autocorrelation=parms.param(self.rho)
                if self.rho.initial or self.rho.phase > 0 or (self.kind > 2 and self.rho.value)
                else None,
                deviations_from="unfished" if self.kind > 2 else "curve",
                sum_penalty=float(self.kind == 4),
                late_weight=self.late_weight,
                late_rule=self._late_rule(),
                regime=self._regime(),
                cycle=parms.params(self.cycle),
                cycle_weight=1e4 * any(penalised),
                cycle_penalised=tuple(penalised) * in_part,
                settlements=settlements(biology),
                loses_waiting=self._loses_settlers(biology),
                unfished_renewed_in=self._unfished_renewed_in(biology.counts_as_varying()),
                fraction_female=parms.params(biology.fraction_female),
                initial_from_curve=self.initial_from_curve,
                spawning_offset=0.1,
            )
