"""Chooses the form of a projector by what it would cost."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import StoredMatrix, as_map, as_stored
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


def unfactored(
    B: Any, P: Any, limit: float, like: Projector | None = None, uses: int = 1
) -> Projector:
    """A projector that knows its costs, but needs `set_weights` before it can solve.

    If `like` was made for matrices of the same pattern, its ordering and storage are taken over.
    `uses` is the number of factorisations to expect.
    """
    B, P = as_map(B), None if P is None else as_stored(P)
    rows, columns = B.shape
    curvature = np.zeros(columns) if P is None else P.diagonal()
    links = 0 if P is None else P.count_nonzero() - np.count_nonzero(curvature)
    P = P if links else None
    if isinstance(B, StoredMatrix):
        entries = rows * columns + (columns**2 if links else 0)
        if entries > _TINY and B.count_nonzero() + links < _DENSE * entries:
            with contextlib.suppress(TooMuchFill):
                return SparseProjector(B.sparse(), P and P.sparse(), curvature, limit, like, uses)
        elif P is None and min(rows, columns) ** 2 <= limit:
            return DenseProjector(B.dense(), None, curvature)
        elif P is not None and columns**2 <= limit:
            return DenseProjector(B.dense(), P.dense(), np.zeros(columns))
    coupling = None if P is None else as_map(P.array - scipy.sparse.diags_array(curvature))
    return IterativeProjector(B, coupling, curvature)
