"""A recorded program, and its running."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Registers = list[Any]
_ROUNDING = 1e-14


class Step(NamedTuple):
    """One call of NumPy. The numbers are places among the registers."""

    function: Callable[..., np.ndarray]
    inputs: tuple[int, ...]
    output: int
    spent: tuple[int, ...] = ()  # the registers that no later step reads


class Carried(NamedTuple):
    """The registers of what a loop hands from turn to turn."""

    first: int
    inside: int
    next: int
    last: int
    moves: bool  # whether it holds slopes


class Loop(NamedTuple):
    """A scan. Each pair of `series` and `records` is a whole array and its row in one turn."""

    body: list["Step | Loop"]
    turns: range
    carried: list[Carried]
    series: list[tuple[int, int]]
    records: list[tuple[int, int]]
    spent: tuple[int, ...] = ()


def _run(steps: Sequence[Step | Loop], registers: Registers) -> None:
    for step in steps:
        if type(step) is Step:
            function, inputs, output, _ = step
            if len(inputs) == 2:
                registers[output] = function(registers[inputs[0]], registers[inputs[1]])
            else:
                registers[output] = function(*[registers[place] for place in inputs])
        elif type(step) is Loop:
            _repeat(step, registers)
        for place in step.spent:
            registers[place] = None


def _has_settled(carried: Carried, before: np.ndarray, now: np.ndarray) -> bool:
    """Rounding can keep the last digit turning for ever. A slope is judged beside the others of its direction."""
    if now.dtype.kind != "f" or now.shape != before.shape:
        return np.array_equal(before, now)
    size = np.abs(now)
    size = size.max(axis=tuple(range(1, now.ndim)), keepdims=True, initial=0) if carried.moves else size
    return bool(((np.abs(now - before) <= _ROUNDING * size) & (size < np.inf) | (now == before)).all())


def _repeat(loop: Loop, registers: Registers) -> None:
    state, rows = [registers[each.first] for each in loop.carried], [list[np.ndarray]() for _ in loop.records]
    for turn in loop.turns:
        for each, value in zip(loop.carried, state, strict=True):
            registers[each.inside] = value
        for whole, row in loop.series:
            registers[row] = registers[whole][:, turn]
        _run(loop.body, registers)
        before, state = state, [registers[each.next] for each in loop.carried]
        if not (loop.series or loop.records) and all(map(_has_settled, loop.carried, before, state)):
            break  # an iteration that has settled would only repeat itself
        for found, (_, row) in zip(rows, loop.records, strict=True):
            found.append(registers[row])
    for each, value in zip(loop.carried, state, strict=True):
        registers[each.last] = value
    for whole, _ in loop.records:
        found = rows.pop(0)
        registers[whole] = np.empty((max(map(len, found)), len(found), *found[0].shape[1:]), found[0].dtype)
        for turn, value in zip(loop.turns, found, strict=True):
            registers[whole][:, turn] = value


class Cost(NamedTuple):
    """What one run takes. The cells are those of slopes, for each direction."""

    calls: int
    cells: int
    cells_held: int  # at the most


class Tape(NamedTuple):
    """A function of arrays, with the slopes of some results along directions in its first argument."""

    steps: list[Step | Loop]
    constants: Registers
    inputs: list[int]  # the directions, and then the arguments
    outputs: list[int]
    slopes: list[int]
    cost: Cost

    def __call__(self, directions: np.ndarray, *arguments: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The results, and the slopes with the directions on their first axis. Threads may call it side by side."""
        registers, count = list(self.constants), len(directions)
        directions = directions if count else np.zeros((1, *directions.shape[1:]))
        for place, array in zip(self.inputs, (directions, *(np.asarray(x)[None] for x in arguments)), strict=True):
            registers[place] = array
        with np.errstate(all="ignore"):
            _run(self.steps, registers)
        slopes = [np.broadcast_to(registers[i], (count, *registers[i].shape[1:])) for i in self.slopes]
        return [np.array(registers[i][0]) for i in self.outputs], slopes
