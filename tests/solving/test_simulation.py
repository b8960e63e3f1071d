"""`simulate`: filters, firing, threads, probes, faults, and the published experiments."""

import _thread
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities import Abs, Separable


def pursuit(rows=20, columns=50, nonzeros=3, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(rows, columns)), np.zeros(columns)
    x[rng.choice(columns, nonzeros, replace=False)] = rng.normal(size=nonzeros)
    return sf.models.basis_pursuit(A, A @ x), x


def test_an_iir_filter_agrees_with_lfilter():
    b, a = scipy.signal.butter(2, 0.2)
    u = np.random.default_rng(0).normal(size=(300, 3))
    graph = sf.Graph(u=blocks.Samples(u), w=blocks.Sum(1, *-a[1:]))
    graph.add("w1", blocks.Delay(), "w").add("w2", blocks.Delay(), "w1")
    graph.connect("u", "w").connect("w1", "w").connect("w2", "w")
    graph.add("y", blocks.Sum(*b), "w", "w1", "w2").probe("output", "y")
    expected = scipy.signal.lfilter(b, a, np.vstack([u, np.zeros((101, 3))]), axis=0)
    assert_allclose(sf.simulate(graph, 400)["output"].mean, expected, rtol=1e-9, atol=1e-40)


@pytest.mark.parametrize("p", [0.003, 0.2, 0.8, np.linspace(0.05, 1, 40)], ids=np.mean)
def test_entries_fire_independently_at_their_rates(p):
    graph = sf.Graph(D=blocks.Delay(p, size=40)).connect("D", "D")
    trace = sf.simulate(graph, round(20_000 * np.mean(p)), trials=2)
    fired, rates = trace.fired("D"), np.broadcast_to(p, 40)
    assert len(fired) == trace.ticks == 20_000
    assert abs(fired.mean() - rates.mean()) < 4 * np.sqrt(rates.mean() / fired.size)
    assert (abs(fired.mean(axis=0) - rates) <= 4.5 * np.sqrt(rates * (1 - rates) / 20_000)).all()
    noise = fired - rates
    for other in np.roll(noise, 1, axis=0), np.roll(noise, 1, axis=1), trace.fired("D", 1) - rates:
        assert abs(np.corrcoef(noise.ravel(), other.ravel())[0, 1]) < 5 / np.sqrt(fired.size)


class Counting(Separable):
    """The identity, which counts how often each entry is asked for."""

    calls: Vector

    @kernel
    def prox_at(self, index, point, step):
        self.calls[index] += 1
        return point

    def _value(self, z):
        return 0.0


@pytest.mark.parametrize("path", [("m", "D"), ("D", "m")], ids=["after_m", "before_m"])
def test_work_follows_the_delays_that_fire(path):
    size = 200
    counting, mixing = Counting(calls=np.zeros(size)), np.eye(size) + 1 / size
    graph = sf.Graph(
        K=blocks.Gain(mixing), m=blocks.Prox(counting), D=blocks.Delay(0.01, initial=1)
    )
    trace = sf.simulate(graph.connect("K", *path, "K"), 5)
    at_the_start = path[0] == "D"
    assert trace.ticks == 500
    assert_array_equal(counting.calls, at_the_start + trace.fired("D").sum(axis=0))


@pytest.mark.parametrize("dense_limit", [None, 1000, 0], ids=["matrix", "factor", "iterative"])
def test_the_bits_do_not_depend_on_the_workers(dense_limit):
    problem, x = pursuit()
    graph = sf.synthesize(problem, p=0.4, dense_limit=dense_limit)
    graph.probe("error", distance_to=x).probe("path")
    one, *others = (sf.simulate(graph, 3, 9, seed=5, workers=count) for count in (1, 2, 7))
    for other in others:
        assert_array_equal(one.x, other.x)
        for name in one:
            assert_array_equal(one[name].values, other[name].values)
            assert_array_equal(one[name].mean, other[name].mean)
    assert len(np.unique(one.x, axis=0)) == 9
    assert_array_equal(sf.simulate(graph, 3, 2, seed=5).x, one.x[:2])
    assert not np.array_equal(sf.simulate(graph, 3, 2, seed=6).x, one.x[:2])


