"""Parts of a stock model that bring random effects of their own, which every fit integrates out.

The effects are the states themselves, and not their innovations, so each touches only its neighbours in
the Hessian. Those of a forecast meet no data. They are standard normal innovations, named `future`.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Component, Quantity, with_fields
from jaxss.estimation.parameters.correlation import NeighbourCorrelation, innovations_of, standard_nll
from jaxss.estimation.parameters.layout import Slot
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.values import Formula, Values
from jaxss.estimation.parameters.variation import Bounds, Link, linked, up_to

Field = Float[Array, "year column"]


class Extent(NamedTuple):
    """What a random part must know of its model, to size its arrays."""

    first_year: int
    last_year: int
    ahead: int  # years of forecast
    first_age: int  # at which fish settle
    max_age: int
    lag: int  # years from spawning to settlement
    late_phase: int  # in which the rest of the model is near enough to give the states their starts
    mean_f_ages: tuple[int, int] | None


class RandomPart(Component):
    """A part with random effects. Arrays that are left out are made when the model is fitted."""

    def sized(self, extent: Extent) -> Self:
        """A copy whose arrays suit the model's years and ages."""
        raise NotImplementedError

    def effects(self) -> tuple[Param | None, ...]:
        """The arrays to integrate out."""
        raise NotImplementedError

    def futures(self) -> tuple[Param | None, ...]:
        """The standard normal arrays that carry it on past its last year."""
        return ()

    def spreads(self) -> tuple[object, ...]:
        """What holds its standard deviations and correlations."""
        raise NotImplementedError


class RandomSeries(RandomPart):
    """One whose density does not depend on the stock. After its `last_year` it goes on as in a forecast."""

    last_year: int | None = eqx.field(default=None, kw_only=True)

    def nll(self, later: Array | float = 0) -> Array:
        """Minus the log density of the effects, once their values are in place, without so many `later` years."""
        raise NotImplementedError

    def resolved(self, values: Values) -> Self:
        """With its values in place. A series may itself be a formula, so its fields are resolved one by one."""
        return with_fields(self, **{name: values.resolve(field) for name, field in vars(self).items()})

    def draw(self, random: np.random.Generator) -> ArrayLike:
        """New values for the first of its effects."""
        raise NotImplementedError


def by_year(param: Param | None, first_year: int, shape: tuple[int, ...], default: Param) -> Param | None:
    """The `Param` with a row for each year. One row serves for all, and the last is repeated as needed."""
    if min(shape) < 1:
        return None
    param = param or default
    start = np.asarray(param.start)
    if start.ndim == len(shape):
        start = np.take(start, np.arange(shape[0]), axis=0, mode="clip")
    if start.shape not in (shape, shape[1:], ()) or np.ndim(param.phase):
        raise InputError(f"random effects need one phase, and starts of the shape {shape}. Correct or remove them.")
    return with_fields(param, start=np.array(np.broadcast_to(start, shape)), first_label=first_year)


def made(array: Param | None) -> Param:
    """An array of random effects, in a model that has been sized."""
    assert array is not None
    return array


def innovations_from(old: Param | None, year: int, shape: tuple[int, ...], of: Param | None = None) -> Param | None:
    """A new `future` array. It keeps the old one's name, or is named after the states that it carries on."""
    name = (old.name if old else None) or (f"{of.name}.future" if of and of.name else None)
    return by_year(None, year, shape, Param(0.0, name=name))


def is_zero(quantity: Quantity) -> bool:
    """Whether it is the number zero, and so can be left out of the program."""
    return isinstance(quantity, float) and quantity == 0


def field_innovations(x: Field, year_correlation: Quantity, age_correlation: Quantity) -> tuple[Field, Field]:
    """Of each cell given those before it, in a stationary field of variance one that is AR(1) along each axis.

    They are standardised, and come with the logs of their sd.
    """
    log_sd = jnp.zeros(x.shape)
    for rho in (age_correlation, year_correlation):
        z, scales = innovations_of(x, None if is_zero(rho) else with_fields(_NEIGHBOURS, values=(rho,)))
        x, log_sd = z.T, (log_sd + scales).T
    return x, log_sd


