"""What density dependence and selective survival cost: python benchmarks/feedback.py FOLDER [--par FILE]

Each is added in turn to the model's biology. The figures are CPU times for the gradient's program.
"""

import argparse
import dataclasses
import os
import time
import warnings
from pathlib import Path

import numpy as np

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.posing import problem_of

CHANGES = {
    "as it is": {},
    "M depends on biomass": {
        "mortality": ss.Param(0.1, phase=-1, varies=[ss.DensityDependence("biomass", 0.3, "multiply")])
    },
    "selective survival": {"selective_survival": True},
}


def seconds(objective) -> float:
    start, began = objective.layout.start[: objective.layout.count], time.process_time()
    objective.value(start)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--par", type=Path)
    options = parser.parse_args()
    os.environ["JAXSS_CACHE"] = ""
    warnings.simplefilter("ignore")
    model = ss.read(options.folder, par=options.par)
    objectives = {}
    for name, change in CHANGES.items():
        sexes = {sex: [dataclasses.replace(b, **change) for b in getattr(model, sex)] for sex in ("females", "males")}
        objectives[name] = CompiledObjective(problem_of(dataclasses.replace(model, **sexes), None))
    compiling = {name: seconds(objective) for name, objective in objectives.items()}
    # They take turns, so that a busy machine slows them all alike.
    rounds = [[np.median([seconds(each) for _ in range(7)]) for each in objectives.values()] for _ in range(15)]
    times = np.median(rounds, axis=0)
    for name, taken in zip(objectives, times, strict=True):
        print(
            f"{name}: compiling {compiling[name]:.0f} s, a gradient {1e3 * taken:.3g} ms, {taken / times[0]:.2g} times"
        )


if __name__ == "__main__":
    main()
