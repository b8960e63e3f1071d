"""A linear program that is solved again, after its costs or bounds have moved."""

import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from tests.support import data
from tests.support.audit import faults

_GROUPS = [("c",), ("lower", "upper"), ("row_lower", "row_upper")]


def moved(lp, random, size):
    """Each of the three groups of vectors, or none, is scaled entry by entry."""
    changes = {}
    for names in _GROUPS:
        factors = random.uniform(1 - size, 1 + size, len(getattr(lp, names[0])))
        factors = factors if random.random() < 0.5 else 1.0
        changes |= {name: factors * getattr(lp, name) for name in names}
    return changes


def padded(seed=0, *, maximize=False):
    """A transport problem with twin rows and columns and a fixed variable, for presolve."""
    lp, sign = generators.transport(4, 30, seed), -1 if maximize else 1
    A = lp.A.toarray()
    A = np.hstack([A, A[:, :2], np.ones((34, 1))])
    lower, upper = np.append(np.zeros(122), 0.01), np.append(np.full(122, np.inf), 0.01)
    rows = {"row_lower": lp.row_lower, "row_upper": 1.5 * lp.row_upper}
    rows = {name: np.append(bounds, bounds[:3]) for name, bounds in rows.items()}
    c = sign * np.append(lp.c, [*lp.c[:2] + 0.02, 1.0])
    return sf.LinearProgram(
        c, np.vstack([A, A[:3]]), lower=lower, upper=upper, offset=3, maximize=maximize, **rows
    )


@pytest.mark.parametrize("size", [0.01, 0.6])
@pytest.mark.parametrize("lp", [generators.dense_lp(8, 20), padded(), padded(1, maximize=True)])
def test_each_result_is_that_of_a_fresh_solve(lp, size):
    solver, random, compiled = sf.Solver(lp), np.random.default_rng(0), 0
    solver.solve()
    for _ in range(25):
        solver.update(**moved(lp, random, size))
        again, fresh = solver.solve(), sf.solve(solver.problem)
        assert again.status == fresh.status
        assert faults(solver.problem, again) == []
        assert again.objective == pytest.approx(fresh.objective, rel=1e-5)
        assert again.details.keys() == fresh.details.keys()
        if again.status == "optimal":
            assert again.history[-1][2:] == (again.objective, *again.residuals)
            counts = [check[0] for check in again.history]
            assert counts == sorted(set(counts))
        compiled += solver._repeat is not None
    assert compiled > (20 if size < 0.1 else 0)


@pytest.mark.parametrize("callback", [None, lambda _: None])
def test_a_change_that_keeps_the_basis_needs_no_factor(callback):
    lp = generators.dense_lp(8, 20)
    solver = sf.Solver(lp, callback=callback)
    first, b = solver.solve(), 1.001 * lp.row_lower
    solver.update(c=0.999 * lp.c, row_lower=b, row_upper=b)
    again = solver.solve()
    assert again.details["factorizations"] == first.details["factorizations"]
    assert again.objective == pytest.approx(0.999 * 1.001 * first.objective, rel=1e-6)


def test_a_change_that_undoes_a_reduction():
    solver = sf.Solver(lp := padded())
    solver.solve(), solver.update(c=1.01 * lp.c), solver.solve()
    solver.update(c=np.append(lp.c[:-1], -50.0), upper=np.append(lp.upper[:-1], 1.0))
    assert solver.solve().objective == pytest.approx(sf.solve(solver.problem).objective, rel=1e-5)
    assert solver.result.x[-1] == pytest.approx(1, abs=1e-4)


def test_the_limit_on_iterations_holds():
    solver = sf.Solver(lp := generators.dense_lp(20, 60), max_iterations=3)
    while solver.solve().status != "optimal":
        pass
    solver.update(c=lp.c[::-1])
    result = solver.solve()
    assert (result.status, result.iterations) == ("iteration_limit", 3)


@pytest.mark.parametrize("known", data.cases("netlib")[1:45:6])
def test_netlib(known):
    lp, random = sf.read(known.path), np.random.default_rng(0)
    solver = sf.Solver(lp)
    solver.solve()
    for _ in range(3):
        solver.update(**moved(lp, random, 0.01))
        assert faults(solver.problem, solver.solve()) == []
        assert solver.result.status in ("optimal", "infeasible", "unbounded")
