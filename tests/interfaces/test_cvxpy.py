import numpy as np
import pytest

import sigflow as sf

cp = pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as standard  # noqa: E402

from sigflow.interfaces.cvxpy import SigflowSolver  # noqa: E402

SUITES = [
    standard.StandardTestLPs,
    standard.StandardTestQPs,
    standard.StandardTestSOCPs,
    standard.StandardTestSDPs,
    standard.StandardTestECPs,
    standard.StandardTestPCPs,
    standard.StandardTestMixedCPs,
    standard.StandardTestInfeasibleProblems,
]
# Integers are beyond the solver, and lp_7 runs only for SDPA's exact arithmetic.
NOT_OURS = ("_mi_", "lp_7")
STANDARD_TESTS = [
    pytest.param(getattr(suite, name), id=name)
    for suite in SUITES
    for name in vars(suite)
    if name.startswith("test_") and not any(word in name for word in NOT_OURS)
]


def own_result(problem):
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("check", STANDARD_TESTS)
def test_standard_solver_test(check):
    check(SigflowSolver())


def assert_agrees_with_clarabel(problem):
    pytest.importorskip("clarabel")
    expected = problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
    values = [variable.value for variable in problem.variables()]
    duals = [constraint.dual_value for constraint in problem.constraints]
    assert problem.solve(solver=SigflowSolver(tol=1e-9)) == pytest.approx(expected, abs=1e-6)
    for variable, value in zip(problem.variables(), values, strict=True):
        np.testing.assert_allclose(variable.value, value, atol=1e-3)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        np.testing.assert_allclose(constraint.dual_value, dual, atol=1e-3)


def symmetric(order, seed):
    matrix = np.random.default_rng(seed).standard_normal((order, order))
    return matrix + matrix.T


@pytest.mark.parametrize("order", [3, 5])
def test_the_triangle_is_ordered_and_scaled_as_cvxpy_does_it(order):
    C, level = symmetric(order, 0), cp.Variable()
    above = level * np.eye(order) >> C
    cp.Problem(cp.Minimize(level), [above]).solve(solver=SigflowSolver(tol=1e-9))
    values, vectors = np.linalg.eigh(C)
    assert level.value == pytest.approx(values[-1])
    np.testing.assert_allclose(above.dual_value, np.outer(*[vectors[:, -1]] * 2), atol=1e-5)


def test_a_matrix_variable_needs_no_rows_and_keeps_its_dual():
    X = cp.Variable((4, 4), symmetric=True)
    constraints = [X >> 0.1 * np.eye(4), cp.diag(X) == 1]
    problem = cp.Problem(cp.Maximize(cp.trace(symmetric(4, 1) @ X)), constraints)
    assert_agrees_with_clarabel(problem)
    assert len(own_result(problem).y) == 4


def test_a_quadratic_objective_on_a_matrix_between_two_cones():
    X = cp.Variable((3, 3), symmetric=True)
    distance = cp.sum_squares(X - symmetric(3, 2))
    assert_agrees_with_clarabel(
        cp.Problem(cp.Minimize(distance), [X >> -np.eye(3), X << np.eye(3)])
    )


def test_bounds_and_an_empty_inequality_beside_a_cone():
    x = cp.Variable(3, bounds=[-1, np.array([0.5, np.inf, 2])])
    problem = cp.Problem(cp.Minimize(cp.norm(x - [2, -3, 1])), [x <= [np.inf, 1, 0.25]])
    problem.solve(solver=SigflowSolver(tol=1e-8))
    np.testing.assert_allclose(x.value, [0.5, -1, 0.25], atol=1e-5)
    assert problem.constraints[0].dual_value[0] == 0


@pytest.mark.parametrize(
    "convex",
    [
        lambda x: -cp.sum(cp.log(x)),
        lambda x: cp.sum(cp.exp(x)),
        lambda x: -cp.sum(cp.entr(x)),
        lambda x: cp.sum(cp.logistic(x)) + cp.sum_squares(x),
        lambda x: cp.log_sum_exp(x) + cp.sum(cp.kl_div(x, 0.5)),
        lambda x: -cp.geo_mean(x),
        lambda x: -cp.geo_mean(x, [1, 2, 3, 4], approx=False),
        lambda x: cp.pnorm(x, 1.7, approx=False) + cp.sum(cp.exp(-x)),
    ],
)
def test_atoms_that_need_exponential_and_power_cones(convex):
    x = cp.Variable(4)
    constraints = [np.arange(1, 5) @ x == 3, x[0] <= 0.2]
    assert_agrees_with_clarabel(cp.Problem(cp.Minimize(convex(x)), constraints))


