"""`Fit`: a model at one set of parameter values, with all that follows from them."""

import contextlib
import html
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.problem import Columns, Problem, with_values
from jaxss.estimation.inference.soundness import check_indices
from jaxss.estimation.inference.verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Fit:
    """What `fit` and `evaluate` return. After `evaluate` there is no verdict, and errors are NaN.

    Attributes:
        objective: The negative log-likelihood, with priors and penalties.
        verdict: Whether it converged, and what is wrong if not.
        seed: The seed of the jitter, if there was one.
        random: The parameters that were integrated out.
    """

    def __init__(
        self,
        problem: Problem,
        values: np.ndarray,
        report: Report,
        gradient: np.ndarray | None = None,
        covariance: Covariance | None = None,
        errors: Columns | None = None,
        verdict: Verdict | None = None,
        seed: int | None = None,
        evaluations: int = 0,
        random: tuple[str, ...] = (),
    ) -> None:
        self._problem, self._layout, self._report, self._covariance = problem, problem.layout, report, covariance
        self.objective, self.verdict, self.seed = sum(report.terms.values()), verdict, seed
        self._evaluations, self.random = evaluations, random
        self._jacobians: Columns | None = None  # of derived quantities: none if stored, the advice's if projected
        self._values = np.append(values, self._layout.start[len(values) :])
        self._gradient, self._value_errors = np.full((2, len(self._values)), np.nan)
        self._errors = {name: np.full(np.shape(value), np.nan) for name, value in report.derived.items()}
        if covariance is not None and errors is not None:
            self._gradient[: len(values)], self._value_errors[: len(values)] = gradient, covariance.parameter_errors()
            self._errors = errors

    @cached_property
    def model(self) -> PyTree:
        """The model, with the estimates as its starting values."""
        return self._layout.with_starts(self._values)

    @property
    def _estimated(self) -> np.ndarray:
        return self._values[: self._layout.count]

    @property
    def _hessian(self) -> np.ndarray:
        return self._uncertainty.hessian

    @property
    def _uncertainty(self) -> Covariance:
        if self._covariance is None:
            raise InputError("this needs a fit, and the model was only evaluated. Call fit.")
        return self._covariance

    @cached_property
    def _objective(self) -> CompiledObjective:
        return CompiledObjective(self._problem)

    @cached_property
    def _data_tables(self) -> dict[str, list[Columns]]:
        return self._problem.tables(self._report.details)

    def _columns(self) -> dict[str, list[Columns]]:
        layout, problem, report = self._layout, self._problem, self._report
        parameters = {"name": np.array(layout.labels), "estimate": self._values, "se": self._value_errors}
        parameters |= {
            "lower": layout.lower,
            "upper": layout.upper,
            "phase": layout.phase,
            "start": layout.start,
            "gradient": self._gradient,
        }
        parts = zip(*problem.components(report.terms, report.details), strict=True)
        derived = []
        for name, value in report.derived.items():
            axes = problem.axes(name, value.shape)
            labels = {
                axis: grid.ravel() for axis, grid in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
            }
            derived.append(
                {
                    "quantity": np.full(value.size, name),
                    **labels,
                    "estimate": value.ravel(),
                    "se": self._errors[name].ravel(),
                }
            )
        components = dict(zip(("component", "source", "value"), map(np.array, parts), strict=True))
        tables = {"parameters": [parameters], "components": [components], "derived": derived}
        return {name: parts for name, parts in (tables | self._data_tables).items() if parts}

    @cached_property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Tidy tables: parameters, components, derived quantities, and the fit to each kind of data."""
        import pandas as pd

        return {
            name: pd.concat(map(pd.DataFrame, parts), ignore_index=True)[column_order(parts)]
            for name, parts in self._columns().items()
        }

    @property
    def parameters(self) -> "pd.DataFrame":
        """Estimate, standard error, bounds, phase, start and gradient, by name."""
        return self.tables["parameters"].set_index("name")

    @property
    def estimates(self) -> Columns:
        """Each `Param`'s estimate by name, in its own shape. `fit` takes them as `starts`."""
        return {name: self._values[places] for name, places in self._layout.places.items()}

    @property
    def components(self) -> "pd.DataFrame":
        """The objective's terms, after their weights."""
        return self.tables["components"]

    @cached_property
    def covariance(self) -> "pd.DataFrame":
        """Of the estimated parameters, by name."""
        import pandas as pd

        names = self._layout.labels[: self._layout.count]
        return pd.DataFrame(np.nan if self._covariance is None else self._covariance.matrix(), names, names)

    @cached_property
    def results(self) -> "xr.Dataset":
        """The derived quantities, labelled."""
        return dataset(self._problem, self._report.derived)

    @cached_property
    def errors(self) -> "xr.Dataset":
        """The standard errors of `results`, by the delta method."""
        return dataset(self._problem, self._errors)

    def derive(self, function: Callable[[PyTree], ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
        """The value and standard error of a function of the model, whose parameters are then arrays."""
        slotted, count = self._layout.with_slots(), self._layout.count

        def of(estimated: ArrayLike) -> Array:
            return jnp.asarray(function(with_values(slotted, jnp.append(estimated, self._values[count:]))), float)

        value = np.asarray(of(self._values[:count]))
        with contextlib.suppress(jax.errors.JAXTypeError):  # one that branches on a value cannot be traced
            check_indices(self._problem, of, (self._values[:count],))
        if self._covariance is None:
            return value, np.full(value.shape, np.nan)
        return value, self._covariance.errors_of(of, self._values[:count])

    def figure(self) -> "Figure":
        """A matplotlib figure of the fit, for the models that have one."""
        return self._problem.figure(self)

    def _repr_html_(self) -> str:
        estimates = self.parameters.iloc[: self._layout.count, :4].to_html(max_rows=20)
        return f"<pre>{html.escape(repr(self))}</pre>{estimates}"

    def __repr__(self) -> str:
        report = self._report
        lines = [f"Objective {self.objective:.4f}, with {self._layout.count} estimated parameters"]
        lines += [
            f"  {name:<30}{value:>14.4f}"
            for name, value in report.terms.items()
            if abs(value) >= 5e-5 and len(report.terms) > 1
        ]
        lines.append("")
        for name, value, error in self._problem.headline(report.derived, self._errors):
            lines.append(f"  {name:<30}{value:>14.6g}" + (f"  (se {error:.3g})" if np.isfinite(error) else ""))
        closing = (
            ["Evaluated, not fitted.", *self._problem.cautions(report.derived, report.details)]
            if self.verdict is None
            else [str(self.verdict)]
        )
        closing += [] if self.seed is None else [f"The start was jittered with seed {self.seed}."]
        return "\n".join([*lines, *[""] * bool(lines[-1]), *closing])


def dataset(problem: Problem, arrays: Columns, leading: tuple[str, ...] = ()) -> "xr.Dataset":
    """Derived quantities with their labels, after the `leading` axes."""
    import xarray as xr

    axes = {name: problem.axes(name, np.shape(array)[len(leading) :]) for name, array in arrays.items()}
    labelled = [xr.DataArray(array, axes[name], [*leading, *axes[name]], name) for name, array in arrays.items()]
    return xr.merge(labelled, join="outer")


def column_order(parts: list[Columns]) -> list[str]:
    """Every column of the parts, with an estimate and its error last."""
    names = list(dict.fromkeys(name for part in parts for name in part))
    return names if len(parts) == 1 else sorted(names, key=lambda name: name in ("estimate", "se"))
