"""Hand-wired graphs, run as the associative array."""

import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from sigflow.graph.blocks import Constant, Delay, Gain, Prox, Reflection, Scattering, Sum
from sigflow.nonlinearities import Abs, Fixed
from sigflow.solving.methods import GraphAsync
from tests.support import small_lps

SCHEDULES = [{"runtime": name} for name in ("serial", "threads", "synchronous")] + [
    {"staleness": 4}
]


def loop_of(matrix, offset, *blocks):
    """x ← blocks(matrix x + offset)."""
    graph = sf.Graph(D=Delay(p=0.5), gain=Gain(matrix), e=Constant(offset))
    graph.add("sum", Sum(1, 1), "gain", "e")
    names = [f"m{index}" for index in range(len(blocks))]
    for name, block in zip(names, blocks, strict=True):
        graph.add(name, block)
    graph.connect("sum", *names, "D", "gain")
    return graph


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("options", SCHEDULES, ids=str)
def test_a_loop_with_no_scattering_block(options, plain):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(30, 12)), random.normal(size=30)
    step = 1 / np.linalg.norm(A, 2) ** 2
    ista = loop_of(np.eye(12) - step * A.T @ A, step * A.T @ b, Prox(Abs(2.0), step))
    result = sf.solve(ista, GraphAsync(plain=plain, **options), workers=8, tol=1e-10)
    assert result.status == "optimal"
    np.testing.assert_allclose(
        result.x, sf.solve(sf.models.lasso(A, b, 2.0), tol=1e-10).x, atol=1e-6
    )
    assert np.isnan(result.objective)
    assert sf.solve(ista, "graph-async", warm_start=result).iterations == 0


@pytest.mark.parametrize("plain", [False, True])
def test_a_hand_wired_scattering_loop(plain):
    A, b, solution = generators.basis_pursuit(20, 50, 3)
    graph = sf.Graph(
        G=Scattering(A, inputs="x", outputs="b"),
        l1=Reflection(Abs()),
        data=Reflection(Fixed(b), output=True),
        D=Delay(p=0.4),
    )
    graph.connect("G.x", "l1", "D", "G.x")
    graph.connect("G.b", "data", "G.b")
    result = sf.solve(graph, GraphAsync(runtime="threads", plain=plain), workers=2)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, solution, atol=1e-4)


def test_a_partitioned_graph():
    lp = generators.dense_lp(8, 20, seed=1)
    graph = sf.synthesize(lp, p=0.5, blocks=2)
    result = sf.solve(graph, GraphAsync(runtime="threads"), workers=2, tol=1e-9)
    assert result.status == "optimal"
    assert lp.c @ result.x == pytest.approx(small_lps.highs(lp), rel=1e-5)


def test_a_loop_with_no_fixed_point_is_never_called_solved():
    integrator = loop_of(np.eye(2), np.ones(2))
    assert sf.solve(integrator, "graph-async", max_iterations=2000).status == "iteration_limit"
