"""Diagonal scalings that even out a matrix. Each lists the columns' scales, then the rows'."""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import StoredMatrix

_RUIZ_PASSES = 10
_SETTLED = 1.2  # Ruiz's passes stop once every norm is within this factor of 1


def balancing_scales(A: StoredMatrix, P: StoredMatrix | None = None) -> Vector:
    """Ruiz's scaling of [[P, Aᵀ], [A, 0]], which brings each line's largest entry near 1."""
    scales = np.ones(A.columns + A.rows)
    for _ in range(_RUIZ_PASSES):
        norms = _norms(A, P, scales, squares=False)
        if norms.max(initial=1.0) < _SETTLED and norms.min(initial=1.0) > 1 / _SETTLED:
            break
        scales /= np.sqrt(norms)
    return scales


def equilibrating_scales(A: StoredMatrix, P: StoredMatrix | None = None) -> Vector:
    """`balancing_scales`, then one pass in the 2-norm, which tames long rows and columns."""
    scales = balancing_scales(A, P)
    return scales / _norms(A, P, scales, squares=True) ** 0.25


def _norms(A: StoredMatrix, P: StoredMatrix | None, scales: Vector, squares: bool) -> Vector:
    norms = A.scaled_norms(scales, squares=squares)
    if P is not None:
        of_x = norms[: A.columns]
        extra = P.scaled_norms(np.tile(scales[: A.columns], 2), squares=squares)[: A.columns]
        of_x[:] = of_x + extra if squares else np.maximum(of_x, extra)
    norms[norms == 0] = 1.0
    return norms
