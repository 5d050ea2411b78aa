"""The command line of `jaxss3`, which is that of SS3 and ADMB."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from jaxss.base.errors import InputError, suggestion

USAGE = """Usage: jaxss3 [flags], in the folder of an SS3 model. It fits the model, and writes SS3's files there.

  -nohess               give no standard errors
  -stopph N, -maxI N    stop after phase N, in place of the starter's last phase
  -phase N              start in phase N
  -maxfn 0              do not search. Any other limit has no effect: the search runs until it converges
  -noest                the same as -maxfn 0 -nohess
  -ainp FILE            start from this par file
  -hess_step            go on from the par file of the last run, in the last phase
  -modelname NAME       in place of ss3, as the name of the par, std and psv files
  -mcmc N -mcsave K     then take N / K draws by NUTS, and store them in the psv file
  -mceval               write posteriors.sso and derived_posteriors.sso from the psv file
  -version

These have no effect: -nox, and -gbs, -cbs, -ams, -mno, -ndv, -mdl, -dl, -l1, -l2, -l3 and -nl1, each with its size."""
LAST_PHASE = 10**6
_SWITCHES = {"-nohess": "no_hessian", "-mceval": "evaluates_draws"}
_COUNTS = {
    "-stopph": "last_phase",
    "-maxI": "last_phase",
    "-phase": "first_phase",
    "-maxfn": "evaluations",
    "-mcmc": "iterations",
    "-mcsave": "interval",
}
_MEMORY = ("-gbs", "-cbs", "-ams", "-mno", "-ndv", "-mdl", "-dl", "-l1", "-l2", "-l3", "-nl1")
_OTHERS = ("-noest", "-hess_step", "-ainp", "-modelname", "-nox", "-version")
_FEWEST_DRAWS = 8


@dataclass
class Flags:
    """What a command line asks for. None is for a flag that it lacks."""

    no_hessian: bool = False
    last_phase: int | None = None
    first_phase: int | None = None
    evaluations: int | None = None
    par: Path | None = None
    resumes: bool = False
    name: str = "ss3"
    iterations: int | None = None
    interval: int | None = None
    evaluates_draws: bool = False

    @property
    def draws(self) -> int:
        """As many as SS3 would save."""
        return self.iterations // self.interval if self.iterations and self.interval else 0


def _whole(flag: str, word: str, lowest: int) -> int:
    try:
        number = float(word)
    except ValueError:
        number = float("nan")
    if not (number.is_integer() and number >= lowest):
        raise InputError(f"{flag} needs a whole number of {lowest} or more, not {word!r}.")
    return int(number)


def _check(flags: Flags) -> None:
    if (flags.iterations, flags.interval) != (None, None):
        if flags.draws < _FEWEST_DRAWS:
            raise InputError(
                f"give -mcmc N with -mcsave K, where N / K is the number of draws: {_FEWEST_DRAWS} or more."
            )
        if flags.evaluations == 0 and flags.no_hessian:
            raise InputError("-mcmc needs a search or a Hessian to start from. Leave out -nohess or -noest.")
    if not flags.name or PureWindowsPath(flags.name).name != flags.name:
        raise InputError(f"-modelname needs a name with no folder in it, not {flags.name!r}.")


def parse(arguments: Sequence[str]) -> Flags:
    """Any flag that is not supported is refused by name."""
    flags, words = Flags(), list(arguments)

    def value(flag: str) -> str:
        if not words:
            raise InputError(f"{flag} needs a value after it.")
        return words.pop(0)

    while words:
        flag = words.pop(0)
        if flag in _SWITCHES:
            setattr(flags, _SWITCHES[flag], True)
        elif flag in _COUNTS:
            setattr(flags, _COUNTS[flag], _whole(flag, value(flag), -1 if _COUNTS[flag] == "last_phase" else 0))
        elif flag in _MEMORY:
            _whole(flag, value(flag), 0)
        elif flag == "-noest":
            flags.evaluations, flags.no_hessian = 0, True
        elif flag == "-hess_step":
            flags.resumes, flags.first_phase = True, LAST_PHASE
            del words[: bool(words) and words[0].isdigit()]  # a limit on the steps, which end when they converge
        elif flag == "-ainp":
            flags.par = Path(value(flag))
        elif flag == "-modelname":
            flags.name = value(flag)
        elif flag != "-nox":
            known = [*_SWITCHES, *_COUNTS, *_OTHERS]
            raise InputError(f"the flag {flag} is not supported. Leave it out. {suggestion(flag, known)}".rstrip())
    _check(flags)
    return flags
