"""jaxss beside the published results of real SAM and ASAP assessments, each from its own files.

    python benchmarks/statespace_wild.py FOLDER [CASE ...]

FOLDER has a folder for each of `CASES`. Only what an R script sets is typed here. The sources are `state-space` in
ices-eg/wg_MGWG, `inst/extdata` in timjmiller/wham, `testmore` in fishfollower/SAM, and for the four recent stocks the
saved fits of their working groups, written out as folders. The exit status is 1 if any case misses.
"""

import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from statespace import bias_corrected, wham_constant

import jaxss as ss

SERIES = ("settled_recruits", "spawning_biomass", "mean_f")
RHO = {"settled_recruits": "recruits", "mean_f": "f"}


class Check(NamedTuple):
    what: str
    found: float
    stated: float
    tolerance: float


def fitted(model: ss.Model, objective: float | None, constant: float = 0.0, digits: int = 3) -> tuple[ss.Fit, list]:
    fit = ss.fit(model, progress=False)
    checks = [Check("converged", fit.verdict.converged, 1, 0)]
    return fit, checks + ([Check("objective", fit.objective + constant, objective, 10.0**-digits)] if objective else [])


def stated(folder: Path) -> float:
    return float((folder / "res.EXP").read_text())


def with_series(folder: Path, objective: float | None = None) -> Iterator[Check]:
    """SAM's table is rounded, F to three decimals, and its rho is over seven peels."""
    fit, checks = fitted(ss.read(folder), objective, digits=2)
    yield from checks
    table, rho = pd.read_csv(folder / "tab1.csv"), (folder / "Mohn.txt").read_text().split()[-3:]
    found = ss.retrospective(fit, 7).tables["rho"].terminal_rho
    for name, column, theirs in zip(SERIES, (1, 4, 7), rho, strict=True):
        values = table.iloc[:, column].to_numpy()
        gap = np.maximum(np.abs(fit.results[name].to_numpy() - values) - (5e-4 if name == "mean_f" else 0.5), 0)
        yield Check(f"{name}, relative gap", np.nanmax(gap / values), 0, 1e-3)
        yield Check(f"rho of {name}", found[RHO.get(name, name)], float(theirs), 5e-3)


def diagnostics(folder: Path, fit: ss.Fit) -> Iterator[Check]:
    """The first two years' residuals rest on a flat density, and the programs approximate the others differently."""
    peels, left, osa = (pd.read_csv(folder / f"expected_{name}.csv") for name in ("retro", "leaveout", "osa"))
    objectives = ss.retrospective(fit, len(peels)).tables["peels"].objective.unique()
    yield Check("the peels' objectives, greatest gap", np.abs(objectives - peels.obj).max(), 0, 1e-3)
    ssb = ss.leave_out(fit).tables["refits"].spawning_biomass.to_numpy()
    yield Check("SSB with a survey left out, relative gap", np.abs(ssb / left.ssb - 1).max(), 0, 1e-3)
    ours = ss.one_step_residuals(fit).tables["residuals"]
    both = osa.merge(ours.assign(fleet=ours.fleet.map({x.name: i for i, x in enumerate(fit.model.fleets, 1)})))
    gaps = (both.osa - both.residual).abs()[both.year > fit.model.first_year + 1]
    yield Check(f"{len(gaps)} one-step residuals, median gap", np.median(gaps), 0, 0.02)
    yield Check("the same, greatest gap", np.max(gaps.to_numpy()), 0, 0.2)


def saithe_points(_: Path, fit: ss.Fit) -> Iterator[Check]:
    """They were agreed on the data to 2022, with recruits from the spawning of 2002 on and a breakpoint at Blim."""
    years = {"spawning_years": (2002, 2019), "biology_years": (2013, 2022), "selectivity_years": (2013, 2022)}
    runs = [ss.eqsim(fit, blim=130_090, curves=["segmented_at_blim"], seed=seed, **years).points for seed in range(5)]
    for name, agreed in (("fmsy", 0.316), ("fpa", 0.392), ("fmsy_lower", 0.192), ("flim", 0.464)):
        found = [getattr(points, name) for points in runs]
        yield Check(f"{name}, whose sd over seeds is {np.std(found, ddof=1):.4f}", np.mean(found), agreed, 0.005)


