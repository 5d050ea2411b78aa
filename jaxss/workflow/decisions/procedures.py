"""Management procedures: from the data so far to next year's catch, in all the replicates at once."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.batches.parallel_search import CONVERGED
from jaxss.estimation.batches.runner import Evaluator, Minimiser
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.cores import CORES, side_by_side
from jaxss.estimation.inference.fitting import through_phases
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.settings import Advice, ControlRule, Ramp, ReferencePoints
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.years import continued
from jaxss.stock.simpler.biomass import BiomassModel
from jaxss.workflow.decisions.quota import Quota

P = TypeVar("P", bound=Problem)


class Record:
    """What a procedure may know when it sets the catch of `year`. Arrays go by replicate and year.

    Attributes:
        year: The year whose catch is to be set.
    """

    def __init__(self, source: StockProblem, observations: Columns, year: int) -> None:
        self._source, self._observations, self.year = source, observations, year

    def _by_year(self, kind: str, wanted: bool | np.ndarray) -> np.ndarray:
        cells, years = self._source.cells()[kind], np.arange(self._source.structure.first_year, self.year)
        return (cells["year"][:, None] == years) & np.reshape(wanted, (-1, 1))

    @property
    def catch(self) -> np.ndarray:
        """The reported total of all the fisheries, in their own units: tonnes or thousands of fish."""
        return self._observations["catch"] @ self._by_year("catch", True)

    def index(self, fleet: str) -> np.ndarray:
        """A fleet's mean index in each year, or NaN."""
        fleets = self._source.cells().get("index", {}).get("fleet", np.array([]))
        if fleet not in fleets:
            raise InputError(f"{fleet!r} has no index. {suggestion(fleet, np.unique(fleets).tolist())}")
        rows = self._by_year("index", fleets == fleet)
        return self._observations["index"] @ rows / np.where(rows.any(axis=0), rows.sum(axis=0), np.nan)


class Decision(NamedTuple):
    """What a procedure advises for one year: catches in the fleets' units, and the depletion that it believes."""

    catch: np.ndarray  # by replicate: a total, or by season and fishery. NaN where the procedure failed.
    depletion: float | np.ndarray = np.nan  # as estimated


Decider = Callable[[Record], Decision]


class IndexRule(Component):
    """Last year's catch, times `1 + gain * slope`, with the slope of the log of a fleet's last `points` indices."""

    fleet: str
    points: int = 5
    gain: float = 1.0
    most_change: float = 0.2

    def check(self) -> None:
        """Refuse too few points for a slope, and a change that could end the fishery."""
        self.require(self.points > 1 and 0 < self.most_change < 1, "use two points or more, and a most_change below 1.")

    def __call__(self, record: Record) -> np.ndarray:
        index = record.index(self.fleet)
        years = np.flatnonzero(np.isfinite(index[0]))[-self.points :]
        slope = np.polyfit(years, np.log(index[:, years]).T, 1)[0]
        return record.catch[:, -1] * (1 + np.clip(self.gain * slope, -self.most_change, self.most_change))


class Reassess(Component):
    """Refit a model every year, and set the catch by a control rule.

    Args:
        model: A stock model, whose rows must be among the operating model's. By default it is that
            model itself. Or a `Production` or `DelayDifference` model, which is given the total catch
            and the index of `fleet`, and advises its rate at MSY.
        f: A reference point, or a multiplier of the last real year's mix of fleets.
        buffer: A factor on the catch.
    """

    model: object = None  # `check` says which kinds, in plainer words than an annotation's error would
    f: float | Literal["spr", "biomass", "msy"] = "msy"
    rule: ControlRule | None = Ramp()
    buffer: float = 1.0
    fleet: str | None = None

    def check(self) -> None:
        """Refuse a model, fleet and F that do not go together."""
        simple = isinstance(self.model, BiomassModel)
        self.require(
            simple or isinstance(self.model, Model | None), "give a stock, production or delay-difference model."
        )
        self.require(simple == (self.fleet is not None), "name a fleet for a biomass model, and only then.")
        self.require(not simple or self.f not in ("spr", "biomass"), "a biomass model's f is 'msy' or a harvest rate.")
        if isinstance(self.model, BiomassModel):
            plain = self.model.conditioned_on == "catch" and self.model.errors == "observation"
            self.require(plain, "the model must be conditioned on catch, with observation errors.")


