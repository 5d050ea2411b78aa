"""The simulated data sets of Yin and Sampson's experiment whose best fit is over five times the true stock.

python benchmarks/runaways.py ss3 FOLDER PATH_TO_SS3 [COUNT]   gives some of them to SS3
python benchmarks/runaways.py caution FOLDER [COUNT]           counts the verdicts that warn of them, and of others

FOLDER holds the finished study configs/yin_sampson_2004_variants.toml. Its treatments under eq. A3 are used.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxss as ss
from jaxss.estimation.batches.simulation import Simulated
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Replicate
from jaxss.estimation.parameters.layout import Layout
from jaxss.workflow.studies.design import Template

TEMPLATE = Template(Path(__file__).parents[1] / "configs", "templates/yin_sampson.toml.j2")
STARTER = "data.ss control.ss 0 0 2 0 0 0 0 0 0 10 0 1 0 -1 -2 0 0.0001 0 0 0 1 4 0 0 0 0 -1 0 3.30"
FORECAST = "0 1 0.4 0.4 0 0 0 0 0 0 0 0 0 0 1 -1"
UNUSED_BIOLOGY = (10, 48, 0.2, 0.1, 0.1, 1e-5, 3, 37, -0.5, 1, 0, 1, 0.5)  # the weights at age are given


def data_sets(results: ss.StudyResults, fits: pd.DataFrame) -> Iterator[tuple[pd.Series, ss.Model, Replicate]]:
    """Each of these fits, with its model and its data."""
    treatments = results.design.treatments()
    for number, rows in fits.groupby("treatment"):
        source = problem_of(TEMPLATE.model("operating", treatments[number]), None)
        drawn = Simulated(source, source.layout.start, rows.replicate.max() + 1, results.design.seed, False, (), number)
        for _, row in rows.iterrows():
            yield row, TEMPLATE.model("synthesis", treatments[number]), drawn[row.replicate]


def line(*values: object) -> str:
    return " ".join(map(str, values))


def data_file(model: ss.Model, data: Replicate) -> list[object]:
    ages = range(model.max_age + 1)
    rows: dict[str, list[str]] = {"catch": [], "index": [], "age_comps": []}
    for key, cells in data.source.cells().items():
        table = pd.DataFrame(cells).assign(observed=data.observations[key])
        for (fleet, year), part in table.groupby(["fleet", "year"]):
            first, number = part.iloc[0], 1 + (fleet == "survey")
            if key == "catch":
                rows[key].append(line(2000 + year, 1, 1, first.observed, 0.01))
            elif key.startswith("index"):
                sd = model.fleets[number - 1].data[1].table.numbers("sd")[0]
                rows["index"].append(line(2000 + year, first.month, number, first.observed, sd))
            else:
                counts = first.samples * part.observed
                rows["age_comps"].append(line(2000 + year, first.month, number, "0 0 1 -1 -1", first.samples, *counts))
    return [
        *(2001, 2000 + model.last_year, "1 12 2 1 1", model.max_age, "1 2", "1 -1 1 1 0 fishery", "3 1 1 1 0 survey"),
        *(*rows["catch"], "-9999 0 0 0 0", "1 2 0 0", "2 1 0 0", *rows["index"], "-9999 0 0 0 0", "0 0 2 4 8 60 0"),
        *(len(ages), line(*ages), 1, line(*[-1] * len(ages)), line(*[0.001] * len(ages))),
        *("-1 1e-7 0 0 0 0 1", "-1 1e-7 0 0 0 0 1", 1, *rows["age_comps"], line(-9999, *[0] * (8 + len(ages)))),
        "0 0 0 0 0 0 999",
    ]


def control_file(model: ss.Model) -> list[object]:
    """The same parameters, bounds and starts, with no penalty on recruitment."""
    params = Layout(model).params

    def free(name: str) -> str:
        return line(*params[name].bounds, params[name].start, "0 1 0", params[name].phase or -1, *[0] * 7)

    def fixed(*values: float) -> list[str]:
        return [line(-100, 100, value, "0 1 0 -1", *[0] * 7) for value in values]

    first, last = 2001 - model.max_age, 2000 + model.last_year
    deviations = [line(*pair) for pair in enumerate([*params["initial"].start, *params["recruits"].start], first)]
    return [
        *("1 1 1 4 1 1 0 1 1 1 0 0 1 1 1 1 1 1 0 1 0 999 -999 0 0 0 1 1 1 0 1",),
        *(*fixed(model.females[0].mortality, *UNUSED_BIOLOGY), line(*[0] * 10)),
        *("4 0 0", free("log_r0"), *fixed(0.9, 0.6, 0, 0), line(2, 2001, last, 1)),
        line(1, first, params["initial"].phase or -1, "-1 1 1960 1961 2030 2031 0 0 -3 3", len(deviations)),
        *(*deviations, "0.2 -2001 3 2.9 3", "1 1 0 0 0 1", "2 1 0 0 0 1", "-9999 0 0 0 0 0", *fixed(0, 0)),
        *("0 0 0 0", "0 0 0 0", "19 0 0 0", "12 0 0 0", *map(free, ("rise", "rise_slope", "fall", "fall_slope"))),
        *(*fixed(0, 0), free("survey_rise"), free("survey_width")),
        "0 0 -9999 0 0 1 1 10 1 1 0 1 -9999 0 0 0 0 0 999",
    ]


def weights_file(model: ss.Model) -> list[object]:
    start, _, fecundity = model.empirical_weights.table.matrix(map(str, range(model.max_age + 1)))
    rows = [line("-2001 1 1 1 1", fleet, *(fecundity if fleet == -2 else start)) for fleet in range(-2, 3)]
    return [model.max_age, *rows, line(-9999, *[0] * (6 + model.max_age))]


def by_ss3(executable: Path, model: ss.Model, data: Replicate) -> tuple[float, float]:
    """SS3's objective and last total biomass (t), after a search from the truth."""
    files = {"starter.ss": [STARTER], "forecast.ss": [FORECAST], "data.ss": data_file(model, data)}
    files |= {"control.ss": control_file(model), "wtatage.ss": weights_file(model)}
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("# Simulated data\n" + "\n".join(map(str, lines)) + "\n")
        said = subprocess.run([executable, "-nohess"], cwd=folder, capture_output=True, text=True)
        path = Path(folder, "ss_summary.sso")
        summary = path.read_text() if path.exists() else ""
    found = [re.search(rf"^{name} (\S+)", summary, re.M) for name in ("TOTAL_LogL", f"TotBio_{2000 + model.last_year}")]
    if not all(found):
        sys.exit(f"SS3 gave no result:\n{said.stdout[-600:]}{said.stderr[-600:]}")
    return float(found[0][1]), float(found[1][1])


