"""The Laplace approximation beside TMB's, on a simulated Ricker population seen with error.

python benchmarks/laplace.py

It needs Rscript with the package TMB.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm

import jaxss as ss

YEARS = 100
R_CODE = """
library(TMB)
compiling <- system.time(compile("state_space.cpp"))[3]
dyn.load(dynlib("state_space"))
y <- scan("y.txt")
fitting <- system.time({
  start <- list(r = 0.5, log_k = 6, log_process = -1, log_noise = -1, x = y)
  model <- MakeADFun(list(y = y), start, random = "x", DLL = "state_space", silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr)
  found <- summary(sdreport(model))
})[3]
write.csv(found[rownames(found) != "x", ], "found.csv")
write(c(best$objective, compiling, fitting), "figures.txt", 1)
"""


class Ricker(eqx.Module):
    x: ss.Param
    r: ss.Param = ss.Param(0.5)
    log_k: ss.Param = ss.Param(6.0)
    log_process: ss.Param = ss.Param(-1.0)
    log_noise: ss.Param = ss.Param(-1.0)

    def objective(self, y):
        expected = self.x[:-1] + self.r * (1 - jnp.exp(self.x[:-1] - self.log_k))
        process = norm.logpdf(self.x[0], 3, 1) + norm.logpdf(self.x[1:], expected, jnp.exp(self.log_process)).sum()
        return -process - norm.logpdf(y, self.x, jnp.exp(self.log_noise)).sum()

    def derived(self, y):
        return {"last": jnp.exp(self.x[-1])}


def main() -> None:
    os.environ["JAXSS_CACHE"], random, x = "", np.random.default_rng(1), [3.0]
    for _ in range(YEARS - 1):
        x.append(x[-1] + 0.3 * (1 - np.exp(x[-1] - 6.5)) + random.normal(0, 0.25))
    y, began = random.normal(x, 0.15), time.perf_counter()
    fit = ss.fit(Ricker(ss.Param(y)), y, random="x", progress=False)
    seconds = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(Path(__file__).with_name("state_space.cpp"), folder)
        np.savetxt(folder / "y.txt", y)
        (folder / "run.R").write_text(R_CODE)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        theirs = pd.read_csv(folder / "found.csv", index_col=0).set_axis(["estimate", "se"], axis=1)
        objective, compiling, fitting = np.loadtxt(folder / "figures.txt")
    ours = fit.parameters[["estimate", "se"]].reindex(theirs.index)
    ours.loc["last"] = fit.results["last"].item(), fit.errors["last"].item()
    print(ours.join(theirs.add_suffix(" by TMB")).to_string(float_format="%.7g"))
    print(
        f"Objective {fit.objective:.5f}, by TMB {objective:.5f}. "
        f"Largest relative gap {(ours / theirs - 1).abs().max().max():.1e}"
    )
    print(f"jaxss: {seconds:.1f} s with compilation. TMB: {compiling:.1f} s to compile, and {fitting:.2f} s to fit.")


if __name__ == "__main__":
    main()
