"""Starting values moved at random, to test whether a fit depends on them."""

from statistics import NormalDist

import numpy as np

_TAIL = 0.001  # the bounds are this far into the tails of the normal on which values move


def jittered(values: np.ndarray, lower: np.ndarray, upper: np.ndarray, amount: float, seed: int) -> np.ndarray:
    """Move each value by up to `amount` in the cumulative probability of a normal that spans its bounds.

    A parameter with an infinite bound moves by up to `amount` times its size instead.
    """
    moved = values.copy()
    for i, shift in enumerate(np.random.default_rng(seed).uniform(-amount, amount, len(values))):
        if not np.isfinite(upper[i] - lower[i]):
            moved[i] = np.clip(values[i] + shift * (abs(values[i]) or 1), lower[i], upper[i])
            continue
        spread = NormalDist((lower[i] + upper[i]) / 2, (upper[i] - lower[i]) / 2 / NormalDist().inv_cdf(1 - _TAIL))
        probability = spread.cdf(values[i]) + shift
        nearest = lower[i] if probability < 0.5 else upper[i]
        moved[i] = (
            spread.inv_cdf(probability) if _TAIL <= probability <= 1 - _TAIL else nearest + 0.1 * (values[i] - nearest)
        )
    return moved
