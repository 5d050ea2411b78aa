"""Catch at age and indices at age, with lognormal errors that may be correlated across ages."""

import itertools
from collections.abc import Hashable
from typing import Literal, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.correlation import Correlation, innovations_of, standard_draws, standard_nll, whitening
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import Extent, RandomPart
from jaxss.numerics.arrays import choose, take
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.observation.data import Block, BlockTable, Data, Found, Rows, part_names
from jaxss.stock.observation.distributions import Distribution
from jaxss.stock.observation.sampling import AS_CATCH, Planner, Sampler
from jaxss.stock.population.selection import Measure

Cells = Float[Array, "row column"]


class AtAge(Data, RandomPart):
    """Columns `year`, optionally `part`, and one for each age, named by it. A blank, or zero, is missing.

    The expected value is `q * x ** power`, and is the median. One column `value` stands for all ages together.
    Columns `sd_3` and so on multiply the sd of single observations, and columns `known_sd_3` take its place. A row
    that fills `correlation_3_4` and so on, for every two ages, has that correlation. Each setting by age takes one
    value, or one for each column, and may vary in time.

    Args:
        sd: Of the log.
        correlation: Among the errors of one row.
        plus_group: Whether the last column holds all older fish too.
        variance_power: With it, an observation's variance is `sd * expected ** (variance_power + 1)`, and that of
            its log follows (Breivik and others, 2021).
        linked_ages: The ages to which `variance_power` applies. By default, all.
        heavy_tails: The part of the errors that come from Student's t with 3 degrees of freedom.
        imputed: Whether missing values are random effects, `log_missing`, as in SAM. That changes the Laplace
            approximation only with `variance_power` or `heavy_tails`.
        sd_of_parts: For one column `value`, the sd of the log of each age's part, from age 0. The sd that their sum
            then has multiplies `sd`.
    """

    sd: tuple[Quantity, ...] = (Param(0.4, (1e-3, 10.0)),)
    correlation: Correlation | None = None
    log_q: tuple[Quantity, ...] = (0.0,)
    power: tuple[Quantity, ...] = (1.0,)
    plus_group: bool = False
    units: Literal["numbers", "biomass", "spawning", "exploitable", "mean_f"] = "numbers"
    variance_power: tuple[Quantity, ...] = ()
    linked_ages: tuple[int, ...] = ()
    heavy_tails: float = 0.0
    imputed: bool = False
    log_missing: Param | None = None
    sd_of_parts: tuple[Quantity, ...] = ()

    @property
    def columns(self) -> dict[int, str]:
        """The table's columns of observations, by age. `value` counts as age 0."""
        numbered = {int(age): name for age, name in self.table.numbered_columns().items()}
        return numbered or {0: "value"}

    def _pairs(self) -> list[str]:
        """The columns of correlations, in the order of an upper triangle."""
        return [f"correlation_{a}_{b}" for a, b in itertools.combinations(self.columns.values(), 2)]

    def _own_correlations(self, rows: Rows) -> Float[np.ndarray, "row column column"] | None:
        """NaN in the rows that give none."""
        if not any(name in self.table for name in self._pairs()):
            return None
        pairs, size = rows.column(lambda table: table.matrix(self._pairs(), np.nan)), len(self.columns)
        given = np.isfinite(pairs).all(axis=1)
        rows.require(given | np.isnan(pairs).all(axis=1), "give a correlation for every two ages, or for none.")
        matrices, (i, j) = np.tile(np.eye(size), (len(pairs), 1, 1)), np.triu_indices(size, 1)
        matrices[:, i, j] = matrices[:, j, i] = np.nan_to_num(pairs)
        rows.require(np.linalg.eigvalsh(matrices)[:, 0] > 0, "the correlations are not positive definite.")
        return np.where(given[:, None, None], matrices, np.nan)

    def check(self) -> None:
        table, ages = self.table, np.array(list(self.table.numbered_columns()))
        self.require(len(ages) or "value" in table, "the table needs a column for each age, or one named value.")
        self.require((np.diff(ages) == 1).all() and not (ages % 1).any(), "give a column for each whole age in turn.")
        names = list(self.columns.values())
        spreads = [f"{kind}_{name}" for kind in ("sd", "known_sd") for name in names]
        table.allow_only(["year", "month", "instant", "used", "part", *names, *spreads, *self._pairs()])
        for name in ("sd", "log_q", "power", "variance_power"):
            count = len(getattr(self, name))
            lacking = not count and name == "variance_power"
            self.require(lacking or count in (1, len(names)), f"give {name} one value, or one for each age.")
        self.require([sd > 0 for sd in self.sd if isinstance(sd, float)], "sd must be above zero.")
        self.require(set(self.linked_ages) <= set(self.columns), "linked_ages must be among the table's.")
        self.require(self.variance_power or not self.linked_ages, "linked_ages need a variance_power.")
        is_total = self.units in ("spawning", "mean_f") or self.sd_of_parts
        self.require(not (is_total and len(ages)), "these settings are for one column, named value.")
        self.require(not self.sd_of_parts or self.units in ("numbers", "biomass"), "these units have no parts by age.")
        self.require(0 <= self.heavy_tails <= 1, "heavy_tails must be from 0 to 1.")
        if self.correlation is not None:
            self.correlation.check_size(len(names))

    def batch(self) -> Hashable:
        return id(self)

    def _observed(self) -> Float[np.ndarray, "row column"]:
        """In the rows that are used, with zero for a missing value."""
        observed = self.table.matrix(self.columns.values(), 0.0)
        used = self.table.flags("used", True)
        self.table.require((observed >= 0).all(axis=1) | ~used, "a value is negative. Leave a missing one blank.")
        return observed[used]

    def sized(self, extent: Extent) -> Self:
        observed = self._observed()
        missing = observed == 0
        if not (self.imputed and missing.any()):
            return with_fields(self, log_missing=None)
        if self.log_missing is not None and np.size(self.log_missing.start) == missing.sum():
            return self
        typical = np.log(np.where(missing, 1.0, observed)).sum(axis=0) / np.maximum((~missing).sum(axis=0), 1)
        return with_fields(self, log_missing=Param(np.broadcast_to(typical, missing.shape)[missing]))

    def effects(self) -> tuple[Param | None, ...]:
        return (self.log_missing,)

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.correlation, self.variance_power, self.sd_of_parts

    def _samples(self, rows: Rows, planner: Planner) -> np.ndarray:
        """By row: the samples that it adds up."""
        raise NotImplementedError

    @classmethod
    def build(cls, rows: Rows, planner: Planner) -> tuple[Block, BlockTable]:
        (data,), structure = rows.sources, rows.structure
        assert isinstance(data, AtAge)
        ages, observed, parts = np.array(list(data.columns)), data._observed(), rows.parts()
        whole = "value" in data.table
        data.require(ages[-1] <= structure.max_age, "the table has an age above max_age.")
        data.require(whole or ages[0] >= structure.settlement.age.min(), "the table has an age before settlement.")
        data.require(len(data.sd_of_parts) in (0, structure.max_age + 1), "give sd_of_parts for each age from 0.")
        counted = structure.ages[:, None] == ages
        counted[ages[-1] :, -1] |= data.plus_group or whole
        spread = rows.column(lambda table: table.matrix([f"sd_{name}" for name in data.columns.values()], 1.0))
        known = rows.column(lambda table: table.matrix([f"known_sd_{name}" for name in data.columns.values()], np.nan))
        is_known, spread = np.isfinite(known), spread * np.nan_to_num(known, nan=1.0)
        rows.require(spread.min(axis=1) > 0, "an sd must be above zero.")
        present, linked = observed > 0, np.isin(ages, data.linked_ages or ages)
        own = data._own_correlations(rows)
        block = _AtAgeBlock(
            with_fields(data, table=None, weight=()), data._samples(rows, planner), parts, rows.year, counted, linked,
            present, np.where(present, observed, 1.0), spread, is_known,
            None if own is None else _OwnCorrelations.of(own, present | (data.log_missing is not None)),
        )  # fmt: skip
        table = rows.block_table(part=part_names(parts))
        row, column = np.nonzero(present)
        table.cell_row, table.cell_mask = row, present
        table.cell_labels = {"age": ages[column], "observed": observed[present]}
        return block, table


