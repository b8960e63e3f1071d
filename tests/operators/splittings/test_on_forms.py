"""Every ARock solver, on every runtime, against HiGHS."""

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow.solving.methods import (
    DRS,
    FISTA,
    PDS,
    GraphAsync,
    OverlappingPDS,
    ProjectedGradient,
    SelfDualDRS,
)
from tests.support import small_lps

METHODS = [DRS, SelfDualDRS, PDS, OverlappingPDS, ProjectedGradient, FISTA, GraphAsync]
RUNTIMES = {
    "serial": ({"runtime": "serial"}, 1),
    "simulated": ({"runtime": "simulated", "staleness": 5}, 1),
    **{
        f"{runtime}-{workers}": ({"runtime": runtime}, workers)
        for runtime in ("threads", "synchronous")
        for workers in (1, 2, 8)
    },
}
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def assert_agrees(result, lp, optimum=None):
    """The objective is HiGHS's, x is feasible, and y gives the same value by duality."""
    optimum = small_lps.highs(lp) if optimum is None else optimum
    assert result.status == "optimal"
    assert lp.c @ result.x + lp.offset == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    activity, slack = lp.A @ result.x, 1e-5 * (1 + abs(lp.A) @ abs(result.x))
    assert ((lp.row_lower - slack <= activity) & (activity <= lp.row_upper + slack)).all()
    assert ((lp.lower <= result.x) & (result.x <= lp.upper)).all()
    dual_value = lp.offset
    for prices, lower, upper, values in (
        (result.y, lp.row_lower, lp.row_upper, activity),
        (lp.c - lp.A.T @ result.y, lp.lower, lp.upper, result.x),
    ):
        bounds = np.where(lp.sense * prices > 0, lower, upper)
        is_open = abs(bounds) > 1e9
        assert (abs(prices[is_open]) <= 1e-4 * (1 + abs(lp.c).max(initial=0))).all()
        dual_value += prices @ np.where(is_open, values, bounds)
    assert dual_value == pytest.approx(optimum, rel=1e-4, abs=1e-4)


@every_method
@pytest.mark.parametrize("runtime", RUNTIMES)
def test_agrees_with_highs_on_every_runtime(method, runtime):
    options, workers = RUNTIMES[runtime]
    unproven = method is FISTA and options["runtime"] != "synchronous"
    for make in small_lps.SHARED.values():
        lp = make()
        limit = 10_000 if unproven else 200_000
        result = sf.solve(lp, method(**options), workers=workers, max_iterations=limit)
        assert result.details["runtime"] == options["runtime"]
        if unproven and result.status == "iteration_limit":
            assert result.residuals.worst < min(0.1, max(result.history[0][3:]))
        else:
            assert_agrees(result, lp)


@every_method
@pytest.mark.parametrize("name", small_lps.EDGES)
def test_edge_cases(method, name):
    lp = small_lps.EDGES[name]()
    assert_agrees(sf.solve(lp, method(), workers=1), lp)


@every_method
def test_units_change_nothing(method):
    base = generators.dense_lp(4, 10, seed=1)
    lp = small_lps.rescaled(base)
    assert_agrees(sf.solve(lp, method(), workers=1), lp, small_lps.highs(base))


@every_method
@pytest.mark.parametrize("runtime", ["serial", "threads"])
def test_infeasible_programs_are_certified(method, runtime):
    for name, make in small_lps.INFEASIBLE.items():
        lp = make()
        result = sf.solve(lp, method(runtime=runtime), workers=2)
        assert result.status == "infeasible", name
        if name != "crossed bounds":
            y = result.certificate
            prices = (lp.A.T @ y).round(8)
            most = prices[prices != 0] @ np.where(prices > 0, lp.upper, lp.lower)[prices != 0]
            assert most < y[y != 0] @ np.where(y > 0, lp.row_lower, lp.row_upper)[y != 0], name


@every_method
@pytest.mark.parametrize("runtime", ["serial", "threads"])
def test_unbounded_programs_give_a_ray(method, runtime):
    for name, make in small_lps.UNBOUNDED.items():
        lp = make()
        result = sf.solve(lp, method(runtime=runtime), workers=2)
        assert result.status == "unbounded", name
        far = result.x + 100 * result.certificate
        assert lp.c @ far < lp.c @ result.x - 1
        assert (lp.A @ far >= lp.row_lower - 1e-4).all()
        assert (lp.A @ far <= lp.row_upper + 1e-4).all()


@every_method
def test_the_plain_algorithm_is_selectable_and_slower(method):
    lp = sf.LinearProgram(
        [1, 2, 4], [[1, 1, 1], [1, -1, 3]], row_lower=[1, 0], row_upper=[1, 0], lower=0
    )
    assert_agrees(sf.solve(lp, method(plain=True), workers=1), lp)
    lp = small_lps.SHARED["dependent rows"]()
    tuned = sf.solve(lp, method(), workers=1)
    assert sf.solve(lp, method(plain=True), workers=1, max_iterations=tuned.iterations).status == (
        "iteration_limit"
    )


@every_method
def test_a_warm_start_saves_iterations(method):
    lp = small_lps.SHARED["mixed"]()
    cold = sf.solve(lp, method(), workers=1)
    warm = sf.solve(lp, method(), workers=1, warm_start=sf.solve(lp, "drs", tol=1e-11))
    assert_agrees(warm, lp)
    assert warm.iterations <= cold.iterations / 4


@every_method
def test_a_solver_follows_an_update(method):
    solver = sf.Solver(small_lps.SHARED["dense"](), method(), workers=1)
    solver.solve()
    solver.update(c=solver.problem.c[::-1])
    assert_agrees(solver.solve(), solver.problem)


@every_method
def test_the_same_seed_gives_the_same_bits(method):
    lp = small_lps.SHARED["dense"]()
    for options in ({"runtime": "simulated", "staleness": 7}, {"runtime": "synchronous"}):
        first, again = (sf.solve(lp, method(**options), workers=8, max_iterations=90) for _ in "12")
        assert first.x.tobytes() == again.x.tobytes()


@pytest.mark.parametrize("method", [DRS, PDS, OverlappingPDS, GraphAsync])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])
def test_quadratic_programs(method, store):
    random = np.random.default_rng(0)
    F, A = random.normal(size=(8, 12)), random.normal(size=(5, 12))
    qp = sf.QuadraticProgram(
        store(F.T @ F), random.normal(size=12), store(A), row_upper=1, lower=-1, upper=2
    )
    result = sf.solve(qp, method(runtime="threads"), workers=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sf.solve(qp).objective, rel=1e-4)


def test_drs_forms_nothing_dense_for_a_sparse_program():
    import tracemalloc

    lp = generators.transport(8, 640)
    sf.solve(small_lps.SHARED["transport"](), DRS(runtime="threads"), workers=2)
    tracemalloc.start()
    result = sf.solve(lp, DRS(runtime="threads"), workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_agrees(result, lp)
    assert peak < 8 * 648 * 5120 / 4  # even A, if dense, would take four times this


@pytest.mark.parametrize(
    ("name", "problem", "cause"),
    [
        ("fista", sf.QuadraticProgram([[1]], [1]), "needs a linear program"),
        ("drs-self-dual", sf.models.basis_pursuit([[1, 2]], [1]), "needs a linear program"),
        (
            "pds",
            sf.AsyncForm([[1.0]], {"x": sf.nonlinearities.Free()}, {"z": sf.nonlinearities.Abs()}),
            "only bounds",
        ),
    ],
)
def test_an_unsuitable_problem_is_refused(name, problem, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.solve(problem, name)
