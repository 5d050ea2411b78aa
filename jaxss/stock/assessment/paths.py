"""States from running the model forward: with no errors for their starts, or with random ones for a simulation."""

import copy

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.problem import Output, Problem, Program, with_values
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.correlation import standard_draws
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import RandomSeries
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.assessment.state_space import future_places, parts_in, slots_in
from jaxss.stock.observation.index import Index
from jaxss.stock.population.history import project
from jaxss.stock.population.states import state_ages
from jaxss.stock.population.stock import Stock


class _Path(Program):
    """Gives the estimated parameters, with the stock's own numbers as its states."""

    stock: Stock
    first_phase: np.ndarray

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        history = project(self.stock, estimated, fixed, phase, self.first_phase)
        return Output({}, {}, {"states": history.with_own_states(estimated)}, estimated)


def running(problem: Problem, program: Program) -> Problem:
    """The same parameters in another program, with no advice."""
    problem = copy.copy(problem)
    problem.program, problem.extra = program, None
    return problem


def _following(problem: Problem, stock: Stock) -> Problem:
    return running(problem, _Path(stock, problem.layout.phase[: problem.layout.count]))


def started(problem: Problem, stock: Stock) -> Layout:
    """The layout, in which the arrays of numbers that were left out start from the model's own path."""
    layout, error = problem.layout, stock.process_error
    arrays = (error.log_numbers, error.log_recruits, error.log_initial) if error else ()
    unset = [x.places for x in slots_in(arrays) if layout.phase[x.places].min() > 1]
    if not (unset := [places for places in unset if not layout.start[places].any()]):
        return layout
    states = CompiledObjective(_following(problem, stock)).report(layout.start[: layout.count], 1).details["states"]
    values = layout.start.copy()
    for places in unset:
        values[places] = np.nan_to_num(states[places], nan=0.0, posinf=0.0, neginf=0.0)
    return Layout(layout.with_starts(values))


def with_estimated_catchability(problem: Problem, model: ModelParts) -> ModelParts:
    """The model with a `Param` for each plain catchability that took its best value, started at that value.

    A best value depends on the numbers of every year in the index, and so would fill the Hessian of the states.
    """
    indices = {fleet.name: [data for data in fleet.data if isinstance(data, Index)] for fleet in model.fleets}
    leaders = {index.floats_with for own in indices.values() for index in own}
    plain = {name: own[0] for name, own in indices.items() if len(own) == 1 and name not in leaders and _plain(own[0])}
    if not plain:
        return model
    layout, best = problem.layout, dict[str, float]()
    for table in problem.tables(CompiledObjective(problem).report(layout.start[: layout.count], 1).details).get(
        "index", []
    ):
        best |= dict(zip(table["fleet"], table["q"], strict=True))

    def estimated(name: str, data: object) -> object:
        if data is not plain.get(name) or not 0 < best.get(name, 0) < np.inf:
            return data
        return with_fields(plain[name], log_q=Param(float(np.log(best[name]))))

    fleets = (with_fields(x, data=tuple(estimated(x.name, data) for data in x.data)) for x in model.fleets)
    return with_fields(model, fleets=tuple(fleets))


def _plain(index: Index) -> bool:
    special = index.mean_unbiased or index.log_q_prior is not None or index.units == "nominal_effort"
    return index.floats and index.distribution in ("lognormal", "student") and not special


class Simulator:
    """Draws a model's random parts anew. The first year's states, and the fish spawned before it, stay."""

    def __init__(self, layout: Layout) -> None:
        self.series = [part for part in parts_in(layout.with_slots()) if isinstance(part, RandomSeries)]
        self.futures = future_places(layout)
        self._compiled: CompiledObjective | None = None

    def __call__(self, problem: Problem, stock: Stock, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        layout, known, values = problem.layout, jnp.asarray(values), values.copy()
        for series in self.series:
            if (places := slots_in(series.effects())[0].places).max() < layout.count:
                values[places] = with_values(series, known).draw(random)
        values[self.futures] = random.standard_normal(len(self.futures))
        if (error := stock.process_error) is None:
            return values
        ages = state_ages(stock)
        shape = len(stock.structure.years), 1 + ages.stop - ages.start
        shocked = with_fields(stock, shocks=standard_draws(random, shape, np.array(error.heavy_tails)))
        path = _following(problem.starting_at(values), shocked)
        self._compiled = self._compiled or CompiledObjective(path, many_reports=True)
        report = self._compiled.like(path).report(values[: layout.count], layout.last_phase)
        return np.append(report.details["states"], values[layout.count :])
