"""Files of numbers in free format, as ICES and ASAP users keep them, split into lines of words."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.files import read_text
from jaxss.io.numerals import Cell, plain_numbers

_MISSING = ("na", "nan", "n/a", "#n/a")


class Line(NamedTuple):
    """A line that is not blank. `words` are those before any comment, with numbers as Python writes them."""

    where: str
    text: str
    words: list[str]

    def error(self, problem: str) -> InputError:
        """An error that names this line."""
        return InputError(problem, self.where)

    def numbers(self, what: str, count: int | None = None) -> np.ndarray:
        """Its first `count` words, or all, as numbers. NA is NaN."""
        words = self.words[:count]
        if count is not None and len(words) < count:
            raise self.error(f"expected {count} numbers for {what}, and found {len(words)}. Correct the line.")
        for word in words:
            if not is_number(word):
                raise self.error(f"expected a number for {what}, and found {word[:30]!r}. Correct the line.")
        return np.array([np.nan if word.lower() in _MISSING else float(word) for word in words])

    def integers(self, what: str, count: int) -> list[int]:
        """Its first `count` words, as whole numbers."""
        numbers = self.numbers(what, count)
        if not (numbers == np.round(numbers)).all() or np.abs(numbers).max() > 1e9:
            raise self.error(f"{what} must be whole numbers. Correct the line.")
        return numbers.astype(int).tolist()


def is_number(word: str) -> bool:
    """Whether it is a finite number, or a mark for a missing one."""
    plain = re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", word)
    return word.lower() in _MISSING or (plain is not None and bool(np.isfinite(float(word))))


def read_lines(path: Path) -> list[Line]:
    """Spaces, tabs, semicolons or commas may part the numbers, and their decimals may follow a comma."""
    texts = re.sub(r"(?i)#n/a", "NA", read_text(path).replace("\x1a", "")).split("\n")
    data = [text.partition("#")[0].replace('"', " ") for text in texts]
    # Only commas that part numbers can stand three in a word, or before a space.
    by_commas = any(re.search(r"\d,[-+.\deE]*,|\d, +[-\d]", x) for x in data if not re.search(r"[a-df-zA-DF-Z]", x))
    split = [re.findall(r"[^\s;,]+" if by_commas else r"[^\s;]+", x) for x in data]
    places = [f"{path}, line {number}" for number in range(1, len(texts) + 1)]
    cells = {
        word: Cell(word, where)
        for where, words in zip(places[::-1], split[::-1], strict=True)
        if not any(re.search(r"[^\d.,eE+\-\u2212]", word) and word.lower() not in _MISSING for word in words)
        for word in words
        if not word.isdecimal()
    }
    plain = plain_numbers(list(cells.values())[::-1], "\t")
    return [
        Line(where, text.strip(), [plain.get(word, word) for word in words])
        for where, text, words in zip(places, texts, split, strict=True)
        if words or "#" in text
    ]


def age_columns(first_age: int, cells: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array by year and age, named by their ages."""
    return {str(first_age + i): column for i, column in enumerate(cells.T)}


def weight_columns(years: np.ndarray, first_age: int, by_use: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The table of `EmpiricalWeights`, from arrays by year and age. Younger fish weigh nothing."""
    cells = np.pad(np.vstack(list(by_use.values())), ((0, 0), (first_age, 0)))
    return {"year": np.tile(years, len(by_use)), "use": np.repeat(list(by_use), len(years))} | age_columns(0, cells)
