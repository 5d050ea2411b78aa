"""`closed_loop`: a stock, its sampling and its management, fed back year by year."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import GREY, band, panels
from jaxss.estimation.batches.runner import Evaluator
from jaxss.estimation.batches.simulation import chosen_seed
from jaxss.estimation.inference.compiled import Report
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.selection import selecting
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.variation import Trajectory, Trend
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.assessment.random_effects import autoregressive, recruitment_places, value_of
from jaxss.stock.assessment.years import continued
from jaxss.workflow.decisions.procedures import Procedure, Record, decider
from jaxss.workflow.decisions.scenarios import stock_model

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class _OperatingModel:
    """The true stock of each replicate, over the past and the future."""

    def __init__(self, source: Model | Fit | Posterior, years: int, n: int, seed: int) -> None:
        layout = Layout(source if isinstance(source, Model) else stock_model(source))
        if not isinstance(source, Model) and source._problem.data is not None:
            raise InputError("a closed loop goes on from a model's own data. Give a fit to those.")
        draws = np.atleast_2d(layout.start if isinstance(source, Model) else source._values)
        self.model = Layout(named(layout)).with_starts(np.median(draws, axis=0))
        self.seed, self.first = seed, self.model.last_year + 1
        if any(isinstance(effect, Trend | Trajectory) for param in layout.params.values() for effect in param.varies):
            raise InputError(
                "a Trend or a Trajectory spans the model's years, so more would change the past. Use Blocks."
            )
        self.problem = problem = StockProblem(continued(with_fields(self.model, advice=None), years))
        structure, stock = problem.structure, problem.program.stock
        known = np.array(float((self.first - structure.first_year) * structure.seasons))
        problem.program = with_fields(problem.program, known_steps=known)  # so that catchability stays as fitted
        self.evaluator = Evaluator(self._selected(problem))
        self.values = problem.layout.carried(layout, draws[np.linspace(0, len(draws), n, endpoint=False).astype(int)])
        self._draw_recruitment(stock.bias)
        self.cells = problem.cells()
        self.amounts = self.cells["catch"]["observed"].reshape(len(structure.years), -1)[
            : self.first - structure.first_year
        ]
        self.evaluator.prepare(self._varied(self.unfished_future()), self.values)

    def _draw_recruitment(self, bias: np.ndarray) -> None:
        layout = self.problem.layout
        recruitment, values = named(layout).recruitment, self.values.T
        places, future = recruitment_places(recruitment, layout), recruitment.deviation_years() >= self.first
        sigma, rho = (value_of(q, layout, values) for q in (recruitment.sigma, recruitment.autocorrelation))
        noise = np.array(
            [np.random.default_rng([self.seed, 0, i]).standard_normal(future.sum()) for i in range(len(self.values))]
        )
        series = autoregressive(sigma * noise.T, rho, values[places[~future][-1]] if (~future).any() else None)
        # Whatever the model's ramp, future recruitment has the curve as its mean.
        values[places[future]] = series - 0.5 * (1 - bias[future, None]) * sigma**2

    def _selected(self, problem: Problem) -> Problem:
        return selecting(problem, ["depletion", "spawning_biomass"], details=True)

    def _varied(self, catch: np.ndarray) -> Problem:
        return self._selected(
            self.problem.with_observations(self.problem.observations() | {"catch": catch}, self.problem)
        )

    def unfished_future(self) -> np.ndarray:
        """The real catches and then none, by replicate and row of the catch table, in each fleet's units."""
        cells = self.cells["catch"]
        return np.tile(cells["observed"] * (cells["year"] < self.first), (len(self.values), 1))

    def run(self, catch: np.ndarray) -> Report:
        """Each replicate's stock and expected data under these catches."""
        return self.evaluator(self._varied(catch), self.values)

    def sample(self, report: Report, year: int, observations: Columns) -> None:
        """Put that year's simulated data among the observations."""
        new = {key: cells["year"] == year for key, cells in self.cells.items() if "year" in cells}
        for i in range(len(self.values)):
            details, random = (
                {name: x[i] for name, x in report.details.items()},
                np.random.default_rng([self.seed, 1, i, year]),
            )
            for key, drawn in self.problem.draw(self.values[i], details, random).items():
                if key in new:
                    observations[key][i, new[key]] = drawn[new[key]]


