"""The rate of bootstrap refits on the local devices, GPUs included, and their memory.

python benchmarks/batches.py [MODEL] [--ss3 PATH] [-n 200]
python benchmarks/batches.py --memory

With --ss3, each core refits SS3's own bootstrap data of the folder, from the estimates and with no Hessian.
"""

import argparse
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
from processes import DATA_FILES, READS_PAR, REPORTS, copied, timed, with_starter
from stocks import small_stock

import jaxss as ss
from jaxss.estimation.inference.cores import CORES


def ss3_rate(executable: Path, model: Path, each: int = 2) -> float:
    with copied(model) as folder:
        with_starter(folder, {DATA_FILES: str(2 + each * CORES)})
        timed([executable, "-nohess"], folder)

        def refit(data: Path) -> None:
            with copied(model) as own:
                for file in (data, folder / "ss3.par"):
                    shutil.copy(file, own)
                with_starter(own, {0: data.name, READS_PAR: "1", DATA_FILES: "0", REPORTS: "0"})
                if timed([executable, "-nohess", "-phase", "50"], own)[2]:
                    sys.exit("An SS3 refit failed, so its time means nothing.")

        began = time.perf_counter()
        with ThreadPoolExecutor(CORES) as pool:
            return len(list(pool.map(refit, folder.glob("data_boot_*.ss")))) / (time.perf_counter() - began)


def memory() -> None:
    for n in (1000, 1000, 10_000):  # the first run fills the cache, and compiling takes memory
        with tempfile.TemporaryDirectory() as scratch:
            peak = timed([sys.executable, Path(__file__).resolve(), "-n", str(n)], Path(scratch), own_cache=False)[1]
        print(f"{n} replicates: {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", nargs="?", type=Path)
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve())
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("-n", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.ModelWarning)
    if options.memory:
        return memory()
    model = ss.read(options.model) if options.model else small_stock()
    fit = ss.fit(model, None if options.model else ss.simulate(model, seed=0, process=True)[0], progress=False)
    data = ss.simulate(fit, n=options.n, seed=1)
    ss.fit_many(fit, data[:4], progress=False)
    began = time.perf_counter()
    fits = ss.fit_many(fit, data, progress=False)
    rate = options.n / (time.perf_counter() - began)
    print(f"{jax.local_devices()}, {CORES} cores\n{fits}\n{rate:.1f} fits a second, compilation aside")
    if options.ss3:
        theirs = ss3_rate(options.ss3, options.model)
        print(f"SS3: {theirs:.3f} fits a second. jaxss is {rate / theirs:.0f} times as fast.")


if __name__ == "__main__":
    main()
