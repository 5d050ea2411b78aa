"""Releases and recaptures of tagged fish."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Quantity, with_fields
from jaxss.numerics.arrays import take
from jaxss.numerics.fusion import fused_scan
from jaxss.numerics.smooth import log_rising_factorial
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.observation.data import Block, BlockTable, Found
from jaxss.stock.observation.distributions import Distribution, Recaptured
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.stock import steps_of
from jaxss.stock.population.transitions import Transitions, change_sex_and_move, survive


def recaptures_nll(count: Array | np.ndarray, mean: Array, excess: Array) -> Array:
    """Negative binomial, with a variance of `1 + excess` times the mean."""
    size = mean / excess
    ways = gammaln(count + 1) - log_rising_factorial(size, count)
    return ways + (size + count) * jnp.log1p(excess) - count * jnp.log(excess)


class Tags(Component):
    """Recaptures are negative binomial in total for each period, and multinomial among fleets.

    Each parameter is one value for all, or one for each release or for each fishery.

    Args:
        releases: Columns `year`, `age`, `number`, and optionally `season`, `area`, `sex`,
            `used`, and `total_weight` and `fleet_weight` for the two likelihoods.
        recaptures: Columns `release` (its row, from 1), `year`, `fleet`, `number` and optionally
            `season`.
        periods: Recaptures after this many time steps are pooled.
        mixing: The number of steps after release that are not fitted.
        initial_loss: The logit of the part lost at once. `chronic_loss` is that of a yearly rate.
        overdispersion: The variance of the total over its mean, above 1.
        reporting: The logit of the part reported. Its log changes by `reporting_decay` a step.
    """

    releases: Table
    recaptures: Table
    periods: int
    mixing: int = 0
    initial_loss: tuple[Quantity, ...] = (-7.0,)
    chronic_loss: tuple[Quantity, ...] = (-7.0,)
    overdispersion: tuple[Quantity, ...] = (2.0,)
    reporting: tuple[Quantity, ...] = (7.0,)
    reporting_decay: tuple[Quantity, ...] = (0.0,)

    def check(self) -> None:
        self.releases.allow_only(
            ["year", "season", "age", "number", "area", "sex", "used", "total_weight", "fleet_weight"]
        )
        self.recaptures.allow_only(["release", "year", "season", "fleet", "number"])
        self.require(0 <= self.mixing <= self.periods <= 10_000, "mixing must be from 0 to periods.")
        for name in ("initial_loss", "chronic_loss", "overdispersion"):
            self.require(len(getattr(self, name)) in (1, len(self.releases)), f"give one {name}, or one per release.")

    def blocks(self, planner: Planner) -> list[tuple[Block, BlockTable]]:
        structure, releases, recaptures = planner.structure, self.releases, self.recaptures
        fisheries = sum(isinstance(fleet, Fishery) for fleet in planner.fleets)
        if {len(self.reporting), len(self.reporting_decay)} - {1, fisheries}:
            raise InputError("Tags: give one reporting and one reporting_decay, or one for each fishery.")
        step, age, area = steps_of(releases, structure), releases.integers("age"), releases.integers("area", 1)
        sex = releases.choices("sex", ["combined", "female", "male"][: structure.sexes + 1], "combined")
        releases.require((age >= 0) & (age <= structure.max_age), "the age must be one of the model's.")
        releases.require((area >= 1) & (area <= structure.areas), "there is no such area.")
        group = recaptures.integers("release") - 1
        recaptures.require((group >= 0) & (group < len(releases)), "there is no such release.")
        year, season = recaptures.integers("year"), recaptures.integers("season", 1)
        recaptures.require((season >= 1) & (season <= structure.seasons), "there is no such season.")
        period = (year - structure.first_year) * structure.seasons + season - 1 - step[group]
        recaptures.require(period >= 0, "the recapture comes before its release.")
        observed = np.zeros((len(releases), self.periods + 1, len(planner.fleets)))
        fleet = recaptures.choices("fleet", [fleet.name for fleet in planner.fleets])
        np.add.at(observed, (group, np.minimum(period, self.periods), fleet), recaptures.numbers("number"))
        observed = observed[:, self.mixing :]
        settings = with_fields(self, releases=None, recaptures=None)
        release, period = (index.ravel() for index in np.indices(observed.shape[:2]))
        blocks: list[tuple[Block, BlockTable]] = []
        for kind in ("total", "fleet"):
            weight = releases.numbers(f"{kind}_weight", 1.0) * releases.flags("used", True)
            labels = {"release": release + 1, "period": period + self.mixing, "observed": observed.sum(axis=2).ravel()}
            block_table = BlockTable(
                f"tag_{kind}s",
                np.tile(weight[release], (planner.phases, 1)),
                labels,
                lambda row: releases.where(release[row]),
            )
            block_table.cell_row = np.repeat(np.arange(len(release)), len(planner.fleets))
            names = np.tile([fleet.name for fleet in planner.fleets], len(release))
            block_table.cell_labels = {"fleet": names, "observed": observed.ravel()}
            blocks.append(
                (
                    _Recaptures(settings, step, age, area - 1, sex, releases.numbers("number"), observed, kind),
                    block_table,
                )
            )
        return blocks


class _Recaptures(Block):
    """Every release's recaptures, under the likelihood of their totals or of their fleets."""

    tags: Tags
    step: np.ndarray
    age: np.ndarray
    area: np.ndarray
    sex: np.ndarray
    number: np.ndarray
    observed: np.ndarray
    likelihood: str

    def _alive(
        self, sampler: Sampler, steps: np.ndarray, age: np.ndarray, hazard: Array
    ) -> Float[Array, "step release area group"]:
        structure, history, life = sampler.structure, sampler.history, sampler.life
        present = (
            history.numbers[self.step, :, :, self.age] * (self.area[:, None] == np.arange(structure.areas))[..., None]
        )
        present *= ((self.sex[:, None] == 0) | (self.sex[:, None] == structure.sex_of + 1))[:, None]
        kept = self.number * jax.nn.sigmoid(-sampler.values.get(self.tags.initial_loss))
        released = present * (kept / present.sum(axis=(1, 2)))[:, None, None]
        movement = None if (moves := life.movement) is None else moves.table[moves.rows[steps, None], ..., age]
        chance = None if (changes := life.sex_change) is None else changes.table[changes.rows[steps, None], age]

        def follow(alive: Array, now: tuple[Array, Array, Transitions]) -> tuple[Array, Array]:
            starts, hazard, chances = now
            alive = alive + starts[:, None, None] * released
            move = jax.vmap(lambda cohort, own: change_sex_and_move(cohort, own, history.stock.sex_change))
            return move(survive(alive, hazard), chances), alive

        if history.process_hazard is not None:
            hazard += history.process_hazard[steps[:, None], :, :, age]
        inputs = steps[:, None] == self.step, hazard, Transitions(chance, movement)
        return fused_scan(follow, jnp.zeros_like(released), inputs)[1]

    def _expected(self, sampler: Sampler) -> Float[Array, "release period fleet"]:
        structure, history, values, tags = sampler.structure, sampler.history, sampler.values, self.tags
        rates, steps = history.rates, history.steps[self.step.min() :]
        years_out = steps[:, None] // structure.seasons - self.step // structure.seasons
        age = np.clip(self.age + years_out, 0, structure.max_age)
        period = np.clip(steps[:, None] - self.step, 0, tags.periods)
        duration = history.durations[steps]
        loss = jax.nn.sigmoid(values.get(tags.chronic_loss))[:, None, None]
        total = history.total_mortality[steps[:, None], :, :, age] + loss
        natural = (
            history.natural[steps[:, None], :, :, age] + loss if isinstance(history.stock.fishing, Pope) else total
        )
        exposed = self._alive(sampler, steps, age, total * duration) * history.stock.fishing.exposure(
            natural, total, duration
        )
        exposed *= ((self.sex[:, None] == 0) | (self.sex[:, None] == structure.sex_of + 1))[:, None]
        table, rows = sampler.selection.catch_per_fish(rates.fisheries, steps[:, None], Part.RETAINED, Measure.COUNT)
        kept = table[rows[:, None], :, age[..., None]]
        caught = take(history.f, steps)[:, None] * jnp.sum(
            exposed[:, :, history.stock.area_of[rates.fisheries]] * kept, axis=-1
        )
        reported = jax.nn.sigmoid(values.get(tags.reporting)) * jnp.exp(
            period[..., None] * values.get(tags.reporting_decay)
        )
        into = (period[..., None] == np.arange(tags.mixing, tags.periods + 1)).astype(float)
        return (
            jnp.einsum("trf,trp->rpf", caught * reported, into) @ np.eye(self.observed.shape[2])[rates.fisheries] + 1e-6
        )

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        # The two blocks share one computation.
        if "tags" not in sampler.shared:
            sampler.shared["tags"] = self._expected(sampler)
        expected = sampler.shared["tags"]
        mean, count = expected.sum(axis=2), self.observed.sum(axis=2)
        excess = sampler.values.get(self.tags.overdispersion)[:, None] - 1
        if self.likelihood == "fleet":
            nll = -jnp.sum(self.observed * jnp.log(expected / mean[..., None]), axis=2)
        else:
            nll = recaptures_nll(count, mean, excess)
        return {"nll": nll.ravel(), "expected": mean.ravel(), "_by_fleet": expected, "_excess": excess}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution | None:
        """The block of fleets speaks for both."""
        return Recaptured(found["_by_fleet"], found["_excess"]) if self.likelihood == "fleet" else None

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        return with_fields(self, observed=cells.reshape(*cells.shape[:-1], *self.observed.shape))
