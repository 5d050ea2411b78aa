"""Each kind of advice, made ready to run: from a record to the catches of the years until the next decision."""

import copy
import dataclasses
from collections.abc import Callable, Collection
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.batches.runner import Evaluator
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.fitting import fit, through_phases
from jaxss.estimation.inference.laplace import integrated
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout
from jaxss.stock.advice.reference_points import POINTS
from jaxss.stock.assessment.course import Course, Outset
from jaxss.stock.assessment.future import continued
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.random_effects import autoregressive
from jaxss.stock.population.step import State
from jaxss.stock.simpler.biomass import BiomassModel
from jaxss.workflow.strategies.futures import Kind
from jaxss.workflow.strategies.monitoring import Lagged
from jaxss.workflow.strategies.procedures import IndexRule, JaxRule, Reassess, Recent, Shortcut
from jaxss.workflow.strategies.refits import Learnt, Refits
from jaxss.workflow.strategies.truth import INDICES, Replicates, Truth


class Decision(NamedTuple):
    """What is advised, and what is believed of the stock, by replicate and year. One year stands for all."""

    catch: Float[np.ndarray, "replicate year *cell"]  # a total, or by season and fishery. NaN where the advice failed
    spawning: np.ndarray = np.full((1, 1), np.nan)
    depletion: np.ndarray = np.full((1, 1), np.nan)


Decider = Callable[[Lagged, int], Decision]  # for so many years


class Adviser:
    """Any thread may use it."""

    kinds: Collection[str] | None = INDICES  # of the data that it reads, or None for all
    by_fishery = False  # whether it advises each fishery's catch, and not a total

    def start(self, stocks: Replicates) -> Decider:
        """For one run of replicates."""
        raise NotImplementedError


def _require_index(fleet: str, truth: Truth) -> None:
    if fleet not in truth.indexed:
        raise InputError(f"{fleet!r} has no index. {suggestion(fleet, truth.indexed)}")


class _Total(Adviser):
    """A constant catch, or a function of the record."""

    def __init__(self, rule: Callable[[Lagged], np.ndarray | float] | float) -> None:
        self.rule, self.kinds = rule, INDICES if callable(rule) else ()

    def _decide(self, record: Lagged, _: int) -> Decision:
        total, count = np.asarray(self.rule(record) if callable(self.rule) else self.rule, float), len(record._catches)
        if total.shape not in ((), (1,), (count,)):
            raise InputError(f"a procedure gave the shape {total.shape}. Give one catch, or one for each replicate.")
        return Decision(np.broadcast_to(total, count)[:, None])

    def start(self, stocks: Replicates) -> Decider:
        return self._decide


def _compiled(rule: JaxRule, truth: Truth) -> Callable[[Lagged], np.ndarray]:
    fleets, years = truth.indexed, np.zeros(rule.memory)
    try:
        shape = jax.eval_shape(rule.function, Recent(np.int64(0), years, years, dict.fromkeys(fleets, years))).shape  # type: ignore[arg-type]
    except KeyError as error:
        raise InputError(f"JaxRule: {error} has no index. {suggestion(str(error), fleets)}") from None
    rule.require(shape == (), f"the function must give one number, and not the shape {shape}.")
    function = jax.jit(jax.vmap(rule.function))

    def recent(x: np.ndarray) -> np.ndarray:
        return np.pad(x, ((0, 0), (rule.memory, 0)), constant_values=np.nan)[:, -rule.memory :]

    def total(record: Lagged) -> np.ndarray:
        indices = {name: recent(record.index(name)) for name in fleets}
        own: tuple = np.full(len(record._catches), record.year), recent(record.catch), recent(record.quota), indices
        return np.asarray(function(Recent(*own)))

    return total


