"""Pearson and one-step-ahead residuals, and tests of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, panels
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.observation.distributions import Proportions
from jaxss.workflow.decisions.scenarios import stock_problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_PANELS = 24


def cell_residuals(problem: StockProblem, details: Columns, seed: int | None = None) -> pd.DataFrame:
    """A row for each observed number but the catches. With a seed, it has one-step-ahead residuals too."""
    import pandas as pd
    from scipy.special import ndtri

    parts, cells, random = [], problem.cells(), np.random.default_rng(seed)
    block_tables = dict(zip(problem.keys, problem.block_tables, strict=True))
    for key, distribution in problem.distributions(details).items():
        block_table, observed = block_tables[key], cells[key]["observed"]
        if block_table.kind.endswith("catch"):
            continue
        row = np.arange(len(observed)) if block_table.cell_row is None else block_table.cell_row
        columns = (
            {"kind": block_table.kind, "block": key}
            | cells[key]
            | {"expected": distribution.expected, "pearson": distribution.pearson(observed)}
        )
        columns |= {"row": row, "weight": block_table.weights[-1][row]}
        columns |= (
            {"effective_samples": distribution.effective_samples[row]}
            if isinstance(distribution, Proportions)
            else {"sd": getattr(distribution, "sd", np.nan)}
        )
        if seed is not None:
            columns["osa"] = ndtri(np.clip(distribution.quantile(observed, random), 1e-15, 1 - 1e-15))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["kind", "block", "fleet", "weight"])


def mean_bins(cells: pd.DataFrame) -> pd.DataFrame:
    """By time: the observed and expected mean bin of one source's compositions, and the mean's sd."""
    rows = cells.assign(o=cells.observed * cells.bin, e=cells.expected * cells.bin, e2=cells.expected * cells.bin**2)
    rows = rows.groupby(["year", "month", "block", "row"]).agg(
        {"o": "sum", "e": "sum", "e2": "sum", "effective_samples": "first"}
    )
    n = rows.effective_samples
    sums = rows.assign(o=n * rows.o, e=n * rows.e, e2=n * (rows.e2 - rows.e**2)).groupby(["year", "month"]).sum()
    means = sums[["o", "e"]].div(sums.effective_samples, axis=0).set_axis(["observed", "expected"], axis=1)
    return means.assign(sd=sums.e2**0.5 / sums.effective_samples).reset_index()


def runs_test(residuals: np.ndarray) -> float:
    """The exact probability of so few runs of one sign (Wald and Wolfowitz, 1940)."""
    from math import comb

    signs = residuals[np.isfinite(residuals)] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    if not above or not below:
        return 0.5 ** (len(signs) - 1) if len(signs) > 1 else np.nan
    runs = 1 + int(np.sum(signs[1:] != signs[:-1]))
    ways = sum(
        comb(a - 1, r // 2 - 1) * comb(b - 1, (r - 1) // 2)
        for r in range(2, runs + 1)
        for a, b in ((above, below), (below, above))
    )
    return ways / comb(above + below, above)


def _tests(kind: str, cells: pd.DataFrame) -> dict[str, float]:
    if kind.endswith("comps"):
        series = mean_bins(cells)
        z, logged = (series.observed - series.expected) / series.sd, np.log(series.observed / series.expected)
    else:
        cells = cells.sort_values(["year", "month"]) if kind in ("index", "discards", "mean_size") else cells
        ratio = cells.observed / cells.expected
        z, logged = (
            cells.pearson * (1 if kind in ("index", "discards", "mean_size") else np.nan),
            np.log(ratio.where(ratio > 0)),
        )
    found = {
        "count": cells.osa.count(),
        "rmse": (logged**2).mean() ** 0.5,
        "osa_mean": cells.osa.mean(),
        "osa_sd": cells.osa.std(),
    }
    return found | {"runs_p": runs_test(z.to_numpy())}


def residuals(fit: Fit, *, seed: int = 0) -> Finding:
    """Residuals of every kind of data, at the estimates.

    One-step-ahead residuals take a composition's bins in turn, and are standard normal under the true
    model. The seed spreads those of counts. The RMSE is of logs. For compositions it and the runs test
    are of the mean bin.
    """
    import pandas as pd

    cells = cell_residuals(stock_problem(fit), fit._report.details, seed)
    if not len(cells := cells[(cells.weight > 0) & ((cells.kind != "tag_fleets") | (cells.get("expected", 0) > 2e-6))]):
        raise InputError("the model has no data but its catches.")
    sources = dict(list(cells.groupby(["kind", "fleet"], sort=False)))
    with np.errstate(all="ignore"):
        tests = pd.DataFrame.from_dict({key: _tests(key[0], table) for key, table in sources.items()}, orient="index")
    tables = {
        "tests": tests.rename_axis(["kind", "fleet"]),
        "residuals": cells.drop(columns=["block", "row", "weight"]),
    }
    alarming = bool((tests.runs_p < 0.05 / len(tests)).any())
    return Finding("Residuals", _summary(tests, bool(fit.random)), tables, lambda: _figure(sources), alarming)


def _summary(tests: pd.DataFrame, at_modes: bool) -> str:
    failing = [f"{fleet} {kind.replace('_', ' ')}" for kind, fleet in tests.index[tests.runs_p < 0.05]]
    summary = "None of these data are a series that the runs test applies to."
    if count := tests.runs_p.count():
        summary = f"{len(failing)} of {count} series have too few runs at the 5 % level"
        summary += f": {', '.join(failing)}." if failing else "."
    if at_modes:
        summary += " These residuals are at the random effects' modes, so they are too small."
        summary += " Test the model with jaxss.one_step_residuals."
    return summary


def _figure(sources: dict[tuple[str, str], pd.DataFrame]) -> Figure:
    from scipy.special import ndtri

    shown = sorted(sources, key=lambda key: -len(sources[key]))[:_MOST_PANELS]
    with panels(len(shown), 4, 2.1) as (figure, axes):
        for ax, (kind, fleet) in zip(axes, (key for key in sources if key in shown), strict=True):
            z = np.sort(sources[kind, fleet].osa.dropna())
            normal = ndtri((np.arange(len(z)) + 0.5) / len(z))
            ax.plot(normal, normal, color=GREY, lw=0.8, ls="-")
            ax.plot(normal, z, ".", ms=3, color=BLUE)
            ax.set(xlabel="Normal quantile", ylabel="One step ahead")
            ax.set_title(f"{fleet}\n{kind.replace('_', ' ')}", fontsize=8.5)
    return figure
