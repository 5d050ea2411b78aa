"""`ProcessError`, which makes the numbers at age random effects."""

from typing import Literal, Self

import numpy as np

from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import Extent, RandomPart, by_year, innovations_from, is_zero
from jaxss.stock.biology.stock_recruit import StockRecruit


class RandomWalkRecruitment(StockRecruit):
    """Log recruitment as a random walk with steps of `Recruitment.sigma`. It needs `ProcessError(recruits=True)`.

    A walk has no level of its own, so depletion and reference points take the geometric mean of all its years.

    Args:
        log_start: The log of the recruits, in thousands, from which the search starts.
    """

    log_start: float = 10.0


class ProcessError(RandomPart):
    """Lognormal error in the numbers that reach each age in each year, as in SAM and WHAM.

    The states are the logs of the numbers, in thousands, summed over areas and groups of fish, which all share
    an age's error. Arrays that are left out start from the model's own path.

    Args:
        sd: Of the log of the survivors: one value, or one for each age after that of settlement. With none,
            survival has no error.
        age_correlation: Between neighbouring ages' errors. The same goes for `year_correlation`.
        recruits: Whether recruits are states too, in place of `Recruitment`'s deviations. They keep its curve,
            `sigma` and `autocorrelation`.
        coupled: Whether the recruits are the first age of that field of errors, and so share both its correlations.
        initial: The first year's numbers are the equilibrium's, or are "estimated" as parameters, as in WHAM, or
            are "integrated" under a flat prior, as in SAM.
        mean_unbiased: For which states the model gives the mean, and not the median.
        heavy_tails: The part of the errors that come from Student's t with 3 degrees of freedom: one value, or
            one for the recruits and then one for each age.
        last_age: The oldest age that is a state. By default, all are.
        last_year: The last year of the states. Later ones go on as in a forecast.
        log_numbers: An array `Param`, of the years after the first by the ages after that of settlement.
        log_recruits: The same by the year in which they settle: from the second, unless `initial` is "equilibrium".
        log_initial: The same by age, from that of settlement if recruits are states, or else from the next.
    """

    sd: tuple[Quantity, ...] = ()
    age_correlation: Quantity = 0.0
    year_correlation: Quantity = 0.0
    recruits: bool = False
    initial: Literal["equilibrium", "estimated", "integrated"] = "equilibrium"
    mean_unbiased: Literal["none", "recruits", "survival", "both"] = "none"
    heavy_tails: tuple[float, ...] = (0.0,)
    last_age: int | None = None
    last_year: int | None = None
    log_numbers: Param | None = None
    log_recruits: Param | None = None
    log_initial: Param | None = None
    future_survival: Param | None = None
    future_recruits: Param | None = None
    coupled: bool = False

    def check(self) -> None:
        self.require(self.sd or self.recruits, "give an sd of survival, or make the recruits states.")
        correlated = not (is_zero(self.age_correlation) and is_zero(self.year_correlation))
        self.require(self.sd or not correlated, "the correlations are of survival, and need its sd.")
        joinable = self.sd and self.recruits and self.initial == "estimated"
        self.require(joinable or not self.coupled, 'coupled needs an sd, recruits, and initial "estimated".')
        self.require([x > 0 for x in self.sd if isinstance(x, float)], "an sd must be above zero.")
        self.require([0 <= x <= 1 for x in self.heavy_tails], "heavy_tails must be from 0 to 1.")

    @property
    def is_free_at_first(self) -> bool:
        """Whether the first year's numbers are parameters."""
        return self.initial != "equilibrium"

    def sized(self, extent: Extent) -> Self:
        oldest = extent.max_age if self.last_age is None else self.last_age
        first, last = extent.first_year, min(self.last_year or extent.last_year, extent.last_year)
        ages, years, more = oldest - extent.first_age, last - first, extent.last_year + extent.ahead - last
        self.require(extent.first_age < oldest <= extent.max_age, "last_age must be an age after that of settlement.")
        self.require(years > extent.lag, "there are too few years for process error.")
        self.require(len(self.sd) in (0, 1, ages), f"give one sd, or {ages}: one for each age after settlement.")
        self.require(len(self.heavy_tails) in (1, ages + 1), f"give heavy_tails one value, or {ages + 1}.")
        unset, free = Param(0.0, phase=extent.late_phase), self.is_free_at_first
        initial = (ages + self.recruits) * free
        given = np.shape(self.log_initial.start) if self.log_initial else ()
        self.require(not free or given in ((), (initial,)), f"log_initial needs {initial} values, one for each age.")
        return with_fields(
            self,
            log_numbers=by_year(self.log_numbers, first + 1, (years, ages * bool(self.sd)), unset),
            log_recruits=by_year(self.log_recruits, first + free, ((years + 1 - free) * self.recruits,), unset),
            log_initial=by_year(self.log_initial, extent.first_age + 1 - self.recruits, (initial,), unset),
            future_survival=innovations_from(self.future_survival, last + 1, (more, ages * bool(self.sd))),
            future_recruits=innovations_from(self.future_recruits, last + 1, ((more + extent.lag) * self.recruits,)),
        )

    def effects(self) -> tuple[Param | None, ...]:
        return self.log_numbers, self.log_recruits, self.log_initial if self.initial == "integrated" else None

    def futures(self) -> tuple[Param | None, ...]:
        return self.future_survival, self.future_recruits

    def spreads(self) -> tuple[object, ...]:
        return self.sd, self.age_correlation, self.year_correlation
