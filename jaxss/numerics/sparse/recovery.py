"""A symmetric matrix's entries from coloured products, checked against one product more."""

from collections.abc import Iterator

import numpy as np

from jaxss.numerics.sparse.colouring import Products, Scattered, batches, colour_symmetric
from jaxss.numerics.sparse.factors import Pattern


class Recovery:
    """The products that give the matrices of one pattern.

    Attributes:
        colours: How many there are.
    """

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, size, rows, columns = pattern, pattern.size, pattern.rows, pattern.columns
        if len(rows) > size**2 / 3:
            colour, heavy = np.arange(size), np.zeros(size, bool)
        else:
            colour, heavy = colour_symmetric(pattern.whole(np.ones(len(rows))))
        self.colours, self._ones = int(colour.max()) + 1, np.ones(size)
        self._seeds = Scattered(colour, np.arange(size))
        self._cells = Scattered(colour[np.where(heavy[rows], rows, columns)], np.where(heavy[rows], columns, rows))
        random = np.random.default_rng(1)
        self._witness = random.uniform(0.5, 1.5, size) * random.choice([-1, 1], size)

    def entries(self, products: Products) -> tuple[np.ndarray, float]:
        """The entries, and how far they are from giving the product with a random vector, in the worst row.

        That is a share of the row's size. It is at the level of rounding unless the pattern misses an entry.
        """
        pattern, entries = self.pattern, np.zeros(len(self.pattern.rows))
        for first, end in batches(self.colours + 1, pattern.size):
            directions = self._seeds.spread(self._ones, first, np.zeros((end - first, pattern.size)))
            if end > self.colours:
                directions[-1] = self._witness
            self._cells.collect(entries, first, found := products(directions))
        gap = np.abs(found[-1] - pattern.times(entries, self._witness))
        return entries, float(np.max(gap / (pattern.times(np.abs(entries), self._ones) + 1e-300)))

    def plan(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """All the directions at once, with the witness last, and where each entry stands among their products."""
        directions = self._seeds.spread(self._ones, 0, np.zeros((self.colours + 1, self.pattern.size)))
        directions[-1], cells = self._witness, np.zeros(len(self.pattern.rows), int)
        self._cells.collect(cells, 0, np.arange(directions.size).reshape(directions.shape))
        return directions, np.divmod(cells, self.pattern.size)

    def pairs(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        """Batches of pairs of vectors (a, b), such that the sum of a' M b is the trace of `weights` times M.

        That holds for any M of this pattern, so the trace's derivatives cost no more products than M does.
        """
        weights = weights * self.pattern.multiplicity
        for first, end in batches(self.colours, 2 * self.pattern.size):
            pairs = np.zeros((end - first, 2, self.pattern.size))
            self._seeds.spread(self._ones, first, pairs[:, 0])
            self._cells.spread(weights, first, pairs[:, 1])
            yield pairs
