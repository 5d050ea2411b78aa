"""The text of an input file, and the refusal of what SS3 cannot express."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import NoReturn, TypeVar

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError
from jaxss.io.ss3.tokens import END

K = TypeVar("K")
T = TypeVar("T")


def cannot(what: str, remedy: str = "Change that part of the model, or keep it as TOML.") -> NoReturn:
    raise InputError(f"SS3 cannot express {what}. {remedy}")


def same(one: object, other: object) -> bool:
    """Every `Param` has its name by now, so two that are equal are one."""
    return bool(eqx.tree_equal(one, other))


def agreed(values: Iterable[T], what: str, default: T | None = None) -> T:
    """A setting that SS3 has only once, and that the model has in several places."""
    first, *others = list(values) or [default]  # type: ignore[list-item]
    if not all(same(first, other) for other in others):
        cannot(f"more than one {what}", "Make them alike.")
    return first


def require_defaults(part: eqx.Module, place: str, *names: str) -> None:
    """Refuse these fields, which SS3 lacks, unless they are left as they come."""
    for field in dataclasses.fields(part):
        if field.name in names and not same(getattr(part, field.name), field.default):
            cannot(f"{place}.{field.name}".lstrip("."))


def code_of(value: T, codes: Mapping[K, T], what: str) -> K:
    """The first of SS3's option numbers that the reader turns into this value."""
    for code, meaning in codes.items():
        if meaning == value:
            return code
    cannot(f"{what} {value!r}")


def _word(number: float) -> str:
    return str(int(number)) if number == int(number) and abs(number) < 1e15 else repr(number)


class Text:
    """Lines of numbers, with all their digits, and comments."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, *cells: ArrayLike, note: str = "") -> None:
        words = (
            cell if isinstance(cell, str) else " ".join(map(_word, np.ravel(cell).astype(float).tolist()))
            for cell in cells
        )
        self.lines.append(" ".join(filter(None, [*words, note and f"#_{note}"])))

    def rows(self, rows: Iterable[ArrayLike], heading: str = "") -> None:
        self.lines += [f"#_{heading}"] * bool(heading)
        for row in rows:
            self.add(row)

    def listing(self, rows: Iterable[ArrayLike], width: int, heading: str = "", end: int = END) -> None:
        """Rows, and the one that ends them."""
        self.rows(rows, heading)
        self.add(end, np.zeros(width - 1), note="terminator")

    def __str__(self) -> str:
        return "\n".join(self.lines) + "\n"
