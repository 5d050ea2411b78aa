"""Unbounded coordinates for bounded parameters.

Between two bounds a parameter is a sine of its coordinate, and beside one bound a hyperbola.
An optimum on a bound is then an ordinary minimum, which Newton's method reaches exactly.
"""

import numpy as np

_OFF_THE_BOUND = 0.02  # on a bound the slope is zero, and a search could never leave it


class Coordinates:
    def __init__(self, lower: np.ndarray, upper: np.ndarray, start: np.ndarray) -> None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        self.boxed, self.open = has_lower & has_upper, ~has_lower & ~has_upper
        self.origin = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
        reach = np.abs(start - self.origin)
        reach = np.where(self.open, np.maximum(reach, 1.0), np.where(reach > 0, reach, 1.0))
        self.scale = np.where(self.boxed, (upper - lower) / 2, np.where(has_upper, -reach, reach))
        self.lower, self.upper = lower, upper

    def _pick(self, boxed: np.ndarray, one_sided: np.ndarray, unbounded: np.ndarray | float) -> np.ndarray:
        return np.where(self.boxed, boxed, np.where(self.open, unbounded, one_sided))

    def of(self, values: np.ndarray) -> np.ndarray:
        x = (values - self.origin) / self.scale
        return self._pick(2 * np.arcsin(np.sqrt(np.clip(x / 2, 0, 1))), np.sqrt(np.abs(x * (x + 2))), x)

    def off_bounds(self, y: np.ndarray) -> np.ndarray:
        return self._pick(np.clip(y, _OFF_THE_BOUND, np.pi - _OFF_THE_BOUND), np.maximum(y, _OFF_THE_BOUND), y)

    def values(self, y: np.ndarray) -> np.ndarray:
        x = self._pick(2 * np.sin(y / 2) ** 2, y**2 / (np.hypot(y, 1) + 1), y)
        return np.clip(self.origin + self.scale * x, self.lower, self.upper)

    def slope(self, y: np.ndarray) -> np.ndarray:
        return self.scale * self._pick(np.sin(y), y / np.hypot(y, 1), 1.0)

    def bend(self, y: np.ndarray) -> np.ndarray:
        return self.scale * self._pick(np.cos(y), np.hypot(y, 1) ** -3, 0.0)
