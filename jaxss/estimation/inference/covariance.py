"""The covariance from a Hessian, what the data cannot tell apart, and the delta method."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.parameters.layout import Layout

_SINGULAR = 1e-9  # an eigenvalue of the Hessian, scaled to a unit diagonal
_NEGATIVE = -1e-5


class Covariance:
    """Parameters that bounds hold are treated as known. Flat directions are set apart."""

    def __init__(self, layout: Layout, hessian: np.ndarray, held: np.ndarray) -> None:
        self._hessian, self.held = hessian, held
        self._decompose(layout, hessian, np.arange(layout.count), lambda moves: moves)

    def _decompose(
        self, layout: Layout, hessian: np.ndarray, places: np.ndarray, widened: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """The Hessian is among the `places`, and `widened` takes moves of those to moves of all the parameters."""
        box = Coordinates.of_layout(layout, places)
        span = np.where(box.boxed, 2, 1e4) * np.abs(box.scale)  # over which an informed parameter shows curvature
        self.finite = bool(np.isfinite(hessian).all())
        free = np.flatnonzero(~self.held[places])
        hessian = hessian[np.ix_(free, free)] if self.finite else np.zeros((len(free), len(free)))
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), span[free] ** -2))
        curvatures, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
        flat = curvatures < _SINGULAR
        directions = np.zeros((len(places), len(free)))
        directions[free] = scale[:, None] * vectors
        directions = layout.centred(widened(directions))
        self.root, self.flat = directions[:, ~flat] / np.sqrt(curvatures[~flat]), directions[:, flat]
        self.downhill = [int(places[free[np.abs(v).argmax()]]) for v in vectors.T[curvatures < _NEGATIVE]]
        groups = _linked(vectors[:, flat & (curvatures >= _NEGATIVE)]) if self.finite else []
        self.confounded = [places[free[group]].tolist() for group in groups]

    @property
    def hessian(self) -> np.ndarray:
        """Among all the estimated parameters."""
        return self._hessian

    def _conditional(self, slopes: np.ndarray) -> np.ndarray:
        """The variance of each row's quantity that `root` leaves out."""
        return np.zeros(len(slopes))

    def _combined(
        self, along_root: np.ndarray, along_flat: np.ndarray, conditional: np.ndarray, size: np.ndarray | float
    ) -> np.ndarray:
        error = np.sqrt(np.sum(along_root**2, axis=1) + np.maximum(conditional, 0))
        return np.where(np.linalg.norm(along_flat, axis=1) > 0.01 * error + 1e-12 * size, np.nan, error)

    def errors(self, jacobian: np.ndarray) -> np.ndarray:
        """Standard errors, from derivatives by parameter on the first axis. NaN where not identified."""
        slopes = jacobian.reshape(len(jacobian), -1).T
        sizes = np.abs(slopes).max(axis=1)
        errors = self._combined(slopes @ self.root, slopes @ self.flat, self._conditional(slopes), sizes)
        return errors.reshape(jacobian.shape[1:])

    def errors_of(self, function: Callable[[Array], Array], estimated: np.ndarray) -> np.ndarray:
        """The standard errors of a function of the estimated parameters."""
        return self.errors(np.moveaxis(np.asarray(jax.jacfwd(function)(jax.numpy.asarray(estimated))), -1, 0))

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
