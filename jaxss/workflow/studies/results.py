"""`StudyResults`: a finished study's fits, and the statistics of each treatment."""

from __future__ import annotations

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError
from jaxss.base.plotting import GREY, panels
from jaxss.estimation.batches.parallel_search import STATUSES
from jaxss.io.files import read_text, write_text
from jaxss.io.netcdf import read_groups
from jaxss.io.results import write_frame
from jaxss.io.storage import check_format
from jaxss.workflow.studies.anova import Anova, Term
from jaxss.workflow.studies.design import study_from_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STATISTICS = {"mean_bias": "Relative bias of the mean", "median_bias": "Relative bias of the median", "cv": "CV"}


class StudyResults:
    """What `study` returns. Statistics are of the ratio of estimate to truth, in the fits that converged.

    Attributes:
        design: The `Study` that was run.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.design = study_from_text(self.about(folder)["study"], folder / "study.json")
        if not (folder / "fits.nc").exists():
            raise InputError("this study is not finished. Run it again, and it resumes.", str(folder))
        self._columns = read_groups(folder / "fits.nc")[0]["fits"]
        self._outputs = [name.removeprefix("truth.") for name in self._columns if name.startswith("truth.")]

    @staticmethod
    def about(folder: Path) -> dict[str, Any]:
        """The contents of a folder's study.json: the study's text, its seed, and the hashes of its inputs."""
        path = folder / "study.json"
        try:
            about = json.loads(read_text(path))
            check_format(about["format"], path)
        except (json.JSONDecodeError, KeyError, TypeError):
            raise InputError(
                "this file is damaged. Restore it, or run the study in another folder.", str(path)
            ) from None
        return about

    def _with_levels(self, table: "pd.DataFrame") -> "pd.DataFrame":
        import pandas as pd

        levels = pd.DataFrame(self.design.treatments()).iloc[table.treatment].reset_index(drop=True)
        return pd.concat([table[["treatment"]], levels, table.drop(columns="treatment")], axis=1)

    @cached_property
    def fits(self) -> "pd.DataFrame":
        """A row for each fit, with its status, and each output's estimate, truth and standard error."""
        import pandas as pd

        table, names = pd.DataFrame(self._columns), np.array([model.name for model in self.design.estimation])
        table = table.assign(model=names[table.model], status=np.array(STATUSES)[table.status])
        table.insert(2, "batch", table.replicate // self.design.replicates)
        return self._with_levels(table)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """Bias, CV, relative RMSE and coverage, by treatment, model, batch and output."""
        import pandas as pd

        fits, parts = self.fits, []
        for name in self._outputs:
            estimate, truth, se = (fits[f"{kind}.{name}"] for kind in ("estimate", "truth", "se"))
            good = fits.status == "converged"
            ratio, covered = (
                (estimate / truth).where(good),
                (1.0 * ((estimate - truth).abs() < 1.959964 * se)).where(good & se.notna()),
            )
            columns = pd.DataFrame({"ratio": ratio, "square": (ratio - 1) ** 2, "covered": covered, "good": good})
            groups = columns.groupby([fits.treatment, fits.model, fits.batch], sort=False)
            mean = groups.mean()
            statistics = {"output": name, "fits": groups.size(), "converged": groups.good.sum()}
            statistics |= {"mean_bias": mean.ratio - 1, "median_bias": groups.ratio.median() - 1}
            statistics |= {"cv": groups.ratio.std() / mean.ratio, "rmse": mean.square**0.5, "coverage": mean.covered}
            parts.append(pd.DataFrame(statistics).reset_index())
        return self._with_levels(pd.concat(parts, ignore_index=True))

    @cached_property
    def anova(self) -> "pd.DataFrame":
        """The factors' effects on the bias of the mean and on the log of the CV. Undefined batches are left out."""
        import pandas as pd

        rows, offset, designs = [], self.design.bias_offset, dict[bytes, Anova]()
        for (model, output), table in self.summary.groupby(["model", "output"], sort=False):
            with np.errstate(all="ignore"):
                bias = (
                    {"mean_bias": table.mean_bias}
                    if offset is None
                    else {"log_mean_bias": np.log(table.mean_bias + offset)}
                )
                responses = bias | {"log_cv": np.log(table.cv)}
            for name, response in responses.items():
                if (kept := np.isfinite(response.to_numpy())).any() and self.design.factors:
                    levels = {
                        f.name: np.array([f.levels.index(x) for x in table[f.name][kept]]) for f in self.design.factors
                    }
                    if (key := table.treatment[kept].to_numpy().tobytes()) not in designs:
                        designs[key] = Anova(levels, kept.sum())
                    about = {"model": model, "output": output, "response": name}
                    with np.errstate(all="ignore"):
                        rows += [about | row._asdict() for row in designs[key].rows(response.to_numpy()[kept])]
        return pd.DataFrame(rows, columns=["model", "output", "response", *Term._fields])

    def figure(self, statistic: str = "median_bias") -> Figure:
        """The mean of "mean_bias", "median_bias" or "cv" at each level of each factor, for the first eight outputs."""
        if statistic not in _STATISTICS:
            raise InputError(f"the statistic must be one of {', '.join(_STATISTICS)}.")
        outputs, factors = self._outputs[:8], [(f.name, f.levels) for f in self.design.factors] or [("treatment", (0,))]
        ticks = [f"{name} {level}" for name, levels in factors for level in levels]
        with panels(len(outputs), 4, 1.2 + 0.17 * len(ticks)) as (figure, axes):
            for ax, output in zip(axes, outputs, strict=True):
                for model, table in self.summary[self.summary.output == output].groupby("model", sort=False):
                    means = [
                        [*(table[statistic][table[name] == x].mean() for x in levels), np.nan]
                        for name, levels in factors
                    ]
                    x = np.concatenate(means)
                    ax.plot(x, np.arange(len(x)), "o-", ms=3, label=model)
                places = np.flatnonzero(np.concatenate([[*(1 for _ in levels), 0] for _, levels in factors]))
                ax.set_yticks(places, ticks if axes.index(ax) % 4 == 0 else [""] * len(ticks), fontsize=7.5)
                ax.axvline(0, color=GREY, lw=0.6)
                ax.set(title=output, xlabel=_STATISTICS[statistic], ylim=(places[-1] + 1, -1))
        return figure

    def _write(self) -> None:
        write_frame(self.folder / "summary.csv", self.summary)
        write_frame(self.folder / "anova.csv", self.anova)
        write_text(self.folder / "summary.txt", f"{self!r}\n")
        for statistic in _STATISTICS:
            if self.summary[statistic].notna().any():
                with replacing(self.folder / f"{statistic}.png") as partial:
                    self.figure(statistic).savefig(partial, format="png", dpi=130)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.fits.status.value_counts().items())
        means = self.summary.groupby(["model", "output"], sort=False)[[*_STATISTICS, "rmse", "coverage"]].mean()
        table = means.dropna(axis=1, how="all").round(4).to_string(max_rows=40)
        return f"{len(self.fits)} fits to simulated data: {counts}.\nMeans over the treatments and batches:\n{table}"
