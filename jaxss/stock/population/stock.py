"""A model's population side in the form that is compiled: slots for parameters, arrays for data."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity
from jaxss.numerics.arrays import Known
from jaxss.stock.biology.life import Apportionment, Biology, Move, Platoons
from jaxss.stock.biology.recruitment import Recruitment
from jaxss.stock.biology.reproduction import SexChange
from jaxss.stock.fleets.fishing import Fishing, Season
from jaxss.stock.fleets.fleet import Fishery, Fleet, Predator
from jaxss.stock.population.process_error import ProcessError
from jaxss.stock.population.processes import Process
from jaxss.stock.population.structure import Structure

START, FECUNDITY = -1, -2  # the uses of empirical weights that follow the fleets'


class Catches(eqx.Module):
    """The catch tables of all the fisheries, by time step."""

    amount: Float[np.ndarray, "step fishery"]
    sd: Float[np.ndarray, "step fishery"]
    effort: Float[np.ndarray, "step fishery"]
    has_f: np.ndarray
    walks: np.ndarray  # whether F comes from random walks by age
    always_solved: np.ndarray  # by fishery: whether any of its catches has no F parameter

    def __init__(self, fisheries: list[Fishery], structure: Structure) -> None:
        shape = structure.steps, len(fisheries)
        self.amount, self.sd, self.effort = np.zeros(shape), np.ones(shape), np.zeros(shape)
        self.has_f, self.walks = np.zeros(shape, bool), np.zeros(shape, bool)
        for column, fishery in enumerate(fisheries):
            if fishery.f_at_age is not None:
                last = fishery.f_at_age.last_year or structure.last_year
                self.walks[: (last + 1 - structure.first_year) * structure.seasons, column] = True
            if (table := fishery.catch) is None:
                continue
            step = steps_of(table, structure)
            repeated = np.ones(len(step), bool)
            repeated[np.unique(step, return_index=True)[1]] = False
            table.require(~repeated, "this time has a catch already. Add the two rows together.")
            amount, sd = table.numbers("catch"), table.numbers("sd", 0.01)
            table.require((sd > 0) | (amount == 0), "the sd of a catch must be above zero.")
            table.require(table.numbers("effort", 0.0) >= 0, "effort cannot be negative.")
            self.amount[step, column], self.sd[step, column] = amount, np.where(amount > 0, sd, 1.0)
            self.effort[step, column] = table.numbers("effort", 0.0)
            self.has_f[step, column] = fishery.rows_with_f() & (fishery.f is not None)
        without_f = np.array([fishery.f is None and fishery.f_at_age is None for fishery in fisheries], bool)
        self.always_solved = without_f | ((self.amount > 0) & ~self.has_f & ~self.walks).any(axis=0)


def steps_of(table: Table, structure: Structure) -> np.ndarray:
    """The time step of each row of a table with a year and, optionally, a season."""
    year, season = table.integers("year"), table.integers("season", 1)
    first, last = structure.first_year, structure.last_year
    table.require((year >= first) & (year <= last), f"the year must be from {first} to {last}.")
    table.require((season >= 1) & (season <= structure.seasons), f"the season must be from 1 to {structure.seasons}.")
    return (year - first) * structure.seasons + season - 1


class WeightTable(eqx.Module):
    """Empirical weights. The uses are the fleets, then `FECUNDITY`, then `START`."""

    weights: Float[np.ndarray, "row age"]
    rows: Int[np.ndarray, "use year season morph"]
    catch_by_age_only: bool

    def __init__(
        self, table: Table, by_age_only: bool, names: list[str], structure: Structure, years: np.ndarray
    ) -> None:
        columns = table.numbered_columns()
        table.allow_only(["year", "use", "season", "sex", "pattern", "settlement", *columns.values()])
        if not columns or list(columns) != list(range(len(columns))) or len(columns) > structure.max_age + 1:
            raise InputError("give a column of weights for each age from 0, up to max_age at most.", table.source)
        weights = table.matrix(columns.values())
        table.require((weights >= 0).all(axis=1), "a weight cannot be negative.")
        self.weights = weights[:, np.minimum(structure.ages, len(columns) - 1)]
        self.catch_by_age_only = by_age_only
        uses = [*names, "fecundity", "start"]
        rows = self._listed_rows(table, [*uses, "middle"], structure, years)
        rows[: len(names)] = np.where(rows[: len(names)] < 0, rows[-1], rows[: len(names)])
        missing = rows[:-1] < 0
        missing[FECUNDITY, :, np.arange(structure.seasons) != structure.spawning[0]] = False
        missing[FECUNDITY, ..., len(structure.births) :] = False
        for use, year, season, _ in np.argwhere(missing)[:1]:
            problem = f"no weights for {uses[use]!r} in {years[year]}, season {season + 1}. Add a row."
            raise InputError(problem, table.source)
        self.rows = np.maximum(rows[:-1], 0)

    @staticmethod
    def _listed_rows(table: Table, uses: list[str], structure: Structure, years: np.ndarray) -> np.ndarray:
        use, year = table.choices("use", uses), table.integers("year")
        sex = table.choices("sex", ["combined", "female", "male"][: structure.sexes + 1], "combined")
        season, pattern = table.integers("season", 0), table.integers("pattern", 0)
        table.require((season >= 0) & (season <= structure.seasons), "there is no such season.")
        table.require((pattern >= 0) & (pattern <= structure.patterns), "there is no such growth pattern.")
        timings, timing = sorted({birth[1:] for birth in structure.births}), table.integers("settlement", 0)
        table.require((timing >= 0) & (timing <= len(timings)), "there is no such time of settlement.")
        shape = structure.seasons, structure.sexes, structure.patterns, len(timings)
        rows = np.full((len(uses), len(years), *shape), -1)
        for row in np.argsort(year, kind="stable"):
            where = [k[row] - 1 if k[row] else slice(None) for k in (season, sex, pattern, timing)]
            rows[use[row], max(year[row] - years[0], 0) :, *where] = row
        rows = rows[..., [b.pattern for b in structure.births], [timings.index(b[1:]) for b in structure.births]]
        return rows.reshape(*rows.shape[:3], -1)


class Stock(eqx.Module):
    """All of a `Model` that decides the numbers of fish, with a `Slot` in the place of each `Param`."""

    structure: Structure
    biologies: tuple[Biology, ...]
    recruitment: Recruitment
    platoons: Platoons
    moves: tuple[Move, ...]
    apportionment: tuple[Apportionment, ...]
    sex_change: SexChange | None
    fleets: tuple[Fleet, ...]
    fishing: Fishing
    catches: Catches
    weights: WeightTable | None
    initial_numbers: tuple[Quantity, ...]
    spawning_fraction: float
    summary_age: int
    count_log_sd: bool
    subseasons_used: tuple[int, ...]
    bias: Float[np.ndarray, " deviation"]  # the part of the bias correction, which tuning and sampling change
    last_cohort_as_final: bool = False  # see `Forecast`
    processes: tuple[Process, ...] = ()
    process_error: ProcessError | None = None
    recruits_walk: bool = False
    shocks: Float[np.ndarray, "year state"] | None = None  # in a simulation, standard errors that replace the states
    before_spawning: Float[np.ndarray, "year 2 age"] | None = None  # the parts of M and of F
    mean_f_ages: tuple[int, int] | None = None
    is_late: Float[np.ndarray, " deviation"] | None = None  # where the late array holds all the deviations
    smoothed_weights: tuple[tuple[tuple[int, ...], Quantity], ...] = ()  # uses, and the field that replaces their rows

    def numbers_of(self, kind: type) -> np.ndarray:
        return np.flatnonzero([isinstance(fleet, kind) for fleet in self.fleets])

    @property
    def fisheries(self) -> list[Fishery]:
        return [fleet for fleet in self.fleets if isinstance(fleet, Fishery)]

    @property
    def predators(self) -> list[Predator]:
        return [fleet for fleet in self.fleets if isinstance(fleet, Predator)]

    @property
    def area_of(self) -> np.ndarray:
        return np.array([fleet.area - 1 for fleet in self.fleets], int)

    @property
    def fishery_areas(self) -> np.ndarray:
        return self.area_of[self.numbers_of(Fishery)]

    def season(
        self, natural: Float[Array, "area group age"], duration: Known, dead: Float[Array, "fishery group age"]
    ) -> Season:
        """The conditions of one time step, as the fishing methods take them."""
        cells = natural[0].size
        return Season(natural.reshape(-1, cells), duration, dead.reshape(-1, cells), self.fishery_areas)
