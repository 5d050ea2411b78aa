"""Effective draws a second for the worst parameter, beside SS3's own MCMC if its executable is given.

python benchmarks/sampling.py FOLDER [--ss3 PATH] [--iterations 20000]

jaxss's time is the whole command from an empty cache. SS3 runs one random-walk chain on each core, and its
time leaves out the fit and the derived quantities.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from processes import copied, timed

import jaxss as ss
from jaxss.estimation.inference.cores import CORES
from jaxss.estimation.uncertainty.mixing import mixing


def ss3_chain(executable: Path, model: Path, iterations: int, seed: int) -> tuple[float, np.ndarray]:
    def run(length: int) -> tuple[float, np.ndarray]:
        with copied(model) as folder:
            seconds, _, failed, _ = timed(
                [executable, "-mcmc", str(length), "-mcsave", "10", "-mcseed", str(seed)], folder
            )
            if failed:
                sys.exit("SS3's chain failed, so its time means nothing.")
            saved = next(folder.glob("*.psv"))
            return seconds, np.fromfile(saved, offset=4).reshape(-1, np.fromfile(saved, np.int32, 1)[0])

    (fitting, _), (seconds, draws) = run(10), run(iterations)
    return seconds - fitting, draws[len(draws) // 5 :]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--iterations", type=int, default=20_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        seconds = timed(
            [sys.executable, "-m", "jaxss", "sample", options.folder, "--out", "out", "--seed", "1"], Path(scratch)
        )[0]
        posterior = ss.load(Path(scratch) / "out" / "posterior.nc")
    print(
        f"{posterior}\njaxss: {seconds:.0f} s, {posterior.parameters.ess_bulk.min() / seconds:.2f} "
        "effective draws a second"
    )
    if options.ss3:
        with ThreadPoolExecutor(CORES) as pool:
            chains = list(
                pool.map(lambda i: ss3_chain(options.ss3, options.folder, options.iterations, i + 1), range(CORES))
            )
        seconds, found = max(time for time, _ in chains), mixing(np.array([draws for _, draws in chains]))
        least = np.nanmin(found["ess_bulk"])
        print(
            f"SS3: {seconds:.0f} s, R-hat {np.nanmax(found['r_hat']):.2f}, {least:.0f} effective draws, "
            f"{least / seconds:.3f} a second"
        )


if __name__ == "__main__":
    main()
