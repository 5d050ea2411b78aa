"""An objective that runs the program of its problem's `Host`, which everyday edits leave as it is."""

import copy
import functools
from concurrent.futures import Future

import jax
import numpy as np
from jaxtyping import PyTree

from jaxss.estimation.inference.cache import Transform
from jaxss.estimation.inference.objective import Objective, Report, pinning, pinning_slope
from jaxss.estimation.inference.problem import Columns, Host, Problem


def objective_of(problem: Problem) -> Objective:
    """Through the problem's host, if it has one."""
    return Objective(problem) if (host := problem.host()) is None else HostedObjective(problem, host)


def _all_finite(tree: PyTree) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))


class HostedObjective(Objective):
    """It gives what `Objective` would. The host's spare parameters are held at the values that they are fixed to.

    A spare row or parameter has no weight, but zero times infinity is not zero. So where the host's start or its
    second derivatives are not finite, the problem's own program takes over.
    """

    def __init__(self, problem: Problem, host: Host) -> None:
        self._inner, self.patterns = Objective(self._seat(problem, host)), {}

    def _seat(self, problem: Problem, host: Host) -> Problem:
        """Take this problem, and give the host's with the same values."""
        self.problem, self.layout, self.evaluations = problem, problem.layout, 0
        self._host: Host | None = host
        self._seats = np.argsort(host.order)[: problem.layout.count]
        larger = Problem()
        larger.program, larger.extra, larger.layout = host.program, host.extra, host.layout
        return larger.starting_at(problem.layout.start[host.order])

    def _leave(self) -> None:
        self._inner, self._host = Objective(self.problem), None

    def like(self, problem: Problem) -> Objective:
        if self._host is None:
            return self._inner.like(problem)
        if (host := problem.host()) is None:
            return self._without_host.like(problem)
        twin = copy.copy(self)
        twin._inner = self._inner.like(twin._seat(problem, host))
        return twin

    @functools.cached_property
    def _without_host(self) -> Objective:
        return Objective(self.problem)

    def _values(self, estimated: np.ndarray) -> np.ndarray:
        if self._host is None:
            return estimated
        values = self._inner.layout.start[: self._inner.layout.count].copy()
        values[self._seats] = self.layout.centred(estimated)
        return values

    def _narrowed(self, report: Report) -> Report:
        if self._host is None:
            return report
        terms, details = self._host.narrowed(report.terms, report.details)
        return Report(terms, report.derived, details)

    def _start(self, kind: Transform, part: int, size: int = 0) -> Future[jax.stages.Compiled]:
        return self._inner._start(kind, part, size)

    def expect_many_hessians(self) -> None:
        self._inner.expect_many_hessians()

    def prepare_for_refit(self) -> None:
        self._inner.prepare_for_refit()

    def prepare_for_evaluation(self) -> None:
        self._inner.prepare_for_evaluation()

    def gradient(self, estimated: np.ndarray, phase: int) -> tuple[float, np.ndarray]:
        value, gradient = self._inner.gradient(self._values(estimated), phase)
        self.implied, self.evaluations = self._inner.implied, self.evaluations + 1
        if self._host is None:
            return value, gradient
        self.implied, gradient = self.implied[self._seats], self.layout.centred(gradient[self._seats])
        if self.evaluations == 1 and not _all_finite((value, gradient)) and self._is_start(estimated):
            self._leave()
            return self.gradient(estimated, phase)
        return value + float(pinning(estimated, self.layout)), gradient + pinning_slope(estimated, self.layout)

    def gradients(self, points: np.ndarray, phase: int) -> np.ndarray:
        self.evaluations += len(points)
        found = self._inner.gradients(np.array([self._values(point) for point in points]), phase)
        if self._host is None:
            return found
        return self.layout.centred(found[:, self._seats].T).T + pinning_slope(points, self.layout)

    def _is_start(self, estimated: np.ndarray) -> bool:
        return np.array_equal(estimated, self.layout.start[: self.layout.count])

    def report(self, estimated: np.ndarray, phase: int) -> Report:
        report = self._inner.report(self._values(estimated), phase)
        if self._host is not None and not _all_finite(report.terms) and self._is_start(estimated):
            self._leave()
            return self.report(estimated, phase)
        return self._narrowed(report)

    def bending(self, estimated: np.ndarray, phase: int, pairs: np.ndarray) -> np.ndarray:
        return self._without_host.bending(estimated, phase, pairs)

    def pullback(self, estimated: np.ndarray, phase: int, weights: np.ndarray) -> np.ndarray:
        return self._without_host.pullback(estimated, phase, weights)

    def _along_each(
        self, kind: Transform, part: int, estimated: np.ndarray, phase: int, directions: np.ndarray
    ) -> tuple[PyTree, Report]:
        if self._host is None:
            return self._inner._along_each(kind, part, estimated, phase, directions)
        wide = np.zeros((len(directions), self._inner.layout.count))
        wide[:, self._seats] = self.layout.centred(directions.T).T
        slopes, report = self._inner._along_each(kind, part, self._values(estimated), phase, wide)
        if _all_finite((report.terms, report.derived)) and not _all_finite(slopes):
            self._leave()
            return self._along_each(kind, part, estimated, phase, directions)
        if isinstance(slopes, dict):  # of the extra quantities
            return slopes, report
        rows = self.layout.centred(slopes[0][:, self._seats].T).T + pinning_slope(directions, self.layout)
        return (rows, slopes[1]), self._narrowed(report)

    def with_extra(
        self, report: Report, estimated: np.ndarray, phase: int, differentiate: bool
    ) -> tuple[Report, Columns]:
        if differentiate:
            return super().with_extra(report, estimated, phase, differentiate)
        return self._inner.with_extra(report, self._values(estimated), phase, differentiate)
