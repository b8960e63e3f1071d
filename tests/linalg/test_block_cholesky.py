import numpy as np
import pytest
import scipy.linalg

from sigflow.linalg.block_cholesky import BlockCholesky
from sigflow.linalg.lanczos import least_eigenvalue
from sigflow.nonlinearities import SemidefiniteCone

ORDERS = (3, 90, 30)


def symmetric(order, density, rng):
    half = rng.standard_normal((order, order)) * (rng.random((order, order)) < density)
    return half + half.T


def packed(matrices):
    return np.concatenate([SemidefiniteCone(len(each)).pack(each) for each in matrices])


def factored(density, pattern_density=None):
    rng = np.random.default_rng(0)
    blocks = [symmetric(order, density, rng) for order in ORDERS]
    blocks = [each + (0.1 - np.linalg.eigvalsh(each)[0]) * np.eye(len(each)) for each in blocks]
    entries = pattern = packed(blocks)
    if pattern_density:
        pattern = packed([symmetric(order, pattern_density, rng) for order in ORDERS])
    factors = BlockCholesky(np.cumsum([0, *(k * (k + 1) // 2 for k in ORDERS)]), pattern != 0)
    assert all(factors.factor(block, entries) for block in range(len(ORDERS)))
    return blocks, factors


@pytest.mark.parametrize("densities", [(0.015,), (1.0,), (0.05, 0.01)], ids=str)
@pytest.mark.parametrize("width", [1, 7])
def test_two_divisions_solve_even_if_the_pattern_was_wrong(densities, width):
    blocks, factors = factored(*densities)
    for block, X in enumerate(blocks):
        rhs = np.random.default_rng(1).standard_normal((len(X), width))
        answer = rhs.copy()
        factors.divide(block, answer, False)
        factors.divide(block, answer, True)
        np.testing.assert_allclose(X @ answer, rhs, atol=1e-11)


def test_a_sparse_block_leaves_a_small_core_and_an_indefinite_one_is_refused():
    blocks, factors = factored(0.015)
    assert factors.cores[1] < 30
    shifted = packed([each - 0.2 * np.eye(len(each)) for each in blocks])
    assert not any(factors.factor(block, shifted) for block in range(len(ORDERS)))


@pytest.mark.parametrize("density", [0.015, 1.0])
def test_lanczos_finds_the_least_relative_eigenvalue(density):
    blocks, factors = factored(density)
    changes = [symmetric(order, 0.5, np.random.default_rng(2)) for order in ORDERS]
    for block, (X, change) in enumerate(zip(blocks, changes, strict=True)):
        found = least_eigenvalue(factors, block, packed(changes), -1e-3, 1e-3)
        assert found == pytest.approx(scipy.linalg.eigvalsh(change, X)[0], rel=5e-3)
