"""Whether a symmetric matrix is positive definite."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from sigflow.linalg.ldl import SparseLDL, TooMuchFill
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import ritz_values
from sigflow.linalg.projectors import FACTOR_LIMIT

_LANCZOS_STEPS = 300
_SMALL = 120  # rows, too few for an ordering to pay


def is_positive_definite(matrix: Any, shift: float = 0.0) -> bool:
    """Whether matrix + shift · I has a Cholesky factor, or if that is too large, would have."""
    if matrix.shape[0] <= _SMALL or isinstance(matrix, np.ndarray):
        shifted = matrix.copy() if isinstance(matrix, np.ndarray) else as_stored(matrix).dense()
        shifted.ravel()[:: len(shifted) + 1] += shift
        return bool(scipy.linalg.lapack.dpotrf(shifted.T, 1, 0, 1)[1] == 0)
    matrix = as_stored(matrix)
    try:
        factor = SparseLDL(matrix, np.ones(matrix.rows), limit=FACTOR_LIMIT)
    except TooMuchFill:
        estimates = itertools.islice(ritz_values(matrix.times, matrix.rows), _LANCZOS_STEPS)
        return all(eigenvalues[0] + shift > 0 for eigenvalues in estimates)
    return factor.factor(matrix.diagonal() + shift)
