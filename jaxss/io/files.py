"""Text files as people save them."""

import codecs
import contextlib
import contextvars
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxss.base.atomic import replacing, require_replaceable, together
from jaxss.base.errors import InputError, ModelWarning

MAX_FILE_BYTES = 200_000_000
_RESULT_SUFFIXES = (".csv", ".nc", ".txt", ".par", ".sso", ".html", ".png")


class Reads(list[Path]):
    """Files, with their hashes as they were when read: one may be edited while its model is being fitted."""

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}


_reads: contextvars.ContextVar[Reads] = contextvars.ContextVar("reads")


def find(folder: Path, name: str) -> Path | None:
    """The file of this name, in any letter case, as Windows would find it."""
    path = folder / name.replace("\\", "/")
    if path.is_file():
        return path
    others = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    return next((other for other in others if other.name.lower() == path.name.lower() and other.is_file()), None)


@contextlib.contextmanager
def recorded_reads() -> Iterator[list[Path]]:
    """The files that are read within the block."""
    found = Reads()
    token = _reads.set(found)
    try:
        yield found
    finally:
        _reads.reset(token)


def read_bytes(path: Path) -> bytes:
    """A file's contents, with a clear error if it cannot be read. It counts among the `recorded_reads`."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"the file is over the limit of {MAX_FILE_BYTES // 10**6} MB.", str(path))
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", str(path)) from None
    if (reads := _reads.get(None)) is not None:
        reads.append(path)
        reads.hashes[path] = hashlib.sha256(raw).hexdigest()
    return raw


def file_hashes(files: Iterable[str | os.PathLike[str]]) -> dict[str, str]:
    """SHA-256 by name. Files that share a name go by their paths from the folder that holds them all."""
    known = files.hashes if isinstance(files, Reads) else {}
    hashes = {
        Path(os.path.abspath(file)): known.get(file) or hashlib.sha256(file.read_bytes()).hexdigest()
        for file in map(Path, files)
    }

    def label(path: Path) -> str:
        alike = [other for other in hashes if other.name == path.name]
        if len({other.anchor for other in alike}) > 1:
            return path.as_posix()
        return path.relative_to(os.path.commonpath([other.parent for other in alike])).as_posix()

    return {label(path): found for path, found in hashes.items()}


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or the Western Windows code page, with any line endings."""
    raw = read_bytes(path)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    elif b"\0" in raw[:4]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
            if not all(line.partition("#")[0].isascii() for line in text.splitlines()):
                message = f"{path}: read as Western European text. If names look wrong, save the file as UTF-8."
                warnings.warn(message, ModelWarning, stacklevel=2)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Replace the file whole, or not at all."""
    with replacing(path) as partial:
        partial.write_text(text, encoding=encoding, newline="\n")


def check_results_folder(folder: Path) -> None:
    """Before a long run, find the old result that is open in another program and would stop it at its end."""
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.suffix.lower() in _RESULT_SUFFIXES and path.is_file():
            require_replaceable(path)


@contextlib.contextmanager
def result_set(folder: Path) -> Iterator[None]:
    """The files written within the block replace the old ones as it ends: all of them, or none."""
    folder.mkdir(parents=True, exist_ok=True)
    with together():
        yield
