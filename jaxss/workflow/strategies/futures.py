"""What befalls each replicate, whatever the procedure. Every draw is keyed by seed, kind and replicate."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.editing import edited, named
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.variation import Deviations, Environment, Link
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.random_effects import autoregressive
from jaxss.stock.biology.life import Biology
from jaxss.stock.biology.mortality import Cohorts, ConstantMortality, Mortality
from jaxss.workflow.strategies.design import OF_FLEETS, Change, Recruits

ByYear = Float[np.ndarray, "replicate year"]
_MOST_CORRELATION = 0.95


class Kind(enum.IntEnum):
    """Of random numbers."""

    PARAMETERS, DEVIATIONS, RECRUITS, CHANGES, IMPLEMENTATION, CATCH, DATA, ASSESSMENT = range(8)


class Streams(NamedTuple):
    """The random numbers of some replicates."""

    seed: int
    replicates: np.ndarray

    def of(self, kind: Kind, *keys: int) -> list[np.random.Generator]:
        """One for each replicate."""
        return [np.random.default_rng([self.seed, kind, replicate, *keys]) for replicate in self.replicates]

    def normal(self, kind: Kind, *shape: int) -> np.ndarray:
        """Standard, by replicate and then in this shape."""
        return np.array([random.standard_normal(shape) for random in self.of(kind)])

    def changes(self, change: Change, number: int, years: np.ndarray) -> ByYear:
        """The series of the operating model's change of this number."""
        return np.array([change.series(years, random) for random in self.of(Kind.CHANGES, number)])


class _ChangedMortality(Mortality):
    """A pattern times a factor, plus a rate."""

    mortality: Mortality
    factor: Quantity
    addition: Quantity

    def needs_growth(self) -> bool:
        return self.mortality.needs_growth()

    def rate(self, fish: Cohorts) -> Array:
        return self.mortality.rate(fish) * self.factor + self.addition


def series_name(number: int) -> str:
    """Of the parameter that holds a random change's series."""
    return f"change {number + 1}"


def _varied(model: Model, change: Change, effect: Variation, name: str) -> Model:
    def vary(part: object) -> Param:
        if not isinstance(part, float | Param) or np.ndim(getattr(part, "start", 0)):
            raise InputError(f"Change: {change.what} is no single number or parameter. Name one that is.")
        param = Param(part, phase=0, name=name) if isinstance(part, float) else part
        return with_fields(param, varies=(*param.varies, effect))

    def mortal(biology: Biology) -> Biology:
        own = biology.mortality if isinstance(biology.mortality, Mortality) else ConstantMortality(biology.mortality)
        parts = (vary(1.0), 0.0) if change.add is None else (1.0, vary(0.0))
        return with_fields(biology, mortality=_ChangedMortality(own, *parts))

    if change.what == "mortality":
        return with_fields(model, females=tuple(map(mortal, model.females)), males=tuple(map(mortal, model.males)))
    if change.what in (params := Layout(model).params):
        return map_params(lambda own, param: vary(param) if own == change.what else param, model)
    if "." not in change.what:
        known = ["recruitment", "mortality", *OF_FLEETS, *params]
        raise InputError(f"Change: the model has no {change.what!r}. {suggestion(change.what, known)}"[:300])
    return edited(model, change.what.split("."), vary)


def with_changes(model: Model, changes: Sequence[Change], years: np.ndarray) -> Model:
    """The model whose parameters vary as the changes say. A random one's series is a fixed parameter."""
    for number, change in enumerate(changes):
        ends = [year for year in (change.first_year, change.last_year) if year is not None]
        change.require(ends == sorted(ends) and set(ends) <= set(years), f"use years {years[0]} to {years[-1]}.")
        if change.is_in_model:
            link: Link = "multiply" if change.add is None else "add"
            effect: Variation
            if change.is_random:
                effect = Deviations(int(years[0]), Param(0.0 * years, phase=0, name=series_name(number)), link=link)
            else:  # years with one value then share their rates
                effect = Environment(int(years[0]), tuple(change.series(years, np.random.default_rng(0))), 1.0, link)
            model = named(Layout(_varied(model, change, effect, f"{series_name(number)}.base")))
    return model


class Departures(NamedTuple):
    """A model's log recruits over its curve, by replicate: those of the past, and the process that it gives them."""

    years: np.ndarray
    past: ByYear
    latest: np.ndarray  # less the mean
    mean: np.ndarray
    sigma: np.ndarray
    autocorrelation: np.ndarray

    def chosen(self, settings: Recruits) -> ByYear:
        """Those of the settings' years."""
        first, last = settings.years or (-np.inf, np.inf)
        if np.sum(rows := (self.years >= first) & (self.years <= last)) < 3:
            raise InputError("Recruits: the model has under three past departures in these years. Give others.")
        return self.past[:, rows]

    def measured(self, settings: Recruits) -> "Departures":
        """With the process that the past shows."""
        past = self.chosen(settings)
        mean = past.mean(axis=1)
        x = past - mean[:, None]
        rho = np.sum(x[:, 1:] * x[:, :-1], axis=1) / (np.sum(x**2, axis=1) + 1e-300)
        rho = np.clip(rho, -_MOST_CORRELATION, _MOST_CORRELATION)
        return Departures(self.years, self.past, self.latest + self.mean - mean, mean, past.std(axis=1, ddof=1), rho)

    def drawn(self, settings: Recruits, streams: Streams, count: int) -> ByYear:
        """For so many years more."""
        if settings.resample:
            pairs = zip(self.chosen(settings), streams.of(Kind.RECRUITS), strict=True)
            return np.array([past[(random.random(count) * len(past)).astype(int)] for past, random in pairs])
        sigma = self.sigma if settings.sigma is None else settings.sigma
        rho = self.autocorrelation if settings.autocorrelation is None else settings.autocorrelation
        series = autoregressive(sigma * streams.normal(Kind.RECRUITS, count).T, rho, self.latest)
        # Another sigma leaves the mean of the recruits as it was.
        return np.asarray(series + self.mean + 0.5 * (self.sigma**2 - sigma**2)).T
