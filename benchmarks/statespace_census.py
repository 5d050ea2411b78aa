"""Run jaxss on the public SAM and ASAP assessments of statespace_census.tsv, and say how many agree.

    python benchmarks/statespace_census.py --work FOLDER [--clones FOLDER] [--batch N] [NAME ...]

The list holds each peer's answer, so no R is needed. Its tests are:

    saved   A fit that SAM saved. jaxss fits it again, from SAM's estimates.
    folder  SAM and jaxss each fit the folder's files, from their own starting values.
    start   An ASAP file. WHAM's joint objective at the file's starting values, with all recruits at the first year's.
            WHAM scales a logistic curve otherwise, so its F and q were scaled to give the same F and q at age.
"""

import argparse
import csv
import posixpath
import subprocess
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from census import OUTCOMES, admits, git
from statespace import wham_constant

import jaxss as ss

OBJECTIVE, BIOMASS, AT_START = 0.01, 1e-3, 1e-6  # the greatest differences that agree. The last two are relative.
INPUTS = (".dat", ".txt", ".cfg", ".csv")


class Entry(NamedTuple):
    """`without` lists the files of rival settings, with commas. `first_sight` is the outcome before any mending."""

    name: str
    batch: str
    repo: str
    commit: str
    path: str
    without: str
    test: str
    objective: str
    last_ssb: str
    first_sight: str


def collect(entry: Entry, clones: Path, download: bool, into: Path) -> Path:
    """The file, or the folder's files of input."""
    clone, home = clones / entry.repo, entry.path if entry.test == "folder" else posixpath.dirname(entry.path)
    if download and not clone.exists():
        url = f"https://github.com/{entry.repo}"
        subprocess.run(["git", "clone", "--quiet", "--bare", "--filter=blob:none", url, str(clone)], check=True)
    paths = git(clone, "ls-tree", "-rz", "--name-only", entry.commit, "--", entry.path).decode().split("\0")
    for path in filter(None, paths):
        target = into / posixpath.relpath(path, home or ".")
        wanted = entry.test != "folder" or path.lower().endswith(INPUTS)
        if wanted and not set(entry.without.split(",")) & set(target.relative_to(into).parts) and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(git(clone, "show", f"{entry.commit}:{path}"))
    return into / posixpath.relpath(entry.path, home or ".")


def difference(entry: Entry, model: ss.Model) -> tuple[bool, str]:
    """Whether the two agree, and by how much they differ."""
    stated = float(entry.objective)
    if entry.test == "start":
        recruits = ss.Param(model.process_error.log_initial.start[0])
        terms = ss.evaluate(ss.change(model, {"process_error.log_recruits": recruits})).components
        # That component is of next year's recruits alone, which WHAM lacks.
        found = terms.value[terms.component != "random_effects"].sum() + wham_constant(model)
        return abs(found / stated - 1) < AT_START, f"objective {found / stated - 1:+.1e} of WHAM's"
    fit = ss.fit(model, progress=False)
    gap, ratio = fit.objective - stated, float(fit.results.spawning_biomass[-1]) / float(entry.last_ssb) - 1
    if not fit.verdict.converged:
        warnings.warn(f"the answer will differ: {fit.verdict}", stacklevel=1)
    said = f"objective {gap:+.1e}, last SSB {ratio:+.1e}" + ", not converged" * (not fit.verdict.converged)
    return abs(gap) < OBJECTIVE and abs(ratio) < BIOMASS, said


def score(entry: Entry, path: Path) -> tuple[str, str]:
    """The outcome and its reason."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            agrees, reason = difference(entry, ss.read(path))
        except Exception as error:  # a crash is a refusal too, and must not end the census
            return "refused", str(error) if isinstance(error, ss.InputError) else f"a crash: {error!r:.200}"
    return "agree" if agrees else "noted" if admits([str(x.message) for x in caught]) else "silent", reason


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--clones", type=Path, help="local clones, as FOLDER/owner/name: nothing is then downloaded")
    parser.add_argument("--batch", action="append", help="score this batch only")
    options = parser.parse_args()
    with Path(__file__).with_suffix(".tsv").open(encoding="utf-8", newline="") as listing:
        entries = [Entry(**row) for row in csv.DictReader(listing, delimiter="\t")]
    if unknown := set(options.names) - {entry.name for entry in entries}:
        parser.error(f"not in the list: {', '.join(sorted(unknown))}")
    totals: dict[str, Counter[str]] = {}
    for entry in entries:
        if entry.name not in (options.names or [entry.name]) or entry.batch not in (options.batch or [entry.batch]):
            continue
        start, clones = time.process_time(), options.clones or options.work / "clones"
        outcome, reason = score(entry, collect(entry, clones, not options.clones, options.work / entry.name))
        for batch in (entry.batch, "all"):
            totals.setdefault(batch, Counter()).update([outcome])
        print(f"{outcome:<8}{entry.batch} {entry.name} ({time.process_time() - start:.0f} s) {reason}", flush=True)
    for batch, counts in sorted(totals.items()):
        print(f"batch {batch}:", ", ".join(f"{counts[kind]} {kind}" for kind in OUTCOMES))


if __name__ == "__main__":
    main()
