"""What all kinds of data share: their columns of time and use, and the blocks they compile to."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.numerics.arrays import add_rows, take
from jaxss.stock.fleets.fleet import Fleet, Survey
from jaxss.stock.observation.distributions import Distribution
from jaxss.stock.observation.masked_rows import with_masked_rows
from jaxss.stock.observation.sampling import AS_CATCH, WHOLE_SEASON, Planner, Sampler
from jaxss.stock.population.selection import Part

COMMON_COLUMNS = ("year", "month", "instant", "used", "pool", "pool_weight")
LABELS = ("year", "month", "sex", "part", "ageing", "min_length", "max_length", "age")  # which tell rows apart
SEXES = ("combined", "female", "male", "both")
Found = Mapping[str, np.ndarray]  # what a block's `evaluate` gave


class Block(eqx.Module):
    """Observations of one kind from any number of fleets, as arrays.

    `real` is 0 for the fitted rows that are masked out. Whatever the stock does then, such a row must stay finite and
    affect no other, so its expected value is replaced by a harmless one before any logarithm or division.
    """

    real: np.ndarray | None = eqx.field(default=None, kw_only=True)

    def harmless(self, expected: Array, row: np.ndarray | None = None) -> Array:
        """With ones for masked rows. `row` is the fitted row of each element on the first axis, if they differ."""
        if self.real is None:
            return expected
        real = self.real if row is None else take(self.real, row)
        return jnp.where(real.reshape(-1, *[1] * (expected.ndim - 1)) > 0, expected, 1.0)

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        """`nll`, the negative log-likelihood of each row, columns for the results, and "_" ones for `distribution`."""
        raise NotImplementedError

    def distribution(self, found: Found, block_table: "BlockTable") -> Distribution | None:
        """The distribution of the block's cells, given what `evaluate` found."""
        raise NotImplementedError

    def observing(self, cells: np.ndarray, block_table: "BlockTable") -> "Block":
        """A copy with other observations, which may have a leading axis."""
        return with_fields(self, observed=block_table.placed(cells, self.observed))  # type: ignore[attr-defined]


