"""One time step of the stock, and the scan that repeats it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.arrays import Lookup, choose, combine, take
from jaxss.fleets.fishing import Season
from jaxss.fusion import fused_scan
from jaxss.population.life_history import changed_sex
from jaxss.population.renewal import Renewal

Numbers = Float[Array, "area group age"]
Harvest = Callable[[Array, Season, dict[str, Any]], tuple[Array, Array, Any]]


class State(NamedTuple):
    numbers: Numbers
    waiting: Float[Array, "wait area group"]  # recruits, by the steps left until they settle
    mean_recruits: Any


class Step(NamedTuple):
    """What a step leaves on record. Spawning and recruits mean something in spawning steps only."""

    numbers: Numbers
    total: Numbers  # mortality
    f: Float[Array, " fishery"]
    spawning: Float[Array, " area"]
    recruits: Array
    penalty: Any


def step_inputs(renewal: Renewal) -> dict[str, Any]:
    """The inputs of `advance` for every step."""
    rates, structure, life = renewal.rates, renewal.structure, renewal.rates.life
    shares = life.recruit_shares.select(life.year_of)
    yearly = renewal.yearly_inputs() | {"fecundity": life.fecundity}
    return select_times(yearly, life.year_of) | {
        "natural": rates.natural,
        "dead": rates.removals[0],
        "duration": structure.durations[life.season_of],
        "spawns": life.season_of == structure.spawning[0],
        "ends_year": life.season_of == structure.seasons - 1,
        "settlers": combine(rates.settlers, shares, rates.natural) if structure.settlement.delay.any() else shares,
        "movement": life.movement,
        "sex_change": life.sex_change,
    }


def select_times(inputs: dict[str, Any], times: np.ndarray) -> dict[str, Any]:
    def select(value: Any) -> Any:
        if isinstance(value, Lookup):
            return value.select(times)
        return value[times] if isinstance(value, np.ndarray) else take(value, times)

    return {name: None if value is None else select(value) for name, value in inputs.items()}


def scan_times(body: Callable[[Any, dict[str, Any]], Any], state: Any, inputs: dict[str, Any], length: int) -> Any:
    """`lax.scan`, in which an input that is the same at all times is passed once, as a constant."""

    def rows_of(table: Any, rows: np.ndarray) -> Any:
        return jax.tree.map(lambda leaf: take(leaf, rows) if isinstance(leaf, jax.Array) else leaf, table)

    steady, changing = {}, {}
    for name, value in inputs.items():
        if isinstance(value, Lookup) and (value.rows == value.rows[0]).all():
            steady[name] = rows_of(value.table, value.rows[0])
        elif isinstance(value, np.ndarray) and (value == value[0]).all():
            steady[name] = value[0]
        else:
            changing[name] = rows_of(*value) if isinstance(value, Lookup) else value
    arrays, settings = eqx.partition(changing, eqx.is_array)
    return fused_scan(lambda state, now: body(state, steady | eqx.combine(now, settings)), state, arrays, length)


def _spawn(renewal: Renewal, spawners: Numbers, mean_recruits: Any, now: dict[str, Any]) -> tuple[Array, Array]:
    by_area = jnp.sum(spawners * now["fecundity"], axis=(1, 2))
    spawning = by_area.sum() + renewal.recruitment.spawning_offset
    from_curve = now["curve"].recruits(spawning, now["r0"], now["s0"], now["multiplier"])
    otherwise = now["multiplier"] * choose(now["from_mean"], mean_recruits, now["r0"])
    return by_area, choose(now["from_curve"], from_curve, otherwise)


def advance(
    renewal: Renewal,
    harvest: Harvest,
    state: State,
    now: dict[str, Any],
    before_spawning: Callable[[Numbers], Numbers] = lambda total: total,
) -> tuple[State, Step]:
    """Spawn, settle, die, grow older, change sex and move.

    `harvest` decides the fishing. `before_spawning` gives the mortality until spawning, from the season's.
    """
    structure, stock = renewal.structure, renewal.rates.stock
    times, delay = structure.settlement, structure.spawning[2]
    settles_at = times.age[:, None] == structure.ages
    numbers, waiting, mean_recruits = state
    if not delay:
        spawning, recruits = _spawn(renewal, numbers, mean_recruits, now)
        at_once = settles_at & (times.steps_after_spawning == 0)[:, None]
        numbers = choose(now["spawns"] & at_once, recruits * now["settlers"][..., None], numbers)

    cells = numbers[0].size
    area = stock.area_of[renewal.rates.fisheries]
    season = Season(now["natural"].reshape(-1, cells), now["duration"], now["dead"].reshape(-1, cells), area)
    f, total, penalty = harvest(numbers.reshape(-1, cells), season, now)
    total = total.reshape(numbers.shape)
    if delay:
        spawning, recruits = _spawn(renewal, numbers * jnp.exp(-delay * before_spawning(total)), mean_recruits, now)

    left = numbers * jnp.exp(-now["duration"] * total)
    older = jnp.pad(left[..., :-1], ((0, 0), (0, 0), (1, 0))) + left * (structure.ages == structure.max_age)
    left = choose(now["ends_year"], older, left)
    if len(waiting):
        wait = 1 + np.arange(len(waiting))[:, None, None] == times.steps_after_spawning
        waiting = waiting + now["spawns"] * wait * recruits * now["settlers"]
        left = left + waiting[0][..., None] * settles_at
        waiting = jnp.pad(waiting[1:], ((0, 1), (0, 0), (0, 0)))
    if stock.sex_change is not None:
        left = changed_sex(left, jnp.pad(now["sex_change"][:-2], 1), stock.sex_change.to)
    if now["movement"] is not None:
        left = jnp.sum(now["movement"] * left, axis=1)
    if "mean_weight" in now:
        mean_recruits = mean_recruits + now["spawns"] * now["mean_weight"] * recruits
    return State(left, waiting, mean_recruits), Step(numbers, total, f, spawning, recruits, penalty)
