"""What an earlier release pickled opens, and gives what it gave there."""

import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sigflow as sf

ARCHIVES = sorted(Path(__file__).parent.glob("*/pickles.zip"))


def samples(kind):
    cases = [
        pytest.param(
            (archive / entry.name, archive / f"{entry.stem}.gave"),
            id=f"{path.parent.name}/{entry.stem}",
        )
        for path in ARCHIVES
        for archive in [zipfile.Path(path, f"{kind}/")]
        for entry in archive.iterdir()
        if entry.suffix == ".pickle"
    ]
    assert cases
    return pytest.mark.parametrize("sample", cases, indirect=True)


@pytest.fixture
def sample(request):
    saved, gave = (each.read_bytes() for each in request.param)
    if b"custom_rebuild" in saved and sys.version_info[:2] != (3, 11):
        pytest.skip("Numba pickled a user's function as the bytecode of Python 3.11")
    # It must also survive being saved again.
    return pickle.loads(pickle.dumps(pickle.loads(saved))), *pickle.loads(gave)


@samples("problem")
def test_a_problem_has_the_same_answer(sample):
    problem, status, objective = sample
    result = sf.solve(problem)
    assert result.status == status
    assert result.objective == pytest.approx(objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "change"),
    [("lp", {"upper": 0.1}), ("qp", {"c": 0}), ("lasso", {"weight": 2}), ("cones", {"c": 0})],
)
def test_a_problem_can_be_updated(name, change):
    with zipfile.ZipFile(ARCHIVES[0]) as archive:
        solver = sf.Solver(pickle.loads(archive.read(f"problem/{name}.pickle")))
    before = solver.solve()
    solver.update(**change)
    assert solver.solve().status == "optimal"
    assert abs(solver.result.objective - before.objective) > 1e-3


@samples("result")
def test_a_result_is_whole(sample):
    result, status, x, y, checks = sample
    assert (result.status, len(result.history)) == (status, checks)
    assert np.array_equal(result.x, x)
    assert np.array_equal(result.y, y)
    assert result.residuals.worst >= result.residuals.primal
    assert status in repr(result)


@samples("graph")
def test_a_graph_simulates_as_it_did(sample):
    graph, x, names = sample
    assert sorted(graph.blocks) == names
    assert np.allclose(sf.simulate(graph, iterations=10, trials=2, seed=3).x, x, atol=1e-10)
    assert graph.analyze().verdict
    assert graph.to_dot().startswith("digraph")


@samples("trace")
def test_a_trace_is_whole(sample):
    trace, x = sample
    assert np.array_equal(trace.x, x)
    assert trace.iterations[-1] == 10


@samples("estimator")
def test_an_estimator_predicts_as_it_did_and_fits_again(sample):
    estimator, X, y, predicted = sample
    for _ in range(2):
        expected = pytest.approx(predicted, abs=1e-4) if y.dtype.kind == "f" else list(predicted)
        assert list(estimator.predict(X)) == expected
        estimator.fit(X, y)


@samples("method")
def test_a_method_solves(sample):
    method, name = sample
    result = sf.solve(sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, row_upper=1, lower=0), method)
    assert (result.status, result.details["method"]) == ("optimal", name)


@samples("other")
def test_it_prints_as_it_did(sample):
    thing, text = sample
    assert str(thing) == text


@samples("solver")
def test_a_solver_solves_whether_or_not_it_had_run(sample):
    solver, objective = sample
    assert solver.result is None or solver.result.objective == objective
    assert solver.solve().objective == pytest.approx(objective, rel=1e-5, abs=1e-5)
