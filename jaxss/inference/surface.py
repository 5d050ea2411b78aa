"""The objective of one phase, as a function of the free parameters' unbounded coordinates."""

from typing import NamedTuple

import numpy as np

from jaxss.inference.coordinates import Coordinates
from jaxss.inference.objective import Curvature, Objective

_ON_BOUND = 1e-7  # of the parameter's scale


class Point(NamedTuple):
    y: np.ndarray
    value: float  # infinite if the objective or its gradient is not finite
    slope: np.ndarray  # along the coordinates
    values: np.ndarray  # of every estimated parameter
    gradient: np.ndarray  # along the free parameters


class Surface:
    def __init__(self, objective: Objective, values: np.ndarray, phase: int) -> None:
        layout = objective.layout
        self.objective, self.phase, self._values = objective, phase, values
        self.free = np.flatnonzero(layout.phase[: layout.count] <= phase)
        self.coordinates = Coordinates(layout.lower[self.free], layout.upper[self.free], layout.start[self.free])

    def start(self) -> Point:
        y = self.coordinates.of(self._values[self.free])
        point = self.at(self.coordinates.off_bounds(y))
        return point if np.isfinite(point.value) else self.at(y)

    def at(self, y: np.ndarray) -> Point:
        values = self._values.copy()
        values[self.free] = self.coordinates.values(y)
        value, gradient = self.objective.gradient(values, self.phase)
        gradient = gradient[self.free]
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return Point(y, value if finite else np.inf, gradient * self.coordinates.slope(y), values, gradient)

    def curvature(self, point: Point) -> tuple[Curvature, np.ndarray]:
        """The curvature in the parameters, and the Hessian in the coordinates."""
        curvature, slope = (
            self.objective.curvature(point.values, self.phase, self.free),
            self.coordinates.slope(point.y),
        )
        return curvature, curvature.hessian * np.outer(slope, slope) + np.diag(
            point.gradient * self.coordinates.bend(point.y)
        )

    def held_by_bounds(self, point: Point) -> np.ndarray:
        """The free parameters that sit on a bound and would cross it."""
        values, box = point.values[self.free], self.coordinates
        margin = _ON_BOUND * np.abs(box.scale)
        return ((values - box.lower <= margin) & (point.gradient >= 0)) | (
            (box.upper - values <= margin) & (point.gradient <= 0)
        )

    def open_gradient(self, point: Point) -> np.ndarray:
        return np.where(self.held_by_bounds(point), 0.0, np.abs(point.gradient))
