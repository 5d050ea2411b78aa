"""Rates that depend on the stock itself, found by repeating the whole projection.

Computing rates before the scan is what makes the engine fast, so feedback is treated as an
input and iterated. A year's rates depend only on earlier years, so one pass per year is exact.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.layout import Slot
from jaxss.estimation.parameters.values import Values
from jaxss.estimation.parameters.variation import DensityDependence
from jaxss.numerics.arrays import take
from jaxss.numerics.extremes import greatest
from jaxss.numerics.fusion import fusing
from jaxss.stock.population.history import History
from jaxss.stock.population.lengths import Lengths, first_change
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.selection import Part, Query, dense_product
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.transitions import grow_older, survive

# The plus group's mean length barely changes who is in it, so few passes reach rounding error.
_PLUS_GROUP_PASSES = 3
_DRIVERS = ("spawning", "recruitment", "biomass", "numbers")


def varying_slots(tree: object) -> list[Slot]:
    """Every parameter that varies, once each."""
    found: dict[int, Slot] = {}
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Slot)):
        if isinstance(leaf, Slot) and leaf.varies:
            found |= {int(slot.places): slot for slot in [leaf, *varying_slots(leaf.varies)]}
    return list(found.values())


def project(
    stock: Stock, estimated: Array, fixed: Array, phase: Array, first_phase: np.ndarray, dense: bool, ahead: int = 0
) -> tuple[History, Array]:
    """The history, and the largest change in its feedback that another pass would make.

    `dense` says whether any parameter is density dependent. The rates run `ahead` years past the
    last, and in those the plus group is renewed by the cohorts that the last year leaves.
    """
    structure = stock.structure
    years, morphs = np.arange(structure.first_year, structure.last_year + ahead + 1), len(structure.morphs)

    unchanging: dict[str, Array] = {}

    def run(feedback: dict[str, Array]) -> History:
        feedback = feedback | unchanging
        values = Values(estimated, fixed, (structure.first_year, structure.last_year, years[-1]), feedback)
        return History(Rates(LifeHistory(stock, values, years, feedback)), phase, first_phase)

    feedback = {name: jnp.zeros(len(years)) for name in _DRIVERS}
    feedback["entering"] = jnp.full((len(years), morphs), 0.2)
    feedback["thinning"] = jnp.ones((len(years), morphs, structure.max_age + 1))
    thinned = any(biology.selective_survival for biology in stock.biologies)
    probe = Values(estimated, fixed, (structure.first_year, structure.last_year, years[-1]), feedback)
    pooling = first_change(stock, probe, years) < len(years)
    pooling &= any(biology.plus_group.method != "none" for biology in stock.biologies)
    if not (dense or thinned or pooling):
        return run(feedback), jnp.zeros(())

    def observed(history: History) -> dict[str, Array]:
        found = {"entering": _entering(history)} | (_density(history) if dense else {})
        return feedback | found | ({"thinning": _thinning(history)} if thinned else {})

    def one_pass(guess: dict[str, Array], _: None) -> tuple[dict[str, Array], None]:
        return observed(run(guess)), None

    if dense or thinned:
        # The gradient recomputes each pass, which is too large to store. A fused scan cannot be.
        with fusing(False):
            settled, _ = jax.lax.scan(jax.checkpoint(one_pass), feedback, length=len(years))
    else:
        unchanging["younger_keys"] = Lengths(stock, probe, years, feedback).keys[:, :, :-1]
        settled, _ = jax.lax.scan(one_pass, feedback, length=_PLUS_GROUP_PASSES)
    history = run(settled)
    return history, greatest(jnp.abs(_entering(history) - settled["entering"]))


def is_density_dependent(tree: object) -> bool:
    """Whether any parameter in these parts responds to the stock."""
    return any(isinstance(effect, DensityDependence) for slot in varying_slots(tree) for effect in slot.varies)


def _entering(history: History) -> Array:
    """By year and morph: the part of next year's plus group that is new to it."""
    structure = history.structure
    step = np.maximum(history.steps[:: structure.seasons] - (structure.seasons > 1), 0)
    morphs = slice(structure.platoons // 2, None, structure.platoons)
    oldest = take(history.numbers, step)[:, 0, morphs, -2:]
    if ahead := len(history.rates.life.years) - len(step):
        lag = int(structure.seasons > 1)
        oldest = jnp.concatenate([oldest, _carried_on(history, ahead + 1)[1 - lag : ahead + 1 - lag, morphs, -2:]])
    return (oldest[..., 0] + 1e-9) / (oldest.sum(axis=-1) + 2e-9)


def _carried_on(history: History, years: int) -> Float[Array, "year group age"]:
    """The first area's numbers from the last year on, under its mortality and average recruitment.

    A forecast's own F would barely change their proportions at the oldest ages, and is not known yet.
    """
    structure = history.structure
    hazard = jnp.sum((history.total_mortality * history.durations)[-structure.seasons :, 0], axis=0)
    yearlings = history.year_starts[:, 0, :, :2].mean(axis=0)

    def age(numbers: Array, _: None) -> tuple[Array, Array]:
        return grow_older(survive(numbers, hazard)).at[:, :2].set(yearlings), numbers

    _, later = jax.lax.scan(age, history.end.numbers[0], length=years - 1)
    return jnp.concatenate([history.year_starts[-1:, 0], later])


def _density(history: History) -> dict[str, Array]:
    spawner_recruit, summary = history.spawner_recruit, slice(history.stock.summary_age, None)
    initial = spawner_recruit.initial_recruits * spawner_recruit.initial.numbers[0]
    weight = history.rates.life.start_weight(np.array([0])).dense()
    return {
        "spawning": jnp.pad(jnp.log(history.spawning[:-1] / spawner_recruit.initial_spawning), (1, 0)),
        "recruitment": spawner_recruit.deviations(history.structure.years),
        "biomass": jnp.log(history.biomass_at_age[:, summary].sum(axis=1) / (initial * weight)[..., summary].sum()),
        "numbers": jnp.log(history.year_starts[..., summary].sum(axis=(1, 2, 3)) / initial[..., summary].sum()),
    }


def _thinning(history: History) -> Array:
    """By year, morph and age: the mean length of the survivors of fishing over that of all."""
    rates, structure, life = history.rates, history.structure, history.rates.life
    query = Query.of(rates.fisheries, history.steps[:, None], structure.middle, Part.DEAD, 0)

    def curves(by: str, bins: int) -> Array:
        dense = dense_product(rates.selection.factors(by, query, is_catch=True))
        dense = jnp.broadcast_to(dense, (len(query.fleet), structure.sexes, bins))
        return dense.reshape(*history.f.shape, structure.sexes, bins)[:, :, structure.sex_of]

    length = structure.length_axis.values
    hazard = history.f * history.durations[:, 0, 0]
    hazard = jnp.einsum(
        "tf,tfga,tfgl->tgal", hazard, curves("age", structure.max_age + 1), curves("length", len(length))
    )
    key = life.lengths.key(life.year_of[history.steps], life.season_of[history.steps], structure.middle)
    before = take(life.lengths.keys, key)
    after = before * jnp.exp(-hazard)
    ratio = (after @ length) / after.sum(axis=-1) / (before @ length)
    applies = np.array([history.stock.biologies[b].selective_survival for b in structure.biology_of])[:, None]
    return jnp.where(applies, ratio.reshape(-1, structure.seasons, *ratio.shape[1:]).prod(axis=1), 1.0)
