"""A unit of a study's work, which any thread or machine does alike."""

from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.fitter import Fitter
from jaxss.estimation.batches.simulation import Simulated, stacked
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.fitting import through_phases
from jaxss.estimation.inference.laplace import integrated
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.selection import selecting
from jaxss.estimation.parameters.layout import Layout
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.base import SimplerModel
from jaxss.workflow.studies.design import Estimation, Study


class Candidate(NamedTuple):
    """An estimation model, and the labels of the parameters that it holds at their starts."""

    model: Model | SimplerModel
    held: tuple[str, ...]


class Unit(NamedTuple):
    """Some replicates of one treatment, with the models that simulate and fit them."""

    study: Study
    treatment: int
    replicates: range
    operating: Model | SimplerModel
    models: tuple[Candidate, ...]


def _flat(arrays: Columns, names: list[str]) -> Columns:
    """A column for each element of each output."""
    return {
        name + (f"[{','.join(map(str, index))}]" if index else ""): arrays[name][:, *index]
        for name in names
        for index in np.ndindex(arrays[name].shape[1:])
    }


def _scattered(
    layout: Layout, starts: np.ndarray, settings: Estimation, held: np.ndarray, seeds: list[list[int]]
) -> np.ndarray:
    shape = settings.starts, layout.count
    factors = np.vstack(
        [np.random.default_rng(seed).uniform(1 - settings.scatter, 1 + settings.scatter, shape) for seed in seeds]
    )
    factors[:, held] = 1
    logged = np.isin(np.arange(layout.count), np.concatenate([[], *map(layout.find, settings.logs)]))
    estimated = starts[:, : layout.count]
    moved = np.where(logged, estimated + np.log(factors), estimated * factors)
    return np.hstack(
        [np.clip(moved, layout.lower[: layout.count], layout.upper[: layout.count]), starts[:, layout.count :]]
    )


def _fitted(unit: Unit, number: int, simulated: Simulated, observations: Columns) -> tuple[Columns, Columns, Columns]:
    study, settings, (model, labels) = unit.study, unit.study.estimation[number], unit.models[number]
    problem, effects, variances = integrated(problem_of(model, None), settings.random)
    layout, source = problem.layout, simulated._problem
    held = np.array([layout.labels.index(label) for label in labels], int)
    outputs = {output.name: output.value for output in study.outputs}
    fitter = Fitter(problem, held, outputs, settings.errors, effects, least_gain=settings.least_gain)
    # Data with no noise give the expected curvature, which suits every replicate.
    typical = Simulated(source, source.layout.start, 1, study.seed, False, True).observations
    fitter.prepare(problem.with_observations(typical, source))
    reference = layout.start
    if settings.start == "fitted" and (variances or not effects):
        still = np.concatenate([held, *map(layout.find, variances)])
        objective = CompiledObjective(problem.with_observations({name: x[0] for name, x in typical.items()}, source))
        point = through_phases(objective, reference[: layout.count], Progress(False), still)[1]
        reference = np.append(point.values, reference[layout.count :])
    metric = np.zeros(0) if effects else fitter.minimiser.metric(problem.with_observations(typical, source), reference)
    starts = np.tile(reference, (len(unit.replicates) * settings.starts, 1))
    if settings.scatter:
        starts = _scattered(
            layout, starts, settings, held, [[study.seed, unit.treatment, i, 1] for i in unit.replicates]
        )
    chunk = fitter(
        {name: np.repeat(x, settings.starts, axis=0) for name, x in observations.items()}, source, starts, metric
    )
    replicate, start = np.divmod(np.arange(len(starts)), settings.starts)
    rows = {"model": number + 0 * start, "replicate": unit.replicates.start + replicate, "start": start}
    rows |= {"status": chunk.minima.status, "objective": chunk.minima.objective, "gradients": chunk.minima.steps}
    return rows, chunk.derived, chunk.errors or {name: x * np.nan for name, x in chunk.derived.items()}


def perform(unit: Unit) -> Columns:
    """A row for each fit. The outputs' columns are named "estimate.x", "truth.x" and "se.x"."""
    study, names = unit.study, [output.name for output in unit.study.outputs]
    source, parts = problem_of(unit.operating, None), []
    layout, true = (
        source.layout,
        CompiledObjective(selecting(source, {o.name: o.truth or o.value for o in study.outputs}), study.process),
    )
    true.prepare_for_evaluation()
    with np.errstate(all="ignore"):
        simulated = Simulated(
            source, layout.start, unit.replicates.stop, study.seed, study.process, study.exact, unit.treatment
        )
        observations, values = simulated[unit.replicates.start :]._draw()
        distinct = values if study.process else values[:1]
        truth = _flat(stacked([true.report(x[: layout.count], layout.last_phase).derived for x in distinct]), names)
        for number in range(len(unit.models)):
            rows, estimates, errors = _fitted(unit, number, simulated, observations)
            if list(_flat(estimates, names)) != list(truth):
                raise InputError("an output has another shape in the operating model. Give it a truth of its own.")
            own = (rows["replicate"] - unit.replicates.start) * study.process
            columns = {
                "estimate": _flat(estimates, names),
                "se": _flat(errors, names),
                "truth": {k: x[own] for k, x in truth.items()},
            }
            parts.append(rows | {f"{kind}.{name}": x for kind, found in columns.items() for name, x in found.items()})
    merged = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {"treatment": np.full(len(merged["model"]), unit.treatment)} | merged
