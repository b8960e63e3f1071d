"""A Composite's arguments, its check of answers, and its certificates."""

import numpy as np
import pytest

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.checks.choice import check_for
from tests.support.composites import known, samples

LOSS = nl.SquareLoss(np.eye(2), [1, 2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sf.Composite(nl.Abs(), None, size=2), "smooth needs a gradient, and Abs"),
        (lambda: sf.Composite(LOSS, LOSS), "penalty needs a prox"),
        (lambda: sf.Composite(LOSS, 0.1), "penalty must be a nonlinearity"),
        (lambda: sf.Composite(LOSS, nl.Abs([1, 2, 3])), "penalty: Abs has 3 entries"),
        (lambda: sf.Composite(LOSS, None, np.eye(3), np.ones(3)), "A has 3 columns, but needs 2"),
        (lambda: sf.Composite(LOSS, None, np.eye(2)), "A needs b"),
        (lambda: sf.Composite(LOSS, None, b=[1, 2]), "b is given without A"),
        (lambda: sf.Composite(LOSS, None, np.eye(2), [1, 2], outer=nl.Abs()), "not both"),
        (lambda: sf.Composite(None, nl.Abs()), "give it as size"),
        (lambda: sf.Composite(nl.Quadratic([[1, 0], [0, -1]]), None), "Q is indefinite"),
        (lambda: sf.Composite(nl.Quadratic([[2, 1], [0.5, 2]]), None), "Q is asymmetric"),
        (lambda: sf.Composite(LOSS, None).replace(smooth=LOSS), "smooth cannot be updated"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(sf.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "name", ["lasso", "ridge", "l1 logistic", "svm", "ball", "group lasso", "one prox"]
)
def test_the_gap_bounds_the_distance_from_the_optimum(name):
    case, random = known()[name], np.random.default_rng(0)
    solution, check = sf.solve(case.problem), check_for(case.problem)
    for noise in (1.0, 1e-1, 1e-2, 1e-3):
        point = check.assess(solution.x + noise * random.standard_normal(12), solution.y)
        assert 0 < point.objective - case.optimum <= point.residuals.gap * (1 + point.objective)


@pytest.mark.parametrize("name", [name for name in known() if name != "intersection"])
def test_a_point_near_the_answer_is_not_passed(name):
    problem = known()[name].problem
    solution = sf.solve(problem)
    moved = solution.x + 1e-3 * np.random.default_rng(0).standard_normal(len(solution.x))
    assert check_for(problem).assess(moved, solution.y).residuals.worst > 1e-5


def test_y_is_the_objectives_derivative_and_then_the_residual():
    A, b, _ = samples()
    problem = sf.Composite(nl.SquareLoss(A, b), nl.Abs(2), np.ones((1, 12)), [1.0])
    low, result, high = (sf.solve(problem.replace(b=each), tol=1e-10) for each in (0.999, 1, 1.001))
    assert result.y[0] == pytest.approx((high.objective - low.objective) / 0.002, rel=1e-4)
    assert result.y[1:] == pytest.approx(b - A @ result.x)
    assert result.reduced_costs == pytest.approx(A.T @ (A @ result.x - b) - result.y[0])


def test_a_far_bound_or_a_large_offset_changes_no_answer():
    Q, c = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([0.3, -0.7])
    for method in ("auto", "forward-backward"):
        result = sf.solve(sf.Composite(nl.Quadratic(Q, c, 1e12), nl.Box(-1e15, 1e15)), method)
        assert result.status == "optimal"
        assert result.x == pytest.approx(np.linalg.solve(Q, -c), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "peaceman-rachford", "three-operator", "pds"])
def test_two_balls_meet_or_are_shown_apart(method):
    def solve(distance):
        balls = nl.L2Ball(1), nl.L2Ball(1, center=distance * np.array([0.6, 0.8]))
        return sf.solve(sf.models.intersection(*balls), method)

    assert solve(1.99).status == "optimal"
    apart = solve(2.01)
    assert apart.status == "infeasible"
    y = apart.certificate
    assert np.linalg.norm(y) < 2.01 * y @ [0.6, 0.8] - np.linalg.norm(y)


def test_sets_that_touch_are_never_shown_apart():
    problem = sf.models.intersection(nl.L2Ball(5, center=[3, 4]), nl.HalfSpace([3, 4], 0))
    assert check_for(problem).infeasibility_certificate(np.array([-3.0, -4.0])) is None


@pytest.mark.parametrize("method", ["auto", "graph", "pds"])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_repeated_equations_are_solved_if_they_agree(method, scale):
    A, b, _ = samples()
    C = np.outer([1, scale], np.ones(12))
    agreeing = sf.solve(sf.models.constrained_lasso(A, b, 1, C, [1, scale]), method)
    assert agreeing.status == "optimal"
    assert agreeing.x.sum() == pytest.approx(1, abs=1e-5)
    clashing = sf.solve(sf.models.constrained_lasso(A, b, 1, C, [1, 2 * scale]), method)
    assert clashing.status == "infeasible"
    assert clashing.certificate[:2] @ [1, 2 * scale] > 0


@pytest.mark.parametrize("method", ["auto", "forward-backward", "fista", "pds", "graph"])
def test_an_unbounded_problem_comes_with_its_ray(method):
    Q = [[1, -1], [-1, 1]]
    result = sf.solve(sf.models.nonnegative_qp(Q, [-2, 1]), method)
    assert result.status == "unbounded"
    assert result.certificate == pytest.approx([1, 1])
    for weight, status in [(0.4, "unbounded"), (0.6, "optimal")]:
        assert (
            sf.solve(sf.Composite(nl.Quadratic(Q, [-2, 1]), nl.Abs(weight)), method).status
            == status
        )


@pytest.mark.parametrize(
    ("stops", "allows"),
    [
        (nl.Huber(0.6), nl.Huber(0.4)),
        (nl.L2Norm(0.75), nl.L2Norm(0.65)),
        (nl.HalfSpace([1, 2], 3), nl.HalfSpace([1, -2], 3)),
        (nl.Hyperplane([1, -2], 3), nl.Hyperplane([1, -1], 3)),
        (nl.SumSquares([0, 1]), nl.LogBarrier()),
    ],
    ids=repr,
)
@pytest.mark.parametrize("place", ["penalty", "outer"])
def test_a_ray_is_accepted_only_if_every_part_allows_it(stops, allows, place):
    for part, is_ray in [(stops, False), (allows, True)]:
        parts = {"penalty": None, place: part}
        problem = sf.Composite(nl.Quadratic([[1, -1], [-1, 1]], [-2, 1]), **parts)
        assert (check_for(problem).improving_ray(np.array([3.0, 3.0])) is not None) == is_ray
        assert sf.solve(problem).status == ("unbounded" if is_ray else "optimal")
