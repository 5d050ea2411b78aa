"""Finding the files of an ICES assessment, under SAM's names or under those of the Lowestoft VPA."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.io.csv_tables import read_table
from jaxss.io.ices.lowestoft import SurveyData, YearsByAges, read_by_age, read_surveys
from jaxss.io.ices.tags import read_tags
from jaxss.io.ledger import Item, Ledger

_NAMES = {
    "cn": ("canum", "catch in numbers"),
    "cw": ("weca", "weight in the catch"),
    "sw": ("west", "weight in the stock"),
    "nm": ("natmor", "natural mortality"),
    "mo": ("matprop", "maturity"),
    "pf": ("fprop", "part of F before spawning"),
    "pm": ("mprop", "part of M before spawning"),
    "lf": ("landfrac", "part of the catch that is landed"),
    "lw": ("wela", "weight in the landings"),
    "survey": ("fleet", "surveys"),
}
_KEY = re.compile(rb"(?m)^\W{0,4}\$(m..Age|key[A-Z]|corFlag|fbarRange|obs[A-Z]|stockRecruitment|fracMix)")
_MOST_NEIGHBOURS = 50  # a folder among more than these is not one of an assessment's few


def _listed(folder: Path) -> list[Path]:
    with contextlib.suppress(OSError):
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    return []


def _named(folder: Path, stem: str) -> list[Path]:
    """With a number after it for each of several fisheries. A stock's prefix counts if no file is without."""
    pattern = rf"(?P<prefix>.+[-_. ])?({stem}|{_NAMES.get(stem, (stem,))[0]})(_(?P<number>\d+))?\.(dat|txt)"
    found = {path: parts for path in _listed(folder) if (parts := re.fullmatch(pattern, path.name.lower()))}
    bare = [path for path, parts in found.items() if not parts["prefix"]]
    return sorted(filter(Path.is_file, bare or found), key=lambda path: int(found[path]["number"] or 0))


def _start(path: Path) -> bytes:
    """Without the zeros of UTF-16."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(20_000).replace(b"\0", b"")
    return b""


def data_folder(folder: Path) -> Path | None:
    """The folder, or the one named data within it or within a TAF repository's boot, that holds a catch in numbers."""
    homes = [folder, *(folder / boot / part for boot in ("boot", "bootstrap") for part in ("", "initial"))]
    inner = [path for home in homes for path in _listed(home) if path.name.lower() == "data"]
    return next((path for path in (folder, *inner) if _named(path, "cn")), None)


def _configurations(*folders: Path) -> list[Path]:
    """SAM's are known by their keys, whatever their names. A folder with a catch is another assessment's."""
    files = [path for folder in folders for path in _listed(folder) if path.is_file()]
    return [path for path in files if path.suffix.lower() == ".cfg" or _KEY.search(_start(path))]


def _others(folder: Path) -> list[Path]:
    """The folders in this one that hold no assessment of their own."""
    found = [path for path in _listed(folder) if path.is_dir()]
    return [path for path in found if not data_folder(path)] if len(found) <= _MOST_NEIGHBOURS else []


def configuration_file(folder: Path) -> Path | None:
    """The nearest: beside the data, in a folder within, or near a folder named data, as on stockassessment.org."""
    above = folder.parent if folder.name not in ("", "..") else folder.resolve().parent
    around = [[path for path in _others(above) if path.name.lower() == "conf"], [above], _others(above)]
    is_part = folder.resolve().name.lower() == "data"
    tiers = [_configurations(*places) for places in ([folder], *around[:is_part], _others(folder), *around * is_part)]
    if not (found := next(filter(None, tiers), [])):
        near = [str(path) for path in _configurations(*around[0]) if _KEY.search(_start(path))]
        remedy = f"If {' or '.join(near)} is its own, move it here." if near else "To change it, add model.cfg."
        note(f"there is no configuration of SAM's, so the model is SAM's default. {remedy}", str(folder))
        return None
    keyed = [path for path in found if _KEY.search(_start(path))] or found
    settings = [path for path in keyed if path.suffix.lower() == ".cfg"] or keyed
    chosen = [path for path in settings if path.stem.lower() == "model" and path.parent != folder] or settings
    if len(chosen) > 1:
        raise InputError(f"{chosen[0]} and {chosen[1]} could each be the settings. Keep one.", str(folder))
    rivals = dict.fromkeys(str(path) for tier in tiers for path in tier if path != chosen[0])
    if rivals or not (chosen[0].suffix.lower() == ".cfg" and chosen[0].parent in (folder, *around[0])):
        note(f"this is taken as SAM's configuration{''.join(f', and not {x}' for x in rivals)}.", str(chosen[0]))
    return chosen[0]


def files_in(folder: Path) -> list[Path]:
    """Those for which the reader must account."""
    return [path for path in _listed(folder) if path.is_file()]


class StockFiles(NamedTuple):
    """All that the model needs of a folder."""

    catches: list[YearsByAges]
    catch_weights: list[YearsByAges]
    surveys: list[SurveyData]
    stock_weights: YearsByAges
    mortality: YearsByAges
    maturity: YearsByAges
    f_before_spawning: YearsByAges | None
    m_before_spawning: YearsByAges | None
    landed: list[YearsByAges]  # by fishery, or none
    landed_weights: list[YearsByAges]
    observation_weights: list[np.ndarray]  # by fleet, in the shape of its data, or none
    correlations: dict[int, np.ndarray]  # of some fleets, by year and two ages, with NaN in a year that has none
    tags: Item | None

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


