"""How time and memory grow with years, observations, ages, fleets and replicates: python benchmarks/scaling.py

Each row is a process of its own, with an empty cache, on a simulated stock.
"""

import dataclasses
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from processes import timed
from stocks import small_stock

import jaxss as ss
from jaxss.estimation.inference.compiled import CompiledObjective


def with_fleets(model: ss.Model) -> ss.Model:
    trawl, survey = model.fleets
    trawl = dataclasses.replace(trawl, catch=trawl.catch.replace({"catch": trawl.catch.numbers("catch") / 10}))
    fleets = [dataclasses.replace(fleet, name=f"{fleet.name} {i}") for fleet in (trawl, survey) for i in range(10)]
    return ss.change(model, {"fleets": fleets})


MODELS = {
    "30 years, 11 ages, 2 fleets": small_stock,
    "ten times the years": lambda: small_stock(300),
    "ten times the observations": lambda: small_stock(samples_a_year=10),
    "ten times the ages": lambda: ss.change(small_stock(), {"max_age": 109}),
    "ten times the fleets": lambda: with_fleets(small_stock()),
}
REPLICATES = {f"{n:,} replicates of the first": n for n in (100, 1000, 10_000)}


def measure_batch(n: int) -> str:
    model, seconds = small_stock(), []
    data = ss.simulate(model, n=n, seed=1, process=True, exact=["catch"])
    for _ in range(2):
        began = time.perf_counter()
        ss.fit_many(model, data, progress=False)
        seconds.append(time.perf_counter() - began)
    return f"| {seconds[0]:.1f} | {seconds[1]:.2f}"


def measure(model: ss.Model) -> str:
    data, began = ss.simulate(model, seed=1, process=True, exact=["catch"])[0], time.perf_counter()
    fit = ss.fit(model, data, progress=False)
    cold, began = time.perf_counter() - began, time.perf_counter()
    ss.fit(model, data, progress=False)
    again, objective, times = time.perf_counter() - began, CompiledObjective(fit._problem), []
    for _ in range(300):
        began = time.perf_counter()
        objective.gradient(fit._estimated, 1)
        times.append(time.perf_counter() - began)
    return f"{1e3 * np.median(times):.2f} | {cold:.1f} | {again:.2f}" + " (not converged)" * (not fit.verdict.converged)


if __name__ == "__main__" and sys.argv[1:]:
    row = sys.argv[1]
    Path("row").write_text(measure(MODELS[row]()) if row in MODELS else measure_batch(REPLICATES[row]))
elif __name__ == "__main__":
    print("| model | gradient, ms | cold fit, s | refit, s | GB |\n|---|--:|--:|--:|--:|")
    for name in [*MODELS, *REPLICATES]:
        with tempfile.TemporaryDirectory() as scratch:
            memory = timed([sys.executable, Path(__file__).resolve(), name], Path(scratch))[1]
            print(f"| {name} | {(Path(scratch) / 'row').read_text()} | {memory:.2f} |", flush=True)
