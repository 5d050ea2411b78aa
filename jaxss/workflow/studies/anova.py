"""The analysis of variance of a full or fractional factorial design."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

_HIGHEST_ORDER = 4


def _contrasts(level: np.ndarray) -> np.ndarray:
    """Each level against the first, so that two levels are -1 and 1."""
    return 1.0 * (level[:, None] == np.unique(level)[1:]) - (level == level.min())[:, None]


class Term(NamedTuple):
    """A row of the table: a factor or an interaction, with its degrees of freedom, sum of squares and F test."""

    term: str
    order: float = np.nan
    coefficient: float = np.nan
    df: float = np.nan
    ss: float = np.nan
    f: float = np.nan
    p: float = np.nan


class Anova:
    """Terms enter by order. One that the earlier terms already span, its alias, is left out."""

    def __init__(self, levels: dict[str, np.ndarray], count: int) -> None:
        contrasts = {name: _contrasts(level) for name, level in levels.items()}
        basis, self.terms = np.ones((count, 1)) / np.sqrt(count), []
        for order in range(1, _HIGHEST_ORDER + 1):
            for names in itertools.combinations(contrasts, order):
                columns = functools.reduce(
                    lambda a, b: (a[:, :, None] * b[:, None]).reshape(count, -1), map(contrasts.__getitem__, names)
                )
                new = columns - basis @ (basis.T @ columns)
                vectors, sizes, _ = np.linalg.svd(new, full_matrices=False)
                if (vectors := vectors[:, sizes > 1e-8]).size:
                    basis = np.hstack([basis, vectors])
                    self.terms.append((" x ".join(names), order, vectors, new))
        self.basis = basis

    def rows(self, response: np.ndarray) -> list[Term]:
        """A coefficient is half the difference between the high and the low level."""
        from scipy.stats import f

        left, freedom = response - self.basis @ (self.basis.T @ response), len(response) - self.basis.shape[1]
        noise = left @ left / freedom if freedom else np.nan
        rows = []
        for term, order, vectors, column in self.terms:
            squares, df = np.sum((response @ vectors) ** 2), vectors.shape[1]
            slope = response @ column[:, 0] / np.sum(column**2) if column.shape[1] == 1 else np.nan
            rows.append(Term(term, order, slope, df, squares, squares / df / noise))
        chances = f.sf([row.f for row in rows], [row.df for row in rows], freedom)
        rows = [row._replace(p=p) for row, p in zip(rows, chances, strict=True)]
        return [Term("mean", 0, response.mean()), *rows, Term("residual", df=freedom, ss=left @ left)]
