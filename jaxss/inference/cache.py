"""Compile once: in a process, and between processes.

A program is known by its structure, so editing a value of data or a start compiles nothing.
Machine code is kept on disk with a checksum, so a lost or damaged cache costs time only.
"""

import contextlib
import dataclasses
import functools
import hashlib
import math
import os
import pickle
import platform
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from jaxss.atomic import replacing
from jaxss.fusion import as_one_kernel, lower_fused

# What becomes a single kernel: each loop, the whole of a small program, or the part that it marks itself.
Fusion = Literal["loops", "whole", "marked"]
_KEPT_IN_MEMORY = 48
_in_memory: OrderedDict[str, Future] = OrderedDict()
_tracing = threading.Lock()  # tracing holds the interpreter anyway, and the gradient should come first
_asking = threading.Lock()
_compilers = ThreadPoolExecutor(4)
_FOLDER_LIMIT = 2**30
# Models are many small arrays: threads and heavy optimisation cost more than they save.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
# Optimising the machine code triples the time to compile and quarters the time to run. It pays
# once an average operation computes about this many cells over all the calls.
_WORTH_OPTIMISING = 3e5


def cache_folder() -> Path | None:
    """`JAXSS_CACHE` names the folder, and turns the cache off if it is empty."""
    folder = os.environ.get("JAXSS_CACHE", platformdirs.user_cache_dir("jaxss", appauthor=False))
    return Path(folder) if folder else None


@functools.cache
def _version() -> bytes:
    # Machine code suits one processor, and a home folder may be shared across a cluster.
    machine = platform.node(), platform.machine(), jax.devices()[0].device_kind, len(jax.devices())
    digest = hashlib.sha256(repr((jax.__version__, jax.lib.__version__, platform.python_version(), machine)).encode())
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
        return type(node).__module__.startswith("jaxss.") and all(
            _is_ours(getattr(node, f.name)) for f in dataclasses.fields(node)
        )
    if isinstance(node, tuple | list):
        return all(map(_is_ours, node))
    return node is None or isinstance(node, np.ndarray | np.generic | jax.Array | str | int | float)


def data_of(tree: Any) -> list[np.ndarray]:
    return [np.asarray(leaf, float) for leaf in jax.tree.leaves(tree) if _is_data(leaf)]


class Traced:
    """`function(tree, *arguments)` as a jitted function whose last argument is the tree's data."""

    def __init__(self, function: Callable[..., Any], tree: Any) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self.data = jax.device_put(data_of(tree))
        self.key = self._fingerprint(leaves, structure) if _is_ours(tree) else None

        def call(*arguments: Any) -> Any:
            data = iter(arguments[-1])
            return function(
                jax.tree.unflatten(structure, [next(data) if _is_data(x) else x for x in leaves]), *arguments[:-1]
            )

        self.call = jax.jit(call, inline=True)
        self.compiled: dict[str, Future] = {}

    @staticmethod
    def _fingerprint(leaves: list[Any], structure: Any) -> str:
        digest = hashlib.sha256(_version() + repr(structure).encode())
        for leaf in leaves:
            is_array = isinstance(leaf, np.ndarray | jax.Array)
            digest.update(f"|{leaf.dtype}{leaf.shape}".encode() if is_array else f"|{leaf!r}".encode())
            if is_array and not _is_data(leaf):
                digest.update(np.asarray(leaf).tobytes())
        return digest.hexdigest()


def start_compiling(
    transform: Callable[..., Any],
    traced: Traced,
    arguments: tuple[Any, ...],
    fusion: Fusion,
    device: Any = None,
    calls: float = math.inf,
) -> Future:
    """`transform(traced.call, *arguments)`, compiled in the background unless it has been already.

    `calls` is how often it is expected to run.
    """
    device = device or jax.devices()[0]
    shapes = repr(jax.tree.map(np.shape, arguments))
    key = hashlib.sha256(f"{traced.key}{transform.__name__}{shapes}{fusion}{calls}{device.id}".encode()).hexdigest()

    def program(*arguments: Any) -> Any:
        function = functools.partial(transform, traced.call)
        return (function if fusion == "marked" else as_one_kernel(function, fusion == "whole"))(*arguments)

    def build() -> Any:
        if traced.key is not None and (compiled := _load(key, device)) is not None:
            return compiled
        with _tracing:
            lowered, load = lower_fused(program, jax.device_put(arguments, device))
        # Without optimisation, the rounding that `jaxss.extremes` guards against is likelier in a user's code.
        compiled = _compile(lowered, optimise=traced.key is None or load * calls > _WORTH_OPTIMISING)
        if traced.key is not None:
            _store(key, compiled)
        return compiled

    with _asking:
        known = traced.compiled if traced.key is None else _in_memory
        if key not in known:
            known[key] = _compilers.submit(build)
        future = known[key] = known.pop(key)
        while len(_in_memory) > _KEPT_IN_MEMORY:
            _in_memory.popitem(last=False)
    return future


def _compile(lowered: Any, optimise: bool) -> Any:
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": int(optimise)}
    options = options if jax.default_backend() == "cpu" else {}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # XLA's options come and go between releases, and none of them changes a result.
            if not (unknown := [name for name in options if name in str(error)]):
                raise
            del options[unknown[0]]


def _load(key: str, device: Any) -> Any:
    if (folder := cache_folder()) is None:
        return None
    try:
        stored = (folder / f"{key}.program").read_bytes()
        if hashlib.sha256(key.encode() + stored[32:]).digest() != stored[:32]:
            return None
        os.utime(folder / f"{key}.program")
        return serialize_executable.deserialize_and_load(*pickle.loads(stored[32:]), execution_devices=[device])  # type: ignore[misc]
    except Exception:
        return None


def _store(key: str, compiled: Any) -> None:
    if (folder := cache_folder()) is None:
        return
    with contextlib.suppress(Exception):
        payload = pickle.dumps(serialize_executable.serialize(compiled))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder / f"{key}.program") as partial:
            partial.write_bytes(hashlib.sha256(key.encode() + payload).digest() + payload)
        newest_first = sorted(folder.glob("*.program"), key=lambda path: -path.stat().st_mtime)
        for path, total in zip(newest_first, np.cumsum([path.stat().st_size for path in newest_first]), strict=True):
            if total > _FOLDER_LIMIT:
                path.unlink()
