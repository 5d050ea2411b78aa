"""Any one slip in an ICES or ASAP file gives another model, a note that names its line, or an error with a line."""

import re
import warnings

import numpy as np
import pytest
import test_asap
import test_ices

import jaxss as ss
from jaxss.io.toml_writer import model_text

SETTINGS = """$minAge: 1; $maxAge: 4; $maxAgePlusGroup: 1 0 0; $keyLogFsta: 0 1 2 2; -1 -1 -1 -1; -1 -1 -1 -1
    $keyLogFpar: -1 -1 -1 -1; 0 1 1 -1; 2 -1 -1 -1; $keyVarF: 0 0 1 1; -1 -1 -1 -1; -1 -1 -1 -1; $keyVarLogN: 0 1 1 1
    $keyVarObs: 0 0 1 1; 2 2 2 -1; 3 -1 -1 -1; $keyBiomassTreat: -1 -1 5; $fbarRange: 2 3; $fracMixObs: 0 0 0
    $noScaledYears: 1; $keyScaledYears: 2003; $keyParScaledYA: 0 0 1 1; $keyStockWeightMean: NA NA NA NA; $corFlag: 2"""
NUMBER = re.compile(r"-?[\d.]+(e[-+]\d+)?")


def reading(path):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        return model_text(ss.read(path)), {str(note.message) for note in notes}


def names_line(note, file, line):
    spans = re.findall(r"(\d+)(?:-(\d+))?", " ".join(re.findall(r"lines? ([-\d, ]+)", note)))
    return file.name in note and any(int(first) <= line <= int(last or first) for first, last in spans)


def slips(file, count, seed, is_idle):
    """Writes each in turn, and gives its line. A changed number is never the same, nor a mark for none."""
    random, lines = np.random.default_rng(seed), file.read_text().splitlines()
    places = [(i, j) for i, x in enumerate(lines) for j, word in enumerate(x.split()) if NUMBER.fullmatch(word)]
    places = [(i, j) for i, j in places if lines[i][0] != "#" and not is_idle(lines, i, j)]
    for i, j in random.choice(places, count):
        words, kind = lines[i].split(), random.choice(["change", "change", "add", "drop", "add line", "drop line"])
        other = f"{max(float(words[j]), 0) + random.choice([1, 7, 0.25]):.12g}"
        edits = {"change": [other], "add": [other, words[j]], "drop": []}
        new = (
            [" ".join(words[:j] + edits[kind] + words[j + 1 :])] if kind in edits else [lines[i]] * 2 * ("add" in kind)
        )
        file.write_text("\n".join(lines[:i] + new + lines[i + 1 :]) + "\n")
        yield i + 1, f"{kind}: {lines[i]!r} to {new}"
    file.write_text("\n".join(lines) + "\n")


def unaccounted(path, file, count, is_idle):
    (model, usual), silent = reading(path), []
    for line, slip in slips(file, count, len(file.read_bytes()), is_idle):
        try:
            found, notes = reading(path)
        except ss.InputError as error:
            told = re.search(r"\.(dat|cfg), line \d+: ", str(error))
        else:
            named = any(names_line(note, file, line) for note in notes)
            # Only a changed number may pass with no new note, or it would move others from their places.
            told = (named or found != model) if slip.startswith("change") else notes - usual
        silent += [] if told else [f"line {line}, {slip}"]
    return silent


@pytest.mark.parametrize("name", ["cn.dat", "cw.dat", "sw.dat", "nm.dat", "mo.dat", "pf.dat", "survey.dat", "conf.cfg"])
def test_each_slip_in_an_ices_folder_is_accounted_for(name, tmp_path):
    def is_label(lines, i, _):
        return (i == 1 and name not in ("survey.dat", "conf.cfg")) or lines[i].startswith("Whole")

    folder = test_ices.folder(tmp_path, settings=re.sub(r"\n +", "\n", SETTINGS), indices=1)
    assert unaccounted(folder, folder / name, 80 if name[:2] in ("su", "co") else 30, is_label) == []


def test_each_slip_in_an_asap_file_is_accounted_for(tmp_path):
    def is_filler(lines, i, j):
        """The table of selectivity has rows for every curve. A phase counts by its sign, and a CV by its lambda."""
        if lines[i].startswith("2004 0 ") and j == 2:  # the CV of a missing index
            return True
        head = max(k for k in range(i) if lines[k][0] == "#")
        own = {"# block 1": range(4), "# block 2": (4, 5), "# index gear": (4, 5)}.get(lines[head])
        return (own and (i - head - 1 not in own or j % 2)) or (
            lines[head][:8] == "# the CV" and lines[head - 1] == "0"
        )

    file = test_asap.written(tmp_path)
    assert unaccounted(file, file, 250, is_filler) == []
