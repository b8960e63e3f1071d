"""The compiled simulator and the passes, against plain NumPy with the same firing pattern."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import sigflow as sf
from sigflow import blocks
from sigflow.graph.reduction import reduce_loop
from sigflow.linalg.transforms import Hadamard
from sigflow.nonlinearities import Abs, Fixed, Nonnegative
from tests.support.interpreter import Interpreter
from tests.support.random_graphs import random_graph

PLACES = ("before_m", "after_m", "before_sum")
ORGANISATIONS = [each for k in (1, 2, 3) for each in itertools.combinations(PLACES, k)]
ITERATIONS = 5


def simulated(graph, signals, iterations=ITERATIONS):
    graph = graph.copy()
    for k, signal in enumerate(signals):
        graph.probe(f"watch{k}", signal)
    return sf.simulate(graph, iterations, trials=2, seed=3, workers=1)


def assert_agrees(trace, records, signals):
    for k, signal in enumerate(signals):
        expected = [record[signal] for record in records]
        assert_allclose(trace[f"watch{k}"].values[1], expected, 1e-9, 1e-9, err_msg=signal)


def assert_simulated_as_interpreted(graph, iterations=ITERATIONS):
    signals = list(graph.check())
    trace = simulated(graph, signals, iterations)
    records = Interpreter(graph).run(iterations, lambda delay: trace.fired(delay, trial=1))
    assert_agrees(trace, records, signals)
    return trace, records, signals


@pytest.mark.parametrize("seed", range(25))
def test_random_graph_before_and_after_resolution(seed):
    graph = random_graph(seed)
    trace, records, signals = assert_simulated_as_interpreted(graph)
    assert_allclose(trace.signal(signals[-1])[1], records[-1][signals[-1]], 1e-9, 1e-9)
    resolved = graph.resolve()
    assert all(len(group) == 1 for group in Interpreter(resolved).groups)
    assert_agrees(simulated(resolved, signals), records, signals)  # by their old names
    assert_simulated_as_interpreted(resolved)


@pytest.mark.parametrize("seed", range(25, 30))
def test_random_graph_nested_twice(seed):
    graph = random_graph(seed)
    signals = list(graph.check())
    outer = sf.Graph(a=sf.Graph(b=graph))
    trace = simulated(outer.flatten(), [f"a/b/{signal}" for signal in signals])
    records = Interpreter(graph).run(ITERATIONS, lambda delay: trace.fired(f"a/b/{delay}", 1))
    assert_agrees(trace, records, signals)


@pytest.mark.parametrize("seed", range(30, 40))
def test_reduced_loop_of_a_random_graph_obeys_every_block(seed):
    """Whatever c is, the signals that follow from it satisfy each affine block's equation."""
    graph = random_graph(seed, samples=False)
    loop, interpreter = reduce_loop(graph), Interpreter(graph)
    c = np.random.default_rng(seed).normal(size=len(loop.offset))
    signals = {name: loop.signal(name, c) for name in graph.check()}
    responses = {}
    for name, block in graph.blocks.items():
        if block.kind == "delay":
            outputs = {f"{name}.out": signals[interpreter.drivers[name, "in"]]}
        else:
            outputs = interpreter._evaluate(name, signals, tick=0, k=2**53)
        if name in loop.ports:
            responses[name] = outputs[f"{name}.out"]
        else:
            for signal, value in outputs.items():
                assert_allclose(signals[signal], value, atol=1e-9, err_msg=signal)
    expected = np.concatenate([[], *(responses[name] for name in loop.ports)])
    assert_allclose(loop.respond(loop.matrix @ c + loop.offset), expected, atol=1e-9)


def small_lp():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(4, 6))
    b = A @ rng.random(6)
    lower = [0, 0, 0, 0, 0, -np.inf]
    return sf.LinearProgram(
        A.T @ [1, -1, 0, 0] + [1, 2, 1, 3, 1, 0],
        A,
        row_lower=b - [0, 0, 1, 1],
        row_upper=b,
        lower=lower,
    )


@pytest.mark.parametrize("places", ORGANISATIONS, ids="+".join)
def test_each_organisation_of_the_delays(places):
    graph = sf.synthesize(small_lp(), p=0.4, homotopy=[0.3, 0.8]).with_delays(*places)
    assert_simulated_as_interpreted(graph)


@pytest.mark.parametrize("form", ["sparse", "quadratic", "transform"])
def test_a_block_too_large_to_write_out(form):
    rng = np.random.default_rng(1)
    B = Hadamard(8, rows=[1, 2, 5]) if form == "transform" else rng.normal(size=(3, 8))
    B = scipy.sparse.csr_array(B * (abs(B) > 1)) if form == "sparse" else B
    P = np.eye(8) + 0.5 if form == "quadratic" else None
    inputs = {"u": (5, Abs()), "v": Nonnegative(0.3)}
    outputs = {"a": Fixed([1, 2]), "b": (1, Nonnegative())}
    graph = sf.synthesize(sf.AsyncForm(B, inputs, outputs, quadratic=P), p=0.5, dense_limit=100)
    assert ("D_a" in graph.blocks) == (form != "transform")
    assert_simulated_as_interpreted(graph)
    assert "matrix" not in vars(graph.blocks["G"])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_long_run_past_the_refresh_of_the_products(sparse):
    rng = np.random.default_rng(2)
    Q = scipy.sparse.block_diag([np.linalg.qr(rng.normal(size=(3, 3))).Q for _ in range(7)])
    graph = sf.Graph(
        G=blocks.Orthogonal(Q if sparse else Q.toarray()),
        D=blocks.Delay(p=0.1, initial=rng.normal(size=21)),
    )
    assert_simulated_as_interpreted(graph.connect("G", "D", "G"), iterations=130)


def test_an_entry_that_changes_by_two_paths_is_still_computed_once():
    graph = sf.Graph(D=blocks.Delay(0.1, initial=np.linspace(-3, 3, 40)))
    graph.add("twice", blocks.Sum(0.7, 0.6), "D", "D").add("m", blocks.Reflection(Abs()), "twice")
    graph.add("K", blocks.Gain(np.eye(40)[::-1]), "m").connect("K", "D")
    assert_simulated_as_interpreted(graph)
