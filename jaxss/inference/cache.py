"""Compile once: in a process, and between processes.

A program is known by its structure, so editing a value of data or a start compiles nothing.
Two caches on disk hold the traced programs and their machine code. Losing either costs time only.
"""

import dataclasses
import functools
import hashlib
import os
import sys
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.export
import numpy as np
import platformdirs

_KEPT_IN_MEMORY = 24
_in_memory: OrderedDict[tuple[str, str], Any] = OrderedDict()
_tracing = threading.Lock()  # tracing holds the interpreter anyway, and the gradient should come first
COMPILER_OPTIONS: dict[str, Any] = {}


def cache_folder() -> Path | None:
    """`JAXSS_CACHE` names the folder, and turns the cache off if it is empty."""
    folder = os.environ.get("JAXSS_CACHE", platformdirs.user_cache_dir("jaxss", appauthor=False))
    return Path(folder) if folder else None


@functools.cache
def _version() -> bytes:
    digest = hashlib.sha256(f"{jax.__version__} {jax.default_backend()}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _is_data(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | jax.Array) and leaf.dtype.kind == "f"


def _is_ours(node: Any) -> bool:
    """Whether all the code in a tree is this package's, so that `_version` vouches for it."""
    if isinstance(node, dict):
        return all(map(_is_ours, node.values()))
    if dataclasses.is_dataclass(node):
        return type(node).__module__.startswith("jaxss.") and all(_is_ours(getattr(node, f.name)) for f in dataclasses.fields(node))
    if isinstance(node, tuple | list):
        return all(map(_is_ours, node))
    return node is None or isinstance(node, np.ndarray | np.generic | jax.Array | str | int | float)


class Traced:
    """`function(tree, *arguments)` as a jitted function whose last argument is the tree's data."""

    def __init__(self, function: Callable[..., Any], tree: Any) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self.data = [jax.device_put(np.asarray(leaf, float)) for leaf in leaves if _is_data(leaf)]
        self.key = self._fingerprint(leaves, structure) if _is_ours(tree) else None

        def call(*arguments: Any) -> Any:
            data = iter(arguments[-1])
            return function(structure.unflatten([next(data) if _is_data(x) else x for x in leaves]), *arguments[:-1])

        self.call = jax.jit(call, inline=True)

    @staticmethod
    def _fingerprint(leaves: list[Any], structure: Any) -> str:
        digest = hashlib.sha256(_version() + repr(structure).encode())
        for leaf in leaves:
            is_array = isinstance(leaf, np.ndarray | jax.Array)
            digest.update(f"|{leaf.dtype}{leaf.shape}".encode() if is_array else f"|{leaf!r}".encode())
            if is_array and not _is_data(leaf):
                digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()


def compile_cached(transform: Callable[..., Any], traced: Traced, arguments: tuple[Any, ...]) -> Any:
    """`transform(traced.call, *arguments)`, compiled."""
    function = jax.jit(functools.partial(transform, traced.call))
    if traced.key is None:
        with _tracing:
            lowered = function.lower(*arguments)
        return lowered.compile(COMPILER_OPTIONS)
    shapes = repr([np.shape(argument) for argument in arguments[:-1]])
    key = hashlib.sha256(f"{traced.key}{transform.__name__}{shapes}".encode()).hexdigest()
    if key not in _in_memory:
        _in_memory[key] = _load_or_compile(function, arguments, key)
        while len(_in_memory) > _KEPT_IN_MEMORY:
            _in_memory.popitem(last=False)
    return _in_memory[key]


def _load_or_compile(function: Any, arguments: tuple[Any, ...], key: str) -> Any:
    with _tracing:
        lowered = function.lower(*arguments)
    return lowered.compile(COMPILER_OPTIONS)
