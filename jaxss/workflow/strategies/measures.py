"""How well a procedure did, with the Monte Carlo error of each measure."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float

from jaxss.estimation.inference.problem import Columns

Measure = Literal[
    "mean_catch", "catch_variability", "final_depletion", "risk", "failed_refits", "risk_1", "risk_3", "kobe_green",
    "rebuilt", "years_to_rebuild",
]  # fmt: skip
MEASURES: tuple[str, ...] = get_args(Measure)
_RESAMPLES = 200


class _Outcomes(NamedTuple):
    """What each replicate adds to the measures."""

    catch: np.ndarray
    variability: np.ndarray
    final_depletion: np.ndarray
    below: Float[np.ndarray, "replicate year"]
    failed: np.ndarray
    green: np.ndarray
    rebuilt: np.ndarray
    years_to_rebuild: np.ndarray

    def measures(self) -> np.ndarray:
        """In the order of `MEASURES`."""
        medians = np.median(self.variability), np.median(self.final_depletion)
        means = self.green.mean(), self.rebuilt.mean(), self.years_to_rebuild.mean()
        by_year = self.below.mean(axis=0)
        risks = self.below.max(axis=1).mean(), self.failed.mean(), by_year.mean(), by_year.max()
        return np.array([self.catch.mean(), *medians, *risks, *means])


def _outcomes(paths: Columns, years: int, period: tuple[int, int]) -> _Outcomes:
    x = {name: column.reshape(-1, years) for name, column in paths.items()}
    year = x["year"][0]
    counted = (year >= period[0]) & (year <= period[1])
    later = counted & (year > year[0])  # no procedure decides the stock that it starts with
    catch, above = x["catch"][:, counted], x["b_over_msy"] >= 1
    return _Outcomes(
        catch.mean(axis=1),
        np.abs(np.diff(catch)).sum(axis=1) / (catch[:, 1:].sum(axis=1) + 1e-300),
        x["depletion"][:, counted][:, -1],
        1.0 * x["below_limit"][:, later],
        x["failed"][:, x["decided"][0] > 0].mean(axis=1),
        (above & (x["f_over_msy"] <= 1))[:, later].mean(axis=1),
        above.max(axis=1),
        np.where(above.any(axis=1), above.argmax(axis=1), years),
    )


def performance(paths: Columns, years: int, period: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The measures, and their standard errors from resampling the replicates. Rows go by replicate and then year."""
    outcomes, random = _outcomes(paths, years, period), np.random.default_rng(0)
    count = len(outcomes.catch)
    resampled = (random.integers(count, size=count) for _ in range(_RESAMPLES))
    spread = np.std([_Outcomes(*(x[rows] for x in outcomes)).measures() for rows in resampled], axis=0, ddof=1)
    return outcomes.measures(), spread if count > 1 else spread * np.nan
