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


def _escape_missing_letters() -> None:
    """A Windows console may lack those of a name."""
    for console in (sys.stdout, sys.stderr):
        if isinstance(console, io.TextIOWrapper):
            console.reconfigure(errors="backslashreplace")


@contextlib.contextmanager
def showing_notes(stream: TextIO) -> Iterator[None]:
    """Within the block, each warning is one line on this stream."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"note: {message}", file=stream)

    _escape_missing_letters()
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


def tune() -> None:
    """For a process of jaxss's own. A user's must not be tuned."""
    gc.set_threshold(2_000_000)  # importing and tracing make millions of objects, and little garbage
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")


def run_as_process(main: Callable[[], int], worker_calls: str | None) -> NoReturn:
    """Run a command and exit. If it is heavy, `worker_calls` names the module of its `main` for a worker."""
    from jaxss.cli.worker.client import delegate

    tune()
    _escape_missing_letters()
    try:
        status = delegate(worker_calls) if worker_calls else None
    except KeyboardInterrupt:
        status = INTERRUPTED
    except InputError as error:
        print(f"note: {error} This run uses no worker.", file=sys.stderr)
        status = None
    status = main() if status is None else status
    gc.freeze()  # or Python would walk all its objects once more on its way out
    sys.exit(status)
