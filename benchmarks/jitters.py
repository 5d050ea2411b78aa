"""How often jaxss and SS3 reach the best objective, from the same jittered starts.

python benchmarks/jitters.py FOLDER [FOLDER ...] --keep DIR [--ss3 PATH] [--starts 20]

SS3's runs take hours, so they stay in DIR, and a second call goes on from there.
"""

import argparse
import re
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from processes import READS_PAR, copy_model, name_of, with_starter

import jaxss as ss
from jaxss.estimation.inference.jitter import jittered
from jaxss.estimation.inference.objective import CORES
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
        kept.write_text(
            re.findall(r"function value = (\S+)", (place / "ss3.par").read_text())[0] if finished else "inf"
        )
    return float(kept.read_text()) if kept.exists() else np.nan


def by_jaxss(model: Path, place: Path) -> ss.Fit | None:
    try:
        return ss.fit(ss.read(model, par=place / "start.par"), progress=False)
    except ss.InputError:
        return None


def thoroughly(fits: list[ss.Fit | None], best: float) -> tuple[np.ndarray, list[float]]:
    """The objectives, and the seconds of each search. One never ends higher, so only the fits that missed go on."""
    found, seconds = [], []
    for fit in fits:
        if fit and fit.objective >= best + SAME:
            began = time.perf_counter()
            fit = ss.fit(fit, thorough=True, progress=False)
            seconds.append(time.perf_counter() - began)
        found.append(fit.objective if fit else np.inf)
    return np.array(found), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--starts", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| model | best objective | plain fit | thorough | its extra time, s | SS3 |\n|---|--:|--:|--:|--:|--:|")
    for model in options.folders:
        name = name_of(model)
        places = [options.keep / name / str(seed) for seed in range(options.starts)]
        for seed, place in enumerate(places):
            if not (place / "start.par").exists():
                prepare(model, seed, place)
        with ThreadPoolExecutor(CORES) as pool:
            theirs = np.array(list(pool.map(lambda place: by_ss3(options.ss3, place), places)))
        fits = [by_jaxss(model, place) for place in places]
        plain = np.array([fit.objective if fit else np.inf for fit in fits])
        thorough, seconds = thoroughly(fits, np.nanmin([plain, theirs]))
        best = np.nanmin([thorough, theirs])
        cells = [f"{np.sum(found < best + SAME)} of {np.sum(~np.isnan(found))}" for found in (plain, thorough, theirs)]
        cells.insert(2, f"{np.median(seconds):.0f}" if seconds else "")
        print(f"| {name} | {best:.2f} | {' | '.join(cells)} |", flush=True)
        told = [fit is not None and "--thorough" in str(fit.verdict) for fit in fits]
        print(
            f"plain {plain.round(2)}\nthorough {thorough.round(2)}\ncalled for {np.array(told, int)}", file=sys.stderr
        )


if __name__ == "__main__":
    main()
