"""The record of how each SS3 file was read, from which a mistake can be traced to its row."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Read(NamedTuple):
    """A request for `width` words from word `first` on, or with `table` for rows of that width."""

    first: int
    width: int
    what: str
    table: bool = False


class Trail(NamedTuple):
    """A file's words, the line of each, and the requests made of them in order."""

    source: str
    words: list[str]
    lines: np.ndarray
    reads: list[Read]


class Repair(NamedTuple):
    """Other words for some lines of a file, to try whether it then reads."""

    source: str
    lines: dict[int, list[str]]

    def applied(self, words: list[str], lines: np.ndarray) -> tuple[list[str], np.ndarray]:
        for line, new in self.lines.items():
            first, last = np.searchsorted(lines, [line, line + 1])
            words = [*words[:first], *new, *words[last:]]
            lines = np.concatenate([lines[:first], np.full(len(new), line), lines[last:]])
        return words, lines


_recording: contextvars.ContextVar[tuple[list[Trail], Repair | None]] = contextvars.ContextVar("recording")


def follow(source: str, words: list[str], lines: np.ndarray) -> Trail:
    """The trail of a file that has just been opened."""
    trails, repair = _recording.get(([], None))
    if repair is not None and repair.source == source:
        words, lines = repair.applied(words, lines)
    trails.append(Trail(source, words, lines, []))
    return trails[-1]


@contextlib.contextmanager
def recorded_trails(repair: Repair | None = None) -> Iterator[list[Trail]]:
    """The trails of the files that are opened within the block."""
    found: list[Trail] = []
    token = _recording.set((found, repair))
    try:
        yield found
    finally:
        _recording.reset(token)
