"""Running the user's SS3 on a copy of a folder's inputs."""

import math
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from jaxss.base.errors import InputError
from jaxss.io.files import find, read_text
from jaxss.io.ss3.summary import Summary, find_par, number, output_lines, read_summary

NO_ESTIMATION = ("-maxfn", "0", "-phase", "50", "-nohess")  # in the last phase, for its weights
_NAMES = ("ss3", "ss3_win", "ss3_linux", "ss3_osx", "ss3_osx_arm64", "ss3_opt")  # "ss" is another program on Linux
_OTHER_INPUTS = ("forecast.ss", "wtatage.ss", "profilevalues.ss")
_READS_PAR, _DETAIL = 2, 4  # places in the starter
_DATA_FILES, _JITTER = 6, 10  # places after the detail
# Lists of reports, since the whole of Report.sso can take minutes: ss_summary.sso, and the tables that are compared.
_SUMMARY_ONLY, _WITH_TABLES = "3 -100 56 -999", "3 -100 56 22 25 31 32 35 49 -999"


class SS3Stopped(InputError):
    """SS3 gave no results."""


def find_ss3() -> Path | None:
    """An SS3 on the PATH."""
    return next((Path(found) for name in _NAMES if (found := shutil.which(name))), None)


def starter_words(folder: Path) -> list[str]:
    if (path := find(folder, "starter.ss")) is None:
        raise InputError("there is no starter.ss here. Check the path.", str(folder))
    words = [word for line in read_text(path).split("\n") for word in line.partition("#")[0].split()]
    if len(words) <= _DETAIL + _JITTER:
        raise InputError("the file ends early. Check that it is complete.", str(path))
    return words


def copy_inputs(folder: Path, scratch: Path, par: Path | None, report: bool = True) -> None:
    """A copy that starts from `par`, or else from the control file, with no jitter and no bootstrap."""
    words = starter_words(folder)
    scratch.mkdir(parents=True, exist_ok=True)
    sources = {name: name for name in _OTHER_INPUTS}
    for place in (0, 1):  # a name may lead out of the folder, and its copy must not
        sources[PureWindowsPath(words[place]).name] = words[place]
        words[place] = PureWindowsPath(words[place]).name
    for name, source in sources.items():
        if found := find(folder, source):
            shutil.copyfile(found, scratch / name)
    if number(words[_DETAIL]) == 3 and "-999" in words[_DETAIL:]:
        del words[_DETAIL + 1 : words.index("-999", _DETAIL) + 1]
    words[_READS_PAR], words[_DETAIL] = str(int(par is not None)), _WITH_TABLES if report else _SUMMARY_ONLY
    words[_DETAIL + _DATA_FILES] = words[_DETAIL + _JITTER] = "0"
    (scratch / "starter.ss").write_text("\n".join(words) + "\n", encoding="utf-8")
    for name in ("ss3.par", "ss.par") if par is not None else ():  # the name changed in 3.30.23
        shutil.copyfile(str(par), scratch / name)


def run_ss3(
    program: Path, scratch: Path, options: Sequence[str] = NO_ESTIMATION, timeout: float | None = None
) -> Summary:
    """SS3's results for a folder that `copy_inputs` filled. The par file that it wrote is left as ss3.par."""
    given = {path: path.read_bytes() for path in scratch.glob("ss*.par")}
    try:
        done = subprocess.run(
            [str(program.resolve()), *options],
            cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout, check=False,
        )  # fmt: skip
    except subprocess.TimeoutExpired:
        raise SS3Stopped(f"SS3 did not finish in {timeout:g} s.") from None
    except OSError as error:
        raise InputError(f"cannot be run ({error.strerror}). Give --ss3 the SS3 program.", str(program)) from None
    # A par file is named after the program, and one that SS3 only read does not hold this run's objective.
    written = [path for path in scratch.glob("*.par") if path.read_bytes() != given.get(path)]
    if written:
        written[0].replace(scratch / "ss3.par")
    try:
        summary = read_summary(scratch, find_par(scratch))
    except InputError:
        warnings = output_lines(path) if (path := find(scratch, "warning.sso")) else []
        said = [line for line in warnings if "Fatal" in line] or done.stderr.decode("latin-1").strip().splitlines()
        reason = " ".join((said or done.stdout.decode("latin-1").strip().splitlines() or ["nothing"])[-1].split())
        raise SS3Stopped(f"SS3 stopped, and said: {reason[:300]}") from None
    if not math.isfinite(summary.objective):
        raise SS3Stopped("SS3's objective is not a number at these parameter values.")
    return summary
