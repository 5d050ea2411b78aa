"""Writing a tape. What is constant is worked out at once, and what repeats, in a loop or not, only once."""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from jaxss.numerics.tape import kernels
from jaxss.numerics.tape.kernels import Shape
from jaxss.numerics.tape.running import Cost, Loop, Step, Tape

_CONSTANT = -1  # the depth, among loops, of what is known while recording


class Unsupported(Exception):
    """The program holds an operation that a tape cannot run or differentiate."""


class Recorder:
    """Hands out registers. An array that is broadcast keeps its axes of length one for as long as it can."""

    def __init__(self) -> None:
        self.blocks: list[list[Step | Loop]] = [[]]  # the whole program, and the bodies of the loops that are open
        self.shapes: list[Shape] = []
        self.constants: list[np.ndarray | None] = []
        self._depths: list[int] = []
        self._known: dict[object, int] = {}

    def register(self, shape: Shape, depth: int | None = None) -> int:
        """A new one, by default of the innermost open loop."""
        self.shapes.append(tuple(shape))
        self.constants.append(None)
        self._depths.append(len(self.blocks) - 1 if depth is None else depth)
        return len(self.shapes) - 1

    def constant(self, value: object) -> int:
        """The register of an array that is known."""
        array = np.asarray(value)[None]
        if (key := (array.shape, array.dtype, array.tobytes())) not in self._known:
            self._known[key] = place = self.register(array.shape[1:], _CONSTANT)
            self.constants[place] = array
        return self._known[key]

    def emit(self, shape: Shape, function: Callable[..., np.ndarray], *inputs: int, settings: tuple = ()) -> int:
        """The register of `function(*settings, *inputs)`. Its step goes into the outermost loop that can hold it."""
        if (key := (function, str(settings), inputs)) not in self._known:
            if function is operator.getitem:
                function = operator.itemgetter(settings)
            elif settings:
                function = functools.partial(function, *settings)
            depth = max(self._depths[place] for place in inputs)
            self._known[key] = output = self.register(shape, depth)
            if depth == _CONSTANT:
                with np.errstate(all="ignore"):
                    self.constants[output] = function(*(self.constants[place] for place in inputs))
            else:
                self.blocks[depth].append(Step(function, inputs, output))
        return self._known[key]

    def each(self, function: Callable[..., np.ndarray], *inputs: int | float, settings: tuple = ()) -> int:
        """An elementwise function of registers and of floats."""
        places = [self.constant(x) if isinstance(x, float) else x for x in inputs]
        shape = np.broadcast_shapes(*(self.shapes[place] for place in places))
        return self.emit(shape, function, *(self.of_rank(place, len(shape)) for place in places), settings=settings)

    def of_rank(self, place: int, rank: int) -> int:
        """A scalar is given this many axes."""
        return place if self.shapes[place] else self.reshaped(place, (1,) * rank)

    def reshaped(self, place: int, shape: Shape) -> int:
        """The same cells in another shape."""
        return place if self.shapes[place] == shape else self.emit(shape, kernels.reshape, place, settings=(shape,))

    def whole(self, place: int, shape: Shape) -> int:
        """Broadcast to this shape."""
        if self.shapes[place] == shape:
            return place
        return self.emit(shape, kernels.expand, self.of_rank(place, len(shape)), settings=(shape,))

    def zeros(self, shape: Shape) -> int:
        """Slopes that are zero in every direction."""
        return self.whole(self.constant(0.0), shape)

    def finish(self, inputs: list[int], outputs: list[int], slopes: list[int]) -> Tape:
        """The tape of the steps that these results need."""
        needed = {*outputs, *slopes}
        steps = _needed(self.blocks[0], needed, frees=True)
        constants = [x if place in needed else None for place, x in enumerate(self.constants)]
        return Tape(steps, constants, inputs, outputs, slopes, self._cost(steps, {inputs[0]}))

    def _cost(self, steps: Sequence[Step | Loop], moving: set[int]) -> Cost:
        """`moving` are the registers that hold slopes."""
        calls = cells = held = most = 0
        for step in steps:
            if isinstance(step, Step):
                made, inner, turns = [step.output] * (not moving.isdisjoint(step.inputs)), Cost(1, 0, 0), 1
            else:
                moving.update(each.inside for each in step.carried if each.moves)
                moving.update(row for whole, row in step.series if whole in moving)
                inner, turns = self._cost(step.body, moving), len(step.turns)
                made = [whole for whole, row in step.records if row in moving]
                made += [each.last for each in step.carried if each.moves]
            moving.update(made)
            size = sum(math.prod(self.shapes[place]) for place in made)
            calls, cells = calls + turns * inner.calls, cells + size + turns * inner.cells
            most = max(most, (held := held + size) + inner.cells_held)
            held -= sum(math.prod(self.shapes[place]) for place in step.spent if place in moving)
        return Cost(calls, cells, most)


def _needed(steps: Sequence[Step | Loop], needed: set[int], frees: bool) -> list[Step | Loop]:
    """Those that lead to the `needed` registers, to which their inputs are added."""
    kept: list[Step | Loop] = []
    for step in reversed(steps):
        if isinstance(step, Loop):
            step, reads = _needed_of_loop(step, needed)
        else:
            reads = set(step.inputs) if step.output in needed else set()
        if reads:
            kept.append(step._replace(spent=tuple(reads - needed)) if frees else step)
            needed |= reads
    return kept[::-1]


def _needed_of_loop(loop: Loop, needed: set[int]) -> tuple[Loop, set[int]]:
    """The part of it that is needed, and every register which that reads."""
    records = [(whole, row) for whole, row in loop.records if whole in needed]
    carried = [each for each in loop.carried if each.last in needed]
    while True:
        reads = {*(row for _, row in records), *(each.next for each in carried)}
        body = _needed(loop.body, reads, frees=False)
        if not (more := [each for each in loop.carried if each.inside in reads and each not in carried]):
            break
        carried += more
    series = [(whole, row) for whole, row in loop.series if row in reads]
    reads |= {*(whole for whole, _ in series), *(each.first for each in carried)}
    return Loop(body, loop.turns, carried, series, records), reads
