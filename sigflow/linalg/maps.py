"""Linear maps that kernels can apply: dense, sparse or matrix-free."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError
from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.foreign import fortran

_dgemv = fortran("blas", "dgemv")
_PLAIN, _TRANSPOSED = ord("N"), ord("T")
_SMALL, _THIN = 10_000, 0.1  # entries; a share of nonzeros


class LinearMap(Record):
    """A map from `columns` numbers to `rows` numbers, known by its products alone."""

    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @abstractmethod
    def multiply(self, x: Vector, out: Vector) -> None:
        """Kernel: out = A x."""

    @abstractmethod
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        """Kernel: out = Aᵀy."""

    def times(self, x: Vector) -> Vector:
        out = np.empty(self.rows)
        self.multiply(x, out)
        return out

    def transposed_times(self, y: Vector) -> Vector:
        out = np.empty(self.columns)
        self.multiply_transposed(y, out)
        return out


class StoredMatrix(LinearMap):
    """A matrix held row by row. For its columns, take the rows of `transposed()`."""

    array: AnyMatrix

    @property
    def size(self) -> int:
        """How many entries are stored."""
        return int(self.array.size)

    def count_nonzero(self) -> int:
        array = self.array
        return int(np.count_nonzero((array if isinstance(array, np.ndarray) else array.data) != 0))

    def diagonal(self) -> Vector:
        return np.array(self.array.diagonal())

    def dense(self) -> Matrix:
        return self.array if isinstance(self.array, np.ndarray) else self.array.toarray()

    def sparse(self) -> "SparseMatrix":
        return (
            self
            if isinstance(self, SparseMatrix)
            else SparseMatrix(scipy.sparse.csr_array(self.array))
        )

    def transposed(self) -> "StoredMatrix":
        """A copy of the transpose."""
        return as_stored(self.array.T)

    def part(self, rows: Integers | None, columns: Integers) -> AnyMatrix:
        """A copy of these columns of these rows, or of all rows."""
        array: Any = self.array if rows is None else self.array[rows]
        # `take` goes row by row, which is far faster than indexing.
        return array.take(columns, axis=1) if isinstance(array, np.ndarray) else array[:, columns]

    @abstractmethod
    def dot_row(self, row: int, x: Vector) -> float:
        """Kernel: (A x)[row]."""

    @abstractmethod
    def add_row(self, row: int, factor: float, out: Vector) -> None:
        """Kernel: out += factor · A[row]."""

    @abstractmethod
    def sum_terms(self, x: Vector, out: Vector, sizes: Vector) -> None:
        """Kernel: out = A x, and sizes = |A| |x|, which tells how much cancelled."""

    @abstractmethod
    def sum_terms_transposed(self, y: Vector, out: Vector, sizes: Vector) -> None:
        """Kernel: out = Aᵀy, and sizes = |A|ᵀ|y|."""

    def scaled_norms(self, scales: Vector, *, squares: bool) -> Vector:
        """The largest magnitude, or the sum of squares, of each column and then of each row.

        The matrix is first multiplied by `scales`, which also lists columns and then rows.
        """
        norms = np.zeros(len(scales))
        self._fill_norms(scales, squares, norms)
        return norms

    @abstractmethod
    def _fill_norms(self, scales: Vector, squares: bool, out: Vector) -> None: ...


class DenseMatrix(StoredMatrix):
    entries: Matrix

    def __init__(self, array: Matrix) -> None:
        self.array = self.entries = np.ascontiguousarray(array, dtype=np.float64)
        self.rows, self.columns = array.shape

    @kernel
    def count_nonzero(self) -> int:
        entries, count = self.entries.ravel(), 0
        for k in range(len(entries)):
            count += entries[k] != 0
        return count

    def sparse(self) -> "SparseMatrix":
        return SparseMatrix.from_rows(*self._nonzeros(self.count_nonzero()), self.columns)

    @kernel
    def _nonzeros(self, count: int) -> tuple[Indices, Indices, Vector]:
        starts, indices = np.empty(self.rows + 1, np.uint32), np.empty(count, np.uint32)
        values, starts[0], entry = np.empty(count), 0, 0
        for i in range(self.rows):
            entries = self.entries[i]
            for j in range(len(entries)):
                if entries[j] != 0:
                    indices[entry], values[entry], entry = j, entries[j], entry + 1
            starts[i + 1] = entry
        return starts, indices, values

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        self._gemv(_TRANSPOSED, x, out)  # BLAS reads row-major storage as the transpose

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        self._gemv(_PLAIN, y, out)

    @kernel
    def _gemv(self, form: int, x: Vector, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = 0.0
        if self.rows and self.columns:
            _dgemv(
                form, self.columns, self.rows, 1.0, self.entries, self.columns, x, 1, 1.0, out, 1
            )

    @kernel
    def dot_row(self, row: int, x: Vector) -> float:
        entries, total = self.entries[row], 0.0
        for j in range(len(entries)):
            total += entries[j] * x[j]
        return total

    @kernel
    def add_row(self, row: int, factor: float, out: Vector) -> None:
        entries = self.entries[row]
        for j in range(len(entries)):
            out[j] += factor * entries[j]

    @kernel
    def sum_terms(self, x: Vector, out: Vector, sizes: Vector) -> None:
        for i in range(self.rows):
            entries, total, size = self.entries[i], 0.0, 0.0
            for j in range(len(entries)):
                total += entries[j] * x[j]
                size += abs(entries[j] * x[j])
            out[i], sizes[i] = total, size

    @kernel
    def sum_terms_transposed(self, y: Vector, out: Vector, sizes: Vector) -> None:
        for j in range(self.columns):
            out[j] = sizes[j] = 0.0
        for i in range(self.rows):
            entries, factor = self.entries[i], y[i]
            for j in range(len(entries)):
                out[j] += entries[j] * factor
                sizes[j] += abs(entries[j] * factor)

    @kernel
    def _fill_norms(self, scales: Vector, squares: bool, out: Vector) -> None:
        right, by_column = scales[: self.columns], out[: self.columns]
        for i in range(self.rows):
            entries, left, norm = self.entries[i], scales[self.columns + i], 0.0
            if squares:
                for j in range(len(entries)):
                    size = (left * entries[j] * right[j]) ** 2
                    norm += size
                    by_column[j] += size
            else:
                # Sizes order as their bits do, and a maximum of integers vectorises.
                bits: Any = 0
                for j in range(len(entries)):
                    size = abs(left * entries[j] * right[j])
                    bits = max(bits, np.float64(size).view(np.int64))
                    by_column[j] = size if size > by_column[j] else by_column[j]
                norm = np.int64(bits).view(np.float64)
            out[self.columns + i] = norm


class SparseMatrix(StoredMatrix):
    starts: Indices
    indices: Indices
    values: Vector

    def __init__(self, array: Any) -> None:
        self.array = array = array if array.format == "csr" else scipy.sparse.csr_array(array)
        if max(array.nnz, *array.shape) >= 2**31:
            raise InputError("a sparse matrix may hold up to 2**31 entries; solve it on a cluster")
        self.rows, self.columns = array.shape
        self.starts, self.indices = as_indices(array.indptr), as_indices(array.indices)
        self.values = np.ascontiguousarray(array.data, dtype=np.float64)

    @staticmethod
    def from_rows(
        starts: Indices, indices: Indices, values: Vector, columns: int
    ) -> "SparseMatrix":
        """A matrix that shares these arrays. SciPy's is made only if it is asked for."""
        matrix = SparseMatrix.__new__(SparseMatrix)
        matrix.starts, matrix.indices, matrix.values = starts, indices, values
        matrix.rows, matrix.columns = len(starts) - 1, columns
        return matrix

    @functools.cached_property
    def array(self) -> Any:  # type: ignore[override]
        parts = self.values, self.indices.view(np.int32), self.starts.view(np.int32)
        return scipy.sparse.csr_array(parts, self.shape)

    @property
    def size(self) -> int:
        return len(self.values)

    def count_nonzero(self) -> int:
        return int(np.count_nonzero(self.values != 0))

    def lengths(self) -> Indices:
        """How many entries each row has."""
        return self.starts[1:] - self.starts[:-1]

    def has_pattern_of(self, other: "SparseMatrix") -> bool:
        return (
            self.shape == other.shape
            and np.array_equal(self.starts, other.starts)
            and np.array_equal(self.indices, other.indices)
        )

    def principal_part(self, lines: Integers) -> "SparseMatrix":
        """A copy of these rows and columns, given in ascending order, of a square matrix."""
        places, starts = np.full(self.rows, -1), np.zeros(len(lines) + 1, np.uint32)
        indices, values = np.empty(self.size, np.uint32), np.empty(self.size)
        size = self._copy_part(lines, places, starts, indices, values)
        return SparseMatrix.from_rows(starts, indices[:size], values[:size], len(lines))

    @kernel
    def _copy_part(
        self, lines: Integers, places: Integers, starts: Indices, indices: Indices, values: Vector
    ) -> int:
        size = 0
        for k in range(len(lines)):
            places[lines[k]] = k
        for k in range(len(lines)):
            for entry in range(self.starts[lines[k]], self.starts[lines[k] + 1]):
                place = places[self.indices[entry]]
                if place >= 0:
                    indices[size], values[size], size = place, self.values[entry], size + 1
            starts[k + 1] = size
        return size

    def diagonal(self) -> Vector:
        diagonal = np.zeros(self.rows)
        self._add_diagonal(diagonal)
        return diagonal

    @kernel
    def _add_diagonal(self, out: Vector) -> None:
        for i in range(self.rows):
            for entry in range(self.starts[i], self.starts[i + 1]):
                if self.indices[entry] == i:
                    out[i] += self.values[entry]

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        for i in range(self.rows):
            out[i] = self.dot_row(i, x)

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        for j in range(self.columns):
            out[j] = 0.0
        for i in range(self.rows):
            self.add_row(i, y[i], out)

    @kernel
    def dot_row(self, row: int, x: Vector) -> float:
        total = 0.0
        for entry in range(self.starts[row], self.starts[row + 1]):
            total += self.values[entry] * x[self.indices[entry]]
        return total

    @kernel
    def add_row(self, row: int, factor: float, out: Vector) -> None:
        for entry in range(self.starts[row], self.starts[row + 1]):
            out[self.indices[entry]] += factor * self.values[entry]

    @kernel
    def sum_terms(self, x: Vector, out: Vector, sizes: Vector) -> None:
        for i in range(self.rows):
            total = size = 0.0
            for entry in range(self.starts[i], self.starts[i + 1]):
                term = self.values[entry] * x[self.indices[entry]]
                total += term
                size += abs(term)
            out[i], sizes[i] = total, size

    @kernel
    def sum_terms_transposed(self, y: Vector, out: Vector, sizes: Vector) -> None:
        for j in range(self.columns):
            out[j] = sizes[j] = 0.0
        for i in range(self.rows):
            for entry in range(self.starts[i], self.starts[i + 1]):
                term = self.values[entry] * y[i]
                out[self.indices[entry]] += term
                sizes[self.indices[entry]] += abs(term)

    @kernel
    def _fill_norms(self, scales: Vector, squares: bool, out: Vector) -> None:
        for i in range(self.rows):
            left, norm = scales[self.columns + i], 0.0
            for entry in range(self.starts[i], self.starts[i + 1]):
                j = self.indices[entry]
                size = abs(left * self.values[entry] * scales[j])
                norm = norm + size * size if squares else max(norm, size)
                out[j] = out[j] + size * size if squares else max(out[j], size)
            out[self.columns + i] = norm


