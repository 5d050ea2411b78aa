"""Compare jaxss with SS3 on folders whose options are drawn at random.

    python benchmarks/generated.py PATH_TO_SS3 [--seed 0] [--count 500] [--history] [--keep FOLDER]

Folder n is drawn from the seed `seed + n`. SS3 evaluates it without estimating, and jaxss does so with
`as_ss3` at the same parameter values. A folder that SS3 stops at, or finds no finite objective for, is not counted.
A difference is "noted" if jaxss gave a note that it would differ, and "silent" if not.
"""

import argparse
import gc
import itertools
import os
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

os.environ["JAXSS_CACHE"] = ""  # no program is used twice
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import jax
from oracle.figures import write_with_par
from oracle.writer import LAST
from random_cases import random_case

import jaxss as ss
from jaxss.estimation.parameters.component import with_fields
from jaxss.io.ss3.comparison import GROUPS, compare
from jaxss.io.ss3.executable import SS3Stopped, copy_inputs, run_ss3
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import write_outputs
from jaxss.io.ss3.summary import read_summary

HISTORY, NOT_RUN = GROUPS[:3], "not run by SS3"
_SUMMED = ("Crash_Pen", "TOTAL_LogL")


def ss3_run(executable, seed, scratch):
    """SS3's figures, and the par file that it started from.

    One folder in four starts from its control file, and so does one for which SS3 takes no par file of ours.
    """
    try:
        _, par = write_with_par(random_case(seed), scratch / "input")
    except ss.InputError:
        par = None
    if par and seed % 4:
        try:
            copy_inputs(scratch / "input", scratch / "probe", par, report=False)
            return run_ss3(executable, scratch / "probe", timeout=60), scratch / "probe" / "ss3.par"
        except SS3Stopped:
            shutil.rmtree(scratch / "probe")
    copy_inputs(scratch / "input", scratch / "probe", None, report=False)
    return run_ss3(executable, scratch / "probe", timeout=60), None


def outcome(executable, seed, scratch, history_only):
    """And its particulars."""
    try:
        theirs, par = ss3_run(executable, seed, scratch)
    except SS3Stopped as stop:
        return NOT_RUN, str(stop)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            folder = Folder(scratch / "input", par, as_ss3=True)
            needs_advice = not history_only or folder.recruitment.implementation  # whose errors have a penalty
            fit = ss.evaluate(folder.model if needs_advice else with_fields(folder.model, advice=None))
        except ss.InputError as error:
            return "refused", str(error)
    (scratch / "jaxss").mkdir()
    write_outputs(fit, folder, scratch / "jaxss")
    figures = compare(read_summary(scratch / "jaxss"), theirs, LAST)
    faults = [figure for figure in figures if not figure.agrees and (figure.group in HISTORY or not history_only)]
    if not faults:
        return "agrees", ""
    listed = "; ".join(f"{fault.label} {fault.ours:.7g} for {fault.theirs:.7g}" for fault in faults[:5])
    # SS3's summary adds later penalties to these two. Those of the history are in the objective too.
    part = "history" if any(x.group in HISTORY and x.label not in _SUMMED for x in faults) else "advice"
    causes = [str(note.message).split(": ", 1)[1] for note in notes if " differ" in str(note.message)]
    causes += [line for line in repr(fit).splitlines() if " differ" in line and (part == "advice" or "no fish" in line)]
    return (f"{part} noted", f"({causes[0][:50]}) {listed}") if causes else (f"{part} silent", listed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("ss3", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=500, help="of folders that SS3 runs")
    parser.add_argument("--only", type=int, nargs="+", help="these seeds alone")
    parser.add_argument("--history", action="store_true", help="leave out the advice, which takes most of the time")
    parser.add_argument("--keep", type=Path, help="where to keep the folders that do not agree")
    options, tally, start = parser.parse_args(), Counter(), time.process_time()
    gc.set_threshold(200_000)  # tracing makes many objects, and few cycles
    for seed in options.only or itertools.count(options.seed):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                verdict, particulars = outcome(options.ss3, seed, Path(scratch), options.history)
            except Exception:
                verdict, particulars = "crashes", traceback.format_exc(-2)
            if verdict not in ("agrees", NOT_RUN) and options.keep:
                shutil.copytree(scratch, options.keep / str(seed), dirs_exist_ok=True)
        print(f"{seed} {verdict} {particulars}", flush=True)
        tally[verdict] += 1
        if tally.total() % 200 == 0:
            jax.clear_caches()
        if tally.total() - tally[NOT_RUN] == options.count:
            break
    print(", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()))
    print(f"{time.process_time() - start:.0f} s of processor time in jaxss")
    return int(any(not verdict.endswith(("agrees", "noted", NOT_RUN)) for verdict in tally))


if __name__ == "__main__":
    sys.exit(main())
