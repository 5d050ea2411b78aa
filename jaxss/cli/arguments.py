"""The `jaxss` command. It imports nothing heavy until it has work to do."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.version import __version__

BAD_INPUT, NOT_CONVERGED, DIFFERS = 2, 3, 4
_SUMMARIES = {
    "fit": "estimate the parameters and their standard errors",
    "evaluate": "compute the model at given values, with no estimation",
    "convert": "write the model as TOML and CSV tables",
    "sample": "fit, and draw from the posterior",
    "diagnose": "fit, run the standard diagnostics, and write a report",
}
_OPTIONS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "--jitter": (("fit",), {"type": float, "help": "move the starting values at random by this much, such as 0.1"}),
    "--seed": (("fit", "sample", "diagnose"), {"type": int, "help": "the seed of the random numbers"}),
    "--random": (
        ("fit", "sample"),
        {"metavar": "NAME", "action": "append", "help": "deviations whose sd to estimate: recruitment, all, or a name"},
    ),
    "--draws": (("sample",), {"type": int, "help": "for each chain (by default, 1000 to 4000: until they mix)"}),
    "--warmup": (("sample",), {"type": int, "default": 500, "help": "for each chain (500)"}),
    "--chains": (("sample",), {"type": int, "default": 4, "help": "(4)"}),
    "--acceptance": (("sample",), {"type": float, "default": 0.85, "help": "raise it against divergences (0.85)"}),
    "--peels": (("diagnose",), {"type": int, "default": 5, "help": "retrospective years (5)"}),
    "--jitters": (("diagnose",), {"type": int, "default": 50, "help": "fits from other starts (50)"}),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxss",
        description="Fit fisheries stock assessments.",
        epilog=f"The exit status is {BAD_INPUT} for bad input, {NOT_CONVERGED} for a run that did not converge, "
        f"and {DIFFERS} if verify finds a difference.",
    )
    parser.add_argument("--version", action="version", version=f"jaxss {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    out: dict[str, Any] = {"metavar": "DIR", "type": Path, "required": True, "help": "the folder to write to"}
    as_ss3 = "repeat SS3's arithmetic where it departs from what the folder asks"
    for name, summary in _SUMMARIES.items():
        command = add(name, summary)
        command.add_argument("model", metavar="MODEL", help="an SS3 folder, a TOML file, or the word 'example'")
        command.add_argument("--out", **out)
        command.add_argument(
            "--par", metavar="FILE", type=Path, help="parameter values: an SS3 par file, or a fit's parameters.csv"
        )
        command.add_argument("--as-ss3", action="store_true", help=as_ss3)
        for flag, (users, settings) in _OPTIONS.items():
            if name in users:
                command.add_argument(flag, **settings)
    verify = add("verify", "compare jaxss with SS3 on a folder, at the same parameter values")
    verify.add_argument("folder", metavar="FOLDER", type=Path, help="an SS3 folder, which is left as it is")
    verify.add_argument(
        "--ss3",
        metavar="PATH",
        type=Path,
        help="the SS3 program; by default ss3 on the path, or else its stored results",
    )
    verify.add_argument("--par", metavar="FILE", type=Path, help="the values; by default the folder's par file")
    verify.add_argument("--as-ss3", action="store_true", help=as_ss3)
    report = add("report", "write one HTML page about stored fits")
    report.add_argument("fits", metavar="FIT", nargs="+", type=Path, help="a fit's folder, or its fit.nc")
    report.add_argument(
        "--out", metavar="PATH", type=Path, help="a folder or an HTML file; by default beside the first fit"
    )
    study = add("study", "run or resume a simulation experiment")
    study.add_argument("study", metavar="STUDY", type=Path, help="its TOML file")
    study.add_argument("--out", **out)
    study.add_argument("--workers", type=int, help="threads on this machine; by default one for each core")
    study.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler instead")
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"note: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Windows console may lack a name's letters
    try:
        from jaxss.cli.commands import run

        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = _show_warning
            if run(options):
                return 0
        if options.command == "verify":
            return DIFFERS
        print("jaxss: this did not converge. The results were written, but do not rely on them.", file=sys.stderr)
        return NOT_CONVERGED
    except InputError as error:
        print(f"jaxss: {error}", file=sys.stderr)
    except OSError as error:
        place = error.filename or getattr(options, "out", "")
        remedy = "Check the path and the free space, and close programs that hold it."
        print(f"jaxss: {place}: {error.strerror}. {remedy}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return BAD_INPUT


def script() -> None:
    """`main` in a process of its own, which may be tuned as a user's process must not be."""
    gc.set_threshold(200_000)  # importing and tracing make millions of objects, and little garbage
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    status = main()
    gc.freeze()  # or Python would walk them all once more on its way out
    sys.exit(status)
