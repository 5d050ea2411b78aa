"""`jaxss worker status` and `jaxss worker stop`."""

import contextlib
import time
from multiprocessing.connection import Client

import psutil

from jaxss.cli.worker.client import is_wanted
from jaxss.cli.worker.slots import Record, Slot, slots

_PATIENCE = 5.0  # seconds for an idle worker to end


def _living() -> list[tuple[Slot, Record, psutil.Process, bool]]:
    """Each worker, and whether it is idle. Its address shows that it lives: a process number may be another's now."""
    found = []
    for slot in slots():
        with contextlib.suppress(OSError, psutil.Error):
            if record := slot.record():
                Client(record.address).close()
                with slot.taken() as is_idle:
                    found.append((slot, record, psutil.Process(record.process), is_idle))
    return found


def _has_ended(process: psutil.Process) -> bool:
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.Error:
        return True


def status() -> str:
    """A line for each worker."""
    lines = []
    for slot, record, process, is_idle in _living():
        with contextlib.suppress(psutil.Error):
            state = f"idle for {max(time.time() - slot.last_used(), 0):.0f} s" if is_idle else "busy"
            memory = process.memory_info().rss / 1e9
            lines.append(f"Process {process.pid}: {state}, {memory:.2f} GB, jaxss {record.version} in {record.python}")
    off = ["Commands started from here use no worker. Set JAXSS_WORKER=1 to change that."] * (not is_wanted())
    return "\n".join([*(lines or ["No worker is running."]), *off])


def stop() -> str:
    """End the idle workers now, and the busy ones after their runs."""
    workers, deadline = _living(), time.monotonic() + _PATIENCE
    for slot, *_ in workers:
        slot.vacate()
    idle = [process for *_, process, is_idle in workers if is_idle]
    while not all(map(_has_ended, idle)) and time.monotonic() < deadline:
        time.sleep(0.02)
    ended = sum(map(_has_ended, idle))
    later = f" {len(workers) - ended} more will stop after the run that is under way." * (len(workers) > ended)
    return f"Stopped {ended} worker{'s' * (ended != 1)}.{later}" if workers else "No worker is running."
