"""Times jaxss beside SAM on real assessments.

    python benchmarks/sam.py RSCRIPT FOLDER [CASE ...] [--repeats N] [--whole N]

RSCRIPT is that of an R which has the package stockassessment. Each folder within FOLDER that has ICES files and a
configuration is a case. The result is a Markdown table, and docs/benchmarks.md gives the method.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from processes import copy_model

CHECKS = ("peels", "surveys", "residuals", "forecast")
# SAM's stages and jaxss's for each column. SAM keeps nothing between runs, so its checks are timed once.
COLUMNS = {
    "First fit": (("fit",), ("fit",)),
    "Refit": (("refit",), ("refit",)),
    "Whole job, first": (("fit", *CHECKS), ("fit", *CHECKS)),
    "After the edit": (("refit", *CHECKS), ("refit", *(f"{name}_again" for name in CHECKS))),
}
# What the assessment's script fixes, and its folder does not hold: SAM's `rec_pars`.
FIXED = {"western_baltic_herring_2026": (17.78250, 12.65671)}


class Stage(NamedTuple):
    """The figure is an objective, or Mohn's rho of SSB. It is NaN if the stage failed."""

    seconds: float
    cpu_seconds: float
    figure: float


def session(folder: str, edited: str, whole: str, *fixed: str) -> None:
    """jaxss's side, which prints what sam.R does."""
    import jaxss as ss

    def fit_case(path):
        changes = dict(zip(("log_level", "log_breakpoint"), map(float, fixed), strict=False))
        return ss.fit(ss.change(ss.read(path), changes), progress=False)

    def stage(name, _, figure=0.0):
        print(f"stage {name} {time.process_time()} {figure}", flush=True)

    def diagnose(fit, suffix):
        peels = ss.retrospective(fit, 5)
        stage(f"peels{suffix}", peels, peels.tables["rho"].terminal_rho["spawning_biomass"])
        stage(f"surveys{suffix}", ss.leave_out(fit))
        stage(f"residuals{suffix}", ss.one_step_residuals(fit))
        stage(f"forecast{suffix}", ss.short_term(fit, {fit.model.last_year + 3: ss.Target(f_scale=1)}))

    warnings.simplefilter("ignore")
    for name, path, suffix in (("fit", folder, ""), ("refit", edited, "_again")):
        stage(name, fit := fit_case(path), fit.objective)
        if whole == "True":
            diagnose(fit, suffix)


def stages(command: list[object]) -> dict[str, Stage]:
    """Of a new process with an empty cache. The first stage counts from its launch."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAXSS_CACHE": cache, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        found, clock, used = {}, time.perf_counter(), 0.0
        with subprocess.Popen(list(map(str, command)), env=environment, stdout=subprocess.PIPE, text=True) as process:
            for _, name, cpu, figure in (line.split() for line in process.stdout if line.startswith("stage ")):
                found[name] = Stage(time.perf_counter() - clock, float(cpu) - used, float(figure))
                clock, used = time.perf_counter(), float(cpu)
    return found


def cases(folder: Path, scratch: Path) -> dict[str, Path]:
    """SAM's own examples have their settings in a script, so they get a copy with a configuration."""
    from statespace import COD, HERRING, configure

    found = {
        path.parent.name: path.parent for path in sorted(folder.rglob("*.cfg")) if any(path.parent.glob("*cn.dat"))
    }
    for name, keys in (("sam_nscod", COD), ("sam_nsher", HERRING)):
        if (folder / name).is_dir():
            found[name] = configure(copy_model(folder / name, scratch / name), keys)
    return found


def with_more_mortality(case: Path, to: Path) -> Path:
    """The edit: M is a tenth higher."""
    (path,) = copy_model(case, to).glob("*nm.dat")
    lines = path.read_text().splitlines()
    lines[5:] = [" ".join(f"{1.1 * float(word):.6g}" for word in line.split()) for line in lines[5:]]
    path.write_text("\n".join(lines) + "\n")
    return to


def least(runs: list[dict[str, Stage]], names: tuple[str, ...]) -> tuple[float, float]:
    """The least wall and CPU seconds of these stages together. NaN if one always fails."""
    done = [run for run in runs if all(name in run and run[name].figure == run[name].figure for name in names)]
    totals = [[sum(run[name][i] for name in names) for run in done] or [float("nan")] for i in range(2)]
    return min(totals[0]), min(totals[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rscript", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each program, of which the quickest counts")
    parser.add_argument("--whole", type=int, default=1, help="how many of them go on to the diagnostics")
    given, here = parser.parse_args(), Path(__file__)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("Each cell has SAM's CPU seconds, jaxss's, their ratio, and in brackets that of the wall times.\n")
    print(f"| Case | {' | '.join(COLUMNS)} | Gap in the objectives | Gap in rho |\n|---|" + "--:|" * 6)
    with tempfile.TemporaryDirectory() as scratch:
        found = cases(given.folder, Path(scratch))
        for name in given.cases or found:
            edited, theirs, ours = with_more_mortality(found[name], Path(scratch) / f"{name}_edited"), [], []
            for repeat in range(given.repeats):
                arguments = found[name], edited, repeat < given.whole, *FIXED.get(name, ())
                theirs.append(stages([given.rscript, here.with_suffix(".R"), *arguments]))
                ours.append(stages([sys.executable, here, "session", *arguments]))
                print(name, "SAM", theirs[-1], "jaxss", ours[-1], sep="\n  ", file=sys.stderr, flush=True)
            times = [(*least(theirs, peer), *least(ours, own)) for peer, own in COLUMNS.values()]
            cells = [f"{a:.1f}, {b:.1f}: {a / b:.1f}x ({wall / own:.1f}x)" for wall, a, own, b in times]
            gaps = {key: f"{x.figure - theirs[0][key].figure:.0e}" for key, x in ours[0].items() if key in theirs[0]}
            cells += [f"{gaps.get('fit')}, {gaps.get('refit')}", gaps.get("peels", "")]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    session(*sys.argv[2:]) if sys.argv[1:2] == ["session"] else main()
