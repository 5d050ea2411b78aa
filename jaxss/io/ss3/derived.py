"""SS3's derived quantities: the label of each, and where it is found among a fit's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.problem import Columns
from jaxss.io.ss3.advice import decoded
from jaxss.io.ss3.data_file import FISHERY
from jaxss.io.ss3.folder import Folder

_UNFISHED = {"SSB": "spawning_biomass", "Totbio": "total_biomass", "SmryBio": "summary_biomass", "Recr": "recruits"}
_AT_POINTS = {"SSB": "spawning_biomass", "SPR": "spr", "annF": "f", "Dead_Catch": "dead_catch"}
_SPR, _BIOMASS, _MSY = range(3)


class Derived(NamedTuple):
    """An element of one of a fit's derived arrays, times `scale`, or else its log."""

    label: str
    name: str
    at: tuple[int, ...] = ()
    scale: float = 1.0
    log: bool = False

    def value(self, arrays: Columns) -> float:
        """Among these derived arrays."""
        value = float(arrays[self.name][self.at])
        return float(np.log(value)) if self.log else self.scale * value

    def slope(self, arrays: Columns) -> float:
        """With respect to that element."""
        return 1 / float(arrays[self.name][self.at]) if self.log else self.scale


class Quantities:
    """Those that a folder asks for, of a fit that has these derived arrays."""

    def __init__(self, folder: Folder, arrays: Columns) -> None:
        self.arrays, self.folder, self.past = arrays, folder, len(folder.calendar.years)
        self.years = folder.data.first_year + np.arange(self.past + len(arrays.get("forecast_catch", ())))
        self.every, self.has_points = np.ones(len(self.years), bool), "reference_f" in arrays
        first, last = folder.starter.report_years
        last = {-1: folder.data.last_year + 1, -2: self.years[-1]}.get(last, last)
        self.reported = ((self.years >= first) & (self.years <= last)) | np.isin(
            self.years, [self.years[0], *folder.starter.extra_years]
        )

    def yearly(self, label: str, name: str, wanted: np.ndarray) -> Iterator[Derived]:
        """One quantity in the wanted years, of the past or of the forecast."""
        for i in np.flatnonzero(wanted).tolist():
            later = i >= len(self.arrays.get(name, range(self.past)))
            yield Derived(f"{label}_{self.years[i]}", f"forecast_{name}" if later else name, (i - self.past * later,))

    def from_unfished(
        self, label: str, name: str, wanted: np.ndarray, starts: tuple[str, str] = ("Virgin", "Initial")
    ) -> list[Derived]:
        """The same, after the two equilibria, whose labels end in `starts`."""
        unfished, initial = (f"{label}_{word}" for word in starts)
        return [
            Derived(unfished, f"unfished_{name}"),
            Derived(initial, f"initial_{name}"),
            *self.yearly(label, name, wanted),
        ]

    def status_years(self) -> dict[str, np.ndarray]:
        """The years in which each measure of status is reported."""
        folder, starter = self.folder, self.folder.starter
        catch = folder.fishing.catch[[fleet.kind == FISHERY for fleet in folder.data.fleets]].sum(axis=(0, 2))
        fished = np.append(catch[1:] > 0, np.ones(len(self.years) - self.past, bool))
        since_fished = self.years >= folder.data.first_year + (catch > 0).argmax()
        wanted = {
            "spr_status": fished & (starter.spr_basis > 0),
            "lagged_f_status": fished & (starter.f_units > 0),
            "biomass_status": since_fished & (decoded(starter.depletion_basis)[0] > 0),
        }
        last = self.years == folder.data.last_year
        return {name: self.reported & (years | last) & (name in self.arrays) for name, years in wanted.items()}

    def _anchors(self) -> Iterator[Derived]:
        """The spawning outputs by which depletion is divided, at which the rule bends, and that the curve rests on."""
        folder, advice = self.folder, self.folder.model.advice
        assert advice is not None and advice.reference_points is not None
        varies = any(line.effects for line in (*folder.recruitment.curve_lines, folder.recruitment.regime))
        curve = "" if advice.reference_points.keep_curve and not varies else "reference_"
        outputs: dict[str, tuple[str, tuple[int, ...]]] = {
            "first_year_unfished": ("unfished_spawning_biomass", ()),
            "unfished": ("reference_unfished_spawning_biomass", ()),
            "curve": (f"{curve}unfished_spawning_biomass", ()),
            "msy": ("reference_spawning_biomass", (_MSY,)),
            "first_year": ("spawning_biomass", (0,)),
            "last_year": ("spawning_biomass", (-1,)),
        }
        divisor = advice.status.biomass_relative_to if decoded(folder.starter.depletion_basis)[0] else "unfished"
        if divisor in outputs:  # a dynamic one has no single value
            yield Derived("Depletion_denom", *outputs[divisor])
        anchor, top = "unfished", 1.0
        if (file := folder.forecast).method > 0:
            anchor = "msy" if file.rule_top < 0 else {1: "first_year_unfished", 3: "msy"}.get(file.anchor, "unfished")
            top = 1.0 if file.rule_top < 0 else file.rule_top
        yield Derived("HCR_inflect", *outputs[anchor], top)
        yield Derived("R0_for_SRR_bench", f"{curve}unfished_recruits")
        yield Derived("SSB_for_SRR_bench", *outputs["curve"])

    def _reference_points(self) -> Iterator[Derived]:
        target = "F01" if self.folder.forecast.benchmarks == 2 else "Btgt"
        for point, suffix in ((_BIOMASS, target), (_SPR, "SPR"), (_MSY, "MSY")):
            names = _AT_POINTS | ({"Dead_Catch": "maximised", "Ret_Catch": "retained_catch"} if suffix == "MSY" else {})
            if suffix == "F01":  # SS3 divides spawning output, and that per recruit, by its unfished level
                names |= {"SSB": "depletion", "SPR": "depletion_per_recruit"}
            for label, name in names.items():
                yield from [Derived(f"{label}_{suffix}", f"reference_{name}", (point,))] * (label != suffix)
        yield Derived("B_MSY/SSB_unfished", "reference_depletion", (_MSY,))
        yield Derived("Recr_MSY_bmarkbio", "reference_recruits", (_MSY,))
        yield from self._anchors()
        if "reference_limit_f" in self.arrays:
            at_limit = {label: name for label, name in _AT_POINTS.items() if label != "SPR"}
            yield from (Derived(f"{label}_Blim", f"reference_limit_{name}") for label, name in at_limit.items())

    def _management(self) -> Iterator[Derived]:
        for label, name in _UNFISHED.items():
            label = "Bzero_again" if label == "SSB" and not self.has_points else f"{label}_unfished"
            yield Derived(label, f"{'reference_' * self.has_points}unfished_{name}")
        yield from self._reference_points() if self.has_points else ()
        future = self.years > self.folder.data.last_year
        yield from (*self.yearly("ForeCatch", "catch", future), *self.yearly("OFLCatch", "limit", future))
        if any(fleet.retention for fleet in self.folder.model.fleets):
            yield from self.yearly("ForeCatchret", "retained_catch", future)

    def sections(self, extra: Sequence[Derived] = ()) -> dict[str, list[Derived]]:
        """Those that have standard errors in SS3, in its order and under the headings of its summary."""
        (spr, f, depletion), wanted, data = basis_labels(self.folder), self.status_years(), self.folder.data
        years = data.first_year, (data.first_year + data.last_year) // 2, data.last_year
        logs = [Derived(f"ln(SSB)_{year}", "spawning_biomass", (year - data.first_year,), log=True) for year in years]
        summary = self.from_unfished("SmryBio", "summary_biomass", self.every, ("Virg", "InitEq"))
        return {
            "Spawn_Bio": self.from_unfished("SSB", "spawning_biomass", self.reported),
            "Recruitment": self.from_unfished("Recr", "recruits", self.reported),
            f"SPR Basis= {spr}": list(self.yearly("SPRratio", "spr_status", wanted["spr_status"])),
            f"F Basis= {f}": list(self.yearly("F", "lagged_f_status", wanted["lagged_f_status"])),
            f"Depletion Basis= {depletion}": list(self.yearly("Bratio", "biomass_status", wanted["biomass_status"])),
            "Mgmt_Quantity": list(self._management()) if "spr" in self.arrays else [],
            "Extra_stdev": [*extra, *logs, *summary * self.folder.weighting.extra_output.summary_biomass],
        }


