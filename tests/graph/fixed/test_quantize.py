"""Graphs in fixed point, in the simulator."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal

import sigflow as sf
from sigflow import blocks
from sigflow import nonlinearities as nl
from sigflow.graph.fixed.sums import fraction_for
from tests.support.saved_graphs import assert_same_bits


def through(*members, size=1):
    named = {f"b{k}": each for k, each in enumerate(members)}
    return sf.Graph(u=blocks.Input(size), **named, y=blocks.Output()).connect("u", *named, "y")


def ring(size=12):
    """A lossless loop, which goes on for ever in exact arithmetic."""
    rng = np.random.default_rng(size)
    G = blocks.Orthogonal(np.linalg.qr(rng.normal(size=(size, size))).Q)
    graph = sf.Graph(G=G, D=blocks.Delay(initial=rng.uniform(-1, 1, size)), y=blocks.Output())
    return graph.connect("G", "D", "G").connect("D", "y")


def controller():
    mpc = sf.models.predictive_control(
        [[1, 1], [0, 1]], [[0.5], [1]], 1, 1, 5, input_bounds=(-1, 1)
    )
    return mpc, sf.synthesize(mpc, varying={"rhs": range(2)})


@pytest.mark.parametrize(
    ("rounding", "overflow", "expected"),
    [
        ("nearest", "saturate", [2, 4, -2, -4, 127, -128]),
        ("floor", "saturate", [1, 4, -2, -5, 127, -128]),
        ("zero", "wrap", [1, 4, -1, -4, -106, 106]),
    ],
)
def test_rounding_and_overflow(rounding, overflow, expected):
    word = sf.FixedPoint(8, 0, rounding=rounding, overflow=overflow)
    stream = sf.Stream(through(blocks.Gain(1.5)).quantize(word))
    assert stream.process([1, 3, -1, -3, 100, -100]).tolist() == expected
    assert stream.overflows == {"b0": 2}
    stream.reset()
    stream.process([500])
    assert stream.overflows["u_rounded"] == 1


def test_words_of_32_bits_lose_nothing_in_a_sum():
    """Each product has more digits than a double."""
    rng = np.random.default_rng(0)
    gains, rows = rng.integers(-(2**27), 2**27, (1, 3)), rng.integers(-(2**31), 2**31, (200, 3))
    graph = through(blocks.Gain(gains / 2**29), size=3).quantize(sf.FixedPoint(32, 0))
    exact = [round(Fraction(int(total), 2**29)) for total in rows @ gains[0]]
    assert sf.Stream(graph).process(rows)[:, 0].tolist() == exact


@pytest.mark.parametrize("bits", [8, 12, 16, 24, 32])
def test_a_lossless_block_stays_passive(bits):
    graph = ring(30).quantize(sf.FixedPoint(bits), ticks=50)
    block = graph.blocks["G"]
    assert 1 - 2.0 ** (7 - bits) < graph.quantization.norms["G"] <= 1
    assert block.shrink < 1
    # The matrix that really runs, read off with inputs so wide that its products are not rounded.
    if bits <= 12:
        wide = sf.FixedPoint(bits, 0)
        probe = through(type(block)(blocks.Quantize(wide), [wide]), size=30)
        probe.add(
            "G", type(block)(block.block, [sf.FixedPoint(bits, bits - 1)], block.shrink), "b0"
        )
        columns = sf.Stream(probe.add("z", blocks.Output(), "G")).process(np.eye(30))["z"]
        assert np.linalg.norm(columns, 2) == pytest.approx(graph.quantization.norms["G"], abs=1e-12)


def test_rounding_toward_zero_leaves_no_limit_cycle():
    graph = ring().quantize(sf.FixedPoint(10, 7, rounding="zero"))
    energy = np.square(sf.Stream(graph).process(ticks=600)).sum(axis=1)
    assert energy[0] > 1
    assert (np.diff(energy) <= 0).all()
    assert energy[-1] == 0


def test_a_gain_above_one_is_not_shrunk():
    graph = through(blocks.Gain([[1.1, 0.3]]), size=2).quantize(sf.FixedPoint(16))
    assert graph.quantization.norms["b0"] == pytest.approx(np.hypot(1.1, 0.3), abs=1e-4)


def test_bounds_on_a_linear_graph_cover_its_worst_input():
    system = scipy.signal.iirpeak(0.23, 40)
    graph = sf.Graph.from_system(system).quantize(sf.FixedPoint(24), bounds={"u": 3}, headroom=1)
    response = scipy.signal.lfilter(*system, np.eye(1, 1500)[0])
    worst, stream = 3 * np.sign(response[::-1]), sf.Stream(graph)
    np.testing.assert_allclose(stream.process(worst), scipy.signal.lfilter(*system, worst), 0, 1e-2)
    assert stream.overflows == {}


def test_each_signal_gets_a_scale_of_its_own_and_the_report_shows_it():
    graph = through(blocks.Gain(1e4), blocks.Gain(1e-9))
    report = graph.quantize(sf.FixedPoint(16), [0.5, -1.0]).quantization
    fractions = {signal: word.fraction for signal, word in report.formats.items()}
    assert fractions == {"u_rounded.out": 14, "b0.out": 1, "b1.out": 31}
    assert report.overflows == {}
    tight = graph.quantize(sf.FixedPoint(16), [0.5, -1.0, 0.1], bounds={"b0": 3000}).quantization
    assert tight.overflows == {"b0": 2}
    assert str(tight).splitlines()[1].split() == [
        "b0.out",
        "16",
        "3",
        "±4096",
        "10000.000000000",
        "2",
    ]
    assert graph.quantization is None


def test_a_word_always_holds_its_peak():
    assert [fraction_for(peak, 8) for peak in (0.99, 127 / 128, 0.999, 1, 300)] == [7, 7, 6, 6, -2]


def test_the_error_of_a_controller_falls_with_the_word_length():
    mpc, graph = controller()
    rows = np.tile([3.0, -0.5], (600, 1))
    exact = sf.solve(mpc.replace(state=rows[0]), tol=1e-10).x
    for bits in (12, 20, 28):
        quantized = graph.quantize(sf.FixedPoint(bits), rows)
        assert np.abs(sf.Stream(quantized).process(rows)[-1] - exact).max() < 2.0 ** (8 - bits)
        assert quantized.quantization.norms["G′"] <= 1


@pytest.mark.parametrize("suffix", ["json", "graphml"])
def test_it_saves_loads_and_pickles(tmp_path, suffix):
    members = blocks.Link(0.2, (1, 2), relaxation=0.6), blocks.Prox(nl.Abs(0.1)), blocks.Anchor(0.2)
    graph = through(*members, size=2).quantize(sf.FixedPoint(12), ticks=50)
    graph.save(tmp_path / f"fixed.{suffix}")
    for twin in sf.Graph.load(tmp_path / f"fixed.{suffix}"), pickle.loads(pickle.dumps(graph)):
        rows = np.random.default_rng(0).uniform(-1, 1, (30, 2))
        assert sf.Stream(twin).process(rows).tobytes() == sf.Stream(graph).process(rows).tobytes()
        assert twin.quantization.formats == graph.quantization.formats
    loop = ring().quantize(sf.FixedPoint(12))
    loop.save(tmp_path / f"ring.{suffix}")
    assert_same_bits(loop, sf.Graph.load(tmp_path / f"ring.{suffix}"))


def test_it_nests_in_a_plant_that_is_not_quantised():
    gain = through(blocks.Gain(-0.5)).quantize(sf.FixedPoint(8, 4))
    loop = sf.Graph(plant=blocks.Delay(initial=3.3), law=gain, y=blocks.Output())
    loop.connect("plant", "law", "plant").connect("plant", "y")
    assert sf.Stream(loop).process(ticks=3)[:, 0].tolist() == [3.3, -1.625, 0.8125]


def test_it_is_drawn_and_nothing_is_claimed_of_it():
    graph = controller()[1].quantize(sf.FixedPoint(12), ticks=20)
    assert "G′" in graph.to_dot()
    assert graph.draw().axes
    assert graph.analyze().converges is None
    assert sf.certify(ring().quantize(sf.FixedPoint(12))).rate is None
    with pytest.raises(sf.InputError):
        graph.state_space()
    with pytest.raises(sf.InputError):
        graph.async_form()


@pytest.mark.parametrize(
    ("graph", "word", "options", "message"),
    [
        (ring(), 16, {}, "takes a format"),
        (ring(), sf.FixedPoint(33), {}, "from 8 to 32"),
        (ring(), sf.FixedPoint(8), {"bounds": {"H": 1}}, "no block named 'H'"),
        (ring(), sf.FixedPoint(8), {"bounds": 0}, "bounds"),
        (through(blocks.Gain(2)), sf.FixedPoint(8), {"inputs": []}, "at least one row"),
        (through(blocks.Prox(nl.SemidefiniteCone(2)), size=3), sf.FixedPoint(8), {}, "'b0': Semi"),
        (sf.Graph.from_system(([1], [1, -2])), sf.FixedPoint(8), {}, "diverges"),
    ],
)
def test_refusals(graph, word, options, message):
    with pytest.raises(sf.InputError, match=message):
        graph.quantize(word, **options)


def test_it_is_not_quantised_twice():
    with pytest.raises(sf.InputError, match="already"):
        ring().quantize(sf.FixedPoint(8), ticks=2).quantize(sf.FixedPoint(8))
