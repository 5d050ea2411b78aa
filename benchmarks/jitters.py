"""How often jaxss and SS3 reach the best objective, from the same jittered starts.

python benchmarks/jitters.py FOLDER [FOLDER ...] --keep DIR [--ss3 PATH] [--starts 20]

The runs take hours, so their results stay in DIR, and a second call goes on from there.
"""

import argparse
import json
import shutil
import subprocess
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from processes import READS_PAR, copy_model, name_of, objective_in, with_starter

import jaxss as ss
from jaxss.estimation.inference.cores import CORES
from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import write_outputs

AMOUNT, SAME = 0.1, 0.01


def prepare(model: Path, seed: int, place: Path) -> None:
    """A copy of the model that starts from jittered values, which start.par keeps."""
    copy_model(model, place)
    folder = Folder(model, None)
    layout = Layout(folder.model)
    values, n = layout.start.copy(), layout.count
    values[:n] = jittered(values[:n], layout.lower[:n], layout.upper[:n], AMOUNT, seed)
    write_outputs(ss.evaluate(layout.with_starts(values)), folder, place)
    with_starter(place, {READS_PAR: "1"})
    shutil.copyfile(place / "ss3.par", place / "start.par")


def by_ss3(executable: Path | None, place: Path) -> float:
    """Infinite if it failed, and NaN if it has not been run."""
    kept = place / "objective.txt"
    if executable and not kept.exists():
        shutil.copyfile(place / "start.par", place / "ss3.par")
        (place / "ss_summary.sso").unlink(missing_ok=True)
        subprocess.run([executable, "-nohess"], cwd=place, capture_output=True, check=False)
        finished = (place / "ss_summary.sso").exists()
        kept.write_text(str(objective_in(place)) if finished else "inf")
    return float(kept.read_text()) if kept.exists() else np.nan


class Outcome(NamedTuple):
    objective: float
    seconds: float
    calls_for_more: bool


def by_jaxss(model: Path, place: Path, thorough: bool) -> Outcome:
    kept, began = place / f"jaxss{'_thorough' * thorough}.json", time.perf_counter()
    if not kept.exists():
        try:
            fit = ss.fit(ss.read(model, par=place / "start.par"), thorough=thorough, progress=False)
            found = Outcome(fit.objective, time.perf_counter() - began, "--thorough" in str(fit.verdict))
        except ss.InputError:
            found = Outcome(np.inf, np.nan, False)
        kept.write_text(json.dumps(found))
    return Outcome(*json.loads(kept.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--starts", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| model | best objective | plain | thorough | SS3 | misses told | thorough fit, s |")
    print(f"|---{'|--:' * 6}|")
    for model in options.folders:
        name = name_of(model)
        places = [options.keep / name / str(seed) for seed in range(options.starts)]
        for seed, place in enumerate(places):
            if not (place / "start.par").exists():
                prepare(model, seed, place)
        with ThreadPoolExecutor(CORES) as pool:
            theirs = np.array(list(pool.map(lambda place: by_ss3(options.ss3, place), places)))
        plain = [by_jaxss(model, place, False) for place in places]
        best = np.nanmin([*theirs, *(fit.objective for fit in plain)])
        # A thorough fit begins with the plain one and never ends higher, so only the misses are run.
        missed = [seed for seed, fit in enumerate(plain) if fit.objective >= best + SAME]
        thorough = [by_jaxss(model, places[seed], True) if seed in missed else fit for seed, fit in enumerate(plain)]
        ends = [*(np.array([fit.objective for fit in fits]) for fits in (plain, thorough)), theirs]
        best = np.nanmin(ends)
        cells = [f"{np.sum(found < best + SAME)} of {np.sum(~np.isnan(found))}" for found in ends]
        cells.append(f"{sum(plain[seed].calls_for_more for seed in missed)} of {len(missed)}")
        cells.append(f"{np.nanmedian([thorough[seed].seconds for seed in missed]):.0f}" if missed else "")
        print(f"| {name} | {best:.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
