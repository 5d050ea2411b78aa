"""The biology of one sex of one growth pattern, and the things that divide or move a stock."""

import equinox as eqx

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.stock.biology.cohort_process import CohortProcess
from jaxss.stock.biology.growth import Growth, LengthSpread, PlusGroup
from jaxss.stock.biology.mortality import Mortality
from jaxss.stock.biology.reproduction import Fecundity, Maturity, WeightAtLength
from jaxss.stock.quirks import BiologyQuirks, EmpiricalWeightsQuirks


class Biology(Component, BiologyQuirks):
    """One sex of one growth pattern. With empirical weights, only mortality is needed.

    Args:
        mortality: A rate per year, or a pattern by age.
        fecundity: A function of size, or the output at each age with maturity included.
        seasonal_growth: For each season, the log of a multiplier of k.
        selective_survival: Whether fishing by size changes the mean length of the survivors.
            Platoons do the same job at far less cost.
        cohort_growth: A multiplier of the growth of the fish that are born in a year. It acts only if it,
            or the growth curve, varies in time.
    """

    mortality: Mortality | Quantity
    growth: Growth | None = None
    spread: LengthSpread | None = None
    weight: WeightAtLength | None = None
    maturity: Maturity | None = None
    fecundity: Fecundity | tuple[Quantity, ...] = Fecundity()
    plus_group: PlusGroup = PlusGroup()
    seasonal_growth: tuple[Quantity, ...] = ()
    cohort_growth: Quantity = 1.0
    selective_survival: bool = False

    def check(self) -> None:
        given = [part is not None for part in (self.growth, self.spread, self.weight)]
        self.require(all(given) or not any(given), "give growth, spread and weight together.")
        needs_growth = isinstance(self.mortality, Mortality) and self.mortality.needs_growth()
        self.require(self.growth is not None or not needs_growth, "this mortality needs a growth curve.")


class Platoons(Component):
    """Slow, average and fast growers, which fishing by size thins at different rates.

    Args:
        shares: The part of recruitment in each platoon. Their means are one between-platoon
            standard deviation apart.
        sd_ratio: The standard deviation within a platoon over that between platoons.
    """

    shares: tuple[float, ...] = (1.0,)
    sd_ratio: Quantity = 1.0

    def check(self) -> None:
        self.require(len(self.shares) % 2 == 1, "give an odd number of shares.")
        self.require(min(self.shares) >= 0 and sum(self.shares) > 0, "no share may be negative, nor all zero.")


class Move(Component):
    """Movement from one area to another at the end of a season.

    The log odds of moving rather than staying go in a line from `young` to `old` between the two
    `ages`. In a year of several seasons the odds are multiplied by the season's duration.
    Fish younger than `first_age` stay.
    """

    source: int
    destination: int
    young: Quantity
    old: Quantity
    ages: tuple[float, float] = (0.0, 1.0)
    first_age: int = 0
    season: int = 1
    pattern: int = 1

    def check(self) -> None:
        self.require(self.ages[0] < self.ages[1], "the second age must be above the first.")


class Apportionment(Component):
    """The part of the stock, by age, that is put in an area at the start of every year.

    The part goes from `young` at age 0 to `old` at the oldest age along a logistic curve. The
    areas are filled in order, each from what is left, and the last takes the rest. Recruits
    are shared out in the same way.
    """

    young: Quantity
    old: Quantity
    inflection: Quantity = 0.0
    slope: Quantity = 1e-4


class EmpiricalWeights(Component, EmpiricalWeightsQuirks):
    """Weights and fecundity at age, given as data in place of those from growth.

    Args:
        table: Columns `year`, `use`, one for each age, and optionally `season`, `sex`,
            `pattern` and `settlement`, which numbers the times of settlement in order of month.
            `use` is "start", "fecundity" or a fleet's name; "middle" serves the
            fleets that have no rows. A row holds until the next year listed, and older ages
            take the last column.
        processes: Each makes some uses' rows the observations of weights that are estimated.
    """

    table: Table
    processes: tuple[CohortProcess, ...] = eqx.field(default=(), kw_only=True)

    def check(self) -> None:
        uses = [use for process in self.processes for use in process.uses]
        self.require(all(x.uses for x in self.processes), "give each process its uses.")
        self.require(len(set(uses)) == len(uses), "two processes have one use. Remove it from one.")
        self.require(not uses or set(uses) <= set(self.table.words("use")), "a process has a use that has no rows.")
