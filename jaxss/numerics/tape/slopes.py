"""Slopes as sums of factors times earlier slopes.

A factor has the size of a value, and slopes have that for each direction. So a chain of elementwise operations
multiplies the factors together, and touches the slopes once. What is then left unread is dropped from the tape.
"""

import math
import string

import numpy as np

from jaxss.numerics.tape.kernels import Shape
from jaxss.numerics.tape.recording import Recorder

Terms = dict[int, int]  # the register of each factor, by that of the slopes which it multiplies
_MOST_TERMS = 4


class SlopeRecorder(Recorder):
    """Slopes that no direction can move are None."""

    def __init__(self) -> None:
        super().__init__()
        self._terms: dict[int, Terms] = {}
        self._one = self.constant(1.0)

    def _terms_of(self, slopes: int) -> Terms:
        return self._terms.get(slopes) or {slopes: self._one}

    def _scaled(self, place: int, factor: int) -> int:
        return place if factor == self._one else factor if place == self._one else self.each(np.multiply, place, factor)

    def _added(self, parts: list[int]) -> int:
        return parts[0] if len(parts) == 1 else self.each(np.add, self._added(parts[:-1]), parts[-1])

    def _made(self, terms: Terms) -> int:
        slopes = self._added([self._scaled(*term) for term in terms.items()])
        if slopes not in terms and len(terms) <= _MOST_TERMS:
            self._terms[slopes] = terms
        return slopes

    def shared(self, slopes: int | None) -> None:
        """Several operations will read these slopes, so a sum is better worked out once."""
        if slopes is not None and len(self._terms_of(slopes)) > 1:
            del self._terms[slopes]

    def times(self, slopes: int | None, factor: int) -> int | None:
        """The slopes times a value."""
        if slopes is None:
            return None
        terms = {base: self._scaled(own, factor) for base, own in self._terms_of(slopes).items()}
        if len(terms) == 1:
            return self._made(terms)
        self._terms[scaled := self._scaled(slopes, factor)] = terms
        return scaled

    def plus(self, first: int | None, second: int | None, sign: float = 1.0) -> int | None:
        """The sum of two slopes, or with a `sign` of -1 their difference."""
        signed = self.times(second, self.constant(sign))
        if first is None or second is None or signed is None:
            return signed if first is None else first
        ours, theirs = self._terms_of(first), self._terms_of(signed)
        terms = ours | theirs | {base: self.each(np.add, ours[base], theirs[base]) for base in ours if base in theirs}
        if len(terms) < len(ours) + len(theirs):
            return self._made(terms)
        slopes = self.each(np.add if sign > 0 else np.subtract, first, second)
        self._terms |= {slopes: terms} if len(terms) <= _MOST_TERMS else {}
        return slopes

    def either(self, which: int, first: int | None, second: int | None) -> int | None:
        """The first where `which` holds. Slopes that are not chosen may be NaN, so none is multiplied by zero."""
        if first is None and second is None:
            return None
        if first is not None and second is not None:
            ours, theirs = self._terms_of(first), self._terms_of(second)
            if ours.keys() == theirs.keys():
                return self._made({base: self.each(np.where, which, ours[base], theirs[base]) for base in ours})
        return self.each(np.where, which, *(0.0 if x is None else x for x in (first, second)))

    def total(self, slopes: int, shape: Shape, axes: Shape) -> int:
        """The sum along some axes of slopes of this shape, without the products that it is a sum of."""
        return self._added([self.contracted(*term, shape, axes) for term in self._terms_of(slopes).items()])

    def contracted(self, place: int, factor: int | None, shape: Shape, axes: Shape) -> int:
        """The sum along some axes of an array of this shape, or of its product with a factor."""
        parts = [
            self.of_rank(x, len(shape)) for x in (place, factor) if x is not None and (x == place or x != self._one)
        ]
        if len(parts) == 2 and (
            own := [axis for axis in axes if self.shapes[parts[0]][axis] < self.shapes[parts[1]][axis]]
        ):
            sizes = self.shapes[parts[1]]
            summed = self.contracted(parts[1], None, sizes, tuple(own))
            parts[1] = self.reshaped(summed, tuple(1 if axis in own else n for axis, n in enumerate(sizes)))
            shape = tuple(1 if axis in own else n for axis, n in enumerate(shape))
        sizes = np.broadcast_shapes(*(self.shapes[x] for x in parts))
        letters, kept = string.ascii_letters[: 1 + len(shape)], [i for i in range(len(shape)) if i not in axes]
        formula = ",".join([letters] * len(parts)) + "->a" + "".join(letters[1 + axis] for axis in kept)
        found = self.emit(tuple(sizes[axis] for axis in kept), np.einsum, *parts, settings=(formula,))
        repeats = math.prod(shape[axis] for axis in axes) / max(math.prod(sizes[axis] for axis in axes), 1)
        return found if repeats == 1 else self.each(np.multiply, found, repeats)
