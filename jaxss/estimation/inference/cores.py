"""Sharing the machine's cores among searches."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

import jaxss.base.waiting as waiting

S = TypeVar("S")
T = TypeVar("T")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def small_matrices() -> Iterator[None]:
    """BLAS's waiting threads would take a core from the objective. Trial points may overflow."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield


def side_by_side(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """The function of each item, with a thread for each core."""

    def quietly(item: S) -> T:
        with np.errstate(all="ignore"):
            return function(item)

    with waiting.pool(CORES) as pool, small_matrices():
        return list(waiting.in_order(pool, quietly, items))


def both(first: Callable[[], S], second: Callable[[], T]) -> tuple[S, T]:
    """The first runs in this thread, and the second beside it."""
    with waiting.pool(1) as pool:
        beside = pool.submit(np.errstate(all="ignore")(second))
        return first(), waiting.result(beside)
