"""Links, noise, rounding and long delays, against closed forms, NumPy and SciPy."""

import pickle
import re

import numpy as np
import pytest
import scipy.signal
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow._jit.generator import Generator
from sigflow.graph.emission import circuit_of
from sigflow.graph.passes.settling import unit_delays
from sigflow.nonlinearities import Abs, Fixed


def through(block, u, *signals, **options):
    """The block's outputs for these rows, as trials × ticks × entries."""
    graph = sf.Graph(u=blocks.Samples(u), b=block).connect("u", "b")
    graph.probe("y", *(signals or ["b"]))
    return sf.simulate(graph, ticks=len(u) - 1, **options)["y"].values


def stamps(link, ticks, size=1, **options):
    """For each tick, 1 + the tick at which the held packet was sent."""
    return through(link, np.outer(np.arange(1, ticks + 1), np.ones(size)), **options)


def ring(*stages):
    graph = sf.Graph(**{f"b{k}": block for k, block in enumerate(stages)})
    return graph.connect(*graph.blocks, "b0")


@pytest.mark.parametrize("k", [1, 2, 7])
@pytest.mark.parametrize(
    "kind", [lambda k: blocks.Delay(ticks=k), lambda k: blocks.Link(latency=k)]
)
def test_a_comb_filter_agrees_with_lfilter(kind, k):
    u = np.random.default_rng(0).normal(size=(60, 2))
    graph = sf.Graph(u=blocks.Samples(u), y=blocks.Sum(1, 0.8), D=kind(k))
    graph.connect("u", "y", "D", "y").probe("out", "y")
    expected = scipy.signal.lfilter([1], [1, *[0] * (k - 1), -0.8], u, axis=0)
    for each in graph, graph._with(unit_delays(graph._wiring)):
        assert_allclose(sf.simulate(each, ticks=59)["out"].mean, expected, atol=1e-12)
    assert f"size {0.8 ** (1 / k):.4g}, so it converges" in graph.analyze().verdict


def test_a_long_random_delay_is_a_chain_and_so_are_its_poles():
    u = np.random.default_rng(0).normal(size=(40, 3))
    graph = sf.Graph(u=blocks.Samples(u), D=blocks.Delay(0.5, 0.7, [1, 2, 3], ticks=4))
    graph.connect("u", "D").probe("y", "D")
    chain = graph._with(unit_delays(graph._wiring))
    assert_array_equal(*(sf.simulate(each, ticks=40)["y"].mean for each in (graph, chain)))
    loop = ring(
        blocks.Gain([[1, 2], [-1, 0]]), blocks.Delay(1, 0.6, ticks=3), blocks.Delay(ticks=2)
    )
    assert loop.analyze().verdict == loop._with(unit_delays(loop._wiring)).analyze().verdict


def test_packets_are_lost_whole_and_each_at_its_own_rate():
    loss, ticks = np.array([0, 0.1, 0.7]), 20_000
    held = stamps(blocks.Link(loss, packets=[2, 3, 1]), ticks, 6)[0]
    assert_array_equal(held[:, [0, 2, 2]], held[:, [1, 3, 4]])
    lost = np.diff(held[:, [0, 2, 5]], axis=0) == 0
    assert (abs(lost.mean(axis=0) - loss) <= 4 * np.sqrt(loss * (1 - loss) / ticks)).all()
    assert abs(np.corrcoef(lost[:, 1], lost[:, 2])[0, 1]) < 4 / np.sqrt(ticks)
    assert abs(np.corrcoef(lost[1:, 2], lost[:-1, 2])[0, 1]) < 4 / np.sqrt(ticks)


def test_bursts_have_their_mean_length_and_keep_the_loss():
    lost = np.diff(stamps(blocks.Link(0.3, burst=8), 200_000).ravel()) == 0
    assert lost.mean() == pytest.approx(0.3, abs=0.015)
    assert lost.sum() / (np.diff(lost.astype(int)) == 1).sum() == pytest.approx(8, rel=0.05)


def test_a_random_latency_gives_the_age_of_its_closed_form():
    held = stamps(blocks.Link(0.2, (2, 5)), 100_000).ravel()
    assert (np.diff(held) >= 0).all()
    age = (np.arange(len(held)) + 1 - held)[50:]
    arrived = 0.8 * np.clip((np.arange(1, 8) - 1) / 4, 0, 1)  # a packet that was sent so long ago
    older = [(age > each).mean() for each in range(1, 8)]
    assert_allclose(older, np.cumprod(1 - arrived), atol=0.01)


