"""The stock through the years that have data."""

import copy
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import take
from jaxss.stock.population.dynamics import Dynamics, Run, fished
from jaxss.stock.population.feedback import LengthRecord, drivers_of, entering_of
from jaxss.stock.population.step import State
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.transitions import grow_older, survive


def project(
    stock: Stock,
    estimated: Array,
    fixed: Array,
    phase: Array,
    first_phase: np.ndarray,
    ahead: int = 0,
    readers: object = (),
) -> "History":
    """The history at these parameters, with rates that run `ahead` years past the last.

    `readers` are the parts outside the stock whose parameters may respond to it.
    """
    return History(Dynamics(stock, estimated, fixed, phase, first_phase, drivers_of(stock, readers), ahead))


class History(Dynamics):
    """Numbers, mortality and recruitment in every time step, from one scan of `advance` or from a `run` made apart.

    Where rates depend on the fish, `rates` has those that the run found.
    """

    def __init__(self, dynamics: Dynamics, run: Run | None = None) -> None:
        vars(self).update(vars(dynamics))
        rates = dynamics.rates
        self.end, record, self.lengths = run or self.run(self.start, np.arange(len(self.structure.years)))
        self.errors = record.errors
        self.numbers, self.total_mortality, self.f = record.numbers, record.total_mortality, record.f
        self.process_hazard = record.process_hazard
        self.penalty = jnp.sum(record.penalty)
        spawning_steps = self.steps[self.structure.spawning[0] :: self.structure.seasons]
        self.spawning_by_area = take(record.spawning, spawning_steps)
        self.spawning = self.spawning_by_area.sum(axis=1)
        self.recruits = take(record.recruits, spawning_steps)
        if self.feedback is not None and (memory := self.end.memory) is not None:
            runs = [self.lengths]
            if self.lengths is not None and len(rates.steps) > len(self.steps):
                runs.append(self.feedback.ahead(memory, self._entering_ahead()))
            self.spawner_recruit = self.feedback.as_found(memory.drivers, *runs)

    def continued(self, end: State, lengths: LengthRecord | None) -> "History":
        """The same past, with the rates ahead that a forecast found on its way to this state."""
        assert self.feedback is not None and end.memory is not None
        twin = copy.copy(self)
        twin.spawner_recruit = self.feedback.as_found(end.memory.drivers, self.lengths, lengths)
        return twin

    def _entering_ahead(self) -> Float[Array, "year morph"]:
        """Into the first area's plus group, under the last year's mortality and average recruitment.

        They stand in until a forecast, whose F is not known yet, finds its own.
        """
        structure = self.structure
        hazard = jnp.sum((self.total_mortality * self.durations)[-structure.seasons :, 0], axis=0)
        yearlings = self.year_starts[:, 0, :, :2].mean(axis=0)

        def age(numbers: Array, _: None) -> tuple[Array, Array]:
            return grow_older(survive(numbers, hazard)).at[:, :2].set(yearlings), numbers

        _, later = jax.lax.scan(age, self.end.numbers[0], length=len(self.rates.life.years) - len(structure.years))
        if structure.seasons > 1:
            later = jnp.concatenate([self.year_starts[-1:, 0], later[:-1]])
        return entering_of(later, structure)

    def with_own_states(self, estimated: Array) -> Array:
        """The estimated parameters, with the numbers that the stock had in the place of any states."""
        if self.states is None or self.errors is None:
            return estimated
        return self.states.implied(estimated, self.errors, self.recruits, self.start.numbers)

    @cached_property
    def natural(self) -> Float[Array, "step area group age"]:
        return self.rates.natural.select(self.steps).dense()

    @cached_property
    def durations(self) -> Float[np.ndarray, "step 1 1 1"]:
        return self.structure.durations[self.rates.life.season_of[self.steps], None, None, None]

    @cached_property
    def exposed(self) -> Float[Array, "step area group age"]:
        """The catch at unit F and selectivity."""
        return self.numbers * self.stock.fishing.exposure(self.natural, self.total_mortality, self.durations)

    def caught(self, per_fish: Float[Array, "step fishery group age"]) -> Float[Array, "step fishery"]:
        return self.f * fished(self.exposed, per_fish, self.stock.fishery_areas)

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

    @cached_property
    def unfished_hazard(self) -> Float[Array, "year area group age"]:
        """Minus the log of the part that would have survived each year with no fishing."""
        hazard = self.natural * self.durations
        hazard = hazard if self.process_hazard is None else hazard + self.process_hazard
        return hazard.reshape(-1, self.structure.seasons, *hazard.shape[1:]).sum(axis=1)

    def mean_f(self, ages: tuple[int, int]) -> Float[Array, " year"]:
        """F of all the fisheries, averaged over these ages. Within an age, areas and groups count by their numbers."""
        hazard = (self.total_mortality - self.natural) * self.durations
        weights = self.numbers + 1e-30 if self.numbers[0, ..., 0].size > 1 else jnp.ones_like(hazard)
        at_age = jnp.sum(hazard * weights, axis=(1, 2)) / weights.sum(axis=(1, 2))
        return at_age[:, ages[0] : ages[1] + 1].mean(axis=1).reshape(-1, self.structure.seasons).sum(axis=1)

    def fishing_at_ages(self, ages: tuple[int, int], pooled: bool) -> Float[Array, " year"]:
        return excess_mortality(self.year_starts, self.year_ends, self.unfished_hazard, ages, pooled)


def excess_mortality(start: Array, end: Array, natural: Array, ages: tuple[int, int], pooled: bool) -> Array:
    """Z - M over a range of ages, from numbers a year apart: of their sum, or averaged by age."""
    unfished = jnp.sum(start * jnp.exp(-natural), axis=(-3, -2))[..., ages[0] : ages[1] + 1]
    actual = jnp.sum(end, axis=(-3, -2))[..., ages[0] + 1 : ages[1] + 2]
    return jnp.log(unfished.sum(-1) / actual.sum(-1)) if pooled else jnp.log(unfished / actual).mean(-1)
