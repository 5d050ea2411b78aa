"""Finding the files of an ICES assessment, under SAM's names or under those of the Lowestoft VPA."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.ices.lowestoft import SurveyData, YearsByAges, read_by_age, read_surveys

_NAMES = {
    "cn": ("canum", "catch in numbers"),
    "cw": ("weca", "weights in the catch"),
    "sw": ("west", "weights in the stock"),
    "nm": ("natmor", "natural mortality"),
    "mo": ("matprop", "maturity"),
    "pf": ("fprop", "part of F before spawning"),
    "pm": ("mprop", "part of M before spawning"),
    "survey": ("fleet", "surveys"),
}


def _named(folder: Path, stem: str) -> list[Path]:
    """With a number after it for each of several fisheries."""
    pattern = rf"({stem}|{_NAMES.get(stem, (stem,))[0]})(_\d+)?\.(dat|txt)"
    found = [path for path in folder.iterdir() if re.fullmatch(pattern, path.name.lower()) and path.is_file()]
    return sorted(found, key=lambda path: int(re.sub(r"\D", "", path.stem) or 0))


def data_folder(folder: Path) -> Path | None:
    """The folder, or the one named data within it, that holds a catch in numbers."""
    return next((path for path in (folder, folder / "data") if path.is_dir() and _named(path, "cn")), None)


def configuration_file(folder: Path) -> Path | None:
    """The .cfg file beside the data, or in a folder conf beside a folder data, as on stockassessment.org."""
    for place in [folder, *[folder.resolve().parent / "conf"] * (folder.resolve().name.lower() == "data")]:
        found = sorted(path for path in place.glob("*") if path.suffix.lower() == ".cfg")
        if place != folder:
            found = [path for path in found if path.stem.lower() == "model"] or found
        if len(found) > 1:
            raise InputError(f"{found[0].name} and {found[1].name} could each be the settings. Keep one.", str(place))
        if found:
            return found[0]
    return None


class StockFiles(NamedTuple):
    """All that the fit needs of a folder. Landings and discards are not told apart."""

    catches: list[YearsByAges]
    catch_weights: list[YearsByAges]
    surveys: list[SurveyData]
    stock_weights: YearsByAges
    mortality: YearsByAges
    maturity: YearsByAges
    f_before_spawning: YearsByAges | None
    m_before_spawning: YearsByAges | None

    @property
    def fleets(self) -> list[YearsByAges]:
        """The observations of each of SAM's fleets: the fisheries, and then the surveys."""
        return [*self.catches, *(survey.indices for survey in self.surveys)]

    @property
    def years(self) -> np.ndarray:
        """From the first that any fleet has to the last."""
        return np.arange(min(x.first_year for x in self.fleets), max(x.years[-1] for x in self.fleets) + 1)

    @property
    def ages(self) -> np.ndarray:
        """The same for ages."""
        aged = [x for x in self.fleets if x.first_age >= 0]
        return np.arange(min(x.first_age for x in aged), max(x.ages[-1] for x in aged) + 1)


def read_files(folder: Path) -> StockFiles:
    """The data in a folder that `data_folder` gave."""

    def paths(stem: str, counts: tuple[int, ...] = (1,)) -> list[Path]:
        found, (other, what) = _named(folder, stem), _NAMES[stem]
        if not found and 0 not in counts:
            raise InputError(f"there is no {stem}.dat or {other}.dat, with the {what}. Add it.", str(folder))
        numbered = all("_" in path.stem for path in found)
        if len(found) not in counts or (len(found) > 1 and not numbered):
            names = ", ".join(path.name for path in found)
            raise InputError(f"{names} all hold the {what}. Keep one, or number one for each fishery.", str(folder))
        return found

    for path in _named(folder, "cn_sum"):
        raise InputError("jaxss cannot fit a catch that is summed over fisheries. Share it among them.", str(path))
    catches = [read_by_age(path) for path in paths("cn", (len(_named(folder, "cn")),))]
    catches = [x._replace(cells=np.where(x.cells > 0, x.cells, np.nan)) for x in catches]
    weights = [read_by_age(path) for path in paths("cw", (1, len(catches)))]
    stock_weights, mortality, maturity = (read_by_age(paths(stem)[0]) for stem in ("sw", "nm", "mo"))
    by_f, by_m = (next(map(read_by_age, paths(stem, (0, 1))), None) for stem in ("pf", "pm"))
    surveys = read_surveys(paths("survey")[0])
    weights *= len(catches) // len(weights)
    return StockFiles(catches, weights, surveys, stock_weights, mortality, maturity, by_f, by_m)
