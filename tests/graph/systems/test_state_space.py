import math

import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose

import sigflow as sf
from sigflow import blocks
from sigflow.nonlinearities import Abs, SumSquares

U = np.random.default_rng(0).standard_normal(200)
B, A = scipy.signal.butter(4, 0.3)
SOS = scipy.signal.ellip(12, 0.5, 80, 0.1, output="sos")
ZPK = scipy.signal.cheby1(5, 1, 0.4, output="zpk")
TAPS = scipy.signal.firwin(41, 0.2)
LAGGED = scipy.signal.lfilter([0, 0, 2, -1], [1, -0.5, 0.25, -0.125], U)
FILTERS = {
    "b, a": ((B, A), scipy.signal.lfilter(B, A, U)),
    "a[0] is not 1": (([1], [2, 0, 1]), scipy.signal.lfilter([1], [2, 0, 1], U)),
    "zeros in b": (([0, 0, 3, 0], 1), scipy.signal.lfilter([0, 0, 3], [1], U)),
    "a gain": (([3], [2]), 1.5 * U),
    "taps": (TAPS, np.convolve(TAPS, U)[: len(U)]),
    "sos": (SOS, scipy.signal.sosfilt(SOS, U)),
    "z, p, k": (ZPK, scipy.signal.sosfilt(scipy.signal.zpk2sos(*ZPK), U)),
    "A, B, C, D": (scipy.signal.tf2ss(B, A), scipy.signal.lfilter(B, A, U)),
    "scalars": ((0.5, 1, 1, 0), scipy.signal.lfilter([0, 1], [1, -0.5], U)),
    "dlti": (scipy.signal.dlti([2, -1], [1, -0.5, 0.25, -0.125]), LAGGED),
    "dlti roots": (scipy.signal.dlti([0.5], [0.5, 0.5j, -0.5j], 2), LAGGED),
    "dlti matrices": (scipy.signal.dlti([2, -1], [1, -0.5, 0.25, -0.125]).to_ss(), LAGGED),
    "control.tf": (control.tf([2, -1], [1, -0.5, 0.25, -0.125], True), LAGGED),
    "control.ss": (control.ss(control.tf([2, -1], [1, -0.5, 0.25, -0.125], 0.1)), LAGGED),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_filters_graph_and_its_state_space_match_scipy(name):
    system, expected = FILTERS[name]
    graph = sf.Graph.from_system(system)
    assert_allclose(sf.Stream(graph).process(U).ravel(), expected, atol=1e-11)
    assert_allclose(scipy.signal.dlsim(graph.state_space(), U)[1].ravel(), expected, atol=1e-11)


def test_poles_and_frequency_response():
    system = sf.Graph.from_system((B, A)).state_space()
    assert isinstance(system, scipy.signal.StateSpace)
    assert_allclose(np.sort_complex(system.poles), np.sort_complex(np.roots(A)))
    w, expected = scipy.signal.freqz(B, A, 50)
    assert_allclose(system.freqresp(w)[1], expected, atol=1e-12)
    theirs = control.ss(system.A, system.B, system.C, system.D, system.dt)
    assert_allclose(theirs(np.exp(1j * w)), expected, atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_matrices_come_back_exactly(form):
    random = np.random.default_rng(1)
    given = [random.standard_normal(shape) for shape in ((4, 4), (4, 2), (3, 4), (3, 2))]
    system = sf.Graph.from_system(tuple(map(form, given))).state_space()
    assert all(map(np.array_equal, given, (system.A, system.B, system.C, system.D)))


def test_a_delay_free_loop_round_two_systems_is_python_controls_feedback():
    plant, controller = control.tf([0.3, 0.1], [1, -0.9], 1), control.tf([2, -1], [1, -1], 1)
    graph = sf.Graph(r=blocks.Input(), error=blocks.Sum(1, -1), y=blocks.Output())
    graph.add("K", sf.Graph.from_system(controller)).add("P", sf.Graph.from_system(plant))
    system = graph.connect("r", "error", "K", "P", "error").connect("P", "y").state_space()
    w = np.linspace(0.1, 3, 20)
    assert_allclose(system.freqresp(w)[1], control.feedback(plant * controller)(np.exp(1j * w)))


def test_every_linear_block_agrees_with_the_stream():
    graph = sf.Graph(
        a=blocks.Input(2),
        b=blocks.Input(),
        both=blocks.Join("a", "b"),
        add=blocks.Sum(1, 0.4, 1),
        G=blocks.Scattering([[1.0, 2, -1]]),
        spring=blocks.Reflection(SumSquares(2), output=True),
        long=blocks.Delay(relaxation=[0.5, 1, 1.5], ticks=3),
        link=blocks.Link(latency=2, relaxation=0.7),
        noise=blocks.Noise(0),
        turn=blocks.Gain(sf.transforms.DCT(3)),
        y=blocks.Output(),
        z=blocks.Output(),
    )
    graph.connect("a", "both.a").connect("b", "both.b").connect("both", "add")
    graph.connect("add", "G.x", "long", "link", "noise", "turn", "add")
    graph.add("nothing", blocks.Constant(0)).connect("nothing", "add")
    graph.connect("G.z", "spring", "G.z").connect("link", "y").connect("spring", "z")
    u = U[:180].reshape(60, 3)
    streamed = sf.Stream(graph).process({"a": u[:, :2], "b": u[:, 2]})
    expected = np.column_stack([streamed["y"], streamed["z"]])
    assert graph.state_space().A.shape == (15, 15)
    assert_allclose(scipy.signal.dlsim(graph.state_space(), u)[1], expected, atol=1e-12)


def loop_with(block):
    graph = sf.Graph(u=blocks.Input(), add=blocks.Sum(1, 0.5), it=block, D=blocks.Delay())
    return graph.connect("u", "add", "it", "D", "add").add("y", blocks.Output(), "D")


@pytest.mark.parametrize("block", [blocks.Noise(1), blocks.Quantize(sf.FixedPoint(8, 4))])
def test_noise_and_rounding_are_left_out(block):
    assert loop_with(block).state_space().A.tolist() == [[0.5]]


def test_what_no_input_or_state_moves_or_no_output_sees_may_be_nonlinear():
    graph = sf.Graph(s=blocks.Samples([1, 2]), m=blocks.Map(math.tanh), add=blocks.Sum(1, 0.5))
    graph.add("D", blocks.Delay()).connect("s", "m", "add", "D", "add")
    system = graph.add("shown", blocks.Prox(Abs()), "D").probe("seen", "shown").state_space()
    assert (system.A.tolist(), system.B.shape, system.C.shape) == ([[0.5]], (1, 0), (0, 1))


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (blocks.Prox(Abs()), "'it' is nonlinear"),
        (blocks.Anchor(), "'it' changes with time"),
        (blocks.Delay(0.5), "'it' fires at random"),
        (blocks.Link(loss=0.1), "'it' fires at random"),
        (blocks.Link(latency=(1, 2)), "more than one latency"),
        (blocks.Delay(ticks=10**6), "dense_limit"),
    ],
)
def test_graphs_with_no_state_space(block, cause):
    with pytest.raises(sf.InputError, match=f"no state space: .*{cause}"):
        loop_with(block).state_space()


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        (scipy.signal.lti([1], [1, 1]), "not in discrete time"),
        (control.tf([1], [1, 1]), "not in discrete time"),
        (scipy.signal.dlti([1, 0, 0], [1, 1]), "more zeros than poles"),
        (([1], [0, 1]), r"a\[0\]"),
        (([1, np.nan], [1]), r"b\[1\] is NaN"),
        (([1j], [0.5], 1), "conjugate pairs"),
        ([[1, 2, 3], [1, 0, 0]], r"in a tuple, as \(b, a\)"),
        ((np.eye(2), np.ones((3, 1)), np.ones((1, 2)), 0), "do not fit"),
        ("lowpass", "system must be"),
    ],
)
def test_systems_that_are_refused(system, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.Graph.from_system(system)
