"""The projection for a sparse matrix, by a sparse factor."""

import copy
from typing import Any, Self

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Vector, kernel
from sigflow.linalg.ldl import SparseLDL
from sigflow.linalg.projectors.base import Projector


class SparseProjector(Projector):
    """Eliminates the short lines of one side first, and leaves long ones to the ordering."""

    name = "sparse"

    factor: SparseLDL

    def __init__(self, B: Any, coupling: Any, curvature: Vector, limit: float) -> None:
        """P is `coupling`, which is None or has no diagonal, plus the diagonal `curvature`."""
        rows, self.columns = B.shape
        self._curvature = curvature
        K = _off_diagonal(B, coupling)
        signs = np.repeat([1.0, -1.0], [self.columns, rows])
        leaves = _leaves(np.diff(K.indptr), self.columns, coupling)
        self.factor = SparseLDL(K, signs, leaves, limit, factored=False)
        self.factor_cost, self.solve_cost = self.factor.factor_cost, self.factor.solve_cost
        self.weights = np.zeros(0)

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin.factor = self.factor.twin()
        return twin

    def _factor(self) -> None:
        of_x, of_z = self.weights[: self.columns], self.weights[self.columns :]
        self.factor.factor(np.concatenate([of_x + self._curvature, -1 / of_z]))
        self.repaired = self.factor.panels.dropped > 0

    @kernel
    def solve(self, rhs: Vector) -> None:
        self.factor.solve(rhs)


def _off_diagonal(B: Any, coupling: Any) -> Any:
    """[[coupling, Bᵀ], [B, 0]], by rows."""
    rows, columns = B.shape
    by_column = B.tocsc()
    parts = (
        np.concatenate([by_column.data, B.data]),
        np.concatenate([by_column.indices + columns, B.indices]),
        np.concatenate([by_column.indptr[:-1], B.indptr + by_column.indptr[-1]]),
    )
    K = scipy.sparse.csr_array(parts, shape=(columns + rows, columns + rows))
    if coupling is None:
        return K
    starts = np.pad(coupling.indptr, (0, rows), "edge")
    return K + scipy.sparse.csr_array((coupling.data, coupling.indices, starts), shape=K.shape)


def _leaves(lengths: Any, columns: int, coupling: Any) -> Flags:
    """The short columns; or the short rows, if they are the more numerous and join fewer pairs."""
    of_x, of_z = lengths[:columns].astype(float), lengths[columns:].astype(float)
    short_columns, short_rows = _short(of_x), _short(of_z)
    if coupling is not None:
        short_columns &= np.diff(coupling.indptr) == 0
    by_rows = len(of_z) > 2 * columns and of_z @ of_z < of_x @ of_x
    return np.concatenate([short_columns & (not by_rows), short_rows & by_rows])


def _short(lengths: Vector) -> Flags:
    # A few lines that are much longer than the rest would fill the core.
    return lengths <= max(12.0, 3 * lengths.sum() / max(len(lengths), 1))
