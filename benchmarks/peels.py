"""What a retrospective costs after a fit, from an empty cache: python benchmarks/peels.py MODEL [PEELS]"""

import os
import sys
import time
import warnings

import jax

import jaxss as ss


def main(path: str, peels: str = "5") -> None:
    os.environ["JAXSS_CACHE"] = ""
    warnings.simplefilter("ignore")
    fit, compiled = ss.fit(ss.read(path), progress=False), []

    def count(event: str, _: float, fun_name: str = "", **__: object) -> None:
        # JAX also compiles the copying of each new length of vector that jaxopt is given, which is no model's program.
        if event.endswith("backend_compile_duration") and fun_name != "jit(stage)":
            compiled.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(count)
    wall, cpu = time.perf_counter(), time.process_time()
    found = ss.retrospective(fit, int(peels))
    print(found.summary)
    print(
        f"{time.perf_counter() - wall:.1f} s, CPU {time.process_time() - cpu:.1f} s, {len(compiled)} programs compiled"
    )
    print(found.tables["peels"].groupby("last_year").first())


if __name__ == "__main__":
    main(*sys.argv[1:])
