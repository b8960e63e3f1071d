"""Dense symmetric matrices inside kernels: packed triangles, and LAPACK on row-major storage.

A packed matrix is its lower triangle, row by row, with √2 times each entry off the diagonal.
"""

import math

import numpy as np

from sigflow._jit import Matrix, Vector, kernel
from sigflow._jit.foreign import fortran

_dgemm, _dsyrk = fortran("blas", "dgemm"), fortran("blas", "dsyrk")
_dpotrf, _dsyevd = fortran("lapack", "dpotrf"), fortran("lapack", "dsyevd")
_NO, _TRANSPOSED, _VECTORS, _LOWER = map(ord, "NTVL")
_ROOT_HALF = math.sqrt(0.5)


@kernel
def order_of(size: int) -> int:
    """The order of a matrix that packs into `size` entries."""
    return int(math.sqrt(2 * size))


@kernel
def unpacked(entries: Vector) -> Matrix:
    order = order_of(len(entries))
    matrix = np.empty((order, order))
    for i in range(order):
        row = entries[i * (i + 1) // 2 :]
        for j in range(i):
            matrix[i, j] = matrix[j, i] = row[j] * _ROOT_HALF
        matrix[i, i] = row[i]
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
