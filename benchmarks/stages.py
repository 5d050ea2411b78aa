"""Where a fit's time goes. It takes the arguments of jaxss: python benchmarks/stages.py fit MODEL --out DIR

The search is made to wait for the compiler here, so that the stages add up. Tracing overlaps with
compiling, so "compile" is only what is left after it. With a warm cache, that is the time to load.
"""

import collections
import functools
import importlib
import sys
import time
from concurrent.futures import wait
from typing import Any

import jaxss.cli as cli
from jaxss.cli.process import run_as_process

seconds: dict[str, float] = collections.defaultdict(float)


def count(stage: str, owner: Any, name: str, within: str | None = None) -> None:
    """Count a function's time under a stage, and take it from the stage that it runs `within`."""
    function = getattr(owner, name)

    @functools.wraps(function)
    def counted(*arguments: Any, **options: Any) -> Any:
        began = time.perf_counter()
        result = function(*arguments, **options)
        seconds[stage] += (took := time.perf_counter() - began)
        if within:
            seconds[within] -= took
        return result

    seconds[stage] += 0
    setattr(owner, name, counted)


def watched_main() -> int:
    began = time.perf_counter()
    commands = importlib.import_module("jaxss.cli.commands")
    from jaxss.estimation.inference import cache, compiled, fitting, forward, surface

    fitting.load_solver()
    seconds["import"] = time.perf_counter() - began
    prepare = compiled.CompiledObjective.prepare_for_fit

    def prepare_and_wait(self: Any, *arguments: Any) -> None:
        prepare(self, *arguments)
        wait(self._compiled.values())

    compiled.CompiledObjective.prepare_for_fit = prepare_and_wait
    count("read", commands, "read_with_folder")
    count("read", fitting, "started")
    count("read", fitting, "CompiledObjective")
    count("trace", cache, "lower_fused", within="compile")
    count("trace", forward.Forward, "taped", within="compile")
    count("compile", compiled.CompiledObjective, "prepare_for_fit")
    count("optimise", fitting, "optimum")
    count("Hessians", surface.Surface, "curvature", within="optimise")
    count("derived", fitting, "conclude")
    count("write", commands._ModelCommand, "_store")
    status = cli.main()
    print(", ".join(f"{stage} {took:.1f}" for stage, took in seconds.items()), file=sys.stderr)
    return status


if __name__ == "__main__":
    run_as_process(watched_main, None)