def as_indices(integers: Any) -> Indices:
    """The same numbers as `Indices`, without a copy if they are 32-bit already."""
    indices: Indices = np.ascontiguousarray(integers, dtype=np.int32).view(np.uint32)
    return indices


def as_stored(matrix: Any) -> StoredMatrix:
    """Wrap a NumPy or SciPy matrix, sharing its memory if it is stored by rows."""
    if isinstance(matrix, StoredMatrix):
        return matrix
    return SparseMatrix(matrix) if scipy.sparse.issparse(matrix) else DenseMatrix(matrix)


def compacted(matrix: Any) -> StoredMatrix:
    """`as_stored`, but a dense array that is nearly all zeros is copied without them."""
    stored = as_stored(matrix)
    is_large = type(stored) is DenseMatrix and stored.size > _SMALL
    return stored.sparse() if is_large and stored.count_nonzero() < _THIN * stored.size else stored


def as_map(matrix: Any) -> LinearMap:
    return matrix if isinstance(matrix, LinearMap) else as_stored(matrix)


def stack_rows(*blocks: Any) -> AnyMatrix:
    """The blocks one above another: dense if most of their entries are, else sparse."""
    dense = sum(block.size for block in blocks if isinstance(block, np.ndarray))
    if 2 * dense >= sum(block.shape[0] * block.shape[1] for block in blocks):
        arrays = [block if isinstance(block, np.ndarray) else block.toarray() for block in blocks]
        return np.ascontiguousarray(np.vstack(arrays))
    return scipy.sparse.vstack([scipy.sparse.csr_array(block) for block in blocks], format="csr")
