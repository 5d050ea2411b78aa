"""Yin and Sampson's simulated data sets, fitted by the search of the program that they used.

python benchmarks/synthesis_search.py FOLDER eq_a3 | table_a2 REPLICATES

FOLDER holds the finished study configs/yin_sampson_2004_variants.toml.
The search follows Methot (2000), eq. 79 to 82 and the text after them: Newton steps on a Hessian of finite
differences, whose off-diagonal is damped, in stages that end at gains of 100, 10, 1, 0.1 and 0.01. Recruits are
searched as numbers and not as logs. He does not give the four dampings, or the limits on the differences.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxss as ss
from jaxss.estimation.batches.runner import Evaluator
from jaxss.estimation.batches.simulation import Simulated
from jaxss.estimation.inference.cache import start_compiling
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem
from jaxss.estimation.inference.selection import selecting
from jaxss.workflow.studies.design import Template, study_from_text
from jaxss.workflow.studies.running import _freed_alike

STUDY = Path(__file__).parents[1] / "configs" / "yin_sampson_2004_variants.toml"
GAINS = (100, 10, 1, 0.1, 0.01)
DAMPINGS = np.array([1, 0.9, 0.6, 0])[:, None, None]
LENGTHS = np.geomspace(0.02, 3, 16)[:, None]  # of the step, in place of his golden section
WIDTH = 64  # points in one call


def search(objective: Callable[[np.ndarray], np.ndarray], x: np.ndarray, low: np.ndarray, high: np.ndarray):
    """The point at which the last stage ends. `objective` takes points by row."""
    count, delta, mixed = len(x), 0.01 * np.maximum(np.abs(x), 0.1), None
    first, second = np.triu_indices(count, 1)
    sign, value, widest = 1, objective(x[None])[0], 20 * delta
    for least_gain in GAINS:
        for _ in range(50):
            tweaks, sign = np.diag(sign * delta), -sign
            rises = objective(x + np.vstack([tweaks, -tweaks, tweaks[first] + tweaks[second]])) - value
            ahead, back, both = np.split(np.nan_to_num(rises), [count, 2 * count])
            slope, bend = (ahead - back) / (2 * np.diag(tweaks)), np.abs(ahead + back) / delta**2 + 1e-12
            new = np.zeros((count, count))
            new[first, second] = (both - ahead[first] - ahead[second]) / (delta[first] * delta[second])
            mixed = new if mixed is None else (mixed + new) / 2
            steps = np.linalg.solve(np.diag(bend) + DAMPINGS * (mixed + mixed.T), -slope[:, None])[:, None, :, 0]
            trials = np.clip(x + (LENGTHS * steps).reshape(-1, count), low, high)
            values = np.nan_to_num(objective(trials), nan=np.inf)
            if (gain := value - values.min()) > 0:
                x, value = trials[values.argmin()], values.min()
            # Each difference should change the objective by about the stage's gain.
            delta = np.minimum(np.sqrt(2 * least_gain / bend), np.minimum(widest, 0.2 * np.maximum(np.abs(x), 0.1)))
            if gain < least_gain:
                break
    return x


def _objectives(trace, points, phase, data):
    return jax.vmap(lambda point: trace.evaluate(point, phase, data)[0])(points)


def fitted(problem: Problem, held: tuple[str, ...], evaluator: Evaluator) -> np.ndarray:
    """Every parameter's value, after a search from the truth."""
    layout = problem.layout
    free = np.array([i for i in range(layout.count) if layout.labels[i] not in held])
    logs = np.array([layout.labels[i].startswith(("log_r0", "initial", "recruits")) for i in free])
    rest, traced = (evaluator.phase, Objective(problem).data), evaluator.objective._traced
    call = start_compiling(_objectives, traced, (np.zeros((WIDTH, len(layout.start))), *rest), "whole").result()

    def filled(points: np.ndarray) -> np.ndarray:
        values = np.tile(layout.start, (len(points), 1))
        values[:, free] = np.where(logs, np.log(points), points)
        return values

    def objective(points: np.ndarray) -> np.ndarray:
        values = np.resize(filled(points), (-(-len(points) // WIDTH), WIDTH, len(layout.start)))
        return np.concatenate([call(block, *rest) for block in values])[: len(points)]

    start, low, high = (np.where(logs, np.exp(x[free]), x[free]) for x in (layout.start, layout.lower, layout.upper))
    return filled(search(objective, start, low, high)[None])[0]


def ratios(first_f: str, replicates: int) -> pd.DataFrame:
    """Estimates over truths, for the first data sets of each of the study's treatments."""
    design = study_from_text(STUDY.read_text(), STUDY)
    template, parts = Template(STUDY.parent, design.operating), {}
    treatments = {i: levels for i, levels in enumerate(design.treatments()) if levels["FirstF"] == first_f}
    models = _freed_alike([template.model("synthesis", levels) for levels in treatments.values()])
    for (number, levels), (model, held) in zip(treatments.items(), models, strict=True):
        source, problem = problem_of(template.model("operating", levels), None), problem_of(model, None)
        drawn = Simulated(source, source.layout.start, replicates, design.seed, False, False, number)
        observations, plain = drawn.observations, Evaluator(problem)
        each = [
            problem.with_observations({k: x[i] for k, x in observations.items()}, source) for i in range(len(drawn))
        ]
        values = np.array([fitted(one, held, plain) for one in each])
        estimates = selecting(problem.with_observations(observations, source), ["total_biomass", "f"])
        found = Evaluator(selecting(problem, ["total_biomass", "f"]))(estimates, values).derived
        true = drawn._common.derived
        biomass, f = found["total_biomass"] / true["total_biomass"], found["f"] / true["f"]
        columns = {"EndBio": biomass[:, -1], "EndF": f[:, -1, 0], "StartBio": biomass[:, 0]}
        parts[number] = pd.DataFrame(columns | {"Depletion": biomass[:, -1] / biomass[:, 0]})
    return pd.concat(parts, names=["treatment", "replicate"])


def show(title: str, table: pd.DataFrame) -> None:
    by_treatment = table.groupby("treatment")
    bias, cv = by_treatment.mean() - 1, by_treatment.std() / by_treatment.mean()
    error = np.sqrt((by_treatment.sem() ** 2).sum()) / len(bias)
    columns = {"mean bias": bias.mean(), "its error": error, "mean CV": cv.mean(), "median CV": cv.median()}
    print(f"{title}: {(table.EndBio > 5).sum()} of {len(table)} over five times the truth")
    print(pd.DataFrame(columns).round(3))


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[2] not in ("eq_a3", "table_a2"):
        sys.exit(__doc__)
    with np.errstate(all="ignore"):
        searched = ratios(sys.argv[2], int(sys.argv[3]))
    searched.to_csv(Path(sys.argv[1], f"synthesis_search_{sys.argv[2]}.csv"))
    show("Methot's search", searched)
    for model, fits in ss.load(sys.argv[1]).fits.set_index(["treatment", "replicate"]).groupby("model"):
        same = pd.DataFrame({name: fits[f"estimate.{name}"] / fits[f"truth.{name}"] for name in searched})
        show(f"The study's {model}, on the same data sets", same.loc[searched.index])
