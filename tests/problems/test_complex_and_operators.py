"""Least squares, the lasso and basis pursuit with complex data, or with A known by its products."""

import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sigflow as sf
from sigflow.transforms import Fourier
from tests.support.composites import least

models = sf.models
random = np.random.default_rng(0)


def normal(*shape):
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


TALL, WIDE, LONG, SHORT = normal(30, 8), normal(10, 24), normal(30), normal(10)
KINDS = {
    "dense": np.asarray,
    "list": np.ndarray.tolist,
    "sparse": scipy.sparse.coo_matrix,
    "scipy": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
each_field = pytest.mark.parametrize(
    ("of_matrix", "of_targets"),
    [(np.asarray, np.asarray), (np.real, np.asarray), (np.asarray, np.real), (np.real, np.real)],
    ids=["complex", "real matrix", "real targets", "real"],
)


@each_kind
@each_field
def test_least_squares_agrees_with_numpy(kind, of_matrix, of_targets):
    A, b = of_matrix(TALL), of_targets(LONG)
    for l2 in (0, 2):
        result = sf.solve(models.least_squares(kind(A), b, l2))
        expected = np.linalg.solve(A.conj().T @ A + l2 * np.eye(8), A.conj().T @ b)
        assert (result.status, result.x.dtype) == ("optimal", expected.dtype)
        assert_allclose(result.x, expected, atol=1e-5)
        assert_allclose(result.y, b - A @ expected, atol=1e-4)


@each_kind
@each_field
def test_the_lasso_and_basis_pursuit_agree_with_cvxpy(kind, of_matrix, of_targets):
    A, b, weights = of_matrix(WIDE), of_targets(SHORT), np.linspace(0.5, 2, 24)
    x = cp.Variable(24, complex=True)
    lasso = cp.sum_squares(A @ x - b) / 2 + weights @ cp.abs(x) + cp.sum_squares(x) / 4
    for problem, objective, constraints in [
        (models.lasso(kind(A), b, weights, l2=0.5), lasso, []),
        (models.basis_pursuit(kind(A), b), cp.norm1(x), [A @ x == b]),
    ]:
        optimum, result = least(objective, constraints), sf.solve(problem)
        x.value = result.x
        assert result.status == "optimal"
        assert [result.objective, objective.value] == pytest.approx([optimum] * 2, rel=1e-5)
    assert_allclose(A @ result.x, b, atol=1e-5)
    assert np.vdot(result.y, b).real == pytest.approx(optimum, rel=1e-4)


@each_kind
def test_an_intercept_and_sample_weights_with_features_far_from_zero(kind):
    weights, origins = np.arange(30) % 3, 1e6 * np.arange(8) * (1 - 2j)
    ones = np.column_stack([TALL, np.ones(30)]) * np.sqrt(weights)[:, np.newaxis]
    expected = np.linalg.lstsq(ones, LONG * np.sqrt(weights))[0]
    far, targets = TALL + origins, LONG + 1e6j
    problem = models.least_squares(kind(far), targets, intercept=True, sample_weight=weights)
    result = sf.solve(problem)
    assert result.status == "optimal"
    assert_allclose(result.x[:-1], expected[:-1], atol=1e-5)
    fitted = far @ result.x[:-1] + result.x[-1] - 1e6j
    assert_allclose(fitted, TALL @ expected[:-1] + expected[-1], atol=1e-4)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_units_change_nothing(kind, size):
    plain = sf.solve(models.lasso(WIDE, SHORT, 2))
    scaled = sf.solve(models.lasso(kind(size * WIDE), SHORT / size, 2))
    assert scaled.status == "optimal"
    assert_allclose(scaled.x * size**2, plain.x, atol=1e-4)


def test_a_unitary_lasso_shrinks_each_modulus_and_keeps_its_phase():
    spectrum = normal(64)
    result = sf.solve(models.lasso(Fourier(64), np.fft.fft(spectrum, norm="ortho"), 1))
    assert_allclose(result.x, spectrum * np.maximum(1 - 1 / np.abs(spectrum), 0), atol=1e-5)
    assert_allclose(result.reduced_costs, result.x - spectrum, atol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_warm_starts_callbacks_and_updates_are_complex(kind):
    seen, problem = [], models.lasso(kind(WIDE), SHORT, 2, intercept=True)
    solver = sf.Solver(problem, tol=1e-8, callback=lambda progress: seen.append(progress))
    first = solver.solve()
    assert (first.x.shape, first.y.shape) == ((25,), (10,))
    assert np.array_equal(seen[-1].x, first.x)
    assert np.array_equal(seen[-1].y, first.y)
    assert sf.solve(problem, warm_start=first).iterations == 0
    assert_allclose(sf.solve(problem, warm_start=first.x, max_iterations=0).x, first.x, atol=0.5)
    solver.update(b=1j * SHORT)
    assert_allclose(solver.solve().x, 1j * first.x, atol=1e-5)
    solver.update(weight=1e3)
    assert_allclose(solver.solve().x, [0] * 24 + [1j * SHORT.mean()], atol=1e-6)
    with pytest.raises(sf.InputError, match="A cannot be updated; b, weight, l2 can"):
        solver.update(A=WIDE)


@pytest.mark.parametrize("field", [np.asarray, np.real])
def test_basis_pursuit_takes_new_measurements(field):
    solver = sf.Solver(pickle.loads(pickle.dumps(models.basis_pursuit(field(WIDE), field(SHORT)))))
    first = solver.solve()
    solver.update(b=-2 * field(SHORT))
    assert_allclose(solver.solve().x, -2 * first.x, atol=1e-4)


def test_equations_that_clash_come_with_a_complex_proof():
    result = sf.solve(models.basis_pursuit(TALL, LONG))
    assert result.status == "infeasible"
    assert_allclose(TALL.conj().T @ result.certificate, 0, atol=1e-6)
    assert np.vdot(result.certificate, LONG).real > 0


@pytest.mark.parametrize("inverse", [False, True])
def test_fourier_agrees_with_numpy(inverse):
    image, mask = normal(6, 5), random.random((6, 5)) < 0.5
    signs = random.choice([-1, 1], (6, 5))
    A = Fourier((6, 5), mask, signs, inverse=inverse)
    expected = (np.fft.ifft2 if inverse else np.fft.fft2)(signs * image, norm="ortho")[mask]
    assert_allclose(A @ image.ravel(), expected)
    assert_allclose(A.H @ np.eye(mask.sum()), (A @ np.eye(30)).conj().T, atol=1e-15)


def test_an_operator_too_large_to_store_recovers_a_sparse_signal():
    size = 2**16
    truth = np.zeros(size, complex)
    truth[random.choice(size, 50)] = normal(50)
    A = Fourier(size, random.choice(size, size // 8, replace=False))
    problem = pickle.loads(pickle.dumps(models.basis_pursuit(A, A @ truth)))
    assert_allclose(sf.solve(problem).x, truth, atol=1e-4)


def test_a_transform_of_real_signals_keeps_x_real():
    A, signal = pylops.signalprocessing.FFT(32, real=True, dtype="float64"), normal(32).real
    result = sf.solve(models.least_squares(A, A @ signal))
    assert result.x.dtype == float
    assert_allclose(result.x, signal, atol=1e-6)


def test_our_own_transforms_serve_in_the_lasso():
    A = sf.transforms.DCT(24, rows=range(0, 20, 2))
    dense = np.column_stack([A @ column for column in np.eye(24)])
    for b in (SHORT.real, SHORT):
        found, expected = (sf.solve(models.lasso(each, b, 0.1)) for each in (A, dense))
        assert found.objective == pytest.approx(expected.objective, rel=1e-5)


def test_an_operator_in_single_precision_is_solved():
    A = TALL.real.astype(np.float32)
    single = LinearOperator(A.shape, lambda x: A @ np.float32(x), lambda y: np.float32(y) @ A)
    result = sf.solve(models.least_squares(single, LONG.real), max_iterations=2000)
    assert result.status == "optimal"
    assert_allclose(result.x, np.linalg.lstsq(A, LONG.real)[0], atol=1e-5)


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, complex(0, np.nan)]], [1], r"A\[0, 1\] is NaN"),
        (scipy.sparse.csr_array([[1j, np.inf]]), [1], r"A\[0, 1\] is infinite"),
        (np.eye(2), [1, complex(1, np.inf)], r"b\[1\] is infinite"),
        (WIDE, LONG, "b has 30 entries, but needs 10"),
        (LinearOperator((10, 24), WIDE.dot), SHORT, "A has no adjoint"),
        (
            LinearOperator((10, 24), WIDE.dot, WIDE.T.dot),
            SHORT,
            "rmatvec as adjoint: adjoint is not",
        ),
        (LinearOperator((3, 3), np.abs, np.abs, dtype=float), np.ones(3), "not linear"),
    ],
)
def test_bad_input_is_named(A, b, message):
    for model in (models.basis_pursuit, models.least_squares):
        with pytest.raises(sf.InputError, match=message):
            model(A, b)
