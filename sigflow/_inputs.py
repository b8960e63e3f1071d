"""Turns what users pass into clean arrays of our own, or says what is wrong with it."""

import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
if TYPE_CHECKING:
    AnyMatrix: TypeAlias = Array | scipy.sparse.csr_array[np.float64]
else:  # older SciPy takes no subscript
    AnyMatrix = Array | scipy.sparse.csr_array

INFINITE_BOUND = 1e20
_DOUBLE = np.dtype(np.float64)


class InputError(ValueError):
    """Bad input. The message names the argument, or the file and line, and the cause."""

    __module__ = "sigflow"


def _as_real_array(name: str, value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype == _DOUBLE:
        return value.copy()
    is_sparse: bool = scipy.sparse.issparse(value)  # kept apart, as the stubs' type lacks toarray
    if is_sparse:
        value = value.toarray()
    try:
        given = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else value
        given = np.asarray(given)
        if given.dtype.kind in "biufO":
            return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if given.dtype.kind == "c":
        where = _position(np.unravel_index(np.argmax(given.imag != 0), given.shape or 1))
        raise InputError(f"{name}{where} is complex; only real numbers are allowed")
    raise InputError(f"{name} must hold real numbers, not values of type {given.dtype}")


def _position(index: Sequence[Any]) -> str:
    return f"[{', '.join(str(int(each)) for each in index)}]" if len(index) else ""


def _first_flaw(values: Array, infinite: bool) -> tuple[int, str] | None:
    sound = values == values if infinite else np.isfinite(values)
    if np.count_nonzero(sound) == sound.size:  # a third of the overhead of `all`
        return None
    place = int(np.argmin(sound))
    return place, "NaN" if np.isnan(values.flat[place]) else "infinite"


def _refuse_flaws(name: str, values: Array, infinite: bool = False) -> None:
    if flaw := _first_flaw(values, infinite):
        raise InputError(f"{name}{_position(np.unravel_index(flaw[0], values.shape))} is {flaw[1]}")


def as_vector(name: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """A fresh vector. A row or a column is flattened, and a scalar fills `size` entries."""
    values = _as_real_array(name, value)
    if values.ndim == 0:
        _refuse_flaws(name, values, infinite)
        return np.full(1 if size is None else size, values)
    if values.ndim > 1:
        if sum(length != 1 for length in values.shape) > 1:
            raise InputError(f"{name} must be a vector, but has shape {values.shape}")
        values = values.ravel()
    if size is not None and len(values) != size:
        raise InputError(f"{name} has {len(values)} entries, but needs {size}")
    _refuse_flaws(name, values, infinite)
    return values


def as_bound(name: str, value: Any, size: int | None, default: float) -> Array:
    """A vector of bounds, in which None means `default`, and 1e20 and beyond is infinite."""
    if value is None:
        return np.full(1 if size is None else size, default)
    if isinstance(value, (list, tuple)):
        value = [default if each is None else each for each in value]
    bound = as_vector(name, value, size, infinite=True)
    if np.count_nonzero(huge := abs(bound) >= INFINITE_BOUND):
        np.multiply(bound, np.inf, bound, where=huge)
    return bound


def as_matrix(name: str, value: Any, columns: int | None = None) -> AnyMatrix:
    """A fresh matrix: row-major if dense, and sorted rows with no repeats or zeros if sparse."""
    if value is None and columns is not None:
        return np.zeros((0, columns))
    is_sparse = type(value) is not np.ndarray and scipy.sparse.issparse(value)
    matrix = _as_sparse(name, value) if is_sparse else _as_dense(name, value)
    if matrix.shape == (0, 0) and columns is not None:
        return np.zeros((0, columns))
    if columns is not None and matrix.shape[1] != columns:
        raise InputError(f"{name} has {matrix.shape[1]} columns, but needs {columns}")
    return matrix


def _as_dense(name: str, value: Any) -> Array:
    if hasattr(value, "matvec") or hasattr(value, "multiply_transposed"):
        raise InputError(
            f"{name} must be a stored matrix here. The models basis_pursuit, least_squares and "
            "lasso take any operator. AsyncForm takes a real transform, which "
            "transforms.FastTransform makes from two functions"
        )
    matrix = _as_real_array(name, value)
    if matrix.shape == (0,):
        return np.zeros((0, 0))
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}")
    _refuse_flaws(name, matrix)
    return matrix


def _as_sparse(name: str, value: Any) -> "scipy.sparse.csr_array[np.float64]":
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but has shape {value.shape}")
    # SciPy's own check overlooks this if the last is zero, and then writes out of bounds.
    if hasattr(value, "indptr") and np.count_nonzero(value.indptr[1:] < value.indptr[:-1]):
        raise InputError(f"{name} is not a sound sparse matrix: its index pointers decrease")
    if value.dtype.kind == "c":
        entries = value.tocoo()
        first = np.argsort(entries.data.imag == 0, kind="stable")[:1]
        where = _position([*entries.row[first], *entries.col[first]])
        raise InputError(f"{name}{where} is complex; only real numbers are allowed")
    try:
        matrix = _own_rows(value)
    except ValueError as error:
        raise InputError(f"{name} is not a sound sparse matrix: {error}") from None
    matrix.sum_duplicates()
    if flaw := _first_flaw(matrix.data, infinite=False):
        row = np.searchsorted(matrix.indptr, flaw[0], side="right") - 1
        raise InputError(f"{name}{_position((row, matrix.indices[flaw[0]]))} is {flaw[1]}")
    if np.count_nonzero(matrix.data) < len(matrix.data):
        matrix.eliminate_zeros()
    return matrix


def _own_rows(value: Any) -> "scipy.sparse.csr_array[np.float64]":
    """A checked copy. SciPy's constructors are slow, so a compressed matrix meets few of them."""
    # The entries become floats before repeats are summed, lest they overflow.
    if value.format in ("csr", "csc"):
        parts = value.data.astype(np.float64), value.indices.copy(), value.indptr.copy()
        kind: Any = scipy.sparse.csr_array if value.format == "csr" else scipy.sparse.csc_array
        own, limit = kind(parts, value.shape), value.shape[value.format == "csr"]
        if len(own.indices) and not 0 <= own.indices.min() <= own.indices.max() < limit:
            raise ValueError(f"its indices must be from 0 to {limit - 1}")
        rows: scipy.sparse.csr_array[np.float64] = own.tocsr()
        return rows
    own = value.copy() if value.format == "bsr" else value.tocoo(copy=True)
    if value.format == "bsr":
        own.check_format()
    own.data = own.data.astype(np.float64)
    return scipy.sparse.csr_array(own)


def as_number(name: str, value: Any, *, at_least: float = -np.inf, above: float = -np.inf) -> float:
    """A finite real number in the stated range."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, (float, int, numbers.Real)) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {number:g}")
    if number <= above:
        raise InputError(f"{name} must be above {above:g}, not {number:g}")
    return number


def as_count(name: str, value: Any, *, at_least: int = 0) -> int:
    """A whole number, which may be written as 1e6."""
    if isinstance(value, bool) or as_number(name, value, at_least=at_least) != int(float(value)):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)


def as_names(name: str, value: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    if len(value) != size:
        raise InputError(f"{name} has {len(value)} entries, but needs {size}")
    return tuple(map(str, value))
