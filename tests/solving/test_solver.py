import concurrent.futures
import dataclasses
import multiprocessing
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow.graph.lowering import lower
from sigflow.nonlinearities import SecondOrderCone
from sigflow.runtime.base import Lockstep

LOOP_ALONE = sf.methods.TunedGraph(matching=False)
ENDLESS = {"method": sf.methods.TunedGraph(matching=False, finishing=False), "tol": 1e-300}


class ThroughTheGraph(sf.methods.TunedGraph):
    def build(self, problem, resources):
        return Lockstep(lower(sf.synthesize(problem, tuning=self)))


@pytest.fixture
def lp():
    return generators.dense_lp(20, 50)


@pytest.mark.parametrize("method", [sf.methods.TunedGraph(), LOOP_ALONE])
def test_a_problem_and_its_graph_give_the_same_bits(lp, method):
    A, b, _ = generators.basis_pursuit(20, 50, 3)
    cone = sf.ConeProgram([1, 0, 0], [[0, 1, 0], [0, 0, 1]], [3, 4], [SecondOrderCone(3)])
    qp = sf.QuadraticProgram(np.eye(2), [-3, -1], [[1, 1]], row_upper=2, lower=0)
    for problem in lp, qp, cone, sf.models.basis_pursuit(A, b):
        direct = sf.solve(problem, method)
        wired = sf.solve(problem, ThroughTheGraph(**dataclasses.asdict(method)))
        assert (wired.status, wired.iterations) == ("optimal", direct.iterations)
        assert (wired.x.tobytes(), wired.y.tobytes()) == (direct.x.tobytes(), direct.y.tobytes())


def test_the_check_is_on_the_problem_and_not_on_the_graph(monkeypatch):
    lp = sf.LinearProgram([-1, -1], [[1, -1]], row_upper=9, lower=0, upper=5)
    capped = sf.synthesize(lp.replace(upper=3))
    monkeypatch.setattr(sf, "synthesize", lambda *_, **__: capped)
    misled = sf.solve(lp, ThroughTheGraph(), max_iterations=100)
    np.testing.assert_allclose(misled.x, [3, 3], atol=1e-3)
    assert misled.status == "iteration_limit"


def test_duals_are_derivatives_of_the_objective(lp):
    result, nudge = sf.solve(lp, tol=1e-10), 1e-5 * np.eye(20)[3]
    moved = lp.replace(row_lower=lp.row_lower + nudge, row_upper=lp.row_upper + nudge)
    slope = (sf.solve(moved, tol=1e-10).objective - result.objective) / 1e-5
    assert slope == pytest.approx(result.y[3], abs=1e-3)


def test_the_same_call_gives_the_same_bits(lp):
    assert sf.solve(lp).x.tobytes() == sf.solve(lp).x.tobytes()


@pytest.mark.parametrize("method", ["auto", LOOP_ALONE])
def test_a_warm_start_saves_work(lp, method):
    first = sf.solve(lp, method)
    assert sf.solve(lp, method, warm_start=first).iterations == 0
    nearby = lp.replace(c=lp.c * np.linspace(0.999, 1.001, 50))
    cold, warm = sf.solve(nearby, method), sf.solve(nearby, method, warm_start=first)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
    assert warm.iterations < cold.iterations


def test_an_update_goes_on_with_the_factor_that_it_has(lp):
    solver = sf.Solver(lp, sf.methods.TunedGraph(matching=False, impedances=False))
    solver.solve()
    for change in ({"c": lp.c[::-1]}, {"upper": 2.0}):
        solver.update(**change)
        result = solver.solve()
        assert result.objective == pytest.approx(sf.solve(solver.problem).objective, rel=1e-5)
        assert result.details["factorizations"] == 1


@pytest.mark.parametrize("method", ["auto", LOOP_ALONE])
def test_updates_through_every_status(method):
    A = [[1, 1], [1, 0], [1, -1]]
    solver = sf.Solver(sf.LinearProgram([1, 2], A, row_lower=[1, 0, -np.inf], lower=0), method)
    for change, objective in [
        ({}, 1),
        ({"row_upper": [9, 0.25, 9]}, 1.75),
        ({"upper": 0.3}, np.inf),
        ({"upper": None}, 1.75),
        ({"lower": [0.5, 0]}, np.inf),
        ({"lower": [3, 0], "upper": [2, 9]}, np.inf),
        ({"lower": 0, "upper": None, "row_upper": None, "c": [1, -1]}, -np.inf),
        ({"c": [3, 2]}, 2),
    ]:
        solver.update(**change)
        assert solver.solve().objective == pytest.approx(objective, abs=1e-5)


