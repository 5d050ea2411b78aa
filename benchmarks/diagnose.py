"""Where the time of `jaxss diagnose` goes. It takes the same arguments: python benchmarks/diagnose.py MODEL --out DIR

The checks are made to take turns here, each on every core, so that their times add up.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import jaxss.cli as cli


def watched(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def timed(*arguments: Any, **options: Any) -> Any:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(*arguments, **options)
        print(f"{name}: {time.perf_counter() - wall:.0f} s, CPU {time.process_time() - cpu:.0f} s", flush=True)
        return result

    return timed


def main() -> int:
    from jaxss.cli import commands
    from jaxss.workflow.diagnostics import standard

    standard.CORES, commands.fit = 1, watched("fit", commands.fit)
    for name in ("residuals", "retrospective", "jitter", "profile", "production_check", "leave_out"):
        setattr(standard, name, watched(name, getattr(standard, name)))
    return cli.main(["diagnose", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(watched("all", main)())
