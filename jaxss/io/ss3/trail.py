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


_trails: contextvars.ContextVar[list[Trail]] = contextvars.ContextVar("trails")


def follow(source: str, words: list[str], lines: np.ndarray) -> Trail:
    """The trail of a file that has just been opened."""
    trail = Trail(source, words, lines, [])
    _trails.get([]).append(trail)
    return trail


@contextlib.contextmanager
def recorded_trails() -> Iterator[list[Trail]]:
    """The trails of the files that are opened within the block."""
    found: list[Trail] = []
    token = _trails.set(found)
    try:
        yield found
    finally:
        _trails.reset(token)
