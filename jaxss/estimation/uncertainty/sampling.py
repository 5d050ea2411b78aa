"""`sample` and `resample`."""

import warnings
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError, ModelWarning
from jaxss.estimation.batches.runner import Evaluator
from jaxss.estimation.batches.simulation import chosen_seed, stacked
from jaxss.estimation.inference.cores import CORES, small_matrices
from jaxss.estimation.inference.fitting import fit
from jaxss.estimation.inference.objective import CENTRING_WEIGHT
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.selection import selecting
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.estimation.uncertainty.density import Density, lognormal_terms
from jaxss.estimation.uncertainty.mixing import unmixed
from jaxss.estimation.uncertainty.nuts import STATISTICS, Chains
from jaxss.estimation.uncertainty.posterior import Posterior

_MOST_PREDICTED = 2000  # cells of one kind whose predictive draws are kept
_BLOCK = 64
_FIRST_DRAWS, _MORE_DRAWS, _MOST_DRAWS = 1000, 500, 4000
_DEGREES = 5  # of the t from which proposals come
_WARMUP, _CHAINS, _ACCEPTANCE = 500, 4, 0.85


class Plan(NamedTuple):
    """The settings of `sample`."""

    draws: int | None = None
    warmup: int = _WARMUP
    chains: int = _CHAINS
    acceptance: float = _ACCEPTANCE
    seed: int | None = None
    checkpoint: Path | None = None


class _Consequences:
    """What follows from each draw."""

    def __init__(self, problem: Problem, predicts: bool = True) -> None:
        self.problem, self.selected = problem, selecting(problem, None, advice=True, details=predicts)
        self.predicts = predicts and problem.can_draw
        self.evaluator = Evaluator(self.selected, few=True)
        self.evaluator.prepare(self.selected, problem.layout.start[None])

    def _block(self, values: np.ndarray, random: np.random.Generator) -> dict[str, Columns]:
        problem, report = self.problem, self.evaluator(self.selected, values)
        observed, predicted, worse = problem.observations(), [], []
        for row in range(len(values) * self.predicts):
            details = {name: x[row] for name, x in report.details.items()}
            drawn = problem.draw(values[row], details, random)
            simulated, real = (problem.misfit(details, data) for data in (drawn, observed))
            predicted.append({name: x for name, x in drawn.items() if x.size <= _MOST_PREDICTED and name in observed})
            worse.append({name: np.array(1.0 * (simulated[name] > real[name])) for name in real})
        return {
            "posterior": report.derived,
            "log_likelihood": problem.pointwise(report.details) if report.details else {},
            "posterior_predictive": stacked(predicted) if predicted else {},
            "predictive_checks": stacked(worse) if worse else {},
        }

    def __call__(self, values: np.ndarray, shape: tuple[int, ...], seed: int) -> dict[str, Columns]:
        def block(first: int) -> dict[str, Columns]:
            return self._block(values[first : first + _BLOCK], np.random.default_rng([seed, 1, first]))

        with waiting.pool(CORES) as pool:
            blocks = list(waiting.in_order(pool, block, range(0, len(values), _BLOCK)))
        return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(*shape, *parts[0].shape[1:]), *blocks)


def derived_by_draw(problem: Problem, values: np.ndarray, shape: tuple[int, ...]) -> Columns:
    """The derived quantities at each row of values, with `shape` for their leading axes."""
    return _Consequences(problem, predicts=False)(values, shape, 0)["posterior"]


def _departures(fit: Fit, derived: Columns) -> tuple[str, ...]:
    """On the headline quantities whose estimates are outside the posterior's 95 % interval and their own error."""
    problem, apart = fit._problem, []
    levels = [
        {name: np.quantile(x, level, axis=(0, 1)) for name, x in derived.items()} for level in (0.025, 0.5, 0.975)
    ]
    low, middle, high = ({label: x for label, x, _ in problem.headline(level, level)} for level in levels)
    for label, value, error in problem.headline(fit._report.derived, fit._errors):
        outside = value < low.get(label, np.nan) or value > high.get(label, np.nan)
        if outside and abs(value - middle[label]) > np.nan_to_num(error) + 1e-6 * abs(value):
            apart.append(
                f"{label} is {value:.3g} in the fit, and {middle[label]:.3g} in the posterior "
                f"(95 % from {low[label]:.3g} to {high[label]:.3g})"
            )
    why = problem.changes_for_sampling() or (
        "The fit is the highest point, and most of the posterior lies away from it. That comes of skew, "
        "of wide bounds or priors, or of many deviations. Check that the priors and bounds are meant."
    )
    what = "The posterior and the fit differ by more than their uncertainty explains"
    return (f"{what}: {'; '.join(apart)}. {why}",) if apart else ()


def _concluded(fit: Fit, problem: Problem, values: np.ndarray, groups: dict[str, Columns], seed: int) -> Posterior:
    shape = next(iter(groups["sample_stats"].values())).shape
    draws, cautions = values[:, : problem.layout.count].reshape(*shape, -1), _departures(fit, groups["posterior"])
    return Posterior(problem, draws, groups, seed, cautions if fit.verdict else ())


def warned(posterior: Posterior) -> Posterior:
    """After its faults and cautions have been given as warnings, at the line that called the caller."""
    if not posterior.converged:
        warnings.warn(" ".join(posterior._sampling_faults), ConvergenceWarning, stacklevel=3)
    for caution in posterior._cautions:
        warnings.warn(caution, ModelWarning, stacklevel=3)
    return posterior