class CatchAtAge(AtAge):
    """A fishery's catch in thousands, or with `units` of "biomass" in tonnes. See `AtAge` for the table.

    A row is the whole year's catch, or with a column `month` that of the month's season. `log_q` is the log of
    the recorded catch over the true.
    """

    kind = "catch_at_age"

    def _samples(self, rows: Rows, planner: Planner) -> np.ndarray:
        self.require(isinstance(planner.fleets[rows.fleet[0]], Fishery), "only a Fishery has a catch.")
        self.require(self.units in ("numbers", "biomass"), "a catch is in numbers or biomass.")
        self.require("instant" not in self.table, "a catch spans its season. Remove the column instant.")
        if "month" in self.table:
            return rows.catches()[:, None]
        seasons = rows.structure.seasons
        steps = (rows.step // seasons * seasons)[:, None] + np.arange(seasons)
        return planner.sample(rows.fleet[:, None], steps, rows.structure.middle, AS_CATCH)


class IndexAtAge(AtAge):
    """Indices of the fish that a fleet selects, in its `month`. See `AtAge` for the table.

    Args:
        log_q: Log catchability. By default each age has a `Param` of its own.
        units: Numbers, biomass, spawning output, "mean_f" over the model's `mean_f_ages`, or "exploitable": biomass
            with the selectivities at age scaled to sum to one.
    """

    kind = "index_at_age"
    log_q: tuple[Quantity, ...] = ()

    def check(self) -> None:
        if not self.log_q:
            object.__setattr__(self, "log_q", (Param(0.0),) * len(self.columns))
        super().check()

    def _samples(self, rows: Rows, planner: Planner) -> np.ndarray:
        return rows.samples()[:, None]


def _roots(correlation: np.ndarray, present: Bool[np.ndarray, "row column"]) -> Float[np.ndarray, "row column column"]:
    """Cholesky factors among the columns that each row has."""
    both = present[:, :, None] & present[:, None, :]
    return np.linalg.cholesky(np.where(both, correlation, np.eye(present.shape[1])))


class _OwnCorrelations(eqx.Module):
    """Those that the table gives, which are the identity in the other rows."""

    given: Bool[np.ndarray, "row 1"]
    matrices: Float[np.ndarray, "row column column"]
    whitening: Float[np.ndarray, "row column column"]
    log_sd: Float[np.ndarray, "row column"]

    @classmethod
    def of(cls, matrices: np.ndarray, fitted: np.ndarray) -> Self:
        given = np.isfinite(matrices[:, :1, 0])
        matrices = np.where(given[..., None], matrices, np.eye(fitted.shape[1]))
        roots = _roots(matrices, fitted)
        return cls(given, matrices, np.linalg.inv(roots), np.log(np.diagonal(roots, axis1=1, axis2=2)))


class _AtAgeBlock(Block):
    """A fleet's catch or index at age, as arrays."""

    settings: AtAge
    sample: np.ndarray  # row by season
    part: np.ndarray
    year: np.ndarray
    counted: Bool[np.ndarray, "age column"]
    linked: Bool[np.ndarray, " column"]
    present: Bool[np.ndarray, "row column"]
    observed: Float[np.ndarray, "row column"]
    spread: Float[np.ndarray, "row column"]
    is_known: Bool[np.ndarray, "row column"]  # whether the spread is the sd itself
    own: _OwnCorrelations | None

    def _amounts(self, sampler: Sampler) -> Cells:
        history, units, year = sampler.history, self.settings.units, self.year - sampler.structure.first_year
        if units == "spawning":
            area = history.stock.area_of[sampler.samples.fleet[self.sample[0, 0]]]
            return take(history.spawning_by_area[:, area, None], year)
        if units == "mean_f":
            if history.stock.mean_f_ages is None:
                raise InputError("an index of mean_f needs the model's mean_f_ages. Give them.")
            return take(history.mean_f(history.stock.mean_f_ages)[:, None], year)
        return self._at_age(sampler) @ self.counted.astype(float)

    def _at_age(self, sampler: Sampler) -> Float[Array, "row age"]:
        sample, units = self.sample.ravel(), self.settings.units
        part, is_catch = np.repeat(self.part, self.sample.shape[1]), sampler.samples.is_catch[sample]
        query = sampler.query(sample, part, Measure.COUNT if units == "numbers" else Measure.WEIGHT)
        per_fish = sampler.selection.per_fish(query, is_catch=is_catch).dense()
        at_age = jnp.sum(take(sampler.present, sample) * per_fish, axis=1)
        if is_catch.all():
            at_age *= sampler.effort(query.fleet, query.step)[:, None]
        if units == "exploitable":
            selected = sampler.selection.per_fish(query._replace(measure=0 * query.measure)).dense()
            at_age /= selected.mean(axis=1).sum(axis=1, keepdims=True)
        return at_age.reshape(*self.sample.shape, -1).sum(axis=1)

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        settings, values = self.settings, sampler.values
        fitted = self.present | (settings.log_missing is not None)

        def by_age(quantities: tuple[Quantity, ...]) -> Array:
            return values.get(quantities, self.year)

        amounts = self.harmless(self._amounts(sampler))
        centre = by_age(settings.log_q) + by_age(settings.power) * jnp.log(choose(fitted, amounts, 1.0))
        sd, logs = by_age(settings.sd), jnp.log(self.observed)
        if settings.sd_of_parts:
            variance = jnp.sum((by_age(settings.sd_of_parts) * self._at_age(sampler)) ** 2, axis=1, keepdims=True)
            sd = sd * jnp.sqrt(self.harmless(variance)) / amounts
        if settings.variance_power:
            excess = jnp.log(sd) + (by_age(settings.variance_power) - 1) * centre
            sd = choose(self.linked, jnp.sqrt(jnp.log1p(jnp.exp(excess))), sd)
        if settings.log_missing is not None:
            order = np.maximum(np.cumsum(~self.present) - 1, 0).reshape(self.present.shape)
            logs = jnp.where(self.present, logs, take(values.get(settings.log_missing), order))
        sd, correlation = choose(self.is_known, 1.0, sd) * self.spread, values.resolve(settings.correlation)
        z, log_sd = innovations_of(misses := (logs - centre) / sd, correlation, fitted)
        if (own := self.own) is not None:
            z = choose(own.given, jnp.sum(own.whitening * misses[:, None], axis=-1), z)
            log_sd = choose(own.given, jnp.asarray(own.log_sd), log_sd)
        nll = (standard_nll(z, settings.heavy_tails) + log_sd + jnp.log(sd)) * fitted
        hidden = {"_z": z, "_sd": sd, "_whitening": whitening(correlation, len(self.linked))}
        return {"nll": nll.sum(axis=1), "expected": jnp.exp(centre)} | hidden

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        root = np.linalg.inv(found["_whitening"])
        expected, sd = found["expected"][self.present], found["_sd"][self.present]
        correlation = root @ root.T
        if self.own is not None:
            correlation = np.where(self.own.given[..., None], self.own.matrices, correlation)
        return CorrelatedLognormal(expected, sd, self.present, correlation, self.settings.heavy_tails)

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        observed = np.ones((*cells.shape[:-1], *self.present.shape))
        observed[..., self.present] = cells
        return with_fields(self, observed=observed)


class CorrelatedLognormal(Distribution):
    """Lognormal about the medians `expected`, with a correlation matrix for all rows or for each."""

    def __init__(
        self, expected: np.ndarray, sd: np.ndarray, present: np.ndarray, correlation: np.ndarray, heavy: float
    ) -> None:
        self.expected, self.sd, self.present, self.heavy = expected, sd, present, heavy
        self.roots = _roots(correlation, present)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        z = standard_draws(random, self.present.shape, self.heavy)
        return self.expected * np.exp(self.sd * (self.roots @ z[..., None])[self.present, 0])

    def pearson(self, observed: np.ndarray) -> np.ndarray:
        return np.log(observed / self.expected) / self.sd

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from scipy.special import ndtr, stdtr

        x = np.zeros((*self.present.shape, 1))
        x[self.present, 0] = self.pearson(observed)
        z = np.linalg.solve(self.roots, x)[self.present, 0]
        return (1 - self.heavy) * ndtr(z) + self.heavy * stdtr(3, z)
