"""Whether a symmetric matrix is positive definite."""

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix


def is_positive_definite(matrix: AnyMatrix, shift: float = 0.0) -> bool:
    """Whether matrix + shift · I has a Cholesky factor."""
    dense = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    try:
        np.linalg.cholesky(dense + shift * np.eye(len(dense)))
    except np.linalg.LinAlgError:
        return False
    return True
