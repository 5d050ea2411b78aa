"""Selectivity that is built from other selectivity: by sex, over a range, or with yearly noise."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.component import Formula, Quantity, with_fields
from jaxss.estimation.parameters.param import Param, labelled_from
from jaxss.estimation.parameters.values import Values
from jaxss.estimation.parameters.variation import up_to
from jaxss.numerics.extremes import at_least, greatest
from jaxss.stock.fleets.selectivity import Axis, Selectivity


class Mirror(Selectivity):
    """The same curve, and the same parameters, as another fleet's."""

    fleet: str


class BySex(Selectivity):
    """A curve for each sex."""

    female: Selectivity
    male: Selectivity

    def for_sex(self, sex: int) -> Selectivity:
        return (self.male if sex else self.female).for_sex(sex)


class Window(Selectivity):
    """A curve, or else one, between two bins given by their lower edges or their ages.

    Args:
        outside: Its value beyond them, or with `outside_scales` its multiple of the curve.
    """

    lowest: float = 0.0
    highest: float = np.inf
    curve: Selectivity | None = None
    outside: float = 0.0
    outside_scales: bool = False

    def for_sex(self, sex: int) -> Selectivity:
        return self if self.curve is None else with_fields(self, curve=self.curve.for_sex(sex))

    def at(self, axis: Axis) -> Array:
        inside = 1.0 if self.curve is None else self.curve.at(axis)
        beyond = self.outside * inside if self.outside_scales else self.outside
        return jnp.where(axis.between(self.lowest, self.highest), inside, beyond)


class _SexPair(Selectivity):
    """Two curves that are computed together, one for each sex."""

    curve: Selectivity

    def both(self, axis: Axis) -> Array:
        raise NotImplementedError

    def for_sex(self, sex: int) -> Selectivity:
        return _OneSex(with_fields(self, curve=self.curve.for_sex(0)), sex)


class _OneSex(Selectivity):
    """One curve of a pair."""

    pair: _SexPair
    sex: int

    def at(self, axis: Axis) -> Array:
        return self.pair.both(axis)[self.sex]


class Dogleg(_SexPair):
    """One sex follows `curve`. The other's log ratio to it is a line with a bend at `knot`.

    The pair is scaled so that the higher peaks at 1.

    Args:
        lowest: The age or length from which the ratio holds. Below it, as in SS3, males that are the offset sex are
            not selected, and females follow `curve`.
    """

    knot: Quantity
    at_start: Quantity
    at_knot: Quantity
    at_end: Quantity
    offset_sex: Literal["male", "female"] = "male"
    lowest: float = 0.0

    def both(self, axis: Axis) -> Array:
        x, base = axis.values, self.curve.at(axis)
        knot = self.knot - 1e-5 * (axis.by == "age")  # a knot at the oldest age leaves a second leg
        before = x <= knot
        run = jnp.where(before, knot - x[0], x[-1] - knot)
        rise = jnp.where(before, self.at_knot - self.at_start, self.at_end - self.at_knot)
        other = base * jnp.exp(self.at_knot + (x - knot) * rise / run)
        if self.lowest:
            other = jnp.where(axis.between(self.lowest, np.inf), other, base * (self.offset_sex == "female"))
        pair = jnp.stack([base, other] if self.offset_sex == "male" else [other, base])
        return pair / greatest(pair)


class MaleRatio(_SexPair):
    """Males follow `curve` up to `threshold`, and then depart by a power to `ratio` times it."""

    threshold: Quantity
    ratio: Quantity
    power: Quantity = 1.0

    def both(self, axis: Axis) -> Array:
        x, base = axis.values, self.curve.at(axis)
        above = x > self.threshold
        progress = jnp.where(above, (x - self.threshold) / (x[-1] - self.threshold), 1.0)
        return jnp.stack([base, base * (1 + above * progress**self.power * (self.ratio - 1))])


class _YearRow(Formula):
    """Each year's row of a grid of deviations."""

    source: "SemiParametric"

    def locate(self, values: Values) -> np.ndarray:
        grid = values.base(self.source.values)
        position = values.timeline - self.source.first_year
        rows = np.take(grid, position, axis=0, mode="clip")
        for rule, outside in ((self.source.before, position < 0), (self.source.after, position >= len(grid))):
            if rule == "mean":
                rows[outside] = values.add_array(values.fetch(grid).mean(axis=0))
            elif rule == "none":
                rows[outside] = values.constant(0.0)
        return rows


class _Perturbed(Selectivity):
    """A curve with one year's deviations."""

    curve: Selectivity
    deviations: Quantity
    sigma: tuple[Quantity, ...]
    first: float

    def at(self, axis: Axis) -> Array:
        below = axis.position(self.first)
        above = len(axis.edges) - below - jnp.shape(self.deviations)[0]
        self.require(above >= 0, "the deviations run past the last bin. Give fewer columns.")
        return self.curve.at(axis) * jnp.exp(jnp.pad(jnp.asarray(self.sigma) * self.deviations, (below, above)))


class SemiParametric(Selectivity):
    """A curve times `exp(sigma * deviation)`, by year and bin (Xu and others, 2019).

    Args:
        values: A `Param` of years by bins, from `first_year` and from the bin `first`. Each has
            a normal penalty with the standard deviation sigma.
        sigma: One value, or one for each bin.
        correlation: Between neighbouring years, and between neighbouring bins.
        before: What earlier years get: no deviations, the nearest year's, or the mean.
        after: The same for later years.
        informed_years: The years that count in the penalty's `log(sigma)` term. By default, all.
    """

    curve: Selectivity
    first_year: int
    first: float
    values: Param
    sigma: tuple[Quantity, ...] = (1.0,)
    correlation: tuple[float, float] = (0.0, 0.0)
    before: Literal["none", "nearest", "mean"] = "none"
    after: Literal["none", "nearest", "mean"] = "none"
    informed_years: int | None = None

    def check(self) -> None:
        self.require(np.ndim(self.values.start) == 2, "values must be a Param of years by bins.")
        self.require(len(self.sigma) in (1, np.shape(self.values.start)[1]), "give one sigma, or one per bin.")
        self.require(np.abs(self.correlation) < 1, "a correlation must lie between -1 and 1.")
        object.__setattr__(self, "values", labelled_from(self.values, self.first_year))

    def for_sex(self, sex: int) -> Selectivity:
        return _Perturbed(self.curve.for_sex(sex), _YearRow(self), self.sigma, self.first)

    def penalty(self, values: Values, last: Array | float = np.inf) -> Array:
        sigma = values.get(self.sigma)
        scaled = values.get(self.values) / sigma
        counted, log_sds = up_to(last, self.first_year, len(scaled)), np.zeros(scaled.shape)
        for rho in self.correlation:
            count = len(scaled)
            factor = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(np.arange(count), np.arange(count))))
            log_sds = (log_sds + np.log(np.diag(factor))[:, None]).T
            scaled = (jnp.matmul(np.linalg.inv(factor), scaled) if rho else scaled).T
        years = counted.sum()
        if self.informed_years is not None:
            years = counted[0] * at_least(self.informed_years + years - len(scaled), min(self.informed_years, 1))
        spread = years * scaled.shape[1] * jnp.mean(jnp.log(np.sqrt(2 * np.pi) * sigma))
        return jnp.sum(counted[:, None] * (0.5 * scaled**2 + log_sds)) + spread
