"""The data that are collected from the true stocks, and `Record`, which is what a procedure sees of them."""

from collections.abc import Collection

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Columns
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.fleet import Survey
from jaxss.stock.observation.catch import CatchBlock
from jaxss.workflow.strategies.futures import Kind
from jaxss.workflow.strategies.truth import INDICES, Replicates, Truth


class Programme:
    """The sources of these kinds of data, or of all, that a procedure reads. Any thread may use it."""

    def __init__(self, truth: Truth, kinds: Collection[str] | None) -> None:
        self.truth, problem = truth, truth.problem
        self.blocks = [
            number
            for number, (key, table) in enumerate(zip(problem.keys, problem.block_tables, strict=True))
            if "year" in truth.cells.get(key, ()) and key != "catch" and (kinds is None or table.kind in kinds)
        ]
        self.observer = truth.course.observer(self.blocks, truth.real)
        self.surveys = [fleet.name for fleet in truth.member.model.fleets if isinstance(fleet, Survey)]


class Monitor:
    """Collects some replicates' data as their years go by."""

    def __init__(self, programme: Programme, stocks: Replicates) -> None:
        self.programme, self.stocks, truth = programme, stocks, stocks.truth
        problem, count = truth.problem, len(stocks.streams.replicates)
        self.observations = {key: np.broadcast_to(x, (count, *x.shape)) for key, x in problem.observations().items()}
        self.observations |= {key: self.observations[key].copy() for key in (problem.keys[i] for i in programme.blocks)}
        self._next = problem.structure.first_year if truth.settings.past == "simulated" else int(truth.years[0])
        self._catchability = truth.factors("catchability", truth.indexed, stocks.streams)
        catches, block = truth.stock.catches, problem.program.blocks[0]
        assert isinstance(block, CatchBlock)  # which has a cell for every step and fishery
        sd = catches.sd * (catches.amount > 0) * (not isinstance(truth.stock.fishing, Pope))
        sd, unbiased = (truth.by_year(x.reshape(sd.shape))[truth.real :] for x in (sd, block.unbiased))
        self._catch_errors = np.exp(sd * stocks.streams.normal(Kind.CATCH, *sd.shape) - 0.5 * unbiased * sd**2)

    def _scale(self, kind: str, cells: Columns, chosen: np.ndarray) -> np.ndarray | float:
        """What the operating model's changes multiply these cells by."""
        truth = self.stocks.truth
        if kind not in (*INDICES, "catch_at_age") or (at := cells["year"][chosen][0] - truth.years[0]) < 0:
            return 1.0
        factors, names = (
            (self._catchability, truth.indexed) if kind in INDICES else (self.stocks.reporting, truth.fisheries)
        )
        return factors[:, at, [names.index(name) for name in cells["fleet"][chosen]]]

    def _collect(self, year: int) -> None:
        """The data of the years before this one. Each year has its own random numbers, whenever it is drawn."""
        stocks, programme, problem = self.stocks, self.programme, self.stocks.truth.problem
        cells = {number: stocks.truth.cells[problem.keys[number]] for number in programme.blocks}
        due = {i: np.unique(x["year"][(x["year"] >= self._next) & (x["year"] < year)]) for i, x in cells.items()}
        self._next = year
        if not any(map(len, due.values())):
            return
        own = stocks.outset.values, stocks.states[year], stocks.outset.record
        for number, found in zip(programme.blocks, programme.observer(own, None, stocks.device), strict=True):
            block, table, years = problem.program.blocks[number], problem.block_tables[number], cells[number]["year"]
            rows = range(len(own[0])) if len(due[number]) else ()
            sources = [block.distribution({name: x[i] for name, x in found.items()}, table) for i in rows]
            past = due[number] < stocks.truth.years[0]
            for group in [due[number][past]] * past.any().item() + [[x] for x in due[number][~past]]:
                chosen, streams = np.isin(years, group), stocks.streams.of(Kind.DATA, number, int(group[0]) % 2**31)
                drawn = np.array([x.draw(random)[chosen] for x, random in zip(sources, streams, strict=True) if x])
                self.observations[problem.keys[number]][:, chosen] = drawn * self._scale(
                    table.kind, cells[number], chosen
                )

    def record(self, year: int, lag: int, survey_lag: int, quotas: np.ndarray) -> "Lagged":
        """What is known when the catch of `year` is set. The real years' data always are."""
        self._collect(year)
        truth = self.stocks.truth
        known, surveyed = (max(year - x, int(truth.years[0])) for x in (lag, survey_lag))
        catches, first = self.stocks.recorded.copy(), truth.problem.structure.first_year
        catches[:, truth.real :] *= self._catch_errors
        catches[:, known - first :] = quotas[:, known - first :]
        return Lagged(self, year, known, surveyed, catches, quotas)


class Record:
    """What a procedure may know when it sets the catch of `year`. Arrays go by replicate and earlier year.

    Attributes:
        year: The year whose catch is to be set.
    """

    def __init__(self, source: StockProblem, observations: Columns, year: int) -> None:
        self._source, self._observations, self.year = source, observations, year
        self._years = np.arange(source.structure.first_year, year)

    def _is_in(self, labels: Columns) -> np.ndarray:
        """Whether each of these rows has been collected."""
        return np.asarray(labels["year"] < self.year)

    @property
    def catch(self) -> np.ndarray:
        """The recorded total of all the fisheries, in their own units. Where it is not yet in, it is the quota."""
        return np.asarray(self._observations["catch"] @ (self._source.cells()["catch"]["year"][:, None] == self._years))

    @property
    def quota(self) -> np.ndarray:
        """The total that was set. In the real years it is the catch."""
        return self.catch

    def index(self, fleet: str) -> np.ndarray:
        """A fleet's mean index in each year, or NaN. An index at age is summed over the ages."""
        source = self._source
        tables = {key: x for key, x in zip(source.keys, source.block_tables, strict=True) if x.kind in INDICES}
        for key, table in tables.items():
            if fleet in table.labels["fleet"]:
                rows, cells = (
                    (x["year"][:, None] == self._years) & ((x["fleet"] == fleet) & self._is_in(x))[:, None]
                    for x in (table.labels, table.cells())
                )
                return np.asarray(
                    self._observations[key] @ cells / np.where(rows.any(axis=0), rows.sum(axis=0), np.nan)
                )
        indexed = sorted({str(name) for table in tables.values() for name in table.labels["fleet"]})
        raise InputError(f"{fleet!r} has no index. {suggestion(fleet, indexed)}")


class Lagged(Record):
    """A loop's record, whose fisheries' data are in before the year `known`, and its surveys' before `surveyed`."""

    def __init__(
        self, monitor: Monitor, year: int, known: int, surveyed: int, catches: np.ndarray, quotas: np.ndarray
    ) -> None:
        super().__init__(monitor.stocks.truth.problem, monitor.observations, year)
        self._monitor, self._catches, self._quotas = monitor, catches, quotas
        self._known, self._surveyed = known, surveyed

    def _is_in(self, labels: Columns) -> np.ndarray:
        by_survey = np.isin(labels.get("fleet", ""), self._monitor.programme.surveys)
        return np.asarray(labels["year"] < np.where(by_survey, self._surveyed, self._known))

    @property
    def catch(self) -> np.ndarray:
        return np.asarray(self._catches[:, : len(self._years)].sum(axis=(2, 3)))

    @property
    def quota(self) -> np.ndarray:
        return np.asarray(self._quotas[:, : len(self._years)].sum(axis=(2, 3)))
