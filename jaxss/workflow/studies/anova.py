"""The analysis of variance of a full or fractional factorial design."""

import functools
import itertools
from typing import Any

import numpy as np

_HIGHEST_ORDER = 4


def _contrasts(level: np.ndarray) -> np.ndarray:
    """Each level against the first, so that two levels are -1 and 1."""
    return 1.0 * (level[:, None] == np.unique(level)[1:]) - (level == level.min())[:, None]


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

    def rows(self, response: np.ndarray) -> list[dict[str, Any]]:
        """A coefficient is half the difference between the high and the low level."""
        from scipy.stats import f

        left, freedom = response - self.basis @ (self.basis.T @ response), len(response) - self.basis.shape[1]
        noise = left @ left / freedom if freedom else np.nan
        rows: list[dict[str, Any]] = [{"term": "mean", "order": 0, "coefficient": response.mean()}]
        for term, order, vectors, column in self.terms:
            squares, df = np.sum((response @ vectors) ** 2), vectors.shape[1]
            slope = response @ column[:, 0] / np.sum(column**2) if column.shape[1] == 1 else np.nan
            rows.append(
                {"term": term, "order": order, "coefficient": slope, "df": df, "ss": squares, "f": squares / df / noise}
            )
        for row, p in zip(
            rows[1:], f.sf([r["f"] for r in rows[1:]], [r["df"] for r in rows[1:]], freedom), strict=True
        ):
            row["p"] = p
        return [*rows, {"term": "residual", "df": freedom, "ss": left @ left}]
