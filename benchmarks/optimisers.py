"""Each optimiser of jaxss's own beside jaxopt's L-BFGS, on the same objective from the same start.

    python benchmarks/optimisers.py SS3_FOLDER STATE_SPACE_FOLDER

Times are CPU seconds, and leave out compiling.
"""

import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from stocks import small_stock

import jaxss as ss
from jaxss.estimation.batches.runner import Minimiser
from jaxss.estimation.inference import newton
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.cores import small_matrices
from jaxss.estimation.inference.fitting import through_phases
from jaxss.estimation.inference.laplace import integrated
from jaxss.estimation.inference.laplace.marginal import Marginal
from jaxss.estimation.inference.laplace.modes import find_mode, peak_at
from jaxss.estimation.inference.laplace.outer import minimise
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.inference.search import descend
from jaxss.estimation.inference.surface import Surface

REPLICATES, ITERATIONS = 200, 5000


def timed(job, who, search, describe):
    began = time.process_time()
    found = search()
    print(f"| {job} | {who} | {time.process_time() - began:.3g} | {describe(found)} |", flush=True)
    return found


def by_jaxopt(surface, start):
    return descend(surface, start, 0.05 * np.eye(len(start.y)), ITERATIONS, 1e-14, lambda _: None)


def ending(surface):
    return lambda point: f"objective {point.value:.4f}, largest gradient {surface.open_gradient(point).max():.0e}"


def last_phase(folder):
    objective = CompiledObjective(problem_of(ss.read(folder), None))
    layout = objective.layout
    surface, start = through_phases(objective, layout.start[: layout.count], Progress(False))
    job = "The end of a fit"
    timed(job, "Newton", lambda: newton.approach(surface, start, lambda _: None), ending(surface))
    timed(job, "jaxopt", lambda: by_jaxopt(surface, start), ending(surface))


class Integrated:
    """The marginal objective, as a search on a `Surface` takes it."""

    def __init__(self, marginal):
        self.marginal, self.layout, self.mode = marginal, marginal.layout, None

    def gradient(self, values, _):
        if (mode := self.marginal.at(values, self.mode)) is None:
            return np.inf, 0 * values
        self.mode = mode
        return mode.value, mode.gradient


def laplace(folder):
    problem, effects, variances = integrated(problem_of(ss.read(folder), None), ())
    joint, layout = CompiledObjective(problem), problem.layout
    held = np.concatenate(list(map(layout.find, variances)))
    start = through_phases(joint, layout.start[: layout.count], Progress(False), held)[1].values
    marginal = Marginal(joint, effects)
    marginal.at(start)
    job = "The parameters, with effects integrated out"
    best = timed(job, "trust region", lambda: minimise(marginal, start, errors=False), lambda x: f"{x.mode.value:.4f}")
    surface = Surface(Integrated(marginal), start, layout.last_phase, marginal.random)
    timed(job, "jaxopt", lambda: by_jaxopt(surface, surface.start()), lambda point: f"{point.value:.4f}")

    near, job = best.mode.values.copy(), "The mode of the effects, from one nearby"
    near[marginal.fixed] *= 1.01
    inner, old = Surface(joint, near, layout.last_phase, marginal.fixed), (best.mode.hessian, best.mode.factor)

    def own():
        return inner.at(
            inner.coordinates.of(
                find_mode(marginal.curvatures, peak_at(marginal.curvatures, near), old)[0].values[inner.free]
            )
        )

    timed(job, "L-BFGS from the last factor", own, ending(inner))
    timed(job, "jaxopt", lambda: by_jaxopt(inner, inner.start()), ending(inner))


def batch():
    """Both are whitened by one fit's Hessian, and stop within about a thousandth of a standard error."""
    import jaxopt

    model = small_stock()
    data = ss.simulate(model, n=REPLICATES, seed=1)
    fit = ss.fit(model, data[0], progress=False)
    centre, root = fit._estimated, np.linalg.cholesky(fit.covariance)
    stack = jax.tree.map(lambda *x: jnp.stack(x), *(ss.objective(model, data[i]) for i in range(REPLICATES)))
    solver = jaxopt.LBFGS(lambda z, nll: nll(centre + root @ z), tol=1e-3, maxiter=1500)
    theirs = jax.jit(jax.vmap(lambda z, nll: solver.run(z, nll).state.value))
    varied, ours = fit._problem.with_observations(data.observations, data._problem), Minimiser(fit._problem)
    metric, least = ours.metric(varied, fit._values), None
    for spread in (0, 5):
        z = spread * np.random.default_rng(0).standard_normal((REPLICATES, len(centre)))
        starts = np.tile(fit._values, (REPLICATES, 1))
        starts[:, : len(centre)] = np.clip(centre + z @ root.T, ours.box.lower, ours.box.upper)
        z = np.linalg.solve(root, (starts[:, : len(centre)] - centre).T).T
        for who, run in (
            ("BFGS that takes the next job", lambda starts=starts: ours(varied, starts, metric).objective),
            ("jaxopt under vmap", lambda z=z: np.asarray(theirs(z, stack))),
        ):
            found = run()
            least = found if least is None else least
            job, reached = (
                f"{REPLICATES} refits, from {spread} standard errors off",
                np.sum(np.abs(found - least) < 0.01),
            )
            timed(job, who, run, lambda _, reached=reached: f"{reached} at the optimum")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Job | Optimiser | CPU s | Ends at |\n|---|---|--:|---|")
    with small_matrices():
        last_phase(sys.argv[1])
        laplace(sys.argv[2])
        batch()
