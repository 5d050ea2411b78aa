"""The derived quantities of ss_summary.sso."""

from collections.abc import Iterator

import numpy as np

from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.advice import decoded
from jaxss.io.ss3.data_file import FISHERY
from jaxss.io.ss3.folder import Folder

_UNFISHED = {"SSB": "spawning_biomass", "Totbio": "total_biomass", "SmryBio": "summary_biomass", "Recr": "recruits"}
_AT_POINTS = {"SSB": "spawning_biomass", "SPR": "spr", "annF": "f", "Dead_Catch": "dead_catch"}


class _Lines:
    def __init__(self, fit: Fit, folder: Folder) -> None:
        self.values, self.folder, self.past = fit._report.derived, folder, len(folder.calendar.years)
        self.errors = fit._errors if fit.verdict else {name: 0 * value for name, value in self.values.items()}
        self.years = folder.data.first_year + np.arange(self.past + len(self.values.get("forecast_catch", ())))
        first, last = folder.starter.report_years
        last = {-1: folder.data.last_year + 1, -2: self.years[-1]}.get(last, last)
        self.reported = ((self.years >= first) & (self.years <= last)) | np.isin(
            self.years, [self.years[0], *folder.starter.extra_years]
        )

    def one(self, label: str, name: str, at: int | tuple[()] = ()) -> str:
        return f"{label} {self.values[name][at]:.10g} {self.errors[name][at]:.6g}"

    def yearly(self, label: str, name: str, wanted: np.ndarray) -> Iterator[str]:
        for i in np.flatnonzero(wanted).tolist():
            later = i >= len(self.values.get(name, range(self.past)))
            yield self.one(f"{label}_{self.years[i]}", f"forecast_{name}" if later else name, i - self.past * later)

    def from_unfished(self, label: str, name: str, wanted: np.ndarray) -> Iterator[str]:
        yield self.one(f"{label}_Virgin", f"unfished_{name}")
        yield self.one(f"{label}_Initial", f"initial_{name}")
        yield from self.yearly(label, name, wanted)

    def status(self) -> Iterator[str]:
        folder, starter, status = self.folder, self.folder.starter, self.folder.model.advice.status  # type: ignore[union-attr]
        catch = folder.fishing.catch[[fleet.kind == FISHERY for fleet in folder.data.fleets]].sum(axis=(0, 2))
        last = self.years == folder.data.last_year
        fished = np.append(catch[1:] > 0, np.ones(len(self.years) - self.past, bool))
        since_fished = self.years >= folder.data.first_year + (catch > 0).argmax()
        yield f"#_SPR Basis= {status.spr_as}"
        yield from self.yearly("SPRratio", "spr_status", self.reported & (fished & (starter.spr_basis > 0) | last))
        yield f"#_F Basis= {status.f_units};_relative_to_{status.f_relative_to}"
        yield from self.yearly("F", "lagged_f_status", self.reported & (fished & (starter.f_units > 0) | last))
        yield f"#_Depletion Basis= {status.fraction:g}*{status.biomass_relative_to}"
        yield from self.yearly(
            "Bratio",
            "biomass_status",
            self.reported & (since_fished & (decoded(starter.depletion_basis)[0] > 0) | last),
        )

    def _relative_lines(self, point: int) -> Iterator[str]:
        """Under these two labels SS3 divides spawning output, and that per recruit, by its unfished level."""
        for label, name in (("SSB", "reference_depletion"), ("SPR", "reference_depletion_per_recruit")):
            yield self.one(f"{label}_F01", name, point)

    def management(self) -> Iterator[str]:
        yield "#_Mgmt_Quantity"
        has_points = "reference_f" in self.values
        for label, name in _UNFISHED.items():
            label = "Bzero_again" if label == "SSB" and not has_points else f"{label}_unfished"
            yield self.one(label, f"{'reference_' * has_points}unfished_{name}")
        target = "F01" if self.folder.forecast.benchmarks == 2 else "Btgt"
        for point, suffix in ((1, target), (0, "SPR"), (2, "MSY")) if has_points else ():
            names = _AT_POINTS | ({"Dead_Catch": "maximised", "Ret_Catch": "retained_catch"} if suffix == "MSY" else {})
            if suffix == "F01":
                yield from self._relative_lines(point)
                names = {label: name for label, name in names.items() if label not in ("SSB", "SPR")}
            yield from (
                self.one(f"{label}_{suffix}", f"reference_{name}", point)
                for label, name in names.items()
                if label != suffix
            )
        if "reference_limit_f" in self.values:
            at_limit = {label: name for label, name in _AT_POINTS.items() if label != "SPR"}
            yield from (self.one(f"{label}_Blim", f"reference_limit_{name}") for label, name in at_limit.items())
        future = self.years > self.folder.data.last_year
        yield from (*self.yearly("ForeCatch", "catch", future), *self.yearly("OFLCatch", "limit", future))
        if any(fleet.retention for fleet in self.folder.model.fleets):
            yield from self.yearly("ForeCatchret", "retained_catch", future)


def derived_lines(fit: Fit, folder: Folder) -> Iterator[str]:
    lines = _Lines(fit, folder)
    every = np.ones(len(lines.years), bool)
    yield from ("#_Derived_Quantities", "#_Spawn_Bio", *lines.from_unfished("SSB", "spawning_biomass", lines.reported))
    yield from ("#_Recruitment", *lines.from_unfished("Recr", "recruits", lines.reported))
    if "spr" in lines.values:
        yield from (*lines.status(), *lines.management())
    yield from ("#_Extra_stdev", *lines.from_unfished("SmryBio", "summary_biomass", every))
    yield from ("#_survey_stdev 0", "#_Biomass", *lines.from_unfished("TotBio", "total_biomass", every))
    # SS3's TotCatch counts discards that survive in the past years, and the dead alone in the forecast.
    catches = np.append(fit._report.details["encountered_catch"], lines.values.get("forecast_catch", []))
    yield from (f"TotCatch_{year} {catch:.10g} 0.0" for year, catch in zip(lines.years, catches, strict=True))
