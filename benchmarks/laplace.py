"""The Laplace approximation beside TMB's, on simulated data.

    python benchmarks/laplace.py [CASE:EFFECTS ...] [--tmb FOLDER]

The cases are series, crossed, lattice and markov, as in series:5000. With --tmb, which needs Rscript with the package
TMB, its templates are compiled in FOLDER and kept there. Times are CPU seconds. Each case has a process of its own.
"""

import argparse
import multiprocessing
import os
import resource
import shutil
import subprocess
import time
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm, poisson
from scipy import sparse

import jaxss as ss

SITES, VISITS = 50, 4
CASES = ["series:500", "series:5000", "series:50000", "crossed:5000", "lattice:10000"]
R_CODE = """
suppressMessages(library(TMB))
seconds <- function(code) sum(system.time(code)[-3])
name <- commandArgs(TRUE)[1]
if (!file.exists(dynlib(name))) write(seconds(compile(paste0(name, ".cpp"))), paste0(name, ".seconds"))
dyn.load(dynlib(name))
read <- function(folder)
  sapply(list.files(folder), function(x) scan(file.path(folder, x), quiet = TRUE), simplify = FALSE)
data <- read("data")
start <- read("start")
fitting <- seconds({
  model <- MakeADFun(data, start, random = intersect(c("x", "sites"), names(start)), DLL = name, silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr)$par
  found <- sdreport(model)
})
# nlminb stops short of the accuracy that is compared, so two Newton steps follow, which are not timed.
for (i in 1:2) best <- best - drop(found$cov.fixed %*% drop(model$gr(best)))
objective <- model$fn(best)
found <- sdreport(model, best, bias.correct = TRUE)
table <- summary(found)[, 1:2]
rownames(table) <- ifelse(rownames(table) %in% c("x", "sites"),
  paste0(rownames(table), "[", ave(table[, 1], rownames(table), FUN = seq_along) - 1, "]"), rownames(table))
write.csv(table, "found.csv")
writeLines(sprintf("%.15g", c(objective, fitting, found$unbiased$value)), "figures.txt")
"""


class Effects(eqx.Module):
    x: ss.Param

    def derived(self, data):
        return {"last": jnp.exp(self.x[-1])}


class Ricker(Effects):
    """A population seen with error. The effects are its logs."""

    r: ss.Param = ss.Param(0.5)
    log_k: ss.Param = ss.Param(6.0)
    log_process: ss.Param = ss.Param(-1.0)
    log_noise: ss.Param = ss.Param(-1.0)

    def objective(self, data):
        expected = self.x[:-1] + self.r * (1 - jnp.exp(self.x[:-1] - self.log_k))
        process = norm.logpdf(self.x[0], 3, 1) + norm.logpdf(self.x[1:], expected, jnp.exp(self.log_process)).sum()
        return -process - norm.logpdf(data["y"], self.x, jnp.exp(self.log_noise)).sum()


class Crossed(Effects):
    """Counts with an effect of the fish and one of the site."""

    sites: ss.Param = ss.Param(np.zeros(SITES))
    level: ss.Param = ss.Param(0.0)
    log_sd: ss.Param = ss.Param(0.0)
    log_site_sd: ss.Param = ss.Param(0.0)

    def objective(self, data):
        fish, sites = (ss.densities.Independent(jnp.exp(x)) for x in (self.log_sd, self.log_site_sd))
        rate = jnp.exp(self.level + self.x[data["fish"]] + self.sites[data["site"]])
        return fish.nll(self.x) + sites.nll(self.sites) - poisson.logpmf(data["y"], rate).sum()


class Lattice(Effects):
    """Counts on a square, with an AR(1) along each side."""

    level: ss.Param = ss.Param(0.0)
    log_sd: ss.Param = ss.Param(0.0)
    north: ss.Param = ss.Param(0.0)
    east: ss.Param = ss.Param(0.0)

    def objective(self, data):
        axes = ss.densities.AR1(jnp.tanh(self.north), jnp.exp(self.log_sd)), ss.densities.AR1(jnp.tanh(self.east))
        field = ss.densities.Separable(*axes).nll(self.x.reshape(data["side"], -1))
        return field - poisson.logpmf(data["y"], jnp.exp(self.level + self.x)).sum()


class Markov(Effects):
    """The same counts, with a sparse precision whose determinant has to be found by factoring it."""

    level: ss.Param = ss.Param(0.0)
    log_own: ss.Param = ss.Param(0.0)
    log_shared: ss.Param = ss.Param(0.0)

    def objective(self, data):
        field = ss.densities.SparsePrecision([jnp.exp(self.log_own), jnp.exp(self.log_shared)], data["matrices"])
        return field.nll(self.x) - poisson.logpmf(data["y"], jnp.exp(self.level + self.x)).sum()


