import pickle

import networkx as nx
import numpy as np
import pytest

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.linalg.transforms import DCT
from sigflow.problems.topology import Topology
from tests.support import networks

PATH = nx.path_graph("abc")
ONE, TWO = sf.LinearProgram([1], lower=0), sf.LinearProgram([1, 1], lower=0)


@pytest.mark.parametrize(
    ("topology", "local", "cause"),
    [
        ([[0, 1]], {}, "must be a networkx graph"),
        (nx.Graph(), {}, "no nodes"),
        (nx.DiGraph(["ab", "ba", "bc"]), {"a": ONE}, "directed, as from node 'b' to node 'c'"),
        (nx.Graph(["ab", "cd"]), {"a": ONE}, "node 'c' cannot reach node 'a'"),
        (nx.Graph(["ab", "cc"]), {"a": ONE}, "node 'c' cannot reach node 'a'"),
        (PATH, {"a": ONE, "c": TWO}, "node 'c' has 2 variables, but node 'a' has 1"),
        (PATH, {"a": TWO, "b": nl.Fixed([1, 2, 3])}, "node 'b' has 3 variables"),
        (PATH, {"z": ONE}, "node 'z', which is not in the topology"),
        (PATH, [ONE], "1 entries for 3 nodes"),
        (PATH, ONE, "must map each node"),
        (PATH, {"b": np.eye(2)}, "node 'b' must hold a problem"),
        (PATH, {"b": nl.Abs()}, "give it as size"),
        (PATH, {"b": sf.models.basis_pursuit(DCT(4), np.ones(4))}, "node 'b': .*fast transform"),
        (PATH, {"b": sf.PartitionedProblem(ONE, [print])}, "node 'b': a PartitionedProblem"),
        (PATH, {"a": ONE, "b": sf.LinearProgram([1], maximize=True)}, "'b' maximises, but .*'a'"),
    ],
)
def test_bad_networks_are_refused_by_node(topology, local, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.Network(topology, local)


def test_loops_and_parallel_edges_count_for_nothing():
    topology = Topology(nx.MultiGraph(["ab", "ab", "bb", "bc"]))
    assert (topology.senders.tolist(), topology.receivers.tolist()) == ([1, 0, 2, 1], [0, 1, 1, 2])


def test_later_changes_to_the_topology_do_not_reach_the_network():
    topology = nx.path_graph(3)
    network = sf.Network(topology, {0: ONE})
    topology.add_edge(2, 3)
    assert repr(pickle.loads(pickle.dumps(network))) == "<Network: 3 agents, 2 edges, 1 variables>"


def test_groups_are_even_and_cut_few_edges():
    grid = nx.grid_2d_graph(20, 20)
    shuffled = nx.Graph()
    shuffled.add_nodes_from(map(tuple, np.random.default_rng(0).permutation(list(grid))))
    shuffled.add_edges_from(grid.edges)
    topology = Topology(shuffled)
    groups = topology.groups(4, np.ones(400, np.int64))
    assert np.bincount(groups).max() <= 105
    assert (groups[topology.senders] != groups[topology.receivers]).sum() / 2 <= 55  # at best 40


@pytest.mark.parametrize("graph", [nx.cycle_graph(200), nx.barbell_graph(10, 1), nx.star_graph(9)])
def test_the_spectral_gap(graph):
    gap = np.sort(nx.normalized_laplacian_spectrum(graph))[1]
    assert gap * (1 - 1e-9) <= Topology(graph).spectral_gap() < 1.5 * gap


def test_the_duals_are_each_agents_own():
    local = {"a": sf.LinearProgram([1, 2], lower=0), "c": sf.LinearProgram([0, 0], [[1, 1]])}
    local["c"] = local["c"].replace(row_lower=1)
    network = sf.Network(PATH, local)
    assert [network.rows_of(node) for node in "abc"] == [[1, 2], [], [0]]
    assert sf.solve(network).y == pytest.approx([1, 0, 1], abs=1e-4)


def test_any_method_may_solve_the_pooled_problem():
    network, whole = networks.quadratic(PATH)
    assert sf.solve(network, "graph").objective == pytest.approx(sf.solve(whole).objective)