@pytest.mark.parametrize("latency", [1, 3, ([1, 2], [4, 2])], ids=str)
@pytest.mark.parametrize("slow", [False, True], ids=["every entry", "changes only"])
def test_a_gated_relaxed_link_agrees_with_a_list_of_packets(latency, slow):
    rng, loss = np.random.default_rng(0), [0.3, 0.5]
    u, gate = rng.normal(size=(200, 4)), rng.random((200, 2)) < 0.7
    link = blocks.Link(loss, latency, relaxation=0.6, initial=2, packets=2, gated=True)
    graph = sf.Graph(u=blocks.Samples(u), gate=blocks.Samples(gate)).add("L", link, "u", "gate")
    graph.add("twice", blocks.Gain(2), "L").add("D", blocks.Delay(), "twice")
    graph.add("other", blocks.Delay(0.5 if slow else 1), "u")
    trace = sf.simulate(graph.probe("y", "L", "L.sent", "L.delivered", "D"), ticks=199, trials=2)

    draws = Generator(0, circuit_of(graph._wiring).links[0].stream(1))
    least, most = (np.broadcast_to(each, 2) for each in link.latency)
    held, sent, delivered, newest, flying = np.full((2, 2), 2.0), [0, 0], [0, 0], [-1, -1], []
    before = np.zeros(4)
    for tick, row in enumerate(trace["y"].values[1]):
        assert_allclose(row, [*held.ravel(), *sent, *delivered, *before], atol=1e-12)
        before = 2 * held.ravel()
        losses = [draws.uniform() < each for each in loss]
        for j, lost in enumerate(losses):
            jitter = draws.below(most[j] - least[j] + 1) if any(most > least) else 0
            due = tick + least[j] + jitter
            sent[j] += gate[tick, j]
            flying += [(j, due, tick)] * bool(gate[tick, j] and not lost)
            stamp = max((s for i, d, s in flying if (i, d) == (j, tick + 1)), default=-1)
            if stamp > newest[j]:
                held[j] += 0.6 * (u[stamp, 2 * j : 2 * j + 2] - held[j])
                newest[j], delivered[j] = stamp, delivered[j] + 1
    assert_array_equal(trace.signal("L.sent")[1], gate[:199].sum(axis=0))


def test_links_in_series_each_take_a_tick():
    graph = sf.Graph(a=blocks.Link(), b=blocks.Link(), D=blocks.Delay(), u=blocks.Samples([1, 2]))
    trace = sf.simulate(graph.connect("u", "D", "a", "b").probe("y", "b"), ticks=5)
    assert trace["y"].mean.ravel().tolist() == [0, 0, 0, 1, 2, 0]


def test_noise_is_white_and_gaussian():
    std = np.array([0.5, 2, 1])
    draws = (through(blocks.Noise(std), np.ones((20_000, 3)), trials=2) - 1) / std
    assert scipy.stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    columns = np.hstack([draws[0, 1:], draws[0, :-1], draws[1, 1:]])
    assert_allclose(np.corrcoef(columns.T), np.eye(9), atol=4.5 / np.sqrt(20_000))


def test_a_random_walk_has_the_variance_of_its_ticks_whatever_else_fires():
    graph = sf.Graph(zero=blocks.Constant(0), w=blocks.Noise(), add=blocks.Sum(), D=blocks.Delay())
    graph.connect("zero", "w", "add", "D", "add").add("other", blocks.Delay(0.1), "zero")
    assert sf.simulate(graph, ticks=211, trials=2000).signal("D").var() == pytest.approx(211, 0.1)


@pytest.mark.parametrize("block", [blocks.Noise(), blocks.Link(0.5, (1, 3), burst=2)], ids=repr)
def test_draws_follow_the_seed_and_the_trial_alone(block):
    u = np.arange(50.0)
    four = through(block, u, trials=4, workers=1)
    assert_array_equal(through(block, u, trials=3, workers=2), four[:3])
    assert_array_equal(through(block, u, every=7)[0], four[0, ::7])
    assert len(np.unique(np.vstack([four, through(block, u, seed=1)]), axis=0)) == 5
    graph = sf.Graph(u=blocks.Samples(u), b=block).connect("u", "b")
    trace = pickle.loads(pickle.dumps(sf.simulate(graph, ticks=49, trials=4)))
    assert_array_equal(trace.signal("b"), four[:, -1])


def test_noise_on_a_delay_free_loop_is_resolved():
    graph = sf.Graph(e=blocks.Constant(1), add=blocks.Sum(1, 0.5), w=blocks.Noise(3))
    graph.connect("e", "add", "w", "add").probe("y", "w")
    y, resolved = (sf.simulate(each, 20_000)["y"].mean for each in (graph, graph.resolve()))
    assert_allclose([y.mean(), y.std()], [2, 6], atol=0.15)
    assert_allclose(y, resolved, atol=1e-12)


@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
@pytest.mark.parametrize("rounding", ["nearest", "floor", "zero"])
def test_rounding_agrees_with_integers(rounding, overflow):
    u = np.r_[np.random.default_rng(0).normal(0, 20, 500), np.arange(-600, 600) / 32]
    k = {"nearest": np.round, "floor": np.floor, "zero": np.trunc}[rounding](u * 8).astype(int)
    k = k.clip(-128, 127) if overflow == "saturate" else k.astype(np.int8)
    block = blocks.Quantize(sf.FixedPoint(8, 3, rounding=rounding, overflow=overflow))
    assert_array_equal(through(block, u).ravel(), k / 8)


