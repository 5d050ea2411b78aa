"""Two classical regressions on catch per effort (Walters and Martell, 2004, chapter 5)."""

from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.base.plotting import BLUE, RED, panels
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.stock.simpler.base import Arrays, SimplerModel, filled
from jaxss.stock.simpler.columns import require_observations, yearly
from jaxss.stock.simpler.concentrated import Concentrated, concentrated, normal_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Leslie(SimplerModel):
    """Depletion of a closed stock (eq. 5.1, 5.2), with lognormal errors.

    The table has `period`, `catch`, and the `index` at the period's start.

    Args:
        log_left: The log of what is left after the last catch.
        q: By default it takes its best value, and so does `sd`.
    """

    size: ClassVar[tuple[str, str]] = ("abundance", "Abundance")
    time: ClassVar[str] = "period"
    log_left: Quantity | None = None
    q: Quantity | None = None
    sd: Quantity | None = None

    def arrays(self) -> Columns:
        return yearly(self.table, ("catch",), ("index",), "period")

    def check(self) -> None:
        data = self.arrays()
        for name in ("catch", "index"):
            require_observations(self.table, data[name], name)
        removed = np.log(data["catch"].sum())
        self._default("log_left", Param(removed, (removed - 9, removed + 9)))

    def _abundance(self, data: Arrays) -> Array:
        return jnp.exp(filled(self.log_left)) + jnp.append(jnp.cumsum(data["catch"][::-1])[::-1], 0.0)

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        return {"index": concentrated(data["index"], self._abundance(data)[:-1], q=self.q, sd=self.sd)}

    def derived(self, data: Arrays) -> dict[str, Array]:
        abundance = self._abundance(data)
        return {"initial": abundance[0], "q": self.fitted(data)["index"].q, "abundance": abundance}


class Gulland(SimplerModel):
    """The regression of an `index` on `effort` by `year`, which takes each year for an equilibrium.

    It is here to show how it misleads. The line has the `intercept`, and reaches zero at `limit`.
    """

    intercept: Quantity | None = None
    limit: Quantity | None = None

    def arrays(self) -> Columns:
        return yearly(self.table, ("effort",), ("index", "catch"))

    def check(self) -> None:
        data = self.arrays()
        for name, column in (("intercept", "index"), ("limit", "effort")):
            require_observations(self.table, data[column], column)
            self._default(name, Param(1.5 * np.nanmax(data[column]), (0, np.inf)))

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        expected, present = filled(self.intercept) * (1 - data["effort"] / filled(self.limit)), data["index"] > 0
        mean = jnp.nanmean(data["index"])
        pointwise, sd = normal_fit((jnp.nan_to_num(data["index"]) - expected) / mean, present)
        pointwise += present * jnp.log(mean)
        return {"index": Concentrated(pointwise.sum(), pointwise, jnp.ones(()), sd * mean, expected)}

    def draw(
        self, observed: np.ndarray, expected: np.ndarray, sd: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        return random.normal(expected, sd)

    def derived(self, data: Arrays) -> dict[str, Array]:
        best = filled(self.limit) / 2
        return {"msy": filled(self.intercept) * best / 2, "msy_effort": best, "relative_rate": data["effort"] / best}

    def cautions(self, derived: Columns) -> list[str]:
        return ["This assumes equilibrium. While a fishery grows it overstates MSY and its effort: set no quota by it."]

    def figure(self, fit: Fit) -> "Figure":
        data = fit._problem.observations()
        with panels() as (figure, (ax,)):
            ax.plot(data["effort"], data["index"], "o", color=RED, ms=4, label="observed")
            ax.plot(data["effort"], fit._report.details["expected.index"], color=BLUE, label="fitted")
            ax.set(xlabel="Effort", ylabel="Index", ylim=(0, None))
        return figure
