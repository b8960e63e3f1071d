"""The C of a graph against the simulator."""

import networkx as nx
import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow.nonlinearities.cones.product import ConeProduct
from tests.support import nonsymmetric, saved_graphs
from tests.support.compiled import Built, needs_compiler
from tests.support.random_graphs import random_graph

pytestmark = needs_compiler
TICKS, SEED = 40, 5


def exposed(graph, instead=lambda block: block):
    """The graph with an Output on every signal."""
    graph = graph.flatten()
    view = graph.to_networkx()
    for node in view.nodes.values():
        node["block"] = instead(node["block"])
    graph = sf.Graph.from_networkx(view)
    inputs = {name for name, each in graph.blocks.items() if isinstance(each, blocks.Input)}
    for number, signal in enumerate(graph.check()):
        if signal.partition(".")[0] not in inputs:
            graph.add(f"y{number}", blocks.Output(), signal)
    return graph


def fed(graph, seed):
    """The graph with an input, noise, and a link on a loop."""
    rng = np.random.default_rng(seed)
    signal, size = list(graph.check().items())[-1]
    link = blocks.Link(0.3, (1, 1 + seed % 3), relaxation=[1, 0.7][seed % 2], initial=0.3)
    graph.add("u", blocks.Input(size)).add("add", blocks.Sum(1, 0.3, -0.6), "u", signal)
    graph.add("link", link).add("noise", blocks.Noise(rng.random(size)))
    return graph.connect("add", "noise", "link", "add")


def built_in(block):
    return blocks.Prox(nl.Huber(0.3), 2.0) if isinstance(block, blocks.Map) else block


def piecewise_linear(block):
    is_ball = isinstance(getattr(block, "function", None), nl.L2Ball)
    return blocks.Reflection(nl.ElasticNet(0.1, 0.4)) if is_ball else built_in(block)


def rows_for(graph):
    sizes = [size for signal, size in graph.check().items() if signal == "u.out"]
    return np.random.default_rng(0).uniform(-1, 1, (TICKS, sum(sizes)))


def simulated(graph, rows):
    stream = sf.Stream(graph, SEED)
    found = stream.process(rows) if rows.size else stream.process(ticks=len(rows))
    return found if isinstance(found, dict) else {"x": found}, sum(stream.overflows.values())


def assert_close(built, name, tolerance):
    graph = built.exports[name][0]
    rows = rows_for(graph)
    expected = np.hstack(list(simulated(graph, rows)[0].values()))
    assert np.ptp(expected) > 0
    scale = 1 + np.abs(expected).max(axis=1, keepdims=True)
    np.testing.assert_allclose(built.steps(name, rows)[0] / scale, expected / scale, 0, tolerance)


def assert_same_bits(built, name):
    """Returns the number of overflows."""
    graph = built.exports[name][0]
    rows, unit = rows_for(graph), 1.0
    if rows.size:
        unit = 2.0 ** -built.constant(name, "IN_U_FRACTION")
        rows = np.trunc(rows / unit)
    expected, overflows = simulated(graph, rows * unit)
    fractions = {port: built.constant(name, f"OUT_{port.upper()}_FRACTION") for port in expected}
    integers = np.hstack([np.ldexp(expected[port], fractions[port]) for port in expected])
    found, counted = built.steps(name, rows)
    assert np.ptp(integers) > 0
    np.testing.assert_array_equal(found, integers)
    assert counted == overflows
    return overflows


def sorted_by(attempt):
    """The example blocks that the attempt takes, and the labels of those that it refuses."""
    taken, refused = [], []
    cones = [nl.SecondOrderCone(2), nl.NonnegativeCone(1), nl.RotatedCone(3), nl.SecondOrderCone(3)]
    product = ConeProduct(cones).placed(cost=np.arange(9) / 20, apex=np.arange(9) / -30)
    more = [
        blocks.Prox(product),
        blocks.Delay(initial=0.5, ticks=4),
        blocks.Gain(sf.transforms.DCT(5, [4, 1], [1, -1, 1, 1, -1]), transposed=True),
        blocks.Gain(sf.transforms.DCT(1)),
        blocks.Gain(sf.transforms.DCT(60)),
        blocks.Gain(sf.transforms.DCT(63, inverse=True)),
        blocks.Gain(sf.transforms.Hadamard(4, [3, 1]), transposed=True),
        blocks.Quantize(sf.FixedPoint(3, 3, rounding="zero")),
    ]
    for member in saved_graphs.examples() + more:
        if isinstance(member, blocks.Probe | blocks.Output | blocks.Input):
            continue
        if "Rounded" in repr([member, *getattr(member, "blocks", {}).values()]):
            continue
        try:
            attempt(exposed(saved_graphs.driven(member)))
            taken.append(member)
        except sf.InputError as error:
            assert "block 'b0'" in str(error)  # noqa: PT017
            refused.append(str(error))
    return taken, refused


def test_every_block_and_nonlinearity(tmp_path):
    taken, refused = sorted_by(lambda graph: sf.export_c(graph, tmp_path))
    assert sum("Python function" in each for each in refused) == 6
    assert sum("eigenvalues" in each for each in refused) == len(refused) - 6
    built, graph = Built(tmp_path), exposed(saved_graphs.driven(*taken))
    double, single = (built.add(graph, dtype=each, seed=SEED) for each in ("float64", "float32"))
    assert_close(built, double, 1e-13)
    assert_close(built, single, 1e-6)


