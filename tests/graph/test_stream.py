"""Streams and solver graphs with varying data, against SciPy and CVXPY."""

import _thread
import copy
import pickle
import threading

import cvxpy as cp
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow.graph.simulator.filters import Recursion
from tests.support.random_graphs import random_graph


def biquad(b, a, size=None):
    graph = sf.Graph(u=blocks.Input(size), w=blocks.Sum(1, *-a[1:])).connect("u", "w")
    graph.add("w1", blocks.Delay(), "w").add("w2", blocks.Delay(), "w1")
    graph.connect("w1", "w").connect("w2", "w").add("taps", blocks.Sum(*b), "w", "w1", "w2")
    return graph.add("y", blocks.Output(), "taps")


def in_pieces(stream, u):
    return np.concatenate([stream.process(each) for each in np.split(u, [1, 1, 4, 5, 37])])


@pytest.mark.parametrize("shape", [(100_000,), (300, 1), (300, 3), (50, 2000)], ids=str)
def test_a_biquad_agrees_with_lfilter_whole_and_in_pieces(shape):
    (b, a), u = scipy.signal.butter(2, 0.2), np.random.default_rng(0).normal(size=shape)
    stream = sf.Stream(biquad(b, a, *shape[1:]))
    assert isinstance(stream._engine, Recursion) == (shape[-1] != 2000)
    whole = stream.process(u)
    assert whole.shape == shape
    assert_allclose(whole, scipy.signal.lfilter(b, a, u, axis=0), atol=1e-12)
    stream.reset()
    assert_array_equal(in_pieces(stream, u), whole)
    assert stream.ticks == len(u)


def test_a_linear_stream_agrees_with_dlsim_by_name():
    rng = np.random.default_rng(1)
    M, u, start = rng.normal(size=(5, 6)) / 4, rng.normal(size=(80, 3)), [1.0, 2, 3]
    graph = sf.Graph(a=blocks.Input(), b=blocks.Input(2), D=blocks.Delay(1, 0.5, start))
    graph.add("all", blocks.Join(x=[0, 1, 2], b=[4, 5], a=[3]), "D", "b", "a")
    graph.add("M", blocks.Gain(M), "all").add("cut", blocks.Split(x=3, y=1, z=1), "M")
    graph.connect("cut.x", "D").add("one", blocks.Constant(1))
    graph.add("shift", blocks.Sum(), "cut.z", "one").add("y", blocks.Output(), "cut.y")
    graph.add("z", blocks.Output(), "shift")
    system = (np.eye(3) + M[:3, :3]) / 2, M[:3, 3:] / 2, M[3:, :3], M[3:, 3:], 1
    expected = scipy.signal.dlsim(system, u, x0=start)[1] + [0, 1]
    stream = sf.Stream(graph)
    first = stream.process({"b": u[:9, 1:], "a": u[:9, 0]})
    rest = stream.process(a=u[9:, :1], b=u[9:, 1:])
    assert_allclose(np.block([[each["y"], each["z"]] for each in (first, rest)]), expected)
    with pytest.raises(sf.InputError, match="a has 3, b has 2"):
        stream.process(a=u[:3, 0], b=u[:2, 1:])


@pytest.mark.parametrize("seed", range(12))
def test_a_random_graph_streams_in_pieces_as_it_is_simulated(seed):
    graph = random_graph(seed, samples=False)
    signal, size = list(graph.check().items())[-1]
    graph.add("u", blocks.Input()).add("w", blocks.Noise(0.1), "u")
    graph.add("add", blocks.Sum(), signal, "w").add("L", blocks.Link(0.3, (1, 3)), "add")
    graph.add("both", blocks.Join("a", "b"), "L", "add").add("y", blocks.Output(), "both")
    u = np.random.default_rng(seed).normal(size=(60, size))
    trace = sf.simulate(graph.probe("path", "both"), inputs=u, trials=2, seed=4)
    assert_array_equal(in_pieces(sf.Stream(graph, 4, trial=1), u), trace["path"].values[1])
    assert_allclose(trace.signal("both"), trace["path"].values[:, -1], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("middle", [blocks.Gain(2), blocks.Link(0.5, (1, 4))], ids=repr)
def test_a_copy_of_a_stream_goes_on_alike_and_apart(clone, middle):
    graph = sf.Graph(u=blocks.Input(), f=biquad(*scipy.signal.butter(2, 0.2)), m=middle)
    stream, u = sf.Stream(graph.add("y", blocks.Output()).connect(*graph.blocks)), np.arange(30.0)
    stream.process(u)
    twin = clone(stream)
    assert_array_equal(stream.process(u), twin.process(u))


def test_a_graph_with_no_input_or_output_streams_its_solution():
    graph = sf.synthesize(sf.models.basis_pursuit([[1, 2]], [4]), p=0.5).probe("x")
    stream = sf.Stream(graph)
    path = np.vstack([stream.process(ticks=5), stream.process(6)])
    assert_array_equal(path, sf.simulate(graph, ticks=10)["x"].mean)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        stream.process(10**8)
    assert stream.ticks > 11


def test_an_unstable_stream_says_when_it_overflowed():
    stream = sf.Stream(biquad([1, 0, 0], np.array([1, -2, 0])))
    with pytest.warns(RuntimeWarning, match="diverged at tick 1025"):
        stream.process(np.eye(2000)[0])
    stream.process([0])  # and says it once
    assert stream.diverged == 1025


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((4, 2)), r"shape \(ticks, 3\)"),
        ([[1, np.nan, 3]], r"u\[0, 1\] is NaN"),
        ({"v": np.ones((4, 3))}, "rows are given for"),
        (None, "inputs are"),
    ],
)
def test_bad_rows_leave_the_stream_as_it_was(given, message):
    stream = sf.Stream(biquad(*scipy.signal.butter(2, 0.2), 3))
    with pytest.raises(sf.InputError, match=message):
        stream.process(given)
    assert stream.ticks == 0


