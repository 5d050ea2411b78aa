"""Samples of SS3's reports and bootstrap files for two made-up folders. To record them anew, from the tests folder:

python -m oracle.reports PATH_TO_SS3
"""

import json
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from oracle.cases import CASES
from oracle.figures import write_with_par

RECORD = Path(__file__).with_name("ss3_reports.json")
BOOTSTRAPS, _ROWS_KEPT = 600, 5
_FULL_REPORTS = "control.ss 0 0 2", "control.ss 1 0 1"  # with the par file read
# Selectivity, growth, numbers and M at chosen bins, and the stock without fishing.
_EXTRA = ("control.ss", r"\n0\n999", "\n2\n1 1 -1 2 1 2 1 -1 2 1 2 1 0\n8 15\n1 6\n2 9\n0 5\n999")
FOLDERS = {
    "plain": replace(CASES["plain"], edits=(_EXTRA,), adjustments="4 1 0.5 1 3 0.1 6 3 0.5"),
    "areas": CASES["areas_seasons"],
}
# For each table: its heading, and what the rows that are compared must match. The rest hold words, or differ as
# docs/ss3.md says.
_NUMBERS, _PAST = r"-?\d", r"\d.* TIME "
TABLES = {
    "LIKELIHOOD": r"(?!Crash|\w+_Like)[A-Z]\w+ -?\d",
    "PARAMETERS": _NUMBERS,
    "DERIVED_QUANTITIES": r"(?!Bzero|Dyn_Bzero_201[3-9])\S+ -?\d",
    "MGparm_By_Year_after_adjustments": _NUMBERS,
    "MORPH_INDEXING": _NUMBERS,
    "EXPLOITATION": r"20(0|1[0-2])",
    "TIME_SERIES": _PAST,
    "SPR_SERIES": _PAST,
    "SPAWN_RECRUIT": r"20(0|1[0-2])\d* .* (Main|Late) ",
    "INDEX_2": _NUMBERS,
    "FIT_LEN_COMPS": r"\d+ F",
    "LEN_SELEX": r"(Lsel|Keep|Dead) ",
    "AGE_SELEX": r"(Asel2|F|bodywt) \d 20",
    "NUMBERS_AT_AGE": _PAST,
    "BIOMASS_AT_LENGTH": _PAST,
    "CATCH_AT_AGE": _PAST,
    "BIOLOGY": r"\d+ \d+ \d+ \S+ \S+ \S+ ",
    "Growth_Parameters": _NUMBERS,
    "Biology_at_age_in_endyr": _NUMBERS,
    "AGE_LENGTH_KEY": _NUMBERS,
    "Dynamic_Bzero": _PAST,
}
OWN_TABLES = {
    "plain": {
        "CATCH": r"\d F\d 1 20",
        "DISCARD_OUTPUT": _NUMBERS,
        "MEAN_BODY_WT_OUTPUT": _NUMBERS,
        "DISCARD_AT_AGE": _PAST,
        "SPR/YPR_Profile": r"[1-6] ",
        "Composition_Database": r"(\S+ ){8}[03] (LEN|AGE|L@A|W@A) (\S+ ){8}",
    },
    "areas": {
        "MOVEMENT": _NUMBERS,
        "TAG_Recapture": r"[12] [\d.]+( \S+){4}",
        "Composition_Database": r".* TAG[12] .*_$",
    },
}


def write(name, path, data_files=0):
    """The folder, which starts from its par file."""
    counted = ("starter.ss", r"\n1 0 10 0 1", f"\n1 {data_files} 10 0 1")
    seeded = ("starter.ss", "0 0 -1 0 3.30", "0 0 7 0 3.30")
    case = replace(FOLDERS[name], edits=(*FOLDERS[name].edits, counted, seeded))
    write_with_par(case, path)[1].rename(path / "ss3.par")
    starter = path / "starter.ss"
    starter.write_text(starter.read_text().replace(*_FULL_REPORTS))
    return path


def tables(path, name):
    """The rows of each table that are compared, as words."""
    found, heading = {}, None
    for line in [*(path / "Report.sso").read_text().split("\n"), *(path / "CompReport.sso").read_text().split("\n")]:
        words = line.split()
        if re.match(r"\S+ report:\d|Composition_Database", line):
            heading = words[0]
        elif (pattern := (TABLES | OWN_TABLES[name]).get(heading)) and re.match(pattern, " ".join(words)):
            found.setdefault(heading, []).append(words)
    return found


def sampled(rows):
    return [rows[i] for i in np.linspace(0, len(rows) - 1, _ROWS_KEPT).astype(int)]


def observations(path):
    """Some numbers of each kind in a data file, whatever the order of its rows."""
    from jaxss.io.ss3.data_file import DataFile
    from jaxss.io.ss3.mode import Mode

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = DataFile(path, Mode(True))

    def of(listing, year, *columns):
        rows = listing.rows[listing.rows[:, 0] == year]
        return rows[np.argsort(np.abs(rows[:, 2]), kind="stable")][:, columns].ravel().tolist()

    if len(data.releases.rows):
        group, year, _, _, number = data.recaptures.rows.T
        return {"tags": [number[group == 1].sum(), number[(group == 2) & (year == 2007)].sum()]}
    return {
        "catch": [*of(data.catch, 2005, 3), of(data.catch, -999, 3)[0]],
        "index": of(data.index, 2005, 3),
        "discards": of(data.discards, 2005, 3),
        "mean size": of(data.mean_size, 2003, 5),
        "lengths": of(data.lengths, 2001, 5, 10, 21),
        "ages": of(data.ages, 2001, 8, 11),
        "size at age": of(data.size_at_age, 2001, 9),
    }


def moments(path):
    """By kind: the mean and the sd of each of those numbers, over the bootstrap files."""
    draws = [observations(file) for file in sorted(path.glob("data_boot_*.ss"))]
    by_kind = {kind: np.array([draw[kind] for draw in draws]) for kind in draws[0]}
    return {kind: [x.mean(axis=0).round(6).tolist(), x.std(axis=0).round(6).tolist()] for kind, x in by_kind.items()}


def _record(program, name, path):
    subprocess.run([program, "-maxfn", "0", "-phase", "50", "-nohess"], cwd=path, capture_output=True, check=True)
    rows = {heading: [len(x), *map(" ".join, sampled(x))] for heading, x in tables(path, name).items()}
    expected, third = (observations(path / f"data_{file}.ss") for file in ("expval", "boot_003"))
    return {"tables": rows, "expected": expected, "third bootstrap": third, "bootstraps": moments(path)}


if __name__ == "__main__":
    recorded = {}
    for folder in FOLDERS:
        with tempfile.TemporaryDirectory() as scratch:
            recorded[folder] = _record(
                Path(sys.argv[1]).resolve(), folder, write(folder, Path(scratch), BOOTSTRAPS + 2)
            )
    RECORD.write_text(json.dumps(recorded, indent=1) + "\n")
