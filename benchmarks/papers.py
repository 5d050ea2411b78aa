"""The tables of docs/experiments.md, from the folder of a finished study.

python benchmarks/papers.py yin_sampson | yin_variants | starts | sampson | sampson_variants | walters_martell FOLDER
python benchmarks/papers.py sampson_others
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxss as ss
from jaxss.workflow.studies.anova import Anova

ROOT = Path(__file__).parents[1]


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


def yin_variants(results: ss.StudyResults) -> None:
    """Errors are from 200 resamplings of the data sets. Sums of squares are scaled to the paper's 512 batches."""
    outputs, factors, random = results.summary.output.unique(), results.design.factors[:-1], np.random.default_rng(1)
    for variant, fits in results.fits.groupby(["FirstF", "model"]):
        fits = fits.sort_values(["treatment", "replicate"])
        ratio = np.array([fits[f"estimate.{name}"] / fits[f"truth.{name}"] for name in outputs])
        ratio = ratio.reshape(len(outputs), -1, results.design.replicates)

        def table_3(ratio: np.ndarray) -> pd.DataFrame:
            bias, cv = ratio.mean(axis=2) - 1, ratio.std(axis=2, ddof=1) / ratio.mean(axis=2)
            columns = {"bias, mean": bias.mean(axis=1), "bias, median": np.median(bias, axis=1)}
            columns |= {"CV, mean": cv.mean(axis=1), "CV, median": np.median(cv, axis=1)}
            return pd.DataFrame(columns | {"median bias": np.median(ratio, axis=2).mean(axis=1) - 1}, outputs)

        picks = (random.integers(ratio.shape[2], size=(1, *ratio.shape[1:])) for _ in range(200))
        errors = np.std([table_3(np.take_along_axis(ratio, pick, 2)) for pick in picks], axis=0)
        huge = f"{(ratio[0] > 5).mean():.4f} over five times the truth, {(fits.status != 'converged').sum()} failed"
        show(f"{variant}: {huge}. Table 3, and its errors", table_3(ratio).join(pd.DataFrame(errors, outputs)))
        bias, cv = ratio.mean(axis=2), ratio.std(axis=2, ddof=1) / ratio.mean(axis=2)
        show("Table 4, with EndBio", pd.DataFrame([np.corrcoef(x)[0] for x in (bias, cv)], ["bias", "CV"], outputs))
        first = fits[fits.replicate == 0]
        anova = Anova({f.name: first[f.name].map(f.levels.index).to_numpy() for f in factors}, len(first))
        terms = {
            name: pd.DataFrame(anova.rows(np.log(x))).set_index("term") for name, x in zip(outputs, cv, strict=True)
        }
        terms = pd.concat({name: terms[name] for name in ("EndXBio", "EndF", "Depletion")})
        show(
            "Table 5",
            4 * terms.query("order > 0").set_index("order", append=True).ss.groupby(level=[0, 2]).sum().unstack(),
        )
        show("Table 6", terms.query("order <= 1").coefficient.unstack())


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


def sampson_variants(results: ss.StudyResults) -> None:
    """The root mean square difference from his Tables 3A to 3D, in points of percentage bias."""
    cell, variant = ["model", "recruits", "curves", "f"], ["initial", "tuning"]
    fits, ours = results.fits.set_index(cell + variant), {}
    for name in ("biomass", "numbers", "recruitment"):
        bias = 100 * (fits.filter(like=f"estimate.{name}[") / fits.filter(like=f"truth.{name}[").to_numpy() - 1)
        ours |= {"final": bias.iloc[:, -1]} if name == "biomass" else {}
        ours |= {f"{name}_mean": bias.mean(axis=1), f"{name}_sd": bias.std(axis=1)}
    table = pd.DataFrame(ours)
    his = pd.read_csv(ROOT / "benchmarks" / "sampson_table_3.csv", comment="#", index_col=cell)
    squares = (table - his.reindex(table.index.droplevel(variant)).to_numpy()) ** 2
    print(
        fits.status.groupby(["model", "recruits", *variant])
        .agg(lambda x: (x != "converged").sum())
        .loc[lambda n: n > 0]
    )
    gaps = squares.stack().groupby(["model", "recruits", *variant]).mean() ** 0.5
    show("All four tables", gaps.unstack(["recruits", "model"]))
    for name in (("free_ages", 1), ("f_0.1", 1)):
        show(f"{name}, and his", table.xs(name, level=variant).join(his, rsuffix=" his").sort_index())


def sampson_others() -> None:
    """CAGEAN and the multiplicative model on his Table 2, where recruitment is 1000 in every year."""
    printed = pd.read_csv(ROOT / "tests" / "sampson_table_2.csv", comment="#").set_index(["part", "quantity", "age"])
    weights = ss.read(ROOT / "configs" / "cagean.toml").weights
    for part in "AB":
        catch, numbers = (printed.loc[part].loc[name].T.rename(index=int) for name in ("catch", "numbers"))
        catch = catch.rename(columns=lambda age: str(age).rstrip("+"))
        table = catch.rename_axis("year").reset_index()
        cagean = ss.fit(ss.Cagean(table.assign(f=0.2), 0.15, weights, full_ages=(8,)), progress=False)
        relative = ss.fit(ss.Multiplicative(table.iloc[:, :-1]), progress=False).results.recruits.values
        recruits = cagean.results.recruits.values / 1000
        columns = {"CAGEAN biomass": cagean.results.biomass.values / (numbers @ weights), "CAGEAN recruits": recruits}
        columns["multiplicative recruits"] = relative * np.exp(np.mean(np.log(recruits / relative)))
        show(f"Table 2{part}, over the truth. Converged: {cagean.verdict.converged}", pd.DataFrame(columns))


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
    tables = {
        function.__name__: function
        for function in (yin_sampson, yin_variants, starts, sampson, sampson_variants, walters_martell)
    }
    if sys.argv[1:] == ["sampson_others"]:
        sys.exit(sampson_others())
    if len(sys.argv) != 3 or sys.argv[1] not in tables:
        sys.exit(__doc__)
    tables[sys.argv[1]](ss.load(sys.argv[2]))
