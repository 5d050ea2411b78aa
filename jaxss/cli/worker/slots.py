"""Where a user's workers are found: a private folder, with a lock and a record for each."""

import contextlib
import json
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_FEWEST, _MOST = 4, 16


class Record(NamedTuple):
    """What a worker says of itself."""

    kind: str  # the digest of all that cannot change from one of its runs to the next
    address: str
    secret: str
    process: int
    version: str
    python: str


def _home() -> Path:
    if sys.platform == "win32":
        home = Path(os.environ.get("LOCALAPPDATA") or Path.home(), "jaxss", "workers")
        home.mkdir(parents=True, exist_ok=True)
        return home
    runtime = os.environ.get("XDG_RUNTIME_DIR", "")
    home = Path(runtime if os.access(runtime, os.W_OK) else tempfile.gettempdir(), f"jaxss-{os.getuid()}").absolute()
    home.mkdir(0o700, exist_ok=True)
    found = home.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(0, "the workers' folder is not yours alone, so no worker is used", str(home))
    return home


def _lock(file: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


class Slot(NamedTuple):
    """The place of one worker."""

    path: Path  # of its record

    @property
    def log(self) -> Path:
        """It takes what compiled libraries print."""
        return self.path.with_suffix(".log")

    def record(self) -> Record | None:
        try:
            return Record(*json.loads(self.path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def last_used(self) -> float:
        try:
            return self.path.stat().st_mtime
        except OSError:
            return 0.0

    def vacate(self) -> None:
        """The worker ends once it has no run."""
        with contextlib.suppress(OSError):
            if (record := self.record()) and sys.platform != "win32":
                Path(record.address).unlink(missing_ok=True)
            self.path.write_bytes(b"")  # Windows cannot remove a file that the worker is reading
            os.utime(self.path, (0, 0))

    @contextlib.contextmanager
    def taken(self) -> Iterator[bool]:
        """Whether it was free. The system frees it again however this process ends."""
        file = os.open(self.path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
        try:
            yield _lock(file)
        finally:
            os.close(file)


def slots() -> list[Slot]:
    """One for each core, within limits."""
    home = _home()
    return [Slot(home / f"{i + 1}.json") for i in range(min(max(os.cpu_count() or 1, _FEWEST), _MOST))]
