"""Whether a symmetric matrix is positive definite."""

import numpy as np
import scipy.linalg

from sigflow._inputs import AnyMatrix
from sigflow.linalg.ldl import SparseLDL, TooMuchFill
from sigflow.linalg.projectors import FACTOR_LIMIT


def is_positive_definite(matrix: AnyMatrix, shift: float = 0.0) -> bool:
    """Whether matrix + shift · I has a Cholesky factor, or if that is too large, would have."""
    diagonal = matrix.diagonal() + shift
    if (2 * diagonal > abs(matrix).sum(axis=1) + shift).all():  # dominant, so definite
        return True
    if isinstance(matrix, np.ndarray):
        return bool(scipy.linalg.lapack.dpotrf(matrix + shift * np.eye(len(matrix)))[1] == 0)
    try:
        factor = SparseLDL(matrix, np.ones(len(diagonal)), limit=FACTOR_LIMIT, factored=False)
    except TooMuchFill:
        return _least_eigenvalue(matrix) + shift > 0
    factor.factor(diagonal)
    return factor.panels.dropped == 0


def _least_eigenvalue(matrix: AnyMatrix, steps: int = 300) -> float:
    """An estimate from above, by Lanczos's method."""
    vector = np.random.default_rng(0).standard_normal(matrix.shape[0])
    vector, previous = vector / np.linalg.norm(vector), 0 * vector
    diagonal, beside = [], [0.0]
    while len(diagonal) < steps and (len(beside) == 1 or beside[-1] > 0):
        image = matrix @ vector - beside[-1] * previous
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        vector, previous = image / (beside[-1] or 1.0), vector
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[0])
