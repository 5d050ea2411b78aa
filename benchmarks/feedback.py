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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--par", type=Path)
    options = parser.parse_args()
    os.environ["JAXSS_CACHE"] = ""
    warnings.simplefilter("ignore")
    model = ss.read(options.folder, par=options.par)
    for name, change in CHANGES.items():
        sexes = {sex: [dataclasses.replace(b, **change) for b in getattr(model, sex)] for sex in ("females", "males")}
        objective = CompiledObjective(problem_of(dataclasses.replace(model, **sexes), None))
        start, seconds = objective.layout.start[: objective.layout.count], []
        for _ in range(21):
            began = time.process_time()
            objective.value(start)
            seconds.append(time.process_time() - began)
        print(f"{name}: compiling {seconds[0]:.0f} s, a gradient {1e3 * np.median(seconds[1:]):.3g} ms", flush=True)


if __name__ == "__main__":
    main()
