"""The fit to the recorded catches, in the model's years and in the initial equilibrium."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.parameters.correlation import standard_nll
from jaxss.numerics.arrays import Known, take
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.observation.at_age import CatchAtAge
from jaxss.stock.observation.data import Block, BlockTable, Found
from jaxss.stock.observation.distributions import Distribution, LocationScale
from jaxss.stock.observation.sampling import Planner, Sampler
from jaxss.stock.population.dynamics import fished
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.stock import Stock


def _nll(observed: Known, expected: Array, sd: Known) -> Array:
    """Lognormal, with a tenth of the catch added to both sides so that no catch is impossible."""
    return 0.5 * (jnp.log((expected + 0.1 * observed) / (1.1 * observed)) / sd) ** 2


class CatchBlock(Block):
    """The catch of each fishery in each time step."""

    cell: np.ndarray  # step by fishery, flattened
    exact: np.ndarray  # by row: whether the likelihood is the lognormal's own
    unbiased: np.ndarray
    with_discards: tuple[int, ...]  # the fisheries whose record is a catch at age, of all that they kill

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        history, catches = sampler.history, sampler.history.stock.catches
        expected = history.caught(history.rates.removals[1].select(history.steps).dense())
        if self.with_discards:
            rates, steps = history.rates, history.steps[:, None]
            dead = history.caught(
                rates.selection.catch_per_fish(rates.fisheries, steps, Part.DEAD, Measure.WEIGHT).dense()
            )
            expected = jnp.where(np.isin(np.arange(dead.shape[1]), self.with_discards), dead, expected)
        if history.rates.multiplier is not None:
            expected *= take(history.rates.multiplier, history.steps)
        observed, expected, sd, f = (
            take(jnp.ravel(array), self.cell) for array in (catches.amount, expected, catches.sd, history.f)
        )
        fitted = not isinstance(history.stock.fishing, Pope)
        catch = jnp.where(observed > 0, observed, 1.0)
        nll = _nll(catch, expected, sd)
        if self.exact.any():
            z = jnp.log(catch / jnp.where((observed > 0) & self.exact, expected, 1.0)) / sd + 0.5 * self.unbiased * sd
            nll = jnp.where(self.exact, standard_nll(z) + jnp.log(sd), nll)
        nll = jnp.where(observed > 0, nll, 0.0)
        return {"nll": nll if fitted else 0 * nll, "expected": expected, "f": f, "_sd": sd * fitted}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        """Unbiased, where the likelihood's tenth of the catch would allow a negative one."""
        caught = (block_table.labels["observed"] > 0) & (found["expected"] > 0)
        return LocationScale(found["expected"] * caught, found["_sd"] * caught, caught, unbiased=caught & self.unbiased)

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        return self  # the stock holds the catches


class _InitialCatches(Block):
    """The catches of the initial equilibrium."""

    cell: np.ndarray  # season by fishery, flattened
    observed: np.ndarray
    sd: np.ndarray

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        rates, spawner_recruit = sampler.history.rates, sampler.history.spawner_recruit
        landed = rates.removals[1].select(np.arange(rates.structure.seasons)).dense()
        exposed = fished(spawner_recruit.initial.exposed, landed, rates.stock.area_of[rates.fisheries])
        assert spawner_recruit.initial_f is not None
        per_recruit = spawner_recruit.initial_f * exposed
        expected = spawner_recruit.initial_recruits * take(per_recruit.ravel(), self.cell)
        nll = _nll(self.observed, expected, self.sd)
        return {"nll": 0 * nll if isinstance(rates.stock.fishing, Pope) else nll, "expected": expected}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        return LocationScale(found["expected"], self.sd, logged=True, unbiased=True)


