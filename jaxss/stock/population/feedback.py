"""The rates that depend on the fish: by density, by selective survival, or by who is in the plus group.

A year of such a stock is `Feedback.begin`, its time steps, and `Feedback.finish`. All other rates are worked out
before the scan over time, which is much faster.
"""

import copy
from collections.abc import Collection
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.layout import Slot
from jaxss.estimation.parameters.variation import DensityDependence
from jaxss.numerics.arrays import Known, product, row_at, take
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.population.equilibrium import per_recruit
from jaxss.stock.population.lengths import ByMorph, Growing, Means, YearStart, first_change, growers_of
from jaxss.stock.population.life_history import LifeHistory
from jaxss.stock.population.one_year import YearLife, YearSelection
from jaxss.stock.population.processes import Numbers, process_inputs
from jaxss.stock.population.rates import Rates
from jaxss.stock.population.selection import Part, Query, Selection, dense_product
from jaxss.stock.population.spawner_recruit import RecruitmentInputs, SpawnerRecruit
from jaxss.stock.population.step import Memory, State, StepInputs, StepRecord, newborn, spawn
from jaxss.stock.population.stock import Stock
from jaxss.stock.population.structure import Structure

T = TypeVar("T")
_SIZES = frozenset({"biomass", "numbers"})  # the drivers that are of this year's fish


class LengthRecord(NamedTuple):
    """The lengths that a year had, or many did."""

    mean: Means
    keys: Float[Array, "key group age length"]


class Year(NamedTuple):
    """One year's rates, and if growth varies, the lengths through it and at its end."""

    life: YearLife
    rates: Rates
    grown: tuple[Growing, Means, ByMorph] | None


def varying_slots(tree: object) -> list[Slot]:
    """Every parameter that varies, once each."""
    found: dict[int, Slot] = {}
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Slot)):
        if isinstance(leaf, Slot) and leaf.varies:
            found |= {int(slot.places): slot for slot in [leaf, *varying_slots(leaf.varies)]}
    return list(found.values())


def drivers_of(*parts: object) -> set[str]:
    """What the parameters in these parts respond to."""
    return {e.driver for slot in varying_slots(parts) for e in slot.varies if isinstance(e, DensityDependence)}


def has_feedback(stock: Stock) -> bool:
    """Whether any rate responds to the stock's size, or to its fishing."""
    return bool(drivers_of(stock)) or _is_thinned(stock)


def _is_thinned(stock: Stock) -> bool:
    return any(biology.selective_survival for biology in stock.biologies)


def lengths_respond(life: LifeHistory) -> bool:
    """Whether the step works out the lengths."""
    pools = any(biology.plus_group.method != "none" for biology in life.stock.biologies)
    varies = first_change(life.stock, life.values, life.years) < len(life.years) and bool(growers_of(life.stock))
    return varies and (pools or has_feedback(life.stock))


def plus_group_alone(life: LifeHistory) -> bool:
    """Whether the step leaves the younger ages to be worked out before the scan.

    It can if nothing else responds. That saves it the keys of the steady years, but makes a longer program.
    """
    mostly_steady = 2 * first_change(life.stock, life.values, life.years) > len(life.structure.years)
    return mostly_steady and not (life.values.density or _is_thinned(life.stock))


def _changed(original: T, forgotten: Collection[str] = (), **changes: object) -> T:
    """A copy that shares what the original has worked out, apart from the forgotten."""
    twin = copy.copy(original)
    for name in forgotten:
        vars(twin).pop(name, None)
    vars(twin).update(changes)
    return twin


