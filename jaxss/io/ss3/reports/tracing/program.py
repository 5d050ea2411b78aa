"""The program itself, and its running."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.problem import Columns, Output, Problem, Program, prefixed
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.variation import Deviations
from jaxss.io.ss3.extra_output import ExtraOutput
from jaxss.io.ss3.reports.arrays import A, StockArrays
from jaxss.io.ss3.reports.tracing import biology
from jaxss.io.ss3.reports.tracing.extra import extra_arrays, needs_forecast
from jaxss.io.ss3.reports.tracing.years import Targets, Years
from jaxss.io.ss3.reports.tracing.yields import yields
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.reference_points import MSY
from jaxss.stock.advice.settings import Advice
from jaxss.stock.assessment.engine import Engine
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.fleets.modifiers import SemiParametric
from jaxss.stock.observation.ageing import Ageing, AgeingCurves
from jaxss.stock.observation.data import BlockTable
from jaxss.stock.observation.sampling import Sampler
from jaxss.stock.observation.tags import _Recaptures
from jaxss.stock.population.feedback import varying_slots
from jaxss.stock.population.history import project
from jaxss.stock.population.stock import WeightTable


class Request(NamedTuple):
    """What a folder asks of the program beside its model."""

    asked: ExtraOutput
    age_bins: tuple[float, ...]
    ageing_years: tuple[int, ...]  # those in which blocks begin a new ageing error
    with_indices: bool  # whether any index asks for standard errors
    as_ss3: bool


class _Sampler(Sampler):
    """Rows of an index that are only shown have no say in a floating catchability."""

    fitted: np.ndarray

    def counted(self, step: np.ndarray) -> np.ndarray:
        return self.fitted


def targets_of(derived: Mapping[str, A], advice: Advice | None) -> Targets:
    """From the derived quantities of a model with this advice."""
    points = [derived[name] for name in ("reference_f_multiplier", "reference_limit_f_multiplier") if name in derived]
    kind = advice.forecast.anchor if advice and advice.forecast and points else "first_year_unfished"
    if kind == "msy":
        return Targets(points, derived["reference_spawning_biomass"][MSY, ...])
    return Targets(points, derived["reference_" * (kind != "first_year_unfished") + "unfished_spawning_biomass"])


def _deviation_penalties(years: Years, parts: object) -> dict[int, Array]:
    leaves = jax.tree.leaves(parts, lambda node: isinstance(node, SemiParametric))
    effects = [effect for slot in varying_slots(parts) for effect in slot.varies]
    found = [part for part in (*effects, *leaves) if isinstance(part, Deviations | SemiParametric)]
    return {int(years.values.base(part.values).flat[0]): part.penalty(years.values) for part in found}


def _tags_alive(engine: Engine, sampler: Sampler) -> Array | None:
    block = next((block for block in engine.blocks if isinstance(block, _Recaptures)), None)
    if block is None:
        return None
    history, structure = sampler.history, sampler.structure
    steps = history.steps[block.step.min() :]
    age = block.age + steps[:, None] // structure.seasons - block.step // structure.seasons
    age = np.clip(age, 0, structure.max_age)
    loss = jax.nn.sigmoid(sampler.values.get(block.tags.chronic_loss))[:, None, None]
    hazard = (history.total_mortality[steps[:, None], :, :, age] + loss) * history.durations[steps]
    return block._alive(sampler, steps, age, hazard).sum(axis=(2, 3))


class _Reports(Program):
    """Its derived quantities are the extra ones that a folder asks for. Only if it is `whole` are there details."""

    engine: Engine
    advisor: Advisor | None
    targets: Targets
    fitted_indices: np.ndarray
    ageing: tuple[Ageing, ...]
    request: Request
    whole: bool = True

    def _arrays(self, years: Years, sampler: Sampler, parts: object) -> StockArrays[Array]:
        keys = [(method, years.structure.last_year) for method in self.ageing]
        keys += [(m, year) for m in self.ageing if isinstance(m, AgeingCurves) for year in self.request.ageing_years]
        steady, steady_unfished = years.yearly_equilibria()
        at_benchmarks, as_shown = yields(years, self.request.as_ss3)
        return StockArrays(
            fished=years.fished,
            unfished=years.unfished[0],
            end=years.history.end.numbers if years.projection is None else years.projection.end[-1],
            steady=steady,
            steady_unfished=steady_unfished,
            life=biology.life_history(years),
            sizes=biology.sizes(years),
            curves={by: biology.curves(years, by) for by in ("length", "age")},
            per_fish=years.per_fish,
            recruits=biology.recruits(years),
            yields=at_benchmarks,
            yield_curve=as_shown,
            rule_factor=jnp.zeros(0) if years.projection is None else years.projection.rule_factor,
            varying={int(slot.places): years.values.get(slot, years.life.years) for slot in varying_slots(parts)},
            deviation_penalties=_deviation_penalties(years, parts),
            ageing=[biology.readings(years, method, self.request.age_bins, year) for method, year in keys],
            tags_alive=_tags_alive(self.engine, sampler),
        )

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        engine, advisor, targets = self.engine, self.advisor, self.targets
        stock = advisor.stock if advisor else engine.stock
        stock = with_fields(stock, subseasons_used=tuple(range(stock.structure.subseasons)))
        readers = engine.blocks, engine.other_parameters, self.ageing
        ahead = advisor.advice.forecast.years if advisor and advisor.advice.forecast else 0
        history = project(stock, estimated, fixed, phase, engine.first_phase, ahead, readers)
        if advisor and not self.whole and needs_forecast(self.request.asked, stock.structure.last_year):
            # The forecast's F moves with the parameters, and so counts in the derivatives.
            found = advisor(estimated, fixed, phase).derived | {"unfished_spawning_biomass": history.spawner_recruit.s0}
            targets = targets_of(found, advisor.advice)
        sampler, years = _Sampler(engine.samples, history), Years(history, advisor, targets)
        sampler.fitted = self.fitted_indices
        derived, details = extra_arrays(years, self.request.asked), dict[str, Array]()
        for number, (block, kind) in enumerate(zip(engine.blocks, engine.kinds, strict=True)):
            with_errors = kind == "index" and self.request.with_indices
            columns = block.evaluate(sampler) if self.whole or with_errors else {}
            details |= {f"{number}.{name}": column for name, column in columns.items()}
            derived |= {"extra_index": columns["expected"], "extra_q": columns["q"]} if with_errors else {}
        if not self.whole:
            return Output({}, derived, {}, estimated)
        tree: PyTree = details | {"stock": self._arrays(years, sampler, (stock, *readers))}
        return Output({}, derived, tree, estimated)


class Observed(NamedTuple):
    """One block of data: what its rows are, and what the model makes of them."""

    table: BlockTable
    found: Columns


class Computed(NamedTuple):
    """The program's results."""

    stock: StockArrays[np.ndarray]
    data: list[Observed]
    extra: Columns  # derived quantities that the fit does not have
    middle_weight: np.ndarray | None  # empirical, by year, season, morph and age
    fleet_weight: np.ndarray | None  # the same, by fleet first


