"""The contents of an ASAP 3 file, which is one stream of numbers whose counts follow from its first six."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError
from jaxss.io.words import Line, is_number, read_lines

_END = -23456
_SIZES = {"years": 1000, "first year": 9999, "ages": 200, "fleets": 100, "selectivity blocks": 500, "indices": 200}


class Item(NamedTuple):
    """Numbers that were read together, with the line of each."""

    name: str
    values: np.ndarray
    lines: np.ndarray

    def require(self, holds: ArrayLike, problem: str) -> None:
        """Refuse the first number for which this does not hold."""
        for line in self.lines[~np.broadcast_to(holds, self.lines.shape)][:1]:
            raise InputError(f"{self.name} {problem}", str(line))

    def part(self, *index: int | slice) -> "Item":
        """Some of the numbers."""
        return Item(self.name, np.asarray(self.values[index]), np.asarray(self.lines[index]))

    def codes(self, lowest: int, highest: int) -> np.ndarray:
        """The numbers, which must be whole and within these limits."""
        inside = (self.values >= lowest) & (self.values <= highest) & (self.values == np.round(self.values))
        self.require(inside, f"must be a whole number from {lowest} to {highest}. Correct it.")
        return self.values.astype(int)

    def within(self, highest: float = np.inf) -> np.ndarray:
        """The numbers, which must be from zero to this."""
        limits = "zero or more" if np.isinf(highest) else f"from 0 to {highest:g}"
        self.require((self.values >= 0) & (self.values <= highest), f"must be {limits}. Correct it.")
        return self.values


class _Stream:
    """Takes items in turn. One that ends within a line, or runs past a comment, is blamed if the end is amiss."""

    def __init__(self, path: Path) -> None:
        self.path, self.position, self.lines = path, 0, read_lines(path)
        last = next((i for i, line in enumerate(self.lines) if str(_END) in line.words[-1:]), len(self.lines) - 1)
        self.lines, self.after = self.lines[: last + 1], self.lines[last + 1 :]
        self.numbers = np.concatenate([[], *(line.numbers("ASAP's input") for line in self.lines)])
        self.line_of = np.repeat(np.arange(len(self.lines)), [len(line.words) for line in self.lines])
        self.doubt: InputError | None = None

    def take(self, name: str, *shape: int) -> Item:
        """The next numbers. With an axis of blocks, fleets or indices, each of those may have its own heading."""
        start, self.position = self.position, self.position + int(np.prod(shape))
        if self.position > len(self.numbers):
            where = self.lines[-1].where if self.lines else str(self.path)
            raise self.doubt or InputError(f"the file ends before {name} does. Complete it.", where)
        lines = self.line_of[start : self.position]
        if len(lines) and self.doubt is None:
            runs_on = self.position < len(self.numbers) and self.line_of[self.position] == lines[-1]
            headed = np.flatnonzero(np.diff(lines) > 1) + 1
            if runs_on or (headed % max(np.prod(shape[1:]) if len(shape) > 2 else len(lines), 1)).any():
                count = " by ".join(map(str, shape)) or "1"
                problem = f"{name} should be {count} numbers from here, and the file's lines do not match. Count them."
                self.doubt = self.lines[lines[0]].error(problem)
        places = np.array([self.lines[i].where for i in lines], object)
        return Item(name, self.numbers[start : self.position].reshape(shape), places.reshape(shape))


class Gear(NamedTuple):
    """Selectivity blocks, or the selectivities of the indices."""

    kinds: Item
    parameters: Item  # by curve, parameter and column: start, phase, lambda and CV


class Contents:
    """Every item that bears on the fit, under ASAP's own grouping. Arrays go by fleet or index, year and age."""

    def __init__(self, path: Path) -> None:
        stream = _Stream(path)
        sizes = [
            int(stream.take(f"the {'number of ' * (i != 1)}{name}").codes(1, most))
            for i, (name, most) in enumerate(_SIZES.items())
        ]
        years, first_year, self.ages, self.fleets, blocks, self.indices = sizes
        self.years = first_year + np.arange(years)
        self._read_stock(stream, blocks)
        self._read_indices(stream)
        self._read_settings(stream)
        self._check_end(stream)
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
        take("the option for average F"), take("the option for constants"), take("release mortality", fleets)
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
        phases = [take("a phase") for _ in range(8)]
        take("the CV of recruitment", years)
        self.data_weights = take("the lambda of an index", indices), take("the lambda of a catch", fleets)
        take("the lambda of discards", fleets)
        self.catch_cv, _ = take("the CV of a catch", years, fleets), take("the CV of discards", years, fleets)
        self.catch_samples, _ = take("a sample size", years, fleets), take("a sample size of discards", years, fleets)
        self.penalties: list[Item] = []
        for name, count in (
            ("first F", fleets), ("F deviations", fleets), ("first numbers", 1), ("", 1), ("first q", indices),
            ("q deviations", indices), ("steepness", 1), ("unexploited size", 1),
        ):  # fmt: skip
            weight = take(f"the lambda of {name or 'recruitment'}", count)
            if name:
                self.penalties.append(weight)
                take(f"the CV of {name}", count)
        self.switches = [
            phases[5]._replace(name="the phase of q deviations"),
            phases[7]._replace(name="the phase of steepness"),
        ]
        take("the flag for first numbers")
        self.first_numbers, self.first_f = take("the first year's numbers", self.ages), take("the first F", fleets)
        self.first_q = take("the first q", indices)

    def _check_end(self, stream: _Stream) -> None:
        """What follows is for ASAP's projections and MCMC. It counts only to show that no number has slipped."""
        doubt, numbers = stream.doubt, stream.numbers[stream.position :]
        if not len(numbers) or numbers[-1] != _END:
            raise doubt or stream.lines[-1].error(f"the file should end with the test value {_END}. Complete it.")
        final = numbers[min(6 + self.fleets, len(numbers) - 1)]
        if doubt and len(numbers) != 17 + self.fleets + 5 * max(final - self.years[-1], 0):
            raise doubt

    def _names(self, after: list[Line]) -> list[str]:
        marked = [line.text[2:] for line in after if line.text.startswith("#$")]
        names = [name.strip('";, \t') for name in marked or [line.text for line in after if line.words]]
        if len(set(names) - {"", "start", "middle", "fecundity"}) == len(names) == self.fleets + self.indices:
            return names
        return [f"fleet_{i + 1}" for i in range(self.fleets)] + [f"index_{i + 1}" for i in range(self.indices)]


def is_asap(text: str) -> bool:
    """Whether a file starts as ASAP's do: with comments that say so, or with its six sizes."""
    words = re.findall(r'[^\s,;"]+', re.sub(r"#.*", "", text[:20_000]))
    if not words or not is_number(words[0]):
        return False
    return bool(re.search(r"(?i)#.*\b(ASAP|WHAM|Number of Years)\b", text[:5000]) or str(_END) in text)
