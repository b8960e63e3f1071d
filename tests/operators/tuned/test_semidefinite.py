import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import sigflow as sf
from sigflow.linalg.maps import SparseMatrix
from sigflow.nonlinearities import NonnegativeCone, SemidefiniteCone
from sigflow.operators.tuned.interior.cones.schur import SchurComplement
from tests.operators.tuned.test_interior_point import stage_for
from tests.support import data


def laplacian_of_rings(*orders):
    rings = [scipy.linalg.circulant([2.0, -1, *[0] * (k - 3), -1]) for k in orders]
    mixed = np.random.default_rng(0).permutation(sum(orders))
    return scipy.linalg.block_diag(*rings)[mixed][:, mixed]


def cut(L, on_rows, *more):
    """The relaxation of the largest cut, or its dual. `more` are matrices orthogonal to X."""
    cone, order = SemidefiniteCone(len(L)), len(L)
    A = scipy.sparse.csr_array([cone.pack(each) for each in (*map(np.diag, np.eye(order)), *more)])
    b = np.append(np.ones(order), np.zeros(len(more)))
    if on_rows:
        return sf.ConeProgram(b, A.T, cone.pack(L / 4), row_cones=cone)
    return sf.ConeProgram(cone.pack(L / 4), A, b, cone, maximize=True)


def test_the_schur_complement_of_terms_of_every_shape():
    rng, order = np.random.default_rng(0), 40
    cone, unit = SemidefiniteCone(order), np.eye(order)
    a, b, c = rng.standard_normal((3, order))
    sparse = rng.standard_normal((order, order)) * (rng.random((order, order)) < 0.01)
    terms = [
        *(np.outer(a, a), -np.outer(b, b), np.outer(a, c), np.outer(unit[3], b), unit, sparse),
        *(rng.standard_normal((order, order)), np.outer(unit[0], unit[0])),
        *(np.outer(unit[1], unit[5]), np.outer(a, a) + 1e-9 * unit),
    ]
    terms = [each + each.T for each in terms]
    C = scipy.sparse.csr_array(np.transpose([cone.pack(each) for each in terms]))
    schur = SchurComplement(C, np.array([0, cone.size]), 0)
    ranks = dict(zip(schur.column, np.diff(schur.dyads.first), strict=True))
    assert [ranks[j] for j in (0, 1, 2, 3, 4, 6, 7, 9)] == [1, 1, 2, 2, order, order, 1, order]

    U, V = (each @ each.T for each in rng.standard_normal((2, order, order)))
    rows, columns = schur.pattern(np.inf)
    lower = SparseMatrix(scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (10, 10)))
    diagonal = np.zeros(10)
    schur.add(0, U, V, 1.0, diagonal, lower)
    expected = np.array([[np.trace(A @ U @ B @ V) for A in terms] for B in terms])
    np.testing.assert_allclose(diagonal, expected.diagonal(), rtol=1e-10)
    np.testing.assert_allclose(lower.values - 1, expected[np.tril_indices(10, -1)], rtol=1e-9)


@pytest.mark.parametrize("on_rows", [False, True])
def test_a_sparse_matrix_beside_one_of_rank_one(on_rows):
    problem = cut(-laplacian_of_rings(50), on_rows, np.ones((50, 50)))
    assert stage_for(problem)._conic.cones[0].is_low_rank.all()
    result = sf.solve(problem, max_iterations=40)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-25 * (1 - np.cos(np.pi / 25)), rel=1e-4)
    assert len(result.history) < result.iterations / 2  # a check of so large a cone is put off


@pytest.mark.parametrize("on_rows", [False, True])
def test_a_cone_is_split_into_its_blocks_until_an_update_joins_them(on_rows):
    solver = sf.Solver(cut(laplacian_of_rings(20, 10), on_rows))
    result = solver.solve()
    assert max(result.details["presolved_shape"]) == 210 + 55
    assert (result.status, result.objective) == ("optimal", pytest.approx(30, rel=1e-5))
    name = "b" if on_rows else "c"
    for orders, value in (((20, 10), 60), ((30,), 60)):
        solver.update(**{name: SemidefiniteCone(30).pack(laplacian_of_rings(*orders) / 2)})
        result = solver.solve()
        assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-5))
    assert "presolved_shape" not in result.details


def test_a_proof_of_infeasibility_survives_a_split():
    problem = cut(laplacian_of_rings(20, 10), True)
    A = scipy.sparse.vstack([problem.A, -np.ones((1, 30))])
    cones = [*problem.row_cones, NonnegativeCone(1)]
    result = sf.solve(sf.ConeProgram(problem.c, A, np.append(problem.b, -20), row_cones=cones))
    assert result.status == "infeasible"
    assert "presolved_shape" in result.details


def test_the_projection_of_a_matrix_in_blocks():
    cone, X = SemidefiniteCone(30), laplacian_of_rings(20, 7, 3) - np.eye(30)
    values, vectors = np.linalg.eigh(X)
    nearest = (vectors * np.maximum(values, 0)) @ vectors.T
    np.testing.assert_allclose(cone.unpack(cone.proximal(cone.pack(X))), nearest, atol=1e-12)


def test_a_step_that_leaves_the_cones_is_taken_back():
    stage = stage_for(cut(laplacian_of_rings(9), True))
    stage.sweep(2)
    driver, point = stage._driver, stage._driver.point
    move, (primal, dual) = driver.last_move, driver.last_move.steps[:2]
    scale = 1 + primal * move.dtau
    halfway = point.v - primal * move.dv[:-1] * (1 / scale - 1 / (1 + scale))
    point.retreat(move, 0.5)
    np.testing.assert_allclose(point.v[:9], halfway[:9], rtol=1e-12)
    assert move.steps[3] == pytest.approx(dual / 2 / (1 + dual * move.dtau))


@pytest.mark.parametrize(
    "name", ["sdplib-hard/gpp100.dat-s.gz", "cblib-socp/sched_50_50_orig.cbf.gz"]
)
def test_public_programs_whose_solutions_lie_far_out(name):
    known = data.reference(name)
    result = sf.solve(sf.read(known.path), max_iterations=100, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(known.objective, 1e-5))
