"""The contents of an ASAP 3 file, which is one stream of numbers whose counts follow from its first six."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.ledger import Item, Ledger
from jaxss.io.words import Line, is_number, read_lines

_END = -23456
_SIZES = {"years": 1000, "first year": 9999, "ages": 200, "fleets": 100, "selectivity blocks": 500, "indices": 200}


class _Stream:
    """Takes items in turn, as ASAP does. WHAM goes by the headings, so an item that does not fit them is in doubt."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        self.path, self.ledger, self.position, self.lines = path, ledger, 0, read_lines(path)
        last = next((i for i, line in enumerate(self.lines) if str(_END) in line.words[-1:]), len(self.lines) - 1)
        self.lines, self.after = self.lines[: last + 1], self.lines[last + 1 :]
        self.numbers = np.concatenate([[], *(line.numbers("ASAP's input") for line in self.lines)])
        places = np.repeat(np.arange(len(self.lines)), [len(line.words) for line in self.lines])
        self.line_of = np.array([line.number for line in self.lines], int)[places]
        # For each number, and for the end: whether it begins a line, and whether a heading stands before it.
        gaps = np.append(np.diff(places, prepend=-1), 2)
        self.begins_line, self.is_headed = gaps > 0, gaps > 1
        self.doubt: InputError | None = None
        self.unheaded: list[Item] = []

    def _fits(self, start: int, end: int, shape: tuple[int, ...]) -> bool:
        """Rows may be wrapped, or share a line. A comment may stand anywhere in an item that has its own headings."""
        if start == end:
            return True
        within, width = np.arange(1, end - start), shape[-1] if len(shape) > 1 else end - start
        breaks, headings = self.begins_line[start + within], self.is_headed[start + within]
        in_rows = breaks[within % width == 0].all() or not breaks[within % width != 0].any()
        size = int(np.prod(shape[1:])) if len(shape) > 2 else end - start  # of a fleet's, which may have a heading
        is_enclosed = self.is_headed[start : end + 1 : size].all()
        return bool(self.begins_line[end] and in_rows and (is_enclosed or not headings[within % size != 0].any()))

    def take(self, name: str, *shape: int) -> Item:
        """The next numbers. Zero and less ask for nothing, in a setting that is not used."""
        start, self.position = self.position, self.position + int(np.prod(shape))
        if self.position > len(self.numbers):
            where = self.lines[-1].where if self.lines else str(self.path)
            raise self.doubt or InputError(f"the file ends before {name} does. Complete it.", where)
        if self.doubt is None and not self._fits(start, self.position, shape):
            count = " by ".join(map(str, shape)) or "1"
            problem = f"{name} should be {count} numbers from here, and the file's lines do not match. Count them."
            self.doubt = InputError(problem, f"{self.path}, line {self.line_of[start]}")
        values, lines = (x[start : self.position].reshape(shape) for x in (self.numbers, self.line_of))
        item = self.ledger.enter(name, self.path, values, lines, values <= 0)
        self.unheaded += [item] * bool(values.size and not self.is_headed[start])
        return item


class Gear(NamedTuple):
    """Selectivity blocks, or the selectivities of the indices."""

    kinds: Item
    parameters: Item  # by curve, parameter and column: start, phase, lambda and CV


