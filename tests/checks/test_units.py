"""An answer does not depend on the units or the origin that a program comes in."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sigflow as sf
from sigflow.checks.choice import check_for
from sigflow.interfaces.cvxpy import SigflowSolver
from sigflow.nonlinearities import NonnegativeCone, RotatedCone, SecondOrderCone, SemidefiniteCone

SIZES = [1e-9, 1e-7, 1, 1e9]
METHODS = ["auto", sf.methods.TunedGraph(matching=False)]


def worst(problem, x, y):
    return check_for(problem).assess(np.array(x, float), np.array(y, float)).residuals.worst


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weight", SIZES)
def test_an_objective_in_any_unit_has_the_same_minimum(weight, method):
    result = sf.solve(sf.QuadraticProgram([[weight]], [-weight], lower=0, upper=5), method)
    assert result.status == "optimal"
    assert_allclose(result.x, [1], atol=1e-5)


@pytest.mark.parametrize("weight", SIZES)
def test_daily_variances_give_the_same_portfolio(weight):
    qp = sf.QuadraticProgram(weight * np.diag([1, 3]), [0, 0], [[1, 1]], row_lower=1, lower=0)
    assert_allclose(sf.solve(qp).x, [0.75, 0.25], atol=1e-5)
    assert worst(qp, [0.5, 0.5], [weight]) > 1e-2


@pytest.mark.parametrize("unit", SIZES)
def test_wrong_points_fail_in_any_unit(unit):
    short = sf.LinearProgram([0, 0], [[1, 1]], row_lower=2.01 * unit, lower=0, upper=unit)
    assert worst(short, [unit, unit], [0]) > 1e-4
    assert sf.solve(short).status == "infeasible"
    penalised = sf.LinearProgram([-unit, 1e6 * unit], [[1, -1]], row_upper=5, lower=0)
    assert worst(penalised, [0, 0], [0]) > 1e-2


@pytest.mark.parametrize("origin", [1e5, 1e9])
def test_a_far_origin_loosens_nothing(origin):
    lp = sf.LinearProgram([1, 2], [[1, 1]], row_lower=2 * origin + 1, lower=origin)
    assert worst(lp, [origin + 0.99, origin], [1]) > 1e-3
    assert worst(lp, [origin + 0.99, origin + 0.01], [1]) > 1e-3
    assert_allclose(sf.solve(lp).x - origin, [1, 0], atol=1e-5)
    P = np.array([[2, 1], [1, 2]])
    qp = sf.QuadraticProgram(P, -P @ [origin + 1, origin - 2], [[1, -1]], row_upper=1)
    assert_allclose(sf.solve(qp).x - origin, [0, -1], atol=1e-5)


def test_large_numbers_can_be_solved_to_a_tight_tolerance():
    A = np.random.default_rng(0).standard_normal((5, 8))
    qp = sf.QuadraticProgram(np.eye(8), np.zeros(8), A, row_lower=1e7, row_upper=1e7)
    assert sf.solve(qp, tol=1e-9, max_iterations=1000).status == "optimal"


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_the_square_of_a_large_number_through_cvxpy(size):
    t, u = cp.Variable(), cp.Variable()
    square = cp.square(u) <= t
    floor = cp.Problem(cp.Minimize(t), [square, u >= size])
    assert floor.solve(solver=SigflowSolver()) == pytest.approx(size**2, rel=1e-5)
    assert floor.status == "optimal"
    assert floor.constraints[1].dual_value == pytest.approx(2 * size, rel=1e-2)
    pulled = cp.Problem(cp.Minimize(t - size * u), [square])
    assert pulled.solve(solver=SigflowSolver()) == pytest.approx(-(size**2) / 4, rel=1e-5)
    assert pulled.status == "optimal"


SQUARES = {  # u² ≤ t, as rows in (t, u)
    "second-order": (SecondOrderCone(3), [[1, 0], [1, 0], [0, 2]], [-1, 1, 0]),
    "rotated": (RotatedCone(3), [[1, 0], [0, 0], [0, 1]], [0, -0.5, 0]),
    "semidefinite": (SemidefiniteCone(2), [[1, 0], [0, 2**0.5], [0, 0]], [0, 0, -1]),
}


@pytest.mark.parametrize("size", [1e6, 1e9, 1e13])
@pytest.mark.parametrize("form", SQUARES)
def test_a_huge_solution_is_never_taken_for_none(form, size):
    cone, A, b = SQUARES[form]
    floor = sf.ConeProgram([1, 0], [*A, [0, 1]], [*b, size], row_cones=[cone, NonnegativeCone(1)])
    pulled = sf.ConeProgram([1, -size], A, b, row_cones=cone)
    for problem, value in ((floor, size**2), (pulled, -(size**2) / 4)):
        result = sf.solve(problem, max_iterations=500)
        if result.status != "iteration_limit":
            assert result.objective == pytest.approx(value, rel=1e-5)


def test_a_chain_of_squares_with_small_data_is_not_called_infeasible():
    x = cp.Variable(5)
    chain = cp.Problem(cp.Minimize(x[4]), [cp.square(x[:4]) <= x[1:], x[0] >= 6])
    assert chain.solve(solver=SigflowSolver()) == pytest.approx(6.0**16, rel=1e-4)


def test_true_certificates_beside_a_square_are_still_found():
    t, u = cp.Variable(), cp.Variable()
    for objective, rules, status in [
        (t, [u >= 3, t <= 8], "infeasible"),
        (t, [u >= 2, u <= 1], "infeasible"),
        (t, [t <= -1], "infeasible"),
        (u - t, [u >= 3], "unbounded"),
    ]:
        problem = cp.Problem(cp.Minimize(objective), [cp.square(u) <= t, *rules])
        problem.solve(solver=SigflowSolver(), max_iterations=50)
        assert problem.status == status


@pytest.mark.parametrize("huge", [1e20, 1e30, np.inf])
def test_a_huge_bound_through_cvxpy_is_no_bound(huge):
    x = cp.Variable(2)
    for idle in (x <= huge, x >= -huge, cp.norm(x - 5) <= huge, cp.sum_squares(x) <= huge):
        problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1, idle])
        assert problem.solve(solver=SigflowSolver()) == pytest.approx(-(2**0.5), abs=1e-5)
        assert problem.status == "optimal"
        assert_allclose(idle.dual_value, 0, atol=1e-6)


def test_an_update_can_lift_a_bound_in_a_cone_program_and_put_it_back():
    A, cones = [[0, 0], [1, 0], [0, 1], [1, 0]], [SecondOrderCone(3), NonnegativeCone(1)]
    solver = sf.Solver(sf.ConeProgram([1, 0], A, [-1, 0, 0, -0.5], row_cones=cones))
    for head, floor, least in [(-1, -0.5, -0.5), (-1, -1e30, -1), (-1e20, -3, -3), (-2, -3, -2)]:
        solver.update(b=[head, 0, 0, floor])
        assert solver.solve().objective == pytest.approx(least, abs=1e-5)


def test_a_stretched_rotated_cone_is_projected_on_to_full_precision():
    z = RotatedCone(3).proximal([1e12, 0.5, 1e6 * (1 + 1e-9)])
    assert z[1] - 0.5 == pytest.approx(1e-9, rel=1e-5)
