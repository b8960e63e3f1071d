"""The blocks that hold a user's function, or a smooth term."""

# ruff: noqa: NPY002  only the legacy functions can be compiled

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import sigflow as sf
from sigflow import blocks
from sigflow.nonlinearities import Abs, LogisticLoss, Quadratic, SquareLoss


def applied(block, d, dense_limit=2**26):
    graph = sf.Graph(d=blocks.Constant(d), m=block).connect("d", "m")
    graph.dense_limit = dense_limit
    return sf.simulate(graph, 0).signal("m")[0]


@pytest.mark.parametrize(
    ("function", "vector"),
    [
        (lambda v: v + np.random.normal(), False),
        (lambda v: v if np.random.random() < 0.99 else 0.0, False),
        (lambda v: v + np.random.standard_normal(len(v)), True),
    ],
)
def test_a_map_that_is_not_pure_is_refused(function, vector):
    with pytest.raises(sf.InputError, match=r"pure function.*Noise"):
        applied(blocks.Map(function, vector=vector), [1, 2])


def test_a_pure_map_may_be_undefined_where_it_is_tried():
    def root(v):
        if v > 50:
            raise ValueError
        return np.sqrt(v)

    assert_allclose(applied(blocks.Map(root), [4, 9]), [2, 3])


@pytest.mark.parametrize("dense_limit", [2**26, 10], ids=["matrix", "factor"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_the_prox_of_a_quadratic_solves_its_normal_equations(form, dense_limit):
    rng = np.random.default_rng(0)
    A, b, d, weight = rng.normal(size=(4, 6)), rng.normal(size=4), rng.normal(size=6), rng.random(4)
    Q, c = A.T * weight @ A, -A.T * weight @ b
    for f in SquareLoss(form(A), b, weight), Quadratic(form(Q), c):
        prox = np.linalg.solve(np.eye(6) + 0.3 * Q, d - 0.3 * c)
        assert_allclose(applied(blocks.Prox(f, 0.3), d, dense_limit), prox, atol=1e-7)
        mirror = d - 2 * np.linalg.solve(np.eye(6) + Q, d - c)
        assert_allclose(
            applied(blocks.Reflection(f, output=True), d, dense_limit), mirror, atol=1e-7
        )


def test_douglas_rachford_on_a_square_loss_is_proved_simulated_and_solved():
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(8, 5)), rng.normal(size=8)
    graph = sf.Graph(D=blocks.Delay(relaxation=0.5), f=blocks.Reflection(SquareLoss(A, b)))
    graph.add("g", blocks.Reflection(Abs())).connect("D", "f", "g", "D")
    graph.add("x", blocks.Prox(SquareLoss(A, b)), "D").solution = "x"
    x = sf.solve(sf.models.lasso(A, b, 1.0), tol=1e-10).x
    assert graph.analyze().converges
    assert_allclose(sf.simulate(graph, 500).x[0], x, atol=1e-7)
    assert_allclose(sf.solve(graph, tol=1e-9).x, x, atol=1e-7)


def test_a_smooth_term_with_no_closed_prox_is_refused():
    with pytest.raises(sf.InputError, match="no closed form"):
        blocks.Prox(LogisticLoss([[1], [2]], [0, 1]))
    with pytest.raises(sf.InputError, match="semidefinite"):
        blocks.Prox(Quadratic([[1, 0], [0, -1]]))


def test_a_block_that_was_not_called_is_named():
    with pytest.raises(sf.InputError, match=r"'d' is a class, not a block; call it, as in Delay"):
        sf.Graph(d=sf.blocks.Delay)
