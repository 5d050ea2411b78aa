"""Fishing whose pattern by age changes from year to year."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.correlation import (
    Correlation,
    Innovations,
    colouring,
    innovations_of,
    standard_draws,
    standard_nll,
)
from jaxss.estimation.parameters.layout import Slot
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import (
    ByYear,
    Extent,
    RandomField,
    RandomSeries,
    by_year,
    carried_on,
    sum_but_last,
)
from jaxss.estimation.parameters.values import Formula, Values
from jaxss.numerics.arrays import take
from jaxss.stock.fleets.selectivity import Axis, Selectivity


class _RelativeF(Selectivity):
    """F at age over its mean. Walks are numbered from 1, and 0 stands for no fishing."""

    log_f: Quantity
    walk_of_age: tuple[int, ...]
    mean_ages: tuple[int, int]

    def at_age(self, log_f: Float[Array, "*years walk"]) -> Float[Array, "*years age"]:
        return jnp.exp(log_f) @ (1.0 + np.arange(log_f.shape[-1])[:, None] == np.array(self.walk_of_age)).astype(float)

    def mean(self, f: Float[Array, "*years age"]) -> Array:
        return f[..., self.mean_ages[0] : self.mean_ages[1] + 1].mean(axis=-1)

    def at(self, axis: Axis) -> Array:
        f = self.at_age(jnp.asarray(self.log_f))
        return f / self.mean(f)


class FAtAge(RandomSeries):
    """A fishery's log F at age as random walks, whose steps may be correlated, as in SAM (Nielsen and Berg, 2014).

    The fishery's F is then the mean over `mean_ages`, and its selectivity at age is F over that mean.

    Args:
        sd: Of a year's step: one value, or one for each walk.
        correlation: Among the walks' steps.
        walks: For each age from `first_age`, the number of the walk that it follows, from 1, or 0 if it is not
            fished. Older ages take the last. By default each age has its own.
        first_age: By default the age at which fish settle.
        mean_ages: By default the model's `mean_f_ages`, or else all that are fished.
        heavy_tails: The part of the steps that come from Student's t with 3 degrees of freedom.
        log_f: An array `Param` of years by walks. The first year's have a flat prior.
    """

    _is_concrete: ClassVar[bool] = True  # files name no type for it
    sd: tuple[Quantity, ...] = (Param(0.3, (1e-3, 10.0)),)
    correlation: Correlation | None = None
    walks: tuple[int, ...] = ()
    first_age: int | None = None
    mean_ages: tuple[int, int] | None = None
    heavy_tails: float = 0.0
    log_f: Param | None = None

    def check(self) -> None:
        used = set(self.walks) - {0}
        self.require(not self.walks or used == set(range(1, max(len(used), 1) + 1)), "number the walks 1, 2 and so on.")
        self.require(0 <= self.heavy_tails <= 1, "heavy_tails must be from 0 to 1.")

    def walk_of_age(self, max_age: int) -> np.ndarray:
        """From age 0, with 0 where there is no fishing."""
        position = np.arange(max_age + 1) - (self.first_age or 0)
        return np.take(self.walks, position, mode="clip") * (position >= 0)

    def _check_size(self, count: int) -> None:
        self.require(len(self.sd) in (1, count), f"give one sd, or {count}: one for each walk.")
        if self.correlation is not None:
            self.correlation.check_size(count)

    def sized(self, extent: Extent) -> Self:
        first = extent.first_age if self.first_age is None else self.first_age
        walks = self.walks or tuple(range(1, extent.max_age + 2 - first))
        self.require(walks and 0 <= first <= extent.max_age + 1 - len(walks), "the walks run past the model's ages.")
        self._check_size(max(walks))
        sized = with_fields(self, first_age=first, walks=walks)
        fished = np.flatnonzero(sized.walk_of_age(extent.max_age))

        def has_f(ages: tuple[int, int] | None) -> bool:
            return ages is not None and ages[1] <= extent.max_age and any(ages[0] <= age <= ages[1] for age in fished)

        self.require(self.mean_ages is None or has_f(self.mean_ages), "mean_ages must be ages that are fished.")
        ages = next(filter(has_f, (self.mean_ages, extent.mean_f_ages, (int(fished[0]), int(fished[-1])))))
        years = min(self.last_year or extent.last_year, extent.last_year) + 1 - extent.first_year
        log_f = by_year(self.log_f, extent.first_year, (years, max(walks)), Param(np.log(0.2)))
        return with_fields(sized, mean_ages=ages, log_f=log_f)

    def effects(self) -> tuple[Param | None, ...]:
        return (self.log_f,)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.correlation

    def innovations(self) -> Innovations:
        """Of each year after the first, once the values are in place."""
        sd = jnp.asarray(self.sd)
        z, log_sd = innovations_of(jnp.diff(jnp.asarray(self.log_f), axis=0) / sd, self.correlation)
        return Innovations(z, log_sd + jnp.log(sd))

    def step_root(self) -> Float[Array, "walk walk"]:
        """Turns a year's innovations into its errors in log F, once the values are in place."""
        return jnp.asarray(self.sd)[:, None] * colouring(self.correlation, max(self.walks))

    def nll(self, later: Array | float = 0) -> Array:
        z, log_sd = self.innovations()
        return sum_but_last(standard_nll(z, self.heavy_tails) + log_sd, later)

    def draw(self, random: np.random.Generator) -> ArrayLike:
        log_f = np.asarray(self.log_f)
        z = standard_draws(random, log_f[1:].shape, self.heavy_tails)
        return np.cumsum(np.vstack([log_f[:1], z @ np.asarray(self.step_root()).T]), axis=0)

    def selectivity(self, first_year: int, max_age: int) -> _RelativeF:
        """Its pattern by age, in a compiled model. Later years keep the last one's."""
        assert isinstance(self.log_f, Slot) and self.mean_ages is not None
        return _RelativeF(ByYear(first_year, self.log_f), tuple(self.walk_of_age(max_age).tolist()), self.mean_ages)

    def mean_f(self, values: Values, years: np.ndarray, max_age: int) -> Float[Array, " year"]:
        """The fishery's F per year, in a compiled model."""
        curve = self.selectivity(values.first_year, max_age)
        return curve.mean(curve.at_age(values.get(curve.log_f, years)))


