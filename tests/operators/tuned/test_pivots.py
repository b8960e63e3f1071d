import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow.operators.tuned import schedule
from sigflow.operators.tuned.interior.stage import InteriorPoint
from sigflow.operators.tuned.pivots import stage
from tests.support.audit import faults
from tests.support.planted import KINDS, planted


@pytest.fixture
def first(monkeypatch):
    """Pivots have the first turn, and a rival that leaves them all the time that they need."""
    monkeypatch.setattr(schedule, "STAGES", schedule.STAGES[schedule.STAGES.index(stage.Pivots) :])
    monkeypatch.setattr(InteriorPoint, "cost", lambda self: 1e9)
    monkeypatch.setattr(stage, "_LIGHT", np.inf)


def covering(rows, seed=0):
    """Boxed and unbounded variables, with costs of both signs."""
    rng = np.random.default_rng(seed)
    A = scipy.sparse.random_array(
        (rows, 3 * rows), density=4 / rows, random_state=rng, format="csr"
    )
    x = rng.random(3 * rows)
    upper = np.where((rng.random(3 * rows) < 0.5) & (A.sum(axis=0) > 0), np.inf, 1.0)
    sides = {"row_lower": A @ x, "row_upper": A @ x + rng.integers(0, 2, rows)}
    return sf.LinearProgram(rng.normal(size=3 * rows), A, lower=0, upper=upper, **sides)


@pytest.mark.usefixtures("first")
@pytest.mark.parametrize("kind", KINDS)
def test_pivots_settle_awkward_programs_or_hand_them_on(kind):
    alone = 0
    for seed in range(12):
        problem, status, _ = planted(kind, seed)
        problem = problem.replace(A=scipy.sparse.csr_array(problem.A))
        result = sf.solve(problem)
        assert (result.status, faults(problem, result)) == (status, []), seed
        alone += result.details["matching_steps"] + result.details["restarts"] == 0
    is_dual_infeasible = status == "unbounded" or kind == "doubly-infeasible"
    assert alone >= 10 or is_dual_infeasible


@pytest.mark.usefixtures("first")
def test_an_update_goes_on_from_the_last_basis():
    solver = sf.Solver(covering(300), sf.methods.TunedGraph(presolve=False))
    cold = solver.solve().details["pivots"]
    assert solver.result.residuals.worst < 1e-10
    assert cold > 300
    first = solver.problem
    for change in ({"c": first.c + 0.01}, {"upper": 1.02 * first.upper}):
        solver.update(**change)
        result = solver.solve()
        assert (result.status, faults(solver.problem, result)) == ("optimal", [])
        assert 0 < result.details["pivots"] < cold / 3
        assert result.details["matching_steps"] == 0


def test_slow_pivots_give_way_and_cheap_rivals_are_left_alone(monkeypatch):
    problem = covering(300)
    assert sf.solve(problem).details["pivots"] == 0
    monkeypatch.setattr(stage, "LEAST_RIVAL", 0)
    monkeypatch.setattr(stage, "_LIGHT", np.inf)
    monkeypatch.setattr(stage, "_PATIENCE", 0)
    result = sf.solve(problem)
    assert result.status == "optimal"
    assert result.details["matching_steps"] > 0
    assert 0 < result.details["pivots"] <= 200
