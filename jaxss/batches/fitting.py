"""`fit_many`: one model fitted to many data sets, from many starts, or at many fixed values."""

import itertools
import queue
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxss.batches.lanes import CONVERGED, NOT_FINITE, STALLED, STATUSES
from jaxss.batches.runner import Evaluator, Minima, Minimiser
from jaxss.batches.simulation import Simulated, stacked
from jaxss.errors import InputError
from jaxss.inference.cache import data_of
from jaxss.inference.covariance import Covariance
from jaxss.inference.fitting import small_matrices, through_phases
from jaxss.inference.laplace import Marginal, integrated
from jaxss.inference.newton import Quadratic
from jaxss.inference.objective import CORES, Objective
from jaxss.inference.problem import Columns, Problem, problem_of
from jaxss.inference.progress import Progress
from jaxss.inference.result import Fit, dataset
from jaxss.inference.selection import Quantities, selecting
from jaxss.inference.surface import Surface
from jaxss.parameters.component import with_fields
from jaxss.parameters.layout import Layout, map_params

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Chunk(NamedTuple):
    """Results by replicate."""

    minima: Minima
    derived: Columns
    errors: Columns  # of the derived quantities, and under "" of the estimated parameters


class Fitter:
    """Fits chunks of replicates on one device, and works out their quantities."""

    def __init__(
        self,
        problem: Problem,
        held: Any = (),
        quantities: Quantities = None,
        errors: bool = False,
        effects: tuple[str, ...] = (),
        capacity: int = 256,
        device: Any = None,
    ) -> None:
        self.problem, self.quantities, self.effects, self.wants_errors = problem, quantities, effects, errors
        self.minimiser = Minimiser(problem, held, capacity, device)
        self.evaluator = Evaluator(selecting(problem, quantities), device)

    @cached_property
    def _objectives(self) -> tuple[Objective, Objective]:
        return Objective(self.problem), Objective(selecting(self.problem, self.quantities))

    def prepare(self, varied: Problem) -> None:
        """Start compiling, for observations with the shapes of these."""
        if not self.effects:
            self.minimiser.prepare(varied, self.problem.layout.start[None])
        self.evaluator.prepare(selecting(varied, self.quantities), self.problem.layout.start[None])

    def _one(self, observations: Columns, source: Problem, values: np.ndarray, row: int) -> Problem:
        one = {name: x[row] for name, x in observations.items()}
        problem = self.problem.with_observations(one, source) if one else self.problem
        return problem.starting_at(values[row])

    def _marginal(self, problem: Problem) -> tuple[Minima, np.ndarray | None]:
        """The Laplace approximation is steered from the host, one replicate at a time."""
        layout = problem.layout
        marginal = Marginal(self._objectives[0].like(problem), self.effects, layout.start[: layout.count])
        held = np.flatnonzero(~self.minimiser.free)
        try:
            point, curvature = marginal.optimum(lambda _: None, self.wants_errors, held)
        except InputError:
            return Minima(layout.start, np.array(np.inf), np.array(NOT_FINITE), np.array(0)), None
        surface = Surface(marginal, point.values, layout.last_phase, np.append(marginal.random, held))
        point = surface.at(surface.coordinates.of(point.values[surface.free]))._replace(values=point.values)
        near = Quadratic(surface.in_coordinates(marginal.reduced(curvature.hessian, surface.free), point))
        status = CONVERGED if np.linalg.norm(near.cautious_steps.T @ point.slope) < 2e-3 else STALLED
        values = np.append(point.values, layout.start[layout.count :])
        return Minima(values, *map(np.array, (point.value, status, marginal.evaluations))), curvature.hessian

    def _errors(self, problem: Problem, hessian: np.ndarray | None) -> Columns:
        layout, box = problem.layout, self.minimiser.box
        values, objective = layout.start[: layout.count], self._objectives[1].like(selecting(problem, self.quantities))
        curvature = objective.curvature(values, layout.last_phase, np.arange(layout.count))
        on_bound = np.minimum(values - box.lower, box.upper - values) < 1e-5 * np.abs(box.scale)
        covariance = Covariance(
            layout, curvature.hessian if hessian is None else hessian, on_bound | ~self.minimiser.free
        )
        found = {name: covariance.errors(slopes) for name, slopes in curvature.jacobians.items()}
        found[""] = covariance.parameter_errors()
        return {name: x * np.nan for name, x in found.items()} if covariance.downhill else found

    def __call__(self, observations: Columns, source: Problem, starts: np.ndarray, metric: np.ndarray) -> Chunk:
        varied = self.problem.with_observations(observations, source) if observations else self.problem
        selected, rows = selecting(varied, self.quantities), range(len(starts))
        hessians: Any = [None] * len(starts)
        if self.effects:
            each, hessians = zip(
                *(self._marginal(self._one(observations, source, starts, i)) for i in rows), strict=True
            )
            minima = Minima(*map(np.stack, zip(*each, strict=True)))
        else:
            minima = self.minimiser(varied, starts, metric)
        errors = [
            self._errors(self._one(observations, source, minima.values, i), hessians[i])
            for i in (rows if self.wants_errors else ())
        ]
        return Chunk(minima, self.evaluator(selected, minima.values).derived, stacked(errors) if errors else {})


