"""Chains of numpyro's NUTS, steered from the host so that they can stop and resume.

They move in coordinates whitened first by the Hessian at the mode, and then, twice in the warm-up,
by the draws and gradients of all the chains together (as in nutpie). The rest of the warm-up
shortens the step for as long as paths diverge.
"""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxss.base.waiting as waiting
from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError
from jaxss.base.identity import Probe
from jaxss.estimation.inference.cache import Trace, start_compiling
from jaxss.estimation.inference.objective import value_and_gradient
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.surface import Point
from jaxss.estimation.uncertainty.density import Density, LogitCoordinates, centred, lognormal_terms
from jaxss.estimation.uncertainty.leapfrog import DIVERGENCE, Slope, stepper
from jaxss.numerics.fusion import as_one_kernel

STATISTICS = ("lp", "energy", "acceptance_rate", "n_steps", "diverging", "step_size")
MAX_DEPTH = 10
_ROUND = 25  # iterations between looks at the clock and at the divergences
_LONG_PATH = 200  # steps, beyond which a smaller step is too dear
CHECKPOINT_SECONDS = 30.0


class _Geometry(NamedTuple):
    """What takes the sampler's whitened position to the parameters."""

    box: LogitCoordinates
    means: np.ndarray
    lognormal: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    fixed: np.ndarray
    phase: np.int32


def _transition(trace: Trace, state: Array, counters: Array, geometry: _Geometry, data: list[Array]) -> Array:
    """From the position, gradient, potential and step size, to the first three and the statistics."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

    box, size = geometry.box, len(geometry.centre)

    def with_gradient(z: Array) -> tuple[Array, Array]:
        y = jnp.matmul(geometry.root, z) + geometry.centre
        values, (log_jacobian, slope) = box.values(y), box.log_jacobian(y)
        value, gradient = value_and_gradient(trace, values, geometry.fixed, geometry.phase, data)
        term, term_gradient = lognormal_terms(values, geometry.lognormal)
        value, gradient = value + term, gradient + term_gradient
        reported = centred(values, geometry.means)
        outside = jnp.any(box.open & ((reported < box.lower) | (reported > box.upper)))
        return jnp.where(outside, jnp.inf, value - log_jacobian), (gradient * box.slope(y) - slope) @ geometry.root

    key = jax.random.fold_in(jax.random.fold_in(jax.random.PRNGKey(counters[0]), counters[1]), counters[2])
    for_momentum, for_tree = jax.random.split(key)
    slope = Slope(state[size:-2], state[-2], jnp.zeros(()), jnp.array(False))
    here = IntegratorState(state[:size], jax.random.normal(for_momentum, (size,)), slope.potential, slope)
    update = stepper(as_one_kernel(with_gradient))
    tree = build_tree(
        update, euclidean_kinetic_energy, here, jnp.ones(size), state[-1], for_tree, DIVERGENCE, MAX_DEPTH
    )
    left, right, steps = tree.z_left_grad, tree.z_right_grad, tree.num_proposals
    # Steps that were cut count against the acceptance, or tuning would lengthen them without end.
    acceptance = tree.sum_accept_probs / steps * (1 - (left.halved + right.halved) / steps)
    diverged = tree.diverging & ~left.is_one_way & ~right.is_one_way
    figures = [tree.z_proposal_pe, tree.z_proposal_energy, acceptance, steps, diverged]
    return jnp.concatenate([tree.z_proposal, tree.z_proposal_grad.gradient, jnp.array(figures, float)])


def _step_size(acceptances: np.ndarray, first: float, target: float, settled: bool) -> float:
    """Dual averaging, from the whole record of a stage."""
    t = np.arange(1, len(acceptances) + 1)
    logs = np.log(2 * first) - np.sqrt(t) / 0.1 * np.cumsum(target - acceptances) / (t + 10)
    return float(np.exp(logs[len(t) // 2 :].mean() if settled else logs[-1])) if len(t) else first


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _whitener(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A root of the geometric mean of the draws' covariance and the inverse of their gradients'."""
    count, size = positions.shape
    prior = 5 + size / 10
    spread, pull = (
        ((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) + prior * np.eye(size)) / (count + prior)
        for x in (positions, gradients)
    )
    half, inverse_half = _power(pull, 0.5), _power(pull, -0.5)
    return _power(inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half, 0.5)