class Computer:
    """Runs the program at the starting values of `shown`, a model with every row of its data in use.

    `fitted_indices` tells the rows of its indices that were fitted, and `derived` are the fit's quantities.
    """

    def __init__(self, shown: Model, fitted_indices: np.ndarray, derived: Columns, request: Request) -> None:
        self.model, self.problem = shown, StockProblem(shown, editable=False)
        layout, advisor = self.problem.layout, self.problem.extra
        self.values, self.phase = layout.start[: layout.count], layout.last_phase
        self.program = _Reports(
            self.problem.program,
            advisor,
            targets_of(derived, shown.advice),
            fitted_indices.astype(float),
            layout.with_slots().ageing,
            request,
        )

    def _posed(self, main: Program, extra: Program | None = None) -> Problem:
        problem: Problem = copy.copy(self.problem)
        problem.program, problem.extra = main, extra
        return problem

    def _empirical(self, years: int) -> np.ndarray | None:
        """By fleet, and then at mid-season, which is what a fleet with no rows of its own is given."""
        if (weights := self.model.empirical_weights) is None:
            return None
        names, structure = [*(fleet.name for fleet in self.model.fleets), ""], self.problem.structure
        table = WeightTable(weights.table, True, names, structure, structure.first_year + np.arange(years))
        return table.weights[table.rows[: len(names)]]

    def computed(self) -> Computed:
        """All that the tables need."""
        report = CompiledObjective(self._posed(self.program)).report(self.values, self.phase)
        stock: PyTree = report.details["stock"]
        data = [Observed(table, prefixed(report.details, f"{i}.")) for i, table in enumerate(self.problem.block_tables)]
        if (weights := self._empirical(len(stock.per_fish))) is None:
            return Computed(stock, data, report.derived, None, None)
        return Computed(stock, data, report.derived, weights[-1], weights[:-1])

    @cached_property
    def extra_problem(self) -> Problem:
        """One whose derived quantities are the extra ones alone."""
        program = with_fields(self.program, whole=False)
        return self._posed(program, program)

    def extra_jacobians(self) -> Columns:
        """The derivatives of the extra quantities, with the estimated parameters on the first axis."""
        return CompiledObjective(self.extra_problem).with_extra(Report({}, {}, {}), self.values, self.phase, True)[1]
