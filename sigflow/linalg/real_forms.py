"""Complex vectors as real ones, in which each real part is followed by its imaginary part.

A complex matrix becomes a real one with a block [[a, −b], [b, a]] for each entry a + bi. Its
transpose is then the real form of the adjoint.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_matrix, as_vector
from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def is_complex(value: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # as_vector or as_matrix will name the flaw
        return bool(np.iscomplexobj(value))
    return False


def is_operator(A: Any) -> bool:
    """Whether A is known only by its products: a transform, or an operator of SciPy or PyLops."""
    return isinstance(A, LinearMap) or hasattr(A, "matvec")


def as_complex_vector(name: str, value: Any, size: int) -> Any:
    real, imaginary = _parts(value)
    return as_vector(name, real, size) + 1j * as_vector(name, imaginary, size)


def as_complex_matrix(name: str, value: Any) -> Any:
    if not is_complex(value):
        return as_matrix(name, value).astype(complex)
    parts: list[Any] = [as_matrix(name, part) for part in _parts(value)]
    return parts[0] + 1j * parts[1]


def _parts(value: Any) -> tuple[Any, Any]:
    if not is_complex(value):
        return value, 0.0
    value = value if scipy.sparse.issparse(value) else np.asanyarray(value)
    return value.real, value.imag


def pairs(values: Any) -> Vector:
    """The real form of a vector."""
    return np.ascontiguousarray(values, complex).view(float)


def from_pairs(values: Vector) -> Any:
    return np.ascontiguousarray(values).view(complex)


def real_matrix(A: Any) -> AnyMatrix:
    """The real form of a dense or sparse matrix.

    >>> real_matrix(np.array([[1 + 2j]]))
    array([[ 1., -2.],
           [ 2.,  1.]])
    """
    if not isinstance(A, np.ndarray):
        kron: Any = scipy.sparse.kron
        return as_matrix("A", kron(A.real, np.eye(2)) + kron(A.imag, _QUARTER_TURN))
    real = np.empty((2 * A.shape[0], 2 * A.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = A.real
    real[::2, 1::2], real[1::2, ::2] = -A.imag, A.imag
    return real


class Products:
    """The products of an operator and of its adjoint, with vectors that are real or complex.

    Attributes:
        has_complex_rows: Whether A x is complex.
        has_complex_columns: Whether x is. It is not if the adjoint gives only real numbers, as
            that of a Fourier transform of real signals does.
    """

    def __init__(self, A: Any, complex_targets: bool) -> None:
        shape: Any = getattr(A, "shape", None)
        if np.shape(shape) != (2,) or 0 in shape:
            raise InputError(f"A needs a shape of at least one row and one column, not {shape!r}")
        self._A, self.shape, self._is_real = A, (int(A.shape[0]), int(A.shape[1])), False
        random = np.random.default_rng(0)
        x, y = random.standard_normal(self.shape[1]), random.standard_normal(self.shape[0])
        if not (isinstance(A, LinearMap) or hasattr(A, "rmatvec")):
            raise InputError("A has no adjoint: give it rmatvec")
        try:
            kinds = np.empty(0, getattr(A, "dtype", None)), self.forward(x), self.adjoint(y)
        except NotImplementedError:
            raise InputError("A has no adjoint: give it rmatvec") from None
        self._is_real = not any(map(is_complex, kinds))
        self.has_complex_rows = complex_targets or not self._is_real
        self.has_complex_columns = self.has_complex_rows and bool(
            np.imag(self.adjoint(y + 1j * y[::-1] + 1j)).any()
        )

    def forward(self, x: Any) -> Any:
        A = self._A
        return self._applied(A.times if isinstance(A, LinearMap) else A.matvec, x)

    def adjoint(self, y: Any) -> Any:
        A = self._A
        return self._applied(A.transposed_times if isinstance(A, LinearMap) else A.rmatvec, y)

    def _applied(self, function: Callable[[Any], Any], vector: Any) -> Any:
        if self._is_real and vector.dtype.kind == "c":  # it might drop the imaginary part
            real, imaginary = (np.array(function(v.copy())) for v in (vector.real, vector.imag))
            return np.ravel(real + 1j * imaginary)
        return np.ravel(function(vector))
