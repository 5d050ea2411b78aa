"""Surplus production in continuous time, with errors in biomass, F, catch and indices (Pedersen and Berg, 2017)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.correlation import standard_nll
from jaxss.estimation.parameters.param import Param
from jaxss.stock.simpler.base import Arrays, SimplerModel, filled
from jaxss.stock.simpler.columns import require_observations, yearly
from jaxss.stock.simpler.concentrated import Concentrated, concentrated

_Prior = tuple[float, float] | None
_LOG_SD = Param(np.log(0.2), (-9.0, 3.0))
_WIDE_START = (-0.2234, 10.0)  # SPiCT's, about 0.8


class _Msy(NamedTuple):
    """In the units of the catch, with F per year."""

    catch: Array
    biomass: Array
    f: Array


def _normal_nll(x: Array, mean: Array | float, sd: Array | float) -> Array:
    return jnp.sum(standard_nll((x - mean) / sd) + jnp.log(sd))


class ContinuousProduction(SimplerModel):
    """SPiCT's model: Pella and Tomlinson's production, with log biomass and log F as random effects.

    The table has `year`, `catch`, and any number of columns whose names start with `index`. Any cell may be blank.
    Fields that are left out get a `Param` that suits the data. A prior is the mean and sd of a normal density, and
    None leaves it out. The defaults are SPiCT's.

    Args:
        steps: Euler steps in a year.
        timing: The part of the year at which the indices are seen: one value, or one for each.
        log_msy: The log of the deterministic MSY. `log_unfished` is that of K.
        log_shape: The log of n, which is 2 for Schaefer's curve and 1 for Fox's.
        log_q: For each index, as is `log_index_sd`.
        log_process_sd: The log of the sd of log biomass over a year. `log_f_sd` is the same for log F.
        shape_prior: On `log_shape`.
        index_ratio_prior: On the log of each index's sd over the process sd.
        catch_ratio_prior: On the log of the catch's sd over F's.
        depletion_prior: On the log of the first biomass over K. `first_f_prior` is on the first log F.
        r_prior: On the log of the intrinsic rate of growth.
        indices: The columns that are indices. By default, those whose names start with `index`.
        stochastic: Whether MSY allows for the process error. The formulas hold only where n is above 1.
    """

    steps: int = 16
    timing: tuple[float, ...] = (0.0,)
    log_msy: Quantity | None = None
    log_unfished: Quantity | None = None
    log_shape: Quantity = Param(np.log(2), (-4.0, 4.0))
    log_q: tuple[Quantity, ...] = ()
    log_process_sd: Quantity = _LOG_SD
    log_f_sd: Quantity = _LOG_SD
    log_catch_sd: Quantity = _LOG_SD
    log_index_sd: tuple[Quantity, ...] = ()
    shape_prior: _Prior = (np.log(2), 2.0)
    index_ratio_prior: _Prior = (0.0, 2.0)
    catch_ratio_prior: _Prior = (0.0, 2.0)
    depletion_prior: _Prior = _WIDE_START
    first_f_prior: _Prior = _WIDE_START
    r_prior: _Prior = None
    stochastic: bool = True
    log_biomass: Param | None = None
    log_f: Param | None = None
    indices: tuple[str, ...] = ()

    @property
    def _random(self) -> tuple[str, ...]:
        return tuple(getattr(self, name).name or name for name in ("log_biomass", "log_f"))

    def arrays(self) -> Columns:
        return yearly(self.table, (), ("catch", *self.indices))

    def check(self) -> None:
        if not self.indices:
            object.__setattr__(self, "indices", tuple(name for name in self.table.columns if name.startswith("index")))
        count, data = len(self.indices), self.arrays()
        self.require(count, "the table needs a column whose name starts with index.")
        for name, values in data.items():
            require_observations(self.table, values, name)
        self.require(1 <= self.steps <= 128, "steps must be from 1 to 128.")
        self.require(len(self.timing) in (1, count), "give one timing, or one for each index.")
        self.require([0 <= time < 1 for time in self.timing], "a timing must be at least 0 and below 1.")
        priors = [value for name, value in vars(self).items() if name.endswith("_prior") and value]
        self.require([sd > 0 for _, sd in priors], "a prior's sd must be above zero.")
        unfished, points = np.log(4 * np.nanmax(data["catch"])), len(self.table) * self.steps
        self._default("log_msy", Param(np.log(np.nanmean(data["catch"]))))
        self._default("log_unfished", Param(unfished))
        self._default("log_biomass", Param(np.full(points + 1, unfished + np.log(0.5))))
        self._default("log_f", Param(np.full(points, np.log(2 * np.nanmean(data["catch"])) - unfished)))
        if not self.log_q:
            starts = [np.log(np.nanmax(data[name])) - unfished for name in self.indices]
            object.__setattr__(self, "log_q", tuple(map(Param, starts)))
        object.__setattr__(self, "log_index_sd", self.log_index_sd or (_LOG_SD,) * count)
        self.require(len(self.log_q) == len(self.log_index_sd) == count, "give log_q and log_index_sd for each index.")
        shapes = [param and np.shape(param.start) for param in (self.log_biomass, self.log_f)]
        self.require(shapes == [(points + 1,), (points,)], "log_biomass and log_f do not suit the steps. Remove them.")

    def _log_r(self) -> Array:
        return filled(self.log_msy) - filled(self.log_unfished) + jnp.exp(self.log_shape) * self._log_ratio()

    def _excess(self) -> Array:
        """n - 1, kept off zero, where the curve is Fox's."""
        excess = jnp.expm1(self.log_shape)
        return jnp.where(jnp.abs(excess) < 1e-9, 1e-9 + excess - jax.lax.stop_gradient(excess), excess)

    def _log_ratio(self) -> Array:
        """Of K over the deterministic biomass at MSY."""
        return jnp.log1p(self._excess()) / self._excess()

    def _next(self, log_biomass: Array, log_f: Array) -> Array:
        """The expected log biomass one step later."""
        depletion = log_biomass - filled(self.log_unfished)
        growth = -jnp.exp(self._log_r()) * jnp.expm1(self._excess() * depletion) / self._excess()
        return log_biomass + (growth - jnp.exp(log_f) - 0.5 * jnp.exp(2 * self.log_process_sd)) / self.steps

    def _step_sds(self) -> tuple[Array, Array]:
        """Of log biomass and of log F."""
        return jnp.exp(self.log_process_sd) / self.steps**0.5, jnp.exp(self.log_f_sd) / self.steps**0.5

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        biomass, f = (jnp.exp(x).reshape(-1, self.steps) for x in (filled(self.log_biomass)[:-1], filled(self.log_f)))
        found = {"catch": concentrated(data["catch"], (f * biomass).mean(axis=1), q=1.0, sd=jnp.exp(self.log_catch_sd))}
        steps = (np.broadcast_to(self.timing, len(self.indices)) * self.steps + 1e-9).astype(int)
        for name, step, log_q, log_sd in zip(self.indices, steps, self.log_q, self.log_index_sd, strict=True):
            found[name] = concentrated(data[name], biomass[:, step], q=jnp.exp(log_q), sd=jnp.exp(log_sd))
        return found

    def objective(self, data: Arrays) -> dict[str, Array]:
        log_biomass, log_f, (biomass_sd, f_sd) = filled(self.log_biomass), filled(self.log_f), self._step_sds()
        priors = [
            (self.shape_prior, self.log_shape),
            (self.index_ratio_prior, jnp.asarray(self.log_index_sd) - self.log_process_sd),
            (self.catch_ratio_prior, self.log_catch_sd - self.log_f_sd),
            (self.depletion_prior, log_biomass[0] - filled(self.log_unfished)),
            (self.first_f_prior, log_f[0]),
            (self.r_prior, self._log_r()),
        ]
        return super().objective(data) | {
            "process": _normal_nll(log_biomass[1:], self._next(log_biomass[:-1], log_f), biomass_sd),
            "fishing": _normal_nll(log_f[1:], log_f[:-1], f_sd),
            "priors": sum((_normal_nll(jnp.asarray(x), *prior) for prior, x in priors if prior), jnp.zeros(())),
        }

    def _msy(self) -> _Msy:
        """With process error, by Bordet and Rivest's (2014) approximation."""
        catch, biomass = jnp.exp(filled(self.log_msy)), jnp.exp(filled(self.log_unfished) - self._log_ratio())
        f, excess = catch / biomass, self._excess()
        variance = jnp.where(self.stochastic & (excess > 1e-6), jnp.exp(2 * self.log_process_sd), 0.0)
        return _Msy(
            catch * (1 - 0.5 * (excess + 1) * variance / (f * (2 - f))),
            biomass * (1 - (1 + 0.5 * f * (excess - 1)) * variance / (f * (2 - f) ** 2)),
            f - excess * (1 - f) * variance / (2 - f) ** 2,
        )

    def derived(self, data: Arrays) -> dict[str, Array]:
        """Biomass as each year starts and after the last, each year's mean F, and both over their values at MSY."""
        msy, unfished = self._msy(), jnp.exp(filled(self.log_unfished))
        biomass = jnp.exp(filled(self.log_biomass)[:: self.steps])
        f = jnp.exp(filled(self.log_f)).reshape(-1, self.steps).mean(axis=1)
        return {
            "msy": msy.catch,
            "msy_biomass": msy.biomass,
            "msy_f": msy.f,
            "unfished_biomass": unfished,
            "r": jnp.exp(self._log_r()),
            "biomass": biomass,
            "depletion": biomass / unfished,
            "f": f,
            "relative_biomass": biomass / msy.biomass,
            "relative_f": f / msy.f,
        }

    def cautions(self, derived: Columns) -> list[str]:
        impossible = min(derived["msy"], derived["msy_biomass"], derived["msy_f"]) <= 0
        return ["The process error is too large for the stochastic MSY. Set stochastic to false."] * bool(impossible)

    def simulate_process(self, data: Arrays, random: np.random.Generator) -> Columns:
        """New paths of log biomass and log F, from their first values."""
        log_f, (biomass_sd, f_sd) = filled(self.log_f), self._step_sds()
        log_f = log_f[0] + jnp.append(0.0, jnp.cumsum(f_sd * random.standard_normal(len(log_f) - 1)))

        def step(log_biomass: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            return (self._next(log_biomass, now[0]) + now[1],) * 2

        first = filled(self.log_biomass)[0]
        later = jax.lax.scan(step, first, (log_f, biomass_sd * random.standard_normal(len(log_f))))[1]
        return {"log_biomass": np.append(first, later), "log_f": np.asarray(log_f)}
