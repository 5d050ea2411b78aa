"""One-step-ahead residuals of a model with random effects (Thygesen and others, 2017).

Residuals at the modes are too small and are correlated, since the effects have seen all the data. Here the mode is
found again for the data up to each time. With z the residuals of that time, J their slopes along the effects and Z
the effects' covariance, I - J Z J' is the precision of their errors of prediction, and z is that times the errors.
So a triangular factor of it gives each residual given those before. That is exact for a linear, normal model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.cores import small_matrices
from jaxss.estimation.inference.laplace.fitting import mode_of
from jaxss.estimation.inference.laplace.hessian import Curvatures
from jaxss.estimation.inference.laplace.modes import find_mode, peak_at
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.result import Fit
from jaxss.numerics.sparse.probing import probe, unit_vectors

WITHHELD = 1e-9  # the weight of later data. It is not zero, so that states with a flat density keep a mode.
_UNPREDICTED = 1e-5  # an observation's own share of its error of prediction, below which nothing before informs it
_DIFFERENCE = 1e-4  # in standard errors


class Sequence(NamedTuple):
    """A problem's observations, in the order in which those of one time are taken."""

    objective: CompiledObjective
    times: np.ndarray
    until: Callable[[float], Problem]  # the problem, with the data after a time withheld
    standardised: Callable[[Columns], np.ndarray]  # from its details: standard normal, given the effects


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

    found, values, last = np.full(len(sequence.times), np.nan), mode.values, (mode.hessian, mode.factor)
    with small_matrices():
        present = np.isfinite(residuals(values))
        pattern, heavy = probe(lambda directions: changes(mode.values, directions), (len(found), len(random)), False)
        for time in np.unique(sequence.times[present])[::-1]:
            curvatures = Curvatures(joint.like(sequence.until(time)), random)
            if (solved := find_mode(curvatures, peak_at(curvatures, values), last)) is None:
                continue
            values, last, rows = solved[0].values, solved[1:], np.flatnonzero(present & (sequence.times == time))
            columns = np.arange(len(random)) if np.isin(rows, heavy).any() else np.unique(pattern[rows].indices)
            slopes = np.zeros((len(rows), len(random)))
            for column in map(int, columns):
                slopes[:, column] = (
                    changes(values, unit_vectors(np.array([column]), len(random)))[0, rows] / steps[column]
                )
            found[rows] = _given_earlier(residuals(values)[rows], np.eye(len(rows)) - slopes @ last[1].solve(slopes).T)
    return found
