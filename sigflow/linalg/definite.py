"""Whether a symmetric matrix is positive definite."""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from sigflow.linalg.ldl import SparseLDL, TooMuchFill
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.norms import ritz_values
from sigflow.linalg.projectors import FACTOR_LIMIT

_LANCZOS_STEPS = 300


def is_positive_definite(matrix: Any, shift: float = 0.0) -> bool:
    """Whether matrix + shift · I has a Cholesky factor, or if that is too large, would have."""
    diagonal = matrix.diagonal() + shift
    if (2 * diagonal > abs(matrix).sum(axis=1) + shift).all():  # dominant, so definite
        return True
    if isinstance(matrix, np.ndarray):
        return bool(scipy.linalg.lapack.dpotrf(matrix + shift * np.eye(len(matrix)))[1] == 0)
    try:
        factor = SparseLDL(SparseMatrix(matrix), np.ones(len(diagonal)), limit=FACTOR_LIMIT)
    except TooMuchFill:
        estimates = itertools.islice(ritz_values(matrix.dot, len(diagonal)), _LANCZOS_STEPS)
        return all(eigenvalues[0] + shift > 0 for eigenvalues in estimates)
    return factor.factor(diagonal)
