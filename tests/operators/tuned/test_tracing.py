"""Tracing and the exact finish, against planted answers and closed forms."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.operators.tuned.tracing import responses

UNTRACED = sf.methods.TunedGraph(tracing=False)


def planted(seed, *, rank=None, sparse=False, columns=12, rows=18):
    """A QP and its only solution. Its corner is degenerate, and some rows are repeated."""
    random = np.random.default_rng(seed)
    x, A = random.standard_normal(columns), random.standard_normal((rows, columns))
    A *= random.random(A.shape) < (5 / columns)
    A[-1], A[-2] = 2 * A[0], -A[3]
    root = random.standard_normal((columns if rank is None else rank, columns))
    values = np.r_[x, A @ x]
    # Inactive, active at either side, or active with no multiplier.
    kinds = random.choice(4, len(values), p=[0.4, 0.2, 0.2, 0.2])
    if rank is not None:
        kinds[rank:columns] = random.choice([1, 2], columns - rank)
    lower = values - np.where(np.isin(kinds, (1, 3)), 0, random.choice([1, np.inf], len(values)))
    upper = values + np.where(kinds == 2, 0, random.choice([1, np.inf], len(values)))
    slopes = random.uniform(0.5, 2, len(values)) * np.select([kinds == 1, kinds == 2], [1, -1])
    equal = [columns, columns + 1, -1]
    lower[equal] = upper[equal] = values[equal]
    P = root.T @ root + (np.eye(columns) if rank is None else 0)
    c = slopes[:columns] + A.T @ slopes[columns:] - P @ x
    P, A = (scipy.sparse.csr_array(each) if sparse else each for each in (P, A))
    bounds = {"lower": lower[:columns], "upper": upper[:columns]}
    rows = {"row_lower": lower[columns:], "row_upper": upper[columns:]}
    return sf.QuadraticProgram(P, c, A, **bounds, **rows), x


def is_traced(result):
    return result.details["tracing_steps"] > 0 == result.details["matching_steps"]


@pytest.mark.parametrize("method", ["auto", UNTRACED], ids=["traced", "finished"])
def test_the_manuals_corner_is_exact(method):
    qp = sf.QuadraticProgram(np.eye(2), [-3, -1], [[1, 1]], row_upper=2, lower=0)
    result = sf.solve(qp, method)
    assert result.status == "optimal"
    assert result.x == pytest.approx([2, 0], abs=1e-12)
    assert result.history[-1][3:] == result.residuals


@pytest.mark.parametrize("method", ["auto", UNTRACED], ids=["traced", "finished"])
@pytest.mark.parametrize("rank", [None, 4])
@pytest.mark.parametrize("sparse", [False, True])
def test_degenerate_corners_and_dependent_rows(method, rank, sparse):
    for seed in range(25):
        qp, x = planted(seed, rank=rank, sparse=sparse)
        result = sf.solve(qp, method)
        assert (result.status, is_traced(result)) == ("optimal", method == "auto")
        assert np.abs(result.x - x).max() < 1e-8


def test_a_large_qp_is_handed_over_and_still_exact():
    qp, x = planted(0, sparse=True, columns=400, rows=300)
    result = sf.solve(qp)
    assert result.details["tracing_steps"] == 0
    assert np.abs(result.x - x).max() < 1e-8


def projection(size):
    """Its answer is −c, clipped."""
    return sf.QuadraticProgram(scipy.sparse.eye_array(size), np.zeros(size), lower=-1, upper=1)


@pytest.mark.parametrize("kept_entries", [2**24, 40 * 30], ids=["roomy", "evicting"])
def test_a_sweep_of_costs_stays_traced(kept_entries, monkeypatch):
    monkeypatch.setattr(responses, "_KEPT_ENTRIES", kept_entries)
    solver, random = sf.Solver(projection(40)), np.random.default_rng(0)
    for _ in range(100):
        solver.update(c=(c := random.normal(0, 0.8, 40)))
        result = solver.solve()
        assert np.abs(result.x - np.clip(-c, -1, 1)).max() < 1e-13
    assert is_traced(result)
    assert result.details["factorizations"] == 1


def test_a_large_change_is_handed_over_and_tracing_returns():
    size = 3000
    solver, random = sf.Solver(projection(size)), np.random.default_rng(0)
    steps = []
    for spread in (0.3, 0.3, 0.3, 50, 0.3, 0.3, 0.3, 0.3):
        solver.update(c=(c := random.normal(0, spread, size)))
        result = solver.solve()
        assert np.abs(result.x - np.clip(-c, -1, 1)).max() < 1e-9
        steps.append(result.details["tracing_steps"])
    assert 0 < steps[3] - steps[2] < size / 2
    assert result.iterations == steps[-1] - steps[-2] > 0


def test_the_solver_goes_on_after_an_infeasible_step():
    qp = sf.QuadraticProgram(np.eye(2), [0, 0], [[1, 1]], row_lower=1, row_upper=1, upper=[1, 2])
    solver = sf.Solver(qp)
    for total, x in [(1, [0.5, 0.5]), (4, None), (2.5, [1, 1.5]), (1e9, None), (3, [1, 2])]:
        solver.update(row_lower=total, row_upper=total)
        result = solver.solve()
        assert is_traced(result)
        if x is None:
            assert (result.status, result.certificate.tolist()) == ("infeasible", [1])
        else:
            assert result.x == pytest.approx(x, abs=1e-12)


def test_updates_may_change_which_bounds_there_are():
    solver = sf.Solver(sf.QuadraticProgram(np.eye(2), [-3, -3], [[1, 1]], row_upper=2, upper=2))
    for change, x in [
        ({}, [1, 1]),
        ({"row_upper": np.inf}, [2, 2]),
        ({"row_lower": -2, "row_upper": -2}, [-1, -1]),
        ({"lower": [0.5, -np.inf], "upper": [0.5, 9]}, [0.5, -2.5]),
        ({"lower": 1, "upper": 0}, None),
        ({"lower": None, "upper": None, "row_upper": 9}, [3, 3]),
    ]:
        solver.update(**change)
        result = solver.solve()
        assert result.status == "infeasible" if x is None else result.x == pytest.approx(x)


def test_an_unbounded_qp_is_handed_over():
    result = sf.solve(sf.QuadraticProgram(np.diag([1.0, 0]), [1, -1], lower=0))
    assert (result.status, result.certificate.tolist()) == ("unbounded", [0, 1])
    assert result.iterations < 200


def test_limits_callbacks_and_history_keep_working():
    qp, x = planted(1)
    solver = sf.Solver(qp, max_iterations=2)
    assert (solver.solve().status, solver.result.iterations) == ("iteration_limit", 2)
    while solver.solve().status == "iteration_limit":
        pass
    assert np.abs(solver.result.x - x).max() < 1e-9
    assert sf.solve(qp, time_limit=0).status == "time_limit"
    seen = []
    result = sf.solve(qp, callback=seen.append)
    assert [each.iterations for each in seen] == [each.iterations for each in result.history]
    assert np.array_equal(seen[-1].x, result.x)


def test_results_share_no_memory_and_a_solver_can_be_pickled():
    solver = sf.Solver(projection(3))
    solver.update(c=[0.5, 2, 0])
    first = solver.solve()
    solver = pickle.loads(pickle.dumps(solver))
    solver.update(c=[-2, 0, 0.25])
    assert solver.solve().x == pytest.approx([1, 0, -0.25], abs=1e-12)
    assert first.x == pytest.approx([-0.5, -1, 0], abs=1e-12)


def test_a_repeat_gives_the_result_of_a_fresh_solve():
    qp, _ = planted(3)
    bounds = {name: getattr(qp, name) for name in ("lower", "upper", "row_lower", "row_upper")}
    qp = sf.QuadraticProgram(-qp.P, -qp.c, qp.A, offset=2, maximize=True, **bounds)
    solver, random, results = sf.Solver(qp), np.random.default_rng(0), []
    for step in range(8):
        solver.update(c=qp.c + random.standard_normal(12), **({"P": 2 * qp.P} if step == 4 else {}))
        results.append((solver.solve(), sf.solve(solver.problem)))
    assert solver._repeat is not None
    for again, fresh in results:
        assert (vars(again).keys(), again.details.keys()) == (
            vars(fresh).keys(),
            fresh.details.keys(),
        )
        assert (again.status, again.objective) == ("optimal", pytest.approx(fresh.objective))
        assert again.x == pytest.approx(fresh.x, abs=1e-10)
        gradient = again.reduced_costs + qp.A.T @ again.y
        assert gradient == pytest.approx(fresh.reduced_costs + qp.A.T @ fresh.y)
        assert again.history[-1][2:] == (again.objective, *again.residuals)


def test_ctrl_c_in_a_repeat_leaves_a_result_and_the_solver_goes_on(monkeypatch):
    solver = sf.Solver(projection(2))
    solver.solve(), solver.update(c=[1, 1]), solver.solve()
    solver.update(c=[0.5, 2])

    def pressed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(solver._repeat, "_run", pressed)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert solver.result.status == "interrupted"
    assert solver.solve().x == pytest.approx([-0.5, -1])
