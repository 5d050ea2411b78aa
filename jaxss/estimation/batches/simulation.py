"""`simulate`. A data set is drawn when it is needed, from the seed and its own number alone."""

import copy
import secrets
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import FEW_REPORTS, CompiledObjective, Report
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Columns, Exact, Problem, Replicate
from jaxss.estimation.inference.result import Fit, dataset
from jaxss.estimation.inference.soundness import require_indices_in_range

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def stacked(rows: Sequence[Columns]) -> Columns:
    """Sets of like arrays as one set, with a new first axis."""
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def chosen_seed(seed: int | None) -> int:
    """The user's seed once checked, or else a new one."""
    if seed is not None and not 0 <= seed < 2**31:
        raise InputError("a seed must be a whole number from 0 to 2147483647.")
    return secrets.randbelow(10**9) if seed is None else seed


class Simulated:
    """Simulated data sets. `simulated[3]` is one, which `fit` takes as its data, and a slice is several.

    Attributes:
        seed: What repeats them.
    """

    def __init__(
        self, problem: Problem, values: np.ndarray, n: int, seed: int, process: bool, exact: Exact, stream: int = 0
    ) -> None:
        self._problem, self._values, self._process, self._exact = problem, values, process, exact
        self._numbers, self.seed, self._stream = range(n), seed, stream
        self._objective = CompiledObjective(problem, many_reports=process and n > FEW_REPORTS)
        self._common = None if process else self._report(values)

    def _report(self, values: np.ndarray) -> Report:
        layout = self._problem.layout
        return self._objective.report(values[: layout.count], layout.last_phase)

    def _each(self) -> Iterator[tuple[np.ndarray, Report, np.random.Generator]]:
        for number in self._numbers:
            random = np.random.default_rng([self.seed, self._stream, number])
            values = self._problem.redraw_process(self._values, random) if self._process else self._values
            yield values, self._common or self._report(values), random

    def _draw(self) -> tuple[Columns, np.ndarray]:
        """The observations and the true parameters, by replicate."""
        drawn = [(self._problem.draw(x, r.details, random, self._exact), x) for x, r, random in self._each()]
        return stacked([row for row, _ in drawn]), np.stack([values for _, values in drawn])

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, which: int) -> Replicate: ...
    @overload
    def __getitem__(self, which: slice) -> "Simulated": ...
    def __getitem__(self, which: int | slice) -> "Replicate | Simulated":
        part = copy.copy(self)
        part.__dict__.pop("results", None)
        if isinstance(which, slice):
            part._numbers = self._numbers[which]
            return part
        part._numbers = range(self._numbers[which], self._numbers[which] + 1)
        return Replicate(self._problem, {name: x[0] for name, x in part.observations.items()})

    @property
    def observations(self) -> Columns:
        """Arrays by replicate. For a stock model, `labels` says what their columns are."""
        return self._draw()[0]

    @property
    def labels(self) -> "dict[str, pd.DataFrame]":
        """For a stock model, the fleet, year and bin of each column of `observations`."""
        import pandas as pd

        cells: dict[str, Columns] = getattr(self._problem, "cells", dict)()
        return {key: pd.DataFrame(columns).drop(columns="observed") for key, columns in cells.items()}

    @property
    def parameters(self) -> "pd.DataFrame":
        """The true values, by replicate."""
        import pandas as pd

        return pd.DataFrame([values for values, *_ in self._each()], self._numbers, self._problem.layout.labels)

    @cached_property
    def results(self) -> "xr.Dataset":
        """The true derived quantities, by replicate."""
        return dataset(self._problem, stacked([report.derived for _, report, _ in self._each()]), ("replicate",))

    def __repr__(self) -> str:
        return f"{len(self)} simulated data sets, from the seed {self.seed}"


def simulate(
    source: object,
    data: object = None,
    *,
    n: int = 1,
    seed: int | None = None,
    process: bool = False,
    design: object = None,
    exact: bool | Sequence[str] = (),
) -> Simulated:
    """Data sets drawn from the distributions of a model's likelihood.

    Args:
        source: A fit, or a model at its starting values. A model of your own needs the method
            `simulate(self, data, random)`, which takes a NumPy generator and gives a dict of the
            entries of `data` that it draws. For `process`, `simulate_process` gives a dict of Params.
        process: Whether each data set also has new values of the estimated deviations.
        design: A model with other rows, sample sizes or errors. It takes the source's parameter values.
        exact: The kinds of a stock model's data that get no noise, such as ["catch"], or True for all.

    >>> import equinox as eqx, numpy as np, jaxss as ss
    >>> class Mean(eqx.Module):
    ...     mean: ss.Param
    ...     def objective(self, data):
    ...         return 0.5 * ((data["y"] - self.mean) ** 2).sum()
    ...     def simulate(self, data, random):
    ...         return {"y": random.normal(self.mean, 1.0, len(data["y"]))}
    >>> ss.simulate(Mean(ss.Param(3.0)), {"y": np.zeros(4)}, n=10, seed=1).observations["y"].shape
    (10, 4)
    """
    if n < 1:
        raise InputError("n must be 1 or more.")
    problem = source._problem if isinstance(source, Fit) else problem_of(source, data)
    values = source._values if isinstance(source, Fit) else problem.layout.start
    if design is not None:
        layout, problem = problem.layout, problem_of(design, problem.own_data if data is None else data)
        problem = problem_of(problem.layout.with_starts(problem.layout.carried(layout, values)), problem.data)
        values = problem.layout.start
    if not isinstance(source, Fit) or design is not None:
        require_indices_in_range(problem)
    simulated = Simulated(problem, values, n, chosen_seed(seed), process, [exact] if isinstance(exact, str) else exact)
    simulated[0]  # a model that cannot be simulated is refused here, not when it is used
    return simulated