def test_a_nested_input_keeps_its_size():
    inner = sf.Graph(u=blocks.Input(3), y=blocks.Output()).connect("u", "y")
    assert sf.Graph(c=blocks.Constant(1), inner=inner).connect("c", "inner").check()["c.out"] == 3
    with pytest.raises(sf.InputError, match="sizes disagree"):
        sf.Graph(c=blocks.Constant([1, 2]), inner=inner).connect("c", "inner").check()


def settled(graph, parameters):
    return sf.Stream(graph).process(np.tile(parameters, (6000, 1)))[-1]


@pytest.mark.parametrize("p", [None, 0.6])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    "varying",
    [
        {"rhs": range(2)},
        {"c": [4, 0, 2]},
        {"upper": [1, 4], "rhs": [1], "lower": [1, 2, 4], "c": [1, 4]},
        {"row_upper": [2, 3], "row_lower": [3]},
    ],
    ids=lambda each: "+".join(each),
)
def test_a_varying_qp_settles_at_the_answer_of_cvxpy(varying, sense, p):
    rng = np.random.default_rng(2)
    A = rng.normal(size=(4, 5))
    data = {
        "c": 3 * rng.normal(size=5),
        "lower": [-1, -1, -1, -1, -1e20],
        "upper": [1] * 4 + [1e20],
    }
    data |= {"row_lower": [0.1, 0.2, -1, -1], "row_upper": [0.1, 0.2, 1, 1]}
    qp = sf.QuadraticProgram(sense * np.eye(5), A=A, maximize=sense < 0, **data)
    graph = sf.synthesize(qp, p, relaxation=p and 0.8, varying=varying)
    data, parameters = {key: np.clip(each, -99.0, 99) for key, each in data.items()}, []
    for key, indices in varying.items():
        values = rng.uniform(0.01, 0.1, len(indices)) * (-1 if "lower" in key else 1)
        parameters += list(values)
        for each in ("row_lower", "row_upper") if key == "rhs" else (key,):
            data[each][indices] = values
    x = cp.Variable(5)
    bounds = [data["lower"] <= x, x <= data["upper"]]
    bounds += [data["row_lower"] <= A @ x, A @ x <= data["row_upper"]]
    cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + sense * data["c"] @ x), bounds).solve("CLARABEL")
    assert_allclose(settled(graph, parameters), x.value, atol=1e-5)


@pytest.mark.parametrize("model", ["lasso", "pursuit", "cone"])
def test_other_problems_follow_their_right_sides(model):
    rng = np.random.default_rng(3)
    A, (old, b), x = rng.normal(size=(4, 7)), rng.normal(size=(2, 4)), cp.Variable(7)
    if model == "lasso":
        problem = sf.models.lasso(A, old, 0.5)
        reference = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + cp.norm1(x) / 2))
    elif model == "pursuit":
        problem = sf.models.basis_pursuit(A, old)
        reference = cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == b])
    else:
        cone = sf.nonlinearities.SecondOrderCone(4)
        problem = sf.ConeProgram(np.ones(7), A, old, row_cones=[cone], P=np.eye(7))
        slack = A @ x - b
        cost = cp.sum_squares(x) / 2 + cp.sum(x)
        reference = cp.Problem(cp.Minimize(cost), [cp.SOC(slack[0], slack[1:])])
    reference.solve("CLARABEL")
    graph = sf.synthesize(problem, varying={"rhs": range(4)})
    assert graph.analyze().converges
    assert_allclose(settled(graph, b), x.value, atol=1e-4)


def test_a_reference_moves_as_rows_or_as_a_signal():
    rng = np.random.default_rng(4)
    u, path = rng.normal(size=(2, 20, 3))
    graph = sf.Graph(u=blocks.Samples(u), r=blocks.Samples(path), D=blocks.Delay()).connect(
        "u", "D"
    )
    graph.probe("rows", "u", distance_to=path).probe("signal", "u", distance_to="r")
    trace = sf.simulate(graph.probe("x", distance_to="r"), ticks=19)
    assert_allclose(trace["rows"].mean, np.linalg.norm(u - path, axis=1))
    assert_array_equal(trace["signal"].mean, trace["rows"].mean)
    assert_allclose(trace["x"].mean[1:], np.linalg.norm(u[:-1] - path[1:], axis=1))


@pytest.mark.parametrize(
    ("varying", "message"),
    [
        ({"b": [0]}, "must map some of"),
        ({"c": [2]}, "there are 2 columns"),
        ({"c": [1, 1]}, "twice"),
        ({"rhs": [1]}, "holds 1, which is not an equality"),
        ({"rhs": [0], "row_upper": [0]}, "both in rhs"),
    ],
)
def test_bad_varying(varying, message):
    lp = sf.LinearProgram([1, 1], np.eye(2), row_lower=[1, 0], row_upper=1)
    with pytest.raises(sf.InputError, match=message):
        sf.synthesize(lp, varying=varying)


def test_a_homotopy_before_a_random_delay_runs_in_pieces():
    pursuit = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
    graph = sf.synthesize(pursuit, p=0.4, homotopy=[0.1, 0.5, 0.9])
    stream = sf.Stream(graph, seed=5)
    pieces = [stream.process(ticks=1)[0] for _ in range(10)]
    np.testing.assert_allclose(pieces[-1], sf.simulate(graph, ticks=9, seed=5).x[0], 0, 1e-14)
