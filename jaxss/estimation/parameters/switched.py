"""Priors that are switched on and off by data, so that adding or dropping one compiles nothing."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.penalties import SOFT_BOUND, Penalties, stacks_of
from jaxss.estimation.parameters.priors import Beta, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.numerics.arrays import take

# Each kind, with settings that are harmless for a value of one half between bounds of 0 and 1.
_KINDS = (Normal(0.5, 0.1), LogNormal(0.5, 0.1), Beta(0.5, 0.1), SymmetricBeta(1.0))


class _Switched(eqx.Module):
    """One kind of prior for every single number, on where `applies` is 1."""

    places: np.ndarray
    applies: np.ndarray
    prior: Prior
    lower: np.ndarray
    upper: np.ndarray

    def __init__(self, layout: Layout, places: np.ndarray, harmless: Prior, priors: list[Prior | None]) -> None:
        on = np.array([type(prior) is type(harmless) for prior in priors], bool)
        given = [prior if applies else harmless for prior, applies in zip(priors, on, strict=True)]
        settings = [field.name for field in dataclasses.fields(harmless) if not field.metadata.get("static")]
        self.places, self.applies = places, 1.0 * on
        self.prior = with_fields(harmless, **{name: np.array([getattr(p, name) for p in given]) for name in settings})
        self.lower, self.upper = np.where(on, layout.lower[places], 0.0), np.where(on, layout.upper[places], 1.0)

    def total(self, values: Array) -> Array:
        """The sum of the penalties that apply, given every parameter."""
        safe = jnp.where(self.applies > 0, take(values, self.places), 0.5)
        return jnp.sum(self.applies * self.prior.penalty(safe, jnp.asarray(self.lower), jnp.asarray(self.upper)))


class SwitchedPenalties(Penalties):
    """The same terms as `Penalties`, both of which it always gives."""

    switched: dict[str, tuple[_Switched, ...]]

    def __init__(self, layout: Layout) -> None:
        single = {name: param for name, param in layout.params.items() if np.ndim(param.start) == 0}
        places = np.array([layout.places[name] for name in single], int)
        priors = [param.prior for param in single.values()]
        soft: list[Prior | None] = [SOFT_BOUND if param.soft_bounds else None for param in single.values()]
        self.switched = {
            "priors": tuple(_Switched(layout, places, kind, priors) for kind in _KINDS),
            "soft_bounds": (_Switched(layout, places, SOFT_BOUND, soft),),
        }
        kinds = tuple(map(type, _KINDS))
        others = [(p, at) for p, at in layout.priors() if type(p) not in kinds or not np.isin(at, places).all()]
        arrays = [name for name, param in layout.params.items() if param.soft_bounds and name not in single]
        self.stacks = {
            "priors": stacks_of(layout, others),
            "soft_bounds": stacks_of(layout, [(SOFT_BOUND, np.unique(layout.places[name])) for name in arrays]),
        }

    def __call__(self, values: Float[Array, " element"]) -> dict[str, Array]:
        rest = super().__call__(values)
        return {
            kind: sum((part.total(values) for part in parts), rest.get(kind, jnp.zeros(())))
            for kind, parts in self.switched.items()
        }