class Fits:
    """What `fit_many` returns. A replicate that did not converge has NaN for its results."""

    def __init__(self, problem: Problem, chunk: Chunk) -> None:
        self._problem, self._chunk, self._converged = problem, chunk, chunk.minima.status == CONVERGED

    def _masked(self, array: np.ndarray) -> np.ndarray:
        return np.where(self._converged.reshape(-1, *[1] * (array.ndim - 1)), array, np.nan)

    def _by_parameter(self, array: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        count = self._problem.layout.count
        return pd.DataFrame(self._masked(array[:, :count]), columns=self._problem.layout.labels[:count])

    def _errors(self) -> Columns:
        if not self._chunk.errors:
            raise InputError("no standard errors were computed. Call fit_many with errors=True.")
        return self._chunk.errors

    def __len__(self) -> int:
        return len(self._converged)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """Each replicate's status, the lowest objective that it reached, and its number of gradients."""
        import pandas as pd

        _, objective, status, steps = self._chunk.minima
        return pd.DataFrame({"status": np.array(STATUSES)[status], "objective": objective, "gradients": steps})

    @property
    def estimates(self) -> "pd.DataFrame":
        return self._by_parameter(self._chunk.minima.values)

    @property
    def estimate_errors(self) -> "pd.DataFrame":
        return self._by_parameter(self._errors()[""])

    @cached_property
    def results(self) -> "xr.Dataset":
        return dataset(self._problem, {k: self._masked(x) for k, x in self._chunk.derived.items()}, ("replicate",))

    @cached_property
    def errors(self) -> "xr.Dataset":
        return dataset(self._problem, {k: self._masked(x) for k, x in self._errors().items() if k}, ("replicate",))

    def __repr__(self) -> str:
        counts = np.bincount(self._chunk.minima.status)
        return f"{len(self)} fits: " + ", ".join(f"{n} {STATUSES[i]}" for i, n in enumerate(counts) if n)


def freed(layout: Layout, names: Any) -> Any:
    """The model with these `Param`s estimated, so that a search may hold or free them at no cost."""

    def free(name: str, param: Any) -> Any:
        if name not in names or np.all(np.asarray(param.phase) > 0):
            return param
        bounds = min(param.bounds[0], np.min(param.start)), max(param.bounds[1], np.max(param.start))
        bounds = bounds if bounds[0] < bounds[1] else (-np.inf, np.inf)
        return with_fields(param, phase=max(int(layout.phase.max()), 1), bounds=bounds, sum_to_zero=False)

    return map_params(free, layout.tree)


def _given(layout: Layout, columns: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The places of each named parameter, and its values by replicate."""
    found = {}
    for name, values in columns.items() if columns is not None else ():
        places, values = layout.find(name), np.atleast_1d(np.asarray(values, float))
        values = np.broadcast_to(values.reshape(len(values), -1), (len(values), len(places)))
        inside = (values >= layout.lower[places]) & (values <= layout.upper[places])
        if not (inside | ((places >= layout.count) & np.isfinite(values))).all():
            raise InputError(f"a value of {name} is outside its bounds. Move one.")
        found[name] = places, values
    return found


def _observations(data: Any, rows: slice) -> Columns:
    if isinstance(data, Simulated):
        return data[rows].observations
    if not isinstance(data, list):
        return {}
    arrays = [{name: np.asarray(x) for name, x in one.items()} for one in (data[0], *data[rows])]
    for name, first in arrays[0].items():
        if any(one[name].shape != first.shape for one in arrays):
            raise InputError(f"{name} has different shapes in the data sets. Pad them to one shape.")
        if first.dtype.kind != "f" and any((one[name] != first).any() for one in arrays):
            raise InputError(f"{name} differs between the data sets, so give it as floating-point numbers.")
    return {name: x for name, x in stacked(arrays[1:]).items() if arrays[0][name].dtype.kind == "f"}


def fit_many(
    model: Any,
    data: Any = None,
    *,
    starts: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    random: str | Sequence[str] = (),
    quantities: Quantities = None,
    errors: bool = False,
    megabytes: float = 200.0,
    workers: int | None = None,
    progress: bool = True,
) -> Fits:
    """Replicate fits under `vmap`, shared among the local devices or cores.

    Args:
        model: A fit, whose estimates are the start of every replicate, or a model, which is first
            fitted to the first data set for that purpose.
        data: What `simulate` gave, a list of dicts for a model of your own, or the model's one set.
        starts: For parameters by name, a starting value for each replicate.
        fixed: The same, for values at which parameters are held.
        random: As for `fit`. Replicates with random effects run one by one on each core.
        quantities: Names for arithmetic on results and parameters, by position, such as
            {"status": "depletion[-1]", "ofl": "forecast_limit[0]"}. By default, the history.
        errors: Whether to give standard errors from each replicate's exact Hessian.
        megabytes: The memory that the data of the chunks in progress may take.
        workers: By default one for each GPU or other device, or for each core.
    """
    own = data._problem.own_data if isinstance(data, Simulated) else data[0] if isinstance(data, list) else data
    if isinstance(model, Fit) and not random:
        problem = model._problem if own is None or isinstance(data, Simulated) else problem_of(model.model, own)
        effects, variances = model.random, ()
    else:
        problem = problem_of(model.model if isinstance(model, Fit) else model, own)
        problem, effects, variances = integrated(problem, random)  # type: ignore[assignment]
    layout, source = problem.layout, data._problem if isinstance(data, Simulated) else problem
    held, given = _given(layout, fixed), _given(layout, starts)
    lengths = {len(x) for _, x in (*held.values(), *given.values())} - {1}
    lengths |= {len(data)} if isinstance(data, Simulated | list) else set()
    if len(lengths) > 1 or 0 in lengths or not layout.count:
        raise InputError("give the data, starts and fixed values one length, and the model something to estimate.")
    for name, (places, _) in given.items():
        if (places >= layout.count).any():
            raise InputError(f"{name} is not estimated, so it has no start. Give it under fixed.")
    n, kept = max(lengths, default=1), np.concatenate([np.zeros(0, int), *(places for places, _ in held.values())])
    if any(np.isin(group, kept).any() for group in layout.centred_groups()):
        raise InputError("values that sum to zero cannot be held. Set sum_to_zero to false.")

    def filled(reference: np.ndarray, rows: slice, columns: dict[str, Any]) -> np.ndarray:
        values = np.tile(reference, (len(range(n)[rows]), 1))
        for places, by_replicate in columns.values():
            values[:, places] = np.broadcast_to(by_replicate, (n, len(places)))[rows]
        return values

    devices, shown = jax.local_devices(), Progress(progress)
    workers = workers or (len(devices) if len(devices) > 1 or devices[0].platform != "cpu" else CORES)
    first = _observations(data, slice(1))
    varied = problem.with_observations(first, source) if first else problem
    size = 4 * (sum(x.nbytes for x in data_of(varied.program)) + layout.start.nbytes)
    capacity = int(np.clip(megabytes * 1e6 / workers / size, 1, 256 if devices[0].platform == "cpu" else 8192))
    capacity = 2 ** int(np.log2(capacity))
    fitters = [Fitter(problem, kept, quantities, errors, effects, capacity, d) for d in devices[:workers]]
    shown.stage("compiling")
    with small_matrices():
        fitters[0].prepare(varied)
        reference = layout.carried(model._layout, model._values) if isinstance(model, Fit) else layout.start
        if not isinstance(model, Fit) and (variances or not effects):
            reference = filled(reference, slice(1), held)
            one = fitters[0]._one(first, source, reference, 0)
            still = np.concatenate([kept[kept < layout.count], *map(layout.find, variances)])
            point = through_phases(Objective(one), reference[0, : layout.count], Progress(False), still)[1]
            reference = np.append(point.values, layout.start[layout.count :])
        metric = np.zeros(0) if effects else fitters[0].minimiser.metric(varied, reference)
        idle: queue.SimpleQueue[Fitter] = queue.SimpleQueue()
        for fitter in itertools.islice(itertools.cycle(fitters), workers):
            idle.put(fitter)

        def run(rows: slice) -> Chunk:
            fitter = idle.get()
            try:
                with np.errstate(all="ignore"):
                    return fitter(_observations(data, rows), source, filled(reference, rows, given | held), metric)
            finally:
                idle.put(fitter)

        shown.stage("fitting")
        step, chunks = min(capacity, -(-n // workers), 8 if effects else n), []
        pool = ThreadPoolExecutor(workers)
        try:
            for chunk in pool.map(run, (slice(i, i + step) for i in range(0, n, step))):
                chunks.append(chunk)
                shown.count(min(len(chunks) * step, n), n)
        finally:
            pool.shutdown(cancel_futures=True)
    shown.finish()
    return Fits(problem, jax.tree.map(lambda *parts: np.concatenate(parts), *chunks))
