"""Handing a command to a worker. Whatever goes wrong with that, the command can still do the work itself."""

import contextlib
import hashlib
import json
import os
import signal
import subprocess
import sys
import time
from multiprocessing.connection import Client
from pathlib import Path

import jaxss.base.source as source
from jaxss.base.switches import switch
from jaxss.cli.process import INTERRUPTED
from jaxss.cli.worker.channel import BEGAN, ENDED, INTERRUPT, WRITE, Connection, Request, receive, send
from jaxss.cli.worker.slots import Record, Slot, slots

IDLE_SECONDS = 900.0
_PATIENCE = 10.0  # seconds, for a worker to start, to answer, or to stop
# Jobs that these variables mark must leave no process behind.
_UNATTENDED = (
    *("CI", "JENKINS_URL", "TF_BUILD", "TEAMCITY_VERSION", "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID"),
    *("_CONDOR_SCRATCH_DIR", "FLUX_JOB_ID", "OAR_JOB_ID", "AWS_BATCH_JOB_ID", "AZ_BATCH_TASK_ID", "BATCH_TASK_INDEX"),
)
# Variables that begin so are read once, by Python or by a library as it loads.
_READ_ONCE = (
    *("JAX", "XLA", "TF_", "EQX_", "PYTHON", "NPY_", "NUMPY", "MPL", "MATPLOTLIB", "HDF5", "DASK", "LD_", "DYLD_"),
    *("OMP_", "KMP_", "MKL_", "OPENBLAS", "GOTO", "VECLIB", "MALLOC", "CUDA", "NVIDIA", "ROC", "HIP_", "TPU"),
    *("LANG", "LC_", "TZ", "HOME", "XDG_CACHE", "XDG_CONFIG", "TMP", "TEMP"),
)
_START = """import json, sys
sys.path[:], *settings = json.loads(sys.argv[1])
from jaxss.cli.worker.server import serve
serve(*settings)"""


def is_wanted() -> bool:
    """`JAXSS_WORKER` decides if it is set."""
    return switch("JAXSS_WORKER", all(os.environ.get(name, "").lower() in ("", "false") for name in _UNATTENDED))


def _is_portable() -> bool:
    """Not if this process holds what a worker would lack: a user's components, a debugger, or an open file."""
    watched = sys.gettrace() or sys.getprofile() or sys.warnoptions or sys._xoptions
    own_file = any(place in word for word in sys.argv[1:] for place in ("/dev/", "/proc/"))
    return not ("jax" in sys.modules or watched or own_file or Path("matplotlibrc").exists())


def _import_path() -> list[str]:
    """Without the folder of the command, which differs from run to run, unless jaxss came from there."""
    first, package = os.path.abspath(sys.path[0]), str(Path(source.__file__).absolute().parents[2])
    return [os.path.abspath(place) for place in sys.path[not (sys.flags.safe_path or first == package) :]]


def _limits() -> list[object]:
    """What a process inherits and cannot undo: its rights, its cores, its limits, and its view of the files."""
    if sys.platform == "win32":
        import ctypes

        return [ctypes.windll.shell32.IsUserAnAdmin(), ctypes.windll.kernel32.GetLogicalDrives()]
    import resource

    limits = [resource.getrlimit(getattr(resource, f"RLIMIT_{name}")) for name in ("AS", "DATA", "FSIZE", "STACK")]
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    views = [os.stat(place)[1:3] for place in ("/", "/proc/self/ns/mnt", "/proc/self/ns/net") if os.path.exists(place)]
    return [os.getgid(), os.getgroups(), os.nice(0), cores, limits, views]


def _kind(environment: dict[str, str]) -> str:
    """Runs of one kind can share a worker."""
    path = _import_path()
    installed = [sorted(x for x in os.listdir(place) if x.endswith("-info")) for place in path if os.path.isdir(place)]
    settings = sorted(pair for pair in environment.items() if pair[0].startswith(_READ_ONCE))
    facts = source.IMPORTED, sys.executable, sys.version, path, installed, settings, _limits()
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _start(slot: Slot, kind: str, environment: dict[str, str]) -> Record:
    slot.vacate()
    settings = json.dumps([_import_path(), str(slot.path), kind, source.IMPORTED, IDLE_SECONDS])
    if sys.platform == "win32":
        apart = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        apart = 0
    with slot.log.open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-c", _START, settings],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=slot.path.parent,
            env=environment,
            start_new_session=True,
            creationflags=apart,
        )
    deadline = time.monotonic() + _PATIENCE
    while (record := slot.record()) is None:
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            raise ChildProcessError
        time.sleep(0.005)
    return record


def _begun(record: Record, request: Request) -> Connection | None:
    """None if the worker is dead or declines. It begins nothing until it has been told that its answer was heard."""
    with contextlib.suppress(OSError, EOFError), contextlib.ExitStack() as unless_begun:
        channel = unless_begun.enter_context(Client(record.address))
        send(channel, *request._replace(secret=record.secret))
        if channel.poll(_PATIENCE) and receive(channel) == [BEGAN]:
            send(channel, BEGAN)
            unless_begun.pop_all()
            return channel
    return None


def _relay(channel: Connection, seconds: float = float("inf")) -> int | None:
    """Show the run's output, and give its status, or None if the time runs out."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not channel.poll(0.2):
            continue
        what, number, *text = receive(channel)
        if what == ENDED:
            return number
        if (stream := (sys.stdout, sys.stderr)[number]) is not None:
            with contextlib.suppress(OSError):  # a reader that has gone does not stop the run
                stream.write(*text) if what == WRITE else stream.flush()
    return None


def _follow(channel: Connection, record: Record) -> int | None:
    try:
        return _relay(channel)
    except (OSError, EOFError):
        print("note: the worker stopped, so the run begins again without it.", file=sys.stderr)
        return None
    except KeyboardInterrupt:
        try:
            send(channel, INTERRUPT)
            if _relay(channel, _PATIENCE) is None:
                raise KeyboardInterrupt from None
        except (OSError, EOFError):
            pass
        except KeyboardInterrupt:
            with contextlib.suppress(OSError):
                os.kill(record.process, getattr(signal, "SIGKILL", signal.SIGTERM))
        return INTERRUPTED


def delegate(module: str) -> int | None:
    """The exit status of this command from a worker, or None if it has to do the work itself."""
    if not (is_wanted() and _is_portable() and source.IMPORTED):
        return None
    try:
        environment = dict(os.environ)
        if cache := environment.get("JAXSS_CACHE"):  # programs may be stored after the worker has left the folder
            environment["JAXSS_CACHE"] = os.path.abspath(cache)
        os.umask(umask := os.umask(0o077))
        terminals = [stream is not None and stream.isatty() for stream in (sys.stdout, sys.stderr)]
        request = Request("", module, sys.argv[1:], os.getcwd(), environment, umask, terminals)
        kind = _kind(environment)

        def rank(slot: Slot) -> tuple[bool, float]:
            """Of this kind, the one last used. Of the others, the one that has been idle longest."""
            record = slot.record()
            return (False, -slot.last_used()) if record and record.kind == kind else (True, slot.last_used())

        for slot in sorted(slots(), key=rank):
            with slot.taken() as is_free:
                if not is_free:
                    continue
                record = slot.record()
                if not (record and record.kind == kind and (channel := _begun(record, request))):
                    record = _start(slot, kind, environment)
                    channel = _begun(record, request)
                if channel is None:
                    return None
                with channel:
                    return _follow(channel, record)
    except OSError:
        pass
    return None
