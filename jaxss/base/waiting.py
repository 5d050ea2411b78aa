"""Threads that Ctrl-C can stop. On Windows it interrupts no wait that lacks a time limit."""

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import TypeVar

T = TypeVar("T")
S = TypeVar("S")
_GLANCE = 0.1  # seconds between looks at the keyboard
_worker = threading.local()


def _stop_if_abandoned() -> None:
    if (abandoned := getattr(_worker, "abandoned", None)) is not None and abandoned.is_set():
        raise futures.CancelledError


def result(future: "futures.Future[T]") -> T:
    """`future.result()`. In a thread of a `pool` that has been left, it ends that thread's work."""
    _stop_if_abandoned()
    while not future.done():
        futures.wait([future], _GLANCE)
        _stop_if_abandoned()
    return future.result(0)


def in_order(executor: futures.Executor, function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """`executor.map`."""
    waiting = [executor.submit(function, item) for item in items][::-1]
    try:
        while waiting:
            yield result(waiting.pop())
    finally:
        for future in waiting:
            future.cancel()


def as_completed(pending: "Iterable[futures.Future[T]]") -> "Iterator[futures.Future[T]]":
    """`concurrent.futures.as_completed`."""
    pending = set(pending)
    while pending:
        done, pending = futures.wait(pending, _GLANCE, futures.FIRST_COMPLETED)
        yield from done


@contextlib.contextmanager
def pool(workers: int) -> Iterator[futures.ThreadPoolExecutor]:
    """Threads that are not waited for once the block is left, and that stop at their next evaluation."""
    abandoned = threading.Event()
    executor = futures.ThreadPoolExecutor(workers, initializer=lambda: setattr(_worker, "abandoned", abandoned))
    try:
        yield executor
    finally:
        abandoned.set()
        executor.shutdown(wait=False, cancel_futures=True)
