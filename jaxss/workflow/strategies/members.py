"""An operating model's source as plain arrays, from which any machine draws the same replicates."""

from dataclasses import dataclass

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import listed
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.assessment.model import Model
from jaxss.workflow.decisions.ensemble import Ensemble
from jaxss.workflow.decisions.scenarios import stock_model


@dataclass(frozen=True)
class Member:
    """One stock model, at its central values, and the spread of its parameters."""

    model: Model
    weight: float = 1.0
    draws: np.ndarray | None = None  # a posterior's, in an order that spreads any first few
    root: np.ndarray | None = None  # turns standard normal numbers into errors of the estimates
    random: tuple[str, ...] = ()  # what its fit integrated out
    remarks: tuple[str, ...] = ()

    def values(self, layout: Layout, replicate: int, random: np.random.Generator) -> np.ndarray:
        """One replicate's, in the model's layout."""
        if self.draws is not None:
            return self.draws[replicate % len(self.draws)]
        if self.root is None:
            return layout.start
        count = layout.count
        drawn = layout.start[:count] + self.root @ random.standard_normal(self.root.shape[1])
        drawn = np.clip(drawn, layout.lower[:count], layout.upper[:count])
        return np.append(layout.centred(drawn), layout.start[count:])


def _root(fit: Fit) -> tuple[np.ndarray, tuple[str, ...]]:
    """Of the covariance, and what to say of parameters that it leaves out."""
    if fit._covariance is None or fit._covariance.downhill or not fit._covariance.finite:
        raise InputError("this fit has no covariance to draw from. Give a converged fit, or set draws to false.")
    covariance = fit._covariance.matrix()
    unknown = [fit._layout.labels[i] for i in np.flatnonzero(np.isnan(np.diag(covariance)))]
    sd = np.sqrt(np.nan_to_num(np.diag(covariance)))
    scale = np.where(sd > 0, sd, 1.0)
    sizes, vectors = np.linalg.eigh(np.nan_to_num(covariance) / np.outer(scale, scale))
    # The symmetric root, since rounding decides the signs and the order of the vectors.
    root = sd[:, None] * (vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T
    return root, (f"The data do not determine {listed(unknown)}, which keep their estimates.",) * bool(unknown)


def members_of(source: object, draws: bool, weight: float = 1.0) -> list[Member]:
    """An ensemble has several."""
    if isinstance(source, Ensemble):
        pairs = zip(source.members, source.weights, strict=True)
        return [member for part, share in pairs if share for member in members_of(part, draws, weight * share)]
    if isinstance(source, Model):
        return [Member(named(Layout(source)), weight)]
    if not isinstance(source, Fit | Posterior):
        raise InputError("an operating model is a stock model, or a fit, a posterior or an ensemble of those.")
    layout = Layout(stock_model(source))
    if source._problem.data is not None:
        raise InputError("a closed loop goes on from a model's own data. Give a fit to those.")
    if isinstance(source, Posterior):
        values = source._values[np.random.default_rng(0).permutation(len(source._values))]
        return [Member(layout.with_starts(np.median(values, axis=0)), weight, values)]
    root, remarks = _root(source) if draws else (None, ("Every replicate starts from the estimates themselves.",))
    remarks += ("Its fit did not converge.",) * (source.verdict is not None and not source.verdict.converged)
    return [Member(layout.with_starts(source._values), weight, None, root, source.random, remarks)]


def shared_out(members: list[Member], n: int) -> list[np.ndarray]:
    """Each member's replicates, in proportion to its weight. More replicates leave the earlier ones as they were."""
    weights, counts, owners = np.array([member.weight for member in members]), np.zeros(len(members)), np.zeros(n, int)
    for i in range(n if len(members) > 1 else 0):
        owners[i] = np.argmax(weights / (2 * counts + 1))
        counts[owners[i]] += 1
    return [np.flatnonzero(owners == number) for number in range(len(members))]
