"""The one error and the one warning that users' input can cause."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A model, table or file that cannot be used. The message gives the place and the remedy."""

    def __init__(self, problem: str, where: str = "") -> None:
        super().__init__(f"{where}: {problem}" if where else problem)
        self.problem, self.where = problem, where
        self.keys: tuple[str | int, ...] = ()  # the way to the part of a model that is at fault

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.problem, self.where)


class ModelWarning(UserWarning):
    """Something that the user should know about a model, though it can be run."""


def note(message: str, where: str) -> None:
    """Tell the user something about a place in the input."""
    warnings.warn(f"{where}: {message}", ModelWarning, stacklevel=2)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    known = list(known)
    if close := difflib.get_close_matches(word, known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Use one of: {', '.join(known)}." if known else "There are none to choose from here."
