"""`Course`: many replicates of a stock, taken through the years one at a time under catches that come from outside.

It is three programs. One runs the past, once, and works out every year's rates. One advances a state by a year. One
gives the expected data of the years on record.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.batches.runner import Mapped
from jaxss.estimation.parameters.component import with_fields
from jaxss.numerics.arrays import row_at
from jaxss.numerics.extremes import at_most
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.conditions import FleetMix
from jaxss.stock.advice.equilibria import Equilibria
from jaxss.stock.advice.reference_points import MSY, target_multipliers
from jaxss.stock.assessment.problem import StockProblem
from jaxss.stock.biology.stock_recruit import StockRecruit
from jaxss.stock.observation.data import Block
from jaxss.stock.observation.sampling import Sampler, Samples
from jaxss.stock.population.dynamics import Dynamics, Run, YearInputs, YearRecord
from jaxss.stock.population.feedback import drivers_of
from jaxss.stock.population.history import History
from jaxss.stock.population.schedule import scan_times
from jaxss.stock.population.states import ErrorInputs, StateInputs
from jaxss.stock.population.step import State
from jaxss.stock.population.stock import Stock

TOGETHER = 32  # replicates in one call
_FEW_CALLS = 100


class Points(NamedTuple):
    """A replicate's reference points. F is the sum of the fisheries', in their recent mix."""

    f: Float[np.ndarray, "*replicate point"]  # NaN where no F meets the target
    mix: Float[np.ndarray, "*replicate season fishery"]
    spawning_at_msy: np.ndarray
    unfished_spawning: np.ndarray  # with the biology of the reference points
    first_unfished_spawning: np.ndarray


class Outset(NamedTuple):
    """By replicate: the stock as a year begins, and all that it needs to go on."""

    values: np.ndarray
    state: State
    record: YearRecord  # of every year. Those to come are stand-ins until they are run
    inputs: list[np.ndarray]  # the arrays of every year's `YearInputs`
    points: Points


class _Order(NamedTuple):
    """What decides a year. A fishery with no catch fishes at its F."""

    catch: Float[Array, "season fishery"]
    f: Float[Array, "season fishery"]
    departure: Float[Array, ""]  # of log recruits from the curve, where they are states


class _Broken(StockRecruit):
    """A curve that falls in a line to nothing below a breakpoint."""

    curve: StockRecruit
    breakpoint: float

    def recruits(self, spawning: Array, r0: Array, s0: Array, multiplier: Array) -> Array:
        return self.curve.recruits(spawning, r0, s0, multiplier) * at_most(spawning / self.breakpoint, 1.0)


class _Stock(eqx.Module):
    """A stock as a function of all its parameters, in the last phase."""

    stock: Stock
    first_phase: np.ndarray
    drivers: tuple[str, ...]

    def __call__(self, values: Array, catches: Array | None = None) -> Dynamics:
        stock, count = self.stock, len(self.first_phase)
        if catches is not None:
            stock = with_fields(stock, catches=with_fields(stock.catches, amount=catches))
        phase = jnp.asarray(self.first_phase.max(initial=1))
        return Dynamics(stock, values[:count], values[count:], phase, self.first_phase, self.drivers)


def _every_year(dynamics: Dynamics) -> YearInputs:
    return dynamics.by_year(np.arange(len(dynamics.structure.years)), with_catch=True)


class _Begin(eqx.Module):
    """The past, the reference points, and the rates of every year."""

    dynamics: _Stock
    advisor: Advisor

    def __call__(self, own: tuple[Array, Array], year: Array) -> Outset:
        dynamics, advice = self.dynamics(*own), self.advisor.advice
        given = _every_year(dynamics)

        def step(carry: tuple[State, State], now: YearInputs) -> tuple[tuple[State, State], YearRecord]:
            kept = jax.tree.map(lambda *states: jnp.where(now.year == year, *states), *carry)
            state, record = dynamics.one_year(carry[0], now)
            return (state, kept), record

        (end, kept), record = scan_times(step, (dynamics.start, dynamics.start), given, len(given.year))
        history = History(dynamics, Run.of_years(end, record))
        assert advice.reference_points is not None
        mix = FleetMix(history, self.advisor.fleets, advice.reference_points.relative_f_years)
        equilibria = Equilibria(history, advice, mix)
        f, met = target_multipliers(equilibria)
        spawning = equilibria.at(f[MSY], True).spawning_biomass, equilibria.unfished_spawning
        points: tuple = jnp.where(met, f, jnp.nan), mix.shares, *spawning, history.spawner_recruit.s0
        arrays: list = [leaf for leaf in jax.tree.leaves(given) if isinstance(leaf, jax.Array)]
        return Outset(np.zeros(0), kept, record, arrays, Points(*points))


def _running_free(states: StateInputs, departure: Array) -> StateInputs:
    """No state decides the numbers."""
    survival, recruits, one = *states, jnp.ones(1)
    return StateInputs(
        survival and survival._replace(given=np.zeros(1, bool)),
        recruits and ErrorInputs(np.zeros(1, bool), one, 0 * one, 0 * one, departure * one),
    )


class _Advance(eqx.Module):
    """One year, under an order from outside."""

    dynamics: _Stock
    breakpoint: float | None

    def __call__(self, own: tuple[Array, State, list[Array], _Order], year: Array) -> tuple[State, YearRecord]:
        values, state, arrays, order = own
        dynamics, passed = self.dynamics(values), iter(arrays)

        def this_year(leaf: object) -> object:
            """The rates come as arguments, so those that are traced here are never computed."""
            if isinstance(leaf, np.ndarray):
                return row_at(leaf, year) if (leaf != leaf[0]).any() else leaf[0]
            return next(passed) if isinstance(leaf, jax.Array) else leaf

        given: YearInputs = jax.tree.map(this_year, _every_year(dynamics))
        steps, rule = given.steps, given.steps.recruitment
        if self.breakpoint is not None:
            steps = steps._replace(recruitment=rule._replace(curve=_Broken(rule.curve, self.breakpoint)))
        steps = steps._replace(states=steps.states and _running_free(steps.states, order.departure))
        demand = given.demand._replace(catch=order.catch, solved=order.catch > 0, given=order.f)
        return dynamics.one_year(state, given._replace(steps=steps, demand=demand))


class _Observe(eqx.Module):
    """The expected data of the years on record."""

    dynamics: _Stock
    samples: Samples
    blocks: tuple[Block, ...]
    real_steps: int

    def __call__(self, own: tuple[Array, State, YearRecord], _: None) -> list[dict[str, Array]]:
        values, state, record = own
        history = History(self.dynamics(values), Run.of_years(state, record))
        sampler = Sampler(self.samples, history, self.real_steps)
        found = (block.evaluate(sampler) for block in self.blocks)
        return [{name: x for name, x in columns.items() if name not in ("nll", "priors")} for columns in found]


class Course:
    """The problem is of a model that has been `continued`, and is not editable. Any thread may use it."""

    def __init__(self, problem: StockProblem, breakpoint: float | None = None) -> None:
        engine, self.problem, self.structure = problem.program, problem, problem.structure
        assert problem.extra is not None
        drivers = drivers_of(engine.stock, (engine.blocks, engine.other_parameters, engine.likelihoods))
        self._dynamics = _Stock(engine.stock, engine.first_phase, tuple(sorted(drivers)))
        self._begin = Mapped(_Begin(self._dynamics, with_fields(problem.extra, stock=None)), TOGETHER, _FEW_CALLS)
        self._advance = Mapped(_Advance(self._dynamics, breakpoint), TOGETHER)

    def begin(self, values: np.ndarray, catches: np.ndarray, year: int, device: jax.Device) -> Outset:
        """The stock at the start of `year`, after these catches by replicate, step and fishery."""
        outset: Outset = self._begin((values, catches), np.int64(year - self.structure.first_year), device)
        return outset._replace(values=values)

    def advance(
        self,
        outset: Outset,
        state: State,
        year: int,
        device: jax.Device,
        *,
        catch: np.ndarray | float = 0.0,
        f: np.ndarray | float = 0.0,
        departure: np.ndarray | float = 0.0,
    ) -> tuple[State, YearRecord]:
        """One year from this state, with a catch or an F by replicate, season and fishery."""
        at, nothing = year - self.structure.first_year, np.zeros(outset.points.mix.shape)
        arrays = [x[:, min(at, x.shape[1] - 1)] for x in outset.inputs]
        order: tuple = catch + nothing, f + nothing, departure + np.zeros(len(nothing))
        found: tuple[State, YearRecord] = self._advance(
            (outset.values, state, arrays, _Order(*order)), np.int64(at), device
        )
        return found

    def spawning(self, record: YearRecord) -> np.ndarray:
        """The spawning output of a record's years."""
        return np.asarray(record.steps.spawning[..., self.structure.spawning[0], :].sum(axis=-1))

    def observer(self, blocks: list[int], real_years: int) -> Mapped:
        """Gives what these blocks find, from values, a state and a record. Catchability floats to the real years."""
        engine, steps = self.problem.program, real_years * self.structure.seasons
        chosen = tuple(engine.blocks[i] for i in blocks)
        return Mapped(_Observe(self._dynamics, engine.samples, chosen, steps), TOGETHER, _FEW_CALLS)