def field_nll(x: Field, year_correlation: Quantity, age_correlation: Quantity) -> Field:
    """Of each of those innovations."""
    z, log_sd = field_innovations(x, year_correlation, age_correlation)
    return standard_nll(z) + log_sd


def sum_but_last(by_year: Array, later: Array | float) -> Array:
    """The sum of all but the last `later` rows."""
    return jnp.sum(by_year.T * up_to(len(by_year) - later, 1, len(by_year)))


_NEIGHBOURS = NeighbourCorrelation((0.0,))


def carried_on(last: Array, rho: Quantity, innovations: Array) -> Array:
    """The series that follows `last`, each term `rho` times the one before plus its innovation."""
    return jax.lax.scan(lambda x, new: (rho * x + new,) * 2, last, innovations)[1]


def correlated(z: Array, rho: Quantity) -> Array:
    """Independent standard values made a stationary AR(1) series along the first axis."""
    if is_zero(rho):
        return z
    return jnp.concatenate([z[:1], carried_on(z[0], rho, jnp.sqrt(1 - rho**2) * z[1:])])


def padded(values: Values, future: Param | None, shape: tuple[int, ...]) -> Array:
    """The leading rows of a `future` array, and zeros for any that it lacks."""
    rows = jnp.zeros((0, *shape[1:])) if future is None else values.get(future)[: shape[0]]
    return jnp.concatenate([rows, jnp.zeros((shape[0] - len(rows), *shape[1:]))])


class ByYear(Formula):
    """A vector for each year, from the rows of data or of a parameter. Years outside them take the nearest row."""

    first_year: int
    rows: np.ndarray | Slot

    def locate(self, values: Values) -> np.ndarray:
        if isinstance(self.rows, Slot):
            places = self.rows.places
        else:
            places = values.add_array(jnp.ravel(self.rows), estimated=False).reshape(self.rows.shape)
        return np.take(places, values.timeline - self.first_year, axis=0, mode="clip")


class RandomEffect(Variation, RandomSeries):
    """A random series by year that moves a parameter, such as M, a selectivity's peak or a log catchability.

    The parameter changes by `slope * (value - mean)`. For an environmental covariate that is measured with
    error, name the `values`, and give the measurements as an `Index` in the units "parameter".

    Args:
        sd: The standard deviation of the series, or of a step of a walk.
        correlation: Between one year and the next.
        walk: Whether it is a random walk, which starts from the mean.
        link: Whether the change is added, is a log multiplier, or is added to the logit between the bounds.
        lag: The years that a value takes to act.
        first_year: Of the series. By default it acts from the model's first.
        values: An array `Param`. Effects whose `values` have one name share the series.
    """

    sd: Quantity = Param(0.2, (1e-3, 10.0))
    correlation: Quantity = 0.0
    walk: bool = False
    link: Link = "add"
    mean: Quantity = 0.0
    slope: Quantity = 1.0
    lag: int = 0
    first_year: int | None = None
    values: Param | None = None
    future: Param | None = None

    def check(self) -> None:
        self.require(not self.walk or is_zero(self.correlation), "a walk has no correlation. Leave it out.")
        self.require(self.lag >= 0, "lag cannot be negative.")

    def completed(self, param: Param) -> Variation:
        self.require(self.link != "bounded" or np.isfinite(param.bounds).all(), "a bounded link needs finite bounds.")
        return self

    def sized(self, extent: Extent) -> Self:
        first = extent.first_year - self.lag if self.first_year is None else self.first_year
        last = min(self.last_year or extent.last_year, extent.last_year)
        self.require(first <= last, "first_year is after the last year.")
        values = by_year(self.values, first, (last + 1 - first,), Param(0.0))
        future = innovations_from(self.future, last + 1, (extent.last_year + extent.ahead - last,), values)
        return with_fields(self, first_year=first, values=values, future=future)

    def effects(self) -> tuple[Param | None, ...]:
        return (self.values,)

    def futures(self) -> tuple[Param | None, ...]:
        return (self.future,)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.correlation

    def nll(self, later: Array | float = 0) -> Array:
        x = (jnp.asarray(self.values) - self.mean) / self.sd
        x = jnp.diff(x, prepend=0.0) if self.walk else x
        return sum_but_last(field_nll(x[:, None], self.correlation, 0.0) + jnp.log(self.sd), later)

    def draw(self, random: np.random.Generator) -> ArrayLike:
        z = jnp.asarray(random.standard_normal(jnp.asarray(self.values).shape))
        return self.mean + self.sd * (jnp.cumsum(z) if self.walk else correlated(z, self.correlation))

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        sd, rho, mean, slope = values.resolve([self.sd, self.correlation, self.mean, self.slope])
        series, position = values.get(made(self.values)) - mean, values.years - self.lag - (self.first_year or 0)
        if (more := position[-1] + 1 - len(series)) > 0:
            steps = sd * jnp.sqrt(1 - rho**2) * padded(values, self.future, (more,))
            series = jnp.append(series, carried_on(series[-1], 1.0 if self.walk else rho, steps))
        effect = np.take(values.add_array(slope * series), position, mode="clip")
        return np.where(position >= 0, linked(self.link, places, effect, bounds, values), places)


