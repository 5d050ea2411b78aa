"""The random numbers of SS3's bootstraps, so that a seed gives the same data with either program."""

import numpy as np

MOST_FISH = 50_000  # in one of SS3's samples. It draws so many, and keeps the first.
_UNUSED_NORMALS = 1234


class Stream:
    """The Mersenne twister as ADMB draws from it. `spare` is for the draws that SS3 makes otherwise, or not at all."""

    def __init__(self, seed: int) -> None:
        self._twister, self.spare = np.random.RandomState(seed % 2**32), np.random.default_rng(seed)
        self._uniforms(1)
        self.normals(_UNUSED_NORMALS)

    def _uniforms(self, count: int) -> np.ndarray:
        return (self._twister.randint(2**32, size=count, dtype=np.uint32) + 0.5) / 2**32

    def normals(self, count: int) -> np.ndarray:
        """By Box and Muller's cosine."""
        radius, angle = self._uniforms(2 * count).reshape(count, 2).T
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)

    def normal(self) -> float:
        return float(self.normals(1)[0])

    def multinomial(self, fish: int, proportions: np.ndarray) -> np.ndarray:
        bins = np.searchsorted(np.cumsum(proportions)[:-1], self._uniforms(MOST_FISH)[:fish])
        return np.bincount(bins, minlength=len(proportions))
