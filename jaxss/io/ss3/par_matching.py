"""Starting values from a par file of the model as it was before a peel or a new year of data.

A par file has no labels. They come from the ss_summary.sso beside it, if that is of the same run.
Without one, each series of deviations or F is taken to begin in the same year as before.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ss3.par_file import ParValues, Value
from jaxss.io.ss3.parameter_lines import BLOCKS, Line, ParameterLines
from jaxss.io.ss3.summary import read_summary

_RECRUITMENT = ("recdev_early", "recdev1", "recdev2", "Fcast_recruitments")
_ERA = re.compile(r"^(Early|Main|Late)_(RecrDev_)?|^ForeRecr_")
_YEAR = re.compile(r"_YR_(\d+)_")
_REMEDY = "Use a par file of this model, or put the ss_summary.sso of its run beside it, for the names."


def _by_label(par: ParValues) -> dict[str, list[Value]] | None:
    try:
        listed = read_summary(Path(par.source).parent, Path(par.source)).parameters
    except InputError:
        return None
    if (values := par.in_order(len(listed))) is None:
        return None
    # The summary has SS3's own value for the few that it computes, such as a floating catchability.
    if np.isclose([p.value for p in listed], [v.number for v in values], rtol=1e-4, atol=1e-8).mean() < 0.9:
        return None
    found: dict[str, list[Value]] = {}
    for parameter, value in zip(listed, values, strict=True):
        found.setdefault(_ERA.sub("", parameter.label), []).append(value)
    return found


def _earlier_f(lines: list[Line], count: int) -> list[Line]:
    """The F lines up to the year that leaves `count` of them, or none if there is no such year."""
    years = np.array([int(found[1]) if (found := _YEAR.search(line.label)) else 0 for line in lines])
    last = next((year for year in np.unique(years) if (years <= year).sum() == count), -1)
    return [line for line, year in zip(lines, years, strict=True) if year <= last]


def _by_year(par: ParValues, parms: ParameterLines, block: str, lines: list[Line]) -> Iterator[tuple[Line, Value]]:
    values = par.under(block)
    if block in _RECRUITMENT[1:]:
        series = [line for line in parms.lines if line.block in _RECRUITMENT[1:]]
        yield from zip(series, [*par.under("recdev1"), *par.under("Fcast_recruitments")], strict=False)
    elif block == "Fcast_impl_error":
        return  # its first year has moved, and the file does not say from where
    elif block == "F_rate":
        yield from zip(_earlier_f(lines, len(values)), values, strict=False)
    else:
        vectors = [vector for vector in parms.vectors if vector and vector[0].block == block]
        if block != "parm_dev" or len(vectors) != len(par.vectors(block)):
            where = values[-1].where if values else par.source
            raise InputError(f"{block} has {len(values)} values, and the model has {len(lines)}. {_REMEDY}", where)
        for vector, given in zip(vectors, par.vectors(block), strict=True):
            yield from zip(vector, given, strict=False)


def _listed(lines: Sequence[Line]) -> str:
    return ", ".join(line.label for line in lines[:4]) + f" and {len(lines) - 4} more" * (len(lines) > 4)


def match_par(par: ParValues, parms: ParameterLines) -> None:
    """Once every line is read: give new values to the blocks whose length is not the par file's."""
    misfits = [block for block in BLOCKS if not par.fits(block)]
    if not misfits:
        return
    if set(misfits) & set(_RECRUITMENT):  # a year may have passed from one of these to the next
        misfits += _RECRUITMENT[0 if "recdev_early" in misfits else 1 :]
    lines, labelled = [line for line in parms.lines if line.block in misfits], _by_label(par)
    found: dict[Line, Value] = {}
    if labelled is not None:
        found = {line: values.pop(0) for line in lines if (values := labelled.get(_ERA.sub("", line.label)))}
    else:
        for block in dict.fromkeys(misfits):
            found |= dict(_by_year(par, parms, block, [line for line in lines if line.block == block]))
    for line in lines:
        line.from_par = found.get(line)
    fresh = [line for line in lines if line not in found]
    unused = sum(len(par.under(block)) for block in {b.replace("recdev2", "recdev1") for b in misfits}) - len(found)
    message = "this par file is of the model with other years or parameters. "
    message += (
        "Values are matched by the names in ss_summary.sso."
        if labelled is not None
        else "Values are matched by year, with each series taken to begin in the same year as before."
    )
    message += f" These start from the control file: {_listed(fresh)}." * bool(fresh)
    note(message + f" {unused} of its values are not used." * bool(unused), par.source)
