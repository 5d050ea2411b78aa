"""A forecast's tables as arrays, so that changing a catch or a cap compiles nothing."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxss.base.tables import Table
from jaxss.stock.advice.conditions import DEAD_NUMBERS, DEAD_WEIGHT
from jaxss.stock.advice.settings import Forecast
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.population.structure import Structure

FREE, GIVEN_F = -2, -1  # in place of a basis of catch


class Plan(eqx.Module):
    """A forecast's tables of catches, caps and allocations, as arrays by year, season and fishery."""

    fixed: Float[np.ndarray, "year season fishery"]
    fixed_basis: Float[np.ndarray, "year season fishery"]
    buffer: Float[np.ndarray, " year"]
    relative_f: Float[np.ndarray, "season fishery"] | None
    capped: np.ndarray  # for each cap in turn, the fisheries under it
    caps: Float[np.ndarray, " cap"]
    grouped: np.ndarray  # for each allocation group, its fisheries
    shares: Float[np.ndarray, "year group"]

    def __init__(self, forecast: Forecast, fisheries: list[Fishery], structure: Structure) -> None:
        names, years = [fishery.name for fishery in fisheries], structure.last_year + 1 + np.arange(forecast.years)
        shape = forecast.years, structure.seasons, len(fisheries)
        self.buffer = np.take(forecast.buffer, np.arange(forecast.years), mode="clip")
        self.fixed, self.fixed_basis, self.relative_f = np.zeros(shape), np.full(shape, float(FREE)), None
        if (table := forecast.catches) is not None:
            table.allow_only(["year", "season", "fleet", "catch", "basis"])
            year, fleet = table.integers("year") - years[0], table.choices("fleet", names)
            table.require((year >= 0) & (year < len(years)), f"the year must be from {years[0]} to {years[-1]}.")
            table.require(table.numbers("catch") >= 0, "a catch cannot be negative.")
            dead = np.array([DEAD_NUMBERS if fishery.units == "numbers" else DEAD_WEIGHT for fishery in fisheries])[
                fleet
            ]
            basis, at = (
                table.choices("basis", ("dead", "retained", "f"), "dead"),
                (year, _season(table, structure), fleet),
            )
            self.fixed[at], self.fixed_basis[at] = table.numbers("catch"), np.where(basis == 2, GIVEN_F, dead + basis)
        if (table := forecast.relative_f) is not None:
            table.allow_only(["season", "fleet", "f"])
            table.require(table.numbers("f") >= 0, "F cannot be negative.")
            self.relative_f = np.zeros(shape[1:])
            self.relative_f[_season(table, structure), table.choices("fleet", names)] = table.numbers("f")
        self.capped, self.caps = _caps(forecast.caps, fisheries, structure)
        self.grouped, self.shares = _allocations(forecast.allocations, names, years)


def _season(table: Table, structure: Structure) -> np.ndarray:
    season = table.integers("season", 1)
    table.require((season >= 1) & (season <= structure.seasons), "there is no such season.")
    return season - 1


def _caps(table: Table | None, fisheries: list[Fishery], structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    if table is None:
        return np.zeros((0, len(fisheries)), bool), np.zeros(0)
    table.allow_only(["fleet", "area", "cap"])
    fleet, area = table.choices("fleet", ["", *(f.name for f in fisheries)], ""), table.integers("area", 0)
    table.require(((fleet > 0) != (area > 0)) & (area <= structure.areas), "give either a fleet or one of the areas.")
    table.require(table.numbers("cap") > 0, "a cap must be above zero.")
    members = (fleet[:, None] == np.arange(1, len(fisheries) + 1)) | (area[:, None] == [f.area for f in fisheries])
    fleets_first = np.argsort(area > 0, kind="stable")
    return members[fleets_first], table.numbers("cap")[fleets_first]


def _allocations(table: Table | None, names: list[str], years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if table is None:
        return np.zeros((0, len(names)), bool), np.zeros((len(years), 0))
    table.allow_only(["year", "fleet", "group", "share"])
    groups, group = np.unique(table.integers("group"), return_inverse=True)
    fleet, year, share = table.choices("fleet", names), table.integers("year"), table.numbers("share")
    members, shares = np.zeros((len(groups), len(names)), bool), np.zeros((len(years), len(groups)))
    members[group, fleet] = True
    table.require((members.sum(axis=0)[fleet] == 1) & (share >= 0), "a fleet has one group, and no share is negative.")
    for row in np.argsort(year, kind="stable"):
        shares[years >= year[row], group[row]] = share[row]
    return members, shares
