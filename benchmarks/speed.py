"""Times jaxss on SS3 folders, beside SS3 if its executable is given.

python benchmarks/speed.py FOLDER [FOLDER ...] [--ss3 PATH] [--keep DIR] [--gradients]

Leave the machine idle meanwhile. The result is a Markdown table, and docs/benchmarks.md gives the method.
SS3's fits take hours. With --keep their times stay in DIR, and a second call goes on from there.
"""

import argparse
import json
import os
import re
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from processes import Timing, copied, name_of, objective_in, timed, with_worker

LAST_PHASE, SS3_EVALUATIONS = 50, 40
ROUNDS, ENOUGH_SECONDS = 5, 5  # of gradients
MEASURES = ("cold", "cold CPU", "warm", "warm CPU")


class PeerRun(NamedTuple):
    """One run of SS3."""

    seconds: float = np.nan
    cpu_seconds: float = np.nan
    evaluations: int = 0
    objective: float = np.nan

    @property
    def working(self) -> float:
        """Its CPU seconds where they are known, so that waiting for a core does not count against SS3."""
        return float(np.fmin(self.seconds, self.cpu_seconds))


def run_ss3(executable: Path, model: Path, *options: str) -> PeerRun:
    with copied(model) as folder:
        took = timed([executable, *options], folder)
        evaluations = int(re.findall(r"N_iterations:? +(\d+)", (folder / "ss_summary.sso").read_text())[0])
        return PeerRun(took.seconds, took.cpu_seconds, evaluations, objective_in(folder))


def ss3_fit(executable: Path | None, model: Path, keep: Path | None) -> PeerRun:
    kept = keep and keep / f"{name_of(model)}.json"
    if kept and kept.exists():
        return PeerRun(*json.loads(kept.read_text()))
    if executable is None:
        return PeerRun()
    run = run_ss3(executable, model)
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(run))
    return run


def ss3_gradient(executable: Path, model: Path) -> float:
    """Two short runs with every parameter free differ only in their evaluations."""
    long, short = (
        run_ss3(executable, model, "-nohess", "-phase", str(LAST_PHASE), "-maxfn", str(limit))
        for limit in (SS3_EVALUATIONS, 1)
    )
    extra = long.evaluations - short.evaluations
    return (long.working - short.working) / extra if extra > 0 else np.nan


def edit_a_catch(folder: Path) -> None:
    """Raise the greatest catch of one fishery by 1 %, in the data file."""
    import jaxss as ss

    warnings.simplefilter("ignore", ss.ModelWarning)
    table = next(fleet.catch for fleet in ss.read(folder).fleets if len(getattr(fleet, "catch", None) or ()))
    path, number = Path(table.source), table.lines[table.numbers("catch").argmax()] - 1
    lines = path.read_text("latin-1").split("\n")
    year, season, fleet, catch, *rest = lines[number].split()
    lines[number] = " ".join([year, season, fleet, repr(1.01 * float(catch)), *rest])
    path.write_text("\n".join(lines), "latin-1")


def gradients(model: Path, ss3: Path | None) -> np.ndarray:
    """In milliseconds: ours and SS3's. The programs take turns, so that a slow spell falls on both."""
    import jaxss as ss

    warnings.simplefilter("ignore")
    fit, rounds = ss.fit(ss.read(model), progress=False), []
    first = time.perf_counter()
    while len(rounds) < ROUNDS and time.perf_counter() - first < ENOUGH_SECONDS:
        began = time.perf_counter()
        for _ in range(200):
            fit._objective.gradient(fit._estimated, LAST_PHASE)
        rounds.append([(time.perf_counter() - began) / 200, ss3_gradient(ss3, model) if ss3 else np.nan])
    return 1e3 * np.median(rounds, axis=0)


def print_gradients(models: list[Path], ss3: Path | None) -> None:
    print("| model | gradient, ms |\n|---|--:|")
    ratios = []
    for model in models:
        ours, theirs = gradients(model, ss3)
        ratios.append(theirs / ours)
        print(f"| {name_of(model)} | {ours:.3g} ({ratios[-1]:.3g}x) |", flush=True)
    print(f"| **geometric mean** | **{np.exp(np.log(ratios).mean()):.3g}x** |")


def measure(model: Path) -> dict[str, float]:
    with copied(model) as folder, with_worker(folder.parent) as run:
        results = folder.parent / "results"

        def fitted() -> Timing:
            if (took := run([sys.executable, "-m", "jaxss", "fit", folder, "--out", results])).status:
                sys.exit(f"The fit of {model} failed, so its time means nothing.")
            return took

        cold, objective = fitted(), objective_in(results)
        is_rough = "--thorough" in (results / "summary.txt").read_text("utf-8")
        parameters = int(re.findall(r"parameters = (\d+)", (results / "ss3.par").read_text())[0])
        with mock.patch.dict(os.environ):  # importing JAX sets variables, which would call for another worker
            edit_a_catch(folder)
        warm = fitted()
    times = {"cold": cold.seconds, "cold CPU": cold.cpu_seconds, "warm": warm.seconds, "warm CPU": warm.cpu_seconds}
    return times | {"parameters": parameters, "GB": warm.gigabytes, "objective": objective, "rough": is_rough}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--gradients", action="store_true", help="time gradients, and not fits")
    options = parser.parse_args()
    if options.gradients:
        return print_gradients(options.folders, options.ss3)
    with ThreadPoolExecutor(2) as pool:  # SS3 uses one core
        fits = list(pool.map(lambda model: ss3_fit(options.ss3, model, options.keep), options.folders))
    print("| model | parameters | SS3's fit, s | cold, s | CPU | warm, s | CPU | GB |")
    print(f"|---{'|--:' * 7}|")
    ratios, notes = [], []
    for peer, model in sorted(zip(fits, options.folders, strict=True), key=lambda pair: -pair[0].working):
        row = measure(model)
        ratios.append({name: peer.working / row[name] for name in MEASURES})
        cells = [f"{row[name]:.3g}" + f" ({ratios[-1][name]:.3g}x)" * ("CPU" not in name) for name in MEASURES]
        cells = [name_of(model), str(row["parameters"]), f"{peer.working:.4g}", *cells, f"{row['GB']:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
        if abs(gap := row["objective"] - peer.objective) > 0.01:
            notes.append(f"{name_of(model)}: the objective differs from SS3's by {gap:+.3f}.")
        notes += [f"{name_of(model)}: the verdict calls for --thorough."] * int(row["rough"])
    means = [np.exp(np.mean([np.log(row[name]) for row in ratios])) for name in MEASURES]
    print(f"| **geometric mean** | | | {' | '.join(f'**{mean:.3g}x**' for mean in means)} | |", *notes, sep="\n")


if __name__ == "__main__":
    main()
