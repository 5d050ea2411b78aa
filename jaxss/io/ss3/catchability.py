"""The catchability section of a control file."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import InYear, Param, Sum
from jaxss.estimation.parameters.priors import Prior
from jaxss.io.ss3.data_file import DataFile, FleetLine
from jaxss.io.ss3.parameter_lines import Line, ParameterLines
from jaxss.io.ss3.time_variation import TimeVariation
from jaxss.io.ss3.tokens import Tokens, refuse
from jaxss.stock.observation.index import Units
from jaxss.stock.population.structure import Structure

_LINKS = {1: [], 2: [], 3: ["power"], 4: ["mirror_scale"], 5: ["offset"], 6: ["offset", "power"]}
UNITS: dict[int, Units] = {
    0: "numbers", 1: "biomass", 2: "effort", 30: "spawning", 31: "recruit_multiplier", 32: "recruit_potential",
    33: "recruits", 34: "depletion", 35: "parameter", 36: "recruit_deviation",
}  # fmt: skip
DEPLETION = 34
_Errors = Literal["lognormal", "lognormal_mean", "student", "normal"]
ERRORS: dict[int, _Errors] = {-1: "normal", 0: "lognormal", 1: "lognormal_mean"}


class Setup(NamedTuple):
    """A fleet's row of catchability settings. `info` is the link's detail, such as the fleet to mirror."""

    link: int
    info: int
    extra_sd: int
    bias_adjusted: int
    floats: int

    @property
    def mirrors(self) -> bool:
        return self.link in (2, 4)


class IndexSettings(TypedDict, total=False):
    """The fields of an `Index` that the control file gives."""

    units: Units
    distribution: _Errors
    degrees: int
    extra_sd: Param
    parameter: str | None
    q: Quantity
    log_q: Quantity
    floats_with: str
    power: Param
    offset: Param
    mean_unbiased: bool
    log_q_prior: Prior
    prior_bounds: tuple[float, float]


class CatchabilitySection:
    """The catchability settings and lines of each fleet that has an index."""

    def __init__(
        self, read: Tokens, parms: ParameterLines, time: TimeVariation, data: DataFile, calendar: Structure
    ) -> None:
        self.parms, self.time, self.data, self.calendar = parms, time, data, calendar
        listing = read.listing(6, "the catchability settings", ends_below=1).truncated(*range(6))
        numbers = listing.whole(0, "the fleet", 1, len(data.fleets)).tolist()
        self.setup = {number: Setup(*listing.rows[i, 1:].astype(int).tolist()) for i, number in enumerate(numbers)}
        rows = data.index.keep(data.index.rows[:, 0] >= data.first_year)
        with_data = set(rows.whole(2, "the fleet", 1, len(data.fleets), signed=True).tolist())
        for number in sorted(with_data ^ set(numbers))[:1]:
            read.fail(
                f"fleet {number} needs both index data and a line of catchability settings, or neither. "
                "Add the missing one."
            )
        self.lines: dict[int, dict[str, Line]] = {}
        self.depletion: tuple[int, int] | None = None
        for number in sorted(numbers):
            self._read_fleet(data.fleets[number - 1], listing.where(numbers.index(number)))
        for lines in self.lines.values():
            time.ignore(list(lines.values())[1:])
        time.attach([lines["base"] for lines in self.lines.values()])

    def _read_fleet(self, fleet: FleetLine, where: str) -> None:
        link, info, extra, _, floats = self.setup[fleet.number]
        _, units, error, _ = self.data.index_setup.rows[fleet.number - 1]
        if link not in _LINKS:
            note(f"there is no catchability link {link}, so it acts as link 1, as in SS3.", where)
            link, self.setup[fleet.number] = 1, self.setup[fleet.number]._replace(link=1)
        if units not in UNITS or error < -1:
            refuse(
                f"Index unit {units:g} with error type {error:g}",
                "See the manual for the codes.",
                self.data.index_setup.where(fleet.number - 1),
            )
        if link in (2, 4) and info not in self.setup:
            raise InputError(f"fleet {info} has no catchability to mirror. Correct link_info.", where)
        names = ["base", *_LINKS[link]] + ["extraSD"] * (extra > 0)
        labels = [f"{'Ln' * bool(name == 'base' and error >= 0)}Q_{name}_{fleet.tag}" for name in names]
        lines = self.lines[fleet.number] = dict(zip(names, self.parms.read_lines("Q_parm", labels), strict=True))
        if units == DEPLETION:
            self.depletion, self.setup[fleet.number] = (fleet.number, info), self.setup[fleet.number]._replace(floats=0)
        if floats == 1 or units == DEPLETION:
            lines["base"].phase = -1
        lines["base"].held = floats > 0 or link in (2, 4)

    def _first_time(self, number: int) -> tuple[float, float]:
        year, month, fleet = self.data.index.rows[:, :3].T
        row = np.argmax((np.abs(fleet) == number) & (year >= self.data.first_year))
        season, subseason, _ = self.calendar.locate(abs(month[row]) % 1000)
        instant = self.data.fleets[number - 1].instant or abs(month[row]) >= 1000
        return year[row], season * self.calendar.subseasons + (subseason if instant else self.calendar.middle)

    def _mirrored(self, number: int) -> tuple[int, list[Param]]:
        """The fleet at the end of a chain of mirrors, and the scales along the chain."""
        seen, scales = [number], []
        while self.setup[seen[-1]].mirrors and self.setup[seen[-1]].floats <= 0:
            lines, source = self.lines[seen[-1]], self.setup[seen[-1]].info
            if source in seen:
                raise InputError("this catchability mirrors itself. Correct link_info.", lines["base"].where)
            if source > seen[-1] or (self.setup[source].floats == 1 and self.setup[seen[-1]].link == 2):
                note(
                    "the mirror follows its source, though SS3 stops at a later or a floating one.", lines["base"].where
                )
            elif self.setup[source].floats > 0 or self._first_time(seen[-1]) < self._first_time(source):
                note(
                    "the mirror follows its source. SS3 takes some values from the evaluation before, so its answer "
                    "will differ until its search has settled, and --as-ss3 does not repeat that.",
                    lines["base"].where,
                )
            scales += [self.parms.param(lines["mirror_scale"])] if "mirror_scale" in lines else []
            seen.append(source)
        return seen[-1], scales

    def _catchability(self, number: int, in_logs: bool) -> IndexSettings:
        source, terms = self._mirrored(number)
        if self.setup[source].floats > 0:
            leader, scale = self.data.fleets[source - 1].name, Sum((0.0, *terms))
            return {"floats_with": leader, "log_q": scale} if in_logs else {"floats_with": leader, "q": scale}
        base = self.parms.param(self.lines[source]["base"])
        level: Quantity = base
        if source != number and base.varies:
            rows = self.data.index.rows
            years = rows[(np.abs(rows[:, 2]) == source) & (rows[:, 0] >= self.data.first_year), 0]
            level = InYear(level, int(years[0]))
        level = Sum((level, *terms)) if terms else level
        return {"log_q": level} if in_logs else {"q": level}

    def floats(self, fleet: FleetLine) -> bool:
        return self.setup[fleet.number].floats > 0

    def index_settings(self, fleet: FleetLine) -> IndexSettings:
        """How a fleet's index is predicted and fitted."""
        parms, lines, (_, info, _, unbiased, _) = self.parms, self.lines[fleet.number], self.setup[fleet.number]
        _, units, error, _ = self.data.index_setup.rows[fleet.number - 1]
        settings = IndexSettings(
            units=UNITS[units], distribution=ERRORS.get(error, "student"), degrees=error * (error > 1)
        )
        if "extraSD" in lines:
            settings["extra_sd"] = parms.param(lines["extraSD"])
        shape = {name: lines[name] for name in ("power", "offset") if name in lines}
        if settings["units"] == "parameter":
            if not 1 <= info <= len(self.time.deviation_vectors):
                raise InputError(
                    f"there is no deviation vector {info} for {fleet.name} to index. Correct link_info.",
                    lines["base"].where,
                )
            settings["parameter"] = parms.array(*self.time.deviation_vectors[info - 1]).name
        if not self.floats(fleet):
            settings |= self._catchability(fleet.number, in_logs=error != -1)
            if self.setup[fleet.number].mirrors:
                settings |= self._prior(fleet, lines["base"])
            if "power" in shape:
                settings["power"] = parms.param(shape["power"])
            if "offset" in shape:
                settings["offset"] = parms.param(shape["offset"])
            return settings
        if lines["base"].effects or any(line.value or not line.is_constant for line in shape.values()):
            note("as in SS3, a floating catchability takes no power, offset or time variation.", lines["base"].where)
        if error == -1:
            note(
                "catchability floats by least squares, though SS3 refuses that with normal errors.", lines["base"].where
            )
        settings["mean_unbiased"] = bool(unbiased and error != -1)
        return settings | self._prior(fleet, lines["base"])

    def _prior(self, fleet: FleetLine, line: Line) -> IndexSettings:
        """The prior of a catchability that is computed. With no rows to fit, the line keeps it."""
        year, _, number = self.data.index.rows[:, :3].T
        last = self.data.last_year + min(self.parms.starter.retrospective, 0)
        if not ((number == fleet.number) & (year >= self.data.first_year) & (year <= last)).any():
            line.from_par = (0.0, line.where) if self.floats(fleet) else line.from_par
            return {}
        prior = self.parms.prior_of(line)
        line.freeze()
        return {"log_q_prior": prior, "prior_bounds": (line.lower, line.upper)} if prior else {}

    def computed_values(self, q_of: Callable[[str], float | None]) -> dict[Line, float]:
        """The catchabilities that SS3 computes and writes back into their lines."""
        found = {}
        for number, lines in self.lines.items():
            fleet = self.data.fleets[number - 1]
            if (self.floats(fleet) or self.setup[number].mirrors) and (q := q_of(fleet.name)) is not None:
                found[lines["base"]] = float(np.log(q)) if lines["base"].label.startswith("Ln") else q
        return found
