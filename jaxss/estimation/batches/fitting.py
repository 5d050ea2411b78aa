"""`fit_many`: one model fitted to many data sets, from many starts, or at many fixed values."""

import itertools
import queue
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from numpy.typing import ArrayLike

import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError
from jaxss.estimation.batches.fits import Fits
from jaxss.estimation.batches.fitter import Chunk, Fitter
from jaxss.estimation.batches.simulation import Simulated, stacked
from jaxss.estimation.inference.cache import data_of
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.cores import CORES, small_matrices
from jaxss.estimation.inference.fitting import through_phases
from jaxss.estimation.inference.laplace import integrated
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.selection import Quantities
from jaxss.estimation.inference.soundness import require_indices_in_range
from jaxss.estimation.parameters.layout import Layout


def _given(layout: Layout, columns: Mapping[str, ArrayLike] | None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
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


def _observations(data: object, rows: slice) -> Columns:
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
    model: object,
    data: object = None,
    *,
    starts: Mapping[str, ArrayLike] | None = None,
    fixed: Mapping[str, ArrayLike] | None = None,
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

    >>> import equinox as eqx, numpy as np, jaxss as ss
    >>> class Mean(eqx.Module):
    ...     mean: ss.Param
    ...     def objective(self, data):
    ...         return 0.5 * ((data["y"] - self.mean) ** 2).sum()
    >>> sets = [{"y": np.array([1.0, 3.0])}, {"y": np.array([4.0, 6.0])}]
    >>> ss.fit_many(Mean(ss.Param(0.0)), sets, progress=False).estimates["mean"].round(2).tolist()
    [2.0, 5.0]
    """
    own = data._problem.own_data if isinstance(data, Simulated) else data[0] if isinstance(data, list) else data
    variances: tuple[str, ...]
    if isinstance(model, Fit) and not random:
        problem = model._problem if own is None or isinstance(data, Simulated) else problem_of(model.model, own)
        effects, variances = model.random, ()
    else:
        problem = problem_of(model.model if isinstance(model, Fit) else model, own)
        problem, effects, variances = integrated(problem, random)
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
    if any(np.isin(layout.find(name), kept).any() for name in effects):
        raise InputError("a random effect is integrated out, so it cannot be held. Give it a phase of 0.")
    if not isinstance(model, Fit) or problem is not model._problem:
        require_indices_in_range(problem)

    def filled(reference: np.ndarray, rows: slice, columns: dict[str, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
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
            one = fitters[0].replicate(first, source, reference, 0)
            still = np.concatenate([kept[kept < layout.count], *map(layout.find, variances)])
            point = through_phases(CompiledObjective(one), reference[0, : layout.count], Progress(False), still)[1]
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
        with waiting.pool(workers) as pool:
            for chunk in waiting.in_order(pool, run, (slice(i, i + step) for i in range(0, n, step))):
                chunks.append(chunk)
                shown.count(min(len(chunks) * step, n), n)
    shown.finish()
    return Fits(problem, jax.tree.map(lambda *parts: np.concatenate(parts), *chunks))
