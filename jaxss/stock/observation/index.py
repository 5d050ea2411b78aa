"""Indices of abundance, effort, spawning output or recruitment."""

from collections.abc import Callable
from typing import Literal, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.priors import Prior
from jaxss.numerics.arrays import Known, choose, take
from jaxss.stock.fleets.fleet import Survey
from jaxss.stock.observation.data import COMMON_COLUMNS, Block, BlockTable, Data, Found, Pools, Rows
from jaxss.stock.observation.distributions import Distribution, LocationScale
from jaxss.stock.observation.residuals import residual_nll
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.quirks import AdjustedQuirks

Units = Literal[
    "biomass", "numbers", "effort", "nominal_effort", "spawning", "depletion", "recruits",
    "recruit_multiplier", "recruit_deviation", "recruit_potential", "parameter",
]  # fmt: skip


class Index(Data, AdjustedQuirks):
    """Columns `value` and `sd`. The expected value is `q * (x + offset) ** (1 + power)`.

    Args:
        units: What x is. "biomass" and "numbers" are what the fleet would retain, and "effort"
            is F. For "nominal_effort" the expected value is the catch over the expected biomass
            index. "recruit_deviation" is the log deviation, "recruit_multiplier" is its
            exponential, and "recruit_potential" is that times spawning output. "parameter" is
            the array `Param` that `parameter` names, by year.
        distribution: With "lognormal" the expected value is the median, and with
            "lognormal_mean" the mean. "student" is a t in the logarithm, with `degrees`.
        log_q: Log catchability. By default it takes the value that fits best, at no cost.
        log_q_prior: A prior on that best value, or on a `log_q` that is a sum. For the normal
            distribution it is on `q`.
        prior_bounds: The bounds that a beta prior is stretched between.
        q: Catchability, for the normal distribution. It too fits best by default.
        floats_with: A fleet whose best-fitting catchability is added to `log_q` or `q`.
        mean_unbiased: Whether the best value makes the mean, not the median, unbiased.
        extra_sd: Added to every sd.
        sd_from_residuals: Whether the root mean squared residual replaces every sd.
    """

    kind = "index"
    masked_share = 1.0
    units: Units = "biomass"
    distribution: Literal["lognormal", "lognormal_mean", "student", "normal"] = "lognormal"
    degrees: int = 0
    log_q: Quantity | None = None
    log_q_prior: Prior | None = None
    q: Quantity | None = None
    power: Quantity = 0.0
    offset: Quantity = 0.0
    mean_unbiased: bool = False
    extra_sd: Quantity = 0.0
    sd_from_residuals: bool = False
    parameter: str | None = None
    floats_with: str | None = None
    prior_bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def floats(self) -> bool:
        return self.log_q is None and self.q is None

    def check(self) -> None:
        self.table.allow_only([*COMMON_COLUMNS, "value", "sd"])
        normal = self.distribution == "normal"
        self.require(normal or self.q is None, "only the normal distribution takes q. Give log_q.")
        self.require(not (self.floats and self.floats_with), "floats_with needs a log_q or q, if only of zero.")
        self.require(not normal or self.log_q is None, "the normal distribution takes q, not log_q.")
        self.require((self.distribution == "student") == (self.degrees > 0), "degrees go with 'student'.")
        self.require(normal or self.units not in ("recruit_deviation", "parameter"), "use the normal distribution.")
        self.require((self.units == "parameter") == (self.parameter is not None), "name the parameter, in those units.")
        self.require((self.floats and not normal) or not self.mean_unbiased, "leave out log_q, or mean_unbiased.")
        self.require(not normal or self.units != "nominal_effort" or self.q is not None, "give q for this effort.")
        if self.log_q_prior is not None:
            self.log_q_prior.check_bounds(*self.prior_bounds)

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        return {} if self.units.endswith("effort") else {"value": 1.0, "sd": 1.0}

    @classmethod
    def build(cls, rows: Rows[Self], planner: Planner) -> tuple[Block, BlockTable]:
        fitted = slice(rows.count)
        observed, units = rows.fitted("value"), rows.option(lambda index: index.units)
        sd = rows.column(lambda table: table.numbers("sd", np.nan))[fitted]
        sd = np.where(rows.option(lambda index: index.sd_from_residuals)[fitted], 1.0, sd)
        logged = rows.option(lambda index: index.distribution != "normal")[fitted]
        rows.require(sd > 0, "sd must be above zero. Give it a value, or set used to false.")
        rows.require((observed > 0) | ~logged, "a lognormal index must be above zero. Set used to false.")
        is_survey = rows.of_fleet(lambda fleet: isinstance(fleet, Survey))
        rows.require(~(is_survey & np.isin(units, ["effort", "nominal_effort"])), "a survey has no effort.")
        summed, sums = np.isin(units, ["biomass", "numbers", "nominal_effort"]), np.zeros(len(units), int)
        if summed.any():
            measure = np.where(units == "numbers", Measure.COUNT, Measure.WEIGHT)
            sums[summed] = planner.sum(rows.samples()[summed], Part.RETAINED, measure[summed])
        for row in np.flatnonzero(units == "parameter"):
            sums[row] = _element(planner.layout, rows, int(row))
        settings = tuple(with_fields(index, table=None, weight=(), floats_with=None) for index in rows.sources)
        on_scale = np.where(logged, np.log(np.where(logged, observed, 1.0)), observed)
        block = _Indices(settings, _leaders(rows), rows.source, rows.fleet, rows.step, sums, rows.pools, on_scale, sd)
        return block, rows.block_table(observed=observed)


