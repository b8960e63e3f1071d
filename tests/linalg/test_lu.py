import numpy as np
import pytest
import scipy.sparse

from sigflow.linalg.editable import NONE, EditableMatrix
from sigflow.linalg.lu import SparseLU
from sigflow.linalg.maps import SparseMatrix


def test_an_editable_matrix_follows_a_dense_one_through_random_edits():
    rng, dense = np.random.default_rng(0), np.zeros((12, 12))
    matrix = EditableMatrix(np.ones(12, np.int64), 0)
    others, values = np.zeros(12, np.int64), np.zeros(12)
    for i, j, value in rng.integers([0, 5, 0], [5, 12, 3], (300, 3)).tolist():
        slot = matrix.find(i, j)
        assert (slot == NONE) == (dense[i, j] == 0)
        if slot != NONE:
            matrix.assign(slot, float(value)) if value else matrix.remove(slot)
        elif value:
            matrix.reserve(40)
            matrix.insert(i, j, float(value))
        dense[i, j] = dense[j, i] = value
    for line in range(12):
        count, found = matrix.gather(line, others, values, 0), np.zeros(12)
        found[others[:count]] = values[:count]
        assert (found == dense[line]).all()
    assert 2 * matrix.size == np.count_nonzero(dense)


@pytest.mark.parametrize("density", [0.01, 0.05, 1.0])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (30, 70), (150, 150), (160, 90)])
def test_the_chosen_columns_are_independent_and_their_basis_solves(rows, columns, density):
    rng = np.random.default_rng(rows)
    M = rng.uniform(-1, 1, (rows, columns)) * (rng.random((rows, columns)) < density)
    M[:, 0] = M[:, 1:4].sum(axis=1)
    lu = SparseLU(SparseMatrix(scipy.sparse.csr_array(M.T)))
    lu.factor(np.arange(columns), 1e-9)
    is_chosen = lu.chosen != NONE
    assert 0 <= np.linalg.matrix_rank(M) - is_chosen.sum() <= 2
    basis, rhs = np.where(is_chosen, M[:, lu.chosen], np.eye(rows)), rng.standard_normal(rows)
    listed = np.zeros(rows + 1, np.int64)
    for is_transposed, matrix in ((False, basis), (True, basis.T)):
        for right in (rhs, np.eye(rows)[rows // 2]):
            lu.etas.solve_fully(found := right.copy(), listed, is_transposed)
            np.testing.assert_allclose(matrix @ found, right, atol=1e-11 * np.abs(found).max())
