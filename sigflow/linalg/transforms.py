"""Fast transforms: linear maps that store no matrix. One goes wherever a matrix B or A goes."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_vector
from sigflow._jit import Indices, Vector, kernel
from sigflow._jit.interpreter import call_python, vector_at
from sigflow.linalg.maps import LinearMap, as_indices

__all__ = ["DCT", "FastTransform", "Hadamard"]

_Function = Callable[[Vector], Any]


class _Transform(LinearMap):
    """`A @ x` and `y @ A`, which unlike the kernels check what they are given."""

    __array_ufunc__ = None  # so that NumPy leaves `y @ A` to us

    def __matmul__(self, x: Any) -> Vector:
        return self.times(as_vector("x", x, self.columns))

    def __rmatmul__(self, y: Any) -> Vector:
        return self.transposed_times(as_vector("y", y, self.rows))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.rows} rows, {self.columns} columns>"


class _PythonMap(_Transform):
    """A map whose two products are Python functions, which its kernels call."""

    _forward_id: int
    _adjoint_id: int

    def __init__(self, forward: _Function, adjoint: _Function, rows: int, columns: int) -> None:
        self.rows, self.columns = rows, columns
        self._forward = functools.partial(_apply, "forward", forward, columns, rows)
        self._adjoint = functools.partial(_apply, "adjoint", adjoint, rows, columns)
        self._link()

    def _link(self) -> None:
        self._forward_id, self._adjoint_id = id(self._forward), id(self._adjoint)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._link()

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        call_python(self._forward_id, x.ctypes.data, out.ctypes.data)

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        call_python(self._adjoint_id, y.ctypes.data, out.ctypes.data)


def _apply(
    name: str, function: _Function, takes: int, gives: int, source: int, target: int
) -> None:
    # The function gets a copy, so it may keep or overwrite its argument.
    answer = np.asarray(function(vector_at(source, takes).copy()))
    if answer.dtype.kind not in "biuf" or answer.size != gives:
        raise InputError(
            f"{name} must return {gives} real numbers, not {answer.size} of type {answer.dtype}"
        )
    vector_at(target, gives)[:] = answer.ravel()


class FastTransform(_PythonMap):
    """A linear map of your own, given by the functions x ↦ A x and y ↦ Aᵀy.

    They are tried on random vectors, to check that they are linear and each other's adjoint, and
    to learn whether A Aᵀ = I, which spares the G block a solve. Threads may call them at once.

    >>> sums = FastTransform(np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], shape=(3, 3))
    >>> sums @ [1, 2, 3], sums.orthonormal_rows
    (array([1., 3., 6.]), False)
    """

    def __init__(self, forward: _Function, adjoint: _Function, shape: tuple[int, int]) -> None:
        for name, function in (("forward", forward), ("adjoint", adjoint)):
            if not callable(function):
                raise InputError(f"{name} must be a function, not {function!r}")
        if np.shape(shape) != (2,):
            raise InputError(f"shape must be (rows, columns), not {shape!r}")
        super().__init__(forward, adjoint, *(as_count("shape", n, at_least=1) for n in shape))

        random = np.random.default_rng(0)
        x, y = random.standard_normal(self.columns), random.standard_normal(self.rows)
        image = as_vector("the result of forward", self.times(x))
        preimage = as_vector("the result of adjoint", self.transposed_times(y))
        round_trip = self.times(preimage)
        joint, apart = self.times(x + preimage), image + round_trip
        if not _close(joint, apart, 1e-5):
            raise InputError("forward is not linear")
        # The check of an answer must allow for functions that compute in single precision.
        self.precision = float(np.linalg.norm(joint - apart) / (np.linalg.norm(apart) or 1.0))
        # Each side is a sum of terms of random sign, so it is about as large as these norms.
        if abs(y @ image - x @ preimage) > 1e-5 * (
            np.linalg.norm(image) + np.linalg.norm(preimage)
        ):
            raise InputError(
                "adjoint is not the transpose of forward: for random x and y, "
                f"y · forward(x) = {y @ image:.6g} but adjoint(y) · x = {x @ preimage:.6g}"
            )
        self.orthonormal_rows = _close(round_trip, y, 1e-12)


def _close(first: Vector, second: Vector, tol: float) -> bool:
    return bool(np.linalg.norm(first - second) <= tol * np.linalg.norm(second))


class DCT(_PythonMap):
    """Rows of the orthonormal cosine transform (type II) of any size: A x = dct(signs · x)[rows].

    Args:
        size: The length of x.
        rows: The indices of the rows to keep, or a mask; all of them if not given.
        signs: A factor of 1 or −1 for each entry of x.
        inverse: Take rows of the inverse transform: x is then a spectrum, and A x its samples.

    >>> DCT(4, rows=[0, 2]) @ [1, 2, 2, 1]
    array([ 3., -1.])
    """

    orthonormal_rows = True

    def __init__(
        self, size: int, rows: Any = None, signs: Any = None, *, inverse: bool = False
    ) -> None:
        kept, signs = selection(size, rows, signs)
        forward = functools.partial(_cosine_rows, kept, signs, 3 if inverse else 2)
        adjoint = functools.partial(_cosine_columns, kept, signs, 2 if inverse else 3)
        super().__init__(forward, adjoint, len(kept), len(signs))


def _cosine(values: Vector, kind: Any) -> Any:
    import scipy.fft

    return scipy.fft.dct(values, kind, norm="ortho", overwrite_x=True)


def _cosine_rows(kept: Indices, signs: Vector, kind: int, x: Vector) -> Any:
    return _cosine(signs * x, kind)[kept]


def _cosine_columns(kept: Indices, signs: Vector, kind: int, y: Vector) -> Any:
    spread = np.zeros(len(signs))
    spread[kept] = y
    return signs * _cosine(spread, kind)


class Hadamard(_Transform):
    """Rows of the orthonormal Walsh–Hadamard transform: A x = (H (signs · x))[rows] / √size.

    H is in Sylvester's order, and `size` is a power of two. `rows` and `signs` are as for `DCT`.

    >>> Hadamard(4, rows=[0, 1]) @ [4, 1, 2, 1]
    array([4., 2.])
    """

    orthonormal_rows = True
    _kept: Indices
    _factors: Vector

    def __init__(self, size: int, rows: Any = None, signs: Any = None) -> None:
        self._kept, signs = selection(size, rows, signs)
        self.rows, self.columns = len(self._kept), len(signs)
        if self.columns.bit_count() != 1:
            raise InputError(f"size must be a power of two, not {size}; DCT takes any size")
        self._factors = signs / np.sqrt(self.columns)

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        work = np.empty(self.columns)  # not a field, so that threads can share the map
        for j in range(self.columns):
            work[j] = self._factors[j] * x[j]
        _butterflies(work)
        for i in range(self.rows):
            out[i] = work[self._kept[i]]

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        for j in range(self.columns):
            out[j] = 0.0
        for i in range(self.rows):
            out[self._kept[i]] = y[i]
        _butterflies(out)
        for j in range(self.columns):
            out[j] *= self._factors[j]


@kernel
def _butterflies(v: Vector) -> None:
    """v ← H v."""
    half = 1
    if len(v) >= 4:  # the two narrowest stages at once, since neither would vectorise
        for i in range(0, len(v), 4):
            a, b, c, d = v[i] + v[i + 1], v[i] - v[i + 1], v[i + 2] + v[i + 3], v[i + 2] - v[i + 3]
            v[i], v[i + 1], v[i + 2], v[i + 3] = a + c, b + d, a - c, b - d
        half = 4
    while half < len(v):
        for start in range(0, len(v), 2 * half):
            low, high = v[start : start + half], v[start + half : start + 2 * half]
            for i in range(half):
                low[i], high[i] = low[i] + high[i], low[i] - high[i]
        half *= 2


def selection(size: Any, rows: Any, signs: Any) -> tuple[Indices, Vector]:
    """The checked row indices and signs of a transform."""
    size = as_count("size", size, at_least=1)
    if size >= 2**31:
        raise InputError(f"size must be below 2**31, not {size}")
    signs = as_vector("signs", 1.0 if signs is None else signs, size)
    if len(wrong := np.flatnonzero(np.abs(signs) != 1)):
        raise InputError(f"signs[{wrong[0]}] is {signs[wrong[0]]:g}, but must be 1 or -1")
    if rows is None:
        return as_indices(np.arange(size)), signs
    if np.isscalar(rows):
        raise InputError(f"rows must list the indices of the rows to keep, not be {rows!r}")
    kept = as_vector("rows", rows)
    if np.asarray(rows).dtype == bool:
        return as_indices(np.flatnonzero(as_vector("the mask rows", rows, size))), signs
    if len(wrong := np.flatnonzero((kept < 0) | (kept >= size) | (kept % 1 != 0))):
        raise InputError(f"rows[{wrong[0]}] is {kept[wrong[0]]:g}, not an index below {size}")
    values, counts = np.unique(kept, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"rows lists {values[np.argmax(counts > 1)]:.0f} more than once")
    return as_indices(kept), signs
