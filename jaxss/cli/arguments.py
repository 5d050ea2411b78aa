"""The `jaxss` command. It imports nothing heavy until it has work to do."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxss.base.errors import InputError
from jaxss.base.version import __version__
from jaxss.cli.process import INTERRUPTED, describe, run_as_process, showing_notes

BAD_INPUT, NOT_CONVERGED, DIFFERS = 2, 3, 4
_SUMMARIES = {
    "fit": "estimate the parameters and their standard errors",
    "evaluate": "compute the model at given values, with no estimation",
    "convert": "write a model, or a stored fit's, as TOML and CSV tables or as an SS3 folder",
    "update": "add new years of data to a model or a stored fit, and write the new model",
    "sample": "fit, and draw from the posterior",
    "diagnose": "fit, run the standard diagnostics, and write a report",
}
_AS_SS3 = "repeat SS3's arithmetic where it departs from what the folder asks"


def _add_out(command: argparse.ArgumentParser) -> None:
    command.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")


def _add_model_options(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="an SS3 or ICES folder, a TOML or ASAP file, or 'example'")
    if name == "update":
        add("tables", metavar="TABLE", nargs="+", type=Path, help="catch.csv, index.csv and so on, or their folder")
        add("--last-year", metavar="YEAR", type=int, help="by default the last in the tables")
    if name in ("convert", "update"):
        add("--to", choices=("toml", "ss3"), default="toml", help="the form to write (toml)")
    _add_out(command)
    add("--par", metavar="FILE", type=Path, help="parameter values: an SS3 par file, or a fit's parameters.csv")
    add("--as-ss3", action="store_true", help=_AS_SS3)
    add("--name", help="what reports call the stock; by default the model's name, or its folder's")
    add("--spawning-units", metavar="TEXT", help="the unit of spawning output in reports, such as 'billions of eggs'")
    if name in ("fit", "evaluate"):
        add("--ss3-reports", action="store_true", help="write Report.sso and the rest of SS3's files too, for r4ss")
    if name == "fit":
        add("--jitter", type=float, help="move the starting values at random by this much, such as 0.1")
    if name in ("fit", "sample", "diagnose"):
        add("--thorough", action="store_true", help="go on to search for a lower minimum; several times as slow")
        add("--seed", type=int, help="the seed of the random numbers")
    if name in ("fit", "sample"):
        what = "deviations whose sd to estimate: recruitment, all, or a name"
        add("--random", metavar="NAME", action="append", help=what)
    if name == "sample":
        add("--draws", type=int, help="for each chain (by default, 1000 to 4000: until they mix)")
        add("--warmup", type=int, default=500, help="for each chain (500)")
        add("--chains", type=int, default=4, help="(4)")
        add("--acceptance", type=float, default=0.85, help="raise it against divergences (0.85)")
    if name == "diagnose":
        add("--peels", type=int, default=5, help="retrospective years (5)")
        add("--jitters", type=int, default=50, help="fits from other starts (50)")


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

    for name, summary in _SUMMARIES.items():
        _add_model_options(add(name, summary), name)
    verify = add("verify", "compare jaxss with SS3 on a folder, at the same parameter values")
    verify.add_argument("folder", metavar="FOLDER", type=Path, help="an SS3 folder, which is left as it is")
    verify.add_argument(
        "--ss3",
        metavar="PATH",
        type=Path,
        help="the SS3 program; by default ss3 on the path, or else its stored results",
    )
    verify.add_argument("--par", metavar="FILE", type=Path, help="the values; by default the folder's par file")
    verify.add_argument("--as-ss3", action="store_true", help=_AS_SS3)
    report = add("report", "write one HTML page about stored fits")
    report.add_argument("fits", metavar="FIT", nargs="+", type=Path, help="a fit's folder, or its fit.nc")
    report.add_argument(
        "--out", metavar="PATH", type=Path, help="a folder or an HTML file; by default beside the first fit"
    )
    for name, summary in (("study", "a simulation experiment"), ("mse", "a management strategy evaluation")):
        long_run = add(name, f"run or resume {summary}")
        long_run.add_argument("study", metavar=name.upper(), type=Path, help="its TOML file")
        _add_out(long_run)
        long_run.add_argument("--workers", type=int, help="threads on this machine; by default one for each core")
        long_run.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask.distributed scheduler instead")
    add("launcher", "print the path of a jaxss3 that r4ss accepts as its exe")
    worker = add("worker", "show or stop the processes that keep jaxss loaded between commands")
    worker.add_argument("action", choices=("status", "stop"))
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with showing_notes(sys.stderr):
            if options.command == "launcher":
                from jaxss.cli.launcher import launcher

                print(launcher().as_posix())
                return 0
            if options.command == "worker":
                from jaxss.cli.worker import control

                print(getattr(control, options.action)())
                return 0
            from jaxss.cli.commands import run

            if run(options):
                return 0
    except (InputError, OSError) as error:
        print(f"jaxss: {describe(error, getattr(options, 'out', ''))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    if options.command == "verify":
        return DIFFERS
    print("jaxss: this did not converge. The results were written, but do not rely on them.", file=sys.stderr)
    return NOT_CONVERGED


def script() -> None:
    """`main` in a process of its own, or in a worker."""
    run_as_process(main, None if _parser().parse_args().command in ("launcher", "worker") else __name__)
