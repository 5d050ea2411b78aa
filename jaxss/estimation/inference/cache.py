"""Compile once: in a process, and between processes.

A program is known by its structure, so editing a value of data or a start compiles nothing.
Machine code is kept on disk with a checksum, so a lost or damaged cache costs time only.
A user's code may read anything, so it is traced each time, and known by the program that it gives.
"""

import contextlib
import functools
import hashlib
import itertools
import logging
import math
import os
import pickle
import platform
import re
import sys
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered
from jaxtyping import PyTree

import jaxss.base.source as source
from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.identity import digest, is_data, is_ours
from jaxss.estimation.inference.forward import Forward, Taped
from jaxss.numerics.fusion import as_one_kernel, fusing, lower_fused
from jaxss.numerics.fusion import is_wanted as fusion_is_wanted

# What becomes a single kernel: each loop, the whole of a small program, or the part that it marks itself.
Fusion = Literal["loops", "whole", "marked"]
Transform = Callable[..., PyTree]  # of a `Trace` and its arguments: its gradient, for example
Runnable = Callable[..., PyTree]  # machine code, or a tape
R = TypeVar("R", bound=Runnable)
_KEPT_IN_MEMORY = 48
_in_memory: OrderedDict[str, Future[Runnable]] = OrderedDict()
_by_text: OrderedDict[str, Compiled] = OrderedDict()  # the programs with a user's code
_tapes: OrderedDict[str, Taped | None] = OrderedDict()
tracing = threading.Lock()  # for work that holds the interpreter anyway, so that the gradient comes first
_asking = threading.Lock()
_last_turn = [threading.Event()]
_last_turn[0].set()
_compilers = ThreadPoolExecutor(4)
# JAX keeps its trace of a user's helper or loop body, with the constants that it read, until this context changes.
_reading, _readings = jax.make_user_context(None), itertools.count()
_log = logging.getLogger(__name__)
_JAX_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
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


def _processor() -> str:
    """What machine code depends on, so that like nodes of a cluster share it. Failing that, the host's name."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return " ".join(sorted(line.partition(":")[2].split()))
    return platform.node()


@functools.cache
def _installation() -> str:
    """XLA reads its flags once, so they count as they first stood."""
    libraries = jax.__version__, jax.lib.__version__, np.__version__, eqx.__version__, metadata.version("numpyro")
    machine = platform.system(), platform.machine(), _processor(), jax.devices()[0].device_kind, len(jax.devices())
    return digest(source.IMPORTED, platform.python_version(), libraries, machine, os.environ.get("XLA_FLAGS", ""))


def _jax_settings() -> dict[str, object]:
    return {name: getattr(jax.config, name, None) for name in _JAX_SETTINGS}


def _settings() -> tuple[object, ...]:
    """Those that change the machine code, and that a user may change between two fits."""
    if not (settings := _jax_settings())["jax_enable_x64"]:
        message = "JAX's double precision has been turned off, so errors and verdicts cannot be trusted. Turn it on."
        warnings.warn(message, ModelWarning, stacklevel=2)
    return fusion_is_wanted(), str(settings)


def data_of(tree: PyTree) -> list[np.ndarray]:
    """The arrays of a tree that a compiled program takes as arguments."""
    return [np.asarray(leaf, float) for leaf in jax.tree.leaves(tree) if is_data(leaf)]


class Trace(NamedTuple):
    """An objective of the parameters' values, the phase and the data. It gives its value and its `Output`."""

    evaluate: Callable[..., PyTree]
    with_gradient: Callable[..., PyTree]


