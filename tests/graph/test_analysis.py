"""What the analysis claims, against what the simulator then does."""

import numpy as np
import pytest

import sigflow as sf
from sigflow import blocks
from sigflow.linalg.transforms import Hadamard
from sigflow.nonlinearities import Abs
from tests.support.interpreter import Interpreter
from tests.support.random_graphs import random_graph, squash

TURN = [[0, -1], [1, 0]]
PURSUIT = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])


def ring(*stages):
    graph = sf.Graph(**{f"b{k}": block for k, block in enumerate(stages)})
    return graph.connect(*graph.blocks, "b0")


def test_each_block_is_lossless_passive_or_neither():
    graph = ring(
        blocks.Orthogonal(TURN),
        blocks.Gain(TURN),
        blocks.Reflection(Abs()),
        blocks.Gain([[0.5, 0], [0, 0.1]]),
        blocks.Gain(-3),
        blocks.Delay(),
    )
    analysis = graph.analyze()
    assert list(analysis.blocks.values()) == [
        ("lossless", 1),
        ("lossless", 1),
        ("passive", 1),
        ("passive", 0.5),
        ("neither", 3),
        ("lossless", 1),
    ]
    assert (analysis.lipschitz, analysis.converges) == (1.5, None)
    assert "b4  neither   gain ≤ 3" in str(analysis)


def test_a_contraction_through_two_delays():
    delay = blocks.Delay(0.3, initial=[1, 2])
    graph = ring(blocks.Gain(2), delay, squash(), blocks.Gain(0.25), delay)
    assert (graph.analyze().lipschitz, graph.analyze().converges) == (0.5, True)
    assert abs(sf.simulate(graph, 200, trials=5).x).max() < 1e-12


@pytest.mark.parametrize("p", [1, 0.5])
def test_a_lossless_loop_is_promised_to_converge_only_if_relaxed(p):
    plain, relaxed = (
        ring(blocks.Gain(-1), blocks.Delay(p, eta, initial=[1, 2])) for eta in (1, 0.9)
    )
    assert (plain.analyze().converges, relaxed.analyze().converges) == (None, True)
    assert abs(sf.simulate(plain, 300).x).tolist() == [[1, 2]]
    assert abs(sf.simulate(relaxed, 300).x).max() < 1e-12


@pytest.mark.parametrize(("pole", "converges"), [(0.9, True), (1.1, False)])
def test_a_linear_loop_is_judged_by_its_poles(pole, converges):
    analysis = ring(blocks.Gain([[pole, 50], [0, 0.2]]), blocks.Delay()).analyze()
    assert analysis.lipschitz > 50
    assert analysis.converges is converges
    assert str(pole) in analysis.verdict


@pytest.mark.parametrize(
    ("options", "converges", "reason"),
    [
        ({}, True, "Halpern"),
        ({"p": 1}, None, "circle"),
        ({"p": 0.5}, None, "relaxation below 1"),
        ({"p": 0.5, "relaxation": 0.9, "homotopy": [0.5]}, True, "almost surely"),
        ({"p": 0.5, "relaxation": 0.9, "homotopy": lambda k: 1 - 1 / k}, None, "never ends"),
        ({"p": 0.5, "homotopy": lambda k: 0.9}, True, "contraction"),
        ({"p": 0.5, "relaxation": 1.5}, None, "over-relaxed"),
    ],
)
def test_synthesised_graphs(options, converges, reason):
    analysis = sf.synthesize(PURSUIT, **options).analyze()
    assert analysis.blocks["G"].character == "lossless"
    assert analysis.converges is converges
    assert reason in analysis.verdict


def test_a_fast_transform_is_analysed_with_no_matrix():
    problem = sf.models.basis_pursuit(Hadamard(2**14, rows=range(2**12)), np.ones(2**12))
    analysis = sf.synthesize(problem, p=0.5, relaxation=0.9).analyze()
    assert (analysis.lipschitz, analysis.converges) == (1, True)


def test_a_homotopy_with_a_contractive_T0_has_the_gain_of_its_mixture():
    graph = sf.Graph(D=blocks.Delay(0.5, size=2), T=squash(), T0=blocks.Gain(0.5))
    graph.connect("D", "T").connect("D", "T0")
    graph.add("mix", blocks.Homotopy(lambda k: 0.6, anchor=None), "T", "T0").connect("mix", "D")
    assert graph.analyze().lipschitz == pytest.approx(0.6 + 0.4 * 0.5)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_holds_on_random_graphs_with_one_delay(seed):
    graph = random_graph(seed)
    bound, interpreter = graph.analyze().lipschitz, Interpreter(graph)
    assert np.isfinite(bound)
    if len(interpreter.delays) > 1:
        return
    (delay,) = interpreter.delays
    for pair in np.random.default_rng(seed).normal(size=(5, 2, interpreter.sizes[f"{delay}.out"])):
        first, second = (
            interpreter.signals({delay: each}, k=2**53)[interpreter.drivers[delay, "in"]]
            for each in pair
        )
        assert np.linalg.norm(first - second) <= (bound + 1e-7) * np.linalg.norm(pair[0] - pair[1])
