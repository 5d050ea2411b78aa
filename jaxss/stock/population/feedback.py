"""Rates that depend on the stock itself, found by repeating the whole projection until they settle.

Computing rates before the scan is what makes the engine fast, so feedback is treated as an input and
iterated. A year's rates depend only on earlier years, so it never takes much more than a pass for each year.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxss.estimation.parameters.layout import Slot
from jaxss.estimation.parameters.values import Values
from jaxss.estimation.parameters.variation import DensityDependence
from jaxss.numerics.arrays import take
from jaxss.numerics.extremes import greatest
from jaxss.numerics.fixed_point import fixed_point
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.population.history import History
from jaxss.stock.population.lengths import Lengths, first_change
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.selection import Part, Query, Selection, dense_product
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.transitions import grow_older, survive

# The plus group's mean length barely changes who is in it, so few passes reach rounding error.
_PLUS_GROUP_PASSES = 3
_SPARE_PASSES = 20  # beyond one a year: recruits that settle at once feed back within their own year
_DRIVERS = ("spawning", "recruitment", "biomass", "numbers")


class Course(NamedTuple):
    """What feedback needs of the stock, from the first year to the last of the past or of a forecast."""

    year_starts: Float[Array, "year area group age"]
    spawning: Float[Array, " year"]
    deviations: Float[Array, " year"]
    thinning: Float[Array, "year morph age"] | None

    @classmethod
    def of(cls, history: History) -> "Course":
        deviations = history.spawner_recruit.deviations(history.structure.years)
        thinned = thinning(history.rates.selection, history.steps, history.f)
        return cls(history.year_starts, history.spawning, deviations, thinned)


def varying_slots(tree: object) -> list[Slot]:
    """Every parameter that varies, once each."""
    found: dict[int, Slot] = {}
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Slot)):
        if isinstance(leaf, Slot) and leaf.varies:
            found |= {int(slot.places): slot for slot in [leaf, *varying_slots(leaf.varies)]}
    return list(found.values())


def project(
    stock: Stock,
    estimated: Array,
    fixed: Array,
    phase: Array,
    first_phase: np.ndarray,
    ahead: int = 0,
    readers: object = (),
) -> tuple[History, Array]:
    """The history, and the largest change in its feedback that another pass would make.

    The rates run `ahead` years past the last, and in those the plus group is renewed by the cohorts that
    the last year leaves. `readers` are the parts outside the stock whose parameters may respond to it.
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
    dense, thinned = _is_density_dependent((stock, readers)), _is_thinned(stock)
    probe = Values(estimated, fixed, (structure.first_year, structure.last_year, years[-1]), feedback)
    pooling = first_change(stock, probe, years) < len(years)
    pooling &= any(biology.plus_group.method != "none" for biology in stock.biologies)
    if not (dense or thinned or pooling):
        return run(feedback), jnp.zeros(())

    if not (dense or thinned):
        unchanging["younger_keys"] = Lengths(stock, probe, years, feedback).keys[:, :, :-1]

        def one_pass(guess: dict[str, Array], _: None) -> tuple[dict[str, Array], None]:
            return feedback | {"entering": _entering(run(guess))}, None

        settled, _ = jax.lax.scan(one_pass, feedback, length=_PLUS_GROUP_PASSES)
        history = run(settled)
        return history, greatest(jnp.abs(_entering(history) - settled["entering"]))

    names = [*_DRIVERS * dense, *["thinning"] * thinned, *["entering"] * pooling]
    start, unravel = ravel_pytree({name: feedback[name] for name in names})

    def observed(history: History) -> Array:
        found = feedback_of(history, Course.of(history)) | ({"entering": _entering(history)} if pooling else {})
        return ravel_pytree({name: found[name] for name in names})[0]

    root = fixed_point(lambda x: observed(run(feedback | unravel(x))), start, len(years) + _SPARE_PASSES)
    history = run(feedback | unravel(root))
    return history, jnp.abs(jax.lax.stop_gradient(observed(history) - root)).max()


def has_feedback(stock: Stock) -> bool:
    """Whether any rate responds to the stock's size, or to its fishing."""
    return _is_density_dependent(stock) or _is_thinned(stock)


def with_feedback(history: History, feedback: dict[str, Array]) -> History:
    """The same past, with rates that follow from this feedback. It may differ in the years ahead alone."""
    life = history.rates.life
    feedback = life.feedback | feedback
    rates = Rates(LifeHistory(life.stock, life.values.driven_by(feedback), life.years, feedback))
    return History(rates, history.phase, history.first_phase)


def _is_thinned(stock: Stock) -> bool:
    return any(biology.selective_survival for biology in stock.biologies)


def _is_density_dependent(tree: object) -> bool:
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


def feedback_of(history: History, course: Course) -> dict[str, Array]:
    """The drivers of density dependence, and any thinning. Years beyond the course repeat its last."""
    spawner_recruit, summary = history.spawner_recruit, slice(history.stock.summary_age, None)
    life, count = history.rates.life, len(course.spawning)
    initial = spawner_recruit.initial_recruits * spawner_recruit.initial.numbers[0]
    weight = life.start_weight(np.arange(count) * history.structure.seasons).dense()[:, None]

    def relative(numbers: Array, first: Array) -> Array:
        return jnp.log(numbers[..., summary].sum(axis=(1, 2, 3)) / first[..., summary].sum())

    found = {
        "spawning": jnp.pad(jnp.log(course.spawning[:-1] / spawner_recruit.initial_spawning), (1, 0)),
        "recruitment": course.deviations,
        "biomass": relative(course.year_starts * weight, initial * weight[0]),
        "numbers": relative(course.year_starts, initial),
    }
    found |= {} if course.thinning is None else {"thinning": course.thinning}
    return {name: take(series, np.minimum(np.arange(len(life.years)), count - 1)) for name, series in found.items()}


def thinning(
    selection: Selection, steps: np.ndarray, f: Float[Array, "step fishery"]
) -> Float[Array, "year morph age"] | None:
    """The mean length of the survivors of fishing over that of all, if survival is selective."""
    life, stock, structure = selection.life, selection.stock, selection.structure
    applies = np.array([stock.biologies[b].selective_survival for b in structure.biology_of])[:, None]
    if not applies.any():
        return None
    query = Query.of(stock.numbers_of(Fishery), steps[:, None], structure.middle, Part.DEAD, 0)

    def curves(by: str, bins: int) -> Array:
        dense = dense_product(selection.factors(by, query, is_catch=True))
        dense = jnp.broadcast_to(dense, (len(query.fleet), structure.sexes, bins))
        return dense.reshape(*f.shape, structure.sexes, bins)[:, :, structure.sex_of]

    length = structure.length_axis.values
    hazard = f * structure.durations[life.season_of[steps], None]
    hazard = jnp.einsum(
        "tf,tfga,tfgl->tgal", hazard, curves("age", structure.max_age + 1), curves("length", len(length))
    )
    before = take(life.lengths.keys, life.lengths.key(life.year_of[steps], life.season_of[steps], structure.middle))
    after = before * jnp.exp(-hazard)
    ratio = (after @ length) / after.sum(axis=-1) / (before @ length)
    return jnp.where(applies, ratio.reshape(-1, structure.seasons, *ratio.shape[1:]).prod(axis=1), 1.0)