def ss3(results: ss.StudyResults, fits: pd.DataFrame, executable: str, count: str = "100") -> None:
    rows = []
    for row, model, data in data_sets(results, fits[fits.runaway].sample(int(count), random_state=1)):
        objective, biomass = by_ss3(Path(executable).resolve(), model, data)
        rows.append((objective - row.objective, biomass / row["estimate.EndBio"], biomass / row["truth.EndBio"]))
    table = pd.DataFrame(rows, columns=["objective less jaxss's", "biomass over jaxss's", "biomass over the truth"])
    gap, ratio, size = table.to_numpy().T
    print(table.describe([0.05, 0.5, 0.95]).round(4), table[abs(gap) >= 0.01].round(3), sep="\n")
    print(f"Objective within 0.01: {np.sum(abs(gap) < 0.01)}. Biomass within 1 %: {np.sum(abs(ratio - 1) < 0.01)}.")
    print(f"Over five times the truth in SS3: {np.sum(size > 5)} of {len(table)}.")


def caution(results: ss.StudyResults, fits: pd.DataFrame, count: str = "300") -> None:
    """In the treatments with asymptotic selectivity and M = 0.4, which need only four programs."""
    fits, rows = fits[(fits.FSel == "asymptotic") & (fits.NatM == 0.4)], []
    chosen = [
        fits[fits.runaway].sample(int(count) // 3, random_state=1),
        fits[~fits.runaway].sample(int(count), random_state=1),
    ]
    warnings.simplefilter("ignore", ss.ConvergenceWarning)
    for row, model, data in data_sets(results, pd.concat(chosen)):
        fit = ss.fit(ss.change(model, {"advice": None}), data, progress=False)
        warned = any("no upper limit" in words for words in fit.verdict.cautions)
        size = fit._report.derived["total_biomass"][-1] / row["truth.EndBio"]
        rows.append((row.runaway, warned, fit.verdict.converged, abs(np.log(size)) > np.log(2), size))
    table = pd.DataFrame(rows, columns=["runaway", "warned", "converged", "out by a factor of 2", "size"])
    print(
        table.groupby(["runaway", "warned"]).agg(
            {"size": ["count", "median"], **dict.fromkeys(table.columns[2:4], "sum")}
        )
    )


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("ss3", "caution"):
        sys.exit(__doc__)
    study = ss.load(sys.argv[2])
    found = study.fits.query("model == 'optimum' and FirstF == 'eq_a3' and status == 'converged'")
    found = found.assign(runaway=found["estimate.EndBio"] > 5 * found["truth.EndBio"])
    {"ss3": ss3, "caution": caution}[sys.argv[1]](study, found, *sys.argv[3:])
