"""SAM's configuration file. A key that it lacks takes SAM's default."""

import itertools
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.errors import InputError, suggestion
from jaxss.io.ledger import Item, Ledger
from jaxss.io.words import Line, read_lines

_READ = """minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF keyVarLogN keyVarObs obsCorStruct
keyCorObs stockRecruitmentModelCode noScaledYears keyScaledYears keyParScaledYA fbarRange keyBiomassTreat
obsLikelihoodFlag fracMixF fracMixN fracMixObs constRecBreaks predVarObsLink keyXtraSd logNMeanAssumption fixVarToWeight
stockWeightModel keyStockWeightMean keyStockWeightObsVar catchWeightModel keyCatchWeightMean keyCatchWeightObsVar
matureModel keyMatureMean keyMatureObsVar mortalityModel keyMortalityMean keyMortalityObsVar""".split()  # noqa: SIM905
# These ask for parts that jaxss lacks, unless they have one of the values that follow.
_ONLY: dict[str, tuple[str, tuple[int, ...]]] = {
    "initState": ("a density for the first year's states", (0,)),
    "logNMeanCorrection": ("an older form of logNMeanAssumption", (0,)),
    "recruitmentAutocorrelation": ("autocorrelated recruits", (0,)),
    "recVarScaleDegree": ("a variance of recruits that follows the stock", (0,)),
    "fecundityScaling": ("fecundity as a power of weight", (1,)),
    "keyScaleMModel": ("a multiplier of M", (0,)),
    "keyMortalityCovariate": ("covariates of M", (-1,)),
    "mortalityModelMeanStructure": ("another mean of M", (-1, 0)),
    "seasonTimes": ("seasons", (0, 1)),
    "isFishingSeason": ("a closed season", (1,)),
    "seasonFixedEffect": ("seasons", (0,)),
    "keyLogFseason": ("seasons", (-1,)),
    **{f"keyLogF{part}": ("an F that returns to a mean", (-1,)) for part in ("mu", "rho")},
    **{
        f"keyLogFbound{part}": ("bounds on F", (-1,)) for part in ("_kappa", "_alpha", "_tau", "TAC_kappa", "TAC_alpha")
    },
}
_IDLE = ("keyVarLogP", "hockeyStickCurve", "seasonFirstYear")  # these act only through refused options
_ROW_BY_FLEET = ("keyLogFsta", "keyLogFpar", "keyQpow", "keyVarF", "keyVarObs", "keyCorObs", "predVarObsLink")
_ONE_BY_FLEET = (
    "maxAgePlusGroup",
    "keyBiomassTreat",
    "fracMixObs",
    "fixVarToWeight",
    "obsCorStruct",
    "obsLikelihoodFlag",
)
_WORDED = ("obsCorStruct", "obsLikelihoodFlag", "seasonFirstYear")


