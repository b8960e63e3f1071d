"""The runtimes of a coordinate operator, watched through operators that only count."""

import contextlib
import json
import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from sigflow._jit import Integers, Vector, kernel
from sigflow._jit.atomics import atomic_add
from sigflow.runtime.options import Schedule
from sigflow.runtime.schedule import schedule
from sigflow.solving.methods import DRS, CoordinateOperator, Estimate
from tests.support import small_lps

RUNTIMES = ["serial", "threads", "synchronous", "simulated"]
LP = generators.dense_lp(20, 40)


class Counter(CoordinateOperator):
    """T x = x + 1. It logs the order of the increments, and how stale each one's read was."""

    clock: Integers
    visits: Integers
    lags: Vector
    fails_at: int

    def __init__(self, size, fails_at=-1):
        self.state, self.clock = np.zeros(size), np.zeros(1, np.int64)
        self.visits, self.lags, self.fails_at = np.zeros(10**5, np.int64), np.zeros(10**5), fails_at

    def change_sizes(self, starts):
        return np.diff(starts) + 2

    def guards_itself(self):
        return True

    @kernel
    def compute(self, start, stop, change, worker):
        for i in range(stop - start + 1):
            change[i] = 1.0
        change[stop - start + 1] = self.clock[0]

    @kernel
    def increment(self, start, stop, change, worker):
        now = atomic_add(self.clock, 0, 1)
        if now == self.fails_at:
            raise ZeroDivisionError("from a worker")
        if now < len(self.visits):
            self.visits[now] = start
            self.lags[now] = now - change[stop - start + 1] / change[stop - start]
        for i in range(start, stop):
            self.state[i] += change[i - start]

    def estimate(self):
        return Estimate(self.state, np.zeros(0))


def run(operator, *slices, workers=1, seed=0, **options):
    options = Schedule(**{"relaxation": 1.0} | options)
    with contextlib.closing(schedule(operator, options, workers, seed)) as runtime:
        for epochs in slices:
            runtime.advance(epochs)
    return runtime.details()


def our_threads():
    return [each for each in threading.enumerate() if each.name.startswith("sigflow")]


def test_orders():
    cyclic, shuffled, random = (Counter(7) for _ in range(3))
    for operator, order in ((cyclic, "cyclic"), (shuffled, "shuffled"), (random, "random")):
        run(operator, 30, order=order, runtime="serial")
    assert cyclic.visits[:210].tolist() == list(range(7)) * 30
    epochs = shuffled.visits[:210].reshape(30, 7)
    assert (np.sort(epochs) == np.arange(7)).all()
    assert len({tuple(each) for each in epochs}) > 25
    assert random.state.sum() == 210
    assert random.state.min() < 30


def test_probabilities_set_the_visits_and_the_steps_make_up_for_them():
    operator = Counter(6)
    run(operator, 20_000, probabilities=[1, 2, 7], block_size=2, runtime="serial")
    shares = np.bincount(operator.visits[:60_000])[::2] / 60_000
    np.testing.assert_allclose(shares, [0.1, 0.2, 0.7], atol=0.01)
    np.testing.assert_allclose(operator.state, 20_000, rtol=0.04)


@pytest.mark.parametrize("runtime", ["threads", "synchronous"])
@pytest.mark.parametrize("block_size", [1, 4, 100])
def test_every_update_is_made_once(runtime, block_size):
    operator = Counter(40)
    details = run(operator, 700, 1, 299, workers=8, runtime=runtime, block_size=block_size)
    assert details["workers"] == min(8, details["blocks"])
    assert sum(details["updates"]) == 1000 * details["blocks"]
    assert operator.state.sum() == 40_000
    assert not our_threads()


def test_the_synchronous_mode_reads_one_state_in_each_epoch():
    operator = Counter(10)
    run(operator, 50, workers=3, runtime="synchronous")
    assert operator.lags[:500].tolist() == list(range(10)) * 50


@pytest.mark.parametrize("staleness", [0, 1, 6])
def test_the_simulator_reaches_its_staleness_and_reports_it(staleness):
    operator = Counter(50)
    details = run(operator, 40, runtime="simulated", staleness=staleness)
    lags = operator.lags[: operator.clock[0]]
    assert details["largest_delay"] == lags.max() == staleness
    assert details["mean_delay"] == pytest.approx(lags.mean(), abs=0.02)


