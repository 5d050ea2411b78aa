"""Times 200 replicates of 20 years with a refit in each, from an empty cache: python benchmarks/closed_loop.py"""

import os
import time
from pathlib import Path

if __name__ == "__main__":
    os.environ["JAXSS_CACHE"], began = "", time.perf_counter()
    import jaxss as ss

    model = ss.read(Path(__file__).parents[1] / "configs" / "age_structured.toml")
    fit = ss.fit(ss.change(model, {"advice": None}), progress=False)
    print(ss.closed_loop(fit, {"40-10 at MSY": ss.Reassess()}, years=20, n=200, implementation_sd=0.1, seed=1))
    print(f"{time.perf_counter() - began:.0f} s, with the first fit and all compilation")
