"""forecast.ss, as settings."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from jaxss.base.errors import note
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.tokens import END, Tokens
from jaxss.stock.assessment.checks import LIMITS

MORTALITY, SHARES, MOVEMENT, SELECTIVITY, RELATIVE_F, RECRUITMENT = 1, 4, 5, 10, 11, 12
_PATHS = {
    MORTALITY: "advice.forecast.mortality_years",
    SHARES: "advice.forecast.share_years",
    MOVEMENT: "advice.forecast.movement_years",
    SELECTIVITY: "advice.forecast.selectivity_years",
    RELATIVE_F: "advice.forecast.relative_f_years",
    RECRUITMENT: "recruitment.late_rule.mean_years",
}


class Years(tuple[int, int]):
    """A span, which remembers whether the file counted each end from the last year."""

    relative = True, True


class ForecastFile:
    """The settings of forecast.ss, with SS3's option numbers and with relative years made absolute."""

    def __init__(self, path: Path, data: DataFile) -> None:
        self.read, self._first, self._last = Tokens(path, data.mode.as_ss3), data.first_year, data.last_year
        read = self.read
        self.benchmarks, self.msy = max(read.integer("the benchmark option"), 0), read.option("MSY option", range(6))
        self.economics = None
        if self.msy == 5:
            self.msy_units = read.integer("the unit of MSY")
            self.economics = read.listing(4, "the costs and prices", ends_below=-9998)
        self.spr_target, self.biomass_target = read.number("the SPR target"), read.number("the biomass target")
        self.biomass_limit = read.number("the biomass limit") if self.benchmarks == 3 else None
        self.benchmark_years = [self._years([read.integer("a benchmark year") for _ in range(2)]) for _ in range(5)]
        self.years_where = read.where
        if (basis := read.integer("the basis of the benchmarks' relative F")) not in (1, 2):
            doubt = "is taken as 2, as in SS3. Check for a line too many or too few above."
            note(f"the basis of the benchmarks' relative F is {basis}, and {doubt}", read.where)
        self.benchmark_f_as_forecast = basis != 1
        self.method, self.method_where = max(read.integer("the forecast option"), -1), read.where
        self.years = 1 + min(self.method, 0)
        self.averages = {RELATIVE_F: self._years((0, 0)), RECRUITMENT: self._years((-999, 0))}
        self.loops, self.first_loop_with_deviations, self.recruitment, self.recruitment_multiplier = 2, 1, 0, 1.0
        self.implementation_sd = 0.0
        if self.method > 0:
            self._forecast(read, data)
        self.final_year = self._last + self.years

    def _years(self, pair: Iterable[float], ordered: bool = False) -> Years:
        given = [int(year) for year in pair]
        first, last = (self._first if y == -999 else y + self._last * (y <= 0) for y in given)
        first, last = (min(max(year, self._first), self._last) for year in (first, last))
        span = Years((first, max(first, last) if ordered else last))
        span.relative = -999 != given[0] <= 0, -999 != given[1] <= 0
        return span

    def relative_years(self) -> tuple[str, ...]:
        """As a `Model` lists them."""
        kinds = ("biology", "selectivity", "relative_f", "distribution")
        spans = {f"advice.reference_points.{x}_years": y for x, y in zip(kinds, self.benchmark_years, strict=False)}
        spans |= {_PATHS[kind]: span for kind, span in self.averages.items() if kind in _PATHS}
        ends = {(True, True): "", (True, False): ".0", (False, True): ".1"}
        return tuple(path + ends[span.relative] for path, span in spans.items() if any(span.relative))

    def _averages(self, read: Tokens) -> None:
        if (first := read.number("the forecast's years")) != -12345:
            years = np.append(first, read.numbers(5, "the forecast's years")).reshape(3, 2)
            self.averages = {
                kind: self._years(pair)
                for kind, pair in zip((SELECTIVITY, RELATIVE_F, RECRUITMENT), years, strict=True)
            }
            if read.integer("the forecast's selectivity option"):
                del self.averages[SELECTIVITY]
            return
        self.averages = dict.fromkeys((RELATIVE_F, RECRUITMENT), self._years((0, 0)))
        while (row := read.matrix(1, 4, "the forecast's averages").rows[0])[0] != END and row[0] <= RECRUITMENT:
            kind, method, first, last = row
            if method == 1 or kind in (RELATIVE_F, RECRUITMENT):
                self.averages[int(kind)] = self._years([first, 0 if last == -999 else last], ordered=True)
            else:
                self.averages.pop(int(kind), None)
            if method == 1 and kind not in (MORTALITY, SHARES, MOVEMENT, SELECTIVITY, RELATIVE_F, RECRUITMENT):
                note(f"factor {kind:g} is not averaged in the forecast, as in SS3.", read.where)

    def _forecast(self, read: Tokens, data: DataFile) -> None:
        self.years, self.f_level = (
            read.integer("the number of forecast years", 1, LIMITS["forecast steps"]),
            read.number("the F multiplier"),
        )
        self._averages(read)
        self.rule = max(read.integer("the control rule"), 0)
        self.rule_top, self.rule_bottom = read.numbers(2, "the control rule's biomass levels")
        self.rule_cutoff = read.number("the control rule's cutoff") if self.rule_bottom < 0 else None
        self.buffer = read.number("the buffer")
        self.buffers = read.listing(2, "the yearly buffers", ends_below=0) if self.buffer < 0 else None
        loops, first, recruitment, multiplier, self.anchor = read.numbers(5, "the forecast's loops and recruitment")
        self.loops, self.loops_where = int(min(max(loops, 1), 3)), read.where
        if loops < 1:
            note("one forecast loop is run. With none, SS3 reports a forecast of zeros.", read.where)
        self.first_loop_with_deviations = int(np.ceil(first - max(loops - 3, 0)))
        self.recruitment = int(recruitment) if 0 <= recruitment < 5 else 0
        self.recruitment_multiplier = multiplier if self.recruitment in (1, 2, 4) else 1.0
        self.first_capped_year = read.integer("the first year of caps and allocations")
        self.implementation_sd = read.number("the implementation error")
        self.rebuilder, self.rebuilder_where = read.integer("the rebuilder flag"), read.where
        read.numbers(2, "the rebuilder's years")
        given_f = read.option("Forecast relative F basis", (1, 2)) == 2
        self.catch_basis = read.option("Forecast catch basis", (2, 3, 5, 6))
        self.relative_f = read.listing(3, "the relative F") if given_f else None
        self.fleet_caps, self.area_caps = read.listing(2, "the caps by fleet"), read.listing(2, "the caps by area")
        self.groups = read.listing(2, "the allocation groups")
        groups = self.groups.whole(1, "the group", 0, len(data.fleets)).max(initial=0)
        self.allocations = read.listing(groups + 1, "the allocations") if groups else None
        self.input_basis = read.integer("the basis of forecast catches")
        self.catches = read.listing(5 if self.input_basis == -1 else 4, "the forecast catches")
        read.finish()