class Chains:
    """The state and the record of every chain."""

    def __init__(self, density: Density, chains: int, warmup: int, draws: int, target: float, seed: int) -> None:
        problem = density.objective.problem
        self.density, self.target, self.seed, self.warmup = density, target, seed, warmup
        self.objective, size = density.objective.pure[0], problem.layout.count
        self.tuned = 3 * warmup // 5
        self.y, self.slopes = np.zeros((chains, warmup + draws, size)), np.zeros((chains, warmup, size))
        self.statistics = np.zeros((chains, warmup + draws, len(STATISTICS)))
        self.centre, self.root, self.done = np.zeros(size), np.eye(size), 0
        self.step, self.position = min(0.5, size**-0.25), np.zeros((chains, size))
        arguments = np.zeros(2 * size + 2), np.zeros(3, np.int64), self._geometry(), self.objective.data
        self._compiled = start_compiling(_transition, self.objective._traced, arguments, "marked")

    @property
    def ends(self) -> tuple[int, ...]:
        """The iterations at which the stages of the warm-up, and then the sampling, end."""
        return self.warmup // 5, self.warmup // 2, self.tuned, self.warmup, self.y.shape[1]

    def lengthen(self, draws: int) -> None:
        """Make room for more draws in each chain."""
        self.y, self.statistics = (np.pad(x, ((0, 0), (0, draws), (0, 0))) for x in (self.y, self.statistics))

    def kept(self) -> np.ndarray:
        """Every parameter, by chain and draw."""
        return np.array([self.density.all_values(chain[self.warmup :]) for chain in self.y])

    def _geometry(self) -> _Geometry:
        density, layout = self.density, self.density.objective.layout
        fixed, phase = layout.start[layout.count :], np.int32(density.phase)
        return jax.device_put(
            _Geometry(density.coordinates, density.means, density.lognormal, self.centre, self.root, fixed, phase)
        )

    def disperse(self, centre: np.ndarray, root: np.ndarray) -> None:
        """Start from the normal approximation, nearer its centre where the density is far below it."""
        self.centre, self.root, box = centre, root, self.density.coordinates
        ceiling = self.density.at(centre).value + 10 + 2 * len(centre)
        for chain in range(len(self.position)):
            offset = root @ np.random.default_rng([self.seed, chain]).standard_normal(len(centre))
            for y in centre + np.append(0.5 ** np.arange(12), 0)[:, None] * offset:
                values = self.density.all_values(y[None])[0, : len(y)]
                if self.density.at(y).value < ceiling and ((values >= box.lower) & (values <= box.upper)).all():
                    break
            self.position[chain] = y

    def _advance(self, chain: int, stage_start: int, end: int, geometry: _Geometry, point: Point) -> None:
        size, statistics = len(self.centre), self.statistics[chain]
        state = np.concatenate(
            [np.linalg.solve(self.root, point.y - self.centre), point.slope @ self.root, [point.value, 0]]
        )
        inverse = np.linalg.inv(self.root) if self.done < self.tuned else None
        for i in range(self.done, end):
            tuning = i < self.tuned
            step = state[-1] = (
                _step_size(statistics[stage_start:i, 2], self.step, self.target, False) if tuning else self.step
            )
            compiled = waiting.result(self._compiled)
            found = np.asarray(
                compiled(state.copy(), np.array([self.seed, chain, i], np.int64), geometry, self.objective.data)
            )
            state[:-1] = found[: 2 * size + 1]
            self.y[chain, i] = self.centre + self.root @ found[:size]
            statistics[i] = -found[2 * size], *found[2 * size + 1 :], step
            if inverse is not None:
                self.slopes[chain, i] = found[size : 2 * size] @ inverse
        self.position[chain] = self.y[chain, end - 1]

    def _adapt(self, start: int, end: int) -> None:
        steps = [_step_size(chain[start:end, 2], self.step, self.target, True) for chain in self.statistics]
        self.step = float(np.median(steps))
        if end < self.tuned:
            y, slopes = (x[:, max(start, end // 3) : end].reshape(-1, len(self.centre)) for x in (self.y, self.slopes))
            self.root = self.root @ _whitener(np.linalg.solve(self.root, (y - self.centre).T).T, slopes @ self.root)
            self.centre = y.mean(axis=0)

    def _shorten(self, start: int, end: int) -> None:
        *_, steps, divergent, _ = self.statistics[:, start:end].mean(axis=(0, 1))
        if divergent and steps < _LONG_PATH:
            self.step *= 0.5 if divergent > 0.05 else 0.7

    def run(self, shown: Progress, save: Callable[[], None]) -> None:
        """Advance every chain to its end, and call `save` now and then."""
        saved = time.perf_counter()
        with waiting.pool(len(self.position)) as pool:
            for start, stage_end in zip((0, *self.ends), self.ends, strict=False):
                if self.done < stage_end:
                    shown.stage("warming up" if start < self.warmup else "sampling")
                while self.done < stage_end:
                    end, geometry = min(self.done + _ROUND, stage_end), self._geometry()
                    points = [self.density.at(y.copy()) for y in self.position]
                    for future in [
                        pool.submit(self._advance, c, start, end, geometry, p) for c, p in enumerate(points)
                    ]:
                        waiting.result(future)
                    if end == stage_end <= self.tuned:
                        self._adapt(start, end)
                    elif self.tuned < end <= self.warmup:
                        self._shorten(self.done, end)
                    self.done = end
                    shown.count(end, self.ends[-1])
                    if time.perf_counter() - saved > CHECKPOINT_SECONDS or end == self.ends[-1]:
                        save()
                        saved = time.perf_counter()

    _SAVED = ("y", "slopes", "statistics", "centre", "root", "position", "step", "done", "seed")

    @property
    def _limits(self) -> np.ndarray:
        """The target and the bounds. In a checkpoint that lacks them, the density of a draw shows the bounds."""
        return np.hstack([self.target, self.density.coordinates.lower, self.density.coordinates.upper])

    def save(self, path: Path) -> None:
        """Write a checkpoint."""
        probe = json.dumps(self.density.objective.probe(self.density.coordinates.values(self.centre)))
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, limits=self._limits, probe=probe, **{name: getattr(self, name) for name in self._SAVED})

    def restore(self, path: Path, seed: int | None, may_be_longer: bool) -> None:
        """Resume from a checkpoint, if it is of this model and these settings.

        The model is known by the values that it gives, which a new release leaves as they were.
        """
        try:
            with np.load(path, allow_pickle=False) as file:
                saved, limits = {name: file[name] for name in self._SAVED}, file.get("limits", self._limits)
                probe = Probe(*json.loads(file["probe"].item())) if "probe" in file else None
        except Exception:
            raise InputError("this is not a whole checkpoint. Delete it, or name another.", str(path)) from None
        extra, last = saved["y"].shape[1] - self.y.shape[1], saved["done"] - 1
        same_shape = saved["slopes"].shape == self.slopes.shape and (extra >= 0 if may_be_longer else extra == 0)
        same_settings = same_shape and np.array_equal(limits, self._limits) and seed in (None, saved["seed"])

        def same_density() -> bool:
            found = [-self.density.at(y).value for y in saved["y"][:, last]]
            return np.allclose(found, saved["statistics"][:, last, 0], rtol=1e-8, atol=1e-7)

        if not (same_settings and probe and probe.matches(self.density.objective.value) and same_density()):
            raise InputError(
                "this checkpoint is of another model or other settings. Delete it, or name another.", str(path)
            )
        for name, array in saved.items():
            setattr(self, name, array if array.ndim else array.item())
