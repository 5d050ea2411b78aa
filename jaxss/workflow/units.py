"""What long runs share: the workers that do their units, and the files that save each as it finishes."""

import contextlib
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path

import numpy as np

import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError
from jaxss.estimation.inference.cores import CORES, small_matrices
from jaxss.estimation.inference.problem import Columns
from jaxss.io.netcdf import read_groups, write_groups
from jaxss.io.storage import FORMAT


def check_pool(workers: int | None, scheduler: str | None) -> None:
    """Refuse a user's choice that makes no pool."""
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("give one or more workers, or a scheduler.")


@contextlib.contextmanager
def executor(workers: int | None, scheduler: str | None) -> Iterator[futures.Executor]:
    """Threads, by default one for each core, or else a dask.distributed scheduler's workers."""
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            pool: futures.Executor = stack.enter_context(waiting.pool(workers or CORES))
            stack.enter_context(small_matrices())
        else:
            try:
                from distributed import Client

                pool = stack.enter_context(Client(scheduler, set_as_default=False)).get_executor(pure=False)
            except ImportError:
                raise InputError('a scheduler needs dask. From the source folder, run: pip install ".[dask]"') from None
            except (OSError, ValueError):
                raise InputError("no dask scheduler answers here. Check the address.", scheduler) from None
        yield pool


def write_rows(path: Path, columns: Columns) -> None:
    """A table, whole or not at all."""
    axes = {"fit_axis_0": np.arange(len(next(iter(columns.values()))))}
    write_groups(path, {"fits": {name: (axes, x) for name, x in columns.items()}}, {"jaxss_format": FORMAT})


def saved_rows(path: Path) -> Columns | None:
    """None if the file is missing or damaged."""
    try:
        return read_groups(path)[0].get("fits")
    except InputError:
        return None
