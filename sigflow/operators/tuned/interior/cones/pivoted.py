"""A dense factor of the matched block, for small problems on which the sparse one loses its digits.

It pivots, so both sides of the matrix may be nearly singular. And it takes the semidefinite cones
in through a QR factorisation, since their Schur complement has the square of their condition.
"""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from sigflow._jit import Matrix, Vector

_LARGEST_ORDER = 2000
_MOST_OPERATIONS = 4e9


def is_affordable(order: int, kept: int, eliminated: int, limit: float) -> bool:
    """For a kept matrix of this order, which has rows for spikes beyond its `kept` unknowns."""
    order += min(kept, eliminated)
    fits = order**2 + 2 * kept * eliminated <= limit
    # A column of C costs two products of matrices whose triangles hold the eliminated unknowns.
    operations = kept * eliminated * (4 * kept + 12 * np.sqrt(eliminated))
    return kept > 0 and order <= _LARGEST_ORDER and fits and operations <= _MOST_OPERATIONS


class PivotedFactor:
    """Solves with [[K, −Cᵀ], [C, I]]. Only K's leading unknowns have columns in C, and sides."""

    def __init__(self, K: Matrix, C: Matrix) -> None:
        self._order, self._kept = len(K), C.shape[1]
        self._Q, R = scipy.linalg.qr(C, mode="economic", overwrite_a=True, check_finite=False)
        whole = np.eye(len(K) + len(R), order="F")
        whole[: len(K), : len(K)] = K
        whole[len(K) :, : self._kept], whole[: self._kept, len(K) :] = R, -R.T
        self._lu, self._pivots, _ = lapack.dgetrf(whole, overwrite_a=True)

    def solve(self, rhs: Vector) -> Vector:
        order, kept = self._order, self._kept
        reduced = np.concatenate([rhs[:kept], np.zeros(order - kept), rhs[kept:] @ self._Q])
        answer, _ = lapack.dgetrs(self._lu, self._pivots, reduced)
        return np.concatenate([answer[:kept], rhs[kept:] - self._Q @ (reduced - answer)[order:]])
