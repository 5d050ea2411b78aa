"""A folder's model at one set of values, with the labels and the sums that several tables share."""

import time
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxss.base.errors import InputError, note
from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.data_file import FleetLine
from jaxss.io.ss3.derived import Derived, Quantities
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import estimates_of
from jaxss.io.ss3.parameter_lines import BLOCKS, Line
from jaxss.io.ss3.reporting import as_reported
from jaxss.io.ss3.reports.arrays import DEAD, NUMBERS, RETAINED, WEIGHT, Fished
from jaxss.io.ss3.reports.extra import extra_quantities, resolved
from jaxss.io.ss3.reports.samples import Sample, Samples
from jaxss.io.ss3.reports.shown import fitted_indices, shown_model
from jaxss.io.ss3.reports.tracing.program import Computer, Request
from jaxss.stock.assessment.problem import structure_of

VIRGIN, INITIAL, FIRST = range(3)  # places on the axis of times, which begins with the two equilibria


class Morph(NamedTuple):
    """A group of fish, with SS3's numbers for it."""

    number: int
    group: int
    pattern: int
    sex: int
    birth_season: int
    settlement: int
    platoon: int


class Time(NamedTuple):
    """An equilibrium or a year."""

    place: int  # among the times
    rates: int  # the year whose rates hold, from the first
    year: int
    era: str


