"""Many minimisations as one program with no calls to the host.

A few optimisers run side by side under `vmap`, and one that finishes takes the next job, so a slow
fit delays no other. Each is a BFGS search that needs one gradient a turn, even within its line
search. jaxopt's solvers hold several copies of the objective, and under `vmap` all wait for the last.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxss.estimation.inference.cache import Trace
from jaxss.estimation.inference.coordinates import Coordinates
from jaxss.estimation.inference.objective import value_and_gradient
from jaxss.numerics.arrays import Known
from jaxss.numerics.extremes import at_least, between
from jaxss.numerics.fusion import as_one_kernel

STATUSES = ("converged", "not finite", "stalled", "too many steps")
CONVERGED, NOT_FINITE, STALLED, TOO_MANY_STEPS, _RUNNING = range(5)
_TOLERANCE = 1e-7  # twice the gain that remains: the estimates are within 0.0003 standard errors
_LONGEST_STEP = 0.7
T = TypeVar("T")


class Jobs(NamedTuple):
    """Arrays by job. Only the first `used` are run."""

    start: Float[Array, "job estimated"]  # in coordinates
    fixed: Float[Array, "job fixed"]
    own: dict[int, Array]  # the program's data that differ between jobs, by their place
    used: Known
    inverse: Float[Array, "job estimated estimated"] | None = None  # each one's own first inverse Hessian


class Search(NamedTuple):
    """The settings that all the jobs share."""

    box: Coordinates
    metric: Float[Known, "estimated estimated"]  # a first inverse Hessian, with zeros for what is held
    steps: Known  # the most that a job may take
    phase: ArrayLike
    optimisers: Known  # its length is their number
    least_gain: Known  # a step that lowers the objective by less ends the search. Zero is no such rule.


class Outcome(NamedTuple):
    """The best point of a job so far, in coordinates, and how its search stands."""

    y: Array
    slope: Array
    value: Array
    status: Array
    steps: Array
    inverse: Array | None = None  # as the search left it, if the jobs brought their own


class _Bfgs(NamedTuple):
    """The state of one optimiser. Its next trial is `length * direction` from the best point."""

    best: Outcome
    inverse: Array
    direction: Array
    length: Array
    restarted: Array


def with_own(shared: Sequence[T], own: Mapping[int, T]) -> list[T]:
    """The program's data, with one job's own arrays in their places."""
    return [own.get(place, leaf) for place, leaf in enumerate(shared)]


def _fresh(y: Array, metric: Known) -> _Bfgs:
    best = Outcome(y, jnp.zeros_like(y), jnp.array(jnp.inf), jnp.array(_RUNNING), jnp.array(0))
    return _Bfgs(best, jnp.asarray(metric), jnp.zeros_like(y), jnp.array(1.0), jnp.array(False))


def _either(condition: Array, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def _turn(search: Search, state: _Bfgs, value: Array, slope: Array) -> _Bfgs:
    """The optimiser after an evaluation at its trial point."""
    best, step = state.best, state.length * state.direction
    first, finite = best.steps == 0, jnp.isfinite(value) & jnp.isfinite(slope).all()
    descent = jnp.sum(best.slope * step)
    accepted = finite & (first | (value <= best.value + 1e-4 * descent + 1e-13 * (1e3 + jnp.abs(value))))

    change = slope - best.slope
    bend, pushed = jnp.sum(step * change), jnp.sum(state.inverse * change, axis=1)
    convex = bend > 1e-3 * -descent
    # Where the objective does not curve up, the next step in this direction is made twice as long.
    along = jnp.where(convex, (bend + jnp.sum(change * pushed)) / bend**2, -1 / descent)
    across = jnp.where(convex, pushed / bend, 0.0)
    updated = state.inverse + step[:, None] * (along * step - across) - across[:, None] * step
    inverse = jnp.where(accepted & ~first, updated, state.inverse)

    shorter = between(jnp.nan_to_num(-0.5 * descent / (value - best.value - descent)), 0.1, 0.5) * state.length
    stuck = ~accepted & (shorter < 1e-9)
    idle = ~first & (jnp.abs(best.value - value) < search.least_gain)
    best = _either(accepted, best._replace(y=best.y + step, slope=slope, value=value), best)
    direction = -jnp.sum(inverse * best.slope, axis=1)
    scaled = -jnp.sum(search.metric * best.slope, axis=1)
    gain, first_gain = -jnp.sum(direction * best.slope), -jnp.sum(scaled * best.slope)
    restart = stuck | ~(gain >= 0)
    inverse, direction = _either(restart, (jnp.asarray(search.metric), scaled), (inverse, direction))
    direction = direction / at_least(jnp.abs(direction).max() / _LONGEST_STEP, 1)

    done = accepted & (idle | (at_least(gain, first_gain) < _TOLERANCE))
    endings = [first & ~finite, done, stuck & state.restarted, best.steps + 1 >= search.steps]
    status = jnp.select(endings, [NOT_FINITE, CONVERGED, STALLED, TOO_MANY_STEPS], _RUNNING)
    length = jnp.where(accepted | restart, 1.0, shorter)
    return _Bfgs(
        best._replace(status=status, steps=best.steps + 1), inverse, direction, length, state.restarted | stuck
    )


def minimise_all(trace: Trace, jobs: Jobs, search: Search, shared: list[Array]) -> Outcome:
    """The minimum of each job."""
    box, capacity = search.box, len(jobs.start)

    def at(values: Array, fixed: Array, own: dict[int, Array]) -> tuple[Array, Array]:
        return value_and_gradient(trace, values, fixed, search.phase, with_own(shared, own))

    def rows(arrays: T, job: Array) -> T:
        return jax.tree.map(lambda array: jnp.take(array, job, axis=0, mode="clip"), arrays)

    def begin(job: Array) -> _Bfgs:
        states = jax.vmap(_fresh, (0, None))(rows(jobs.start, job), search.metric)
        return states if jobs.inverse is None else states._replace(inverse=rows(jobs.inverse, job))

    def outcome(states: _Bfgs) -> Outcome:
        return states.best if jobs.inverse is None else states.best._replace(inverse=states.inverse)

    def turn(carry: tuple[Array, _Bfgs, Outcome]) -> tuple[Array, _Bfgs, Outcome]:
        job, states, outcomes = carry
        y = states.best.y + states.length[:, None] * states.direction
        value, gradient = jax.vmap(at)(box.values(y), *rows((jobs.fixed, jobs.own), job))
        states = jax.vmap(_turn, (None, 0, 0, 0))(search, states, value, gradient * box.slope(y))
        ended = (states.best.status != _RUNNING) & (job < jobs.used)
        target = jnp.where(ended, job, capacity)
        outcomes = jax.tree.map(lambda all_, new: all_.at[target].set(new, mode="drop"), outcomes, outcome(states))
        job = jnp.where(ended, job.max() + jnp.cumsum(ended), job)
        return job, jax.vmap(_either)(ended, begin(job), states), outcomes

    job = jnp.arange(len(search.optimisers))
    carry = job, begin(job), outcome(begin(jnp.arange(capacity)))
    return jax.lax.while_loop(lambda carry: carry[0].min() < jobs.used, as_one_kernel(turn), carry)[2]


def evaluate_all(trace: Trace, values: Array, own: dict[int, Array], phase: Array, shared: list[Array]) -> PyTree:
    """The terms, derived quantities and details at each row of values."""
    return jax.vmap(lambda values, own: tuple(trace.evaluate(values, phase, with_own(shared, own))[1][:3]))(values, own)
