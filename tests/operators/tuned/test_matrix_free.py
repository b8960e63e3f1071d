import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow.linalg.maps import as_stored
from sigflow.linalg.threads import blas_threads
from sigflow.linalg.tiles import TiledMatrix, banded, banded_part
from sigflow.nonlinearities import Abs, Box, Fixed, L2Norm
from sigflow.operators.tuned.loop import stage as loop
from tests.support.audit import faults


def matrix_free(problem, screening=True, **options):
    result = sf.solve(
        problem, sf.methods.TunedGraph(factor_limit=0, screening=screening), **options
    )
    assert result.details["block"] == "matrix-free"
    return result


def scattered(rows, columns, count, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.integers(rows, size=count), rng.integers(columns, size=count)
    return scipy.sparse.csr_array((rng.standard_normal(count), places), shape=(rows, columns))


@pytest.mark.parametrize("shape", [(50, 70), (16_384, 32_768), (40_000, 16_385)])
def test_tiles_give_both_products(shape):
    A, rng = scattered(*shape, count=5 * shape[0]), np.random.default_rng(1)
    tiled, x, y = banded(as_stored(A)), rng.random(shape[1]), rng.random(shape[0])
    assert isinstance(tiled, TiledMatrix)
    np.testing.assert_allclose(tiled.times(x), A @ x, atol=1e-12)
    np.testing.assert_allclose(tiled.transposed_times(y), A.T @ y, atol=1e-12)


@pytest.mark.parametrize("threads", [1, 2])
def test_tiles_of_a_part_give_its_products_and_norms(threads):
    A, rng = scattered(70_000, 90_000, count=1_500_000), np.random.default_rng(1)
    rows, columns = (np.flatnonzero(rng.random(size) < 0.6) for size in A.shape)
    part, scales = A[rows][:, columns], rng.random(len(columns) + len(rows))
    x, y = np.split(scales, [len(columns)])
    squares = part.power(2)
    with blas_threads(threads):
        tiled = banded_part(as_stored(A), rows, columns)
        assert isinstance(tiled, TiledMatrix)
        np.testing.assert_allclose(tiled.times(x), part @ x, atol=1e-12)
        np.testing.assert_allclose(tiled.transposed_times(y), part.T @ y, atol=1e-12)
        norms = scales**2 * np.append(y**2 @ squares, squares @ x**2)
        np.testing.assert_allclose(tiled.squared_norms(scales), norms)


@pytest.mark.parametrize("seed", range(3))
def test_screening_saves_iterations_and_keeps_the_answer(seed):
    lp, optimum = generators.sparse_lp(20_000, seed)
    screened, whole = (matrix_free(lp, screening) for screening in (True, False))
    assert screened.status == whole.status == "optimal"
    assert faults(lp, screened) == []
    assert screened.objective == pytest.approx(optimum, rel=1e-5)
    assert screened.iterations < whole.iterations


def test_resting_ports_keep_their_values_and_costs():
    """Columns rest on bounds that are not zero, and slack rows have costs of their own."""
    A, rng = scattered(150, 200, 900), np.random.default_rng(2)
    x, z = Box(1, 3, rng.normal(size=200)), A @ np.full(200, 2.0)
    rows = Box(z - 8 * rng.random(150), z + 8 * rng.random(150), 0.2 * rng.normal(size=150))
    form = sf.AsyncForm(A, {"x": x}, {"z": rows})
    result = matrix_free(form, tol=1e-8)
    assert result.status == "optimal"
    assert result.iterations > 200  # long enough to be screened
    assert result.objective == pytest.approx(sf.solve(form, tol=1e-9).objective, rel=1e-7)


def test_new_costs_wake_the_resting_ports():
    lp, _ = generators.sparse_lp(5000)
    solver = sf.Solver(lp, sf.methods.TunedGraph(factor_limit=0))
    solver.solve()
    solver.update(c=lp.c + np.random.default_rng(0).random(len(lp.c)))
    assert solver.solve().objective == pytest.approx(sf.solve(solver.problem).objective, rel=1e-5)


def test_threads_change_no_bit():
    lp, _ = generators.sparse_lp(1_400_000)
    one, two = (matrix_free(lp, workers=workers, max_iterations=130) for workers in (1, 2))
    assert one.residuals.worst < 1e3
    np.testing.assert_array_equal(one.x, two.x)


@pytest.mark.parametrize("function", [Abs(), L2Norm(1.0)])
def test_other_ports_span_several_bands(function):
    A = scattered(2000, 40_000, 30_000)
    form = sf.AsyncForm(A, {"x": function}, {"b": Fixed(A @ (np.arange(40_000) % 400 == 0))})
    result = matrix_free(form, tol=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sf.solve(form).objective, rel=1e-3)


def test_a_costly_factor_is_made_only_if_the_loop_does_not_finish(monkeypatch):
    lp, optimum = generators.sparse_lp(100_000)
    solver = sf.Solver(lp, tol=1e-4)
    assert solver.solve().objective == pytest.approx(optimum, rel=1e-3)
    solver.update(c=2 * lp.c)
    result = solver.solve()
    assert result.objective == pytest.approx(2 * optimum, rel=1e-3)
    assert (result.status, result.details["factorizations"]) == ("optimal", 0)

    monkeypatch.setattr(loop, "_LEAST_MATRIX_FREE", 1)
    lp, optimum = generators.sparse_lp(10_000)
    result = sf.solve(lp, tol=1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    assert result.iterations > result.details["matching_steps"] > 0