def test_probes_reduce_as_they_go_and_disturb_nothing():
    problem, x = pursuit()
    graph = sf.synthesize(problem, p=0.4)
    plain = sf.simulate(graph, 23, 6)
    graph.probe("path").probe("both", "G.x", "G.b").probe("error", distance_to=x, log10=True)
    graph.probe("l1", objective=Abs()).probe("cost", objective=x).probe("peak", objective=np.max)
    trace = sf.simulate(graph, 23, 6, every=5)
    path = trace["path"].values
    assert_array_equal(trace.iterations, [0, 5, 10, 15, 20, 23])
    assert_array_equal(trace.x, plain.x)
    assert_array_equal(path[:, -1], trace.x)
    assert_allclose(trace["both"].values[:, -1, 50:], trace.signal("G.b"), atol=1e-12)
    expected = {
        "error": np.log10(np.linalg.norm(path - x, axis=2)),
        "l1": abs(path).sum(axis=2),
        "cost": path @ x,
        "peak": path.max(axis=2),
        "path": path,
    }
    for name, values in expected.items():
        assert_allclose(trace[name].mean, values.mean(axis=0), atol=1e-12)
        assert_allclose(trace[name].std, values.std(axis=0), atol=1e-12)
        assert_allclose(trace[name].quantile([0.1, 0.5]), np.quantile(values, [0.1, 0.5], axis=0))
    with pytest.raises(sf.InputError, match="no probe named 'eror'"):
        trace["eror"]


