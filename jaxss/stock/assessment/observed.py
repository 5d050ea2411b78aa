"""A stock model's observations: drawing them, and putting others in their place."""

import copy
import dataclasses
from collections import Counter
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Self

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.parameters.component import with_fields
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.engine import Engine
from jaxss.stock.assessment.hooks import draw_observations, observations_of, term_names
from jaxss.stock.observation.catch import CatchBlock
from jaxss.stock.observation.data import BlockTable
from jaxss.stock.observation.distributions import Distribution

Cell = tuple[object, ...]  # an observed number's kind and labels, and its count among those that share them
_NOT_LABELS = ("observed", "sd", "samples")
_SPOKEN_FOR = {"tag_totals": "tag_fleets"}


class ObservedProblem(Problem):
    """The part of a stock model's problem that knows its data."""

    program: Engine
    extra: Advisor | None
    block_tables: list[BlockTable]
    empty_terms: list[str]  # which the program has room for, and the model leaves at zero
    _last_distributions: tuple[Columns, dict[str, Distribution]] | None = None

    @cached_property
    def keys(self) -> list[str]:
        """A name for each block: its kind, numbered from the second of that kind."""
        kinds = [block_table.kind for block_table in self.block_tables]
        return [kind + f"_{kinds[:i].count(kind) + 1}" * (kind in kinds[:i]) for i, kind in enumerate(kinds)]

    def cells(self) -> dict[str, Columns]:
        return {
            key: block_table.cells()
            for key, block_table in zip(self.keys, self.block_tables, strict=True)
            if key not in _SPOKEN_FOR
        }

    def observations(self) -> Columns:
        own = observations_of(self.program.likelihoods)
        return {key: cells["observed"] for key, cells in self.cells().items()} | own

    def distributions(self, details: Columns) -> dict[str, Distribution]:
        """Those of the last details are kept, since many draws often share them."""
        if (last := self._last_distributions) is not None and last[0] is details:
            return last[1]
        parts = zip(self.keys, self.program.blocks, read_details(details).blocks, self.block_tables, strict=True)
        found = {key: block.distribution(columns, block_table) for key, block, columns, block_table in parts}
        self._last_distributions = last = (
            details,
            {key: distribution for key, distribution in found.items() if distribution is not None},
        )
        return last[1]

    def draw(
        self, values: np.ndarray, details: Columns, random: np.random.Generator, exact: bool | Collection[str] = ()
    ) -> Columns:
        kinds = dict(zip(self.keys, (block_table.kind for block_table in self.block_tables), strict=True))
        kinds |= {name: name for name in observations_of(self.program.likelihoods)}
        exact = list(kinds.values()) if exact is True else exact or ()
        for kind in set(exact) - set(kinds.values()):
            raise InputError(f"the model has no data of the kind {kind!r}. {suggestion(kind, kinds.values())}")
        drawn = {
            key: distribution.expected if kinds[key] in exact else distribution.draw(random)
            for key, distribution in self.distributions(details).items()
        }
        if own := self.program.likelihoods:
            drawn |= draw_observations(own, values, read_details(details).likelihoods, random, exact)
        return drawn

    def reweighted(self, factor: Callable[[BlockTable], float | np.ndarray]) -> Self:
        """A copy in which the likelihood of each block's rows is multiplied."""
        changed = copy.copy(self)
        weights = tuple(
            table.placed(weights[:, table.rows] * factor(table), np.zeros(weights.shape[1]))
            for weights, table in zip(self.program.row_weights, self.block_tables, strict=True)
        )
        changed.program = with_fields(self.program, row_weights=weights)
        return changed

    def narrowed(self, terms: Columns, derived: Columns, details: Columns, axis: int = 0) -> tuple[Columns, ...]:
        details = dict(details)
        for key, column in details.items():
            number, _, name = key.partition(".")
            if number.isdecimal() and name != "priors":
                details[key] = self.block_tables[int(number)].narrowed(name, column, axis)
        return {name: x for name, x in terms.items() if name not in self.empty_terms or np.any(x)}, derived, details

    def pointwise(self, details: Columns) -> Columns:
        found, keys = read_details(details), (*self.keys, *term_names(self.program.likelihoods))
        parts = zip(keys, (*found.blocks, *found.likelihoods), strict=True)
        return {key: -columns["nll"] for key, columns in parts if key not in ("catch", "initial_catch")}

    @cached_property
    def _sources(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        fleets = {key: cells["fleet"] for key, cells in self.cells().items() if not key.endswith("catch")}
        return {key: np.unique(names, return_inverse=True) for key, names in fleets.items()}

    def misfit(self, details: Columns, observations: Columns) -> dict[str, float]:
        distributions, found = self.distributions(details), dict[str, float]()
        for key, (fleets, which) in self._sources.items():
            sums = np.bincount(which, np.nan_to_num(distributions[key].pearson(observations[key])) ** 2)
            found |= {f"{key}: {fleet}": float(total) for fleet, total in zip(fleets, sums, strict=True)}
        return found

    @cached_property
    def _identities(self) -> dict[str, list[Cell]]:
        """What each cell is an observation of, which is the same in any model that has it."""
        found, seen = dict[str, list[Cell]](), Counter[Cell]()
        for key, block_table in zip(self.keys, self.block_tables, strict=True):
            columns = [column.tolist() for name, column in block_table.cells().items() if name not in _NOT_LABELS]
            found[key] = []
            for labels in zip([block_table.kind] * len(columns[0]), *columns, strict=True):
                seen[labels] += 1
                found[key].append((*labels, seen[labels]))
        return {key: cells for key, cells in found.items() if key not in _SPOKEN_FOR}

    def _matched(self, observations: Columns, source: Problem) -> Columns:
        if not isinstance(source, ObservedProblem):
            raise InputError("these data were not simulated from a stock model. Fit them with their own kind.")
        if source._identities is self._identities or source._identities == self._identities:
            return observations
        place = {cell: i for i, cell in enumerate(cell for cells in source._identities.values() for cell in cells)}
        for cell in (cell for cells in self._identities.values() for cell in cells if cell not in place):
            raise InputError(
                f"the simulated data have no {' '.join(map(str, cell[:-1]))}. Give both models that row and bin."
            )
        flat = np.concatenate([observations[key] for key in source._identities], axis=-1)
        return {key: flat[..., [place[cell] for cell in cells]] for key, cells in self._identities.items()}

    def with_observations(self, observations: Columns, source: Problem) -> Self:
        matched, changed, program = self._matched(observations, source), copy.copy(self), self.program
        cells = [np.asarray(matched[_SPOKEN_FOR.get(key, key)], float) for key in self.keys]
        blocks = tuple(
            b.observing(x, block_table)
            for b, x, block_table in zip(program.blocks, cells, self.block_tables, strict=True)
        )
        catches = program.stock.catches
        if isinstance(recorded := next(iter(program.blocks), None), CatchBlock):
            amount = np.tile(catches.amount.ravel(), (*cells[0].shape[:-1], 1))
            amount[..., recorded.cell] = cells[0]
            catches = with_fields(catches, amount=amount.reshape(*cells[0].shape[:-1], *catches.amount.shape))
        stock = with_fields(program.stock, catches=catches)
        own = tuple(
            with_fields(term, observed=np.asarray(observations[name], float)) if name in observations else term
            for name, term in zip(term_names(program.likelihoods), program.likelihoods, strict=True)
        )
        changed.program = with_fields(program, blocks=blocks, stock=stock, likelihoods=own)
        if self.extra is not None:
            changed.extra = with_fields(self.extra, stock=with_fields(self.extra.stock, catches=catches))
        changed.block_tables = [
            _showing(block_table, x) if x.ndim == 1 else block_table
            for block_table, x in zip(self.block_tables, cells, strict=True)
        ]
        return changed


def _showing(block_table: BlockTable, cells: np.ndarray) -> BlockTable:
    if block_table.cell_row is None:
        return dataclasses.replace(block_table, labels=block_table.labels | {"observed": cells})
    totals = {"observed": np.bincount(block_table.cell_row, cells)} if "observed" in block_table.labels else {}
    return dataclasses.replace(
        block_table, labels=block_table.labels | totals, cell_labels=block_table.cell_labels | {"observed": cells}
    )