def _managed(
    operating_model: _OperatingModel, procedure: Procedure, years: int, implementation_sd: float, shown: Progress
) -> Columns:
    problem, n, catch = operating_model.problem, len(operating_model.values), operating_model.unfished_future()
    observations = {key: np.tile(x, (n, 1)) for key, x in problem.observations().items()} | {"catch": catch.copy()}
    decide = decider(procedure, operating_model.model, Record(problem, observations, operating_model.first), years)
    latest = operating_model.amounts[np.flatnonzero(operating_model.amounts.any(axis=1))[-1]]
    quota, rows = np.tile(latest, (n, 1)), []
    for year in range(operating_model.first, operating_model.first + years):
        decision = decide(Record(problem, observations, year))
        if decision.catch.ndim == 1 and len({f.units for f in problem.fisheries}) > 1:
            raise InputError("a total catch cannot be shared among fleets in weight and in numbers. Use Reassess.")
        advised = decision.catch.reshape(n, -1) * (latest / latest.sum() if decision.catch.ndim == 1 else 1)
        failed = ~np.isfinite(advised).all(axis=1)
        quota = np.where(failed[:, None], quota, np.maximum(advised, 0))
        error = np.random.default_rng([operating_model.seed, 2, year]).normal(
            -0.5 * implementation_sd**2, implementation_sd, (n, 1)
        )
        catch[:, operating_model.cells["catch"]["year"] == year] = quota * np.exp(error)
        operating_model.sample(report := operating_model.run(catch), year, observations)
        at = year - problem.structure.first_year
        row = {"quota": quota.sum(axis=1), "catch": read_details(report.details).dead_catch[:, at], "failed": failed}
        row |= {name: x[:, at] for name, x in report.derived.items()} | {
            "estimated_depletion": decision.depletion + np.zeros(n)
        }
        rows.append({"replicate": np.arange(n), "year": np.full(n, year)} | row)
        shown.count(len(rows), years)
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def _performance(paths: pd.DataFrame, limit: float) -> dict[str, float]:
    catch, depletion = (paths.pivot(index="replicate", columns="year", values=name) for name in ("catch", "depletion"))
    change = catch.diff(axis=1).abs().sum(axis=1) / (catch.iloc[:, 1:].sum(axis=1) + 1e-300)
    return {
        "mean_catch": catch.mean().mean(),
        "catch_variability": change.median(),
        "final_depletion": depletion.iloc[:, -1].median(),
        "risk": (depletion < limit).any(axis=1).mean(),
        "failed_refits": paths.failed.mean(),
    }


def closed_loop(
    source: Model | Fit | Posterior,
    procedures: Mapping[str, Procedure],
    *,
    years: int = 20,
    n: int = 200,
    implementation_sd: float = 0.0,
    limit: float = 0.25,
    seed: int | None = None,
    progress: bool = True,
) -> Finding:
    """Yield, its variability and the risk of depletion under each procedure, with the same random numbers.

    Args:
        source: The operating model: a stock model, a fit, or a posterior, whose draws the replicates share.
            Its sources that are still sampled go on as in their last year, at their recent interval.
        procedures: By name, a `Reassess`, an `IndexRule`, a constant catch, or a function from a
            `Record` to each replicate's total catch. Where one fails, the quota stays as it was.
        implementation_sd: The sd of the log of the catch taken over the quota.
        limit: `risk` is the probability that depletion is ever below it.
    """
    import pandas as pd

    if years < 2 or n < 1 or implementation_sd < 0 or not procedures:
        raise InputError("a closed loop needs a procedure, a replicate, two years, and an sd that is not negative.")
    operating_model, shown = _OperatingModel(source, years, n, chosen_seed(seed)), Progress(progress)
    if not operating_model.amounts.any():
        raise InputError("the model has no catch, so no mix of fleets to go on with. Give it one.")
    tables = {}
    with np.errstate(all="ignore"):
        for name, procedure in procedures.items():
            shown.stage(f"{name}, years")
            tables[name] = pd.DataFrame(_managed(operating_model, procedure, years, implementation_sd, shown))
    shown.finish()
    summary = pd.DataFrame.from_dict(
        {name: _performance(table, limit) for name, table in tables.items()}, orient="index"
    )
    paths = pd.concat(tables, names=["procedure"]).reset_index(0).reset_index(drop=True)
    words = (
        f"{n} simulated futures of {years} years, from the seed {operating_model.seed}. "
        "Variability is the mean yearly change over "
        f"the mean catch, and risk is the probability that depletion ever falls below {limit:g}."
    )
    found = {"performance": summary.rename_axis("procedure"), "paths": paths}
    return Finding(
        "Closed loop", words, found, lambda: _figure(tables, limit), bool(summary.failed_refits.max() > 0.05)
    )


def _figure(tables: dict[str, pd.DataFrame], limit: float) -> Figure:
    with panels(2) as (figure, axes):
        for ax, column, label in zip(axes, ("depletion", "catch"), ("Depletion", "Dead catch (t)"), strict=True):
            for name, table in tables.items():
                ends = table.groupby("year")[column].quantile([0.5, 0.05, 0.95]).unstack()
                band(ax, ends.index, ends[0.5], ends[0.05], ends[0.95], label=name)
            ax.set(xlabel="Year", ylabel=label, ylim=(0, None), title="Median, and 90 % of the replicates")
        axes[0].axhline(limit, color=GREY, ls=":")
    return figure
