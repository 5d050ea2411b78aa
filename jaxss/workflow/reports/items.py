"""The pieces of a report, and the files that hold each table and figure apart."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.atomic import replacing
from jaxss.io.csv_tables import write_csv
from jaxss.io.results import run_results, write_frame
from jaxss.workflow.reports.status import amount

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PAGE_WIDTH = 122  # characters that fit across a printed page


def cell(value: object) -> str:
    """As a reader wants it."""
    if isinstance(value, float | np.floating):
        value = 0.0 if abs(float(value)) < 1e-12 else float(value)  # what rounding leaves of a zero
        return "" if np.isnan(value) else amount(value) if abs(value) >= 1e4 else f"{value:.4g}"
    return {True: "yes", False: "no"}[bool(value)] if isinstance(value, bool | np.bool_) else str(value)


@dataclass
class Item:
    """A figure as PNG, a table, or else a caption alone, which is a paragraph."""

    caption: str
    name: str = ""  # for its file
    png: bytes = b""
    frame: pd.DataFrame | None = None
    last_rows: int = 0  # the page shows only so many, if not 0
    label: str = ""  # such as "Table 3"

    @property
    def image(self) -> str:
        return base64.b64encode(self.png).decode()

    def parts(self) -> Iterator[list[list[str]]]:
        """A table's heading and rows. One too wide to print is cut into parts, each with the columns of its index."""
        assert self.frame is not None
        keys = self.frame.index.nlevels if any(self.frame.index.names) else 1
        frame = (self.frame.reset_index() if any(self.frame.index.names) else self.frame).iloc[-self.last_rows :]
        rows = [list(map(str, frame)), *(list(map(cell, row)) for row in frame.itertuples(index=False))]
        widths = [3 + max(*map(len, body), *map(len, head.split() or [""])) for head, *body in zip(*rows, strict=True)]
        start = keys
        while start == keys or start < len(widths):
            room = _PAGE_WIDTH - min(sum(widths[:keys]), _PAGE_WIDTH // 3)
            end = start + max(int(np.sum(np.cumsum(widths[start:]) <= room)), 1)
            yield [row[:keys] + row[start:end] for row in rows]
            start = end


def picture(name: str, figure: Figure | None, caption: str) -> list[Item]:
    """The item, if there is a figure."""
    if figure is None:
        return []
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return [Item(caption, name, png=buffer.getvalue())]


def table(name: str, frame: pd.DataFrame | None, caption: str, last_rows: int = 0) -> list[Item]:
    """The item, if the table has rows."""
    if frame is None or not len(frame):
        return []
    cut = 0 < last_rows < len(frame)
    return [Item(caption + " Its CSV file has the earlier rows too." * cut, name, frame=frame, last_rows=last_rows)]


def numbered(sections: Mapping[str, list[Item]]) -> list[Item]:
    """The tables and figures in order, each given its label."""
    items, counts = [item for items in sections.values() for item in items if item.name], {"Table": 0, "Figure": 0}
    for item in items:
        counts[kind := "Figure" if item.png else "Table"] += 1
        item.label = f"{kind} {counts[kind]}"
    return items


def write_files(items: list[Item], folder: Path) -> None:
    """A CSV or PNG file for each, and captions.csv. Those that only an earlier report had move to `earlier`."""
    names = []
    with run_results(folder, lambda _: True):
        for item in items:
            (kind, number), words = item.label.lower().split(), re.sub(r"[^a-z0-9]+", "_", item.name.lower())
            names.append(f"{kind}_{number:0>2}_{words[:50]}".strip("_") + (".png" if item.png else ".csv"))
            if item.frame is not None:
                write_frame(folder / names[-1], item.frame)
            else:
                with replacing(folder / names[-1]) as partial:
                    partial.write_bytes(item.png)
        columns = {"file": names, "label": [item.label for item in items], "caption": [item.caption for item in items]}
        write_csv(folder / "captions.csv", [{name: np.array(x) for name, x in columns.items()}], list(columns))
