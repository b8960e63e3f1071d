import functools
import pickle

import numpy as np
import pytest
import scipy.sparse

from sigflow.linalg.deadline import CutShort, deadline
from sigflow.linalg.definite import is_positive_definite
from sigflow.linalg.ldl import SparseLDL, TooMuchFill
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.threads import blas_threads


def grid_laplacian(side, axes=2):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csr_array(functools.reduce(scipy.sparse.kronsum, [line] * axes))


def solved(factor, diagonal, rhs):
    x = rhs.copy()
    assert factor.factor(diagonal)
    factor.solve(x)
    return x


def test_the_ordering_keeps_a_grid_far_below_its_band():
    matrix = grid_laplacian(100)
    factor = SparseLDL(SparseMatrix(matrix), np.ones(10_000))
    assert factor.factor(matrix.diagonal())
    assert len(factor.panels.values) < 300_000  # the band holds a million
    x = matrix @ np.arange(10_000.0)
    factor.solve(x)
    np.testing.assert_allclose(x, np.arange(10_000.0), atol=1e-6)


def test_too_much_fill_is_refused():
    with pytest.raises(TooMuchFill):
        SparseLDL(SparseMatrix(grid_laplacian(100)), np.ones(10_000), limit=100_000)


@pytest.mark.parametrize("limit", [1e8, 10])
@pytest.mark.parametrize(("shift", "definite"), [(-0.04, True), (-0.05, False)])
def test_definiteness_turns_at_the_least_eigenvalue(monkeypatch, limit, shift, definite):
    monkeypatch.setattr("sigflow.linalg.definite.FACTOR_LIMIT", limit)
    matrix = grid_laplacian(20)  # its least eigenvalue is 8 sin²(π/42) = 0.0447
    assert is_positive_definite(matrix, shift) is definite
    assert is_positive_definite(matrix.toarray(), shift) is definite


def test_a_mesh_is_dissected_only_if_it_will_be_factored_often():
    matrix = grid_laplacian(22, axes=3)
    ones = np.ones(matrix.shape[0])
    once, often = (SparseLDL(SparseMatrix(matrix), ones, uses=uses) for uses in (1, 20))
    assert often.panels.flops < 0.7 * once.panels.flops
    np.testing.assert_allclose(solved(often, matrix.diagonal(), matrix @ ones), 1.0)


FORESTS = {
    "mesh": lambda: grid_laplacian(17, axes=3),
    "two meshes and a path": lambda: scipy.sparse.block_diag(
        [grid_laplacian(14, axes=3), grid_laplacian(900, axes=1), grid_laplacian(15, axes=3)], "csr"
    ),
    "strip": lambda: scipy.sparse.kronsum(grid_laplacian(30, 1), grid_laplacian(2000, 1), "csr"),
}


@pytest.mark.parametrize("make", FORESTS.values(), ids=FORESTS)
def test_threads_change_no_bit(monkeypatch, make):
    monkeypatch.setattr("sigflow.linalg.ldl.halves._LEAST_ENTRIES", 0)
    matrix = make()
    ones = np.ones(matrix.shape[0])
    factor, answers = SparseLDL(SparseMatrix(matrix), ones), []
    assert factor.is_large
    for threads in (1, 2, 5):
        factor.panels.values[:] = np.nan
        with blas_threads(threads):
            answers.append(solved(factor, matrix.diagonal(), matrix @ ones))
    np.testing.assert_allclose(answers[0], 1.0)
    assert all(np.array_equal(answers[0], other) for other in answers)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_factor_that_was_cut_short_can_be_found_again(threads):
    matrix = grid_laplacian(17, axes=3)
    ones = np.ones(matrix.shape[0])
    with deadline(lambda: True), pytest.raises(CutShort):
        SparseLDL(SparseMatrix(matrix), ones)
    factor = SparseLDL(SparseMatrix(matrix), ones)
    with blas_threads(threads):
        with deadline(lambda: True), pytest.raises(CutShort):
            factor.factor(matrix.diagonal())
        np.testing.assert_allclose(solved(factor, matrix.diagonal(), matrix @ ones), 1.0)


def test_a_halved_factor_has_twins_and_can_be_pickled(monkeypatch):
    monkeypatch.setattr("sigflow.linalg.ldl.halves._LEAST_ENTRIES", 0)
    matrix = grid_laplacian(20, axes=3)
    ones = np.ones(matrix.shape[0])
    factor = pickle.loads(pickle.dumps(SparseLDL(SparseMatrix(matrix), ones, uses=100)))
    assert factor.is_halved
    x, twin, again = solved(factor, matrix.diagonal(), matrix @ ones), factor.twin(), matrix @ ones
    np.testing.assert_allclose(x, 1.0)
    with blas_threads(2):
        twin.solve(again)
    np.testing.assert_array_equal(again, x)


@pytest.mark.parametrize("are_leaves", [False, True])
def test_many_dense_rows_over_a_few_columns_fill_nothing(are_leaves):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((1000, 20)) * (rng.random((1000, 20)) < 0.9)
    signs = np.repeat([1.0, -1.0], [20, 1000])
    diagonal, x = signs * rng.uniform(1, 2, 1020), rng.standard_normal(1020)
    B = scipy.sparse.csr_array(B)
    matrix = scipy.sparse.block_array([[None, B.T], [B, None]], format="csr")
    factor = SparseLDL(SparseMatrix(matrix), signs, (signs < 0) & are_leaves)
    assert len(factor.panels.values) < 1.1 * 21 * 1020
    np.testing.assert_allclose(solved(factor, diagonal, matrix @ x + diagonal * x), x, atol=1e-9)


def test_a_pivot_of_the_wrong_sign_is_dropped_and_its_unknown_is_zero():
    below = scipy.sparse.csr_array([[0.0, 0.0], [2.0, 0.0]])
    factor, x = SparseLDL(SparseMatrix(below), np.ones(2)), np.ones(2)
    assert not factor.factor(np.ones(2))
    factor.solve(x)
    np.testing.assert_allclose(np.sort(x), [0.0, 1.0], atol=1e-12)