class _Ruled(Adviser):
    """Advice by a control rule on an estimate of the stock."""

    def __init__(self, settings: Reassess | Shortcut) -> None:
        self.settings, rule = settings, settings.rule
        self._multiplier = None if rule is None else jax.jit(jax.vmap(lambda *given: rule.multiplier(*given)))

    def factor(self, spawning: np.ndarray, **anchors: np.ndarray) -> np.ndarray:
        """On F."""
        anchor = self.settings.anchor
        level = anchors[anchor] if isinstance(anchor, str) else np.full(len(spawning), anchor)
        return np.ones(len(spawning)) if self._multiplier is None else np.asarray(self._multiplier(spawning, level))

    def forecast(
        self, course: Course, outset: Outset, state: State, record: Lagged, count: int, departures: np.ndarray
    ) -> Decision:
        """From the state as the first year without data begins. As in SS3, the rule sees the stock under the full F."""
        settings, points, stocks = self.settings, outset.points, record._monitor.stocks
        first, highest = course.structure.first_year, course.problem.program.stock.fishing.highest

        def run(year: int, **order: np.ndarray) -> tuple:
            departure = departures[:, year - stocks.truth.years[0]]
            return course.advance(outset, state, year, stocks.device, departure=departure, **order)

        for year in range(record._known, record.year):
            state = run(year, catch=record._quotas[:, year - first])[0]
        level = points.f[:, POINTS.index(settings.f), None, None] if isinstance(settings.f, str) else settings.f
        catches, spawning = [], []
        for year in range(record.year, record.year + count):
            found = run(year, f=np.minimum(level * points.mix, highest))[1]
            spawning.append(course.spawning(found))
            factor = self.factor(spawning[-1], unfished=points.unfished_spawning, msy=points.spawning_at_msy)
            if (factor != 1).any():
                found = run(year, f=np.minimum(factor[:, None, None] * level * points.mix, highest))[1]
            catches.append(settings.buffer * found.landed)
            if len(catches) < count:
                state = run(year, catch=catches[-1])[0]
        estimates = np.stack(spawning, axis=1)
        return Decision(np.stack(catches, axis=1), estimates, estimates / points.first_unfished_spawning[:, None])


class _ShortcutAdviser(_Ruled):
    """Forecasts from the true state, with its numbers in error."""

    kinds, by_fishery = (), True
    settings: Shortcut

    def start(self, stocks: Replicates) -> Decider:
        settings, truth = self.settings, stocks.truth
        noise = settings.sd * stocks.streams.normal(Kind.ASSESSMENT, len(truth.years)).T
        errors = settings.bias * np.exp(autoregressive(noise, settings.autocorrelation) - 0.5 * settings.sd**2)

        def decide(record: Lagged, count: int) -> Decision:
            state, error = stocks.states[record._known], errors[record.year - truth.years[0], :, None, None, None]
            seen = state._replace(numbers=state.numbers * error, waiting=state.waiting * error)
            return self.forecast(truth.course, stocks.outset, seen, record, count, stocks.departures)

        return decide


class _StockAssessor(_Ruled):
    """One program serves every year: it spans them all, and data are masked until they are collected."""

    kinds, by_fishery = None, True

    def __init__(self, settings: Reassess, truth: Truth) -> None:
        super().__init__(settings)
        self.truth, real = truth, truth.member.model
        model = settings.model if isinstance(settings.model, Model) else real
        if (model.first_year, model.last_year, model.seasons) != (real.first_year, real.last_year, real.seasons):
            raise InputError("the assessment needs the operating model's years and seasons.")
        problem = StockProblem(continued(model, len(truth.years), truth.settings.sampling), editable=False)
        random = settings.random or (truth.member.random if settings.model is None else ())
        posed, effects, _ = integrated(problem, random)
        self.problem = problem = problem if posed is problem else StockProblem(posed.layout.tree, editable=False)
        units = [[(fishery.name, fishery.units) for fishery in x.fisheries] for x in (problem, truth.problem)]
        if units[0] != units[1]:
            raise InputError("the assessment needs the operating model's fisheries, in the same order and units.")
        problem.with_observations(truth.problem.observations(), truth.problem)  # which refuses rows that it lacks
        self.course, self.refits = Course(problem), Refits(problem, effects)

    def _masked(self, record: Lagged) -> StockProblem:
        """Integrated effects keep their densities: with no data, those leave the marginal likelihood as it was."""
        engine, blocks, weights = self.problem.program, [], []
        for block, table, weight in zip(engine.blocks, self.problem.block_tables, engine.row_weights, strict=True):
            is_in = 1.0 * record._is_in(table.labels) if "year" in table.labels and table.kind != "catch" else 1.0
            blocks.append(block if block.real is None else with_fields(block, real=block.real * is_in))
            weights.append(weight * is_in)
        last = np.inf if self.refits.effects else max(record._known, record._surveyed) - 1.0
        masked = copy.copy(self.problem)
        masked.program = with_fields(engine, blocks=tuple(blocks), row_weights=tuple(weights), last_year=np.array(last))
        return masked

    def start(self, stocks: Replicates) -> Decider:
        source, amounts = self.truth.problem, self.problem.program.stock.catches.amount
        values, device = np.tile(self.problem.layout.start, (len(stocks.recorded), 1)), stocks.device
        learnt: Learnt = {}

        def decide(record: Lagged, count: int) -> Decision:
            catches, masked = record._catches.reshape(-1, *amounts.shape) * (amounts > 0), self._masked(record)
            data = record._monitor.observations | {"catch": catches.reshape(len(catches), -1)}

            def with_data(rows: int | slice) -> Problem:
                return masked.with_observations({key: x[rows] for key, x in data.items()}, source)

            good = self.refits(with_data, values, device, learnt)
            outset = self.course.begin(values, catches, record._known, device)
            found = self.forecast(self.course, outset, outset.state, record, count, 0 * stocks.departures)
            return Decision(*(np.where(good, x.T, np.nan).T for x in found))

        each = {key: x[None] for key, x in source.observations().items()}
        self.refits.prepare(self.problem.with_observations(each, source), device)
        return decide


