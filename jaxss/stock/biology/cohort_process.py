"""Weights, maturity or M as a smooth field over years and cohorts, of which the table holds observations."""

from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.correlation import standard_nll
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import Extent, RandomSeries, by_year, made
from jaxss.estimation.parameters.values import Formula, Values
from jaxss.numerics.sparse.banded import band_log_determinant

_SQUASH = 1e-6  # keeps a proportion of 0 or 1 inside the beta distribution, as in SAM


class CohortProcess(RandomSeries):
    """Makes a table by year and age the observations of a Markov field, as SAM's processes for biology do.

    Each row is then of its own year alone, and a blank is missing. A simulation keeps the field as it is.

    Args:
        means: Of the log, or of the logit of a maturity, at each age from that of settlement.
        sd: The field's scale.
        log_smoothing: How strongly a cell is drawn to the same age in the next year, to its cohort in the next
            year, and optionally a further pull between years at the oldest age.
        observation_sd: Of the log: one value, or one for each age.
        precision: Of the beta distribution of an observed maturity.
        uses: The rows of `EmpiricalWeights` that it replaces. Those of the first are its observations, and a
            zero among them is missing.
        spare_years: For how long the field runs on after the model's last year. A forecast uses those years.
        values: An array `Param` of years by ages.
    """

    means: tuple[Quantity, ...]
    sd: Quantity = Param(1.0, (1e-4, 1e3))
    log_smoothing: tuple[Quantity, ...] = (Param(0.0, (-15.0, 15.0)), Param(0.0, (-15.0, 15.0)))
    observation_sd: tuple[Quantity, ...] = (Param(0.1, (1e-4, 10.0)),)
    precision: Quantity | None = None
    uses: tuple[str, ...] = ()
    spare_years: int = 10
    values: Param | None = None

    def check(self) -> None:
        if self.precision is not None:
            object.__setattr__(self, "observation_sd", ())
        self.require(len(self.log_smoothing) in (2, 3), "give log_smoothing two values, or three.")
        counts = (1, len(self.means)) if self.precision is None else (0,)
        self.require(len(self.observation_sd) in counts, "give observation_sd one value, or one for each mean.")
        self.require(self.spare_years >= 0, "spare_years cannot be negative.")

    def sized(self, extent: Extent) -> Self:
        self.require(1 < len(self.means) <= extent.max_age + 1 - extent.first_age, "give a mean for each age.")
        years = min(self.last_year or extent.last_year, extent.last_year) + 1 + self.spare_years - extent.first_year
        start = Param(np.array([getattr(mean, "start", mean) for mean in self.means], float))
        return with_fields(self, values=by_year(self.values, extent.first_year, (years, len(self.means)), start))

    def effects(self) -> tuple[Param | None, ...]:
        return (self.values,)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.log_smoothing, self.observation_sd, self.precision

    def draw(self, random: np.random.Generator) -> ArrayLike:
        return jnp.asarray(self.values)

    def compiled(
        self, table: Table, kind: Literal["weight", "maturity", "mortality"], first_year: int, ages: tuple[int, int]
    ) -> "SmoothedRates":
        """With its observations, in a model of slots whose fish settle at the first of the `ages`, up to the last."""
        self.require((kind == "maturity") == (self.precision is not None), "give a precision for maturity alone.")
        names = [str(ages[0] + i) for i in range(len(self.means))]
        self.require(all(name in table for name in names), f"the table needs the columns {', '.join(names)}.")
        rows, cells = table.integers("year") - first_year, table.matrix(names, np.nan)
        count = len(vars(made(self.values))["places"]) - self.spare_years
        observed, inside = np.full((count, len(names)), np.nan), (rows >= 0) & (rows < count)
        highest = 1 if kind == "maturity" else np.inf
        table.require(~((cells < 0) | (cells > highest)).any(axis=1), f"each value must be from 0 to {highest:g}.")
        observed[rows[inside]] = cells[inside]
        present = observed >= 0 if kind == "maturity" else observed > 0
        return SmoothedRates(
            self.means, self.sd, self.log_smoothing, self.observation_sd, self.precision, made(self.values),
            np.where(present, observed, 0.5), present, first_year, ages, kind == "mortality",
        )  # fmt: skip


def _neighbours(years: int, ages: int) -> Float[np.ndarray, "4 cell band"]:
    """The lower bands of the identity, and of the Laplacians along years, cohorts, and years at the oldest age."""
    cell, bands = np.arange(years * ages).reshape(years, ages), np.zeros((4, years * ages, ages + 2))
    bands[0, :, -1] = 1
    pairs = (cell[1:], ages), (cell[1:, 1:], ages + 1), (cell[1:, -1], ages)
    for band, (later, apart) in zip(bands[1:], pairs, strict=True):
        band[later.ravel(), -1 - apart] = -1
        band[:, -1] = np.bincount(np.append(later, later - apart), minlength=cell.size)
    return bands


class SmoothedRates(RandomSeries, Formula):
    """A `CohortProcess` with its observations. As a quantity it is the field's value by year and age."""

    means: tuple[Quantity, ...]
    sd: Quantity
    log_smoothing: tuple[Quantity, ...]
    observation_sd: tuple[Quantity, ...]
    precision: Quantity | None
    values: Quantity
    observed: np.ndarray
    present: np.ndarray
    first_year: int
    ages: tuple[int, int]
    other_ages_take_nearest: bool

    def effects(self) -> tuple[Param | None, ...]:
        return (vars(self)["values"],)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.log_smoothing, self.observation_sd, self.precision

    def _observations_nll(self, field: Array) -> Array:
        if self.precision is None:
            sd = jnp.asarray(self.observation_sd)
            return standard_nll((jnp.log(self.observed) - field) / sd) + jnp.log(sd)
        seen = (1 - _SQUASH) * (self.observed - 0.5) + 0.5
        a, b = self.precision * jax.nn.sigmoid(field), self.precision * jax.nn.sigmoid(-field)
        return gammaln(a) + gammaln(b) - gammaln(self.precision) - (a - 1) * jnp.log(seen) - (b - 1) * jnp.log1p(-seen)

    def nll(self, later: Array | float = 0) -> Array:
        field, pull = jnp.asarray(self.values), jnp.exp(jnp.asarray(self.log_smoothing))
        x = (field - jnp.asarray(self.means)) / self.sd
        gaps = x[1:] - x[:-1], x[1:, 1:] - x[:-1, :-1], x[1:, -1] - x[:-1, -1]
        roughness = sum(pull[i] * jnp.sum(gaps[i] ** 2) for i in range(len(pull)))
        log_determinant = band_log_determinant(jnp.append(1.0, pull), _neighbours(*x.shape)[: 1 + len(pull)])
        process = standard_nll(x).sum() + x.size * jnp.log(self.sd) + 0.5 * (roughness - log_determinant)
        return process + jnp.sum(self._observations_nll(field[: len(self.observed)]) * self.present)

    def locate(self, values: Values) -> np.ndarray:
        field = values.get(self.values)
        rates = jnp.exp(field) if self.precision is None else jax.nn.sigmoid(field)
        places = values.add_array(rates.ravel()).reshape(rates.shape)
        rows = np.take(places, values.timeline - self.first_year, axis=0, mode="clip")
        others = (0, 0), (self.ages[0], self.ages[1] + 1 - self.ages[0] - rates.shape[1])
        if self.other_ages_take_nearest:
            return np.pad(rows, others, "edge")
        return np.pad(rows, others, constant_values=values.constant(0.0))
