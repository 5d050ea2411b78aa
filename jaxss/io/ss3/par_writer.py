"""Writing a par file that SS3 reads back."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from jaxss.estimation.inference.result import Fit
from jaxss.io.files import write_text
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.parameter_lines import BLOCKS, Line

_VECTOR_BLOCKS = ("recdev_early", "recdev1", "recdev2", "Fcast_recruitments", "Fcast_impl_error")


def _lines(folder: Folder, values: Mapping[Line, float]) -> Iterator[str]:
    yield from ("# dummy_parm:", "1.0")
    late = folder.data.last_year - folder.recruitment.last if folder.recruitment.kind else 0
    for block in BLOCKS:
        groups = [[line] for line in folder.parms.lines if line.block == block]
        if block in (*_VECTOR_BLOCKS, "parm_dev"):
            groups = [lines for lines in folder.parms.vectors if lines and lines[0].block == block]
        for number, lines in enumerate(groups, 1):
            yield f"# {block}:" if block in _VECTOR_BLOCKS else f"# {block}[{number}]:"
            yield " ".join(repr(values[line]) for line in lines)
        if block == "Fcast_recruitments" and late and not groups:  # with no forecast, SS3 still reads them
            yield from (f"# {block}:", " ".join(["0.0"] * late))
    yield from ("# checksum999:", "999.0")


def par_text(
    folder: Folder, values: Mapping[Line, float], count: int, objective: float = 0.0, gradient: float = 0.0
) -> str:
    """`count` is the number of parameters that are estimated."""
    heading = (
        f"# Number of parameters = {count} Objective function value = {objective:.15g}  Maximum "
        f"gradient component = {gradient:.15g}"
    )
    return "\n".join([heading, *_lines(folder, values)]) + "\n"


def write_par(path: Path, fit: Fit, folder: Folder, values: Mapping[Line, float]) -> None:
    gradient = fit.verdict.max_gradient if fit.verdict else float("nan")
    write_text(path, par_text(folder, values, fit._layout.count, fit.objective, gradient))
