import pickle

import networkx as nx
import numpy as np
import pytest

import sigflow as sf
from sigflow.blocks import Link, Noise, Quantize
from tests.support import networks

WORLD = networks.small_world(12)
NET, WHOLE = networks.least_squares(WORLD)
X = sf.solve(WHOLE, tol=1e-12).x


def run(ticks=400, network=NET, trials=1, **options):
    return sf.simulate(sf.synthesize(network, **options), iterations=ticks, trials=trials)


def test_it_is_the_relaxed_admm_of_the_textbook():
    random, rho, eta = np.random.default_rng(0), 1.3, 0.7
    topology = nx.Graph(["ca", "ab", "bd", "ad"])
    data = {i: (random.standard_normal((4, 2)), random.standard_normal(4)) for i in topology}
    d = {(i, j): np.zeros(2) for i in topology for j in topology[i]}
    for _ in range(6):
        x = {
            i: np.linalg.solve(
                A.T @ A + rho * topology.degree[i] * np.eye(2),
                A.T @ b + rho * sum(d[i, j] for j in topology[i]),
            )
            for i, (A, b) in data.items()
        }
        d = {(i, j): (1 - eta) * d[i, j] + eta * (2 * x[j] - d[j, i]) for i, j in d}
    network = sf.Network(topology, {i: sf.models.least_squares(*data[i]) for i in "abcd"})
    trace = run(5, network, impedance=rho, relaxation=eta)
    assert trace.agents[0] == pytest.approx(np.array([x[i] for i in topology]), abs=1e-12)
    assert trace.x == pytest.approx(trace.agents.mean(axis=1))


@pytest.mark.parametrize("kind", networks.KINDS)
def test_every_agent_finds_the_solution_over_bad_links(kind):
    network, whole = networks.KINDS[kind](WORLD)
    graph = sf.synthesize(network, p=0.8, link=Link(loss=0.3, latency=(1, 3)))
    trace = sf.simulate(graph, iterations=8000, trials=2)
    assert len(graph.blocks) <= 6
    assert trace.agents.shape == (2, 12, network.shape[1])
    assert np.abs(trace.agents - sf.solve(whole, tol=1e-10).x).max() < 1e-4


def test_it_is_an_ordinary_graph(tmp_path):
    graph = sf.synthesize(networks.lasso(WORLD)[0], p=0.5, link=Link(loss=0.3), optimum=X)
    traces = [sf.simulate(each, 30, 3) for each in (graph, pickle.loads(pickle.dumps(graph)))]
    assert np.array_equal(traces[0].agents, pickle.loads(pickle.dumps(traces[1])).agents)
    assert np.array_equal(traces[0].agents, sf.simulate(graph, 30, 3, workers=1).agents)
    assert not np.array_equal(*traces[0].agents[:2])
    assert graph.analyze().lipschitz <= 1
    graph.save(tmp_path / "graph.json")
    loaded = sf.simulate(sf.Graph.load(tmp_path / "graph.json"), 30, 3)
    assert np.array_equal(traces[0].agents, loaded.agents)
    graph.draw(tmp_path / "graph.svg")


def test_the_measures():
    word = sf.FixedPoint(bits=12, fraction=8)
    trace = run(link=[Quantize(word), Link(loss=0.3)], optimum=X)
    x = trace.agents[0]
    assert trace["distance"].mean[-1] == pytest.approx(np.linalg.norm(x - X, axis=1).max())
    spread = np.linalg.norm(x - x.mean(axis=0), axis=1).max()
    assert trace["disagreement"].mean[-1] == pytest.approx(spread)
    assert 1e-5 < trace["distance"].mean[-1] < 10 * word.step
    assert trace["messages"].mean.tolist() == [48 * tick for tick in range(401)]
    assert trace["bits"].mean[-1] == 400 * 48 * 3 * 12
    line = sf.plots.convergence(trace, "distance", against="bits").axes[0].lines[0]
    assert np.array_equal(line.get_xdata(), trace["bits"].mean)


def test_each_link_has_its_own_rates():
    coarse = Quantize(sf.FixedPoint(bits=8, fraction=2))
    link = {(0, 1): Link(loss=0.5, burst=4), (1, 2): [coarse, Link(latency=7)], (2, 1): Noise(0.1)}
    network, _ = networks.least_squares(nx.path_graph(4))
    trace = run(4000, network, link=link, optimum=np.zeros(3))
    # The arcs are 1→0, 0→1, 2→1, 1→2, 3→2 and 2→3.
    delivered = trace.signal("link.delivered")[0]
    assert delivered[:2] == pytest.approx([2000, 2000], rel=0.15)
    assert delivered[2:].tolist() == [4000, 3994, 4000, 4000]
    assert trace["bits"].mean[-1] == 4000 * 3 * (5 * 64 + 8)
    is_rounded = (trace.signal("join").reshape(6, 3) % 0.25 == 0).all(axis=1)
    assert np.flatnonzero(is_rounded).tolist() == [3]
    is_noisy = (trace.signal("noise") != trace.signal("join")).reshape(6, 3).any(axis=1)
    assert np.flatnonzero(is_noisy).tolist() == [2]


