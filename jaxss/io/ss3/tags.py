"""The tag data and the tag section of a control file."""

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Quantity
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.parameter_lines import Line, ParameterLines, located
from jaxss.io.ss3.tokens import Tokens
from jaxss.io.ss3.weighting import TAG_FLEETS, TAG_TOTALS, WeightingSection
from jaxss.stock.observation.tags import Tags

AS_BEFORE = -1000
_NEVER_REPORTED = -100.0  # as a logit
_KINDS: dict[str, list[float]] = {
    "TG_loss_init_": [-10, 10, -7, -7, 0.001, 1],
    "TG_loss_chronic_": [-10, 10, -7, -7, 0.001, 1],
    "TG_overdispersion_": [1, 10, 2, 2, 0.001, 1],
    "TG_report_fleet:_": [-10, 10, 7, 7, 0.001, 1],
    "TG_rpt_decay_fleet:_": [-4, 0, 0, 0, 2, 6],
}


class TagSection:
    """The lines for tag loss, overdispersion and reporting, whether read or generated."""

    def __init__(self, read: Tokens, parms: ParameterLines, data: DataFile) -> None:
        self.parms, self.data = parms, data
        custom = read.option("Tag parameter flag", (0, 1)) if len(data.releases.rows) else read.number("the tag flag")
        self.lines: list[list[Line]] = []
        for kind, (prefix, default) in enumerate(_KINDS.items() if len(data.releases.rows) else ()):
            numbers = range(1, len(data.releases.rows) + 1) if kind < 3 else [fleet.number for fleet in data.fisheries]
            labels = [f"{prefix}{number}" for number in numbers]
            phases = [-4] + [-4 if kind == 1 else AS_BEFORE] * (len(labels) - 1)
            generated = (
                parms.add("TG_parm", label, [*default, phase]) for label, phase in zip(labels, phases, strict=True)
            )
            self.lines.append(parms.read_lines("TG_parm", labels) if custom else list(generated))
        for line in self.lines[2] if self.lines else ():
            line.lower, line.initial = (1.001 if value < 1 else value for value in (line.lower, line.initial))

    def _shared(self, kind: int) -> tuple[Quantity, ...]:
        """A phase of -1000 takes the line before, and -1000 - n takes the nth."""
        found: list[Line] = []
        pool = self.lines[kind] if kind < 3 else [line for lines in self.lines for line in lines]
        for line in self.lines[kind]:
            other = int(AS_BEFORE - line.phase)
            if other > len(pool) or (other == 0 and not found):
                raise InputError("this phase refers to no other tag parameter. Correct it.", line.where)
            found.append(line if other < 0 else pool[other - 1] if other else found[-1])
        return self.parms.params(found)

    def build(self, weighting: WeightingSection) -> Tags | None:
        data = self.data
        if not self.lines:
            return None
        initial, chronic, dispersion, reporting, decay = (self._shared(kind) for kind in range(5))
        if data.fisheries != data.fleets[: len(data.fisheries)] and self.parms.mode.follows_ss3(
            "each fishery has its own reporting rate", "takes them by fleet number", data.releases.where(0)
        ):
            reporting, decay = (
                tuple(rates[fleet.number - 1] if fleet.number <= len(rates) else none for fleet in data.fisheries)
                for rates, none in ((reporting, _NEVER_REPORTED), (decay, 0.0))
            )
        _, area, year, season, _, _, age, number = data.releases.rows.T
        group = data.recaptures.whole(0, "the tag group", 1, len(area))
        _, caught_year, caught_season, _, caught = data.recaptures.rows.T
        period = (caught_year - year[group - 1]) * len(data.seasons) + caught_season - season[group - 1]
        sex = np.array(["combined", "female", "male"])[data.releases.whole(5, "the sex", 0, data.sexes)]
        columns = {"year": year, "season": season, "area": area, "sex": sex, "age": age, "number": number}
        period = np.minimum(period, data.tag_periods)
        columns["used"] = np.bincount(group - 1, caught * (period >= data.tag_mixing), len(area)) >= data.min_recaptures
        for name, kind in (("fleet_weight", TAG_FLEETS), ("total_weight", TAG_TOTALS)):
            columns[name] = np.array([weighting.weight(kind, i + 1)[-1] for i in range(len(area))])
        fleet = np.array([f.name for f in data.fleets])[data.recaptures.whole(3, "the fleet", 1, len(data.fleets)) - 1]
        recaptures = {"release": group, "year": caught_year, "season": caught_season, "fleet": fleet, "number": caught}
        with located(data.releases.where(0)):
            tables = data.releases.table(columns), data.recaptures.table(recaptures)
            return Tags(*tables, data.tag_periods, data.tag_mixing, initial, chronic, dispersion, reporting, decay)
