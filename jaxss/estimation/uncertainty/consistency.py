"""Whether the Laplace approximation biases a model's estimates, found by simulation.

At the true parameters the score of an exact likelihood has a mean of zero. That of the joint likelihood has so if
the simulation matches the objective, and that of the marginal if the approximation is good too.
"""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import BLUE, GREY, panels
from jaxss.estimation.batches.simulation import Simulated, chosen_seed
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.laplace.fitting import mode_of
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.problem import Replicate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import listed
from jaxss.estimation.parameters.penalties import Penalties

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LEVEL = 0.01  # of the test over all the parameters
_SHOWN = 20


def _p_values(samples: np.ndarray) -> np.ndarray:
    """Of Student's test that each column has a mean of zero."""
    from scipy.special import stdtr

    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    return 2 * stdtr(len(samples) - 1, -np.abs(samples.mean(axis=0)) / (error + 1e-300))


def _scores(fit: Fit, simulated: Simulated) -> np.ndarray:
    """The gradients without the priors, by data set, joint or marginal, and parameter. NaN where there is no mode."""
    problem, layout, penalties = fit._problem, fit._layout, Penalties(fit._layout)

    def priors(values: jax.Array) -> jax.Array:
        terms = penalties(values)
        return jnp.asarray(problem.prior_weight * terms.get("priors", 0.0) + terms.get("soft_bounds", 0.0))

    prior_slope = jax.jit(jax.grad(priors))

    def one(drawn: tuple[Replicate, np.ndarray]) -> np.ndarray:
        replicate, values = drawn
        joint = fit._objective.like(problem.with_observations(replicate.observations, problem).starting_at(values))
        mode = Marginal(joint, fit.random).at(estimated := values[: layout.count])
        both = [joint.gradient(estimated, layout.last_phase)[1], mode.gradient if mode else np.nan * estimated]
        return np.array(both) - np.asarray(prior_slope(values))[: layout.count]

    observations, truths = simulated._draw()
    replicates = (Replicate(problem, {name: x[i] for name, x in observations.items()}) for i in range(len(truths)))
    return np.array(side_by_side(one, zip(replicates, truths, strict=True)))


def check_laplace(fit: Fit, *, n: int = 100, seed: int | None = None) -> Finding:
    """The bias that the Laplace approximation gives each estimate, from `n` data sets simulated at the estimates.

    Nothing is refitted: the bias is the Newton step that the mean score calls for, as in TMB's `checkConsistency`.
    A model of your own needs the methods `simulate` and `simulate_process`.
    """

    if n < 10:
        raise InputError("the check needs 10 data sets or more.")
    fixed, covariance, seed = mode_of(fit)[0].fixed, fit._uncertainty, chosen_seed(seed)
    free = fixed[np.isfinite(fit._value_errors[fixed])]
    scores = _scores(fit, Simulated(fit._problem, fit._values, n, seed, process=True, exact=()))[..., free]
    if len(scores := scores[np.isfinite(scores).all(axis=(1, 2))]) < 10 or not len(free):
        raise InputError("too few simulated data sets, or parameters, have finite results. Check the fit's verdict.")
    shifts = -scores[:, 1] @ covariance.root[free] @ covariance.root[free].T
    table = fit.parameters.iloc[free, :2].assign(
        bias=shifts.mean(axis=0),
        bias_error=shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts)),
        p=_p_values(shifts),
        simulation_p=_p_values(scores[:, 0]),
    )
    biased, unlike = (list(table.index[table[column] < _LEVEL / len(free)]) for column in ("p", "simulation_p"))
    sizes = (table.bias / table.se).abs()
    if unlike:
        summary = (
            f"The simulation does not match the objective, for {listed(unlike)}, so the approximation cannot be "
            "judged. Draw every random effect and observation from its density, and give priors to the Params."
        )
    elif biased:
        summary = f"The approximation biases {listed(biased)}, by up to {sizes[biased].max():.2f} standard errors."
    else:
        reach = (sizes + 2 * table.bias_error / table.se).max()
        summary = (
            f"No bias is found. With {len(scores)} data sets, one of up to {reach:.2f} standard errors could remain."
        )
    summary += f" {n - len(scores)} data sets had no mode, and are left out." * (len(scores) < n)
    summary += f" The seed was {seed}."
    return Finding(
        "The Laplace approximation", summary, {"bias": table}, lambda: _figure(table), bool(biased or unlike)
    )


def _figure(table: "pd.DataFrame") -> "Figure":
    shown = table.loc[(table.bias / table.se).abs().nlargest(_SHOWN).index[::-1]]
    with panels(height=1 + 0.2 * len(shown)) as (figure, (ax,)):
        ax.errorbar(shown.bias / shown.se, shown.index, xerr=1.96 * shown.bias_error / shown.se, fmt="o", color=BLUE)
        ax.axvline(0, color=GREY, ls=":")
        ax.set(xlabel="Bias in standard errors, with its 95 % interval")
    return figure
