import gzip
import math
import pickle
import xml.etree.ElementTree as ET

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow.nonlinearities import custom
from tests.support.random_graphs import random_graph
from tests.support.saved_graphs import FUNCTIONS, assert_same_bits, driven

rng = np.random.default_rng(0)
A, b = rng.standard_normal((4, 6)), rng.standard_normal(4)
LP = sf.LinearProgram(np.arange(1, 7), A, row_lower=b, row_upper=b + np.arange(4), lower=0)
PROBLEMS = {
    "lp": LP,
    "qp": sf.QuadraticProgram(A.T @ A, np.ones(6), scipy.sparse.csr_array(A), row_upper=b),
    "cones": sf.ConeProgram(np.ones(6), A, b, [nl.SecondOrderCone(3), nl.SemidefiniteCone(2)]),
    "lasso": sf.models.lasso(A, b, 0.1),
    "tilted": sf.Composite(nl.Quadratic(A.T @ A, np.ones(6)), nl.Abs()),
    "transform": sf.models.basis_pursuit(sf.transforms.DCT(8, [1, 4, 5, 6]), b),
}


@pytest.fixture(params=["json", "graphml", "networkx"])
def there_and_back(request, tmp_path):
    def through_file(graph):
        graph.save(tmp_path / f"graph.{request.param}")
        return sf.Graph.load(tmp_path / f"graph.{request.param}", FUNCTIONS)

    if request.param == "networkx":
        return lambda graph: sf.Graph.from_networkx(graph.to_networkx())
    return through_file


@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_and_their_resolutions(there_and_back, seed):
    for graph in (random_graph(seed), random_graph(seed).resolve()):
        assert_same_bits(graph, there_and_back(graph))


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("options", [{}, {"p": 0.4}, {"p": 0.4, "dense_limit": 50}], ids=str)
def test_synthesised_graphs(there_and_back, name, options):
    graph = sf.synthesize(PROBLEMS[name], **options).probe("x")
    assert_same_bits(graph, there_and_back(graph))


@pytest.mark.parametrize("options", [{"blocks": 2}, {"recast": True}, {"homotopy": [0.5]}], ids=str)
def test_other_structures(there_and_back, options):
    graph = sf.synthesize(LP, 0.5, **options)
    assert_same_bits(graph, there_and_back(graph))


def test_a_solver_whose_data_is_an_input_and_probes_of_every_wiring(there_and_back):
    graph = sf.synthesize(PROBLEMS["qp"], 0.5, varying={"c": range(6)})
    graph.probe("to a signal", distance_to="parameters").probe("to a path", distance_to=A)
    graph.probe("between", "G.x", distance_to="parameters").probe("two", "G.x", "parameters")
    assert_same_bits(graph, there_and_back(graph))


def test_eliminated_signals_keep_their_names(there_and_back):
    graph = sf.synthesize(LP, 0.5).with_delays("before_m")
    first, second = (sf.simulate(each, 5) for each in (graph, there_and_back(graph)))
    assert "G" not in graph.blocks
    assert first.signal("G.x").tobytes() == second.signal("G.x").tobytes()


def test_a_tuned_graph_keeps_its_switches_and_solves_alike(there_and_back):
    graph = sf.synthesize(PROBLEMS["lasso"], tuning=sf.methods.TunedGraph(finishing=False))
    twin = there_and_back(graph)
    assert not twin.tuning.finishing
    assert sf.solve(twin).x.tobytes() == sf.solve(graph).x.tobytes()


def test_graphs_nested_twice_over_and_flattened(there_and_back):
    inner = sf.Graph(u=blocks.Input(4), add=blocks.Sum(1, 0.3), D=blocks.Delay(0.5))
    inner.connect("u", "add", "D", "add").add("y", blocks.Output(), "add")
    outer = sf.Graph(u=blocks.Input(), one=inner, two=inner.resolve(), y=blocks.Output())
    graph = driven(outer.connect("u", "one", "two", "y"))
    for each in (graph, graph.flatten()):
        assert_same_bits(each, there_and_back(each))


def test_an_unfinished_graph_can_be_finished_later(there_and_back):
    twin = there_and_back(sf.Graph(c=blocks.Constant([1, 2]), k=blocks.Gain(3)))
    assert sf.simulate(twin.connect("c", "k"), 0).signal("k").tolist() == [[3, 6]]