def recent(
    folder: Path, fixed: dict[str, float] | None = None, more: Callable[[Path, ss.Fit], Iterator[Check]] | None = None
) -> Iterator[Check]:
    fit, checks = fitted(ss.change(ss.read(folder), fixed or {}), stated(folder))
    yield from checks
    table = pd.read_csv(folder / "expected.csv")
    for name, column in zip(SERIES, ("rec", "ssb", "fbar"), strict=True):
        yield Check(f"{name}, relative gap", np.abs(fit.results[name].to_numpy() / table[column] - 1).max(), 0, 1e-3)
    yield from more(folder, fit) if more else ()


def scripted(folder: Path, edit: Callable[[Path], None]) -> ss.Model:
    """The model of a copy, to which `edit` does what the R script does."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, Path(scratch) / folder.name, copy_function=shutil.copyfile)
        copy.chmod(0o700)
        edit(copy)
        return ss.read(copy)


def write_weights(folder: Path, by_fleet: list[tuple[int, int, np.ndarray]]) -> None:
    """From each fleet's first year, first age and weights."""
    rows = [
        (first_year + year, fleet, first_age + age, weight)
        for fleet, (first_year, first_age, weights) in enumerate(by_fleet, 1)
        for (year, age), weight in np.ndenumerate(weights)
    ]
    pd.DataFrame(rows, columns=["year", "fleet", "age", "weight"]).to_csv(folder / "sam_weights.csv", index=False)


def herring_variances(folder: Path) -> list[Check]:
    def edit(copy: Path) -> None:
        tables = [fleet.data[0].table for fleet in ss.read(copy).fleets]
        files = ("varCommercial", "varSurvey1", "varSurvey2", "varSurvey3")
        weights = (1 / pd.read_csv(copy / f"{name}.txt", sep=" ").to_numpy() for name in files)
        firsts = [(x.integers("year")[0], int(min(x.numbered_columns()))) for x in tables]
        write_weights(copy, [(*first, own) for first, own in zip(firsts, weights, strict=True)])

    return fitted(ss.change(scripted(folder, edit), {"numbers_sd_1": np.exp(-5)}), stated(folder))[1]


def mackerel(folder: Path) -> list[Check]:
    def edit(copy: Path) -> None:
        tags = pd.read_csv(copy / "tag.dat", sep=r"\s+")
        tags[(tags.Type == 1) & (tags.RecaptureY <= 2006)].to_csv(copy / "tag.dat", sep=" ", index=False)
        (copy / "model.cfg").write_text("$fbarRange\n4 8\n$fixVarToWeight\n1\n")
        write_weights(copy, [(1980, 0, np.full((20, 13), 10.0))])

    return fitted(scripted(folder, edit), stated(folder))[1]


def asap(folder: Path) -> ss.Model:
    return ss.read(next(folder.glob("*.dat")))


def bluefish(folder: Path) -> list[Check]:
    rho = ss.Param(0.0, (-0.99, 0.99))
    field = {"sd": ss.Param(0.3, (1e-3, 5)), "age_correlation": rho, "year_correlation": rho, "coupled": True}
    model = ss.change(bias_corrected(asap(folder)), {f"process_error.{name}": x for name, x in field.items()})
    return fitted(model, 1545.95432654, wham_constant(model))[1]


def loads(folder: Path) -> list[Check]:
    return [Check("a finite objective", np.isfinite(ss.evaluate(asap(folder)).objective), 1, 0)]


CASES = {
    "us_herring": partial(with_series, objective=924.87),
    "north_sea_cod_2017": with_series,
    "gulf_of_maine_cod": with_series,
    "asap_gulf_of_maine_cod": lambda folder: fitted(asap(folder), None)[1],
    "asap_north_sea_cod": loads,
    "asap_bluefish": bluefish,
    "asap_black_sea_bass_south": loads,
    "sam_herringVar": herring_variances,
    "sam_mack": mackerel,
    "western_baltic_herring_2026": partial(
        recent, fixed={"log_level": 17.78250, "log_breakpoint": 12.65671}, more=diagnostics
    ),
    "saithe_2025": partial(recent, more=saithe_points),
    "north_sea_cod_2021": recent,
    "norwegian_herring_2024": recent,
}


def main(folder: Path, names: list[str]) -> bool:
    warnings.simplefilter("ignore", ss.ModelWarning)
    passed = True
    for name in names or CASES:
        start, checks = time.process_time(), list(CASES[name](folder / name))
        print(f"{name} ({time.process_time() - start:.0f} s)")
        for what, found, wanted, tolerance in checks:
            passed &= (agrees := abs(found - wanted) <= tolerance)
            print(f"  {'ok  ' if agrees else 'MISS'} {what}: {found:.10g}, for {wanted:.10g}", flush=True)
    return passed


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]), sys.argv[2:]))