class Feedback:
    """Puts what responds into a year's inputs, which are by season and came from these rates.

    A forecast may have averages in the place of some: `held` names those, and `selection` has its curves.
    """

    def __init__(
        self, spawner_recruit: SpawnerRecruit, held: Collection[str] = (), selection: Selection | None = None
    ) -> None:
        self.spawner_recruit, self.rates = spawner_recruit, spawner_recruit.rates
        self.life, self.stock, self.structure = life, stock, _ = self.rates.life, self.rates.stock, self.rates.structure
        self.selection, self.seasons = selection or self.rates.selection, np.arange(self.structure.seasons)
        self.sized, biologies, recruitment = lengths_respond(life), stock.biologies, stock.recruitment
        self.first_age = self.structure.max_age * plus_group_alone(life)
        reached = {
            "weight": drivers_of([b.weight for b in biologies]),
            "eggs": drivers_of([(b.weight, b.maturity, b.fecundity) for b in biologies]),
            "fleets": drivers_of(stock.fisheries, stock.predators),
            "natural": drivers_of([b.mortality for b in biologies]),
            "shares": drivers_of(recruitment.settlements, recruitment.fraction_female, stock.apportionment),
            "movement": drivers_of(stock.moves, stock.apportionment),
            "sex_change": drivers_of(stock.sex_change),
            "processes": drivers_of(stock.processes),
            "recruitment": drivers_of(recruitment.curve, recruitment.regime),
        }
        responds = {name for name, drivers in reached.items() if drivers}
        responds |= {"catch"} if self.sized or responds & {"weight", "fleets"} else set()
        responds |= {"natural"} if stock.predators and "catch" in responds else set()
        responds |= {"fecundity"} if self.sized or "eggs" in responds else set()
        responds |= {"recruitment"} if spawner_recruit.curves.renewed[1:].any() else set()
        self.responds = responds - set(held)
        # What the step reads of the whole span has to be traced before the scan is.
        self._curves = self.rates.selection.selectivity, self.rates.selection.parts
        self._keys = life.lengths.keys if growers_of(stock) else None
        self._kept = {"eggs": life.eggs} if "eggs" in vars(life) and "eggs" not in responds else {}
        if stock.weights is None and "weight" not in responds:
            self._kept["weight_at_length"] = life.weight_at_length
        self._log_shift = spawner_recruit.log_shift
        self._steady = (self.rates.steady_hazard, self.rates.before_spawning) if "recruitment" in responds else None
        if _SIZES & set(life.values.density):
            self._weight = life.start_weight(np.arange(len(life.years)) * self.structure.seasons)
            initial = spawner_recruit.initial_recruits * spawner_recruit.initial.numbers[0]
            self._initial = self._sizes(initial, self._weight.select(0).dense())

    def first_memory(self) -> Memory:
        """As the first year begins."""
        start, lengths, entering = self.spawner_recruit, None, None
        drivers = dict(self.life.values.density)
        if "recruitment" in drivers:
            past = np.minimum(self.life.years, self.structure.last_year)
            drivers["recruitment"] = start.deviations(past)
        if self.sized:
            length = self.life.lengths.first.start
            lengths = YearStart(length, jnp.ones_like(length) if _is_thinned(self.stock) else None)
            entering = jnp.zeros(len(length)) if self.structure.seasons > 1 else None
        unfished = jnp.stack([start.curves.r0[0], start.curves.s0[0]]) if "recruitment" in self.responds else None
        return Memory(drivers, start.initial_spawning, lengths, entering, unfished)

    def _sizes(self, numbers: Numbers, weight: Float[Array, "group age"]) -> dict[str, Array]:
        counted = {"biomass": numbers * weight, "numbers": numbers}
        return {
            name: counted[name][..., self.stock.summary_age :].sum()
            for name in counted
            if name in self.life.values.density
        }

    def year_of(self, memory: Memory, year: Known, same_growth: Year | None = None) -> Year:
        """The rates that follow from this memory. Each is worked out when it is first asked for."""
        whole, values = self.life, self.life.values.driven_by(memory.drivers)
        life, grown = YearLife(whole, values, year), None
        vars(life).update({rate: life.picked(table) for rate, table in self._kept.items()})
        if same_growth is not None and self._keys is not None:
            life.lengths, grown = same_growth.life.lengths, same_growth.grown
        elif memory.lengths is not None and (growing := whole.lengths.growing) is not None:
            if drivers_of(growers_of(self.stock)):
                growing = Growing(self.stock, values, whole.years, whole.lengths.first)
            grown = growing, *growing.grow(memory.lengths, year)
            life.lengths = whole.lengths.in_year(year, grown[1], self.first_age)
        elif self._keys is not None:
            life.lengths = whole.lengths.in_year(year, None)
        return Year(life, Rates(life, YearSelection(life, self.rates.selection, "fleets" in self.responds)), grown)

    def selection_in(self, now: Year) -> Selection:
        """The fisheries' curves."""
        own = self.selection is self.rates.selection
        return now.rates.selection if own else YearSelection(now.life, self.selection, own=False)

    def renewed(self, before: Array, found: Array) -> Array:
        """A rate by age, in which the ages that respond are as they were found."""
        if not self.first_age:
            return found
        shape = np.broadcast_shapes(before.shape[:-1], found.shape[:-1])
        parts = before[..., :-1], found[..., -1:]
        return jnp.concatenate([jnp.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], axis=-1)

    def begin(self, state: State, inputs: StepInputs, year: Known) -> tuple[State, StepInputs, Year]:
        """Take the drivers, and respond to them. The caller gets the catch per fish from the year's rates."""
        memory = state.memory
        assert memory is not None

        def driven(ratios: dict[str, Array]) -> Memory:
            assert memory is not None
            later = np.arange(len(self.life.years)) >= year
            found = {name: jnp.where(later, jnp.log(ratio), memory.drivers[name]) for name, ratio in ratios.items()}
            return memory._replace(drivers=memory.drivers | found)

        if "spawning" in memory.drivers:
            memory = driven({"spawning": memory.spawning / self.spawner_recruit.initial_spawning})
        now = self.year_of(memory, year)
        if _SIZES & set(memory.drivers):
            memory = driven(self._relative_sizes(state, inputs, memory, now))
            now = self.year_of(memory, year, None if _SIZES & drivers_of(growers_of(self.stock)) else now)
        inputs, memory = self._responding(inputs, memory, now)
        return state._replace(memory=memory), inputs, now

    def _relative_sizes(self, state: State, inputs: StepInputs, memory: Memory, guess: Year) -> dict[str, Array]:
        """The `guess` has last year's values of these drivers, which matters only if they are circular."""
        structure = self.structure
        if structure.spawning[::2] == (0, 0) and newborn(structure)[:, self.stock.summary_age :].any():
            inputs = self._responding(inputs, memory, guess)[0]
            first = jax.tree.map(lambda x: x[0] if isinstance(x, np.ndarray | jax.Array) else x, inputs)
            state = spawn(self.stock, state, first)[0]
        if self.sized or "weight" in self.responds:
            weight = guess.life.start_weight(self.seasons[:1]).select(0)
        else:
            weight = self._weight.at(guess.life.year)
        return {name: size / self._initial[name] for name, size in self._sizes(state.numbers, weight.dense()).items()}

    def _responding(self, inputs: StepInputs, memory: Memory, now: Year) -> tuple[StepInputs, Memory]:
        life, rates, responds = now.life, now.rates, self.responds
        natural, fecundity, settlers = inputs.natural_mortality, inputs.fecundity, inputs.settlers
        if "natural" in responds:
            natural = self.renewed(natural, rates.natural.dense())
            settlers = rates.settlers(settlers, natural - inputs.natural_mortality)
        if "shares" in responds:
            settlers = rates.settlers(life.recruit_shares.dense(), natural)
        if "fecundity" in responds:
            fecundity = self.renewed(fecundity, life.fecundity.dense())
        chances = {name: getattr(life, name).dense() for name in ("sex_change", "movement") if name in responds}
        inputs = inputs._replace(
            natural_mortality=natural,
            fecundity=fecundity,
            settlers=settlers,
            transitions=inputs.transitions._replace(**chances),
        )
        if "processes" in responds and inputs.processes is not None:
            own = process_inputs(self.stock.processes, life.values, self.structure, self.seasons)
            inputs = inputs._replace(processes=own._replace(time=inputs.processes.time))
        if memory.unfished is not None:
            rule = self._recruitment(inputs.recruitment, memory, now)
            inputs, memory = inputs._replace(recruitment=rule), memory._replace(unfished=jnp.append(rule.r0, rule.s0))
        return inputs, memory

    def _recruitment(self, rule: RecruitmentInputs, memory: Memory, now: Year) -> RecruitmentInputs:
        """A change of curve takes S0 from this year's biology."""
        life, start, unfished = now.life, self.spawner_recruit, memory.unfished
        assert unfished is not None
        curve = life.values.resolve(start.recruitment.curve, life.years)
        if start.curves.renewed[1:].any():
            whole = self.rates
            if "processes" in self.responds:
                whole = Rates(LifeHistory(self.stock, self.life.values.driven_by(memory.drivers), self.life.years))
            for name in ("steady_hazard", "before_spawning"):
                rate = getattr(whole, name)
                setattr(now.rates, name, rate and life.picked(rate))
            year = now.rates.in_years(0)
            if self.first_age:
                natural = life.picked(self.rates.natural).dense()
                fecundity = self.life.fecundity.at(life.year).dense()
                year = year._replace(
                    natural=self.renewed(natural, year.natural), fecundity=self.renewed(fecundity, year.fecundity)
                )
            spawning = per_recruit(now.rates, year, None, initial=True).spawning
            found = curve.unfished(spawning) * jnp.stack([1.0, spawning])
            unfished = jnp.where(row_at(start.curves.renewed, life.year), found, unfished)
        shift = _changed(start, ["log_shift"], values=self.life.values.driven_by(memory.drivers)).log_shift
        multiplier = rule.multiplier * jnp.exp(rule.from_curve * row_at(shift - self._log_shift, life.year))
        return rule._replace(curve=curve, r0=unfished[:1], s0=unfished[1:], multiplier=multiplier)

    def finish(self, state: State, now: Year, record: StepRecord) -> tuple[State, LengthRecord | None]:
        """Remember the year whose steps left this record."""
        memory = state.memory
        assert memory is not None
        if "spawning" in memory.drivers:
            memory = memory._replace(spawning=record.spawning[self.structure.spawning[0]].sum())
        if now.grown is None or memory.lengths is None:
            return state._replace(memory=memory), None
        growing, mean, end = now.grown
        latest = entering_of(record.numbers[-1, 0], self.structure)
        # As in SS3, a year of several seasons goes by the numbers in the last season of the year before.
        entering, kept = (latest, None) if memory.entering is None else (memory.entering, latest)
        thinned = None if memory.lengths.potential is None else _thinning(self.selection_in(now), record.f)
        lengths = growing.age(memory.lengths, now.life.year, mean, end, entering, thinned)
        memory = memory._replace(lengths=lengths, entering=kept)
        return state._replace(memory=memory), LengthRecord(mean, now.life.lengths.keys)

    def ahead(self, memory: Memory, entering: Float[Array, "year morph"]) -> LengthRecord:
        """The lengths in the years after the last, until a forecast says otherwise."""
        lengths, years = self.life.lengths, np.arange(len(self.structure.years), len(self.life.years))
        growing = lengths.growing
        assert memory.lengths is not None and growing is not None
        if memory.drivers:
            growing = Growing(self.stock, self.life.values.driven_by(memory.drivers), self.life.years, lengths.first)
        means = growing.through(memory.lengths, years, entering)
        return LengthRecord(means, jax.vmap(lambda y, m: lengths.in_year(y, m, self.first_age).keys)(years, means))

    def as_found(self, drivers: dict[str, Array], *lengths: LengthRecord | None) -> SpawnerRecruit:
        """The rates of every year, given its drivers, and its lengths in one or more runs of years."""
        life = _changed(self.life, ["fecundity"])
        selection = _changed(self.rates.selection, life=life)
        if drivers:
            life = LifeHistory(self.stock, life.values.driven_by(drivers), life.years)
            selection = Selection(life) if drivers_of(self.stock.fleets) else _changed(selection, life=life)
        if self.sized:
            life.lengths = self.life.lengths.with_years(*jax.tree.map(lambda *runs: jnp.concatenate(runs), *lengths))
        elif self._keys is not None:
            life.lengths = self.life.lengths
        forgotten = ["log_shift", "curves"] if "recruitment" in self.responds else []
        return _changed(self.spawner_recruit, forgotten, rates=Rates(life, selection), values=life.values)


