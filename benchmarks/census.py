"""Run jaxss and SS3 on the public assessments of census.tsv, and say how many agree.

    python benchmarks/census.py --ss3 PATH --work FOLDER [--clones FOLDER] [--batch N] [--round-trip] [NAME ...]

The assessments and SS3's answers are kept in the work folder, so SS3 runs once for each. With --round-trip, each
goes to TOML and back to an SS3 folder, and SS3's answer for that is set beside its answer for the original.
"""

import argparse
import csv
import io
import posixpath
import re
import shutil
import subprocess
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import numpy as np

import jaxss
from jaxss import InputError, evaluate
from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.comparison import OBJECTIVE, Figure, compare, differences
from jaxss.io.ss3.executable import SS3Stopped, copy_inputs, run_ss3, starter_words
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import write_outputs
from jaxss.io.ss3.summary import Summary, find_par, read_summary

OUTCOMES = ("agree", "noted", "refused", "silent")
FILES = ("forecast.ss", "wtatage.ss", "profilevalues.ss", "ss3.par", "ss.par")
DEVIATIONS = {  # the par file's heading, and the summary's labels
    "recdev_early": "Early_", "recdev1": "Main_", "recdev2": "Main_", "Fcast_recruitments": "Late_|ForeRecr",
    "parm_dev": ".*_DEV|.*_ARDEV",
}  # fmt: skip
TIMEOUT = 600  # seconds for one run of SS3


class Entry(NamedTuple):
    """`path` may lead into a zip file after a "!". `renames` lists "published>needed" with commas."""

    name: str
    batch: str
    repo: str
    commit: str
    path: str
    renames: str


class Run(NamedTuple):
    folder: Folder
    notes: list[str]


def git(clone: Path, *arguments: str) -> bytes:
    return subprocess.run(["git", "-C", str(clone), *arguments], capture_output=True, check=True).stdout


def published(entry: Entry, clone: Path) -> tuple[list[str], Callable[[str], bytes]]:
    """The paths of the commit or zip file that holds an assessment, and a reader of them."""
    if "!" in entry.path:
        archive = zipfile.ZipFile(io.BytesIO(git(clone, "show", f"{entry.commit}:{entry.path.partition('!')[0]}")))
        return archive.namelist(), archive.read
    paths = git(clone, "ls-tree", "-rz", "--name-only", entry.commit).decode(errors="replace").split("\0")
    return paths, lambda path: git(clone, "show", f"{entry.commit}:{path}")


def collect(entry: Entry, clones: Path, download: bool, into: Path) -> None:
    clone = clones / entry.repo
    if download and not clone.exists():
        url = f"https://github.com/{entry.repo}"
        subprocess.run(["git", "clone", "--quiet", "--bare", "--filter=blob:none", url, str(clone)], check=True)
    paths, read = published(entry, clone)
    by_name = {path.lower(): path for path in paths}
    renamed = dict(pair.split(">")[::-1] for pair in entry.renames.split(",") if ">" in pair)

    def copy(name: str) -> None:
        path = posixpath.normpath(posixpath.join(entry.path.rpartition("!")[2], renamed.get(name, name))).lower()
        if path in by_name:
            (into / Path(name).name).write_bytes(read(by_name[path]))

    into.mkdir(parents=True, exist_ok=True)
    copy("starter.ss")
    for name in (*starter_words(into)[:2], *FILES):
        copy(name)


def perturbed(par: str, start: Summary) -> str:
    """A par file with seeded values for the deviations that are estimated, which SS3 starts at zero."""
    random, lines = np.random.default_rng(0), par.splitlines()
    for at, line in enumerate(lines[:-1]):
        labels = DEVIATIONS.get(re.sub(r"[# :]|\[\d+\]", "", line))
        if labels and any(p.active and re.match(labels, p.label) for p in start.parameters):
            values = np.array(lines[at + 1].partition("#")[0].split(), float)
            if len(values) > 1:
                # Far values are drawn in: SS3 centres after bounding, and cannot repeat a point at a bound.
                noise = random.normal(0, 0.15, len(values)) - 0.2 * values * (np.abs(values) > 3)
                lines[at + 1] = " ".join(map(str, values + noise - noise.mean()))
    return "\n".join(lines) + "\n"


def probe(ss3: Path, case: Path) -> None:
    """SS3's answer at the folder's own par file if that fits it, and else away from the control file's zeros."""
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)

        def run(name: str, par: Path | None, *options: tuple[str, ...]) -> Summary:
            copy_inputs(case / "input", scratch / name, par, report=name in ("own", "moved"))
            return run_ss3(ss3, scratch / name, *options, timeout=TIMEOUT)

        used = "own"
        try:
            if (own := find_par(case / "input")) is None or "checksum999" not in own.read_text("latin-1"):
                raise SS3Stopped("no par file that SS3 can check")
            run(used, own)
        except SS3Stopped:
            used, first = "moved", "start"
            start = run(first, None)
            if start.components.get("Crash_Pen", 0) + start.components.get("Catch", 0) > 100:  # a collapsed stock
                start = run(first := "steps", None, ("-maxfn", "10", "-nohess"))
            (scratch / "moved.par").write_text(perturbed((scratch / first / "ss3.par").read_text(), start))
            run(used, scratch / "moved.par")
        (case / "probe").mkdir()
        for name in ("ss3.par", "ss_summary.sso", "Report.sso"):
            shutil.copyfile(scratch / used / name, case / "probe" / name)


