"""Recruitment: a curve, deviations from it, and where and when the young settle."""

from typing import Literal

import numpy as np

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.estimation.parameters.param import Param, labelled_from
from jaxss.stock.biology.stock_recruit import StockRecruit
from jaxss.stock.quirks import RecruitmentQuirks


class RecruitDeviations(Component):
    """Log deviations for consecutive years. Years before the model's first set the initial ages."""

    first_year: int
    values: Param

    def check(self) -> None:
        self.require(np.ndim(self.values.start) == 1, "values must be a Param with one start per year.")
        object.__setattr__(self, "values", labelled_from(self.values, self.first_year))

    @property
    def years(self) -> np.ndarray:
        count = np.size(self.values.start if isinstance(self.values, Param) else self.values.places)
        return self.first_year + np.arange(count)


class BiasRamp(Component):
    """The part of the lognormal bias correction that is applied, linear between the years listed.

    Years with few data have deviations that shrink toward zero, and need less of the correction.
    """

    years: tuple[float, ...] = (0.0,)
    fractions: tuple[float, ...] = (1.0,)

    def check(self) -> None:
        self.require(0 < len(self.years) == len(self.fractions), "give one fraction for each year.")
        self.require(np.diff(self.years) > 0, "put the years in order.")


class Settlement(Component):
    """A time and place at which recruits of a growth pattern enter the model.

    Args:
        age: Their age class then. If the month has passed when spawning occurs, they settle in
            the next year. As in SS3, so do those of a month below 1, or of 13 and above.
        log_share: Shares are proportional to its exponential.
    """

    month: float = 1.0
    age: int = 0
    area: int = 1
    pattern: int = 1
    log_share: Quantity = 0.0


class LateRecruitment(Component):
    """What replaces the curve from `first_year` on: the curve, unfished recruitment, or the mean
    over `mean_years`, times a multiplier."""

    first_year: int
    basis: Literal["curve", "unfished", "mean"] = "curve"
    multiplier: float = 1.0
    mean_years: tuple[int, int] | None = None

    def check(self) -> None:
        self.require((self.basis == "mean") == (self.mean_years is not None), "a mean needs mean_years.")
        if self.mean_years:
            self.require(self.mean_years[0] <= self.mean_years[1] < self.first_year, "average earlier years.")


class Recruitment(Component, RecruitmentQuirks):
    """Recruits, in thousands.

    Args:
        sigma: The standard deviation of the log deviations.
        deviations: The main deviations. `early` ones lead up to them, and `late` ones follow,
            into any forecast. Each array can have its own phase.
        deviations_from: "unfished" makes early and main recruitments parameters, as multiples
            of R0, whose departures from the curve are penalised.
        sum_penalty: The weight of the squared sum of those departures.
        moment_weight: The weight of a penalty that draws the deviations' mean to zero and their
            root mean square to sigma.
        late_weight: The weight of the penalty on late deviations within the model's years.
        regime: A log multiplier of the curve. If it varies, its value in the year before the
            first scales the initial equilibrium.
        cycle: Log multipliers that repeat, from the first year.
        cycle_weight: The weight of a penalty that makes those multipliers average one.
        fraction_female: One value, or one for each growth pattern.
        initial_from_curve: Whether fishing lowers the recruitment of the initial equilibrium.
        spawning_offset: A constant added to spawning output before the curve is applied.
    """

    curve: StockRecruit
    sigma: Quantity = 0.6
    deviations: RecruitDeviations | None = None
    early: RecruitDeviations | None = None
    late: RecruitDeviations | None = None
    bias_ramp: BiasRamp = BiasRamp()
    autocorrelation: Quantity | None = None
    deviations_from: Literal["curve", "unfished"] = "curve"
    sum_penalty: float = 0.0
    moment_weight: float = 0.0
    late_weight: float = 1.0
    late_rule: LateRecruitment | None = None
    regime: Quantity = 0.0
    cycle: tuple[Quantity, ...] = ()
    cycle_weight: float = 0.0
    settlements: tuple[Settlement, ...] = (Settlement(),)
    fraction_female: tuple[Quantity, ...] = (0.5,)
    initial_from_curve: bool = True
    spawning_offset: float = 0.0

    def check(self) -> None:
        self.require(np.diff(self.deviation_years()) == 1, "early, main and late years must be consecutive.")
        self.require(len(self.cycle_penalised) in (0, len(self.cycle)), "give cycle_penalised for the whole cycle.")
        self.require(self.settlements, "give at least one settlement.")

    def series(self) -> list[RecruitDeviations]:
        return [part for part in (self.early, self.deviations, self.late) if part is not None]

    def bias_fractions(self) -> np.ndarray:
        return np.interp(self.deviation_years(), self.bias_ramp.years, self.bias_ramp.fractions)

    def deviation_years(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(part.years for part in self.series())])
