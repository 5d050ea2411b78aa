"""What the simpler models share: a table, and a place in the general estimation layer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.base.plotting import BLUE, RED, panels, series
from jaxss.base.tables import Table
from jaxss.estimation.inference.problem import Columns, Exact, Problem, prefixed
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.user import UserProblem
from jaxss.estimation.parameters.component import Component, field_hints
from jaxss.stock.simpler.concentrated import Concentrated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arrays = Mapping[str, Array]  # what `SimplerModel.arrays` gave, as a compiled program has it


def filled(field: object) -> Array:
    """A field that may be left out, once `check` has given it a `Param` and a program has given that its values."""
    assert field is not None
    return jnp.asarray(field)


class SimplerModel(Component):
    """A model that holds its own table. A subclass writes `arrays`, `fitted` and `derived`."""

    size: ClassVar[tuple[str, str]] = ("biomass", "Biomass")
    time: ClassVar[str] = "year"
    table: Table

    def arrays(self) -> Columns:
        """The data that the other methods take. A gap is NaN."""
        raise NotImplementedError

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        """The fit to each of the data's entries."""
        raise NotImplementedError

    def derived(self, data: Arrays) -> dict[str, Array]:
        """The results that get standard errors."""
        raise NotImplementedError

    def objective(self, data: Arrays) -> dict[str, Array]:
        """The negative log-likelihood of each kind of data."""
        return {name: part.nll for name, part in self.fitted(data).items()}

    def _details(self, data: Arrays) -> dict[str, Array]:
        fields = "pointwise", "expected", "sd"
        return {f"{field}.{name}": getattr(part, field) for name, part in self.fitted(data).items() for field in fields}

    def draw(
        self, observed: np.ndarray, expected: np.ndarray, sd: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """New observations about the expected ones. By default they are lognormal."""
        return expected * np.exp(sd * random.standard_normal(expected.shape))

    def _default(self, name: str, value: object) -> None:
        """Give a field that was left out a `Param` that suits the data."""
        if getattr(self, name) is None:
            object.__setattr__(self, name, value)

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """The names and labels of a result's axes."""
        if not shape:
            return {}
        axes = {"year": self.table.integers(self.time).min() + np.arange(shape[0])}
        return axes | ({"age": np.array(list(self.table.numbered_columns()), int)} if len(shape) > 1 else {})

    def cautions(self, derived: Columns) -> list[str]:
        """What the user should know about these results, in sentences."""
        return []

    def _problem(self, data: object) -> Problem:
        self.require(data is None, "it holds its own data, so give no more.")
        return _SimplerProblem(self)

    def figure(self, fit: Fit) -> "Figure":
        """The stock's size, and the fit to each kind of data."""
        observed, expected = fit._problem.observations(), prefixed(fit._report.details, "expected.")
        names = [name for name in expected if (observed[name] > 0).any() and fit._report.details[f"sd.{name}"].all()]
        with panels(1 + len(names)) as (figure, (first, *axes)):
            series(first, fit, self.size[0])
            first.set(xlabel=self.time.capitalize(), ylabel=self.size[1], ylim=(0, None))
            for ax, name in zip(axes, names, strict=True):
                label = name.replace("_", " ")
                if expected[name].ndim == 1:
                    years = self.axes(name, expected[name].shape)["year"]
                    ax.plot(years, observed[name], "o", color=RED, ms=4, label="observed")
                    ax.plot(years, expected[name], color=BLUE, label="fitted")
                    ax.set(xlabel=self.time.capitalize(), ylabel=label.capitalize(), ylim=(0, None))
                else:
                    logs = [np.log10(x[observed[name] > 0]) for x in (expected[name], observed[name])]
                    ax.plot(*logs, "o", color=RED, ms=2.5)
                    ax.plot(logs[0], logs[0], color=BLUE, ls="-")
                    ax.set(xlabel=f"Fitted {label} (log10)", ylabel=f"Observed {label} (log10)")
        return figure


class _SimplerProblem(UserProblem):
    """A model of one's own whose data are its table."""

    def __init__(self, model: SimplerModel) -> None:
        tables = tuple(name for name in field_hints(type(model)) if isinstance(getattr(model, name), Table))
        super().__init__(model, model.arrays(), tables)
        self.data, self.can_draw = None, True

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        return self.layout.tree.axes(name, shape)

    def cautions(self, derived: Columns, details: Columns) -> list[str]:
        return self.layout.tree.cautions(derived)

    def pointwise(self, details: Columns) -> Columns:
        data = self.program.data
        return {name: -nll[..., np.isfinite(data[name])] for name, nll in prefixed(details, "pointwise.").items()}

    def draw(self, values: np.ndarray, details: Columns, random: np.random.Generator, exact: Exact = ()) -> Columns:
        data, drawn = self.program.data, {}
        for name, expected in prefixed(details, "expected.").items():
            plain = exact is True or (exact is not False and name in exact)
            found = expected if plain else self.layout.tree.draw(data[name], expected, details[f"sd.{name}"], random)
            drawn[name] = np.where(np.isnan(data[name]), np.nan, found)
        return drawn

    def redraw_process(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if hasattr(self.layout.tree, "simulate_process"):
            return super().redraw_process(values, random)
        if getattr(self.layout.tree, "deviations", None) is None:
            raise InputError("this model has no process errors to draw. Set its errors to 'process'.")
        places, values = self.layout.find(self.layout.tree.deviations.name or "deviations"), values.copy()
        values[places] = random.standard_normal(len(places))
        return values

    def tables(self, details: Columns) -> dict[str, list[Columns]]:
        tables = {}
        for name, expected in prefixed(details, "expected.").items():
            axes, observed = self.axes(name, expected.shape), self.program.data[name]
            labels = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
            columns = labels | {"observed": observed, "expected": expected, "nll": details[f"pointwise.{name}"]}
            tables[name] = [{key: column[np.isfinite(observed)] for key, column in columns.items()}]
        return tables
