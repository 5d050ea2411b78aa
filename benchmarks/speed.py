"""Times jaxss on SS3 folders, beside SS3 if its executable is given.

python benchmarks/speed.py FOLDER [FOLDER ...] [--ss3 PATH] [--gradient-only]

Leave the machine idle meanwhile. The result is a Markdown table.
"""

import argparse
import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxss as ss
from jaxss.inference.objective import Objective
from jaxss.inference.problem import problem_of

LAST_PHASE, SS3_EVALUATIONS, ROUNDS = 50, 150, 3


def timed(command: list[str | Path], folder: Path, own_cache: bool = True) -> tuple[float, float, int]:
    """Seconds, peak memory in GB where the system reports it, and the exit status."""
    environment = os.environ | ({"JAXSS_CACHE": str(folder / "cache")} if own_cache else {})
    start = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT
    )
    if not hasattr(os, "wait4"):
        status = process.wait()
        return time.perf_counter() - start, np.nan, status
    _, status, usage = os.wait4(process.pid, 0)
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024), status


@contextlib.contextmanager
def copied(model: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(model, Path(scratch) / "model", copy_function=shutil.copyfile)
        folder.chmod(0o700)
        yield folder


def run_ss3(executable: Path, model: Path, *options: str) -> tuple[float, int]:
    """Seconds, and the number of times that the objective was evaluated."""
    with copied(model) as folder:
        seconds = timed([executable, *options], folder)[0]
        return seconds, int(re.findall(r"N_iterations:? +(\d+)", (folder / "ss_summary.sso").read_text())[0])


def ss3_gradient(executable: Path, model: Path) -> float:
    """Two short runs with every parameter free differ only in their evaluations."""
    (long, many), (short, few) = (
        run_ss3(executable, model, "-nohess", "-phase", str(LAST_PHASE), "-maxfn", str(limit))
        for limit in (SS3_EVALUATIONS, 1)
    )
    return (long - short) / (many - few)


def gradients(model: Path, ss3: Path | None) -> dict[str, float]:
    """The two take turns, so that a slow spell of the machine falls on both."""
    objective = Objective(problem_of(ss.read(model), None))
    start, rounds = objective.layout.start[: objective.layout.count], []
    objective.gradient(start, LAST_PHASE)
    for _ in range(ROUNDS):
        began = time.perf_counter()
        for _ in range(300):
            objective.gradient(start, LAST_PHASE)
        rounds.append([(time.perf_counter() - began) / 300, ss3_gradient(ss3, model) if ss3 else np.nan])
    ours, theirs = 1e3 * np.median(rounds, axis=0)
    return {"parameters": len(start), "gradient, ms": ours, "SS3's, ms": theirs, "times faster": theirs / ours}


def commands(model: Path, ss3: Path | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "jaxss", "fit", model, "--out", "results"]
        (cold, memory, failed), (warm, _, failed_again) = (timed(command, Path(scratch)) for _ in range(2))
    if failed or failed_again:
        sys.exit(f"The fit of {model} failed, so its time means nothing.")
    theirs = run_ss3(ss3, model)[0] if ss3 else np.nan
    return {
        "cold fit, s": cold,
        "warm fit, s": warm,
        "SS3's, s": theirs,
        "cold, times faster": theirs / cold,
        "GB": memory,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--gradient-only", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.ModelWarning)
    for number, model in enumerate(options.folders):
        row = gradients(model, options.ss3) | ({} if options.gradient_only else commands(model, options.ss3))
        if not number:
            print(f"| model | {' | '.join(row)} |\n|---{'|--:' * len(row)}|")
        name = model.parent.name if model.name == "input" else model.name
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in row.values())} |", flush=True)


if __name__ == "__main__":
    main()