def test_every_block_in_fixed_point(tmp_path):
    word = sf.FixedPoint(16)
    taken, refused = sorted_by(lambda graph: sf.export_c(graph.quantize(word, ticks=2), tmp_path))
    assert all("no form in fixed point" in each or "Python function" in each for each in refused)
    built, graph = Built(tmp_path), exposed(saved_graphs.driven(*taken))
    quantized = graph.quantize(sf.FixedPoint(24), ticks=TICKS, seed=SEED)
    assert_same_bits(built, built.add(quantized, seed=SEED))
    exact, rounded = (simulated(each, rows_for(graph))[0] for each in (graph, quantized))
    for port in exact:
        np.testing.assert_allclose(rounded[port], exact[port], 0, 1e-4, err_msg=port)


def test_random_graphs(tmp_path):
    built = Built(tmp_path)
    graphs = [exposed(fed(random_graph(seed), seed), built_in) for seed in range(12)]
    for name in [built.add(graph, seed=SEED) for graph in graphs]:
        assert_close(built, name, 1e-11)


def test_random_graphs_in_fixed_point_agree_to_the_bit(tmp_path):
    built, names = Built(tmp_path), []
    for seed in range(12):
        rounding, overflow = ["nearest", "floor", "zero"][seed % 3], ["saturate", "wrap"][seed % 2]
        bits = [8, 12, 16, 32][seed // 3]
        fraction = bits - 2 if seed % 4 < 2 else None  # too little range, or enough
        word = sf.FixedPoint(bits, fraction, rounding=rounding, overflow=overflow)
        graph = exposed(fed(random_graph(20 + seed), seed), piecewise_linear)
        names.append(built.add(graph.quantize(word, ticks=TICKS), seed=SEED))
    overflows = [assert_same_bits(built, name) for name in names]
    assert min(overflows[0::4] + overflows[1::4]) > 0


def test_solver_graphs_with_no_output_give_x(tmp_path):
    rng, built = np.random.default_rng(0), Built(tmp_path)
    A = rng.normal(size=(4, 9))
    pursuit = sf.models.basis_pursuit(A, A[:, 0])
    asynchronous = sf.synthesize(pursuit, p=0.4, homotopy=[0.1, 0.5, 0.9])
    floating = [built.add(each, seed=SEED) for each in (asynchronous, sf.synthesize(pursuit))]
    fixed = built.add(asynchronous.quantize(sf.FixedPoint(16), ticks=100), seed=SEED)
    for name in floating:
        assert_close(built, name, 1e-12)
    assert_same_bits(built, fixed)


def test_sparse_matrices_stay_sparse(tmp_path):
    n, built = 400, Built(tmp_path)
    B = scipy.sparse.diags_array([1.0, -2.0], offsets=[0, 1], shape=(n - 1, n)).tocsr()
    P = scipy.sparse.diags_array(np.linspace(0, 1, n))
    graph = sf.Graph(u=blocks.Input(n), B=blocks.Gain(B), G=blocks.Scattering(B, quadratic=P))
    name = built.add(exposed(graph.connect("u", "B", "G.z").connect("u", "G.x")))
    assert built.exports[name][1].flash < 100 * n
    assert_close(built, name, 1e-12)


def test_a_network(tmp_path):
    rng, built = np.random.default_rng(0), Built(tmp_path)
    local = {k: sf.models.lasso(rng.normal(size=(4, 3)), rng.normal(size=4), 0.3) for k in range(5)}
    network, link = sf.Network(nx.cycle_graph(5), local), blocks.Link(0.3, (1, 2))
    lossy = sf.synthesize(network, link=link)
    sleepy = sf.synthesize(network, p=0.7, link=link, silent={2: (3, 9)})
    quantized = lossy.quantize(sf.FixedPoint(20), ticks=TICKS)
    floating, fixed = built.add(sleepy, seed=SEED), built.add(quantized, seed=SEED)
    assert_close(built, floating, 1e-12)
    assert_same_bits(built, fixed)
    exact, rounded = (simulated(each, rows_for(lossy))[0]["x"] for each in (lossy, quantized))
    np.testing.assert_allclose(rounded, exact, 0, 1e-3)


def test_exponential_and_power_cones_at_any_scale(tmp_path):
    built, product = Built(tmp_path), ConeProduct(nonsymmetric.CONES * 2)
    graph = sf.Graph(u=blocks.Input(24), K=blocks.Prox(product), x=blocks.Output())
    graph.connect("u", "K", "x")
    points = nonsymmetric.wild_points(np.random.default_rng(0), 900, decades=8)[:800]
    expected = np.reshape([product.nearest(row) for row in points.reshape(-1, 24)], (-1, 3))
    sizes = np.abs(points).max(axis=1, keepdims=True)
    names = [built.add(graph, dtype=each) for each in ("float64", "float32")]
    for name, tolerance in zip(names, (1e-13, 2e-6), strict=True):
        found = built.steps(name, points.reshape(-1, 24))[0].reshape(-1, 3)
        np.testing.assert_allclose(found / sizes, expected / sizes, 0, tolerance)
