"""The joint objective's Hessian among the random effects, and the gradient of its log determinant."""

import logging
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.numerics.sparse.colouring import Products, batches
from jaxss.numerics.sparse.factors import Factor, Pattern
from jaxss.numerics.sparse.probing import symmetric_pattern, unit_vectors
from jaxss.numerics.sparse.recovery import Recovery

_FEW = 32  # effects, whose whole Hessian costs no more than finding its pattern would
_EXACT = 1e-9  # of a row's size: a greater gap in the check is taken for an entry that the pattern lacks
_ROUNDING = 1e-6  # the most that the gap may be once no such entry can be found
_log = logging.getLogger(__name__)


class SparseHessian(NamedTuple):
    """The Hessian at one point, with the products that gave it, unless a graph did."""

    pattern: Pattern
    entries: np.ndarray
    recovery: Recovery | None = None

    def factor(self) -> Factor | None:
        """None unless it is positive definite."""
        return self.pattern.factor(self.entries)

    def shifted_factor(self) -> Factor | None:
        """With as much added to the diagonal as makes it positive definite, to steer by far from a mode."""
        pattern = self.pattern
        sizes = pattern.times(np.abs(self.entries), np.ones(pattern.size))
        for share in 2 * 8.0 ** np.arange(-5, 1):  # the last is diagonally dominant
            shifted = self.entries.copy()
            shifted[pattern.diagonal] += share * (sizes + 1e-6)
            if (factor := pattern.factor(shifted)) is not None:
                return factor
        return None


class Curvatures:
    """Second and third derivatives of a joint objective in its last phase. Vectors hold every estimated parameter."""

    def __init__(self, joint: CompiledObjective, random: np.ndarray) -> None:
        self.joint, self.random, self._phase, self._key = joint, random, joint.layout.last_phase, random.tobytes()
        # A slice is quicker to copy through than a list of places.
        self._among = slice(random[0], random[-1] + 1) if np.ptp(random) + 1 == len(random) else random
        self._tolerance, self._graph = _EXACT, joint.unrolled(self._phase)
        self._among_effects = self._graph.among(random) if self._graph else None

    def widened(self, vectors: np.ndarray) -> np.ndarray:
        """Vectors over the random effects, as vectors over all the estimated parameters."""
        wide = np.zeros((*vectors.shape[:-1], self.joint.layout.count))
        wide[..., self._among] = vectors
        return wide

    def _products(self, values: np.ndarray) -> Products:
        return lambda directions: self.joint.products(values, self._phase, self.widened(directions))[:, self._among]

    def _nearby(self, values: np.ndarray) -> np.ndarray:
        """A point with nothing special about it. At a start, a correlation of zero would hide entries."""
        box = Coordinates.of_layout(self.joint.layout, np.arange(len(values)))
        noise = np.random.default_rng(0).uniform(0.5, 1, len(values)) * np.cos(2.4 * np.arange(len(values)))
        moves = np.minimum(np.abs(box.scale), 1) * noise
        for size in (0.05, 1e-3):
            moved = values + size * moves
            inside = (moved > box.lower) & (moved < box.upper)
            moved = np.where(inside, moved, values - size * moves)
            if np.isfinite(self.joint.gradient(moved, self._phase)[1]).all():
                return moved
        return values

    def _learn(self, values: np.ndarray, known: Pattern | None) -> Recovery:
        """Add the entries that the Hessian has at these values to the pattern."""
        size = len(self.random)
        if size <= _FEW:
            pattern = Pattern.full(size)
        else:
            found = symmetric_pattern(self._products(values), size)
            pattern = Pattern(found) if known is None else known.joined(found)
        recovery = self.joint.patterns[self._key] = Recovery(pattern)
        _log.info("%d random effects: %d entries, %d products", size, len(pattern.rows), recovery.colours)
        return recovery

    def hessian(self, values: np.ndarray) -> SparseHessian:
        """One from products is checked against one product more. If that fails, the pattern is found again here."""
        if self._graph and self._among_effects:
            return SparseHessian(self._among_effects.pattern, self._graph.at(values).hessian(self._among_effects))
        recovery = self.joint.patterns.get(self._key) or self._learn(self._nearby(values), None)
        entries, gap = recovery.entries(self._products(values))
        if gap > self._tolerance:
            recovery = self._learn(values, recovery.pattern)
            entries, gap = recovery.entries(self._products(values))
            if gap > _ROUNDING:
                return SparseHessian(recovery.pattern, np.full(len(entries), np.nan), recovery)
            self._tolerance = min(max(self._tolerance, 10 * gap), _ROUNDING)
        return SparseHessian(recovery.pattern, entries, recovery)

    def volume_slope(self, values: np.ndarray, hessian: SparseHessian, factor: Factor) -> np.ndarray:
        """The gradient of half the log determinant, with the random effects counted as free."""
        if hessian.recovery is None:
            assert self._graph and self._among_effects
            weights = 0.5 * factor.inverse_entries() * hessian.pattern.multiplicity
            return self._graph.at(values).bending(self._among_effects, weights)
        pairs = hessian.recovery.pairs(0.5 * factor.inverse_entries())
        return np.sum([self.joint.bending(values, self._phase, self.widened(batch)) for batch in pairs], axis=0)

    def times(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The Hessian's rows for the other parameters, times each of these vectors over the random effects."""
        if self._graph and self._among_effects:
            return vectors @ self._graph.at(values).across(self._among_effects)[:, self._among].T
        return np.delete(self.joint.products(values, self._phase, self.widened(vectors)), self.random, axis=1)

    def rows(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Some of the other parameters' rows of the Hessian among all."""
        if self._graph and (among := self._among_effects):
            return self._graph.at(values).across(among)[np.searchsorted(among.others, places)]
        units = (unit_vectors(places[first:end], len(values)) for first, end in batches(len(places), len(values)))
        return np.concatenate(
            [np.zeros((0, len(values))), *(self.joint.products(values, self._phase, u) for u in units)]
        )
