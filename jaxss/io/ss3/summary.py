"""The figures in an ss_summary.sso and the par file beside it, whichever program wrote them."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from jaxss.base.errors import InputError
from jaxss.io.files import find, read_bytes

_OBJECTIVE = re.compile(r"Objective function value = *(\S+)")
_NOT_FIGURES = ("Label", "Sum_recdevs")


class Reported(NamedTuple):
    """A parameter as the summary lists it."""

    label: str
    value: float
    active: bool


class Summary(NamedTuple):
    """One run's results, under SS3's labels. `objective` is the par file's, which has more digits."""

    objective: float
    components: dict[str, float]
    parameters: list[Reported]
    quantities: dict[str, float]
    version: str
    input_names: tuple[str, ...]  # of the data and control files


def number(word: str) -> float:
    """NaN for what is no number, such as the -nan(ind) of Windows."""
    try:
        return float(word)
    except ValueError:
        return math.nan


def output_lines(path: Path) -> list[str]:
    return read_bytes(path).decode("latin-1").splitlines()


def find_par(folder: Path) -> Path | None:
    """SS3's par file, under its present name or its earlier one."""
    return find(folder, "ss3.par") or find(folder, "ss.par")


def is_by_ss3(summary: Path) -> bool:
    return "jaxss" not in "".join(output_lines(summary)[:1])


def par_objective(path: Path) -> float:
    found = _OBJECTIVE.search("".join(output_lines(path)[:1]))
    return number(found[1]) if found else math.nan


def read_summary(folder: Path, par: Path | None = None) -> Summary:
    par, path = par or find_par(folder), find(folder, "ss_summary.sso")
    if par is None or path is None:
        raise InputError("SS3's ss3.par and ss_summary.sso are not both here. Run SS3 first.", str(folder))
    lines, section = output_lines(path), ""
    version = re.match(r"#V(\d[\w.]*)", "".join(lines[:1]))
    names = tuple(line.split()[0] for line in lines[:12] if "#_DataFile" in line or "#_Control" in line)
    summary = Summary(par_objective(par), {}, [], {}, version[1] if version else "", names)
    for line in lines:
        words = line.split()
        if line.startswith(("#_LIKELIHOOD", "#_PARAMETERS", "#_Derived_Quantities")):
            section = words[0]
        elif len(words) < 2 or line.startswith("#") or words[0] in _NOT_FIGURES:
            continue
        elif section == "#_LIKELIHOOD":
            summary.components[words[0]] = number(words[1])
        elif section == "#_PARAMETERS":
            summary.parameters.append(Reported(words[0], number(words[1]), "act" in map(str.lower, words[2:])))
        elif section == "#_Derived_Quantities":
            summary.quantities.setdefault(words[0], number(words[1]))
    if "TOTAL_LogL" not in summary.components or not summary.quantities:
        raise InputError("this is not a whole summary. Run SS3 again.", str(path))
    return summary
