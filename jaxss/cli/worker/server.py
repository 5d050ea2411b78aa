"""The worker's process. It ends after any run that might have left something behind in it."""

import _thread
import contextlib
import gc
import hmac
import importlib
import io
import json
import os
import queue
import random
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any

import jaxss.base.source as source
from jaxss.base.version import __version__
from jaxss.cli.process import INTERRUPTED, tune
from jaxss.cli.worker.channel import BEGAN, ENDED, FLUSH, WRITE, Connection, Request, listen, receive, send
from jaxss.cli.worker.slots import Record, Slot

MEMORY_LIMIT = 2e9  # bytes that a worker may hold between runs
_GLANCE = 0.25  # seconds between an idle worker's looks at its record
_GRACE = 5.0  # seconds in which an interrupted run may tidy up


class _Caller:
    """The command whose run is under way, if there is one."""

    def __init__(self) -> None:
        self.channel: Connection | None = None
        self.terminals, self._sending = [False, False], threading.RLock()

    def tell(self, *message: object) -> None:
        with self._sending, contextlib.suppress(OSError):  # `watch` sees that it has gone
            if self.channel is not None:
                send(self.channel, *message)

    def watch(self, channel: Connection) -> None:
        """Stop the run if the command is interrupted or killed."""
        with contextlib.suppress(OSError, EOFError):
            channel.recv_bytes()
        if self.channel is channel:
            _thread.interrupt_main()
            time.sleep(_GRACE)
            os._exit(INTERRUPTED)
        channel.close()

    def end(self, status: int) -> None:
        with self._sending, contextlib.suppress(OSError):
            channel, self.channel = self.channel, None
            send(channel, ENDED, status)


class _Stream(io.TextIOBase):
    """Standard output or standard error of whichever command is calling."""

    encoding = "utf-8"

    def __init__(self, caller: _Caller, number: int) -> None:
        self._caller, self._number = caller, number

    def write(self, text: str) -> int:
        self._caller.tell(WRITE, self._number, text)
        return len(text)

    def flush(self) -> None:
        self._caller.tell(FLUSH, self._number)

    def isatty(self) -> bool:
        return self._caller.terminals[self._number]


def _accept(listener: Any, secret: str, requests: "queue.Queue[tuple[Connection, Request]]") -> None:
    while True:
        channel = listener.accept()
        with contextlib.suppress(OSError, EOFError, ValueError, TypeError):
            if channel.poll(_GRACE) and hmac.compare_digest((request := Request(*receive(channel))).secret, secret):
                requests.put((channel, request))
                continue
        channel.close()


def _is_stale(started: float) -> bool:
    """Whether a module's file has changed since this process could have imported it."""
    now = time.time()
    for module in list(sys.modules.values()):
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str) and os.path.isabs(file):
            with contextlib.suppress(OSError):
                found = os.stat(file)
                if started < found.st_mtime <= now or started < found.st_ctime <= now:
                    return True
    return False


def _is_a_burden() -> bool:
    """An idle worker holds little memory, never more than the machine has left, and no GPU."""
    import psutil

    if psutil.Process().memory_info().rss > min(MEMORY_LIMIT, psutil.virtual_memory().available):
        return True
    return "jax" in sys.modules and sys.modules["jax"].default_backend() != "cpu"


def _take_on(request: Request) -> None:
    os.chdir(request.folder)
    os.umask(request.umask)
    os.environ.clear()
    os.environ.update({name: value for name, value in request.environment.items() if not name.startswith("=")})
    sys.argv[1:] = request.arguments
    random.seed()
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()


def _run(request: Request) -> tuple[int, bool]:
    """The exit status that a process of its own would have, and whether it ended as planned."""
    try:
        status = importlib.import_module(request.module).main()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception:
        traceback.print_exc()
        return 1, False
    return status, status != INTERRUPTED


def _serve(slot: Slot, record: Record, requests: "queue.Queue[tuple[Connection, Request]]", idle: float) -> None:
    caller, started, last_used = _Caller(), time.time(), time.monotonic()
    sys.stdout, sys.stderr = _Stream(caller, 0), _Stream(caller, 1)
    with slot.log.open(errors="replace") as log:
        while slot.record() == record and time.monotonic() - last_used < idle:
            try:
                channel, request = requests.get(timeout=_GLANCE)
            except queue.Empty:
                continue
            if _is_stale(started):
                return channel.close()
            _take_on(request)
            send(channel, BEGAN)
            receive(channel)
            caller.channel, caller.terminals = channel, request.terminals
            threading.Thread(target=caller.watch, args=[channel], daemon=True).start()
            status, is_sound = _run(request)
            os.chdir(slot.path.parent)  # Windows cannot remove a folder that a process is in
            sys.stderr.write(log.read())
            caller.end(status)
            if not is_sound:
                os._exit(status)
            gc.collect(1)
            if _is_a_burden():
                return None
            os.utime(slot.path)
            last_used = time.monotonic()


def serve(path: str, kind: str, imported: str, idle: float) -> None:
    """Take runs for the slot whose record has this path. `imported` is the digest of the caller's source."""
    if imported != source.IMPORTED:
        return
    tune()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits none
    slot, requests = Slot(Path(path)), queue.Queue[tuple[Connection, Request]]()
    listener = listen(slot.path.parent)
    record = Record(kind, listener.address, os.urandom(16).hex(), os.getpid(), __version__, sys.executable)
    threading.Thread(target=_accept, args=[listener, record.secret, requests], daemon=True).start()
    slot.path.write_text(json.dumps(record))
    try:
        _serve(slot, record, requests, idle)
    finally:
        # At once, so that no command waits for a worker that is on its way out. The cache's writes are atomic.
        if sys.platform != "win32":
            Path(record.address).unlink(missing_ok=True)
        os._exit(0)