class _BiomassAssessor(_Ruled):
    """Refits a production or delay-difference model to the total catch and one index."""

    settings: Reassess

    def __init__(self, settings: Reassess, model: BiomassModel, truth: Truth) -> None:
        super().__init__(settings)
        _require_index(str(settings.fleet), truth)
        data, self.first, years = model.arrays(), int(model.table.integers("year").min()), len(truth.years)
        if self.first + len(model.table) != truth.years[0]:
            raise InputError(
                f"the biomass model's table must end in {truth.years[0] - 1}, as the operating model does."
            )
        data.pop("effort", None)
        self.data = {name: np.append(x, np.full(years, 0.0 if name == "catch" else np.nan)) for name, x in data.items()}
        table = Table({"year": self.first + np.arange(len(model.table) + years)} | self.data)
        self.problem = problem_of(dataclasses.replace(model, table=table), None)
        self.refits = Refits(self.problem)
        # Simulated data take the place of its own in the past too.
        self.own = (
            max(truth.problem.structure.first_year - self.first, 0)
            if truth.settings.past == "simulated"
            else len(model.table)
        )

    def _known(self, record: Lagged) -> Problem:
        observations, end = {}, record.year - self.first
        for name, x in {"catch": record.catch, "index": record.index(str(self.settings.fleet))}.items():
            observations[name] = np.tile(self.data[name], (len(x), 1))
            observations[name][:, self.own : end] = x[:, x.shape[1] - end + self.own :]
        return self.problem.with_observations(observations, self.problem)

    def start(self, stocks: Replicates) -> Decider:
        settings, evaluator = self.settings, Evaluator(self.problem, stocks.device)
        values = np.tile(self.problem.layout.start, (len(stocks.recorded), 1))

        def decide(record: Lagged, _: int) -> Decision:
            known = self._known(record)
            good = self.refits(lambda _: known, values, stocks.device, {})
            found = evaluator(known, values).derived
            biomass, unfished = (
                np.where(good, found["biomass"][:, record.year - self.first], np.nan),
                found["unfished_biomass"],
            )
            rate = found["msy_rate"] if isinstance(settings.f, str) else settings.f
            catch = settings.buffer * self.factor(biomass, unfished=unfished) * rate * biomass
            return Decision(catch[:, None], biomass[:, None], (biomass / unfished)[:, None])

        return decide


def adviser_of(advice: object, truth: Truth) -> Adviser:
    """It refuses advice that does not suit the operating model."""
    if isinstance(advice, Reassess):
        if isinstance(advice.model, BiomassModel):
            return _BiomassAssessor(advice, advice.model, truth)
        return _StockAssessor(advice, truth)
    if isinstance(advice, Shortcut):
        return _ShortcutAdviser(advice)
    if isinstance(advice, IndexRule):
        _require_index(advice.fleet, truth)
    assert isinstance(advice, JaxRule | float) or callable(advice)
    return _Total(_compiled(advice, truth) if isinstance(advice, JaxRule) else advice)


def first_fitted(settings: Reassess) -> Reassess:
    """With its model at the estimates from that model's own data, from which the loop's first fits start."""
    model = settings.model
    model = named(Layout(model)) if isinstance(model, Model) else model
    plain = with_fields(model, advice=None) if isinstance(model, Model) else model
    if settings.random or getattr(model, "_random", ()):
        fitted = fit(plain, random=settings.random, progress=False).model
        return with_fields(settings, model=with_fields(fitted, advice=getattr(model, "advice", None)))
    problem = problem_of(plain, None)
    layout, own = problem.layout, Layout(model)
    point = through_phases(CompiledObjective(problem), layout.start[: layout.count], Progress(False))[1]
    values = own.carried(layout, np.append(layout.centred(point.values), layout.start[layout.count :]))
    return with_fields(settings, model=own.with_starts(values))