class Run:
    """What every table is made from. `searched` is the fit itself, and `fit` has the figures that SS3 reports of it."""

    def __init__(self, searched: Fit, folder: Folder, started: float | None = None, jitter: float | None = 0.0) -> None:
        self.searched, self.folder, self.data, self.started = searched, folder, folder.data, started or time.time()
        self.jitter = jitter  # None if it is not known
        self.fit = fit = as_reported(searched, folder)
        self.structure = structure_of(folder.model)
        self.derived, self.asked = fit._report.derived, resolved(folder)
        self.with_errors = fit._covariance is not None
        self.computer = self._computer()
        self.computed = self.computer.computed()
        self.stock, self.life, self.sizes = self.computed.stock, self.computed.stock.life, self.computed.stock.sizes
        self.fished = self.stock.fished
        self.past, self.seasons = len(self.structure.years), range(self.structure.seasons)
        self.years = self.data.first_year + np.arange(len(self.stock.per_fish))
        self.first_year, self.last_year, self.final_year = (
            self.data.first_year,
            self.data.last_year,
            int(self.years[-1]),
        )
        self.ages, self.estimates = self.structure.ages, estimates_of(fit, folder)
        self.rate_years = np.append([0, 0], np.arange(len(self.years)))
        self.fishery_places = [fleet.number - 1 for fleet in self.data.fisheries]
        before = [self.derived[f"{stock}_spawning_biomass"] for stock in ("unfished", "initial")]
        self.spawning = np.append(before, self.yearly("spawning_biomass"))  # by time
        self.samples = Samples(folder, self.computed.data)

    def _computer(self) -> Computer:
        model, data = self.fit.model, self.data
        in_blocks = [line for line in self.folder.biology.ageing_lines if line.time_settings[5] > 0]
        changes = {year for line in in_blocks for year in (data.first_year, *line.changes)}
        years = tuple(year for year in self.structure.years.tolist() if year in changes)
        with_indices = bool(data.index_setup.rows[:, 3].max() > 0)
        request = Request(self.asked, tuple(data.age_bins.tolist()), years, with_indices, self.folder.mode.as_ss3)
        try:
            shown = shown_model(model)
            return Computer(shown, fitted_indices(model, shown), self.derived, request)
        except InputError as error:
            note(f"the reports leave out the rows of data that are not fitted, for {error.problem}", error.where)
            shown = shown_model(model, ignored_too=False)
            return Computer(shown, fitted_indices(model, shown), self.derived, request)

    def times(self, first: int = VIRGIN) -> Iterator[Time]:
        """From this place on, through the forecast."""
        for place in range(first, len(self.rate_years)):
            year = self.first_year - FIRST + place
            era = ("VIRG", "INIT")[place] if place < FIRST else "TIME" if year <= self.last_year else "FORE"
            yield Time(place, max(place - FIRST, 0), year, era)

    def span(self, years: tuple[int, int]) -> slice:
        """These years, on an axis that begins with the first year."""
        return slice(min(years) - self.first_year, max(years) - self.first_year + 1)

    def benchmark_mean(self, yearly: np.ndarray, kind: int = 0) -> np.ndarray:
        """Over the benchmark years of biology (0), of selectivity (1), or of recruits' shares (3)."""
        return yearly[self.span(self.folder.forecast.benchmark_years[kind])].mean(axis=0)

    def weight_of(self, kind: int, fleet: int | None = None, method: int | None = None) -> float:
        """The lambda in the last phase."""
        weights = self.folder.weighting.weight(kind, fleet, method)
        return float(weights[min(self.fit._layout.last_phase, len(weights)) - 1])

    @cached_property
    def morphs(self) -> list[Morph]:
        """In SS3's order."""
        structure, found = self.structure, []
        timings = [(self.data.calendar_month(month), int(age)) for month, age in self.folder.biology.timings]
        for group in range(structure.groups):
            birth, sex = structure.births[structure.birth_of[group]], int(structure.sex_of[group])
            timing, platoon = timings.index(birth[1:]), group % structure.platoons
            number = ((sex * structure.patterns + birth.pattern) * len(timings) + timing) * structure.platoons + platoon
            season = int(structure.settlement.season[group])
            found.append(Morph(number + 1, group, birth.pattern + 1, sex + 1, season + 1, timing + 1, platoon + 1))
        return sorted(found)

    @cached_property
    def lines(self) -> list[Line]:
        """In the order of the par file."""
        return sorted(self.folder.parms.lines, key=lambda line: BLOCKS.index(line.block))

    def place_of(self, line: Line) -> int | None:
        """Among the fit's parameters."""
        places = self.fit._layout.places
        return int(places[line.place[0]].flat[line.place[1]]) if line.place and line.place[0] in places else None

    def by_year(self, line: Line) -> np.ndarray:
        """A parameter after its variation."""
        place = self.place_of(line)
        return self.stock.varying.get(
            -1 if place is None else place, np.full(len(self.years), self.estimates[line].value)
        )

    @cached_property
    def active(self) -> dict[Line, int]:
        """The estimated lines in that order, and their places among the fit's parameters."""
        places = {line: self.place_of(line) for line in self.lines if self.estimates[line].active}
        return {line: place for line, place in places.items() if place is not None}

    @cached_property
    def quantities(self) -> Quantities:
        """The derived quantities, the extra ones among them."""
        return Quantities(self.folder, self.derived | self.computed.extra)

    @cached_property
    def extra_quantities(self) -> list[Derived]:
        """Those that the control file asks for."""
        return list(extra_quantities(self.folder, self.asked, self.years))

    @cached_property
    def index_quantities(self) -> list[Derived]:
        """The expected values of the indices that ask for standard errors, in the scale of their errors."""

        def quantity(sample: Sample) -> Derived:
            logged = bool(self.data.index_setup.rows[sample.fleet.number - 1, 2] >= 0)
            return Derived(f"{sample.fleet.name}_{sample.year}", "extra_index", (sample.row,), log=logged)

        return [quantity(s) for s in self.samples.of("index") if self.data.index_setup.rows[s.fleet.number - 1, 3] > 0]

    def status(self, name: str) -> list[float | None]:
        """By year, where it is reported."""
        wanted = self.quantities.status_years()[name]
        return [float(self.derived[name][year]) if shown else None for year, shown in enumerate(wanted)]

    def keys(self, subseason: int) -> Iterator[Float[np.ndarray, "season group age length"]]:
        """For each year."""
        return (self.sizes.keys[era, :, subseason] for era in self.sizes.era)

    @cached_property
    def middle_weight(self) -> Float[np.ndarray, "year season group age"]:
        """In kg, at mid-season."""
        if self.computed.middle_weight is not None:
            return self.computed.middle_weight[:, :, self.structure.morph_of]
        pairs = zip(self.keys(self.structure.middle), self.sizes.weight, strict=True)
        return np.array([(key @ weight[..., None])[..., 0] for key, weight in pairs])

    def curve(self, by: str, name: str) -> Float[np.ndarray, "fleet sex year bin"]:
        """A field of `Curves`, or a product of them, with any average that the forecast takes in its place."""
        selectivity, kept, dying = self.stock.curves[by]
        products = {"kept": selectivity * kept, "dead": selectivity * (kept + (1 - kept) * dying)}
        curve = (self.stock.curves[by]._asdict() | products)[name].copy()
        forecast = self.folder.model.advice and self.folder.model.advice.forecast
        if forecast and forecast.selectivity_years:
            curve[:, :, self.past :] = curve[:, :, self.span(forecast.selectivity_years)].mean(axis=2, keepdims=True)
        return curve

    @cached_property
    def fleet_weight(self) -> Float[np.ndarray, "year season fleet group age"]:
        """The mean weight of the fish that each fleet selects."""
        if self.computed.fleet_weight is not None:
            return np.moveaxis(self.computed.fleet_weight[..., self.structure.morph_of, :], 0, 2)
        selected = self.curve("length", "selectivity")[:, self.structure.sex_of].transpose(2, 1, 3, 0)
        yearly = zip(self.keys(self.structure.middle), self.sizes.weight, selected, strict=True)
        # At an age that a fleet never takes, the weight is that of all the fish.
        means = [
            np.where((taken := key @ sel) > 0, key @ (sel * weight[..., None]) / taken, key @ weight[..., None])
            for key, weight, sel in yearly
        ]
        return np.moveaxis(np.array(means), -1, 2)

    def catch_at_age(self, stock: Fished[np.ndarray], years: np.ndarray, part: int, measure: int) -> np.ndarray:
        """By time, season, fishery, group and age, with the rates of these years."""
        exposed = stock.exposed[:, :, [fleet.area - 1 for fleet in self.data.fisheries]]
        return (
            stock.f[..., None, None]
            * exposed
            * self.stock.per_fish[:, :, part, measure][years][:, :, self.fishery_places]
        )

    @cached_property
    def catch(self) -> Float[np.ndarray, "time season fishery column"]:
        """In SS3's order: selected, dead and retained weight, and then the same in numbers."""
        kinds = [(part, measure) for measure in (WEIGHT, NUMBERS) for part in (0, DEAD, RETAINED)]
        return np.stack([self.catch_at_age(self.fished, self.rate_years, *kind).sum(axis=(3, 4)) for kind in kinds], -1)

    def landings(self, place: int, season: int, fleet: FleetLine) -> np.ndarray:
        """The recorded catch, the model's, its multiplier, and their product."""
        line = self.folder.biology.multipliers.get(fleet.number)
        multiplier = 1.0 if line is None or place < FIRST else self.by_year(line)[place - FIRST]
        expected = self.catch[place, season, self.data.fisheries.index(fleet), 5 if fleet.in_numbers else 2]
        observed = self.folder.fishing.catch[fleet.number - 1, place - INITIAL, season]
        return np.array([observed, expected, multiplier, expected * multiplier])

    def middle_numbers(self, stock: Fished[np.ndarray]) -> np.ndarray:
        """At mid-season."""
        return stock.numbers * np.exp(-0.5 * stock.total * self.structure.durations[:, None, None, None])

    def spawners(self, stock: Fished[np.ndarray]) -> Float[np.ndarray, "time area group age"]:
        """The numbers at the moment of spawning."""
        season, _, delay = self.structure.spawning
        numbers = stock.numbers[:, season] * np.exp(-delay * stock.total[:, season])
        if stock is self.fished or stock is self.stock.unfished:
            # Recruits that settle at once were not there to spawn, though an equilibrium counts them.
            at_once = self.structure.settlement.steps_after_spawning == 0
            numbers[FIRST:, :, at_once, 0] = 0
            numbers[FIRST, :, at_once, 0] = numbers[INITIAL, :, at_once, 0] * (season == 0)
        return numbers

    def by_biology(self, by_group: np.ndarray) -> Float[np.ndarray, "... sex pattern"]:
        """Sums over the last axis, of groups."""
        structure = self.structure
        sums = by_group @ np.eye(structure.sexes * structure.patterns)[structure.biology_of]
        return sums.reshape(*sums.shape[:-1], structure.sexes, structure.patterns)

    def spawning_of(self, stock: Fished[np.ndarray], years: np.ndarray) -> Float[np.ndarray, "time area sex pattern"]:
        """Males have some only where they count toward spawning output."""
        return self.by_biology((self.spawners(stock) * self.life.fecundity[years, None]).sum(axis=-1))

    def yearly(self, name: str) -> Float[np.ndarray, " year"]:
        """One of the fit's results, through the forecast."""
        return np.append(self.derived[name], self.derived.get(f"forecast_{name}", []))

    @cached_property
    def maturity(self) -> Float[np.ndarray, "measure year group age"]:
        """The numbers and the weight of mature females per fish.

        Where maturity is not known they are SS3's marks: a given fecundity for both, or else every fish and no weight.
        """
        structure, female = self.structure, (self.structure.sex_of == 0)[:, None]
        old_enough = self.ages >= self.folder.biology.first_mature_age
        if (maturities := self.life.maturities) is None:
            output = self.life.fecundity * female / self.folder.model.spawning_fraction
            if not self.folder.biology.empirical:
                return np.stack([output] * 2)
            return np.stack([female * old_enough + 0 * output, 0 * output])
        season, subseason, _ = structure.spawning
        by_length, by_age = (x[structure.pattern_of].swapaxes(0, 1) for x in maturities[:2])
        curves = np.stack([by_length, by_length * self.sizes.weight[:, season]], axis=-1)
        mature = np.array([key[season] @ curve for key, curve in zip(self.keys(subseason), curves, strict=True)])
        return np.moveaxis(mature, -1, 0) * by_age * female * (old_enough | (self.folder.biology.maturity != 2))

    @cached_property
    def mature(self) -> Float[np.ndarray, "time 2"]:
        """The biomass and the numbers of mature females."""
        maturity = self.maturity
        if self.folder.mode.as_ss3:  # SS3 takes each group's maturity from the morph that has its pattern's number
            groups = {morph.number: morph.group for morph in self.morphs}
            maturity = maturity[:, :, [groups.get(pattern + 1, -1) for pattern in self.structure.pattern_of]]
        females = self.spawners(self.fished).sum(axis=1) * (self.structure.sex_of == 0)[:, None]
        return self.folder.model.spawning_fraction * (females * maturity[::-1, self.rate_years]).sum(axis=(2, 3)).T

    @cached_property
    def annual_f(self) -> Float[np.ndarray, "year 3"]:
        """The sum of the fleets' F, and F and M over the ages that the starter names."""
        (low, high), durations = self.folder.reporting_ages(), self.structure.durations
        start, f = self.fished.numbers[FIRST:, 0], self.fished.f[FIRST:].sum(axis=2)
        end = np.concatenate([start[1:], self.stock.end[None]]).sum(axis=(1, 2))[:, low + 1 : high + 2]
        spared = (start * np.exp(-np.tensordot(durations, self.life.natural, (0, 1)))).sum(axis=(1, 2))
        stages = np.stack([start.sum(axis=(1, 2))[:, low : high + 1], spared[:, low : high + 1], end])
        logs = np.log(stages).mean(axis=2) if self.folder.starter.f_units == 5 else np.log(stages.sum(axis=2))
        apical = f.sum(axis=1) if self.folder.fishing.method == 1 else f @ durations
        return np.column_stack([apical, logs[1] - logs[2], logs[0] - logs[1]])
