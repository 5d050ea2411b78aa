"""One-step-ahead residuals of a model with random effects (Thygesen and others, 2017).

Residuals at the modes are too small and are correlated, since the effects have seen all the data. Here the mode is
found again for the data up to each time. With z the residuals of that time, J their slopes along the effects and Z
the effects' covariance, I - J Z J' is the precision of their errors of prediction, and z is that times the errors.
So a triangular factor of it gives each residual given those before. That is exact for a linear, normal model.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.cores import small_matrices
from jaxss.estimation.inference.laplace.fitting import mode_of
from jaxss.estimation.inference.laplace.hessian import Curvatures
from jaxss.estimation.inference.laplace.modes import find_mode, peak_at
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.result import Fit
from jaxss.numerics.sparse.colouring import colour_columns
from jaxss.numerics.sparse.factors import Factor
from jaxss.numerics.sparse.probing import probe

WITHHELD = 1e-9  # the weight of later data. It is not zero, so that states with a flat density keep a mode.
_UNPREDICTED = 1e-5  # an observation's own share of its error of prediction, below which nothing before informs it
_DIFFERENCE = 1e-4  # in standard errors
_CLOSELY = 1e-11  # twice the gain that may remain at a mode. A residual's error is about the root of that
_KEPT = 1_000_000  # entries of the Hessians whose factors are held at once


class Sequence(NamedTuple):
    """A problem's observations, in the order in which those of one time are taken."""

    objective: CompiledObjective
    times: np.ndarray
    until: Callable[[float], Problem]  # the problem, with the data after a time withheld
    standardised: Callable[[Columns], np.ndarray]  # from its details: standard normal, given the effects


class _Solved(NamedTuple):
    """One time's observations, the effects that they depend on, and the mode given the data up to then."""

    rows: np.ndarray
    effects: np.ndarray
    mode: np.ndarray
    factor: Factor


def _apart(times: list[_Solved], size: int) -> list[list[_Solved]]:
    """In groups within which no two share an effect."""
    effects = [x.effects for x in times]
    cells = np.concatenate(effects), np.repeat(np.arange(len(times)), list(map(len, effects)))
    colours = colour_columns(scipy.sparse.coo_array((np.ones(len(cells[0])), cells), (size, len(times))))
    return [list(itertools.compress(times, colours == colour)) for colour in np.unique(colours)]


def _given_earlier(residuals: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Take the last observation out of the others' fit, and so on back to the first."""
    residuals, precision, found = residuals.copy(), precision.copy(), np.full(len(residuals), np.nan)
    for i in reversed(range(len(residuals))):
        if precision[i, i] > _UNPREDICTED:
            found[i], shares = residuals[i] / np.sqrt(precision[i, i]), precision[:i, i] / precision[i, i]
            residuals[:i] -= shares * residuals[i]
            precision[:i, :i] -= np.outer(shares, precision[i, :i])
    return found


def one_step_ahead(fit: Fit, sequence: Sequence) -> np.ndarray:
    """A residual for each observation. It is NaN if the data before say nothing of it, or leave no mode."""
    marginal, mode = mode_of(fit)
    random, phase, joint = marginal.random, fit._layout.last_phase, sequence.objective
    joint.expect_many_hessians()
    steps = _DIFFERENCE / np.sqrt(mode.hessian.entries[mode.hessian.pattern.diagonal])

    def residuals(values: np.ndarray) -> np.ndarray:
        return sequence.standardised(joint.report(values, phase).details)

    def changes(values: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Differences serve, so that a distribution's quantiles need not be JAX's."""
        moves = marginal.curvatures.widened(directions * steps)
        return np.nan_to_num([residuals(values + move) - residuals(values - move) for move in moves]) / 2

    def modes(times: np.ndarray) -> Iterator[_Solved]:
        values, last = mode.values, (mode.hessian, mode.factor)
        for time in times:
            curvatures = Curvatures(joint.like(sequence.until(time)), random)
            if (solved := find_mode(curvatures, peak_at(curvatures, values), last, _CLOSELY)) is not None:
                values, last, rows = solved[0].values, solved[1:], np.flatnonzero(present & (sequence.times == time))
                effects = np.arange(len(random)) if np.isin(rows, heavy).any() else np.unique(pattern[rows].indices)
                yield _Solved(rows, effects, values[random], last[1])

    def work_out(group: list[_Solved]) -> None:
        """Times that share no effect can stand at their own modes, and be moved, all at once."""
        values, directions = mode.values.copy(), np.zeros((max(len(x.effects) for x in group), len(random)))
        values[random] = group[0].mode
        for _, effects, own, _ in group:
            values[random[effects]], directions[np.arange(len(effects)), effects] = own[effects], 1.0
        at_modes, moved = residuals(values), changes(values, directions).reshape(len(directions), len(found))
        for rows, effects, _, factor in group:
            slopes = np.zeros((len(rows), len(random)))
            slopes[:, effects] = moved[: len(effects), rows].T / steps[effects]
            found[rows] = _given_earlier(at_modes[rows], np.eye(len(rows)) - slopes @ factor.solve(slopes).T)

    found = np.full(len(sequence.times), np.nan)
    with small_matrices():
        present = np.isfinite(residuals(mode.values))
        pattern, heavy = probe(lambda directions: changes(mode.values, directions), (len(found), len(random)), False)
        pending = modes(np.unique(sequence.times[present])[::-1])
        while batch := list(itertools.islice(pending, max(_KEPT // len(mode.hessian.entries), 1))):
            for group in _apart(batch, len(random)):
                work_out(group)
    return found
