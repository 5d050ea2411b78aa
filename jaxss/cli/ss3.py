"""The `jaxss3` command, which stands in for SS3's program. It imports nothing heavy until it has work to do."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxss.base.errors import InputError
from jaxss.base.version import __version__
from jaxss.cli.process import INTERRUPTED, describe, run_as_process, showing_notes
from jaxss.cli.ss3_flags import USAGE

FAILED = 1
_HELP, _VERSION = {"-?", "-h", "-help", "--help"}, {"-version", "--version"}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run in the current folder. r4ss looks in the last five lines for "Run has completed" or "Fatal Error"."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    print(f"jaxss3, of jaxss {__version__}: a stand-in for Stock Synthesis 3.30, and not that program")
    if _HELP & set(words):
        print(USAGE)
        return 0
    if _VERSION & set(words):
        return 0
    try:
        with showing_notes(sys.stdout):
            from jaxss.cli.ss3_run import run

            run(Path.cwd(), words)
    except (InputError, OSError) as error:
        with contextlib.suppress(OSError):
            print(f"Fatal Error! {' '.join(describe(error).split())}", flush=True)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:
        print("Fatal Error! jaxss3 stopped at a fault of its own.", flush=True)
        raise
    print("!!  Run has completed  !!")
    return 0


def script() -> None:
    """`main` in a process of its own, or in a worker."""
    run_as_process(main, None if (_HELP | _VERSION) & set(sys.argv[1:]) else "jaxss.cli.ss3")


if __name__ == "__main__":
    script()
