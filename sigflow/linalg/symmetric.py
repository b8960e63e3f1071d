"""Dense symmetric matrices inside kernels: packed triangles, and LAPACK on row-major storage.

A packed matrix is its lower triangle, row by row, with √2 times each entry off the diagonal.
"""

import math

import numpy as np

from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow._jit.foreign import fortran

_dgemm, _dsyrk = fortran("blas", "dgemm"), fortran("blas", "dsyrk")
_dpotrf, _dsyevd = fortran("lapack", "dpotrf"), fortran("lapack", "dsyevd")
_NO, _TRANSPOSED, _VECTORS, _LOWER = map(ord, "NTVL")
_ROOT_HALF = math.sqrt(0.5)


@kernel
def order_of(size: int) -> int:
    """The order of a matrix that packs into `size` entries."""
    return int(math.sqrt(2 * size))


def position_of(entries: Integers) -> tuple[Integers, Integers]:
    """The row and the column of these entries of a packed matrix."""
    rows = ((np.sqrt(8 * entries + 1) - 1) / 2).astype(np.int64)
    return rows, entries - rows * (rows + 1) // 2


@kernel
def unpack(entries: Vector, matrix: Matrix) -> None:
    for i in range(len(matrix)):
        row = entries[i * (i + 1) // 2 :]
        for j in range(i):
            matrix[i, j] = matrix[j, i] = row[j] * _ROOT_HALF
        matrix[i, i] = row[i]


@kernel
def unpacked(entries: Vector) -> Matrix:
    order = order_of(len(entries))
    matrix = np.empty((order, order))
    unpack(entries, matrix)
    return matrix


@kernel
def pack(matrix: Matrix, entries: Vector) -> None:
    """Write the symmetric part of a matrix into `entries`."""
    for i in range(len(matrix)):
        row = entries[i * (i + 1) // 2 :]
        for j in range(i):
            row[j] = (matrix[i, j] + matrix[j, i]) * _ROOT_HALF
        row[i] = matrix[i, i]


@kernel
def diagonal_blocks(entries: Vector) -> tuple[Integers, Integers]:
    """Where the blocks start, and which entries they pack, once a matrix's rows are sorted into
    the sets that its nonzeros link."""
    order = order_of(len(entries))
    leader, members = np.empty(order, np.int64), np.empty(order, np.int64)
    sets = order
    for i in range(order):
        leader[i], row = i, entries[i * (i + 1) // 2 :]
        for j in range(i):
            if row[j] != 0 and leader[j] != leader[i]:
                kept, lost = min(leader[i], leader[j]), max(leader[i], leader[j])
                for k in range(i + 1):
                    leader[k] = kept if leader[k] == lost else leader[k]
                sets -= 1
    starts, places = np.empty(sets + 1, np.int64), np.empty(len(entries), np.int64)
    starts[0] = block = end = 0
    for first in range(order):
        count = 0
        for i in range(first, order if leader[first] == first else 0):
            if leader[i] == first:
                members[count], count = i, count + 1
                for k in range(count):
                    places[end + k] = i * (i + 1) // 2 + members[k]
                end += count
        if count:
            block += 1
            starts[block] = end
    return starts, places[:end]


@kernel
def product(A: Matrix, transpose_A: bool, B: Matrix, transpose_B: bool) -> Matrix:
    """A B, with either factor transposed."""
    rows, inner = (A.shape[1], A.shape[0]) if transpose_A else A.shape
    columns = B.shape[0] if transpose_B else B.shape[1]
    out = np.empty((rows, columns))
    of_A, of_B = _TRANSPOSED if transpose_A else _NO, _TRANSPOSED if transpose_B else _NO
    _dgemm(of_B, of_A, columns, rows, inner, 1.0, B, B.shape[1], A, A.shape[1], 0.0, out, columns)
    return out


@kernel
def gram(rows: Matrix) -> Matrix:
    """Σ r rᵀ over the rows r."""
    count, order = rows.shape
    out = np.empty((order, order))
    _dsyrk(_LOWER, _NO, order, count, 1.0, rows, order, 0.0, out, order)
    for i in range(order):
        for j in range(i):
            out[i, j] = out[j, i]
    return out


@kernel
def cholesky(matrix: Matrix) -> bool:
    """Overwrite a matrix with the upper triangular F for which it is FᵀF, if there is one."""
    info = np.empty(1, np.int32)
    _dpotrf(_LOWER, len(matrix), matrix, len(matrix), info)
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = 0.0
    return bool(info[0] == 0)


@kernel
def eigenvalues(matrix: Matrix, with_vectors: bool) -> Vector:
    """In ascending order, or NaN on failure. The matrix is lost, or its rows become the vectors."""
    order = len(matrix)
    values, info = np.empty(order), np.empty(1, np.int32)
    work = np.empty(1 + 70 * order + (2 * order * order if with_vectors else 0))
    counts = np.empty(3 + 5 * order, np.int32)
    job = _VECTORS if with_vectors else _NO
    _dsyevd(job, _LOWER, order, matrix, order, values, work, len(work), counts, len(counts), info)
    if info[0] != 0:
        for i in range(order):
            values[i] = np.nan
    return values
