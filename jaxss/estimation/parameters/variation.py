"""Ways in which any parameter of a stock model can change over the years."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.param import Param, Variation, labelled_from, times_exp
from jaxss.estimation.parameters.values import Values
from jaxss.numerics.extremes import at_least
from jaxss.numerics.smooth import normal_cdf

Link = Literal["add", "multiply", "bounded"]
Bounds = tuple[float, float]


def _shift_between(value: Array, shift: Array, lower: Array, upper: Array) -> Array:
    logit = jnp.log((value - lower + 1e-7) / (upper - value + 1e-7))
    return lower + (upper - lower) * jax.nn.sigmoid(logit + shift)


def linked(link: str, places: np.ndarray, effect: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
    """The places of a parameter once an effect has acted on it through the link."""
    if link == "bounded":
        return values.apply(_shift_between, places, effect, *values.constant(bounds))
    return values.apply(jnp.add if link == "add" else times_exp, places, effect)


def _check_link(effect: Variation, link: str, param: Param) -> None:
    finite = np.isfinite(param.bounds).all()
    effect.require(link != "bounded" or finite, "a bounded link needs finite bounds.")


class Blocks(Variation):
    """Periods of years, each with a value of its own.

    Args:
        starts: The first year of each block.
        values: A quantity for each block. By default each is a copy of the parameter.
        ends: The last year of each block. By default a block lasts until the next.
        link: A value replaces the parameter, is added to it, multiplies it by its exponential,
            or ("step") is added to the block before.
    """

    starts: tuple[int, ...]
    values: tuple[Quantity, ...] = ()
    ends: tuple[int, ...] = ()
    link: Literal["replace", "add", "multiply", "step"] = "replace"

    def check(self) -> None:
        for name in ("values", "ends"):
            self.require(len(getattr(self, name)) in (0, len(self.starts)), f"give {name} for each start.")
        self.require(self.ends or np.all(np.diff(self.starts) > 0), "put the starts in order.")
        self.require(all(a <= b for a, b in zip(self.starts, self.ends, strict=False)), "a block ends early.")

    def completed(self, param: Param) -> Variation:
        if self.values:
            return self
        copy = with_fields(param, name=None, varies=())
        value = copy if self.link == "replace" else Param(0.0, phase=param.phase)
        return with_fields(self, values=(value,) * len(self.starts))

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        ends = self.ends or (*(start - 1 for start in self.starts[1:]), values.final_year)
        result, level = places, places
        for start, end, value in zip(self.starts, ends, self.values, strict=True):
            effect = values.locate(value)[1:]
            if self.link == "replace":
                level = effect
            elif self.link == "step":
                level = values.apply(jnp.add, level, effect)
            else:
                level = linked(self.link, places, effect, bounds, values)
            result = np.where((values.years >= start) & (values.years <= end), level, result)
        return result


def _trend(base: Array, final: Array, middle: Array, width: Array, *years: Array) -> Array:
    now, first, last = normal_cdf((jnp.stack(years) - middle) / width)
    return base + (final - base) * (now - first) / (last - first)


def _fraction(fraction: Array, lower: Array, upper: Array) -> Array:
    return lower + (upper - lower) * fraction


def _logit_fraction(shift: Array, start: Array, lower: Array, upper: Array) -> Array:
    return _shift_between(start, 2 * shift, lower, upper)


class Trend(Variation):
    """A normal ogive from the parameter's value in the first year to `final` in the last.

    `scale` says how `final` and `inflection` are given: as a value and a year; as fractions of
    the bounds and of the years; or as half-logit offsets from the parameter and from two thirds
    of the years. `width` is in years.
    """

    final: Quantity
    inflection: Quantity
    width: Quantity
    scale: Literal["direct", "fraction", "logit"] = "direct"

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        final, middle, width = (values.base(q) for q in (self.final, self.inflection, self.width))
        span = values.constant([values.first_year, values.last_year])
        if self.scale == "fraction":
            final = values.apply(_fraction, final, *values.constant(bounds))
            middle = values.apply(_fraction, middle, *span)
        elif self.scale == "logit":
            final = values.apply(_logit_fraction, final, places, *values.constant(bounds))
            two_thirds = values.constant((values.first_year + 2 * values.last_year) / 3)
            middle = values.apply(_logit_fraction, middle, two_thirds, *span)
        now = values.constant(np.minimum(values.years, values.last_year))
        trend = values.apply(_trend, places, final, middle, width, now, *span)
        return np.where(values.years >= values.first_year, trend, places)


def _logistic_response(value: Array, slope: Array, driver: Array, centre: Array) -> Array:
    return 2 * value * jax.nn.sigmoid(slope * (driver - centre))


def _response(
    effect: "Environment | DensityDependence", places: np.ndarray, driver: np.ndarray, bounds: Bounds, values: Values
) -> np.ndarray:
    slope = values.base(effect.slope)
    if effect.link == "logistic":
        return values.apply(_logistic_response, places, slope, driver, values.base(effect.centre))
    return linked(effect.link, places, values.apply(jnp.multiply, slope, driver), bounds, values)


class Environment(Variation):
    """A response to a yearly series, which is zero in the years that it does not cover.

    The logistic link multiplies the parameter by `2 / (1 + exp(-slope * (series - centre)))`.
    """

    first_year: int
    series: tuple[float, ...]
    slope: Quantity
    link: Literal["add", "multiply", "bounded", "logistic"] = "add"
    centre: Quantity = 0.0

    def completed(self, param: Param) -> Variation:
        _check_link(self, self.link, param)
        return self

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        position = values.years - self.first_year
        covered = (position >= 0) & (position < len(self.series))
        series = np.where(covered, np.take(self.series, position, mode="clip"), 0.0)
        changed = _response(self, places, values.constant(series), bounds, values)
        return np.where(covered | (self.link == "logistic"), changed, places)


class DensityDependence(Variation):
    """A response to the stock itself, from the second year on.

    The driver is the year's recruitment deviation, or the log ratio to the initial equilibrium
    of last year's spawning output or of this year's summary biomass or numbers.

    Those last two are taken as the year begins, with any recruits that settle at once. Where the weights or
    the recruits that they count respond to them in turn, they are counted before this year's change, as in
    SS3: with last year's value of the driver.
    """

    driver: Literal["spawning", "recruitment", "biomass", "numbers"]
    slope: Quantity
    link: Literal["add", "multiply", "bounded", "logistic"] = "add"
    centre: Quantity = 0.0

    def completed(self, param: Param) -> Variation:
        _check_link(self, self.link, param)
        return self

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        driver = values.add_array(values.density[self.driver])
        driver = np.take(driver, values.years - values.first_year, mode="clip")
        return np.where(values.years > values.first_year, _response(self, places, driver, bounds, values), places)


class Trajectory(Variation):
    """A smooth path over the model's years: a weighted sum of basis functions.

    Polynomials are Legendre's from the first degree up. Fourier terms alternate sine and cosine
    from one cycle up. A spline is a natural cubic through zero in the first year and through
    each coefficient at equal steps to the last.
    """

    basis: Literal["polynomial", "fourier", "spline"]
    coefficients: tuple[Quantity, ...]
    link: Link = "add"

    def completed(self, param: Param) -> Variation:
        _check_link(self, self.link, param)
        return self

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        count, span = len(self.coefficients), max(values.last_year - values.first_year, 1)
        time = np.clip((values.years - values.first_year) / span, 0, 1)
        if self.basis == "polynomial":
            basis = np.polynomial.legendre.legvander(2 * time - 1, count)[:, 1:]
        elif self.basis == "fourier":
            term = np.arange(count)
            basis = np.sin(2 * np.pi * (term // 2 + 1) * time[:, None] + np.pi / 2 * (term % 2))
        else:
            from scipy.interpolate import CubicSpline

            knots = np.linspace(0, 1, count + 1)
            basis = CubicSpline(knots, np.eye(count + 1), bc_type="natural")(time)[:, 1:]
        path = values.add_array(jnp.matmul(basis, values.get(self.coefficients)))
        return np.where(values.years >= values.first_year, linked(self.link, places, path, bounds, values), places)


class Deviations(Variation):
    """A deviation for each year, in units of `sd`, with a standard normal penalty.

    Args:
        first_year: The year of the first deviation.
        values: An array `Param`.
        persistence: The part of last year's effect that remains: 0 for independent deviations,
            1 for a random walk, and between for a walk that reverts to the mean.
        correlation: The correlation that the penalty expects between neighbours.
        hold_last: Whether the last year's value continues afterwards.
        extra_penalty: "log_sd" adds `log(sd)` for each year. "unit_variance" pulls the mean
            square of the deviations to one, so that `sd` can be estimated.
    """

    first_year: int
    values: Param
    sd: Quantity = 1.0
    link: Link = "add"
    persistence: Quantity = 0.0
    correlation: Quantity = 0.0
    hold_last: bool = False
    extra_penalty: Literal["none", "log_sd", "unit_variance"] = "none"

    def check(self) -> None:
        self.require(np.ndim(self.values.start) == 1, "values must be a Param with one start per year.")
        object.__setattr__(self, "values", labelled_from(self.values, self.first_year))

    def completed(self, param: Param) -> Variation:
        _check_link(self, self.link, param)
        return self

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        effect = values.apply(jnp.multiply, values.base(self.values), values.base(self.sd))
        count = len(effect)
        if not (isinstance(self.persistence, float) and self.persistence == 0):
            lag = np.subtract.outer(np.arange(count), np.arange(count))
            powers = jnp.cumprod(jnp.where(np.arange(count) > 0, values.get(self.persistence), 1.0))
            memory = jnp.where(lag >= 0, powers[np.maximum(lag, 0)], 0.0)
            effect = values.add_array(memory @ values.fetch(effect))
        position = values.years - self.first_year
        changed = linked(self.link, places, np.take(effect, position, mode="clip"), bounds, values)
        result = np.where((position >= 0) & (position < count), changed, places)
        if self.hold_last and position[-1] >= count:
            result[position >= count] = result[position == count - 1]
        return result

    def penalty(self, values: Values, last: Array | float = np.inf) -> Array:
        deviations = innovations = values.get(self.values)
        counted = up_to(last, self.first_year, len(deviations))
        scale: Quantity = 0.5
        if not (isinstance(self.correlation, float) and self.correlation == 0):
            rho = values.get(self.correlation)
            innovations, scale = deviations - rho * jnp.pad(deviations[:-1], (1, 0)), 0.5 / (1 - rho**2)
        penalty = scale * jnp.sum(counted * innovations**2)
        if self.extra_penalty == "log_sd":
            penalty += counted.sum() * jnp.log(values.get(self.sd))
        elif self.extra_penalty == "unit_variance":
            penalty += counted[0] * (10 * (1 - jnp.sum(counted * deviations**2) / at_least(counted.sum(), 1))) ** 2
        return penalty


def up_to(last: Array | float, first_year: int, count: int) -> Array:
    """For some years in a row: 1 up to the `last`, and then 0."""
    return jnp.asarray(first_year + np.arange(count) <= last, float)
