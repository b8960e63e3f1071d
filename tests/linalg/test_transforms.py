import copy
import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg

from sigflow import InputError
from sigflow._jit import Record, Vector, kernel
from sigflow.linalg.transforms import DCT, FastTransform, Hadamard


def cosine_matrix(size):
    k, j = np.ogrid[:size, :size]
    return np.sqrt((2 - (k == 0)) / size) * np.cos(np.pi * k * (2 * j + 1) / (2 * size))


CASES = [
    *[(DCT, {}, cosine_matrix(size)) for size in (1, 2, 13, 64)],
    (DCT, {"inverse": True}, cosine_matrix(30).T),
    *[(Hadamard, {}, scipy.linalg.hadamard(size) / np.sqrt(size)) for size in (1, 2, 4, 8, 128)],
]


@pytest.mark.parametrize(("kind", "options", "matrix"), CASES)
def test_products_agree_with_the_matrix(kind, options, matrix):
    random, size = np.random.default_rng(0), len(matrix)
    rows, signs = random.permutation(size)[: size // 2 + 1], random.choice([-1, 1], size)
    x, y = random.standard_normal(size), random.standard_normal(len(rows))
    transform = kind(size, rows, signs, **options)
    np.testing.assert_allclose(kind(size, **options) @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(transform @ x, (matrix * signs)[rows] @ x, atol=1e-12)
    np.testing.assert_allclose(y @ transform, y @ (matrix * signs)[rows], atol=1e-12)
    assert transform.orthonormal_rows


@pytest.mark.parametrize("kind", [DCT, Hadamard])
def test_a_mask_selects_rows(kind):
    x = np.arange(4.0)
    np.testing.assert_array_equal(kind(4, [False, True, False, True]) @ x, kind(4, [1, 3]) @ x)
    assert (kind(4, []) @ x).shape == (0,)


@pytest.mark.parametrize("kind", [DCT, Hadamard])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_outlives_its_original(kind, clone):
    x = np.arange(8.0)
    np.testing.assert_array_equal(clone(kind(8, [1, 5])) @ x, kind(8, [1, 5]) @ x)


@pytest.mark.parametrize("kind", [DCT, Hadamard])
def test_threads_can_share_a_transform(kind):
    transform = kind(4096, np.arange(0, 4096, 3))
    vectors = np.random.default_rng(0).standard_normal((64, 4096))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(transform.times, vectors))
    np.testing.assert_array_equal(together, [transform @ x for x in vectors])


def test_orthonormal_rows_are_recognised():
    def wrapped(A):
        return FastTransform(lambda x: A @ x, lambda y: y @ A, A.shape)

    assert wrapped(cosine_matrix(9)[:4]).orthonormal_rows
    assert not wrapped(cosine_matrix(9)[:, :4]).orthonormal_rows
    assert not wrapped(1.0001 * cosine_matrix(9)).orthonormal_rows


def test_a_function_may_overwrite_its_argument():
    def double(values):
        values *= 2
        return values

    x = np.ones(3)
    np.testing.assert_array_equal(FastTransform(double, double, (3, 3)).times(x), 2)
    np.testing.assert_array_equal(x, 1)


def test_an_exception_passes_through_kernels():
    class Caller(Record):
        multiply: Callable[[Vector, Vector], None]

        @kernel
        def run(self, x, out):
            self.multiply(x, out)

    def fussy(x):
        if not x.any():
            raise LookupError("all zero")
        return x

    caller = Caller(multiply=FastTransform(fussy, fussy, (2, 2)).multiply)
    with pytest.raises(LookupError, match="all zero"):
        caller.run(np.zeros(2), np.empty(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hadamard(12), "power of two"),
        (lambda: DCT(0), "size must be at least 1"),
        (lambda: DCT(2**40), "below 2"),
        (lambda: DCT(4, rows=2), "must list the indices"),
        (lambda: DCT(4, rows=[0, 4]), r"rows\[1\] is 4"),
        (lambda: DCT(4, rows=[0.5]), r"rows\[0\] is 0.5"),
        (lambda: DCT(4, rows=[1, 1]), "1 more than once"),
        (lambda: DCT(4, rows=[True, False]), "has 2 entries, but needs 4"),
        (lambda: DCT(2, signs=[1, 0]), r"signs\[1\] is 0"),
        (lambda: DCT(4) @ [1, 2], "x has 2 entries"),
        (lambda: FastTransform(np.cumsum, np.cumsum, (5, 5)), "not the transpose"),
        (lambda: FastTransform(np.abs, np.abs, (5, 5)), "not linear"),
        (lambda: FastTransform(np.fft.fft, np.fft.ifft, (4, 4)), "4 real numbers"),
        (lambda: FastTransform(np.copy, np.copy, (3, 4)), "forward must return 3"),
        (lambda: FastTransform(np.copy, None, (4, 4)), "adjoint must be a function"),
        (lambda: FastTransform(np.copy, np.copy, 4), "shape must be"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
