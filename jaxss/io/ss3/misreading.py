"""Finding the line at which an SS3 file went wrong.

SS3 reads a stream of words, so a short row shows only later, often at the file's end. Line ends and
comments mean nothing to it, but they show what the writer meant. Each line that they put in doubt is
mended in memory, and is named if the file then reads to its end. Nothing mended is ever used.
"""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.files import read_text
from jaxss.io.ss3.trail import Read, Repair, Trail, recorded_trails

T = TypeVar("T")
_LINES_TRIED, _BARE_LINES_TRIED = 40, 3  # going back from where the step is lost: with comments, and without
_WORDS_REREAD = 2_000_000  # bounds the time that a large folder's trials take
_PLAIN_WORDS = frozenset(("the", "whe", "are", "for", "and", "tha", "wit", "opt", "num"))
_EARLY_SETTINGS = ("the length settings", "the age settings")


class _Suspect(NamedTuple):
    """A line that may have put the reading out of step."""

    line: int
    problem: str
    repair: dict[int, list[str]]
    inserts: bool = False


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


def _stems(text: str) -> set[str]:
    words = re.findall(r"[a-z]{3,}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return {word[:3] for word in words} - _PLAIN_WORDS


class _Text:
    """A file as its writer laid it out, beside the way that it was read."""

    def __init__(self, trail: Trail, comments: list[str]) -> None:
        self.trail, self.rows, self.comments = trail, list(_rows(trail)), comments
        self.breaks = {0, len(trail.words), *(np.flatnonzero(np.diff(trail.lines)) + 1).tolist()}

    def words(self, line: int) -> list[str]:
        first, last = np.searchsorted(self.trail.lines, [line, line + 1])
        return self.trail.words[first:last]

    def line(self, word: int) -> int:
        return int(self.trail.lines[min(word, len(self.trail.words) - 1)])

    def in_step(self, row: Read) -> bool:
        return row.first in self.breaks and row.first + row.width in self.breaks

    def straddles(self, row: Read) -> bool:
        """Whether a row takes only part of a line, along with another line."""
        return not self.in_step(row) and self.line(row.first) != self.line(row.first + row.width - 1)

    def losses(self) -> list[int]:
        """The rows at which the step is lost. Three rows in step show that it has been found again."""
        found, run = [], 3
        for place, row in enumerate(self.rows):
            if row.width > 1 and self.in_step(row):
                run += 1
            elif self.straddles(row):
                found += [place] * (run >= 3)
                run = 0
        return found

    def head(self, place: int) -> int:
        """The last row up to this one that begins a line."""
        return next(n for n in range(place, -1, -1) if self.rows[n].first in self.breaks)

    def hints(self, row: Read) -> int:
        """How many words a row's comment shares with what the row is read as."""
        return len(_stems(row.what) & _stems(self.comments[self.line(row.first) - 1]))

    def plausibility(self, suspect: _Suspect) -> float:
        """For a mended file: how well it follows its line ends and comments. A line with a comment is seldom stray."""
        starts = self.breaks
        if suspect.inserts:  # the comment is of the line's own first value, not of the one put before it
            added = int(np.searchsorted(self.trail.lines, suspect.line))
            starts = starts - {added} | {added + 1}
        score = sum(self.hints(row) for row in self.rows if row.first in starts and not row.table)
        score -= 3 * sum(map(self.straddles, self.rows))
        bare = not suspect.repair[suspect.line] and not self.comments[suspect.line - 1].strip()
        return score + 0.5 * bare - 0.1 * sum(row.first not in self.breaks for row in self.rows)


def _closed(trail: Trail) -> bool:
    """Whether the file was read up to the number that closes it."""
    last = trail.reads[-1] if trail.reads else Read(0, 0, "")
    return last.what.startswith("the closing") and trail.words[last.first : last.first + 1] in (["999"], ["3.30"])


def _stray(line: int, row: Read) -> _Suspect:
    problem = f"this line seems to be one too many, in the place of {row.what}. Remove it, or start it with #."
    return _Suspect(line, problem, {line: []})


def _misfit(text: _Text, row: Read) -> Iterator[_Suspect]:
    """For a row that begins a line of another length, the likeliest fault first."""
    line = text.line(row.first)
    count = len(text.words(line))
    later = np.unique(text.trail.lines[row.first :]).tolist()
    alike = list(itertools.takewhile(lambda other: len(text.words(other)) == count, later))
    resized = {other: (text.words(other) + ["0"] * row.width)[: row.width] for other in alike}
    remedy = "Add what is missing." if count < row.width else "Remove what is extra, or put # before a comment."
    if row.what in _EARLY_SETTINGS and (count, row.width) == (6, 7):
        remedy = "Early 3.30 files lack the last column, the least sample size: add 0.001 to each fleet's row."
    sizes = f"{count} value{'s' * (count > 1)}, and should have {row.width}, for {row.what}. {remedy}"
    if 2 * count <= row.width:
        yield _stray(line, row)
    if len(alike) > 1 and count > 1:
        yield _Suspect(line, f"each row from here to line {alike[-1]} has {sizes}", resized)
    yield _Suspect(line, f"this row has {sizes}", {line: resized[line]})


def _nearby(text: _Text, place: int) -> Iterator[_Suspect]:
    """A value or a line too many or too few, going back from a row."""
    lines: dict[int, Read] = {}
    for row in text.rows[: place + 1]:
        last = text.line(row.first + row.width - 1)
        if not (row.table and text.in_step(row) and last == text.line(row.first)):
            lines |= {n: row for n in range(text.line(row.first), last + 1) if n not in lines and text.words(n)}
    recent = list(lines)[: -_LINES_TRIED - 1 : -1]
    for line in recent if any(text.comments[line - 1] for line in recent) else recent[:_BARE_LINES_TRIED]:
        words, row = text.words(line), lines[line]
        if len(words) == 1:
            yield _stray(line, row)
        else:
            place_of = f"this line, which begins with {row.what},"
            yield _Suspect(line, f"{place_of} seems to have a value too many. Remove it.", {line: words[:-1]})
            yield _Suspect(line, f"{place_of} seems to have a value too few. Add it.", {line: [*words, words[-1]]})
        problem = f"a value for {row.what} seems to be missing before this line. Add it."
        yield from (_Suspect(line, problem, {line: [filler, *words]}, inserts=True) for filler in "01")


def _mended(read: Callable[[], object], text: _Text, suspect: _Suspect) -> _Text | None:
    """The file with this repair, if it then reads to its end."""
    source = text.trail.source
    with recorded_trails(Repair(source, suspect.repair)) as trails, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            whole = read() is not None
        except Exception:  # a wrong guess feeds the reader nonsense, and must not hide the user's own error
            whole = False
    trail = next(trail for trail in trails if trail.source == source)
    # A forecast file may end early, but a repair that leaves its rest unread explains nothing.
    whole = whole and trail.reads[-1].first + 1 >= min(text.rows[-1].first, len(trail.words) - trail.reads[-1].width)
    return _Text(trail, text.comments) if whole or _closed(trail) else None


def _misfits_at(text: _Text, place: int) -> list[_Suspect]:
    head = text.rows[text.head(place)]
    return list(_misfit(text, head)) if head.width > 1 and text.straddles(text.rows[place]) else []


def _culprit(read: Callable[[], object], text: _Text, trials: int) -> _Suspect | None:
    last = text.rows[-1]
    if not text.losses() and text.hints(last) >= min(len(_stems(last.what)) or 2, 2):
        return None  # its comment shows that the value at fault was read for what it is
    *earlier, place = text.losses() or [len(text.rows) - 1]
    if [text.in_step(row) for row in text.rows[place:] if row.width > 1][-3:] == [True] * 3:
        earlier, place = [*earlier, place], len(text.rows) - 1
    for suspect in (suspect for loss in earlier[:2] for suspect in _misfits_at(text, loss)):
        if _mended(read, text, suspect) is not None:  # the step was found again by chance
            return suspect
    head, above, misfits = text.rows[text.head(place)], text.rows[text.head(place) - 1], _misfits_at(text, place)
    after = text.rows[place : place + 2]
    adrift = misfits and not any(row.first + row.width in text.breaks for row in after if row.width > 1)
    if adrift and head.table and above.table and text.in_step(above):
        return misfits[0]  # within a table, a row that leaves its line for good needs no trial
    scored = []
    for suspect in itertools.islice(itertools.chain(misfits, _nearby(text, place)), trials):
        if (mended := _mended(read, text, suspect)) is not None:
            scored.append((round(mended.plausibility(suspect), 3), suspect))
    if not scored:  # with several mistakes, no one repair is enough
        return misfits[0] if adrift and (head.table or head.what in _EARLY_SETTINGS) else None
    best = [suspect for score, suspect in scored if score == max(score for score, _ in scored)]
    first, final = min(suspect.line for suspect in best), max(suspect.line for suspect in best)
    if first == final or best[0] in misfits:
        return best[0]
    line, words = next(iter(best[0].repair.items()))
    fault = "missing" if len(words) > len(text.words(line)) else "one too many"
    return _Suspect(first, f"a value seems to be {fault} between here and line {final}. Check each line.", {})


def _traced(read: Callable[[], object], error: InputError, trails: list[Trail]) -> InputError:
    source, _, line = error.where.rpartition(", line ")
    trail = next((trail for trail in trails if trail.source == source), None)
    if trail is None or not trail.words or not trail.reads or _closed(trail) or "without commas" in error.problem:
        return error
    text = _Text(trail, [line.partition("#")[2] for line in read_text(Path(source)).split("\n")])
    trials = max(_WORDS_REREAD // sum(len(trail.words) for trail in trails), 4)
    suspect = _culprit(read, text, trials) if text.rows else None
    if suspect is None or (str(suspect.line) == line and error.problem.startswith("expected a number")):
        return error
    problem = f"{suspect.problem} Reading went on out of step, and stopped at line {line}: {error.problem}"
    return InputError(problem, f"{source}, line {suspect.line}")


def with_blame(read: Callable[[], T]) -> T:
    """`read()`, whose error is moved from where reading failed to the line that caused it."""
    notes: list[warnings.WarningMessage] = []
    try:
        with recorded_trails() as trails, warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            return read()
    except InputError as error:
        if (traced := _traced(read, error, trails)) is error:
            raise
        notes = []  # they are about values read in the wrong place
        raise traced from None
    finally:
        for given in notes:
            warnings.warn_explicit(given.message, given.category, given.filename, given.lineno)
