"""The posterior density in unbounded coordinates, with their Jacobian, and its mode."""

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.newton import Quadratic, converge
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.surface import Point, Surface
from jaxss.estimation.parameters.priors import LogNormal
from jaxss.numerics.extremes import Either, array_module


class LogitCoordinates(Coordinates):
    """A logit between two bounds, and a log beside one."""

    def _fraction(self, y: Either) -> Either:
        return 0.5 + 0.5 * array_module(y).tanh(y / 2)

    def _grown(self, y: Either) -> Either:
        return array_module(y).exp(self._pick(0 * y, y, 0.0))

    def of(self, values: np.ndarray) -> np.ndarray:
        x = (values - self.origin) / self.scale
        log = np.log(np.maximum(x, 1e-300))
        return self._pick(log - np.log(np.maximum(2 - x, 1e-300)), log, x)

    def off_bounds(self, y: np.ndarray) -> np.ndarray:
        return np.where(~self.open & (np.abs(y) > 15), 6 * np.sign(y), y)

    def values(self, y: Either) -> Either:
        return self.origin + self.scale * self._pick(2 * self._fraction(y), self._grown(y), y)

    def slope(self, y: Either) -> Either:
        return self.scale * self._pick(2 * self._fraction(y) * self._fraction(-y), self._grown(y), 1.0)

    def bend(self, y: np.ndarray) -> np.ndarray:
        return self.slope(y) * self.log_jacobian(y)[1]

    def log_jacobian(self, y: Either) -> tuple[Either, Either]:
        """Up to a constant, with its slope."""
        xp = array_module(y)
        return self._pick(y - 2 * xp.logaddexp(0.0, y), y, 0.0).sum(axis=-1), self._pick(-xp.tanh(y / 2), 1.0, 0.0)


def lognormal_terms(values: Either, weights: np.ndarray) -> tuple[Either, Either]:
    """What makes the penalties of lognormal priors into densities, with its gradient."""
    xp = array_module(values)
    safe = xp.where(weights != 0, values, 1.0)
    return xp.sum(weights * xp.log(safe), axis=-1), weights / safe


class Density(Surface[CompiledObjective]):
    """Arrays that sum to zero keep their own scale, on which their pinned mean is independent of the rest."""

    coordinates: LogitCoordinates

    def __init__(self, fitted: Problem, estimated: np.ndarray) -> None:
        problem = problem_of(fitted.for_integration(())[0], fitted.data)
        layout = problem.layout
        super().__init__(CompiledObjective(problem), estimated, layout.last_phase)
        self.means = np.array([np.isin(self.free, group) for group in layout.centred_groups()], float)
        self.means = self.means.reshape(-1, layout.count)
        centred, box = self.means.any(axis=0), self.coordinates
        origin, scale = np.where(centred, 0.0, box.origin), np.where(centred, 1.0, box.scale)
        self.coordinates = LogitCoordinates(
            box.boxed & ~centred, box.open | centred, origin, scale, box.lower, box.upper
        )
        weights = np.zeros(len(layout.labels))
        for prior, places in layout.priors():
            if isinstance(prior, LogNormal) and prior.jacobian:
                weights[places] = problem.prior_weight
        self.lognormal = weights[: layout.count]

    def at(self, y: np.ndarray) -> Point:
        point, (log_jacobian, slope) = super().at(y), self.coordinates.log_jacobian(y)
        term, gradient = lognormal_terms(point.values, self.lognormal)
        value, slope = point.value + term - log_jacobian, point.slope + gradient * self.coordinates.slope(y) - slope
        return point._replace(
            value=np.inf if np.isnan(value) else value, slope=slope, gradient=point.gradient + gradient
        )

    def in_coordinates(self, hessian: np.ndarray, point: Point) -> np.ndarray:
        bend = self.coordinates.boxed * 0.5 / np.cosh(point.y / 2) ** 2
        hessian = hessian - np.diag(self.lognormal / np.where(self.lognormal != 0, point.values, 1.0) ** 2)
        return super().in_coordinates(hessian, point) + np.diag(bend)

    def open_gradient(self, point: Point) -> np.ndarray:
        return 1e-2 * np.abs(point.slope)  # the mode only scales the sampler, so it need not be exact

    def approximation(self, search: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mode and a root of the covariance there. Without `search`, those at the start."""
        point = self.start()
        if not np.isfinite(point.value):
            raise InputError("the posterior is not finite at the estimates. Narrow the bounds that they are on.")
        point = converge(self, point, lambda _: None)[0] if search else point
        quadratic = Quadratic(self.curvature(point)[1])
        return point.y, quadratic.steps / np.maximum(
            np.abs(quadratic.steps * ~self.coordinates.open[:, None]).max(axis=0) / 3, 1
        )

    def all_values(self, y: np.ndarray) -> np.ndarray:
        """Every parameter, for each row of coordinates."""
        layout = self.objective.layout
        estimated = centred(self.coordinates.values(y), self.means)
        return np.hstack([estimated, np.tile(layout.start[layout.count :], (len(y), 1))])


def centred(values: Either, members: np.ndarray) -> Either:
    """The values, less the mean of each group. A row of `members` marks one group with ones."""
    return values - (values @ members.T / members.sum(axis=1)) @ members if len(members) else values
