"""Finding the line at which an SS3 file went wrong.

SS3 reads a stream of words, so a short row shows only later, often at the file's end. Line ends and
comments mean nothing to it, but they show what the writer meant. Each line that they put in doubt is
mended in memory, and is named if the folder then reads. Nothing mended is ever used.
"""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from jaxss.errors import InputError
from jaxss.io.files import read_text
from jaxss.io.ss3.trail import Read, Repair, Trail, recorded_trails

T = TypeVar("T")
_ROWS_TRIED, _LINES_TRIED = 6, 24
_WORDS_REREAD = 4_000_000  # bounds the time that a large file's trials take
_PLAIN_WORDS = frozenset(("the", "whe", "are", "for", "and", "tha", "wit", "opt"))
_EARLY_SETTINGS = re.compile(r"the (length|age) settings")


class _Suspect(NamedTuple):
    line: int
    problem: str
    repair: dict[int, list[str]]


class _Text:
    """A file as its writer laid it out, beside the way that it was read."""

    def __init__(self, trail: Trail) -> None:
        self.trail, self.rows = trail, list(_rows(trail))

    def words(self, line: int) -> list[str]:
        first, last = np.searchsorted(self.trail.lines, [line, line + 1])
        return self.trail.words[first:last]

    def line(self, row: Read) -> int:
        return int(self.trail.lines[row.first])

    def breaks_at(self, word: int) -> bool:
        lines = self.trail.lines
        return word == 0 or word == len(lines) or (word < len(lines) and lines[word] != lines[word - 1])

    def in_step(self, row: Read) -> bool:
        return self.breaks_at(row.first) and self.breaks_at(row.first + row.width)

    def misfits(self) -> list[Read]:
        """The rows that begin a line of another length. Those that also end within a line come first."""
        found = []
        for row in self.rows:
            count = len(self.words(self.line(row))) if self.breaks_at(row.first) else row.width
            if count != row.width and (row.table or count > 1):
                found.append(row)
        return sorted(found, key=self.in_step)

    def like_lines(self, line: int) -> list[int]:
        """This line, and those straight after it that are as long."""
        later = np.unique(self.trail.lines[self.trail.lines >= line]).tolist()
        return list(itertools.takewhile(lambda other: len(self.words(other)) == len(self.words(line)), later))


def _rows(trail: Trail) -> Iterator[Read]:
    """The requests in the file's order, with tables cut into rows."""
    table, reached = None, 0
    for read in trail.reads:
        if read.table:
            table = read if read.width else None
        elif table is not None and table.what in read.what and read.first >= table.first:
            while reached < min(read.first + read.width, len(trail.words)):
                yield table._replace(first=reached)
                reached += table.width
        elif read.width and reached <= read.first < len(trail.words):
            table, reached = None, read.first + read.width
            yield read


def _closed(trail: Trail) -> bool:
    """Whether the file was read up to the number that closes it."""
    last = trail.reads[-1] if trail.reads else Read(0, 0, "")
    return last.what.startswith("the closing") and trail.words[last.first : last.first + 1] in (["999"], ["3.30"])


def _stray(line: int, what: str) -> _Suspect:
    return _Suspect(
        line, f"this line is one too many, where {what} should be. Remove it, or start it with #.", {line: []}
    )


def _row_suspects(text: _Text, row: Read) -> Iterator[_Suspect]:
    line = text.line(row)
    words, alike = text.words(line), text.like_lines(line)

    def resized(lines: list[int]) -> dict[int, list[str]]:
        return {other: (text.words(other) + ["0"] * row.width)[: row.width] for other in lines}

    counts = f"{len(words)} value{'s' * (len(words) > 1)}, and {row.what} need{'s' * (row.what[-1] != 's')} {row.width}"
    remedy = "Add what is missing." if len(words) < row.width else "Remove what is extra, or put # before a comment."
    if _EARLY_SETTINGS.fullmatch(row.what) and (len(words), row.width) == (6, 7):
        remedy = "Early 3.30 files lack the last column, the least sample size: add 0.001 to each fleet's row."
    one = _Suspect(line, f"this row has {counts}. {remedy}", resized([line]))
    stray = _stray(line, f"a row of {row.what}" if row.table else row.what)
    yield from (stray, one) if 2 * len(words) < row.width else (one, stray)
    if len(alike) > 1 and row.width > 1:
        yield _Suspect(line, f"the rows from here to line {alike[-1]} have {counts}. {remedy}", resized(alike))


