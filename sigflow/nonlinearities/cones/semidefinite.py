"""The cone of positive semidefinite matrices."""

import math
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_matrix, as_vector
from sigflow._jit import Matrix, Vector, kernel
from sigflow.linalg import symmetric
from sigflow.nonlinearities.cones.base import Cone

_LARGE = 300  # entries, from which a matrix is searched for diagonal blocks


class SemidefiniteCone(Cone):
    """Symmetric matrices of this order with no negative eigenvalue.

    A matrix takes order (order + 1) / 2 entries: its lower triangle, row by row, with √2 times
    each entry off the diagonal, so that `pack(X) @ pack(Y)` is the trace of X Y.

    >>> cone = SemidefiniteCone(2)
    >>> cone.unpack(cone.proximal(cone.pack([[1, 3], [3, 1]]))).round(9)
    array([[2., 2.],
           [2., 2.]])
    """

    def __init__(self, order: int) -> None:
        self.order = as_count("the order of a SemidefiniteCone", order, at_least=1)
        super().__init__(self.order * (self.order + 1) // 2)

    def interior(self) -> Vector:
        return self.pack(np.eye(self.order))

    def pack(self, matrix: Any) -> Vector:
        """The entries that stand for a matrix's symmetric part."""
        given = as_matrix("matrix", matrix, self.order)
        if given.shape[0] != self.order:
            raise InputError(f"matrix has {given.shape[0]} rows, but needs {self.order}")
        entries = np.empty(self.size)
        symmetric.pack(given if isinstance(given, np.ndarray) else given.toarray(), entries)
        return entries

    def unpack(self, entries: Any) -> Matrix:
        """The symmetric matrix that these entries stand for."""
        return symmetric.unpacked(as_vector("entries", entries, self.size))

    @kernel
    def project(self, z: Vector) -> None:
        if len(z) < _LARGE:
            _project(z)
            return
        starts, places = symmetric.diagonal_blocks(z)
        blocks = np.empty(len(places))
        for k in range(len(places)):
            blocks[k] = z[places[k]]
        for block in range(len(starts) - 1):
            _project(blocks[starts[block] : starts[block + 1]])
        for k in range(len(places)):
            z[places[k]] = blocks[k]

    def __repr__(self) -> str:
        return f"SemidefiniteCone({self.order})"


@kernel
def _project(z: Vector) -> None:
    size = 0.0
    for i in range(len(z)):
        size += abs(z[i])
    if not 0 < size < math.inf or _is_definite(z, 1.0):
        return
    if _is_definite(z, -1.0):
        for i in range(len(z)):
            z[i] = 0.0
        return
    vectors = symmetric.unpacked(z)
    values = symmetric.eigenvalues(vectors, True)
    negatives = 0
    for k in range(len(values)):
        negatives += values[k] < 0
        root = math.sqrt(abs(values[k]))
        for i in range(len(values)):
            vectors[k, i] *= root
    # Whichever part has the lower rank is built: the positive one, or the one to take away.
    if 2 * negatives > len(values):
        symmetric.pack(symmetric.gram(vectors[negatives:]), z)
    else:
        excess = np.empty(len(z))
        symmetric.pack(symmetric.gram(vectors[:negatives]), excess)
        for i in range(len(z)):
            z[i] += excess[i]


@kernel
def _is_definite(entries: Vector, sign: float) -> bool:
    """Whether sign times the matrix is positive definite: far cheaper than its eigenvalues."""
    signed = np.empty(len(entries))
    for i in range(len(entries)):
        signed[i] = sign * entries[i]
    for i in range(symmetric.order_of(len(entries))):
        if signed[i * (i + 3) // 2] <= 0:
            return False
    return symmetric.cholesky(symmetric.unpacked(signed))
