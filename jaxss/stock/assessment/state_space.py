"""A model's random parts as a whole: their arrays, their compiled form, and what a fit integrates."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.correlation import standard_nll
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, Slot, params_in
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import Extent, RandomEffect, RandomPart, RandomSeries, is_zero
from jaxss.estimation.parameters.values import Formula, Values
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.biology.stock_recruit import ConstantRecruitment
from jaxss.stock.biology.yearly import YearlyMaturity, YearlyMortality, by_year_and_age
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.fleets.random_fishing import YearlyRetention
from jaxss.stock.observation.at_age import AtAge
from jaxss.stock.population.process_error import ProcessError, RandomWalkRecruitment
from jaxss.stock.population.structure import Structure

Tree = TypeVar("Tree")
SURVIVAL = "survival"  # what `random` calls process error, which it adds to a model that has none


def map_parts(function: Callable[[RandomPart], RandomPart], tree: Tree) -> Tree:
    """Replace each random part, those within others first."""

    def visit(node: object) -> object:
        if not isinstance(node, RandomPart):
            return node
        return function(with_fields(node, **{name: map_parts(function, x) for name, x in vars(node).items()}))

    return jax.tree.map(visit, tree, is_leaf=lambda node: isinstance(node, RandomPart))


def parts_in(tree: object) -> list[RandomPart]:
    """Every random part, however deep."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, RandomPart))
    return [x for part in leaves if isinstance(part, RandomPart) for x in (*parts_in(list(vars(part).values())), part)]


def slots_in(tree: object) -> list[Slot]:
    """The arrays of a compiled model that are not None."""
    return jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Slot))


def has_states(model: ModelParts) -> bool:
    """Whether it has random effects that every fit integrates out."""
    return any(not isinstance(part, AtAge) or part.imputed for part in parts_in(model))


def check_state_space(model: ModelParts) -> None:
    """Refuse state-space parts that do not suit the rest of the model."""
    require, error, recruitment = model.require, model.process_error, model.recruitment
    recruits = error is not None and error.recruits
    if isinstance(recruitment.curve, RandomWalkRecruitment):
        require(recruits, "a random walk of recruitment needs process_error with recruits.")
        steady = is_zero(recruitment.regime) and not recruitment.cycle and recruitment.autocorrelation is None
        require(steady, "a random walk of recruitment takes no regime, cycle or autocorrelation.")
    if error is not None and error.coupled:
        plain = recruitment.autocorrelation is None and not isinstance(recruitment.curve, RandomWalkRecruitment)
        require(plain, "coupled recruits follow year_correlation, so give them no walk or autocorrelation.")
    require(not (recruits and recruitment.series()), "recruits are states, so remove the recruitment deviations.")
    require(not (error and error.is_free_at_first and model.initial_numbers), "give initial_numbers or initial states.")
    one_season = len(model.seasons) == 1 and model.spawn_month == 1 and model.seasons[0] > 11.9
    require(model.before_spawning is None or one_season, "before_spawning needs one season, and no spawn_month.")
    ages = model.mean_f_ages or (0, 0)
    require(0 <= ages[0] <= ages[1] <= model.max_age, "mean_f_ages must be two of the model's ages, in order.")
    yearly = {isinstance(biology.maturity, YearlyMaturity) for biology in model.females}
    require(len(yearly) == 1, "give a YearlyMaturity to every growth pattern or to none.")
    walks = any(isinstance(fleet, Fishery) and fleet.f_at_age for fleet in model.fleets)
    require(not (walks and isinstance(model.fishing, Pope)), "f_at_age needs the catch equation, and not Pope's.")
    for part in parts_in(model):
        own = part.correlation if isinstance(part, AtAge) else part
        part.require(not any(param.varies for param in params_in(own)), "its parameters cannot vary in time.")


def sized(model: ModelParts, structure: Structure) -> ModelParts:
    """The model with every array of random effects made, and fitted to its years, ages and forecast."""
    if not parts_in(model):
        return model
    error, curve, times = model.process_error, model.recruitment.curve, structure.settlement
    if error is not None and error.recruits and structure.settlement_lag:
        together = all(birth[1:] == (1, times.age[0]) for birth in structure.births)
        error.require(together, "recruits that settle in a later year must all do so in month 1, at one age.")
    if error is not None and error.log_recruits is None and isinstance(curve, RandomWalkRecruitment):
        model = with_fields(model, process_error=with_fields(error, log_recruits=Param(curve.log_start)))
    forecast = model.advice and model.advice.forecast
    extent = Extent(
        first_year=model.first_year,
        last_year=model.last_year,
        ahead=forecast.years if forecast else 0,
        first_age=int(times.age.min()),
        max_age=model.max_age,
        lag=structure.settlement_lag,
        late_phase=int(Layout(model).phase.max(initial=2)),
        mean_f_ages=model.mean_f_ages,
    )
    return map_parts(lambda part: part.sized(extent), model)


def ended(model: Tree, year: int) -> Tree:
    """The model with no states after this year."""

    def end(part: RandomPart) -> RandomPart:
        if not isinstance(part, RandomSeries | ProcessError):
            return part
        return with_fields(part, last_year=min(part.last_year or year, year))

    return map_parts(end, model)


