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
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

REPORTS, READS_PAR, DATA_FILES = 4, 2, 10  # among the words of a starter.ss that has no list of reports


def name_of(model: Path) -> str:
    return model.parent.name if model.name == "input" else model.name


class Timing(NamedTuple):
    """Of one command. Memory and CPU time are NaN where the system does not report them."""

    seconds: float
    gigabytes: float
    status: int
    cpu_seconds: float


def timed(command: list[str | Path], folder: Path, own_cache: bool = True) -> Timing:
    environment = os.environ | ({"JAXSS_CACHE": str(folder / "cache")} if own_cache else {})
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
