"""The blocks, trends, environmental links and deviations of parameter lines."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.param import Variation
from jaxss.estimation.parameters.variation import Blocks, DensityDependence, Deviations, Environment, Trend
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.parameter_lines import Line, ParameterLines
from jaxss.io.ss3.tokens import Tokens, refuse

_GENERATE = -12345
DEVIATION_BOUNDS = (-10.0, 10.0)
BLOCK_LINKS: dict[int, tuple[Literal["replace", "add", "multiply", "step"], str]] = {
    0: ("multiply", "mult"),
    1: ("add", "add"),
    2: ("replace", "repl"),
    3: ("step", "delta"),
}
TRENDS: dict[int, tuple[Literal["direct", "fraction", "logit"], tuple[str, ...]]] = {
    -1: ("logit", ("TrendFinal_LogstOffset", "TrendInfl_LogstOffset", "TrendWidth_yrs_")),
    -2: ("direct", ("TrendFinal_direct_", "TrendInfl_yr_", "TrendWidth_yr_")),
    -3: ("fraction", ("TrendFinal_frac_", "TrendInfl_frac_", "TrendWidth_yr_")),
}
ENVIRONMENT_LINKS: dict[int, tuple[Literal["add", "multiply", "bounded", "logistic"], list[str], list[float]]] = {
    1: ("multiply", ["ENV_mult"], [-10, 10, 1, 1]),
    2: ("add", ["ENV_add"], [-10, 10, 1, 1]),
    3: ("bounded", ["ENV_add_constr"], [-1.8, 1.8, 1, 1]),
    4: ("logistic", ["ENV_offset", "ENV_lgst_slope"], [-0.9, 0.9, 0, 0]),
}
DRIVERS: dict[int, Literal["spawning", "recruitment", "biomass", "numbers"]] = {
    1: "spawning",
    2: "recruitment",
    3: "biomass",
    4: "numbers",
}
_DEVIATIONS = {
    1: "DEVmult",
    2: "DEVadd",
    3: "DEVrwalk",
    4: "DEV_MR_rwalk",
    5: "DEV_MR_rwalk_bnd",
    6: "DEV_MR_rwalk_pen",
}
_SECTIONS = {"MGparm": 0, "SRparm": 1, "Q_parm": 2, "selparm": 4}


class TimeVariation:
    """The block patterns. It reads the further lines of a parameter that varies, and notes their effects on it."""

    def __init__(self, read: Tokens, parms: ParameterLines, data: DataFile, final_year: int) -> None:
        self.read, self.parms, self.data, self.final_year = read, parms, data, final_year
        counts = [read.integer("the blocks in a pattern", 0) for _ in range(read.count("the number of block patterns"))]
        self.designs = [[self._block(read) for _ in range(count)] for count in counts]
        read.option("Bound check method", (1, 2, 3))
        self.generate = [read.count("the autogeneration settings") for _ in range(5)]
        self.deviation_vectors: list[tuple[str, list[Line]]] = []

    def _block(self, read: Tokens) -> tuple[int, int]:
        start, end = read.integer("a block's first year"), read.integer("a block's last year")
        end = min({-1: self.data.last_year, -2: self.final_year}.get(end, end), self.final_year)
        start = self.data.first_year if start < self.data.first_year - 1 else start
        if end < start:
            read.fail("this block ends before it starts, or lies outside the model's years. Correct its years.")
        return start, end

    def _line(self, base: Line, suffix: str, default: Sequence[float]) -> Line:
        """A line as the file gives it, or as SS3 would generate it."""
        label, mode = f"{base.label}_{suffix}", self.generate[_SECTIONS[base.block]]
        if mode:
            row = self.read.matrix(1, 7, f"the parameter {label}")
            if mode != 2 or row.rows[0, 0] != _GENERATE:
                return self.parms.add(base.block, label, row.rows[0], row.where(0))
        return self.parms.add(base.block, label, [*default, 0.5, 6, 4][:7] if len(default) < 7 else default, base.where)

    def attach(self, lines: Sequence[Line]) -> None:
        """Read the further lines that these call for."""
        for line in lines:
            environment, link, first, last, phase, pattern, form = map(int, line.time_settings)
            before = len(self.parms.lines)
            for value, used in zip(line.time_settings, (1, 1, link, link, link, 1, pattern), strict=True):
                self.parms.whole(value * bool(used), "time setting", line)
            if pattern > 0:
                self._blocks(line, pattern, form)
            elif pattern < 0:
                self._trend(line, pattern)
            unread = self._environment(line, environment) if environment else []
            if link > 0:
                years = range(max(first, self.data.first_year), min(last, self.final_year) + 1)
                self._deviations(line, link, years, phase, unread)
            line.further = self.parms.lines[before:]

    @staticmethod
    def forbid(lines: Sequence[Line]) -> None:
        for line in lines:
            if any(line.time_settings[i] for i in (0, 1, 5)):
                refuse(
                    f"Time variation in {line.label}",
                    "SS3 has not implemented it. Set its last seven values to 0.",
                    line.where,
                )

    @staticmethod
    def ignore(lines: Sequence[Line]) -> None:
        for line in lines:
            if any(line.time_settings[i] for i in (0, 1, 5)):
                note(f"as in SS3, {line.label} does not vary in time, and no lines are read for that.", line.where)

    @staticmethod
    def _copy(line: Line) -> list[float]:
        return [line.lower, line.upper, line.initial, line.prior_mean, line.prior_sd, line.prior_type, line.phase]

    def _blocks(self, line: Line, pattern: int, form: int) -> None:
        if pattern > len(self.designs) or form not in BLOCK_LINKS:
            raise InputError(f"there is no block pattern {pattern} with the function {form}. Correct them.", line.where)
        link, word = BLOCK_LINKS[form]
        default = self._copy(line)
        if link != "replace":
            bounds = np.array([line.lower, line.upper])
            with np.errstate(all="ignore"):
                lower, upper = np.log(bounds / line.initial) if link == "multiply" else bounds - line.initial
            default = [lower, upper, 0, 0, (upper - lower) / 4, 6, 4]
        design = self.designs[pattern - 1]
        values = [self._line(line, f"BLK{pattern}{word}_{start}", default) for start, _ in design]
        line.changes |= {year for start, end in design for year in (start, end + 1)}
        if design:
            starts, ends = tuple(start for start, _ in design), tuple(end for _, end in design)
            line.effects.append(lambda: Blocks(starts, self.parms.params(values), ends, link))

    def _trend(self, line: Line, pattern: int) -> None:
        if pattern not in TRENDS:
            refuse(f"Block pattern {pattern}, a cycle that SS3 has not implemented,", "Use -1, -2 or -3.", line.where)
        scale, names = TRENDS[pattern]
        first, last = self.data.first_year, self.data.last_year
        fraction = (line.initial - line.lower) / ((line.upper - line.lower) or 1)
        defaults: dict[str, list[list[float]]] = {
            "logit": [[-4, 4, 0, 0], [-4, 4, 0, 0]],
            "direct": [self._copy(line), [first, last, (first + last) / 2, (first + last) / 2]],
            "fraction": [[1e-4, 0.999, fraction, fraction], [1e-4, 0.999, 0.5, 0.5]],
        }
        starts: list[list[float]] = [*defaults[scale], [1, 20, 3, 3, 3, 6, 4]]
        final, inflection, width = (self._line(line, name, start) for name, start in zip(names, starts, strict=True))
        line.changes |= set(range(first - 1, self.final_year + 1))
        param = self.parms.param

        def trend() -> Variation:
            if scale == "logit" and not line.lower <= line.value <= line.upper:
                problem = f"{line.label} is {line.value:g}, outside its bounds, so its trend has no value."
                raise InputError(f"{problem} Move the value or the bound.", line.where)
            return Trend(param(final), param(inflection), param(width), scale)

        line.effects.append(trend)

    def _environment(self, line: Line, code: int) -> list[Line]:
        """Gives the lines that SS3 reads for the link and then passes over."""
        form, variable = divmod(abs(code), 100)
        link, names, default = ENVIRONMENT_LINKS.get(form, ("add", [], []))
        lines = [self._line(line, name, default) for name in names]
        if len(lines) == 2:
            self._overwrite_centre(*lines)
        if code > 0:
            if not 1 <= variable <= self.data.variables:
                raise InputError(f"the environmental link {code} names no variable. Correct it.", line.where)
            first, series = self._series(variable, line)
            line.changes |= set(range(first, first + len(series) + 1))
        if not lines or (code < 0 and variable not in DRIVERS):
            note(f"the environmental link {code} names no kind of link, and has no effect, as in SS3.", line.where)
        elif code > 0 or not self.parms.mode.follows_ss3(
            "density dependence acts as SS3's manual describes it", "3.30.25 reads it and applies none", line.where
        ):

            def response() -> Variation:
                slope, centre = self.parms.param(lines[-1]), self.parms.param(lines[0]) if len(lines) == 2 else 0.0
                if code > 0:
                    return Environment(first, series, slope, link, centre)
                return DensityDependence(DRIVERS[variable], slope, link, centre)

            line.effects.append(response)
            return []
        if line.label == "SR_regime":  # which acts on the initial stock once it is meant to vary
            line.effects.append(lambda: Environment(self.data.first_year, (0.0,), 0.0))
        return lines

    def _overwrite_centre(self, centre: Line, slope: Line) -> None:
        """SS3 keeps a logistic link's two lines in one place, so the second replaces the first."""
        here, there = "the logistic link's offset has its own line", "reads the slope's line over it"
        if self._copy(centre) != self._copy(slope) and self.parms.mode.follows_ss3(here, there, centre.where):
            for name in ("lower", "upper", "initial", "prior_mean", "prior_sd", "prior_type", "phase"):
                setattr(centre, name, getattr(slope, name))

    def _series(self, variable: int, line: Line) -> tuple[int, tuple[float, ...]]:
        rows = self.data.environment.rows
        year, _, value = rows[rows[:, 1] == variable].T
        inside = (year >= self.data.first_year - 1) & (year <= self.final_year)
        if not inside.any():
            raise InputError(
                f"environmental variable {variable} has no data in the model's years. Add them.", line.where
            )
        kept = value[inside]
        if (year <= -1).any():
            spread = np.sqrt((kept**2).sum() / max(len(kept) - 1, 1) - kept.mean() ** 2) if (year == -1).any() else 1.0
            kept = (kept - kept.mean()) / spread
        position = (year[inside] - year[inside].min()).astype(int)
        series = np.zeros(position.max() + 1)
        series[position] = kept
        return int(year[inside].min()), tuple(series)

    def _deviations(self, line: Line, code: int, years: range, phase: int, unread: list[Line]) -> None:
        hold_last = code > 20
        older, form = divmod(code - 20 * hold_last, 10)
        if form not in _DEVIATIONS or older > 1 or not years:
            raise InputError(
                f"the deviation link {code} is unknown, or its years are not in the model. Correct them.", line.where
            )
        sd = self._line(line, "dev_se", [1e-4, 2, 0.5, 0.5, 0.5, 6, -5])
        rho = self._line(line, "dev_autocorr", [-0.99, 0.99, 0, 0, 0.5, 6, -6])
        sd, rho = [*unread, sd, rho][:2]
        line.changes |= set(range(years[0], years[-1] + 2))
        name, parms = f"{line.label}_{_DEVIATIONS[form]}", self.parms
        values = parms.add_vector("parm_dev", [f"{name}_{year}" for year in years], DEVIATION_BOUNDS, phase, line.where)
        self.deviation_vectors.append((name, values))
        line.effects.append(
            lambda: Deviations(
                years[0], parms.array(name, values), parms.param(sd),
                link="multiply" if form == 1 else "bounded" if form == 5 else "add",
                persistence=parms.param(rho) if form >= 4 else float(form == 3),
                correlation=parms.param(rho) if form >= 4 or older else 0.0,
                hold_last=hold_last,
                extra_penalty="unit_variance" if form == 6 else "log_sd" if older else "none",
            )
        )  # fmt: skip