class Contents:
    """Every item that bears on the fit, under ASAP's own grouping. Arrays go by fleet or index, year and age."""

    def __init__(self, path: Path, ledger: Ledger) -> None:
        stream = _Stream(path, ledger)
        sizes = [
            int(stream.take(f"the {'number of ' * (i != 1)}{name}").codes(1, most))
            for i, (name, most) in enumerate(_SIZES.items())
        ]
        self._has_headings = not stream.unheaded
        years, first_year, self.ages, self.fleets, blocks, self.indices = sizes
        self.years = first_year + np.arange(years)
        self._read_stock(stream, blocks)
        self._read_indices(stream)
        self._read_settings(stream)
        self._read_end(stream)
        self.names = self._names(stream.after)

    def _read_stock(self, stream: _Stream, blocks: int) -> None:
        take, years, ages, fleets = stream.take, len(self.years), self.ages, self.fleets
        self.mortality, self.fecundity_option = take("M", years, ages), take("the fecundity option")
        self.spawning_time, self.maturity = take("the time of spawning"), take("maturity", years, ages)
        count = take("the number of weight matrices")
        if stream.doubt and not 1 <= count.values <= 500:
            raise stream.doubt
        self.weights = take("the weights at age", int(count.codes(1, 500)), years, ages)
        self.weight_pointers = take("a pointer to weights", 2 * fleets + 4, 1, 1).part(slice(None), 0, 0)
        self.blocks = take("the selectivity block of a year", fleets, years, 1).part(slice(None), slice(None), 0)
        self.fleet_gear = Gear(take("a selectivity option", blocks), take("selectivity", blocks, ages + 6, 4))
        self.fleet_ages = take("a fleet's start age", fleets), take("a fleet's end age", fleets)
        self.mean_f_ages = take("the ages of average F", 2)
        (option := take("the option for average F")).use(option.values == 1)  # not weighted
        take("the option for constants"), take("release mortality", fleets)
        self.catch, self.discards = (take(name, fleets, years, ages + 1) for name in ("the catch", "the discards"))
        self.released = take("the proportion released", fleets, years, ages)

    def _read_indices(self, stream: _Stream) -> None:
        def each(name: str) -> Item:
            return stream.take(f"an index's {name}", self.indices)

        self.index_units, self.comp_units = each("units"), each("units of ages")
        self.index_weights, self.month, self.linked_fleet = each("weights"), each("month"), each("link to a fleet")
        kinds, self.index_ages = each("selectivity option"), (each("start age"), each("end age"))
        self.has_comps, self.used = each("flag for ages"), each("flag for use")
        self.index_gear = Gear(kinds, stream.take("an index's selectivity", self.indices, self.ages + 6, 4))
        self.index_data = stream.take("an index's data", self.indices, len(self.years), self.ages + 4)

    def _read_settings(self, stream: _Stream) -> None:
        take, years, fleets, indices = stream.take, len(self.years), self.fleets, self.indices
        for name in ("first F", "F deviations", "recruits", "first numbers", "q", "q deviations", "R0", "steepness"):
            take(f"the phase of {name}")
        take("the CV of recruitment", years)
        self.data_weights = take("the lambda of an index", indices), take("the lambda of a catch", fleets)
        take("the lambda of discards", fleets)
        self.catch_cv, _ = take("the CV of a catch", years, fleets), take("the CV of discards", years, fleets)
        self.catch_samples = take("the sample size of a catch", years, fleets)
        take("the sample size of discards", years, fleets)
        for name, count in (
            ("first F", fleets), ("F deviations", fleets), ("first numbers", 1), ("", 1), ("first q", indices),
            ("q deviations", indices), ("steepness", 1), ("unexploited size", 1),
        ):  # fmt: skip
            weight = take(f"the lambda of {name or 'recruitment'}", count)
            if name:
                take(f"the CV of {name}", count).use(weight.values <= 0)
        take("the flag for first numbers")
        self.first_numbers, self.first_f = take("the first year's numbers", self.ages), take("the first F", fleets)
        self.first_q = take("the first q", indices)

    def _read_end(self, stream: _Stream) -> None:
        """What follows is for ASAP's own curve, projections and MCMC. Its count shows whether a number has slipped."""
        doubt, numbers, lines = stream.doubt, stream.numbers[stream.position :], stream.line_of[stream.position :]
        if not len(numbers) or numbers[-1] != _END:
            raise doubt or stream.lines[-1].error(f"the file should end with the test value {_END}. Complete it.")
        final = numbers[min(6 + self.fleets, len(numbers) - 1)]
        is_whole = len(numbers) == 17 + self.fleets + 5 * max(final - self.years[-1], 0)
        if doubt and (self._has_headings or not is_whole):
            raise doubt
        if doubt:
            note(f"{doubt.problem} They are read as one stream, as ASAP reads them.", doubt.where)
        if self._has_headings:
            for item in stream.unheaded[:1]:
                item.tell(True, "has no heading of its own. Check for a number too many above it.")
        if not is_whole:
            message = "the numbers from here to the test value are not as many as ASAP reads. Check those above too."
            note(message, f"{stream.path}, line {lines[0]}")
        stream.ledger.enter("the guesses, projections and MCMC", stream.path, numbers, lines, numbers <= 0)

    def _names(self, after: list[Line]) -> list[str]:
        marked = [line.text[2:] for line in after if line.text.startswith("#$")]
        names = [name.strip('";, \t') for name in marked or [line.text for line in after if line.words]]
        if len(set(names) - {"", "start", "middle", "fecundity"}) == len(names) == self.fleets + self.indices:
            return names
        if names:
            count = self.fleets + self.indices
            note(f"{count} different names belong here, so the fleets and indices go by number.", after[0].where)
        return [f"fleet_{i + 1}" for i in range(self.fleets)] + [f"index_{i + 1}" for i in range(self.indices)]


def is_asap(text: str) -> bool:
    """Whether a file starts as ASAP's do: with comments that say so, or with its six sizes."""
    words = re.findall(r'[^\s,;"]+', re.sub(r"#.*", "", text[:20_000]))
    if not words or not is_number(words[0]):
        return False
    return bool(re.search(r"(?i)#.*\b(ASAP|WHAM|Number of Years)\b", text[:5000]) or str(_END) in text)
