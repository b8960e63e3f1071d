"""`optimal` rests on a true bound for every kind of composite problem, in any units."""

import functools
import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks.campaign import learning
from sigflow import nonlinearities as nl
from sigflow.checks.choice import check_for
from tests.support.composites import Known, known, samples

A, b, labels = samples()
WIDE, SHORT = A[:7], b[:7]


def soft_threshold(d, step):
    return math.copysign(max(abs(d) - step, 0), d)


@functools.cache
def cases():
    """Kinds whose conjugate is finite only on a thin set, or is not known at all."""
    x, own, steps = cp.Variable(12), nl.Custom(soft_threshold, abs), np.diff(np.eye(12), axis=0)
    loss, squares = nl.SquareLoss(A, b), cp.sum_squares(A @ x - b) / 2
    wide, few = nl.SquareLoss(WIDE, SHORT), cp.sum_squares(WIDE @ x - SHORT) / 2
    singular = nl.Quadratic(WIDE.T @ WIDE, -WIDE.T @ SHORT, SHORT @ SHORT / 2)
    fixed = {"x": (11, nl.Free()), "one": nl.Fixed(1)}
    parts = {
        "nonnegative": (sf.Composite(loss, nl.Nonnegative()), squares, [x >= 0]),
        "norm on a quadratic": (sf.Composite(singular, nl.Abs()), few + cp.norm1(x), []),
        "half-space": (sf.Composite(loss, nl.HalfSpace(A[0], -9)), squares, [A[0] @ x <= -9]),
        "cone": (sf.Composite(loss, nl.SecondOrderCone(12)), squares, [cp.norm(x[1:]) <= x[0]]),
        "inequalities": (sf.Composite(loss, None, A, outer=nl.Box(-1)), squares, [A @ x >= -1]),
        "own penalty": (sf.Composite(wide, own), few + cp.norm1(x), []),
        "own outer": (
            sf.Composite(loss, None, steps, outer=own),
            squares + cp.norm1(steps @ x),
            [],
        ),
        "pursuit": (sf.models.basis_pursuit(WIDE, SHORT), cp.norm1(x), [WIDE @ x == SHORT]),
        "deviations": (sf.AsyncForm(A, fixed, {"z": nl.Abs()}), cp.norm1(A @ x), [x[11] == 1]),
    }
    return known() | {name: Known(each[0], x, *each[1:]) for name, each in parts.items()}


NAMES = [*known(), "nonnegative", "norm on a quadratic", "half-space", "cone", "inequalities"]
NAMES += ["own penalty", "own outer", "pursuit", "deviations"]


@pytest.mark.parametrize("name", NAMES)
def test_the_confirmed_gap_is_a_bound_and_a_close_one(name):
    case, random = cases()[name], np.random.default_rng(0)
    case.check(solution := sf.solve(case.problem))
    for noise in (1.0, 1e-2, 1e-4):
        x, y = (v * (1 + noise * random.standard_normal(len(v))) for v in (solution.x, solution.y))
        check = check_for(case.problem)
        point = check.confirm(check.assess(x, y), 1e-12)
        if (gap := point.residuals.gap) < 1:
            assert point.objective - case.optimum <= gap * (1 + abs(point.objective)) + 1e-7
    assert gap < 0.02 or abs(case.optimum) < 1e-6


@pytest.mark.parametrize("form", ["loss", "quadratic", "own penalty", "own loss"])
def test_a_small_slope_along_a_flat_valley_is_not_passed(form):
    y = np.arange(4.0)
    X = np.column_stack([y + 1e7, y / 2 + 1e7])
    free = nl.Custom(lambda d, step: d, lambda z: 0.0) if form == "own penalty" else None
    problem = sf.Composite(nl.SquareLoss(X, y), free)
    if form == "quadratic":
        problem = sf.Composite(nl.Quadratic(X.T @ X, -X.T @ y), None)
    elif form == "own loss":
        squares = nl.Custom(lambda d, step: d / (1 + step), lambda z: z * z / 2)
        problem = sf.Composite(
            None,
            nl.Box([-np.inf, -np.inf, 1], [np.inf, np.inf, 1]),
            np.column_stack([X, -y]),
            outer=squares,
        )
    level = np.array([y @ X[:, 0] / (X[:, 0] @ X[:, 0]), 0, 1])[: problem.shape[1]]
    check = check_for(problem)
    point = check.assess(level, y - X @ level[:2])
    assert check.confirm(point, 1e-6).residuals.gap > 0.1


@pytest.mark.parametrize("degree", [8, 12])
def test_an_ill_conditioned_fit_is_solved_in_full(degree):
    places = np.linspace(0, 1, 40)
    powers, targets = np.vander(places, degree + 1), np.sin(9 * places) + b / 100
    least = (
        np.sum((np.polynomial.Chebyshev.fit(places, targets, degree)(places) - targets) ** 2) / 2
    )
    result = sf.solve(sf.models.least_squares(powers, targets))
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6))


@pytest.mark.parametrize("l2", [1e-6, 1e-12])
def test_a_tiny_ridge_picks_the_shortest_fit(l2):
    result = sf.solve(sf.models.least_squares(WIDE, SHORT, l2))
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.linalg.pinv(WIDE) @ SHORT, abs=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_equations_and_an_optimum_of_zero_in_any_units(size):
    solved = sf.solve(sf.models.linear_equations(A[:12], size * b[:12]))
    assert A[:12] @ solved.x / size == pytest.approx(b[:12], abs=1e-4)
    pursuit = sf.solve(sf.models.basis_pursuit(WIDE, size * SHORT))
    assert pursuit.objective / size == pytest.approx(cases()["pursuit"].optimum, rel=1e-5)
    for problem in [
        sf.models.least_squares(WIDE, size * SHORT),
        sf.models.total_variation(np.full((3, 3), size), size),
    ]:
        result = sf.solve(problem, tol=1e-9)
        assert (result.status, result.objective / size**2) == ("optimal", pytest.approx(0))


def test_the_floor_for_an_optimum_of_zero_excuses_no_other():
    copy = learning.planted(1264)[2]  # its terms are 1e20 times its objective
    result = sf.solve(copy.problem, max_iterations=300)
    assert learning.judge(copy, result)[0] != "false claim"


def test_a_large_sparse_problem_is_bounded_by_a_sparse_factor():
    chain = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(3000, 3000))
    places, check = (
        np.arange(1, 3001),
        check_for(sf.models.nonnegative_qp(chain, np.full(3000, -2.0))),
    )
    point = check.assess(1.01 * places * (3001 - places), np.zeros(0))
    assert check.confirm(point, 1e-6).residuals.gap == pytest.approx(1e-4, rel=0.01)


@pytest.mark.parametrize("family", range(len(learning.FAMILIES)), ids=learning.FAMILIES)
def test_the_campaign_is_solved(family):
    for seed in range(family * len(learning.KINDS), (family + 1) * len(learning.KINDS)):
        kind, _, copy = learning.planted(seed)
        verdict, story = learning.judge(copy, sf.solve(copy.problem, max_iterations=5000))
        assert verdict == "solved", (kind, story)
