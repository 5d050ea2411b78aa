"""The results of `fit_many`."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.batches.fitter import Chunk
from jaxss.estimation.batches.parallel_search import CONVERGED, STATUSES
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.result import dataset

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Fits:
    """What `fit_many` returns. A replicate that did not converge has NaN for its results."""

    def __init__(self, problem: Problem, chunk: Chunk) -> None:
        self._problem, self._chunk, self._converged = problem, chunk, chunk.minima.status == CONVERGED

    def _masked(self, array: np.ndarray) -> np.ndarray:
        return np.where(self._converged.reshape(-1, *[1] * (array.ndim - 1)), array, np.nan)

    def _by_parameter(self, array: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        count = self._problem.layout.count
        return pd.DataFrame(self._masked(array[:, :count]), columns=self._problem.layout.labels[:count])

    def _errors(self) -> Columns:
        if not self._chunk.errors:
            raise InputError("no standard errors were computed. Call fit_many with errors=True.")
        return self._chunk.errors

    def __len__(self) -> int:
        return len(self._converged)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """Each replicate's status, the lowest objective that it reached, and its number of gradients."""
        import pandas as pd

        _, objective, status, steps = self._chunk.minima
        return pd.DataFrame({"status": np.array(STATUSES)[status], "objective": objective, "gradients": steps})

    @property
    def estimates(self) -> "pd.DataFrame":
        """The estimated parameters, by replicate."""
        return self._by_parameter(self._chunk.minima.values)

    @property
    def estimate_errors(self) -> "pd.DataFrame":
        """Their standard errors, if `errors=True` was given."""
        return self._by_parameter(self._errors()[""])

    @cached_property
    def results(self) -> "xr.Dataset":
        """The derived quantities, by replicate."""
        return dataset(self._problem, {k: self._masked(x) for k, x in self._chunk.derived.items()}, ("replicate",))

    @cached_property
    def errors(self) -> "xr.Dataset":
        """Their standard errors, if `errors=True` was given."""
        return dataset(self._problem, {k: self._masked(x) for k, x in self._errors().items() if k}, ("replicate",))

    def __repr__(self) -> str:
        counts = np.bincount(self._chunk.minima.status)
        return f"{len(self)} fits: " + ", ".join(f"{n} {STATUSES[i]}" for i, n in enumerate(counts) if n)
