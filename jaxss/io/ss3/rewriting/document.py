"""An input file in which runs of words can be replaced."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxss.io.ss3.tokens import Tokens


def words_of(numbers: Iterable[float], digits: int = 12) -> str:
    """Numbers as a line of text, with this many significant digits."""
    return " ".join(f"{number:.{digits}g}" for number in numbers)


class Document:
    """A file as it was when it was read, with its words counted as the reader counted them.

    A line that no change touches stays as it is.
    """

    def __init__(self, read: Tokens) -> None:
        self.trail, self.text = read.trail, read.text.rstrip("\n").split("\n")
        self._words: dict[int, str] = {}
        self._spans: dict[int, tuple[int, list[str]]] = {}

    def starts(self, what: str, table: bool = False) -> list[int]:
        """The first word of each thing, or each table, that was read under this description."""
        return [read.first for read in self.trail.reads if (read.what, read.table) == (what, table)]

    def set(self, first: int, numbers: Iterable[float], digits: int = 12) -> None:
        """Other values for the words from this one on."""
        self._words |= dict(enumerate(words_of(numbers, digits).split(), first))

    def replace(self, first: int, count: int, lines: list[str]) -> None:
        """Whole lines in place of these words, and of the comments on their lines."""
        self._spans[first] = count, lines

    def lines(self) -> Iterator[str]:
        """The text, after the changes."""
        bounds = np.searchsorted(self.trail.lines, np.arange(1, len(self.text) + 2)).tolist()
        gone = {word for first, (count, _) in self._spans.items() for word in range(first, first + count)}
        changed = gone | set(self._words) | set(self._spans)
        for line, first, last in zip(self.text, bounds, bounds[1:], strict=False):
            if changed.isdisjoint(range(first, last)):
                yield line
                continue
            kept: list[str] = []
            for word in range(first, last):
                if word in self._spans:
                    yield from [" ".join(kept)] * bool(kept) + self._spans[word][1]
                    kept = []
                if word not in gone:
                    kept.append(self._words.get(word, self.trail.words[word]))
            if kept:
                comment = "".join(line.partition("#")[1:])
                yield " ".join([*kept, comment]).rstrip()
