"""The derived quantities of ss_summary.sso."""

from collections.abc import Iterator

import numpy as np

from jaxss.inference.result import Fit
from jaxss.io.ss3.folder import Folder


def _reported_years(folder: Folder, years: np.ndarray) -> np.ndarray:
    first, last = folder.starter.report_years
    last = {-1: folder.data.last_year + 1, -2: years[-1]}.get(last, last)
    return ((years >= first) & (years <= last)) | np.isin(years, [years[0], *folder.starter.extra_years])


def derived_lines(fit: Fit, folder: Folder) -> Iterator[str]:
    derived, years = fit._report.derived, np.arange(folder.data.first_year, folder.data.last_year + 1)

    def line(label: str, name: str, at: int | tuple[()] = ()) -> str:
        return f"{label} {derived[name][at]:.10g} {fit._errors[name][at] if fit.verdict else 0:.6g}"

    def series(label: str, name: str, wanted: np.ndarray) -> Iterator[str]:
        yield line(f"{label}_Virgin", f"unfished_{name}")
        yield line(f"{label}_Initial", f"initial_{name}")
        yield from (line(f"{label}_{years[i]}", name, i) for i in np.flatnonzero(wanted))

    reported, every = _reported_years(folder, years), np.ones(len(years), bool)
    yield from ("#_Derived_Quantities", "#_Spawn_Bio", *series("SSB", "spawning_biomass", reported))
    yield from ("#_Recruitment", *series("Recr", "recruits", reported))
    yield from ("#_Extra_stdev", *series("SmryBio", "summary_biomass", every))
    yield from ("#_survey_stdev 0", "#_Biomass", *series("TotBio", "total_biomass", every))
    yield from (f"TotCatch_{year} {catch:.10g} 0.0" for year, catch in zip(years, fit._report.details["dead_catch"], strict=True))
