"""Building graphs, and the errors that name what is wrong with one."""

import pickle
import re

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow.linalg.transforms import Hadamard
from sigflow.nonlinearities import Abs, Fixed
from tests.support.interpreter import cayley, dense


def refused(*phrases):
    return pytest.raises(sf.InputError, match=".*".join(map(re.escape, phrases)))


def parts():
    return sf.Graph(
        G=blocks.Scattering(np.ones((1, 3)), outputs="b"),
        cost=blocks.Reflection(Abs()),
        data=blocks.Reflection(Fixed(1), output=True),
        D=blocks.Delay(0.5),
    )


def wired():
    return parts().connect("G.x", "cost", "D", "G.x").connect("G.b", "data", "G.b")


def test_sizes_spread_along_the_wires():
    assert wired().check() == {"G.x": 3, "G.b": 1, "cost.out": 3, "data.out": 1, "D.out": 3}


def test_unconnected_inputs_are_named():
    with refused("nothing is connected", "G.b, data.in"):
        parts().connect("G.x", "cost", "D", "G.x").check()


def test_a_second_driver_is_refused_and_the_path_is_undone():
    graph = parts().connect("G.x", "cost")
    with refused("cost.in is driven twice", "G.x", "D.out"):
        graph.connect("G.b", "data", "D", "cost")
    assert graph.to_networkx().number_of_edges() == 1


def test_sizes_that_disagree_name_both_ports():
    with refused("sizes disagree", "G.x takes 3", "data.out gives 1"):
        parts().connect("G.x", "cost", "D", "G.b").connect("G.b", "data", "G.x").check()
    graph = sf.Graph(u=blocks.Constant([1, 2, 3]), A=blocks.Gain(np.eye(2))).connect("u", "A")
    with refused("u.out gives 3", "A.in takes 2"):
        graph.check()


def test_parts_that_exceed_the_whole_are_refused():
    graph = sf.Graph(u=blocks.Constant([1, 2]), s=blocks.Split(a=3, b=None)).connect("u", "s")
    with refused("u.out gives 2", "s.in takes 3"):
        graph.check()


def test_a_size_that_nothing_tells():
    assert sf.Graph(D=blocks.Delay()).connect("D", "D").check() == {"D.out": 1}
    graph = sf.Graph(u=blocks.Constant([1, 2, 3]), s=blocks.Split("a", "b")).connect("u", "s")
    with refused("size of s.a"):
        graph.check()


def test_a_size_outlives_the_block_that_told_it():
    graph = sf.Graph(m=blocks.Reflection(Abs()), D=blocks.Delay(size=4), a=blocks.Anchor())
    moved = graph.connect("m", "D", "a", "m").with_delays("before_m", p=0.5)
    assert sf.simulate(moved, 1).x.shape == (1, 4)


def test_a_nonlinear_loop_with_no_delay_is_listed():
    graph = parts().connect("G.x", "cost", "G.x").connect("G.b", "data", "G.b").connect("cost", "D")
    with refused("cost.out → G.x, G.x → cost.in", "no delay", "'cost' is nonlinear"):
        sf.simulate(graph)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (("G", "cost"), "several outputs; choose from G.x, G.b"),
        (("G.y", "cost"), "no output 'y'"),
        (("G.x", "cost.y", "D"), "no input 'y'"),
        (("G.x", "cots"), "did you mean 'cost'"),
        (("G.x", 3), "name a port"),
        (("G.x",), "a source and a target"),
    ],
)
def test_bad_paths(path, message):
    with refused(message):
        parts().connect(*path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: parts().add("G", blocks.Delay()), "already has a block named 'G'"),
        (lambda: parts().add("a.b", blocks.Delay()), "no dot"),
        (lambda: sf.Graph(m=Abs()), "Reflection"),
        (lambda: parts().add("E", blocks.Delay(), "D", "D"), "2 signals for 1 inputs"),
        (lambda: blocks.Delay(p=0), "p must be above 0"),
        (lambda: blocks.Delay(p=[0.5, np.nan]), "p[1] is NaN"),
        (lambda: blocks.Delay(relaxation=2), "relaxation"),
        (lambda: blocks.Delay([0.5, 1], initial=[1, 2, 3]), "p has 2, initial has 3"),
        (lambda: blocks.Orthogonal([[1, 1], [0, 1]]), "not orthogonal"),
        (lambda: blocks.Orthogonal(np.eye(3)[:2]), "square"),
        (lambda: blocks.Scattering(np.eye(2), {"x": 1}), "1 entries in all, but need 2"),
        (lambda: blocks.Scattering(np.eye(2), "x", "x"), "both an input and an output"),
        (lambda: blocks.Split(a=[0, 1], b=[1]), "each of 0, …, 2 once"),
        (lambda: blocks.Reflection(abs), "Map takes a plain function"),
        (lambda: blocks.Consensus(["a", "b"], {"a": -1}), "positive"),
        (lambda: blocks.Gain([[1, 2], [3]]), "gain must be"),
        (lambda: blocks.Sum(3), "a weight for each input"),
        (lambda: blocks.Probe(distance_to=0, objective=Abs()), "not both"),
    ],
)
def test_bad_blocks(make, message):
    with refused(message):
        make()


