"""Leapfrog steps that are cut into shorter ones where the density is steep, as in WALNUTS (Bou-Rabee and others).

A stock's posterior has a cliff where the catch can no longer be taken. A step short enough for the cliff would be
several times too short everywhere else.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

DIVERGENCE = 1000.0  # an error in the energy
_TOLERANCE, _MOST_HALVINGS = 1.0, 7  # of the energy within one step
Potential = Callable[[Array], tuple[Array, Array]]  # with its gradient


class Slope(NamedTuple):
    """What numpyro's tree carries from step to step as the gradient."""

    gradient: Array
    potential: Array
    halved: Array  # how many steps on this side of the path were cut
    is_one_way: Array  # whether the step here could not be retraced, which ends the path and is no fault


class _Phase(NamedTuple):
    """A point of a path."""

    position: Array
    momentum: Array
    potential: Array
    gradient: Array

    @property
    def energy(self) -> Array:
        return self.potential + 0.5 * self.momentum @ self.momentum


def _either(condition: Array, first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _in_parts(potential: Potential, start: _Phase, step: Array, halvings: Array) -> tuple[_Phase, Array]:
    """The end of one step, and whether the energy held throughout. It stops as soon as that fails."""
    parts, tolerance = 1 << halvings, jnp.where(halvings == _MOST_HALVINGS, DIVERGENCE, _TOLERANCE)

    def part(state: tuple[Array, _Phase, Array, Array]) -> tuple[Array, _Phase, Array, Array]:
        done, now, low, high = state
        momentum = now.momentum - 0.5 * step / parts * now.gradient
        value, gradient = potential(position := now.position + step / parts * momentum)
        now = _Phase(position, momentum - 0.5 * step / parts * gradient, value, gradient)
        energy = jnp.where(jnp.isfinite(now.energy), now.energy, jnp.inf)
        return done + 1, now, jnp.where(energy < low, energy, low), jnp.where(energy > high, energy, high)

    state = 0 * parts, start, start.energy, start.energy
    _, end, low, high = jax.lax.while_loop(lambda s: (s[0] < parts) & (s[3] - s[2] <= tolerance), part, state)
    return end, high - low <= tolerance


class _Attempts(NamedTuple):
    """How far the search for the length of one step has come."""

    halvings: Array  # of the next attempt
    is_back: Array
    end: _Phase
    goes_on: Array
    held: Array  # in the last attempt


def stepper(potential: Potential) -> Callable[..., tuple[Array, Array, Array, Slope]]:
    """An integrator for numpyro's `build_tree`, with a unit mass.

    A step is halved until its energy holds. To keep the posterior exact, the way back must need as many halvings.
    Both ways share one loop, so that the model is compiled once.
    """

    def update(step: Array, _: Array, state: tuple[Array, Array, Array, Slope]) -> tuple[Array, Array, Array, Slope]:
        position, momentum, _, slope = state
        start = _Phase(position, momentum, slope.potential, slope.gradient)

        def attempt(last: _Attempts) -> _Attempts:
            halvings, is_back = last.halvings, last.is_back
            end, held = _in_parts(
                potential, _either(is_back, last.end, start), jnp.where(is_back, -step, step), halvings
            )
            turns = ~is_back & held & (halvings > 0)
            goes_on = turns | (~held & jnp.where(is_back, halvings > 0, halvings < _MOST_HALVINGS))
            halvings += jnp.where(is_back | turns, -1, 1)
            return _Attempts(halvings, is_back | turns, _either(is_back, last.end, end), goes_on, held)

        no, yes = jnp.array(False), jnp.array(True)
        last = jax.lax.while_loop(lambda x: x.goes_on, attempt, _Attempts(jnp.array(0, int), no, start, yes, no))
        end, is_sound = last.end, last.held != last.is_back
        after = Slope(end.gradient, end.potential, slope.halved + last.is_back, last.is_back & last.held)
        return end.position, end.momentum, jnp.where(is_sound, end.potential, jnp.inf), after

    return update