def test_a_function_gives_each_arc_its_link():
    network, _ = networks.least_squares(nx.path_graph(3))
    trace = run(10, network, link=lambda sender, receiver: Link(latency=1 + sender))
    assert trace.signal("link.delivered").tolist() == [[9, 10, 8, 9]]


def test_an_agent_wakes_for_all_its_neighbours_at_once():
    network, _ = networks.least_squares(nx.star_graph(3))
    sent = run(4000, network, p={0: 0.25, 1: 0.5}).signal("link.sent")[0]
    assert sent == pytest.approx([2000, 4000, 4000, 1000, 1000, 1000], rel=0.1)
    assert sent[3] == sent[4] == sent[5]


def test_a_silent_agent_stands_still_and_then_catches_up():
    options = {"silent": {3: [(5, 100), (90, 200)], 4: (0, 1)}, "link": Link(loss=0.2)}
    assert np.array_equal(run(5, **options).agents[0, 3], run(200, **options).agents[0, 3])
    assert not np.array_equal(run(4, **options).agents[0, 3], run(5, **options).agents[0, 3])
    assert not np.array_equal(run(200, **options).agents[0, 3], run(202, **options).agents[0, 3])
    assert np.abs(run(600, **options).agents - X).max() < 1e-6


def test_an_agent_may_never_return():
    early, late = (run(ticks, silent={3: (5, None)}).agents[0] for ticks in (5, 300))
    assert np.array_equal(early[3], late[3])
    assert not np.array_equal(early[4], late[4])


def test_a_missing_measure_tells_how_to_get_it():
    with pytest.raises(sf.InputError, match="given the optimum"):
        run(1)["bits"]


@pytest.mark.parametrize("topology", [WORLD, nx.cycle_graph(40), nx.star_graph(20)])
@pytest.mark.parametrize("kind", ["least_squares", "logistic"])
def test_the_default_impedance_is_good(topology, kind):
    network, whole = networks.KINDS[kind](topology)
    x, default = sf.solve(whole, tol=1e-12).x, sf.synthesize(network).blocks["agents"].impedance

    def ticks(factor):
        trace = run(3000, network, impedance=factor * default, optimum=x)
        return np.count_nonzero(trace["distance"].mean > 1e-5)

    assert ticks(1) <= 2 * min(map(ticks, [0.1, 0.3, 3, 10]))


def test_the_drawing_has_each_agents_error(tmp_path):
    trace = run(10)
    figure = sf.plots.network(NET, trace, X, tmp_path / "net.png")
    errors = np.linalg.norm(trace.agents[0] - X, axis=1)
    assert np.allclose(figure.axes[0].collections[1].get_array(), errors)
    assert len(figure.axes[0].collections[0].get_segments()) == 24
    with pytest.raises(sf.InputError, match="positions lacks node 1"):
        sf.plots.network(NET, trace, positions={0: (0, 0)})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"link": 0.3}, "link must be a Link"),
        ({"link": [Link(), Link()]}, "one of each"),
        ({"link": Link(packets=2)}, "one packet"),
        ({"link": {(0, 99): Link()}}, r"\(0, 99\), which is not an edge"),
        ({"impedance": 0}, "impedance must be above 0"),
        ({"impedance": [1, 2]}, "impedance has 2 entries"),
        ({"link": {(0, 1): 0.3}}, r"the link of \(., .\) must be a Link"),
        ({"p": {2: 1.5}}, "not 1.5 at node 2"),
        ({"p": 0}, "p must be above 0"),
        ({"p": {"z": 0.5}}, "node 'z' is not in the topology"),
        ({"silent": {0: 5}}, r"silent\[0\] must be the ticks"),
        ({"silent": {0: (5, 2)}}, "the stop of"),
        ({"silent": [0]}, "silent must map"),
        ({"optimum": [1, 2]}, "optimum has 2 entries"),
        ({"blocks": 2}, "blocks does not apply to a Network"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.synthesize(NET, **options)


def test_other_problems_have_no_links_or_agents():
    with pytest.raises(sf.InputError, match="link needs a Network"):
        sf.synthesize(WHOLE, link=Link())
    with pytest.raises(sf.InputError, match="no agents"):
        _ = sf.simulate(sf.synthesize(WHOLE), 1).agents


def test_solve_wants_the_network_and_not_its_graph():
    with pytest.raises(sf.InputError, match="give solve the Network itself"):
        sf.solve(sf.synthesize(NET))
