"""`Finding`: what a diagnostic returns."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Finding:
    """The result of a diagnostic.

    Attributes:
        summary: What it shows, in words.
        tables: pandas tables by name. The first is the one to read.
        figure: Call it for a matplotlib figure.
        model: The changed model, if the diagnostic proposes one.
        alarming: Whether the result is beyond the usual limits.
    """

    title: str
    summary: str
    tables: "dict[str, pd.DataFrame]"
    figure: "Callable[[], Figure]"
    alarming: bool = False
    model: Any = field(default=None)

    @property
    def table(self) -> "pd.DataFrame":
        """The first of the tables."""
        return next(iter(self.tables.values()))

    def __repr__(self) -> str:
        return f"{self.title}\n{self.summary}\n{self.table.to_string(max_rows=30)}"

    def _repr_html_(self) -> str:
        return f"<h4>{html.escape(self.title)}</h4><p>{html.escape(self.summary)}</p>{self.table.to_html(max_rows=30)}"
