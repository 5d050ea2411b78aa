"""What the two commands share: a tuned process, notes on the console, and errors in words."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NoReturn, TextIO

from jaxss.base.errors import InputError, ModelWarning

INTERRUPTED = 130


@contextlib.contextmanager
def showing_notes(stream: TextIO) -> Iterator[None]:
    """Within the block, each warning is one line on this stream."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"note: {message}", file=stream)

    for console in (sys.stdout, sys.stderr):
        if isinstance(console, io.TextIOWrapper):
            console.reconfigure(errors="backslashreplace")  # a Windows console may lack a name's letters
    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield


def describe(error: InputError | OSError, place: object = "") -> str:
    """With a remedy. `place` stands in for the file, where the system names none."""
    if isinstance(error, InputError):
        return str(error)
    remedy = "Check the path and the free space, and close programs that hold it."
    return f"{error.filename or place}: {error.strerror}. {remedy}"


def run_tuned(main: Callable[[], int]) -> NoReturn:
    """Run a command in a process of its own, which may be tuned as a user's process must not be."""
    gc.set_threshold(2_000_000)  # importing and tracing make millions of objects, and little garbage
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    status = main()
    gc.freeze()  # or Python would walk them all once more on its way out
    sys.exit(status)