def pursuit(*stages):
    graph = sf.Graph(G=blocks.Scattering([[1.0, 2.0]]), m=blocks.Reflection(Abs()))
    graph.add("data", blocks.Reflection(Fixed(4), output=True)).connect("G.z", "data", "G.z")
    for k, stage in enumerate(stages):
        graph.add(f"b{k}", stage)
    return graph.connect("G.x", "m", *(f"b{k}" for k in range(len(stages))), "G.x")


def test_a_loop_over_a_link_is_simulated_solved_and_passed_on():
    graph = pursuit(blocks.Link(0.4, relaxation=0.8, packets=2))
    assert graph.analyze().converges
    moved = graph.with_delays("before_m", p=0.5)
    for each in graph, graph.resolve(), moved, sf.Graph(inner=graph):
        assert_allclose(sf.simulate(each, ticks=3000).x, [[0, 2]], atol=1e-9)
    assert "b0" in moved.blocks
    assert_allclose(sf.solve(graph).x, [0, 2], atol=1e-5)
    affine = ring(blocks.Link(0.5), blocks.Prox(sf.nonlinearities.SumSquares(1, 3)))
    assert_allclose(sf.solve(affine.probe("count", "b0.sent")).x, [3], atol=1e-5)
    with pytest.raises(sf.InputError, match="'b1' changes with time"):
        sf.solve(pursuit(blocks.Delay(), blocks.Noise()))


HALF, WORD = blocks.Gain(0.5), sf.FixedPoint(8, 4)


@pytest.mark.parametrize(
    ("graph", "converges", "reason"),
    [
        (ring(HALF, blocks.Link(0.5, (1, 9), packets=2, size=2)), True, "contraction"),
        (ring(HALF, blocks.Link(0.5, burst=3)), True, "contraction"),
        (ring(HALF, blocks.Link(0.5, burst=3, packets=2, size=2)), None, "bursts"),
        (pursuit(blocks.Link(0.5, 2, relaxation=0.5)), None, "latency"),
        (pursuit(blocks.Delay(relaxation=0.5, ticks=2)), None, "latency"),
        (ring(HALF, blocks.Link(gated=True)).connect("b0", "b1.send"), None, "gated"),
        (ring(HALF, blocks.Noise(), blocks.Delay()), None, "Noise.*size 0.5, so it converges"),
        (ring(blocks.Gain(2), blocks.Noise(), blocks.Delay()), False, "diverges"),
        (ring(blocks.Gain(2), blocks.Quantize(WORD), blocks.Delay()), None, "limit cycle"),
    ],
)
def test_what_the_analysis_claims(graph, converges, reason):
    analysis = graph.analyze()
    assert analysis.converges is converges
    assert re.search(reason, analysis.verdict)


def test_each_new_block_is_drawn():
    graph = pursuit(blocks.Noise(0.1), blocks.Quantize(WORD), blocks.Link(0.3, (1, 5)))
    graph.probe("traffic", "b2.sent").probe("gap", distance_to="b0")
    assert graph.draw().axes
    for label in "σ = 0.1", "8 bits", "loss = 0.3, latency = 1…5", "sent":
        assert label in graph.to_dot()
    assert "delivered" not in graph.to_dot()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.Link(1), "loss must be"),
        (lambda: blocks.Link(latency=0), "latency must be whole"),
        (lambda: blocks.Link(latency=1.5), "latency must be whole"),
        (lambda: blocks.Link(latency=(3, 2)), "least is above"),
        (lambda: blocks.Link(latency=(1, 2, 3)), "or a pair"),
        (lambda: blocks.Link([0.1, 0.2]), "loss has 2 entries, but packets is 1"),
        (lambda: blocks.Link(0.9, burst=2), "burst must be at least 9"),
        (lambda: blocks.Link(packets=[1, 2], size=4), "3 entries in all"),
        (lambda: through(blocks.Link(packets=2), np.ones((2, 3))), "'b': 3 entries do not make"),
        (lambda: through(blocks.Delay(ticks=10**9), [1]), "dense_limit"),
        (lambda: blocks.Delay(ticks=0), "ticks must be"),
        (lambda: blocks.Delay(3), r"Delay\(ticks=k\)"),
        (lambda: blocks.Noise(-1), "std must be"),
        (lambda: blocks.Quantize(8), "takes a format"),
        (lambda: blocks.Quantize(sf.FixedPoint(8)), "its fraction"),
        (lambda: sf.FixedPoint(64, 3), "bits must be at most"),
        (lambda: sf.FixedPoint(8, 3, rounding="up"), "rounding must be"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sf.InputError, match=message):
        make()


def test_a_link_is_made_again_with_other_packets():
    link = blocks.Link(0.2, (1, 3), burst=2, relaxation=0.5).replace(packets=4, size=8)
    assert (link.label, link.count, link.size) == ("loss = 0.2, latency = 1…3, η = 0.5", 4, 8)