class SeparableF(FAtAge):
    """Log F as a level and a pattern by age, which are each AR(1), as in SAM and XSAM. See `FAtAge` for the rest.

    The level is the mean over the `walks`, and the pattern is each one's difference from it. The last difference
    follows from the others.

    Args:
        sd: Of the innovations of the pattern, and then of the level.
        persistence: The part of each that is kept from one year to the next, in the same order.
        intercepts: Added each year to each difference but the last, and then to the level. By default, `Param`s.
    """

    sd: tuple[Quantity, ...] = (Param(0.3, (1e-3, 10.0)),) * 2
    persistence: tuple[Quantity, ...] = (Param(0.7, (-0.9999, 0.9999)),) * 2
    intercepts: tuple[Quantity, ...] = ()

    def _check_size(self, count: int) -> None:
        self.require(len(self.sd) == len(self.persistence) == 2, "give sd and persistence two values each.")
        self.require(count > 1 and self.correlation is None, "it needs two walks or more, and takes no correlation.")
        self.require(len(self.intercepts) in (0, count), f"give {count} intercepts: one for each walk.")

    def sized(self, extent: Extent) -> Self:
        sized = super().sized(extent)
        return with_fields(sized, intercepts=self.intercepts or (Param(0.0),) * max(sized.walks))

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.persistence

    def _separation(self) -> Float[np.ndarray, "part walk"]:
        count = max(self.walks)
        return np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])

    def _by_part(self, pair: tuple[Quantity, ...]) -> Array:
        return take(jnp.asarray(pair), np.arange(1, max(self.walks) + 1) // max(self.walks))

    def innovations(self) -> Innovations:
        parts, sd = jnp.asarray(self.log_f) @ self._separation().T, self._by_part(self.sd)
        new = parts[1:] - self._by_part(self.persistence) * parts[:-1] - jnp.asarray(self.intercepts)
        return Innovations(new / sd, jnp.log(sd) + np.log(len(sd)) / len(sd))  # with the separation's Jacobian

    def step_root(self) -> Float[Array, "walk walk"]:
        return self._by_part(self.sd) * np.linalg.inv(self._separation())

    def nll(self, later: Array | float = 0) -> Array:
        return super().nll(later) + np.log(max(self.walks))  # the first year's prior is flat in the parts

    def draw(self, random: np.random.Generator) -> ArrayLike:
        log_f, separation = np.asarray(self.log_f), self._separation()
        z, first = standard_draws(random, log_f[1:].shape, self.heavy_tails), jnp.asarray(separation @ log_f[0])
        new = self._by_part(self.sd) * z + jnp.asarray(self.intercepts)
        later = carried_on(first, self._by_part(self.persistence), new)
        return np.linalg.solve(separation, np.vstack([first, later]).T).T


class RandomSelectivity(Selectivity):
    """A curve in age times the exponential of random deviations by year and age."""

    curve: Selectivity
    deviations: RandomField

    def for_sex(self, sex: int) -> Selectivity:
        return with_fields(self, curve=self.curve.for_sex(sex))

    def at(self, axis: Axis) -> Array:
        self.require(axis.by == "age", "it goes by age. For length, give the curve's parameters a RandomEffect.")
        logs = jnp.asarray(self.deviations)
        return self.curve.at(axis) * jnp.exp(jnp.pad(logs, (0, len(axis.edges) - len(logs))))


class _GivenByAge(Selectivity):
    """A year's values by age."""

    by_age: Quantity

    def at(self, axis: Axis) -> Array:
        return jnp.asarray(self.by_age)


class YearlyRetention(Selectivity):
    """The part of a fishery's catch that is landed, from a table with `year` and a column for each age.

    A row holds until the next year listed, and ages outside the columns take the nearest. It needs `sorted_by="age"`.
    """

    table: Table

    def compiled(self, first_year: int, cells: Float[np.ndarray, "year age"]) -> Selectivity:
        """The same with its table as an array."""
        return _GivenByAge(ByYear(first_year, cells))

    def at(self, axis: Axis) -> Array:
        raise InputError("YearlyRetention: give it as a fishery's retention, with sorted_by 'age'.")


class _InForce(Formula):
    """By year: 1 for the period that holds then, and 0 for the others."""

    starts: tuple[int, ...]

    def locate(self, values: Values) -> np.ndarray:
        period = np.maximum(np.searchsorted(self.starts, values.timeline, "right") - 1, 0)
        return values.constant(np.eye(len(self.starts))[period])


class _Chosen(Selectivity):
    """The one of several curves that is in force, whose weight is 1."""

    curves: tuple[Selectivity, ...]
    in_force: Quantity

    def at(self, axis: Axis) -> Array:
        return self.in_force @ jnp.stack([curve.at(axis) for curve in self.curves])


class ByPeriod(Selectivity):
    """A curve of any kind for each period. A period lasts from its year in `starts` until the next."""

    starts: tuple[int, ...]
    curves: tuple[Selectivity, ...]

    def check(self) -> None:
        self.require(0 < len(self.starts) == len(self.curves), "give one curve for each start.")
        self.require(np.diff(self.starts) > 0, "put the starts in order.")

    def for_sex(self, sex: int) -> Selectivity:
        return _Chosen(tuple(curve.for_sex(sex) for curve in self.curves), _InForce(self.starts))