def basis_labels(folder: Folder) -> tuple[str, str, str]:
    """SS3's words for the units of SPR, F and depletion, from which r4ss makes the labels of its figures."""
    if folder.model.advice is None:
        return "raw_SPR", "_abs_F;_no_F_report", "no_depletion_basis"
    status, starter = folder.model.advice.status, folder.starter
    spr, biomass = int(100 * folder.forecast.spr_target), int(100 * folder.forecast.biomass_target)

    def smoothing(log: bool, window: int) -> str:
        return ";log" * log + f";multi:{window}" * (window > 1)

    divisors = {"spr": f"{spr}%", "msy": "MSY", "biomass": f"at_B{biomass}%"}
    sprs = {"spr": "raw_SPR", "complement": "1-SPR"} | {
        f"over_{k}": f"(1-SPR)/(1-SPR_{x})" for k, x in divisors.items()
    }
    fs = {"none": "_abs_F", "spr": f"(F)/(F{spr}%SPR)", "msy": "(F)/(Fmsy)", "biomass": f"(F)/(F_at_B{biomass}%)"}
    ages = "_".join(map(str, folder.reporting_ages()))
    units = (
        "Exploit(bio)",
        "Exploit(num)",
        "sum(full_Fs)",
        f"Z-M;_for_ages_{ages}",
        f"Z-M;_for_ages_unweighted_{ages}",
    )
    unit = f"with_F={units[starter.f_units - 1]}" if 1 <= starter.f_units <= len(units) else "no_F_report"
    stocks = {"first_year_unfished": "Virgin_Biomass", "msy": "B_MSY", "first_year": "StartYr_Biomass"}
    stocks |= {"last_year": "EndYr_Biomass", "dynamic": "Dyn_Bzero"}
    depletion = f"{int(100 * status.fraction)}%*{stocks.get(status.biomass_relative_to, 'Bmark_Biomass')}"
    return (
        sprs[status.spr_as],
        f"{fs[status.f_relative_to]};_{unit}{smoothing(status.f_log, status.f_window)}",
        (depletion if decoded(starter.depletion_basis)[0] else "no_depletion_basis")
        + smoothing(status.biomass_log, status.biomass_window),
    )
