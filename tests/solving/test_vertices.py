import json
import pickle

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.checks.choice import check_for
from sigflow.checks.polyhedral.vertex import vertex_of
from sigflow.cli.main import main
from sigflow.linalg.lu import elimination
from sigflow.runtime.controller import Controller
from tests.support.audit import faults
from tests.support.planted import planted


def tied_assignment(size):
    ones, eye = np.ones((1, size)), np.eye(size)
    A = np.vstack([np.kron(eye, ones), np.kron(ones, eye)])
    return sf.LinearProgram(np.ones(size**2), A, row_lower=1, row_upper=1, lower=0)


def active_normals(problem, vertex):
    A = scipy.sparse.csr_array(problem.A).toarray()
    return np.vstack([np.eye(A.shape[1])[vertex.bounds != 0], A[vertex.rows != 0]])


def test_a_textbook_program_comes_out_exact_with_its_active_set():
    A = [[1, 1], [2, 1], [1, 0]]
    lp = sf.LinearProgram(
        [3, 2, -1], np.c_[A, [1, 1, 1]], row_upper=[4, 6, 9], lower=0, maximize=True
    )
    result = sf.solve(lp, vertex=True)
    assert (result.x.tolist(), result.y.tolist(), result.objective) == ([2, 2, 0], [1, 1, 0], 10)
    assert [each.tolist() for each in result.vertex] == [
        [0, 0, -1],
        [1, 1, 0],
        [1, 1, 0],
        [0, 0, 1],
    ]
    assert result.history[-1].objective == 10
    assert sf.solve(lp).vertex is None


@pytest.mark.parametrize("method", ["auto", "drs"])
@pytest.mark.parametrize("size", [2, 25])
def test_a_tied_assignment_is_a_permutation(size, method):
    x = sf.solve(tied_assignment(size), method, vertex=True).x.reshape(size, size)
    assert (x @ x.T == np.eye(size)).all()


def test_linprog_gives_a_vertex_unless_told_not_to():
    lp = tied_assignment(3)
    arguments = {"c": lp.c, "A_eq": lp.A, "b_eq": lp.row_lower}
    found = sf.linprog(**arguments)
    assert sorted(found.x) == [0] * 6 + [1] * 3
    assert found.crossover_nit > 0
    assert (found.vertex.bounds == found.x - 1).all()
    assert sf.linprog(**arguments, options={"vertex": False}).x == pytest.approx([1 / 3] * 9, 1e-4)


@pytest.mark.parametrize(
    "kind", ["plain", "degenerate", "rank-deficient", "badly-scaled", "huge-bounds"]
)
def test_planted_programs_reach_a_vertex_if_they_have_one(kind):
    for seed in range(20):
        problem, _, objective = planted(kind, seed)
        result = sf.solve(problem, vertex=True)
        assert (result.status, faults(problem, result)) == ("optimal", []), seed
        if result.vertex is None:
            bounded = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
            free = np.isinf(problem.lower) & np.isinf(problem.upper)
            part = scipy.sparse.csr_array(problem.A).toarray()[bounded][:, free]
            assert "line" in result.details["no_vertex"], seed
            assert not part.size or np.linalg.matrix_rank(part) < free.sum(), seed
            continue
        assert result.residuals.worst <= 1e-9, seed
        assert result.objective == pytest.approx(objective, rel=1e-8, abs=1e-8), seed
        if kind != "badly-scaled":
            normals = active_normals(problem, result.vertex)
            assert np.linalg.matrix_rank(normals) == len(result.x), seed


def test_a_dense_program_and_a_rough_start():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((80, 200))
    b = A @ rng.random(200)
    lp = sf.LinearProgram(rng.random(200), A, row_lower=b, row_upper=b, lower=0)
    result = sf.solve(lp, tol=1e-2, vertex=True)
    assert np.count_nonzero(result.x) == 80
    assert result.residuals.worst < 1e-12


def test_a_feasible_set_with_a_line_has_no_vertex_and_says_so():
    found = sf.linprog([1, 1], A_ub=[[-1, -1]], b_ub=[-1], bounds=(None, None))
    assert (found.status, found.fun, found.vertex) == (0, 1, None)
    assert "holds a line" in found.message


@pytest.mark.parametrize(
    ("owner", "name", "value", "reason"),
    [
        (Controller, "is_out_of_time", lambda self: True, "time limit"),
        (elimination, "_MOST_ENTRIES", 0, "memory"),
    ],
)
def test_at_a_limit_the_optimal_point_stays(monkeypatch, owner, name, value, reason):
    monkeypatch.setattr(owner, name, value)
    result = sf.solve(tied_assignment(3), vertex=True)
    assert (result.status, result.vertex) == ("optimal", None)
    assert reason in result.details["no_vertex"]
    assert result.objective == pytest.approx(3, 1e-5)


def test_the_check_refuses_dependent_rows_and_a_point_off_its_bounds():
    A = [[0.1, 0.3], [0.3, 0.9], [1.0, 0.0]]
    check = check_for(sf.LinearProgram([0, 0], A, row_upper=[0.4, 1.2, 1.0]))
    check.assess(np.ones(2), np.zeros(3))
    assert vertex_of(check, np.array([True, True, False, False, True])) is None
    assert vertex_of(check, is_basic := np.array([True, True, False, True, False])) is not None
    check.assess(np.array([1 - 1e-8, 1]), np.zeros(3))
    assert vertex_of(check, is_basic) is None


def test_a_solver_gives_a_vertex_after_each_update_and_after_pickling():
    solver = sf.Solver(sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, lower=0), vertex=True)
    for c, x in (([1, 2], [1, 0]), ([3, 2], [0, 1]), ([1, 5], [1, 0])):
        solver.update(c=c)
        assert solver.solve().x.tolist() == x
    assert pickle.loads(pickle.dumps(solver)).solve().vertex.bounds.tolist() == [0, -1]
    solver.update(upper=0.25)
    assert (solver.solve().status, solver.result.vertex) == ("infeasible", None)


def test_only_a_linear_program_has_vertices():
    with pytest.raises(sf.InputError, match="needs a LinearProgram, not a QuadraticProgram"):
        sf.solve(sf.QuadraticProgram([[1.0]], [1.0]), vertex=True)


def test_the_command_names_what_is_active(tmp_path, capsys):
    path, saved = tmp_path / "tied.mps", tmp_path / "result.json"
    sf.write(tied_assignment(2), path)
    assert main(["solve", str(path), "--vertex", "--output", str(saved)]) == 0
    assert "2 of the bounds and 4 of the rows are active" in capsys.readouterr().out
    document = json.loads(saved.read_text())
    assert document["vertex"]["bounds"] == [value - 1 for value in document["x"]]
