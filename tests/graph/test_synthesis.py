"""From problems to graphs, and from graphs to the scattering loop."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf
from sigflow import blocks
from sigflow.checks.choice import check_for
from sigflow.graph.lowering import lower
from sigflow.graph.recognition import recognize
from sigflow.graph.reduction import reduce_loop
from sigflow.nonlinearities import Abs, Box, Fixed, Linear, Nonnegative, SecondOrderCone
from sigflow.operators.tuned.schedule import ScatteringLoop
from sigflow.operators.tuned.tuning import Tuning

INF = np.inf
D = np.linspace(-3, 3, 13)


@pytest.mark.parametrize("output", [False, True])
@pytest.mark.parametrize(
    ("function", "as_input"),
    [
        (Fixed(0.7), -D + 1.4),
        (Linear(0.7), D - 1.4),
        (Nonnegative(), abs(D)),
        (Abs(), np.where(D < -1, D + 2, np.where(D > 1, D - 2, -D))),
    ],
    ids=["fixed", "cost", "nonnegative", "absolute"],
)
def test_the_table_of_nonlinearities(function, as_input, output):
    sides = {"u": Abs()}, {"v": function}
    form = sf.AsyncForm(np.eye(len(D)), *(sides if output else sides[::-1]))
    graph = sf.Graph(d=blocks.Constant(D), m=sf.synthesize(form, p=0.5).blocks["m_v"])
    c = sf.simulate(graph.connect("d", "m"), 0).signal("m")[0]
    assert_allclose(c, -as_input if output else as_input, atol=1e-15)


def mixed_lp(sparse=False):
    """Every kind of row and column, with a repeated equality and a repeated free column."""
    rng = np.random.default_rng(3)
    A, x = rng.normal(size=(6, 7)), rng.uniform(-1, 1, 7)
    A[5] = 2 * A[0]
    A[:, 3] = A[:, 2]
    c = rng.normal(size=7)
    c[3] = c[2]
    return sf.LinearProgram(
        c,
        scipy.sparse.csr_array(A) if sparse else A,
        row_lower=A @ x - [0, 1, INF, 0.5, INF, 0],
        row_upper=A @ x + [0, INF, 1, 0.5, INF, 0],
        lower=x - [1, 1, INF, INF, 0, 2, 1],
        upper=x + np.array([1, 2, INF, INF, 0, 1, 3]),
        maximize=True,
    )


def highs(lp):
    rows = scipy.optimize.LinearConstraint(lp.A, lp.row_lower, lp.row_upper)
    return scipy.optimize.milp(lp.sense * lp.c, constraints=rows, bounds=(lp.lower, lp.upper)).x


@pytest.mark.parametrize("options", [{}, {"recast": True}, {"dense_limit": 150}], ids=str)
@pytest.mark.parametrize("sparse", [False, True])
def test_any_linear_program_reaches_its_optimum(sparse, options):
    lp = mixed_lp(sparse)
    x = sf.simulate(sf.synthesize(lp, p=0.5, relaxation=0.8, **options), 5000).x[0]
    assert lp.c @ x == pytest.approx(lp.c @ highs(lp), abs=1e-7)
    assert np.clip(lp.A @ x, lp.row_lower, lp.row_upper) == pytest.approx(lp.A @ x, abs=1e-7)
    assert np.clip(x, lp.lower, lp.upper) == pytest.approx(x, abs=1e-7)


def test_affine_ports_have_no_delay_unless_they_depend_on_others():
    sizes = sf.synthesize(mixed_lp(), p=0.5).check()
    assert (sizes["D_x.out"], sizes["D_z.out"]) == (4 + 1, 3 + 1)


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (sf.QuadraticProgram([[2, 1], [1, 2]], [0, -3], [[1, 1]], row_lower=2, lower=0), [0, 2]),
        (sf.ConeProgram([1, 0, 0], np.eye(3)[1:], [3, 4], [SecondOrderCone(3)]), [5, 3, 4]),
        (sf.models.lasso(np.eye(2), [3, 0.5], 1.0), [2, 0]),
        (sf.LinearProgram([1, -1], lower=0, upper=2), [0, 2]),
        (sf.LinearProgram([1, 1], [[1, 1], [1, -1]], row_lower=[3, 1], row_upper=[3, 1]), [2, 1]),
    ],
    ids=["quadratic", "cone", "lasso", "no rows", "all affine"],
)
def test_other_problems(problem, x):
    asynchronous = sf.synthesize(problem, p=0.5, relaxation=0.8)
    assert_allclose(sf.simulate(asynchronous, 1500).x[0], x, atol=1e-8)
    assert_allclose(sf.simulate(sf.synthesize(problem), 20_000).x[0], x, atol=1e-2)  # as 1/k


def test_a_rate_for_each_port():
    graph = sf.synthesize(sf.models.basis_pursuit([[1, 2, 3]], [1]), p=[0.1, 0.2, 0.3, 0.9])
    assert_array_equal(graph.blocks["D_x"].p, [0.1, 0.2, 0.3])


def test_a_large_sparse_problem_is_never_made_dense():
    A = scipy.sparse.eye_array(20_000, 20_001) - scipy.sparse.eye_array(20_000, 20_001, k=1)
    graph = sf.synthesize(sf.models.basis_pursuit(A, np.zeros(20_000)), p=0.9)
    assert sf.simulate(graph, 2).x.shape == (1, 20_001)
    assert "matrix" not in vars(graph.blocks["G"])
    with pytest.raises(sf.InputError, match="dense_limit"):
        reduce_loop(graph)


@pytest.mark.parametrize(
    "options",
    [
        {"p": 0},
        {"p": [0.5, 0.5]},
        {"relaxation": 0.5},
        {"homotopy": [0.5]},
        {"tuning": "fast"},
        {"dense_limit": -1},
    ],
    ids=str,
)
def test_bad_options(options):
    with pytest.raises(sf.InputError, match=next(iter(options))):
        sf.synthesize(mixed_lp(), **options)


def test_lowering_shares_the_matrices_and_carries_the_tuning():
    qp = sf.QuadraticProgram(np.eye(2), [1, 2], [[1, 1]], row_lower=1)
    for tuning in Tuning(), Tuning(anchor=False, impedances=False):
        graph = sf.synthesize(qp, tuning=tuning)
        form, found = recognize(graph._wiring, graph.tuning)
        assert form.B is qp.A
        assert form.quadratic is qp.P
        assert found == tuning
        assert ("anchor_x" in graph.blocks) == tuning.anchor
    assert isinstance(lower(graph), ScatteringLoop)


def test_the_form_comes_back_from_ports_that_were_split():
    lp = mixed_lp()
    form = sf.synthesize(lp, p=0.5, homotopy=[0.5]).probe("x").async_form()
    for field in Box.per_entry:
        assert_array_equal(getattr(form.ports(), field), getattr(lp.async_form().ports(), field))


def hand_wired(**changes):
    """min |u| + 3 v with u + 2 v = 4 and v ≥ 1, with one anchor and one delay for all ports."""
    parts = {
        "G": blocks.Scattering([[1, 2]], inputs="x", outputs="b"),
        "join": blocks.Join("x", "b"),
        "anchor": blocks.Anchor(),
        "D": blocks.Delay(),
        "split": blocks.Split(u=1, v=1, b=1),
        "u": blocks.Reflection(Abs()),
        "v": blocks.Reflection(Box(1, cost=3)),
        "b": blocks.Reflection(Fixed(4), output=True),
        "x": blocks.Join("u", "v"),
    }
    graph = sf.Graph(**parts | changes)
    graph.connect("G.x", "join.x", "anchor", "D", "split.u", "u", "x.u", "G.x")
    return graph.connect("split.v", "v", "x.v").connect("split.b", "b", "G.b", "join.b")


def test_a_hand_wired_loop_is_lowered_like_a_synthesised_one():
    for graph in hand_wired(), sf.Graph(inner=hand_wired()):
        loop = lower(graph)
        loop.sweep(5000)
        assert isinstance(loop, ScatteringLoop)
        assert_allclose(loop.estimate().x, [2, 1], atol=1e-2)
    assert_allclose(sf.solve(graph.async_form()).x, [2, 1], atol=1e-5)
    assert recognize(hand_wired()._wiring)[1].anchor
    assert not recognize(hand_wired(anchor=blocks.Delay())._wiring)[1].anchor


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"anchor": blocks.Gain(0.9)}, "Gain block 'anchor'"),
        ({"anchor": blocks.Homotopy(lambda k: 0.5)}, "Homotopy block 'anchor'"),
        ({"b": blocks.Reflection(Fixed(4))}, "one Reflection on each input"),
        ({"v": blocks.Delay()}, "one Reflection on each input"),
        ({"x": blocks.Join(u=[1], v=[0])}, "did not leave by that port"),
        ({"D": blocks.Anchor()}, "has no delay"),
        ({"u": blocks.Reflection(Abs([1, 2]))}, "sizes disagree"),
        ({"other": blocks.Scattering([[1]])}, "nothing is connected"),
    ],
)
def test_what_is_not_the_scattering_loop_is_never_taken_for_it(changes, message):
    with pytest.raises(sf.InputError, match=message):
        lower(hand_wired(**changes))


@pytest.mark.parametrize("p", [None, 0.5])
def test_the_reduced_loop_starts_from_and_returns_a_solution(p):
    lp = mixed_lp()
    result, loop = sf.solve(lp, tol=1e-10), reduce_loop(sf.synthesize(lp, p=p))
    c = loop.start(result.x, lp.sense * result.y)
    assert_allclose(loop.respond(loop.matrix @ c + loop.offset), c, atol=1e-7)
    assessment = check_for(lp).assess(loop.solution(c), loop.duals(c))
    assert assessment.residuals.worst < 1e-7