@pytest.mark.parametrize("shape", [(2, 5), (5, 2), (0, 2), (2, 0)])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_G_is_the_cayley_transform(shape, form):
    B = np.random.default_rng(0).normal(size=shape)
    assert_allclose(blocks.Scattering(form(B)).matrix, cayley(B), atol=1e-13)


def test_G_stays_orthogonal_for_a_badly_scaled_B():
    B = np.random.default_rng(0).normal(size=(4, 6)) * np.logspace(-6, 7, 6)
    G = blocks.Scattering(B).matrix
    assert_allclose(G.T @ G, np.eye(10), atol=1e-13)


def test_G_is_R_for_an_orthogonal_B():
    H, zero = dense(Hadamard(4)), np.zeros((4, 4))
    R = np.block([[zero, -H.T], [H, zero]])
    assert_allclose(blocks.Scattering(Hadamard(4)).matrix, R, atol=1e-14)


def test_networkx_view_is_a_copy_with_ports_and_sizes():
    graph = wired()
    view = graph.to_networkx()
    assert dict(view.nodes(data="kind")) == {
        "G": "scattering",
        "cost": "nonlinearity",
        "data": "nonlinearity",
        "D": "delay",
    }
    assert view["D"]["G"][0] == {"source_port": "out", "target_port": "x", "size": 3}
    view.clear()
    assert graph.to_networkx().number_of_edges() == 5


def accumulator():
    inner = sf.Graph(u=blocks.Input(), add=blocks.Sum(), D=blocks.Delay(), y=blocks.Output())
    return inner.connect("u", "add", "D", "add").connect("add", "y")


def test_one_graph_nested_twice_has_two_states():
    graph = sf.Graph(u=blocks.Samples([1.0]), first=accumulator(), second=accumulator())
    graph.connect("u", "first", "second").probe("ramp", "second.y")
    trace = sf.simulate(graph, iterations=4)
    assert_array_equal(trace["ramp"].mean.ravel(), [1, 2, 3, 4, 5])
    assert trace.signal("first/D").item() == 1
    assert {size for *_, size in graph.to_networkx().edges(data="size")} == {1}


def test_a_loop_may_close_through_a_nested_graph():
    halve = sf.Graph(u=blocks.Input(), gain=blocks.Gain(0.5), y=blocks.Output())
    wire = sf.Graph(u=blocks.Input(), y=blocks.Output()).connect("u", "y")
    graph = sf.Graph(e=blocks.Constant([3, 1]), add=blocks.Sum(), wire=wire)
    graph.add("halve", halve.connect("u", "gain", "y")).connect("e", "add", "halve", "wire", "add")
    assert_allclose(sf.simulate(graph, iterations=0).signal("wire"), [[3, 1]])


def test_faults_in_and_around_a_nested_graph_are_named():
    with refused("nothing is connected", "inner/u"):
        sf.Graph(inner=accumulator()).check()
    with refused("'u' is an Input"):
        sf.simulate(accumulator())


def test_copies_and_pickles_are_independent_and_run_alike():
    graph = wired()
    for twin in graph.copy(), pickle.loads(pickle.dumps(graph)):
        assert_array_equal(sf.simulate(twin.probe("x"), 9).x, sf.simulate(graph, 9).x)
    assert "x" not in graph.blocks


def test_the_solution_can_be_named():
    graph = wired()
    graph.solution = "G.b"
    trace = sf.simulate(graph.resolve(), 3)
    assert graph.solution == "G.b"
    assert_allclose(trace.x, sf.simulate(wired(), 3).signal("G.b"))