def test_a_refused_update_loses_nothing(lp):
    solver = sf.Solver(lp)
    before = solver.solve()
    with pytest.raises(sf.InputError, match=r"c\[0\] is NaN"):
        solver.update(lower=-1, c=np.full(50, np.nan))
    assert solver.solve().objective == pytest.approx(before.objective, rel=1e-5)


@pytest.mark.parametrize("limit", [0, 1, 3, 5])
def test_an_iteration_limit_gives_the_best_point_and_can_be_resumed(lp, limit):
    solver = sf.Solver(lp, max_iterations=limit)
    result = solver.solve()
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.residuals.worst == min(max(check[3:]) for check in result.history)
    if limit:
        assert any(solver.solve().status == "optimal" for _ in range(100))


def test_a_time_limit_stops_an_endless_solve(lp):
    assert sf.solve(lp, time_limit=0.05, max_iterations=1e12, **ENDLESS).status == "time_limit"


def test_a_callback_sees_each_check_and_may_stop_or_raise(lp):
    seen = []
    result = sf.solve(lp, callback=seen.append)
    assert [each.iterations for each in seen] == [check.iterations for check in result.history]
    assert sf.solve(lp, callback=lambda progress: progress.iterations > 0).status == "interrupted"
    with pytest.raises(ZeroDivisionError):
        sf.solve(lp, callback=lambda progress: 1 / 0)


def test_the_progress_bar_fills(lp, capsys):
    sf.solve(lp, progress=True)
    assert "100%" in capsys.readouterr().err


def test_ctrl_c_is_raised_again_and_the_solver_goes_on(lp):
    presses = [signal.SIGINT]

    def press(progress):
        if progress.iterations and presses:
            signal.raise_signal(presses.pop())

    solver = sf.Solver(lp, callback=press)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert solver.result.status == "interrupted"
    assert solver.solve().status == "optimal"


@pytest.mark.parametrize("size", [1e160, 1e300])
def test_overflow_is_never_optimal(size):
    lp = sf.LinearProgram([size, size], [[1 / size, 1 / size]], row_lower=1e19, lower=0)
    assert sf.solve(lp, max_iterations=500).status in ("diverged", "iteration_limit")


def objective(seed):
    return sf.solve(generators.transport(5, 60, seed)).objective


@pytest.mark.filterwarnings("ignore:.*fork")
def test_solves_from_threads_and_forks():
    expected = pytest.approx([objective(seed) for seed in range(4)])
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        assert list(threads.map(objective, range(4))) == expected
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map(objective, range(4)) == expected


def test_a_second_process_compiles_nothing():
    script = """
import sigflow as sf
from sigflow._jit.stopwatch import compile_seconds
sf.solve(sf.models.transport([[i * j % 7 for i in range(60)] for j in range(5)], 12, 1))
print(compile_seconds())
"""
    for _ in range(2):
        run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(run.stdout) == 0


def test_memory_follows_the_nonzeros():
    def peak(size):
        band = scipy.sparse.diags_array([1.0, 2.0], offsets=[0, 1], shape=(size, size + 1))
        A = scipy.sparse.vstack([band, np.ones((1, size + 1))])  # one row touches every column
        lp = sf.LinearProgram(np.ones(size + 1), A, row_lower=1, lower=0)
        tracemalloc.start()
        assert sf.solve(lp, workers=1).status == "optimal"
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most / A.nnz

    peak(500)
    assert peak(20_000) < 600


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "simplex"}, "simplex.*choose from"),
        ({"tol": 0}, "tol must be above"),
        ({"time_limit": -1}, "time_limit"),
        ({"max_iterations": 1.5}, "whole number"),
        ({"workers": 0}, "workers"),
        ({"warm_start": [1, 2]}, "warm_start's x has 2"),
        ({"callback": 3}, "callback"),
        ({"method": "graph", "cluster": "local"}, "cannot use a cluster"),
    ],
)
def test_bad_options_are_named(lp, options, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.solve(lp, **options)
