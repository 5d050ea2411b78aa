"""An SS3 folder, read into a `Model`."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.files import find
from jaxss.io.ss3 import biology, weighting
from jaxss.io.ss3.advice import read_advice
from jaxss.io.ss3.advice_facts import AdviceFacts, varies
from jaxss.io.ss3.biology_section import BiologySection
from jaxss.io.ss3.catchability import CatchabilitySection
from jaxss.io.ss3.data_file import PREDATOR, SURVEY, DataFile, FleetLine
from jaxss.io.ss3.empirical_weights import read_weights
from jaxss.io.ss3.fishing import POPE, FishingSection
from jaxss.io.ss3.forecast_file import ForecastFile
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.observations import Observations
from jaxss.io.ss3.par_file import ParValues
from jaxss.io.ss3.par_matching import match_par
from jaxss.io.ss3.parameter_lines import Line, ParameterLines, located
from jaxss.io.ss3.profile import Profile
from jaxss.io.ss3.recruitment import RecruitmentSection
from jaxss.io.ss3.selectivity import SelectivitySection
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.tags import TagSection
from jaxss.io.ss3.timing import Timetable
from jaxss.io.ss3.tokens import Tokens, depart
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.life import EmpiricalWeights
from jaxss.stock.fleets.fleet import Fishery, Fleet, Predator, Survey
from jaxss.stock.fleets.selectivity import Selectivity
from jaxss.stock.observation.data import Data
from jaxss.stock.observation.process import Ballpark, Weights
from jaxss.stock.population.structure import Structure

_OF_SPAWNING = (30, 32, 33, 34)  # units of an index
_SPECIAL_UNITS = 30  # indices from here up are of the whole stock, and use no length selectivity


class _FleetParts(TypedDict):
    """The fields that every kind of `Fleet` has, apart from those of retention."""

    name: str
    area: int
    selectivity: Selectivity | None
    age_selectivity: Selectivity | None
    data: tuple[Data, ...]
    samples_all_lengths: bool


class Folder:
    """The model of a folder, and what is needed to write results in SS3's form."""

    def __init__(
        self, path: Path, par: Path | None = None, as_ss3: bool = False, last_phase: int | None = None
    ) -> None:
        self.path, self.mode = path, Mode(as_ss3)
        self.starter = starter = Starter(self._file("starter.ss"))
        starter.last_phase = starter.last_phase if last_phase is None else last_phase
        self.data = data = self._read_data()
        self.forecast = ForecastFile(self._file("forecast.ss"), data)
        if par is None and starter.reads_par:
            par = find(path, "ss3.par") or find(path, "ss.par") or self._file("ss3.par")
        self.last_year_with_data = data.last_year + min(starter.retrospective, 0)
        if self.last_year_with_data < data.first_year:
            raise InputError(
                f"this peel leaves no years after {data.first_year}. Give the years to remove, such as -2.",
                starter.retrospective_where,
            )
        self.calendar = Structure(
            data.first_year, data.last_year, data.max_age, tuple(data.length_bins), tuple(data.seasons),
            data.subseasons, data.spawn_month, data.areas, data.sexes, 1, (), 1,
        )  # fmt: skip
        self._read_control(Tokens(self._file(starter.control_name), as_ss3), ParValues(par) if par else None)
        with located(str(path)):
            model = self._build()
            self.model = with_fields(model, other_parameters=self.parms.left_over(Layout(model).params))

    def _file(self, name: str) -> Path:
        if (found := find(self.path, name)) is None:
            raise InputError(
                f"there is no file {name} here. Add it, or correct its name in starter.ss.", str(self.path)
            )
        return found

    def _read_data(self) -> DataFile:
        path, old = self._file(self.starter.data_name), self.starter.closes_as_324
        try:
            data = DataFile(path, self.mode)
        except InputError:
            if old is None:
                raise
            raise InputError(
                "this is an SS3 3.24 folder. Convert it to 3.30 with SS3's ss_trans program.", old
            ) from None
        if old:
            note(
                "999 closes the starter file of a 3.24 folder, which needs ss_trans. As in SS3, the other files are "
                "taken for 3.30, and no par file is read.",
                old,
            )
        return data

    def _read_control(self, read: Tokens, par: ParValues | None) -> None:
        data = self.data
        self.parms = parms = ParameterLines(read, self.starter, par, Profile(self.path), self.mode)
        self.biology = BiologySection(read, parms, data, self.forecast.final_year)
        time = self.biology.time
        self.recruitment = RecruitmentSection(read, parms, time, data, self.forecast, self.last_year_with_data)
        self.fishing = FishingSection(read, parms, data)
        self.catchability = CatchabilitySection(read, parms, time, data, self.calendar)
        self.selectivity = SelectivitySection(read, parms, time, data, self.calendar)
        self.tags = TagSection(read, parms, data)
        depletion_fleet, mode = self.catchability.depletion or (None, 2)
        self.weighting = weighting.WeightingSection(read, data, depletion_fleet if mode < 2 else None)
        parms.profile.finish()
        if par is not None:
            match_par(par, parms)
        if mode < 2:
            # The first phase fits R0 alone, to the depletion index. Mode 1 stops there.
            parms.delay, parms.set_phases[self.recruitment.curve_lines[0]] = 1, min(parms.last_phase, 1)
            parms.last_phase = min(parms.last_phase, 1) if mode == 1 else parms.last_phase
        self.recruitment.place_late_phase(estimated=mode != 1)
        parms.finish()
        if parms.last_phase <= 0:
            self.weighting.keep_first_phase()
        elif mode == 2 and (last := max(map(self._phase_here, parms.lines))):
            self.weighting.hasten(last, max(self.recruitment.idle_phase, *map(parms.phase_in_ss3, parms.lines)))

    def _phase_here(self, line: Line) -> int:
        """An F from a par file is free from the first phase."""
        phase = self.parms.phase_of(line)
        return min(phase, 1) if line.block == "F_rate" and self.parms.par else phase

    def _fleet(self, line: FleetLine, observations: Observations) -> Fleet:
        years, selectivity = observations.times.years_with_data, self.selectivity
        by_length, by_age = (selectivity.curve(by, line, years) for by in ("length", "age"))
        sorting = selectivity.sorting(line, self.biology.empirical, self.biology.size_changes())
        data = observations.of(line, "retention" in sorting)
        special = self.data.index_setup.rows[line.number - 1, 1] >= _SPECIAL_UNITS
        unselective = bool(by_length and (special or not selectivity.patterns["length", line.number].number))
        if unselective and any(table.kind not in ("index", "discards") for table in data):
            cause = "index units of 30 or more" if special else "length pattern 0"
            note(f"as in SS3, length selectivity has no effect on the samples of a fleet with {cause}.", line.where)
        parts = _FleetParts(
            name=line.name,
            area=line.area,
            selectivity=by_length,
            age_selectivity=by_age,
            data=data,
            samples_all_lengths=unselective,
        )
        with located(line.where):
            if line.kind == SURVEY:
                return Survey(**parts, **sorting)
            if line.kind == PREDATOR:
                rate, *seasonal = self.parms.params(self.biology.predation[line.number])
                return Predator(**parts, **sorting, rate=rate, seasonal=tuple(seasonal) or (1.0,))
            return Fishery(
                **parts,
                **sorting,
                multiplier=self.biology.catch_multiplier(line.number) if line.number in self.biology.multipliers else 1,
                catch_weight=self.weighting.weight(weighting.CATCH, line.number),
                initial_catch_weight=self.weighting.weight(weighting.INITIAL_CATCH, line.number),
                **self.fishing.fishery_parts(line),
            )

    def reporting_ages(self) -> tuple[int, int]:
        top = self.data.max_age - 2
        first, last = (
            (age if 0 <= age <= top else top for age in self.starter.f_ages)
            if self.starter.f_ages
            else [self.data.max_age // 2] * 2
        )
        return first, last

    def _empirical_weights(self) -> EmpiricalWeights | None:
        section = self.biology
        if not section.empirical:
            if self.data.lengths_unset:
                raise InputError("length bin method 1 needs length data. Use method 2 or 3.", self.data.lengths_unset)
            return None
        seasons, several = len(self.data.seasons), section.patterns * self.data.sexes > 1
        if len(section.shares) > 1 or section.patterns > 1 or (several and {len(section.timings), seasons} != {1}):
            depart(
                "each growth pattern, platoon and settlement takes its own sex's weights",
                "can mismatch the rows",
                section.empirical_where,
            )
        return read_weights(
            self._file("wtatage.ss"), self.data, section.patterns, section.timings, self.forecast.final_year, self.mode
        )

    def _advice_facts(self, parts: biology.BiologyParts) -> AdviceFacts:
        lines, moves = self.recruitment.implementation, self.biology.moves
        kinds = (*parts["females"], *parts["males"])
        fished = np.flatnonzero(self.fishing.catch.sum(axis=(0, 2)))
        return AdviceFacts(
            f_ages=self.reporting_ages(),
            implementation_error=self.parms.array("Impl_err", lines) if lines else None,
            first_catch_year=self.data.first_year - 1 + int(fished[:1].sum()),
            last_year_with_data=self.last_year_with_data,
            spawns_late=self.calendar.spawning[2] > 0,
            by_pope=self.fishing.method == POPE,
            growth_varies=varies([(kind.growth, kind.cohort_growth) for kind in kinds]),
            biology_varies=self.biology.counts_as_varying(),
            shares_spread=any(kind.spread_of_settlement for kind in kinds),
            weight_varies=varies([kind.weight for kind in kinds]),
            curve_varies=any(line.changes or line.time_settings[0] for line in self.recruitment.curve_lines),
            curve_varies_ahead=any(
                year > self.data.last_year for line in self.recruitment.curve_lines for year in line.changes
            ),
            predators_on_sized_mortality=bool(self.biology.predation) and self.biology.mortality in (2, 5, 6),
            moves_where=moves.where(0) if len(moves.rows) else "",
            recruits_may_spawn=self.biology.recruits_may_spawn(),
            movement_varies=varies(parts["moves"]),
            predation_varies=any(
                pattern.changes()
                for (_, number), pattern in self.selectivity.patterns.items()
                if number in self.biology.predation
            ),
        )

    def _ballpark(self) -> Ballpark | None:
        if self.fishing.ballpark_year < self.data.first_year:
            return None
        year = min(self.fishing.ballpark_year, self.last_year_with_data)
        return Ballpark(year, self.fishing.ballpark, self.reporting_ages(), pooled=self.starter.f_units != 5)

    def _weights(self) -> Weights:
        recruitment, regime = (self.weighting.weight(kind) for kind in (weighting.RECRUITMENT, weighting.REGIME))
        others = map(
            self.weighting.weight, (weighting.PRIORS, weighting.DEVIATIONS, weighting.CRASH, weighting.BALLPARK)
        )
        section = self.recruitment
        if recruitment[-1] <= 0 and section.rho.value and section.series[2][1]:
            depart(
                "late deviations are autocorrelated", "forgets that while recruitment has no weight", section.rho.where
            )
        if (
            min(recruitment) <= 0
            and (section.regime.effects or section.kind == 4)
            and self.mode.follows_ss3(
                "the initial regime has a weight of its own", "drops it with recruitment's while it fits", section.where
            )
        ):
            phases = np.arange(max(len(recruitment), len(regime)))
            regime = tuple(np.take(regime, phases, mode="clip") * (np.take(recruitment, phases, mode="clip") > 0))
        return Weights(recruitment, regime, *others)

    def _note_stale_values(self) -> None:
        """Combinations in which SS3 reads an array before it has filled it for the year."""
        data, biology, by_pope = self.data, self.biology, self.fishing.method == POPE
        if any(line.effects for line in self.recruitment.curve_lines):
            if self.calendar.spawning[2]:
                here = "a fishery's samples in the spawning season follow its own mortality"
                depart(here, "takes an unfished stock's in the years when the curve changes", self.recruitment.where)
            if by_pope and len(data.seasons) > 1 and (biology.varies("mortality") or biology.predation):
                here = "a new curve takes its unfished point from that year's M"
                depart(here, "takes the year before's in the later seasons, under F method 1", self.recruitment.where)
        for fleet in data.fleets if by_pope else ():
            if fleet.kind == PREDATOR and (data.discards.rows[:, 2] == fleet.number).any():
                depart(
                    "a predator's consumption follows the season's mortality", "has none under F method 1", fleet.where
                )
        spawners = np.flatnonzero(np.isin(data.index_setup.rows[:, 1], _OF_SPAWNING)) + 1
        rows = data.index.keep(np.isin(data.index.rows[:, 2], spawners))
        for row in np.flatnonzero(self.calendar.locate(np.abs(rows.rows[:, 1]) % 1000)[0] < self.calendar.spawning[0])[
            :1
        ]:
            here = "this index is of the spawning later in its year"
            depart(here, "takes that from the evaluation before, until its search has settled", rows.where(row))
        final = max(self.parms.set_phases.values(), default=0)  # late deviations have a phase after the starter's last
        for line in (line for lines in self.fishing.f_lines.values() for line in lines if not self.parms.par):
            if max(self.parms.last_phase, 1) < line.phase <= final:
                depart("an F whose phase is switched off is solved from the catch", "takes its start", line.where)
                break
        for method in data.size_methods if biology.varies("weight") else ():
            if method.scale <= 2 and len(method.rows.rows):
                here = "each year's weights at length share the fish among these bins"
                depart(here, "keeps shares from earlier years", method.rows.where(0))

    def _build(self) -> Model:
        data, fishing = self.data, self.fishing
        times = Timetable(data, self.calendar, self.last_year_with_data)
        observations = Observations(
            data,
            times,
            self.parms,
            self.catchability,
            self.weighting,
            self.selectivity.dispersion,
            [kind["weight"] for kind in self.biology.kinds[:: self.biology.patterns]],
        )
        parts = biology.model_parts(self.biology, self.calendar)
        self._note_stale_values()
        return Model(
            data.first_year,
            data.last_year,
            data.max_age,
            ballpark=self._ballpark(),
            advice=read_advice(self.starter, self.forecast, self.data, self._advice_facts(parts), self.mode),
            recruitment=self.recruitment.build(self.biology),
            fleets=tuple(self._fleet(line, observations) for line in data.fleets),
            length_bins=tuple(data.length_bins),
            fishing=fishing.fishing(),
            seasons=tuple(data.seasons),
            subseasons=data.subseasons,
            spawn_month=data.spawn_month,
            areas=data.areas,
            empirical_weights=self._empirical_weights(),
            tags=self.tags.build(self.weighting),
            summary_age=self.starter.summary_age,
            weights=self._weights(),
            count_log_sd=self.weighting.count_log_sd,
            relative_years=self.forecast.relative_years(),
            **parts,
        )
