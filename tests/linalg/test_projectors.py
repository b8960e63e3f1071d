import numpy as np
import pytest
import scipy.sparse

from sigflow.linalg.deadline import CutShort, deadline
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


def test_a_large_dense_factor_is_found_in_blocks_between_which_it_can_stop():
    rng = np.random.default_rng(0)
    B, (weights, r) = rng.standard_normal((3, 2600)), rng.uniform(1, 2, (2, 2603))
    P, u = np.outer(B[0], B[0]), np.empty(2603)
    block = projector(B, P, weights)
    block.project(r, u)
    x, pull = u[:2600], weights * (u - r)
    np.testing.assert_allclose(P @ x + pull[:2600] + B.T @ pull[2600:], 0, atol=1e-8)
    with deadline(iter([False, True]).__next__), pytest.raises(CutShort):
        block.set_weights(weights)
