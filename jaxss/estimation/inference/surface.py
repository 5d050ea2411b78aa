"""The objective of one phase, as a function of the free parameters' unbounded coordinates."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from jaxss.estimation.inference.compiled import Curvature
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.parameters.layout import Layout

Places = Sequence[int] | np.ndarray  # of parameters, in a layout


class Differentiable(Protocol):
    """What a search needs of an objective, whether joint or with its random effects integrated out."""

    layout: Layout

    def gradient(self, estimated: np.ndarray, phase: int, /) -> tuple[float, np.ndarray]:
        """The objective, and its gradient along all the estimated parameters."""

    def curvature(self, estimated: np.ndarray, phase: int, free: np.ndarray, /) -> Curvature:
        """The Hessian among the `free` parameters."""


D = TypeVar("D", bound=Differentiable, covariant=True)


class Point(NamedTuple):
    """A place on a surface, with the objective and its derivatives there."""

    y: np.ndarray
    value: float  # infinite if the objective or its gradient is not finite
    slope: np.ndarray  # along the coordinates
    values: np.ndarray  # of every estimated parameter
    gradient: np.ndarray  # along the free parameters


class Surface(Generic[D]):
    """Those of the phase's parameters that are `held` keep their values."""

    def __init__(self, objective: D, values: np.ndarray, phase: int, held: Places = ()) -> None:
        layout = objective.layout
        self.objective, self.phase, self._values = objective, phase, values
        self.free = np.setdiff1d(np.flatnonzero(layout.phase[: layout.count] <= phase), held).astype(int)
        self.coordinates = Coordinates.of_layout(layout, self.free)

    def start(self) -> Point:
        """The point of the starting values, moved off any bound if the objective allows."""
        y = self.coordinates.of(self._values[self.free])
        point = self.at(self.coordinates.off_bounds(y))
        return point if np.isfinite(point.value) else self.at(y)

    def at(self, y: np.ndarray) -> Point:
        """The point at these coordinates."""
        values = self._values.copy()
        values[self.free] = self.coordinates.values(y)
        value, gradient = self.objective.gradient(values, self.phase)
        gradient = gradient[self.free]
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return Point(y, value if finite else np.inf, gradient * self.coordinates.slope(y), values, gradient)

    def in_coordinates(self, hessian: np.ndarray, point: Point) -> np.ndarray:
        """A Hessian among the free parameters, as one among their coordinates."""
        slope, bend = self.coordinates.slope(point.y), self.coordinates.bend(point.y)
        return hessian * np.outer(slope, slope) + np.diag(point.gradient * bend)

    def curvature(self, point: Point) -> tuple[Curvature, np.ndarray]:
        """The curvature in the parameters, and the Hessian in the coordinates."""
        curvature = self.objective.curvature(point.values, self.phase, self.free)
        return curvature, self.in_coordinates(curvature.hessian, point)

    def held_by_bounds(self, point: Point) -> np.ndarray:
        """Which of the free parameters sit on a bound and would cross it."""
        return self.coordinates.held(point.values[self.free], point.gradient)

    def open_gradient(self, point: Point) -> np.ndarray:
        """The size of the gradient, with zeros where a bound holds the parameter."""
        return np.where(self.held_by_bounds(point), 0.0, np.abs(point.gradient))
