"""The numbers of fish through the past and the forecast, with fishing and without."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxss.io.ss3.reports.arrays import DEAD, NUMBERS, Fished
from jaxss.numerics.arrays import Lookup
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.conditions import AveragedSelection, FleetMix
from jaxss.stock.advice.forecast import Forecasted, Projection
from jaxss.stock.fleets.fishing import ByArea, Harvest, Season
from jaxss.stock.population.equilibrium import PerRecruit, per_recruit
from jaxss.stock.population.feedback import has_feedback
from jaxss.stock.population.history import History
from jaxss.stock.population.rates import YearRates
from jaxss.stock.population.schedule import scan_times
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.step import State, StepRecord, advance, step_inputs

_PARTS = np.array([Part.CAUGHT, Part.RETAINED, Part.DEAD])[:, None, None]
_MEASURES = np.array([Measure.COUNT, Measure.WEIGHT])[:, None]


class Targets(NamedTuple):
    """What the search for reference points found, which the reports need not repeat."""

    multipliers: Sequence[ArrayLike]  # of F: at the reference points, and at any limit point
    anchor: ArrayLike  # the spawning output that the control rule refers to


class Years:
    """A stock at given parameters, from its unfished equilibrium to the forecast's last year."""

    def __init__(self, history: History, advisor: Advisor | None, targets: Targets) -> None:
        self.history, self.advisor, self.targets = history, advisor, targets
        if has_feedback(history.stock) and self._forecasted:
            self.history = history = self._forecasted.history
        self.rates, self.life, self.structure = history.rates, history.rates.life, history.structure
        self.values, self.spawner_recruit, self.stock = history.rates.values, history.spawner_recruit, history.stock
        self.forecast = advisor.advice.forecast if advisor else None
        self.by_old_age = bool(advisor and advisor.advice.migrates_by_old_age)
        self.steps = self.rates.steps.reshape(-1, self.structure.seasons)
        self.past = len(self.structure.years)

    @cached_property
    def forecast_mix(self) -> FleetMix | None:
        """The fleets' shares of F in the forecast."""
        return self.advisor.forecast_mix(self.history) if self.advisor else None

    @cached_property
    def _forecasted(self) -> Forecasted | None:
        if self.advisor is None or self.advisor.plan is None:
            return None
        points = jnp.asarray(self.targets.multipliers[0] if self.targets.multipliers else ())
        return self.advisor.run_forecast(self.history, points, jnp.asarray(self.targets.anchor))

    @property
    def projection(self) -> Projection | None:
        """The forecast, if there is one."""
        return self._forecasted.projection if self._forecasted else None

    @cached_property
    def yearly_rates(self) -> YearRates:
        """By year, with any average that the forecast takes in a rate's place."""
        past = self.rates.in_years(np.arange(self.past))
        if self.projection is None:
            return past
        return jax.tree.map(lambda *eras: jnp.concatenate(eras), past, self.projection.rates)

    def by_season(self, rate: Lookup) -> Array:
        """A rate as its parameters give it, by year and season."""
        return rate.select(self.steps).dense()

    def steady(self, stock: PerRecruit, f: Array | None, recruits: ArrayLike = 1.0) -> Fished[Array]:
        """An equilibrium with this many recruits."""
        f = jnp.zeros((self.structure.seasons, len(self.rates.fisheries))) if f is None else f
        scale = jnp.asarray(recruits)
        return Fished(scale * stock.numbers, stock.total_mortality, scale * stock.exposed, f, scale)

    def _by_year(self, record: History | StepRecord, natural: Array) -> Fished[Array]:
        """From a record by step, or by year and season."""
        numbers, total = (x.reshape(natural.shape) for x in (record.numbers, record.total_mortality))
        exposure = self.stock.fishing.exposure(natural, total, self.structure.durations[:, None, None, None])
        recruits = record.recruits.reshape(len(natural), -1)
        recruits = recruits[:, min(self.structure.spawning[0], recruits.shape[1] - 1)]
        return Fished(numbers, total, numbers * exposure, record.f.reshape(*natural.shape[:2], -1), recruits)

    def _after_equilibria(self, initial: Fished[Array], *years: Fished[Array]) -> Fished[Array]:
        unfished = self.steady(self.spawner_recruit.unfished, None, self.spawner_recruit.r0)
        equilibria = jax.tree.map(lambda leaf: leaf[None], [unfished, initial])
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *equilibria, *years)

    @cached_property
    def fished(self) -> Fished[Array]:
        """The two equilibria, and then every year."""
        start, natural = self.spawner_recruit, self.yearly_rates.natural
        years = [self._by_year(self.history, natural[: self.past])]
        if self.projection is not None:
            years.append(self._by_year(self.projection.record, natural[self.past :]))
        return self._after_equilibria(self.steady(start.initial, start.initial_f, start.initial_recruits), *years)

    @cached_property
    def unfished(self) -> tuple[Fished[Array], Float[Array, " time"]]:
        """The same with no fishing ever, and its spawning output."""

        def no_harvest(_: ByArea, season: Season) -> Harvest:
            return Harvest(jnp.zeros(len(season.dead)), season.natural)

        curve, structure = self.spawner_recruit, self.structure
        recruits = curve.equilibrium_recruits(curve.unfished)
        start, inputs = State(*curve.start_from(curve.unfished, recruits), jnp.zeros(())), self.rates.steps
        step = partial(advance, self.stock, fish=no_harvest)
        _, record = scan_times(step, start, step_inputs(curve, inputs), len(inputs))
        years = self._by_year(record, self.by_season(self.rates.natural))
        stock = self._after_equilibria(self.steady(curve.unfished, None, recruits), years)
        yearly = record.spawning[structure.spawning[0] :: structure.seasons].sum(axis=1)
        return stock, jnp.append(stock.recruits[:2] * curve.unfished.spawning, yearly)

    @cached_property
    def per_fish(self) -> Float[Array, "year season part measure fleet group age"]:
        """What every fleet takes at unit F."""
        fleets, future = np.arange(len(self.stock.fleets)), self.rates.selection
        if self.forecast and not self.forecast.own_selectivity:
            future = AveragedSelection(future, self.forecast.selectivity_years)
        eras = [(self.rates.selection, self.steps[: self.past]), (future, self.steps[self.past :])]
        return jnp.concatenate(
            [
                selection.catch_per_fish(fleets, steps[..., None, None, None], _PARTS, _MEASURES).dense()
                for selection, steps in eras
                if len(steps)
            ]
        )

    def yearly_equilibria(self) -> tuple[Fished[Array], Fished[Array]]:
        """Of one recruit under each year's rates: with its F, and with none."""

        def both(year: YearRates, f: Array) -> tuple[Fished[Array], Fished[Array]]:
            fished, unfished = (self.steady(per_recruit(self.rates, year, x, self.by_old_age), x) for x in (f, None))
            return fished, unfished

        dead = self.per_fish[:, :, DEAD, NUMBERS][:, :, self.rates.fisheries]
        return jax.vmap(both)(self.yearly_rates._replace(dead=dead), self.fished.f[2:])
