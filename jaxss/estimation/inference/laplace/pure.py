"""The Laplace approximation as a pure JAX function, and `objective`, which gives a model's in either form.

A fit steers the same approximation from the host, with a sparse factor. Here the factor is dense, so that JAX can
differentiate it, and the Hessian that it factors still takes only one product for each colour of its pattern.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.laplace.effects import integrated, places_of
from jaxss.estimation.inference.laplace.hessian import Curvatures
from jaxss.estimation.inference.laplace.modes import find_mode, no_mode, peak_at
from jaxss.estimation.inference.objective import Objective, Parameters
from jaxss.estimation.inference.posing import started
from jaxss.estimation.inference.problem import Output, Problem
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.soundness import require_indices_in_range
from jaxss.estimation.parameters.component import with_fields
from jaxss.numerics.extremes import at_least
from jaxss.numerics.sparse.recovery import Recovery

Effects = Float[Array, " effect"]
_MOST = 5000  # effects, whose dense Hessian takes 200 MB
_STEPS, _LEAST_DAMPING = 200, 1e-6
_REACHED = 1e-11  # twice the gain of the last Newton step, which leaves the square of that


class _Pattern:
    """The places of the random effects, and the pattern of their Hessian."""

    def __init__(self, random: np.ndarray, recovery: Recovery) -> None:
        self.random, self.recovery = random, recovery

    def hessian(self, product: Callable[[Effects], Effects]) -> Float[Array, "effect effect"]:
        """NaN if it has an entry that the pattern lacks."""
        pattern, (directions, cells) = self.recovery.pattern, self.recovery.plan()
        found = jax.vmap(product)(jnp.asarray(directions))
        matrix = jnp.zeros((pattern.size,) * 2).at[pattern.rows, pattern.columns].set(found[cells])
        matrix = matrix + jnp.triu(matrix, 1).T
        fits = jnp.abs(matrix @ directions[-1] - found[-1]) <= 1e-6 * jnp.abs(matrix).sum(axis=1)
        return matrix * jnp.where(fits.all(), 1.0, jnp.nan)


class _Search(NamedTuple):
    """Newton's method for the mode, damped while its steps fail."""

    effects: Effects
    damping: Array
    reached: Array
    steps: Array


class Marginal(Objective):
    """An `Objective` whose random effects are integrated out, so that `start` holds the other parameters alone.

    Each call finds the effects' mode anew, and is NaN if there is none. `history` and `named` are at that mode.

    Attributes:
        joint: The objective of the effects and the parameters together, as a sampler needs it.
    """

    joint: Objective
    _pattern: _Pattern = eqx.field(static=True)

    def __init__(self, problem: Problem, effects: tuple[str, ...]) -> None:
        """Use `objective` to make one."""
        layout, random = problem.layout, places_of(problem.layout, effects)
        if len(random) > _MOST:
            raise InputError(f"this form takes up to {_MOST} random effects, and not {len(random)}. Use fit for more.")
        curvatures = Curvatures(CompiledObjective(problem), random)
        if (found := find_mode(curvatures, peak_at(curvatures, layout.start[: layout.count]), None)) is None:
            raise no_mode(curvatures, layout.start[: layout.count])
        super().__init__(problem.starting_at(np.append(found[0].values, layout.start[layout.count :])))
        self.joint, self._pattern = Objective(problem, like=self), _Pattern(random, Recovery(found[1].pattern))
        self.joint = with_fields(self.joint, values=self.values)
        self.bounds = self.bounds[0][self._free], self.bounds[1][self._free]

    @property
    def _free(self) -> np.ndarray:
        return np.setdiff1d(super()._free, self._pattern.random)

    def _filled(self, parameters: Parameters) -> tuple[Array, Array]:
        for name in parameters if isinstance(parameters, Mapping) else ():
            if np.isin(self._names.layout.find(name), self._pattern.random).any():
                raise InputError(f"{name} is integrated out, so it takes no value. Leave it out, or use `joint`.")
        values, held = super()._filled(parameters)
        return self._at_mode(values, held), held

    @jax.jit
    def _at_mode(self, values: Array, held: Array) -> Array:
        joint, random = self._of_effects(values, held), self._pattern.random

        def solve(product: Callable[[Effects], Effects], slope: Effects) -> Effects:
            return jnp.linalg.solve(self._pattern.hessian(product), slope)

        mode = jax.lax.custom_root(jax.grad(joint), values[random], lambda _, start: self._mode(joint, start), solve)
        return values.at[random].set(mode)

    def _of_effects(self, values: Array, held: Array) -> Callable[[Effects], Array]:
        return lambda effects: Objective._evaluated(self, values.at[self._pattern.random].set(effects), held)[0]

    def _mode(self, joint: Callable[[Effects], Array], start: Effects) -> Effects:
        def step(search: _Search) -> _Search:
            (value, slope), linear = jax.linearize(jax.value_and_grad(joint), search.effects)
            hessian = self._pattern.hessian(lambda direction: linear(direction)[1])
            root = jnp.linalg.cholesky(hessian + search.damping * jnp.diag(jnp.abs(hessian).sum(axis=1) + 1e-6))
            move = cho_solve((root, True), slope)
            better = joint(search.effects - move) <= value + 1e-12 * (1e3 + jnp.abs(value))
            damping = jnp.where(better, search.damping / 10, at_least(10 * search.damping, 1e-4))
            return _Search(
                jnp.where(better, search.effects - move, search.effects),
                jnp.where(damping < _LEAST_DAMPING, 0.0, damping),
                better & (search.damping == 0) & (move @ slope < _REACHED),
                search.steps + 1,
            )

        first = _Search(start, jnp.zeros(()), jnp.array(False), jnp.array(0))
        last = jax.lax.while_loop(lambda search: ~search.reached & (search.steps < _STEPS), step, first)
        return jnp.where(last.reached, last.effects, jnp.nan)

    @jax.jit
    def _evaluated(self, values: Array, held: Array) -> tuple[Array, Output]:
        (value, output), random = super()._evaluated(values, held), self._pattern.random
        hessian = self._pattern.hessian(jax.linearize(jax.grad(self._of_effects(values, held)), values[random])[1])
        volume = jnp.log(jnp.diag(jnp.linalg.cholesky(hessian))).sum() - 0.5 * len(random) * np.log(2 * np.pi)
        return value + volume, output._replace(terms=output.terms | {"laplace": volume})


def objective(
    model: object, data: object = None, *, starts: Mapping[str, object] | None = None, random: str | Sequence[str] = ()
) -> Objective:
    """The function that `fit` minimises, as a pure pytree for jaxopt, optax, numpyro or your own code.

    The arguments are those of `fit`. Given a fit, it starts at the estimates. If `fit` would integrate random effects
    out, so does this, by the Laplace approximation, and its attribute `joint` is the objective that holds them.

    >>> import jax, jaxss as ss
    >>> nll = ss.objective(lambda p: (p["mean"] - 3) ** 2, starts={"mean": 1.0})
    >>> float(nll(nll.start)), jax.grad(nll)(nll.start).tolist(), float(nll({"mean": 3.0}))
    (4.0, [-4.0], 0.0)
    """
    if isinstance(model, Fit):
        data, random = model._problem.data if data is None else data, random or model.random
        model = model.model
    problem, effects, _ = integrated(started(model, data, starts), random)
    require_indices_in_range(problem)
    return Marginal(problem, effects) if effects else Objective(problem)
