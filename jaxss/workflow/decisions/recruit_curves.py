"""Stock-recruit curves fitted afterwards to an assessment's estimates, and their bootstrap, as in EqSim."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.base.errors import InputError, suggestion
from jaxss.numerics.extremes import at_most

Curve = Literal["segmented", "segmented_at_blim", "ricker", "beverton_holt"]
_SEGMENTED, _RICKER, _BEVERTON_HOLT = range(3)
_GRID = 600


class Curves(NamedTuple):
    """One for each draw. Recruits are `exp(log_slope)` times the spawners, less what the `size` of the stock takes."""

    kind: np.ndarray
    log_slope: np.ndarray
    size: np.ndarray
    sd: np.ndarray

    def log_recruits(self, spawning: ArrayLike) -> Array:
        """The draws are on the last axis."""
        x = jnp.asarray(spawning) / self.size + 1e-300
        shape = jnp.select(
            [self.kind == _SEGMENTED, self.kind == _RICKER],
            [jnp.log(at_most(x, 1.0)), jnp.log(x) - x],
            -jnp.log1p(1 / x),
        )
        return self.log_slope + jnp.log(self.size) + shape


def fit_curves(
    spawning: np.ndarray,
    recruits: np.ndarray,
    counts: Float[np.ndarray, "draw pair"],
    names: Sequence[str],
    blim: float,
) -> Curves:
    """The likeliest named curve for each row of counts of the pairs. The slope has a closed form at each size."""
    wide = spawning.mean() * np.geomspace(1e-3, 1e3, _GRID)
    grids = {
        "segmented": (_SEGMENTED, np.union1d(spawning, np.linspace(spawning.min(), spawning.max(), _GRID))),
        "segmented_at_blim": (_SEGMENTED, np.array([blim])),
        "ricker": (_RICKER, wide),
        "beverton_holt": (_BEVERTON_HOLT, wide),
    }
    for name in (name for name in names or [""] if name not in grids):
        raise InputError(f"there is no curve {name!r}. {suggestion(name, get_args(Curve))}")
    size = np.concatenate([grids[name][1] for name in names])
    kind = np.concatenate([np.full(len(grids[name][1]), grids[name][0]) for name in names])
    gaps = np.log(recruits)[:, None] - np.asarray(Curves(kind, 0 * size, size, size).log_recruits(spawning[:, None]))
    shares, centre = counts / counts.sum(axis=1, keepdims=True), gaps.mean(axis=0)
    mean = shares @ (gaps - centre)
    variance = shares @ (gaps - centre) ** 2 - mean**2
    best = np.arange(len(counts)), variance.argmin(axis=1)
    return Curves(kind[best[1]], (mean + centre)[best], size[best[1]], np.sqrt(np.maximum(variance[best], 0)))
