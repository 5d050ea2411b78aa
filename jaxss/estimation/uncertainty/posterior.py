"""`Posterior`: draws of the parameters, and all that follows from each."""

import html
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import PyTree

from jaxss.base.plotting import panels
from jaxss.estimation.inference.labels import Variables, distinct_axes
from jaxss.estimation.inference.problem import Columns, Problem
from jaxss.estimation.inference.result import dataset
from jaxss.estimation.inference.verdict import listed
from jaxss.estimation.uncertainty.mixing import R_HAT, SAMPLE_SIZE, mixing
from jaxss.estimation.uncertainty.nuts import MAX_DEPTH

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

_DIVERGENT = 0.01
_KINDS = {"diverging": bool, "n_steps": int}  # as ArviZ expects


class Posterior:
    """What `sample` and `resample` return.

    Attributes:
        seed: What repeats it.
    """

    def __init__(
        self,
        problem: Problem,
        values: np.ndarray,
        groups: dict[str, Columns],
        seed: int,
        cautions: tuple[str, ...] = (),
    ) -> None:
        """The values and the groups' arrays go by chain and draw."""
        self._problem, self._layout, self._draws, self.seed = problem, problem.layout, values, seed
        statistics: Columns = {name: x.astype(_KINDS.get(name, float)) for name, x in groups["sample_stats"].items()}
        self._groups, self._cautions = groups | {"sample_stats": statistics}, cautions

    @property
    def model(self) -> PyTree:
        """The model that was sampled."""
        return self._layout.tree

    @property
    def _values(self) -> np.ndarray:
        """Every parameter, with the chains end to end."""
        estimated, layout = self._draws.reshape(-1, self._layout.count), self._layout
        return np.hstack([estimated, np.tile(layout.start[layout.count :], (len(estimated), 1))])

    @property
    def draws(self) -> "pd.DataFrame":
        """The estimated parameters, by chain and draw."""
        import pandas as pd

        index = pd.MultiIndex.from_product(list(map(range, self._draws.shape[:2])), names=["chain", "draw"])
        return pd.DataFrame(self._values[:, : self._layout.count], index, self._layout.labels[: self._layout.count])

    @cached_property
    def parameters(self) -> "pd.DataFrame":
        """Mean, sd, quantiles, R-hat and effective sample sizes, by name."""
        summary = self.draws.describe([0.025, 0.5, 0.975]).T[["mean", "std", "2.5%", "50%", "97.5%"]]
        chained = "diverging" in self._groups["sample_stats"]
        return (
            summary.rename(columns={"std": "sd"}).assign(**mixing(self._draws) if chained else {}).rename_axis("name")
        )

    @cached_property
    def results(self) -> "xr.Dataset":
        """The derived quantities, reference points and forecasts of each draw."""
        return dataset(self._problem, self._groups["posterior"], ("chain", "draw"))

    @property
    def checks(self) -> "pd.Series":
        """By source: how often data simulated from a draw fit it worse than the real data do."""
        import pandas as pd

        return pd.Series({name: worse.mean() for name, worse in self._groups["predictive_checks"].items()}, dtype=float)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the draws, and then where they disagree with the fit."""
        return self._sampling_faults + self._cautions

    @cached_property
    def _sampling_faults(self) -> tuple[str, ...]:
        statistics, table, found = self._groups["sample_stats"], self.parameters, []
        if "diverging" not in statistics:
            size = float(statistics["effective_size"].flat[0])
            few = f"The weights amount to {size:.0f} draws, too few to rely on. Use more proposals, or sample."
            return (few,) if size < SAMPLE_SIZE else ()
        if len(apart := table.r_hat[~(table.r_hat < R_HAT)].sort_values(ascending=False).index):
            found.append(f"The chains disagree (R-hat of {R_HAT} or more) on {listed(list(apart))}. Take more draws.")
        if len(slow := table.ess_bulk[~(table.ess_bulk > SAMPLE_SIZE)].sort_values().index):
            found.append(f"There are under {SAMPLE_SIZE} effective draws of {listed(list(slow))}. Take more draws.")
        if (diverged := statistics["diverging"].ravel() > 0).mean() >= _DIVERGENT:
            shift = (self.draws[diverged].mean() - table["mean"]).abs().div(table.sd.values).nlargest(3)
            found.append(
                f"{diverged.mean():.1%} of the transitions diverged, mostly at unusual values of "
                f"{listed(list(shift.index))}. Raise the acceptance, or give those firmer priors."
            )
        return tuple(found)

    @property
    def converged(self) -> bool:
        """Whether the chains agree, have enough effective draws, and seldom diverged."""
        return not self._sampling_faults

    def _variables(self) -> dict[str, Variables]:
        """By group and name, the axes and the array, as ArviZ arranges them."""
        lead = {"chain": np.arange(len(self._draws)), "draw": np.arange(self._draws.shape[1])}

        def plain(name: str, shape: tuple[int, ...]) -> Columns:
            return {f"{name}_{i}": np.arange(size) for i, size in enumerate(shape)}

        found = {}
        for group, arrays in self._groups.items():
            axes = self._problem.axes if group == "posterior" else plain
            found[group] = {name: (lead | axes(name, x.shape[2:]), x) for name, x in arrays.items()}
        labels = np.array(self._layout.labels[: self._layout.count])
        found["posterior"]["parameters"] = lead | {"parameter": labels}, self._draws
        observed = self._problem.observations()
        found["observed_data"] = {k: (plain(k, observed[k].shape), observed[k]) for k in found["posterior_predictive"]}
        return found

    def to_arviz(self) -> "xr.DataTree":
        """With pointwise log-likelihoods and predictive draws. ArviZ 0.x takes it by `from_datatree`."""
        import xarray as xr

        groups = {name: distinct_axes(variables) for name, variables in self._variables().items() if variables}
        return xr.DataTree.from_dict({name: xr.Dataset(*parts) for name, parts in groups.items()})

    def figure(self) -> "Figure":
        """Traces of the parameters that mixed worst."""
        names = self.parameters.get("ess_bulk", self.parameters.sd).nsmallest(6).index
        with panels(len(names), 3, 2.0) as (figure, axes):
            for ax, name in zip(axes, names, strict=True):
                ax.plot(self._draws[..., self._layout.labels.index(name)].T, lw=0.4, alpha=0.7)
                ax.set(title=name, xlabel="Draw", ylabel="Value")
        return figure

    def __repr__(self) -> str:
        statistics, (chains, draws, count) = self._groups["sample_stats"], self._draws.shape
        lines = [
            f"{chains} chain{'s' * (chains > 1)} of {draws} draws of {count} parameters, from the seed {self.seed}"
        ]
        if "diverging" in statistics:
            table, deepest = self.parameters, np.mean(statistics["n_steps"] >= 2**MAX_DEPTH - 1)
            lines.append(
                f"Largest R-hat {table.r_hat.max():.4f}, least bulk effective sample size {table.ess_bulk.min():.0f}, "
                f"{statistics['diverging'].mean():.2%} divergent, {deepest:.0%} at the longest path"
            )
        derived = self._groups["posterior"]
        summaries = [{name: f(x, axis=(0, 1)) for name, x in derived.items()} for f in (np.median, np.std)]
        lines += [
            f"  {name:<30}{x:>14.6g}  (median; sd {sd:.3g})" for name, x, sd in self._problem.headline(*summaries)
        ]
        return "\n".join([*lines, *(f"WARNING: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>{self.parameters.to_html(max_rows=20)}"