IndexData = TypeVar("IndexData", bound=Index)


def _leaders(rows: Rows[IndexData]) -> np.ndarray:
    """For each table, the one whose floating catchability it takes."""
    names = [rows.planner.fleets[number].name for number in rows.fleet_numbers]
    floating = {name: i for i, name in enumerate(names) if rows.sources[i].floats}
    leaders = np.arange(len(names))
    for i, index in enumerate(rows.sources):
        if index.floats_with is not None:
            index.require(index.floats_with in floating, f"{index.floats_with!r} has no floating catchability.")
            leaders[i] = floating[index.floats_with]
            alike = (index.q is None) == (rows.sources[leaders[i]].distribution != "normal")
            index.require(alike, "a catchability cannot be shared between normal and lognormal errors.")
    return leaders


def _element(layout: Layout, rows: Rows[IndexData], row: int) -> int:
    name = rows.sources[rows.source[row]].parameter or ""
    known = name in layout.params and np.ndim(layout.params[name].start) == 1
    rows.require((np.arange(row + 1) < row) | known, f"there is no array Param named {name!r}.")
    position, places = rows.year[row] - layout.params[name].first_label, layout.places[name]
    return int(places[position]) if 0 <= position < len(places) else -1


class _Indices(Block):
    """The rows of every index, with the settings of each table."""

    settings: tuple[Index, ...]
    leader: np.ndarray
    source: np.ndarray
    fleet: np.ndarray
    step: np.ndarray
    item: np.ndarray  # a planned sum, or the place of a parameter
    pools: Pools
    observed: np.ndarray
    sd: np.ndarray

    def _option(self, read: Callable[[Index], object]) -> np.ndarray:
        return np.array([read(index) for index in self.settings])[self.source]

    def _quantity(self, sampler: Sampler, read: Callable[[Index], Quantity | None]) -> Array | None:
        quantities = tuple(0.0 if quantity is None else quantity for quantity in map(read, self.settings))
        if all(isinstance(quantity, float) and quantity == 0 for quantity in quantities):
            return None
        places = sampler.values.locate(quantities)
        year = sampler.history.rates.calendar_year[self.step]
        return sampler.values.fetch(places[year - sampler.values.unvaried, self.source])

    def _indexed(self, sampler: Sampler, units: str, rows: np.ndarray) -> Array:
        history, structure, step = sampler.history, sampler.structure, self.step[rows]
        if units in ("biomass", "numbers", "nominal_effort"):
            return take(sampler.sums, self.item[rows])
        if units == "effort":
            return sampler.effort(self.fleet[rows], step)
        if units == "parameter":
            return sampler.values.fetch(np.where(self.item[rows] < 0, sampler.values.constant(0.0), self.item[rows]))
        spawner_recruit = history.spawner_recruit
        latest = (step - structure.spawning[0]) // structure.seasons + 1  # 0 is before any spawning
        deviation = spawner_recruit.deviations(history.rates.calendar_year[step])
        if units == "recruits":
            before = spawner_recruit.initial_recruits * jnp.exp(spawner_recruit.log_departure(structure.years[:1] - 1))
            return take(jnp.concatenate([before, history.recruits]), latest)
        if units in ("recruit_deviation", "recruit_multiplier"):
            return deviation if units == "recruit_deviation" else jnp.exp(deviation)
        initial = spawner_recruit.initial_recruits * spawner_recruit.initial.spawning_by_area
        by_area = jnp.concatenate([initial[None], history.spawning_by_area])
        if units == "recruit_potential":
            return take(by_area.sum(axis=1), latest) * jnp.exp(deviation)
        spawning = take(by_area.ravel(), latest * structure.areas + history.stock.area_of[self.fleet[rows]])
        return spawning if units == "spawning" else spawning / spawner_recruit.s0

    def _unscaled(self, sampler: Sampler) -> Array:
        """The expected values before catchability, as logs where the distribution is in logs."""
        units = self._option(lambda index: "biomass" if index.units == "numbers" else index.units)
        groups = [np.flatnonzero(units == unit) for unit in np.unique(units)]
        parts = [self._indexed(sampler, str(units[rows[0]]), rows) for rows in groups]
        x = take(jnp.concatenate(parts), np.argsort(np.concatenate(groups)))
        if (offset := self._quantity(sampler, lambda index: index.offset)) is not None:
            x += offset
        x = self.harmless(x, self.pools.target)
        logged = self._option(lambda index: index.distribution != "normal")
        if (power := self._quantity(sampler, lambda index: index.power)) is not None:
            raised = self._option(lambda index: not isinstance(index.power, float) or index.power != 0)
            x = choose(raised, choose(raised, x, 1.0) ** (1 + power), x)
        floor = self._option(lambda index: 1e-300 if index.log_q is None else 1e-6)
        return choose(logged, jnp.log(choose(logged, x, 1.0) + floor), x)

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        count = self.pools.count
        logged = self._option(lambda index: index.distribution != "normal")
        q = self._quantity(sampler, lambda index: index.q if index.log_q is None else index.log_q)
        q = jnp.zeros(len(logged)) if q is None else q
        unscaled = self._unscaled(sampler)
        expected = choose(logged, unscaled + q, unscaled * q)
        inverse = self._option(lambda index: index.units == "nominal_effort")
        if inverse.any():
            catch = sampler.effort(self.fleet[inverse], self.step[inverse]) * take(sampler.sums, self.item[inverse])
            catch, per_effort = self.harmless(catch, self.pools.target[inverse]), expected[inverse]
            expected = expected.at[inverse].set(
                choose(logged[inverse], jnp.log(catch) - per_effort, catch / per_effort)
            )
        expected, q, logged = self.pools(expected), q[:count], logged[:count]

        option = self._fitted
        members = (self.source[:count, None] == np.arange(len(self.settings))).astype(float)

        real = np.ones(count) if self.real is None else self.real
        counted = sampler.counted(self.step[:count]) * real

        def table_sum(by_row: Known, tables: np.ndarray = members) -> Array:
            return tables @ ((by_row * counted) @ members)

        def over(total: Array, weight: Array) -> Array:
            """Every row of a table may be masked."""
            return total / jnp.where(weight > 0, weight, 1.0)

        extra = self._quantity(sampler, lambda index: index.extra_sd)
        sd = self.sd if extra is None else self.harmless(self.sd + extra[:count])
        from_residuals = option(lambda index: index.sd_from_residuals)
        leaders = members @ np.eye(len(self.settings))[self.leader]
        floating = leaders @ np.array([index.floats for index in self.settings]) > 0
        if floating.any():
            precision = choose(from_residuals, 1.0 + 0 * sd, sd**-2)
            lever = choose(logged, 1.0, self.pools(unscaled))
            pull = (self.observed - expected) * lever * precision + 0.5 * option(lambda index: index.mean_unbiased)
            shift = floating * over(table_sum(pull, leaders), table_sum(lever**2 * precision, leaders))
            expected, q = expected + lever * shift, q + np.where(inverse[:count], -1, 1) * shift
        residual = self.observed - expected
        if from_residuals.any():
            sd = choose(
                from_residuals, jnp.sqrt(self.harmless(over(table_sum(residual**2), table_sum(np.ones(count))))), sd
            )
        z = residual / sd
        z = choose(option(lambda index: index.distribution == "lognormal_mean"), z + 0.5 * sd, z)
        log_sd = choose(from_residuals | sampler.history.stock.count_log_sd, jnp.log(sd), 0.0)
        nll = residual_nll(z, option(lambda index: index.degrees), log_sd)
        natural = {"expected": choose(logged, jnp.exp(expected), expected), "q": choose(logged, jnp.exp(q), q)}
        priors = [
            jnp.any(rows) * index.log_q_prior.penalty(q[jnp.argmax(rows)], *map(jnp.asarray, index.prior_bounds))
            for number, index in enumerate(self.settings)
            if index.log_q_prior is not None
            for rows in [members[:, number] * real]  # the first that is real has the table's catchability
        ]
        natural |= {"priors": sum(priors)} if priors else {}
        return {"nll": nll, **natural, "sd": jnp.asarray(sd), "residual": z}

    def _fitted(self, read: Callable[[Index], object]) -> np.ndarray:
        return self._option(read)[: self.pools.count]

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        indices = [self.settings[source] for source in self.source[: self.pools.count][block_table.rows]]
        distribution, degrees = np.array([i.distribution for i in indices]), np.array([i.degrees for i in indices])
        return LocationScale(
            found["expected"], found["sd"], distribution != "normal", degrees, distribution == "lognormal_mean"
        )

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        logged = self._fitted(lambda index: index.distribution != "normal")[block_table.rows]
        return super().observing(np.where(logged, np.log(np.where(logged, cells, 1.0)), cells), block_table)