def _line_suspects(text: _Text, before: int) -> Iterator[_Suspect]:
    """A line too many or too few, at each of the requests that lead up to a word."""
    rows = [row for row in text.rows if row.first <= before and text.breaks_at(row.first)]
    rows = [row for row, above in zip(rows, [None, *rows], strict=False) if not above or above.what != row.what]
    for row in rows[: -_LINES_TRIED - 1 : -1]:
        line, words = text.line(row), text.words(text.line(row))
        yield _stray(line, row.what)
        problem = f"{'a row of ' * row.table}{row.what} should come before this line, and is missing. Add it."
        for filler in ("0", "1") if row.width == 1 else ("0",):
            yield _Suspect(line, problem, {line: [filler] * row.width + words})


def _stems(text: str) -> set[str]:
    return {word[:3] for word in re.findall(r"[a-z]{3,}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())}


def _plausibility(suspect: _Suspect, mended: Trail, comments: list[str]) -> float:
    """How well the comments describe what their lines are read as. A line with a comment is seldom stray."""
    (words,) = suspect.repair.values()
    added = np.searchsorted(mended.lines, suspect.line) if words else -1
    shared = sum(
        len(_stems(row.what) & _stems(comments[mended.lines[row.first] - 1]) - _PLAIN_WORDS)
        for row in _rows(mended)
        if row.first != added and not row.table
    )
    return shared + 0.5 * (not words and not comments[suspect.line - 1].strip())


def _reread(read: Callable[[], object], source: str, suspect: _Suspect) -> tuple[bool, Trail]:
    """Whether the folder reads with this mended, and the file's new trail."""
    with recorded_trails(Repair(source, suspect.repair)) as trails, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            whole = read() is not None
        except Exception:  # a wrong guess feeds the reader nonsense, and must not hide the user's own error
            whole = False
    return whole, next(trail for trail in trails if trail.source == source)


def _culprit(read: Callable[[], object], trail: Trail) -> _Suspect | None:
    text, trials = _Text(trail), max(_WORDS_REREAD // (len(trail.words) + 1), 3)
    misfits = text.misfits()
    for suspect in itertools.islice((s for row in misfits[:_ROWS_TRIED] for s in _row_suspects(text, row)), trials):
        whole, mended = _reread(read, trail.source, suspect)
        if whole or _closed(mended):
            derailed = next(row for row in misfits if text.line(row) == suspect.line)
            if not derailed.table or suspect.repair[suspect.line] == []:
                return _among_lines(read, text, derailed.first, trials) or suspect
            return suspect
    lost = list(itertools.dropwhile(text.in_step, text.rows))
    if found := _among_lines(read, text, lost[0].first if lost else len(trail.words), trials):
        return found
    # With several mistakes no one repair is enough. A row that leaves its line for good is then the first.
    if misfits and lost[:1] == misfits[:1] and lost[0].table and not any(map(text.in_step, lost[:3])):
        return next(_row_suspects(text, lost[0]))
    return None


def _among_lines(read: Callable[[], object], text: _Text, before: int, trials: int) -> _Suspect | None:
    """Among lines of one value each, several repairs may do. The comments choose."""
    source = text.trail.source
    comments = [line.partition("#")[2] for line in read_text(Path(source)).split("\n")]
    scored = []
    for suspect in itertools.islice(_line_suspects(text, before), trials):
        whole, mended = _reread(read, source, suspect)
        if whole:
            scored.append((_plausibility(suspect, mended, comments), suspect))
    best = [suspect for score, suspect in scored if score == max(score for score, _ in scored)]
    if len(lines := sorted({suspect.line for suspect in best})) > 1:
        fault = "is missing" if best[-1].repair[best[-1].line] else "is one too many"
        return _Suspect(
            lines[0], f"a line {fault} between here and line {lines[-1]}. Check each against its comment.", {}
        )
    return best[0] if best else None


def with_blame(read: Callable[[], T]) -> T:
    """`read()`, whose error is moved from where reading failed to the line that caused it."""
    with recorded_trails() as trails:
        try:
            return read()
        except InputError as caught:
            error = caught
    source, _, line = error.where.rpartition(", line ")
    trail = next((trail for trail in trails if trail.source == source), None)
    if trail is None or not trail.words or _closed(trail) or "without commas" in error.problem:
        raise error
    suspect = _culprit(read, trail)
    if suspect is None or (str(suspect.line) == line and error.problem.startswith("expected a number")):
        raise error
    problem = f"{suspect.problem} Reading went on out of step, and stopped at line {line}: {error.problem}"
    raise InputError(problem, f"{source}, line {suspect.line}") from None
