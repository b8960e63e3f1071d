import json
import pickle

import numpy as np
import pytest

import sigflow as sf
from benchmarks.campaign import socp
from sigflow.cli.main import main
from sigflow.nonlinearities import SemidefiniteCone
from sigflow.runtime.stalls import StallWatch
from tests.support import data

UNREACHABLE = 1e-300


def program(kind):
    rng = np.random.default_rng(0)
    if kind == "cones":
        return socp.generate("plain", rng)
    if kind == "matrix":
        cone = SemidefiniteCone(6)
        cost = cone.pack(rng.standard_normal((6, 6)))
        return sf.ConeProgram(cost, [cone.interior()], [1], cone)
    A, c = rng.standard_normal((30, 60)), rng.random(60)
    b = A @ rng.random(60)
    if kind == "linear":
        return sf.LinearProgram(c, A, row_lower=b, row_upper=b, lower=0)
    return sf.QuadraticProgram(np.diag(rng.random(60)), c, A, row_lower=b, row_upper=b, lower=0)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "cones", "matrix"])
def test_an_unreachable_tolerance_ends_soon_at_the_best_point(kind):
    result = sf.solve(program(kind), tol=UNREACHABLE)
    assert result.stalled
    assert result.status is sf.Status.ITERATION_LIMIT
    assert result.iterations < 30_000
    assert result.residuals.worst == min(max(check[3:]) for check in result.history) < 1e-9
    assert "ran out of digits" in result.message
    assert "stalled" in repr(result)
    assert pickle.loads(pickle.dumps(result)).stalled


def test_a_named_method_stalls_at_the_floor():
    assert sf.solve(program("quadratic"), "drs", tol=UNREACHABLE, workers=1).stalled


def test_a_stall_has_the_status_of_the_limit_that_lay_ahead():
    timed = sf.solve(program("cones"), tol=UNREACHABLE, time_limit=1e3, max_iterations=1e15)
    counted = sf.solve(program("cones"), tol=UNREACHABLE, time_limit=1e15)
    assert (timed.status, timed.stalled) == ("time_limit", True)
    assert (counted.status, counted.stalled) == ("iteration_limit", True)


def test_a_limit_is_not_a_stall():
    result = sf.solve(program("linear"), "drs", max_iterations=5, workers=1)
    assert (result.status, result.stalled) == ("iteration_limit", False)
    assert "limit was reached" in result.message


def test_a_solver_goes_on_after_a_stall():
    solver = sf.Solver(program("cones"), tol=UNREACHABLE)
    assert solver.solve().stalled
    assert solver.solve().stalled
    solver.update(c=np.zeros(len(solver.problem.c)))
    assert solver.solve().objective == 0


def test_an_ill_posed_semidefinite_program_ends_early():
    result = sf.solve(sf.read(data.path("sdplib-hard/hinf12.dat-s.gz")))
    assert result.stalled
    assert result.iterations < 50_000


def test_the_doors_keep_their_codes_and_say_why(tmp_path, capsys):
    lp = program("linear")
    found = sf.linprog(lp.c, A_eq=lp.A, b_eq=lp.row_lower, options={"tol": UNREACHABLE})
    assert (found.status, found.success) == (1, False)
    assert found.message.startswith("Stalled")
    file, saved = str(tmp_path / "lp.mps"), tmp_path / "result.json"
    sf.write(lp, file)
    code = main(["solve", file, "--tol", str(UNREACHABLE), "--output", str(saved)])
    assert "iteration_limit (stalled: " in capsys.readouterr().out
    assert code == main(["solve", file, "--max-iterations", "1"]) != 0
    document = json.loads(saved.read_text())
    assert (document["status"], document["details"]["stalled"]) == ("iteration_limit", True)


def first_stall(error_at, patience):
    watch, least = StallWatch(), np.inf
    for iterations in range(100, 10**6, 100):
        least = min(least, error := error_at(iterations))
        if watch.has_stalled(iterations, error, least, patience):
            return iterations
    return None


def test_a_slow_solve_is_left_alone():
    assert first_stall(lambda k: 1e-3, np.inf) is None
    assert first_stall(lambda k: 1 / k, 1000) is None
    assert first_stall(lambda k: 1e-9 / k, np.inf) is None
    assert first_stall(lambda k: 1e-3, 1000) == 1100
    assert first_stall(lambda k: 1e-15, np.inf) == 5100
