"""The objective of a stock model, as one pure function of arrays."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Output, Program
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.penalties import Penalties
from jaxss.numerics.arrays import Known, take
from jaxss.numerics.extremes import at_most
from jaxss.stock.assessment.details import Details
from jaxss.stock.assessment.hooks import term_names
from jaxss.stock.assessment.state_space import Densities
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.observation.data import Block
from jaxss.stock.observation.likelihood import Likelihood, StockHistory, evaluate_likelihood
from jaxss.stock.observation.process import Ballpark, crash_penalty, deviation_penalties, recruitment_terms
from jaxss.stock.observation.sampling import Sampler, Samples
from jaxss.stock.population.history import History, project
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.stock import Stock


class Engine(Program):
    """Projects the stock, samples it as the fleets did, and adds up the likelihoods and penalties."""

    recorded = ("numbers", "dead_catch")
    stock: Stock
    samples: Samples
    blocks: tuple[Block, ...]
    kinds: tuple[str, ...]
    row_weights: tuple[np.ndarray, ...]  # for each block, by phase and row
    term_weights: dict[str, np.ndarray]
    penalties: Penalties
    ballpark: Ballpark | None
    other_parameters: tuple[Quantity, ...]
    first_phase: np.ndarray
    implementation_error: tuple[Quantity, float] | None
    last_year: np.ndarray  # that counts. It is infinite unless later years are masked out.
    likelihoods: tuple[Likelihood, ...] = ()
    fishery_names: tuple[str, ...] = ()  # for those likelihoods alone
    densities: Densities | None = None

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        readers = self.blocks, self.other_parameters, self.likelihoods
        history = project(self.stock, estimated, fixed, phase, self.first_phase, readers=readers)
        sampler = Sampler(self.samples, history)

        def now(weights: Known) -> Known:
            return weights[0] if len(weights) == 1 else weights[at_most(phase, len(weights)) - 1]

        terms: dict[str, Array] = {}
        fitted = []
        last = jnp.asarray(self.last_year)
        process = recruitment_terms(history, last)
        process |= (
            history.states.terms(history.errors, history.recruits, last) if history.states and history.errors else {}
        )
        process |= self.densities.terms(sampler.values, last) if self.densities else {}
        for name, penalty in self.penalties(jnp.concatenate([estimated, fixed])).items():
            process[name] = process.get(name, 0.0) + penalty
        for block, kind, weights in zip(self.blocks, self.kinds, self.row_weights, strict=True):
            found = block.evaluate(sampler)
            if "priors" in found:
                process["priors"] = process.get("priors", 0.0) + found.pop("priors")
            found["nll"] = found["nll"] * now(weights) * (1.0 if block.real is None else block.real)
            terms[kind] = terms.get(kind, 0.0) + found["nll"].sum()
            fitted.append(found)
        seen = StockHistory(history, self.fishery_names)
        own = tuple(evaluate_likelihood(sampler.values.resolve(term), seen) for term in self.likelihoods)
        terms |= {name: found["nll"].sum() for name, found in zip(term_names(self.likelihoods), own, strict=True)}
        if self.stock.processes:
            process["processes"] = jnp.stack(
                [jnp.sum(p.penalty()) for p in sampler.values.resolve(self.stock.processes)]
            ).sum()

        if self.implementation_error is not None:
            errors, sd = self.implementation_error
            process["implementation_error"] = 0.5 * jnp.sum((sampler.values.get(errors) / sd) ** 2)
        if deviations := deviation_penalties((self.stock, *readers), sampler.values, last):
            process["deviations"] = jnp.stack(deviations).sum()
        if self.ballpark is not None:
            process["ballpark"] = self.ballpark.penalty(history)
        if isinstance(self.stock.fishing, Pope):
            process["crash"] = crash_penalty(history.penalty)
        for name, term in process.items():
            terms[name] = term * now(self.term_weights[name]) if name in self.term_weights else term

        is_f = (history.f_places >= 0) & (history.f_places < len(estimated))
        implied = estimated.at[history.f_places[is_f]].set(history.f[is_f]) if is_f.any() else estimated
        dead = _yearly_catch(history, Part.DEAD)
        some_survive = any(fishery.discard_mortality for fishery in self.stock.fisheries)
        encountered = _yearly_catch(history, Part.CAUGHT) if some_survive else dead
        details = Details(history.numbers, dead, encountered, _process_gap(history), tuple(fitted), own)
        return Output(terms, _derived(history), details.flat(), history.with_own_states(implied))


def _process_gap(history: History) -> Array:
    """By process: how much its factor in an equilibrium differs between the first year's numbers and ones."""
    if not history.stock.processes:
        return jnp.zeros(0)
    numbers, steps = history.numbers[0] + 1e-3, history.steps[: history.structure.seasons]
    real, unit = (history.rates.process_factors(x, steps) for x in (numbers, jnp.ones_like(numbers)))
    return jnp.abs(real - unit).mean(axis=(0, 2, 3, 4))


def _yearly_catch(history: History, part: int) -> Array:
    per_fish = history.rates.selection.catch_per_fish(
        history.rates.fisheries, history.steps[:, None], part, Measure.WEIGHT
    )
    return history.caught(per_fish.dense()).reshape(len(history.spawning), -1).sum(axis=1)


def _derived(history: History) -> dict[str, Array]:
    spawner_recruit, structure, summary = (
        history.spawner_recruit,
        history.structure,
        slice(history.stock.summary_age, None),
    )
    weight = take(*history.rates.life.start_weight(np.array([0])))
    unfished = spawner_recruit.r0 * jnp.sum(spawner_recruit.unfished.numbers[0] * weight, axis=(0, 1))
    initial = spawner_recruit.initial_recruits * jnp.sum(spawner_recruit.initial.numbers[0] * weight, axis=(0, 1))
    f = history.f if isinstance(history.stock.fishing, Pope) else history.f * history.durations[:, 0, 0]
    derived = {
        "spawning_biomass": history.spawning,
        "depletion": history.spawning / spawner_recruit.s0,
        "recruits": history.recruits,
        "total_biomass": history.biomass_at_age.sum(axis=1),
        "summary_biomass": history.biomass_at_age[:, summary].sum(axis=1),
        "f": f.reshape(len(structure.years), structure.seasons, -1).sum(axis=1),
        "unfished_spawning_biomass": spawner_recruit.s0,
        "unfished_recruits": spawner_recruit.r0,
        "unfished_total_biomass": unfished.sum(),
        "unfished_summary_biomass": unfished[summary].sum(),
        "initial_spawning_biomass": spawner_recruit.initial_spawning,
        "initial_recruits": spawner_recruit.initial_recruits,
        "initial_total_biomass": initial.sum(),
        "initial_summary_biomass": initial[summary].sum(),
    }
    if (ages := history.stock.mean_f_ages) is not None:
        derived["mean_f"] = history.mean_f(ages)
    if history.states is not None and history.states.settings.recruits:
        derived["settled_recruits"] = history.states.settled(history.recruits)
    return derived
