"""The tables of docs/experiments.md, from the folder of a finished study.

python benchmarks/papers.py yin_sampson | starts | sampson | walters_martell FOLDER
"""

import sys

import pandas as pd

import jaxss as ss


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='%.3f')}")


def yin_sampson(results: ss.StudyResults) -> None:
    summary, anova, fits = results.summary, results.anova.dropna(subset="order").query("order > 0"), results.fits
    by_output = {
        name: summary.pivot(index=["treatment", "batch"], columns="output", values=name)[summary.output.unique()]
        for name in ("mean_bias", "cv", "median_bias")
    }
    for name, table in by_output.items():
        show(f"Table 3, {name}", table.describe([0.05, 0.25, 0.5, 0.75, 0.95]).drop(["count", "std"]))
    for name in ("mean_bias", "cv"):
        show(f"Table 4, correlations of {name}", by_output[name].corr())
    anova = anova[anova.output.isin(["EndXBio", "EndF", "Depletion"])]
    show("Table 5", anova.groupby(["response", "output", "order"])[["df", "ss"]].sum().unstack())
    largest = anova.sort_values("coefficient", key=abs, ascending=False).groupby(["response", "output"]).head(15)
    show(
        "Table 6",
        largest.assign(
            rank=largest.groupby(["response", "output"]).cumcount() + 1,
            text=largest.term + largest.coefficient.map(" {:+.3f}".format),
        ).pivot(index=["response", "rank"], columns="output", values="text"),
    )
    huge = fits["estimate.EndBio"] > 5 * fits["truth.EndBio"]
    show(
        f"Estimates over five times the truth: {huge.mean():.3f}", huge.groupby([fits.NYrs, fits.FInc]).mean().unstack()
    )
    ratio = (fits["estimate.EndBio"] / fits["truth.EndBio"])[~huge].groupby([fits.treatment, fits.batch])
    print(
        f"Without them, EndBio has a mean bias of {ratio.mean().mean() - 1:.3f} and a CV of "
        f"{(ratio.std() / ratio.mean()).mean():.3f}"
    )


def starts(results: ss.StudyResults) -> None:
    show("Bias of EndBio", results.summary.pivot(index="treatment", columns="model", values="mean_bias"))
    best = results.fits.pivot_table(index=["treatment", "replicate"], columns=["model", "start"], values="objective")
    same = best.random_start.sub(best.true_start[0], axis=0).abs() < 0.01
    show("Random starts that end where the true start does", same.mean(axis=1).groupby("treatment").mean().to_frame())


def sampson(results: ss.StudyResults) -> None:
    summary = results.summary.assign(
        bias=100 * results.summary.mean_bias, series=results.summary.output.str.partition("[")[0]
    )
    trending = summary.curves.isin(["AAABBBBCCC", "CCCBBBBAAA"])
    layout = {"index": ["model", "f"], "values": "bias", "sort": False}
    for series, table in summary[trending].groupby("series", sort=False):
        show(
            f"Table 3, {series}, in %",
            table.pivot_table(columns=["curves", "recruits"], aggfunc=["mean", "std"], **layout).dropna(
                axis=1, how="all"
            ),
        )
    shuffled = summary[~trending & (summary.series == "final_biomass")]
    show("Table 4, in %", shuffled.pivot_table(columns="recruits", aggfunc=["mean", "std"], **layout))


def walters_martell(results: ss.StudyResults) -> None:
    fits = results.fits.query("status == 'converged'")
    for output in results.summary.output.unique():
        ratio = (fits[f"estimate.{output}"] / fits[f"truth.{output}"]).groupby([fits.dynamics, fits.model, fits.beta])
        ends = ratio.quantile([0.5, 0.05, 0.95]).unstack()
        show(
            f"{output}: estimate over truth, median (5 % to 95 %)",
            ends.apply(lambda x: "{:.2f} ({:.2f} to {:.2f})".format(*x[[0.5, 0.05, 0.95]]), axis=1).unstack(),
        )


if __name__ == "__main__":
    tables = {function.__name__: function for function in (yin_sampson, starts, sampson, walters_martell)}
    if len(sys.argv) != 3 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    tables[sys.argv[1]](ss.load(sys.argv[2]))
