import networkx as nx
import numpy as np
import pytest

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.runtime.cluster.simulated import Simulated
from tests.support import networks
from tests.support.partitioned import simulated

WORLD, PATH = networks.small_world(12), nx.path_graph(5)


@pytest.mark.parametrize("kind", networks.KINDS)
@pytest.mark.parametrize("blocks", [None, 3])
def test_the_answer_is_that_of_the_whole_problem(kind, blocks):
    network, whole = networks.KINDS[kind](WORLD)
    result = simulated(network, blocks=blocks) if blocks else sf.solve(network)
    expected = sf.solve(whole, tol=1e-9)
    assert result.status == "optimal"
    assert result.x == pytest.approx(expected.x, abs=1e-4)
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)


@pytest.mark.parametrize("topology", [nx.empty_graph(1), nx.path_graph(2), nx.star_graph(9)])
def test_any_connected_topology(topology):
    network, whole = networks.lasso(topology)
    assert simulated(network, blocks=4).x == pytest.approx(sf.solve(whole).x, abs=1e-4)


def test_an_agent_may_hold_a_bare_loss():
    local = {0: nl.SquareLoss([[1.0]], [1.0]), 4: nl.Quadratic([[3.0]], [-7.0])}
    assert sf.solve(sf.Network(PATH, local)).x == pytest.approx([2.0], abs=1e-5)


def _half_planes(gap):
    ends = ({"row_lower": gap}, {"row_upper": 0})
    return [sf.LinearProgram([0, 1], [[1, 1]], **each) for each in ends]


CONTRADICTIONS = {
    "rows": _half_planes(1),
    "rows that nearly meet": _half_planes(1e-3),
    "bounds": [nl.Box(lower=[1, 0]), nl.Box(upper=[0, 5])],
    "fixed values": [nl.Fixed([1, 2]), nl.Fixed([1, 2.01])],
    "a row and a bound": [_half_planes(3)[0], nl.Box(upper=[1, 1])],
    "a row and a ball": [_half_planes(1.5)[0], nl.L2Ball(1.0)],
    "half-spaces": [nl.HalfSpace([1, 2], 0), nl.HalfSpace([-1, -2], -1)],
    "balls": [nl.L2Ball(1.0, center=[0, 0]), nl.L2Ball(1.0, center=[1.5, 1.5])],
}


@pytest.mark.parametrize("name", CONTRADICTIONS)
@pytest.mark.parametrize("between", [None, sf.models.least_squares(np.eye(2), [3, 4])])
def test_agents_that_contradict_each_other(name, between):
    first, last = CONTRADICTIONS[name]
    network = sf.Network(PATH, [first, None, between, None, last])
    result = sf.solve(network, max_iterations=5000)
    assert result.status == "infeasible"
    blamed = [k for k in PATH if result.certificate[network.rows_of(k)].any()]
    assert set(blamed) <= {0, 4}
    assert blamed


def test_the_certificate_is_a_proof():
    y = sf.solve(sf.Network(PATH, dict(zip((0, 4), _half_planes(1), strict=True)))).certificate
    assert y == pytest.approx([1, -1])


def test_an_unbounded_network():
    local = {0: sf.LinearProgram([-1, 0]), 4: sf.LinearProgram([0, 0], [[1, -1]], row_upper=-1)}
    result = sf.solve(sf.Network(PATH, local))
    assert result.status == "unbounded"
    assert result.x[0] - result.x[1] <= -1 + 1e-5
    assert 0 < result.certificate[0] <= result.certificate[1] + 1e-9


def test_one_agent_may_bound_what_another_leaves_unbounded():
    result = sf.solve(sf.Network(PATH, {0: sf.LinearProgram([-1]), 4: nl.Box(upper=7)}))
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(7))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_other_units_change_nothing(scale):
    random = np.random.default_rng(0)
    A, b, units = (
        random.standard_normal((12, 4, 3)),
        random.standard_normal((12, 4)),
        [1, 1e4, scale],
    )
    local = list(map(sf.models.least_squares, A * units, scale * b))
    result = sf.solve(sf.Network(WORLD, local), max_iterations=500)
    expected = np.linalg.lstsq(A.reshape(-1, 3), b.ravel())[0]
    assert result.status == "optimal"
    assert result.x * units / scale == pytest.approx(expected, abs=1e-4)


def test_threads_and_workers_give_the_same_bits():
    network, _ = networks.logistic(WORLD)
    method = sf.methods.Partitioned(blocks=3, synchronous=True)
    first, second = (sf.solve(network, method, cluster=each) for each in (None, Simulated(3)))
    assert np.array_equal(first.x, second.x)
    assert first.details["edges_between_blocks"] < first.details["edges"] == 24


@pytest.mark.parametrize("kind", ["linear", "lasso"])
def test_a_warm_start_stays_at_the_solution(kind):
    network, _ = networks.KINDS[kind](WORLD)
    exact = sf.solve(network, tol=1e-10)
    seen = []
    sf.solve(network, warm_start=exact, tol=1e-30, max_iterations=1, callback=seen.append)
    assert seen[-1].x == pytest.approx(exact.x, abs=1e-7)


@pytest.mark.parametrize("blocks", [2, 3])
def test_a_checkpoint_resumes_under_any_grouping(tmp_path, blocks):
    (network, _), path = networks.linear(WORLD), tmp_path / "state.npz"
    simulated(network, blocks=2, checkpoint=path, max_iterations=160)
    resumed = simulated(network, blocks=blocks, checkpoint=path)
    assert resumed.status == "optimal"
    assert resumed.iterations < simulated(network, blocks=blocks).iterations
    with pytest.raises(sf.InputError, match="another problem"):
        simulated(networks.lasso(WORLD)[0], checkpoint=path)