class _Refits(Generic[P]):
    """Each replicate starts from its own estimates of the year before."""

    def __init__(self, problem: P, varied: P, values: np.ndarray, n: int) -> None:
        self.minimiser, self.values = Minimiser(problem, capacity=64), np.tile(values, (n, 1))
        self.minimiser.prepare(varied, self.values)

    def __call__(self, of_rows: Callable[[slice], P], advise: Callable[[P, np.ndarray], Columns]) -> Columns:
        metric = self.minimiser.metric(of_rows(slice(1)), self.values[0])

        def part(rows: slice) -> Columns:
            minima = self.minimiser(varied := of_rows(rows), self.values[rows], metric)
            good = minima.status == CONVERGED
            self.values[rows][good] = minima.values[good]
            return {name: np.where(good, x.T, np.nan).T for name, x in advise(varied, self.values[rows]).items()}

        size = min(-(-len(self.values) // CORES), 64)
        parts = side_by_side(part, [slice(i, i + size) for i in range(0, len(self.values), size)])
        return {name: np.concatenate([found[name] for found in parts]) for name in parts[0]}


def _first_values(model: Model | BiomassModel) -> tuple[Layout, np.ndarray]:
    problem = problem_of(model, None)
    layout = problem.layout
    point = through_phases(CompiledObjective(problem), layout.start[: layout.count], Progress(False))[1]
    return layout, np.append(layout.centring() @ point.values, layout.start[layout.count :])


class StockAssessor:
    """One program serves every year: it spans them all, and data have no weight until they are collected."""

    def __init__(self, settings: Reassess, truth: Model, record: Record, years: int) -> None:
        self.settings, model = settings, settings.model if isinstance(settings.model, Model) else truth
        if (model.first_year, model.last_year, model.seasons) != (truth.first_year, truth.last_year, truth.seasons):
            raise InputError("the assessment needs the operating model's years and seasons.")
        advice = model.advice or Advice()
        points, last = advice.reference_points or ReferencePoints(), (model.last_year,) * 2
        spans = {name: value or last for name, value in vars(points).items() if name.endswith("_years")}
        points = with_fields(points, **spans, relative_f_from_forecast=False)
        self.problem = StockProblem(
            continued(with_fields(model, advice=with_fields(advice, reference_points=points)), years)
        )
        if [fishery.name for fishery in self.problem.fisheries] != [
            fishery.name for fishery in record._source.fisheries
        ]:
            raise InputError("the assessment needs the operating model's fisheries, in the same order.")
        layout, n, varied = self.problem.layout, len(record.catch), self._known(record, slice(1))
        self.refits = _Refits(self._until(record.year), varied, layout.start, n)
        self.quota = Evaluator(self._advising(self.problem, record.year))
        self.quota.prepare(self._advising(varied, record.year), layout.start[None])
        if settings.model is not None:
            self.refits.values[:] = layout.carried(*_first_values(model))

    def _until(self, year: int) -> StockProblem:
        structure = self.problem.structure
        problem = self.problem.reweighted(lambda block_table: block_table.labels.get("year", 0) < year)
        steps = np.array(float((year - structure.first_year) * structure.seasons))
        problem.program = with_fields(problem.program, known_steps=steps)
        return problem

    def _known(self, record: Record, rows: slice) -> StockProblem:
        observations = {name: x[rows] for name, x in record._observations.items()}
        return self._until(record.year).with_observations(observations, record._source)

    def _advising(self, problem: StockProblem, year: int) -> Problem:
        assert isinstance(problem.extra, Advisor)  # it was given reference points
        advising: Problem = copy.copy(problem)
        chosen = 1.0 * (problem.structure.years == year)
        advising.program, advising.extra = Quota(problem.extra, self.settings.f, self.settings.rule, chosen), None
        return advising

    def __call__(self, record: Record) -> Decision:
        found = self.refits(
            lambda rows: self._known(record, rows),
            lambda varied, values: self.quota(self._advising(varied, record.year), values).derived,
        )
        return Decision(self.settings.buffer * found["catch"], found["depletion"])


class BiomassAssessor:
    """Refits a production or delay-difference model each year, to the total catch and one index."""

    def __init__(self, settings: Reassess, model: BiomassModel, record: Record, years: int) -> None:
        self.settings = settings
        data, self.first = model.arrays(), int(model.table.integers("year").min())
        if self.first + len(model.table) != record.year:
            raise InputError(f"the biomass model's table must end in {record.year - 1}, as the operating model does.")
        data.pop("effort", None)
        self.data = {name: np.append(x, np.full(years, 0.0 if name == "catch" else np.nan)) for name, x in data.items()}
        table = Table({"year": self.first + np.arange(len(model.table) + years)} | self.data)
        self.problem, self.real = problem_of(dataclasses.replace(model, table=table), None), len(model.table)
        self.refits = _Refits(self.problem, self._known(record, slice(1)), self.problem.layout.start, len(record.catch))
        self.evaluator = Evaluator(self.problem)
        self.refits.values[:] = _first_values(model)[1]

    def _known(self, record: Record, rows: slice) -> Problem:
        new = {"catch": record.catch[rows], "index": record.index(str(self.settings.fleet))[rows]}
        observations, count = {}, record.year - self.first - self.real
        for name, x in new.items():
            observations[name] = np.tile(self.data[name], (len(x), 1))
            observations[name][:, self.real : self.real + count] = x[:, x.shape[1] - count :]
        return self.problem.with_observations(observations, self.problem)

    def __call__(self, record: Record) -> Decision:
        found = self.refits(lambda rows: self._known(record, rows), lambda *given: self.evaluator(*given).derived)
        biomass, unfished, settings = (
            found["biomass"][:, record.year - self.first],
            found["unfished_biomass"],
            self.settings,
        )
        rule = settings.rule
        factor = 1.0 if rule is None else np.asarray(rule.multiplier(jnp.asarray(biomass), jnp.asarray(unfished)))
        rate = found["msy_rate"] if isinstance(settings.f, str) else settings.f
        return Decision(settings.buffer * factor * rate * biomass, biomass / unfished)


Procedure = Reassess | Callable[[Record], float | np.ndarray] | float


def decider(procedure: Procedure, truth: Model, record: Record, years: int) -> Decider:
    """A procedure of any kind, as a function from the record so far to its decision."""
    if isinstance(procedure, Reassess):
        if isinstance(procedure.model, BiomassModel):
            return BiomassAssessor(procedure, procedure.model, record, years)
        return StockAssessor(procedure, truth, record, years)
    rule = procedure if callable(procedure) else lambda _: float(procedure)
    return lambda record: Decision(np.broadcast_to(rule(record), len(record.catch)))
