"""The plain operators take the steps that their papers print."""

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow.nonlinearities import SecondOrderCone
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.douglas_rachford.large_cones import LargeConeDouglasRachford
from sigflow.operators.splittings.douglas_rachford.step import DouglasRachford
from sigflow.operators.splittings.fista import EmbeddedFista
from sigflow.operators.splittings.parts.embedding import Embedding
from sigflow.operators.splittings.primal_dual.bounded import BoundedPrimalDual
from sigflow.operators.splittings.primal_dual.overlapping import OverlappingPrimalDual
from sigflow.operators.splittings.projected_gradient import GradientProjection
from sigflow.runtime.options import Schedule
from sigflow.runtime.schedule import schedule

LP = generators.dense_lp(4, 9)
A, b, c = LP.A, LP.row_lower, LP.c
either_storage = pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csr_array])


def form(store=np.asarray):
    return sf.LinearProgram(c, store(A), row_lower=b, row_upper=b, lower=0).async_form()


@either_storage
def test_douglas_rachford(store):
    K = np.hstack([A, -np.eye(4)])
    d = np.zeros(13)
    for _ in range(7):
        v = np.append(np.maximum(d[:9] - c, 0), b)
        d += (np.eye(13) - np.linalg.pinv(K) @ K) @ (2 * v - d) - v
    operator = DouglasRachford(form(store), plain=True)
    operator.sweep(7)
    np.testing.assert_allclose(operator.state, d, atol=1e-12)


@either_storage
@pytest.mark.parametrize("kind", [BoundedPrimalDual, OverlappingPrimalDual])
def test_primal_dual(kind, store):
    tau, gamma = 1 / abs(A).sum(axis=0), 1 / abs(A).sum(axis=1)
    x, s = np.zeros(9), np.zeros(4)
    for _ in range(31):
        following = s + gamma * (A @ x - b)
        x, s = np.maximum(x - tau * (c + A.T @ (2 * following - s)), 0), following
    operator = kind(form(store), plain=True)
    operator.sweep(30)
    estimate = operator.estimate()
    assert x.any()
    np.testing.assert_allclose(np.append(estimate.x, estimate.y), np.append(x, -s), atol=1e-12)


@pytest.mark.parametrize("kind", [GradientProjection, EmbeddedFista])
def test_gradient_methods_on_the_embedding(kind):
    Q = np.block(
        [
            [np.zeros((4, 4)), A, -b[:, None]],
            [-A.T, np.zeros((9, 9)), c[:, None]],
            [b[None], -c[None], np.zeros((1, 1))],
        ]
    )
    np.testing.assert_allclose(Embedding(form(), equilibrate=False).Q, Q)
    M, operator = np.hstack([Q, -np.eye(14)[:, 4:]]), kind(form(), plain=True)
    assert 0.9 < operator.steps[0] * np.linalg.norm(M, 2) ** 2 <= 1
    z = w = np.ones(4 + 2 * 9 + 2)
    for k in range(12):
        following = w - operator.steps * (M.T @ M @ w)
        following[4:] = np.maximum(following[4:], 0)
        momentum = k / (k + 3) if kind is EmbeddedFista else 0
        z, w = following, following + momentum * (following - z)
    operator.refresh()
    operator.sweep(12)
    np.testing.assert_allclose(operator.x, z, atol=1e-12)


def cone_program(sizes, rows=10):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(rows, sum(sizes)))
    x, slack = 0.1 * random.normal(size=(2, sum(sizes)))
    heads = np.cumsum(sizes) - sizes
    x[heads] = slack[heads] = 3.0
    cost = matrix.T @ random.normal(size=rows) + slack
    return sf.ConeProgram(cost, matrix, matrix @ x, [SecondOrderCone(size) for size in sizes])


def test_the_maintained_norm_gives_the_same_step_as_a_whole_projection():
    cones = cone_program([70, 3, 90]).async_form()
    split, whole = LargeConeDouglasRachford(cones), DouglasRachford(cones)
    assert len(split.boundaries()) - len(whole.boundaries()) == 69 + 89
    runtime = schedule(split, Schedule(runtime="threads", block_size=1, refresh=False), 4, seed=0)
    runtime.advance(5)
    runtime.close()
    whole.state[:] = split.state
    whole.prepare(Plan(whole.boundaries()))
    whole.refresh()
    for mine, theirs in zip(split._waves(), whole._waves(), strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-10)


@pytest.mark.parametrize("sizes", [[200], [70, 3, 90], [3] * 10])
@pytest.mark.parametrize("method", [sf.methods.DRS, sf.methods.GraphAsync])
def test_cone_programs(method, sizes):
    program = cone_program(sizes)
    result = sf.solve(program, method(runtime="threads", block_size=2), workers=2)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sf.solve(program).objective, rel=1e-4)