@dataclass
class BlockTable:
    """What a block's real rows are. Where a row has many cells, `cell_row` maps cells to rows."""

    kind: str
    weights: np.ndarray  # phase by row
    labels: dict[str, np.ndarray]
    where: Callable[[int], str]
    cell_row: np.ndarray | None = None
    cell_labels: dict[str, np.ndarray] = field(default_factory=dict)
    cell_mask: np.ndarray | None = None
    # Where they stand among the block's rows, and the same for the rows of `cell_mask`.
    rows: np.ndarray | slice = field(default_factory=lambda: slice(None))
    segments: np.ndarray | None = None

    def placed(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """A column of the block, with these values for the real rows on their last axis."""
        if isinstance(self.rows, slice):
            return own
        whole = np.tile(others, (*own.shape[:-1], 1))
        whole[..., self.rows] = own
        return whole

    def narrowed(self, name: str, column: np.ndarray, axis: int) -> np.ndarray:
        """One of the block's results, for the real rows."""
        rows = self.segments if self.segments is not None and name == "expected" else self.rows
        return column[(slice(None),) * axis + (rows,)] if isinstance(rows, np.ndarray) else column

    def cells(self) -> dict[str, np.ndarray]:
        """The labels of each observed number, and under "observed" the numbers."""
        rows = slice(None) if self.cell_row is None else self.cell_row
        return {name: column[rows] for name, column in self.labels.items()} | self.cell_labels


class Data(Component):
    """A table of one kind of observation.

    Every table has a `year`, and may have these columns:

    - `month`, from 1 up to 13 (7 by default).
    - `instant`: whether the sample is taken in that month or through its season. By default
      surveys are instant and other fleets are not.
    - `used`: false leaves a row out.
    - `pool`: rows with one number above zero make one observation. One of them is used and holds
      the data, and the expected value is the mean over all, weighted by `pool_weight`.

    `weight` multiplies the likelihood. Give several for a weight that changes by phase.
    """

    kind: ClassVar[str]
    masked_share: ClassVar[float] = 0.25  # of a series' years, up to which those that it skips get masked rows
    table: Table
    weight: tuple[float, ...] = (1.0,)

    @property
    def is_used(self) -> bool:
        """Whether any row is fitted."""
        return bool(self.table.flags("used", True).any())

    def batch(self) -> Hashable:
        """Tables of one class with equal values here are computed together."""
        return None

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        """Harmless values for the columns of data in masked rows. With none, the table gets no such rows."""
        return {}

    @classmethod
    def build(cls, rows: "Rows[Self]", planner: Planner) -> tuple[Block, BlockTable]:
        raise NotImplementedError


D = TypeVar("D", bound=Data)


def tables_of(fleet: Fleet) -> list[Data]:
    """A fleet's data. A `Model` has checked that each is a table of observations."""
    return [data for data in fleet.data if isinstance(data, Data)]


class Pools(eqx.Module):
    """How the expected values of members make those of the fitted rows, which come first."""

    target: np.ndarray
    weight: np.ndarray
    count: int

    def __call__(self, members: Array) -> Array:
        if len(self.target) == self.count:
            return members
        return add_rows(members * self.weight.reshape(-1, *[1] * (members.ndim - 1)), self.target, self.count)


class Rows(Generic[D]):
    """The rows of several tables: first the fitted ones, then the other members of their pools.

    With `masks`, the fitted rows include masked ones, and `own` says where the tables' own stand among them.
    """

    def __init__(self, sources: list[tuple[int, D]], planner: Planner, masks: bool = False) -> None:
        self.sources, self.planner, self.structure = [data for _, data in sources], planner, planner.structure
        self.own: np.ndarray | slice = slice(None)
        if masks and any(data.made_up(data.table) for data in self.sources):
            wide = [with_masked_rows(data, self.structure) for data in self.sources]
            offsets = np.cumsum([0, *(each.used for each in wide)])
            self.own = np.concatenate([each.own_rows + offset for each, offset in zip(wide, offsets, strict=False)])
            self.sources = [with_fields(data, table=x.table) for data, x in zip(self.sources, wide, strict=True)]
        self.fleet_numbers = [fleet for fleet, _ in sources]
        lengths = [len(data.table) for data in self.sources]
        starts = np.cumsum(lengths) - lengths
        used = np.concatenate([data.table.flags("used", True) for data in self.sources])
        owner = np.concatenate([_owners(data.table) + s for data, s in zip(self.sources, starts, strict=True)])
        self._order = np.concatenate([np.flatnonzero(used), np.flatnonzero(~used & used[owner])])
        self.count = int(used.sum())
        self.source = np.repeat(np.arange(len(sources)), lengths)[self._order]
        self._line = self._order - starts[self.source]
        self.fleet = np.array(self.fleet_numbers)[self.source]
        target = (np.cumsum(used) - 1)[owner[self._order]]
        weight = self.column(lambda table: table.numbers("pool_weight", 1.0))
        self.require(weight >= 0, "pool_weight cannot be negative.")
        self.pools = Pools(target, weight / np.maximum(np.bincount(target, weight), 1e-300)[target], self.count)
        self._place_in_time()

    def _place_in_time(self) -> None:
        structure = self.structure
        self.year = self.column(lambda table: table.integers("year"))
        self.month = self.column(lambda table: table.numbers("month", 7.0))
        first, last = structure.first_year, structure.last_year
        self.require(
            (self.year >= first) & (self.year <= last),
            f"the year must be from {first} to {last}. Correct it, or set used to false.",
        )
        self.require((self.month >= 1) & (self.month < 13), "the month must be at least 1 and below 13.")
        instant = self._gather(lambda data, fleet: data.table.flags("instant", isinstance(fleet, Survey)))
        season, subseason, delay = structure.locate(self.month)
        if structure.short_years:
            season, subseason, delay = 0 * season, 0 * season + structure.middle, 0 * delay + structure.year_length / 2
        self.step = (self.year - first) * structure.seasons + season
        self._subseason = np.where(instant, subseason, structure.middle)
        self._delay = np.where(instant, np.maximum(delay, 0), WHOLE_SEASON)

    def _gather(self, read: Callable[[D, Fleet], np.ndarray]) -> np.ndarray:
        fleets = [self.planner.fleets[number] for number in self.fleet_numbers]
        return np.concatenate([read(data, fleet) for data, fleet in zip(self.sources, fleets, strict=True)])[
            self._order
        ]

    def column(self, read: Callable[[Table], np.ndarray]) -> np.ndarray:
        return self._gather(lambda data, _: read(data.table))

    def fitted(self, name: str, default: float | None = None) -> np.ndarray:
        """A column of numbers in the fitted rows. Other rows may leave it blank."""
        numbers = self.column(lambda table: table.numbers(name, np.nan if default is None else default))[: self.count]
        self.require(~np.isnan(numbers), f"{name} is missing. Give a number, or set used to false.")
        return numbers

    def option(self, read: Callable[[D], object]) -> np.ndarray:
        """A setting of each row's table."""
        return np.array([read(data) for data in self.sources])[self.source]

    def of_fleet(self, read: Callable[[Fleet], object]) -> np.ndarray:
        return np.array([read(fleet) for fleet in self.planner.fleets])[self.fleet]

    def samples(self) -> np.ndarray:
        return self.planner.sample(self.fleet, self.step, self._subseason, self._delay)

    def catches(self) -> np.ndarray:
        """Samples that stand for the whole catch of each row's season."""
        return self.planner.sample(self.fleet, self.step, self.structure.middle, AS_CATCH)

    def parts(self) -> np.ndarray:
        """The `part` column: all, discarded, retained, or a market category."""

        def read(data: Data, fleet: Fleet) -> np.ndarray:
            codes: dict[str, int] = {"all": Part.CAUGHT, "retained": Part.RETAINED}
            if fleet.retention:
                codes["discarded"] = Part.DISCARDED
            count = len(fleet.categories) + 1 if fleet.categories else 0
            codes |= {f"category_{i + 1}": Part.FIRST_CATEGORY + i for i in range(count)}
            return np.array(list(codes.values()))[data.table.choices("part", list(codes), "all")]

        return self._gather(read)

    def sexes(self, allowed: tuple[str, ...] = SEXES) -> np.ndarray:
        known = allowed if self.structure.sexes == 2 else allowed[:2]
        return self.column(lambda table: table.choices("sex", known, "combined")) * (self.structure.sexes == 2)

    def where(self, row: int) -> str:
        return self.sources[self.source[row]].table.where(int(self._line[row]))

    def require(self, holds: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(~holds)[:1]:
            self.sources[self.source[row]].table.require(np.arange(self._line[row] + 1) < self._line[row], problem)

    def block_table(self, **labels: np.ndarray) -> BlockTable:
        labels = {"fleet": self.of_fleet(lambda fleet: fleet.name), "year": self.year, "month": self.month} | labels
        own = np.arange(self.count)[self.own]
        weights = self.option(lambda data: self.planner.by_phase(data.weight))[own].T
        labels = {name: column[own] for name, column in labels.items()}
        return BlockTable(self.sources[0].kind, weights, labels, lambda row: self.where(own[row]), rows=self.own)


def _owners(table: Table) -> np.ndarray:
    """For each row, the row that holds the data of its pool."""
    pool, used, owner = table.integers("pool", 0), table.flags("used", True), np.arange(len(table))
    for number in np.unique(pool[pool > 0]):
        holders = np.flatnonzero((pool == number) & used)
        table.require(~np.isin(owner, holders[1:]), "only one row of a pool may be used.")
        if len(holders):
            owner[pool == number] = holders[0]
    return owner


def part_names(parts: np.ndarray) -> np.ndarray:
    """What tables call each `Part`."""
    names = {Part.CAUGHT: "all", Part.DISCARDED: "discarded", Part.RETAINED: "retained"}
    return np.array([names.get(part, f"category_{part - Part.FIRST_CATEGORY + 1}") for part in parts.tolist()])