def sample(
    source: object,
    data: object = None,
    *,
    draws: int | None = None,
    warmup: int = _WARMUP,
    chains: int = _CHAINS,
    acceptance: float = _ACCEPTANCE,
    seed: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool = True,
) -> Posterior:
    """Draws from the posterior by NUTS, with the chains in parallel.

    A parameter with no prior is uniform between its bounds. A stock model's recruitment gets the
    full bias correction. Chains that have not mixed are returned, with a `ConvergenceWarning`.

    Args:
        source: A fit, or a model, which is first fitted to `data`. A model of your own may have
            `pointwise(self, data)`, a dict of log-likelihoods by observation, and `simulate`.
        draws: For each chain, after its `warmup`. By default 1,000, and then 500 more at a time
            until the chains have mixed, up to 4,000.
        acceptance: The rate to which the step is tuned, before divergences shorten it.
        checkpoint: A file that is written every half minute. If it exists, the run resumes from it.

    >>> import equinox as eqx, numpy as np, jaxss as ss
    >>> class Mean(eqx.Module):
    ...     mean: ss.Param
    ...     def objective(self, data):
    ...         return 0.5 * ((data["y"] - self.mean) ** 2).sum()
    >>> posterior = ss.sample(Mean(ss.Param(0.0)), {"y": np.array([1.0, 2.0, 4.0, 5.0])}, seed=1, progress=False)
    >>> round(float(posterior.draws["mean"].mean()))
    3
    """
    first = _FIRST_DRAWS if draws is None else draws
    if first < 8 or warmup < 20 or chains < 1 or not 0 < acceptance < 1:
        raise InputError("sampling needs a chain, 8 draws, a warm-up of 20 and an acceptance between 0 and 1.")
    fitted = source if isinstance(source, Fit) else fit(source, data, progress=progress)
    plan = Plan(draws, warmup, chains, acceptance, seed, None if checkpoint is None else Path(checkpoint))
    return warned(sampled(fitted, plan, Progress(progress)))


def expect_sampling(problem: Problem) -> None:
    """Have the sampler compiled while a problem with no random effects is being fitted."""
    if problem.layout.count:
        Chains(Density(problem, problem.layout.start[: problem.layout.count]), 1, 0, 0, 0.0, 0)


def sampled(fitted: Fit, plan: Plan, shown: Progress, predicts: bool = True) -> Posterior:
    """`sample`. Unless it `predicts`, it gives no pointwise likelihoods and no simulated data."""
    draws, warmup, chains, acceptance, seed, path = plan
    density = Density(fitted._problem, fitted._estimated)
    problem = density.objective.problem
    shown.stage("compiling the sampler")
    run = Chains(density, chains, warmup, draws or _FIRST_DRAWS, acceptance, chosen_seed(seed))
    consequences = _Consequences(problem, predicts)
    with small_matrices():
        if path is not None and path.exists():
            run.restore(path, seed, may_be_longer=draws is None)
        else:
            # With its variances free, the joint density has no useful mode.
            run.disperse(*density.approximation(search=not fitted.random))
        while True:
            run.run(shown, lambda: None if path is None else run.save(path))
            kept = run.kept()
            if draws is not None or kept.shape[1] >= _MOST_DRAWS or not unmixed(kept[..., : problem.layout.count]):
                break
            run.lengthen(_MORE_DRAWS)
        shown.stage("derived quantities")
        values = np.concatenate(kept)
        groups = consequences(values, kept.shape[:2], run.seed)
    shown.finish()
    groups["sample_stats"] = dict(zip(STATISTICS, np.moveaxis(run.statistics[:, warmup:], -1, 0), strict=True))
    return _concluded(fitted, problem, values, groups, run.seed)


def resample(fit: Fit, *, draws: int = 2000, proposals: int = 50_000, seed: int | None = None) -> Posterior:
    """Sampling-importance-resampling from a wide t at the mode. It suits models of a few parameters."""
    if not 1 <= draws <= proposals:
        raise InputError("give at least one draw, and no fewer proposals.")
    density, seed = Density(fit._problem, fit._estimated), chosen_seed(seed)
    problem, random = density.objective.problem, np.random.default_rng(seed)
    consequences, bare, layout = _Consequences(problem), selecting(problem, {}), problem.layout
    with small_matrices():
        centre, root = density.approximation(search=not fit.random)
        z = random.standard_normal((proposals, len(centre))) / np.sqrt(
            random.chisquare(_DEGREES, (proposals, 1)) / _DEGREES
        )
        y = centre + z @ root.T
        values, raw = density.all_values(y), density.coordinates.values(y)
        pinning = CENTRING_WEIGHT * sum(raw[:, group].mean(axis=1) ** 2 for group in layout.centred_groups())
        objective = sum(Evaluator(bare)(bare, values).terms.values()) + pinning
        logs = density.coordinates.log_jacobian(y)[0] - objective - lognormal_terms(raw, density.lognormal)[0]
        logs += (_DEGREES + len(centre)) / 2 * np.log1p(np.sum(z**2, axis=1) / _DEGREES)
        inside = ((values >= layout.lower) & (values <= layout.upper))[:, : layout.count].all(axis=1)
        logs = np.where(np.isfinite(logs) & inside, logs, -np.inf)
        weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        values = values[random.choice(proposals, draws, p=weights)]
        groups = consequences(values, (1, draws), seed)
    groups["sample_stats"] = {"effective_size": np.full((1, draws), 1 / np.sum(weights**2))}
    return warned(_concluded(fit, problem, values, groups, seed))