def simulated(kind, size, seed):
    """A model and its data. The seed changes the observations alone."""
    design, random = np.random.default_rng(0), np.random.default_rng(seed)
    if kind == "series":
        x = [3.0]
        for shock in random.normal(0, 0.25, size - 1):
            x.append(x[-1] + 0.3 * (1 - np.exp(x[-1] - 6.5)) + shock)
        return Ricker(ss.Param(y := random.normal(x, 0.15))), {"y": y}
    if kind == "crossed":
        fish, site = np.repeat(np.arange(size - SITES), VISITS), design.integers(SITES, size=VISITS * (size - SITES))
        y = random.poisson(np.exp(1 + random.normal(0, 0.5, size)[fish] + random.normal(0, 0.3, SITES)[site]))
        return Crossed(ss.Param(np.zeros(size - SITES))), {"y": 1.0 * y, "fish": fish, "site": site, "side": 0}
    side = round(size**0.5)
    field = ss.densities.Separable(ss.densities.AR1(0.8, 0.7), ss.densities.AR1(0.6)).draw(random, (side, side))
    y, start = 1.0 * random.poisson(np.exp(1 + field.ravel())), ss.Param(np.zeros(side**2))
    if kind == "lattice":
        return Lattice(start), {"y": y, "side": side}
    steps = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    return Markov(start), {"y": y, "matrices": [sparse.eye_array(side**2), sparse.kronsum(*[steps.T @ steps] * 2)]}


def starts_of(model):
    return {name: param.start for name, param in vars(model).items()}


def by_jaxss(kind, size):
    """The first fit's time counts the process's imports. The refit is of other data, from the same starts."""
    model, data = simulated(kind, size, 2)
    first = ss.fit(model, data, random=["x", "sites"] if kind == "crossed" else "x", progress=False)
    cold, (model, again) = time.process_time(), simulated(kind, size, 1)
    began = time.process_time()
    fit = ss.fit(first, data | {"y": again["y"]}, starts=starts_of(model), progress=False)
    refit, memory = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    assert first.verdict.converged and fit.verdict.converged
    table = fit.parameters[["estimate", "se"]].copy()
    table.loc["last"] = fit.results["last"].item(), fit.errors["last"].item()
    return table, fit.objective, ss.bias_corrected(fit)["last"].item(), cold, refit, memory


def by_tmb(kind, size, folder):
    name, (model, data) = "laplace_series" if kind == "series" else "laplace_fields", simulated(kind, size, 1)
    for part, arrays in (("data", data), ("start", starts_of(model))):
        shutil.rmtree(folder / part, ignore_errors=True)
        (folder / part).mkdir(parents=True)
        for key, array in arrays.items():
            np.savetxt(folder / part / key, np.ravel(array))
    shutil.copy(Path(__file__).with_name(f"{name}.cpp"), folder)
    (folder / "run.R").write_text(R_CODE)
    subprocess.run(["Rscript", "run.R", name], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    table = pd.read_csv(folder / "found.csv", index_col=0).set_axis(["estimate", "se"], axis=1)
    return table, *np.loadtxt(folder / "figures.txt"), float(np.loadtxt(folder / f"{name}.seconds"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--tmb", type=Path)
    arguments, os.environ["JAXSS_CACHE"] = parser.parse_args(), ""
    print("| case | cold | refit | GB | TMB's compiling | its fit | objective | estimates | errors | corrected |")
    print("|---|" + "--:|" * 9)
    for case in arguments.cases:
        kind, size = case.split(":")
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            ours, objective, corrected, cold, refit, memory = pool.apply(by_jaxss, (kind, int(size)))
        line = f"| {case} | {cold:.1f} | {refit:.2f} | {memory:.2f} |"
        if arguments.tmb and kind != "markov":
            theirs, its_objective, fitting, its_corrected, compiling = by_tmb(kind, int(size), arguments.tmb)
            assert set(ours.index) == set(theirs.index)
            # An estimate near zero is judged against its error.
            estimates = ((ours - theirs).estimate.abs() / theirs.abs().max(axis=1)).max()
            gaps = (
                objective - its_objective,
                estimates,
                (ours / theirs - 1).se.abs().max(),
                corrected / its_corrected - 1,
            )
            line += f" {compiling:.0f} | {fitting:.2f} |" + "".join(f" {abs(gap):.0e} |" for gap in gaps)
        print(line, flush=True)


if __name__ == "__main__":
    main()
