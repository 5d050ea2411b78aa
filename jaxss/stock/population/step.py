"""One time step of the stock: spawning, settlement, mortality, ageing and movement."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import Known, choose, combine
from jaxss.stock.biology.yearly import hazard_before_spawning
from jaxss.stock.fleets.fishing import ByArea, Harvest, Season
from jaxss.stock.population.processes import Numbers, ProcessInputs, apply_processes, process_inputs
from jaxss.stock.population.schedule import at_times
from jaxss.stock.population.spawner_recruit import RecruitmentInputs, SpawnerRecruit
from jaxss.stock.population.states import (
    ErrorRecord,
    Errors,
    StateInputs,
    hazard_of,
    state_ages,
    with_error,
    with_totals,
)
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.transitions import Transitions, change_sex_and_move, grow_older, survive


class State(NamedTuple):
    """All that one time step hands to the next. Numbers are in thousands."""

    numbers: Numbers
    waiting: Float[Array, "wait area group"]  # recruits, by the steps left until they settle
    mean_recruits: Float[Array, ""]  # so far, over the years whose mean a forecast takes
    errors: Errors | None = None


class StepInputs(NamedTuple):
    """What one time step needs that does not depend on the numbers of fish."""

    duration: Known  # in years
    spawns: Known  # whether this is the season of spawning
    ends_year: Known
    natural_mortality: Float[Array, "area group age"]  # per year, with predation
    dead_selectivity: Float[Array, "fishery group age"]  # fish killed per fish and unit of F
    fecundity: Float[Array, "group age"]  # spawning output per fish
    recruitment: RecruitmentInputs
    settlers: Float[Array, "area group"]  # at the start of their season, for each recruit
    transitions: Transitions
    processes: ProcessInputs | None
    before_spawning: Float[Array, "2 age"] | None = None  # the parts of M and of F
    states: StateInputs | None = None


class StepRecord(NamedTuple):
    """What a time step leaves on record. Spawning and recruits mean something in spawning steps only."""

    numbers: Numbers  # at its start, with the recruits that settle in it
    total_mortality: Numbers  # Z, per year
    f: Float[Array, " fishery"]
    spawning: Float[Array, " area"]
    recruits: Float[Array, ""]
    penalty: Float[Array, ""] | float
    process_hazard: Numbers | None  # minus the log of the part that the processes left
    errors: ErrorRecord | None = None


class _Spawning(NamedTuple):
    """Spawning output, and the recruits that it gives before and after their process error."""

    by_area: Float[Array, " area"]
    expected: Float[Array, ""]
    recruits: Float[Array, ""]
    errors: Errors | None


def step_inputs(spawner_recruit: SpawnerRecruit, steps: np.ndarray) -> StepInputs:
    """The inputs of the given steps, counted from the first, in the form that `scan_times` takes."""
    rates, structure, life = spawner_recruit.rates, spawner_recruit.structure, spawner_recruit.rates.life
    year, season = np.divmod(steps, structure.seasons)
    settlers, processes = life.recruit_shares.select(life.year_of), rates.stock.processes
    if structure.settlement.delay.any():
        settlers = combine(rates.settlers, settlers, rates.natural)
    return StepInputs(
        duration=structure.durations[season],
        spawns=season == structure.spawning[0],
        ends_year=season == structure.seasons - 1,
        natural_mortality=at_times(rates.natural, steps),
        dead_selectivity=at_times(rates.removals[0], steps),
        fecundity=at_times(life.fecundity, year),
        recruitment=spawner_recruit.inputs(year),
        settlers=at_times(settlers, steps),
        transitions=Transitions(*(None if x is None else at_times(x, steps) for x in (life.sex_change, life.movement))),
        processes=process_inputs(processes, rates.values, structure, steps) if processes else None,
        before_spawning=None if rates.before_spawning is None else at_times(rates.before_spawning, year),
    )


def _spawn(stock: Stock, spawners: Numbers, state: State, now: StepInputs) -> _Spawning:
    by_area, rule = jnp.sum(spawners * now.fecundity, axis=(1, 2)), now.recruitment
    spawning = by_area.sum() + stock.recruitment.spawning_offset
    from_curve = rule.curve.recruits(spawning, rule.r0, rule.s0, rule.multiplier)
    otherwise = rule.multiplier * choose(rule.from_mean, state.mean_recruits, rule.r0)
    expected, errors = choose(rule.from_curve, from_curve, otherwise), state.errors
    if errors is None or now.states is None or now.states.recruits is None:
        return _Spawning(by_area, expected, expected, errors)
    recruits, error = with_error(expected, errors.recruits, now.states.recruits)
    return _Spawning(by_area, expected, recruits, errors._replace(recruits=choose(now.spawns, error, errors.recruits)))


def _with_survival_error(
    stock: Stock, aged: Numbers, hazard: Numbers | None, spawned: _Spawning, now: StepInputs
) -> tuple[Numbers, Numbers | None, ErrorRecord | None]:
    """The numbers after the process error of a year's end, the hazard with it added, and its record."""
    if (errors := spawned.errors) is None or now.states is None:
        return aged, hazard, None
    ages, rule = state_ages(stock), now.states.survival
    totals = aged[..., ages].sum(axis=(0, 1))
    if rule is not None:
        totals, error = with_error(totals, errors.survival, rule)
        aged = choose(now.ends_year, with_totals(aged, ages, totals), aged)
        errors = errors._replace(survival=choose(now.ends_year, error, errors.survival))
        lost = hazard_of(choose(now.ends_year, error + rule.mean, 0 * totals), ages, stock.structure.max_age)
        hazard = jnp.broadcast_to(lost, aged.shape) if hazard is None else hazard + lost
    return aged, hazard, ErrorRecord(errors, totals, spawned.expected)