class Traced:
    """A callable tree as functions whose last argument is its data. Two are equal if their structure is."""

    def __init__(self, tree: PyTree) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self.key = digest(_installation(), tree, data=False) if is_ours(tree) else None
        reading = None if self.key else next(_readings)

        def call(*arguments: PyTree) -> PyTree:
            data = iter(arguments[-1])
            with _reading(reading):
                return jax.tree.unflatten(structure, [next(data) if is_data(x) else x for x in leaves])(*arguments[:-1])

        # JAX keeps one trace of a jitted function, which serves every program. It has the marks of fusion.
        evaluate = jax.jit(call, inline=True)
        self.marked = Trace(evaluate, jax.jit(jax.value_and_grad(evaluate, has_aux=True), inline=True))
        self.plain = Trace(call, jax.value_and_grad(call, has_aux=True))
        self.compiled: dict[str, Future[Runnable]] = {}

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Traced) and self.key is not None and self.key == other.key)


def _embedding_constants() -> contextlib.AbstractContextManager[object]:
    """Newer JAX passes large constants as hidden arguments, which a program's text lacks and their owner may change."""
    limit = getattr(jax._src.config, "embedded_constants_max_bytes", None)
    return contextlib.nullcontext() if limit is None else limit(sys.maxsize)


def start_compiling(
    transform: Transform,
    traced: Traced,
    arguments: tuple[PyTree, ...],
    fusion: Fusion,
    device: jax.Device | None = None,
    calls: float = math.inf,
) -> Future[Runnable]:
    """`transform(trace, *arguments)`, compiled in the background unless it has been already.

    `calls` is how often it is expected to run. A `Forward` that would not repay compiling is put on a tape.
    """
    device = device or jax.devices()[0]
    shapes, fused = repr(jax.tree.map(np.shape, arguments)), fusion_is_wanted()
    key = digest(traced.key, transform.__name__, shapes, fusion, calls, device.id, _settings())

    def program(*arguments: PyTree) -> PyTree:
        function = functools.partial(transform, traced.marked)
        return (function if fusion == "marked" else as_one_kernel(function, fusion == "whole"))(*arguments)

    @contextlib.contextmanager
    def in_turn() -> Iterator[None]:
        """Programs are traced in the order in which they were asked for."""
        before.wait()
        with tracing, _embedding_constants():
            yield
        traced_now.set()

    def lowered_and_compiler(fuse: bool) -> tuple[Lowered, Callable[[Lowered], Compiled]]:
        given, is_users = jax.device_put(arguments, device), traced.key is None
        with in_turn():
            if not fuse:
                return jax.jit(functools.partial(transform, traced.plain), keep_unused=is_users).lower(
                    *given
                ), Lowered.compile
            lowered, load = lower_fused(program, given, keep_unused=is_users)
        # Without optimisation, the rounding that `jaxss.numerics.extremes` guards against is likelier in a user's code.
        return lowered, functools.partial(_compile, optimise=is_users or load * calls > _WORTH_OPTIMISING)

    def compiled(fuse: bool) -> Compiled:
        lowered, compile_ = lowered_and_compiler(fuse)
        if traced.key is None:
            return _reused(lowered, key, compile_)
        # What another routine needs before its first call is known only to the rule that lowers it.
        return kept(compile_(lowered)) if _calls_only_lapack(lowered) else compile_(lowered)

    def kept(runnable: R) -> R:
        if source.is_unchanged():
            _store(key, runnable)
        return runnable

    def build() -> Runnable:
        if traced.key is not None and (stored := _load(key, device)) is not None:
            return stored
        if isinstance(transform, Forward) and traced.key is not None and calls < math.inf:
            with in_turn(), fusing(fused):
                taped = transform.taped(traced.marked if fused else traced.plain, arguments, calls)
            if taped is not None:
                return kept(taped)
        if fused:
            try:
                return compiled(fuse=True)
            except InputError:
                raise
            except Exception:  # a fault that is not fusion's comes again below
                _log.info("%s could not be fused, and is compiled plainly", transform.__name__, exc_info=True)
        return compiled(fuse=False)

    with _asking:
        known = traced.compiled if traced.key is None else _in_memory
        if key not in known:
            before, traced_now = _last_turn.pop(), threading.Event()
            _last_turn.append(traced_now)
            known[key] = _compilers.submit(build)
            known[key].add_done_callback(lambda _: traced_now.set())
        future = known[key] = known.pop(key)
        while len(_in_memory) > _KEPT_IN_MEMORY:
            _in_memory.popitem(last=False)
    return future


