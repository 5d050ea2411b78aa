"""Times jaxss on SS3 folders, beside SS3 if its executable is given.

python benchmarks/speed.py FOLDER [FOLDER ...] [--ss3 PATH] [--keep DIR]

Leave the machine idle meanwhile. The result is a Markdown table, and docs/benchmarks.md gives the method.
SS3's fits take hours. With --keep their times stay in DIR, and a second call goes on from there.
"""

import argparse
import json
import multiprocessing
import os
import re
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from processes import Timing, copied, name_of, objective_in, timed

LAST_PHASE, SS3_EVALUATIONS = 50, 40
ROUNDS, ENOUGH_SECONDS = 5, 5  # of gradients
MEASURES = ("cold", "cold CPU", "warm", "warm CPU", "refit", "gradient")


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


def in_python(model: Path, edited: Path, ss3: Path | None) -> dict[str, float]:
    """A refit, and gradients. For those the programs take turns, so that a slow spell falls on both."""
    import jaxss as ss

    os.environ["JAXSS_CACHE"] = str(edited.parent / "cache")
    warnings.simplefilter("ignore")
    ss.fit(ss.read(edited), progress=False)
    began = time.perf_counter()
    fit = ss.fit(ss.read(model), progress=False)
    refit, rounds, first = time.perf_counter() - began, [], time.perf_counter()
    if not fit.verdict.converged:
        sys.exit(f"The refit of {model} failed, so its time means nothing.")
    while len(rounds) < ROUNDS and time.perf_counter() - first < ENOUGH_SECONDS:
        began = time.perf_counter()
        for _ in range(200):
            fit._objective.gradient(fit._estimated, LAST_PHASE)
        rounds.append([(time.perf_counter() - began) / 200, ss3_gradient(ss3, model) if ss3 else np.nan])
    ours, theirs = 1e3 * np.median(rounds, axis=0)
    return {"parameters": len(fit._estimated), "refit": refit, "gradient": ours, "SS3's gradient": theirs}


def measure(model: Path, ss3: Path | None) -> dict[str, float]:
    # A child's peak memory counts its parent's, so this process never imports JAX.
    with copied(model) as folder, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        command = [sys.executable, "-m", "jaxss", "fit", folder, "--out", "results"]

        def fitted() -> Timing:
            if (took := timed(command, folder.parent)).status:
                sys.exit(f"The fit of {model} failed, so its time means nothing.")
            return took

        cold, objective = fitted(), objective_in(folder.parent / "results")
        is_rough = "--thorough" in (folder.parent / "results" / "summary.txt").read_text("utf-8")
        worker.submit(edit_a_catch, folder).result()
        warm = fitted()
        found = worker.submit(in_python, model, folder, ss3).result()
    times = {"cold": cold.seconds, "cold CPU": cold.cpu_seconds, "warm": warm.seconds, "warm CPU": warm.cpu_seconds}
    return found | times | {"GB": max(cold.gigabytes, warm.gigabytes), "objective": objective, "rough": is_rough}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    with ThreadPoolExecutor(2) as pool:  # SS3 uses one core
        fits = list(pool.map(lambda model: ss3_fit(options.ss3, model, options.keep), options.folders))
    print("| model | parameters | SS3's fit, s | cold, s | CPU | warm, s | CPU | refit, s | gradient, ms | GB |")
    print(f"|---{'|--:' * 9}|")
    ratios, notes = [], []
    for peer, model in sorted(zip(fits, options.folders, strict=True), key=lambda pair: -pair[0].working):
        row = measure(model, options.ss3)
        ratios.append({name: row.get(f"SS3's {name}", peer.working) / row[name] for name in MEASURES})
        cells = [f"{row[name]:.3g}" + f" ({ratios[-1][name]:.3g}x)" * ("CPU" not in name) for name in MEASURES]
        cells = [name_of(model), str(row["parameters"]), f"{peer.working:.3g}", *cells, f"{row['GB']:.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
        if abs(gap := row["objective"] - peer.objective) > 0.01:
            notes.append(f"{name_of(model)}: the objective differs from SS3's by {gap:+.3f}.")
        notes += [f"{name_of(model)}: the verdict calls for --thorough."] * int(row["rough"])
    means = [np.exp(np.mean([np.log(row[name]) for row in ratios])) for name in MEASURES]
    print(f"| **geometric mean** | | | {' | '.join(f'**{mean:.3g}x**' for mean in means)} | |", *notes, sep="\n")


if __name__ == "__main__":
    main()
