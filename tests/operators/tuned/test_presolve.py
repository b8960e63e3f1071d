import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks.harness.copies import dualised
from sigflow.linalg.deadline import CutShort, deadline
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities import Box
from sigflow.operators.tuned.presolve import reduction, rules
from sigflow.operators.tuned.presolve.reduction import presolved
from sigflow.operators.tuned.presolve.screen import promising_matrix
from sigflow.operators.tuned.stage import Workspace
from tests.support import data
from tests.support.audit import faults
from tests.support.planted import KINDS, planted

inf = np.inf
PLAIN = sf.methods.TunedGraph(presolve=False, tracing=False)
UNTRACED = sf.methods.TunedGraph(tracing=False)


@pytest.fixture
def always(monkeypatch):
    """Presolve even the smallest program, and with no second try to hide a fault."""
    monkeypatch.setattr(reduction, "promising_matrix", lambda form: as_stored(form.B).sparse())
    monkeypatch.setattr(Workspace, "forgo_presolve", lambda self: pytest.fail("it was given up"))


def reducible(seed, quadratic=False):
    """Short lines, copies and ties, in small integers. It may have any status."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 16, 2)
    A = rng.integers(-3, 4, (rows, columns)) * (
        rng.random((rows, columns)) < 3.5 / max(rows, columns)
    )
    A = np.vstack([A, -2 * A[rng.integers(rows, size=2)]])
    A = np.hstack([A, rng.choice([-1, 2]) * A[:, rng.integers(columns, size=2)]]).astype(float)
    x, size = rng.integers(-2, 3, A.shape[1]), sum(A.shape)
    values = np.append(x, A @ x + (rng.random(len(A)) < 0.03))
    below, above = rng.choice([0, 1, 3, inf], (2, size), p=[0.35, 0.15, 0.15, 0.35])
    slopes = rng.integers(0, 3, size) * (below < inf) - rng.integers(0, 3, size) * (above < inf)
    c = slopes[: len(x)] + A.T @ slopes[len(x) :] + (rng.random(len(x)) < 0.05)
    (lower, row_lower), (upper, row_upper) = (
        np.split(values + each, [len(x)]) for each in (-below, above)
    )
    if seed % 5 == 0:  # the sum of the capped rows must pass the sum of their caps
        is_capped = row_upper < inf
        row_lower = np.append(row_lower, row_upper[is_capped].sum() + 1)
        A, row_upper = np.vstack([A, A[is_capped].sum(axis=0)]), np.append(row_upper, inf)
    bounds = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
    if not quadratic:
        return sf.LinearProgram(c, scipy.sparse.csr_array(A), **bounds)
    root = rng.integers(-1, 2, (2, len(x))) * (rng.random(len(x)) < 0.4)
    return sf.QuadraticProgram(root.T @ root, c, A, **bounds)


def assert_agree(problem, result, note=None):
    expected = sf.solve(problem, PLAIN)
    assert (result.status, faults(problem, result)) == (expected.status, []), note
    assert result.objective == pytest.approx(expected.objective, rel=1e-4, abs=1e-4), note


def with_core(c, A, **bounds):
    """Beside a block on which no rule bites, whose rows also hold the first column."""
    core = np.array([[1.0, 2, 4], [3, 1, 2], [2, 5, 1]])
    whole = scipy.sparse.block_diag([np.array(A, float), core]).toarray()
    whole[-3:, 0] = 1, 3, 2
    sizes = {"lower": len(c), "upper": len(c), "row_lower": len(A), "row_upper": len(A)}
    own = {"lower": 0, "upper": 4, "row_lower": -inf, "row_upper": inf} | bounds
    rest = {"lower": 0, "upper": 2, "row_lower": 5, "row_upper": 12}
    bounds = {k: np.append(np.broadcast_to(own[k], n), [rest[k]] * 3) for k, n in sizes.items()}
    return sf.LinearProgram([*c, 1, -1, 1], whole, **bounds)


RULES = {
    "singleton row": with_core([-9], [[2]], row_upper=3),
    "fixed column": with_core([-9, 1], [[2, 1]], row_upper=3, lower=[0, 1], upper=[4, 1]),
    "redundant row": with_core([-9, 1], [[1, 1]], row_upper=8, row_lower=0),
    "dominated column": with_core([-9, 1, 2], [[1, 1, 3]], row_upper=2),
    "forcing row": with_core([1, -1, 2], [[0, 1, -3], [1, 1, 1]], row_upper=[-12, 5]),
    "doubleton": with_core(
        [-9, 1, 1], [[1, 2, 0], [1, 0, -1]], row_lower=[3, -2], row_upper=[3, -2]
    ),
    "free singleton": with_core([-9, 1], [[1, 2]], row_lower=3, lower=[0, -inf], upper=[4, inf]),
    "duplicates": with_core(
        [-9, -1, -2], [[1, 1, 2], [-2, -2, -4]], row_upper=[3, -2], upper=[4, 1, 0.5]
    ),
}


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_removes_its_lines_and_restores_their_duals(rule):
    result = sf.solve(RULES[rule])
    rows, columns = result.details["presolved_shape"]
    assert (rows, columns) <= ((4, 5) if rule == "duplicates" else (3, 4))
    assert_agree(RULES[rule], result)


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("quadratic", [False, True])
def test_reducible_programs_end_as_they_do_without_presolve(quadratic):
    statuses = set()
    for seed in range(200):
        result = sf.solve(problem := reducible(seed, quadratic), UNTRACED)
        assert_agree(problem, result, seed)
        statuses.add((str(result.status), result.iterations > 0))
    assert statuses >= {(s, t) for s in ("optimal", "infeasible", "unbounded") for t in (0, 1)}


@pytest.mark.usefixtures("always")
@pytest.mark.parametrize("kind", KINDS)
def test_awkward_programs_keep_their_answers(kind):
    for seed in range(8):
        problem, status, _ = planted(kind, seed, quadratic=seed % 4 == 0)
        result = sf.solve(problem, UNTRACED)
        assert (result.status, faults(problem, result)) == (status, []), seed


@pytest.mark.usefixtures("always")
def test_an_update_may_undo_any_reduction():
    for seed in range(30):
        solver, rng = (
            sf.Solver(reducible(seed, seed % 3 == 0), UNTRACED),
            np.random.default_rng(seed),
        )
        first = solver.problem
        for name in ("c", "lower", "row_upper", "upper", "row_lower", "c"):
            solver.solve()
            moves = rng.integers(0, 2, len(getattr(first, name)))
            solver.update(**{name: getattr(first, name) + (-moves if "lower" in name else moves)})
            assert_agree(solver.problem, solver.solve(), (seed, name))


@pytest.mark.usefixtures("always")
def test_a_change_that_undoes_nothing_keeps_the_reduced_matrix():
    problem = RULES["dominated column"]
    first = presolved(problem.async_form(), None)
    fixed = problem.replace(c=1.01 * problem.c, upper=[4, 4, 4, 0, 2, 2])
    assert presolved(fixed.async_form(), first).reduced.B is first.reduced.B
    undone = problem.replace(row_lower=[1, 5, 5, 5])
    assert presolved(undone.async_form(), first).reduced.shape > first.reduced.shape


@pytest.mark.usefixtures("always")
def test_a_point_goes_to_the_reduced_form_and_back_unharmed():
    for seed in range(40):
        result = sf.solve(problem := reducible(seed), PLAIN, tol=1e-9)
        if result.status == "optimal":
            step = presolved(problem.async_form(), None)
            x, y, *_ = step.restored(step.reduce(reduction.Estimate(result.x, result.y)))
            assert sf.solve(problem, PLAIN, warm_start=(x, y)).iterations == 0, seed


@pytest.mark.usefixtures("always")
def test_rows_may_have_costs():
    lp = RULES["doubleton"]
    row_costs = np.array([1.0, -2, 0.5, 0, -1])
    outputs = {"z": Box(lp.row_lower, lp.row_upper, row_costs)}
    form = sf.AsyncForm(lp.A, {"x": Box(lp.lower, lp.upper, lp.c)}, outputs)
    result, expected = sf.solve(form), sf.solve(lp.replace(c=lp.c + lp.A.T @ row_costs))
    assert result.details["presolved_shape"] == [3, 4]
    assert result.objective == pytest.approx(expected.objective, 1e-5)
    assert result.y == pytest.approx(expected.y - row_costs, abs=1e-4)


def chain(size, last):
    """x₀ = 1, each next is at least as large, and the last is at most `last`."""
    A = scipy.sparse.eye_array(size) - scipy.sparse.eye_array(size, k=-1)
    sides = np.eye(1, size)[0]
    upper = np.append(np.full(size - 1, inf), last)
    return sf.LinearProgram(
        np.ones(size), A, row_lower=sides, row_upper=sides, lower=0, upper=upper
    )


def test_a_long_chain_is_settled_with_no_iteration():
    for last, status in ((2, "optimal"), (0.5, "infeasible")):
        result = sf.solve(problem := chain(1000, last))
        assert (result.status, result.iterations, faults(problem, result)) == (status, 0, [])


def test_a_reduction_that_rounding_spoilt_is_taken_back():
    problem = chain(600, 1 - rules.VIOLATED / 10)
    assert presolved(problem.async_form(), None).reduced.shape == (0, 0)
    result = sf.solve(problem, tol=1e-12, max_iterations=500)
    assert "presolved_shape" not in result.details
    assert result.details["matching_steps"] > 0


def test_what_is_tiny_or_dense_is_left_alone():
    dense = sf.LinearProgram(np.ones(90), np.ones((60, 90)), row_lower=1, lower=0)
    assert promising_matrix(chain(20, 2).async_form()) is None
    assert promising_matrix(dense.async_form()) is None
    assert "presolved_shape" not in sf.solve(chain(1000, 2), PLAIN).details


def test_long_work_can_be_cut_short_and_its_slices_lose_nothing(monkeypatch):
    form = chain(600, 2).async_form()
    monkeypatch.setattr(rules, "_SLICE", 10)
    assert presolved(form, None).reduced.shape == (0, 0)
    with deadline(lambda: True), pytest.raises(CutShort):
        presolved(form, None)


def test_a_reduction_of_next_to_nothing_is_not_worth_the_way_back():
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((1000, 1000), density=0.02, random_state=rng)
    lp = sf.LinearProgram(np.ones(1000), A, row_lower=1, row_upper=2, lower=0)
    for fixed, is_idle in ((1, True), (20, False)):
        form = lp.replace(upper=np.where(np.arange(1000) < fixed, 0, inf)).async_form()
        assert presolved(form, None).is_idle == is_idle


def test_the_dual_of_greenbea_keeps_its_digits():
    result = sf.solve(dualised(sf.read(data.path("netlib/greenbea.mps.gz"))), max_iterations=100)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-72555248.13, rel=1e-5)