class RandomField(RandomSeries, Formula):
    """Log deviations by year and age, for `RandomMortality` and `RandomSelectivity`.

    Args:
        ages: The youngest and the oldest that have them.
        sd: The standard deviation of a deviation.
        year_correlation: Between one year and the next. The same goes for `age_correlation`.
        first_year: By default the model's first.
        values: An array `Param` of years by ages.
    """

    ages: tuple[int, int]
    sd: Quantity = Param(0.2, (1e-3, 10.0))
    year_correlation: Quantity = 0.0
    age_correlation: Quantity = 0.0
    first_year: int | None = None
    values: Param | None = None
    future: Param | None = None

    def sized(self, extent: Extent) -> Self:
        first = extent.first_year if self.first_year is None else self.first_year
        last, width = min(self.last_year or extent.last_year, extent.last_year), self.ages[1] + 1 - self.ages[0]
        self.require(0 <= self.ages[0] <= self.ages[1] <= extent.max_age, "give two of the model's ages, in order.")
        self.require(first <= last, "first_year is after the last year.")
        values = by_year(self.values, first, (last + 1 - first, width), Param(0.0))
        future = innovations_from(self.future, last + 1, (extent.last_year + extent.ahead - last, width), values)
        return with_fields(self, first_year=first, values=values, future=future)

    def effects(self) -> tuple[Param | None, ...]:
        return (self.values,)

    def futures(self) -> tuple[Param | None, ...]:
        return (self.future,)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.year_correlation, self.age_correlation

    def nll(self, later: Array | float = 0) -> Array:
        x = jnp.asarray(self.values) / self.sd
        return sum_but_last(field_nll(x, self.year_correlation, self.age_correlation) + jnp.log(self.sd), later)

    def draw(self, random: np.random.Generator) -> ArrayLike:
        z = jnp.asarray(random.standard_normal(jnp.asarray(self.values).shape))
        return self.sd * correlated(correlated(z.T, self.age_correlation).T, self.year_correlation)

    def locate(self, values: Values) -> np.ndarray:
        """By year, and by age from 0 to the oldest that has a deviation."""
        places, position = values.base(made(self.values)), values.timeline - (self.first_year or 0)
        if (more := position[-1] + 1 - len(places)) > 0:
            sd, by_years, by_ages = values.resolve([self.sd, self.year_correlation, self.age_correlation])
            steps = correlated(padded(values, self.future, (more, places.shape[1])).T, by_ages).T
            later = carried_on(values.fetch(places[-1]), by_years, sd * jnp.sqrt(1 - by_years**2) * steps)
            places = np.vstack([places, values.add_array(later.ravel()).reshape(later.shape)])
        rows = np.where(position[:, None] >= 0, np.take(places, position, axis=0, mode="clip"), values.constant(0.0))
        return np.pad(rows, ((0, 0), (self.ages[0], 0)), constant_values=values.constant(0.0))