class Configuration:
    """The keys of a file, or with no file none. Asking for a key uses its numbers, or those marked `used`."""

    def __init__(self, path: Path | None, ledger: Ledger, lines: list[Line] | None = None) -> None:
        self._heads: dict[str, Line] = {}
        self._rows: dict[str, list[Line]] = {}
        self.source = str(path or "SAM's default configuration")
        rows = None
        for line in (line for line in lines or read_lines(path) if line.words) if path else ():
            if line.words[0].startswith("$"):
                rows = self._start(line)
            elif rows is None:
                raise line.error("expected a key such as $minAge. Write the file with SAM's saveConf.")
            else:
                rows.append(line)
        if path and not self._heads:
            raise InputError("there is no key such as $minAge here. Write the file with SAM's saveConf.", str(path))
        self._ledger = ledger
        self._items = {key: self._entered(key) for key in self._heads}
        for key, (part, off) in _ONLY.items():
            problem = f"asks for {part}, which jaxss does not have. Set it to {off[0]}."
            self.require(key, np.isin(self.numbers(key), off), problem)

    def _start(self, line: Line) -> list[Line]:
        key, known = line.words[0][1:], [*_READ, *_ONLY, *_IDLE]
        if key not in known:
            raise line.error(f"jaxss does not know the key {key!r}. {suggestion(key, known)}"[:200])
        if key in self._heads:
            raise line.error(f"{key} is given twice. Remove one.")
        words = list(itertools.takewhile(lambda word: word != "|", line.words[1:]))  # an older saveConf's remark
        self._heads[key], self._rows[key] = line, [line._replace(words=words)] * bool(words)
        return self._rows[key]

    def _entered(self, key: str) -> Item:
        """-1 and NA ask for nothing, and nor does 0 where it is no parameter's number."""
        rows = [] if key in _WORDED else self._rows[key]
        values = np.concatenate([[], *(line.numbers(key) for line in rows)])
        lines = np.repeat([line.number for line in rows], [len(line.words) for line in rows])
        is_off = (values == 0) & (not key.startswith(("key", "predVar")))
        return self._ledger.enter(key, self._heads[key].path, values, lines, (values == -1) | is_off)

    def drop_fleets_after(self, count: int) -> None:
        """SAM's keys have a place for the tags, in which nothing has an effect."""
        for key in filter(self.__contains__, (*_ROW_BY_FLEET, *_ONE_BY_FLEET)):
            rows = self._rows[key]
            if key in _ONE_BY_FLEET:
                rows = [line._replace(words=[word]) for line in rows for word in line.words]
            self._cut(key, rows[:count])

    def _cut(self, key: str, rows: list[Line]) -> None:
        """Keep only these of the key's words."""
        self._items[key].use()
        self._rows[key] = rows
        self._items[key] = self._entered(key)

    def require(self, key: str, holds: ArrayLike, problem: str) -> None:
        """Refuse the key, at its line, unless this holds throughout."""
        if not np.all(holds):
            raise InputError(f"{key} {problem}", self._heads[key].where if key in self._heads else self.source)

    def __contains__(self, key: str) -> bool:
        return key in self._heads

    def use(self, key: str, where: ArrayLike) -> None:
        """Mark the key's numbers that bear on the model. One that stands for all does so if any does."""
        if (item := self._items.get(key)) is not None:
            item.use(np.ravel(where) if np.size(where) == item.values.size else np.any(where))

    def numbers(self, key: str, used: ArrayLike = True) -> np.ndarray:
        """All the key's numbers in one row, with -1 for NA."""
        self.use(key, used)
        return np.nan_to_num(self._items[key].values, nan=-1) if key in self else np.zeros(0)

    def vector(self, key: str, default: ArrayLike, used: ArrayLike = True) -> np.ndarray:
        """As many numbers as the default has. One stands for all."""
        default = np.atleast_1d(default)
        found = self.numbers(key, used) if key in self else default
        self.require(key, len(found) in (1, len(default)), f"needs {len(default)} values, and has {len(found)}.")
        self.require(key, default.dtype.kind == "f" or found == np.round(found), "takes whole numbers.")
        return np.array(np.broadcast_to(found, default.shape), default.dtype)

    def matrix(self, key: str, default: np.ndarray, used: ArrayLike = True) -> np.ndarray:
        """Whole numbers in the default's shape, with -1 for NA."""
        if key not in self:
            return default
        rows, (count, width) = self._rows[key], default.shape
        self.require(key, len(rows) == count, f"needs {count} rows for these data, and has {len(rows)}. Correct it.")
        usual = max(min((len(line.words) for line in rows), default=0), width)
        for line in rows:
            if len(line.words) != usual:
                raise line.error(f"a row of {key} needs {width} values, and this has {len(line.words)}. Correct it.")
        if usual > width:
            spare = np.tile(np.arange(usual) >= width, count)
            self._items[key].tell(spare, f"has {usual} columns. Those after the first {width} are left out, as in SAM.")
            self._cut(key, [line._replace(words=line.words[:width]) for line in rows])
        found = self.numbers(key, used).reshape(default.shape)
        self.require(key, (found == np.round(found)) & (np.abs(found) < 1e6), "takes whole numbers.")
        return found.astype(int)

    def row_count(self, key: str) -> int:
        """How many rows the key has."""
        return len(self._rows.get(key, ()))

    def words(self, key: str, count: int, allowed: tuple[str, ...]) -> list[str]:
        """One of the allowed words for each fleet. The first is the default."""
        found = [word for line in self._rows[key] for word in line.words] if key in self else [allowed[0]] * count
        self.require(key, len(found) == count, f"needs {count} values, one for each fleet, and has {len(found)}.")
        for word in found:
            self.require(key, word in allowed, f"is {word}, which jaxss does not have. Use {' or '.join(allowed)}.")
        return found
