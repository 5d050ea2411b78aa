"""Several fits or posteriors as one distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _moments(member: Source) -> tuple[xr.Dataset, xr.Dataset]:
    if isinstance(member, Fit | Ensemble):
        return member.results, member.errors
    return member.results.mean(("chain", "draw")), member.results.std(("chain", "draw"))


class Ensemble:
    """A weighted average of fits or posteriors, which `project` and the measures of risk take in place of one.

    The weights are equal by default. `information_criteria` gives Akaike's. `save` stores an ensemble, and
    `plot(ensemble, "kobe")` shows its status.
    """

    def __init__(
        self,
        members: Sequence[Source] | Mapping[str, Source],
        weights: Sequence[float] | np.ndarray | Mapping[str, float] | pd.Series | None = None,
    ) -> None:
        import pandas as pd

        self.names = [str(name) for name in (members if isinstance(members, Mapping) else range(1, len(members) + 1))]
        if isinstance(members, Mapping):
            weights = [weights[name] for name in members] if isinstance(weights, Mapping | pd.Series) else weights
            members = list(members.values())
        weights = np.ones(len(members)) if weights is None else np.asarray(weights, float)
        if weights.shape != (len(members),) or not (weights >= 0).all() or not weights.sum() > 0:
            raise InputError("give one weight for each member, with none negative and some above zero.")
        if not all(isinstance(member, Fit | Posterior | Ensemble) for member in members):
            raise InputError("the members must be fits, posteriors or ensembles.")
        self.members, self.weights = list(members), weights / weights.sum()

    def with_members(self, members: Sequence[Source]) -> Ensemble:
        """Other members in the places of these, under the same names and weights."""
        return Ensemble(dict(zip(self.names, members, strict=True)), self.weights)

    def _average(self, parts: list[xr.Dataset]) -> "xr.Dataset":
        return sum(
            (weight * part for weight, part in zip(self.weights[1:], parts[1:], strict=True)),
            self.weights[0] * parts[0],
        )

    @property
    def results(self) -> "xr.Dataset":
        """The mean of each quantity that all the members have."""
        return self._average([_moments(member)[0] for member in self.members])

    @property
    def errors(self) -> "xr.Dataset":
        """Its sd, within and between the members."""
        mean = self.results
        return self._average([sd**2 + (centre - mean) ** 2 for centre, sd in map(_moments, self.members)]) ** 0.5

    def __repr__(self) -> str:
        return f"An ensemble of {len(self.members)}, with the weights {', '.join(f'{w:.3g}' for w in self.weights)}"


Source = Fit | Posterior | Ensemble  # what forecasts and risks can be worked out from
