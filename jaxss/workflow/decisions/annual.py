"""A fit as ICES's tools see a stock: numbers, rates and weights by year and age, with one step a year."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.base.errors import InputError
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.problem import Output, Program
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.random_parts import correlated
from jaxss.stock.assessment.paths import running
from jaxss.stock.fleets.fishing import Pope
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.observation.at_age import CatchAtAge
from jaxss.stock.population.history import History, project
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.stock import Stock
from jaxss.workflow.decisions.scenarios import stock_model, stock_problem

Span = tuple[int, int]
_NO_F = 1e-12


class Schedule(NamedTuple):
    """What acts on a fish at each age, which is the last axis."""

    mortality: np.ndarray
    fecundity: np.ndarray  # spawning output per fish
    m_before_spawning: np.ndarray
    f_before_spawning: np.ndarray
    catch_weight: np.ndarray  # per fish killed. These two go by fishery too
    landed_weight: np.ndarray

    def spawning(self, numbers: np.ndarray, f: np.ndarray) -> np.ndarray:
        """With F of all the fisheries together."""
        hazard = self.m_before_spawning * self.mortality + self.f_before_spawning * f
        return (numbers * self.fecundity * np.e**-hazard).sum(-1)

    def exposed(self, numbers: np.ndarray, f: np.ndarray) -> np.ndarray:
        """The catch in numbers at unit F."""
        total = self.mortality + f + _NO_F
        return numbers * (1 - np.e**-total) / total


def _process_roots(history: History) -> dict[str, Array]:
    """Matrices that turn standard normal numbers into a year's errors in log numbers and in log F, by age."""
    values, stock, size = history.rates.values, history.stock, history.structure.max_age + 1
    survival, by_fishery = jnp.zeros((size, size)), []
    if (states := history.states) is not None and states.settings.sd:
        root = correlated(jnp.eye(states.width), states.by_ages)
        survival = survival.at[states.ages, states.ages].set(states.sd[:, None] * root)
    for fishery in stock.fisheries:
        root = jnp.zeros((size, size))
        if (walks := fishery.f_at_age) is not None:
            count, of_age = max(walks.walks), walks.walk_of_age(size - 1)
            root = jnp.pad(walks.resolved(values).step_root(), ((1, 0), (0, size - count)))[of_age]
        by_fishery.append(root)
    mean = jnp.zeros(size) if states is None else jnp.zeros(size).at[states.ages].set(states.survival_mean)
    return {"survival_root": survival, "survival_mean": mean * survival.any(axis=1), "f_root": jnp.stack(by_fishery)}


class _Tabulated(Program):
    """Its details are the stock by year and age, and its derived quantity the logs of one year's numbers and F."""

    stock: Stock
    first_phase: np.ndarray

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        history = project(self.stock, estimated, fixed, phase, self.first_phase)
        rates, steps = history.rates, history.steps[:, None]

        def per_fish(part: int, measure: int) -> Array:
            return rates.selection.catch_per_fish(rates.fisheries, steps, part, measure).dense()[:, :, 0]

        dead, numbers = per_fish(Part.DEAD, Measure.COUNT), history.numbers[:, 0, 0]
        found = {
            "numbers": numbers,
            "f": history.f[..., None] * dead,
            "mortality": history.natural[:, 0, 0],
            "fecundity": rates.life.fecundity.dense()[:, 0],
            "catch_weight": per_fish(Part.DEAD, Measure.WEIGHT) / (dead + 1e-300),
            "landed_weight": per_fish(Part.RETAINED, Measure.WEIGHT) / (dead + 1e-300),
        }
        state = jnp.log(jnp.vstack([numbers[-1], found["f"][-1]]) + _NO_F)
        return Output({}, {"state": state}, found | _process_roots(history), estimated)


