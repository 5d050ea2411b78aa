"""The three kinds of fleet: fisheries, surveys and predators."""

from typing import Literal

import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Quantity, with_fields
from jaxss.estimation.parameters.param import Param
from jaxss.stock.fleets.random_fishing import FAtAge
from jaxss.stock.fleets.retention import SortedBy
from jaxss.stock.fleets.selectivity import Selectivity
from jaxss.stock.quirks import FleetQuirks


class Fleet(Component, FleetQuirks):
    """Something that samples or kills fish.

    Args:
        selectivity: A curve in length. It multiplies `age_selectivity`. Both are 1 by default.
        data: Its indices, discards, compositions and mean sizes.
        retention: The part that is kept, as a curve in `sorted_by`. By default, all.
        discard_mortality: The part of the discards that dies. By default, all.
        categories: Market categories from the smallest up. Each curve in length is the part
            of the remaining catch that its category takes, and one more category takes the rest.
    """

    name: str
    selectivity: Selectivity | None = None
    age_selectivity: Selectivity | None = None
    data: tuple[Component, ...] = ()
    area: int = 1
    retention: Selectivity | None = None
    discard_mortality: Selectivity | None = None
    sorted_by: SortedBy = "length"
    categories: tuple[Selectivity, ...] = ()

    def check(self) -> None:
        self.require(self.name.strip(), "give it a name.")
        self.require(self.retention or not self.discard_mortality, "discard mortality needs retention.")


class Survey(Fleet):
    """A fleet that takes no catch. Its samples are taken at an instant."""


class Predator(Fleet):
    """Adds `rate` times its selectivity to natural mortality, times a multiplier by season.

    What it eats is fitted as `Discards`, and its rate as an `Index` of effort.
    """

    rate: Quantity = 0.0
    seasonal: tuple[Quantity, ...] = (1.0,)


class Fishery(Fleet):
    """A fleet that takes a catch. Its samples span the season.

    Args:
        catch: Retained catch, with columns `year` and `catch`, and optionally `season`, `sd`
            (of the log, 0.01 by default), `effort`, `solved` and `unknown`. A catch that is `unknown`
            is given as 0: the fleet fished, and the other data decide its `f`.
        units: Tonnes or thousands of fish.
        f: F as parameters, one for each row with a catch whose `solved` is not true, in order of
            time. A single value serves as the start of all. Until its phase, F is solved from
            the catch.
        log_catchability: With an `effort` column, F is effort times its exponential.
        multiplier: The recorded catch over the true.
        initial_f: F in each season of the initial equilibrium.
        initial_catch: The catch in each season of that equilibrium, with `initial_catch_sd`.
        bycatch: Whether the catch column only marks the times at which the fleet fishes.
        catch_weight: The weight of the catch likelihood, by phase.
        catch_distribution: SS3's adds a tenth of the catch to both sides of a lognormal, and has no constants. With
            "lognormal" the expected catch is the median, and with "lognormal_mean" the mean.
        f_at_age: F at age as random walks, in place of `f` and `age_selectivity`.
    """

    catch: Table | None = None
    units: Literal["weight", "numbers"] = "weight"
    f: Param | None = None
    log_catchability: Quantity | None = None
    multiplier: Quantity = 1.0
    initial_f: tuple[Quantity, ...] = ()
    initial_catch: tuple[float, ...] = ()
    initial_catch_sd: tuple[float, ...] = (0.01,)
    bycatch: bool = False
    catch_weight: tuple[float, ...] = (1.0,)
    initial_catch_weight: tuple[float, ...] = (1.0,)
    catch_distribution: Literal["ss3", "lognormal", "lognormal_mean"] = "ss3"
    f_at_age: FAtAge | None = None

    def check(self) -> None:
        super().check()
        self.require(self.initial_f or not any(self.initial_catch), "an initial catch needs an initial_f.")
        self.require(self.f is None or self.log_catchability is None, "give f or log_catchability, not both.")
        alone = all(x is None for x in (self.f, self.log_catchability, self.age_selectivity)) and not self.bycatch
        self.require(self.f_at_age is None or alone, "with f_at_age, give no f, effort, age_selectivity or bycatch.")
        if self.catch is None:
            self.require(self.f is None and self.log_catchability is None, "F needs a catch table.")
            plain = self.f_at_age is None or (isinstance(self.multiplier, float) and self.multiplier == 1)
            self.require(plain, "multiplier needs a catch table. To scale a catch at age, give it log_q.")
            return
        self.catch.allow_only(["year", "season", "catch", "sd", "effort", "solved", "unknown"])
        self.catch.require(self.catch.numbers("catch") >= 0, "a catch cannot be negative.")
        unknown = self.catch.flags("unknown", False)
        self.catch.require(~unknown | (self.catch.numbers("catch") == 0), "give an unknown catch as 0.")
        self.catch.require(~unknown | (self.f is not None), "an unknown catch needs F as parameters. Give f.")
        self.require(("effort" in self.catch) == (self.log_catchability is not None), "effort needs log_catchability.")
        if self.f is not None:
            count = int(self.rows_with_f().sum())
            if np.ndim(self.f.start) == 0:
                self.require(not self.f.varies, "f has a value for each time, so it cannot also vary.")
                object.__setattr__(self, "f", with_fields(self.f, start=np.full(count, self.f.start)))
            self.require(np.shape(self.f.start) == (count,), f"f needs {count} values, one for each catch.")

    def rows_with_f(self) -> np.ndarray:
        assert self.catch is not None
        fitted = (self.catch.numbers("catch") > 0) & ~self.catch.flags("solved", False)
        return fitted | self.catch.flags("unknown", False)
