"""The two ways in which a catch becomes mortality. A cell is an age of a group of fish."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.estimation.parameters.component import Component
from jaxss.numerics.arrays import Known, choose
from jaxss.numerics.extremes import at_least
from jaxss.numerics.smooth import keep_positive, mean_survival, soft_cap

ByArea = Float[Array, "area cell"]
ByFleet = Float[Array, " fishery"]


class Season(NamedTuple):
    """The conditions under which the fisheries work during one time step."""

    natural: ByArea
    duration: Known
    dead: Float[Array, "fishery cell"]  # fish killed per fish and unit of F
    area: np.ndarray

    def fishing(self, f: ByFleet) -> ByArea:
        rates = f[:, None] * self.dead
        if len(self.natural) == 1:
            return rates.sum(axis=0, keepdims=True)
        return jnp.sum(self._members()[:, :, None] * rates, axis=1)

    def by_area(self, amounts: ByFleet) -> Float[Array, " area"]:
        return jnp.sum(self._members() * amounts, axis=1)

    def available(self, numbers: ByArea, per_fish: Float[Array, "fishery cell"]) -> ByFleet:
        local = numbers if len(numbers) == 1 else jnp.sum(self._members()[:, :, None] * numbers[:, None], axis=0)
        return jnp.sum(local * per_fish, axis=1)

    def _members(self) -> np.ndarray:
        return (np.arange(len(self.natural))[:, None] == self.area).astype(float)


class Demand(NamedTuple):
    """The catches to be taken. A fishery whose F is not solved has the given one."""

    landed: Float[Array, "fishery cell"]  # recorded catch per fish and unit of F
    catch: ByFleet
    solved: Known | bool
    given: ByFleet
    multiplier: ByFleet | float


class Harvest(NamedTuple):
    """The fishing of one time step."""

    f: ByFleet
    total_mortality: ByArea  # Z, per year
    penalty: Array | float = 0.0  # for catches that cannot be taken


class Fishing(Component):
    """A way of taking the catches in one time step."""

    label: ClassVar[str] = "F (per year)"
    catch_iterations: ClassVar[int] = 40  # for a forecast's F to give its catch
    free_part: ClassVar[float] = 0.95  # of the highest F, below which a forecast's is not capped

    @property
    def highest(self) -> float:
        raise NotImplementedError

    def solve(self, numbers: ByArea, season: Season, demand: Demand) -> Harvest:
        """The F that takes the catches from these numbers."""
        raise NotImplementedError

    def exposure(self, natural: Array, total: Array, duration: Known) -> Array:
        """Catch per fish at the start of the step, for unit F and selectivity."""
        raise NotImplementedError

    def steady(self, season: Season, f: ByFleet) -> tuple[ByArea, ByArea]:
        """Total mortality and exposure at equilibrium under a given F."""
        raise NotImplementedError

    def mortality(self, season: Season, f: ByFleet) -> ByArea:
        """Total mortality in one step under a given F."""
        return season.natural + season.fishing(f)

    def why_missed(self, rate: float, shortest_season: float) -> str:
        """For a fleet that did not take its catch, in a year with this F."""
        return (
            "The stock that the fleet selects is too small to give it: check the catch's units (tonnes, or "
            "thousands of fish), the selectivity, and the unfished recruitment with its bounds."
        )


class CatchEquation(Fishing):
    """F acts all through the season, and is found by solving Baranov's equation.

    Pope's approximation gives the first of `iterations` values. Each later one scales total
    mortality by the error in the total catch, and solves again. F saturates smoothly at `max_f`.
    """

    iterations: int = 4
    max_f: float = 3.0

    @property
    def highest(self) -> float:
        return self.max_f

    def check(self) -> None:
        self.require(1 <= self.iterations <= 100, "use from 1 to 100 iterations.")

    def why_missed(self, rate: float, shortest_season: float) -> str:
        too_small = super().why_missed(rate, shortest_season)
        if rate > 0.9 * self.max_f * shortest_season:
            return f"F stops at max_f, {self.max_f:g}. {too_small}"
        return f"{too_small} Or else {self.iterations} iterations are too few to solve for F."

    def exposure(self, natural: Array, total: Array, duration: Known) -> Array:
        return mean_survival(total * duration) * duration

    def steady(self, season: Season, f: ByFleet) -> tuple[ByArea, ByArea]:
        total = season.natural + season.fishing(f)
        return total, self.exposure(season.natural, total, season.duration)

    def solve(self, numbers: ByArea, season: Season, demand: Demand) -> Harvest:
        natural, duration = season.natural, season.duration
        if demand.solved is False:
            return Harvest(demand.given, natural + season.fishing(demand.given))
        catch = jnp.where(demand.solved, demand.catch, 0.0)

        def available(fishing: ByArea) -> ByFleet:
            exposed = numbers * self.exposure(natural, natural + fishing, duration)
            return demand.multiplier * season.available(exposed, demand.landed)

        def refine(f: ByFleet, _: None) -> tuple[ByFleet, None]:
            fishing = season.fishing(f)
            taken = jnp.where(demand.solved, f * available(fishing), 0.0)
            correction = season.by_area(catch) / (season.by_area(taken) + 1e-4)
            f = catch / (available(correction[:, None] * fishing) + 1e-4)
            return choose(demand.solved, soft_cap(f, 0.95 * self.max_f, self.max_f), demand.given), None

        middle = season.available(numbers * jnp.exp(-0.5 * duration * natural), demand.landed)
        harvest = soft_cap(catch / jnp.where(demand.solved, middle + 0.1 * catch, 1.0), 0.95, 0.95)
        f = choose(demand.solved, -jnp.log(1 - harvest) / duration, demand.given)
        # Recomputing an iteration for the gradient is faster than storing its intermediates.
        f, _ = jax.lax.scan(jax.checkpoint(refine, prevent_cse=False), f, length=self.iterations - 1)
        return Harvest(f, natural + season.fishing(f))


class Pope(Fishing):
    """The catch is taken at mid-season, and F is a harvest rate of at most `max_rate`."""

    label: ClassVar[str] = "Harvest rate"
    catch_iterations: ClassVar[int] = 1
    free_part: ClassVar[float] = 1.0
    max_rate: float = 0.9

    @property
    def highest(self) -> float:
        return self.max_rate

    def check(self) -> None:
        self.require(0.2 < self.max_rate < 1, "max_rate must lie between 0.2 and 1.")

    def exposure(self, natural: Array, total: Array, duration: Known) -> Array:
        return jnp.exp(-0.5 * duration * natural)

    def mortality(self, season: Season, f: ByFleet) -> ByArea:
        return season.natural - jnp.log(keep_positive(1 - season.fishing(f), 1e-3)[0]) / season.duration

    def steady(self, season: Season, f: ByFleet) -> tuple[ByArea, ByArea]:
        asked = season.fishing(f)
        high = at_least(asked, 0.2)
        ceiling = jax.nn.sigmoid(np.log(self.max_rate / (1 - self.max_rate)) * (high - 0.2) / (self.max_rate - 0.2))
        damping = 1 + jax.nn.sigmoid(40 * (high - self.max_rate)) * (ceiling / high - 1)
        damping = jnp.where(asked > 0.2, damping, 1.0)
        total = season.natural - jnp.log(1 - damping * asked) / season.duration
        return total, damping * self.exposure(season.natural, total, season.duration)

    def solve(self, numbers: ByArea, season: Season, demand: Demand) -> Harvest:
        middle = numbers * self.exposure(season.natural, season.natural, season.duration)
        asked = demand.catch / (demand.multiplier * season.available(middle, demand.landed) + 1e-7)
        spare, by_fleet = keep_positive(self.max_rate - choose(demand.solved, asked, demand.given), 1e-6)
        f = self.max_rate - spare
        spare, by_cell = keep_positive(self.max_rate - season.fishing(f) * middle / (middle + 1e-7), 1e-6)
        total = season.natural - jnp.log(1 - self.max_rate + spare) / season.duration
        return Harvest(f, total, by_fleet.sum() + by_cell.sum())
