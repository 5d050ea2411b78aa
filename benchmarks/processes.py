"""Running and timing programs on copies of model folders."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

REPORTS, READS_PAR, DATA_FILES = 4, 2, 10  # among the words of a starter.ss that has no list of reports


def name_of(model: Path) -> str:
    return model.parent.name if model.name == "input" else model.name


class Timing(NamedTuple):
    """Of one command. Memory and CPU time are NaN where the system does not report them."""

    seconds: float
    gigabytes: float
    status: int
    cpu_seconds: float


def timed(command: list[str | Path], folder: Path, own_cache: bool = True, worker: bool = False) -> Timing:
    environment = (
        os.environ | {"JAXSS_WORKER": str(int(worker))} | ({"JAXSS_CACHE": str(folder / "cache")} if own_cache else {})
    )
    start = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
    )
    if not hasattr(os, "wait4"):
        status = process.wait()
        return Timing(time.perf_counter() - start, math.nan, status, math.nan)
    _, status, usage = os.wait4(process.pid, 0)
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return Timing(time.perf_counter() - start, gigabytes, status, usage.ru_utime + usage.ru_stime)


@contextlib.contextmanager
def with_worker(folder: Path) -> Iterator[Callable[[list[str | Path]], Timing]]:
    """`timed`, for commands that share a new worker. Its CPU time counts, and on Linux its peak memory."""
    import psutil

    from jaxss.cli.worker import control, slots

    def run(command: list[str | Path]) -> Timing:
        before = [(worker.pid, sum(worker.cpu_times()[:2])) for worker in workers()]
        took, (worker,) = timed(command, folder, worker=True), workers()
        status = Path(f"/proc/{worker.pid}/status")
        peak = int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024e-9 if status.exists() else math.nan
        working = sum(worker.cpu_times()[:2]) - dict(before).get(worker.pid, 0.0)
        return took._replace(gigabytes=peak, cpu_seconds=took.cpu_seconds + working)

    def workers() -> list[psutil.Process]:
        return [psutil.Process(record.process) for slot in slots.slots() if (record := slot.record())]

    with tempfile.TemporaryDirectory() as home, mock.patch.dict(os.environ, XDG_RUNTIME_DIR=home, LOCALAPPDATA=home):
        try:
            yield run
        finally:
            control.stop()


def copy_model(model: Path, folder: Path) -> Path:
    shutil.copytree(model, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    folder.chmod(0o700)
    return folder


@contextlib.contextmanager
def copied(model: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        yield copy_model(model, Path(scratch) / "model")


def objective_in(folder: Path) -> float:
    return float(re.findall(r"function value = *(\S+)", (folder / "ss3.par").read_text())[0])


def with_starter(folder: Path, words: dict[int, str]) -> None:
    found = re.sub("#.*", "", (folder / "starter.ss").read_text("latin-1")).split()
    (folder / "starter.ss").write_text("\n".join(words.get(i, word) for i, word in enumerate(found)) + "\n")
