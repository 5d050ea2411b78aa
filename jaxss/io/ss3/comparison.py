"""Whether jaxss and SS3 give the same figures at the same parameter values."""

import math
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import write_outputs
from jaxss.io.ss3.summary import Summary, read_summary


class Tolerance(NamedTuple):
    """A figure agrees within `absolute` plus `relative` times the size of SS3's."""

    relative: float
    absolute: float


OBJECTIVE, COMPONENT = Tolerance(1e-6, 5e-3), Tolerance(1e-5, 5e-3)
HISTORY = Tolerance(1e-4, 1e-6)
ADVICE = Tolerance(5e-3, 1e-4)  # SS3's searches for reference points stop early
_POINTS = re.compile(
    r"(SSB|SPR|annF|Dead_Catch|Ret_Catch)_(Btgt|SPR|MSY|F01)|(SSB|Totbio|SmryBio|Recr)_unfished",
)
_YEARLY = re.compile(
    r"(SSB|Recr|TotBio|TotCatch|SPRratio|F|Bratio|ForeCatch|OFLCatch)_(\d+)|(SSB|Recr)_(Virgin|Initial)"
)
GROUPS = ("objective", "components", "history", "totals", "reference points", "status", "forecast")


class Figure(NamedTuple):
    """One quantity from both programs. `ours` is NaN where jaxss gives none."""

    group: str
    label: str
    ours: float
    theirs: float
    tolerance: Tolerance

    @property
    def gap(self) -> float:
        """The difference, as a multiple of the tolerance."""
        gap = abs(self.ours - self.theirs) / (self.tolerance.absolute + self.tolerance.relative * abs(self.theirs))
        return math.inf if math.isnan(gap) else gap

    @property
    def agrees(self) -> bool:
        return self.gap <= 1

    def __str__(self) -> str:
        return f"{self.label} is {self.ours:.8g} here and {self.theirs:.8g} in SS3"


def _kind(label: str, last_year: int) -> tuple[str, Tolerance] | None:
    if _POINTS.fullmatch(label):
        return "reference points", ADVICE
    if not (yearly := _YEARLY.fullmatch(label)):
        return None
    if yearly[2] and int(yearly[2]) > last_year:
        return "forecast", ADVICE
    if yearly[3] or yearly[1] in ("SSB", "Recr"):
        return "history", HISTORY
    return "totals" if yearly[1].startswith("Tot") else "status", ADVICE


def _spawning(summary: Summary) -> list[tuple[int, float]]:
    return [(int(label[4:]), value) for label, value in summary.quantities.items() if re.fullmatch(r"SSB_\d+", label)]


def compare(ours: Summary, theirs: Summary, last_year: int) -> list[Figure]:
    """Each figure of SS3's beside ours, in the order of `GROUPS`. One that SS3 failed to compute is left out."""
    figures = [Figure("objective", "the objective", ours.objective, theirs.objective, OBJECTIVE)]
    for label, value in theirs.components.items():
        figures.append(Figure("components", label, ours.components.get(label, 0.0), value, COMPONENT))
    # Once its forecast has failed, SS3 prints zeros and stale figures for the years after.
    failed = min((year for year, value in _spawning(theirs) if not math.isfinite(value)), default=math.inf)
    for label, value in theirs.quantities.items():
        later = (yearly := _YEARLY.fullmatch(label)) and yearly[2] and int(yearly[2]) >= failed > last_year
        if (kind := _kind(label, last_year)) and math.isfinite(value) and not later:
            figures.append(Figure(kind[0], label, ours.quantities.get(label, math.nan), value, kind[1]))
    return sorted(figures, key=lambda figure: GROUPS.index(figure.group))


def summary_of(fit: Fit, folder: Folder) -> Summary:
    """The figures of a fit, as they would be written."""
    with tempfile.TemporaryDirectory() as scratch:
        write_outputs(fit, folder, Path(scratch))
        return read_summary(Path(scratch))


def differences(fit: Fit, folder: Folder, theirs: Summary) -> list[Figure]:
    """The figures of SS3's that a fit does not give back."""
    return [figure for figure in compare(summary_of(fit, folder), theirs, folder.data.last_year) if not figure.agrees]
