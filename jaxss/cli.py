"""The `jaxss` command. It imports nothing heavy until it has work to do."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxss import __version__
from jaxss.errors import InputError, ModelWarning

BAD_INPUT, NOT_CONVERGED = 2, 3
_MODEL_HELP = "an SS3 folder, a TOML file, or the word 'example'"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxss",
        description="Fit fisheries stock assessments.",
        epilog=f"The exit status is {BAD_INPUT} for bad input and {NOT_CONVERGED} for a fit that did not converge.",
    )
    parser.add_argument("--version", action="version", version=f"jaxss {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    summaries = {
        "fit": "estimate the parameters and their standard errors",
        "evaluate": "compute the model at given values, with no estimation",
        "convert": "write the model as TOML and CSV tables",
    }
    for name, summary in summaries.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        command.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
        command.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write to")
        command.add_argument(
            "--par", metavar="FILE", type=Path, help="parameter values: an SS3 par file, or a fit's parameters.csv"
        )
        if name == "fit":
            command.add_argument(
                "--jitter", type=float, help="move the starting values at random by this much, such as 0.1"
            )
            command.add_argument("--seed", type=int, help="the seed of the jitter")
    return parser


def _check_out(out: Path, source: Path) -> None:
    home = source if source.is_dir() else source.parent
    if out.resolve() == home.resolve() or (source.is_dir() and out.resolve().is_relative_to(home.resolve())):
        raise InputError("results never go into the model's folder. Give --out another.", str(out))
    out.mkdir(parents=True, exist_ok=True)


def _run(options: argparse.Namespace) -> int:
    from jaxss.inference.fitting import evaluate, fit
    from jaxss.inference.verdict import ConvergenceWarning
    from jaxss.io.models import EXAMPLE, read_with_folder, write
    from jaxss.io.results import write_tables
    from jaxss.io.ss3.outputs import write_outputs

    source = EXAMPLE if options.model == "example" and not Path("example").exists() else Path(options.model)
    model, folder = read_with_folder(source, options.par)
    _check_out(options.out, source)
    if options.command == "convert":
        write(model, options.out / "model.toml")
        print(f"Wrote {options.out / 'model.toml'} and its tables.")
        return 0
    if options.command == "evaluate":
        result = evaluate(model)
    else:
        jitter, seed = (folder.starter.jitter, folder.starter.seed) if folder else (0.0, None)
        jitter = jitter if options.jitter is None else options.jitter
        seed = seed if options.seed is None else options.seed
        if not 0 <= jitter <= 1 or (seed or 0) < 0:
            raise InputError("the jitter must be from 0 to 1, and its seed must not be negative.")
        warnings.simplefilter("ignore", ConvergenceWarning)  # the summary gives the verdict
        result = fit(model, jitter=jitter, seed=seed)
    write_tables(result, options.out)
    if folder is not None:
        write_outputs(result, folder, options.out)
    print(f"{result!r}\nResults are in {options.out}")
    if result.verdict is None or result.verdict.converged:
        return 0
    print("jaxss: the fit did not converge. Its results were written, but do not rely on them.", file=sys.stderr)
    return NOT_CONVERGED


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"note: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Windows console may lack a name's letters
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = _show_warning
            return _run(options)
    except InputError as error:
        print(f"jaxss: {error}", file=sys.stderr)
    except OSError as error:
        print(
            f"jaxss: {error.filename}: {error.strerror}. Check the path, and close programs that hold it.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return BAD_INPUT