@pytest.mark.parametrize("options", [{"order": "random"}, {"staleness": 9}])
def test_slices_change_nothing_and_seeds_do(options):
    whole, sliced, other = (Counter(12) for _ in range(3))
    run(whole, 100, **options)
    run(sliced, 1, 38, 7, 54, **options)
    run(other, 100, seed=1, **options)
    assert (whole.visits == sliced.visits).all()
    assert (whole.lags == sliced.lags).all()
    assert (whole.visits != other.visits).any()


def test_the_safe_relaxation_is_under_the_bound():
    details = run(Counter(100), 80, staleness=15, relaxation="safe")
    bound = 1 / (2 * 15 * np.sqrt(1 / 100) + 1)
    assert 0.9 * bound < details["relaxation"] < bound


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_an_exception_stops_every_worker(runtime):
    operator = Counter(64, fails_at=3_000)
    with pytest.raises(ZeroDivisionError, match="from a worker"):
        run(operator, 10**6, workers=8, runtime=runtime)
    assert operator.clock[0] <= 2 * 40 * 64
    assert not our_threads()


class Overshoot(CoordinateOperator):
    """Gradient descent on ½ (x − 1)², with a step that is far too long."""

    def __init__(self):
        self.state = np.zeros(4)

    @kernel
    def compute(self, start, stop, change, worker):
        for i in range(start, stop):
            change[i - start] = 1e5 * (1 - self.state[i]) / 300

    def estimate(self):
        return Estimate(self.state, np.zeros(0))


class Reckless(sf.methods.CoordinateMethod):
    def operator(self, problem):
        return Overshoot()


@pytest.mark.parametrize("runtime", RUNTIMES)
def test_the_relaxation_backs_off_before_a_run_diverges(runtime):
    qp = sf.QuadraticProgram(np.eye(4), -np.ones(4))
    result = sf.solve(qp, Reckless(runtime=runtime), workers=2)
    assert result.status == "optimal"
    assert result.details["backoffs"] >= 8
    assert sf.solve(qp, Reckless(runtime=runtime, relaxation=1), workers=2).status == "diverged"


def test_long_delays_shorten_the_step():
    result = sf.solve(LP, DRS(staleness=300))
    assert result.status == "optimal"
    assert result.details["relaxation"] < sf.solve(LP, DRS()).details["relaxation"] / 5
    assert sf.solve(LP, DRS(staleness=300, relaxation=1.6), max_iterations=5000).status != "optimal"


@pytest.mark.parametrize("runtime", ["threads", "synchronous"])
def test_a_slowed_worker_and_the_timeline(runtime):
    result = sf.solve(LP, DRS(runtime=runtime, slowdown=4, timeline=True), workers=2)
    assert result.status == "optimal"
    timeline = json.loads(json.dumps(result.details, allow_nan=False))["timeline"]
    assert len(timeline) == 2
    assert any(timeline)
    assert all((np.diff(np.ravel(spans)) >= 0).all() for spans in timeline)


def test_a_stopped_solver_leaves_no_thread_and_goes_on():
    solver = sf.Solver(LP, DRS(runtime="threads"), workers=4, max_iterations=70)
    assert solver.solve().status == "iteration_limit"
    assert not our_threads()
    assert any(solver.solve().status == "optimal" for _ in range(50))


def objective(seed):
    return sf.solve(LP, DRS(runtime="threads"), workers=3, seed=seed).objective


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_solves_from_several_threads_and_after_a_fork():
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(objective, range(6)))
    if "fork" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("fork")
        answers = context.Queue()
        child = context.Process(target=lambda: answers.put(objective(0)))
        child.start()
        found.append(answers.get(timeout=60))
        child.join()
    np.testing.assert_allclose(found, small_lps.highs(LP), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runtime": "gpu"}, "runtime 'gpu' is unknown"),
        ({"order": None}, "order None is unknown"),
        ({"relaxation": 0}, "relaxation must be above 0"),
        ({"relaxation": "fast"}, "adaptive, safe or a number"),
        ({"block_size": 0}, "block_size must be at least 1"),
        ({"slowdown": 0.5}, "slowdown must be at least 1"),
        ({"staleness": 3, "runtime": "threads"}, "needs runtime='simulated'"),
        ({"staleness": 10**10}, "more than 1 GiB"),
        ({"probabilities": [1, 0]}, r"probabilities\[1\] must be positive"),
        ({"probabilities": [1, 1], "order": "cyclic"}, "need a random order"),
        ({"probabilities": [1, 1], "block_size": 10}, "60 coordinates make 6 blocks"),
        ({"plain": "no"}, "plain must be True or False"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.solve(LP, DRS(**options))
