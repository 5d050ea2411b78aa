"""Surplus production and delay-difference models (Walters and Martell, 2004, eq. 5.9 to 5.13)."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.numerics.extremes import between
from jaxss.numerics.smooth import keep_positive
from jaxss.stock.simpler.base import Arrays, SimplerModel, filled
from jaxss.stock.simpler.columns import require_observations, yearly
from jaxss.stock.simpler.concentrated import Concentrated, concentrated

_COLLAPSED = 0.01  # the least part of a stock that a year's catch leaves
_COLLAPSE_WEIGHT = 1e5
_Pair = tuple[Array, Array]


class _Path(NamedTuple):
    """A stock through its years, in the units of the catch."""

    biomass: Array  # at the start of each year, and after the last
    catch: Array
    penalty: Array
    mean_weight: Array | None = None


class BiomassModel(SimplerModel):
    """The table has `year`, `catch`, and an `index` or the `effort` that gives one. The index is `q * B ** beta`.

    Args:
        log_unfished: The log of the unfished biomass. Fields left out get a `Param` that suits the data.
        q: By default it takes its best value, and so does `sd`, the sd of the log.
        beta: Below 1, the index is hyperstable.
        conditioned_on: With "effort", the catch is predicted and fitted. With "rate", a column of that
            name gives the part caught each year, and catch and effort follow: this is for simulation.
        errors: "process" estimates yearly `deviations`, in units of `process_sd`, which `sd` equals
            by default. "state_space" integrates them out, and estimates both sds.
    """

    log_unfished: Quantity | None = None
    q: Quantity | None = None
    sd: Quantity | None = None
    beta: Quantity = 1.0
    conditioned_on: Literal["catch", "effort", "rate"] = "catch"
    errors: Literal["observation", "process", "state_space"] = "observation"
    process_sd: Quantity | None = None
    deviations: Param | None = None

    @property
    def _random(self) -> tuple[str, ...]:
        return (self.deviations.name or "deviations",) if self.errors == "state_space" and self.deviations else ()

    @property
    def _unfished(self) -> Array:
        return jnp.exp(filled(self.log_unfished))

    def _gappy(self) -> tuple[str, ...]:
        return ("index",)

    def arrays(self) -> Columns:
        if self.conditioned_on == "rate":
            data = yearly(self.table, ("rate",), self._gappy())
            self.table.require(self.table.numbers("rate") < 1, "a rate must be below 1.")
            return data | dict.fromkeys(("catch", "effort"), np.ones(len(self.table)))
        with_effort = "effort" in self.table or self.conditioned_on == "effort"
        data = yearly(self.table, ("catch", "effort")[: 1 + with_effort], self._gappy())
        if with_effort and "index" not in self.table and self.conditioned_on == "catch":
            fished = (data["catch"] > 0) & (data["effort"] > 0)
            data["index"] = np.where(fished, data["catch"] / np.where(fished, data["effort"], 1), np.nan)
        return data

    def check(self) -> None:
        data, by_effort = self.arrays(), self.conditioned_on == "effort"
        require_observations(self.table, data["catch"], "catch")
        require_observations(self.table, data["effort" if by_effort else "index"], "the index or effort")
        self.require(
            not by_effort or np.isnan(data["index"]).all(), "with effort, the catch is fitted. Leave out the index."
        )
        highest = np.log(data["catch"].max())
        start = np.log(max(10 * data["catch"].max(), 1.5 * data["catch"].sum()))
        self._default("log_unfished", Param(start, (highest, start + 6)))
        if by_effort or self.errors == "state_space":
            q = (data["catch"].sum() / data["effort"].sum() if by_effort else np.nanmax(data["index"])) / np.exp(start)
            self._default("q", Param(q, (0, np.inf)))
        if self.errors == "observation":
            self.require(self.process_sd is None and self.deviations is None, "for process errors, set errors.")
            return
        first, integrated = int(self.table.integers("year").min()), self.errors == "state_space"
        self._default("deviations", Param(np.zeros(len(self.table)), phase=2, first_label=first))
        self.require(
            self.deviations and np.shape(self.deviations.start) == (len(self.table),), "give a deviation for each year."
        )
        self._default("process_sd", Param(0.1, (1e-3, 2)) if integrated else 0.1)
        self.require(integrated or isinstance(self.process_sd, float), "to estimate process_sd, use 'state_space'.")
        self._default("sd", Param(0.2, (1e-3, 2)) if integrated else self.process_sd)

    def _path(self, data: Arrays) -> _Path:
        raise NotImplementedError

    def _msy(self) -> tuple[Array, Array]:
        """The harvest rate and the biomass."""
        raise NotImplementedError

    def _inputs(self, data: Arrays) -> tuple[Array, Array]:
        """By year: what drives the catch, and the multiplier that is the process error."""
        driver = data[self.conditioned_on]
        if self.deviations is None:
            return driver, jnp.ones(len(driver))
        return driver, jnp.exp(filled(self.process_sd) * filled(self.deviations))

    def _harvest(self, biomass: Array, driver: Array) -> tuple[Array, Array]:
        """The part that escapes, and a penalty for a catch that the stock cannot give."""
        by_effort = self.conditioned_on == "effort"
        rate = filled(self.q) * driver * biomass ** (self.beta - 1) if by_effort else driver
        return keep_positive(1 - (rate / biomass if self.conditioned_on == "catch" else rate), _COLLAPSED)

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        path = self._path(data)
        if self.conditioned_on == "effort":
            found = {"catch": concentrated(data["catch"], path.catch, q=1.0, sd=self.sd)}
        else:
            found = {"index": concentrated(data["index"], path.biomass[:-1] ** self.beta, q=self.q, sd=self.sd)}
        if self.conditioned_on == "rate":
            zero, follow = jnp.zeros(()), {"catch": path.catch, "effort": path.catch / found["index"].expected}
            found |= {name: Concentrated(zero, 0 * x, zero, zero, x) for name, x in follow.items()}
        return found

    def objective(self, data: Arrays) -> dict[str, Array]:
        terms = super().objective(data) | {"collapse": jnp.log1p(_COLLAPSE_WEIGHT * self._path(data).penalty) * 100}
        if self.deviations is None:
            return terms
        return terms | {"process": 0.5 * jnp.sum(filled(self.deviations) ** 2 + np.log(2 * np.pi))}

    def derived(self, data: Arrays) -> dict[str, Array]:
        """MSY with its rate and effort, and the stock by year."""
        path, (rate, biomass), unfished = self._path(data), self._msy(), self._unfished
        q = filled(self.q) if self.conditioned_on == "effort" else self.fitted(data)["index"].q
        rates = path.catch / path.biomass[:-1]
        return {
            "msy": rate * biomass,
            "msy_rate": rate,
            "msy_effort": rate * biomass ** (1 - self.beta) / q,
            "unfished_biomass": unfished,
            "biomass": path.biomass,
            "depletion": path.biomass / unfished,
            "harvest_rate": rates,
            "relative_rate": rates / rate,
        }

    def cautions(self, derived: Columns) -> list[str]:
        collapsed = derived["harvest_rate"] >= 1 - _COLLAPSED
        year = self.table.integers("year").min() + collapsed.argmax()
        return [f"The stock collapses: it cannot give the catch of {year}."] * bool(collapsed.any())


class Production(BiomassModel):
    """Production is `r * B * (1 - (B / K) ** shape) / shape`: Schaefer's at a shape of 1, Fox's at 0.

    Any other is Pella and Tomlinson's. See `BiomassModel` for the table and the other fields.
    """

    r: Quantity = Param(0.3, (0.005, 2.0))
    shape: Quantity = 1.0
    initial_depletion: Quantity = 1.0

    def _over_shape(self, function: Callable[[Array], Array], x: Array | float) -> Array:
        """`function(shape * x) / shape`, for one that is like the identity near zero."""
        tiny = jnp.abs(self.shape) < 1e-9
        shape = jnp.where(tiny, 1e-9 + self.shape - jax.lax.stop_gradient(self.shape), self.shape)
        return function(shape * x) / shape

    def _path(self, data: Arrays) -> _Path:
        unfished = self._unfished

        def year(biomass: Array, inputs: _Pair) -> tuple[Array, _Path]:
            escaped, penalty = self._harvest(biomass, inputs[0])
            growth = -self.r * self._over_shape(jnp.expm1, jnp.log(biomass / unfished))
            left, more = keep_positive(escaped + growth, _COLLAPSED)
            return biomass * left * inputs[1], _Path(biomass, biomass * (1 - escaped), penalty + more)

        last, years = jax.lax.scan(year, jnp.multiply(unfished, self.initial_depletion), self._inputs(data))
        return _Path(jnp.append(years.biomass, last), years.catch, years.penalty.sum())

    def _msy(self) -> tuple[Array, Array]:
        rate = jnp.divide(self.r, 1 + self.shape)
        return rate, self._unfished * jnp.exp(-self._over_shape(jnp.log1p, 1.0))


class DelayDifference(BiomassModel):
    """Deriso and Schnute's model, from an unfished stock, with the catch taken as the year begins.

    The table may have a column `mean_weight`. See `BiomassModel` for the other fields. Process errors
    multiply recruitment, which follows Beverton and Holt's curve.

    Args:
        alpha: Weight at the next age is `alpha + rho * weight`.
        recruit_age: The age from which all fish are caught and spawn. They then weigh `recruit_weight`.
        weight_sd: The sd of the log of a mean weight. By default it takes its best value.
    """

    mortality: Quantity = 0.2
    alpha: Quantity | None = None
    rho: Quantity | None = None
    recruit_weight: Quantity | None = None
    recruit_age: int = 2
    steepness: Quantity = Param(0.7, (0.21, 1.0))
    weight_sd: Quantity | None = None

    def _gappy(self) -> tuple[str, ...]:
        return "index", "mean_weight"

    def check(self) -> None:
        super().check()
        self.require(None not in (self.alpha, self.rho, self.recruit_weight), "give alpha, rho and recruit_weight.")
        self.require(1 <= self.recruit_age <= 100, "recruit_age must be from 1 to 100.")

    def _growth(self) -> tuple[Array, Array, Array]:
        return filled(self.alpha), filled(self.rho), filled(self.recruit_weight)

    def _per_recruit(self, rate: Array | float) -> Array:
        """The equilibrium biomass."""
        survival, (alpha, rho, weight) = jnp.exp(-self.mortality) * (1 - rate), self._growth()
        return (weight + survival * alpha / (1 - survival)) / (1 - survival * rho)

    def _path(self, data: Arrays) -> _Path:
        unfished, h, natural = self._unfished, self.steepness, jnp.exp(-self.mortality)
        r0, (alpha, rho, recruit_weight) = unfished / self._per_recruit(0.0), self._growth()

        def year(state: _Pair, inputs: _Pair) -> tuple[_Pair, tuple[Array, Array, Array, Array]]:
            recent, numbers = state  # biomass, the latest last
            (escaped, penalty), biomass, depletion = (
                self._harvest(recent[-1], inputs[0]),
                recent[-1],
                recent[0] / unfished,
            )
            recruits = r0 * 4 * h * depletion / (1 - h + (5 * h - 1) * depletion) * inputs[1]
            later = natural * escaped * (alpha * numbers + rho * biomass) + recruit_weight * recruits
            state = jnp.append(recent[1:], later), natural * escaped * numbers + recruits
            return state, (biomass, biomass * (1 - escaped), penalty, biomass / numbers)

        start = jnp.full(self.recruit_age, unfished), r0 / (1 - natural)
        (recent, _), (biomass, catch, penalty, weight) = jax.lax.scan(year, start, self._inputs(data))
        return _Path(jnp.append(biomass, recent[-1]), catch, penalty.sum(), weight)

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        weights = concentrated(data["mean_weight"], filled(self._path(data).mean_weight), q=1.0, sd=self.weight_sd)
        return super().fitted(data) | {"mean_weight": weights}

    def _msy(self) -> tuple[Array, Array]:
        def depletion(rate: Array) -> Array:
            spr = self._per_recruit(rate) / self._per_recruit(0.0)
            return (4 * self.steepness * spr + self.steepness - 1) / (5 * self.steepness - 1)

        grid, slope = jnp.linspace(0.001, 0.99, 200), jax.grad(lambda rate: rate * depletion(rate))
        rate = grid[jnp.argmax(grid * depletion(grid))]
        for _ in range(3):
            value, bend = jax.value_and_grad(slope)(rate)
            rate = jnp.where(bend < 0, between(rate - value / bend, 1e-4, 0.99), rate)
        return rate, self._unfished * depletion(rate)