def test_memory_does_not_grow_with_trials_times_records_times_size():
    graph = sf.synthesize(pursuit()[0], p=0.5).probe("path")
    everything = sf.simulate(graph, 300, 200)["path"]
    tracemalloc.start()
    bounded = sf.simulate(graph, 300, 200, workers=2, record_limit=50_000)["path"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < everything.values.nbytes / 4
    assert_array_equal(bounded.values, everything.values[:3])
    assert_array_equal(bounded.mean, everything.mean)
    with pytest.raises(sf.InputError, match="record_limit is 100;"):
        sf.simulate(graph, record_limit=100)


def workers_left():
    return [each for each in threading.enumerate() if each.name.startswith("sigflow")]


def test_ctrl_c_stops_every_worker():
    graph, before = sf.synthesize(pursuit()[0], p=0.5), workers_left()
    sf.simulate(graph, 1)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sf.simulate(graph, 10**12, trials=4, workers=2)
    assert workers_left() == before


def test_an_exception_in_one_trial_stops_the_others():
    calls = []

    def fails_in_the_second_thread(x):
        if threading.current_thread().name.endswith("_1"):
            raise ZeroDivisionError
        calls.append(None)
        return 0.0

    graph = sf.synthesize(pursuit()[0], p=0.5).probe("f", objective=fails_in_the_second_thread)
    with pytest.raises(ZeroDivisionError):
        sf.simulate(graph, 10**7, trials=2, every=10, workers=2)
    assert len(calls) < 10**6


def test_divergence_shows_in_the_trace():
    graph = sf.Graph(K=blocks.Gain([[0, 9], [9, 9]]), D=blocks.Delay(0.5, initial=1))
    with pytest.warns(RuntimeWarning, match="3 of 3 trials diverged"):
        trace = sf.simulate(graph.connect("K", "D", "K").probe("size", distance_to=0), 2000, 3)
    assert not np.isfinite(trace.x).any()
    assert not np.isfinite(trace["size"].quantile(0.5)[-1])


def test_the_trace_says_which_trials_diverged_and_when():
    graph = sf.Graph(K=blocks.Gain(2.0**128), D=blocks.Delay(0.5, initial=1)).connect("K", "D", "K")
    with pytest.warns(RuntimeWarning, match="of 20 trials diverged"):
        trace = sf.simulate(graph, ticks=15, trials=20)
    firings = [np.flatnonzero(trace.fired("D", trial)) for trial in range(20)]
    assert trace.diverged == {k: each[7] + 1 for k, each in enumerate(firings) if len(each) >= 8}
    assert 0 < len(trace.diverged) < 20


def test_ticks_set_the_length_and_probes_record_at_each():
    graph = sf.Graph(u=blocks.Samples(np.arange(200)), a=blocks.Delay(0.1)).connect("u", "a")
    for earlier, name in "ab", "bc", "cd":
        graph.add(name, blocks.Delay(), earlier)
    assert sf.simulate(graph.probe("y", "u"), 10).ticks == 13
    trace = sf.simulate(graph, ticks=100)
    assert_array_equal(trace["y"].mean.ravel(), np.arange(101))
    assert_array_equal(trace["y"].ticks, np.arange(101))
    assert_allclose(trace.iterations, 0.775 * np.arange(101))
    assert_array_equal(sf.simulate(graph, ticks=10, every=4)["y"].ticks, [0, 4, 8, 10])
    with pytest.raises(sf.InputError, match="not both"):
        sf.simulate(graph, 10, ticks=10)


def test_a_graph_is_lowered_once_until_it_is_edited():
    emitted = []

    class Watched(blocks.Gain):
        def emit(self, *arguments):
            emitted.append(self)
            return super().emit(*arguments)

    graph = sf.Graph(K=Watched(2), D=blocks.Delay(initial=1)).connect("K", "D", "K")
    assert [sf.simulate(graph, k).x[0, 0] for k in (1, 3)] == [2, 8]
    assert len(emitted) == 1
    graph.solution = "K"
    assert sf.simulate(graph, 3).x[0, 0] == 16
    assert "y" in sf.simulate(graph.probe("y"), 3)


@pytest.mark.parametrize(
    "options",
    [
        {"iterations": -1},
        {"ticks": 1.5},
        {"trials": 0},
        {"seed": 0.5},
        {"every": 0},
        {"workers": 0},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(sf.InputError, match=next(iter(options))):
        sf.simulate(sf.synthesize(pursuit()[0], p=0.5), **options)


def test_bad_graphs():
    with pytest.raises(sf.InputError, match="too many ticks"):
        sf.simulate(sf.synthesize(pursuit()[0], p=1e-300))
    with pytest.raises(sf.InputError, match="synthesize"):
        sf.simulate(pursuit()[0])
    with pytest.raises(sf.InputError, match="x has 50 entries, but error takes 2"):
        sf.simulate(sf.synthesize(pursuit()[0]).probe("error", distance_to=[1, 2]))
    with pytest.raises(sf.InputError, match=r"'homotopy_x': schedule\(1\) must be a finite"):
        sf.simulate(sf.synthesize(pursuit()[0], p=1, homotopy=lambda k: None))


def mean_log_errors(graph, x, at):
    graph.probe("error", distance_to=x, log10=True)
    return sf.simulate(graph, at[1], trials=2, every=at[0])["error"].mean[[1, -1]]


def test_basis_pursuit_converges_sooner_as_p_falls_and_stalls_at_1():
    problem, x = pursuit(200, 512, 16)
    graph = sf.synthesize(problem, p=1, homotopy=[1 - 0.95 ** (k * k) for k in range(1, 11)])
    at_100, at_300 = np.transpose(
        [
            mean_log_errors(graph.with_delays("after_m", p=p), x, (100, 300))
            for p in (0.2, 0.5, 0.8, 1)
        ]
    )
    assert (np.diff(at_100) > 0).all()
    assert (at_100[:3] < [-5, -4, -2.1]).all()
    assert (at_300[:3] < [-12.5, -12.5, -7.7]).all()
    assert -1 < at_300[3] < 0


def test_the_chebyshev_centre_converges_to_that_of_highs():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(200, 100))
    A -= A.mean(axis=0)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    lp = sf.models.chebyshev_center(A, rng.uniform(1, 2, 200))
    x = scipy.optimize.linprog(-lp.c, lp.A, lp.row_upper, bounds=np.c_[lp.lower, lp.upper]).x
    late = [mean_log_errors(sf.synthesize(lp, p=p), x, (20_000, 20_000))[1] for p in (0.2, 0.8, 1)]
    assert (np.diff(late) > 0).all()
    # Polytopes differ: at p = 0.2, six draws gave from −3.7 to −6.0, and a seventh −7.3.
    assert_allclose(late, [-7.3, -3.6, -3.1], atol=2)


def test_a_trace_can_be_pickled_whatever_becomes_of_its_graph():
    graph = sf.synthesize(sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2]), p=0.4)
    signal = next(iter(graph.check()))
    trace = sf.simulate(graph.probe("error", distance_to=0.0), iterations=5, trials=2)
    graph.add("loose", sf.blocks.Delay())
    copy = pickle.loads(pickle.dumps(trace))
    np.testing.assert_array_equal(copy["error"].values, trace["error"].values)
    np.testing.assert_allclose(copy.signal(signal), trace.signal(signal), atol=1e-12)
