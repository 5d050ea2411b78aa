"""Reading a par file, from any release of SS3 3.30."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.files import find, read_bytes, read_text

_HEADING = re.compile(r"#\s*([A-Za-z_]\w*)(\[\d+\])?:\s*$")
_OLDER_NAMES = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
# Earlier releases wrote these even when the model had no use for them.
_MAY_BE_SPARE = ("Fcast_impl_error", "Fcast_recruitments")
_NOT_PARAMETERS = ("dummy_parm", "checksum999")


class Value(NamedTuple):
    """A number of a par file, and its file and line."""

    number: float
    where: str


class ParValues:
    """The values under each heading, handed out in order."""

    def __init__(self, path: Path) -> None:
        self.source = str(path)
        self._vectors: dict[str, list[list[Value]]] = {}
        self._asked: Counter[str] = Counter()
        vector: list[Value] | None = None
        for number, line in enumerate(read_text(path).split("\n"), 1):
            where = f"{path}, line {number}"
            if heading := _HEADING.match(line.strip()):
                self._vectors.setdefault(_name(heading[1]), []).append(vector := [])
            for word in line.partition("#")[0].split():
                if vector is None:
                    raise InputError(
                        "expected a heading such as '# MGparm[1]:'. Use a par file as SS3 writes it.", where
                    )
                if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                    raise InputError(f"expected a number, but found {word[:40]!r}. Correct it.", where)
                vector.append(Value(float(word), where))
        self._blocks = {name: [v for vector in vectors for v in vector] for name, vectors in self._vectors.items()}

    def vectors(self, block: str) -> list[list[Value]]:
        """The values under each of a block's headings."""
        return [vector for vector in self._vectors.get(_name(block), []) if vector]

    def under(self, block: str) -> list[Value]:
        return self._blocks.get(_name(block), [])

    def in_order(self, count: int) -> list[Value] | None:
        """Every parameter's value, if there are `count` of them with or without those that may be spare."""
        for spare in range(len(_MAY_BE_SPARE) + 1):
            left_out = _NOT_PARAMETERS + _MAY_BE_SPARE[:spare]
            found = [value for name, values in self._blocks.items() if name not in left_out for value in values]
            if len(found) == count:
                return found
        return None

    def take(self, block: str) -> Value | None:
        """The next value, or None if they have run out, which `fits` will tell."""
        values, place = self.under(block), self._asked[_name(block)]
        self._asked[_name(block)] += 1
        return values[place] if place < len(values) else None

    def fits(self, block: str) -> bool:
        """Whether the model took just as many values as there are."""
        values, asked = self.under(block), self._asked[_name(block)]
        spare = block in _MAY_BE_SPARE and asked < len(values) and not any(value.number for value in values[asked:])
        return asked == len(values) or spare


def par_beside(bar: Path) -> Path:
    """The par file that was written with this binary one: ss3.par for ss3.bar, and ss3.p02 for ss3.b02."""
    remedy = "Give a par file to -ainp instead."
    if not (par := find(bar.parent, f"{bar.stem}.p{bar.suffix[2:]}")):
        raise InputError(
            f"-binp takes the values from the par file of this name, and there is none. {remedy}", str(bar)
        )
    if found := find(bar.parent, bar.name):
        text = [value.number for values in ParValues(par)._blocks.values() for value in values]
        binary = np.frombuffer((raw := read_bytes(found))[: len(raw) // 8 * 8], "<f8")
        if len(text) != len(binary) or not np.allclose(np.sort(text), np.sort(binary), rtol=1e-5, atol=1e-9):
            raise InputError(
                f"-binp takes the values from {par.name}, but they are not this file's. {remedy}", str(bar)
            )
    return par


def _name(block: str) -> str:
    return _OLDER_NAMES.get(block, block)
