"""Whether a fit can be trusted, in figures and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.newton import GRADIENT_TOLERANCE
from jaxss.estimation.parameters.layout import Layout


class ConvergenceWarning(UserWarning):
    """A fit ended away from a minimum, or its standard errors are incomplete."""


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass(frozen=True)
class Verdict:
    """How a fit ended.

    Attributes:
        max_gradient: The largest gradient, leaving out parameters that a bound holds.
        steepest: The parameter that has it.
        on_bounds: Parameters within a thousandth of their range from a bound.
        confounded: Sets of parameters that the data cannot tell apart, or that have no effect.
        downhill: Parameters along which the objective curves down.
        cautions: What else the model has to say about the result.
    """

    max_gradient: float
    steepest: str
    on_bounds: tuple[str, ...]
    confounded: tuple[tuple[str, ...], ...]
    downhill: tuple[str, ...]
    finite_hessian: bool
    cautions: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether the gradient is small and the point is a minimum."""
        return self.max_gradient < GRADIENT_TOLERANCE and self.finite_hessian and not self.downhill

    def __str__(self) -> str:
        lines = [
            f"{'Converged' if self.converged else 'NOT CONVERGED'}: the largest gradient is "
            f"{self.max_gradient:.1e} ({self.steepest})."
        ]
        if self.downhill:
            lines.append(f"This is not a minimum: the objective curves down along {listed(self.downhill)}.")
        if not self.finite_hessian:
            lines.append("The Hessian is not finite, so there are no standard errors.")
        if not self.converged:
            lines.append("Try other starting values or phases, or fix the parameters named.")
        if self.on_bounds:
            lines.append(f"On or near a bound: {listed(self.on_bounds)}.")
        if alone := [group[0] for group in self.confounded if len(group) == 1]:
            lines.append(f"The Hessian is singular. The data say nothing about {listed(alone)}.")
        lines += [f"The Hessian is singular. These are confounded: {listed(g)}." for g in self.confounded if len(g) > 1]
        return "\n".join([*lines, *self.cautions])


def judged(
    layout: Layout, values: np.ndarray, gradient: np.ndarray, covariance: Covariance, cautions: Sequence[str]
) -> Verdict:
    """The verdict on these estimates. The gradient is zero where a bound holds the parameter."""
    box, gradient = Coordinates.of_layout(layout, np.arange(layout.count)), np.abs(gradient)
    gap = np.minimum(values - box.lower, box.upper - values)

    def names(places: Sequence[int] | np.ndarray) -> tuple[str, ...]:
        return tuple(layout.labels[i] for i in places)

    return Verdict(
        float(gradient.max()),
        layout.labels[int(gradient.argmax())],
        names(np.flatnonzero(gap < np.where(box.boxed, 2e-3, 1e-6) * np.abs(box.scale))),
        tuple(map(names, covariance.confounded)),
        names(covariance.downhill),
        covariance.finite,
        tuple(cautions),
    )
