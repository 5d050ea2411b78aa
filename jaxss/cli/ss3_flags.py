"""The command line of `jaxss3`, which is that of SS3 and ADMB."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import NoReturn

from jaxss.base.errors import InputError, suggestion

LAST_PHASE = 10**6
_SWITCHES = {"-nohess": "no_hessian", "-mceval": "evaluates_draws"}
_COUNTS = {
    "-stopph": "last_phase",
    "-maxI": "last_phase",
    "-phase": "first_phase",
    "-maxfn": "evaluations",
    "-mcsave": "interval",
    "-mcseed": "seed",
}
# What only ADMB has use for. A number may follow each.
_HOUSEKEEPING = ("-nox", "-iprint", "-display", "-output", "-time", "-nosdmcmc", "-hbf")
_MEMORY = ("-gbs", "-cbs", "-ams", "-mno", "-ndv", "-mdl", "-dl", "-l1", "-l2", "-l3", "-nl1")
_TUNING = ("-crit", "-imaxfn", "-maxfun", "-rs", "-lmn", "-ndi")
_WALKING = ("-mcscale", "-mcnoscale", "-mcmult", "-mcdiag", "-mcrb", "-mcprobe", "-mcgrope")
ADMBS_CHAINS = frozenset(("-nuts", "-rwm"))
_OTHERS = ("-noest", "-hess_step", "-ainp", "-binp", "-mcmc", "-modelname", "-version")
_ADMBS_ITERATIONS = 100_000

USAGE = f"""Usage: jaxss3 [flags], in the folder of an SS3 model. It fits the model, and writes SS3's files there.

  -nohess               give no standard errors
  -stopph N, -maxI N    stop after phase N, in place of the starter's last phase
  -phase N              start in phase N
  -maxfn 0              do not search. Any other limit has no effect: the search runs until it converges
  -noest                the same as -maxfn 0 -nohess
  -ainp FILE            start from this par file
  -binp FILE            start from the par file of the same name as this bar file
  -hess_step            go on from the par file of the last run, in the last phase
  -modelname NAME       in place of ss3, as the name of the par, std, cor and psv files
  -mcmc N -mcsave K     then take N / K draws by NUTS, and store them in the psv file
  -mcseed N             the seed of those draws, in place of the starter's
  -mceval               write posteriors.sso and derived_posteriors.sso from the psv file
  -version

These have no effect: {", ".join(_HOUSEKEEPING + _MEMORY)}.
Nor have those that tune ADMB's search and its random walk: {", ".join(_TUNING + _WALKING)}."""


@dataclass
class Flags:
    """What a command line asks for. None is for a flag that it lacks."""

    no_hessian: bool = False
    last_phase: int | None = None
    first_phase: int | None = None
    evaluations: int | None = None
    par: Path | None = None
    bar: Path | None = None
    resumes: bool = False
    name: str = "ss3"
    iterations: int | None = None
    interval: int | None = None
    seed: int | None = None
    evaluates_draws: bool = False
    tuning: tuple[str, ...] = ()  # the flags that tune methods of ADMB's

    @property
    def draws(self) -> int:
        """As many as SS3 would save."""
        return max(self.iterations // self.interval, 1) if self.iterations and self.interval else 0

    @property
    def fits(self) -> bool:
        """Whether it does more than evaluate stored draws."""
        return bool(self.draws) or not self.evaluates_draws


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def _whole(flag: str, word: str, lowest: int) -> int:
    if (number := _number(word)) is None or not (number.is_integer() and number >= lowest):
        raise InputError(f"{flag} needs a whole number of {lowest} or more, not {word!r}.")
    return int(number)


def _refuse_admbs_chains(words: list[str]) -> NoReturn:
    """adnuts runs each chain by itself, and reads ADMB's record of it."""
    given = {flag: number for flag, word in pairwise(words) if (number := _number(word))}
    command = "jaxss sample . --as-ss3 --out posterior"
    if "-nuts" in words and (warmup := given.get("-warmup", 0)) >= 20 and given.get("-mcmc", 0) >= warmup + 8:
        command += f" --draws {given['-mcmc'] - warmup:.0f} --warmup {warmup:.0f}"
    raise InputError(
        "ADMB's -nuts and -rwm, which adnuts calls, are not supported. "
        f"For the same posterior by NUTS, with all its chains, run this in the model's folder: {command}"
    )


def _check(flags: Flags) -> None:
    if flags.interval is not None and flags.iterations is None:
        raise InputError("-mcsave K is for -mcmc N, where N / K is the number of draws. Give both, or neither.")
    if flags.par and flags.bar:
        raise InputError("-ainp and -binp both give starting values. Leave one out.")
    if not flags.name or PureWindowsPath(flags.name).name != flags.name:
        raise InputError(f"-modelname needs a name with no folder in it, not {flags.name!r}.")


def parse(arguments: Sequence[str]) -> Flags:
    """Any flag that is not supported is refused by name."""
    flags, words = Flags(), list(arguments)
    if ADMBS_CHAINS & set(words):
        _refuse_admbs_chains(words)

    def value(flag: str) -> str:
        if not words:
            raise InputError(f"{flag} needs a value after it.")
        return words.pop(0)

    def any_number() -> str | None:
        return words.pop(0) if words and _number(words[0]) is not None else None

    while words:
        flag = words.pop(0)
        if flag in _SWITCHES:
            setattr(flags, _SWITCHES[flag], True)
        elif flag in _COUNTS:
            setattr(flags, _COUNTS[flag], _whole(flag, value(flag), -1 if _COUNTS[flag] == "last_phase" else 0))
        elif flag in _MEMORY:
            _whole(flag, value(flag), 0)
        elif flag in _HOUSEKEEPING + _TUNING + _WALKING:
            any_number()
            flags.tuning += (flag,) * (flag in _TUNING + _WALKING)
        elif flag == "-noest":
            flags.evaluations, flags.no_hessian = 0, True
        elif flag == "-hess_step":
            flags.resumes, flags.first_phase = True, LAST_PHASE
            any_number()  # a limit on the steps, which end when they converge
        elif flag == "-mcmc":
            flags.iterations = _whole(flag, any_number() or str(_ADMBS_ITERATIONS), 0)
        elif flag in ("-ainp", "-binp"):
            setattr(flags, "par" if flag == "-ainp" else "bar", Path(value(flag)))
        elif flag == "-modelname":
            flags.name = value(flag)
        else:
            known = [*_SWITCHES, *_COUNTS, *_OTHERS]
            raise InputError(f"the flag {flag} is not supported. Leave it out. {suggestion(flag, known)}".rstrip())
    _check(flags)
    return flags
