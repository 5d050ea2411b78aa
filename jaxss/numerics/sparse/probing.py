"""Where a matrix has entries, found from its products alone, so that any code may lie behind them.

The columns are taken in blocks. A product with random numbers in a block is zero in just the rows that do not meet
it. Blocks that share no row are then split together, so a banded matrix needs a few products for each split.
"""

from __future__ import annotations  # so that SciPy loads its parts only when they are used

from typing import NamedTuple

import numpy as np
import scipy

from jaxss.base.errors import InputError
from jaxss.numerics.sparse.colouring import Products, batches, colour_columns, read_entries

_PARTS = 4  # of a block, at each split
_MOST = 30_000_000  # entries, which take about 2 GB while they are being found
_NEVER_HEAVY = 16  # blocks that any row may meet
_ROUNDING = 1e-13  # of a row's size: what is left of terms that cancel


class Probed(NamedTuple):
    """A pattern, but for its `heavy` rows, which meet so many columns that each is cheaper to get by itself."""

    pattern: scipy.sparse.csr_array
    heavy: np.ndarray


def _too_heavy(counts: np.ndarray, splits: int) -> np.ndarray:
    """The rows to set aside at one product each, given that the heaviest of the rest sets the cost of a split."""
    ordered = np.maximum(np.append(np.sort(counts)[::-1], 0), _NEVER_HEAVY)
    return counts > ordered[np.argmin(np.arange(len(ordered)) + ordered * _PARTS * splits)]


def probe(products: Products, shape: tuple[int, int], symmetric: bool, most: int = _MOST) -> Probed:
    """The pattern of a matrix. If it is `symmetric`, the columns of the heavy rows are left out too.

    Rather than hold more than `most` entries, it counts more rows as heavy.
    """
    (rows, columns), random = shape, np.random.default_rng(0)
    splits = next(k for k in range(1, 64) if _PARTS**k >= columns)
    sizes, heavy = random.uniform(0.5, 1.5, columns), np.zeros(rows, bool)
    row, block, scale = np.arange(rows), np.zeros(rows, int), np.zeros(rows)
    for left in range(splits, 0, -1):
        counts = np.bincount(row, minlength=rows)
        heavy |= _too_heavy(counts, left)
        if _PARTS * counts[~heavy].sum() > most:
            heavy |= _PARTS * counts > most / rows
        row, block, width = row[~heavy[row]], block[~heavy[row]], _PARTS ** (left - 1)
        if not len(row):
            break
        parts = -(-columns // width)
        colours = colour_columns(scipy.sparse.coo_array((np.ones(len(row)), (row, block)), (rows, -(-parts // _PARTS))))
        seed_of = (_PARTS * colours[:, None] + np.arange(_PARTS)).ravel()  # by part
        column = np.flatnonzero(~heavy) if symmetric else np.arange(columns)
        seeds = scipy.sparse.coo_array(
            (sizes[column], (seed_of[column // width], column)), (seed_of.max() + 1, columns)
        )
        row, block = np.repeat(row, _PARTS), (_PARTS * block[:, None] + np.arange(_PARTS)).ravel()
        found = np.abs(read_entries(products, seeds, (seed_of[block], row), rows))
        if left == splits:
            scale = np.nan_to_num(found, posinf=0.0).reshape(-1, _PARTS).max(axis=1)
        met = ~(found <= _ROUNDING * scale[row]) & (block < parts)  # a NaN may hide an entry
        row, block = row[met], block[met]
    return Probed(scipy.sparse.csr_array((np.ones(len(row)), (row, block)), shape), np.flatnonzero(heavy))


def symmetric_pattern(products: Products, size: int) -> scipy.sparse.csr_array:
    """The pattern of a symmetric matrix. An entry may stand on one side of the diagonal only."""
    pattern, heavy = probe(products, (size, size), symmetric=True)
    for first, end in batches(len(heavy), size):
        found = np.abs(products(unit_vectors(heavy[first:end], size)))
        which, column = np.nonzero(~(found <= 0))
        pattern = pattern + scipy.sparse.csr_array((np.ones(len(column)), (heavy[first + which], column)), (size, size))
        if pattern.nnz > _MOST:
            raise InputError(
                f"the {size} random effects are nearly all linked to each other, which needs too much memory. "
                "Make the states themselves the effects, and not the steps that are added up to give them."
            )
    return pattern


def unit_vectors(positions: np.ndarray, size: int) -> np.ndarray:
    """These rows of the identity matrix."""
    vectors = np.zeros((len(positions), size))
    vectors[np.arange(len(positions)), positions] = 1.0
    return vectors