def with_survival_error(model: ModelParts) -> ModelParts:
    """The model with one variance of survival for all ages, which leaves mean survival as it was."""
    error = model.process_error
    if error is not None and error.sd:
        return model
    sd = (Param(0.1, (1e-3, 2.0), int(Layout(model).phase.max(initial=1)), name="survival_sd"),)
    if error is None:
        return with_fields(model, process_error=ProcessError(sd, mean_unbiased="survival"))
    unbiased = "both" if error.mean_unbiased in ("recruits", "both") else "survival"
    return with_fields(model, process_error=with_fields(error, sd=sd, mean_unbiased=unbiased))


def _estimated_names(parts: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(p.name) for p in params_in(parts) if np.any(np.asarray(p.phase) > 0)))


def states_of(model: ModelParts) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the arrays to integrate, and of their variances, in a model whose Params are named."""
    parts, recruitment = parts_in(model), model.recruitment
    spreads: list[object] = [part.spreads() for part in parts]
    if model.process_error is not None and model.process_error.recruits:
        spreads += [recruitment.sigma, recruitment.autocorrelation]
    effects = _estimated_names([(part.effects(), part.futures()) for part in parts])
    return effects, _estimated_names(spreads) if effects else ()


def future_places(layout: Layout) -> np.ndarray:
    """Of the standard normal innovations that carry the random parts into a forecast."""
    names = _estimated_names([part.futures() for part in parts_in(named(layout))])
    return np.concatenate([np.zeros(0, int), *map(layout.find, names)])


class _MeanRecruitment(Formula):
    """The mean of the log recruits at these places."""

    places: np.ndarray

    def locate(self, values: Values) -> np.ndarray:
        return np.full(len(values.timeline), values.add_array(values.fetch(self.places).mean()[None])[0])


def compiled(slotted: ModelParts, structure: Structure) -> ModelParts:
    """A model of slots, with arrays for its tables by year and age, and curves for its random walks."""
    ages = int(structure.settlement.age.min()), structure.max_age

    def convert(node: object) -> object:
        if isinstance(node, YearlyMortality | YearlyMaturity):
            return node.compiled(structure.years, structure.max_age, first_age=ages[0])
        if isinstance(node, Fishery) and isinstance(node.retention, YearlyRetention) and node.sorted_by == "age":
            landed = by_year_and_age(node.retention.table, structure.years, structure.max_age, 1.0)
            node = with_fields(node, retention=node.retention.compiled(structure.first_year, landed))
        if isinstance(node, Fishery) and node.f_at_age is not None:
            return with_fields(node, age_selectivity=node.f_at_age.selectivity(structure.first_year, structure.max_age))
        return node

    model = jax.tree.map(convert, slotted, is_leaf=lambda x: isinstance(x, YearlyMortality | YearlyMaturity | Fishery))
    if (weights := model.empirical_weights) is not None and weights.processes:
        one_kind = structure.seasons == 1 and len(structure.morphs) == 1
        weights.require(one_kind, "a process needs one season, one sex and one growth pattern.")
        tables = (weights.table.keep(np.isin(weights.table.words("use"), x.uses[:1])) for x in weights.processes)
        smoothed = (
            x.compiled(t, "weight", structure.first_year, ages) for x, t in zip(weights.processes, tables, strict=True)
        )
        model = with_fields(model, empirical_weights=with_fields(weights, processes=tuple(smoothed)))
    if (error := model.process_error) is None or not isinstance(model.recruitment.curve, RandomWalkRecruitment):
        return model
    places = [x.places[:1] for x in slots_in(error.log_initial)] + [x.places for x in slots_in(error.log_recruits)]
    curve = ConstantRecruitment(_MeanRecruitment(np.concatenate(places)))
    return with_fields(model, recruitment=with_fields(model.recruitment, curve=curve))


def _process_of(series: RandomSeries) -> object:
    """What two uses of one series must agree on."""
    return series.spreads(), (series.walk, series.mean, series.first_year) if isinstance(series, RandomEffect) else ()


class Densities(eqx.Module):
    """The densities of the random effects that do not depend on the stock. A series that is shared counts once."""

    series: tuple[RandomSeries, ...]
    futures: tuple[Slot, ...]

    def __init__(self, slotted: ModelParts) -> None:
        parts, series = parts_in(slotted), dict[int, RandomSeries]()
        for part in (part for part in parts if isinstance(part, RandomSeries)):
            first = series.setdefault(slots_in(part.effects())[0].identity(), part)
            if not eqx.tree_equal(_process_of(first), _process_of(part)):
                raise InputError("effects that share their values must share their sd, correlation and mean too.")
        self.series = tuple(series.values())
        self.futures = tuple({slot.identity(): slot for slot in slots_in([x.futures() for x in parts])}.values())

    def terms(self, values: Values, last: Array) -> dict[str, Array]:
        """For the objective, in the years up to the `last`."""
        nll = [standard_nll(values.get(slot)).sum() for slot in self.futures]
        for x in self.series:
            nll.append(x.resolved(values).nll(min(x.last_year or values.last_year, values.last_year) - last))
        return {"random_effects": jnp.stack(nll).sum()} if nll else {}
