"""The stock through the years that have data."""

import functools
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.arrays import take
from jaxss.fleets.fishing import Demand, Season
from jaxss.population.rates import Rates
from jaxss.population.renewal import Renewal
from jaxss.population.step import State, advance, scan_times, select_times, step_inputs


class History:
    """`first_phase` is the phase in which each estimated parameter is freed.

    `added_f` is F by step and fishery, for the times that have no catch.
    """

    def __init__(self, rates: Rates, phase: Any, first_phase: np.ndarray, added_f: Array | None = None) -> None:
        self.rates, self.stock, self.structure = rates, rates.stock, rates.structure
        self.renewal = Renewal(rates)
        self.steps = np.arange(self.structure.steps)
        inputs = step_inputs(self.renewal) | {"landed": rates.removals[1], "catch_multiplier": rates.multiplier}
        inputs = select_times(inputs, self.steps) | self._demands(phase, first_phase)
        if added_f is not None:
            inputs["given"] = added_f if inputs["given"] is None else added_f + inputs["given"]
        start = State(*self.renewal.start_from(self.renewal.initial, self.renewal.initial_recruits), jnp.zeros(()))
        body = functools.partial(advance, self.renewal, self._harvest)
        self.end, record = scan_times(body, start, inputs, len(self.steps))
        self.numbers, self.total, self.f = record.numbers, record.total, record.f
        self.penalty = jnp.sum(record.penalty)
        spawning_steps = self.steps[self.structure.spawning[0] :: self.structure.seasons]
        self.spawning_by_area = take(record.spawning, spawning_steps)
        self.spawning = self.spawning_by_area.sum(axis=1)
        self.recruits = take(record.recruits, spawning_steps)

    @cached_property
    def f_places(self) -> np.ndarray:
        """By step and fishery: the place of the parameter that is F, or -1."""
        places = np.full(self.stock.catches.has_f.shape, -1)
        for column, fishery in enumerate(self.stock.fisheries):
            if fishery.f is not None:
                places[self.stock.catches.has_f[:, column], column] = self.rates.values.base(fishery.f)
        return places

    def _demands(self, phase: Any, first_phase: np.ndarray) -> dict[str, Any]:
        catches, values, fisheries = self.stock.catches, self.rates.values, self.stock.fisheries
        from_effort = np.array([fishery.log_catchability is not None for fishery in fisheries], bool)
        never = from_effort | np.array([fishery.bycatch for fishery in fisheries], bool)
        estimated = (self.f_places >= 0) & (self.f_places < len(first_phase))
        until = np.where(catches.has_f, 0, np.iinfo(np.int32).max)
        until[estimated] = first_phase[self.f_places[estimated]]
        until[:, never] = 0
        demands = {"catch": jnp.asarray(catches.amount), "given": None, "solved": None}
        if (catches.always_solved & ~never).any() or (until[catches.has_f] > 1).any():
            demands["solved"] = (catches.amount > 0) & (phase < until)
        if catches.has_f.any() or from_effort.any():
            given = values.fetch(np.where(catches.has_f, self.f_places, values.constant(0.0)))
            if from_effort.any():
                log_q = tuple(0.0 if f.log_catchability is None else f.log_catchability for f in fisheries)
                given += catches.effort * jnp.exp(values.get(log_q, self.rates.calendar_year[self.steps]))
            demands["given"] = given
        return demands

    def _harvest(self, numbers: Array, season: Season, now: dict[str, Any]) -> tuple[Array, Array, Any]:
        demand = Demand(
            now["landed"].reshape(season.dead.shape),
            now["catch"],
            False if now["solved"] is None else now["solved"],
            jnp.zeros(len(season.dead)) if now["given"] is None else now["given"],
            1.0 if now["catch_multiplier"] is None else now["catch_multiplier"],
        )
        return self.stock.fishing.solve(numbers, season, demand)

    @cached_property
    def natural(self) -> Float[Array, "step area group age"]:
        return self.rates.natural.select(self.steps).dense()

    @cached_property
    def durations(self) -> Float[np.ndarray, "step 1 1 1"]:
        return self.structure.durations[self.rates.life.season_of[self.steps], None, None, None]

    @cached_property
    def exposed(self) -> Float[Array, "step area group age"]:
        """The catch at unit F and selectivity."""
        return self.numbers * self.stock.fishing.exposure(self.natural, self.total, self.durations)

    def caught(self, per_fish: Float[Array, "step fishery group age"]) -> Float[Array, "step fishery"]:
        return self.f * fished(self.exposed, per_fish, self.stock.area_of[self.rates.fisheries])

    @cached_property
    def year_starts(self) -> Float[Array, "year area group age"]:
        return take(self.numbers, self.steps[:: self.structure.seasons])

    @cached_property
    def year_ends(self) -> Float[Array, "year area group age"]:
        return jnp.concatenate([self.year_starts[1:], self.end.numbers[None]])

    @cached_property
    def biomass_at_age(self) -> Float[Array, "year age"]:
        weight = self.rates.life.start_weight(self.steps[:: self.structure.seasons]).dense()
        return jnp.sum(self.year_starts * weight[:, None], axis=(1, 2))

    def fishing_at_ages(self, ages: tuple[int, int], pooled: bool) -> Float[Array, " year"]:
        ends = self.year_ends
        hazard = (self.natural * self.durations).reshape(-1, self.structure.seasons, *ends.shape[1:]).sum(axis=1)
        return excess_mortality(self.year_starts, ends, hazard, ages, pooled)


def fished(
    exposed: Float[Array, "... area group age"], per_fish: Array, area: np.ndarray
) -> Float[Array, "... fishery"]:
    """The catch of each fishery at unit F."""
    return jnp.sum((exposed if exposed.shape[-3] == 1 else exposed[..., area, :, :]) * per_fish, axis=(-2, -1))


def excess_mortality(start: Array, end: Array, natural: Array, ages: tuple[int, int], pooled: bool) -> Array:
    """Z - M over a range of ages, from numbers a year apart: of their sum, or averaged by age."""
    unfished = jnp.sum(start * jnp.exp(-natural), axis=(-3, -2))[..., ages[0] : ages[1] + 1]
    actual = jnp.sum(end, axis=(-3, -2))[..., ages[0] + 1 : ages[1] + 2]
    return jnp.log(unfished.sum(-1) / actual.sum(-1)) if pooled else jnp.log(unfished / actual).mean(-1)
