"""The objective of one phase, as a function of the free parameters' unbounded coordinates."""

from typing import Any, NamedTuple

import numpy as np

from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.objective import Curvature


class Point(NamedTuple):
    y: np.ndarray
    value: float  # infinite if the objective or its gradient is not finite
    slope: np.ndarray  # along the coordinates
    values: np.ndarray  # of every estimated parameter
    gradient: np.ndarray  # along the free parameters


class Surface:
    """Those of the phase's parameters that are `held` keep their values."""

    def __init__(self, objective: Any, values: np.ndarray, phase: int, held: Any = ()) -> None:
        layout = objective.layout
        self.objective, self.phase, self._values = objective, phase, values
        self.free = np.setdiff1d(np.flatnonzero(layout.phase[: layout.count] <= phase), held).astype(int)
        self.coordinates: Any = Coordinates.of_layout(layout, self.free)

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

    def in_coordinates(self, hessian: np.ndarray, point: Point) -> np.ndarray:
        slope, bend = self.coordinates.slope(point.y), self.coordinates.bend(point.y)
        return hessian * np.outer(slope, slope) + np.diag(point.gradient * bend)

    def curvature(self, point: Point) -> tuple[Curvature, np.ndarray]:
        """The curvature in the parameters, and the Hessian in the coordinates."""
        curvature = self.objective.curvature(point.values, self.phase, self.free)
        return curvature, self.in_coordinates(curvature.hessian, point)

    def held_by_bounds(self, point: Point) -> np.ndarray:
        return self.coordinates.held(point.values[self.free], point.gradient)

    def open_gradient(self, point: Point) -> np.ndarray:
        return np.where(self.held_by_bounds(point), 0.0, np.abs(point.gradient))