def read(case: Path, as_ss3: bool) -> Run:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        folder = Folder(case / "input", case / "probe" / "ss3.par", as_ss3)
    return Run(folder, [str(warning.message) for warning in caught])


def admits(notes: list[str], fit: Fit | None = None) -> bool:
    """Whether the user is told that SS3's answer differs."""
    lines = notes + (repr(fit).splitlines() if fit else [])
    return any(re.search(r"--as-ss3|will differ|are left out", line) for line in lines)


def describe(found: list[Figure]) -> str:
    return f"{found[0]} ({', '.join(f'{n} in {group}' for group, n in Counter(f.group for f in found).items())})"


def read_back(ss3: Path, case: Path, fit: Fit, folder: Folder, theirs: Summary) -> str:
    """What goes wrong when SS3 starts from the par file that jaxss writes."""
    with tempfile.TemporaryDirectory() as temporary:
        write_outputs(fit, folder, Path(temporary))
        copy_inputs(case / "input", Path(temporary, "back"), Path(temporary, "ss3.par"), report=False)
        try:
            again = run_ss3(ss3, Path(temporary, "back"), timeout=TIMEOUT).objective
        except SS3Stopped as error:
            return str(error)
    figure = Figure("objective", "the objective from our par file", again, theirs.objective, OBJECTIVE)
    return "" if figure.agrees else str(figure)


def score(ss3: Path, case: Path) -> tuple[str, str, str | None]:
    """The outcome, its reason, and the fault in reading back the par file, if one was written."""
    theirs = read_summary(case / "probe")
    try:
        exact, plain = read(case, True), read(case, False)
        fit = evaluate(exact.folder.model)
        found, back = differences(fit, exact.folder, theirs), read_back(ss3, case, fit, exact.folder, theirs)
        if found:
            return "noted" if admits(exact.notes, fit) else "silent", describe(found), back
        if not admits(plain.notes) and not eqx.tree_equal(exact.folder.model, plain.folder.model):
            fit = evaluate(plain.folder.model)
            if (found := differences(fit, plain.folder, theirs)) and not admits([], fit):
                return "silent", f"without --as-ss3, {describe(found)}", back
    except Exception as error:  # a crash is a refusal too, and must not end the census
        return "refused", str(error) if isinstance(error, InputError) else f"a crash: {error!r:.200}", None
    return "agree", "", back


def round_trip(ss3: Path, case: Path) -> tuple[str, str, None]:
    """The outcome and its reason."""
    with tempfile.TemporaryDirectory() as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        toml, back, scratch = (Path(temporary, name) for name in ("model.toml", "back", "run"))
        try:
            jaxss.write(model := read(case, True).folder.model, toml)
            jaxss.write(jaxss.read(toml), back, to="ss3")
            copy_inputs(back, scratch, find_par(back), report=False)
            again = run_ss3(ss3, scratch, timeout=TIMEOUT)
        except InputError as error:
            return "silent" if isinstance(error, SS3Stopped) else "refused", str(error), None
    found = [figure for figure in compare(again, read_summary(case / "probe"), model.last_year) if not figure.agrees]
    return ("silent", describe(found), None) if found else ("agree", "", None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--ss3", type=Path, required=True, help="SS3 3.30.25, with bounds checks")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--clones", type=Path, help="local clones, as FOLDER/owner/name: nothing is then downloaded")
    parser.add_argument("--batch", action="append", help="score this batch only")
    parser.add_argument("--collect", action="store_true", help="get the folders and SS3's answers, and stop")
    parser.add_argument("--round-trip", action="store_true", help="score the way back to SS3")
    options = parser.parse_args()
    judge = round_trip if options.round_trip else score
    with Path(__file__).with_suffix(".tsv").open(encoding="utf-8", newline="") as listing:
        entries = [Entry(**row) for row in csv.DictReader(listing, delimiter="\t")]
    if unknown := set(options.names) - {entry.name for entry in entries}:
        parser.error(f"not in the list: {', '.join(sorted(unknown))}")
    totals: dict[str, Counter[str]] = {}
    for entry in entries:
        if entry.name not in (options.names or [entry.name]) or entry.batch not in (options.batch or [entry.batch]):
            continue
        case, start = options.work / entry.name, time.perf_counter()
        try:
            if not (case / "probe").exists():
                collect(entry, options.clones or options.work / "clones", not options.clones, case / "input")
                probe(options.ss3, case)
        except (InputError, subprocess.CalledProcessError) as error:
            outcome, reason, back = "not run", str(error), None
        else:
            outcome, reason, back = ("ready", "", None) if options.collect else judge(options.ss3, case)
        for batch in (entry.batch, "all"):
            totals.setdefault(batch, Counter()).update([outcome, *["par read back"] * (back == "")])
        reason += f" PAR NOT READ BACK: {back}" if back else ""
        print(f"{outcome:<8}{entry.batch} {entry.name} ({time.perf_counter() - start:.0f} s) {reason}", flush=True)
    for batch, counts in sorted(totals.items()):
        print(f"batch {batch}:", ", ".join(f"{counts[kind]} {kind}" for kind in dict.fromkeys([*OUTCOMES, *counts])))


if __name__ == "__main__":
    main()