def recorded(transform: Forward, traced: Traced, arguments: tuple[PyTree, ...]) -> Taped | None:
    """The tape of one of our own programs, whatever its cost. It is kept as machine code is."""
    key = digest(traced.key, transform.__name__, repr(jax.tree.map(np.shape, arguments)), _settings())
    with tracing:
        if key not in _tapes:
            if not isinstance(taped := _load(key, jax.devices()[0]), Taped):
                with _embedding_constants(), fusing(fused := fusion_is_wanted()):
                    taped = transform.taped(traced.marked if fused else traced.plain, arguments, 0)
                if taped is not None and source.is_unchanged():
                    _store(key, taped)
            _tapes[key] = taped
        _tapes.move_to_end(key)
        if len(_tapes) > _KEPT_IN_MEMORY:
            _tapes.popitem(last=False)
        return _tapes[key]


def _calls_only_lapack(lowered: Lowered) -> bool:
    text = lowered.compiler_ir("stablehlo").operation.get_asm(large_elements_limit=8)  # type: ignore[union-attr]
    return all(name.startswith("lapack_") for name in re.findall(r"custom_call @(\w+)", text))


def _reused(lowered: Lowered, settings: str, compile_: Callable[[Lowered], Compiled]) -> Compiled:
    """The machine code of a program with the same text, if this process has one. It must keep its unused arguments.

    The text does not show what a callback into Python does, or the values of constants that JAX passes as arguments.
    """
    text = lowered.as_text()
    arguments = "".join(re.findall(r"func\.func public @main(.*)", text)).count("%arg")
    if re.search(r"custom_call @\w*callback", text) or arguments != len(jax.tree.leaves(lowered.args_info)):
        return compile_(lowered)
    key = digest(settings, text, str(lowered.in_tree), str(lowered.out_tree))
    with _asking:
        compiled = _by_text.get(key)
    compiled = compiled or compile_(lowered)
    with _asking:
        _by_text[key] = compiled
        _by_text.move_to_end(key)
        while len(_by_text) > _KEPT_IN_MEMORY:
            _by_text.popitem(last=False)
    return compiled


def _compile(lowered: Lowered, optimise: bool) -> Compiled:
    options: dict[str, Any] = _CPU_OPTIONS | {"xla_backend_optimization_level": int(optimise)}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # XLA's options come and go between releases, and none of them changes a result.
            if not (unknown := [name for name in options if name in str(error)]):
                raise
            del options[unknown[0]]


@functools.cache
def _set_up_lapack() -> None:
    """jaxlib finds all of LAPACK when it first lowers a call of it. A program that calls it before then crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))


def _load(key: str, device: jax.Device) -> Runnable | None:
    if (folder := cache_folder()) is None:
        return None
    try:
        stored = (folder / f"{key}.program").read_bytes()
        if hashlib.sha256(key.encode() + stored[32:]).digest() != stored[:32]:
            return None
        with contextlib.suppress(OSError):  # a shared cache may be read-only
            os.utime(folder / f"{key}.program")
        if isinstance(program := pickle.loads(stored[32:]), Taped):
            return program
        code, arguments, results = program
        if b"lapack_" in code:
            _set_up_lapack()
        return serialize_executable.deserialize_and_load(code, arguments, results, execution_devices=[device])
    except Exception:
        return None


def _store(key: str, program: Runnable) -> None:
    if (folder := cache_folder()) is None:
        return
    with contextlib.suppress(Exception):
        payload = pickle.dumps(serialize_executable.serialize(program) if isinstance(program, Compiled) else program)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder / f"{key}.program") as partial:
            partial.write_bytes(hashlib.sha256(key.encode() + payload).digest() + payload)
        newest_first = sorted(folder.glob("*.program"), key=lambda path: -path.stat().st_mtime)
        for path, total in zip(newest_first, np.cumsum([path.stat().st_size for path in newest_first]), strict=True):
            if total > _FOLDER_LIMIT:
                path.unlink()
