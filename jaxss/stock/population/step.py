"""One time step of the stock, in its stages: spawn, die, grow and move."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxss.numerics.arrays import Known, choose, combine
from jaxss.stock.biology.yearly import hazard_before_spawning
from jaxss.stock.fleets.fishing import ByArea, Harvest, Season
from jaxss.stock.population.lengths import YearStart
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
from jaxss.stock.population.structure import Structure
from jaxss.stock.population.transitions import Transitions, change_sex_and_move, grow_older, survive


class Memory(NamedTuple):
    """What a year hands to the next, where rates depend on the fish."""

    drivers: dict[str, Float[Array, " year"]]  # of density dependence. The years to come repeat the latest.
    spawning: Float[Array, ""]  # last year's
    lengths: YearStart | None
    entering: Float[Array, " morph"] | None  # the younger's part of the two oldest ages, as the last step began
    unfished: Float[Array, " 2"] | None  # R0 and S0, where a change of curve renews them


class State(NamedTuple):
    """All that one time step hands to the next. Numbers are in thousands."""

    numbers: Numbers
    waiting: Float[Array, "wait area group"]  # recruits, by the steps left until they settle
    mean_recruits: Float[Array, ""]  # so far, over the years whose mean a forecast takes
    errors: Errors | None = None
    memory: Memory | None = None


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


def spawn(stock: Stock, state: State, now: StepInputs, hazard: Numbers | None = None) -> tuple[State, _Spawning]:
    """The output of the fish that survive this hazard, and the state with any recruits that settle at once."""
    spawners = state.numbers if hazard is None else survive(state.numbers, hazard)
    by_area, rule = jnp.sum(spawners * now.fecundity, axis=(1, 2)), now.recruitment
    spawning = by_area.sum() + stock.recruitment.spawning_offset
    from_curve = rule.curve.recruits(spawning, rule.r0, rule.s0, rule.multiplier)
    otherwise = rule.multiplier * choose(rule.from_mean, state.mean_recruits, rule.r0)
    recruits = expected = choose(rule.from_curve, from_curve, otherwise)
    if (errors := state.errors) is not None and now.states is not None and now.states.recruits is not None:
        recruits, error = with_error(expected, errors.recruits, now.states.recruits)
        errors = errors._replace(recruits=choose(now.spawns, error, errors.recruits))
    if not stock.structure.spawning[2]:
        at_once = now.spawns & newborn(stock.structure)
        state = state._replace(numbers=choose(at_once, recruits * now.settlers[..., None], state.numbers))
    return state, _Spawning(by_area, expected, recruits, errors)


def newborn(structure: Structure) -> Bool[np.ndarray, "group age"]:
    """The cells in which recruits settle in the very season that they are spawned."""
    settlement = structure.settlement
    return (settlement.age[:, None] == structure.ages) & (settlement.steps_after_spawning == 0)[:, None]


def die(stock: Stock, numbers: Numbers, total_mortality: Numbers, now: StepInputs) -> tuple[Numbers, Numbers | None]:
    """The survivors of mortality and then of the processes, and the hazard of those."""
    survivors = survive(numbers, total_mortality * now.duration)
    if now.processes is None:
        return survivors, None
    return apply_processes(stock.processes, survivors, now.processes, stock.structure.sexes)


def grow(survivors: Numbers, now: StepInputs) -> Numbers:
    """Fish are a year older when one ends."""
    return choose(now.ends_year, grow_older(survivors), survivors)


def settle(stock: Stock, state: State, recruits: Array, now: StepInputs) -> State:
    """This step's recruits join those that wait, and those whose time has come join the stock."""
    (numbers, waiting, mean_recruits, *_), settlement = state, stock.structure.settlement
    if len(waiting):
        wait = 1 + np.arange(len(waiting))[:, None, None] == settlement.steps_after_spawning
        waiting = waiting + now.spawns * wait * recruits * now.settlers
        numbers = numbers + waiting[0][..., None] * (settlement.age[:, None] == stock.structure.ages)
        waiting = jnp.pad(waiting[1:], ((0, 1), (0, 0), (0, 0)))
    if now.recruitment.mean_weight is not None:
        mean_recruits = mean_recruits + now.spawns * now.recruitment.mean_weight * recruits
    return state._replace(numbers=numbers, waiting=waiting, mean_recruits=mean_recruits)


def move(stock: Stock, numbers: Numbers, chances: Transitions) -> Numbers:
    """Between the sexes, and then between areas."""
    if chances.sex_change is not None:  # as in SS3, by the age below, and not in the plus group
        chances = chances._replace(sex_change=jnp.pad(chances.sex_change[:-2], 1))
    return change_sex_and_move(numbers, chances, stock.sex_change)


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
    """Spawn, die, grow, settle and move.

    `fish` decides F: from the catches in the history, and from the advice in a forecast.
    `before_spawning` gives the mortality until spawning, from the season's.
    """
    if not (delay := stock.structure.spawning[2]):
        state, spawned = spawn(stock, state, now)
    season = stock.season(now.natural_mortality, now.duration, now.dead_selectivity)
    harvest = fish(state.numbers.reshape(season.natural.shape), season)
    total = harvest.total_mortality.reshape(state.numbers.shape)
    # Spawning later in the step has to wait for F, which was found with a first guess of any recruits.
    if delay:
        state, spawned = spawn(stock, state, now, delay * before_spawning(total))
    elif (parts := now.before_spawning) is not None:
        state, spawned = spawn(stock, state, now, hazard_before_spawning(parts, now.natural_mortality, total))

    survivors, hazard = die(stock, state.numbers, total, now)
    survivors, hazard, errors = _with_survival_error(stock, grow(survivors, now), hazard, spawned, now)
    end = settle(stock, state._replace(numbers=survivors, errors=errors and errors.errors), spawned.recruits, now)
    record = StepRecord(
        state.numbers, total, harvest.f, spawned.by_area, spawned.recruits, harvest.penalty, hazard, errors
    )
    return end._replace(numbers=move(stock, end.numbers, now.transitions)), record
