"""Times a fit, a batch and chains on whatever devices JAX finds, and checks their results against the CPU's.

python benchmarks/gpu.py [MODEL] [-n 2000] [--draws 1000]

The result is a Markdown table. The exit status is 1 if the devices disagree with the CPU.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

SAME_FIT, SAME_POSTERIOR = 0.02, 5.0  # standard errors of an estimate, and Monte Carlo errors of a mean


class Measured(NamedTuple):
    """On one kind of device. The arrays have the parameters on their last axis."""

    devices: str
    fit_seconds: float
    first_batch_seconds: float  # of a few fits, so nearly all compiling
    fits_a_second: float
    sample_seconds: float
    effective_draws: float
    estimates: np.ndarray
    errors: np.ndarray
    replicates: np.ndarray  # NaN where a fit failed
    means: np.ndarray
    errors_of_means: np.ndarray


def clocked(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    found = work()
    return time.perf_counter() - began, found


def measure(options: argparse.Namespace) -> Measured:
    import jax
    from stocks import small_stock

    import jaxss as ss

    warnings.simplefilter("ignore")
    model = ss.read(options.model) if options.model else small_stock()
    given = None if options.model else ss.simulate(model, seed=0, process=True)[0]
    fit_seconds, fit = clocked(lambda: ss.fit(model, given, progress=False))
    data = ss.simulate(fit, n=options.n, seed=1)
    first = clocked(lambda: ss.fit_many(fit, data[:4], progress=False))[0]
    batch_seconds, fits = clocked(lambda: ss.fit_many(fit, data, progress=False))
    sample_seconds, posterior = clocked(lambda: ss.sample(fit, draws=options.draws, seed=1, progress=False))
    drawn = posterior.parameters
    kinds = Counter(device.device_kind for device in jax.local_devices())
    return Measured(
        ", ".join(f"{count} {kind}" for kind, count in kinds.items()),
        *(fit_seconds, first, options.n / batch_seconds, sample_seconds, drawn.ess_bulk.min()),
        *fit.parameters.loc[drawn.index, ["estimate", "se"]].to_numpy().T,
        fits.estimates[drawn.index].to_numpy(),
        drawn["mean"].to_numpy(),
        (drawn.sd / np.sqrt(drawn.ess_bulk)).to_numpy(),
    )


def in_own_process(**settings: str) -> Measured:
    """JAX chooses its devices once. The cache starts empty."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, __file__, *sys.argv[1:], "--into", into := Path(scratch, "measured")]
        subprocess.run(command, env=os.environ | settings | {"JAXSS_CACHE": scratch}, check=True)
        return Measured(*pickle.loads(into.read_bytes()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", nargs="?", type=Path, help="by default a small simulated stock")
    parser.add_argument("-n", type=int, default=2000, help="fits in the batch")
    parser.add_argument("--draws", type=int, default=1000, help="for each of 4 chains")
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        options.into.write_bytes(pickle.dumps(tuple(measure(options))))
        return 0
    cpu, found = in_own_process(JAX_PLATFORMS="cpu", XLA_FLAGS=""), in_own_process()
    print("| Devices | First fit, s | First batch, s | Fits a second | Failed | Chains, s | Effective draws a second |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for x in (cpu, found):
        batch = f"{x.first_batch_seconds:.1f} | {x.fits_a_second:.0f} | {np.isnan(x.replicates[:, 0]).sum()}"
        chains = f"{x.sample_seconds:.0f} | {x.effective_draws / x.sample_seconds:.1f}"
        print(f"| {x.devices} | {x.fit_seconds:.1f} | {batch} | {chains} |")
    known, fitted = np.isfinite(cpu.errors), np.isfinite(cpu.replicates[:, 0])  # what fails there alone is a gap of NaN
    means = (found.means - cpu.means) / np.hypot(cpu.errors_of_means, found.errors_of_means)
    gaps = [
        ("estimates", "standard errors", ((found.estimates - cpu.estimates) / cpu.errors)[known], SAME_FIT),
        ("errors", "of their size", (found.errors / cpu.errors - 1)[known], SAME_FIT),
        (
            "replicates",
            "standard errors",
            ((found.replicates - cpu.replicates) / cpu.errors)[fitted][:, known],
            SAME_FIT,
        ),
        ("posterior means", "Monte Carlo errors", means, SAME_POSTERIOR),
    ]
    print()
    for what, unit, gap, allowed in gaps:
        print(f"The {what} differ from the CPU's by at most {np.abs(gap).max():.2g} {unit}; {allowed:g} is allowed.")
    return int(not all(np.abs(gap).max() <= allowed for *_, gap, allowed in gaps))


if __name__ == "__main__":
    sys.exit(main())
