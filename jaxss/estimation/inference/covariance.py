"""The covariance from a Hessian, what the data cannot tell apart, and the delta method."""

import numpy as np

from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.parameters.layout import Layout

_SINGULAR = 1e-9  # an eigenvalue of the Hessian, scaled to a unit diagonal
_NEGATIVE = -1e-5


class Covariance:
    """Parameters that bounds hold are treated as known. Flat directions are set apart."""

    def __init__(self, layout: Layout, hessian: np.ndarray, held: np.ndarray) -> None:
        box, centring, self.hessian = Coordinates.of_layout(layout, np.arange(layout.count)), layout.centring(), hessian
        span = np.where(box.boxed, 2, 1e4) * np.abs(box.scale)  # over which an informed parameter shows curvature
        self.finite = bool(np.isfinite(hessian).all())
        free = np.flatnonzero(~held)
        hessian = hessian[np.ix_(free, free)] if self.finite else np.zeros((len(free), len(free)))
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), span[free] ** -2))
        curvatures, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
        flat = curvatures < _SINGULAR
        directions = np.zeros((len(held), len(free)))
        directions[free] = scale[:, None] * vectors
        self.root = centring @ directions[:, ~flat] / np.sqrt(curvatures[~flat])
        self.flat = centring @ directions[:, flat]
        self.held = held
        self.downhill = [int(free[np.abs(v).argmax()]) for v in vectors.T[curvatures < _NEGATIVE]]
        self.confounded = (
            [free[group].tolist() for group in _linked(vectors[:, flat & (curvatures >= _NEGATIVE)])]
            if self.finite
            else []
        )

    def errors(self, jacobian: np.ndarray) -> np.ndarray:
        """Standard errors, from derivatives by parameter on the first axis. NaN where not identified."""
        slopes = jacobian.reshape(len(jacobian), -1).T
        error = np.linalg.norm(slopes @ self.root, axis=1)
        unknown = np.linalg.norm(slopes @ self.flat, axis=1) > 0.01 * error + 1e-12 * np.abs(slopes).max(axis=1)
        return np.where(unknown, np.nan, error).reshape(jacobian.shape[1:])

    def parameter_errors(self) -> np.ndarray:
        """The standard error of each estimated parameter. NaN where a bound holds it."""
        return np.where(self.held, np.nan, self.errors(np.eye(len(self.held))))

    def matrix(self) -> np.ndarray:
        """The covariance of the estimated parameters. NaN where they are not identified."""
        unknown = np.isnan(self.errors(np.eye(len(self.held))))
        return np.where(unknown[:, None] | unknown, np.nan, self.root @ self.root.T)


def _linked(null_space: np.ndarray) -> list[np.ndarray]:
    """The sets of parameters that move together along flat directions."""
    together = np.abs(null_space @ null_space.T) > 1e-4
    groups, left = [], np.diag(together).copy()
    while left.any():
        group = np.arange(len(left)) == left.argmax()
        while (grown := group | (together[group].any(axis=0) & left)).sum() > group.sum():
            group = grown
        groups.append(np.flatnonzero(group))
        left &= ~group
    return groups
