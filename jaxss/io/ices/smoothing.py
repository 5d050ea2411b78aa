"""SAM's processes for stock weight, catch weight, maturity and M."""

from typing import NamedTuple

import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters.param import Param
from jaxss.io.ices.configuration import Configuration
from jaxss.io.ices.files import StockFiles
from jaxss.io.ices.fleets import SD_BOUNDS, shortened
from jaxss.io.ices.lowestoft import YearsByAges
from jaxss.stock.biology.cohort_process import CohortProcess

_KEYS = {"stock_weight": "StockWeight", "catch_weight": "CatchWeight", "maturity": "Mature", "mortality": "Mortality"}


class Rates(NamedTuple):
    """By the model's years and ages. With a process, `cells` may have gaps, which `filled` closes roughly."""

    cells: np.ndarray
    filled: np.ndarray
    process: CohortProcess | None

    @classmethod
    def given(cls, cells: np.ndarray) -> "Rates":
        return cls(cells, cells, None)


class Smoothing:
    """Reads each kind of biology as it is, or with the process that the configuration asks for."""

    def __init__(self, conf: Configuration, files: StockFiles) -> None:
        self.conf, self.files = conf, files

    def of(self, name: str, own: YearsByAges, highest: float) -> Rates:
        """A kind that the whole stock shares."""
        return self._process(name, own, 0, 1) or Rates.given(own.over(self.files.years, self.files.ages, highest))

    def of_catch(self, fishery: int, own: YearsByAges) -> Rates | None:
        """None if there is no process."""
        return self._process("catch_weight", own, fishery, len(self.files.catches))

    def _process(self, name: str, own: YearsByAges, row: int, rows: int) -> Rates | None:
        conf, word, years, ages = self.conf, _KEYS[name], self.files.years, self.files.ages
        switch, is_maturity = f"{word[0].lower()}{word[1:]}Model", name == "maturity"
        if not (order := int(conf.vector(switch, 0)[0])):
            return None
        conf.require(switch, order in (1, 2), "must be 0, 1 or 2.")
        unset = np.full(rows * len(ages), -1)
        means, sds = (conf.vector(f"key{word}{part}", unset).reshape(rows, -1)[row] for part in ("Mean", "ObsVar"))
        if (means < 0).all():
            note(
                f"{switch} has no key{word}Mean, without which SAM fits no process. The data are taken as given.",
                conf.source,
            )
            return None
        conf.require(f"key{word}Mean", means >= 0, "needs a number for each age.")
        wanted = "takes one number, or none." if is_maturity else "needs a number for each age."
        conf.require(f"key{word}ObsVar", sds <= 0 if is_maturity else sds >= 0, wanted)
        last = self.files.catches[row].years[-1] if name == "catch_weight" else years[-1]
        has = (np.isin(years, own.years) & (years <= last))[:, None] & np.isin(ages, own.ages)
        cells = np.where(has, own.within(years, ages).clip(0, 1 if is_maturity else None), np.nan)
        valid = np.abs(own.given.values - 0.5) <= 0.5 + 1e-9 if is_maturity else own.given.values > 0
        own.given.require(valid | np.isnan(own.given.values), "is out of range for its process. Write NA if missing.")
        conf.require(switch, np.isfinite(cells).any(axis=0), "needs an observation at each age. Give them.")
        filled = np.where(np.isfinite(cells), cells, np.nanmean(cells, axis=0))
        share = np.clip(filled.mean(axis=0), 0.01, 0.99)
        linked = np.log(share / (1 - share)) if is_maturity else np.log(filled).mean(axis=0)
        process = CohortProcess(
            means=tuple(Param(linked[means == key].mean().round(2), name=f"{name}_mean_{key}") for key in means),
            sd=Param(1.0, (1e-4, 1e3), name=f"{name}_sd_{row}"),
            log_smoothing=tuple(
                Param(3.0, (-15.0, 15.0), name=f"{name}_log_smoothing_{row * (order + 1) + i}")
                for i in range(order + 1)
            ),
            observation_sd=shortened([Param(0.1, SD_BOUNDS, name=f"{name}_observation_sd_{key}") for key in sds]),
            precision=Param(100.0, (1e-2, 1e3), name="maturity_precision") if is_maturity else None,
            spare_years=max(CohortProcess.spare_years - int(years[-1] - last), 0),
        )
        return Rates(cells, filled, process)
