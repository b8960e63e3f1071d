"""The test that a quadratic term is symmetric and convex."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_matrix
from sigflow.linalg.definite import is_positive_definite
from sigflow.linalg.maps import as_map
from sigflow.linalg.norms import spectral_norm

_ASYMMETRY = 1e-9
_ROUNDING = 1e-5  # real data has negative eigenvalues this small, relative to the largest


def as_curvature(name: str, value: Any, size: int, sense: float = 1.0) -> AnyMatrix:
    """A fresh symmetric matrix which, times `sense`, is positive semidefinite."""
    given: Any = as_matrix(name, value, size)
    if given.shape[0] != size:
        raise InputError(f"{name} has shape {given.shape}, but needs ({size}, {size})")
    _require_symmetric(name, given)
    P = as_matrix(name, (given + given.T) / 2)
    norm = spectral_norm(as_map(P), tol=1e-2)
    if norm > 0 and not is_positive_definite(sense * P, shift=_ROUNDING * norm):
        needed = "positive" if sense > 0 else "negative"
        raise InputError(
            f"{name} is indefinite or of the wrong sign: it must be {needed} semidefinite"
        )
    return P


def _require_symmetric(name: str, P: Any) -> None:
    excess = scipy.sparse.coo_array(abs(P - P.T) - _ASYMMETRY * (abs(P) + abs(P.T)))
    if excess.nnz == 0 or excess.data.max() <= 1e-14 * abs(P).max():
        return
    if scipy.sparse.triu(P, 1).nnz == 0 or scipy.sparse.tril(P, -1).nnz == 0:
        raise InputError(f"{name} is triangular; give the whole symmetric matrix")
    worst = np.argmax(excess.data)
    i, j = excess.row[worst], excess.col[worst]
    raise InputError(f"{name} is asymmetric: {name}[{i}, {j}] differs from {name}[{j}, {i}]")