@dataclass(frozen=True)
class AnnualStock:
    """Ages run from that of settlement, and the last is a plus group."""

    fit: Fit
    years: np.ndarray
    last_catch_year: int
    first_age: int
    mean_f_ages: slice
    numbers: Float[np.ndarray, "year age"]
    f: Float[np.ndarray, "year fishery age"]
    schedule: Schedule
    survival_mean: Float[np.ndarray, " age"]
    survival_root: Float[np.ndarray, "age error"]
    f_root: Float[np.ndarray, "fishery age error"]
    _objective: CompiledObjective

    @property
    def spawning(self) -> Float[np.ndarray, " year"]:
        return self.fit._report.derived["spawning_biomass"]

    def mean_f(self, f: Float[np.ndarray, "... fishery age"]) -> np.ndarray:
        return f.sum(-2)[..., self.mean_f_ages].mean(-1)

    def rows(self, span: Span | None, count: int, name: str, last: int | None = None) -> np.ndarray:
        """Of the years in a span, or by default of so many up to the `last`."""
        last = int(self.years[-1]) if last is None else last
        first, last = (max(last + 1 - count, int(self.years[0])), last) if span is None else span
        if not self.years[0] <= first <= last <= self.years[-1]:
            raise InputError(f"{name} must be a first and a last year, from {self.years[0]} to {self.years[-1]}.")
        return np.arange(first, last + 1) - self.years[0]

    @cached_property
    def state_root(self) -> Float[np.ndarray, "state age error"]:
        """Turns standard normal numbers into the errors of the last year's log numbers, and then of each log F."""
        fit, shape = self.fit, (1 + self.f.shape[1], self.first_age + self.f.shape[2])
        slopes = self._objective.pullback(fit._estimated, fit._layout.last_phase, np.eye(shape[0] * shape[1]))
        if np.isnan(fit._uncertainty.errors(slopes.T)[slopes.any(axis=1)]).any():
            raise InputError("the data do not determine the last year's numbers and F. See the fit's verdict.")
        sizes, vectors = np.linalg.eigh(slopes @ np.nan_to_num(fit._uncertainty.matrix()) @ slopes.T)
        return (vectors * np.sqrt(np.maximum(sizes, 0))).reshape(*shape, -1)[:, self.first_age :]


def is_annual(fit: Fit) -> bool:
    """Whether `annual_stock` takes it."""
    model, structure = fit._layout.tree, stock_problem(fit).structure
    plain = structure.seasons == structure.areas == structure.groups == 1 and model.seasons[0] > 11.9
    at_new_year = all(birth.month == 1 for birth in structure.births)
    return (
        plain and at_new_year and not (model.mean_f_ages is None or model.processes or isinstance(model.fishing, Pope))
    )


def annual_stock(fit: Fit) -> AnnualStock:
    """Of a model with one season, area and sex. Any other is refused."""
    if not isinstance(fit, Fit) or not is_annual(fit):
        raise InputError(
            "this needs the fit of a model like SAM's: one season, area and sex, recruits that settle in month 1, the "
            "catch equation, mean_f_ages, and no processes of your own. For others, use project and ReferencePoints."
        )
    model, problem = stock_model(fit), stock_problem(fit)
    stock, structure = problem.program.stock, problem.structure
    objective = CompiledObjective(running(problem, _Tabulated(stock, problem.program.first_phase)))
    objective.unroll()
    first = int(structure.settlement.age.min())
    found = objective.report(fit._estimated, fit._layout.last_phase).details
    parts = stock.before_spawning
    parts = np.full((len(structure.years), 2, structure.max_age + 1), structure.spawning[2]) if parts is None else parts
    found |= {"m_before_spawning": parts[:, 0], "f_before_spawning": parts[:, 1]}
    fisheries = [fleet for fleet in model.fleets if isinstance(fleet, Fishery)]
    tables = [x.catch for x in fisheries if x.catch is not None]
    tables += [data.table for x in fisheries for data in x.data if isinstance(data, CatchAtAge)]
    caught = max((int(table.integers("year").max()) for table in tables if len(table)), default=model.last_year)
    assert model.mean_f_ages is not None
    return AnnualStock(
        fit, structure.years, min(caught, model.last_year), first,
        slice(max(model.mean_f_ages[0] - first, 0), model.mean_f_ages[1] + 1 - first),
        found["numbers"][:, first:], found["f"][..., first:],
        Schedule(*(found[name][..., first:] for name in Schedule._fields)),
        found["survival_mean"][first:], found["survival_root"][first:], found["f_root"][:, first:], objective,
    )  # fmt: skip
