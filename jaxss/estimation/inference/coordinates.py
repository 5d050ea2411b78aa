"""Unbounded coordinates for bounded parameters.

Between two bounds a parameter is a sine of its coordinate, and beside one bound a hyperbola.
An optimum on a bound is then an ordinary minimum, which Newton's method reaches exactly.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from jaxss.estimation.parameters.layout import Layout
from jaxss.numerics.extremes import Either, array_module, between

_OFF_THE_BOUND = 0.02  # on a bound the slope is zero, and a search could never leave it


class Coordinates(NamedTuple):
    """The map between some parameters and their coordinates. `boxed` have two bounds, and `open` none."""

    boxed: np.ndarray
    open: np.ndarray
    origin: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of_layout(cls, layout: Layout, free: np.ndarray) -> "Coordinates":
        """For the parameters at the places `free`."""
        lower, upper = layout.lower[free], layout.upper[free]
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        boxed, unbounded = has_lower & has_upper, ~has_lower & ~has_upper
        origin = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
        reach = np.abs(layout.start[free] - origin)
        reach = np.where(unbounded, np.maximum(reach, 1.0), np.where(reach > 0, reach, 1.0))
        scale = np.where(boxed, (upper - lower) / 2, np.where(has_upper, -reach, reach))
        return cls(boxed, unbounded, origin, scale, lower, upper)

    def _pick(self, boxed: Either, one_sided: ArrayLike, unbounded: ArrayLike) -> Either:
        return array_module(boxed).where(self.boxed, boxed, array_module(boxed).where(self.open, unbounded, one_sided))

    def of(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of these values."""
        x = (values - self.origin) / self.scale
        return self._pick(2 * np.arcsin(np.sqrt(np.clip(x / 2, 0, 1))), np.sqrt(np.abs(x * (x + 2))), x)

    def off_bounds(self, y: np.ndarray) -> np.ndarray:
        """The coordinates, moved a little way off any bound."""
        return self._pick(np.clip(y, _OFF_THE_BOUND, np.pi - _OFF_THE_BOUND), np.maximum(y, _OFF_THE_BOUND), y)

    def values(self, y: Either) -> Either:
        """The parameters at these coordinates."""
        xp = array_module(y)
        x = self._pick(2 * xp.sin(y / 2) ** 2, y**2 / (xp.sqrt(y**2 + 1) + 1), y)
        return between(self.origin + self.scale * x, self.lower, self.upper)

    def slope(self, y: Either) -> Either:
        """The derivative of each parameter by its coordinate."""
        return self.scale * self._pick(array_module(y).sin(y), y / array_module(y).sqrt(y**2 + 1), 1.0)

    def bend(self, y: np.ndarray) -> np.ndarray:
        """The second derivative."""
        return self.scale * self._pick(np.cos(y), np.hypot(y, 1) ** -3, 0.0)

    def held(self, values: np.ndarray, gradient: np.ndarray, margin: float = 1e-7) -> np.ndarray:
        """The parameters that sit on a bound and would cross it."""
        near = margin * np.abs(self.scale)
        return ((values - self.lower <= near) & (gradient >= 0)) | ((self.upper - values <= near) & (gradient <= 0))
