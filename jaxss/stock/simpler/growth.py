"""Von Bertalanffy growth from samples of age and length, and from tags (Walters and Martell, 2004, box 5.2)."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array

from jaxss.base.plotting import BLUE, RED, band, panels
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.stock.simpler.base import Arrays, SimplerModel, filled
from jaxss.stock.simpler.concentrated import Concentrated, normal_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BINS = 2000


class AgeLengthGrowth(SimplerModel):
    """Growth from fish that a gear chose by size. The table has `age`, `length` and optionally `count`.

    Args:
        selective: Whether to estimate a logistic selectivity, of half at `l50` and 95 % at
            `l50 + width`. Without it, this is the plain fit, which such samples bias.
        mortality: With it, numbers fall with age at this rate: the full likelihood. By default the
            numbers at each age are free, and are concentrated out: the reduced likelihood.
        bin_width: The step to which lengths are rounded.
    """

    asymptote: Quantity | None = None
    k: Quantity = Param(0.25, (0.005, 5.0))
    age_zero: Quantity = Param(-0.2, (-5.0, 0.0))
    cv: Quantity = Param(0.12, (0.005, 1.0))
    selective: bool = True
    l50: Quantity | None = None
    width: Quantity | None = None
    mortality: Quantity | None = None
    bin_width: float = 1.0

    def arrays(self) -> Columns:
        table = self.table
        table.allow_only(["age", "length", "count"])
        age, length, count = table.numbers("age"), table.numbers("length"), table.numbers("count", 1.0)
        table.require(
            (age > 0) & (length > 0) & (count >= 0), "age and length must be above zero, and no count negative."
        )
        self.require(len(np.unique(age)) > 2, "give fish of three or more ages.")
        self.require(length.max() < self.bin_width * _MOST_BINS, f"raise bin_width, for at most {_MOST_BINS} bins.")
        # An age that is missing among whole ages is an age at which none were caught.
        ages = np.arange(age.min(), age.max() + 1) if np.all(np.diff(np.unique(age)) % 1 == 0) else np.unique(age)
        self.require(len(ages) <= _MOST_BINS, f"round the ages, to at most {_MOST_BINS} different ones.")
        lengths = self.bin_width * np.arange(1, int(1.5 * length.max() / self.bin_width) + 2)
        counts = np.zeros((len(ages), len(lengths)))
        column = np.maximum(np.round(length / self.bin_width).astype(int), 1) - 1
        np.add.at(counts, (np.searchsorted(ages, age - 1e-9), column), count)
        return {"counts": counts, "ages": ages, "lengths": lengths}

    def check(self) -> None:
        self.arrays()
        longest = self.table.numbers("length").max()
        self._default("asymptote", Param(0.9 * longest, (0.1 * longest, 5 * longest)))
        self.require(self.selective or (self.l50 is None and self.width is None), "l50 and width need selective.")
        if self.selective:
            self._default("l50", Param(0.4 * longest, (0.0, longest)))
            self._default("width", Param(0.15 * longest, (0.002 * longest, longest)))

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        data = self.arrays()
        return dict(list({"age": data["ages"], "length": data["lengths"]}.items())[: len(shape)])

    def derived(self, data: Arrays) -> dict[str, Array]:
        return {"mean_length": -filled(self.asymptote) * jnp.expm1(-self.k * (data["ages"] - self.age_zero))}

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        mean, counts = self.derived(data)["mean_length"][:, None], data["counts"]
        logs = jax.nn.log_softmax(-0.5 * ((data["lengths"] - mean) / (self.cv * mean)) ** 2)
        if self.selective:
            logs += jax.nn.log_sigmoid(np.log(19) * (data["lengths"] - filled(self.l50)) / filled(self.width))
        axis = 1 if self.mortality is None else None
        logs = logs if self.mortality is None else logs - self.mortality * data["ages"][:, None]
        logs -= logsumexp(logs, axis, keepdims=True)
        expected = jnp.exp(logs) * counts.sum(axis, keepdims=True)
        return {"counts": Concentrated(-jnp.sum(counts * logs), -counts * logs, jnp.ones(()), jnp.ones(()), expected)}

    def draw(
        self, observed: np.ndarray, expected: np.ndarray, sd: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        samples = expected if self.mortality is None else expected.reshape(1, -1)
        totals = samples.sum(axis=1)
        return random.multinomial(np.round(totals).astype(int), samples / (totals[:, None] + 1e-9)).reshape(
            expected.shape
        )

    def figure(self, fit: Fit) -> "Figure":
        data, mean, error = fit._problem.observations(), fit.results.mean_length, fit.errors.mean_length
        age, length = np.nonzero(data["counts"])
        with panels() as (figure, (ax,)):
            sizes = 40 * data["counts"][age, length] / data["counts"].max() + 2
            ax.scatter(data["ages"][age], data["lengths"][length], sizes, RED, lw=0, alpha=0.6, label="sampled")
            band(ax, mean.age, mean, mean - 1.96 * error, mean + 1.96 * error, color=BLUE, label="mean in the stock")
            ax.set(xlabel="Age (years)", ylabel="Length", ylim=(0, None))
        return figure


class TagGrowth(SimplerModel):
    """Growth from tagged fish. The table has the `length` at release, the `years` at liberty, and the `increment`.

    A fish's asymptote has the sd `spread`, and an increment also has a measuring `sd`. The asymptote is
    taken to be independent of the length at release, as in Fabens's method. That holds for young fish only.
    """

    asymptote: Quantity | None = None
    k: Quantity = Param(0.25, (0.005, 5.0))
    spread: Quantity = 0.0
    sd: Quantity | None = None

    def arrays(self) -> Columns:
        self.table.allow_only(["length", "years", "increment"])
        data = {name: self.table.numbers(name) for name in ("length", "years", "increment")}
        self.table.require((data["length"] > 0) & (data["years"] > 0), "length and years must be above zero.")
        return data

    def check(self) -> None:
        data = self.arrays()
        self.require(len(self.table) > 2, "give three or more fish.")
        self.require(self.sd is not None or self.spread == 0, "with a spread, give the sd too.")
        longest = np.max(data["length"] + np.maximum(data["increment"], 0))
        self._default("asymptote", Param(longest, (0.1 * longest, 5 * longest)))

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        return {"fish": 1 + np.arange(shape[0])} if shape else {}

    def derived(self, data: Arrays) -> dict[str, Array]:
        return {"first_growth_rate": filled(self.asymptote) * self.k}

    def fitted(self, data: Arrays) -> dict[str, Concentrated]:
        progress = -jnp.expm1(-self.k * data["years"])
        expected = (filled(self.asymptote) - data["length"]) * progress
        sd = None if self.sd is None else jnp.sqrt((self.spread * progress) ** 2 + self.sd**2)
        pointwise, sd = normal_fit(data["increment"] - expected, np.ones(len(expected), bool), sd)
        return {"increment": Concentrated(pointwise.sum(), pointwise, jnp.ones(()), sd, expected)}

    def draw(
        self, observed: np.ndarray, expected: np.ndarray, sd: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        return random.normal(expected, sd)

    def figure(self, fit: Fit) -> "Figure":
        table = fit.tables["increment"]
        with panels() as (figure, (ax,)):
            ax.plot(table.expected, table.observed, "o", color=RED, ms=3)
            ax.plot(table.expected, table.expected, color=BLUE, ls="-")
            ax.set(xlabel="Fitted increment", ylabel="Observed increment")
        return figure
