"""Chooses the form of a projector by what it would cost."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import LinearMap, StoredMatrix, as_map
from sigflow.linalg.projectors.base import Projector
from sigflow.linalg.projectors.dense import DenseProjector
from sigflow.linalg.projectors.iterative import IterativeProjector
from sigflow.linalg.projectors.sparse import SparseProjector

FACTOR_LIMIT = 100_000_000  # entries, of 8 bytes each
_TINY = 10_000  # entries, so few that an ordering would cost more than it saves
_DENSE = 0.2  # the share of nonzeros above which BLAS beats indexing


def projector(
    B: Any, P: Any = None, weights: Vector | None = None, limit: float = FACTOR_LIMIT
) -> Projector:
    """The projector for a matrix or a `LinearMap`; matrix-free if a factor would pass `limit`.

    >>> u = np.empty(3)
    >>> projector(np.array([[1.0, 1.0]])).project(np.array([0.0, 0.0, 3.0]), u)
    >>> u.round(12)
    array([1., 1., 2.])
    """
    block = unfactored(B, P, limit)
    block.set_weights(np.ones(sum(B.shape)) if weights is None else weights)
    return block


def unfactored(B: Any, P: Any, limit: float) -> Projector:
    """A projector that knows its costs, but needs `set_weights` before it can solve."""
    B = B.array if isinstance(B, StoredMatrix) else B
    rows, columns = B.shape
    coupling, curvature = _split_diagonal(P, columns)
    if not isinstance(B, LinearMap):
        kept = min(rows, columns) if coupling is None else columns
        dense_entries = rows * columns + (0 if coupling is None else columns**2)
        if dense_entries > _TINY and _nonzeros(B) + _nonzeros(coupling) < _DENSE * dense_entries:
            with contextlib.suppress(TooMuchFill):
                return SparseProjector(_sparse(B), _sparse(coupling), curvature, limit)
        elif kept**2 <= limit:
            return DenseProjector(_dense(B), _dense(coupling), curvature)
    coupling = None if coupling is None else as_map(coupling)
    return IterativeProjector(as_map(B), coupling, curvature)


def _split_diagonal(P: Any, size: int) -> tuple[Any, Vector]:
    """P without its diagonal, or None if nothing is left; and the diagonal."""
    if P is None:
        return None, np.zeros(size)
    P = P.array if isinstance(P, StoredMatrix) else P
    diagonal = np.array(P.diagonal())
    if _nonzeros(P) == np.count_nonzero(diagonal):
        return None, diagonal
    if isinstance(P, np.ndarray):
        return P - np.diag(diagonal), diagonal
    return _sparse(P - scipy.sparse.diags_array(diagonal)), diagonal


def _nonzeros(matrix: Any) -> int:
    if matrix is None:
        return 0
    return int(np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data))


def _sparse(matrix: Any) -> Any:
    is_ready = matrix is None or isinstance(matrix, scipy.sparse.csr_array)
    return matrix if is_ready else scipy.sparse.csr_array(matrix)


def _dense(matrix: Any) -> Any:
    return matrix if matrix is None or isinstance(matrix, np.ndarray) else matrix.toarray()
