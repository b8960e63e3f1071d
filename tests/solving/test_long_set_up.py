"""A limit that is met within an ordering or a factorisation ends it."""

import signal

import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from sigflow.linalg.ldl import analysis, tasks


@pytest.fixture(scope="module")
def flow():
    return generators.grid_flow(17)


@pytest.fixture(scope="module")
def optimum(flow):
    return sf.solve(flow).objective


@pytest.fixture(autouse=True)
def _no_grace(monkeypatch):
    monkeypatch.setattr("sigflow.runtime.controller._GRACE", 0.0)


def at_checkpoint(monkeypatch, module, count, event):
    """Have `event` happen just before a module's count-th checkpoint. Lists those passed."""
    passed, checkpoint = [], module.checkpoint

    def watched():
        if len(passed) == count and not happened:
            happened.append(event())
        checkpoint()
        passed.append(True)

    happened = []
    monkeypatch.setattr(module, "checkpoint", watched)
    return passed


@pytest.mark.parametrize(("module", "count"), [(analysis, 0), (tasks, 0), (tasks, 4)])
def test_ctrl_c_ends_it_and_the_solver_goes_on(monkeypatch, flow, optimum, module, count):
    passed = at_checkpoint(monkeypatch, module, count, lambda: signal.raise_signal(signal.SIGINT))
    solver = sf.Solver(flow, workers=1)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert (solver.result.status, len(passed)) == ("interrupted", count)
    x = solver.result.x
    assert solver.result.objective == pytest.approx(flow.c @ x + x @ flow.P @ x / 2)
    assert solver.solve().objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("method", ["graph", "drs"])
def test_the_time_limit_ends_it(monkeypatch, flow, method):
    def run_out():
        monkeypatch.setattr("sigflow.runtime.controller.Controller._seconds_left", lambda _: -1.0)

    passed = at_checkpoint(monkeypatch, tasks, 0, run_out)
    result = sf.solve(flow, method, time_limit=1000, workers=1)
    assert (result.status, passed) == ("time_limit", [])
    assert np.isfinite(result.x).all()
