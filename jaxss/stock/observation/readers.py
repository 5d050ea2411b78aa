"""The ageing error of each row of a table, from true ages to the ages that its readers assigned."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.numerics.arrays import keyed_product
from jaxss.stock.observation.ageing import EXACT, Ageing, NormalAgeing
from jaxss.stock.observation.data import D, Rows
from jaxss.stock.observation.sampling import Sampler


class Readers(eqx.Module):
    """The methods that rows use. The matrices of those with no parameters are worked out once."""

    bins: tuple[float, ...]
    matrices: Float[np.ndarray, "method age bin"]
    with_parameters: tuple[Ageing, ...]
    method: np.ndarray  # by row: a place among the matrices, followed by the other methods

    def __init__(self, rows: Rows[D], bins: tuple[float, ...]) -> None:
        methods = [*rows.planner.ageing, NormalAgeing(EXACT)]
        named = rows.column(lambda table: table.choices("ageing", [method.name for method in methods], EXACT))
        used = np.unique(named)
        fixed = [i for i in used if not any(isinstance(x, np.ndarray) for x in jax.tree.leaves(methods[i]))]
        others = [i for i in used if i not in fixed]
        ages = rows.structure.ages
        self.bins, self.with_parameters = bins, tuple(methods[i] for i in others)
        self.matrices = np.reshape([methods[i].matrix(ages, np.array(bins)) for i in fixed], (-1, len(ages), len(bins)))
        self.method = np.argsort(fixed + others)[np.searchsorted(used, named)]

    def __call__(
        self, at_age: Float[Array, "n age"], row: np.ndarray, step: np.ndarray, sampler: Sampler
    ) -> Float[Array, "n bin"]:
        """From true ages to bins of assigned age."""
        matrices, key, count = jnp.asarray(self.matrices), self.method[row], len(self.matrices)
        if self.with_parameters:
            ages, life = sampler.structure.ages, sampler.life
            table, rows = sampler.values.each(
                lambda m: m.matrix(ages, np.array(self.bins)), self.with_parameters, life.years
            )
            matrices = jnp.concatenate([matrices, table])
            key = np.where(key < count, key, count + rows[np.maximum(key - count, 0), life.year_of[step]])
        return keyed_product(at_age, matrices, key)