def test_extreme_numbers_keep_their_bits(there_and_back):
    values = np.array([-0.0, 5e-324, 1.7976931348623157e308, 0.1 + 0.2, 2.0**53 + 2])
    twin = there_and_back(sf.Graph(c=blocks.Constant(values)))
    assert twin.blocks["c"].value.tobytes() == values.tobytes()


def test_functions_of_one_name_or_none_are_told_apart(tmp_path):
    def scaling(factor):
        def scale(d):
            return factor * d

        return scale

    given = {"scale": scaling(2.0), "b1": scaling(3.0), "b2": lambda d: d + 1}
    graph = driven(*map(blocks.Map, given.values()), blocks.Map(given["scale"]))
    graph.save(tmp_path / "graph.json")
    with pytest.raises(sf.InputError, match=r"functions=.*'b1' \(in block 'b1'\), 'b2'"):
        sf.Graph.load(tmp_path / "graph.json", {"scale": given["scale"]})
    assert_same_bits(graph, sf.Graph.load(tmp_path / "graph.json", given))


def test_a_shared_function_is_compiled_once(tmp_path, monkeypatch):
    driven(*[blocks.Map(math.tanh)] * 20).save(tmp_path / "graph.json")
    links, link = [], custom._link
    monkeypatch.setattr(custom, "_link", lambda *given: links.append(link(*given)))
    sf.Graph.load(tmp_path / "graph.json", FUNCTIONS)
    assert len(links) == 1


def test_objects_of_a_users_classes_are_supplied_like_functions(tmp_path):
    class Reverse(blocks.Block):
        def affine(self, sizes):
            return [(np.eye(sizes[0])[::-1], np.zeros(sizes[0]))]

    class Abs(nl.Abs):
        pass

    given = {"Reverse": Reverse(), "Abs": Abs(0.2)}
    graph = driven(given["Reverse"], blocks.Prox(given["Abs"]))
    graph.save(tmp_path / "graph.json")
    assert_same_bits(graph, sf.Graph.load(tmp_path / "graph.json", given))


def test_a_function_that_came_through_a_pickle_goes_by_its_block(tmp_path):
    graph = pickle.loads(pickle.dumps(driven(blocks.Map(lambda d: 2 * d))))
    graph.save(tmp_path / "graph.json")
    assert_same_bits(graph, sf.Graph.load(tmp_path / "graph.json", {"b0": lambda d: 2 * d}))


def test_a_compressed_copy_loads(tmp_path):
    graph = sf.synthesize(LP, 0.5)
    graph.save(tmp_path / "graph.json")
    (tmp_path / "graph.json.gz").write_bytes(gzip.compress((tmp_path / "graph.json").read_bytes()))
    assert_same_bits(graph, sf.Graph.load(tmp_path / "graph.json.gz"))


def test_a_refused_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "graph.graphml"
    path.write_text("old")
    with pytest.raises(sf.InputError, match="GraphML cannot hold the name"):
        sf.Graph(**{"a\0": blocks.Delay()}).save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_other_programs_read_the_graphml(tmp_path):
    graph = sf.synthesize(LP, 0.5)
    graph.save(tmp_path / "graph.graphml")
    view, read = graph.to_networkx(), nx.read_graphml(tmp_path / "graph.graphml")
    assert dict(read.nodes(data="label")) == dict(view.nodes(data="label"))
    assert list(read.edges(data="size")) == list(view.edges(data="size"))
    edges = ET.parse(tmp_path / "graph.graphml").findall(".//{*}edge")
    assert len({each.get("id") for each in edges}) == view.number_of_edges()


def test_a_graph_made_in_networkx():
    view = nx.DiGraph([("one", "add"), ("add", "D"), ("D", "add")])
    parts = {"one": blocks.Constant(1), "add": blocks.Sum(1, 0.5), "D": blocks.Delay()}
    nx.set_node_attributes(view, parts, "block")
    assert sf.simulate(sf.Graph.from_networkx(view), 3).x.tolist() == [[1.75]]


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (nx.Graph(), "needs a networkx DiGraph"),
        (nx.DiGraph([("a", "b")]), "'a' must be a block"),
        (nx.DiGraph([(1, 2)]), "name must be some text"),
    ],
)
def test_what_from_networkx_refuses(view, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.Graph.from_networkx(view)
