"""Writes that never leave half a file, nor half of a set of files."""

import contextlib
import contextvars
import functools
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from jaxss.base.errors import InputError

_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)  # seconds: on Windows a virus scanner holds each new file for a moment
_waiting: contextvars.ContextVar[dict[Path, Path]] = contextvars.ContextVar("waiting")


class FileInUse(InputError, PermissionError):
    """A file that cannot be replaced, as on Windows while Excel has it open."""


def _patiently(action: Callable[[], object], path: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    try:
        action()
    except PermissionError:
        problem = "the file is open in another program, or is read-only. Close it, or write to another folder."
        raise FileInUse(problem, str(path)) from None


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{suffix}")


def _discard(files: Iterable[Path]) -> None:
    for file in files:
        with contextlib.suppress(OSError):
            _patiently(functools.partial(file.unlink, missing_ok=True), file)


def move(source: Path, path: Path) -> None:
    """In place of any file there."""
    _patiently(lambda: source.replace(path), path)


def require_replaceable(path: Path) -> None:
    """Raise `FileInUse` if there is a file here that cannot be written over."""
    if path.is_dir():
        raise InputError("a folder has the name of this file. Move it, or write to another folder.", str(path))
    if path.exists():
        _patiently(lambda: path.open("rb+").close(), path)


def _replace_all(partials: dict[Path, Path]) -> None:
    """Copies of the old files are kept until the last new one is in place."""
    for path in partials:
        require_replaceable(path)
    copies = {path: _beside(path, "old") for path in list(partials)[:-1] if path.exists()}
    replaced = []
    try:
        for path, copy in copies.items():
            shutil.copy2(path, copy)
        for path, partial in partials.items():
            move(partial, path)
            replaced.append(path)
    except BaseException:
        _discard(path for path in replaced if path not in copies)
        # Taken off the list first, so that a copy which cannot be put back is not thrown away.
        for path, copy in [(path, copies.pop(path)) for path in replaced if path in copies]:
            move(copy, path)
        raise
    finally:
        _discard(copies.values())


@contextlib.contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """The files written within the block take their places as it ends: all of them, or none."""
    if (outer := _waiting.get(None)) is not None:
        yield outer
        return
    partials: dict[Path, Path] = {}
    token = _waiting.set(partials)
    try:
        yield partials
        _replace_all(partials)
    finally:
        _waiting.reset(token)
        _discard(partials.values())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is whole and on the disk."""
    partial = _beside(path, "partial")

    def flush() -> None:
        with partial.open("rb+") as written:
            os.fsync(written.fileno())

    with together() as partials:
        try:
            yield partial
            _patiently(flush, path)
        except BaseException as error:
            _discard([partial])
            if isinstance(error, OSError) and error.errno is not None:
                error.filename = str(path)  # the user has never heard of the partial file
            raise
        _discard([partials.pop(path)] if path in partials else [])
        partials[path] = partial
