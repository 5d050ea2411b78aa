"""The rates of one year alone, for a step that has to work them out.

The year is counted from the first, and is traced. These are the usual classes, over a span of one year.
"""

import numpy as np

from jaxss.estimation.parameters.values import OneYear, Values
from jaxss.numerics.arrays import Known, Lookup
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.selection import Query, Selection


class YearLife(LifeHistory):
    """A year of the `whole`, with these values for the parameters."""

    def __init__(self, whole: LifeHistory, values: Values, year: Known) -> None:
        super().__init__(whole.stock, OneYear(values, year), whole.years[:1])
        self.whole, self.year = whole, year
        self.sampled_weight_at_length = None

    def in_every_year(self, step: np.ndarray) -> np.ndarray:
        """The whole's steps in the same seasons as these, by year."""
        return np.arange(len(self.whole.years))[:, None] * self.structure.seasons + step

    def picked(self, rate: Lookup) -> Lookup:
        """This year's part of a rate whose first rows are the first year's, and so on."""
        rows = rate.rows.reshape(len(self.whole.years), -1, *rate.rows.shape[1:])
        return Lookup(rate.table, rows).at(self.year)

    def empirical(self, use: int | np.ndarray, step: np.ndarray) -> Lookup:
        return self.whole.empirical(use, self.in_every_year(step)).at(self.year)


class YearSelection(Selection):
    """The catch in that year. Its curves are the `whole`'s, unless it has its `own`."""

    life: YearLife

    def __init__(self, life: YearLife, whole: Selection, own: bool) -> None:
        super().__init__(life)
        self.whole, self.own = whole, own

    def _every_year(self, query: Query) -> Query:
        return Query.of(*query._replace(step=self.life.in_every_year(query.step)))

    def factors(self, by: str, query: Query, is_catch: bool | np.ndarray = True) -> list[Lookup]:
        if self.own:
            return super().factors(by, query, True)
        return [self.life.picked(factor) for factor in self.whole.factors(by, self._every_year(query), True)]

    def spared(self, query: Query) -> Lookup:
        return self.life.picked(self.whole.spared(self._every_year(query)))
