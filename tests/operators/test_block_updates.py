import threading

import numpy as np
import pytest

import sigflow as sf
from demos.bcu_basis_pursuit import errors, experiment, first_below
from sigflow._jit.generator import Generator
from sigflow.linalg.transforms import DCT
from sigflow.solving.methods import BCU, LALM
from tests.support import composites, small_lps

METHODS = {
    "serial": BCU(),
    "threads": BCU(runtime="threads"),
    "synchronous": BCU(runtime="synchronous"),
    "simulated": BCU(staleness=4, block_size=2),
    "lalm": LALM(),
}


def test_bcu_needs_at_most_half_the_epochs_of_lalm():
    problem, truth = experiment(300, 1000, 30)
    bcu, lalm = (
        first_below(1e-8, errors(problem, truth, method))
        for method in (BCU(beta=300**0.5, block_size=10), LALM(beta=300**0.5))
    )
    assert 2 * bcu <= lalm < np.inf


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", composites.known())
def test_models(name, method):
    known = composites.known()[name]
    known.check(sf.solve(known.problem, METHODS[method], workers=2, max_iterations=20_000))


@pytest.mark.parametrize("method", ["bcu", "lalm"])
@pytest.mark.parametrize("name", small_lps.SHARED | small_lps.EDGES)
def test_linear_programs(name, method):
    lp = (small_lps.SHARED | small_lps.EDGES)[name]()
    result = sf.solve(lp, method, max_iterations=50_000)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(small_lps.highs(lp), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", small_lps.INFEASIBLE | small_lps.UNBOUNDED)
def test_programs_without_a_solution(name):
    lp = (small_lps.INFEASIBLE | small_lps.UNBOUNDED)[name]()
    expected = "infeasible" if name in small_lps.INFEASIBLE else "unbounded"
    assert sf.solve(lp, "lalm", max_iterations=20_000).status == expected
    # Random updates can blur a ray, and then bcu must claim nothing.
    assert sf.solve(lp, "bcu", max_iterations=1000).status in (expected, "iteration_limit")


def _program(size=6):
    random = np.random.default_rng(0)
    H, A = random.standard_normal((size, size)), random.standard_normal((2, size))
    return H @ H.T, -random.random(size), A, A @ random.random(size)


@pytest.mark.parametrize("staleness", [0, 3])
def test_the_iterates_and_their_average_are_those_of_the_formulas(staleness):
    (Q, c, A, b), beta = _program(), 0.7
    blocks, delays = Generator(0), Generator(0, 1)
    iterates, multipliers = [np.zeros(6)], np.zeros(2)
    for k in range(6 * 25):
        i, x = blocks.below(6), iterates[-1].copy()
        stale = iterates[-1 - min(delays.below(staleness + 1), k)]
        slope = Q[i] @ stale + c[i] - A[:, i] @ (multipliers - beta * (A @ x - b))
        x[i] = max(0.0, x[i] - slope / (Q[i, i] + beta * A[:, i] @ A[:, i]))
        multipliers -= beta / 6 * (A @ x - b)
        iterates.append(x)

    def last(average):
        seen, method = [], BCU(beta=beta, staleness=staleness, average=average)
        problem = sf.models.nonnegative_qp(Q, c, A, b)
        sf.solve(problem, method, tol=1e-14, max_iterations=25, callback=seen.append)
        return seen[-1]

    assert last(False).x == pytest.approx(iterates[-1], abs=1e-10)
    assert last(False).y == pytest.approx(multipliers, abs=1e-10)
    assert last(True).x == pytest.approx(np.mean(iterates[1:], axis=0), abs=1e-10)


def test_the_running_average_converges_as_one_over_k():
    problem = sf.models.nonnegative_qp(*_program())
    history = sf.solve(problem, BCU(beta=1, average=True), max_iterations=4000).history
    errors = {check.iterations: check.primal for check in history}
    assert errors[400] / errors[4000] == pytest.approx(10, rel=0.2)


def test_a_synchronous_run_is_reproducible_and_leaves_no_thread():
    problem, before = sf.models.nonnegative_qp(*_program(30)), threading.active_count()
    first, second = (sf.solve(problem, METHODS["synchronous"], workers=3) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert threading.active_count() <= before


def test_workers_supply_gradients():
    A, labels = sf.models.sparse_samples(2000, 3000, 60_000)
    result = sf.solve(sf.models.dual_svm(A, labels), METHODS["threads"], workers=2)
    assert result.status == "optimal"
    assert result.details["worker_gradients"] > 0


def test_steps_shorten_if_stale_gradients_stall_the_run():
    problem = sf.models.nonnegative_qp(np.ones((8, 8)) + 0.1 * np.eye(8), -np.ones(8))
    result = sf.solve(problem, BCU(staleness=12), max_iterations=20_000)
    assert result.status == "optimal"
    assert result.details["backoffs"] > 0


def test_a_warm_start_at_the_solution_stays_there():
    lp = small_lps.SHARED["mixed"]()
    start = sf.solve(lp, tol=1e-10)
    seen = []
    sf.solve(lp, "bcu", tol=1e-30, warm_start=start, max_iterations=10, callback=seen.append)
    assert seen[-1].x == pytest.approx(start.x, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"beta": 0}, "beta must be above 0"),
        ({"runtime": "gpu"}, "runtime 'gpu' is unknown"),
        ({"block_size": 0}, "block_size must be at least 1"),
        ({"runtime": "threads", "staleness": 2}, "staleness needs runtime='simulated'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(sf.InputError, match=cause):
        BCU(**options)


def test_a_fast_transform_is_refused():
    with pytest.raises(sf.InputError, match="columns of a matrix"):
        sf.solve(sf.models.basis_pursuit(DCT(8), np.ones(8)), "bcu")
