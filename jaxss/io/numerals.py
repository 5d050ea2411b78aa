"""Numbers as spreadsheets show them: with a decimal point or comma, and with or without thousands separators.

"1,025" alone could be either. A file has one way of writing numbers, so its other cells decide.
"""

import re
from typing import NamedTuple

from jaxss.base.errors import InputError

_SPACES = " \u00a0\u202f\u2009'\u2019"  # these separate thousands under either decimal mark


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{other}{_SPACES}])\d{{3}}(?:(?P=mark)\d{{3}})*"
    in_lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" * (other == ",")
    return re.compile(rf"([-+]?)({grouped}{in_lakhs}|\d*)(?:[{decimal}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class _Reading(NamedTuple):
    """A number as Python writes it, and whether its text had thousands separators."""

    plain: str
    grouped: bool


class Cell(NamedTuple):
    """A text that may be a number, with the file and line to name in an error."""

    text: str
    where: str


def _readings(text: str) -> dict[str, _Reading]:
    """By decimal mark."""
    found = {}
    for decimal, pattern in _PATTERNS.items():
        if (parts := pattern.fullmatch(text.replace("\u2212", "-"))) and (parts[2] or parts["part"]):
            whole, part = re.sub(r"\D", "", parts[2]), "" if parts["part"] is None else "." + parts["part"]
            found[decimal] = _Reading(parts[1] + whole + part + (parts["power"] or ""), whole != parts[2])
    return found


def _unclear(cell: Cell, reason: str) -> InputError:
    mark = "comma" if "," in cell.text else "point"
    return InputError(
        f"the {mark} in {cell.text!r} could mark decimals or thousands{reason}. "
        "Write every number with a point for decimals, and no separators.",
        cell.where,
    )


def plain_numbers(cells: list[Cell], delimiter: str | None) -> dict[str, str]:
    """For each text that is a number, the same as Python writes it. A workbook has no `delimiter`."""
    read = {cell: found for cell in cells if (found := _readings(cell.text))}
    if delimiter is None:  # a workbook's true numbers come with points, whatever its language
        read = {
            c: {".": r["."]} if "." in r and r["."].plain == c.text and "." in c.text else r for c, r in read.items()
        }
    only = {mark: [cell for cell, found in read.items() if list(found) == [mark]] for mark in _PATTERNS}
    if only["."] and only[","]:
        raise _unclear(only[","][0], f", since the file also has {only['.'][0].text!r}")
    doubtful = [cell for cell, found in read.items() if len({reading.plain for reading in found.values()}) > 1]
    commas = [cell for cell in doubtful if "," in cell.text]
    decimal = "," if only[","] or (commas and delimiter == ";" and not only["."]) else "."
    # One cell typed the other way must not become a thousand times as large, so separators need a witness.
    witnessed = any(read[cell][decimal].grouped for cell in only[decimal]) or (delimiter == "," and bool(only["."]))
    for cell in doubtful:
        if read[cell][decimal].grouped and not witnessed:
            raise _unclear(cell, "")
    return {cell.text: found[decimal].plain for cell, found in read.items()}