def advance(
    stock: Stock,
    state: State,
    now: StepInputs,
    fish: Callable[[ByArea, Season], Harvest],
    before_spawning: Callable[[Numbers], Numbers] = lambda total_mortality: total_mortality,
) -> tuple[State, StepRecord]:
    """Spawn, settle, die, undergo the processes, grow older, change sex and move.

    `fish` decides F: from the catches in the history, and from the advice in a forecast.
    `before_spawning` gives the mortality until spawning, from the season's.
    """
    structure = stock.structure
    settlement, delay = structure.settlement, structure.spawning[2]
    settles_at = settlement.age[:, None] == structure.ages
    numbers, waiting, mean_recruits, _ = state
    at_once = now.spawns & settles_at & (settlement.steps_after_spawning == 0)[:, None]
    if not delay:
        spawned = _spawn(stock, numbers, state, now)
        numbers = choose(at_once, spawned.recruits * now.settlers[..., None], numbers)

    season = stock.season(now.natural_mortality, now.duration, now.dead_selectivity)
    harvest = fish(numbers.reshape(season.natural.shape), season)
    total_mortality = harvest.total_mortality.reshape(numbers.shape)
    if delay:
        spawned = _spawn(stock, survive(numbers, delay * before_spawning(total_mortality)), state, now)
    elif now.before_spawning is not None:  # F was found with a first guess of any recruits that settle at once
        hazard = hazard_before_spawning(now.before_spawning, now.natural_mortality, total_mortality)
        spawned = _spawn(stock, survive(numbers, hazard), state, now)
        numbers = choose(at_once, spawned.recruits * now.settlers[..., None], numbers)
    spawning, recruits = spawned.by_area, spawned.recruits

    survivors, process_hazard = survive(numbers, total_mortality * now.duration), None
    if now.processes is not None:
        survivors, process_hazard = apply_processes(stock.processes, survivors, now.processes, structure.sexes)
    survivors = choose(now.ends_year, grow_older(survivors), survivors)
    survivors, process_hazard, errors = _with_survival_error(stock, survivors, process_hazard, spawned, now)
    if len(waiting):
        wait = 1 + np.arange(len(waiting))[:, None, None] == settlement.steps_after_spawning
        waiting = waiting + now.spawns * wait * recruits * now.settlers
        survivors = survivors + waiting[0][..., None] * settles_at
        waiting = jnp.pad(waiting[1:], ((0, 1), (0, 0), (0, 0)))
    chances = now.transitions
    if chances.sex_change is not None:  # as in SS3, by the age below, and not in the plus group
        chances = chances._replace(sex_change=jnp.pad(chances.sex_change[:-2], 1))
    survivors = change_sex_and_move(survivors, chances, stock.sex_change)
    if now.recruitment.mean_weight is not None:
        mean_recruits = mean_recruits + now.spawns * now.recruitment.mean_weight * recruits
    record = StepRecord(
        numbers, total_mortality, harvest.f, spawning, recruits, harvest.penalty, process_hazard, errors
    )
    return State(survivors, waiting, mean_recruits, None if errors is None else errors.errors), record
