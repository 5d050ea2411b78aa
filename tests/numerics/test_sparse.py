"""Patterns, colourings, factors and inverse subsets, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from jaxss.numerics.sparse.factors import Pattern
from jaxss.numerics.sparse.probing import symmetric_pattern
from jaxss.numerics.sparse.recovery import Recovery


def linked(first, second, size):
    """A positive definite matrix with random entries at these links."""
    random = np.random.default_rng(1)
    links = sparse.coo_array((random.normal(size=len(first)), (first, second)), (size, size))
    links = links + links.T
    return sparse.csr_array(links + sparse.diags_array(abs(links).sum(axis=1) + random.uniform(0.1, 1, size)))


def shapes():
    """By name, a matrix and the most colours that it should need."""
    random, i, cell = np.random.default_rng(0), np.arange(899), np.arange(900).reshape(30, 30)
    fish, order = np.repeat(np.arange(880), 3), random.permutation(900)
    band = np.nonzero(np.tri(400, k=-1) - np.tri(400, k=-21))
    return {
        "series": (linked(i, i + 1, 900), 3),
        "shuffled": (linked(order[i], order[i + 1], 900), 5),
        "arrow": (linked(np.r_[i[:-1], i], np.r_[i[:-1] + 1, 0 * i + 899], 900), 4),
        "lattice": (linked(np.r_[cell[1:].flat, cell[:, 1:].flat], np.r_[cell[:-1].flat, cell[:, :-1].flat], 900), 9),
        "crossed": (linked(fish, 880 + random.integers(20, size=len(fish)), 900), 21),
        "nested": (linked(np.arange(880), 880 + np.arange(880) // 44, 900), 2),
        "band": (linked(*band, 400), 41),
    }


@pytest.mark.parametrize("name", shapes())
def test_a_matrix_and_its_inverse_are_recovered_from_few_products(name):
    matrix, colours = shapes()[name]
    dense, size = matrix.toarray(), matrix.shape[0]
    pattern = Pattern(symmetric_pattern(lambda rows: rows @ matrix, size))
    assert len(pattern.rows) == sparse.triu(matrix).nnz
    assert not pattern.is_dense
    recovery = Recovery(pattern)
    assert recovery.colours <= colours
    entries, gap = recovery.entries(lambda rows: rows @ matrix)
    np.testing.assert_allclose(pattern.whole(entries).toarray(), dense, rtol=1e-14)
    assert gap < 1e-14
    factor, other, inverse = pattern.factor(entries), pattern.factor(2 * entries), np.linalg.inv(dense)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    np.testing.assert_allclose(factor.inverse_entries(), inverse[pattern.rows, pattern.columns], atol=1e-13)
    np.testing.assert_allclose(factor.solve(dense[:2]), 2 * other.solve(dense[:2]), atol=1e-13)
    root = factor.colour(np.eye(size))
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-13)
    pairs = np.concatenate(list(recovery.pairs(factor.inverse_entries())))
    assert np.sum(pairs[:, 0] @ dense * pairs[:, 1]) == pytest.approx(size)
    assert pattern.factor(-entries) is None


def test_one_missing_entry_is_noticed():
    matrix = shapes()["series"][0]
    more = matrix + sparse.coo_array(([1e-6, 1e-6], ([5, 700], [700, 5])), matrix.shape)
    assert Recovery(Pattern(matrix)).entries(lambda rows: rows @ more)[1] > 1e-8


def test_a_full_matrix_is_left_to_dense_methods():
    pattern = Pattern(symmetric_pattern(lambda rows: rows @ (np.eye(300) + 1), 300))
    assert pattern.is_dense
    assert Recovery(pattern).colours == 300


def test_the_products_that_find_a_pattern_grow_with_the_logarithm_of_its_size():
    size, taken = 20_000, []
    matrix = linked(np.arange(size - 1), np.arange(1, size), size)
    assert symmetric_pattern(lambda rows: taken.append(len(rows)) or rows @ matrix, size).nnz == matrix.nnz
    assert sum(taken) < 120
