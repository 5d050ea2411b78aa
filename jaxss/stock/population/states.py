"""Process error in the time step.

In a year that has states, the numbers are the states, and the error is what the step leaves unexplained. In any
other (a forecast's, a simulation's, or one of an early phase) the error follows its process, and the numbers it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.correlation import standard_nll
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import (
    correlated,
    field_innovations,
    made,
    padded,
    sum_but_last,
)
from jaxss.numerics.arrays import Known, choose, take
from jaxss.stock.population.process_error import ProcessError
from jaxss.stock.population.processes import Numbers
from jaxss.stock.population.schedule import rows_of
from jaxss.stock.population.spawner_recruit import SpawnerRecruit
from jaxss.stock.population.stock import Stock


class Errors(NamedTuple):
    """The latest log errors, less their means."""

    survival: Float[Array, " age"]  # into each age that is a state
    recruits: Float[Array, ""]


class ErrorRecord(NamedTuple):
    """What a time step leaves on record of its process error."""

    errors: Errors
    survivors: Float[Array, " age"]  # that reach each age, in the step that ends a year
    expected_recruits: Float[Array, ""]  # in the step of spawning


class ErrorInputs(NamedTuple):
    """How one kind of error comes about in a year."""

    given: Known  # whether the state decides it
    log_state: Array
    mean: Array
    persistence: Array
    innovation: Array


class StateInputs(NamedTuple):
    """Either is None if it has no error."""

    survival: ErrorInputs | None
    recruits: ErrorInputs | None


def with_error(expected: Array, last: Array, now: ErrorInputs) -> tuple[Array, Array]:
    """The numbers, and their error."""
    free = now.persistence * last + now.innovation
    error = choose(now.given, now.log_state - jnp.log(expected) - now.mean, free)
    return choose(now.given, jnp.exp(now.log_state), expected * jnp.exp(now.mean + free)), error


def state_ages(stock: Stock) -> slice:
    """The ages whose survivors may be states."""
    assert stock.process_error is not None
    last = stock.process_error.last_age
    return slice(int(stock.structure.settlement.age.min()) + 1, 1 + (last or stock.structure.max_age))


def _shared_out(totals: Array, numbers: Numbers) -> Numbers:
    """Totals by age, shared as the numbers are. One cell takes all, which leaves no trace of the years before."""
    return totals[None, None] if numbers[..., 0].size == 1 else numbers * (totals / numbers.sum(axis=(0, 1)))


def with_totals(numbers: Numbers, ages: slice, totals: Float[Array, " age"]) -> Numbers:
    """The numbers, scaled at these ages to these totals."""
    parts = numbers[..., : ages.start], _shared_out(totals, numbers[..., ages]), numbers[..., ages.stop :]
    return jnp.concatenate(parts, axis=-1)


def hazard_of(errors: Float[Array, " state"], ages: slice, max_age: int) -> Float[Array, " age"]:
    """The same errors as deaths, by the age that the fish had. The plus group shares that of the age below."""
    by_new_age = jnp.pad(-errors, (ages.start, max_age + 1 - ages.stop))
    return take(by_new_age, np.minimum(np.arange(max_age + 1) + 1, max_age))


class States:
    """A stock's states and their density. Years count from the first, and recruits go by the year they settle."""

    def __init__(self, spawner_recruit: SpawnerRecruit, phase: Array, first_phase: np.ndarray) -> None:
        self.spawner_recruit, self.phase, self.first_phase = spawner_recruit, phase, first_phase
        self.values, self.structure = spawner_recruit.values, spawner_recruit.structure
        self.stock = stock = spawner_recruit.rates.stock
        assert stock.process_error is not None
        self.settings: ProcessError = stock.process_error
        settings, values, structure = self.settings, self.values, self.structure
        self.ages, self.lag = state_ages(stock), structure.settlement_lag
        self.count = min(settings.last_year or structure.last_year, structure.last_year) + 1 - structure.first_year
        self.width = self.ages.stop - self.ages.start
        self.sd = jnp.broadcast_to(values.get(settings.sd or (1.0,)), self.width)
        self.by_years, self.by_ages = values.resolve([settings.year_correlation, settings.age_correlation])
        self.sigma = spawner_recruit.sigma
        self.rho = self.by_years if settings.coupled else values.resolve(stock.recruitment.autocorrelation or 0.0)
        self.survival_mean = -0.5 * self.sd**2 * (settings.mean_unbiased in ("survival", "both"))
        self.recruit_mean = -0.5 * self.sigma**2 * (settings.mean_unbiased in ("recruits", "both"))
        self.heavy = np.broadcast_to(settings.heavy_tails, self.width + 1)
        # The first recruits have no density if they are free, and the next start a stationary series or go on.
        self.first_random = int(settings.is_free_at_first or stock.recruits_walk)
        self.goes_on = settings.initial == "integrated" or stock.recruits_walk

    def _active(self, states: Param | None) -> Known:
        """Until its phase, an array of states gives way to the model's own path."""
        place = int(self.values.base(made(states)).flat[0])
        late = place < len(self.first_phase) and self.first_phase[place] > 1
        return self.phase >= self.first_phase[place] if late else np.array(True)

    def _recruits(self) -> tuple[Array, Known]:
        """The logs of the recruits by year, and whether each is in force."""
        settings, logs = self.settings, self.values.get(made(self.settings.log_recruits))
        if not settings.is_free_at_first:
            return logs, np.ones(self.count, bool) & self._active(settings.log_recruits)
        first = np.arange(self.count) == 0
        active = (self._active(settings.log_initial) & first) | (self._active(settings.log_recruits) & ~first)
        return jnp.append(self.values.get(made(settings.log_initial))[0], logs), active

    def _spawned_before(self) -> Array:
        """The recruits that were spawned before the first year, and settle in it or later."""
        logs, active = self._recruits()
        return choose(active[: self.lag], jnp.exp(logs[: self.lag]), self.spawner_recruit.initial_recruits)

    def start(self, numbers: Numbers, waiting: Array) -> tuple[Numbers, Array, Errors]:
        """The stock as the first year begins, from the equilibrium's."""
        settings, last = self.settings, jnp.zeros(())
        if settings.is_free_at_first:
            free = with_totals(numbers, self.ages, jnp.exp(self.values.get(made(settings.log_initial))[-self.width :]))
            numbers = choose(self._active(settings.log_initial), free, numbers)
        if settings.recruits and self.lag:
            recruits, age = jnp.broadcast_to(self._spawned_before(), self.lag), self.ages.start - 1
            for year in range(1, self.lag):
                settlers = _shared_out(recruits[year : year + 1], numbers[..., age : age + 1])[..., 0]
                waiting = waiting.at[year * self.structure.seasons - 1].set(settlers)
            numbers = with_totals(numbers, slice(age, age + 1), recruits[:1])
            last = jnp.log(recruits[-1] / self.spawner_recruit.r0) - (not self.stock.recruits_walk) * self.recruit_mean
        return numbers, waiting, Errors(jnp.zeros(self.width), last)

    def _recruit_shocks(self, settles: np.ndarray) -> Array:
        """The standard normal innovations of the recruits that settle in these years."""
        past = jnp.zeros(self.count) if self.stock.shocks is None else self.stock.shocks[: self.count, 0]
        more = len(self.spawner_recruit.years) + max(self.lag, self.settings.coupled) - self.count
        return take(jnp.append(past, padded(self.values, self.settings.future_recruits, (more,))), settles)

    def _survival_inputs(self, known: Known | bool, year: np.ndarray) -> ErrorInputs:
        settings, shocks, past = self.settings, self.stock.shocks, self.count - 1
        every = np.arange(len(self.spawner_recruit.years))
        future = padded(self.values, settings.future_survival, (len(every) - past, self.width))
        z = jnp.concatenate([jnp.zeros((past, self.width)) if shocks is None else shocks[:past, 1:], future])
        if settings.coupled:
            z = jnp.column_stack([self._recruit_shocks(every + 1), z])
        z = correlated(z.T, self.by_ages).T[:, -self.width :]
        scale = jnp.where(every > 0, jnp.sqrt(1 - self.by_years**2), 1.0)[:, None] * self.sd
        return ErrorInputs(
            given=self._active(settings.log_numbers) & (year < past) & (shocks is None),
            log_state=take(self.values.get(made(settings.log_numbers)), np.minimum(year, past - 1)),
            mean=rows_of(self.survival_mean[None], 0 * year),
            persistence=rows_of(jnp.asarray(self.by_years)[None], 0 * year),
            innovation=take(scale * z, year) * jnp.asarray(known)[..., None],
        )

    def _recruit_inputs(self, known: Known | bool, year: np.ndarray) -> ErrorInputs:
        shocks, walks, (logs, active) = self.stock.shocks, self.stock.recruits_walk, self._recruits()
        settles, rule = year + self.lag, self.stock.recruitment.late_rule
        late = self.structure.first_year + year >= (rule.first_year if rule else np.inf)
        afresh = late | ((settles == self.first_random) & (not self.goes_on))
        persistence, row = choose(afresh, 0.0, 1.0 if walks else self.rho), np.minimum(settles, self.count - 1)
        scale = self.sigma * (1.0 if walks else jnp.sqrt(1 - persistence**2))
        given = active[row] & (settles < (self.count if shocks is None else self.first_random))
        mean = jnp.broadcast_to(self.recruit_mean, year.shape)
        return ErrorInputs(
            given=given,
            log_state=take(logs, row),
            mean=mean * (not walks),
            persistence=jnp.broadcast_to(persistence, year.shape),
            innovation=scale * self._recruit_shocks(settles) * known + mean * walks,
        )

    def inputs(self, steps: np.ndarray, known: Known | bool = True) -> StateInputs:
        """For these steps, in the form that `scan_times` takes. Innovations that are not `known` are zero."""
        year = steps // self.structure.seasons
        return StateInputs(
            self._survival_inputs(known, year) if self.settings.sd else None,
            self._recruit_inputs(known, year) if self.settings.recruits else None,
        )

    def replayed(self, steps: np.ndarray, record: ErrorRecord) -> StateInputs:
        """Inputs that repeat the errors on record, whatever the numbers, and then go on as usual."""
        past = steps < len(record.expected_recruits)

        def again(usual: ErrorInputs | None, errors: Array) -> ErrorInputs | None:
            if usual is None:
                return None
            innovation = jnp.concatenate([errors, usual.innovation[len(errors) :]])
            return usual._replace(
                given=np.zeros_like(past), persistence=usual.persistence * ~past, innovation=innovation
            )

        survival, recruits = self.inputs(steps)
        return StateInputs(again(survival, record.errors.survival), again(recruits, record.errors.recruits))

    def settled(self, spawned: Float[Array, " year"]) -> Float[Array, " year"]:
        """Recruits by the year in which they settle, from those by the year of their spawning."""
        if not self.lag:
            return spawned
        return jnp.append(jnp.broadcast_to(self._spawned_before(), self.lag), spawned[: -self.lag])

    def _year_ends(self) -> np.ndarray:
        return (1 + np.arange(self.count - 1)) * self.structure.seasons - 1

    def survival_errors(self, record: ErrorRecord) -> Float[Array, "year age"]:
        """Less their mean, for the years after the first."""
        return take(record.errors.survival, self._year_ends())

    def _recruit_errors(self, record: ErrorRecord, spawned: Array) -> Float[Array, " year"]:
        """About their curve, less their mean and over their sd."""
        logs = jnp.log(self.settled(spawned)[: self.count])
        # As in SAM, the first year's spawning stands in for that of the years before.
        step = np.maximum(np.arange(self.count) - self.lag, 0) * self.structure.seasons + self.structure.spawning[0]
        return (logs - jnp.log(take(record.expected_recruits, step)) - self.recruit_mean) / self.sigma

    def _survival_innovations(self, record: ErrorRecord, spawned: Array) -> tuple[Array, Array]:
        """Standardised, for the years after the first, and the log of their sd."""
        x = self.survival_errors(record) / self.sd
        if self.settings.coupled:
            x = jnp.column_stack([self._recruit_errors(record, spawned)[1:], x])
        z, log_sd = (part[:, -self.width :] for part in field_innovations(x, self.by_years, self.by_ages))
        return z, log_sd + jnp.log(self.sd)

    def _recruit_innovations(self, record: ErrorRecord, spawned: Array) -> tuple[Array, Array]:
        """The same, for each of the last years that have a density."""
        if self.stock.recruits_walk:
            steps = jnp.diff(jnp.log(self.settled(spawned)[: self.count]))
            return (steps - self.recruit_mean) / self.sigma, jnp.log(self.sigma)
        x = self._recruit_errors(record, spawned)
        if not self.goes_on:
            z, log_sd = field_innovations(x[self.first_random :, None], self.rho, 0.0)
            return z, log_sd + jnp.log(self.sigma)
        spread = jnp.sqrt(1 - self.rho**2)
        return (x[1:] - self.rho * x[:-1]) / spread, jnp.log(self.sigma * spread)

    def _recruit_nll(self, record: ErrorRecord, spawned: Array) -> Array:
        z, log_sd = self._recruit_innovations(record, spawned)
        return standard_nll(z, self.heavy[0]) + log_sd

    def innovations(self, record: ErrorRecord, spawned: Float[Array, " year"]) -> dict[str, Float[Array, "year age"]]:
        """Those of the states, standardised, up to the last year."""
        found = (
            {"recruits": self._recruit_innovations(record, spawned)[0].reshape(-1, 1)} if self.settings.recruits else {}
        )
        if self.settings.sd:
            found["survival"] = self._survival_innovations(record, spawned)[0]
        return found

    def terms(
        self, record: ErrorRecord, spawned: Float[Array, " year"], last: Array | float = np.inf
    ) -> dict[str, Array]:
        """Minus the log densities of the states, in the years up to the `last`."""
        terms = {"recruitment": self._recruit_nll(record, spawned)} if self.settings.recruits else {}
        if self.settings.sd:
            z, log_sd = self._survival_innovations(record, spawned)
            terms["survival"] = standard_nll(z, self.heavy[1:]) + log_sd
        later = self.structure.first_year + self.count - 1 - last
        return {name: sum_but_last(by_year, later) for name, by_year in terms.items()}

    def implied(self, estimated: Array, record: ErrorRecord, spawned: Array, first: Numbers) -> Array:
        """The estimated parameters, with the numbers that the stock had in the place of its states."""
        settings = self.settings
        recruits = self.settled(spawned)[: self.count] if settings.recruits else jnp.zeros(0)
        for states, numbers in (
            (settings.log_numbers, take(record.survivors, self._year_ends())),
            (settings.log_recruits, recruits[int(settings.is_free_at_first) :]),
            (settings.log_initial, jnp.append(recruits[:1], first[..., self.ages].sum(axis=(0, 1)))),
        ):
            if states is not None and (start := int(self.values.base(states).flat[0])) < len(estimated):
                estimated = estimated.at[start : start + numbers.size].set(jnp.log(numbers).ravel())
        return estimated
