"""Resolving affine loops, and placing delays."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import sigflow as sf
from sigflow import blocks
from sigflow.graph.reduction import reduce_loop
from sigflow.nonlinearities import Fixed, Nonnegative
from tests.support.interpreter import cayley

PLACES = ("before_m", "after_m", "before_sum")
ORGANISATIONS = [each for k in (1, 2, 3) for each in itertools.combinations(PLACES, k)]
A, b, f = np.array([[1.0, 1], [2, 1], [0, 1]]), np.array([4.0, 6, 3]), np.array([-3.0, -2])
STANDARD = sf.LinearProgram(f, A, row_upper=b, lower=0)


def published_reduction():
    """G′, e and the way back to d₁, by the published formulas for the standard form."""
    G = cayley(np.block([[np.zeros((2, 3)), np.eye(2)], [np.eye(3), -A]]))
    (G11, G12), (G21, G22) = (np.hsplit(half, 2) for half in np.vsplit(G, 2))
    S, h = np.diag([-1.0, -1, -1, 1, 1]), 2 * np.concatenate([b, -f])
    through = G21 @ np.linalg.inv(np.eye(5) - S @ G11)

    def d1(c2):
        return np.linalg.solve(np.eye(5) - G11 @ S, G12 @ c2 + G11 @ h)

    return G22 + through @ S @ G12, through @ h, d1


def test_the_standard_form_reduces_as_published():
    reduced, e, d1 = published_reduction()
    loop = reduce_loop(sf.synthesize(STANDARD, p=0.5, recast=True))
    assert_allclose(loop.matrix, reduced, atol=1e-13)
    assert_allclose(loop.matrix.T @ loop.matrix, np.eye(5), atol=1e-13)
    assert_allclose(loop.offset, e, atol=1e-13)
    c = np.arange(5.0) - 2
    assert_allclose(loop.respond(c), -abs(c))
    assert_allclose(np.append(loop.signal("G.b", c), loop.signal("G.x1", c)), d1(c), atol=1e-13)


def test_resolution_leaves_the_published_figure_and_the_original_graph():
    graph = sf.synthesize(sf.models.basis_pursuit(A.T, [1, 2]), p=0.5)
    wires = set(graph.resolve().to_networkx().edges())
    assert wires == {("G′", "sum"), ("e", "sum"), ("sum", "m_x"), ("m_x", "D_x"), ("D_x", "G′")}
    assert list(graph.blocks) == ["G", "m_x", "D_x", "m_b"]


def feedback(gain, size=2):
    graph = sf.Graph(u=blocks.Constant(np.ones(size)), add=blocks.Sum(), K=blocks.Gain(gain))
    return graph.connect("u", "add", "K", "add")


@pytest.mark.parametrize("gain", [1.0, [0.5, 1.0], [[0, 1], [1, 0]], [[0.1, 0.9], [0.3, 0.7]]])
def test_a_singular_loop_is_refused(gain):
    with pytest.raises(sf.InputError, match=r"loop .*K\.out → add\.in1.* is singular"):
        feedback(gain).resolve()


def test_signals_in_very_different_units_are_not_taken_for_a_singular_loop():
    trace = sf.simulate(feedback([[0, 1e8], [0.5e-8, 0]]), 0)
    assert_allclose(trace.signal("add"), [[2 + 2e8, 2 + 1e-8]], rtol=1e-12)


def test_a_singular_loop_is_named_and_not_its_sound_neighbour():
    graph = feedback(0.5).add("again", blocks.Sum(), "add").add("bad", blocks.Gain(1.0))
    with pytest.raises(sf.InputError, match=r"bad\.out → again\.in1"):
        reduce_loop(graph.connect("again", "bad", "again"))


def test_dependent_equalities_make_a_singular_loop():
    graph = sf.Graph(
        G=blocks.Scattering([[1, 2, 3], [2, 4, 6]]),
        c=blocks.Constant(0),
        b=blocks.Reflection(Fixed([1, 2]), output=True),
    )
    with pytest.raises(sf.InputError, match="singular"):
        graph.connect("c", "G.x").connect("G.z", "b", "G.z").resolve()


def test_an_unstable_loop_is_still_solved_and_a_diagonal_one_stays_sparse():
    graph = feedback(3.0, size=100_000)
    graph.dense_limit = 0
    assert_allclose(sf.simulate(graph, 0).signal("add"), -0.5)


def test_the_dense_limit_is_stated_and_adjustable():
    graph = feedback(scipy.sparse.eye_array(50, k=1) / 2, size=50)
    graph.dense_limit = 1000
    with pytest.raises(sf.InputError, match="dense_limit is 1,000"):
        graph.resolve()
    graph.dense_limit = 5000
    assert sf.simulate(graph, 0).signal("add")[0, 0] == pytest.approx(2)


def figure_without_delays():
    reduced, e, _ = published_reduction()
    graph = sf.Graph(
        G=blocks.Orthogonal(reduced),
        e=blocks.Constant(e),
        add=blocks.Sum(),
        m=blocks.Reflection(Nonnegative(), output=True),
    )
    return graph.connect("G", "add", "m", "G").connect("e", "add")


@pytest.mark.parametrize("places", ORGANISATIONS, ids="+".join)
def test_the_seven_organisations_share_a_fixed_point(places):
    graph = figure_without_delays().with_delays(*places, p=0.5, relaxation=0.7)
    view = graph.to_networkx()
    order = ["G", "D_before_sum", "add", "D_before_m", "m", "D_after_m", "G"]
    path = [name for name in order if not name.startswith("D_") or name[2:] in places]
    assert set(view.edges()) == {*itertools.pairwise(path), ("e", "add")}
    trace = sf.simulate(graph, 2500)
    assert_allclose((trace.signal("add") - trace.signal("m"))[0, :2] / 2, [2, 2], atol=1e-7)


def test_moving_the_delays_keeps_their_rate_and_the_solution():
    graph = sf.synthesize(STANDARD, p=0.3, relaxation=0.8, recast=True).with_delays("before_sum")
    delays = [block.label for block in graph.blocks.values() if block.kind == "delay"]
    assert delays == ["p = 0.3, η = 0.8"] * 2
    assert_allclose(sf.simulate(graph, 1000).x, [[2, 2]], atol=1e-8)


def test_bad_places():
    with pytest.raises(sf.InputError, match="before_m, after_m, before_sum"):
        figure_without_delays().with_delays("inside")
    with pytest.raises(sf.InputError, match="no nonlinearity"):
        feedback(0.5).with_delays("after_m")
