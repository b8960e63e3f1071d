import numpy as np
import pytest
import scipy.sparse

from sigflow.linalg.linked import NONE, LinkedMatrix
from sigflow.linalg.lu import SparseLU
from sigflow.linalg.maps import SparseMatrix


def test_a_linked_matrix_reuses_the_room_of_removed_entries():
    matrix, others, values = LinkedMatrix(5, 2), np.zeros(5, np.int64), np.zeros(5)
    matrix.insert(0, 3, 1.0)
    matrix.insert(0, 4, 2.0)
    assert matrix.room() == 0
    matrix.remove(matrix.find(3, 0))
    matrix.insert(1, 4, 3.0)
    matrix.reserve(1)
    matrix.insert(2, 4, 4.0)
    assert matrix.find(0, 3) == NONE
    assert matrix.gather(4, others, values, 1) == 4
    assert (others[1:4].tolist(), values[1:4].tolist()) == ([0, 1, 2], [2.0, 3.0, 4.0])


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