def _refuse_unsupported(folder: Path) -> None:
    for path in _named(folder, "cn_sum"):
        raise InputError("jaxss cannot fit a catch that is summed over fisheries. Share it among them.", str(path))


def _tags(folder: Path, ledger: Ledger) -> Item | None:
    """Known by its name or its headings."""
    headed = [path for path in files_in(folder) if re.match(rb"(?=.*\bReleaseY\b).*\bRecaptureY\b", _start(path))]
    if len(paths := sorted({*_named(folder, "tags?"), *headed})) > 1:
        raise InputError(f"{paths[0].name} and {paths[1].name} both hold tags. Join them, or keep one.", str(folder))
    return read_tags(paths[0], ledger) if paths else None


def read_files(folder: Path, ledger: Ledger) -> StockFiles:
    """The data in a folder that `data_folder` gave."""

    def paths(stem: str, counts: tuple[int, ...] = (1,)) -> list[Path]:
        found, (other, what) = _named(folder, stem), _NAMES[stem]
        if not found and 0 not in counts:
            raise InputError(f"there is no {stem}.dat or {other}.dat, with the {what}. Add it.", str(folder))
        numbered = all(re.search(r"_\d+$", path.stem) for path in found)
        if len(found) not in counts or (len(found) > 1 and not numbered):
            names = ", ".join(path.name for path in found)
            raise InputError(f"{names} all hold the {what}. Keep one, or number one for each fishery.", str(folder))
        return found

    def read(stem: str, counts: tuple[int, ...] = (1,)) -> list[YearsByAges]:
        return [read_by_age(path, f"the {_NAMES[stem][1]}", ledger) for path in paths(stem, counts)]

    _refuse_unsupported(folder)
    catches = [catch.observed() for catch in read("cn", (len(_named(folder, "cn")),))]
    weights = read("cw", (1, len(catches)))
    stock_weights, mortality, maturity = (read(stem)[0] for stem in ("sw", "nm", "mo"))
    by_f, by_m = (next(iter(read(stem, (0, 1))), None) for stem in ("pf", "pm"))
    surveys = read_surveys(paths("survey")[0], ledger)
    weights *= len(catches) // len(weights)
    try:
        landed, sold = (read(stem, (0, 1, len(catches))) for stem in ("lf", "lw"))
    except InputError as error:  # the fit does not need them
        note(f"{error.problem} Until then the landings are taken to be the whole catch.", error.where)
        landed, sold = [], []
    landed, sold = (x * (len(catches) // (len(x) or 1)) for x in (landed, sold))
    given = _observation_weights(folder, [*catches, *(survey.indices for survey in surveys)], ledger)
    biology = stock_weights, mortality, maturity, by_f, by_m
    return StockFiles(catches, weights, surveys, *biology, landed, sold, given, {}, _tags(folder, ledger))


def _observation_weights(folder: Path, fleets: list[YearsByAges], ledger: Ledger) -> list[np.ndarray]:
    """From a table with the columns of SAM's `aux` and its `weight`. An observation may be left out, or blank."""
    paths = [x for x in files_in(folder) if re.fullmatch(r"(sam|obs\w*)_weights\.csv", x.name.lower())]
    if len(paths) > 1:
        raise InputError(f"{paths[0].name} and {paths[1].name} both hold weights. Keep one.", str(folder))
    if not paths:
        return []
    table, found = read_table(paths[0]), [np.full(fleet.cells.shape, np.nan) for fleet in fleets]
    ledger.files.add(paths[0])
    table.allow_only(["year", "fleet", "age", "weight", "logobs"])
    table.require("weight" in table, "the table needs a column named weight.")
    weight, logs = table.matrix(("weight", "logobs"), np.nan).T
    unset = np.isnan(weight)
    table.require(unset | (weight > 0), "a weight must be above zero, or blank.")
    number, year, age = (table.integers(name) for name in ("fleet", "year", "age"))
    table.require((number >= 1) & (number <= len(fleets)), f"the fleet must be from 1 to {len(fleets)}.")
    for i, (fleet, cells) in enumerate(zip(fleets, found, strict=True), 1):
        own = (number == i) & np.isin(year, fleet.years) & np.isin(age, fleet.ages)
        table.require(own | (number != i) | unset, "this fleet has no such year and age. Correct the row.")
        at = year[own] - fleet.first_year, age[own] - fleet.first_age
        differs, repeats = np.zeros(len(table), bool), own.copy()
        differs[own] = np.abs(np.log(fleet.cells[at]) - logs[own]) > 1e-3
        table.require(~differs, "logobs is not the log of this observation in the data files. Check the fleet.")
        repeats[np.flatnonzero(own)[np.unique(np.ravel_multi_index(at, cells.shape), return_index=True)[1]]] = False
        table.require(~repeats, "this observation has a row already. Remove one.")
        cells[at] = weight[own]
    return found
