"""An operating model made ready to run, and the replicates that are drawn from it."""

from functools import cached_property

import jax
import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.parameters.layout import Layout
from jaxss.stock.advice.reference_points import MSY
from jaxss.stock.assessment.course import Course, Outset
from jaxss.stock.assessment.future import check_schedule, continued
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.random_effects import (
    Effect,
    map_deviations,
    recruitment_places,
    value_of,
    with_drawn_deviations,
)
from jaxss.stock.assessment.state_space import ended, future_places
from jaxss.stock.biology.stock_recruit import ConstantRecruitment
from jaxss.stock.population.process_error import RandomWalkRecruitment
from jaxss.workflow.strategies.design import OF_FLEETS, OperatingModel
from jaxss.workflow.strategies.futures import ByYear, Departures, Kind, Streams, series_name, with_changes
from jaxss.workflow.strategies.members import Member

INDICES = ("index", "index_at_age")
_ATTEMPTS, _MISSED = 40, 0.05  # draws for one replicate; the part of a past catch that one may fail to take


class Truth:
    """One member of an operating model, over the past and the loop's years. Any thread may use it."""

    def __init__(self, member: Member, settings: OperatingModel, count: int, implementation_sd: float) -> None:
        self.member, self.settings, self.implementation_sd = member, settings, implementation_sd
        self.arguments = member, settings, count, implementation_sd
        model = member.model
        self.years, self.real = model.last_year + 1 + np.arange(count), model.last_year + 1 - model.first_year
        check_schedule(model, settings.sampling, int(self.years[-1]))
        future = continued(ended(model, model.last_year), count, settings.sampling)
        self.problem = problem = StockProblem(with_changes(future, settings.changes, self.years), editable=False)
        self.course, self.stock = Course(problem, settings.recruits.breakpoint), problem.program.stock
        self.source_layout, self.cells = Layout(model), problem.cells()
        self.has_curve = not isinstance(model.recruitment.curve, RandomWalkRecruitment | ConstantRecruitment)
        self.recruits_are_states = bool(model.process_error and model.process_error.recruits)
        self._check()

    def __reduce__(self) -> tuple[object, ...]:
        return Truth, self.arguments

    def _check(self) -> None:
        recruits, catches, model = self.settings.recruits, self.stock.catches, self.member.model
        recruits.require(recruits.breakpoint is None or not self.has_curve, "the model has its own curve.")
        first, last = recruits.years or (model.first_year, model.last_year)
        recruits.require(model.first_year <= first < last <= model.last_year, "give two of the real years, in order.")
        if not (catches.amount > 0)[: self.real * len(model.seasons)].any() and not catches.walks.any():
            raise InputError("the model has no catch, so no mix of fleets to go on with. Give it one.")
        for change in (change for change in self.settings.changes if change.what in OF_FLEETS):
            known = self.indexed if change.what == "catchability" else self.fisheries
            problem = f"{change.fleet or 'any fleet'} has no {change.what}. {suggestion(str(change.fleet), known)}"
            change.require(known and change.fleet in (None, *known), problem)

    @property
    def fisheries(self) -> list[str]:
        """Their names."""
        return [fishery.name for fishery in self.problem.fisheries]

    @property
    def indexed(self) -> list[str]:
        """The names of the fleets that have an index."""
        tables = (table for table in self.problem.block_tables if table.kind in INDICES)
        return list(dict.fromkeys(name for table in tables for name in table.labels["fleet"].tolist()))

    def by_year(self, by_step: np.ndarray) -> np.ndarray:
        """An array of steps and fisheries, by year, season and fishery."""
        return by_step.reshape(*by_step.shape[:-2], -1, self.problem.structure.seasons, by_step.shape[-1])

    @cached_property
    def _new_deviations(self) -> np.ndarray:
        """The places of the estimated deviations of parameters and selectivity in the loop's years."""
        layout, places = self.problem.layout, [np.zeros(0, int)]

        def note(effect: Effect) -> Effect:
            places.append(layout.places[str(effect.values.name)][self.years[0] - effect.first_year :].ravel())
            return effect

        map_deviations(note, layout.tree)
        return np.intersect1d(np.concatenate(places), np.arange(layout.count))

    def factors(self, what: str, fleets: list[str], streams: Streams) -> np.ndarray:
        """The product of the changes of this kind, by replicate, year and fleet."""
        logs = np.zeros((len(streams.replicates), len(self.years), len(fleets)))
        for number, change in enumerate(self.settings.changes):
            if change.what == what:
                whose = [change.fleet in (None, name) for name in fleets]
                logs += streams.changes(change, number, self.years)[..., None] * whose
        return np.exp(logs)

    def _departures(self, past: Departures, streams: Streams) -> ByYear:
        settings = self.settings.recruits
        if not settings.resample and (settings.years or self.stock.recruits_walk):
            past = past.measured(settings)
        shift = np.log(self.factors("recruitment", [""], streams)[..., 0])
        return np.asarray(past.drawn(settings, streams, len(self.years)) + shift)

    def _process(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Sigma and the autocorrelation of recruitment, by replicate."""
        layout = self.problem.layout
        quantities = layout.tree.recruitment.sigma, layout.tree.recruitment.autocorrelation
        return tuple(value_of(quantity, layout, values.T) + np.zeros(len(values)) for quantity in quantities)

    def _draw_deviations(self, values: np.ndarray, streams: Streams) -> None:
        """Whatever the model's ramp, future recruitment has the curve as its mean."""
        layout, (sigma, rho) = self.problem.layout, self._process(values)
        years, places = layout.tree.recruitment.deviation_years(), recruitment_places(layout.tree.recruitment, layout)
        correction, past = 0.5 * self.stock.bias * sigma[:, None] ** 2, years < self.years[0]
        known = past & (places < layout.count) & (years >= self.problem.structure.first_year)
        latest = values[:, places[past][-1]] if past.any() else 0 * sigma
        departures = (values[:, places] - correction)[:, known]
        drawn = self._departures(Departures(years[known], departures, latest, -0.5 * sigma**2, sigma, rho), streams)
        values[:, places[~past]] = drawn + correction[:, ~past]

    def state_departures(self, outset: Outset, streams: Streams) -> ByYear:
        """Of the recruits from their curve, where they are states. Otherwise they are among the parameters."""
        steps, structure, error = outset.record.steps, self.problem.structure, self.stock.process_error
        if not self.recruits_are_states or steps.errors is None or error is None:
            return np.zeros((len(streams.replicates), len(self.years)))
        expected, (sigma, rho) = steps.errors.expected_recruits, self._process(outset.values)
        past = np.log(steps.recruits / expected)[:, : self.real, structure.spawning[0]]
        if (breakpoint := self.settings.recruits.breakpoint) is not None:
            past -= np.log(np.minimum(self.course.spawning(outset.record)[:, : self.real] / breakpoint, 1))
        mean, seen = (
            -0.5 * sigma**2 * (error.mean_unbiased in ("recruits", "both")),
            self.real - structure.settlement_lag,
        )
        return self._departures(
            Departures(structure.years[:seen], past[:, :seen], past[:, -1] - mean, mean, sigma, rho), streams
        )

    def _values(self, streams: Streams, attempts: np.ndarray) -> np.ndarray:
        layout, source = self.problem.layout, self.source_layout
        drawn = [
            self.member.values(source, replicate, np.random.default_rng([streams.seed, Kind.PARAMETERS, replicate, n]))
            for replicate, n in zip(streams.replicates, attempts, strict=True)
        ]
        values, new, futures = layout.carried(source, np.array(drawn)), self._new_deviations, future_places(layout)
        for own, random in zip(values, streams.of(Kind.DEVIATIONS), strict=True):
            own[futures] = random.standard_normal(len(futures))
            if len(new):
                own[new] = with_drawn_deviations(layout.tree, layout, own, random)[new]
        for number, change in enumerate(self.settings.changes):
            if change.is_in_model and change.is_random:
                values[:, layout.places[series_name(number)]] = streams.changes(change, number, self.years)
        if not self.recruits_are_states:
            self._draw_deviations(values, streams)
        return values

    def _begun(self, values: np.ndarray, device: jax.Device) -> tuple[Outset, np.ndarray]:
        """With the greatest part of a past catch that each replicate misses, which is NaN if it has no stock."""
        catches = self.stock.catches
        amounts = np.broadcast_to(catches.amount, (len(values), *catches.amount.shape))
        outset = self.course.begin(values, amounts, int(self.years[0]), device)
        solved = self.by_year((catches.amount > 0) & ~catches.has_f & ~catches.walks)[: self.real]
        landed = np.asarray(outset.record.landed)[:, : self.real][:, solved]
        missed = np.abs(landed / self.by_year(catches.amount)[: self.real][solved] - 1).max(axis=1, initial=0)
        return outset, missed + 0 * np.log(self.course.spawning(outset.record)[:, self.real])

    def outset(self, streams: Streams, device: jax.Device) -> tuple[Outset, np.ndarray]:
        """The replicates as the loop begins, and how many draws each has rejected."""
        attempts, allowed = np.zeros(len(streams.replicates), int), np.inf
        if self.member.root is not None:
            allowed = max(2 * self._begun(self.problem.layout.start[None], device)[1][0], _MISSED)
        for _ in range(1 if self.member.root is None else _ATTEMPTS):
            outset, missed = self._begun(self._values(streams, attempts), device)
            if (good := missed <= allowed).all():
                return outset, attempts
            attempts += ~good
        if self.member.root is None:
            raise InputError("the operating model's numbers are not finite. Evaluate it, to see where.")
        raise InputError(
            f"{_ATTEMPTS} draws in a row from the fit could not take its past catches, so its errors are far from "
            "normal. Give a posterior, or set draws to false."
        )


class Replicates:
    """Some true stocks, as they are fished year by year. Arrays go by replicate first."""

    def __init__(self, truth: Truth, streams: Streams, device: jax.Device) -> None:
        self.truth, self.streams, self.device = truth, streams, device
        self.outset, self.rejected = truth.outset(streams, device)
        self.departures, real = truth.state_departures(self.outset, streams), truth.real
        self.states = {int(truth.years[0]): self.outset.state}  # as each year begins
        amounts, landed = truth.by_year(truth.stock.catches.amount), np.asarray(self.outset.record.landed)
        self.recorded = np.where(amounts > 0, amounts, landed)  # catches, by year, season and fishery
        self.recorded[:, real:] = 0
        self.reporting = truth.factors("reporting", truth.fisheries, streams)
        sd = truth.implementation_sd
        errors = np.exp(sd * streams.normal(Kind.IMPLEMENTATION, len(truth.years), 1) - 0.5 * sd**2)
        self._overage = truth.factors("implementation", truth.fisheries, streams) * errors

    def fish(self, year: int, quota: np.ndarray, keep: int) -> Columns:
        """Take a year's quota, by season and fishery, and give the year's true figures. `keep` past states are kept."""
        truth, settings, points, at = self.truth, self.truth.settings, self.outset.points, year - self.truth.years[0]
        catch = quota * (self._overage / self.reporting)[:, at, None]
        self.states[year + 1], record = truth.course.advance(
            self.outset, self.states[year], year, self.device, catch=catch, departure=self.departures[:, at]
        )
        self.states.pop(year - keep, None)
        for whole, part in zip(*map(jax.tree.leaves, (self.outset.record, record)), strict=True):
            whole[:, truth.real + at] = part
        self.recorded[:, truth.real + at] = record.landed * self.reporting[:, at, None]
        spawning, f = truth.course.spawning(record), np.sum(record.steps.f, axis=(1, 2))
        return {
            "catch": np.asarray(record.dead).sum(axis=(1, 2)),
            "spawning_biomass": spawning,
            "depletion": spawning / points.first_unfished_spawning,
            "recruits": np.asarray(record.steps.recruits[:, truth.problem.structure.spawning[0]]),
            "f": f,
            "b_over_msy": spawning / (settings.b_msy or np.where(points.f[:, MSY] > 0, points.spawning_at_msy, np.nan)),
            "f_over_msy": f / (settings.f_msy or points.f[:, MSY]),
        }