def test_a_matrix_variable_before_exponential_cones():
    X, S = cp.Variable((3, 3), PSD=True), symmetric(3, 4) + 6 * np.eye(3)
    problem = cp.Problem(cp.Maximize(cp.log_det(X) - cp.trace(S @ X)))
    problem.solve(solver=SigflowSolver(tol=1e-9))
    np.testing.assert_allclose(X.value, np.linalg.inv(S), atol=1e-4)


def test_a_geometric_program_and_a_new_parameter():
    sides, area = cp.Variable(3, pos=True), cp.Parameter(pos=True)
    faces = sides[0] * sides[1] + sides[1] * sides[2] + sides[0] * sides[2]
    box = cp.Problem(cp.Maximize(cp.prod(sides)), [2 * faces <= area])
    for area.value, volume in [(24, 8), (54, 27)]:
        assert box.solve(solver=SigflowSolver(), gp=True) == pytest.approx(volume, rel=1e-4)


def test_a_complex_semidefinite_program():
    C = symmetric(3, 3) + 1j * np.array([[0, 1, 2], [-1, 0, 1], [-2, -1, 0]])
    X = cp.Variable((3, 3), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.real(cp.trace(X)) == 1])
    assert problem.solve(solver=SigflowSolver()) == pytest.approx(
        np.linalg.eigvalsh(C)[0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("objective", "expected"),
    [(cp.sum, sf.LinearProgram), (cp.sum_squares, sf.QuadraticProgram), (cp.norm, sf.ConeProgram)],
)
def test_each_problem_reaches_its_own_class(objective, expected):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(objective(x)), [x >= 1])
    data, chain, _ = problem.get_problem_data(SigflowSolver())
    translation, _ = chain.solve_via_data(problem, data)
    assert type(translation.problem) is expected


@pytest.mark.parametrize("penalty", [cp.norm1, cp.sum_squares, cp.norm2])
def test_a_new_parameter_starts_from_the_last_solve(penalty):
    rng = np.random.default_rng(0)
    A, x, b = rng.standard_normal((6, 15)), cp.Variable(15), cp.Parameter(6, value=np.ones(6))
    problem = cp.Problem(cp.Minimize(penalty(x)), [A @ x == b])
    first = problem.solve(solver=SigflowSolver())
    assert own_result(problem).iterations > 0
    solver, _ = problem._solver_cache["SIGFLOW"]
    problem.solve(solver=SigflowSolver())
    assert own_result(problem) is solver.result
    assert own_result(problem).iterations == 0
    b.value = -1.5 * b.value
    growth = 1.5**2 if penalty is cp.sum_squares else 1.5
    assert problem.solve(solver=SigflowSolver()) == pytest.approx(growth * first, rel=1e-4)
    problem.solve(solver=SigflowSolver(), warm_start=False)
    assert own_result(problem).iterations > 0


def test_a_parameter_in_the_matrix_is_honoured():
    x, a = cp.Variable(2), cp.Parameter(2, value=[3.0, 4.0])
    problem = cp.Problem(cp.Minimize(cp.norm(x)), [a @ x == 1])
    assert problem.solve(solver=SigflowSolver()) == pytest.approx(1 / 5, abs=1e-5)
    a.value = [5.0, 12.0]
    assert problem.solve(solver=SigflowSolver()) == pytest.approx(1 / 13, abs=1e-5)


def test_an_unbounded_cone_program():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.norm(x) <= 2 * x[0]])
    assert problem.solve(solver=SigflowSolver()) == np.inf
    assert problem.status == cp.UNBOUNDED


def test_a_limit_gives_the_best_point_and_the_call_overrides_the_solver():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 1)), [x <= 0])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SigflowSolver(max_iterations=10_000), max_iterations=1)
    assert problem.status == cp.USER_LIMIT
    assert problem.solver_stats.num_iters == 1
    assert x.value is not None


def test_an_unknown_option_is_refused():
    with pytest.raises(sf.InputError, match="no option 'eps'; it has method, tol"):
        SigflowSolver(eps=1e-3)


def test_integers_are_refused():
    x = cp.Variable(integer=True)
    problem = cp.Problem(cp.Minimize(x), [x >= 0])
    with pytest.raises(cp.SolverError, match="SIGFLOW"):
        problem.solve(solver=SigflowSolver())
