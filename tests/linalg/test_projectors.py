import numpy as np
import pytest
import scipy.sparse

from sigflow.linalg.definite import is_positive_definite
from sigflow.linalg.ldl import SparseLDL, TooMuchFill
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.projectors import projector

SHAPES = [(0, 4), (4, 0), (1, 1), (30, 70), (90, 20), (300, 450), (700, 150)]


def random_sparse(rng, rows, columns, density):
    entries = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)
    return scipy.sparse.csr_array(entries)


def exact_projection(B, P, weights, r):
    lift = np.vstack([np.eye(B.shape[1]), B])
    return lift @ np.linalg.solve(P + lift.T * weights @ lift, lift.T @ (weights * r))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("density", [0.01, 0.08, 1.0])
@pytest.mark.parametrize("quadratic", ["none", "diagonal", "coupled"])
@pytest.mark.parametrize("limit", [1e8, 0])
def test_every_form_gives_the_projection(shape, density, quadratic, limit):
    rng = np.random.default_rng(0)
    rows, columns = shape
    B = random_sparse(rng, rows, columns, density).toarray()
    if min(shape) > 2:
        B[0], B[1], B[:, 0] = 1.0, B[2], 1.0  # a long row, a repeated row and a long column
    root = random_sparse(rng, columns // 2, columns, density / 2)
    P = {"diagonal": np.diag(rng.random(columns)), "coupled": root.T @ root}.get(quadratic)
    block = projector(scipy.sparse.csr_array(B), P, limit=limit)
    for _ in range(2):
        weights = 10 ** rng.uniform(-1, 1, rows + columns)
        r, u = rng.standard_normal((2, rows + columns))
        block.set_weights(weights)
        block.project(r, u)
        dense_P = np.zeros((columns, columns)) + (0 if P is None else P)
        np.testing.assert_allclose(u, exact_projection(B, dense_P, weights, r), atol=1e-8)


def grid_laplacian(side):
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))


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
