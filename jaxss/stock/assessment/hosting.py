"""The `Host` of a stock model: the program of its copy with spares, and the way back to its own results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxss.estimation.inference.problem import Columns, Host
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.switched import SwitchedPenalties
from jaxss.stock.assessment.engine import Engine
from jaxss.stock.assessment.observed import ObservedProblem
from jaxss.stock.assessment.spare import Spared
from jaxss.stock.observation.composition import CompositionBlock
from jaxss.stock.observation.data import Block


class _OwnRows(NamedTuple):
    """Where a block's real rows stand among the host's, and the same for the segments of compositions."""

    rows: np.ndarray
    segments: np.ndarray | None

    def narrowed(self, name: str, column: np.ndarray) -> np.ndarray:
        return column[self.segments if self.segments is not None and name == "expected" else self.rows]


def _own_rows(rows: np.ndarray, block: Block) -> _OwnRows:
    if not isinstance(block, CompositionBlock):
        return _OwnRows(rows, None)
    count, males = len(block.segments.samples), block.segments.row[len(block.segments.samples) :]
    return _OwnRows(rows, np.append(rows, count + np.searchsorted(males, rows[np.isin(rows, males)])))


class StockHost:
    """`larger` is the problem of the model with spares. `batches` lists the tables of each block of data."""

    def __init__(
        self, layout: Layout, spared: Spared, larger: ObservedProblem, batches: Sequence[Sequence[int]]
    ) -> None:
        self.larger, engine = larger, larger.program
        self.order = np.zeros(len(larger.layout.start), int)
        for name, places in larger.layout.places.items():
            self.order[places] = spared.places[name]
        self.is_faithful = np.array_equal(np.sort(self.order), np.arange(len(layout.start)))

        blocks = list(engine.blocks)
        first = sum(kind.endswith("catch") for kind in engine.kinds)
        self.own: dict[int, _OwnRows] = {}
        for number, batch in enumerate(batches, first):
            tables = [spared.tables[i] for i in batch]
            offsets = np.cumsum([0, *(table.used for table in tables)])
            rows = np.concatenate([table.own_rows + offset for table, offset in zip(tables, offsets, strict=False)])
            if any(table.data.made_up(table.data.table) for table in tables):
                self.own[number] = _own_rows(rows, blocks[number])
                blocks[number] = blocks[number].sparing(~np.isin(np.arange(offsets[-1]), rows))
        self.engine = with_fields(
            engine,
            blocks=tuple(blocks),
            stock=with_fields(engine.stock, is_late=spared.is_late),
            penalties=SwitchedPenalties(larger.layout),
        )

    def for_engine(self, engine: Engine, with_advice: bool) -> Host:
        """With the real engine's weights and bias ramp, which a diagnostic may have changed."""
        weights = list(engine.row_weights)
        for number, own in self.own.items():
            weights[number] = np.zeros(self.engine.row_weights[number].shape)
            weights[number][:, own.rows] = engine.row_weights[number]
        absent = [kind for kind, stacks in engine.penalties.stacks.items() if not stacks]

        def narrowed(terms: dict[str, float], details: Columns) -> tuple[dict[str, float], Columns]:
            details = dict(details)
            for key, column in details.items():
                number, _, name = key.partition(".")
                if number.isdecimal() and int(number) in self.own:
                    details[key] = self.own[int(number)].narrowed(name, column)
            return {name: term for name, term in terms.items() if term or name not in absent}, details

        stock = with_fields(self.engine.stock, bias=engine.stock.bias)
        program = with_fields(self.engine, row_weights=tuple(weights), stock=stock)
        return Host(program, self.larger.extra if with_advice else None, self.larger.layout, self.order, narrowed)
