"""Three analyses of catch at age. Their tables have `year`, and a column of numbers for each age."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.numerics.extremes import at_least
from jaxss.stock.simpler.base import Arrays, SimplerModel, filled
from jaxss.stock.simpler.columns import at_age, require_observations, yearly
from jaxss.stock.simpler.concentrated import Concentrated, concentrated, normal_fit

_LOG_RANGE = 12.0


def _logs(start: np.ndarray, first_label: int = 0) -> Param:
    return Param(start, (start.min() - _LOG_RANGE, start.max() + _LOG_RANGE), first_label=first_label)


class _AgeStructured(SimplerModel):
    """What the analyses of numbers at age share: M per year, and weights by age."""

    mortality: Quantity = 0.2
    weights: tuple[float, ...] = (1.0,)

    def check(self) -> None:
        self.require(len(self.weights) in (1, at_age(self.table).shape[1]), "give a weight for each age.")

    def _sizes(self, numbers: Array) -> dict[str, Array]:
        return {
            "numbers": numbers,
            "recruits": numbers[:, 0],
            "biomass": jnp.sum(numbers * np.array(self.weights), axis=1),
        }


class Vpa(_AgeStructured):
    """Virtual population analysis (Walters and Martell, 2004, eq. 5.14 to 5.17), with no plus group.

    It is tuned to a column `index` of biomass, to `indices` of numbers by year and age, or to both.
    The oldest age has the harvest rate of the two before it.

    Args:
        weights: By age, for the biomass.
        terminal_rate: The last year's harvest rate of fully vulnerable fish.
        young: The last year's vulnerabilities of the youngest ages. Older ages are fully vulnerable.
    """

    indices: Table | None = None
    terminal_rate: Quantity = Param(0.2, (0.001, 0.95))
    young: tuple[Quantity, ...] = ()

    def arrays(self) -> Columns:
        catch, index = at_age(self.table), yearly(self.table, (), ("index",))["index"]
        self.table.require(
            ~np.isnan(self.table.matrix(self.table.numbered_columns().values(), np.nan)).any(axis=1),
            "a catch is blank. Fill it in.",
        )
        indices = np.full(catch.shape, np.nan)
        if (table := self.indices) is not None:
            ages, columns = list(self.table.numbered_columns()), table.numbered_columns()
            table.allow_only(["year", *(name for age, name in columns.items() if age in ages)])
            row = table.integers("year") - self.table.integers("year").min()
            table.require(
                (row >= 0) & (row < len(catch)) & (np.bincount(np.abs(row))[np.abs(row)] == 1),
                "give each of the catch's years once at most.",
            )
            for age, name in columns.items():
                table.require(~(table.numbers(name, np.nan) <= 0), "an index must be above zero, or blank.")
                indices[row, ages.index(age)] = table.numbers(name, np.nan)
        return {"catch": catch, "index": index, "indices": indices}

    def check(self) -> None:
        super().check()
        data = self.arrays()
        require_observations(self.table, np.append(data["index"], data["indices"]), "an index")
        self.require(len(self.young) <= data["catch"].shape[1] - 2, "leave two ages or more fully vulnerable.")
        self.require(data["catch"][-1].any(), "the last year has no catch, so its rate says nothing. Leave it out.")

    def _numbers(self, data: Arrays) -> Array:
        catch = data["catch"] + 1e-9 * data["catch"].max()  # a cohort that was never caught stays finite

        def year(later: Array, catch: Array) -> tuple[Array, Array]:
            younger = later[1:] * jnp.exp(self.mortality) + catch[:-1]
            oldest = catch[-1] * younger[-2:].sum() / at_least(catch[-3:-1].sum(), 1e-3 * younger[-2:].sum())
            return (jnp.append(younger, oldest),) * 2

        vulnerability = jnp.append(jnp.array(self.young), jnp.ones(catch.shape[1] - len(self.young)))
        last = catch[-1] / (vulnerability * self.terminal_rate)
        return jnp.vstack([jax.lax.scan(year, last, catch[:-1], reverse=True)[1], last])

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        sizes = self._sizes(self._numbers(data))
        return {
            "index": concentrated(data["index"], sizes["biomass"]),
            "indices": concentrated(data["indices"], sizes["numbers"]),
        }

    def derived(self, data: Arrays) -> dict[str, Array]:
        """Numbers, recruits, biomass, the harvest rate and vulnerability."""
        numbers = self._numbers(data)
        rates = data["catch"] / numbers
        full = rates[:, len(self.young) :].mean(axis=1)
        return self._sizes(numbers) | {"harvest_rate": full, "vulnerability": rates / (full[:, None] + 1e-12)}

    def cautions(self, derived: Columns) -> list[str]:
        empty = (at_age(self.table)[-1] == 0).any()
        return ["An age has no catch in the last year, so its cohort is taken to be gone."] * bool(empty)


class Cagean(_AgeStructured):
    """Separable F with lognormal catch at age. Zeros and blanks are left out.

    It is tuned to a column `f` of full F, or to one of `effort`, whose squared log residuals have
    the weight `tuning`. The arrays of logs get `Param`s by default.

    Args:
        breaks: The first year of each block of selectivity after the first.
        full_ages: The age whose selectivity is 1: one for all the blocks, or one for each.
    """

    breaks: tuple[int, ...] = ()
    full_ages: tuple[int, ...] = ()
    plus_group: bool = True
    tuning: float = 1.0
    log_recruits: Param | None = None
    log_initial: Param | None = None
    log_f: Param | None = None
    log_selectivity: Param | None = None

    def arrays(self) -> Columns:
        catch, data = at_age(self.table), yearly(self.table, (), ("f", "effort"))
        years, ages = (np.array(list(x)) for x in self.axes("", catch.shape).values())
        self.require(("f" in self.table) != ("effort" in self.table), "give a column of f or one of effort.")
        self.require(
            np.diff([years[0], *self.breaks, years[-1] + 1]) > 0, "put the breaks in order, after the first year."
        )
        counted = len(self.full_ages) in (1, len(self.breaks) + 1) and set(self.full_ages) <= set(ages)
        self.require(counted, "give full_ages: one of the table's ages, or one for each block.")
        full = np.broadcast_to(self.full_ages, len(self.breaks) + 1)[:, None] - ages[0]
        column = np.arange(len(ages))
        # From each year and age to its place among the selectivities, where 0 is the full age's.
        places = np.where(
            column == full, 0, 1 + np.arange(len(full))[:, None] * (len(ages) - 1) + column - (column > full)
        )
        name = "f" if "f" in self.table else "effort"
        return {
            "catch": np.where(catch > 0, catch, np.nan),
            name: data[name],
            "places": places[np.searchsorted(self.breaks, years, "right")],
        }

    def check(self) -> None:
        super().check()
        data = self.arrays()
        require_observations(self.table, data["catch"], "the catch")
        require_observations(self.table, data["f" if "f" in data else "effort"], "f or effort")
        (years, ages), axes = data["catch"].shape, self.axes("", data["catch"].shape)
        f = np.nanmean(data["f"]) if "f" in data else 0.2
        typical = np.log(np.nansum(data["catch"], axis=0) / years / f + 1e-3 * np.nanmean(data["catch"]))
        self._default("log_recruits", _logs(np.full(years, typical.max()), axes["year"][0]))
        self._default("log_initial", _logs(np.maximum.accumulate(typical[::-1])[::-1][1:], axes["age"][1]))
        self._default("log_f", _logs(np.full(years, np.log(f)), axes["year"][0]))
        self._default("log_selectivity", _logs(np.zeros((len(self.breaks) + 1, ages - 1))))
        shapes = [
            p and np.shape(p.start) for p in (self.log_recruits, self.log_initial, self.log_f, self.log_selectivity)
        ]
        self.require(
            shapes == [(years,), (ages - 1,), (years,), (len(self.breaks) + 1, ages - 1)],
            "an array of logs has the wrong shape.",
        )

    def _stock(self, data: Arrays) -> tuple[Array, Array]:
        """Numbers and F, by year and age."""
        f = jnp.exp(filled(self.log_f)[:, None] + jnp.append(0.0, filled(self.log_selectivity))[data["places"]])

        def year(older: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            numbers = jnp.append(inputs[0], older)
            left = numbers * jnp.exp(-self.mortality - inputs[1])
            return left[:-1].at[-1].add(self.plus_group * left[-1]), numbers

        return jax.lax.scan(year, jnp.exp(filled(self.log_initial)), (jnp.exp(filled(self.log_recruits)), f))[1], f

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        (numbers, f), name = self._stock(data), "f" if "f" in data else "effort"
        catch = numbers * f / (f + self.mortality) * -jnp.expm1(-f - self.mortality)
        tuned = concentrated(data[name], jnp.exp(filled(self.log_f)), q=1.0 if name == "f" else None, sd=1.0)
        observed, expected = jnp.append(data["catch"], data[name]), jnp.append(catch, tuned.expected)
        scale = np.append(np.ones(catch.size), np.full(len(catch), np.sqrt(self.tuning)))
        nll, sd = normal_fit(scale * jnp.log(jnp.where(observed > 0, observed, 1.0) / expected), observed > 0)
        of_catch, of_f = nll[: catch.size].reshape(catch.shape), nll[catch.size :]
        return {
            "catch": Concentrated(of_catch.sum(), of_catch, jnp.ones(()), sd, catch),
            name: tuned._replace(nll=of_f.sum(), pointwise=of_f, sd=sd / np.sqrt(self.tuning)),
        }

    def derived(self, data: Arrays) -> dict[str, Array]:
        (numbers, f), full = self._stock(data), jnp.exp(filled(self.log_f))
        residuals = jnp.log(jnp.where(data["catch"] > 0, data["catch"], 1.0) / self.fitted(data)["catch"].expected)
        squares = jnp.sum((data["catch"] > 0) * residuals**2)
        return self._sizes(numbers) | {"f": full, "selectivity": f / full[:, None], "residual_squares": squares}


class Multiplicative(SimplerModel):
    """Shepherd and Nicholson's log catch as effects of age, year and year class. Leave out a plus group.

    The data cannot tell a trend in one effect from trends in the others, so that of the year effects
    is set to `trend`, in logs per year. Recruits are relative. Zeros and blanks are left out.
    """

    size: ClassVar[tuple[str, str]] = ("recruits", "Relative recruitment")
    trend: Quantity = 0.0
    age_effects: Param | None = None
    year_bends: Param | None = None
    class_effects: Param | None = None

    def arrays(self) -> Columns:
        catch = at_age(self.table)
        self.table.allow_only(["year", *self.table.numbered_columns().values()])
        return {"catch": np.where(catch > 0, catch, np.nan)}

    def check(self) -> None:
        catch = self.arrays()["catch"]
        require_observations(self.table, catch, "the catch")
        axes, typical = self.axes("", catch.shape), np.nansum(catch, axis=0) / len(catch) + 1e-6 * np.nanmean(catch)
        self._default("age_effects", Param(np.log(typical), first_label=axes["age"][0]))
        self._default("year_bends", Param(np.zeros(len(catch) - 2)))
        oldest = axes["year"][0] - axes["age"][-1]
        self._default("class_effects", Param(np.zeros(sum(catch.shape) - 1), sum_to_zero=True, first_label=oldest))

    def _year_effects(self, years: int) -> Array:
        time = np.arange(years) - (years - 1) / 2
        bends = np.linalg.qr(np.column_stack([np.ones(years), time]), "complete")[0][:, 2:]
        return self.trend * time + bends @ filled(self.year_bends)

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        years, ages = data["catch"].shape
        born = np.subtract.outer(np.arange(years), np.arange(ages)) + ages - 1
        logs = filled(self.age_effects) + self._year_effects(years)[:, None] + filled(self.class_effects)[born]
        return {"catch": concentrated(data["catch"], jnp.exp(logs), q=1.0)}

    def derived(self, data: Arrays) -> dict[str, Array]:
        years = len(data["catch"])
        return {
            "recruits": jnp.exp(filled(self.class_effects)[-years:]),
            "relative_f": jnp.exp(self._year_effects(years)),
        }