def _total_at_age(data: CatchAtAge, fleet: int, in_numbers: bool, stock: Stock) -> np.ndarray:
    """By year, or NaN. It is the sum over the ages that were observed, as in SAM."""
    structure, table, totals = stock.structure, data.table, np.full(len(stock.structure.years), np.nan)
    cells, year = table.matrix(data.columns.values(), 0.0), table.integers("year") - structure.first_year
    rows = table.flags("used", True) & (year >= 0) & (year < len(totals)) & (cells > 0).any(axis=1)
    if in_numbers == (data.units == "numbers"):
        totals[year[rows]] = cells[rows].sum(axis=1)
    elif not in_numbers and stock.weights is not None and "value" not in table and structure.groups == 1:
        weights = stock.weights.weights[stock.weights.rows[fleet, year[rows], 0, 0]]
        totals[year[rows]] = (cells[rows] * weights[:, list(data.columns)]).sum(axis=1)
    return totals


def recorded_totals(catches: dict[str, np.ndarray], fleets: Sequence[Fleet], stock: Stock) -> np.ndarray:
    """The table's observed catches, with NaN where a fleet fished and there is none. A catch at age gives its total."""
    observed, structure = catches["observed"].astype(float), stock.structure
    year = catches["year"] - structure.first_year
    fisheries = [(number, fleet) for number, fleet in enumerate(fleets) if isinstance(fleet, Fishery)]
    for column, (number, fleet) in enumerate(fisheries):
        fishes = (stock.catches.has_f | stock.catches.walks)[year * structure.seasons + catches["season"] - 1, column]
        lacking = (catches["fleet"] == fleet.name) & fishes & (observed == 0)
        observed[lacking] = np.nan
        whole = (x for x in fleet.data if isinstance(x, CatchAtAge) and "part" not in x.table)
        if structure.seasons == 1 and (data := next(whole, None)):
            observed[lacking] = _total_at_age(data, number, fleet.units == "numbers", stock)[year[lacking]]
    return observed


def catch_blocks(stock: Stock, fisheries: list[Fishery], planner: Planner) -> list[tuple[Block, BlockTable]]:
    """The blocks that fit the catches, for the fisheries that are not bycatch."""
    structure, blocks = stock.structure, list[tuple[Block, BlockTable]]()
    counted = np.array([not fishery.bycatch for fishery in fisheries], bool)

    def block_table(kind: str, column: np.ndarray, labels: dict[str, np.ndarray]) -> BlockTable:
        weights = np.array([planner.by_phase(getattr(fishery, f"{kind}_weight")) for fishery in fisheries])
        labels = {"fleet": np.array([fishery.name for fishery in fisheries])[column]} | labels
        return BlockTable(
            kind, weights[column].T, labels, lambda row: " ".join(f"{k} {v[row]}" for k, v in labels.items())
        )

    step, column = np.nonzero(np.broadcast_to(counted, stock.catches.amount.shape))
    if len(step):
        year, season = np.divmod(step, structure.seasons)
        labels = {"year": structure.years[year], "season": season + 1, "observed": stock.catches.amount[step, column]}
        kind = np.array([fishery.catch_distribution for fishery in fisheries])[column]
        at_age = (i for i, x in enumerate(fisheries) if x.retention and x.catch is None and x.units == "weight")
        whole = tuple(i for i in at_age if fisheries[i].f_at_age is not None)
        catches = CatchBlock(step * len(fisheries) + column, kind != "ss3", kind != "lognormal", whole)
        blocks.append((catches, block_table("catch", column, labels)))
    initial = np.zeros((2, structure.seasons, len(fisheries)))
    for number, fishery in enumerate(fisheries):
        initial[0, :, number], initial[1, :, number] = fishery.initial_catch or 0.0, fishery.initial_catch_sd
    season, column = np.nonzero((initial[0] > 0) & counted)
    if len(season):
        observed, sd = initial[:, season, column]
        block = _InitialCatches(season * len(fisheries) + column, observed, sd)
        blocks.append((block, block_table("initial_catch", column, {"season": season + 1, "observed": observed})))
    return blocks