def entering_of(numbers: Float[Array, "... group age"], structure: Structure) -> Float[Array, "... morph"]:
    """The part of next year's plus group that is new to it, by each morph's middle platoon."""
    oldest = numbers[..., structure.platoons // 2 :: structure.platoons, -2:]
    return (oldest[..., 0] + 1e-9) / (oldest.sum(axis=-1) + 2e-9)


def _thinning(selection: Selection, f: Float[Array, "season fishery"]) -> ByMorph:
    """The mean length of the survivors of a year's fishing over that of all, where survival is selective."""
    life, stock, structure = selection.life, selection.stock, selection.structure
    applies = np.array([stock.biologies[b].selective_survival for b in structure.biology_of])[:, None]
    query = Query.of(stock.numbers_of(Fishery), life.season_of[:, None], structure.middle, Part.DEAD, 0)

    def curves(by: str, bins: int) -> Array:
        dense = dense_product(selection.factors(by, query, is_catch=True))
        dense = jnp.broadcast_to(dense, (len(query.fleet), structure.sexes, bins))
        return dense.reshape(*f.shape, structure.sexes, bins)[:, :, structure.sex_of]

    length = structure.length_axis.values
    hazard = jnp.einsum(
        "tf,tfga,tfgl->tgal",
        f * structure.durations[:, None],
        curves("age", structure.max_age + 1),
        curves("length", len(length)),
    )
    before = take(life.lengths.keys, life.lengths.key(life.year_of, life.season_of, structure.middle))
    after = before * jnp.exp(-hazard)
    ratio = (after @ length) / after.sum(axis=-1) / (before @ length)
    return jnp.where(applies, product(*ratio), 1.0)
