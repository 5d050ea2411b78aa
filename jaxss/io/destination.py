"""Where results may be written."""

from collections.abc import Sequence
from pathlib import Path

from jaxss.base.errors import InputError
from jaxss.io.files import find
from jaxss.io.ss3.summary import is_by_ss3

_RESULT_SUFFIXES = (".csv", ".nc", ".txt", ".html", ".sso")


def _holds_ss3_results(folder: Path) -> bool:
    """jaxss writes its par file with a summary that names it, so a par file alone is not its own."""
    summary = find(folder, "ss_summary.sso")
    return find(folder, "ss3.par") is not None if summary is None else is_by_ss3(summary)


def require_safe_destination(
    out: Path, home: Path | None, inputs: Sequence[Path], par: Path | None, writes_ss3: bool
) -> None:
    """Refuse a folder in which results could replace an input, or what SS3 wrote.

    `par` may be replaced if it is an earlier fit's own result, since that is how a fit is carried on.
    """
    if not out.is_dir():
        return
    if home is not None and out.samefile(home):
        raise InputError("results never go into the model's folder. Give --out another, such as one in it.", str(out))
    if writes_ss3 and _holds_ss3_results(out):
        raise InputError("SS3's own results are here, and would be replaced. Give --out another folder.", str(out))
    for path in inputs:
        at_risk = path.suffix.lower() in _RESULT_SUFFIXES or path.name.lower() == "ss3.par"
        carried_on = path == par and (out / "fit.nc").exists()
        if at_risk and not carried_on and any(out.samefile(p.parent) for p in (path, path.resolve())):
            raise InputError(f"the input {path.name} is here, and could be replaced. Give --out another.", str(out))
