"""What a user says of an operating model: its source, and the future that it meets."""

from typing import Literal

import numpy as np

from jaxss.estimation.parameters.component import Component
from jaxss.stock.advice.settings import Span
from jaxss.stock.assessment.future import Sampled

OF_FLEETS = ("catchability", "reporting", "implementation")


class Recruits(Component):
    """Future recruits, as log departures from the curve. By default they have the model's sigma and autocorrelation.

    A random walk of recruitment is not carried on. Its curve is the geometric mean, and `years` are all by default.

    Args:
        resample: Whether to draw the departures of past years, with replacement.
        years: The first and last year of spawning whose departures are resampled, or else give the mean, the sd and the
            autocorrelation.
        breakpoint: For recruitment with no curve, the spawning output below which it falls in a line to zero.
    """

    resample: bool = False
    years: Span = None
    sigma: float | None = None
    autocorrelation: float | None = None
    breakpoint: float | None = None

    def check(self) -> None:
        self.require(not self.resample or self.sigma is self.autocorrelation is None, "resampling takes only years.")
        self.require((self.sigma or 0) >= 0, "sigma cannot be negative.")
        self.require(abs(self.autocorrelation or 0) < 1, "the autocorrelation must lie between -1 and 1.")
        self.require(self.breakpoint is None or self.breakpoint > 0, "the breakpoint must be above zero.")


class Change(Component):
    """A shift, a trend or an event in the true stock, of which no procedure is told.

    Args:
        what: "recruitment"; "mortality", which is all natural mortality; a fleet's "catchability" in its indices; its
            "reporting", the recorded catch over the true; or its "implementation", the recorded catch over the quota.
            Or else any parameter by its name, or any number by its path as in `change`: one of growth, for example.
        factor: What multiplies it once the change is whole. `add` is added instead, to a parameter or a number.
        first_year: By default the first of the loop. The change ends after `last_year`, if that is given.
        over: The years that it takes to become whole, in even steps of the log or of the addition.
        chance: That it is in force in any one of those years.
        sd: Of yearly normal noise in the log or the addition.
        fleet: By default, every fleet.
    """

    what: str
    factor: float = 1.0
    add: float | None = None
    first_year: int | None = None
    last_year: int | None = None
    over: int = 1
    chance: float = 1.0
    sd: float = 0.0
    fleet: str | None = None

    def check(self) -> None:
        self.require(self.factor > 0 and self.sd >= 0 and self.over >= 1, "use a factor above 0, and over from 1.")
        self.require(0 < self.chance <= 1, "the chance must be above 0, and 1 at most.")
        self.require(self.add is None or self.factor == 1, "give factor or add, not both.")
        self.require(self.factor != 1 or self.add or self.sd, "it changes nothing. Give a factor, add or an sd.")
        self.require(self.add is None or self.is_in_model, f"{self.what} takes a factor, and not add.")
        self.require(self.fleet is None or self.what in OF_FLEETS, f"only {', '.join(OF_FLEETS)} take a fleet.")

    @property
    def is_in_model(self) -> bool:
        """Whether it varies a parameter. The others act on recruits, catches and data."""
        return self.what not in ("recruitment", *OF_FLEETS)

    @property
    def is_random(self) -> bool:
        """Whether it differs between replicates."""
        return self.sd > 0 or self.chance < 1

    def series(self, years: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The log of the factor, or the addition, in the loop's years."""
        since = years - (years[0] if self.first_year is None else self.first_year)
        in_force = (since >= 0) & (years <= (years[-1] if self.last_year is None else self.last_year))
        size = (np.log(self.factor) if self.add is None else self.add) * np.minimum((since + 1) / self.over, 1)
        first, second = random.spawn(2)  # so that more years leave the earlier ones as they were
        noise, luck = first.standard_normal(len(years)), second.random(len(years))
        return np.asarray(in_force * (luck < self.chance) * (size + self.sd * noise))


class OperatingModel(Component):
    """The truth in a closed loop.

    Args:
        source: A stock model, a fit, a posterior or an ensemble.
        draws: Whether each replicate of a fit draws its parameters and states from their normal approximation. A draw
            that cannot take the past catches is replaced. A posterior always gives its own draws.
        sampling: The future data, where they are not to go on as of late.
        past: Whether procedures get the real data, or data "simulated" for each replicate. The catches are the real.
        b_limit: The spawning output below which there is risk. By default it is the loop's `limit` of depletion.
        b_msy: The same for the Kobe plot and for rebuilding. By default it and `f_msy` are each replicate's own, with
            the biology and the fleets of the last real years. F is the sum of the fisheries'.
    """

    source: object
    recruits: Recruits = Recruits()
    changes: tuple[Change, ...] = ()
    sampling: tuple[Sampled, ...] = ()
    draws: bool = True
    past: Literal["real", "simulated"] = "real"
    b_limit: float | None = None
    b_msy: float | None = None
    f_msy: float | None = None

    def check(self) -> None:
        points = self.b_limit, self.b_msy, self.f_msy
        self.require([x is None or x > 0 for x in points], "a reference point must be above zero.")
