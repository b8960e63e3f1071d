import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import sigflow as sf

A, B = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
CART = {"A": A, "B": B, "Q": np.array([[2, 0.5], [0.5, 1]]), "R": 0.1, "horizon": 6}
RAMP = np.column_stack([np.arange(7) / 4, np.full(7, 0.5)])


def test_the_plan_is_that_of_the_written_formula():
    last, most = np.diag([9.0, 3]), np.linspace(1, 0.2, 6)[:, np.newaxis]
    bounds = {"state_bounds": ([None, -0.6], None), "input_bounds": (-1, most)}
    mpc = sf.models.predictive_control(
        **CART, state=[3, -0.8], terminal_cost=last, reference=RAMP, **bounds
    )
    result = sf.solve(mpc, tol=1e-9)

    x, u = cp.Variable((7, 2)), cp.Variable((6, 1))
    weights = [CART["Q"]] * 6 + [last]
    cost = sum(cp.quad_form(x[k] - RAMP[k], weights[k]) for k in range(7)) + 0.1 * cp.sum_squares(u)
    rules = [x[0] == [3, -0.8], x[1:] == x[:-1] @ A.T + u @ B.T, x[1:, 1] >= -0.6]
    value = cp.Problem(cp.Minimize(cost / 2), [*rules, u >= -1, u <= most]).solve("CLARABEL")
    assert result.objective == pytest.approx(value, rel=1e-6)
    assert_allclose(mpc.states(result), x.value, atol=1e-5)
    assert_allclose(mpc.inputs(result.x), u.value, atol=1e-5)


def test_the_riccati_cost_gives_the_linear_quadratic_regulator():
    mpc = sf.models.predictive_control(**CART, state=[1, 2], terminal_cost="riccati")
    cost = scipy.linalg.solve_discrete_are(A, B, CART["Q"], [[0.1]])
    gain = np.linalg.solve(0.1 + B.T @ cost @ B, B.T @ cost @ A)
    assert_allclose(mpc.inputs(sf.solve(mpc, tol=1e-9))[0], -gain @ [1, 2], atol=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"state": [-1, 2]},
        {"reference": RAMP},
        {"input_bounds": (-0.1, 0.2), "state_bounds": (-9, [9, 8])},
        {"A": 0.9 * A, "R": [3]},
        {"Q": 5, "B": [0, 1]},
        {"terminal_cost": "riccati"},
    ],
)
def test_an_update_gives_what_a_new_model_would_and_leaves_the_old_alone(changes):
    arguments = CART | {"state": [1, 0], "reference": [2, 0]}
    first = sf.models.predictive_control(**arguments)
    before = pickle.dumps(first)
    changed, fresh = first.replace(**changes), sf.models.predictive_control(**arguments | changes)
    for name in ("c", "offset", "lower", "upper", "row_lower", "row_upper", "A", "P"):
        assert not np.sum(getattr(changed, name) != getattr(fresh, name)), name
    assert pickle.dumps(first) == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"B": np.ones((3, 1))}, "B has shape"),
        ({"Q": [1, -1]}, r"Q\[1, 1\] is -1"),
        ({"horizon": 0}, "horizon"),
        ({"state": [1, np.nan]}, r"state\[1\] is NaN"),
        ({"reference": RAMP[1:]}, r"reference has shape \(6, 2\), but needs \(7, 2\)"),
        ({"input_bounds": 1}, "input_bounds must be a pair"),
        ({"state_bounds": (0, [1, 2, 3])}, r"state_bounds\[1\] has 3 entries"),
        ({"terminal_cost": "lqr"}, "riccati"),
        ({"terminal_cost": "riccati", "A": 2 * np.eye(2)}, "no solution"),
    ],
)
def test_bad_arguments_are_refused_by_name(changes, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.models.predictive_control(**CART | changes)


@pytest.mark.parametrize(
    ("model", "arguments", "changes"),
    [
        ("basis_pursuit", {"A": [[1, 2, 0], [0, 2, 1]], "b": [2, 2]}, {"b": [1, -3]}),
        ("chebyshev_center", {"A": [[1], [-1]], "b": [1, 1]}, {"b": [5, -1]}),
        (
            "transport",
            {"cost": [[1, 5], [4, 2]], "supply": [3, 3], "demand": [2, 4]},
            {"cost": [[6, 5], [4, 1]], "supply": [5, 2], "demand": [1, 3]},
        ),
    ],
)
def test_the_linear_models_update_by_their_own_arguments(model, arguments, changes):
    make = getattr(sf.models, model)
    solver = sf.Solver(make(**arguments))
    solver.solve()
    solver.update(**changes)
    expected = sf.solve(make(**arguments | changes)).objective
    assert solver.solve().objective == pytest.approx(expected, abs=1e-5)
    if "A" in arguments:
        doubled = {"A": 2 * np.array(arguments["A"])}
        assert sf.solve(solver.problem.replace(**doubled)).objective == pytest.approx(
            expected / 2, abs=1e-5
        )
