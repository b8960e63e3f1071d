import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.checks.choice import check_for
from sigflow.nonlinearities import (
    FreeCone,
    NonnegativeCone,
    RotatedCone,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)

CONE = SecondOrderCone(3)
TAIL = [[0, 1, 0], [0, 0, 1]]


def length(**keywords):
    return sf.ConeProgram([1, 0, 0], TAIL, [3, 4], [CONE], **keywords)


def residuals(problem, x, y):
    return check_for(problem).assess(np.array(x, float), np.array(y, float)).residuals


def test_the_duals_are_the_objectives_derivative_by_b():
    result = sf.solve(length(offset=2), tol=1e-9)
    assert result.objective == pytest.approx(7)
    np.testing.assert_allclose(result.y, [0.6, 0.8], atol=1e-6)
    np.testing.assert_allclose(result.reduced_costs, [1, -0.6, -0.8], atol=1e-6)


def test_maximising_turns_the_objective_and_the_duals():
    P = -np.diag([1.0, 0, 0])
    result = sf.solve(sf.ConeProgram([0, 0, 0], TAIL, [3, 4], CONE, P=P, maximize=True), tol=1e-9)
    assert result.objective == pytest.approx(-12.5)
    np.testing.assert_allclose(result.y, [-3, -4], atol=1e-5)


def test_an_update_moves_the_answer():
    solver = sf.Solver(length())
    solver.solve()
    solver.update(b=[5, 12], c=[2, 0, 0])
    assert solver.solve().objective == pytest.approx(26, abs=1e-4)
    with pytest.raises(sf.InputError, match="cones cannot be updated"):
        solver.update(cones=None)


@pytest.mark.parametrize(
    ("problem", "status", "objective"),
    [
        (sf.ConeProgram([2, 1, 1], None, None, CONE), "optimal", 0),
        (sf.ConeProgram([1, 1, 1], None, None, CONE), "unbounded", -np.inf),
        (sf.ConeProgram([], np.zeros((3, 0)), [-5, 3, 4], row_cones=CONE), "optimal", 0),
        (sf.ConeProgram([], np.zeros((3, 0)), [-4, 3, 4], row_cones=CONE), "infeasible", np.inf),
        (sf.ConeProgram([1, 0, 0], [[0, 0, 0]], [3], CONE), "infeasible", np.inf),
        (sf.ConeProgram([1, 0, 0], TAIL * 2, [3, 4, 3, 4], CONE), "optimal", 5),
        (sf.ConeProgram([1, 0, 0], TAIL * 2, [3, 4, 3, 4.001], CONE), "infeasible", np.inf),
        (
            sf.ConeProgram([0, 0, 0, 1], [[1, 0, 0, 0]], 1, [CONE, FreeCone(1)]),
            "unbounded",
            -np.inf,
        ),
        (
            sf.ConeProgram([0, 0, 0, 1], [[1, 0, 0, 0]], -1, [CONE, FreeCone(1)]),
            "infeasible",
            np.inf,
        ),
        (sf.ConeProgram([1, 2], [[1, 1]], [1], NonnegativeCone(2)), "optimal", 1),
        (sf.ConeProgram([1, 1, 0], [[0, 0, 1]], [2], RotatedCone(3)), "optimal", 8**0.5),
        (sf.ConeProgram([0, 0, 1], np.eye(3), [5, 3, 4], CONE), "optimal", 4),
        (sf.ConeProgram([0, 0, 1], np.eye(3), [5 - 1e-4, 3, 4], CONE), "infeasible", np.inf),
    ],
)
def test_edge_cases(problem, status, objective):
    result = sf.solve(problem, max_iterations=2000)
    assert (result.status, result.objective) == (status, pytest.approx(objective, abs=1e-4))


@pytest.mark.parametrize("row", [1e-6, 1e6])
@pytest.mark.parametrize("column", [1e-6, 1e6])
def test_rescaling_changes_nothing(row, column):
    A = scipy.sparse.csr_array(np.array(TAIL) * [[row], [1]] * column)
    result = sf.solve(sf.ConeProgram([column, 0, 0], A, [3 * row, 4], CONE), max_iterations=2000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, abs=1e-4))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"cones": [SecondOrderCone(2)]}, "cones have 2 entries in all, but A has 3 columns"),
        ({"row_cones": [ZeroCone(3)]}, "row_cones have 3 entries in all, but A has 2 rows"),
        ({"cones": [CONE, 3]}, r"cones\[1\] must be a cone such as"),
        ({"cones": {"q": [3]}}, r"cones\[0\] must be a cone such as"),
        ({"b": [1, np.inf]}, r"b\[1\] is infinite"),
        ({"P": -np.eye(3)}, "P is indefinite"),
    ],
)
def test_bad_input_is_refused(keywords, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.ConeProgram(**({"c": [1, 0, 0], "A": TAIL, "b": [3, 4], "cones": [CONE]} | keywords))


def test_each_residual_notices_its_own_fault():
    assert residuals(length(), [5, 3, 4], [0.6, 0.8]).worst < 1e-14
    assert residuals(length(), [5, 3, 3.999], [0.6, 0.8]).primal > 1e-4
    assert residuals(length(), [5, 3, 4], [0.6, 0.801]).dual > 1e-4
    assert residuals(length(), [5.001, 3, 4], [0.6, 0.8]).gap > 1e-4
    assert residuals(length(), [np.nan, 3, 4], [0.6, 0.8]).worst == np.inf


def test_a_huge_entry_of_a_matrix_excuses_no_other():
    cone = SemidefiniteCone(2)
    b = cone.pack(np.diag([-1e9, 0.01]))
    assert (
        residuals(sf.ConeProgram([0], np.zeros((3, 1)), b, row_cones=cone), [0], [0, 0, 0])[0]
        > 1e-3
    )


def test_only_true_certificates_pass():
    infeasible = check_for(sf.ConeProgram([0, 0, 0], np.eye(3), [4, 3, 4], CONE))
    assert infeasible.infeasibility_certificate(np.array([-5.0, 3, 4])) is not None
    assert infeasible.infeasibility_certificate(np.array([-4.999, 3, 4])) is None
    assert infeasible.infeasibility_certificate(np.array([-7.0, 3, 4])) is None
    unbounded = check_for(sf.ConeProgram([0, 1, 0], [[0, 0, 1]], [0], CONE))
    assert unbounded.improving_ray(np.array([2.0, -1, 0])) is not None
    assert unbounded.improving_ray(np.array([2.0, -1, 1e-6]))[2] == 0  # only without its noise
    assert unbounded.improving_ray(np.array([2.0, -1, 1e-4])) is None
    assert unbounded.improving_ray(np.array([2.0, 1, 0])) is None
    curved = check_for(sf.ConeProgram([0, 1, 0], [[0, 0, 1]], [0], CONE, P=np.eye(3)))
    assert curved.improving_ray(np.array([2.0, -1, 0])) is None


def test_a_distant_solution_is_not_taken_for_infeasibility():
    # t ≥ x² with x = 1000, as a modelling language writes it.
    A, b = [[0, 1], [1, 0], [1, 0], [0, 2]], [1000, -1, 1, 0]
    result = sf.solve(
        sf.ConeProgram([1, 0], A, b, row_cones=[ZeroCone(1), CONE]), max_iterations=500
    )
    assert result.status not in ("infeasible", "unbounded")
    assert result.objective == pytest.approx(1e6, rel=1e-4)
